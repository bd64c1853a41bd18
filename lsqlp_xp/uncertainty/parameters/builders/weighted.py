"""Turns weighted scenarios into a builder and a parameter of labels.

A study counts its copies alike, so it draws each copy from the scenarios by their probabilities.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np

from ....models.model import Model
from ...scenarios import Scenarios
from ..distributions.history import named
from ..parameter import Parameter

SAMPLING = "sobol"  # This gives each scenario its share of the copies, to within a few copies.


def as_builder(model: Model, scenarios: Scenarios) -> tuple[Callable[..., Model], Parameter]:
    """Returns a builder whose default is `model`, and the parameter "scenario" that it takes."""
    assert scenarios.weights is not None
    names = list(map(scenarios.name_of, range(len(scenarios.weights))))
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise ValueError(f"{count} scenarios are named {name!r}; give each its own name")
    index_of = {names[k]: k for k in np.flatnonzero(scenarios.weights).tolist()}
    copies = scenarios.perturbation(model)

    def build(scenario: str | None = None) -> Model:
        if scenario is None:
            return model
        (numbers,) = copies.terms.added_to(copies.base, copies.table[[index_of[scenario]]])
        return copies.nominal.with_values(numbers).as_model(model)

    text = f"one of {len(names):,} scenarios, by their probabilities"
    distribution = named(text, tuple(index_of), scenarios.weights[scenarios.weights > 0])
    return build, Parameter("scenario", distribution)
