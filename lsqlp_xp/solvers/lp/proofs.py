"""Turns the basis at which pivoting stopped into an answer to the unscaled program, and checks it.

Pivoting works on the scaled program with fixed tolerances, so its verdict is only a claim. This
module builds the evidence for the claim (a point with duals, a Farkas vector or a ray), and grants
a status only if that evidence passes check.py.
"""

from dataclasses import dataclass, replace

from ...linalg.batched import as_real, clipped, epsilon_of, join, one_hot
from ...models.arrays import Array, full, namespace
from ...models.status import INFEASIBLE, ITERATION_LIMIT, NUMERICAL, OPTIMAL, UNBOUNDED
from ..base.instances import Programs
from ..base.masked import update_where
from ..base.state import BatchedRecord
from . import check, cleaning
from .basis import scaled_columns
from .pivots import EXHAUSTED, LOOKS_INFEASIBLE, LOOKS_UNBOUNDED, Pivoting


@dataclass
class Scaled(BatchedRecord):
    """A batch of programs `lp`, together with their scaled form.

    The scaled form minimises ``cost @ z`` with [A, -I] z = 0 and ``lower <= z <= upper``, where z
    is (x, A x) divided by its scale factors. The last m entries of z are thus the rows' activities,
    and `lower` and `upper` hold the bounds followed by the rows' limits. `columns` holds the
    columns of the scaled [A, -I], as in basis.py. `scale_factors` has those of the columns, then
    the rows, then the objective.
    """

    lp: Programs
    scale_factors: Array
    columns: Array
    cost: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, lp: Programs, scale_factors: Array) -> "Scaled":
        m, n = lp.A.shape
        scales = scale_factors[:, :-1]
        lower, upper = lp.limits()
        cost = join(
            [lp.c * scales[:, :n] / scale_factors[:, -1:], full(scale_factors, (1, m), 0.0)]
        )
        return cls(
            lp,
            scale_factors,
            scaled_columns(lp.A.dense(), scales),
            cost,
            lower / scales,
            upper / scales,
        )

    @property
    def column_scales(self) -> Array:
        return self.scale_factors[:, : self.lp.A.shape[1]]

    @property
    def row_scales(self) -> Array:
        return self.scale_factors[:, self.lp.A.shape[1] : -1]

    def point(self, z: Array) -> Array:
        """Returns the unscaled x that z stands for, within its bounds."""
        x = z[:, : self.lp.A.shape[1]] * self.column_scales
        return clipped(x, self.lp.lower, self.lp.upper)

    def row_multipliers(self, y: Array) -> Array:
        """Returns the multipliers y with the rows' scaling undone.

        One whose sign would need an absent limit is zeroed. It is either rounding error, or a flaw
        that the check will find in the columns.
        """
        xp = namespace(y)
        w = y / self.row_scales
        limit = xp.where(w > 0, self.lp.row_lower, self.lp.row_upper)
        return xp.where(xp.isfinite(limit), w, 0 * w)


@dataclass
class Proof(BatchedRecord):
    """A status, with the evidence for it and the error of that evidence."""

    status: Array
    error: Array
    x: Array
    duals: Array
    farkas: Array
    ray: Array


def check_outcome(earlier: Proof, scaled: Scaled, state: Pivoting, y: Array, tol: Array) -> Proof:
    """Returns the status that the end of a run of pivots proves, with its evidence.

    `y` holds the simplex multipliers of the scaled rows. If a Farkas vector or a ray fails its
    check, the point is still checked as an optimum. `earlier` is the proof from the previous run of
    pivots, whose Farkas vector and ray are kept unless this run gives new ones.
    """
    xp = namespace(y)
    status_without_proof = xp.where(
        state.verdict == EXHAUSTED, ITERATION_LIMIT, xp.full_like(state.verdict, NUMERICAL)
    )
    duals = scaled.row_multipliers(y) * scaled.scale_factors[:, -1:]
    proof = replace(earlier, status=status_without_proof, x=scaled.point(state.at.z), duals=duals)
    proof = update_where(
        state.verdict == LOOKS_INFEASIBLE, proof, _infeasible, proof, scaled, state, tol
    )
    proof = update_where(
        state.verdict == LOOKS_UNBOUNDED, proof, _unbounded, proof, scaled, state, tol
    )
    # Checking a ray may have cleaned x for that purpose, so the optimum starts from the vertex.
    unproven = replace(proof, x=scaled.point(state.at.z))
    return update_where(
        proof.status == status_without_proof, proof, _optimal, unproven, scaled, state.at.z, y, tol
    )


def _witness_step(state: Pivoting) -> Array:
    """Returns the unit step of the variable that showed infeasibility or unboundedness."""
    return state.direction[:, None] * as_real(
        one_hot(state.witness, state.at.z.shape[1]), state.at.z
    )


def _optimal(proof: Proof, scaled: Scaled, z: Array, y: Array, tol: Array) -> Proof:
    """Checks the scaled point z and its multipliers y as an optimum.

    Zeroing their tiny entries is the quickest way to clean them, and is usually right. Only if that
    fails are they cleaned by cleaning.py.
    """
    xp = namespace(z)
    tiny = 64 * epsilon_of(z)
    x = scaled.point(xp.where(xp.abs(z) < tiny, 0.0, z))
    duals = xp.where(xp.abs(y) < tiny, 0.0, proof.duals)
    error = check.optimality(scaled.lp, x, duals)
    uncleaned = (scaled.lp, proof.x, proof.duals, tol)
    x, duals, error = update_where(
        error > tol, (x, duals, error), cleaning.checked_optimum, *uncleaned
    )
    status = xp.where(error <= tol, OPTIMAL, proof.status)
    return replace(proof, status=status, error=error, x=x, duals=duals)


def _infeasible(proof: Proof, scaled: Scaled, state: Pivoting, tol: Array) -> Proof:
    """Checks the row of the basis inverse that found no pivot, as a Farkas vector."""
    y = scaled.row_multipliers(state.basis.multipliers(scaled.columns, -_witness_step(state)))
    farkas, error = cleaning.checked_farkas(scaled.lp, y, scaled.row_scales, tol)
    status = namespace(y).where(error <= tol, INFEASIBLE, proof.status)
    return replace(proof, status=status, error=error, farkas=farkas)


def _unbounded(proof: Proof, scaled: Scaled, state: Pivoting, tol: Array) -> Proof:
    """Checks the edge along which no variable blocks, as a ray. It is refined twice first."""
    xp = namespace(proof.x)
    lp = scaled.lp
    ray = state.basis.refine_point(
        scaled.columns, state.basis.refine_point(scaled.columns, _witness_step(state))
    )
    ray = ray[:, : lp.A.shape[1]] * scaled.column_scales
    ray = xp.where(xp.isfinite(xp.where(ray > 0, lp.upper, lp.lower)), 0.0, ray)
    x, ray, error = cleaning.checked_ray(lp, proof.x, ray, scaled.column_scales, tol)
    status = xp.where(error <= tol, UNBOUNDED, proof.status)
    return replace(proof, status=status, error=error, x=x, ray=ray)
