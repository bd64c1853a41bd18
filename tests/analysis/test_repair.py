"""`repair` against an elastic program that is written apart from it, and solved by HiGHS."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from formats.workbooks import workbook
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from support import awkward_programs, index, instances, read_shared, supply_plan

import lsqlp_xp as lx

inf = np.inf
TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def least_by_highs(model, rows=None):
    """Returns the least sum of relative changes to these rows, or None if they cannot do it."""
    m, n = model.shape
    A = sp.csr_array(model.matrix)
    limits = np.append(model.row_upper, -model.row_lower)
    finite = np.isfinite(limits)
    G = sp.hstack([sp.vstack([A, -A], format="csr")[finite], -sp.eye_array(finite.sum())])
    h = limits[finite]
    costs = np.append(np.zeros(n), 1 / np.where(h == 0, 1, np.abs(h)))
    moves = np.tile(np.isin(np.arange(m), range(m) if rows is None else rows), 2)[finite]
    lower = np.append(model.lower, np.zeros(len(h)))
    upper = np.append(model.upper, np.where(moves, inf, 0))
    if model.integrality.any():
        whole = np.append(model.integrality, np.zeros(len(h)))
        constraints = LinearConstraint(G, ub=h)
        options = {"mip_rel_gap": 0}
        return milp(
            costs,
            integrality=whole,
            bounds=Bounds(lower, upper),
            constraints=constraints,
            options=options,
        ).fun
    return linprog(costs, G, h, bounds=np.column_stack([lower, upper]), options=TIGHT).fun


def with_row_changes(model, changes):
    """Applies signed changes to rows: to both sides of an equality, and otherwise outwards."""
    lower, upper = model.row_lower.copy(), model.row_upper.copy()
    for name, change in changes.items():
        i = model.row_names.index(name)
        for limits in [lower, upper] if lower[i] == upper[i] else [upper if change > 0 else lower]:
            limits[i] += change
    return model.replace(row_lower=lower, row_upper=upper)


def as_typed(model, repair):
    """Returns the model that a user gets by typing in the printed numbers."""
    lower, upper = model.row_lower.copy(), model.row_upper.copy()
    for move, words in zip(repair.moves, repair.instructions, strict=True):
        i, value = model.row_names.index(move.name), float(words.split()[-1].replace(",", ""))
        is_equality = lower[i] == upper[i]
        for limits in [lower, upper] if is_equality else [upper if "raise" in words else lower]:
            limits[i] = value
    return model.replace(row_lower=lower, row_upper=upper)


def has_plan(model):
    return lx.solve(model).status in (lx.Status.OPTIMAL, lx.Status.UNBOUNDED)


def broken_programs(count, seed, integers):
    """Returns programs with every kind of row, whose limits have been pushed about."""
    rng = np.random.default_rng(seed)
    models = []
    for model in instances(awkward_programs(count, 7, 4, seed)):
        push = rng.integers(-8, 9, 7) * rng.choice([0, 1, 0.37], 7)
        models.append(
            model.replace(
                row_lower=model.row_lower + push,
                row_upper=model.row_upper + push,
                lower=np.maximum(model.lower, -9) if integers else model.lower,
                upper=np.minimum(model.upper, 9) if integers else model.upper,
                integrality=[1, 1, 0, 1] if integers else None,
            )
        )
    return models


def depot(supply=300, customers=30):
    """Returns a model in which one supply must meet many demands, which add up to 2,900."""
    demand = np.append(np.full(customers - 1, 100.0), 0)
    return lx.LinearProgram(
        np.ones(customers),
        np.vstack([np.eye(customers), np.ones(customers)]),
        np.append(demand, -inf),
        np.append(np.full(customers, inf), supply),
        row_names=[*(f"demand[{k}]" for k in range(customers)), "supply"],
    )


@pytest.mark.parametrize("integrality", [0, 1])
def test_the_mistyped_limit_is_found(integrality):
    model = depot().replace(integrality=integrality)
    repair = lx.repair(model)
    assert repair.changes == {"supply": 2600}
    assert str(repair).splitlines() == [
        "The least change that makes the model feasible:",
        "- raise supply from 300 to 2,900",
        "The best objective is then 2,900.",
    ]
    assert (repair.model.row_upper[-1], model.row_upper[-1]) == (2900, 300)
    assert repair.to_pandas().loc["supply"].to_dict() == {
        "limit": "upper limit",
        "old": 300,
        "new": 2900,
        "change": 2600,
        "relative": 2600 / 300,
    }


@pytest.mark.parametrize("integers", [False, True])
def test_seeded_programs(integers):
    repaired = 0
    for model in broken_programs(80, 5, integers):
        repair = lx.repair(model)
        assert repair.total == pytest.approx(least_by_highs(model), rel=1e-5, abs=1e-5 * integers)
        assert repair.is_least
        assert np.array_equal([repair.model.lower, repair.model.upper], [model.lower, model.upper])
        assert least_by_highs(with_row_changes(model, repair.changes)) < 1e-9
        assert has_plan(as_typed(model, repair))
        repaired += bool(repair.changes)
    assert repaired >= 60


def test_only_the_named_rows_move():
    by_rows = 0
    for model in broken_programs(60, 6, integers=False):
        model = model.replace(lower=-inf, upper=inf)
        least = least_by_highs(model, [0, 1, 2, 6])
        if least is None:
            with pytest.raises(ValueError, match="let more rows move"):
                lx.repair(model, ["r[0-2]", -1])
        else:
            repair = lx.repair(model, ["r[0-2]", -1])
            assert set(repair.changes) <= {"r0", "r1", "r2", "r6"}
            assert repair.total == pytest.approx(least, rel=1e-9)
            by_rows += bool(repair.changes)
    assert by_rows >= 20
    repair = lx.repair(depot(), "demand[*]")
    assert sum(repair.changes.values()) == -2600
    assert "… and 6 more" in str(repair)


@pytest.mark.parametrize("entry", index("infeasible/"))
def test_real_models(entry):
    model = read_shared(entry["file"])
    repair = lx.repair(model)
    assert repair.changes
    assert repair.total == pytest.approx(least_by_highs(model), rel=1e-6, abs=1e-9)
    assert has_plan(repair.model)
    assert has_plan(as_typed(model, repair))


def test_a_large_sparse_model():
    model = supply_plan(3000)
    model = with_row_changes(model, {"demand(7)": 50, "demand(2500)": 70})
    repair = lx.repair(model)
    assert repair.total == pytest.approx(least_by_highs(model), rel=1e-9)
    assert repair.solution.status == lx.Status.OPTIMAL


@pytest.mark.parametrize("c", [1, -1])
def test_a_feasible_model_has_no_changes(c):
    repair = lx.repair(lx.LinearProgram([c], [[1]], 2))
    assert (repair.changes, repair.total, len(repair.to_pandas())) == ({}, 0, 0)
    assert str(repair) == "The model is feasible, so it needs no change."


def test_printed_numbers_are_rounded_outwards():
    above = lx.LinearProgram([1], [[3], [1]], [1, -inf], [inf, 0.25])
    assert lx.repair(above, "r1").instructions == ["raise r1 from 0.25 to 0.333334"]
    below = lx.LinearProgram([1], [[3], [1]], [-inf, 1], [2, inf])
    assert lx.repair(below, "r1").instructions == ["lower r1 from 1 to 0.666666"]
    pinned = lx.LinearProgram([1], [[3], [1]], [1, 2], [1, 2])
    assert lx.repair(pinned, "r1").instructions == ["lower r1 from 2 to 0.333333333333"]
    tenths = lx.LinearProgram([1, 1], [[1, 1]], -inf, 0.2, lower=[0.1, 0.2])
    assert lx.repair(tenths).instructions == ["raise r0 from 0.2 to 0.3"]
    close = lx.LinearProgram([1], [[1]], -inf, 1.2345678, lower=1.234568)
    assert lx.repair(close).instructions == ["raise r0 from 1.2345678 to 1.23457"]


def test_an_equality_of_integers_and_a_limit_of_zero():
    odd = lx.LinearProgram([1, 1], [[4, -4]], 1, 1, integrality=1)
    repair = lx.repair(odd)
    assert repair.changes == {"r0": -1}
    assert (repair.model.row_lower[0], repair.model.row_upper[0]) == (0, 0)
    for zero in (0, 1e-17):
        model = lx.LinearProgram([1], [[1], [0.001]], [5, -inf], [inf, zero])
        assert lx.repair(model).changes == {"r1": pytest.approx(0.005)}


def test_bounds_move_only_if_rows_cannot_do_it():
    # Lowering the bound would be a change of 100%, against 9,900% for the row.
    model = lx.LinearProgram([1, 1], [[1, 1]], -inf, 1, lower=[100, 0])
    assert lx.repair(model).changes == {"r0": 99}
    assert lx.repair(model.replace(lower=[100, 1]), rows=[]).changes == {"x0": -100}
    crossed = lx.repair(model.replace(lower=[100, 10], upper=[inf, 4]))
    assert crossed.instructions == [
        "raise r0 from 1 to 104",
        "lower the lower bound of x1 from 10 to 4",
    ]
    assert "Bounds move because" in str(crossed)
    gap = lx.LinearProgram([1], [[1]], lower=2.2, upper=2.9, integrality=1)
    assert lx.repair(gap).instructions == ["raise the upper bound of x0 from 2.9 to 3"]


def test_ties_among_bounds_are_settled_by_the_rows():
    for sign in (1, -1):
        repair = lx.repair(lx.LinearProgram([0], [[sign]], 5, inf, lower=5, upper=-5))
        assert repair.changes == {"x0": 10 * sign}


def test_both_limits_of_a_crossed_row_may_move():
    model = lx.LinearProgram([1], [[1]], 10, 4, lower=7, upper=7)
    assert lx.repair(model).changes == {
        "r0 (upper limit of row 0)": 3,
        "r0 (lower limit of row 0)": -3,
    }


def test_a_workbook_is_repaired_in_its_own_words_and_numbers(tmp_path):
    rows = [
        ["Chairs", 0],
        ["Tables", 0],
        ["Profit", "=3*B1+5*B2"],
        ["Hours used", "=2*B1+4*B2+0.1", 50],
    ]
    limits = [("B4", "<=", "C4"), ("B1:B2", ">=", 10.2)]
    workbook(rows, "B1:B2", "B3", 1, limits).save(tmp_path / "shop.xlsx")
    repair = lx.repair(lx.read(tmp_path / "shop.xlsx"))
    assert repair.instructions == ["raise Hours used (Plan!B4) from 50 to 61.3"]
    assert repair.total == pytest.approx(11.3 / 50)
    assert repair.to_pandas().loc["Hours used", "cell"] == "Plan!B4"


def test_the_rows_that_cvxpy_adds_stay():
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(2, bounds=[0, 10])
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.norm1(x - 50) <= 2])
    assert lx.repair(problem).changes == {"constraint0": 78}


def test_a_failing_copy_of_a_study():
    supply = lx.Parameter("supply", "uniform(2800, 3300)").sets("b", rows="supply")
    study = lx.study(depot(3000), supply, samples=200, device="cpu")
    first = np.flatnonzero(study.status == lx.Status.INFEASIBLE)[0]
    shortfall = 2900 - study.inputs["supply"][first]
    assert lx.repair(study.instance(first)).changes == {"supply": pytest.approx(shortfall)}
    with pytest.raises(TypeError, match=re.escape("study.instance(i)")):
        lx.repair(study)


@pytest.mark.parametrize(
    ("model", "rows", "message"),
    [
        (depot(), "suply", "no row matches 'suply'.*supply"),
        (depot(np.nan), None, "holds NaN"),
        (depot(-inf), None, "supply has .* minus infinity"),
        (lx.LinearProgram([1], [[1]], [[1], [2]]), None, "not a batch"),
        (lx.LeastSquares([[1]], [1]), None, "not to LeastSquares"),
        ("plan.mps", None, "read reads a file"),
    ],
)
def test_refusals(model, rows, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lx.repair(model, rows)
