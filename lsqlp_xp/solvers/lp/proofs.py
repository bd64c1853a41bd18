"""Turns where a run of pivots has ended into an answer in the caller's units, and judges it."""

from dataclasses import dataclass, replace

from ...linalg.batched import as_real, clipped, epsilon_of, join, one_hot
from ...models.arrays import Array, full, namespace
from ...models.status import INFEASIBLE, ITERATION_LIMIT, NUMERICAL, OPTIMAL, UNBOUNDED
from ..base.instances import Programs
from ..base.masked import amend
from ..base.state import Batch
from . import check, cleaning
from .basis import scaled_columns
from .pivots import EXHAUSTED, NO_BOTTOM, NO_POINT, Pivoting


@dataclass
class Scaled(Batch):
    """A batch of programs, and the same in equilibrated units."""

    lp: Programs
    scale_factors: Array  # of the columns, the rows and the objective
    columns: Array  # as in basis.py
    cost: Array
    floor: Array  # the limits of the columns and the rows
    ceiling: Array

    @classmethod
    def of(cls, lp: Programs, scale_factors: Array) -> "Scaled":
        m, n = lp.A.shape
        unit = scale_factors[:, :-1]
        lower, upper = lp.limits()
        cost = join([lp.c * unit[:, :n] / scale_factors[:, -1:], full(scale_factors, (1, m), 0.0)])
        return cls(
            lp, scale_factors, scaled_columns(lp.A.dense(), unit), cost, lower / unit, upper / unit
        )

    @property
    def column_scales(self) -> Array:
        return self.scale_factors[:, : self.lp.A.shape[1]]

    @property
    def row_scales(self) -> Array:
        return self.scale_factors[:, self.lp.A.shape[1] : -1]

    def point(self, z: Array) -> Array:
        x = z[:, : self.lp.A.shape[1]] * self.column_scales
        return clipped(x, self.lp.lower, self.lp.upper)

    def row_multipliers(self, y: Array) -> Array:
        """In the caller's units. One of the wrong sign for an absent limit is rounding error, or
        else a flaw that the check will find in the columns."""
        xp = namespace(y)
        w = y / self.row_scales
        limit = xp.where(w > 0, self.lp.row_lower, self.lp.row_upper)
        return xp.where(xp.isfinite(limit), w, 0 * w)


@dataclass
class Proof(Batch):
    """A status, with its evidence."""

    status: Array
    error: Array
    x: Array
    duals: Array
    farkas: Array
    ray: Array


def judged(earlier: Proof, model: Scaled, p: Pivoting, y: Array, tol: Array) -> Proof:
    """The `earlier` certificates stay until others are tried."""
    xp = namespace(y)
    failed = xp.where(p.verdict == EXHAUSTED, ITERATION_LIMIT, xp.full_like(p.verdict, NUMERICAL))
    duals = model.row_multipliers(y) * model.scale_factors[:, -1:]
    found = replace(earlier, status=failed, x=model.point(p.at.z), duals=duals)
    found = amend(p.verdict == NO_POINT, found, _infeasible, found, model, p, tol)
    found = amend(p.verdict == NO_BOTTOM, found, _unbounded, found, model, p, tol)
    unproven = replace(found, x=model.point(p.at.z))
    return amend(found.status == failed, found, _optimal, unproven, model, p.at.z, y, tol)


def _direction(p: Pivoting) -> Array:
    return p.heading[:, None] * as_real(one_hot(p.culprit, p.at.z.shape[1]), p.at.z)


def _optimal(found: Proof, model: Scaled, z: Array, y: Array, tol: Array) -> Proof:
    """Zeroing what is tiny in these units is the quickest guess, and is usually right."""
    xp = namespace(z)
    tiny = 64 * epsilon_of(z)
    x = model.point(xp.where(xp.abs(z) < tiny, 0.0, z))
    duals = xp.where(xp.abs(y) < tiny, 0.0, found.duals)
    error = check.optimality(model.lp, x, duals)
    as_found = (model.lp, found.x, found.duals, tol)
    x, duals, error = amend(error > tol, (x, duals, error), cleaning.checked_optimum, *as_found)
    status = xp.where(error <= tol, OPTIMAL, found.status)
    return replace(found, status=status, error=error, x=x, duals=duals)


def _infeasible(found: Proof, model: Scaled, p: Pivoting, tol: Array) -> Proof:
    y = model.row_multipliers(p.basis.multipliers(model.columns, -_direction(p)))
    farkas, error = cleaning.checked_farkas(model.lp, y, model.row_scales, tol)
    status = namespace(y).where(error <= tol, INFEASIBLE, found.status)
    return replace(found, status=status, error=error, farkas=farkas)


def _unbounded(found: Proof, model: Scaled, p: Pivoting, tol: Array) -> Proof:
    xp = namespace(found.x)
    lp = model.lp
    ray = p.basis.refine_point(model.columns, p.basis.refine_point(model.columns, _direction(p)))
    ray = ray[:, : lp.A.shape[1]] * model.column_scales
    ray = xp.where(xp.isfinite(xp.where(ray > 0, lp.upper, lp.lower)), 0.0, ray)
    x, ray, error = cleaning.checked_ray(lp, found.x, ray, model.column_scales, tol)
    status = xp.where(error <= tol, UNBOUNDED, found.status)
    return replace(found, status=status, error=error, x=x, ray=ray)
