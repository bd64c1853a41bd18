"""Exact optima in rational arithmetic, and seeded problems of any condition to try them on."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

rational = np.vectorize(Fraction, otypes=[object])


def as_exact(values):
    return rational(np.asarray(values, float).astype(object))


def rounded_again(rng, values):
    """The numbers as rationals, each moved up or down by half a unit of its precision."""
    step = Fraction(float(np.finfo(values.dtype).eps)) / 2
    return as_exact(values) * (1 + step * rng.choice([-1, 1], values.shape).astype(object))


def lemke(M, q):
    """A z >= 0 with w = M z + q >= 0 and z w = 0, for a semidefinite M; None if there is none.

    The table holds whole numbers, whose common denominator is the last pivot (Edmonds).
    """
    n = len(q)
    if all(q >= 0):
        return 0 * q
    data = np.hstack([q[:, None], -M])
    for numbers in data:
        common = math.lcm(*(v.denominator for v in numbers))
        numbers[:] = [int(v * common) for v in numbers]
    table = np.hstack([data[:, :1], np.eye(n, dtype=int), data[:, 1:], np.full((n, 1), -1)])
    basis, entering, last = list(range(n)), 2 * n, 1
    row = min(range(n), key=lambda i: tuple(table[i, : n + 1]))
    while True:
        pivot_row, column = table[row] * np.sign(table[row, entering + 1]), table[:, entering + 1]
        pivot = pivot_row[entering + 1]
        table = (table * pivot - np.outer(column, pivot_row)) // last
        table[row], last = pivot_row, pivot
        left, basis[row] = basis[row], entering
        if left == 2 * n:
            values = dict(zip(basis, table[:, 0], strict=True))
            return np.array([Fraction(values.get(n + j, 0), last) for j in range(n)])
        entering = (left + n) % (2 * n)
        rows = [i for i in range(n) if table[i, entering + 1] > 0]
        if not rows:
            return None
        for k in range(n + 1):  # Ties are broken lexicographically, so that no basis recurs.
            ratios = {i: Fraction(table[i, k], table[i, entering + 1]) for i in rows}
            least = min(ratios.values())
            rows = [i for i in rows if ratios[i] == least]
            if len(rows) == 1:
                break
        row = rows[0]


def quadratic(H, c, G=None, h=None, free=0):
    """The x that minimises x H x / 2 + c x with G x <= h. All but its first `free` are >= 0."""
    n = len(c)
    G, h = (np.zeros((0, n), object), np.zeros(0, object)) if G is None else (G, h)
    H = np.zeros((n, n), object) if H is None else H

    def split(rows):  # A free variable is the difference of two that are not negative.
        return np.concatenate([rows, -rows[:free]])

    M = np.block([[split(split(H).T), split(G.T)], [-split(G.T).T, np.zeros((len(h),) * 2, "O")]])
    z = lemke(M, np.append(split(c), h))
    return None if z is None else z[:n] - np.append(z[n : n + free], np.zeros(n - free, object))


def matrix(rng, m, n, condition):
    """A matrix whose singular values fall evenly to 1 / condition, or of which only one does."""
    k = min(m, n)
    U, V = (np.linalg.qr(rng.standard_normal((size, k)))[0] for size in (m, n))
    values = condition ** -np.linspace(0, 1, k)
    if k > 2 and rng.random() < 0.3:
        values[:-1] = 1
    return (U * values) @ V.T


def sparse_point(rng, n, share=0.6):
    return rng.uniform(0.1, 1, n) * ((rng.random(n) < share) | (np.arange(n) == rng.integers(n)))


@dataclass
class Trial:
    """A forward error, the true error, and the most that some roundings of the data cause."""

    bound: float
    error: float
    caused: float

    @classmethod
    def of(cls, rng, solution, judge, arrays, roundings):
        """Returns None unless the solution is optimal and the exact problem has an optimum."""
        exact = judge(*map(as_exact, arrays)) if solution.status == 0 else None
        if exact is None or not solution.x.any():
            return None
        size = float(np.abs(solution.x).max())
        moved = [judge(*(rounded_again(rng, v) for v in arrays)) for _ in range(roundings)]
        caused = max((np.abs(x - exact).max() for x in moved if x is not None), default=np.nan)
        error = np.abs(as_exact(solution.x) - exact).max()
        return cls(float(solution.forward_error), float(error) / size, float(caused) / size)


def trials(kind, count, dtype=np.float64, first=0, roundings=1):
    """Tries problems whose condition numbers are spread from 1 to past 1 / epsilon."""
    for seed in range(first, first + count):
        rng = np.random.default_rng(seed)
        condition = 10 ** rng.uniform(0, 16 if dtype == np.float64 else 8)
        solve, judge, arrays = kind(rng, condition)
        arrays = [np.asarray(v, dtype) for v in arrays]
        if trial := Trial.of(rng, solve(*arrays), judge, arrays, roundings):
            yield trial
