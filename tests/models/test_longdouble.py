"""Every door refuses `longdouble`, whose further digits float64 would drop."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse

import lsqlp_xp as lx

pytestmark = pytest.mark.skipif(
    np.dtype(np.longdouble).itemsize == 8, reason="longdouble is float64 on this platform"
)

A, b = np.array([[2.0, 1], [1, 3]]), np.ones(2)
PROGRAM = lx.LinearProgram(b, A, b, column_names=["x", "y"])
PRICE = lx.Parameter("price", "uniform(1, 2)").scales("c", columns="x")
DEMAND = lx.Parameter("demand", "uniform(1, 2)").scales("b", rows=0)

# Each takes 0.5 in the floating type that is tried.
DOORS = {
    "a program's costs": lambda v: lx.LinearProgram(v * b, A),
    "a list": lambda v: lx.LinearProgram([1, v], A),
    "a list with None": lambda v: lx.LinearProgram(b, A, upper=[None, v]),
    "an array of objects": lambda v: lx.LinearProgram(np.array([1, v], object), A),
    "a masked array": lambda v: lx.LeastSquares(A, np.ma.array(v * b)),
    "a table": lambda v: lx.LeastSquares(pd.DataFrame({"p": b, "q": v * b}), b),
    "a sparse matrix": lambda v: lx.LinearProgram(b, scipy.sparse.csr_array(v * A)),
    "an offset": lambda v: lx.LinearProgram(b, A, offset=v),
    "a minimax bound": lambda v: lx.Minimax(A, b, v),
    "replace": lambda v: PROGRAM.replace(lower=v),
    "linprog": lambda v: lx.linprog(b, scipy.sparse.csr_array(v * A), b),
    "SciPy's Bounds": lambda v: lx.linprog(b, bounds=scipy.optimize.Bounds(v * b, b)),
    "epsilon": lambda v: lx.solve(PROGRAM, epsilon=v),
    "objective_bound": lambda v: lx.solve(PROGRAM, objective_bound=v),
    "a start": lambda v: lx.nnls(A, b, start=v * b),
    "nnls": lambda v: lx.nnls(A, v * b),
    "a ridge": lambda v: lx.nnls(A, b, epsilon=v),
    "bounded_lstsq": lambda v: lx.bounded_lstsq(A, b, 0.0, v),
    "an equality": lambda v: lx.bounded_lstsq(A, b, A_eq=v * A, b_eq=b),
    "nonnegative_solution": lambda v: lx.nonnegative_solution(v * A, b),
    "chebyshev": lambda v: lx.chebyshev(v * A, b),
    "chebyshev_path": lambda v: lx.chebyshev_path(v * A, b),
    "a point of the path": lambda v: lx.chebyshev_path(A, b).at(v),
    "Polyhedron": lambda v: lx.Polyhedron(v * A, b),
    "a polyhedron's point": lambda v: lx.Polyhedron(A, b).point(v * b),
    "maximize": lambda v: lx.Polyhedron(A, b).maximize(v * b),
    "qr": lambda v: lx.linalg.qr(v * A),
    "lstsq": lambda v: lx.linalg.lstsq(A, v * b),
    "solve_triangular": lambda v: lx.linalg.solve_triangular(v * A, b),
    "qr_insert": lambda v: lx.linalg.qr_insert(*lx.linalg.qr(A, "complete"), v * b, 0),
    "noise": lx.Noise,
    "observations": lambda v: lx.Parameter("p", v * b),
    "a list of observations": lambda v: lx.Parameter("p", [1, v]),
    "a factor of a target": lambda v: PRICE.adds("b", rows=0, times=v),
    "a matrix of correlations": lambda v: lx.study(
        PROGRAM, [PRICE, DEMAND], 4, correlation=[[1, v], [v, 1]]
    ),
    "a correlation": lambda v: lx.study(
        PROGRAM, [PRICE, DEMAND], 4, correlation={("price", "demand"): v}
    ),
    "a commitment": lambda v: lx.study(PROGRAM, [PRICE], 4, commit={"x": v}),
    "a threshold": lambda v: lx.study(PROGRAM, [PRICE], 4, threshold=v),
    "the weights of a total": lambda v: lx.Total(["x", "y"], v * b),
    "the end of a sweep": lambda v: lx.sweep(PROGRAM, PRICE, v, 2),
    "a budget": lambda v: lx.protect(PROGRAM, lx.Noise(), v, samples=4),
    "the values of a path": lambda v: lx.stability_path(PROGRAM, lx.Noise(), 8, values=[v]),
}


@pytest.mark.parametrize("door", DOORS)
def test_longdouble_is_refused(door):
    DOORS[door](np.float64(0.5))
    with pytest.raises(TypeError, match=r"is longdouble.*\.astype\(float\)"):
        DOORS[door](np.longdouble(0.5))
