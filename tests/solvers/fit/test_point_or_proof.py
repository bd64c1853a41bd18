"""Tests of the kernel's checks for `nonnegative_solution`, against those of the array engine."""

import numpy as np
import pytest
from exact import assert_infeasible
from support import launches_of

import lsqlp_xp as lx
from lsqlp_xp.kernels.cpu import CpuLauncher
from lsqlp_xp.models.matrix import DenseMatrix
from lsqlp_xp.solvers import fits
from lsqlp_xp.solvers.base.instances import Programs
from lsqlp_xp.solvers.lp.check import farkas, optimality


def systems(count, m, n, dtype="float64"):
    """Returns systems with rows of many sizes. About half have a solution if n is twice m."""
    rng = np.random.default_rng(0)
    sizes = 10.0 ** rng.integers(-3, 4, (count, m))
    A, b = rng.standard_normal((count, m, n)), rng.standard_normal((count, m))
    return (A * sizes[..., None]).astype(dtype), (b * sizes).astype(dtype)


def assert_checked(A, b, solution, tol):
    """Each verdict passes the check of the array engine."""
    zeros = np.zeros((1, A.shape[2]), A.dtype)
    lp = Programs(zeros, DenseMatrix(A), b, b, zeros, zeros + np.inf)
    with np.errstate(all="ignore"):
        errors = optimality(lp, solution.x, None), farkas(lp, solution.farkas)
    for status, error in zip((0, 2), errors, strict=True):
        assert np.all(error[solution.status == status] <= tol)


@pytest.mark.parametrize("shape", [(20, 40), (3, 7), (9, 5)], ids=str)
def test_the_kernel_settles_ordinary_systems_alone(shape, monkeypatch):
    A, b = systems(40, *shape)
    want = lx.nonnegative_solution(A, b, engine="array")
    monkeypatch.setattr(fits, "_point_or_proof", lambda *_: pytest.fail("Python had to help"))
    solution = lx.nonnegative_solution(A, b, engine="fused")
    assert solution.status.tolist() == want.status.tolist()
    assert_checked(A, b, solution, 1e-9)
    solved = solution.status == 0
    assert not solution.farkas[solved].any()
    assert np.isnan(solution.x[~solved]).all()
    assert np.all(solution.fun[solved] < 1e-8)
    for k in np.flatnonzero(~solved)[:3]:
        model = lx.LinearProgram(np.zeros(shape[1]), A[k], b[k], b[k])
        assert_infeasible(model, solution.farkas[k])


def test_float32_is_checked_too():
    A, b = systems(40, 6, 12, "float32")
    solution = lx.nonnegative_solution(A, b, engine="fused")
    assert set(solution.status) == {0, 2}
    assert_checked(A, b, solution, 1e-4)


@pytest.mark.parametrize("miss", [1e-3, 1e-6, 1e-8])
def test_a_near_miss_is_no_solution(miss):
    """The fit's optimum passes the fit's check, but it does not solve the system."""
    solution = lx.nonnegative_solution([[1, 1], [1, 1]], [1, 1 + miss], engine="fused")
    assert solution.status == 2


def test_a_fit_that_stops_early_proves_nothing():
    """These systems have solutions, so no residual may pass as a Farkas vector."""
    A, b = systems(40, 5, 12)
    b = (A @ np.random.default_rng(1).random((40, 12, 1)))[..., 0]
    for options in ({"maxiter": 2}, {"tol": 1e-30}):
        assert 2 not in lx.nonnegative_solution(A, b, engine="fused", **options).status


def test_too_little_room_for_the_proofs_is_refused():
    A, b = systems(4, 3, 5)
    launches = launches_of(CpuLauncher, lambda: lx.nonnegative_solution(A, b))
    launcher, precision, tasks, arguments = launches["Fit"]
    with pytest.raises(ValueError, match="farkas does not fit"):
        launcher.launch("Fit", precision, tasks, 1, arguments | {"farkas": np.empty(11)})
