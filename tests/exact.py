"""Judges in exact rational arithmetic, written apart from the product's own check."""

import itertools
import math
from fractions import Fraction

import numpy as np


def _rational(values):
    return [Fraction(v) if math.isfinite(v) else float(v) for v in values]


def _limits(model):
    return _rational([*model.lower, *model.row_lower]), _rational([*model.upper, *model.row_upper])


def _products(A, v):
    """Each row's product with v, and the sum of its terms' magnitudes."""
    terms = [[Fraction(row[j]) * v[j] for j in np.flatnonzero(row)] for row in A]
    return [sum(row) for row in terms], [sum(map(abs, row)) for row in terms]


def assert_infeasible(model, y, leak=1e-9):
    """y times A x cannot reach y times the rows' limits. What needs an infinite bound is
    rounding."""
    y, (lower, upper) = _rational(y), _limits(model)
    g, terms = _products(model.A.T, y)
    gap, scale = Fraction(0), max(terms, default=0)
    for slope, size, low, high in zip(
        [-v for v in g] + y, terms + [0] * len(y), lower, upper, strict=True
    ):
        limit = low if slope > 0 else high
        if slope and isinstance(limit, float):
            assert abs(slope) <= leak * size + leak**1.5 * scale
        elif slope:
            gap += slope * limit
    assert gap > 0


def assert_feasible(model, x, tolerance=1e-8):
    x, (lower, upper) = _rational(x), _limits(model)
    values, terms = _products(model.A, x)
    for z, size, low, high in zip(x + values, [0] * len(x) + terms, lower, upper, strict=True):
        slack = Fraction(tolerance) * (size + 1) if size else 0
        assert low - slack <= z <= high + slack


def assert_unbounded(model, x, ray, leak=1e-9):
    assert_feasible(model, x, 10 * leak)
    ray, (lower, upper) = _rational(ray), _limits(model)
    steps, terms = _products(model.A, ray)
    scale = max(terms, default=0)
    for step, size, low, high in zip(
        ray + steps, [0] * len(ray) + terms, lower, upper, strict=True
    ):
        if step and not isinstance(high if step > 0 else low, float):
            assert abs(step) <= leak * size + leak**1.5 * scale
    assert _products(model.c[None], ray)[0][0] * (-1 if model.maximize else 1) < 0


def assert_certified(model, found, k=(), leak=1e-9):
    if found.status[k] == 2 and found.crossed[k] < 0:
        assert_infeasible(model, found.farkas[k], leak)
    elif found.status[k] == 3:
        assert_unbounded(model, found.x[k], found.ray[k], leak)


def _solve(rows):
    """Gauss and Jordan on an augmented square system; None if it is singular."""
    rows = [list(row) for row in rows]
    for k in range(len(rows)):
        pivot = next((i for i in range(k, len(rows)) if rows[i][k]), None)
        if pivot is None:
            return None
        rows[k], rows[pivot] = rows[pivot], rows[k]
        rows[k] = [v / rows[k][k] for v in rows[k]]
        rows = [
            row if i == k else [a - row[k] * b for a, b in zip(row, rows[k], strict=True)]
            for i, row in enumerate(rows)
        ]
    return [row[-1] for row in rows]


def optimum(model):
    """The status and objective of a tiny program with small whole numbers, by trying every vertex.

    The program is put in a box. It is unbounded if a larger box gives a better optimum.
    """
    n, (lower, upper) = model.shape[1], _limits(model)
    normals = [_rational(row) for row in np.vstack([np.eye(n), model.A])]
    cost = _rational(-model.c if model.maximize else model.c)

    def best(box):
        low = [max(v, -box) if k < n else v for k, v in enumerate(lower)]
        high = [min(v, box) if k < n else v for k, v in enumerate(upper)]
        planes = {
            (*a, v)
            for a, *sides in zip(normals, low, high, strict=True)
            for v in sides
            if math.isfinite(v)
        }
        values = []
        for x in filter(None, map(_solve, itertools.combinations(planes, n))):
            z = (sum(a * v for a, v in zip(row, x, strict=True)) for row in normals)
            if all(a <= v <= b for a, v, b in zip(low, z, high, strict=True)):
                values.append(sum(a * v for a, v in zip(cost, x, strict=True)))
        return min(values, default=None)

    near = best(Fraction(10**6))
    if near is None:
        return 2, math.nan
    return (
        (3, math.nan)
        if best(Fraction(10**7)) < near
        else (0, float(-near if model.maximize else near))
    )
