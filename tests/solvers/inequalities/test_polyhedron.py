"""The accuracy of a `Polyhedron`'s points when its matrix is ill-conditioned or badly scaled."""

import numpy as np
import pytest
from constrained_problems import exact_optimum, times, with_condition
from support import fetch

import lsqlp_xp as lx
from lsqlp_xp.solvers.inequalities import least_norm
from lsqlp_xp.solvers.inequalities.solve import ConstrainedFits


@pytest.mark.parametrize("spread", [1e10, 1e30])
@pytest.mark.parametrize("shape", [(12, 5), (4, 7)], ids=str)
def test_the_least_norm_point_is_exact_whatever_the_size_of_the_columns(engine, shape, spread):
    rng, (m, n) = np.random.default_rng(1), shape
    A = rng.standard_normal((6, m, n)) * np.geomspace(1, 1 / spread, n)
    b = times(A, rng.standard_normal((6, n))) + 1e-11 * rng.random((6, m))
    found = lx.Polyhedron(A, b).least_norm(engine=engine)
    assert not found.status.any()
    free, no_rows = np.full(n, np.inf), (np.zeros((0, n)), np.zeros(0))
    for rows, limits, x in zip(A, b, found.x, strict=True):
        binds = limits - rows @ x <= 1e-15 * (abs(rows) @ abs(x))
        fit = ConstrainedFits(None, None, rows, limits, *no_rows, -free, free)
        np.testing.assert_allclose(x, exact_optimum(fit, x, binds), rtol=1e-12)


def test_nearly_dependent_rows_that_meet_in_one_point():
    rng = np.random.default_rng(4)
    A = with_condition(rng, 300, 30, 10, 1e14)
    point = rng.standard_normal((300, 10))
    found = lx.Polyhedron(A, times(A, point)).least_norm()
    assert not found.status.any()
    assert np.median(found.error) < 1e-15
    assert np.all(times(A, found.x - point) <= 1e-9 * times(abs(A), abs(found.x) + abs(point)))


def test_an_ill_conditioned_empty_set_gets_its_proof(engine):
    """Each has a huge x that misses the limits by only 1e-12 of its terms."""
    rng = np.random.default_rng(5)
    A = with_condition(rng, 20, 40, 4, 1e12)
    found = lx.Polyhedron(A, rng.standard_normal((20, 40))).least_norm(engine=engine)
    assert np.all(found.status == lx.Status.INFEASIBLE)


def test_a_wide_matrix_is_reduced_to_its_row_space(backend, monkeypatch):
    rng = np.random.default_rng(3)
    A, b = rng.standard_normal((9, 4, 50)), rng.standard_normal((9, 4)) - 0.5
    A[0, 1], b[0, :2] = -A[0, 0], -1  # This set is empty.
    A[1, 1], b[1, :2] = 1e-9 * A[1, 1] - A[1, 0], (-1, 1 - 1e-9)  # This one is a thin wedge.
    A[2, 0, 0], b[3, 0], b[4] = np.nan, np.inf, 1
    seen, solve = [], least_norm.solve_constrained
    monkeypatch.setattr(
        least_norm, "solve_constrained", lambda *a: seen.append(a[0].A_ub.shape) or solve(*a)
    )
    got = fetch(lx.Polyhedron(backend.put(A), backend.put(b)).least_norm(engine=backend.engine))
    assert seen == [(9, 4, 4), (3, 4, 50)]
    assert got.status.tolist() == [2, 0, 5] + [0] * 6
    monkeypatch.setattr(least_norm, "SPARE_COLUMNS", 50)
    want = lx.Polyhedron(A, b).least_norm()
    np.testing.assert_allclose(got.x, want.x, rtol=0, atol=1e-15)
    np.testing.assert_allclose(got.fun, want.fun, rtol=1e-14)


@pytest.mark.parametrize("shape", [(0, 3), (0, 40), (2, 0), (0, 3, 40)], ids=str)
def test_empty_shapes(engine, shape):
    found = lx.Polyhedron(np.ones(shape), np.ones(shape[:-1])).least_norm(engine=engine)
    assert not np.any(found.status)
    np.testing.assert_array_equal(found.x, np.zeros(shape[:-2] + shape[-1:]), strict=True)


@pytest.mark.parametrize("kind", ["ill-conditioned", "sparse"])
def test_a_point_has_its_slacks_to_the_rounding_of_each_row(kind):
    rng = np.random.default_rng(2)
    A = with_condition(rng, 100, 8, 5, 1e13).mT
    if kind == "sparse":  # Some rows hold only if an entry of x is exactly zero.
        A = rng.standard_normal(A.shape) * (rng.random(A.shape) < 0.3) + np.eye(5, 8)
    b = times(A, rng.standard_normal((100, 8))) * (A[..., 7] != 0)
    polyhedron = lx.Polyhedron(A, b)
    for u, q in [(0, 0), (0, 1e9 * times(A.mT, rng.random((100, 5)))), (rng.random(5), 1)]:
        x = polyhedron.point(u, q)
        assert np.all(abs(b - u - times(A, x)) <= 1e-15 * (times(abs(A), abs(x)) + abs(b - u)))


def test_the_least_norm_point_needs_no_pass_over_the_rows(monkeypatch):
    monkeypatch.delattr("lsqlp_xp.solvers.polyhedron._huang")
    assert lx.Polyhedron([[1, 1]], [-2]).least_norm().x == pytest.approx([-1, -1])
