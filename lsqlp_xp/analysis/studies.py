"""`study` runs a study, and `load` opens a saved one.

`study` checks its arguments, makes a job of them, opens any store, and runs the job's copies.
docs/architecture.md follows one model through those steps.
"""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy.typing as npt

from ..batch.ensemble import solve_nominal
from ..batch.monitoring import TOLERANCE
from ..batch.placement import is_too_large_for_gpu
from ..models.arrays import real_number, whole_number
from ..models.limits import is_large, too_large
from ..models.model import Model, as_model, matrix_of, on_host
from ..models.status import is_solved
from ..runs.executor import Executor, checked_request
from ..runs.job import Job
from ..runs.loop import Interrupted, Run
from ..runs.outcome import Outcome
from ..runs.progress import USUAL_SAMPLES, USUAL_TAIL, Progress, checked_settings
from ..runs.records import check_memory
from ..solvers.methods.method import Method
from ..solvers.methods.registry import choose_method
from ..store import disk
from ..store.disk import Store
from ..store.resuming import resumed
from ..text.errors import StoreError
from ..uncertainty.commitment import CommitLike, Commitment
from ..uncertainty.outputs import Output, Outputs
from ..uncertainty.parameters.builders import weighted
from ..uncertainty.parameters.spec import (
    CorrelationLike,
    ModelOrBuilder,
    NoiseLike,
    UncertaintySpec,
    is_builder,
    spec_of,
)
from ..uncertainty.registry import choose_source
from ..uncertainty.scenarios import Scenarios, ScenariosLike
from ..uncertainty.source import Source
from .result import Study

if TYPE_CHECKING:
    from distributed import Client

# By default the x of this many copies is kept, within this many bytes. A large program gets fewer,
# since its solver needs more memory.
USUAL_KEEP = 10_000
KEPT_BYTES = 256_000_000
KEPT_BYTES_IF_LARGE = 64_000_000


class StudyInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped a study. `study` holds the copies that were finished."""

    def __init__(self, partial: Study) -> None:
        super().__init__(f"stopped after {partial.samples:,} copies")
        self.study = partial


def study(
    model: ModelOrBuilder,
    noise: NoiseLike | Source | None = None,
    samples: int | None = None,
    seed: int = 0,
    device: str = "auto",
    *,
    engine: str = "auto",
    threads: int | None = None,
    chunk: int | None = None,
    method: str | None = None,
    epsilon: float | None = None,
    objective_bound: float | None = None,
    gap: float | None = None,
    tol: float | None = None,
    mixed_precision: bool = False,
    until: float | None = None,
    keep: int | None = None,
    scenarios: ScenariosLike | None = None,
    scenario_names: Iterable[object] | None = None,
    weights: npt.ArrayLike | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    client: "Client | None" = None,
    progress: Callable[[int, int], None] | None = None,
    correlation: CorrelationLike | None = None,
    sampling: str = "random",
    outputs: Mapping[str, Output | str] | None = None,
    threshold: float | None = None,
    tail: float = USUAL_TAIL,
    commit: CommitLike | None = None,
) -> Study:
    """Solves and checks many perturbed copies of a model, in float64.

    Parameters
    ----------
    model : LinearProgram, LeastSquares, Minimax, a modelling tool's model, or function
        A function is a builder. It gets the parameters that have no targets as keywords, and
        returns anything that `read` takes. The nominal model is that of its defaults, or else of
        the medians. It is called for every distinct copy, unless it is declared a `polynomial`.
    noise : Noise, Parameter or a list of them, optional
        By default noise of 0.1%, uniform, on A, b and c.
    samples : int, optional
        By default 10,000, or what the store asked for when resuming.
    seed : int
        Copy i depends on the model, the noise, the seed and i alone.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        "auto" takes a GPU unless the CPU would finish first, or the model has integers.
    engine, threads, method, epsilon, objective_bound, gap
        As for `solve`.
    chunk : int, optional
        Copies between two updates of the statistics. On a GPU they are paced by time.
    tol : float, optional
        As for `solve`, for the nominal model and each copy. By default 1e-9, or the store's when
        resuming.
    mixed_precision : bool
        Search for each basis in float32, then solve and check in float64.
    until : float, optional
        Stop before `samples` once every share is known to within this, and the objective's
        quantiles to within this part of their range, at 95% confidence.
    keep : int, optional
        How many copies' x to keep. By default 10,000, within 256 MB, or 64 MB for a large program.
    scenarios : batched model or list of models, optional
        The copies to solve, in place of noise. Each has its own offset, and all the model's sense.
    scenario_names : sequence of str, optional
    weights : sequence of float, optional
        The probability of each scenario. The `samples` copies are then drawn from the scenarios in
        those shares, and ``inputs["scenario"]`` names the scenario of each.
    out : path, optional
        A Zarr store to write as the study runs. An existing one needs `resume` or `overwrite`.
    resume : bool
        Solve only what the store lacks.
    overwrite : bool
    client : dask.distributed.Client, optional
    progress : callable, optional
        Called after each chunk with the copies done and the copies asked for.
    correlation : dict or matrix, optional
        Rank correlations between parameters, as in ``{("demand", "price"): -0.4}``.
    sampling : {"random", "sobol", "latin"}
        Of the parameters. A Latin hypercube depends on `samples` too, so it cannot be extended.
    outputs : dict of Total, Activity, Dual or str, optional
        What to keep of every copy, by name.
    threshold : float, optional
        The risk is the chance of an objective worse than this. By default 0 for a maximisation
        whose nominal objective is positive.
    tail : float
        The share of the worst copies that VaR and CVaR describe.
    commit : names, globs or dict, optional
        These variables stay at the nominal plan, or at the dict's values, and the rest is solved
        again. The results are then those of the commitment, and `regret` is what it loses.

    Returns
    -------
    Study

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C, after saving. Its `study` attribute is the partial result.
    """
    # Step 1 checks the arguments, and resolves the model and its uncertainty. A builder's calls can
    # take long, so all that may be refused is looked at before the copies are built.
    model = as_model(model)
    if not is_builder(model):
        choose_method(cast(Model, model), method, epsilon, objective_bound, gap)
    if isinstance(model, Model) and model.batch_shape:
        raise ValueError(
            f"study takes one model, not a batch {model.batch_shape}; pass a batch as scenarios="
        )
    samples = None if samples is None else whole_number("samples", samples, 1)
    chunk = None if chunk is None else whole_number("chunk", chunk, 1)
    tol = None if tol is None else real_number("tol", tol, positive=True)
    until = None if until is None else real_number("until", until, positive=True)
    seed, threshold = checked_settings(seed, tail, threshold)
    path = _store_path(out, resume=resume, overwrite=overwrite)
    request = checked_request(device, engine, threads, client, mixed_precision=mixed_precision)
    home = matrix_of(model).values if isinstance(model, Model) else None
    uncertainty, spec = spec_of(model, noise, correlation, sampling)
    if spec and scenarios is not None:
        raise ValueError("give parameters or scenarios, not both")
    if weights is not None:
        nominal_model = spec.model if spec else on_host(cast(Model, model))
        uncertainty = choose_source(nominal_model, uncertainty, scenarios, scenario_names, weights)
        scenarios = scenario_names = None
    if isinstance(uncertainty, Scenarios) and uncertainty.weights is not None:
        builder, scenario = weighted.as_builder(on_host(cast(Model, model)), uncertainty)
        spec, sampling = UncertaintySpec(builder, [scenario]), weighted.SAMPLING
    model = spec.model if spec else on_host(cast(Model, model))
    how = choose_method(model, method, epsilon, objective_bound, gap)
    if device.startswith("cuda") and is_too_large_for_gpu(model, how, has_regions=bool(spec)):
        raise too_large("a GPU", model.shape, 'device="cpu" or "auto" will do')
    wanted = Outputs.of(model, outputs, spec.varied_inputs if spec else ())
    _check_is_free(path, may_exist=resume or overwrite)
    kept = usual_keep(model, how) if keep is None else whole_number("keep", keep, 0)
    if out is None and until is None and samples is not None and scenarios is None:
        extras = len(spec.columns if spec else ()) + len(wanted) + (commit is not None)
        check_memory(samples, extras, min(kept, samples) * model.shape[1])

    # Step 2 makes the job.
    nominal = solve_nominal(model, how, "array" if engine == "array" else "auto", tol or TOLERANCE)
    plan = nominal.x if is_solved(nominal.status) else None
    commitment = None if commit is None else Commitment.of(model, commit, plan)
    if spec:
        count = samples or (disk.requested(path) if resume and path else None) or USUAL_SAMPLES
        uncertainty = spec.sampled(sampling, seed, count)
    source = choose_source(model, uncertainty, scenarios, scenario_names)
    job = Job(
        source=source,
        perturbation=source.perturbation(model),
        seed=seed,
        method=how,
        nominal=nominal,
        tol=tol or TOLERANCE,
        outputs=wanted,
        keep=kept,
    ).under(commitment)
    if (most := job.perturbation.count) is not None:
        samples = min(samples or most, most)

    with disk.locked(path) if path else contextlib.nullcontext():
        # Step 3 opens the store that is to be resumed. Another run may have made one meanwhile.
        _check_is_free(path, may_exist=resume or overwrite)
        if path and resume and disk.exists(path):
            job, state, store = resumed(path, job, any_keep=keep is None, any_tol=tol is None)
        else:
            state, store = Progress.at_start(job), None
        state = state.asked(samples, until, threshold, tail)

        # Step 4 prepares the solver. It may refuse, so an old store is replaced only afterwards.
        request = dataclasses.replace(request, copies=state.expected)
        executor = Executor(job, request, client, home, chunk)
        if path and store is None:
            store = Store.create(path, job, state)

        # Step 5 runs the copies.
        try:
            return Study(Run(executor, state, store).to_end(progress))
        except Interrupted as stop:
            raise StudyInterrupted(Study(stop.outcome)) from None


def load(path: str | os.PathLike[str]) -> Study:
    """Opens a study that was saved with `out=`. Per-copy results are read when they are asked
    for."""
    store = Store(Path(path).expanduser())
    return Study(Outcome(store.job, store, store.progress))


def _store_path(
    out: str | os.PathLike[str] | None, *, resume: bool, overwrite: bool
) -> Path | None:
    if resume and overwrite:
        raise ValueError("resume and overwrite exclude each other")
    if (resume or overwrite) and out is None:
        raise ValueError("resume and overwrite need a store: give out= (--out)")
    return None if out is None else Path(out).expanduser()


def _check_is_free(path: Path | None, *, may_exist: bool) -> None:
    if path and not may_exist and disk.exists(path):
        raise StoreError(
            f"{path} exists already; continue it with --resume, or replace it with --overwrite "
            "(in Python, resume=True or overwrite=True)"
        )


def usual_keep(model: Model, method: Method) -> int:
    room = KEPT_BYTES_IF_LARGE if method.takes_sparse and is_large(model.shape) else KEPT_BYTES
    return min(USUAL_KEEP, room // (8 * model.shape[1] or 1))
