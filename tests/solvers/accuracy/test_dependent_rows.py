"""Tests of fits whose heavy rows repeat or add up others, against exact arithmetic."""

from functools import cache

import numpy as np
import pytest
from exact_optima import as_exact, quadratic
from support import fetch

import lsqlp_xp as lx
from lsqlp_xp.solvers.inequalities import dependent_rows, extended, hidden_rows


def dependent_fit(seed):
    """Returns the arguments of a fit whose heavy rows are multiples of a few, some of them sparse.

    The seed chooses between no limits, bounds, inequalities and equalities.
    """
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 7))
    kinds, heavy = rng.integers(1, n), rng.choice([n - 1, n + 1, 40])
    rows = rng.standard_normal((kinds, n)) * (rng.random((kinds, n)) < rng.choice([0.6, 1]))
    A = np.r_[rows[np.arange(heavy) % kinds], rng.standard_normal((n + 1, n))]
    point = rng.random(n)
    b = A @ point + rng.choice([0, 1e-5, 0.3]) * rng.standard_normal(len(A))
    weights = rng.uniform(1, 3, len(A))
    weights[:heavy] *= 10 ** rng.uniform(3, 16)
    order = rng.permutation(len(A))
    fit = {"A": A[order], "b": b[order], "weights": weights[order], "lower": np.full(n, -np.inf)}
    if seed % 4:
        fit["lower"] = point + rng.uniform(-0.5, 0.1, n)
    row, inside = rng.standard_normal((1, n)), point + 0.1
    kind = {2: "ub", 3: "eq"}.get(seed % 4)
    return fit | ({f"A_{kind}": row, f"b_{kind}": row @ inside} if kind else {})


def exact_optimum(fit):
    """The weights multiply the rows without rounding, so those that repeat stay dependent."""
    n = len(fit["lower"])
    E, e = fit.get("A_eq", np.zeros((0, n))), fit.get("b_eq", np.zeros(0))
    G = np.concatenate([fit.get("A_ub", E[:0]), E, -E, -np.eye(n)])
    h = np.concatenate([fit.get("b_ub", e[:0]), e, -e, -fit["lower"]])
    weights = as_exact(fit["weights"])
    A, b = as_exact(fit["A"]) * weights[:, None], as_exact(fit["b"]) * weights
    G, h = as_exact(G[h < np.inf]), as_exact(h[h < np.inf])
    return quadratic(A.T @ A, -A.T @ b, G, h, free=n).astype(float)


@cache
def case(seed):
    return dependent_fit(seed), exact_optimum(dependent_fit(seed))


def assert_right(found, want, note=""):
    assert not found.status.any(), note
    want = np.broadcast_to(want, found.x.shape)
    np.testing.assert_allclose(found.x, want, 0, 1e-9 * np.abs(want).max(), err_msg=str(note))


def test_heavy_rows_may_repeat_and_contradict_each_other(engine):
    for seed in range(120 if engine == "fused" else 40):
        fit, want = case(seed)
        assert_right(lx.bounded_lstsq(**fit, engine=engine), want, seed)


def test_a_shared_matrix_and_a_study_keep_their_light_rows():
    for seed in range(16):
        fit, want = case(seed)
        assert_right(lx.bounded_lstsq(**fit | {"b": np.tile(fit["b"], (16, 1))}), want, seed)
        study = lx.study(lx.LeastSquares(**fit), lx.Noise(1e-3, on="b"), 2)
        copies = [exact_optimum(fit | {"b": study.instance(k).b}) for k in range(2)]
        assert_right(study, copies, seed)


def test_one_light_row_among_many_in_a_mixed_batch(backend):
    sizes = [1, 1e-5, 1e-14, 1e-8, 1e-30]
    A = np.array([np.r_[np.ones((40, 2)), [[size, -size]]] for size in sizes])
    b = np.c_[np.tile([1.0, 3.0], (len(sizes), 20)), sizes]
    given = (backend.put(v, "float64") for v in (A, b))
    assert_right(fetch(lx.nnls(*given, engine=backend.engine)), [1.5, 0.5])


@pytest.mark.parametrize("bits", [24, 28, 32])
def test_a_light_column_keeps_clear_of_many_heavy_residuals(engine, bits):
    rng = np.random.default_rng(0)
    A = np.r_[np.outer(rng.integers(1, 9, 40), [0, 0, 2.0**bits]), rng.random((3, 3))]
    fit = {"A": A, "b": A[:, 2] * rng.uniform(1, 3, 43), "lower": np.full(3, -np.inf)}
    study = lx.study(lx.LeastSquares(**fit), lx.Noise(1e-3, on="b"), 4, engine=engine)
    exact = fit | {"weights": np.ones(43)}
    assert_right(lx.bounded_lstsq(**fit, engine=engine), exact_optimum(exact))
    assert_right(study, [exact_optimum(exact | {"b": study.instance(k).b}) for k in range(4)])


def test_rounding_error_does_not_hold_a_variable_on_its_bound(engine):
    """The heavy rows are nearly dependent without the last column, and leave one direction free."""
    for seed in range(24):
        rng = np.random.default_rng(seed)
        rows = rng.standard_normal((3, 4))
        rows[:, 2] = -rows[:, 0] - 0.2 * rows[:, 1] + 0.002 * rng.standard_normal(3)
        A = np.r_[rows, rows[:1], rng.standard_normal((5, 4))]
        fit = {"A": A, "b": A.sum(axis=1) + 0.1 * rng.standard_normal(9), "lower": np.zeros(4)}
        fit["weights"] = rng.uniform(1, 3, 9) * np.repeat([1e14, 1], [4, 5])
        assert_right(lx.bounded_lstsq(**fit, engine=engine), exact_optimum(fit), seed)


def test_a_light_ridge_splits_equal_columns_evenly(engine):
    rng = np.random.default_rng(0)
    A, b = rng.random((30, 1)) * [1, 1], rng.random(30)
    want = A[:, 0] @ b / (2 * A[:, 0] @ A[:, 0])
    assert_right(lx.bounded_lstsq(A, b, -np.inf, epsilon=1e-7, engine=engine), want)


def test_a_large_column_does_not_disguise_light_rows(engine):
    for seed in [*range(60 if engine == "fused" else 8), 94, 128, 235]:
        fit = case(seed)[0]
        weights = fit["weights"]
        column = (weights < 4) * weights.max() * np.cos(np.arange(len(weights)))
        fit = {k: np.pad(v, [(0, 0), (0, 1)]) if v.ndim == 2 else v for k, v in fit.items()}
        fit["A"][:, -1], fit["lower"] = column, np.append(fit["lower"], -np.inf)
        assert_right(lx.bounded_lstsq(**fit, engine=engine), exact_optimum(fit), seed)


@pytest.mark.parametrize("bits", [17, 24, 36])
def test_equalities_keep_a_few_light_rows_among_many_heavy_ones(engine, bits):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        A = np.r_[2.0**bits * rng.integers(-1, 3, (5, 7)), rng.standard_normal((2, 7))]
        b = A @ np.ones(7) + rng.standard_normal(7)
        fit = {"A": A, "b": b, "weights": np.ones(7), "lower": np.zeros(7)}
        fit |= {"A_eq": A[:1] / 2.0**bits, "b_eq": A[:1].sum(axis=1) / 2.0**bits + seed % 2}
        assert_right(lx.bounded_lstsq(**fit, engine=engine), exact_optimum(fit), seed)


@pytest.mark.parametrize("weight", [1e6, 1e9, 1e12])
def test_merging_needs_no_extended_precision(engine, weight, monkeypatch):
    monkeypatch.setattr(extended, "MOST_WORK", 0)
    A, b = [[0.1, 0.7], [0.1, 0.7], [1, -1]], [1, 0, 0]
    found = lx.bounded_lstsq(A, b, 0, weights=[weight / 7, 3 * weight / 7, 1], engine=engine)
    assert_right(found, [0.125, 0.125])


def test_an_answer_that_nothing_confirms_is_numerical_and_says_why(engine, monkeypatch):
    monkeypatch.setattr(extended, "MOST_WORK", 0)
    monkeypatch.setattr(dependent_rows, "AGREEMENT", -1.0)
    found = lx.bounded_lstsq(
        [[1, 1], [1, 1], [1, -1]], [1, 3, 1], 0, weights=[1e8, 1e8, 1], engine=engine
    )
    assert found.status == lx.Status.NUMERICAL
    assert "a factor of 1e+08" in found.message
    assert "Merge heavy rows" in found.message


def test_ordinary_fits_are_not_merged(engine, monkeypatch):
    monkeypatch.setattr(hidden_rows, "merged", lambda *_: pytest.fail("rows were merged"))
    rng = np.random.default_rng(0)
    t = np.linspace(0, 100, 60)
    graded = rng.standard_normal((60, 4)) * np.geomspace(1, 1e6, 60)[:, None]
    summed = np.r_[rng.random((59, 4)), np.full((1, 4), 1e7)]
    for A in (np.vander(t, 4), np.exp(-t[:, None] / [2, 3, 5, 9]), graded, summed):
        b = (rng.random((4, 4)) @ A.T) * rng.normal(1, 0.01, (4, 60))
        for given in ({}, {"A_ub": [[1, -1, 0, 0]], "b_ub": [0]}):
            assert not lx.bounded_lstsq(A, b, 0, **given, engine=engine).status.any()
