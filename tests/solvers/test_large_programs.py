"""Tests of large programs, which have over 2,000 rows or 10,000 columns."""

import json
import signal
import subprocess
import sys

import array_api_strict
import highspy
import numpy as np
import pytest
import scipy.sparse
from support import (
    SHARED,
    assert_close,
    highs,
    inf,
    needs_shared,
    read_shared,
    supply_plan,
    worst_violation,
)

import lsqlp_xp as lx
from lsqlp_xp.solvers.lp.launches import PIVOT_METER
from lsqlp_xp.throughput.peers import highs_model, run_highs


def write(model, path):
    writer = highspy.Highs()
    writer.setOptionValue("output_flag", False)
    lp = highs_model(model)
    lp.row_names_ = [name.replace("-", "_") for name in model.row_names]
    lp.col_names_ = model.column_names
    writer.passModel(lp)
    writer.writeModel(str(path))


def slow_program(m=4000):
    """Returns a program whose factors fill in, so that solving it takes minutes."""
    rng = np.random.default_rng(0)
    A = scipy.sparse.random_array((m, 3 * m), density=8 / m, rng=rng)
    c = A.T @ rng.uniform(1, 2, m) * rng.uniform(0.9, 1, 3 * m)
    return lx.LinearProgram(c, A, row_upper=rng.uniform(5, 10, m), maximize=True)


def test_a_large_program_agrees_with_highs_and_starts_warm():
    model = supply_plan(1500)
    solution = lx.solve(model)
    assert_close(solution.fun, highs([model])[1][0], 1e-9)
    assert worst_violation(model, solution) <= 1e-9
    assert lx.solve(model, solution).nit == 0
    rng = np.random.default_rng(0)
    for name in ("c", "row_upper"):
        factors = 1 + 0.05 * rng.random((3, len(getattr(model, name))))
        batch = model.replace(**{name: getattr(model, name) * factors})
        warm, cold = lx.solve(batch, solution), lx.solve(batch)
        assert_close(warm.fun, cold.fun, 1e-10)
        assert 0 < warm.nit.max() < cold.nit.min() / 3


def test_infeasible_and_unbounded_ones_get_certificates():
    model = supply_plan(1500)
    demand = np.where(np.arange(6000) == 700, 50.0, model.row_lower)
    short = model.replace(row_lower=demand, row_upper=np.maximum(model.row_upper, demand))
    solution = lx.solve(short)
    assert solution.status == lx.Status.INFEASIBLE
    assert worst_violation(short, solution) <= 1e-9
    named = {model.row_names[i] for i in np.flatnonzero(solution.farkas)}
    assert {"demand(700)", "cheap-top(700)", "dear-top(700)"} <= named

    c, tops = model.c.copy(), model.row_upper.copy()
    c[[1500 + 1499, 3000 + 1499]] = [1, -2]  # The last stock sells for more than it costs.
    tops[[3000 + 1499, 4500 + 1499]] = inf
    endless = model.replace(c=c, row_upper=tops)
    solution = lx.solve(endless)
    assert solution.status == lx.Status.UNBOUNDED
    assert worst_violation(endless, solution) <= 1e-9
    assert np.flatnonzero(solution.ray).tolist() == [2999, 4499]


def test_it_is_sparse_however_it_is_given():
    model = supply_plan(600)
    assert isinstance(model.A, scipy.sparse.csc_array)
    want = lx.solve(model)
    for A in (model.A.toarray(), model.A.astype("float32").tocoo()):
        other = model.replace(A=A)
        assert (other.A.dtype, other.A.nnz) == ("float64", model.A.nnz)
        assert_close(lx.solve(other).fun, want.fun, 1e-7)
    A, top = model.matrix.tocsr(), model.row_upper
    for A_eq in (A[:600], A[:600].toarray()):
        solution = lx.linprog(model.c, A[600:], top[600:], A_eq, top[:600])
        assert_close(solution.fun, want.fun, 1e-12)
        assert_close(solution.eqlin.marginals, want.row_duals[:600], 1e-9)


def test_ranging_holds_at_this_size():
    model = supply_plan(600)
    ranges = lx.ranging(model)
    j, i = np.flatnonzero(ranges.solution.basis[:600] == 0)[5], 300
    for name, k, end in (("c", j, ranges.cost_upper[j]), ("b", i, ranges.rhs_upper[i])):
        for step, pivots in ((-1e-5, False), (1e-5, True)):
            names = ["c"] if name == "c" else ["row_lower", "row_upper"]
            changes = {field: getattr(model, field).copy() for field in names}
            for values in changes.values():
                values[k] = end + step
            assert bool(lx.solve(model.replace(**changes), ranges.solution).nit) == pivots


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: lx.solve(m, engine="array"), 'the array engine is 2,000 rows.*engine="fused"'),
        (lambda m: lx.solve(m, method="least-squares"), "least-squares method.*the simplex"),
        (lambda m: lx.study(m, epsilon=1), "least-squares method"),
        (lambda m: lx.study(m, engine="array"), "the array engine"),
        (lambda m: lx.study(m, device="cuda"), 'a GPU.*device="cpu"'),
        (lambda m: lx.protect(m, engine="array"), "the array engine"),
        (lx.stability_path, "a stability path.*protect"),
        (lambda m: lx.Polyhedron(m.A, m.row_upper), "a Polyhedron.*linprog"),
        (lambda m: m.replace(c=array_api_strict.ones(1800)), "other than NumPy"),
        (lambda m: m.replace(A=scipy.sparse.coo_array((10**12, 1800))), "a million rows"),
        (lambda m: lx.solve(m, time_limit=0), "time_limit must be a positive"),
        (lambda _: lx.solve(lx.example("sensor"), time_limit=1), "not work with a least-squares"),
    ],
)
def test_what_cannot_work_says_so(call, message):
    with pytest.raises(ValueError, match=message):
        call(supply_plan(600))


def test_a_long_solve_can_be_stopped():
    model = slow_program()
    with PIVOT_METER.watch() as meter:
        solution = lx.solve(model, maxiter=150)
    assert (solution.status, solution.nit, meter[0]) == (lx.Status.ITERATION_LIMIT, 150, 150)
    assert lx.solve(model, time_limit=0.05).status == lx.Status.ITERATION_LIMIT
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.5)
    try:
        with pytest.raises(KeyboardInterrupt):
            lx.solve(model)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def test_the_command_shows_the_top_of_a_large_answer(cli, tmp_path):
    model = supply_plan(600)
    for name in ("plan.mps", "plan.lp"):
        write(model, tmp_path / name)
        code, out, _ = cli("solve", name, "--json")
        assert_close(json.loads(out)["objective"], lx.solve(model).fun, 1e-9)
    code, out, _ = cli("solve", "plan.mps", "--ranging", "--details")
    assert code == 0
    assert "and 1,900 more; --json has them all" in out
    assert len(out.splitlines()) < 4 * 500 + 40  # There are four tables.
    assert len(cli("solve", "plan.mps", "--ranging")[1].splitlines()) <= 35
    assert "iteration_limit" in cli("solve", "plan.mps", "--maxiter", 3)[1]


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory the Linux way")
@pytest.mark.slow
def test_a_hundred_thousand_rows_under_a_memory_cap(tmp_path):
    write(supply_plan(25_000), tmp_path / "plan.mps")
    code = """
import resource, sys, lsqlp_xp as lx
resource.setrlimit(resource.RLIMIT_DATA, (900 << 20, 900 << 20))
model = lx.read("plan.mps")
study = lx.study(model, lx.Noise(1e-5), 6, device="cpu", threads=1, out="run.zarr")
assert len(lx.load("run.zarr").to_html()) < 500_000
assert lx.ranging(model).solution.success
assert lx.protect(model, lx.Noise(1e-5), samples=5).violated == 0
print(*model.shape, study.summary()["status"]["optimal"], float(lx.solve(model).fun))
"""
    *counts, fun = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).split()
    assert list(map(int, counts)) == [100_000, 75_000, 6]
    _, _, want = run_highs([supply_plan(25_000)], presolve="on")
    assert_close(float(fun), want[0], 1e-8)


@needs_shared
@pytest.mark.parametrize(
    "name", ["ijo1366", "energy-73-days", "grid-4-hours", "stocfor2", "bnl2", "80bau3b", "greenbea"]
)
def test_real_models(name):
    entries = json.loads((SHARED / "data/large/models.json").read_text())
    (entry,) = (e for e in entries if e["file"] == f"{name}.mps.gz")
    model = read_shared(f"large/{entry['file']}")
    solution = lx.solve(model)
    assert solution.fun == pytest.approx(entry["objective"], rel=1e-9)
    assert worst_violation(model, solution) <= 1e-9
