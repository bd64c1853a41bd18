"""Families of problems. Each returns a solver, an exact judge, and the arrays that both take."""

import numpy as np
from exact_optima import as_exact, matrix, quadratic, sparse_point

import lsqlp_xp as lx


def _linear(c, A, b):
    return quadratic(None, c, A, b)


def _planted(rng, A, slack, duals, x=None, reduced=None):
    """The arrays of a program in which x and these duals are optimal, before rounding."""
    x = sparse_point(rng, A.shape[1], 0.8) if x is None else x
    reduced = rng.uniform(0.1, 1, len(x)) * (x == 0) if reduced is None else reduced
    return reduced - A.T @ duals, A, A @ x + slack


def program(rng, condition):
    """The basis has the given condition, and rows and columns may differ in scale."""
    k, m, n = (size := rng.integers(2, 5)), size + rng.integers(3), size + rng.integers(3)
    A = rng.standard_normal((m, n))
    A[:k, :k] = matrix(rng, k, k, condition)
    binds, x = np.arange(m) < k, rng.uniform(0.1, 1, n) * (np.arange(n) < k)
    c, A, b = _planted(rng, A, ~binds * rng.random(m), binds * rng.uniform(0.1, 1, m), x)
    rows, columns = (10 ** (rng.uniform(-4, 4, size) * rng.integers(2)) for size in (m, n))
    return lx.linprog, _linear, (c * columns, A * columns * rows[:, None], b * rows)


def degenerate_program(rng, condition):
    """More rows bind than the vertex needs, and some of them have no dual."""
    n = rng.integers(2, 5)
    m = n + rng.integers(1, 4)
    A = matrix(rng, m, n, condition)
    return lx.linprog, _linear, _planted(rng, A, 0, sparse_point(rng, m, 0.8))


def wedge_program(rng, condition):
    """The basis may be well-conditioned, but a row that binds is nearly opposite to another."""
    n = rng.integers(2, 5)
    A = rng.standard_normal((n + 1, n))
    A[n] = rng.choice([-1, -1, 1]) * A[0] + rng.standard_normal(n) / condition
    duals = np.append(rng.uniform(0.1, 1, n), 0)
    return lx.linprog, _linear, _planted(rng, A, 0, duals, rng.uniform(0.1, 1, n))


def nearly_tied_program(rng, condition):
    """One dual is 1 / condition, or a tenth of that."""
    n = rng.integers(2, 5)
    A = np.vstack([rng.standard_normal((n, n)), np.ones(n)])
    duals = np.append(rng.uniform(0.1, 1, n), 0)
    duals[0] /= condition
    slack = np.eye(n + 1)[n]
    return lx.linprog, _linear, _planted(rng, A, slack, duals, rng.uniform(0.1, 1, n))


def _decimals(rng, *shape):
    return rng.integers(-3, 4, shape) * rng.choice([1, 0.1, 0.7], shape[:1] + (1,) * len(shape[1:]))


def program_in_decimals(rng, condition):
    """Rows that repeat or bind together in decimals do so only nearly in binary."""
    A = _decimals(rng, 6, 3)
    c, A, b = _planted(rng, A, 0, rng.integers(0, 3, 6), rng.integers(1, 4, 3) / 10)
    return lx.linprog, _linear, (c, A, b.round(9))


def general_program(rng, condition):
    """It is maximised by the least-squares method, with equalities and bounds on both sides."""

    def solve(c, A, b, top):
        lower = np.where(np.arange(len(b)) < 2, b, -np.inf).astype(b.dtype)
        model = lx.LinearProgram(-c, A, lower, b, upper=top, maximize=True)
        return lx.solve(model, method="least-squares")

    def judge(c, A, b, top):
        eye = as_exact(np.eye(len(c)))
        return _linear(c, np.vstack([A, -A[:2], eye]), np.concatenate([b, -b[:2], top]))

    c, A, b = program(rng, condition)[2]
    return solve, judge, (c, A, b, 10 ** rng.uniform(0, 5, len(c)))


def _right_side(rng, A, x):
    return A @ x + rng.choice([0, 1e-8, 1e-3, 1]) * rng.standard_normal(len(A))


def _minimax(A, b, bound=None):
    ones, n = np.ones((len(b), 1), object), A.shape[1]
    rows, sides = np.block([[A, -ones], [-A, -ones]]), np.append(b, -b)
    if bound is not None:
        box = as_exact(np.eye(n, n + 1))
        rows, sides = np.vstack([rows, box, -box]), np.append(sides, [bound[0]] * 2 * n)
    return quadratic(None, as_exact(np.eye(n + 1)[n]), rows, sides, n)[:n]


def minimax(rng, condition):
    n = rng.integers(2, 4)
    A = matrix(rng, n + rng.integers(1, 4), n, condition)
    return lx.chebyshev, _minimax, (A, _right_side(rng, A, rng.standard_normal(n)))


def bounded_minimax(rng, condition):
    """The answer comes from `chebyshev` or from a path."""
    A, b = minimax(rng, condition)[2]
    solvers = (
        lambda A, b, bound: lx.chebyshev(A, b, bound[0]),
        lambda A, b, bound: lx.chebyshev_path(A, b).at(bound[0]),
    )
    return solvers[int(rng.random() < 0.2)], _minimax, (A, b, 10 ** rng.uniform(-1, 3, 1))


def _nonnegative(A, b):
    return quadratic(A.T @ A, -b @ A)


def nnls(rng, condition):
    n = rng.integers(2, 7)
    A = matrix(rng, n + rng.integers(5), n, condition)
    return lx.nnls, _nonnegative, (A, _right_side(rng, A, sparse_point(rng, n)))


def wide_nnls(rng, condition):
    """There are more columns than rows, and the optimum is often unique all the same."""
    m = rng.integers(3, 6)
    A = matrix(rng, m, m + 2, condition)
    A[0] = np.abs(A[0])
    return lx.nnls, _nonnegative, (A, _right_side(rng, A, sparse_point(rng, m + 2, 0.1)))


def heavy_row_nnls(rng, condition):
    A, b = np.r_[rng.random((6, 4)), np.full((1, 4), condition)], np.r_[rng.random(6), condition]
    return lx.nnls, _nonnegative, (A, b)


def unbounded_fit(rng, condition):
    n = rng.integers(2, 6)
    A = matrix(rng, n + rng.integers(5), n, condition)
    arrays = A, _right_side(rng, A, rng.standard_normal(n))
    return lx.bounded_lstsq, lambda A, b: quadratic(A.T @ A, -b @ A, free=n), arrays


def fit_with_equalities(rng, condition):
    def solve(A, b, E, f):
        return lx.bounded_lstsq(A, b, 0, A_eq=E, b_eq=f)

    def judge(A, b, E, f):
        return quadratic(A.T @ A, -b @ A, np.vstack([E, -E]), np.append(f, -f))

    n, share = rng.integers(4, 6), rng.integers(2)
    A = matrix(rng, n + 2, n, condition**share)
    E, x = matrix(rng, 3, n, condition ** (1 - share)), sparse_point(rng, n, 0.8)
    return solve, judge, (A, _right_side(rng, A, x), E, E @ x)


def weighted_fit_with_inequalities(rng, condition):
    """Either the fit or the inequalities are ill-conditioned, and most of those bind."""

    def solve(A, b, G, h, weights):
        return lx.bounded_lstsq(A, b, 0, A_ub=G, b_ub=h, weights=weights)

    def judge(A, b, G, h, weights):
        A, b = A * weights[:, None], b * weights
        return quadratic(A.T @ A, -b @ A, G, h)

    n, p, share = rng.integers(3, 5), rng.integers(2, 6), rng.integers(2)
    A = matrix(rng, n + 2, n, condition**share)
    G, x = matrix(rng, p, n, condition ** (1 - share)), sparse_point(rng, n, 0.8)
    h = G @ x + (rng.random(p) < 0.3) * rng.random(p)
    return solve, judge, (A, _right_side(rng, A, x), G, h, 10 ** rng.uniform(-2, 2, n + 2))


def fit_in_decimals(rng, condition):
    """All the inequalities meet in one point, in decimals."""
    solve, judge, _ = weighted_fit_with_inequalities(rng, condition)
    A, G = np.vstack([np.eye(3), _decimals(rng, 2, 3)]), _decimals(rng, 5, 3)
    h = (G @ rng.integers(0, 4, 3) / 10).round(9)
    return solve, judge, (A, np.abs(_decimals(rng, 5)), G, h, np.ones(5))


def ridge(rng, condition):
    def judge(A, b, epsilon):
        return quadratic(A.T @ A + as_exact(np.eye(A.shape[1])) * epsilon[0] ** 2, -b @ A)

    A, b = (nnls, wide_nnls)[rng.integers(2)](rng, condition)[2]
    arrays = A, b, 10 ** rng.uniform(-12, 0, 1)
    return lambda A, b, epsilon: lx.nnls(A, b, epsilon=epsilon[0]), judge, arrays


def regularised_program(rng, condition):
    epsilon = 2.0 ** -rng.integers(1, 30)

    def judge(c, A, b):
        m, n = A.shape
        ridge = as_exact(epsilon * np.eye(n, n + m))
        rows, sides = np.vstack([np.hstack([A, as_exact(np.eye(m))]), ridge]), np.append(b, -c)
        return _nonnegative(rows, sides)[:n]

    family = (program, degenerate_program)[rng.integers(2)]
    return lambda *v: lx.linprog(*v, epsilon=epsilon), judge, family(rng, condition)[2]


def program_with_objective_bound(rng, condition):
    """The VR point. The bound on the objective is below the optimum that was planted."""
    c, A, b = program(rng, condition)[2]
    epsilon = 2.0 ** -rng.integers(1, 20)
    bound = -2 * np.abs(c) @ np.abs(lx.linprog(c, A, b).x) - 1

    def solve(c, A, b, bound):
        return lx.linprog(c, A, b, epsilon=epsilon, objective_bound=float(bound[0]))

    def judge(c, A, b, bound):
        m, n = A.shape
        weight = as_exact([epsilon])
        rows = np.block([[A, as_exact(np.eye(m))], [weight * c, as_exact(np.zeros(m))]])
        return _nonnegative(rows, np.append(b, weight * bound))[:n]

    return solve, judge, (c, A, b, np.nan_to_num([bound]))


def least_norm(rng, condition):
    def judge(A, b):
        n = A.shape[1]
        return quadratic(as_exact(np.eye(n)), as_exact(np.zeros(n)), A, b, n)

    m, n = rng.integers(2, 7), rng.integers(3, 5)
    A = matrix(rng, m, n, condition)
    b = A @ rng.standard_normal(n) + rng.choice([0, 1 / condition]) * rng.random(m)
    return lambda A, b: lx.Polyhedron(A, b).least_norm(), judge, (A, b)


def polyhedron_maximum(rng, condition):
    n = rng.integers(2, 5)
    A = matrix(rng, n + rng.integers(3), n, condition)
    binds = np.arange(len(A)) < n
    c, A, b = _planted(rng, A, ~binds * 0.5, binds * rng.uniform(0.1, 1, len(A)), rng.random(n))
    return (
        lambda c, A, b: lx.Polyhedron(A, b).maximize(-c),
        lambda c, A, b: quadratic(None, c, A, b, n),
        (c, A, b),
    )


def nonnegative_solution(rng, condition):
    """The judge finds the exact solution that is nearest to the answer."""
    answer = []

    def solve(A, b):
        answer.append(solution := lx.nonnegative_solution(A, b))
        return solution

    def judge(A, b):
        eye = as_exact(np.eye(A.shape[1]))
        return quadratic(eye, -as_exact(answer[0].x), np.vstack([A, -A]), np.append(b, -b))

    m = rng.integers(2, 5)
    A = matrix(rng, m, m + rng.integers(4), condition)
    return solve, judge, (A, A @ sparse_point(rng, A.shape[1]))


KINDS = [
    program,
    degenerate_program,
    wedge_program,
    nearly_tied_program,
    program_in_decimals,
    general_program,
    regularised_program,
    program_with_objective_bound,
    minimax,
    bounded_minimax,
    nnls,
    wide_nnls,
    heavy_row_nnls,
    ridge,
    unbounded_fit,
    fit_with_equalities,
    weighted_fit_with_inequalities,
    fit_in_decimals,
    least_norm,
    polyhedron_maximum,
    nonnegative_solution,
]
