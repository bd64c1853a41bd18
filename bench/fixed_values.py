"""One prepared solver under other values of the committed variables, on one thread.

Run it as `python bench/fixed_values.py [PART]`.
"""

from collections.abc import Iterator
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

COPIES = range(10_000)
MOVES = (0, 0.001, 0.01, 0.05, 0.2, 0.5, 1)  # The committed values fall by these shares.
ON_ONE_CORE = {"device": "cpu", "threads": 1}


def factory_study(**options: object) -> lx.Study:
    parameters = lx.read_parameters(parameters_table("factory"))
    return lx.study(lx.example("factory"), parameters, len(COPIES), **ON_ONE_CORE, **options)


def solver_of(job: Job) -> PreparedSolver:
    return PreparedSolver(job.given, Engine.on_host(), committed=job)


def again() -> Iterator[Target]:
    """Compares a call with other values against a whole study without a commitment, which solves
    each copy once, and against that study's time for each further copy."""
    job = outcome_of(factory_study(commit="make_*_q1")).job
    solver, want = solver_of(job), Want(duals=True)
    solver.solve(COPIES, fixed=job.commitment.values, want=want)
    plain = PreparedSolver(job.given, Engine.on_host())
    works = [factory_study, partial(plain.solve, COPIES, want=Want(x_below=len(COPIES)))]
    for move in MOVES:
        fixed = (1 - move) * job.commitment.values
        works.append(partial(solver.solve, COPIES, fixed=fixed, want=want))
    study, copies, *calls = medians(*(partial(seconds, work) for work in works), rounds=15)
    names = ["a whole study", "its copies alone", *(f"{move:.1%} lower" for move in MOVES)]
    times = (f"{t / len(COPIES) * 1e6:.2f}" for t in (study, copies, *calls))
    show_table(["factory", "µs per copy"], zip(names, times, strict=True))
    yield "the slowest call with duals, in studies", max(calls) / study, "at most", 1.5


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
        pilot, solver = Pilot(job, 1), solver_of(job)
        setup = pilot.run()
        cells = []
        for move in MOVES:
            fixed = (1 - move) * job.commitment.values
            setup.make["tape"]["constants"] = setup.constants_with(fixed)
            share = len(pilot.round(setup, np.array(COPIES), tile=512).missed) / len(COPIES)
            call = partial(solver.solve, COPIES, fixed=fixed, want=Want())
            (took,) = medians(partial(seconds, call))
            cells.append(f"{share:.1%}, {took / len(COPIES) * 1e6:.2g} µs")
        rows.append([name, *cells])
    show_table(["values lower by", *(f"{move:.1%}" for move in MOVES)], rows)
    yield from ()


if __name__ == "__main__":
    run_parts(__doc__, again, misses)
