"""Random problems with known properties, for benchmarks and self-tests."""

import numpy as np

from ..models.model import arrays_of
from ..models.problems import LeastSquares, LinearProgram


def dense_programs(count: int, m: int, n: int, seed: int = 0) -> LinearProgram:
    """Returns a batch of unrelated programs: minimise c x with A x <= b and x >= 0.

    Each is feasible and bounded by construction.
    """
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((count, m, n))
    b = np.einsum("kij,kj->ki", A, rng.random((count, n))) + rng.random((count, m))
    c = rng.random((count, n)) - np.einsum("kij,ki->kj", A, rng.random((count, m)))
    return LinearProgram(c, A, row_upper=b)


def nonnegative_fits(
    count: int, m: int, n: int, seed: int = 0, *, shared: bool = False
) -> LeastSquares:
    """Returns a batch of Gaussian fits with x >= 0, in which about half of x ends at zero.

    If `shared`, all the fits have the same matrix.
    """
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n) if shared else (count, m, n))
    return LeastSquares(A, rng.standard_normal((count, m)), 0.0)


def solvable_systems(count: int, m: int, n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Returns A and b for a batch of Gaussian systems A x = b that have a solution x >= 0."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((count, m, n))
    return A, np.einsum("kij,kj->ki", A, rng.random((count, n)))


def polyhedra(count: int, m: int, n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Returns A and b for a batch of sets A x <= b. None is empty, and few hold the origin."""
    A, b = solvable_systems(count, m, n, seed)
    return A, b + np.random.default_rng([seed, 1]).random((count, m))


def sparse_program(m: int, n: int, seed: int = 0) -> LinearProgram:
    """Returns a packing problem with four entries in each column.

    Its columns are nearly tied, so that perturbed copies have to pivot away from the nominal basis.
    """
    rng = np.random.default_rng(seed)
    A = np.zeros((m, n))
    for j in range(n):
        A[rng.choice(m, min(4, m), replace=False), j] = rng.uniform(0.5, 2, min(4, m))
    c = rng.uniform(1, 2, m) @ A * rng.uniform(0.97, 1, n)
    return LinearProgram(c, A, row_upper=rng.uniform(5, 10, m), maximize=True, name="packing")


def instance(model: LinearProgram, k: int) -> LinearProgram:
    """Returns program k of a batch that has one batch axis."""
    return model.replace(
        **{name: v[k] for name, v in arrays_of(model).items() if v.ndim > model.kind.axes[name]}
    )
