"""Defines outputs: the quantities, other than the objective, that a study keeps of every copy.

A user names them with `Total`, `Activity` and `Dual`, or by a text that stands for some variables
or for a workbook's cell. `Outputs` holds them once the names have been looked up in a model.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..models.arrays import real_number
from ..models.model import Model, origin_of
from ..models.origins import CellFormula, cells_of
from .selection import Axis, Selectors, SelectorTuple, as_list, cached_axes, selectors

Axes = Callable[[str], Axis]


class Output:
    """A weighted sum of some values of a solution.

    The values are numbered in one sequence: first x, then the rows' activities, then the rows'
    duals.
    """

    _constant = 0.0  # This is added to the sum.

    def _resolved(self, model: Model, axes: Axes, varied: Sequence[str] | None) -> "Output":
        """Returns the output that this stands for in a model. `Outputs.of` explains `varied`."""
        return self

    def _terms(self, model: Model, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
        """Returns the indices of the values that are summed, and the weight of each."""
        raise NotImplementedError


def _shown(chosen: SelectorTuple) -> str:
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

    def __init__(
        self,
        columns: Selectors,
        weights: float | Iterable[float] | Mapping[str, float] | None = None,
    ) -> None:
        self.columns = selectors("columns", columns)
        self.weights: dict[str, float] | list[float] | None = None
        if weights is not None and hasattr(weights, "items"):  # A pandas Series is no `Mapping`.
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
    """The sum of some rows of ``A @ x``, where A is that of each copy. `rows` are names, globs or
    indices."""

    def __init__(self, rows: Selectors) -> None:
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
        if model.kind.constraints:
            raise ValueError("a study keeps no multipliers of a fit; solve study.instance(k)")
        if "row_lower" not in model.kind.axes:
            raise ValueError(f"{model.kind.noun} has no duals")
        index = axes("row").select(self.row).index
        if len(index) != 1:
            raise ValueError(f"it selects {len(index):,} rows, and a dual is that of one")
        return sum(model.shape) + index, np.ones(1)

    def __repr__(self) -> str:
        return f"Dual({_shown(self.row)})"


class Named(Output):
    """The sum of the variables that a name or a glob matches. If it matches none, the output is the
    workbook's cell that has this address, defined name or label."""

    def __init__(self, name: str) -> None:
        self.name = name

    def _resolved(self, model: Model, axes: Axes, varied: Sequence[str] | None) -> Output:
        origin, cells = origin_of(model), cells_of(model)
        try:
            axes("column").select((self.name,))
        except ValueError as no_variable:
            if origin is None or not cells.columns:
                raise
            if varied is None:
                raise ValueError(f"{no_variable}, and a builder's model has no cells") from None
            try:
                formula = origin.formula_of(self.name, list(varied))
            except LookupError:
                raise ValueError(f"it is no cell's address or label, and {no_variable}") from None
            if formula.row is not None and not cells.rows:
                raise ValueError(
                    f"the model's rows are no longer those of {origin.title}"
                ) from None
            return _Cell(formula)
        return Total(self.name)

    def __repr__(self) -> str:
        return repr(self.name)


class _Cell(Output):
    """A workbook's cell, which is a weighted sum of the variables plus a constant."""

    def __init__(self, formula: CellFormula) -> None:
        self.formula = formula
        self._constant = formula.constant

    def _terms(self, model: Model, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
        if self.formula.row is not None:
            return np.array([model.shape[1] + self.formula.row]), np.ones(1)
        weights = self.formula.weights
        return np.array(list(weights), np.int64), np.array(list(weights.values()))

    def __repr__(self) -> str:
        return self.formula.title


@dataclass(frozen=True, eq=False)
class Outputs:
    """The outputs of one model, stored like the rows of a sparse matrix.

    Attributes
    ----------
    names, texts : list of str
        Each output's name, and the `repr` of its definition.
    start : array
        The terms of output k are those from `start[k]` up to `start[k + 1]`.
    value, weight : arrays
        For each term, the index of its value, as `Output` numbers them, and its weight.
    constant : array or float
        What a run adds to each output's sum, which the solvers and `sums` leave out.
    """

    names: list[str] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    start: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int64))
    value: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    weight: np.ndarray = field(default_factory=lambda: np.empty(0))
    constant: np.ndarray | float = 0.0

    @classmethod
    def of(
        cls,
        model: Model,
        given: Mapping[str, Output | str] | None,
        varied: Sequence[str] | None = (),
    ) -> "Outputs":
        """Checks the `outputs` argument of a study, and looks its names up in the model.

        `varied` names the inputs of the model's origin that the study moves. It is None if a
        builder function makes the copies.
        """
        if given is not None and not isinstance(given, Mapping):
            raise TypeError(
                f'outputs must be a dict such as {{"overtime": Total("overtime_*")}}, not {given!r}'
            )
        if not given:
            return cls()
        axes = cached_axes(model, has_parts=False)
        terms, outputs = [], []
        for name, item in given.items():
            output = Named(item) if isinstance(item, str) else item
            if not isinstance(output, Output):
                raise TypeError(
                    f"output {name!r} must be a Total, Activity or Dual, or a name, not {output!r}"
                )
            try:
                outputs.append(output._resolved(model, axes, varied))  # noqa: SLF001
                terms.append(outputs[-1]._terms(model, axes))  # noqa: SLF001
                if not len(terms[-1][0]):
                    raise ValueError("it selects nothing")
            except ValueError as error:
                raise ValueError(f"output {name!r}, {output!r:.80}: {error}") from None
        values, weights = zip(*terms, strict=True)
        return cls(
            names=[str(name) for name in given],
            texts=[repr(output) for output in outputs],
            start=np.cumsum([0, *map(len, values)]),
            value=np.concatenate(values),
            weight=np.concatenate(weights),
            constant=np.array([output._constant for output in outputs]),  # noqa: SLF001
        )

    def __len__(self) -> int:
        return len(self.names)

    def dual_rows(self, model: Model) -> dict[str, int]:
        """Returns the row of each output that is a dual, by the output's name."""
        rows = (self.value[self.start[:-1]] - sum(model.shape)).tolist()
        return {name: row for name, row in zip(self.names, rows, strict=True) if row >= 0}

    def with_more_rows(self, model: Model, count: int) -> "Outputs":
        """Returns the same outputs for a model that has `count` rows appended to `model`."""
        return replace(self, value=self.value + count * (self.value >= sum(model.shape)))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Returns the outputs of some copies, given a (copies, terms) array of their values."""
        terms = values * self.weight
        # A running sum adds in one order, whatever the batch.
        totals = [np.cumsum(part, axis=1)[:, -1] for part in np.split(terms, self.start[1:-1], 1)]
        return np.column_stack(totals)
