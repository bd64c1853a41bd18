import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from exact import assert_infeasible
from support import SHARED, assert_close, fetch, highs, index, inf

import lsqlp_xp as lx
from lsqlp_xp.models.arrays import to_numpy
from lsqlp_xp.models.matrix import DenseMatrix
from lsqlp_xp.solvers.base.instances import Fits
from lsqlp_xp.solvers.fit.check import judge_fit


def matrices(count, m, n, seed):
    """Returns A and b. In turn, the matrices are Gaussian, of whole numbers, of low rank, and full
    of repeated and zero columns."""
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((count, m, n)), rng.standard_normal((count, m))
    A[1::4], b[1::4] = np.round(A[1::4]), np.round(b[1::4])
    A[2::4] = rng.integers(-3, 4, (len(A[2::4]), m, 2)) @ rng.integers(-3, 4, (len(A[2::4]), 2, n))
    A[3::4, :, : n // 2] = A[3::4, :, n - n // 2 :]
    A[3::4, :, :1] = 0
    return A, b


@np.errstate(invalid="ignore")
def least_residual(A, b, lower, upper):
    """Returns the better residual of SciPy's two methods. "trf" copes with a low rank."""
    free = lower < upper
    rest = b - A[:, ~free] @ lower[~free]
    if not free.any():
        return np.linalg.norm(rest)
    fits = [
        scipy.optimize.lsq_linear(A[:, free], rest, (lower[free], upper[free]), method, 1e-14)
        for method in ("trf", "bvls")
    ]
    return min(np.linalg.norm(fit.fun) for fit in fits if np.abs(fit.x).max() < 1e6)


@pytest.mark.parametrize("shape", [(1, 1), (12, 5), (6, 6), (4, 11), (30, 17)], ids=str)
def test_nnls_agrees_with_scipy(backend, shape):
    A, b = matrices(24, *shape, seed=0)
    solution = fetch(lx.nnls(backend.put(A), backend.put(b), engine=backend.engine))
    assert not solution.status.any()
    assert solution.x.min() >= 0
    assert_close(
        solution.fun,
        [
            least_residual(*p, np.zeros(shape[1]), np.full(shape[1], inf))
            for p in zip(A, b, strict=True)
        ],
        1e-9,
    )
    assert_close(
        solution.fun, np.linalg.norm(np.einsum("kij,kj->ki", A, solution.x) - b, axis=1), 1e-13
    )


@pytest.mark.parametrize("shape", [(12, 5), (4, 9)], ids=str)
def test_bounded_lstsq_agrees_with_scipy(backend, dtype, shape):
    (A, b), rng = matrices(24, *shape, seed=1), np.random.default_rng(1)
    centre = rng.integers(-1, 2, (24, shape[1])) / 2
    lower, upper = (centre + sign * rng.choice([0, 0.25, 1, inf], centre.shape) for sign in (-1, 1))
    solution = backend.solve(lx.LeastSquares(A, b, lower, upper), dtype)
    assert not solution.status.any()
    assert solution.x.dtype == dtype
    assert np.all((lower <= solution.x) & (solution.x <= upper))
    want = [least_residual(*p) for p in zip(A, b, lower, upper, strict=True)]
    assert_close(solution.fun, want, 1e-9 if dtype == "float64" else 1e-4)


@pytest.mark.parametrize("digits", [1, 2, 4, 8])
def test_x_is_as_accurate_as_the_conditioning_allows(engine, digits):
    """A short cut that squared a large condition number would pass the check, but not this."""
    rng = np.random.default_rng(digits)
    U, V = (np.linalg.qr(rng.standard_normal((200, rows, 12)))[0] for rows in (30, 12))
    A, x = U * np.logspace(0, -digits, 12) @ V, np.maximum(rng.standard_normal((200, 12)), 0)
    solution = lx.nnls(A, np.einsum("kij,kj->ki", A, x), engine=engine)
    assert_close(solution.x, x, 100 * 10**digits * np.finfo(float).eps)


def test_units_do_not_change_a_fit(backend):
    (A, b), rng = matrices(12, 10, 6, seed=2), np.random.default_rng(2)
    scale = 10.0 ** rng.uniform(-100, 100, 6)
    solution = backend.solve(lx.LeastSquares(A * scale, b * 1e150, 0))
    assert not solution.status.any()
    assert_close(solution.fun / 1e150, lx.nnls(A, b).fun, 1e-12)


def test_one_matrix_is_factored_once_for_many_right_sides(backend, monkeypatch):
    factored = []

    def qr(A, **options):
        factored.append(A.shape[-2:])
        return lx.linalg.qr(A, **options)

    monkeypatch.setattr("lsqlp_xp.solvers.fit.factors.qr", qr)
    monkeypatch.setattr("lsqlp_xp.solvers.base.batches.chunk_length", lambda *_: 9)
    A, b = matrices(20, 25, 6, seed=3)
    x, rnorm = lx.nnls(backend.put(A[0]), backend.put(b), engine=backend.engine)
    assert factored == [(25, 6)]
    assert_close(x, [scipy.optimize.nnls(A[0], side)[0] for side in b], 1e-12)
    assert tuple(rnorm.shape) == (20,)


def test_warm_starts_limits_and_bad_instances(backend):
    A, b = (v[::4] for v in matrices(16, 14, 9, seed=4))
    model = backend.model(lx.LeastSquares(A, b, 0))
    cold = lx.solve(model, engine=backend.engine)
    assert cold[0] is cold.x
    assert not to_numpy(lx.solve(model, cold, engine=backend.engine).nit).any()
    assert_close(
        lx.solve(model, backend.put(np.full(9, 7)), engine=backend.engine).x,
        to_numpy(cold.x),
        1e-12,
    )
    assert fetch(lx.solve(model, maxiter=0, engine=backend.engine)).status.tolist() == [1] * 4
    A[0, 0, 0], b[1, 0], upper = np.nan, inf, np.array([[inf], [inf], [-1], [inf]]) * np.ones(9)
    solution = backend.solve(lx.LeastSquares(A, b, 0, upper))
    assert solution.status.tolist() == [5, 5, 2, 0]
    assert_close(solution.fun, [np.nan] * 3 + [to_numpy(cold.fun)[3]], 1e-13)


@pytest.mark.parametrize("solver", [lx.nnls, lx.chebyshev, lx.nonnegative_solution])
def test_empty_dimensions(backend, solver):
    def run(A, b):
        return fetch(solver(backend.put(A), backend.put(b), engine=backend.engine))

    no_rows = run(np.ones((0, 3)), np.ones(0))
    assert (no_rows.status, no_rows.fun, no_rows.x.tolist()) == (0, 0, [0, 0, 0])
    want = {lx.nnls: 5, lx.chebyshev: 4, lx.nonnegative_solution: np.nan}[solver]
    assert_close(run(np.ones((2, 0)), [[0, 0], [3, -4]]).fun, [0, want], 1e-15)
    assert run(np.ones((2, 3)), np.ones((0, 2))).x.shape == (0, 3)


def test_the_check_rejects_a_spoiled_fit():
    A, b = (v[::4] for v in matrices(40, 9, 4, seed=5))
    fit, x = (
        Fits(DenseMatrix(A), b, np.zeros((1, 4)), np.full((1, 4), inf)),
        lx.nnls(A, b).x,
    )
    assert judge_fit(fit, x).error.max() < 1e-14
    assert judge_fit(fit, x + 1e-6).error.min() > 1e-9


@pytest.mark.parametrize("shape", [(3, 7), (6, 6), (8, 3)], ids=str)
def test_nonnegative_solution_gives_a_point_or_a_proof(backend, shape):
    A, b = matrices(24, *shape, seed=6)
    b[::3] = A[::3] @ np.arange(shape[1])
    solution = fetch(lx.nonnegative_solution(backend.put(A), backend.put(b), engine=backend.engine))
    models = [
        lx.LinearProgram(np.zeros(shape[1]), M, side, side) for M, side in zip(A, b, strict=True)
    ]
    np.testing.assert_array_equal(solution.status, highs(models)[0])
    assert set(solution.status) == {0, 2}
    for k, model in enumerate(models):
        if solution.status[k]:
            assert_infeasible(model, solution.farkas[k])
        else:
            assert solution.x[k].min() >= 0
            assert_close(A[k] @ solution.x[k], b[k], 1e-10)


def chebyshev_by_highs(A, b, bound, center):
    (m, n), ones = A.shape, np.ones((len(A), 1))
    rows = np.block([[A, -ones], [-A, -ones]])
    model = lx.LinearProgram(
        np.eye(n + 1)[n],
        rows,
        -inf,
        np.append(b, -b),
        [*(center - bound), 0],
        [*(center + bound), inf],
    )
    assert model.shape == (2 * m, n + 1)
    return highs([model])[1][0]


@pytest.mark.parametrize("shape", [(9, 3), (3, 5)], ids=str)
def test_chebyshev_agrees_with_highs(backend, shape):
    A, b = matrices(16, *shape, seed=7)
    bound, center = np.repeat([0, 0.1, 1, inf], 4), np.linspace(-1, 1, shape[1])
    model = lx.Minimax(A, b, bound, center)
    solution = backend.solve(model)
    assert not solution.status.any()
    assert np.all(np.abs(solution.x - center).max(axis=1) <= bound + 1e-15)
    assert_close(
        solution.fun, [chebyshev_by_highs(*p, center) for p in zip(A, b, bound, strict=True)], 1e-9
    )
    assert not backend.solve(model, start=solution).nit.any()
    assert backend.solve(lx.Minimax(A[0], [b[0], b[0] * np.nan], [-1, 1])).status.tolist() == [2, 5]


@pytest.mark.parametrize("shape", [(9, 3), (3, 5), (1, 1), (0, 2), (2, 0)], ids=str)
def test_the_path_is_the_chebyshev_fit_at_every_beta(library, shape, monkeypatch):
    monkeypatch.setattr("lsqlp_xp.solvers.base.batches.chunk_length", lambda *_: 17)
    (A, b), center = matrices(32, *shape, seed=8), np.round(np.linspace(-1, 1, shape[1]))
    path = lx.chebyshev_path(library.put(A), library.put(b), library.put(center))
    assert not to_numpy(path.status).any()
    beta, fun, count = to_numpy(path.beta), to_numpy(path.fun), to_numpy(path.count)
    assert all(
        np.all(np.diff(row[:k]) > 0) and row[0] == 0 for row, k in zip(beta, count, strict=True)
    )
    assert all(np.all(np.diff(row[:k]) < 0) for row, k in zip(fun, count, strict=True))
    assert np.all(to_numpy(path.beta_c) <= to_numpy(path.beta_m))
    for bound in (0, 0.03, 0.2, 0.7, 3, inf):
        solution = fetch(path.at(bound))
        assert_close(solution.fun, lx.chebyshev(A, b, bound, center).fun, 1e-10)
        assert_close(
            np.abs(np.einsum("kij,kj->ki", A, solution.x) - b).max(axis=1, initial=0),
            solution.fun,
            1e-10,
        )
        assert np.abs(solution.x - center).max(initial=0) <= bound + 1e-14


def test_a_path_keeps_nan_to_its_instance():
    path = lx.chebyshev_path([[1.0], [1]], [[1, 3], [np.nan, 0]])
    assert path.status.tolist() == [0, 5]
    assert_close(path.beta_m, [2, np.nan], 1e-15)
    assert lx.chebyshev_path(*(v[0] for v in matrices(1, 9, 4, seed=0)), maxiter=1).status == 1


def test_epsilon_gives_the_ridge_fit(backend):
    A, b = matrices(4, 7, 4, seed=9)
    want = np.linalg.solve(A.mT @ A + 0.09 * np.eye(4), A.mT @ b[..., None])[..., 0]
    assert_close(backend.solve(lx.LeastSquares(A, b), epsilon=0.3).x, want, 1e-12)


@pytest.mark.parametrize("entry", index("tables/til10"))
def test_gene_expression(entry, engine):
    signature, mixtures = (
        pd.read_csv(SHARED / "data" / entry[key], index_col=0) for key in ("file", "rhs_file")
    )
    solution = lx.nnls(signature, mixtures.T, engine=engine)
    assert_close(solution.fun**2, [s["objective"] for s in entry["solutions"].values()], 1e-12)
    assert_close(solution.x, [s["x"] for s in entry["solutions"].values()], 1e-12)
    study = lx.study(
        lx.LeastSquares(signature, mixtures["sample0"], 0), samples=100, engine=engine, device="cpu"
    )
    assert not study.status.any()
    assert study.summary()["drivers"][0]["row"] in signature.index


def test_a_heavy_row_in_float32(backend):
    A, b = backend.put([[1, 0.9], [0.9, 1], [1e5, 1e5]], "float32"), [0.99, 0.91, 1e5]
    solution = fetch(lx.nnls(A, backend.put(b, "float32"), engine=backend.engine))
    assert (solution.status, solution.x.dtype, solution.fun.dtype) == (0, np.float32, np.float32)
    assert_close(solution.x, [0.9, 0.1], 1e-6)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("weight", [1, 30, 1e3, 1e5, 1e8])
@pytest.mark.parametrize("shape", [(2, 2), (9, 4), (3, 6)], ids=str)
def test_a_sum_of_one_by_a_heavy_row_in_float32(engine, shape, weight, shared):
    rng, (m, n) = np.random.default_rng(0), shape
    A = rng.random((1 if shared else 50, m + 1, n)).astype(np.float32)
    b = (A @ rng.dirichlet(np.ones(n) / 2, 50)[..., None])[..., 0] + rng.normal(
        0, 0.01, (50, m + 1)
    )
    A[:, m], b[:, m] = weight, weight
    A, b = A[0] if shared else A, b.astype(np.float32)
    solution, each = lx.nnls(A, b, engine=engine), np.broadcast_to(A, (50, m + 1, n)).astype(float)
    # In float64 any weight from 1e5 gives the same fit.
    light = np.append(np.ones(m), min(1e5 / weight, 1))
    want = [
        scipy.optimize.nnls(M * light[:, None], v * light)[0] for M, v in zip(each, b, strict=True)
    ]
    assert not solution.status.any()
    assert np.abs(np.einsum("kij,kj->ki", each[:, :m], solution.x - want)).max() < 1e-4


def test_a_well_conditioned_float32_fit_stays_in_float32(engine, monkeypatch):
    monkeypatch.setattr("lsqlp_xp.solvers.fit.retries._in_float64", None)
    A, b = (v[::4].astype(np.float32) for v in matrices(200, 40, 6, seed=0))
    assert not lx.nnls(A, b, engine=engine).status.any()


def test_a_doubtful_fit_is_not_optimal_where_there_is_no_float64(engine, monkeypatch):
    monkeypatch.setattr("lsqlp_xp.solvers.fit.retries.has_float64", lambda _: False)
    A, b = np.float32([[1, 0.9], [0.9, 1], [1e5, 1e5]]), np.float32([0.99, 0.91, 1e5])
    assert lx.nnls(A, b, engine=engine).status == lx.Status.NUMERICAL


def test_a_huge_right_side_hides_no_other(backend):
    def solve(A, b):
        return backend.solve(lx.LeastSquares(A, b, 0)).x

    assert_close(solve(np.eye(2), [1e20, 1]), [1e20, 1], 1e-15)
    assert_close(solve([[0, -1], [0, 1], [3, 2]], [1e20, 1, 6]), [2, 0], 1e-15)
    solution = backend.solve(lx.Minimax([[1], [1]], [1, 3], center=1e17))
    assert (solution.status, solution.x[0]) == (0, pytest.approx(2, abs=1e-15))


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_sparse_fits_whose_terms_vanish_are_settled(engine, scale):
    rng = np.random.default_rng(0)
    A = rng.integers(-4, 5, (300, 7, 6)) * (rng.random((300, 7, 6)) < 0.4) * scale
    b = np.einsum("kij,kj->ki", A, rng.choice([0, 0, 1 / 3, 2], (300, 6)))
    for solver in (lx.nnls, lx.bounded_lstsq, lx.chebyshev, lx.nonnegative_solution):
        solution = solver(A, b, engine=engine)
        assert not solution.status.any()
        assert solution.fun.max() < 1e-12 * scale


def test_a_path_that_stops_short_of_a_tiny_column_is_not_optimal():
    A, b = [[1, 1e-20], [1, -1e-20]], [1, 3]
    assert lx.chebyshev(A, b).fun < 1e-15
    path = lx.chebyshev_path(A, b)
    assert not path.success or path.fun[-1] < 1e-15


"""Tests of the least-squares and minimax fits, on both engines."""
