"""Tests each tool's integers, huge limits and non-linear parts, and that reading is harmless."""

import concurrent.futures

import numpy as np
import pytest
import recipes
from recipes import random_program

import lsqlp_xp as lx
from lsqlp_xp.models.model import origin_of

TOOLS = ["pulp", "pyomo", "cvxpy", "linopy", "cobra", "highspy"]


# Each of these builds one model with an integer n and a binary b, which are 3.5 and 0.5 in its
# relaxation. It returns the model, and a function that gives the values that it holds for them.
def whole_in_pulp():
    pulp = pytest.importorskip("pulp")
    model = pulp.LpProblem("whole", pulp.LpMaximize)
    n, b = model.add_variable("n", 0, 3.5, "Integer"), model.add_variable("b", cat="Binary")
    x = model.add_variable("x", 0)
    model += 3 * n + 2 * b + 0.5 * x
    model += 2 * n + 2 * b + x <= 8
    return model, lambda: [n.value(), b.value()]


def whole_in_pyomo():
    pe = pytest.importorskip("pyomo.environ")
    m = pe.ConcreteModel()
    m.n, m.b = pe.Var(domain=pe.NonNegativeIntegers, bounds=(None, 3.5)), pe.Var(domain=pe.Binary)
    m.x = pe.Var(domain=pe.NonNegativeReals)
    m.gain = pe.Objective(expr=3 * m.n + 2 * m.b + 0.5 * m.x, sense=pe.maximize)
    m.room = pe.Constraint(expr=2 * m.n + 2 * m.b + m.x <= 8)
    return m, lambda: [m.n.value, m.b.value]


def whole_in_cvxpy():
    cp = pytest.importorskip("cvxpy")
    n, b = cp.Variable(name="n", integer=True, nonneg=True), cp.Variable(name="b", boolean=True)
    x = cp.Variable(name="x", nonneg=True)
    model = cp.Problem(cp.Maximize(3 * n + 2 * b + 0.5 * x), [2 * n + 2 * b + x <= 8, n <= 3.5])
    return model, lambda: [n.value, b.value]


def whole_in_linopy():
    model = pytest.importorskip("linopy").Model()
    n = model.add_variables(0, 3.5, name="n", integer=True)
    b, x = model.add_variables(name="b", binary=True), model.add_variables(0, name="x")
    model.add_objective(3 * n + 2 * b + 0.5 * x, sense="max")
    model.add_constraints(2 * n + 2 * b + x <= 8)
    return model, lambda: [n.solution.item(), b.solution.item()]


def whole_in_highspy():
    highspy = pytest.importorskip("highspy")
    model = highspy.Highs()
    model.silent()
    n, b = model.addIntegral(0, 3.5, 3, name="n"), model.addBinary(2, name="b")
    x = model.addVariable(obj=0.5, name="x")
    model.addConstr(2 * n + 2 * b + x <= 8)
    model.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return model, lambda: model.getSolution().col_value[:2]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "build", [whole_in_pulp, whole_in_pyomo, whole_in_cvxpy, whole_in_linopy, whole_in_highspy]
)
def test_a_whole_plan_and_a_relaxed_one_are_written_as_they_are(build):
    given, values = build()
    model = lx.read(given)
    integers = dict(zip(model.column_names, model.integrality, strict=True))
    assert integers == {"n": True, "b": True, "x": False}
    lx.solve(given).apply_to(given)
    assert values() == [3, 1]
    lx.solve(model.relaxed()).apply_to(given)
    assert values() == pytest.approx([3.5, 0.5])


def test_a_category_that_pulp_would_pass_over_is_refused():
    pulp = pytest.importorskip("pulp")
    model = pulp.LpProblem("whole")
    model += model.add_variable("n", 0, 3.5) + 0
    model.variables()[0].cat = "continuous"
    assert lx.read(model).integrality.tolist() == [False]
    model.variables()[0].cat = "integer"
    if pulp.__version__.startswith("3."):
        with pytest.raises(ValueError, match=r"'n' has the category 'integer'.*cat=.Integer"):
            lx.read(model)
    else:  # PuLP 4 keeps no trace of the word.
        assert model.variables()[0].cat == "Continuous"


@pytest.mark.parametrize(
    ("attributes", "plan"),
    [
        ({"integer": [(0, 1)], "boolean": [(1, 1)]}, [[2.5, 2], [2.5, 1]]),
        ({"integer": True, "symmetric": True}, [[2, 2], [2, 2]]),
        ({"integer": True, "bounds": [0, 1.5]}, [[1, 1], [1, 1]]),
    ],
)
def test_integer_entries_of_a_cvxpy_matrix(attributes, plan):
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable((2, 2), **attributes)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x <= 2.5])
    lx.solve(problem).apply_to(problem)
    assert x.value.tolist() == plan


def test_logic_of_cvxpy_is_linear():
    cp = pytest.importorskip("cvxpy")
    a, b, c = (cp.Variable(boolean=True) for _ in range(3))
    rules = [(a & b) <= 0, (~c | b) >= 1]
    problem = cp.Problem(cp.Maximize(5 * a + 2 * b + 4 * c + 0.5 * (a ^ c)), rules)
    lx.solve(problem).apply_to(problem)
    assert [a.value, b.value, c.value, problem.value] == [0, 1, 1, 6.5]
    with pytest.raises(ValueError, match=r"'constraint2'.*is not linear"):
        lx.read(cp.Problem(problem.objective, [*rules, cp.square(a + b) <= 1]))


def room_in_pyomo():
    pe = pytest.importorskip("pyomo.environ")
    m = pe.ConcreteModel()
    m.room, m.n = pe.Param(initialize=7, mutable=True), pe.Var(domain=pe.Integers)
    m.gain, m.fits = (
        pe.Objective(expr=m.n, sense=pe.maximize),
        pe.Constraint(expr=2 * m.n <= m.room),
    )
    return m


def room_in_cvxpy():
    cp = pytest.importorskip("cvxpy")
    n = cp.Variable(integer=True)
    return cp.Problem(cp.Maximize(n), [2 * n <= cp.Parameter(name="room", value=7)])


@pytest.mark.parametrize("build", [room_in_pyomo, room_in_cvxpy])
def test_a_model_that_is_built_again_keeps_its_integers(build):
    assert lx.solve(origin_of(lx.read(build())).bind(["room"]).build(room=11)).fun == 5


@pytest.mark.parametrize("tool", TOOLS)
def test_1e30_is_no_limit(tool):
    huge = lx.LinearProgram(
        [1, 1], [[1, 1], [1, 2]], [-1e30, 1], [1e30, 1e20], [-1e30, 0], [1e30, 1e19], maximize=True
    )
    given = getattr(recipes, f"in_{tool}")(huge.replace(column_names=["a", "b"]))
    model = lx.read(given)
    assert (model.lower.tolist(), model.upper.tolist()) == ([-np.inf, 0], [np.inf, 1e19])
    limits = np.append(model.row_lower, model.row_upper)
    assert limits[np.isfinite(limits)].tolist() == [1]
    assert lx.solve(given).status == lx.Status.UNBOUNDED


@pytest.mark.parametrize("tool", TOOLS)
def test_threads_may_read_one_model(tool):
    model = random_program(0).replace(offset=0.0)
    given = getattr(recipes, f"in_{tool}")(model)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        optima = list(pool.map(lambda _: float(lx.solve(given).fun), range(8)))
    assert optima == pytest.approx([lx.solve(model).fun] * 8)


def test_pulp_takes_the_plan():
    pulp = pytest.importorskip("pulp")
    plan = pulp.LpProblem("shop", pulp.LpMaximize)
    oak, elm = plan.add_variable("oak", 0), plan.add_variable("elm", 0)
    plan += 5 * oak + 3 * elm - 10
    plan += 2 * oak + elm <= 40
    plan += oak + 2 * elm <= 35
    assert lx.read(plan).column_names == ["elm", "oak"]
    lx.solve(plan).apply_to(plan)
    assert plan.objective.value() == pytest.approx(95)


def test_pulp_with_no_objective_after_its_own_solve():
    pulp = pytest.importorskip("pulp")
    plan = pulp.LpProblem("feasible")
    plan += plan.add_variable("x", 0, 4) >= 4
    plan.solve(pulp.HiGHS(msg=False))
    assert lx.solve(plan).by_name() == {"x": 4}


def test_pulp_special_ordered_sets_are_refused():
    pulp = pytest.importorskip("pulp")
    plan = recipes.in_pulp(random_program(0))
    members = dict(zip(plan.variables()[:2], [1, 2], strict=True))
    if hasattr(plan, "add_sos_group"):
        plan.add_sos_group(pulp._rustcore.SosKind.Sos1, "either", members)  # noqa: SLF001
    else:
        plan.sos1["either"] = members
    with pytest.raises(ValueError, match="special ordered sets"):
        lx.read(plan)


def test_pulp_does_not_mistake_a_variable_of_another_problem():
    pulp = pytest.importorskip("pulp")
    plan, other = pulp.LpProblem("plan"), pulp.LpProblem("other")
    plan += plan.add_variable("x", 0) >= 1
    plan += 2 * other.add_variable("y", 3)
    if hasattr(plan, "has_sos"):  # In PuLP 4 a variable belongs to one problem.
        with pytest.raises(ValueError, match="'y', of another problem"):
            lx.read(plan)
    else:
        assert lx.solve(plan).fun == 6


def test_linopy_can_solve_a_model_that_was_read():
    linopy = pytest.importorskip("linopy")
    import pandas as pd
    import xarray as xr

    hours = pd.RangeIndex(3, name="hour")
    model = linopy.Model()
    x = model.add_variables(0, 10, coords=[hours], name="x")
    model.add_objective(x.sum())
    model.add_constraints(x >= xr.DataArray([1, -np.inf, 2], [hours]), name="need")
    solution = lx.solve(model)
    solution.apply_to(model)
    model.solve("highs", io_api="direct", output_flag=False)
    assert [solution.fun, model.objective.value, lx.solve(model).fun] == pytest.approx([3] * 3)


@pytest.mark.parametrize("feature", ["semi-continuous", "special ordered set", "indicator"])
def test_linopy_refusals(feature):
    model = pytest.importorskip("linopy").Model()
    steps = pytest.importorskip("pandas").RangeIndex(3, name="step")
    x = model.add_variables(1, 9, [steps], name="x", semi_continuous=feature == "semi-continuous")
    if feature == "special ordered set":
        model.add_sos_constraints(x, 1, "step")
    if feature == "indicator":
        on = model.add_variables(name="on", binary=True)
        model.add_indicator_constraints(on, 1, x.sum() <= 5, name="if_on")
    with pytest.raises(ValueError, match=f"'(x|if_on)' is .*{feature}"):
        lx.read(model)
