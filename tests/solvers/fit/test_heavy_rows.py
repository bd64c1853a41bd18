"""Tests of fits whose rows differ widely in size, against exact arithmetic."""

import itertools
from functools import cache

import numpy as np
import pytest
from constrained_problems import rational
from support import fetch, launches_of

import lsqlp_xp as lx
from lsqlp_xp.kernels.cpu import CpuLauncher
from lsqlp_xp.solvers.fit import retries


def exact_nnls(A, b):
    """Returns the optimum by Lawson and Hanson's method in rational arithmetic."""
    A, b = rational(A), rational(b)
    G, h = A.T @ A, A.T @ b
    x, free = 0 * h, []
    while pulled := [j for j, pull in enumerate(h - G @ x) if pull > 0]:
        free.append(pulled[0])
        while True:
            table = np.c_[G[np.ix_(free, free)], h[free]]
            for k, i in itertools.permutations(range(len(free)), 2):
                table[i] -= table[i, k] / table[k, k] * table[k]
            z = 0 * h
            z[free] = table[:, -1] / table.diagonal()
            if all(z[free] > 0):
                break
            x = x + min(x[j] / (x[j] - z[j]) for j in free if z[j] <= 0) * (z - x)
            free = [j for j in free if x[j] > 0]
        x = z
    return x.astype(float)


# Each kind has heavy rows, with their right sides last, as a function of the weight.
KINDS = {
    "a sum": lambda w: w * np.array([[1, 1, 1, 1, 1, 1]]),
    "a sum, twice": lambda w: w * np.array([[1, 1, 1, 1, 1, 1]] * 2),
    "two sums": lambda w: w * np.array([[1, 1, 1, 1, 1, 1], [1, 1, 0, 0, 0, 0.5]]),
    "a tie": lambda w: w * np.array([[0, 0, 0, 1, -1, 0]]),
    "a sum and a tie": lambda w: w * np.array([[0, 0, 1, 1, 1, 1], [0, 0, 0, 1, -1, 0]]),
    "a degenerate vertex": lambda w: w * np.array([[1, 1, 1, 0, 0, 0.3], [1, 2, -1, 0, 0, 0.3]]),
    "with light entries": lambda w: np.array([[1, 0.5, 0, w, w, w]]),
    "against the bounds": lambda w: w * np.array([[1, 1, 0, 0, 0, -1]]),
    "two tiers": lambda w: np.array([[w] * 6, [w * w, -w * w, 0, 0, 0, 0]]),
}


@cache
def problems(kind, weight, count=6, light=11):
    """Returns A, b and the exact x. The heavy rows come last."""
    heavy = np.broadcast_to(KINDS[kind](weight), (count, *KINDS[kind](weight).shape))
    table = np.concatenate([np.random.default_rng(0).random((count, light, 6)), heavy], axis=1)
    A, b = table[..., :-1], table[..., -1]
    return A, b, np.array([*map(exact_nnls, A, b)])


def assert_exact(status, x, want):
    assert not np.any(status)
    np.testing.assert_allclose(x, np.broadcast_to(want, x.shape), rtol=0, atol=1e-11)


@pytest.mark.parametrize("engine", ["fused", pytest.param("array", marks=pytest.mark.slow)])
@pytest.mark.parametrize("weight", [1e4, 1e8, 1e12, 1e15, 1e30])
@pytest.mark.parametrize("kind", KINDS)
def test_heavy_rows_cost_no_digits(engine, kind, weight):
    A, b, want = problems(kind, weight)
    each = lx.nnls(A, b, engine=engine)
    shared = lx.nnls(A[0], np.tile(b[0], (16, 1)), engine=engine)
    for found, exact in ((each, want), (shared, want[0])):
        # The check may need an entry of 1 / weight**2, which from here on is lost in rounding.
        may_fail = (found.status == lx.Status.NUMERICAL) & (kind == "a tie" and weight >= 1e15)
        assert_exact(found.status * ~may_fail, found.x, exact)


@pytest.mark.parametrize("weight", [1e8, 1e15])
@pytest.mark.parametrize("kind", ["a sum", "two sums", "with light entries"])
@pytest.mark.parametrize("constraint", ["eq", "ub"])
def test_heavy_rows_cost_no_digits_under_constraints(kind, weight, constraint):
    """A further variable, which one observation draws towards 2, is held at 1."""
    A, b, want = problems(kind, weight)
    A, b = np.pad(A, [(0, 0), (0, 1), (0, 1)]), np.pad(b, [(0, 0), (0, 1)], constant_values=2)
    A[:, -1, -1] = 1
    given = {f"A_{constraint}": A[0, -1:], f"b_{constraint}": [1]}
    solution = lx.bounded_lstsq(A, b, 0, **given)
    assert_exact(solution.status, solution.x, np.c_[want, np.ones(len(want))])


def test_a_heavy_residual_stays_out_of_the_light_rows(engine):
    """The heavy rows contradict each other, and only the light ones tell x0 from x1."""
    rng = np.random.default_rng(5)
    heavy = 3e7 * np.array([[0.7, 0.9, 0.3, 2.1], [0, 0, 0.9, 0.4], [0, 0, 1.3, 0.1]])
    for _ in range(4):
        table = np.r_[rng.random((6, 4)), heavy]
        A, b = table[:, :-1], table[:, -1]
        solution = lx.nnls(A, np.tile(b, (16, 1)), engine=engine)
        assert_exact(solution.status, solution.x, exact_nnls(A, b))


@pytest.mark.slow
def test_every_library_refines(backend, dtype):
    A, b, want = problems("a sum and a tie", 1e15)
    solution = fetch(lx.nnls(backend.put(A, dtype), backend.put(b, dtype), engine=backend.engine))
    assert not solution.status.any()
    np.testing.assert_allclose(solution.x, want, atol=1e-12 if dtype == "float64" else 1e-5)


def test_one_fit_is_refined_too():
    for A, b, want in zip(*problems("a sum", 1e15), strict=True):
        solution = lx.nnls(np.array(A), np.array(b))
        assert_exact(solution.status, solution.x, want)


def test_weights_that_rise_evenly(engine):
    rng = np.random.default_rng(1)
    weights = rng.permutation(np.logspace(0, 14, 12))
    A, b = rng.random((12, 5)), rng.random((16, 12))
    solution = lx.bounded_lstsq(A, b, 0, weights=weights, engine=engine)
    want = [exact_nnls(A * weights[:, None], side * weights) for side in b]
    assert_exact(solution.status, solution.x, want)


@pytest.mark.parametrize("engine", ["fused", pytest.param("array", marks=pytest.mark.slow)])
@pytest.mark.parametrize("on", ["b", "A,b"])
@pytest.mark.parametrize("weight", [1e8, 1e15])
@pytest.mark.parametrize("kind", ["a sum", "a sum and a tie", "with light entries"])
def test_a_study_keeps_the_light_rows(engine, kind, weight, on):
    A, b, _ = problems(kind, weight)
    study = lx.study(lx.LeastSquares(A[0], b[0], 0), lx.Noise(1e-9, on=on), 8, engine=engine)
    copies = map(study.instance, range(8))
    assert_exact(study.status, study.x, [exact_nnls(copy.A, copy.b) for copy in copies])


@pytest.mark.parametrize("width", [1e-13, 1e-10, 1e-7])
@pytest.mark.parametrize("kind", ["an exact fit", "equal columns", "Hilbert"])
def test_a_copy_under_tiny_noise_is_as_accurate_as_solve(engine, kind, width):
    """A copy starts elsewhere, so the two may differ by what rounding the data would cause."""
    rng = np.random.default_rng(2)
    A = 1 / (np.arange(9)[:, None] + np.arange(1, 6)) if kind == "Hilbert" else rng.random((9, 5))
    b = A @ [1, 0, 2, 0, 1]
    if kind == "equal columns":
        A[:, 1], b = A[:, 0], b + 0.1 * rng.random(9)
    study = lx.study(lx.LeastSquares(A, b, 0), lx.Noise(width), 12, engine=engine)
    copies = [study.instance(k) for k in range(12)]
    want = np.array([exact_nnls(copy.A, copy.b) for copy in copies])
    alone = np.array([lx.solve(copy, engine=engine).x for copy in copies])
    assert not study.status.any()
    rounding = 4 * np.finfo(float).eps * np.linalg.cond(A[:, 1:] if kind == "equal columns" else A)
    assert np.abs(study.x - want).max() <= np.abs(alone - want).max() + rounding


def test_ordinary_fits_are_not_refined(engine, monkeypatch):
    monkeypatch.setattr(retries, "by_dual_method", lambda *_: pytest.fail("a fit was refined"))
    rng = np.random.default_rng(3)
    t = np.linspace(0, 100, 40)
    matrices = [
        rng.standard_normal((40, 10)),
        rng.random((10, 30)),
        np.vander(t, 4),
        np.exp(-t[:, None] / [2, 5, 9]),
        np.exp(-(((t[:, None] - [40, 45, 50, 55]) / 4) ** 2)),
        np.r_[rng.random((39, 6)), np.full((1, 6), 1e5)],
    ]
    for A in matrices:
        x = rng.random((20, A.shape[1]))
        b = x @ A.T + 0.01 * rng.standard_normal((20, len(A)))
        assert not lx.nnls(A, b, engine=engine).status.any()


def test_an_exact_fit_with_faint_rows_is_not_refined(monkeypatch):
    monkeypatch.setattr(retries, "by_dual_method", lambda *_: pytest.fail("a fit was refined"))
    rng = np.random.default_rng(6)
    peaks = np.exp(-(((np.arange(60)[:, None] - [20, 25, 30, 35]) / 4) ** 2))
    x = rng.random((20, 4)) * (rng.random((20, 4)) < 0.6)
    for A in (peaks, rng.random((30, 4)) * np.logspace(0, -8, 30)[:, None]):
        solution = lx.nnls(A, x @ A.T, engine="fused")
        assert_exact(solution.status, solution.x, x)


def test_a_shared_matrix_with_a_heavy_row_is_still_factored_once():
    A, b, _ = problems("a sum", 1e8)
    *_, arguments = launches_of(CpuLauncher, lambda: lx.nnls(A[0], np.tile(b[0], (16, 1))))["Fit"]
    assert arguments["factors"]["rank"] == 5
