"""A copy of a cobrapy model is the model that cobrapy solves once its bounds are moved."""

import pytest

import lsqlp_xp as lx

cobra = pytest.importorskip("cobra")


@pytest.fixture
def cell():
    model = cobra.io.load_model("textbook")  # It comes with cobrapy.
    model.solver = "glpk"
    return model


def total_flux(cell):
    return sum(r.forward_variable + r.reverse_variable for r in cell.reactions)


def check_copies(cell, reaction, side, law, columns=None):
    bound = lx.Parameter("bound", law).sets(side, columns=columns or reaction)
    study = lx.study(cell, bound, 12)
    assert len(set(study.fun.round(6))) > 6
    for value, optimum in zip(study.inputs["bound"], study.fun, strict=True):
        with cell:
            setattr(cell.reactions.get_by_id(reaction), f"{side}_bound", float(value))
            assert optimum == pytest.approx(cell.slim_optimize(), rel=1e-7)


@pytest.mark.parametrize("limits", [{"ub": 5000}, {"lb": 0, "ub": 700}])
def test_a_limit_on_total_flux_does_not_freeze_a_bound(cell, limits):
    cell.add_cons_vars(cell.problem.Constraint(total_flux(cell), name="total_flux", **limits))
    check_copies(cell, "EX_glc__D_e", "lower", "uniform(-14, -5)", columns="EX_glc*")
    check_copies(cell, "ATPM", "lower", "uniform(-5, 12)")  # As given, it only runs forward.
    check_copies(cell, "EX_ac_e", "lower", "uniform(-3, 1)")  # As given, acetate is only secreted.


def test_the_least_total_flux(cell):
    cobra.flux_analysis.parsimonious.add_pfba(cell, fraction_of_optimum=0.5)
    check_copies(cell, "ATPM", "lower", "uniform(2, 12)")


def test_a_bound_on_a_half_counts(cell):
    cell.reactions.EX_glc__D_e.reverse_variable.ub = 5
    cell.reactions.EX_ac_e.forward_variable.lb = 1
    assert lx.solve(cell).fun == pytest.approx(cell.slim_optimize())
    cell.reactions.PGI.reverse_variable.lb = 30
    cell.add_cons_vars(cell.problem.Constraint(total_flux(cell), ub=330))
    assert lx.solve(cell).fun == pytest.approx(cell.slim_optimize())


def test_halves_that_gain_by_overlapping_are_the_columns(cell):
    cell.objective = cell.problem.Objective(cell.reactions.PGI.forward_variable, direction="max")
    solution = lx.solve(cell)
    assert solution.fun == pytest.approx(cell.slim_optimize())
    assert solution.by_name()["forward[PGI]"] == pytest.approx(1000)
    with pytest.raises(ValueError, match="PGI"):
        lx.study(cell, lx.Parameter("k", "uniform(1, 2)").scales("upper", columns="PGI"))
    check_copies(cell, "PGI", "upper", "uniform(500, 900)", columns="forward[PGI]")


def test_integers_are_kept(cell):
    cell.add_cons_vars(cell.problem.Variable("on", type="binary"))
    cell.reactions.PFK.forward_variable.type = "integer"
    model = lx.read(cell)
    integers = [name for name, n in zip(model.column_names, model.integrality, strict=True) if n]
    assert (integers, model.upper[model.column_names.index("on")]) == (["forward[PFK]", "on"], 1)
