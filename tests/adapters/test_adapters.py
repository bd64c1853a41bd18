"""Each tool's models must have the optimum that the tool finds. The `tools` extra installs them."""

import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
import recipes
import tool_models
from recipes import AWKWARD, random_program

import lsqlp_xp as lx

P = lx.Parameter


def by_pulp(native):
    import pulp

    outcome = native.solve(pulp.HiGHS(msg=False))
    assert getattr(outcome, "status", outcome) == 1  # PuLP 3 returns the status itself.
    return native.objective.value()


def by_pyomo(native):
    import pyomo.environ as pe

    pe.assert_optimal_termination(pe.SolverFactory("highs").solve(native))
    return pe.value(next(native.component_data_objects(pe.Objective, active=True)))


def by_linopy(native):
    assert native.solve("highs", io_api="direct", output_flag=False)[1] == "optimal"
    return native.objective.value


def by_highspy(native):
    native.run()
    return native.getObjectiveValue()


# Each tool has three functions, which solve a model, name a variable, and read the model's values.
TOOLS = {
    "pulp": (
        by_pulp,
        recipes.name_in_pulp,
        lambda native: {v.name: v.value() for v in native.variables()},
    ),
    "pyomo": (
        by_pyomo,
        lambda name: f"x['{name}']" if "," in name else f"x[{name}]",
        lambda native: {v.name: v.value for v in native.x.values()},
    ),
    "cvxpy": (
        lambda native: native.solve("HIGHS"),
        str,
        lambda native: {v.name(): float(v.value) for v in native.variables()},
    ),
    "linopy": (
        by_linopy,
        "x[{}]".format,
        lambda native: {f"x[{k}]": v for k, v in native.solution.x.to_series().items()},
    ),
    "cobra": (lambda native: native.slim_optimize(), lambda name: name.replace(" ", "_"), None),
    "highspy": (
        by_highspy,
        str,
        lambda native: dict(
            zip(native.getLp().col_names_, native.getSolution().col_value, strict=True)
        ),
    ),
}


def built(tool, model):
    return getattr(recipes, f"in_{tool}")(model)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("tool", TOOLS)
def test_the_tools_own_optimum(tool, seed):
    solve, called, values = TOOLS[tool]
    model = random_program(seed, AWKWARD)
    native = built(tool, model)
    solution = lx.solve(native)
    plan = solution.by_name()
    assert set(plan) == set(map(called, AWKWARD))
    x = np.array([plan[called(name)] for name in AWKWARD])
    assert model.c @ x + model.offset == pytest.approx(lx.solve(model).fun, rel=1e-10)
    assert np.clip(model.A @ x, model.row_lower, model.row_upper) == pytest.approx(model.A @ x)
    if values:
        solution.apply_to(native)
        assert values(native) == plan
    else:
        with pytest.raises(TypeError, match="by_name"):
            solution.apply_to(native)
    assert solution.fun == pytest.approx(solve(native), rel=1e-9)


@pytest.mark.parametrize("tool", TOOLS)
def test_every_call_takes_it(tool):
    native = built(tool, random_program(1))
    model = lx.read(native)
    noise = lx.Noise(1e-3, on="c")
    assert lx.study(native, noise, 20).fun.tolist() == lx.study(model, noise, 20).fun.tolist()
    assert lx.protect(native, noise, samples=20).fun == lx.protect(model, noise, samples=20).fun
    assert lx.ranging(native).cost_lower.tolist() == lx.ranging(model).cost_lower.tolist()
    level = P("level").scales("c")
    assert lx.sweep(native, level, 1, 2).fun.tolist() == lx.sweep(model, level, 1, 2).fun.tolist()
    assert (model.maximize, lx.read(native, maximize=False).maximize) == (True, False)
    assert lx.solve(pickle.loads(pickle.dumps(model))).fun == lx.solve(native).fun


@pytest.mark.parametrize("tool", TOOLS)
def test_rows_keep_their_signs(tool):
    model = random_program(0)
    back = lx.read(built(tool, model))
    for k, name in enumerate(back.row_names):
        i = int(re.search(r"row(\d)", name)[1])
        assert sorted(back.A[k]) == pytest.approx(sorted(model.A[i]))
        assert back.row_lower[k] in (-np.inf, model.row_lower[i])
        assert back.row_upper[k] in (np.inf, model.row_upper[i])


def test_no_tool_is_imported_before_its_model_arrives():
    code = "import sys, lsqlp_xp as lx; lx.solve(lx.example('feed')); print(*sys.modules)"
    assert not set(TOOLS) & set(
        subprocess.check_output([sys.executable, "-c", code], text=True).split()
    )


def test_what_is_no_model():
    native = recipes.in_pulp(random_program(0))
    with pytest.raises(TypeError, match="from PuLP, give an LpProblem, not LpVariable"):
        lx.solve(native.variables()[0])
    with pytest.raises(TypeError, match=r"a file, or a model of .*PuLP.*not dict"):
        lx.read({})
    with pytest.raises(ValueError, match="the solution has no variable 'v0'"):
        lx.solve(lx.example("feed")).apply_to(native)
    native += native.variables()[0] >= 1e6
    native += native.variables()[0] <= 0
    with pytest.raises(ValueError, match="no plan to write: the status is infeasible"):
        lx.solve(native).apply_to(native)
    assert [variable.value() for variable in native.variables()] == [None] * 10
    assert lx.read(native).row_names[-2:] == ["_C1", "_C2"]


def test_by_name_of_a_batch():
    solution = lx.solve(
        lx.LinearProgram([1, 1], np.eye(2), [[1, 2], [3, 4]], column_names=["a", "b"])
    )
    assert {name: x.tolist() for name, x in solution.by_name().items()} == {
        "a": [1, 3],
        "b": [2, 4],
    }
    with pytest.raises(ValueError, match="several variables are named 'a'"):
        lx.solve(lx.LinearProgram([1, 1], np.eye(2), column_names=["a", "a"])).by_name()


def test_a_pulp_builder():
    pytest.importorskip("pulp")
    laws = {"steel": "lognormal(700, 140)", "machine_yield": "pert(0.85, 0.92, 0.95)"}
    study = lx.study(lx.polynomial(tool_models.pulp_plan), list(map(P, laws, laws.values())), 200)
    assert (study.nominal.fun, study.summary()["notes"]) == (pytest.approx(786583.43426), [])
    copy = tool_models.pulp_plan(**{name: values[7] for name, values in study.inputs.items()})
    assert study.fun[7] == pytest.approx(by_pulp(copy), rel=1e-9)


def test_pulp_integers_and_twins():
    pulp = pytest.importorskip("pulp")
    native = pulp.LpProblem("p", pulp.LpMaximize)
    x, y = native.add_variable("a b", cat="Binary"), native.add_variable("a_b", 0, 5)
    native += 3 * x + y
    native += 2 * x + y <= 1.5
    assert lx.read(native).integrality.tolist() == [True, False]
    lx.solve(lx.read(native).relaxed()).apply_to(native)
    assert (x.value(), y.value()) == (0.75, 0)


def test_pyomo_params():
    pytest.importorskip("pyomo")
    native = tool_models.pyomo_blend()
    model = lx.read(native)
    assert lx.solve(model).fun == pytest.approx(44284.094806)
    assert lx.solve(model).by_name()["use[returns]"] == 8
    assert lx.sweep(model, "energy", 1, 1.5).fun[-1] == pytest.approx(46034.094806)
    laws = {"price[scrap A]": (380, 440), "batch": (95, 105), "content[C, pig]": (3.9, 4.3)}
    study = lx.study(native, [P(name, f"uniform{law}") for name, law in laws.items()], 100)
    assert (native.batch.value, native.use["returns"].fixed, study.summary()["notes"]) == (
        100,
        True,
        [],
    )
    native.price["scrap A"], native.batch, native.content["C", "pig"] = (
        v[3] for v in study.inputs.values()
    )
    assert study.fun[3] == pytest.approx(by_pyomo(native), rel=1e-9)
    with pytest.raises(ValueError, match="no longer matches the Pyomo model"):
        lx.study(model, P("batch", "uniform(95, 105)"), 10)


def test_pyomo_refusals():
    pe = pytest.importorskip("pyomo.environ")
    native = tool_models.pyomo_blend()
    native.rate = pe.Param(initialize=2.0)
    for name, message in [
        ("rate", "mutable=True"),
        ("price", r"indexed; name one .*'price\[scrap A\]'"),
        ("enrgy", "the nearest are 'energy'"),
    ]:
        with pytest.raises(ValueError, match=message):
            lx.study(native, P(name, "uniform(1, 2)"))
    native.mixed = pe.Constraint(expr=native.use["returns"] * native.use["pig"] <= 400)
    assert lx.read(native).A[-1].tolist() == [0, 0, 8, 0, 0]
    for component, message in [
        (pe.Constraint(expr=native.use["pig"] ** 2 <= 9), "'extra' is not linear"),
        (pe.Objective(expr=native.use["pig"]), "several objectives, 'cost', 'extra'"),
        (pe.SOSConstraint(var=native.use, sos=1), "'extra' is a SOSConstraint"),
    ]:
        native.extra = component
        with pytest.raises(ValueError, match=message):
            lx.read(native)
        native.del_component("extra")
    assert native.use["returns"].fixed
    with pytest.raises(ValueError, match="create_instance"):
        lx.read(pe.AbstractModel())


def test_pyomo_blocks():
    pe = pytest.importorskip("pyomo.environ")
    native = pe.ConcreteModel()
    native.on, native.off = pe.Block(), pe.Block()
    native.off.y = pe.Var(domain=pe.NonNegativeIntegers, bounds=(None, 9))
    native.off.never = pe.Constraint(expr=native.off.y >= 99)
    native.off.deactivate()
    native.on.x = pe.Var(domain=pe.UnitInterval)
    native.on.share = pe.Expression(expr=2 * (native.on.x + native.off.y))
    native.on.cap = pe.Constraint(expr=native.on.share <= 5)
    native.goal = pe.Objective(expr=3 * native.on.x + native.off.y, sense=pe.maximize)
    native.dual = pe.Suffix(direction=pe.Suffix.IMPORT)
    assert lx.read(native).integrality.tolist() == [False, True]
    assert lx.solve(lx.read(native).relaxed()).by_name() == {"on.x": 1, "off.y": 1.5}


def test_cvxpy_parameters_and_matrices():
    pytest.importorskip("cvxpy")
    native = tool_models.cvxpy_transport()
    solution = lx.solve(native)
    solution.apply_to(native)
    ship = native.var_dict["ship"].value
    assert (native.value, native.objective.value) == pytest.approx((46953, 46953))
    assert all(solution.by_name()[f"ship[{i},{j}]"] == ship[i, j] for i, j in np.ndindex(3, 4))
    assert max(np.max(row.violation()) for row in native.constraints) < 1e-9
    assert {"supply[2]", "market[3]"} <= set(lx.read(native).row_names)
    study = lx.study(native, [P("fuel", "uniform(0.1, 0.2)"), P("need[1]", "normal(310, 9)")], 100)
    fuel, need = native.param_dict["fuel"], native.param_dict["need"]
    assert (fuel.value, need.value[1], study.summary()["notes"]) == (0.11, 310, [])
    fuel.value = study.inputs["fuel"][5]
    need.value = np.array([220, study.inputs["need[1]"][5], 270, 180])
    assert study.fun[5] == pytest.approx(native.solve("HIGHS"), rel=1e-9)
    with pytest.raises(ValueError, match=r"an array; name one .*'need\[0\]'"):
        lx.study(native, P("need", "uniform(1, 2)"))


@pytest.mark.filterwarnings("ignore:.*DPP")  # CVXPY's solve gives this warning.
def test_cvxpy_atoms_and_attributes():
    cp = pytest.importorskip("cvxpy")
    k = cp.Parameter(name="k", value=2.0)
    s, d = cp.Variable((2, 2), symmetric=True), cp.Variable((2, 2), diag=True)
    y, b = cp.Variable(3, nonpos=True), cp.Variable(boolean=True)
    gain = cp.sum(s) + cp.sum(d) - cp.norm1(y + 1) + k * k * b + 3
    native = cp.Problem(cp.Maximize(gain), [s <= [[1, 2], [3, 4]], d <= 3, cp.max(y) <= -k])
    lx.solve(lx.read(native).relaxed()).apply_to(native)
    assert (s.value.tolist(), y.value.tolist(), b.value) == ([[1, 2], [2, 4]], [-2] * 3, 1)
    assert native.value == pytest.approx(19) == native.solve("HIGHS")
    study = lx.study(lx.read(native).relaxed(), P("k", "uniform(1, 3)"), 20)
    np.testing.assert_allclose(study.fun, study.inputs["k"] ** 2 - 3 * study.inputs["k"] + 21)
    for problem, message in [
        (cp.Problem(cp.Minimize(cp.sum_squares(y))), "its objective, .*is not linear"),
        (cp.Problem(cp.Minimize(0), [(cp.norm2(y) <= 1).set_label("ball")]), "'ball'"),
        (cp.Problem(cp.Minimize(y[0] * y[1])), "its objective, .*is not linear"),
        (cp.Problem(cp.Minimize(cp.Parameter(name="p") * b)), "'p' has no value"),
    ]:
        with pytest.raises(ValueError, match=message):
            lx.read(problem)


def test_linopy_dimensions():
    pytest.importorskip("linopy")
    native = tool_models.linopy_dispatch()
    solution = lx.solve(native)
    solution.apply_to(native)
    assert native.objective.value == pytest.approx(1021364.557637)
    assert native.solution.thermal.sel(bus="E", hour=7) == solution.by_name()["thermal[E,7]"] > 0
    model = lx.read(native)
    row = model.row_names.index("balance[S,5]")
    assert model.row_lower[row] == native.constraints["balance"].rhs.sel(bus="S", hour=5)
    assert model.A[row, model.column_names.index("thermal[S,5]")] == 1


def test_linopy_masks_scalings_and_refusals():
    linopy, pandas = pytest.importorskip("linopy"), pytest.importorskip("pandas")
    native = linopy.Model()
    days = pandas.date_range("2026-01-01", periods=3, name="day")
    on = pandas.Series([True, False, True], days)
    x = native.add_variables(0, 9, coords=[days], name="x", mask=on, scaling=100.0)
    native.add_constraints(
        2 * x <= pandas.Series([4, 5, 6], days), name="cap", mask=on, scaling=0.5
    )
    native.add_objective(3 * x.sum(), sense="max", scaling=8.0)
    model = lx.read(native)
    assert model.column_names == ["x[2026-01-01 00:00:00]", "x[2026-01-03 00:00:00]"]
    assert (model.c.tolist(), model.A.tolist()) == ([3, 3], [[2, 0], [0, 2]])
    assert (model.row_upper.tolist(), model.upper.tolist()) == ([4, 6], [9, 9])
    lx.solve(model).apply_to(native)
    np.testing.assert_array_equal(x.solution, [2, np.nan, 3])
    native.add_objective((x * x).sum(), overwrite=True)
    with pytest.raises(ValueError, match="quadratic"):
        lx.read(native)


def test_pypsa():
    network = pytest.importorskip("pypsa").Network()
    network.set_snapshots(range(3))
    network.add("Bus", "bus")
    network.add("Load", "town", bus="bus", p_set=[10, 30, 20])
    network.add("Generator", "gas", bus="bus", p_nom=40, marginal_cost=50)
    wind = {"p_nom_extendable": True, "capital_cost": 30, "p_max_pu": [0.5, 0.2, 0.4]}
    network.add("Generator", "wind", bus="bus", **wind)
    with pytest.raises(TypeError, match="create_model"):
        lx.read(network)
    solution = lx.solve(network.optimize.create_model())
    solution.apply_to(network.model)
    network.optimize.assign_solution()
    assert network.generators.p_nom_opt["wind"] == solution.by_name()["Generator-p_nom[wind]"] > 0
    network.optimize()
    assert solution.fun == pytest.approx(network.objective)


def test_cobra_with_further_constraints():
    cobra = pytest.importorskip("cobra")
    native = cobra.io.load_model("textbook")  # It comes with cobrapy.
    native.solver = "glpk"
    assert lx.read(native).shape == (72, 95)
    assert lx.solve(native).fun == pytest.approx(0.8739215070)
    same = native.reactions.FBA.flux_expression - native.reactions.NH4t.flux_expression
    native.add_cons_vars(native.problem.Constraint(same, lb=0, ub=0))
    assert (
        lx.solve(native).fun
        == pytest.approx(native.slim_optimize())
        == pytest.approx(0.8551, abs=1e-4)
    )
    cobra.flux_analysis.parsimonious.add_pfba(native)  # It sums forward and reverse fluxes.
    assert lx.solve(native).fun == pytest.approx(native.slim_optimize(), rel=1e-7)


def test_highspy_forms():
    highspy = pytest.importorskip("highspy")
    want = lx.solve(random_program(0)).fun
    native = recipes.in_highspy(random_program(0))
    formats = {native.getLp().a_matrix_.format_}
    assert lx.solve(native.getModel()).fun == pytest.approx(want)
    native.run()
    lp = native.getLp()
    lp.col_names_ = lp.row_names_ = []
    assert len(formats | {lp.a_matrix_.format_}) == 2
    assert (lx.solve(lp).fun, lx.read(lp).column_names[1]) == (pytest.approx(want), "x1")
    native.changeColIntegrality(0, highspy.HighsVarType.kInteger)
    assert lx.read(native).integrality.tolist() == [True] + [False] * 9
    native.changeColIntegrality(0, highspy.HighsVarType.kSemiContinuous)
    with pytest.raises(ValueError, match="'v0' is semi-continuous"):
        lx.read(native)
    native.passHessian(10, 1, 1, np.array([0] + [1] * 10), np.array([0]), np.array([2.0]))
    with pytest.raises(ValueError, match="quadratic"):
        lx.read(native)
