"""Studies of parameters that start from a basis pool."""

import itertools

import numpy as np
import pytest
from plans import network
from scipy import sparse
from support import assert_same_summary

import lsqlp_xp as lx
from lsqlp_xp.batch.general import GeneralSolver
from lsqlp_xp.batch.pool import solver as pool_solver
from lsqlp_xp.batch.pool.solver import PoolSolver
from lsqlp_xp.batch.replay.solver import ReplaySolver
from lsqlp_xp.throughput.problems import sparse_program

KINDS = ["costs", "limits", "both", "matrix"]
OUTPUTS = {"gas": lx.Total("gas_*"), "load": lx.Activity("load_1*"), "price": lx.Dual("load_7")}


def run(kind, samples, *noise, **options):
    model, parameters = network(kind)
    return lx.study(model, [*parameters, *noise], samples, device="cpu", outputs=OUTPUTS, **options)


@pytest.mark.parametrize("noise", [[], [lx.Noise(1e-3)]])
@pytest.mark.parametrize("kind", KINDS)
def test_each_answer_is_that_of_a_cold_solve(kind, noise, monkeypatch):
    used, solve_prefix = [], PoolSolver.solve_prefix
    monkeypatch.setattr(PoolSolver, "solve_prefix", lambda *a: used.append(1) or solve_prefix(*a))
    study = run(kind, 600, *noise)
    assert used
    assert set(study.status) == ({0} if kind == "costs" else {0, 2})
    for i in range(0, 600, 13):
        copy = study.instance(i)
        want = lx.solve(copy)
        assert study.status[i] == want.status
        if want.success:
            assert study.fun[i] == pytest.approx(want.fun, 1e-10)
            assert copy.c @ study.x[i] == pytest.approx(want.fun, 1e-10)
            assert study.outputs["gas"][i] == pytest.approx(study.x[i, 2::3].sum(), 1e-10, 1e-9)
    solved = study.x[study.status == 0]
    table = study.to_pandas()
    np.testing.assert_allclose(table["mean"], solved.mean(axis=0), 1e-9, 1e-9)
    np.testing.assert_allclose(table["max"], solved.max(axis=0), 1e-9, 1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_no_result_depends_on_chunks_threads_or_a_pause(kind, tmp_path):
    want = run(kind, 700, threads=1)
    run(kind, 301, out=tmp_path / "run.zarr")
    for got in (
        run(kind, 700, chunk=37, threads=2),
        run(kind, 700, out=tmp_path / "run.zarr", resume=True),
    ):
        for name in ("status", "fun", "x"):
            np.testing.assert_array_equal(getattr(got, name), getattr(want, name))
        np.testing.assert_equal(got.outputs, want.outputs)
        assert_same_summary(got.summary()["plan"], want.summary()["plan"], 1e-12)


@pytest.mark.parametrize("kind", ["costs", "limits"])
def test_a_basis_that_still_holds_needs_no_solve(kind, monkeypatch):
    solved = []
    solve = GeneralSolver.answers
    monkeypatch.setattr(GeneralSolver, "answers", lambda *a: solved.extend(a[1]) or solve(*a))
    run(kind, 4096, keep=0)
    assert 0 < len(solved) < 400


@pytest.mark.parametrize("seed", [1, 6])
def test_a_spread_keeps_its_digits_if_the_first_region_is_infeasible(seed):
    model, parameters = network("limits")
    m, n = model.shape
    model = lx.LinearProgram(
        np.append(model.c, 1e-8),
        sparse.hstack([sparse.csr_array(model.A), sparse.csr_array((m, 1))]),
        model.row_lower,
        model.row_upper,
        upper=np.append(model.upper, np.inf),
        row_names=model.row_names,
        column_names=[*model.column_names, "large"],
    )
    floor = lx.Parameter("floor", "uniform(99999999, 100000001)").sets("lower", columns="large")
    study = lx.study(model, [*parameters, floor], 600, seed=seed, device="cpu")
    want = study.x[study.status == 0, n].std(ddof=1)
    assert study.to_pandas()["std"]["large"] == pytest.approx(want, 1e-2)


def test_the_regions_stay_within_their_memory(monkeypatch):
    solvers, start = [], PoolSolver.__init__
    monkeypatch.setattr(PoolSolver, "__init__", lambda *a: solvers.append(a[0]) or start(*a))
    monkeypatch.setattr(pool_solver, "MOST_BYTES", 40_000)
    want, got = run("limits", 300), run("limits", 300, chunk=7)
    np.testing.assert_array_equal(got.x, want.x)
    regions = solvers[0].regions
    assert 40_000 <= regions.bytes < 40_000 + 2 * regions.bytes / len(regions)


def test_running_out_of_memory_once_changes_no_result(monkeypatch):
    want = run("limits", 300)
    calls, add_bases = itertools.count(), PoolSolver._add_bases  # noqa: SLF001

    def failing_once(*arguments):
        bases = add_bases(*arguments)
        if next(calls) == 4:
            raise MemoryError
        return bases

    monkeypatch.setattr(PoolSolver, "_add_bases", failing_once)
    np.testing.assert_array_equal(run("limits", 300).x, want.x)
    assert next(calls) > 5


def scaled_in_groups(groups, width):
    """A small program, whose costs and right sides are each scaled in so many groups."""
    model = sparse_program(40, 80)
    law = f"uniform({1 - width}, {1 + width})"
    return model, [
        lx.Parameter(f"{block}{k}", law).scales(block, **{axis: range(k, size, groups)})
        for block, axis, size in (("c", "columns", 80), ("b", "rows", 40))
        for k in range(groups)
    ]


@pytest.mark.parametrize(
    ("groups", "width", "first_replayed"), [(2, 0.001, 0), (2, 0.4, None), (8, 0.4, 1024)]
)
def test_a_small_program_takes_the_pool_where_that_pays(groups, width, first_replayed, monkeypatch):
    replayed, solve = [], ReplaySolver.solve
    monkeypatch.setattr(
        ReplaySolver, "solve", lambda *a, **k: replayed.append(a[1][0]) or solve(*a, **k)
    )
    model, parameters = scaled_in_groups(groups, width)
    study = lx.study(model, parameters, 3000, device="cpu")
    assert min(replayed, default=None) == first_replayed
    for i in range(0, 3000, 97):
        want = lx.solve(study.instance(i))
        assert study.status[i] == want.status
        np.testing.assert_allclose(study.fun[i], want.fun, 1e-10)
    in_chunks = lx.study(model, parameters, 2000, device="cpu", chunk=333, threads=2)
    np.testing.assert_array_equal(in_chunks.x, study.x[:2000])


def test_the_tree_finds_nearly_every_copy_whose_basis_is_known(monkeypatch):
    solvers, start = [], PoolSolver.__init__
    monkeypatch.setattr(PoolSolver, "__init__", lambda *a: solvers.append(a[0]) or start(*a))
    solved, solve = [], GeneralSolver.answers
    monkeypatch.setattr(GeneralSolver, "answers", lambda *a: solved.extend(a[1]) or solve(*a))
    lx.study(*scaled_in_groups(2, 0.4), 30_000, device="cpu", keep=0)
    assert 300 < len(solvers[0].regions) < len(solved) < 1.6 * len(solvers[0].regions)
