"""Tests of the least-squares method for linear programs, and of `Polyhedron`."""

import daqp
import numpy as np
import pytest
import scipy.optimize
from exact import assert_certified, assert_infeasible, assert_unbounded
from support import assert_close, awkward_programs, fetch, highs, inf, instances

import lsqlp_xp as lx
from lsqlp_xp.models.arrays import to_numpy


def assert_least_norm(model, x, fun):
    """No optimum lies further towards the origin: x minimises its own product over the optima."""
    rows, low, high = (
        np.vstack([model.A, model.c]),
        np.append(model.row_lower, fun),
        np.append(model.row_upper, fun),
    )
    face = lx.LinearProgram(x, rows, low, high, model.lower, model.upper)
    assert_close(highs([face])[1], [x @ x], 1e-7)


@pytest.mark.parametrize("shape", [(3, 6), (7, 5)], ids=str)
@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.slow
def test_the_optimum_of_least_norm(backend, shape, maximize):
    batch = awkward_programs(40, *shape, seed=5, maximize=maximize)
    batch.c[::2, 1:] = 0  # This makes many ties.
    solution, vertex = backend.solve(batch, method="least-squares"), lx.solve(batch)
    np.testing.assert_array_equal(solution.status, vertex.status)
    assert_close(solution.fun, vertex.fun, 1e-11)
    assert np.sum(np.abs(solution.x - vertex.x).max(axis=1) > 0.01) > 5
    for k, model in enumerate(instances(batch)):
        assert_certified(model, solution, k)
        if solution.status[k] == 0:
            assert_least_norm(model, solution.x[k], vertex.fun[k])


def test_least_norm_is_in_the_callers_units_and_ignores_slacks(engine):
    solution = lx.linprog(
        [0, 0], [[-1e-3, -1e3], [1, 1]], [-1, 100], method="least-squares", engine=engine
    )
    np.testing.assert_allclose(solution.x, np.array([1e-3, 1e3]) / (1e6 + 1e-6), rtol=1e-9)


def test_a_small_difference_in_cost_is_no_tie(engine, dtype):
    """Only the first two variables are tied. The third costs a few hundred roundings more."""
    c = np.ones((3, 3), dtype)
    c[:, 2] += np.finfo(dtype).eps * np.array([40, 200, 900])
    model = lx.LinearProgram(c, np.ones((1, 3), dtype), row_lower=1)
    solution = lx.solve(model, method="least-squares", engine=engine)
    assert solution.success.all()
    assert_close(solution.x, [[0.5, 0.5, 0]] * 3, 1e-5)


@pytest.mark.parametrize("epsilon", [0.5, 1e-3])
def test_the_regularised_point(backend, epsilon):
    batch = awkward_programs(24, 4, 5, seed=6)
    solution, vertex = backend.solve(batch, epsilon=epsilon), lx.solve(batch)
    np.testing.assert_array_equal(solution.status, vertex.status)
    for k, model in enumerate(instances(batch)):
        if solution.status[k]:
            continue
        x, y = solution.x[k], solution.row_duals[k]
        excess = model.A @ x - np.clip(model.A @ x, model.row_lower, model.row_upper)
        gradient = model.A.T @ excess / epsilon + epsilon * x + model.c
        assert_close(np.clip(x - gradient, model.lower, model.upper), x, 1e-9)
        assert_close(solution.violation[k], np.abs(excess).max(), 1e-13)
        assert_close(y, -excess / epsilon, 1e-9)


def test_the_duals_of_a_tiny_epsilon_are_the_simplexs(engine):
    model = lx.example("feed")
    assert_close(
        lx.solve(model, epsilon=1e-13, engine=engine).row_duals, lx.solve(model).row_duals, 1e-6
    )


def test_the_variant_with_a_bound_on_the_objective(backend):
    A, b, c = np.array([[1.0, 1, 1], [2, 0, 3]]), np.array([3.0, 6]), np.array([1.0, 3, 2])
    model = lx.LinearProgram(c, A, b, b, maximize=True, offset=100)
    want = scipy.optimize.nnls(np.vstack([A, 0.01 * c]), [*b, 0.01 * 10])[0]
    assert_close(backend.solve(model, epsilon=0.01, objective_bound=110).x, want, 1e-12)
    solution = backend.solve(model, objective_bound=1e4)
    assert solution.status == 0
    assert_close(solution.x, [0, 1, 2], 1e-10)
    # The optimum beats 106, so that is no bound at all.
    assert backend.solve(model, objective_bound=106).status == lx.Status.NUMERICAL
    assert backend.solve(model, objective_bound=106, epsilon=0.01).status == lx.Status.NUMERICAL


def test_every_point_of_a_polyhedron(library):
    rng = np.random.default_rng(0)
    A, b, u, q = (rng.random(shape) for shape in [(5, 3, 6), (5, 3), (5, 3), (5, 6)])
    polyhedron = lx.Polyhedron(library.put(A), library.put(b))
    assert_close(polyhedron.M, np.linalg.pinv(A), 1e-12)
    x = to_numpy(polyhedron.point(library.put(u), library.put(q)))
    assert_close(b - np.einsum("kij,kj->ki", A, x), u, 1e-13)
    assert_close(polyhedron.point(library.put(u), library.put(-x)), x, 1e-13)
    with pytest.raises(ValueError, match="must not be negative"):
        polyhedron.point(-1)


def test_huang_stays_accurate_when_ill_conditioned():
    rng = np.random.default_rng(1)
    U, V = (
        np.linalg.qr(rng.standard_normal((5, 5)))[0],
        np.linalg.qr(rng.standard_normal((8, 5)))[0],
    )
    sizes = np.logspace(0, -8, 5)
    assert_close(lx.Polyhedron(U * sizes @ V.T, np.ones(5)).M / 1e8, V / sizes @ U.T / 1e8, 1e-7)


@pytest.mark.parametrize("shape", [(3, 6), (4, 4), (9, 3)], ids=str)
def test_least_norm_and_maximize_for_any_rank(backend, shape):
    rng, (m, n) = np.random.default_rng(2), shape
    A, b = rng.integers(-4, 5, (24, m, n)).astype(float), rng.integers(-3, 6, (24, m)).astype(float)
    A[::4, 0] = -A[::4, 1]
    c = np.einsum("kij,ki->kj", A, rng.integers(-1, 4, (24, m)))
    c[1::6] += 1
    polyhedron = lx.Polyhedron(backend.put(A), backend.put(b))
    nearest = fetch(polyhedron.least_norm(engine=backend.engine))
    best = fetch(polyhedron.maximize(backend.put(c), engine=backend.engine))
    models = [lx.LinearProgram(c[k], A[k], -inf, b[k], -inf, maximize=True) for k in range(24)]
    status, fun = highs(models)
    np.testing.assert_array_equal(best.status, status)
    np.testing.assert_array_equal(nearest.status, np.where(status == 2, 2, 0))
    assert_close(best.fun, fun, 1e-9)
    for k, model in enumerate(models):
        if status[k] == 2:
            assert_infeasible(model, nearest.farkas[k])
            continue
        assert_close(
            nearest.x[k], daqp.solve(np.eye(n), np.zeros(n), A[k], b[k], primal_tol=1e-11)[0], 1e-8
        )
        if status[k] == 3:
            assert_unbounded(model, best.x[k], best.ray[k])


def test_the_whole_optimal_set():
    best = lx.Polyhedron([[1, 1, 0], [0, 1, 1]], [2, 5]).maximize([3, 3, 0])
    assert best.binding.tolist() == [True, False]
    x = best.point([[7, 1], [0, 4]], [[1, 0, 0], [0, 2, 0]])
    assert_close(x @ [3, 3, 0], [6, 6], 1e-14)
    assert_close(x @ [0, 1, 1], [4, 1], 1e-14)


@pytest.mark.parametrize(
    ("A", "cause"), [([[1, 0], [2, 0]], "dependent rows"), ([[1], [2]], "2 rows in 1 columns")]
)
def test_point_says_why_it_does_not_apply(A, cause):
    with pytest.raises(ValueError, match=cause):
        lx.Polyhedron(A, [2, 1]).point()


def test_nearly_dependent_rows_in_very_different_units(engine):
    """Every row binds at an optimum, and even the lightest penalty pulls some x off them."""
    rng = np.random.default_rng(0)
    A = 1 + rng.random((60, 4, 4)) * np.geomspace(1, 1e-9, 4) @ rng.random((60, 4, 6))
    A *= 10.0 ** rng.integers(-6, 6, (60, 4, 1))
    b, c = np.einsum("kij,kj->ki", A, rng.random((60, 6))), np.sum(A / A[..., :1], axis=1)
    units = 10.0 ** rng.integers(-6, 6, (60, 6))
    model = lx.LinearProgram(c * units, A * units[:, None], row_upper=b, maximize=True)
    found, vertex = lx.solve(model, method="least-squares", engine=engine), lx.solve(model)
    assert not found.status.any()
    np.testing.assert_allclose(found.fun, vertex.fun, rtol=1e-9)
    assert np.all(np.linalg.norm(found.x, axis=1) <= np.linalg.norm(vertex.x, axis=1) * (1 + 1e-6))
