"""Column pivoting, the caller's choice of rank, and rows of very different weight."""

import numpy as np
import pytest
import scipy.linalg
from support import assert_close
from weighted_fits import exact_fit, rational, weighted_fit

from lsqlp_xp import linalg
from lsqlp_xp.kernels.choice import engine_at
from lsqlp_xp.linalg import least_norm
from lsqlp_xp.linalg.pseudoinverse import pinv_times
from lsqlp_xp.models.arrays import to_numpy


def exact_lstsq(A, b):
    return exact_fit(rational(A), rational(b))[0].astype(float)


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


def relative_error(x, want):
    return np.abs(x - want).max() / np.abs(want).max()


@pytest.mark.parametrize(("dtype", "limit"), [("float64", 1e-11), ("float32", 1e-3)])
def test_rows_of_any_weight_may_repeat_and_contradict_each_other(engine, dtype, limit):
    """On the last seeds, QR takes a remnant of a dependent row for a pivot, or underflows."""
    for seed in [*range(70), 139, 537, 1445, 1980]:
        A, b, want, rank = weighted_fit(seed, dtype)
        x, found = linalg.lstsq(A, b, return_rank=True, engine=engine)
        assert (found, relative_error(x, want) <= limit) == (rank, True), seed


def contradicting(weight):
    """Returns a fit whose heavy rows hold x0 + x1 at 2, and whose light row has x0 - x1 at 1."""
    return np.array([[1, -1], [weight, weight], [weight, weight]]), np.array(
        [1, weight, 3 * weight]
    )


def test_doubtful_instances_among_others(backend):
    A, b = map(np.array, zip(*map(contradicting, [1, 1e9, 2, 1e20, 1e200, np.nan]), strict=True))
    want = np.array([[1.5, 0.5]] * 5 + [[np.nan] * 2])
    twice = np.array([1, 2])[:, None, None]
    for matrices, sides, x in [
        (A.reshape(2, 3, 3, 2), b.reshape(2, 3, 3), want.reshape(2, 3, 2)),
        (A, twice * b, twice * want),
        (A[3], twice * b[3], twice * want[3]),
    ]:
        found, rank = lstsq_on(backend, matrices, sides)
        assert_close(found, x, 1e-15)
        np.testing.assert_array_equal(rank, np.where(np.isnan(x[..., 0]), -1, 2))


def test_an_rcond_that_cuts_nothing_costs_no_digits(engine):
    assert_close(linalg.lstsq(*contradicting(1e9), rcond=1e-12, engine=engine), [1.5, 0.5], 1e-15)


def test_heavy_rows_that_differ_by_rounding_count_as_dependent(engine):
    weights = np.array([1e19 / 7, 3e19 / 7, 1])
    A = np.array([[0.1, 0.7], [0.1, 0.7], [1, -1]]) * weights[:, None]
    assert_close(linalg.lstsq(A, weights * [1, 0, 0], engine=engine), [0.125, 0.125], 1e-15)


def test_ordinary_weights_need_no_elimination(engine, monkeypatch):
    monkeypatch.setattr(least_norm, "Elimination", lambda *_: pytest.fail("it was needed"))
    rng = np.random.default_rng(0)
    peaks = np.exp(-(((np.arange(80)[:, None] - np.arange(30, 50, 3)) / 4) ** 2))
    summed = np.r_[rng.random((20, 7)), np.full((1, 7), 1e20)]
    graded = rng.standard_normal((30, 6)) * np.geomspace(1, 1e12, 30)[:, None]
    for A in (peaks, summed, graded):
        assert_close(linalg.lstsq(A, A[:, 0], engine=engine), np.eye(A.shape[1])[0], 1e-13)


def with_small_row(size, side):
    """Returns a fit in which many rows hold x0 + x1 at 2, and one small row bears on x0 - x1."""
    return np.r_[np.ones((40, 2)), [[size, -size]]], np.r_[np.full(40, 2.0), side]


def test_a_small_row_is_counted_left_out_or_refused(backend):
    rows = [(1e-20, 1e-20), (1e-15, 1), (1e-15, 0), (1e-15, 1e-15), (1e-20, 1)]
    A, b = map(np.array, zip(*(with_small_row(*row) for row in rows), strict=True))
    with pytest.warns(UserWarning, match="2 of 5 fits.*rounding error.*rcond=0"):
        x, rank = lstsq_on(backend, A, b)
    assert rank.tolist() == [2, 1, 2, -1, -1]
    assert_close(x, [[1.5, 0.5], [1, 1], [1, 1], [np.nan] * 2, [np.nan] * 2], 1e-15)


def test_the_cures_for_a_small_row_work(engine):
    A, b = with_small_row(1e-15, 1e-15)
    assert_close(linalg.lstsq(A, b, rcond=0, engine=engine), [1.5, 0.5], 1e-15)
    A[-1] = 0
    assert_close(linalg.lstsq(A, b, engine=engine), [1, 1], 1e-15)


def test_weights_that_cannot_be_handled_are_refused(engine):
    with pytest.warns(UserWarning, match="ratio underflows") as caught:
        x = linalg.lstsq([[1e200, 1e200], [1e-200, -1e-200]], [2e200, 1e-200], engine=engine)
    assert np.isnan(x).all()
    assert caught[0].filename == __file__
    # Elimination takes this triangle itself for L, whose condition number is about 2 ** 40.
    A = np.eye(40) - 0.99 * np.tri(40, k=-1)
    A = scipy.linalg.block_diag(1e10 * np.r_[A, A], 1)
    with pytest.warns(UserWarning, match="ill-conditioned even without"):
        assert np.isnan(linalg.lstsq(A, np.ones(81), engine=engine)).all()


@pytest.mark.slow
def test_gradients_with_heavy_rows_that_contradict_each_other(engine):
    import torch

    for seed in (seed for seed in range(40) if seed % 3):
        A, b, want, _ = weighted_fit(seed)
        given = [torch.tensor(v, requires_grad=True) for v in (A, b)]
        linalg.lstsq(*given, engine=engine).sum().backward()
        sizes = np.abs(A).max(axis=1, keepdims=True)
        A, b, g = map(rational, (A, b, np.ones_like(want)))
        x, w = exact_fit(A, b)[0], exact_fit(A.T, g)[0]
        of_A = np.outer(b - A @ x, exact_fit(A, w)[0]) - np.outer(w, x)
        of_A += np.outer(exact_fit(A.T, x)[0], g - A.T @ w)
        for found, exact in zip(given, (of_A, w[:, None]), strict=True):
            found = found.grad.numpy().reshape(exact.shape)
            assert relative_error(sizes * found, sizes * exact.astype(float)) < 1e-9, seed


@pytest.mark.slow
def test_a_row_that_is_left_out_has_no_gradient(engine):
    import torch

    A, b = (torch.tensor(v, requires_grad=True) for v in with_small_row(1e-15, 1))
    linalg.lstsq(A, b, engine=engine)[0].backward()
    assert_close(b.grad.numpy(), [1 / 80] * 40 + [0], 1e-15)
