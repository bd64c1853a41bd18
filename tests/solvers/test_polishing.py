"""An optimum is as accurate as float64 allows, and not merely within the check's tolerance."""

import numpy as np
import pytest
from near_optima import FAMILIES, assert_near_exact

import lsqlp_xp as lx
from lsqlp_xp.models.arrays import to_numpy

EPS = np.finfo(float).eps


def solved(model, simplex):
    """A time limit selects the sparse simplex, with no help from the dense one."""
    if simplex == "sparse":
        return lx.solve(model, time_limit=60)
    return lx.solve(model, engine=simplex)


@pytest.fixture(params=["array", "fused", "sparse"])
def simplex(request):
    if request.param != "array":
        pytest.importorskip("lsqlp_xp.kernels._native")
    return request.param


@pytest.mark.parametrize("bits", [26, 34])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_optimum_is_the_exact_one(simplex, family, bits):
    rng = np.random.default_rng(bits)
    for _ in range(3):
        model = FAMILIES[family](rng, 2.0**-bits)
        solution = solved(model, simplex)
        assert solution.status == 0
        assert solution.error <= 8 * EPS
        assert_near_exact(model, solution.x)


@pytest.mark.parametrize("bits", [30, 36, 42])
def test_nearly_parallel_rows_both_bind(simplex, bits):
    d = 2.0**-bits
    model = lx.LinearProgram([0, -1], [[1, 1], [-1, d - 1]], row_upper=[2, d - 2])
    assert solved(model, simplex).x == pytest.approx([1, 1], abs=1e-5)


def test_a_program_that_the_sparse_simplex_leaves_rough_goes_to_the_dense_one(monkeypatch):
    pytest.importorskip("lsqlp_xp.kernels._native")
    monkeypatch.setattr("lsqlp_xp.solvers.sparsity.SPARSE_FROM", 0)
    monkeypatch.setattr("lsqlp_xp.solvers.sparsity.SPARSE_WITHIN", 1)
    rng = np.random.default_rng(0)
    for _ in range(6):
        model = FAMILIES["near_parallel"](rng, 2.0**-42)
        assert_near_exact(model, lx.solve(model).x)


def test_a_row_that_is_dependent_but_for_rounding_cuts_nothing_off(simplex):
    rng = np.random.default_rng(0)
    for _ in range(12):
        A = rng.random((3, 7))
        b, c = A @ rng.random(7), rng.random(7)
        weights = rng.standard_normal((2, 3))
        more, sides = np.r_[A, weights @ A], np.r_[b, weights @ b]
        meant = solved(lx.LinearProgram(c, A, row_lower=b, row_upper=b), simplex)
        solution = solved(lx.LinearProgram(c, more, row_lower=sides, row_upper=sides), simplex)
        assert solution.x == pytest.approx(meant.x, abs=1e-10)


def test_rows_that_disagree_within_the_tolerance_still_have_an_optimum(simplex):
    sides = [1, 1 + 1e-12]
    model = lx.LinearProgram([1, 2], [[1, 1], [1, 1]], row_lower=sides, row_upper=sides)
    solution = solved(model, simplex)
    assert solution.status == 0
    assert solution.x == pytest.approx([1, 0], abs=1e-11)


def test_polishing_one_instance_leaves_its_neighbours_alone(backend):
    d = 2.0**-32
    A = np.array([[[1, 1], [-1, gap - 1]] for gap in (0.5, d, 0.25)])
    arrays = map(backend.put, (np.array([0.0, -1]), A, A.sum(2)))
    solution = lx.linprog(*arrays, engine=backend.engine)
    assert to_numpy(solution.x) == pytest.approx(np.ones((3, 2)), abs=1e-5)


def test_the_sparse_simplex_polishes_through_tiny_pivots():
    pytest.importorskip("lsqlp_xp.kernels._native")
    rng = np.random.default_rng(38)
    models = [FAMILIES["near_parallel"](rng, 2.0**-38) for _ in range(8)]
    for model in models[4:6]:
        assert_near_exact(model, solved(model, "sparse").x)
        assert solved(model, "sparse").error <= 8 * EPS
