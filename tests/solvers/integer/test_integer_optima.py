"""Integer programs get the optima of enumeration and of HiGHS, on every route."""

import json
import signal
from dataclasses import replace

import numpy as np
import pytest
from exact import assert_infeasible, assert_unbounded
from integer_families import FAMILIES, family, shared_families
from scipy.optimize import Bounds, LinearConstraint, milp
from support import SHARED, needs_shared
from tiny_integer_programs import by_enumeration, lot_sizing, mixed, sequencing, with_integers_at

import lsqlp_xp as lx
from lsqlp_xp.solvers.integer import highs, launch, search

OPTIMAL, ITERATION_LIMIT, INFEASIBLE, UNBOUNDED, _, INVALID, FEASIBLE = lx.Status


def by_highs(model):
    sense = -1 if model.maximize else 1
    rows = LinearConstraint(model.A, model.row_lower, model.row_upper)
    result = milp(
        sense * model.c,
        integrality=model.integrality,
        bounds=Bounds(model.lower, model.upper),
        constraints=rows,
        options={"mip_rel_gap": 1e-8},
    )
    return sense * result.fun


def assert_is_a_plan(model, solution):
    x = solution.x
    assert (x[model.integrality] % 1 == 0).all()
    assert (model.lower <= x).all()
    assert (x <= model.upper).all()
    room = 1e-9 * (1 + np.abs(model.A) @ np.abs(x * ~model.integrality))
    assert (model.row_lower - room <= model.A @ x).all()
    assert (model.A @ x <= model.row_upper + room).all()


def assert_is_optimal(model, solution, want):
    assert solution.status == OPTIMAL
    assert_is_a_plan(model, solution)
    assert solution.fun == pytest.approx(model.c @ solution.x + model.offset, 1e-12, 1e-12)
    assert solution.fun == pytest.approx(want, 1e-6, 1e-9)
    assert (-1 if model.maximize else 1) * (solution.bound - want) <= 1e-9 * (1 + abs(want))
    assert solution.gap <= 1.000001e-6


@pytest.fixture(params=["usual", "with cuts"])
def either_search(request, monkeypatch):
    """A tiny model ends in the first search, so this also lets the second one take it."""
    if request.param == "with cuts":

        def without_first_search(programs, goal, effort, *rest):
            return launch.search(programs, goal, replace(effort, first_operations=0), *rest)

        monkeypatch.setattr(search, "search", without_first_search)


def test_tiny_programs_agree_with_enumeration(either_search):
    statuses = set()
    for model in map(mixed, range(250)):
        status, optimum = by_enumeration(model)
        solution = lx.solve(model)
        assert solution.status == status
        statuses.add(status)
        if status == OPTIMAL:
            assert_is_optimal(model, solution, optimum)
        elif status == UNBOUNDED:
            assert_is_a_plan(model, solution)
            assert_unbounded(model.relaxed(), solution.x, solution.ray)
        elif solution.farkas.any():
            assert_infeasible(model.relaxed(), solution.farkas)
    assert statuses == {OPTIMAL, INFEASIBLE, UNBOUNDED}


@pytest.mark.parametrize("big", [1e3, 1e6, 1e7, 1e8, 1e9])
@pytest.mark.parametrize("make", [lot_sizing, sequencing])
def test_a_big_m_lets_nothing_through(make, big, either_search):
    for seed in range(3 if make is lot_sizing else 15):
        model = make(seed, big)
        assert_is_optimal(model, lx.solve(model), by_enumeration(model)[1])


def test_free_integers(either_search):
    rng = np.random.default_rng(0)
    grid = np.stack(np.meshgrid(*[np.arange(-40, 41)] * 2), -1).reshape(-1, 2)
    for _ in range(40):
        A = np.array([[3, 1], [-1, 4]]) + rng.integers(-1, 2, (2, 2)) / 2
        middle = A @ rng.uniform(-20, 20, 2)
        low, high, c = middle - rng.uniform(0, 3, 2), middle + 1, rng.standard_normal(2)
        inside = grid[((grid @ A.T >= low) & (grid @ A.T <= high)).all(axis=1)]
        model = lx.LinearProgram(c, A, low, high, lower=None, integrality=1)
        if len(inside):
            assert_is_optimal(model, lx.solve(model), (inside @ c).min())
        else:
            assert lx.solve(model).status == INFEASIBLE


def test_an_unbounded_relaxation_may_have_no_plan():
    solution = lx.linprog([-1, 0], A_eq=[[2, -2]], b_eq=[[1], [2]], integrality=1)
    assert solution.status.tolist() == [INFEASIBLE, UNBOUNDED]
    assert solution.x[1, 0] - solution.x[1, 1] == 1


def test_decimal_data_mean_what_they_say():
    assert lx.linprog([-1], [[0.1]], [0.3], integrality=1).x == 3
    assert lx.linprog([-1], bounds=(0, 0.3 / 0.1), integrality=1).x == 3
    assert lx.linprog([1, 3], A_eq=[[0.1, 0.2]], b_eq=[0.7], integrality=1).x.tolist() == [7, 0]
    assert lx.linprog([-1], [[1]], [3 - 1e-11], integrality=1).x == 2
    assert lx.linprog([-1, -2], [[1e12, 1]], [1e12], bounds=(0, 1), integrality=1).fun == -2


@pytest.mark.parametrize("size", ["small", pytest.param("medium", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", FAMILIES)
def test_the_families_agree_with_highs(name, size, either_search):
    model = family(name, size, seed=1)
    assert_is_optimal(model, lx.solve(model), by_highs(model))


@needs_shared
@pytest.mark.parametrize("size", ["small", pytest.param("medium", marks=pytest.mark.slow)])
def test_the_shared_families_agree_with_highs(size):
    for model in shared_families(size, seed=1):
        assert_is_optimal(model, lx.solve(model), by_highs(model))


@needs_shared
def test_real_models():
    folder = SHARED / "data" / "integer"
    for entry in json.loads((folder / "models.json").read_text()):
        model = lx.read(folder / entry["file"])
        assert_is_optimal(model, lx.solve(model), entry["objective"])


def test_units_do_not_matter():
    rng = np.random.default_rng(0)
    for name in FAMILIES:
        model = family(name)
        rows = 10.0 ** rng.integers(-6, 7, model.shape[0])
        unit = np.where(model.integrality, 1, 10.0 ** rng.integers(-6, 7, model.shape[1]))
        money = 10.0 ** rng.integers(-9, 9)
        scaled = model.replace(
            c=money * model.c * unit,
            A=rows[:, None] * model.A * unit,
            row_lower=rows * model.row_lower,
            row_upper=rows * model.row_upper,
            upper=model.upper / unit,
        )
        solution = lx.solve(scaled)
        assert solution.status == OPTIMAL
        assert solution.fun == pytest.approx(money * lx.solve(model).fun, 2e-6, 0)


def test_the_duals_are_those_with_the_integers_fixed():
    model = family("facility")
    solution = lx.solve(model)
    fixed = with_integers_at(model, solution.x[model.integrality])
    step = 1e-3 * (np.arange(model.shape[0]) == 2)
    more = fixed.replace(row_lower=model.row_lower + step, row_upper=model.row_upper + step)
    assert solution.row_duals[2] == pytest.approx((lx.solve(more).fun - solution.fun) / 1e-3, 1e-6)
    np.testing.assert_allclose(solution.activity, model.A @ solution.x, 0, 1e-9)


def test_a_batch_has_the_answers_of_its_instances():
    model = family("budget")
    A = model.A * np.array([1, 1.25, 1, 1])[:, None, None]
    c = np.array([model.c, model.c, np.full(len(model.c), np.nan), model.c])
    batch = model.replace(
        A=A, c=c, offset=[0, 5, 0, 0], lower=np.array([[0], [0], [0], [1]]) + 0 * c
    )
    solution = lx.solve(batch, threads=2)
    assert solution.status.tolist() == [OPTIMAL, OPTIMAL, INVALID, INFEASIBLE]
    optima = [round(by_highs(model)), round(by_highs(model.replace(A=A[1]))) + 5]
    assert solution.fun[:2].tolist() == optima
    assert_infeasible(model.replace(lower=1).relaxed(), solution.farkas[3])


def test_a_wider_gap_searches_less():
    model = family("budget", "medium")
    best, rough = lx.solve(model), lx.solve(model, gap=0.02)
    assert rough.status == OPTIMAL
    assert rough.nodes < best.nodes / 4
    assert rough.fun <= best.fun <= rough.bound <= 1.02 * rough.fun
    with pytest.raises(ValueError, match="gap is a share"):
        lx.solve(model, gap=5)


def test_an_unfinished_search_gives_a_plan_and_a_true_bound():
    model = family("assignment", "medium")
    best = lx.solve(model)
    statuses = set()
    for maxiter in (0, 30, best.nit // 8, best.nit // 4):
        solution = lx.solve(model, maxiter=maxiter)
        statuses.add(solution.status)
        assert solution.nit <= maxiter
        assert solution.bound <= best.fun
        if solution.status == FEASIBLE:
            assert_is_a_plan(model, solution)
            assert solution.gap == (solution.fun - solution.bound) / solution.fun > 1e-6
            assert not solution.success
    assert statuses == {ITERATION_LIMIT, FEASIBLE}
    assert lx.solve(model, best, maxiter=200).fun == best.fun


def market_split(rows=6):
    """Cornuejols and Dawande's problem, on which branch and cut takes hours."""
    A = np.random.default_rng(0).integers(100, size=(rows, 10 * (rows - 1)))
    n, half, slack = A.shape[1], A.sum(axis=1) // 2, np.eye(rows)
    is_binary = np.arange(n + 2 * rows) < n
    upper = np.where(is_binary, 1, np.inf)
    A = np.hstack([A, slack, -slack])
    return lx.LinearProgram(1.0 * ~is_binary, A, half, half, 0, upper, integrality=is_binary)


def test_a_time_limit_ends_the_search_with_a_plan():
    model = market_split()
    solution = lx.solve(model, time_limit=2)
    assert solution.status == FEASIBLE
    assert_is_a_plan(model, solution)
    assert "no plan is better than" in str(solution)


def test_a_search_can_be_interrupted():
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt):
            lx.solve(market_split(), time_limit=1e5)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def test_a_full_tree_ends_the_search(monkeypatch):
    model = family("budget", "medium")
    best = lx.solve(model)
    monkeypatch.setattr(launch, "MOST_TREE_BYTES", 12_000)
    solution = lx.solve(model)
    assert solution.status == FEASIBLE
    assert solution.fun <= best.fun <= solution.bound


@pytest.mark.parametrize("route", ["array engine", "too large", "out of budget"])
def test_a_plan_of_highs_is_never_optimal_on_its_word(route, monkeypatch):
    model = family("facility")
    best = lx.solve(model)
    if route == "too large":
        monkeypatch.setattr(launch, "MOST_TABLEAU_ENTRIES", 10)
    elif route == "out of budget":

        def briefly(programs, goal, effort, *rest):
            return launch.search(programs, goal, launch.Effort(0, 130_000 // 4), *rest)

        monkeypatch.setattr(search, "search", briefly)
    solution = lx.solve(model, engine="array" if route == "array engine" else "auto")
    assert solution.status == FEASIBLE
    assert_is_a_plan(model, solution)
    assert solution.fun == pytest.approx(best.fun)
    assert solution.bound < 0.999 * best.fun
    assert solution.highs_bound == pytest.approx(best.fun)
    assert f"HiGHS claims the bound {int(best.fun):,}" in solution.message


def test_without_the_kernel_the_relaxation_can_still_prove_a_status():
    for model in map(mixed, range(40)):
        status, optimum = by_enumeration(model)
        solution = lx.solve(model, engine="array")
        assert solution.status in (status, FEASIBLE if status == OPTIMAL else ITERATION_LIMIT)
        if status == OPTIMAL:
            assert solution.fun == pytest.approx(optimum, 1e-6, 1e-9)


def test_a_wrong_plan_from_highs_is_refused(monkeypatch):
    model = lot_sizing(0, 1e9)
    no_set_up = np.append(np.zeros(4), lx.solve(model.relaxed()).x[4:])
    claim = highs.Claim(no_set_up, 0.0)
    monkeypatch.setattr(search, "ask_highs", lambda *_: claim)
    solution = lx.solve(model, engine="array")
    assert solution.status == ITERATION_LIMIT
    assert np.isnan(solution.x).all()


def test_other_array_libraries_get_their_own_arrays_back():
    xp = pytest.importorskip("array_api_strict")
    solution = lx.linprog(
        xp.asarray([-7.0, -9.0]), xp.asarray([[3.0, 4.0]]), xp.asarray([11.0]), integrality=1
    )
    assert xp.all(solution.x == xp.asarray([1.0, 2.0]))
    assert int(solution.status) == OPTIMAL
    with pytest.raises(TypeError, match="need float64"):
        lx.linprog(np.float32([1]), np.float32([[1]]), np.float32([1]), integrality=1)
