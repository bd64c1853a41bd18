"""`Commitment`: the decisions that are made before the data are known."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..models.arrays import real_number
from ..models.matrix import SparseMatrix
from ..models.model import Model, as_argument, matrix_of
from ..models.problems import LinearProgram
from .perturbation import Perturbation
from .selection import Axis, selectors
from .vector import Vector

ROUNDING = 1e-9  # of a value's size, by which it may lie outside its bounds


@dataclass(frozen=True, eq=False)
class Commitment:
    columns: np.ndarray  # rising
    values: np.ndarray

    @classmethod
    def of(cls, model: Model, given: Any, plan: np.ndarray | None) -> "Commitment":
        """From names and globs, which stay at the nominal `plan`, or a dict of values."""
        if not isinstance(model, LinearProgram):
            raise ValueError(f"commit applies to a linear program, not to {model.kind.noun}")
        axis = Axis(model, "column", has_parts=False)
        values = np.full(model.shape[1], np.nan)
        try:
            if isinstance(given, Mapping):
                for item, value in given.items():
                    index = axis.select(selectors("commit", item)).index
                    values[index] = real_number(f"the value of {item!r}", value)
            else:
                index = axis.select(selectors("commit", given)).index
                if plan is None:
                    raise ValueError("the model as given has no optimum; give {name: value}")
                values[index] = plan[index]
        except ValueError as error:
            raise ValueError(f"commit: {error}") from None
        columns = np.flatnonzero(~np.isnan(values))
        if not len(columns):
            raise ValueError("commit names no variable")
        return cls(columns, values[columns])

    def applied(self, free: Perturbation) -> Perturbation:
        """The same copies, with these variables fixed.

        A bound of theirs that moves becomes a row, since a copy may put it past the fixed value.
        """
        model = free.model
        assert isinstance(model, LinearProgram)
        differs = free.nominal.with_values(free.differs)
        moves = (differs["lower"] | differs["upper"])[self.columns]
        slack = ROUNDING * np.abs(self.values)
        low = model.lower[self.columns]
        high = model.upper[self.columns]
        is_outside = (self.values < low - slack) | (self.values > high + slack)
        for k in np.flatnonzero(is_outside & ~moves)[:1]:
            raise ValueError(
                f"commit: {model.column_names[self.columns[k]]} cannot be {self.values[k]:g}, "
                f"since its bounds are {low[k]:g} and {high[k]:g}"
            )
        with_rows = self.columns[moves]
        return _carried(free, self._fixed(model, with_rows), with_rows)

    def _fixed(self, model: LinearProgram, with_rows: np.ndarray) -> LinearProgram:
        count = len(with_rows)
        rows = SparseMatrix.of((count, model.shape[1]), np.arange(count), with_rows, np.ones(count))
        lower = model.lower.copy()
        upper = model.upper.copy()
        lower[self.columns] = upper[self.columns] = self.values
        return model.replace(
            A=as_argument(matrix_of(model).sparse().above(rows)),
            lower=lower,
            upper=upper,
            row_lower=np.append(model.row_lower, model.lower[with_rows]),
            row_upper=np.append(model.row_upper, model.upper[with_rows]),
            row_names=model.row_names + [f"bound on {model.column_names[j]}" for j in with_rows],
        )


def _carried(free: Perturbation, fixed: Model, with_rows: np.ndarray) -> Perturbation:
    old = free.nominal.with_values(np.arange(len(free.base)))
    nominal = Vector.of(fixed, old.entries())
    places = old.with_values(np.empty(len(free.base), np.int64))
    for name, part in old.parts.items():
        places.values[part] = nominal.places(name, old.addresses(name, old.values[part]))
    new_rows = free.model.shape[0] + np.arange(len(with_rows))
    for side in ("lower", "upper"):
        places[side][with_rows] = nominal.places(f"row_{side}", new_rows)
    base = nominal.values.copy()
    base[places.values[free.differs]] = free.base[free.differs]
    computed = free.computed and replace(
        free.computed,
        sample=_carried(free.computed.sample, fixed, with_rows),
        noise=_carried(free.computed.noise, fixed, with_rows),
    )
    terms = replace(free.terms, place=places.values[free.terms.place])
    return replace(free, model=fixed, nominal=nominal, base=base, terms=terms, computed=computed)
