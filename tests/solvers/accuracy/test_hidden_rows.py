"""Tests of fits whose heavy rows cannot be met, against exact arithmetic.

The seeds are ones on which refinement in twice the precision gave a wrong x that passed the check.
"""

from functools import cache

import numpy as np
import pytest
from exact_optima import as_exact, quadratic
from scipy.linalg import block_diag
from support import fetch

import lsqlp_xp as lx
from lsqlp_xp.solvers.inequalities import extended, hidden_rows

SEEDS = [197, 292, 404, 817, 1611, 1799, 2331, 3335, 3513, 3549, 4433, 5785, 6340, 6916]
DECADES = [(4, 10), (10, 16), (16, 20), (16, 20), (20, 32), (32, 60)]


def random_fit(seed):
    """Returns the arguments of a feasible fit, some of whose rows are dense, sparse or integer
    and heavy."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 7))
    m = n + int(rng.integers(1, 6))
    A = rng.standard_normal((m, n)) if rng.random() < 0.6 else rng.random((m, n))
    point = rng.standard_normal(n)
    b = A @ point + rng.standard_normal(m)
    weight, kind = 10 ** rng.uniform(*DECADES[seed % 6]), rng.integers(5)
    k = rng.integers(1, n + 1)
    heavy = rng.permutation(m)[:k]
    weights = weight ** rng.random(m) if kind == 2 else np.ones(m)
    weights[heavy[:1] if kind == 2 else heavy] = weight
    if kind == 3:
        A[heavy] *= rng.random((k, n)) < 0.6
    elif kind == 4:
        weights[heavy] = 2.0 ** round(np.log2(weight))
        A[heavy], b[heavy] = rng.integers(-1, 2, (k, n)), rng.integers(-1, 2, k)
    form = rng.integers(4)
    inequalities = rng.integers(1, 2 * n) if form in (0, 2) else 0
    equalities = rng.integers(1, n) if form in (1, 2) else 0
    G, E = rng.standard_normal((inequalities, n)), rng.standard_normal((equalities, n))
    if rng.random() < 0.3:
        G, E = np.round(G), np.round(E) + 4 * np.eye(equalities, n)
    lower = np.where(rng.random(n) < (0.5 if form < 3 else 0.9), point - rng.random(n), -np.inf)
    upper = np.where(rng.random(n) < 0.3, point + rng.random(n), np.inf)
    fit = {"A": A * weights[:, None], "b": b * weights, "lower": lower, "upper": upper}
    fit |= {"A_ub": G, "b_ub": G @ point + rng.random(inequalities), "A_eq": E, "b_eq": E @ point}
    return {name: v for name, v in fit.items() if v.size}


def exact_optimum(fit):
    n = len(fit["lower"])
    E, e = fit.get("A_eq", np.zeros((0, n))), fit.get("b_eq", np.zeros(0))
    G = np.concatenate([fit.get("A_ub", E[:0]), E, -E, np.eye(n), -np.eye(n)])
    h = np.concatenate([fit.get("b_ub", e[:0]), e, -e, fit["upper"], -fit["lower"]])
    A, b, G, h = map(as_exact, (fit["A"], fit["b"], G[h < np.inf], h[h < np.inf]))
    return quadratic(A.T @ A, -A.T @ b, G, h, free=n).astype(float)


@cache
def case(seed):
    return random_fit(seed), exact_optimum(random_fit(seed))


def assert_exact(found, want, atol=1e-12):
    assert not found.status.any()
    np.testing.assert_allclose(found.x, np.broadcast_to(want, found.x.shape), rtol=0, atol=atol)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_heavy_row_that_cannot_be_met_costs_no_digits(engine, seed):
    fit, want = case(seed)
    assert_exact(lx.bounded_lstsq(**fit, engine=engine), want)


@pytest.mark.parametrize("seed", [292, 404])
def test_a_shared_matrix_and_a_study_keep_their_light_rows(engine, seed):
    fit, want = case(seed)
    assert_exact(lx.bounded_lstsq(**fit | {"b": np.tile(fit["b"], (16, 1))}, engine=engine), want)
    study = lx.study(lx.LeastSquares(**fit), lx.Noise(1e-7, on="b"), 3, engine=engine)
    assert_exact(study, [exact_optimum(fit | {"b": study.instance(k).b}) for k in range(3)])


@pytest.mark.parametrize("gap", [0, 1e-15, 1e-12])
@pytest.mark.parametrize("seed", [404, 2331])
def test_equalities_may_disagree_slightly(engine, seed, gap):
    """Sixteen further variables are drawn towards 1, and their sum is held at 8, twice."""
    fit, want = case(seed)
    row = np.r_[0 * want, np.ones(16)]
    found = lx.bounded_lstsq(
        block_diag(fit["A"], np.eye(16)),
        np.r_[fit["b"], np.ones(16)],
        np.r_[fit["lower"], np.zeros(16)],
        np.r_[fit["upper"], np.ones(16)],
        A_eq=[row, 2 * row],
        b_eq=[8, 16 * (1 + gap)],
        engine=engine,
    )
    assert_exact(found, np.r_[want, np.full(16, 0.5)])
    assert found.row_duals @ [1, 2] == pytest.approx(-0.5)


def test_heavy_rows_that_differ_by_rounding_count_as_dependent(engine):
    """The two heavy rows contradict each other, and hold 0.1 x0 + 0.7 x1 at 0.1."""
    A, b = [[0.1, 0.7], [0.1, 0.7], [1, -1]], [1, 0, 0]
    found = lx.bounded_lstsq(
        A, b, A_ub=[[1, 0]], b_ub=[9], weights=[1e19 / 7, 3e19 / 7, 1], engine=engine
    )
    assert_exact(found, [0.125, 0.125])


@pytest.mark.slow
def test_every_library_gets_the_extended_answer(backend):
    fit, want = case(404)
    given = {name: backend.put(v, "float64") for name, v in fit.items()}
    assert_exact(fetch(lx.bounded_lstsq(**given, engine=backend.engine)), want)


@pytest.mark.parametrize("seed", [197, 292, 404])
def test_a_fit_too_large_for_extended_precision_is_not_called_optimal(engine, seed, monkeypatch):
    monkeypatch.setattr(extended, "MOST_WORK", 0)
    assert lx.bounded_lstsq(**case(seed)[0], engine=engine).status == lx.Status.NUMERICAL


def test_a_diverged_x_does_not_choose_the_units(engine, monkeypatch):
    """In the units of a residual of 1e247, every gradient underflowed, and any x passed."""
    monkeypatch.setattr(hidden_rows, "HIDDEN", np.inf)
    fit, want = case(197)
    found = lx.bounded_lstsq(**fit, engine=engine)
    assert found.status == lx.Status.NUMERICAL or np.abs(found.x - want).max() < 1e-12


def test_ordinary_fits_need_no_extended_precision(engine, monkeypatch):
    monkeypatch.setattr(hidden_rows, "extended_optimum", lambda *_: pytest.fail("it was needed"))
    rng = np.random.default_rng(0)
    peaks = np.exp(-(((np.arange(80)[:, None] - np.arange(30, 50, 3)) / 4) ** 2))
    summed = np.r_[rng.random((20, 7)), np.full((1, 7), 1e12)]
    for A, noise in ((peaks, 0.01), (summed, 0.01), (peaks[30:35], 1.0)):
        b = rng.random((4, 7)) @ A.T + noise * rng.standard_normal((4, len(A)))
        for given in ({}, {"epsilon": 1e-8}, {"A_ub": [[1, -1, 0, 0, 0, 0, 0]], "b_ub": [0]}):
            assert not lx.bounded_lstsq(A, b, 0, **given, engine=engine).status.any()
