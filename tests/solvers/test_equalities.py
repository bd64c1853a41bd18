"""Fits with equalities or a ridge. The truth comes from trying every active set."""

import itertools

import constrained_problems
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from support import assert_close, fetch, launches_of

import lsqlp_xp as lx
from lsqlp_xp.kernels import cpu
from lsqlp_xp.kernels.engine import Engine
from lsqlp_xp.models.matrix import DenseMatrix
from lsqlp_xp.solvers.base.instances import Equalities, Fits
from lsqlp_xp.solvers.fit.check import judge_with_equalities
from lsqlp_xp.solvers.fit.factors import shared_factors

EPS = np.finfo(float).eps


def least_by_trying_all(A, b, lower, upper, C, d):
    best = np.inf
    for sides in itertools.product((0, 1, 2), repeat=A.shape[1]):
        x = np.choose(sides, [0.0, lower, upper])
        free = np.equal(sides, 0)
        if not np.isfinite(x).all():
            continue
        if free.any():
            x[free] = np.linalg.lstsq(C[:, free], d - C @ x)[0]
            Z = scipy.linalg.null_space(C[:, free], 1e-12)
            x[free] += Z @ scipy.linalg.pinv(A[:, free] @ Z, atol=1e-12) @ (b - A @ x)
        if np.allclose(C @ x, d, 0, 1e-11) and np.all((lower - 1e-11 <= x) & (x <= upper + 1e-11)):
            best = min(best, np.linalg.norm(A @ x - b))
    return best


def problems(seed, count, m, n, p):
    """Small whole numbers make ties, dependent rows and infeasible instances common."""
    rng = np.random.default_rng(seed)
    A, b, C, d = (
        rng.integers(-2, 3, (count, *shape)).astype(float) for shape in ((m, n), (m,), (p, n), (p,))
    )
    lower = rng.choice([-np.inf, -1, 0, 0], (count, n))
    return A, b, lower, np.maximum(rng.choice([0, 1, 2, np.inf], (count, n)), lower), C, d


def solve(A, b, lower, upper, C, d, **options):
    return lx.bounded_lstsq(A, b, lower, upper, A_eq=C, b_eq=d, **options)


def assert_held(C, d, x, eps=EPS):
    gap = np.abs(np.matvec(C, x) - d)
    assert np.all(gap <= 16 * eps * (np.matvec(np.abs(C), np.abs(x)) + np.abs(d)))


@pytest.mark.parametrize("shape", [(6, 4, 1), (5, 4, 2), (2, 4, 2), (3, 3, 3), (4, 2, 3)], ids=str)
@pytest.mark.slow
def test_against_every_active_set(backend, shape):
    given = problems(0, 40, *shape)
    _, _, lower, upper, C, d = given
    want = np.array([least_by_trying_all(*instance) for instance in zip(*given, strict=True)])
    solution = fetch(solve(*map(backend.put, given), engine=backend.engine))
    has_point = np.isfinite(want)
    assert solution.status.tolist() == np.where(has_point, 0, 2).tolist()
    assert_close(solution.fun, np.where(has_point, want, np.nan), 1e-10)
    x = solution.x[has_point]
    assert_held(C[has_point], d[has_point], x)
    assert np.all((lower[has_point] <= x) & (x <= upper[has_point]))
    for k in np.flatnonzero(~has_point):  # y d is beyond all that y C x can reach.
        y = solution.farkas[k]
        row = np.where(np.abs(y @ C[k]) > 1e-12, y @ C[k], 0)
        assert y @ d[k] > row @ np.where(row > 0, upper[k], np.where(row < 0, lower[k], 0))


@pytest.mark.parametrize("spread", [3, 30])
def test_the_units_do_not_matter(engine, spread):
    rng = np.random.default_rng(1)
    A, b, C = (rng.standard_normal((60, *shape)) for shape in ((9, 6), (9,), (3, 6)))
    d = np.matvec(C, rng.uniform(0, 1, (60, 6)))
    want = solve(A, b, 0, 1, C, d)
    unit, rows, whole = (10.0 ** rng.uniform(-spread, spread, (60, k)) for k in (6, 3, 1))
    A, C = A * whole[..., None] / unit[:, None], C * rows[..., None] / unit[:, None]
    solution = solve(A, b * whole, 0, unit, C, d * rows, engine=engine)
    assert solution.success.all()
    assert_close(solution.x / unit, want.x, 1e-10)
    assert_held(C, d * rows, solution.x)


@pytest.mark.parametrize("angle", [1e-2, 1e-4, 1e-6, 1e-8])
def test_nearly_parallel_equalities(engine, angle):
    rng = np.random.default_rng(2)
    A, b, C = (rng.standard_normal((30, *shape)) for shape in ((9, 5), (9,), (2, 5)))
    d = np.matvec(C, rng.uniform(0, 1, (30, 5)))
    mix = np.array([[1, 0], [1, angle]])
    solution = solve(A, b, 0, 1, mix @ C, d @ mix.T, engine=engine)
    assert solution.success.all()
    assert_close(solution.x, solve(A, b, 0, 1, C, d).x, 1e-12 / angle)


@pytest.mark.parametrize("condition", [1e8, 1e13])
def test_a_small_ill_conditioned_fit_is_exact_to_rounding(condition):
    fits = constrained_problems.problems("ill-conditioned", 6, size=condition)
    fits.A_ub, fits.b_ub = fits.A_ub[:, :0], fits.b_ub[:, :0]
    found = solve(fits.A, fits.b, fits.lower, fits.upper, fits.A_eq, fits.b_eq)
    for k, x in enumerate(found.x):
        want = constrained_problems.exact_optimum(constrained_problems.instance(fits, k), x, x[:0])
        np.testing.assert_allclose(x, want, rtol=1e-14)


@pytest.mark.parametrize("by", [1e-14, 1e-12, 1e-10])
def test_equalities_that_disagree_a_little_cost_x_no_more_than_that(engine, by):
    rng = np.random.default_rng(8)
    A, b, C = (rng.standard_normal((300, *shape)) for shape in ((12, 6), (12,), (2, 6)))
    d = np.matvec(C, rng.uniform(0, 1, (300, 6)))
    mix = np.array([[1, 0], [0, 1], [0.3, 0.7]])
    solution = solve(A, b, 0, None, mix @ C, d @ mix.T + [0, 0, by], engine=engine)
    assert solution.success.all()
    assert_close(solution.x, solve(A, b, 0, None, C, d).x, 1e-10 + 20 * by)


def test_variables_that_only_the_equalities_see(engine):
    """With slack variables, A_eq states inequalities."""
    rng = np.random.default_rng(7)
    A, b, G = (rng.standard_normal((40, *shape)) for shape in ((6, 3), (6,), (2, 3)))
    A = np.concatenate([A, np.zeros((40, 6, 2))], axis=2)
    C = np.concatenate([G, np.broadcast_to(np.eye(2), (40, 2, 2))], axis=2)
    lower, upper, d = np.array([-1, -np.inf, 0, 0, 0]), np.full(5, np.inf), np.array([0.2, 0])
    solution = solve(A, b, lower, upper, C, d, engine=engine)
    assert solution.success.all()
    want = [least_by_trying_all(A[k], b[k], lower, upper, C[k], d) for k in range(40)]
    assert_close(solution.fun, want, 1e-10)


def endmembers(pixels, noise):
    rng = np.random.default_rng(3)
    E = 1 + 0.3 * np.sin(np.linspace(0, 3, 40)[:, None] * rng.uniform(1, 6, 6))
    X = rng.dirichlet(np.full(6, 0.3), pixels)
    X[:6] = np.eye(6)
    return E, X, X @ E.T + rng.normal(0, noise, (pixels, 40))


@pytest.mark.parametrize("noise", [0, 0.01])
def test_the_lanes_unmix_by_themselves(noise):
    E, X, Y = endmembers(300, noise)
    given = (E, Y, 0, None, np.ones((1, 6)), [1])
    assert list(launches_of(cpu.CpuLauncher, lambda: solve(*given))) == ["Qr", "Equality"]
    solution = solve(*given)
    assert solution.success.all()
    assert_close(solution.x, solve(*given, engine="array").x if noise else X, 1e-12)
    assert_close(solution.fun, np.linalg.norm(Y - solution.x @ E.T, axis=1), 1e-13)
    np.testing.assert_array_equal(solve(E, Y[::-1], *given[2:], threads=3).x[::-1], solution.x)


def test_float32_and_a_start(engine):
    E, _, Y = endmembers(20, 0.01)
    want = solve(E, Y, 0, None, np.ones((1, 6)), [1])
    rough = (E.astype("f"), Y.astype("f"), 0, None, [[1] * 6], 1)
    solution = solve(*rough, start=want, engine=engine)
    assert solution.success.all()
    assert solution.x.dtype == solution.fun.dtype == solution.error.dtype == np.float32
    assert_close(solution.x, want.x, 1e-4)
    assert_held(np.ones((1, 6)), 1, solution.x.astype(float), 2.0**-26)


def test_one_bad_instance_spoils_no_other(engine):
    E, _, Y = endmembers(7, 0.01)
    C, d, lower, epsilon = np.ones((7, 1, 6)), np.ones((7, 1)), np.zeros((7, 6)), np.zeros(7)
    want = solve(E, Y, lower, 1, C, d)
    Y[1, 0], C[2, 0, 3], d[3], lower[4, 0], epsilon[5] = np.nan, np.inf, -1, 2, np.nan
    solution = solve(E, Y, lower, 1, C, d, epsilon=epsilon, engine=engine)
    assert solution.status.tolist() == [0, 5, 5, 2, 2, 5, 0]
    assert_close(solution.x[::6], want.x[::6], 1e-12)
    assert np.isnan(solution.x[1:6]).all()
    assert "A_eq[0]" in repr(solve(E, Y[0], 0, 1, C[0], [-1]))


def test_an_iteration_limit_and_empty_shapes(engine):
    E, _, Y = endmembers(7, 0.3)
    assert 1 in solve(E, Y, 0, 1, np.ones((1, 6)), [1], maxiter=0, engine=engine).status
    none = solve(E, Y, 0, 1, np.ones((0, 6)), [], engine=engine)
    assert_close(none.x, lx.bounded_lstsq(E, Y, 0, 1).x, 1e-11)
    assert solve(E, Y[:0], 0, 1, np.ones((1, 6)), [1], engine=engine).x.shape == (0, 6)
    no_rows = solve(np.ones((0, 2)), [], 0, 1, [[1, 1]], [2], engine=engine)
    assert no_rows.x.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("x", "multiplier", "errors"),
    [
        ([0.75, 0.25, 0], 0.25, (False, False)),
        ([0.75, 0.25, 0], 0.26, (True, False)),
        ([0.5, 0.5, 0], 0.25, (True, False)),
        ([1, 0, 0], 0, (True, False)),
        ([1, 0.5, 0], 0, (False, True)),
        ([0.75, 0.25 + 1e-8, 0], 0.25, (True, True)),
        ([1.5, 1, -1.5], -0.5, (True, False)),
        ([np.nan, 0.25, 0], 0.25, (True, True)),
    ],
)
def test_the_check_refuses_wrong_answers(x, multiplier, errors):
    zeros = np.zeros((1, 3))
    fit = Fits(DenseMatrix(np.eye(3)[None]), np.array([[1, 0.5, -2]]), zeros, zeros + np.inf)
    equal = Equalities(DenseMatrix(np.ones((1, 1, 3))), np.ones((1, 1)))
    with np.errstate(all="ignore"):
        solution = judge_with_equalities(fit, equal, np.array([x], float), np.array([[multiplier]]))
    assert tuple(bool(v[0] > 1e-9) for v in solution) == errors


@pytest.mark.parametrize("shape", [(9, 4), (4, 9)], ids=str)
def test_a_ridge_for_each_instance(backend, dtype, shape):
    rng = np.random.default_rng(4)
    A, B = rng.standard_normal(shape), rng.standard_normal((5, 1, shape[0]))
    sizes = np.array([1e-2, 0.3, 2, 1e3])
    given = [backend.put(v, dtype) for v in (A, B, sizes)]
    solution = fetch(lx.nnls(*given[:2], epsilon=given[2], engine=backend.engine))
    assert solution.success.all()
    assert solution.x.dtype == dtype
    for i, k in np.ndindex(5, 4):
        rows = np.vstack([A, sizes[k] * np.eye(shape[1])])
        want = scipy.optimize.nnls(rows, np.append(B[i, 0], np.zeros(shape[1])))[0]
        assert_close(solution.x[i, k], want, 1e4 * np.finfo(dtype).eps)
        assert_close(
            solution.fun[i, k], np.linalg.norm(A @ want - B[i, 0]), 1e4 * np.finfo(dtype).eps
        )


def test_a_ridge_needs_no_matrix_for_each_instance():
    E, _, Y = endmembers(50, 0.01)
    launches = launches_of(cpu.CpuLauncher, lambda: lx.nnls(E, Y, epsilon=np.linspace(0, 1, 50)))
    assert launches["Fit"][-1]["fits"]["A"].size == E.size


def decays(m, n):
    return np.exp(-np.linspace(10, 320, m)[:, None] / np.geomspace(10, 2000, n))


@pytest.mark.parametrize("shape", [(48, 120), (90, 50)], ids=str)
@pytest.mark.parametrize("epsilon", [None, 0.01])
def test_a_shared_matrix_of_low_rank(engine, shape, epsilon):
    A = decays(*shape)
    factors = shared_factors(A[None], Engine.on_host())
    assert factors.R.shape[1] < 26
    assert np.abs(factors.Q @ factors.R - A).max() < 1e-14
    rng = np.random.default_rng(5)
    B = rng.exponential(1, (20, shape[1])) ** 6 @ A.T + rng.normal(0, 1, (20, shape[0]))
    solution = lx.nnls(A, B, epsilon=epsilon, engine=engine)
    assert solution.success.all()
    assert_close(solution.fun, [lx.nnls(A, b, epsilon=epsilon).fun for b in B], 1e-9)


def test_light_rows_are_not_taken_for_a_low_rank():
    A = np.random.default_rng(6).standard_normal((30, 50))
    A[:2] *= 1e18
    assert shared_factors(A[None], Engine.on_host()) is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"A_eq": [[1, 1]]}, "together"),
        ({"A_eq": [1, 1], "b_eq": 1}, r"for a single row pass \[A_eq\]"),
        ({"A_eq": [[1, 1, 1]], "b_eq": 1}, "A_eq has 3 columns, but A has 2"),
        ({"A_eq": [[1, 1]], "b_eq": [1, 2]}, "b_eq has shape"),
        ({"epsilon": -1}, "epsilon must not be negative"),
        ({"epsilon": [1, 2]}, r"do not broadcast.*epsilon \(2,\)"),
    ],
)
def test_malformed_calls(options, message):
    with pytest.raises(ValueError, match=message):
        lx.bounded_lstsq(np.eye(2), np.ones((3, 2)), **options)
