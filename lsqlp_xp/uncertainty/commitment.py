"""A commitment fixes the variables that must be decided before the data are known.

In each copy those variables keep their committed values, and only the others are optimised.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..models.arrays import real_number
from ..models.matrix import SparseMatrix
from ..models.model import Model, as_argument, matrix_of
from ..models.problems import LinearProgram
from .perturbation.base import Perturbation
from .perturbation.vector import Vector
from .selection import Axis, Selectors, selectors

ROUNDING = 1e-9  # A value may lie outside its bounds by this share of its size.

CommitLike = Selectors | Mapping[str, float | None] | Mapping[int, float | None]


@dataclass(frozen=True, eq=False)
class Commitment:
    """The committed `columns`, in rising order, and their `values`."""

    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, model: Model, commit: CommitLike, plan: np.ndarray | None) -> "Commitment":
        """Reads the argument `commit` of a study. It is a dict of values, or else it selects
        variables that stay at the nominal `plan`, as those with the value None do."""
        if not isinstance(model, LinearProgram):
            raise ValueError(f"commit applies to a linear program, not to {model.kind.noun}")
        axis = Axis(model, "column", has_parts=False)
        values = np.full(model.shape[1], np.nan)
        try:
            items = commit.items() if isinstance(commit, Mapping) else [(commit, None)]
            # A value that was given holds, even where a glob without one matches too.
            for item, value in sorted(items, key=lambda pair: pair[1] is not None):
                index = axis.select(selectors("commit", item)).index
                if value is not None:
                    values[index] = real_number(f"the value of {item!r}", value)
                elif plan is None:
                    raise ValueError("the model as given has no optimum; give {name: value}")
                else:
                    values[index] = plan[index]
        except ValueError as error:
            raise ValueError(f"commit: {error}") from None
        columns = np.flatnonzero(~np.isnan(values))
        if not len(columns):
            raise ValueError("commit names no variable")
        return cls(columns, values[columns])

    def check(self, uncommitted: Perturbation) -> None:
        """Raises ValueError if a value is not finite, breaks a bound that all copies share, or is
        a fraction for an integer variable."""
        if self.values.shape != self.columns.shape or not np.isfinite(self.values).all():
            raise ValueError(f"commit: {len(self.columns)} finite values are needed")
        low, high = (uncommitted.nominal[side][self.columns] for side in ("lower", "upper"))
        slack = ROUNDING * np.abs(self.values)
        is_outside = (self.values < low - slack) | (self.values > high + slack)
        for k in np.flatnonzero(is_outside & ~self._has_moving_bound(uncommitted))[:1]:
            raise ValueError(
                f"commit: {uncommitted.model.column_names[self.columns[k]]} cannot be "
                f"{self.values[k]:g}, since its bounds are {low[k]:g} and {high[k]:g}"
            )
        is_integer = np.asarray(getattr(uncommitted.model, "integrality", ()))[self.columns]
        for k in np.flatnonzero(is_integer & (self.values % 1 != 0))[:1]:
            raise ValueError(
                f"commit: {uncommitted.model.column_names[self.columns[k]]} cannot be "
                f"{self.values[k]:.17g}, since it must be a whole number"
            )

    def applied(self, uncommitted: Perturbation) -> Perturbation:
        """Returns the same copies with both bounds of each committed variable at its value.

        If a committed variable's bounds differ between copies, they become the limits of a new
        row, since a copy may put them past the value. So no term moves the bounds of a committed
        variable, and a solver can set them to other values without any other change.
        """
        self.check(uncommitted)
        model = uncommitted.model
        assert isinstance(model, LinearProgram)
        with_rows = self.columns[self._has_moving_bound(uncommitted)]
        committed = self._committed_model(model, with_rows)
        return uncommitted.transformed(lambda part: _on_model(part, committed, with_rows))

    def _has_moving_bound(self, uncommitted: Perturbation) -> np.ndarray:
        differs = uncommitted.nominal.with_values(uncommitted.differs)
        return (differs["lower"] | differs["upper"])[self.columns]

    def _committed_model(self, model: LinearProgram, with_rows: np.ndarray) -> LinearProgram:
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


def _on_model(uncommitted: Perturbation, committed: Model, with_rows: np.ndarray) -> Perturbation:
    """Carries a perturbation over to the `committed` model. What moved the bounds of the columns
    `with_rows` then moves the limits of their new rows."""
    nominal = Vector.of(committed, uncommitted.nominal.entries())
    places = uncommitted.nominal.places_in(nominal)
    new_rows = uncommitted.model.shape[0] + np.arange(len(with_rows))
    for side in ("lower", "upper"):
        places[side][with_rows] = nominal.places(f"row_{side}", new_rows)
    base = nominal.values.copy()
    base[places.values[uncommitted.differs]] = uncommitted.base[uncommitted.differs]
    terms = replace(uncommitted.terms, place=places.values[uncommitted.terms.place])
    return replace(uncommitted, model=committed, nominal=nominal, base=base, terms=terms)
