"""The solver of fits with inequalities, judged in exact arithmetic, and its check."""

import ctypes
import subprocess
from dataclasses import replace
from functools import partial
from pathlib import Path

import exact
import numpy as np
import pytest
from constrained_problems import (
    DEGENERATE,
    REGULAR,
    contradictory,
    exact_optimum,
    instance,
    problems,
    solve,
    times,
)
from scipy.optimize import linprog
from support import ROOT, launches_of, to_numpy

import lsqlp_xp as lx
from lsqlp_xp.kernels.cpu import CpuLauncher
from lsqlp_xp.solvers.base.state import mapped
from lsqlp_xp.solvers.inequalities.check import judge
from lsqlp_xp.solvers.inequalities.solve import ConstrainedFits

EPS = 2.0**-52


def solve_on(backend, fits, dtype="float64"):
    return mapped(to_numpy, solve(mapped(lambda v: backend.put(v, dtype), fits), backend.engine))


def assert_exact(fits, answers, count):
    assert not answers.status.any()
    assert answers.error.max() <= 16 * EPS
    for k in range(count):
        optimum = exact_optimum(instance(fits, k), answers.x[k], answers.row_duals[k])
        np.testing.assert_allclose(answers.x[k], optimum, rtol=1e-13)


@pytest.mark.parametrize("kind", REGULAR)
def test_x_is_the_exact_optimum_to_rounding(engine, kind):
    fits = problems(kind, 20)
    assert_exact(fits, solve(fits, engine, retries=False), 4)


@pytest.mark.parametrize(("kind", "size"), [("heavy rows", 1e20), ("scaled columns", 1e60)])
def test_extreme_scales_cost_no_digits(engine, kind, size):
    fits = problems(kind, 20, size=size)
    assert_exact(fits, solve(fits, engine, retries=False), 4)


def test_a_heavy_row_whose_terms_vanish_leaves_the_others_their_digits(engine):
    """The heaviest row ties two variables, which in many instances rest on their bounds."""
    light = np.random.default_rng(0).random((60, 11, 6))
    free, none = np.full((1, 5), np.inf), (np.zeros((1, 0, 5)), np.zeros((1, 0)))
    heavy = np.broadcast_to([[1e8] * 6, [1e16, -1e16, 0, 0, 0, 0]], (60, 2, 6))
    A, b = light[..., :5], light[..., 5]
    C, d = heavy[..., :5], heavy[..., 5]
    held = ConstrainedFits(A, b, *none, C, d, np.zeros((1, 5)), free)
    weighted = replace(held, A=np.hstack([A, C]), b=np.hstack([b, d]), A_eq=none[0], b_eq=none[1])
    answers = solve(weighted, engine)
    assert not answers.status.any()
    np.testing.assert_allclose(answers.x, solve(held, engine).x, rtol=0, atol=1e-13)


@pytest.mark.parametrize("unit", [2.0**-531, 2.0**-900, 2.0**700])
def test_a_gradient_that_leaves_the_range_of_float64_changes_nothing(engine, unit):
    fits = problems("plain", 10)
    want, got = solve(fits, engine), solve(replace(fits, A=fits.A * unit, b=fits.b * unit), engine)
    assert not got.status.any()
    np.testing.assert_allclose(got.x, want.x, rtol=1e-14)
    np.testing.assert_allclose(got.fun / unit, want.fun, rtol=1e-14)


def test_variables_that_the_fit_hardly_sees():
    fits = problems("plain", 40, n=10)
    fits.A = fits.A * np.logspace(0, -15, 10)
    assert solve(fits, "fused", retries=False).status.any()
    answers = solve(fits, "fused")
    assert not answers.status.any()
    assert judge(fits, answers.x, answers.row_duals).error.max() <= 1e-9


@pytest.mark.parametrize("kind", ["plain", "heavy rows", "ill-conditioned", "dependent columns"])
def test_many_fits_of_one_matrix_are_as_accurate_as_each_alone(kind):
    fits = problems(kind, 30)
    shared = solve(replace(fits, A=fits.A[:1]), "fused", retries=False)
    each = solve(replace(fits, A=fits.A[[0] * 30]), "fused", retries=False)
    assert not shared.status.any()
    np.testing.assert_allclose(shared.x, each.x, rtol=1e-12)


def test_a_large_shared_matrix_is_factored_in_one_launch():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((3000, 60)), rng.standard_normal((100, 3000))
    call = partial(lx.bounded_lstsq, A, b, A_ub=A[:2], b_ub=[0, 0], weights=1 + b[0] ** 2)
    _, _, tasks, arguments = launches_of(CpuLauncher, call)["Constrained"]
    assert (tasks, arguments["fits"]["A"].size) == (100, A.size)


@pytest.mark.parametrize(("by", "status"), [(1e-14, 0), (1e-11, 0), (1e-7, 2)])
def test_rows_may_disagree_by_less_than_the_tolerance(engine, by, status):
    fits = problems("plain", 20)
    fits.A_ub[:, 0], fits.b_ub[:, 0] = fits.A_eq[:, 0], fits.b_eq[:, 0] - by
    answers = solve(fits, engine)
    assert np.all(answers.status == status)
    assert answers.error.max() < 10 * by


@pytest.mark.parametrize("kind", DEGENERATE)
def test_no_feasible_point_improves_a_degenerate_fit(engine, kind):
    fits = problems(kind, 30)
    answers = solve(fits, engine)
    assert not answers.status.any()
    assert judge(fits, answers.x, answers.row_duals).error.max() <= 1e-13
    for k in range(4):  # A convex function is least where its gradient, as a cost, is least.
        fit, x = instance(fits, k), answers.x[k]
        slope = x if fit.A is None else fit.A.T @ (fit.A @ x - fit.b)
        box = np.c_[np.maximum(fit.lower, x - 1), np.minimum(fit.upper, x + 1)]
        best = linprog(slope, fit.A_ub, fit.b_ub, fit.A_eq, fit.b_eq, box)
        assert best.fun == pytest.approx(slope @ x, abs=1e-6)


def test_the_multipliers_balance_the_gradient(backend, dtype):
    fits = mapped(lambda v: v.astype(dtype), problems("shared", 5, n=4))
    answers = solve_on(backend, fits, dtype)
    assert not answers.status.any()
    assert answers.x.dtype == answers.row_duals.dtype == dtype
    residual = fits.b - times(fits.A, answers.x)
    rows = times(fits.rows()[0].swapaxes(1, 2), answers.row_duals)
    close = 1000 * float(np.finfo(dtype).eps)
    assert residual @ fits.A[0] == pytest.approx(rows - answers.reduced_costs, abs=close)
    assert answers.fun == pytest.approx(np.linalg.norm(residual, axis=1), rel=close)
    assert answers.reduced_costs.any()
    assert np.all((answers.reduced_costs <= 0) | (answers.x == fits.lower))
    assert np.all((answers.reduced_costs >= 0) | (answers.x == fits.upper))


@pytest.mark.parametrize("kind", ["plain", "least norm", "wide", "small integers"])
def test_contradictory_constraints_get_a_proof_without_the_simplex(engine, kind):
    fits = contradictory(kind, 20)
    answers = solve(fits, engine, retries=False)
    assert np.all(answers.status == lx.Status.INFEASIBLE)
    assert np.isnan(answers.x).all()
    assert np.isnan(answers.fun).all()
    C, low, high = fits.rows()
    for k in range(5):
        fit = instance(fits, k)
        limits = {"row_lower": low[k], "row_upper": high[k], "lower": fit.lower, "upper": fit.upper}
        exact.assert_infeasible(lx.LinearProgram(np.zeros(6), C[k], **limits), answers.farkas[k])


def test_a_bad_instance_leaves_its_neighbours_alone(backend):
    fits = problems("dependent columns", 9, n=3)
    good = solve(fits, "array")
    fits.A[0, 1, 1], fits.A_ub[1, 0, 0], fits.b_ub[2, 0] = np.nan, np.inf, np.nan
    fits.b_eq[3, 0], fits.b_ub[4, 0] = np.inf, -np.inf
    fits.lower[5, 0], fits.upper[5, 0] = 1, 0
    fits.A_ub[6, 0], fits.b_ub[6, 0] = 0, -1
    answers = solve_on(backend, fits)
    assert answers.status.tolist() == [5, 5, 5, 5, 2, 2, 2, 0, 0]
    assert answers.fun[7:] == pytest.approx(good.fun[7:], rel=1e-13)
    assert np.isnan(answers.x[:7]).all()


def test_an_infinite_limit_is_no_limit(engine):
    fits = problems("plain", 10)
    fewer = replace(fits, A_ub=fits.A_ub[:, 3:], b_ub=fits.b_ub[:, 3:])
    fits.b_ub[:, :3] = np.inf
    assert solve(fits, engine).x == pytest.approx(solve(fewer, engine).x, rel=1e-14)


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (1, 1), (4, 2)])
def test_constraints_may_be_absent(engine, shape):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((2, *shape)), rng.standard_normal((2, shape[0]))
    none, free = (np.zeros((1, 0, shape[1])), np.zeros((1, 0))), np.full((1, shape[1]), np.inf)
    answers = solve(ConstrainedFits(A, b, *none, *none, -free, free), engine)
    assert not answers.status.any()
    assert answers.x == pytest.approx(times(np.linalg.pinv(A), b))


def test_a_warm_start_saves_steps_and_a_bad_one_does_no_harm(engine):
    fits = problems("ill-conditioned", 30, size=1e4)
    cold = solve(fits, engine)
    warm = solve(fits, engine, cold.x)
    assert warm.nit.sum() < 0.7 * cold.nit.sum()
    for guess in (cold.x, cold.x[::-1] * 1e30, np.full((1, 6), np.nan)):
        assert solve(fits, engine, guess).x == pytest.approx(cold.x, rel=1e-13)
    one = mapped(lambda v: v[:1], fits)
    assert solve(one, engine, cold.x).x == pytest.approx(cold.x[[0] * 30], rel=1e-13)


def test_maxiter_stops_the_steps(engine):
    answers = solve(problems("one vertex", 10), engine, maxiter=2)
    assert np.all(answers.status == lx.Status.ITERATION_LIMIT)
    assert np.all(answers.nit == 2)


def wrong_answers():
    """Returns a fit, its optimum, and answers that each break one condition."""
    data = [np.eye(3), [2, 2, -1], [[1, 0, 0], [0, 1, 0], [-1, 0, 0]], [1, 3, -1]]
    data += [np.zeros((0, 3)), [], [-np.inf, -np.inf, 0], [np.inf] * 3]
    answers = [
        ([1, 2, 0], [1, 0, 0]),
        ([2, 2, 0], [0, 0, 0]),  # A row is violated.
        ([1, 2, -1], [1, 0, 0]),  # A bound is violated.
        ([1, 1, 0], [1, 1, 0]),  # A slack row has a multiplier.
        ([1, 2, 0], [0, 0, -1]),  # A multiplier is negative.
        ([1, 2.000001, 0], [1, 0, 0]),  # The gradient is not zero.
        ([1, 2, 1e-30], [1, 0, 0]),  # The gradient pushes against a bound that x is not on.
        ([1, np.nan, 0], [1, 0, 0]),
        ([1, 2, 0], [np.nan, 0, 0]),
    ]
    x, y = (np.array(part, float) for part in zip(*answers, strict=True))
    return ConstrainedFits(*(np.array(v, float)[None] for v in data)), x, y


@pytest.fixture
def by_kernel(tmp_path):
    """Returns the errors that the kernel's check finds in some answers to one fit."""
    source, built = Path(__file__).with_name("check_harness.cpp"), tmp_path / "check.so"
    flags = ["-std=c++17", "-shared", "-fPIC", f"-I{ROOT / 'lsqlp_xp/kernels/src'}"]
    subprocess.run(["g++", *flags, source, "-o", built], check=True)
    check = ctypes.CDLL(str(built)).judge
    check.restype = ctypes.c_double

    def error(fit, x, y):
        arrays = (fit.A, fit.b, fit.A_ub, fit.b_ub, fit.lower, fit.upper, np.pad(x, (0, 8)), y)
        return check(*fit.A.shape[1:], len(y), *(v.ctypes for v in arrays))

    return lambda fit, x, y: np.array([error(fit, *answer) for answer in zip(x, y, strict=True)])


def test_the_check_refuses_each_kind_of_wrong_answer(request, engine):
    fit, x, y = wrong_answers()
    is_fused = engine == "fused"
    error = request.getfixturevalue("by_kernel")(fit, x, y) if is_fused else judge(fit, x, y).error
    assert error[0] == 0
    assert np.all(error[1:] > 1e-7)
