"""Two-stage programs against loops over HiGHS, on one thread: `python bench/decisions.py [PART]`.

Every method stops at a proved gap of 1e-6, and none works out statistics. Each draws its own sample
of the same size, and runs once. The peers are in trials/two_stage.py beside the data. The *expert*
has a box trust region and up to 500 groups of cuts, and starts each scenario from its own basis.
The other peer is our own method on HiGHS, which shows how much the method alone gains. These
figures are from the machine of docs/speed.md.

    seconds          lsqlp-xp  expert  our method on HiGHS  times the expert  times that
    ssn, 5,000           9.45    57.5                 24.9              6.08        2.63
    20term, 5,000        5.41    42.8                 12.7              7.92        2.34
    storm, 5,000         6.05    25.7                 6.19              4.25        1.02
    lands3, 20,000       0.13    7.85                 2.75              60.5        21.2
    factory, 20,000     0.187     9.2                 3.45              49.3        18.5
    energy, 256          5.93    11.5                 7.08              1.93        1.19

In ssn, 20term, storm and the energy system, about nine tenths of the time goes to warm solves of
the copies, which take 80 to 120 µs each in the first three. No part of the sparse simplex takes a
fifth of that: it goes to the pivots, a fresh factorisation, presolve, refinement and the check.

All million scenarios of lands3 take 0.38 GB at the peak, and 100,000 of ssn take 0.63 GB.
"""

import functools
import resource
import runpy
import statistics
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from common import DATA, Target, run_parts, seconds, show_table

# isort: split
import lsqlp_xp as lx
from lsqlp_xp.examples import parameters_table

PEER_LIMIT = 600  # A peer is stopped after this many seconds.


def problem(name: str) -> dict:
    """Returns the arguments of `decide` for the same problem as the peers have by this name."""
    if name == "factory":
        return {
            "model": lx.example("factory"),
            "uncertainty": lx.read_parameters(parameters_table("factory"))[:2],
            "correlation": {("steel price change", "demand"): 0.4},
            "commit": "make_*_q1",
        }
    if name == "energy":
        model = lx.read(DATA / "large" / "energy-73-days.mps.gz")
        uncertainty = [lx.Parameter("demand", "uniform(0.9, 1.1)").scales("b", rows="Bus-nodal*")]
        for source in ("wind", "solar"):
            weather = lx.Parameter(source, "uniform(0.8, 1.2)")
            capacity = f"Generator-p_nom({source})"
            uncertainty.append(weather.scales("A", rows="Generator-ext-p-upper*", columns=capacity))
        return {"model": model, "uncertainty": uncertainty, "commit": "*_nom(*"}
    read = lx.read_smps(DATA / "smps" / f"{name}.cor")
    return {"model": read.model, "uncertainty": read.uncertainty, "commit": read.commit}


def our_seconds(name: str, samples: int | str) -> float:
    arguments, results = problem(name), []
    decide = functools.partial(lx.decide, **arguments, samples=samples, threads=1, device="cpu")
    took = seconds(lambda: results.append(decide()))
    assert results[0].status == lx.Status.OPTIMAL, results[0].message
    return took


def times_as_fast(names: list[str], samples: int, *, is_tiny: bool = False) -> list[float]:
    """Shows a row for each problem, and returns our speed over the expert's."""
    peers = runpy.run_path(str(DATA.parent / "trials" / "two_stage.py"))
    our_seconds("factory", 2000)  # This imports what a first call needs.
    rows, ratios = [], []
    for name in names:
        ours = our_seconds(name, samples)
        theirs = peers["load"](name)
        draws, weights = theirs.draw(samples)
        times = []
        for options in ({"method": "box", "groups": 50 if is_tiny else 500}, {"grow": 10}):
            oracle = peers["Peer"](theirs, draws, "chain" if is_tiny else "own")
            times.append(peers["decide"](theirs, oracle, weights, limit=PEER_LIMIT, **options).t)
        ratios.append(times[0] / ours)
        figures = ours, *times, *(each / ours for each in times)
        rows.append([f"{name}, {samples:,}", *(f"{value:.3g}" for value in figures)])
    show_table(["seconds", "lsqlp-xp", "expert", "our method on HiGHS", "ratio", "ratio"], rows)
    return ratios


def standard() -> Iterator[Target]:
    ratios = times_as_fast(["ssn", "20term", "storm"], 5000)
    yield "ssn, 20term and storm", statistics.geometric_mean(ratios), "at least", 12
    yield "the least of those", min(ratios), "at least", 6


def small() -> Iterator[Target]:
    names = ["lands3", "factory"]
    for name, ratio in zip(names, times_as_fast(names, 20_000, is_tiny=True), strict=True):
        yield name, ratio, "at least", 50


def energy() -> Iterator[Target]:
    yield "energy-73-days", times_as_fast(["energy"], 256)[0], "at least", 3


def peak_gigabytes(name: str, samples: int | str) -> float:
    our_seconds(name, samples)
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def memory() -> Iterator[Target]:
    for name, samples in (("lands3", "all"), ("ssn", 100_000)):
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            peak = process.submit(peak_gigabytes, name, samples).result()
        yield f"GB for {name}, {samples} scenarios", peak, "at most", 1


if __name__ == "__main__":
    run_parts(__doc__, standard, small, energy, memory)
