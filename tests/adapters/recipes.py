"""Makes a random linear program, and builds any linear program in each modelling tool."""

import numpy as np
import pytest

import lsqlp_xp as lx

AWKWARD = ["scrap A", "a-b", "end", "2x", "crème", "x[1,2]", "inflow", "e1", "kg/h", "St"]


def random_program(seed, names=None):
    """Returns a program that has an optimum, a constant, and every kind of row and of bound."""
    rng = np.random.default_rng(seed)
    m, n = 8, 10
    A = np.round(rng.uniform(-4, 4, (m, n)), 2) * (rng.random((m, n)) < 0.5)
    A[np.arange(n) % m, np.arange(n)] = rng.choice([1, -1, 2.5], n)
    x = np.round(rng.uniform(-3, 3, n), 1)

    def limits(middle):
        """Returns lower and upper limits around `middle`, and multipliers that they allow."""
        # The five kinds are two-sided, lower, upper, equal, and lower again.
        kind = rng.permutation(len(middle)) % 5
        lower = np.where(kind == 2, -np.inf, np.round(middle - (kind != 3) * 1.5, 3))
        upper = np.where(np.isin(kind, (1, 4)), np.inf, np.round(middle + (kind != 3) * 2, 3))
        return lower, upper, np.where(kind == 2, -1, 1) * rng.integers(1, 9, len(middle)) / 4

    row_lower, row_upper, y = limits(A @ x)
    lower, upper, z = limits(x)
    free = np.flatnonzero(upper == np.inf)[0]
    lower[free], z[free] = -np.inf, 0
    sign = -1 if seed % 2 else 1
    return lx.LinearProgram(
        sign * np.round(A.T @ y + z, 4),
        A,
        row_lower,
        row_upper,
        lower,
        upper,
        maximize=sign < 0,
        offset=12.5,
        row_names=[f"row{i}" for i in range(m)],
        column_names=names or [f"v{j}" for j in range(n)],
    )


def finite(value):
    return float(value) if np.isfinite(value) else None


def bounds(model):
    return zip(model.column_names, map(finite, model.lower), map(finite, model.upper), strict=True)


def rows(model):
    limits = map(finite, model.row_lower), map(finite, model.row_upper)
    return zip(model.row_names, model.A, *limits, strict=True)


def dot(weights, variables):
    terms = [float(a) * v for a, v in zip(weights, variables, strict=True) if a]
    return sum(terms[1:], terms[0])


def sides(model, variables):
    """Yields each side of each row as a named constraint, for a tool without ranged rows."""
    for name, weights, lower, upper in rows(model):
        if lower == upper:
            yield name, dot(weights, variables) == lower
            continue
        if lower is not None:
            yield f"{name}_low", dot(weights, variables) >= lower
        if upper is not None:
            yield f"{name}_high", dot(weights, variables) <= upper


def name_in_pulp(name):
    """PuLP replaces some characters, and its versions differ in which."""
    problem = pytest.importorskip("pulp").LpProblem()  # In PuLP 4 it must outlive its variable.
    return problem.add_variable(name).name


def in_pulp(model):
    pulp = pytest.importorskip("pulp")
    native = pulp.LpProblem("random", pulp.LpMaximize if model.maximize else pulp.LpMinimize)
    x = [native.add_variable(*both) for both in bounds(model)]
    native += dot(model.c, x) + model.offset
    for name, row in sides(model, x):
        native += row, name
    return native


def in_pyomo(model):
    pe = pytest.importorskip("pyomo.environ")
    native = pe.ConcreteModel("random")
    native.x = pe.Var(model.column_names)
    for name, lower, upper in bounds(model):
        native.x[name].bounds = lower, upper
    x = list(native.x.values())
    sense = pe.maximize if model.maximize else pe.minimize
    native.goal = pe.Objective(expr=dot(model.c, x) + model.offset, sense=sense)
    native.rows = pe.Constraint(model.row_names)
    for name, weights, lower, upper in rows(model):
        native.rows[name] = (lower, dot(weights, x), upper)
    return native


def in_cvxpy(model):
    cp = pytest.importorskip("cvxpy")
    x = [cp.Variable(name=name, bounds=[lower, upper]) for name, lower, upper in bounds(model)]
    goal = (cp.Maximize if model.maximize else cp.Minimize)(dot(model.c, x) + model.offset)
    return cp.Problem(goal, [row.set_label(name) for name, row in sides(model, x)])


def in_linopy(model):
    """Leaves out the objective's constant, which linopy does not take."""
    native = pytest.importorskip("linopy").Model()
    index = pytest.importorskip("pandas").Index(model.column_names, name="item")
    whole = native.add_variables(model.lower, model.upper, coords=[index], name="x")
    x = [whole.sel(item=name, drop=True) for name in index]
    for name, row in sides(model, x):
        native.add_constraints(row, name=name)
    native.add_objective(dot(model.c, x), sense="max" if model.maximize else "min")
    return native


def in_cobra(model):
    cobra = pytest.importorskip("cobra")
    native = cobra.Model("random")
    native.solver = "glpk"
    reactions = [cobra.Reaction(name.replace(" ", "_")) for name in model.column_names]
    native.add_reactions(reactions)
    for reaction, *both in zip(reactions, model.lower, model.upper, strict=True):
        reaction.bounds = tuple(map(float, both))
    x = [reaction.flux_expression for reaction in reactions]
    for name, weights, lower, upper in rows(model):
        native.add_cons_vars(
            native.problem.Constraint(dot(weights, x), lb=lower, ub=upper, name=name)
        )
    direction = "max" if model.maximize else "min"
    native.objective = native.problem.Objective(dot(model.c, x) + model.offset, direction=direction)
    return native


def in_highspy(model):
    highspy = pytest.importorskip("highspy")
    native = highspy.Highs()
    native.silent()
    for name, cost, *both in zip(
        model.column_names, model.c, model.lower, model.upper, strict=True
    ):
        native.addVariable(*both, cost, name=name)
    for i, weights in enumerate(model.A):
        used = np.flatnonzero(weights)
        native.addRow(model.row_lower[i], model.row_upper[i], len(used), used, weights[used])
        native.passRowName(i, model.row_names[i])
    native.changeObjectiveOffset(model.offset)
    if model.maximize:
        native.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return native
