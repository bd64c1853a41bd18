"""One solve of an integer program against HiGHS, on one thread: `python bench/integers.py [PART]`.

HiGHS has its model ready-made, and the faster of two settings counts.
"""

import json
import runpy
import statistics
from collections.abc import Iterator
from functools import partial

from common import DATA, Target, medians, run_parts, seconds, show_table

# isort: split
import highspy
import numpy as np
from scipy import sparse

import lsqlp_xp as lx

# These settings save HiGHS most of its set-up, which is most of its time on a small model.
LIGHT = {
    "mip_heuristic_effort": 0.0,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
    **{
        f"mip_heuristic_run_{name}": False
        for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
    },
}


def highs_seconds(model: lx.LinearProgram, optimum: float, settings: dict[str, object]) -> float:
    highs = highspy.Highs()
    highs.silent()
    for name, value in {"threads": 1, "mip_rel_gap": 1e-6, **settings}.items():
        highs.setOptionValue(name, value)
    A = sparse.csr_array(model.A)
    m, n = A.shape
    highs.addVars(n, model.lower, model.upper)
    highs.changeColsCost(n, np.arange(n), -model.c if model.maximize else model.c)
    highs.addRows(m, model.row_lower, model.row_upper, A.nnz, A.indptr[:-1], A.indices, A.data)
    highs.changeColsIntegrality(n, np.arange(n), model.integrality.astype(np.uint8))
    took = seconds(highs.run)
    theirs = (-1 if model.maximize else 1) * highs.getObjectiveValue() + model.offset
    assert np.isclose(theirs, optimum, 2e-6), "HiGHS has another optimum"
    return took


def times_as_fast(models: dict[str, lx.LinearProgram]) -> float:
    """Shows a row for each model, and returns the geometric mean of the ratios."""
    rows, ratios = [], []
    for name, model in models.items():
        solution = lx.solve(model, threads=1)
        assert solution.success, solution.message
        ours, *theirs = medians(
            partial(seconds, partial(lx.solve, model, threads=1)),
            *(partial(highs_seconds, model, solution.fun, settings) for settings in ({}, LIGHT)),
        )
        ratios.append(min(theirs) / ours)
        rows.append([name, *(f"{v:.3g}" for v in (1e3 * ours, 1e3 * min(theirs), ratios[-1]))])
    show_table(["model", "ours, ms", "HiGHS, ms", "times as fast"], rows)
    return statistics.geometric_mean(ratios)


def families(size: str) -> dict[str, lx.LinearProgram]:
    module = runpy.run_path(str(DATA.parent / "integer_families.py"))
    models = {}
    for name in module["FAMILIES"]:
        made = module["make"](name, size)
        limits = made.row_lower, made.row_upper, made.lower, made.upper
        models[name] = lx.LinearProgram(
            made.c, made.A, *limits, maximize=made.maximize, integrality=made.integrality
        )
    return models


def small() -> Iterator[Target]:
    yield "a small model, times as fast", times_as_fast(families("small")), "at least", 5


def larger() -> Iterator[Target]:
    yield "a medium model, times as fast", times_as_fast(families("medium")), "at least", 1
    entries = json.loads((DATA / "integer" / "models.json").read_text())
    public = {entry["file"]: lx.read(DATA / "integer" / entry["file"]) for entry in entries}
    yield "a public model, times as fast", times_as_fast(public), "at least", 1


if __name__ == "__main__":
    run_parts(__doc__, small, larger)
