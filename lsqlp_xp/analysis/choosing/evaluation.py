"""Holds what `decide` and `compare` both need to try plans on one sample of copies."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ...findings.conditions.discovery import find_conditions
from ...findings.decision import json_number, threshold_or_default
from ...findings.plans.estimates import Estimates
from ...findings.plans.schema import OutcomeResult, Setting
from ...findings.schema import BadOutcome, Condition, NoiseSettings
from ...models.origins import cells_of
from ...report.labels import labelled
from ...report.wording import describe_noise
from ...text.phrases import MOST_NAMED
from ...text.rounding import as_outcome
from ...uncertainty.commitment import Commitment
from ...uncertainty.noise import settings_of
from ...uncertainty.parameters.sampling import Enumerated
from ...uncertainty.parameters.source import Assumption, Parameters
from ..result import Study
from .copies import Sample, UncertainModel

MOST_OUTCOMES = 12  # A report lists the outcomes one by one if there are at most so many.


def other_seed(seed: int, index: int) -> int:
    """Returns one of many seeds whose copies are independent of this seed's, and of each other."""
    return int(np.random.SeedSequence([seed, index]).generate_state(1, np.uint64)[0])


@dataclass(frozen=True, eq=False)
class Evaluation:
    uncertain: UncertainModel
    sample: Sample
    tail: float
    threshold: float | None

    @cached_property
    def estimates(self) -> Estimates:
        job = self.sample.job
        threshold = threshold_or_default(job, self.threshold)
        return Estimates(self.sample.weights, self.sample.is_exact, job.sense, self.tail, threshold)

    def study(self, commitment: Commitment) -> Study:
        return self._for_studies.study(commitment, self.threshold, self.tail)

    @cached_property
    def _for_studies(self) -> Sample:
        return self.uncertain.for_studies(self.sample)

    @cached_property
    def _assumptions(self) -> dict[str, Assumption]:
        """Returns the parameters by their names in a report."""
        source = self.sample.job.source
        assumptions = source.assumptions if isinstance(source, Parameters) else []
        return {labelled(each.name, each.moves): each for each in assumptions}

    def _inputs(self, count: int) -> dict[str, np.ndarray]:
        """Returns each parameter's values in the first copies."""
        source = self.sample.job.source
        values = source.by_parameter(source.values(np.arange(count)))
        return {label: values[each.name] for label, each in self._assumptions.items()}

    def conditions(self, losses: np.ndarray) -> list[Condition]:
        """Returns the rules under which a plan with these losses turns out badly."""
        fails, is_worse = losses == np.inf, self.estimates.is_past_threshold(losses)
        outcomes: dict[BadOutcome, np.ndarray] = {"infeasible": fails}
        if (is_worse & ~fails).any():
            outcomes["worse_than_threshold"] = is_worse
        if self.sample.is_exact or not (fails | is_worse).any():
            return []
        draws = {label: each.draws for label, each in self._assumptions.items() if each.draws}
        return find_conditions(self._inputs(len(losses)), outcomes, draws)

    def outcomes(self, losses: np.ndarray) -> list[OutcomeResult]:
        """Returns a plan's result in each outcome, the worst first, or in the worst few of many."""
        has_own_draws = any(a.draws and not a.labels for a in self._assumptions.values())
        if not self.sample.is_exact or has_own_draws or len(self._assumptions) > MOST_NAMED:
            return []
        order = np.argsort(-losses, kind="stable")
        order = order[self.sample.weights[order] > 0]
        return [
            {
                "name": self._name_of(k),
                "probability": float(self.sample.weights[k]),
                "objective": json_number(self.sample.job.sense * losses[k]),
            }
            for k in order[: MOST_NAMED if len(order) > MOST_OUTCOMES else None].tolist()
        ]

    def _name_of(self, outcome: int) -> str:
        """Returns a scenario's name, or each parameter's value, label or row of history."""
        source, copies = self.sample.job.source, np.array([outcome])
        if not (isinstance(source, Parameters) and isinstance(source.design, Enumerated)):
            return source.name_of(outcome)
        values, indices = (
            source.split(source.values(copies)),
            source.split(source.design.indices(copies)),
        )
        return ", ".join(
            f"{label} = {as_outcome(each.labels[index[0, 0]] if each.labels else value[0, 0])}"
            for (label, each), value, index in zip(
                self._assumptions.items(), values, indices, strict=True
            )
        )

    def setting(self, seed: int, columns: np.ndarray) -> Setting:
        """Describes the question, for plans that fix these `columns`."""
        model, source = self.uncertain.model, self.sample.job.source
        rows = [
            [
                label,
                each.distribution,
                "; ".join(each.moves) or "the model that your function builds",
            ]
            for label, each in self._assumptions.items()
        ]
        for first, second, value in source.correlation if isinstance(source, Parameters) else []:
            rows.append([f"{first} with {second}", f"rank correlation {value:g}", ""])
        for noise in source.noise:
            described = describe_noise([cast(NoiseSettings, settings_of(noise))])
            rows.append(["noise", described, "each number apart"])
        if scenarios := self.uncertain.scenarios:
            how = "each as likely" if scenarios.weights is None else "with your probabilities"
            rows.append(["scenarios", f"{len(self.sample.weights):,}, {how}", ""])
        names, cells = model.column_names, cells_of(model).columns
        is_binary = model.integrality & (model.lower >= 0) & (model.upper <= 1)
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
            "cells": {names[j]: cells[j] for j in columns if cells},
            "binaries": [names[j] for j in columns[is_binary[columns]]],
        }
