"""Outputs: the quantities, other than the objective, that a study keeps of every copy."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..models.arrays import real_number
from ..models.model import Model
from .selection import Axis, Selectors, as_list, selectors

Axes = Callable[[str], Axis]


class Output:
    """A weighted sum of *values*. Those are numbered: x, the rows' activities, and their duals."""

    def _terms(self, model: Model, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError


def _shown(chosen: Selectors) -> str:
    return repr(chosen[0] if len(chosen) == 1 else list(chosen))


class Total(Output):
    """The sum of some variables.

    Parameters
    ----------
    columns : names, globs or indices
    weights : float, sequence or dict, optional
        One for all; one for each item of `columns`; one for each variable that is selected, in
        the model's order; or a dict by name or glob, in which a missing variable counts 1.
    """

    def __init__(self, columns: Any, weights: Any = None) -> None:
        self.columns = selectors("columns", columns)
        self.weights: Any = None
        if hasattr(weights, "items"):
            self.weights = {key: real_number("weights", v) for key, v in weights.items()}
        elif weights is not None:
            self.weights = [real_number("weights", v) for v in as_list(weights)]

    def _terms(self, model: Model, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
        index = axes("column").select(self.columns).index
        weights = np.ones(model.shape[1])
        given = [1.0] if self.weights is None else self.weights
        if isinstance(given, dict) or len(given) == len(self.columns):
            pairs = (
                given.items() if isinstance(given, dict) else zip(self.columns, given, strict=True)
            )
            for item, weight in pairs:
                weights[axes("column").select(selectors("weights", item)).index] = weight
        elif len(given) in (1, len(index)):
            weights[index] = given
        else:
            raise ValueError(f"it has {len(given)} weights for {len(index)} variables")
        return index, weights[index]

    def __repr__(self) -> str:
        weights = "" if self.weights is None else f", weights={self.weights!r}"
        return f"Total({_shown(self.columns)}{weights})"


class Activity(Output):
    """The sum of some rows of ``A @ x``, on each copy's own A. `rows` are names, globs or
    indices."""

    def __init__(self, rows: Any) -> None:
        self.rows = selectors("rows", rows)

    def _terms(self, model: Model, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
        index = axes("row").select(self.rows).index
        return model.shape[1] + index, np.ones(len(index))

    def __repr__(self) -> str:
        return f"Activity({_shown(self.rows)})"


class Dual(Output):
    """The change in a linear program's objective for a unit of one row's limit."""

    def __init__(self, row: str | int) -> None:
        self.row = selectors("row", row)

    def _terms(self, model: Model, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
        if "row_lower" not in model.kind.axes:
            raise ValueError(f"{model.kind.noun} has no duals")
        index = axes("row").select(self.row).index
        if len(index) != 1:
            raise ValueError(f"it selects {len(index):,} rows, and a dual is that of one")
        return sum(model.shape) + index, np.ones(1)

    def __repr__(self) -> str:
        return f"Dual({_shown(self.row)})"


@dataclass(frozen=True, eq=False)
class Outputs:
    """Of one model. Output k is the sum of weights times values from `start[k]` on."""

    names: list[str] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    start: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int64))
    value: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    weight: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, model: Model, given: Mapping[str, Output] | None) -> "Outputs":
        if given is not None and not isinstance(given, Mapping):
            raise TypeError(
                f'outputs must be a dict such as {{"overtime": Total("overtime_*")}}, not {given!r}'
            )
        if not given:
            return cls()
        axes = functools.cache(lambda kind: Axis(model, kind, has_parts=False))
        terms = []
        for name, output in given.items():
            if not isinstance(output, Output):
                raise TypeError(
                    f"output {name!r} must be a Total, Activity or Dual, not {output!r}"
                )
            try:
                terms.append(output._terms(model, axes))  # noqa: SLF001
                if not len(terms[-1][0]):
                    raise ValueError("it selects nothing")
            except ValueError as error:
                raise ValueError(f"output {name!r}, {output!r:.80}: {error}") from None
        values, weights = zip(*terms, strict=True)
        return cls(
            names=[str(name) for name in given],
            texts=[repr(output) for output in given.values()],
            start=np.cumsum([0, *map(len, values)]),
            value=np.concatenate(values),
            weight=np.concatenate(weights),
        )

    def __len__(self) -> int:
        return len(self.names)

    def dual_rows(self, model: Model) -> dict[str, int]:
        """The row of each output that is a dual."""
        rows = (self.value[self.start[:-1]] - sum(model.shape)).tolist()
        return {name: row for name, row in zip(self.names, rows, strict=True) if row >= 0}

    def with_more_rows(self, model: Model, count: int) -> "Outputs":
        """The same outputs, of a model that has so many rows after its own."""
        value = self.value + count * (self.value >= sum(model.shape))
        return Outputs(self.names, self.texts, self.start, value, self.weight)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """From the values that it names, with a row for each copy."""
        terms = values * self.weight
        # A running sum adds in one order, whatever the batch.
        totals = [np.cumsum(own, axis=1)[:, -1] for own in np.split(terms, self.start[1:-1], 1)]
        return np.column_stack(totals)
