"""Checks what `decide` and `compare` are told is uncertain, and makes samples of copies of it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import numpy.typing as npt

from ...batch.ensemble import solve_nominal
from ...models.model import Model, as_model, on_host
from ...models.problems import LinearProgram
from ...models.status import UNBOUNDED, is_solved
from ...runs.executor import Executor
from ...runs.job import Job
from ...runs.loop import Run
from ...runs.outcome import Outcome
from ...runs.progress import USUAL_SAMPLES, Progress
from ...runs.runner import Request
from ...solvers.methods.registry import choose_method
from ...uncertainty.commitment import Commitment
from ...uncertainty.outputs import Output, Outputs
from ...uncertainty.parameters.builders import weighted
from ...uncertainty.parameters.spec import (
    CorrelationLike,
    ModelOrBuilder,
    NoiseLike,
    UncertaintySpec,
    spec_of,
)
from ...uncertainty.registry import choose_source
from ...uncertainty.scenarios import Scenarios, ScenariosLike
from ...uncertainty.source import Source
from ..result import Study
from ..studies import usual_keep

if TYPE_CHECKING:
    from distributed import Client

MOST_COPIES = 2_000_000


@dataclass(frozen=True, eq=False)
class Sample:
    """Some copies, with the probability of each. It `is_exact` if they are all that there are."""

    job: Job
    weights: np.ndarray
    is_exact: bool
    request: Request
    client: "Client | None"

    def _run(self, job: Job, progress: Progress) -> Outcome:
        request = replace(self.request, copies=len(self.weights))
        return Run(Executor(job, request, self.client), progress).to_end(None)

    def study(self, commitment: Commitment, threshold: float | None, tail: float) -> Study:
        job = self.job.under(commitment)
        progress = Progress.at_start(job).asked(len(self.weights), None, threshold, tail)
        return Study(self._run(job, progress))

    def losses(self, commitment: Commitment | None) -> np.ndarray:
        """Returns each copy's objective under a commitment, or with all its data known. It is
        negated if it is maximised, and is infinite if the copy has no plan."""
        job = replace(self.job, outputs=Outputs(), keep=0)
        if commitment:  # The job forgets its commitment, so that it works out no regret.
            committed = replace(job.committed(commitment), commitment=None)
            job = replace(job, **{f.name: getattr(committed, f.name) for f in fields(committed)})
        run = self._run(job, Progress.at_start(job, len(self.weights)))
        without_optimum = np.where(run.status == UNBOUNDED, -np.inf, np.inf)
        return np.where(is_solved(run.status), job.sense * run.fun, without_optimum)


class UncertainModel:
    """A linear program with its uncertainty, from the arguments of the same names of `decide`."""

    def __init__(
        self,
        model: ModelOrBuilder,
        uncertainty: NoiseLike | Source | None,
        request: Request,
        client: "Client | None",
        *,
        correlation: CorrelationLike | None,
        sampling: str,
        outputs: Mapping[str, Output | str] | None,
        scenarios: ScenariosLike | None,
        scenario_names: Iterable[object] | None,
        weights: npt.ArrayLike | None,
    ) -> None:
        if uncertainty is not None and scenarios is not None:
            raise ValueError(
                "scenarios cannot be combined with parameters or noise. Instead, let a builder "
                'take the scenario as a label, as in Parameter("year", {"dry": 0.4, "wet": 0.6})'
            )
        if uncertainty is None and scenarios is None:
            raise ValueError("say what is uncertain: give parameters or noise, or else scenarios")
        given = as_model(model)
        noise, self.spec = spec_of(given, uncertainty, correlation, sampling)
        given = self.spec.model if self.spec else given
        if not isinstance(given, LinearProgram) or given.batch_shape:
            raise ValueError(f"a plan is chosen for one linear program, not for {given!r:.80}")
        self.model: LinearProgram = given if self.spec else on_host(given)
        self.request, self.client, self.sampling = request, client, sampling
        self.outputs = Outputs.of(self.model, outputs, self.spec.varied_inputs if self.spec else ())
        # With parameters, this source stands in until a sample is asked for.
        self.source = choose_source(self.model, noise, scenarios, scenario_names, weights)
        self.scenarios = self.source if isinstance(self.source, Scenarios) else None

    @cached_property
    def _job_of(self) -> Callable[[Source, int], Job]:
        model: Model = self.model
        method = choose_method(model)
        nominal = solve_nominal(model, method, "auto")
        return lambda source, seed: Job(
            source=source,
            perturbation=source.perturbation(model),
            seed=seed,
            keep=usual_keep(model, method),
            method=method,
            nominal=nominal,
            outputs=self.outputs,
        )

    def sample(self, count: int, seed: int, sampling: str | None = None) -> Sample:
        """Returns all the scenarios if there are any, and otherwise the copies that `study` would
        make with this seed."""
        if count > MOST_COPIES:
            raise ValueError(f"samples must be at most {MOST_COPIES:,}, not {count:,}")
        if self.scenarios:
            count = len(self.scenarios.table)
            return self._sample(self.scenarios, seed, count, self.scenarios.weights, is_exact=True)
        if self.spec is None:
            return self._sample(self.source, seed, count)
        return self._sample(self.spec.sampled(sampling or self.sampling, seed, count), seed, count)

    def for_studies(self, sample: Sample) -> Sample:
        """Returns the sample if its copies are equally likely, and otherwise some that are."""
        if not np.ptp(sample.weights):
            return sample
        if self.scenarios is None:
            return self.sample(USUAL_SAMPLES, sample.job.seed)
        builder, scenario = weighted.as_builder(self.model, self.scenarios)
        spec, seed = UncertaintySpec(builder, [scenario]), sample.job.seed
        return self._sample(
            spec.sampled(weighted.SAMPLING, seed, USUAL_SAMPLES), seed, USUAL_SAMPLES
        )

    def _sample(
        self,
        source: Source,
        seed: int,
        count: int,
        weights: np.ndarray | None = None,
        *,
        is_exact: bool = False,
    ) -> Sample:
        weights = np.full(count, 1 / count) if weights is None else weights
        return Sample(self._job_of(source, seed), weights, is_exact, self.request, self.client)

    def everything(self) -> Sample:
        """Returns every outcome of finite distributions, with its probability."""
        if self.scenarios:
            return self.sample(1, 0)
        if self.spec is None:
            raise ValueError("noise has no end of outcomes; give a number of samples instead")
        source, weights = self.spec.enumerated(MOST_COPIES)
        return self._sample(source, 0, len(weights), weights, is_exact=True)
