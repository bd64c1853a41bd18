"""Tests of batches that are broadcast views, in which many instances are the same memory."""

import numpy as np
import pytest

import lsqlp_xp as lx
from lsqlp_xp.solvers.base import batches

_rng = np.random.default_rng(0)
ARRAYS = {
    "A": _rng.random((6, 3)),
    "b": _rng.random(6) + 1,
    "c": -_rng.random(3),
    "x": _rng.random(3),
    "C": _rng.random((2, 3)),
    "d": _rng.random(2) + 1,
    "w": _rng.random(6),
    "e": np.array(0.25),
    "Q": np.linalg.qr(_rng.random((6, 6)))[0],
    "R": np.triu(_rng.random((3, 3))) + np.eye(3),
}


def program(c, A, b):
    return lx.LinearProgram(c, A, row_upper=b)


# Each call takes the arrays that its key names, and then the engine.
CALLS = {
    "nnls: A b": lx.nnls,
    "ridge: A b e": lambda A, b, e, **k: lx.nnls(A, b, epsilon=e, **k),
    "start: A b x": lambda A, b, x, **k: lx.nnls(A, b, start=x, **k),
    "weights: A b x w": lambda A, b, x, w, **k: lx.bounded_lstsq(A, b, x, weights=w, **k),
    "ub: A b C d": lambda A, b, C, d, **k: lx.bounded_lstsq(A, b, A_ub=C, b_ub=d, **k),
    "eq: A b C d": lambda A, b, C, d, **k: lx.bounded_lstsq(A, b, A_eq=C, b_eq=d, **k),
    "nonnegative_solution: C d": lx.nonnegative_solution,
    "chebyshev: A b e x": lx.chebyshev,
    "chebyshev_path: A b x": lambda A, b, x, engine: lx.chebyshev_path(A, b, x),
    "linprog: c A b": lx.linprog,
    "least-squares: c A b": lambda *v, **k: lx.solve(program(*v), method="least-squares", **k),
    "epsilon: c A b e": lambda c, A, b, e, **k: lx.solve(program(c, A, b), epsilon=e, **k),
    "ranging: c A b": lambda *v, **k: lx.ranging(program(*v), **k),
    "least_norm: A b": lambda A, b, **k: lx.Polyhedron(A, b).least_norm(**k),
    "maximize: C d c": lambda C, d, c, **k: lx.Polyhedron(C, d).maximize(c, **k),
    "qr: A": lambda A, **k: lx.linalg.qr(A, pivoting=True, **k),
    "lstsq: A b": lambda A, b, **k: lx.linalg.lstsq(A, b, return_rank=True, **k),
    "solve_triangular: R x": lambda R, x, **k: (lx.linalg.solve_triangular(R, x, **k),),
    "qr_delete: Q A": lambda Q, A, **k: lx.linalg.qr_delete(Q, np.triu(A), 1, **k),
    "qr_insert: Q A b": lambda Q, A, b, **k: lx.linalg.qr_insert(Q, np.triu(A), b, 1, **k),
}


def arrays_in(result):
    fields = dict(enumerate(result)) if isinstance(result, tuple) else vars(result)
    return {name: v for name, v in fields.items() if isinstance(v, np.ndarray)}


@pytest.mark.parametrize("call", CALLS)
def test_a_view_gives_what_its_copy_gives(engine, call):
    given = [ARRAYS[name] for name in call.split()[1:]]
    for k, array in enumerate(given):
        view = np.broadcast_to(array, (2, 9, *array.shape))
        found, want = (
            arrays_in(CALLS[call](*given[:k], v, *given[k + 1 :], engine=engine))
            for v in (view, view.copy())
        )
        assert want
        assert found.keys() == want.keys()
        for name in want.keys() - {"nit"}:
            assert found[name].shape == want[name].shape
            assert found[name].flags.writeable == want[name].flags.writeable
            np.testing.assert_allclose(found[name], want[name], rtol=0, atol=1e-12)


def test_a_view_may_span_several_chunks(engine, monkeypatch):
    monkeypatch.setattr(batches, "chunk_length", lambda *_: 4)
    A, b = ARRAYS["A"], ARRAYS["b"]
    solution = lx.nnls(np.broadcast_to(A, (9, 6, 3)), b, engine=engine)
    np.testing.assert_allclose(solution.x, np.tile(lx.nnls(A, b).x, (9, 1)), rtol=0, atol=1e-14)
    assert solution.forward_error.shape == (9,)
    assert solution.forward_error.max() < 1e-12
