"""Splits a model into the limits on the plan alone, and the copies that try a plan."""

from dataclasses import dataclass, replace

import numpy as np

from ..batch.ensemble import Ensemble, solve_on_host
from ..batch.monitoring import moved_rows
from ..models.problems import LinearProgram
from ..solvers.methods.simplex import Simplex
from ..uncertainty.commitment import Commitment
from ..uncertainty.perturbation.base import Perturbation

MOST_COMMITTED = 2000


@dataclass(frozen=True, eq=False)
class FirstStage:
    """The committed `columns`, with the bounds and the `rows` that are the same in every copy and
    hold no other variable. `A` has those rows' entries in those columns."""

    columns: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integrality: np.ndarray
    rows: np.ndarray
    A: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray

    @classmethod
    def of(
        cls, perturbation: Perturbation, columns: np.ndarray, given: Commitment | None
    ) -> "FirstStage":
        """Returns the first stage of these copies. Any `given` values become both bounds."""
        model, nominal = perturbation.model, perturbation.nominal
        assert isinstance(model, LinearProgram)
        if len(columns) > MOST_COMMITTED:
            raise ValueError(
                f"commit names {len(columns):,} variables, and the limit is {MOST_COMMITTED:,}"
            )
        differs = nominal.with_values(perturbation.differs)
        A = nominal.matrix.sparse()
        is_later = A.from_columns(~np.isin(np.arange(model.shape[1]), columns)) & (A.values != 0)
        rows = np.flatnonzero(~A.with_values(is_later).row_any() & ~moved_rows(differs))
        lower = np.where(differs["lower"], -np.inf, model.lower)
        upper = np.where(differs["upper"], np.inf, model.upper)
        if given:
            lower[given.columns] = upper[given.columns] = given.values
        return cls(
            columns,
            lower[columns],
            upper[columns],
            model.integrality[columns],
            rows,
            A.take_rows(rows).to_scipy()[:, columns].toarray(),
            model.row_lower[rows],
            model.row_upper[rows],
        )

    def has_ray(self, direction: np.ndarray) -> bool:
        """Returns whether a plan keeps these limits however far it moves in a direction."""
        moves = np.append(direction, self.A @ direction)
        rounding = np.append(0 * direction, 1e-12 * np.abs(self.A) @ np.abs(direction))
        lower, upper = np.append(self.lower, self.row_lower), np.append(self.upper, self.row_upper)
        is_stopped = np.where(moves > 0, np.isfinite(upper), np.isfinite(lower))
        return not (is_stopped & (np.abs(moves) > rounding)).any()

    def second_stages(self, ensemble: Ensemble) -> Ensemble:
        """Returns the copies as continuous programs, in which a plan is to be fixed. The first
        stage's own rows have no limits there, since the master problem keeps them."""

        def without_rows(part: Perturbation) -> Perturbation:
            nominal = part.nominal.with_values(part.nominal.values.copy())
            base = part.nominal.with_values(part.base.copy())
            for vector in (nominal, base):
                vector["row_lower"][self.rows], vector["row_upper"][self.rows] = -np.inf, np.inf
            limits = {name: nominal[name] for name in ("row_lower", "row_upper")}
            model = part.model.replace(integrality=None, **limits)
            return replace(part, model=model, nominal=nominal, base=base.values)

        continuous = ensemble.with_copies(ensemble.perturbation.transformed(without_rows))
        if len(ensemble.integers):
            nominal = solve_on_host(continuous.model, Simplex())
            return replace(continuous, method=Simplex(), nominal=nominal)
        return continuous
