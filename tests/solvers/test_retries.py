"""Tests of the last steps of the retries, on generated inputs that get no right answer without.

Those steps are rarely reached. Each input here has numbers of twenty or more orders of magnitude.
"""

import exact
import numpy as np
import pytest
from support import assert_close, inf

import lsqlp_xp as lx

# Each program is solved only when it is scaled by this result of an attempt without scaling.
PROGRAMS = {
    "the point": lx.LinearProgram(
        c=[2e-10, 0, -2e12],
        A=[[3e-3, 0, -2e11], [3, -30, 0], [-2e10, 1e-11, 0]],
        row_upper=[0, -200, 0],
    ),
    "the Farkas vector": lx.LinearProgram(
        c=[0, 2e-10, 5e-8, 0],
        A=[
            [0, 1e-4, 0, 0],
            [-5e-5, -4e-9, -10, 1e11],
            [-4e-12, 0, 1e8, 3e11],
            [0, -5e12, -3e-9, 2e-9],
        ],
        row_lower=[3e-5, -inf, -inf, -inf],
        row_upper=[3e-5, 200, -2, -2e12],
    ),
}
# Each fit passes its check only after several corrections.
FITS = {
    "two": ([[0, -3e6, 0], [0, -1e8, -4e4], [1e-8, -30, 0], [0, -2e-5, 0]], [0, 0, 0, -0.2]),
    "three": ([[0, -2e-7], [0, 0], [1e-6, -5]], [-2, -1e11, -3e-11]),
    "six": (
        [
            [0, -3e11, 3e-6, 0, -5e9],
            [0, 5e-11, 0, 3e3, 1e-6],
            [0.1, 0, 4e-9, 0.2, 1e-9],
            [-2e-4, 0, -3e-8, -1e-9, 4],
            [-200, 0, -3e-8, 1e-7, 0],
            [0, 0, -1e7, 0, 0.5],
        ],
        [-5e-10, -4e-9, 0, 0, 0, 1e-12],
    ),
}


def assert_exactly_right(model, solution):
    status, fun = exact.simplex(model)
    assert solution.status == status
    assert_close(solution.fun, fun, 1e-9)


@pytest.mark.parametrize("guide", PROGRAMS)
def test_a_program_that_needs_a_scaling_from_the_unscaled_attempt(guide, engine):
    assert_exactly_right(PROGRAMS[guide], lx.solve(PROGRAMS[guide], engine=engine))


def test_the_dense_simplex_settles_what_the_sparse_one_cannot(monkeypatch):
    monkeypatch.setattr("lsqlp_xp.solvers.sparsity.SPARSE_FROM", 0)
    monkeypatch.setattr("lsqlp_xp.solvers.sparsity.SPARSE_WITHIN", 1)
    A = [
        [2e11, -3e8, -5, -2e5, 30],
        [-1e-12, 5e-12, 0, -1e-9, -40],
        [3e4, 0, 0, 0, 3e-13],
        [-5e-3, 0, 0, -3e-12, -4e-12],
        [1e14, 0, -1e12, 0, 0.5],
    ]
    model = lx.LinearProgram([-4e7, -4e4, 0, 0, 5e5], A, row_upper=[2e6, 0, 0, 0, 0])
    assert_exactly_right(model, lx.solve(model))


@pytest.mark.parametrize("corrections", FITS)
def test_a_fit_that_needs_several_corrections(corrections, engine):
    A, b = map(np.array, FITS[corrections])
    solution = lx.nnls(A, b, engine=engine)
    assert solution.status == lx.Status.OPTIMAL
    slope = A.T @ (b - A @ solution.x)
    terms = np.abs(A).T @ (np.abs(b) + np.abs(A) @ solution.x)
    assert np.all(np.where(solution.x > 0, np.abs(slope), slope) <= 1e-9 * terms)
