"""A seeded family of fits whose rows differ widely in size, with their exact answers."""

from fractions import Fraction
from functools import cache

import numpy as np

rational = np.vectorize(lambda value: Fraction(float(value)), otypes=[object])
DECADES = [(8, 12), (12, 16), (16, 20), (20, 32), (32, 100)]


def reduced(table):
    """Returns the independent rows of a rational table, in reduced echelon form."""
    rows = []
    for row in table:
        for j, other in rows:
            row = row - row[j] * other
        if row.any():
            j = np.flatnonzero(row)[0]
            row = row / row[j]
            rows = [(i, other - other[j] * row) for i, other in rows] + [(j, row)]
    return np.array([row for _, row in sorted(rows, key=lambda pair: pair[0])])


def exact_fit(A, b):
    """Returns pinv(A) @ b in fractions, and the rank, for rational data."""
    basis = reduced(A)
    B = A @ basis.T
    return reduced(np.c_[B.T @ B, B.T @ b])[:, -1] @ basis, len(basis)


@cache
def weighted_fit(seed, dtype="float64"):
    """Returns A, b, and the exact x and rank. The rows come in any order, and some repeat or add up
    others. Those contradict each other, unless the seed is a multiple of 3."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    m = rng.integers(2, 2 * n + 5)
    A = rng.integers(-999, 1000, (m, n)) * (rng.random((m, n)) < rng.choice([0.6, 1]))
    A[0, 0] = A[0, 0] or 1
    heavy, free = rng.integers(1, m), rng.integers(1, n + 1)
    if free < heavy:
        A[free:heavy] = rng.integers(-2, 3, (heavy - free, free)) @ A[:free]
    if rng.random() < 0.2:
        A[:, -1] = A[:, 0]
    b = A @ rng.integers(1, 10, n) + rng.integers(-999, 1000, m) * (seed % 3 > 0)
    bits = rng.uniform(*DECADES[seed % 5]) * np.log2(10) / (1 if dtype == "float64" else 4)
    shares = [
        np.arange(m) < heavy,
        np.linspace(1, 0, m),
        np.sort(rng.integers(3, size=m))[::-1] / 2,
    ]
    weights = 2.0 ** np.round(bits * (shares[rng.integers(3)] - rng.random()))
    weights *= rng.integers(1, 8, m)
    units = 2.0 ** rng.integers(-8, 9, n) if rng.random() < 0.3 else 1
    order = rng.permutation(m)
    A, b = (A * weights[:, None] * units)[order].astype(dtype), (b * weights)[order].astype(dtype)
    x, rank = exact_fit(rational(A), rational(b))
    return A, b, x.astype(float), rank
