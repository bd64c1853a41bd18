"""Integer programs against HiGHS, on one thread: `python bench/integers.py [PART ...]`.

HiGHS has its model ready-made, and the faster of two settings counts. In a study it keeps one
model, whose numbers are changed in place, and starts each copy from the nominal plan. Only its
solves are timed, on the first copies. Our time is the whole call with its summary. SEED in the
environment draws other models.

These figures are from the machine of docs/speed.md, at a gap of 1e-6. In one solve of the smallest
models, most of our time goes to Python's work around the search.

    work                              ours, ms each  times as fast, geometric mean  least  most
    one solve of ten small models      0.33 to 0.62                            5.8    2.4    11
    one solve of ten medium ones          1.8 to 11                             10    1.8    31
    one solve of eleven from MIPLIB      0.65 to 63                            7.1    1.0    40
    10,000 copies of the small ones  0.010 to 0.046                             85     46   135
    300 copies of the medium ones       0.72 to 328                            8.4   0.23    60

The medium studies of commitment and trucks are slower than HiGHS, and that of shifts is 1.8 times
as fast. HiGHS is timed on only 20 copies, for at most 5 s each. Of those 3,000 copies, 12 end
without a proof that their plan is optimal.
"""

import json
import os
import runpy
import statistics
from collections.abc import Iterator
from functools import partial

from common import DATA, Target, medians, run_parts, seconds, show_table

# isort: split
import highspy
import numpy as np
from scipy import sparse, stats

import lsqlp_xp as lx

HIGHS_LIMIT = 5.0  # A solve that HiGHS has not finished after so many seconds counts as that long.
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


def in_highs(model: lx.LinearProgram, settings: dict[str, object]) -> highspy.Highs:
    highs = highspy.Highs()
    highs.silent()
    for name, value in {"threads": 1, "mip_rel_gap": 1e-6, **settings}.items():
        highs.setOptionValue(name, value)
    highs.setOptionValue("time_limit", HIGHS_LIMIT)
    A = sparse.csr_array(model.A)
    m, n = A.shape
    highs.addVars(n, model.lower, model.upper)
    highs.changeColsCost(n, np.arange(n), -model.c if model.maximize else model.c)
    highs.addRows(m, model.row_lower, model.row_upper, A.nnz, A.indptr[:-1], A.indices, A.data)
    highs.changeColsIntegrality(n, np.arange(n), model.integrality.astype(np.uint8))
    return highs


def timed_run(highs: highspy.Highs, model: lx.LinearProgram, optimum: float) -> float:
    took = seconds(highs.run)
    if highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
        return took
    theirs = (-1 if model.maximize else 1) * highs.getObjectiveValue() + model.offset
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        theirs = np.nan
    assert np.isclose(theirs, optimum, 2e-6, equal_nan=True), f"HiGHS has {theirs}, not {optimum}"
    return took


def highs_seconds(model: lx.LinearProgram, optimum: float, settings: dict[str, object]) -> float:
    return timed_run(in_highs(model, settings), model, optimum)


def highs_seconds_per_copy(study: lx.Study, count: int, settings: dict[str, object]) -> float:
    highs = in_highs(study.model, settings)
    m, n = study.model.shape
    before, took = sparse.csr_array(study.model.A), 0.0
    for k in range(count):
        copy = study.instance(k)
        highs.changeColsCost(n, np.arange(n), -copy.c if copy.maximize else copy.c)
        highs.changeColsBounds(n, np.arange(n), copy.lower, copy.upper)
        highs.changeRowsBounds(m, np.arange(m), copy.row_lower, copy.row_upper)
        A = sparse.csr_array(copy.A)
        for i, j in zip(*(before != A).nonzero(), strict=True):
            highs.changeCoeff(i, j, A[i, j])
        before = A
        highs.setSolution(n, np.arange(n), study.nominal.x)
        took += timed_run(highs, copy, study.fun[k])
    return took / count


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


def uncertain_families(size: str) -> dict[str, tuple[lx.LinearProgram, list[lx.Parameter]]]:
    module = runpy.run_path(str(DATA.parent / "integer_families.py"))
    families = {}
    for name in module["FAMILIES"]:
        made = module["make"](name, size, int(os.environ.get("SEED", "0")))
        limits = made.row_lower, made.row_upper, made.lower, made.upper
        model = lx.LinearProgram(
            made.c, made.A, *limits, maximize=made.maximize, integrality=made.integrality
        )
        parameters = []
        for doubt in made.uncertainties:
            law, *numbers = doubt.distribution
            text = f"{law}({', '.join(map(str, numbers))})"
            distribution = stats.lognorm(numbers[1]) if law == "lognormal" else text
            ((block, places),) = doubt.scales.items()
            where = {"rows" if block == "rhs" else "columns": places}
            if block == "A":
                entries = made.A.tocoo()
                where = {"rows": np.unique(entries.row[places])}
                where["columns"] = np.unique(entries.col[places])
            parameter = lx.Parameter(doubt.name, distribution)
            parameters.append(parameter.scales("b" if block == "rhs" else block, **where))
        families[name] = model, parameters
    return families


def families(size: str) -> dict[str, lx.LinearProgram]:
    return {name: model for name, (model, _) in uncertain_families(size).items()}


def study_ratios(size: str, copies: int, in_highs: int) -> list[float]:
    """Shows a row for each family, and returns how many times as fast each study is."""
    rows, ratios = [], []
    for name, (model, parameters) in uncertain_families(size).items():
        run = partial(lx.study, model, parameters, copies, threads=1)
        study = run()
        study.summary()
        ours = seconds(lambda run=run: run().summary()) / copies
        theirs = min(highs_seconds_per_copy(study, in_highs, settings) for settings in ({}, LIGHT))
        ratios.append(theirs / ours)
        unfinished = np.isin(study.status, (lx.Status.FEASIBLE, lx.Status.ITERATION_LIMIT)).sum()
        rows.append(
            [name, *(f"{v:.3g}" for v in (1e3 * ours, 1e3 * theirs, ratios[-1])), unfinished]
        )
    show_table(["a copy of", "ours, ms", "HiGHS, ms", "times as fast", "unfinished"], rows)
    return ratios


def small_studies() -> Iterator[Target]:
    ratios = study_ratios("small", 10_000, 150)
    yield "10,000 small copies, times as fast", statistics.geometric_mean(ratios), "at least", 60
    yield "the slowest of those", min(ratios), "at least", 15


def medium_studies() -> Iterator[Target]:
    ratios = study_ratios("medium", 300, 20)
    yield "300 medium copies, times as fast", statistics.geometric_mean(ratios), "at least", 6


def small() -> Iterator[Target]:
    yield "a small model, times as fast", times_as_fast(families("small")), "at least", 5


def larger() -> Iterator[Target]:
    yield "a medium model, times as fast", times_as_fast(families("medium")), "at least", 1
    entries = json.loads((DATA / "integer" / "models.json").read_text())
    public = {entry["file"]: lx.read(DATA / "integer" / entry["file"]) for entry in entries}
    yield "a public model, times as fast", times_as_fast(public), "at least", 1


if __name__ == "__main__":
    run_parts(__doc__, small, larger, small_studies, medium_studies)
