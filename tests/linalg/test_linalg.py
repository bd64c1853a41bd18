"""The public functions of `linalg`, on each engine and array library.

Errors are measured in units of rounding error, against LAPACK's threshold.
"""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from support import assert_close, index, read_shared

from lsqlp_xp import linalg
from lsqlp_xp.models.arrays import device_of, to_numpy

THRESHOLD = 30
SHAPES = [(0, 0), (0, 3), (3, 0), (1, 1), (2, 5), (5, 2), (16, 16), (17, 15), (20, 33), (35, 34)]
# These are too large for vector lanes, so a team factors them in panels.
SHAPES += [(51, 49), (30, 75), (70, 2)]


def on(backend):
    """Returns the public functions, each bound to the backend's engine."""
    names = set(linalg.__all__) - {"Householder"}
    return SimpleNamespace(**{k: partial(getattr(linalg, k), engine=backend.engine) for k in names})


def assert_factors(Q, R, A, dtype):
    Q, R, eps = to_numpy(Q), to_numpy(R), np.finfo(dtype).eps
    assert Q.dtype == R.dtype == dtype
    assert not np.tril(R, -1).any()
    Q, R, size = Q.astype(float), R.astype(float), max(*A.shape[-2:], 1)
    columns = np.abs(A).max(axis=-2, keepdims=True, initial=0).astype(float)
    assert np.all(np.abs(Q @ R - A) <= THRESHOLD * size * eps * columns)
    assert np.all(np.abs(Q.mT @ Q - np.eye(Q.shape[-1])) <= THRESHOLD * size * eps)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_qr(backend, dtype, shape):
    A = np.random.default_rng(0).standard_normal((2, 2, *shape)).astype(dtype)
    A[0, 0] = 0
    A[0, 1] = A[0, 1, :, :1] if shape[1] else 0
    there = backend.put(A, dtype)
    for mode, columns in (("reduced", min(shape)), ("complete", shape[0])):
        Q, R = on(backend).qr(there, mode)
        assert tuple(Q.shape) == (2, 2, shape[0], columns)
        assert device_of(Q) == device_of(there)
        assert_factors(Q, R, A, dtype)
    alone = to_numpy(on(backend).qr(there, "r"))
    assert_close(alone, to_numpy(R)[..., : min(shape), :], 100 * np.finfo(dtype).eps)
    np.testing.assert_array_equal(to_numpy(there), A)


@pytest.mark.parametrize("power", [-0.9, 0.9])
@pytest.mark.parametrize("rows", [6, 60])
def test_nothing_overflows_or_underflows(backend, dtype, power, rows):
    scale = float(np.finfo(dtype).max) ** power
    A = (np.random.default_rng(1).standard_normal((2, rows, 4)) * scale).astype(dtype)
    Q, R = on(backend).qr(backend.put(A, dtype), "complete")
    assert_factors(Q, R, A, dtype)
    assert_factors(*on(backend).qr_delete(Q, R, 0), A[..., 1:], dtype)
    x = on(backend).lstsq(backend.put(A, dtype), backend.put(A[..., 0], dtype))
    assert_close(x, [[1, 0, 0, 0]] * 2, 100 * np.finfo(dtype).eps)


def test_q_is_applied_without_being_formed(backend):
    rng = np.random.default_rng(2)
    A, b = backend.put(rng.standard_normal((20, 18))), rng.standard_normal((3, 20))
    factors, Q = linalg.Householder(A), to_numpy(on(backend).qr(A, "complete")[0])
    assert_close(factors.apply(backend.put(b)), b @ Q.T, 1e-14)
    assert_close(factors.apply(backend.put(b), transposed=True), b @ Q, 1e-14)


@pytest.mark.parametrize("shape", [(1, 1), (6, 6), (7, 3), (3, 7), (30, 9), (22, 27)], ids=str)
def test_column_updates_at_a_different_place_in_each_instance(backend, dtype, shape):
    rng, (m, n) = np.random.default_rng(3), shape
    A, column = (
        rng.standard_normal((n + 1, m, n)).astype(dtype),
        rng.standard_normal((n + 1, m)).astype(dtype),
    )
    Q, R = on(backend).qr(backend.put(A, dtype), "complete")
    where = np.arange(n + 1)
    grown = on(backend).qr_insert(Q, R, backend.put(column, dtype), backend.put(where, "int64"))
    assert_factors(*grown, np.stack([np.insert(A[k], k, column[k], axis=1) for k in where]), dtype)
    shrunk = on(backend).qr_delete(Q, R, backend.put(where % n, "int64"))
    assert_factors(*shrunk, np.stack([np.delete(A[k], k % n, axis=1) for k in where]), dtype)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("n", [0, 1, 9, 47])
def test_triangular_solves(backend, dtype, n, transposed):
    rng = np.random.default_rng(4)
    R, b = (
        (rng.standard_normal((n, n)) + 5 * np.eye(n)).astype(dtype),
        rng.standard_normal((4, n)).astype(dtype),
    )
    R[np.tril_indices(n, -1)] = np.nan
    x = to_numpy(
        on(backend).solve_triangular(
            backend.put(R, dtype), backend.put(b, dtype), transposed=transposed
        )
    )
    M = np.triu(R) if transposed else np.triu(R).T
    assert np.all(np.abs(x @ M - b) <= THRESHOLD * np.finfo(dtype).eps * (np.abs(x) @ np.abs(M)))


@pytest.mark.parametrize(
    ("m", "n", "rank"),
    [
        (9, 4, 4),
        (9, 4, 2),
        (4, 9, 4),
        (4, 9, 1),
        (5, 5, 0),
        (0, 2, 0),
        (2, 0, 0),
        (40, 19, 11),
        (60, 40, 40),
        (60, 40, 29),
        (30, 70, 30),
    ],
)
def test_lstsq_gives_the_solution_of_least_norm(backend, m, n, rank):
    rng = np.random.default_rng(5)
    A = (
        rng.standard_normal((6, m, rank))
        @ rng.standard_normal((6, rank, n))
        * 10.0 ** rng.integers(-1, 2, n)
    )
    b = rng.standard_normal((6, m))
    want = np.einsum("kij,kj->ki", np.linalg.pinv(A, 1e-11), b)
    assert_close(on(backend).lstsq(backend.put(A), backend.put(b)), want, 1e-9)


def test_lstsq_broadcasts_and_keeps_nan_to_its_instance(backend):
    A, b = np.array([[1.0, 0], [0, 2], [0, 0]]), np.array([[1, 4, 7], [np.nan, 0, 0], [3, 2, 0]])
    assert_close(
        on(backend).lstsq(backend.put(A), backend.put(b)), [[1, 2], [np.nan] * 2, [3, 1]], 1e-15
    )


def test_lstsq_does_not_truncate_a_polynomial_fit(engine):
    A = np.vander(np.arange(100.0, 121), 6, increasing=True)
    assert np.linalg.cond(A) > 1e16
    x = 100.0 ** -np.arange(6)  # Each term matters equally.
    np.testing.assert_allclose(linalg.lstsq(A, A @ x, engine=engine), x, rtol=1e-6)


@pytest.mark.parametrize("entry", index("tables/nist"))
def test_nist_certified_digits(entry, engine):
    name = entry["file"].removeprefix("tables/nist_").removesuffix(".csv").lower()
    needed = {
        "longley": 10,
        "wampler1": 8.5,
        "wampler3": 8.5,
        "filip": 7,
        "wampler4": 7,
        "wampler5": 5,
    }
    model = read_shared(entry["file"], target="y", intercept="B0" in entry["model"])
    want = entry["published"]["coefficients"]
    if "x^2" in entry["model"]:
        model = model.replace(
            A=model.A[:, -1:] ** np.arange(len(want)), lower=None, upper=None, column_names=None
        )
    digits = -np.log10(
        np.max(np.abs(linalg.lstsq(model.A, model.b, engine=engine) / want - 1)) + 1e-17
    )
    assert digits >= needed.get(name, 11)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: linalg.lstsq(np.ones((3, 2)), np.ones((3, 2))), "the transpose"),
        (lambda: linalg.qr(np.eye(2), engine="fast"), "engine must be one of"),
        (lambda: linalg.qr(np.eye(2), threads=0), "threads"),
        (lambda: linalg.qr([1, 2]), "rows, columns"),
        (lambda: linalg.qr_delete(np.eye(2), np.eye(2), 2), "between 0 and 1"),
        (lambda: linalg.qr_insert(np.ones((3, 2)), np.eye(2), np.ones(3), 0), "complete"),
        (lambda: linalg.solve_triangular(np.ones((3, 2)), np.ones(3)), "square"),
    ],
)
def test_malformed_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call()
