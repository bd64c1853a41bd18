"""Tests that the fast path for one NumPy fit differs from `solve` only in its speed."""

import pickle

import numpy as np
import pytest
from support import inf, launches_of

import lsqlp_xp as lx
from lsqlp_xp.kernels.cpu import CpuLauncher

RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(9, 4)), RNG.normal(size=9)


def assert_same(got, want):
    assert got.keys() == want.keys()
    for name, value in want.items():
        assert type(got[name]) is type(value), name
        np.testing.assert_array_equal(got[name], value, strict=True)
    assert str(got) == str(want)


@pytest.mark.parametrize("shape", [(1, 1), (16, 8), (5, 12), (70, 33)], ids=str)
@pytest.mark.parametrize("order", "CF")
def test_it_gives_what_solve_gives(shape, order):
    A = np.array(RNG.normal(size=shape), order=order)
    b = RNG.normal(size=(shape[0], 2))[:, 0]
    upper = np.where(RNG.random(shape[1]) < 0.5, 0.1, inf)
    assert_same(lx.nnls(A, b), lx.solve(lx.LeastSquares(A, b, 0)))
    assert_same(lx.bounded_lstsq(A, b, -0.2, upper), lx.solve(lx.LeastSquares(A, b, -0.2, upper)))


def test_it_is_taken_only_for_the_usual_options():
    assert not launches_of(CpuLauncher, lambda: lx.nnls(A, B, threads=1))
    for options in ({"tol": 1e-6}, {"maxiter": 1}, {"epsilon": 0.1}, {"start": np.ones(4)}):
        assert "Fit" in launches_of(CpuLauncher, lambda options=options: lx.nnls(A, B, **options))
    with pytest.raises(ValueError, match="threads"):
        lx.nnls(A, B, threads=0)


@pytest.mark.parametrize(
    ("b", "lower", "status"),
    [(B * np.nan, 0.0, lx.Status.INVALID), (B, 2.0, lx.Status.INFEASIBLE)],
)
def test_other_outcomes_are_left_to_solve(b, lower, status):
    solution = lx.bounded_lstsq(A, b, lower, 1.0)
    assert solution.status == status
    assert_same(solution, lx.solve(lx.LeastSquares(A, b, lower, 1.0)))


def test_wrong_shapes_are_still_named():
    with pytest.raises(ValueError, match=r"b has shape \(8,\)"):
        lx.nnls(A, B[:-1])
    with pytest.raises(ValueError, match=r"upper has shape \(3,\)"):
        lx.bounded_lstsq(A, B, 0.0, np.ones(3))


def test_its_solution_has_names_and_can_start_another():
    solution = pickle.loads(pickle.dumps(lx.nnls(A, B)))
    assert list(solution.by_name()) == ["x0", "x1", "x2", "x3"]
    assert lx.nnls(A, B, start=solution).fun == pytest.approx(solution.fun, rel=1e-14)
