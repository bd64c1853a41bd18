"""The accuracy of a `Polyhedron`'s points when its matrix is ill-conditioned or badly scaled."""

import numpy as np
import pytest
from constrained_problems import exact_optimum, times, with_condition

import lsqlp_xp as lx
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
