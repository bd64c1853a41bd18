"""Tests of the sparse simplex on small programs, whose answers are known.

A time limit sends even a small program to the sparse simplex.
"""

import json

import exact
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    ROOT,
    assert_close,
    awkward_programs,
    highs,
    index,
    inf,
    instances,
    read_shared,
    supply_plan,
    worst_violation,
)

import lsqlp_xp as lx
from lsqlp_xp.kernels.cpu import CpuLauncher

WRONG_OPTIMA = json.loads((ROOT / "tests/solvers/wrong_optima.json").read_text())


def sparsely(model, start=None, **options):
    return lx.solve(model, start, time_limit=600, **options)


def unreduced(model):
    launch = CpuLauncher.launch

    def without_reductions(self, kernel, precision, tasks, threads, arguments):
        arguments["settings"]["fast_paths"] = 0
        launch(self, kernel, precision, tasks, threads, arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CpuLauncher, "launch", without_reductions)
        return sparsely(model)


def assert_sound(model, solution):
    """Asserts that the status's promise holds, and that an optimum's basis needs no more pivots."""
    assert solution.status in (0, 2, 3)
    assert solution.crossed >= 0 or worst_violation(model, solution) <= 1e-9
    assert np.count_nonzero(solution.basis == 0) == model.shape[0]
    if solution.status == 0:
        again = lx.solve(model, solution)
        assert (again.status, again.nit) == (0, 0)


@pytest.mark.parametrize("shape", [(1, 1), (5, 7), (9, 4), (25, 30), (0, 3), (3, 0)], ids=str)
@pytest.mark.parametrize("maximize", [False, True])
def test_awkward_programs_agree_with_the_dense_kernel(shape, maximize):
    batch = awkward_programs(60, *shape, seed=5, maximize=maximize)
    want = lx.solve(batch)
    for k, model in enumerate(instances(batch)):
        solution = sparsely(model)
        assert solution.status == want.status[k]
        assert_close(solution.fun, want.fun[k], 1e-10)
        assert_sound(model, solution)


def reducible(seed, m, n, whole):
    """Makes programs full of rows with one entry, multiples of rows, and fixed or empty columns."""
    rng = np.random.default_rng(seed)

    def numbers(*shape):
        return rng.integers(-3, 4, shape) * 1.0 if whole else rng.uniform(-3, 3, shape)

    A = numbers(m, n) * (rng.random((m, n)) < rng.choice([1.2 / n, 0.6], (m, 1)))
    for i in np.flatnonzero(rng.random(m) < 0.3):
        A[i] = rng.choice([-2, -1, 0.5, 1, 4]) * A[rng.integers(m)]
    x = numbers(n)
    centre = np.append(x, A @ x + (rng.random(m) < 0.3 / m))
    below, above = (rng.choice([0, 1, 2, inf], n + m, p=[0.3, 0.2, 0.2, 0.3]) for _ in range(2))
    if not whole:  # Only a fixed column has no room, so no vertex is degenerate.
        room = np.where(np.append(rng.random(n) < 0.2, np.zeros(m)), 0, 1 + rng.random((2, n + m)))
        below, above = np.where(room > 0, [below, above], 0) + room
    lower, upper = centre - below, centre + above
    return lx.LinearProgram(
        numbers(n), A, lower[n:], upper[n:], lower[:n], upper[:n], maximize=bool(seed % 2)
    )


SIZES = st.integers(0, 10**6), st.integers(1, 9), st.integers(2, 7)


@given(*SIZES)
def test_the_reductions_change_no_status_or_optimum(seed, m, n):
    model = reducible(seed, m, n, whole=True)
    status, fun = exact.simplex(model)
    for solution in (sparsely(model), unreduced(model)):
        assert solution.status == status
        assert_close(solution.fun, fun, 1e-12)
        assert_sound(model, solution)


@given(*SIZES)
def test_the_reductions_change_no_dual(seed, m, n):
    model = reducible(seed, m, n, whole=False)
    got, want = sparsely(model), unreduced(model)
    assert got.status == want.status
    assert_sound(model, got)
    if want.status == 0:
        for field in ("x", "row_duals", "reduced_costs"):
            assert_close(got[field], want[field], 1e-9)


def test_the_reductions_leave_nothing_to_pivot_on():
    A = [[2, 0, 0], [0, -1, 0], [1, 1, 1], [-2, -2, -2]]
    model = lx.LinearProgram([1, 1, 3], A, [4, -inf, 7, -20], [inf, -1, inf, inf], upper=[2, 1, 9])
    solution = sparsely(model)
    assert (solution.nit, unreduced(model).nit > 0) == (0, True)
    assert solution.x.tolist() == [2, 1, 4]
    assert_sound(model, solution)


def test_each_instance_of_a_batch_is_reduced_by_its_own_numbers():
    model = reducible(4, 8, 6, whole=True)
    others = [reducible(seed, 8, 6, whole=True) for seed in range(60)]
    names = ("c", "row_lower", "row_upper", "lower", "upper")
    batch = model.replace(**{k: np.stack([getattr(v, k) for v in others]) for k in names})
    batch.c[3, 0] = np.nan
    batch.lower[4, 1] = inf
    batch.row_lower[30:], batch.row_upper[30:] = batch.row_lower[30:] - 9, batch.row_upper[30:] + 9
    want = lx.solve(batch)
    assert set(want.status) == {0, 2, 3, 5}
    for threads in (1, 3):
        solution = sparsely(batch, threads=threads)
        np.testing.assert_array_equal(solution.status, want.status)
        assert_close(solution.fun, want.fun, 1e-10)
        np.testing.assert_array_equal(
            solution.x, [sparsely(instance).x for instance in instances(batch)]
        )


def test_any_basis_will_do_for_a_start():
    rng = np.random.default_rng(0)
    for model in instances(awkward_programs(60, 7, 9, seed=8)):
        want = lx.solve(model)
        start = lx.solve(model)
        start.basis = rng.integers(-1, 3, 16).astype(np.int8)
        solution = sparsely(model, start)
        assert solution.status == want.status
        assert_close(solution.fun, want.fun, 1e-10)


def test_units_do_not_matter():
    rng = np.random.default_rng(1)
    for model in instances(awkward_programs(60, 8, 10, seed=9)):
        r, s = 10 ** rng.uniform(-3, 3, 8), 10 ** rng.uniform(-3, 3, 10)
        limits = (model.row_lower * r, model.row_upper * r, model.lower / s, model.upper / s)
        solution = sparsely(lx.LinearProgram(model.c * s, model.A * r[:, None] * s, *limits))
        want = lx.solve(model)
        assert solution.status == want.status
        assert_close(solution.fun, want.fun, 1e-8)


@pytest.mark.parametrize("name", [k for k, v in WRONG_OPTIMA.items() if v["kind"] == "linprog"])
def test_negligible_entries_and_huge_limits(name):
    given = WRONG_OPTIMA[name]["input"]
    got, want = lx.linprog(**given, options={"time_limit": 600}), lx.linprog(**given)
    assert got.status == want.status
    assert_close(got.fun, want.fun, 1e-9)


@pytest.mark.parametrize("entry", index("netlib/") + index("infeasible/"))
def test_real_models_agree_with_highs(entry):
    model = read_shared(entry["file"])
    solution = sparsely(model)
    want = lx.solve(model, engine="fused") if "infeasible" in entry["file"] else None
    assert solution.status == (want.status if want else 0)
    assert solution.crossed >= 0 or worst_violation(model, solution) <= 1e-9
    if not want:
        assert_close(solution.fun, highs([model])[1][0], 1e-7)


def test_ranging_agrees_with_the_dense_form(monkeypatch):
    models = [reducible(seed, 6, 6, whole=False) for seed in range(60)]
    dense = [lx.ranging(model) for model in models]
    assert sum(r.solution.success for r in dense) > 15
    monkeypatch.setattr("lsqlp_xp.solvers.sparsity.SPARSE_FROM", 0)
    monkeypatch.setattr("lsqlp_xp.solvers.sparsity.SPARSE_WITHIN", 1)
    for model, want in zip(models, dense, strict=True):
        got = lx.ranging(model)
        for field in ("cost_lower", "cost_upper", "rhs_lower", "rhs_upper"):
            assert_close(getattr(got, field), getattr(want, field), 1e-8)


def substitutable(seed, m, n):
    """Makes feasible programs of short rows, with many equations, free columns and tight limits."""
    rng = np.random.default_rng(seed)
    A = np.zeros((m, n))
    for row in A:
        chosen = rng.choice(n, rng.integers(2, 5), replace=False)
        row[chosen] = rng.choice([-3, -2, -1, 1, 2, 4], len(chosen))
    x = rng.integers(-3, 4, n) * 1.0
    centre = np.append(x, A @ x)
    below, above = rng.choice([0, 1, 3, inf], (2, n + m), p=[0.4, 0.15, 0.15, 0.3])
    is_equation = np.append(np.zeros(n, bool), rng.random(m) < 0.5)
    lower, upper = (
        centre - np.where(is_equation, 0, below),
        centre + np.where(is_equation, 0, above),
    )
    return lx.LinearProgram(rng.uniform(-3, 3, n), A, lower[n:], upper[n:], lower[:n], upper[:n])


def test_substitution_changes_no_optimum_and_saves_most_pivots():
    with_it = without = 0
    for seed in range(300):
        model = substitutable(seed, 14, 16)
        got, want = sparsely(model), unreduced(model)
        assert got.status == want.status
        assert_close(got.fun, want.fun, 1e-11)
        assert_sound(model, got)
        if want.status == 0:
            with_it, without = with_it + got.nit, without + want.nit
    assert with_it < without / 5


def test_substitution_gives_an_optimal_basis_if_it_leaves_no_row():
    # The first row holds x0 and x1 at zero. The next two are equations of two variables, and the
    # last implies that x5 is positive.
    A = [
        [1, 2, 0, 0, 0, 0, 0, 0],
        [0, 0, 1, -2, 0, 0, 0, 0],
        [0, 0, 0, 1, 3, 0, 0, 0],
        [0, 0, 0, 0, 0, 1, -1, -1],
    ]
    upper = [5, 5, 4, 9, 9, inf, 2, 2]
    c = [-1, -3, -1, 0, 1, 1, -2, 1]
    model = lx.LinearProgram(c, A, [-inf, 0, 8, 1], [0, 0, 8, 1], upper=upper)
    solution = sparsely(model)
    assert (solution.nit, unreduced(model).nit > 3) == (0, True)
    assert_close(solution.x, [0, 0, 4, 2, 2, 3, 2, 0], 1e-14)
    assert_sound(model, solution)


def test_a_warm_instance_does_not_depend_on_those_before_it():
    model = supply_plan(20)
    rng = np.random.default_rng(2)
    sizes = 10.0 ** rng.integers(-12, 12, (2, 30, 1))
    limits = sizes[0] * rng.uniform(0.9, 1.1, (30, 80))
    batch = model.replace(
        c=model.c * sizes[1] * rng.uniform(0.5, 2, (30, 60)),
        row_lower=model.row_lower * limits,
        row_upper=model.row_upper * limits,
    )
    want = lx.solve(batch)
    start = lx.solve(batch)
    start.basis = want.basis[rng.integers(2, size=30)]  # Starts both repeat and change.
    got = sparsely(batch, start, threads=1)
    assert_close(got.fun / want.fun, np.ones(30), 1e-12)
    for k, instance in enumerate(instances(batch)):
        own = lx.solve(instance)
        own.basis = start.basis[k]
        alone = sparsely(instance, own)
        assert alone.nit == got.nit[k]
        np.testing.assert_array_equal(alone.x, got.x[k])


@pytest.mark.parametrize(
    ("m", "n", "per_column", "kernel"),
    [(175, 706, 3, "Sparse"), (175, 706, 9, "Lp"), (305, 472, 5, "Lp"), (60, 900, 2, "Lp")],
)
def test_a_program_of_few_rows_is_sparse_only_if_wide_and_thin(
    monkeypatch, m, n, per_column, kernel
):
    A = (np.arange(m)[:, None] - np.arange(n)) % m < per_column
    launch, launched = CpuLauncher.launch, set()

    def noting(self, name, *rest):
        launched.add(name)
        launch(self, name, *rest)

    monkeypatch.setattr(CpuLauncher, "launch", noting)
    assert lx.solve(lx.LinearProgram(np.ones(n), A * 1.0, np.ones(m), np.full(m, inf))).success
    assert launched == {kernel}
