"""Column pivoting, the caller's choice of rank, and rows of very different weight."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
from support import assert_close

from lsqlp_xp import linalg
from lsqlp_xp.kernels.choice import engine_at
from lsqlp_xp.linalg.pseudoinverse import pinv_times
from lsqlp_xp.models.arrays import to_numpy

rational = np.vectorize(lambda value: Fraction(float(value)), otypes=[object])


def exact_solve(G, h):
    """Solves a positive definite system in rational arithmetic."""
    table = np.c_[G, h]
    for k in range(len(h)):
        row = table[k] / table[k, k]
        table -= np.outer(table[:, k], row)
        table[k] = row
    return table[:, -1]


def exact_lstsq(A, b):
    """Returns pinv(A) @ b for a matrix of full rank."""
    A, b = rational(A), rational(b)
    is_tall = A.shape[0] >= A.shape[1]
    x = exact_solve(A.T @ A, A.T @ b) if is_tall else A.T @ exact_solve(A @ A.T, b)
    return x.astype(float)


def lstsq_on(backend, A, b, dtype="float64", **options):
    given = backend.put(A, dtype), backend.put(b, dtype)
    return map(to_numpy, linalg.lstsq(*given, return_rank=True, engine=backend.engine, **options))


@pytest.mark.parametrize("shape", [(1, 1), (7, 4), (4, 7), (6, 6), (45, 33)], ids=str)
@pytest.mark.parametrize("mode", ["reduced", "complete", "r"])
def test_pivoted_qr_is_scipys(backend, shape, mode):
    A = np.random.default_rng(0).standard_normal((2, 2, *shape))
    ours = linalg.qr(backend.put(A), mode, pivoting=True, engine=backend.engine)
    for k in np.ndindex(2, 2):
        theirs = scipy.linalg.qr(
            A[k], mode="full" if mode == "complete" else "economic", pivoting=True
        )
        for got, want in zip(map(to_numpy, ours), theirs[mode == "r" :], strict=True):
            assert (got[k].shape, got.dtype) == (want.shape, want.dtype)
            assert_close(got[k], want, 1e-12)


def test_pivoted_qr_of_awkward_matrices(backend, dtype):
    rng, info = np.random.default_rng(1), np.finfo(dtype)
    hilbert = 1 / (np.arange(20)[:, None] + np.arange(1, 19))
    random = rng.standard_normal(hilbert.shape)
    graded = random * rng.permutation(np.geomspace(1, float(info.tiny) ** 0.8, 18))
    extremes = [hilbert * float(info.max) ** power for power in (-0.6, 0.9)]
    A = np.array([hilbert, 0 * random, 1 + 0 * random, graded, *extremes, random], dtype)
    A[-1, 3, 3] = np.nan
    Q, R, P = map(to_numpy, linalg.qr(backend.put(A, dtype), pivoting=True, engine=backend.engine))
    assert (np.sort(P) == np.arange(18)).all()
    assert not np.tril(R, -1).any()
    assert np.isnan(Q[-1]).all()
    assert np.isnan(R[-1, 0]).all()
    A, Q, R = (v[:-1].astype(float) for v in (np.take_along_axis(A, P[:, None], -1), Q, R))
    assert np.all(np.abs(Q @ R - A) <= 100 * info.eps * np.abs(A).max(axis=1, keepdims=True))
    assert np.abs(Q.mT @ Q - np.eye(18)).max() <= 100 * info.eps
    diagonal = np.abs(np.diagonal(R, axis1=1, axis2=2))
    assert np.all(diagonal[:, 1:] <= diagonal[:, :-1] * (1 + 100 * info.eps))


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (0, 3, 2)], ids=str)
def test_empty_matrices(backend, shape):
    Q, R, P = linalg.qr(backend.put(np.ones(shape)), pivoting=True, engine=backend.engine)
    assert tuple((Q @ R).shape) == shape
    assert tuple(P.shape) == (*shape[:-2], shape[-1])
    _, rank = lstsq_on(backend, np.ones(shape), np.ones(shape[:-1]))
    np.testing.assert_array_equal(rank, np.zeros(shape[:-2]))


@pytest.mark.parametrize("shape", [(30, 10), (10, 30), (60, 40)], ids=str)
def test_the_caller_may_choose_the_rank(backend, shape):
    rng, (m, n) = np.random.default_rng(0), shape
    A = [rng.standard_normal((m, k)) @ rng.standard_normal((k, n)) for k in (6, 2, 10)]
    A, b = np.round(A, 12), rng.standard_normal((4, 1, m))
    x, rank = lstsq_on(backend, A, b, rcond=1e-9)
    assert rank.tolist() == [[6, 2, 10]] * 4
    assert_close(x, (np.linalg.pinv(A, 1e-9) @ b[..., None])[..., 0], 1e-9)
    assert (list(lstsq_on(backend, A, b))[1] == min(shape)).all()


def test_rcond_counts_the_pivoted_diagonal_in_the_callers_units(backend):
    A = np.vander(np.linspace(1, 30, 25), 9)
    diagonal = np.abs(np.diag(scipy.linalg.qr(A, pivoting=True)[1]))
    for rcond in (0, 1e-12, 1e-8, 1e-3, 0.5):
        _, rank = lstsq_on(backend, A, A[:, 0], rcond=rcond)
        assert rank == np.sum(diagonal > rcond * diagonal[0])


def test_the_rank_of_each_instance(backend):
    A = np.array([np.eye(2), np.ones((2, 2)), np.zeros((2, 2)), np.diag([1, np.nan])])
    assert list(lstsq_on(backend, A, np.ones(2)))[1].tolist() == [2, 1, 0, -1]


@pytest.mark.parametrize("rcond", [-1, 1, np.nan])
def test_a_senseless_rcond(rcond):
    with pytest.raises(ValueError, match="rcond must be"):
        linalg.lstsq(np.eye(2), np.ones(2), rcond=rcond)


def weighted_problems(rng, m, n, weight):
    """Yields matrices with heavy rows of several kinds, each with the weights of its rows."""
    for kind in ("one", "two", "most", "graded", "sparse", "units", "blocks"):
        A, weights = rng.standard_normal((m, n)), np.ones(m)
        weights[: {"one": 1, "most": m - 1}.get(kind, 2)] = weight
        if kind == "graded":
            weights = np.geomspace(weight, 1, m)
        if kind == "sparse":
            A[0, :-1] = A[1, :2] = 0
        if kind == "blocks" and m > n:  # The heavy rows are many, but leave two variables open.
            weights[:n] = weight
            A[:n, :2] = A[n:, 2:] = 0
        if kind == "units" and m > n:
            A *= np.geomspace(1e-6, 1e6, n)
        order = rng.permutation(m) if kind != "one" else np.arange(m)[::-1]
        yield (A * weights[:, None])[order], weights[order]


@pytest.mark.parametrize(
    ("dtype", "weight"),
    [("float64", 1e5), ("float64", 1e10), ("float64", 1e15), ("float32", 1e4), ("float32", 1e6)],
)
@pytest.mark.parametrize("shape", [(9, 4), (4, 6)], ids=str)
def test_heavy_rows_anywhere(backend, dtype, weight, shape):
    rng = np.random.default_rng(2)
    A, weights = map(np.array, zip(*weighted_problems(rng, *shape, weight), strict=True))
    A, b = A.astype(dtype), (weights * rng.standard_normal((2, *weights.shape))).astype(dtype)
    x, rank = lstsq_on(backend, A, b, dtype)  # Two right sides share each matrix.
    assert (rank == min(shape)).all()
    want = np.array([[*map(exact_lstsq, A, sides)] for sides in b])
    errors = np.abs(x - want).max(axis=-1) / np.abs(want).max(axis=-1)
    assert errors.max() <= 200 * np.finfo(dtype).eps


@pytest.mark.parametrize("weight", [1e8, 1e15, 1e100])
def test_a_heavy_row_of_a_large_shared_matrix(engine, weight):
    """So heavy a row is an equality, and the reference solves in its null space."""
    rng = np.random.default_rng(3)
    A, b = rng.standard_normal((60, 30)), rng.standard_normal((40, 60))
    null = scipy.linalg.null_space(np.ones((1, 30)))
    want = 1 / 30 + (b - A.mean(axis=1)) @ np.linalg.pinv(A @ null).T @ null.T
    A, b = np.insert(A, 41, weight, axis=0), np.insert(b, 41, weight, axis=1)
    assert_close(linalg.lstsq(A, b, engine=engine), want, 1e-13)
    g = rng.standard_normal(30)
    assert_close(b @ pinv_times(engine_at(A, engine, 1), A, g, transposed=True), want @ g, 1e-12)


def test_dependent_heavy_rows_do_not_drown_the_light_ones(engine):
    rng = np.random.default_rng(4)
    rows = rng.integers(1, 99, (20, 1, 5)) * np.array([[1], [3], [7]]) * 2.0**50
    table = np.concatenate([rng.standard_normal((20, 6, 5)), rows], axis=1)
    A, b = table[..., :4], table[..., 4]
    assert_close(linalg.lstsq(A, b, engine=engine), [*map(exact_lstsq, A, b)], 1e-13)


@pytest.mark.parametrize(("m", "n", "rank"), [(8, 5, 2), (5, 8, 4), (60, 40, 25)])
def test_the_rank_does_not_depend_on_the_weights(engine, m, n, rank):
    rng = np.random.default_rng(5)
    A = rng.standard_normal((30, m, rank)) @ rng.standard_normal((30, rank, n))
    weights = 10.0 ** rng.uniform(-6, 6, (30, m, 1))
    want = (A.mT @ rng.standard_normal((30, m, 1))) / m
    b = (weights * A @ want)[..., 0]
    x, ranks = linalg.lstsq(weights * A, b, return_rank=True, engine=engine)
    assert (ranks == rank).all()
    assert_close(x, want[..., 0], 1e-10)


def test_a_row_of_rounding_errors_does_not_raise_the_rank(engine):
    A = np.sin(np.pi * np.outer(np.linspace(0, 1, 9), [1, 2, 3, 4, 5, 6, 7, 9, 10]))
    b = np.random.default_rng(6).standard_normal(9)
    x, rank = linalg.lstsq(A, b, return_rank=True, engine=engine)
    assert rank == 7
    assert_close(x, np.linalg.lstsq(A, b)[0], 1e-13)


@pytest.mark.slow
def test_gradients_are_right_or_refused(engine):
    import torch

    rng = np.random.default_rng(7)
    A, b = (torch.tensor(rng.standard_normal(s), requires_grad=True) for s in [(6, 3), (2, 6)])
    weights = torch.tensor([1, 1, 1, 1e12, 1, 1.0])

    def weighted(A, b):
        return linalg.lstsq(A * weights[:, None], b * weights, return_rank=True, engine=engine)[0]

    assert torch.autograd.gradcheck(weighted, (A, b))
    with pytest.raises(RuntimeError, match="no gradient if rcond"):
        linalg.lstsq(A, b, rcond=1e-3, engine=engine).sum().backward()
    with pytest.raises(RuntimeError, match="no gradient"):
        linalg.qr(A, pivoting=True, engine=engine)[1].sum().backward()


@pytest.mark.parametrize("shape", [(6, 1), (6, 3), (3, 5), (90, 20)])
@pytest.mark.parametrize("huge", [1e12, 1e20, 1e100])
def test_the_side_of_a_row_of_zeros_costs_no_digits(engine, shape, huge):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((5, *shape)), rng.standard_normal((5, shape[0]))
    want = (np.linalg.pinv(A[:, 1:]) @ b[:, 1:, None])[..., 0]
    A[:, 0], b[:, 0] = 0, huge
    b[4, 0], want[4] = np.nan, np.nan
    np.testing.assert_allclose(linalg.lstsq(A, b, engine=engine), want, rtol=0, atol=1e-12)
