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


def simplex(model):
    """The status and objective of a program of any numbers, by Bland's rule on a dictionary.

    Each variable is the difference of two that are not negative, and each limit an inequality.
    Phase one lowers one more variable that loosens them all (Chvátal, 1983).
    """
    n, (lower, upper) = model.shape[1], _limits(model)
    normals = [_rational(row) for row in np.vstack([np.eye(n), model.A])]
    # A row [b, a...] says that its basic variable is b + a x. The last x is that of phase one.
    rows = [
        [sign * limit, *(-sign * v for v in a), *(sign * v for v in a), Fraction(1)]
        for a, low, high in zip(normals, lower, upper, strict=True)
        for sign, limit in ((-1, low), (1, high))
        if not isinstance(limit, float)
    ]
    cost, extra = _rational(-model.c if model.maximize else model.c), 2 * n + 1
    objective = [Fraction(0), *cost, *(-v for v in cost), Fraction(0)]
    loosening = [Fraction(k == extra) for k in range(extra + 1)]
    nonbasic, basic = list(range(extra + 1)), list(range(extra + 1, extra + 1 + len(rows)))

    def pivot(i, j):
        new = [-v / rows[i][j] for v in rows[i]]
        new[j] = 1 / rows[i][j]
        for row in (*rows, objective, loosening):
            if factor := row[j]:
                row[j] = 0
                row[:] = [v + factor * w if w else v for v, w in zip(row, new, strict=True)]
        rows[i], basic[i], nonbasic[j] = new, nonbasic[j], basic[i]

    def reaches_bottom(goal):
        while better := [j for j in range(1, len(goal)) if goal[j] < 0]:
            j = min(better, key=nonbasic.__getitem__)
            steps = [(-r[0] / r[j], basic[i], i) for i, r in enumerate(rows) if r[j] < 0]
            if not steps:
                return False
            pivot(min(steps)[2], j)
        return True

    if any(row[0] < 0 for row in rows):
        pivot(min(range(len(rows)), key=lambda i: rows[i][0]), extra)
        reaches_bottom(loosening)
        if loosening[0] > 0:
            return 2, math.nan
        if extra in basic:
            i = basic.index(extra)
            pivot(i, next(j for j in range(1, extra + 1) if rows[i][j]))
    for row in (*rows, objective):
        row[nonbasic.index(extra)] = 0
    if not reaches_bottom(objective):
        return 3, math.nan
    return 0, float(-objective[0] if model.maximize else objective[0])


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
