"""Minimax fits and their paths are as accurate as float64 allows."""

import numpy as np
import pytest
from minimax_problems import KINDS, fits_of, gaps, least_possible
from support import assert_close

import lsqlp_xp as lx
from lsqlp_xp.models.arrays import to_numpy

YEARS, UNIT = np.arange(1985.0, 2021), np.linspace(0, 1, 30)
HILBERT = 1 / (np.arange(13)[:, None] + np.arange(1, 9))
ILL_CONDITIONED = {
    "cubic in years": lx.Minimax(np.vander(YEARS, 4), np.cos(YEARS / 6)),
    "degree 6 up to 500": lx.Minimax(np.vander(500 * UNIT, 7), np.log1p(500 * UNIT)),
    "Hilbert": lx.Minimax(HILBERT, HILBERT.sum(1) + 1e-7 * (-1.0) ** np.arange(13)),
    "degree 11": lx.Minimax(np.vander(UNIT, 12), np.cbrt(UNIT)),
}


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_is_within_rounding_of_the_exact_optimum(engine, kind, bounded):
    batch = fits_of(kind, 10, 16, 5, bounded=bounded)
    solution = lx.solve(batch, engine=engine)
    assert not solution.status.any()
    assert gaps(batch, solution).max() < 4


def test_a_quintic_in_years_does_not_stop_early(engine):
    model = lx.Minimax(np.vander(YEARS, 6), np.sin(YEARS / 5))
    solution = lx.solve(model, engine=engine)
    assert solution.fun == pytest.approx(float(least_possible(model, solution)), rel=0.05)


def test_a_smooth_function_is_fitted_to_its_rounding(engine):
    assert lx.chebyshev(np.vander(UNIT, 13), np.exp(UNIT), engine=engine).fun < 1e-14


def test_a_small_residual_gets_all_its_digits(backend):
    """The residual of this line alternates in sign, and all the numbers are exact."""
    A, tiny = np.vander(np.arange(6.0), 2), 2.0**-40
    solution = backend.solve(lx.Minimax(A, A @ [3, 5] + tiny * np.array([1, 0, -1, 0.5, 0, 1])))
    assert (solution.fun, *solution.x) == (tiny, 3, 5)


@pytest.mark.parametrize(
    "name", [*list(ILL_CONDITIONED)[:3], pytest.param("degree 11", marks=pytest.mark.slow)]
)
def test_the_path_ends_at_the_exact_optimum(name):
    model = ILL_CONDITIONED[name]
    path = lx.chebyshev_path(model.A, model.b)
    assert path.success
    assert path.fun[-1] == pytest.approx(float(least_possible(model, lx.solve(model))), rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_the_path_passes_through_each_bounded_fit(kind):
    batch = fits_of(kind, 12, 10, 4, bounded=True)
    path, solution = lx.chebyshev_path(batch.A, batch.b, batch.center), lx.solve(batch)
    assert path.success.all()
    terms = (np.abs(batch.A * solution.x[:, None, :]).sum(2) + np.abs(batch.b)).max(1)
    assert np.all(np.abs(path.at(batch.bound).fun - solution.fun) <= 1e-14 * terms)


def test_a_distant_centre_costs_the_path_no_digits(library):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((4, 9, 3)), rng.standard_normal((4, 9))
    center = rng.standard_normal((4, 3)) * [[1], [1e12], [1], [1e8]]
    path = lx.chebyshev_path(*map(library.put, (A, b, center)))
    assert not to_numpy(path.status).any()
    assert_close(to_numpy(path.x)[:, -1], lx.chebyshev(A, b).x, 1e-13)


def dependent_columns(rng, A):
    return A @ rng.standard_normal((len(A), 4, 6))


def dust(rng, A):
    beside_others = A.any(1, keepdims=True) & A.any(2, keepdims=True)
    return A + 1e-17 * rng.standard_normal(A.shape) * ((A == 0) & beside_others)


@pytest.mark.parametrize("blurred", [dependent_columns, dust])
def test_a_huge_x_does_not_fit_the_rounding_of_the_data(engine, blurred):
    rng = np.random.default_rng(0)
    A = rng.integers(-4, 5, (60, 8, 4)) * (rng.random((60, 8, 4)) < 0.5) * 1.0
    b = rng.integers(-3, 4, (60, 8)) * 1.0
    want, given = lx.chebyshev(A, b).fun, blurred(rng, A)
    solution, path = lx.chebyshev(given, b, engine=engine), lx.chebyshev_path(given, b)
    assert solution.success.all()
    assert path.success.all()
    assert_close(solution.fun, want, 1e-11)
    assert_close(path.fun[:, -1], want, 1e-11)
