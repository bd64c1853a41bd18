"""A user's own copies, as arrays whose first axis is the scenarios, or 1 where they all agree."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..models.arrays import Arrays, to_numpy
from ..models.model import Model, arrays_of
from ..models.problems import LinearProgram


def scenario_arrays(model: Model, scenarios: Model) -> Arrays:
    """`offset` is among them only if it is not the model's."""
    if type(scenarios) is not type(model) or scenarios.shape != model.shape:
        raise ValueError(f"scenarios must be a batch of models like {model!r}, not {scenarios!r}")
    shape, given = scenarios.batch_shape, arrays_of(scenarios)
    if not math.prod(shape):
        raise ValueError("scenarios is an empty batch")
    if isinstance(model, LinearProgram) and isinstance(scenarios, LinearProgram):
        if scenarios.maximize != model.maximize:
            raise ValueError(
                f"the model has maximize={model.maximize}, but its scenarios have "
                f"maximize={scenarios.maximize}; model.replace(...) makes a batch of the same sense"
            )
        if "offset" not in given and scenarios.offset != model.offset:
            given["offset"] = np.array(scenarios.offset)
    arrays = {}
    for name, values in given.items():
        values, own = to_numpy(values), np.shape(getattr(model, name))
        batch = shape if values.ndim > len(own) else ()
        values = np.array(np.broadcast_to(values, (*batch, *own)), float, order="C")
        arrays[name] = values.reshape(math.prod(batch), *own)
    return arrays


@dataclass
class Variation:
    """The entries of one array that differ among some scenarios, and are finite in all of them."""

    name: str
    index: np.ndarray  # into the flattened array
    mean: np.ndarray
    moves: np.ndarray  # from the mean: (scenarios, entries)

    @property
    def relative_widths(self) -> np.ndarray:
        """The standard deviations over the means. Around zero they count as 100%."""
        std, size = np.sqrt(np.mean(self.moves**2, axis=0)), np.abs(self.mean)
        return np.divide(std, size, np.ones(len(std)), where=size > 1e-9 * std)


def variations(scenarios: Arrays, chosen: np.ndarray) -> Iterator[Variation]:
    """Among the scenarios with the `chosen` indices."""
    for name, values in scenarios.items():
        if len(values) == 1 or len(chosen) < 2:
            continue
        flat = values.reshape(len(values), -1)
        index = np.flatnonzero((flat != flat[0]).any(axis=0))
        flat = flat[np.ix_(chosen, index)]
        varies = np.isfinite(flat).all(axis=0) & (flat != flat[0]).any(axis=0)
        if varies.any():
            mean = flat[:, varies].mean(axis=0)
            yield Variation(name, index[varies], mean, flat[:, varies] - mean)
