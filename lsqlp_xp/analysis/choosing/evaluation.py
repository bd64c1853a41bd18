"""Holds what `decide` and `compare` both need to try plans on one sample of copies."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ...findings.plans.estimates import Estimates
from ...findings.plans.schema import Setting
from ...findings.schema import NoiseSettings
from ...models.arrays import real_number, whole_number
from ...report.wording import describe_noise
from ...uncertainty.commitment import Commitment
from ...uncertainty.noise import settings_of
from ...uncertainty.parameters.source import Parameters
from ..result import Study
from .copies import Sample, UncertainModel


def other_seed(seed: int, index: int) -> int:
    """Returns one of many seeds whose copies are independent of this seed's, and of each other."""
    return int(np.random.SeedSequence([seed, index]).generate_state(1, np.uint64)[0])


def check_settings(seed: int, tail: float, threshold: float | None) -> None:
    if whole_number("seed", seed, 0) >= 2**64:
        raise ValueError(f"seed must be below 2**64, not {seed}")
    if not 0 < real_number("tail", tail) < 1:
        raise ValueError(f"tail is a share between 0 and 1, such as 0.05, not {tail!r}")
    if threshold is not None:
        real_number("threshold", threshold)


@dataclass(frozen=True, eq=False)
class Evaluation:
    uncertain: UncertainModel
    sample: Sample
    tail: float
    threshold: float | None

    @cached_property
    def estimates(self) -> Estimates:
        """As in a study, the threshold of a positive profit is zero unless another was given."""
        job, threshold = self.sample.job, self.threshold
        if threshold is None and job.sense < 0 and job.has_plan and job.nominal.fun > 0:
            threshold = 0.0
        return Estimates(self.sample.weights, self.sample.is_exact, job.sense, self.tail, threshold)

    def study(self, commitment: Commitment) -> Study:
        return self._for_studies.study(commitment, self.threshold, self.tail)

    @cached_property
    def _for_studies(self) -> Sample:
        return self.uncertain.for_studies(self.sample)

    def setting(self, seed: int) -> Setting:
        model, source = self.uncertain.model, self.sample.job.source
        rows = [
            [each.name, each.distribution, "; ".join(each.moves) or "through the builder"]
            for each in (source.assumptions if isinstance(source, Parameters) else [])
        ]
        for first, second, value in source.correlation if isinstance(source, Parameters) else []:
            rows.append([f"{first} with {second}", f"rank correlation {value:g}", ""])
        for noise in source.noise:
            described = describe_noise([cast(NoiseSettings, settings_of(noise))])
            rows.append(["noise", described, "each number apart"])
        if scenarios := self.uncertain.scenarios:
            how = "each as likely" if scenarios.weights is None else "with your probabilities"
            rows.append(["scenarios", f"{len(self.sample.weights):,}, {how}", ""])
        return {
            "name": model.name,
            "objective_name": model.objective_name,
            "maximize": model.maximize,
            "tail": self.tail,
            "threshold": self.estimates.threshold,
            "seed": seed,
            "evaluated": len(self.sample.weights),
            "exact": self.sample.is_exact,
            "assumptions": rows,
            "relaxed": model.relaxed_count,
        }
