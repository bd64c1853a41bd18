"""Small programs with a wrong vertex that nearly passes for the optimum, and their exact judge.

Each family takes a generator and the size d of the differences that decide between the vertices.
"""

from fractions import Fraction

import numpy as np

import lsqlp_xp as lx

_rational = np.vectorize(Fraction, otypes=[object])


def near_tie(rng, d):
    """The costs are nearly a sum of two rows, and the units differ widely."""
    A = rng.integers(1, 9, (4, 7)).astype(float)
    c = -(A[0] + A[1]) * (1 + d * rng.standard_normal(7))
    columns, rows = 2.0 ** rng.integers(-8, 9, 7), 2.0 ** rng.integers(-8, 9, 4)
    b = A @ rng.random(7)
    return lx.LinearProgram(c * columns, A * columns * rows[:, None], row_upper=b * rows)


def thin_wedge(rng, d):
    """Two rows nearly oppose each other, and cross at a point of whole numbers."""
    row = rng.integers(1, 5, 4)
    A = np.r_[[row, d * rng.integers(-3, 4, 4) - row], rng.integers(0, 5, (3, 4))]
    b = A @ rng.integers(1, 5, 4) + np.r_[0, 0, rng.integers(0, 4, 3)]
    return lx.LinearProgram(-1 - 49 * rng.random(4), A, row_upper=b)


def near_parallel(rng, d):
    """All rows and the costs are nearly the same."""
    table = np.append(1 + rng.random(5), 1) * (1 + d * rng.standard_normal((7, 6)))
    return lx.LinearProgram(-table[0, :5], table[1:, :5], row_upper=table[1:, 5])


def hilbert(order):
    i = np.arange(1, order + 1)
    A = 1 / (i[:, None] + i)
    return lx.LinearProgram(A.sum(1) + 1 / (i + 1), A, row_upper=A.sum(1), maximize=True)


def noisy_hilbert(rng, d):
    model = hilbert(7)
    c, A, b = (v * (1 + d * rng.uniform(-1, 1, v.shape)) for v in _numbers(model))
    return lx.LinearProgram(c, A, row_upper=b)


FAMILIES = {f.__name__: f for f in (near_tie, thin_wedge, near_parallel, noisy_hilbert)}


def _numbers(model):
    assert np.isinf(model.row_lower).all()
    return -model.c if model.maximize else model.c, model.A, model.row_upper


def exact_optimum(c, A, b):
    """Minimises c x with A x <= b and x >= 0 in rational arithmetic, by Terlaky's criss-cross
    method, which needs no feasible start. Returns None if there is no optimum."""
    m, n = A.shape
    table = _rational(np.block([[A, np.eye(m), b[:, None]], [c, np.zeros(m + 1)]]))
    basic = list(range(n, n + m))
    while True:
        negative = {basic[i]: i for i in range(m) if table[i, -1] < 0}
        flawed = [k for k in range(n + m) if k in negative or table[m, k] < 0]
        if not flawed:
            return np.array(
                [float(table[basic.index(j), -1]) if j in basic else 0 for j in range(n)]
            )
        if (k := flawed[0]) in negative:
            pivots = [(j, negative[k], j) for j in range(n + m) if table[negative[k], j] < 0]
        else:
            pivots = [(basic[i], i, k) for i in range(m) if table[i, k] > 0]
        if not pivots:
            return None
        _, i, j = min(pivots)
        row = table[i] / table[i, j]
        table -= np.outer(table[:, j], row)
        table[i], basic[i] = row, j


def assert_near_exact(model, x):
    """x must be no further from the exact optimum than eight roundings of the data move that."""
    numbers = _numbers(model)
    best = exact_optimum(*numbers)
    error = np.abs(x - best).max()
    allowed = 1e-13 * np.abs(best).max()
    rng = np.random.default_rng(0)
    for _ in range(8):
        if error <= allowed:
            return
        moved = exact_optimum(*(v * (1 + 2.0**-49 * rng.choice([-1, 1], v.shape)) for v in numbers))
        if moved is not None:
            allowed = max(allowed, 2 * np.abs(moved - best).max())
    assert error <= allowed
