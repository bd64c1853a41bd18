"""Minimax fits that are hard in different ways, and an exact judge of their answers."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
from exact import _solve
from support import instances

import lsqlp_xp as lx


def rational(values):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values).astype(object))


def graded(rng, count, m, n):
    """Matrices whose condition numbers run from 1 to 1e14."""
    U, V = (np.linalg.qr(rng.standard_normal((count, k, n)))[0] for k in (m, n))
    return U * np.logspace(0, -np.linspace(0, 14, count), n).T[:, None, :] @ V


def random_fits(rng, count, m, n):
    return rng.standard_normal((count, m, n)), rng.standard_normal((count, m))


def ill_conditioned(rng, count, m, n):
    return graded(rng, count, m, n), rng.standard_normal((count, m))


def nearly_perfect(rng, count, m, n):
    A = graded(rng, count, m, n)
    noise = 10.0 ** rng.uniform(-14, -4, (count, 1)) * rng.standard_normal((count, m))
    return A, A.sum(axis=2) + noise


def polynomials(rng, count, m, n):
    """Monomials on intervals that lie up to 100 of their widths from zero."""
    t = np.linspace(0, 1, m)
    points = (t + 10.0 ** rng.uniform(-1, 2, (count, 1))) * 10.0 ** rng.uniform(-3, 3, (count, 1))
    return points[..., None] ** np.arange(n), np.sin(rng.uniform(0.3, 6, (count, 1)) * t)


def even_functions(rng, count, m, n):
    """Symmetry puts more than n + 1 residuals on the level."""
    t = np.arange(1 - m, m, 2) / 32
    return np.tile(np.vander(t, n), (count, 1, 1)), np.cos(rng.uniform(1, 9, (count, 1)) * t)


def unlike_units(rng, count, m, n):
    A, b = random_fits(rng, count, m, n)
    columns, sides = (10.0 ** rng.uniform(-30, 30, (count, k)) for k in (n, 1))
    return A * columns[:, None, :], b * sides


def whole_numbers(rng, count, m, n):
    """These have ties of every kind."""
    return rng.integers(-1, 2, (count, m, n)) * 1.0, rng.integers(-2, 3, (count, m)) * 1.0


KINDS = [
    random_fits,
    ill_conditioned,
    nearly_perfect,
    polynomials,
    even_functions,
    unlike_units,
    whole_numbers,
]


def fits_of(kind, count, m, n, *, bounded=False, seed=0):
    """A batch of one kind. Any bound holds x to a part of the way to the least-squares fit."""
    rng = np.random.default_rng(seed)
    A, b = kind(rng, count, m, n)
    if not bounded:
        return lx.Minimax(A, b)
    x = lx.linalg.lstsq(A, b)
    center = x * rng.integers(0, 2, (count, 1)) * rng.random((count, n))
    return lx.Minimax(A, b, np.abs(x - center).max(axis=1) * rng.random(count) ** 3, center)


def least_possible(model, solution):
    """A lower bound on the largest residual, in exact arithmetic.

    Any weights on the residuals give such a bound, so the solution's basis is only a hint. Where
    the weighted rows do not cancel exactly, each variable is charged for its bound, or else for its
    size in the solution.
    """
    m, n = model.shape
    A, b, x, center = map(rational, (model.A, model.b, solution.x, model.center))
    eye, sides = np.eye(n, dtype=object), np.r_[np.ones(2 * m, int), np.zeros(3 * n, int), 1]
    rows = np.c_[np.vstack([A, -A, -eye, eye, eye, 0 * eye[:1]]), sides.astype(object)]
    tight = np.flatnonzero(solution.basis == 0)
    multipliers = np.zeros(len(rows), object)
    multipliers[tight] = _solve(rational(np.c_[rows[tight].T, np.eye(n + 1, dtype=object)[n]]))
    weights = multipliers[:m] - multipliers[m : 2 * m]
    weights = weights / (np.abs(weights).sum() or Fraction(1))
    reach = np.abs(x - center) if model.bound == np.inf else Fraction(float(model.bound))
    return max(weights @ (b - A @ center) - (np.abs(weights @ A) * reach).sum(), 0)


def gaps(batch, solution):
    """How far each fit may be above its optimum, in roundings of its residuals' terms."""
    found = []
    for model, x, basis in zip(instances(batch), solution.x, solution.basis, strict=True):
        A, b, exact_x = map(rational, (model.A, model.b, x))
        least = least_possible(model, SimpleNamespace(x=x, basis=basis))
        terms = (np.abs(model.A) @ np.abs(x) + np.abs(model.b)).max() or 1
        found.append(float(np.abs(A @ exact_x - b).max() - least) / terms)
    return np.array(found) / np.finfo(solution.x.dtype).eps
