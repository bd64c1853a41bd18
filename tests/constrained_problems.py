"""Random constrained fits of several kinds, and an exact judge of their answers."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from lsqlp_xp.solvers.base.instances import Start
from lsqlp_xp.solvers.engines import resolve
from lsqlp_xp.solvers.inequalities.solve import ConstrainedFits, solve_constrained

rational = np.vectorize(Fraction, otypes=[object])


def times(A, x):
    return (A @ x[..., None])[..., 0]


def around_a_point(rng, A, A_ub, A_eq, units=1.0, slack=1.0):
    """Returns fits whose constraints a random point meets. `units` scales all the columns."""
    count, n = A_ub.shape[0], A_ub.shape[2]
    point = rng.standard_normal((count, n))
    lower = np.where(rng.random((count, n)) < 0.5, point - rng.random((count, n)), -np.inf)
    upper = np.where(rng.random((count, n)) < 0.5, point + rng.random((count, n)), np.inf)
    b_ub = times(A_ub, point) + slack * rng.random(A_ub.shape[:2])
    b = None if A is None else times(A, point) + 3 * rng.standard_normal((count, A.shape[1]))
    A = None if A is None else A * units
    b_eq = times(A_eq, point)
    return ConstrainedFits(
        A, b, A_ub * units, b_ub, A_eq * units, b_eq, lower / units, upper / units
    )


def with_condition(rng, count, m, n, condition):
    U, V = (np.linalg.qr(rng.standard_normal((count, k, n)))[0] for k in (m, n))
    return (U * np.logspace(0, -np.log10(condition), n)) @ V


def problems(kind, count, seed=0, n=6, size=None):
    """Returns feasible fits of one kind. `size` says how extreme they are."""
    rng = np.random.default_rng(seed)
    A, A_ub, A_eq = (rng.standard_normal((count, rows, n)) for rows in (n + 3, 2 * n, n // 3))
    if kind == "least norm":
        A = None
    elif kind == "shared":
        A = A[:1]
    elif kind == "wide":
        A = A[:, : n // 2]
    elif kind == "dependent columns":
        A = rng.integers(-3, 4, (count, n + 3, 2)) @ rng.integers(-3, 4, (count, 2, n)) * 1.0
    elif kind == "rounded low rank":
        A = A[..., :2] @ rng.standard_normal((count, 2, n))
    elif kind == "zero columns":
        A[..., ::2] = 0
    elif kind == "ill-conditioned":
        A = with_condition(rng, count, n + 3, n, size or 1e10)
    elif kind in ("scaled columns", "least norm, scaled columns"):
        units = rng.permutation(np.logspace(0, -np.log10(size or 1e12), n))
        return around_a_point(rng, A if kind == "scaled columns" else None, A_ub, A_eq, units)
    elif kind == "repeated rows":
        A_ub[:, n:] = A_ub[:, :n]
        A_eq = np.concatenate([A_eq, A_eq.sum(axis=1, keepdims=True)], axis=1)
        return around_a_point(rng, A, A_ub, A_eq, slack=0.0)
    elif kind == "one vertex":
        return around_a_point(rng, A, rng.standard_normal((count, 4 * n, n)), A_eq, slack=0.0)
    elif kind in ("small integers", "least norm, small integers"):
        A, A_ub, A_eq = (np.round(0.7 * M) for M in (A, A_ub, A_eq))
        point = rng.integers(0, 2, (count, n)) * 1.0
        b_ub = times(A_ub, point) + (rng.random((count, 2 * n)) < 0.3)
        fit = (A, np.round(rng.standard_normal(A.shape[:2])))
        lower = np.where(rng.random((count, n)) < 0.5, 0.0, -np.inf)
        fit = fit if kind == "small integers" else (None, None)
        upper = np.full((1, n), np.inf)
        return ConstrainedFits(*fit, A_ub, b_ub, A_eq, times(A_eq, point), lower, upper)
    fits = around_a_point(rng, A, A_ub, A_eq)
    if kind == "heavy rows":
        weights = np.where(np.arange(n + 3) % 5 == 2, size or 1e10, 1.0)
        fits.A, fits.b = A * weights[:, None], fits.b * weights
    elif kind == "scaled rows":
        weights = 10.0 ** rng.integers(-100, 100, fits.b_ub.shape)
        fits.A_ub, fits.b_ub = A_ub * weights[..., None], fits.b_ub * weights
    return fits


# The optimum of these kinds is unique, and the constraints that hold it are independent.
REGULAR = (
    "plain",
    "shared",
    "least norm",
    "ill-conditioned",
    "scaled columns",
    "least norm, scaled columns",
    "heavy rows",
    "scaled rows",
)
DEGENERATE = (
    "wide",
    "dependent columns",
    "rounded low rank",
    "zero columns",
    "repeated rows",
    "one vertex",
    "small integers",
    "least norm, small integers",
)


def contradictory(kind, count):
    """Returns fits whose last inequality contradicts a positive combination of three others."""
    fits = problems(kind, count)
    fits.A_ub[:, -1] = -fits.A_ub[:, :3].sum(axis=1)
    fits.b_ub[:, -1] = -fits.b_ub[:, :3].sum(axis=1) - 0.5
    return fits


def solve(fits, engine, guess=None, retries=True, **options):
    options = replace(resolve(fits.lower, engine, **options), retries=retries)
    return solve_constrained(fits, Start(guess), options)


def instance(fits, k):
    return ConstrainedFits(*(v if v is None else v[k % len(v)] for v in vars(fits).values()))


def exact_optimum(fit, x, y):
    """Returns the exact optimum of one fit, if the constraints that (x, y) holds give it.

    It solves for those constraints in rational arithmetic, and returns None unless the result meets
    every other constraint and has multipliers of the right signs.
    """
    n = len(x)
    A, b = (np.eye(n), np.zeros(n)) if fit.A is None else (fit.A, fit.b)
    G = np.concatenate([fit.A_ub, np.eye(n), -np.eye(n)])
    h = np.concatenate([fit.b_ub, fit.upper, -fit.lower])
    is_held = np.concatenate([y[: len(fit.b_ub)] != 0, x == fit.upper, x == fit.lower])
    A, b = rational(A), rational(b)
    N = rational(np.concatenate([G[is_held], fit.A_eq]))
    sides = np.concatenate([A.T @ b, rational(np.concatenate([h[is_held], fit.b_eq]))])
    rows = np.block([[A.T @ A, N.T], [N, rational(np.zeros((len(N), len(N))))]])
    rows = np.column_stack([rows, sides])
    for k in range(len(rows)):
        pivot = k + np.flatnonzero(rows[k:, k])[0]
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] /= rows[k, k]
        others = np.arange(len(rows)) != k
        rows[others] -= np.outer(rows[others, k], rows[k])
    point, multipliers = rows[:n, -1], rows[n : n + is_held.sum(), -1]
    is_finite = np.isfinite(h)
    is_feasible = np.all(rational(G[is_finite]) @ point <= rational(h[is_finite]))
    return point.astype(float) if is_feasible and np.all(multipliers >= 0) else None
