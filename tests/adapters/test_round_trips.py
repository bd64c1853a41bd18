"""Checks that random models, written by each installed program, are read back as they were.

Writers rename things, split a ranged row or give it a slack, and make a variable of a constant. So
two models count as the same if they have the same optimum under many objectives.
"""

import importlib.util
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import recipes
from recipes import AWKWARD, random_program

import lsqlp_xp as lx

pytestmark = pytest.mark.filterwarnings("ignore")
SEEDS = range(int(os.environ.get("ROUND_TRIPS", 4)))


def by_pulp(model, path):
    if path.suffix == ".lp":  # PuLP 4 writes the name a-b as it is, which means a minus b.
        model = model.replace(column_names=[name.replace("-", "_") for name in model.column_names])
    native = recipes.in_pulp(model)
    (native.writeLP if path.suffix == ".lp" else native.writeMPS)(str(path))


def by_pyomo(model, path):
    recipes.in_pyomo(model).write(str(path), io_options={"symbolic_solver_labels": True})


def by_linopy(model, path):
    recipes.in_linopy(model).to_file(path, explicit_coordinate_names=True)


def by_highs(model, path):
    recipes.in_highspy(model).writeModel(str(path))


def as_mps(model, path):
    """Writes the model as MPS, for the programs that convert a file."""
    source = path.with_name("source.mps")
    by_highs(model, source)
    return str(source)


def by_scip(model, path):
    native = pytest.importorskip("pyscipopt").Model()
    native.hideOutput()
    native.readProblem(as_mps(model, path))
    native.writeProblem(str(path))


def by_gurobi(model, path):
    pytest.importorskip("gurobipy").read(as_mps(model, path)).write(str(path))


def by_cplex(model, path):
    pytest.importorskip("cplex").Cplex(as_mps(model, path)).write(str(path))


def run(*command):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    subprocess.run(list(map(str, command)), check=True, capture_output=True, timeout=60)


def by_glpk(model, path):
    source = as_mps(model.replace(maximize=False, offset=-model.offset), path)
    sense = "--max" if model.maximize else "--min"
    flag = "--wlp" if path.suffix == ".lp" else "--wfreemps"
    run("glpsol", "--freemps", source, sense, "--check", flag, path)


def by_cbc(model, path):
    source = as_mps(model.replace(maximize=False), path)
    run("cbc", source, "-presolve", "off", "-outputFormat", 2, "-export", path)
    if not path.exists():
        path.with_name(path.name + ".gz").rename(path)


def by_lp_solve(model, path):
    """In a maximisation this program reads the constant with another sign than it writes it."""
    source = as_mps(model.replace(offset=-model.offset) if model.maximize else model, path)
    run("lp_solve", "-fmps", source, "-parse_only", "-wfmps", path)


def by_ortools(model, path):
    """OR-Tools runs in a separate process, since it has another HiGHS inside."""
    code = (
        "import sys; from ortools.linear_solver.python.model_builder import Model; m = Model(); "
        "m.import_from_mps_file(sys.argv[1]); "
        f"open(sys.argv[2], 'w').write(m.export_to_{path.suffix[1:]}_string())"
    )
    if not importlib.util.find_spec("ortools"):
        pytest.skip("ortools is not installed")
    run(sys.executable, "-c", code, as_mps(model, path), path)


# This table says what each writer loses.
WRITERS = {
    (by_pulp, "lp"): "constant",
    (by_pulp, "mps"): "constant",
    (by_pyomo, "lp"): "",
    (by_pyomo, "mps"): "",
    (by_linopy, "lp"): "constant",
    (by_linopy, "mps"): "constant",
    (by_highs, "lp"): "",
    (by_highs, "mps"): "",
    (by_scip, "lp"): "",
    (by_scip, "mps"): "",
    (by_gurobi, "lp"): "",
    (by_gurobi, "mps"): "",
    (by_cplex, "lp"): "",
    (by_cplex, "mps"): "maximum",  # It negates the costs, and does not say so.
    (by_glpk, "lp"): "",
    (by_glpk, "mps"): "sense",
    (by_cbc, "lp"): "sense, constant",
    (by_cbc, "mps"): "sense",
    (by_lp_solve, "mps"): "",
    (by_ortools, "lp"): "",
    (by_ortools, "mps"): "",
}


@pytest.mark.parametrize(("write", "suffix"), WRITERS)
def test_round_trips(tmp_path, write, suffix):
    loses = WRITERS[write, suffix]
    for seed in SEEDS:
        is_awkward = seed % 4 > 1
        model = random_program(seed, [n.replace(" ", "_") for n in AWKWARD] if is_awkward else None)
        if loses == "maximum" and model.maximize:
            model = model.replace(c=-model.c, maximize=False)
        write(model, tmp_path / f"{seed}.{suffix}")
        back = lx.read(
            tmp_path / f"{seed}.{suffix}", maximize=model.maximize if "sense" in loses else None
        )
        assert back.maximize == model.maximize
        want = model.replace(offset=0.0) if "constant" in loses else model
        assert lx.solve(back).fun == pytest.approx(lx.solve(want).fun, rel=1e-9)

        # A column is known by its cost, which is random.
        used = np.flatnonzero([np.sum(model.c == cost) == 1 and cost != 0 for cost in model.c])
        places = [np.argmin(np.abs(back.c - cost)) for cost in model.c[used]]
        costs = np.random.default_rng(seed).standard_normal((60, len(used)))
        solutions = []
        for program, columns in ((model, used), (back, places)):
            c = np.zeros((len(costs), program.shape[1]))
            c[:, columns] = costs
            solutions.append(lx.solve(program.replace(c=c, offset=0.0)))
        assert solutions[0].status.tolist() == solutions[1].status.tolist()
        np.testing.assert_allclose(solutions[1].fun, solutions[0].fun, rtol=1e-8, atol=1e-9)
