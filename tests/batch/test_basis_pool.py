"""Studies of parameters that start from a basis pool."""

import numpy as np
import pytest
from plans import network
from support import assert_same_summary

import lsqlp_xp as lx
from lsqlp_xp.batch.general import GeneralSolver
from lsqlp_xp.batch.pool.solver import PoolSolver

KINDS = ["costs", "limits", "both", "matrix"]
OUTPUTS = {"gas": lx.Total("gas_*"), "load": lx.Activity("load_1*"), "price": lx.Dual("load_7")}


def run(kind, samples, *noise, **options):
    model, parameters = network(kind)
    return lx.study(model, [*parameters, *noise], samples, device="cpu", outputs=OUTPUTS, **options)


@pytest.mark.parametrize("noise", [[], [lx.Noise(1e-3)]])
@pytest.mark.parametrize("kind", KINDS)
def test_each_answer_is_that_of_a_cold_solve(kind, noise, monkeypatch):
    used, solve_first = [], PoolSolver.solve_first
    monkeypatch.setattr(PoolSolver, "solve_first", lambda *a: used.append(1) or solve_first(*a))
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
