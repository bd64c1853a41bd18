"""One prepared solver under other values of the committed variables, on one thread.

Run it as `python bench/fixed_values.py [PART]`.

A copy is fast while its pivots stay in the core (see lsqlp_xp/batch/replay), and is otherwise
factored anew. The table has the share of such copies among 10,000, and the microseconds for each
copy, as the values fall from the nominal plan's. A solver for a *range* was also prepared for
values 25%, 55% and 90% lower. The machine was one core of an AMD EPYC with AVX2.

    Values lower by             0%       5%       20%        50%       100%
    factory                0%, 0.8  0%, 0.7  40%, 1.8  100%, 3.8  100%, 3.9
    factory, for a range   0%, 0.9  0%, 0.7   0%, 0.7    0%, 0.8    0%, 0.8
    adlittle               0%, 3.8  0%, 4.9  100%, 44   100%, 72  100%, 100
    adlittle, for a range  0%, 5.9  0%, 6.8   0%, 8.1     0%, 12   100%, 36

The factory commits its first quarter, and adlittle its three largest variables under 0.1% noise.
The factory's whole study with `commit` takes 5.2 µs a copy, of which 1.7 go to solving each copy
twice.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from common import Target, medians, netlib, run_parts, seconds, show_table

# isort: split
import numpy as np

import lsqlp_xp as lx
from lsqlp_xp.analysis.result import outcome_of
from lsqlp_xp.batch.prepared import PreparedSolver
from lsqlp_xp.batch.replay.pilot import Pilot
from lsqlp_xp.batch.solver import Want
from lsqlp_xp.examples import parameters_table
from lsqlp_xp.kernels.engine import Engine
from lsqlp_xp.runs.job import Job
from lsqlp_xp.runs.runner import Request, Runner

COPIES = range(10_000)
MOVES = (0, 0.01, 0.05, 0.2, 0.5, 1)  # The committed values fall by these shares.
EXPECTED = (0.75, 0.45, 0.1)  # A range is prepared for these shares of the nominal values.
ON_ONE_CORE = {"device": "cpu", "threads": 1}


def factory_study(**options: object) -> lx.Study:
    parameters = lx.read_parameters(parameters_table("factory"))
    return lx.study(lx.example("factory"), parameters, len(COPIES), **ON_ONE_CORE, **options)


def solver_of(job: Job) -> PreparedSolver:
    return PreparedSolver(job.given, Engine.on_host(), committed=job)


def both_preparations(job: Job) -> dict[str, Job]:
    """Returns the job as a study has it, and as a search has it that expects a range of values."""
    expected = [share * job.commitment.values for share in EXPECTED]
    return {"one value": job, "a range": replace(job, expected_values=expected)}


def again() -> Iterator[Target]:
    """Compares calls with other values and duals against the study that has this commitment."""
    study = partial(factory_study, commit="make_*_q1")
    job = outcome_of(study()).job
    runner = Runner(job, Request())
    works = {"the whole study": study, "its copies alone": partial(runner.run, COPIES)}
    for name, prepared in both_preparations(job).items():
        solve = partial(solver_of(prepared).solve, COPIES, want=Want(duals=True))
        for move in MOVES:
            fixed = (1 - move) * job.commitment.values
            works[f"prepared for {name}, {move:.0%} lower"] = partial(solve, fixed=fixed)
    times = medians(*(partial(seconds, work) for work in works.values()), rounds=15)
    cells = (f"{t / len(COPIES) * 1e6:.2f}" for t in times)
    show_table(["factory", "µs per copy"], zip(works, cells, strict=True))
    whole, alone, *calls = times
    yield "the slowest call, over the whole study", max(calls) / whole, "at most", 1.5
    in_range = max(calls[len(MOVES) :]) / alone
    yield "the slowest in a prepared range, over the study's copies", in_range, "at most", 1.5


def _netlib_job(name: str) -> Job:
    """Commits the three largest variables of the nominal plan that can fall to zero."""
    model = netlib(name)
    x = np.where(model.lower <= 0, lx.solve(model).x, 0)
    commit = np.argsort(-x)[:3].tolist()
    return outcome_of(lx.study(model, samples=1, commit=commit, **ON_ONE_CORE)).job


def misses() -> Iterator[Target]:
    """Shows the share of the copies that miss the core, and the time of each copy."""
    jobs = {"factory": outcome_of(factory_study(commit="make_*_q1")).job}
    jobs |= {name: _netlib_job(name) for name in ("afiro", "adlittle", "share2b", "israel")}
    rows = []
    for name, job in jobs.items():
        for preparation, prepared in both_preparations(job).items():
            pilot, solver = Pilot(prepared, 1), solver_of(prepared)
            setup = pilot.run()
            cells = []
            for move in MOVES:
                pilot.fixed = (1 - move) * job.commitment.values
                share = len(pilot.round(setup, np.array(COPIES), tile=512).missed) / len(COPIES)
                call = partial(solver.solve, COPIES, fixed=pilot.fixed, want=Want())
                (took,) = medians(partial(seconds, call))
                cells.append(f"{share:.0%}, {took / len(COPIES) * 1e6:.1f} µs")
            rows.append([f"{name}, for {preparation}", *cells])
    show_table(["values lower by", *(f"{move:.0%}" for move in MOVES)], rows)
    yield from ()


if __name__ == "__main__":
    run_parts(__doc__, again, misses)
