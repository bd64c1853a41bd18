"""The fused factorisations, against LAPACK's test ratios and the array engine."""

import numpy as np
import pytest
import scipy.linalg
from support import assert_close

from lsqlp_xp import linalg
from lsqlp_xp.kernels import cpu
from lsqlp_xp.kernels.choice import engine_at
from lsqlp_xp.linalg import fused
from lsqlp_xp.linalg.pseudoinverse import pinv_times

THRESHOLD = 30
SIZES = (1, 2, 3, 5, 10, 26, 50)


@pytest.fixture(autouse=True, params=list(cpu.instruction_sets()))
def instructions(request, monkeypatch):
    monkeypatch.setenv(cpu.FORCE_VARIABLE, request.param)


@pytest.fixture(params=["lanes", "team"])
def path(request, monkeypatch):
    """Sends every matrix through the kernels' vector lanes, or else gives each to a team."""
    monkeypatch.setattr(fused, "MOST_IN_LANES", 10**6 if request.param == "lanes" else 0)


def with_condition(rng, m, n, condition):
    k = min(m, n)
    U, V = (np.linalg.qr(rng.standard_normal((size, k)))[0] for size in (m, n))
    return U * np.geomspace(1, 1 / condition, k) @ V.T


def lapack_matrices(m, n, dtype):
    """Returns the eight types on which LAPACK tests its QR, and one more with a zero column."""
    rng = np.random.default_rng([m, n])
    eps, tiny = float(np.finfo(dtype).eps), float(np.finfo(dtype).tiny)
    A = with_condition(rng, m, n, 2)
    shaped = [A * np.eye(m, n), np.triu(A), np.tril(A), A, A * (np.arange(n) != n // 2)]
    poor = [with_condition(rng, m, n, c) for c in ((0.1 / eps) ** 0.5, 0.1 / eps)]
    return np.array([*shaped, *poor, A * tiny / eps / 4, A * eps / tiny * 4], dtype)


def one_norm(A):
    return np.abs(A).sum(axis=-2).max(axis=-1)


@pytest.mark.parametrize("m", SIZES)
@pytest.mark.parametrize("mode", ["reduced", "complete"])
def test_lapack_ratios(path, dtype, m, mode):
    eps = float(np.finfo(dtype).eps) / 2
    for n in SIZES:
        A = lapack_matrices(m, n, dtype)
        Q, R = (v.astype(float) for v in linalg.qr(A, mode, engine="fused"))
        assert np.all(one_norm(R - Q.mT @ A) <= THRESHOLD * m * eps * one_norm(A.astype(float)))
        assert np.all(one_norm(A - Q @ R) <= THRESHOLD * m * eps * one_norm(A.astype(float)))
        assert np.all(one_norm(np.eye(Q.shape[-1]) - Q.mT @ Q) <= THRESHOLD * m * eps)


def test_the_signs_are_lapacks(path):
    A = np.random.default_rng(0).standard_normal((5, 7, 7))
    A[1] = np.triu(A[1])
    A[2, 1:, 0] *= 1e-200
    for ours, theirs in zip(linalg.qr(A), np.linalg.qr(A), strict=True):
        assert_close(ours, theirs, 1e-13)


def all_functions(A, b, **options):
    Q, R = linalg.qr(A, "complete", **options)
    return [
        Q,
        R,
        linalg.lstsq(A, b, **options),
        linalg.solve_triangular(R[..., :4, :], b[..., :4], **options),
        *linalg.qr_delete(Q, R, 1, **options),
        *linalg.qr_insert(Q, R, b, 2, **options),
    ]


def test_no_instance_depends_on_its_neighbours(path, dtype):
    rng = np.random.default_rng(1)
    A, b = rng.standard_normal((70, 6, 4)).astype(dtype), rng.standard_normal((70, 6)).astype(dtype)
    A[1, 2, 2], A[5, 0, 0], b[9, 1] = np.nan, np.inf, np.nan
    A[11, :, 1] = A[11, :, 0]
    A[12] *= np.finfo(dtype).tiny * 1e3
    together = all_functions(A, b, threads=3)
    for k in range(len(A)):
        for whole, alone in zip(together, all_functions(A[k], b[k]), strict=True):
            np.testing.assert_array_equal(whole[k], alone)
    assert np.isnan(together[2][[1, 5, 9]]).all()
    assert np.isfinite(np.delete(together[2], [1, 5, 9], axis=0)).all()


def test_every_way_to_broadcast_agrees_with_the_array_engine(path):
    rng = np.random.default_rng(2)
    shapes = [(), (1,), (37,), (3, 1), (3, 37)]
    for of_A in shapes:
        for of_b in shapes:
            A, b = rng.standard_normal((*of_A, 6, 4)), rng.standard_normal((*of_b, 6))
            for pair in zip(all_functions(A, b), all_functions(A, b, engine="array"), strict=True):
                assert_close(*pair, 1e-10)
    stretched = np.broadcast_to(A[:, :1], A.shape)
    assert_close(linalg.lstsq(stretched, b), linalg.lstsq(A[:, :1], b), 0)


@pytest.mark.parametrize(
    ("m", "n", "rank"), [(9, 5, 5), (9, 5, 3), (5, 9, 5), (5, 9, 2), (3, 3, 0)]
)
@pytest.mark.parametrize("condition", [10, 1e8])
def test_the_transposed_solve(path, engine, m, n, rank, condition):
    rng = np.random.default_rng(3)
    A = with_condition(rng, m, n, condition)
    if rank < min(m, n):
        A = rng.integers(-4, 5, (m, rank)) @ rng.integers(-4, 5, (rank, n)) * 1.0
    g = rng.standard_normal((3, n))
    want = g @ np.linalg.pinv(A, 1e-12)
    x = pinv_times(engine_at(A, engine, 1), A, g, transposed=True)
    assert np.abs(x - want).max() <= 1e-13 * condition * np.abs(want).max()


def test_the_rank_does_not_depend_on_the_units(path):
    rng = np.random.default_rng(4)
    A, x = rng.standard_normal((20, 12, 5)), rng.standard_normal(5)
    units = 2.0 ** rng.integers(-400, 400, (20, 1, 5))
    assert_close(linalg.lstsq(A * units, A @ x) * units[:, 0], [x] * 20, 1e-13)


def test_a_column_gives_a_column_as_in_scipy():
    rng = np.random.default_rng(5)
    A, b = rng.standard_normal((5, 5)), rng.standard_normal((5, 1))
    for ours, theirs in [
        (linalg.lstsq(A, b), scipy.linalg.lstsq(A, b)[0]),
        (linalg.solve_triangular(A, b), scipy.linalg.solve_triangular(A, b)),
    ]:
        assert ours.shape == (5, 1)
        assert_close(ours, theirs, 1e-12)
    assert linalg.lstsq([[2.0]], [[4.0], [6.0]]).tolist() == [[2], [3]]  # This b is a batch.
