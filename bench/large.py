"""Large sparse models, on one thread and in one run with HiGHS: `python bench/large.py [PART]`.

The models are in ../shared/data/large. They are energy systems from PyPSA, a metabolic network and
the larger Netlib models. These figures are from the machine of docs/speed.md. In one cold solve,
HiGHS has its presolve on, and each objective agrees with ours to 1e-13.

    model                        size  ours, s  HiGHS, s  our time over theirs
    ijo1366             1,805 x 2,583     0.02      0.03                  0.67
    energy-73-days     12,854 x 5,846     0.24      0.15                  1.60
    grid-4-hours       23,828 x 9,940     0.12      0.13                  0.95
    energy-365-days   64,246 x 29,206     5.41      4.33                  1.25
    grid-24-hours    142,968 x 59,640     1.83      2.16                  0.85
    stocfor2            2,157 x 2,031     0.01      0.01                  0.81
    bnl2                2,324 x 3,489     0.02      0.03                  0.79
    80bau3b             2,262 x 9,799     0.06      0.07                  0.91
    greenbea            2,392 x 5,405     0.16      0.10                  1.59
    d2q06c              2,171 x 5,167     0.39      0.41                  0.94
    fit2p              3,000 x 13,525     0.62      0.57                  1.09
    maros-r7            3,136 x 9,408     0.37      0.38                  0.99

A study has 1,000 copies under 0.1% noise on b and c. In the geometric mean it is 44 times as fast
as warm HiGHS, and 9.5 times as fast as hot HiGHS with the faster of its two simplex methods.

    model           ms per copy  warm HiGHS  hot HiGHS  times warm  times hot
    stocfor2               0.06        0.77       0.30        12.9        5.1
    80bau3b                1.12        6.01       4.90         5.4        4.4
    energy-73-days         0.59       72.41      12.12       122.1       20.4
    grid-4-hours           0.59      252.02      10.82       424.4       18.2

Reading grid-24-hours, studying 600 copies and writing the report peaks at 519 MB. From
energy-73-days to energy-365-days, reading takes 0.98 times the time and 0.94 times the memory for
each entry.
"""

import json
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

from common import DATA, Target, medians, run_parts, seconds, show_table

# isort: split
import highspy
import numpy as np

import lsqlp_xp as lx
from lsqlp_xp.throughput.peers import highs_model, run_highs

STUDIED = ("stocfor2", "80bau3b", "energy-73-days", "grid-4-hours")
NOISE = lx.Noise(1e-3, on="b,c")
COPIES = 1000
PEER_COPIES = 40
MAROS_R7 = {"file": "maros-r7.mps.gz", "objective": 1497185.1664796437}  # models.json lacks it.
SIMPLEX_STRATEGIES = {"dual": 1, "primal": 4}


def read(name: str) -> lx.LinearProgram:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return lx.read(DATA / "large" / f"{name}.mps.gz")


def cold() -> Iterator[Target]:
    rows = []
    ratios = []
    errors = []
    for entry in [*json.loads((DATA / "large/models.json").read_text()), MAROS_R7]:
        name = entry["file"].split(".")[0]
        model = read(name)
        found = []
        ours, theirs = medians(
            lambda m=model, found=found: seconds(lambda: found.append(lx.solve(m, threads=1))),
            lambda m=model: run_highs([m], presolve="on")[0],
            rounds=1 if model.shape[0] > 50_000 else 3,
        )
        assert found[0].success, name
        errors.append(abs(found[0].fun / entry["objective"] - 1))
        ratios.append(ours / theirs)
        size = "{:,} x {:,}".format(*model.shape)
        rows.append([name, size, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"])
    show_table(["model", "size", "ours, s", "HiGHS, s", "our time over theirs"], rows)
    yield "the largest error in an objective", max(errors), "at most", 1e-7
    yield "cold time over HiGHS's", statistics.geometric_mean(ratios), "at most", 1.2
    yield "the worst of them", max(ratios), "at most", 5


def hot_highs(nominal: Any, copies: list[Any], strategy: int) -> tuple[float, list[float]]:
    """Seconds per copy, and the objectives. One `Highs` object is kept, and only the numbers that
    differ are changed in it."""
    highs = highspy.Highs()
    for option, value in (("output_flag", False), ("presolve", "off"), ("parallel", "off")):
        highs.setOptionValue(option, value)
    highs.passModel(highs_model(nominal))
    highs.run()
    highs.setOptionValue("simplex_strategy", strategy)
    changes = []
    for call, names in (
        (highs.changeColsCost, ["c"]),
        (highs.changeColsBounds, ["lower", "upper"]),
        (highs.changeRowsBounds, ["row_lower", "row_upper"]),
    ):
        differs = [getattr(own, name) != getattr(nominal, name) for own in copies for name in names]
        if len(moved := np.flatnonzero(np.any(differs, axis=0)).astype(np.int32)):
            changes.append(
                (call, moved, [[getattr(own, k)[moved] for k in names] for own in copies])
            )
    objectives = []
    began = time.perf_counter()
    for k in range(len(copies)):
        for call, moved, values in changes:
            call(len(moved), moved, *values[k])
        highs.run()
        objectives.append(highs.getObjectiveValue())
    return (time.perf_counter() - began) / len(copies), objectives


def studies() -> Iterator[Target]:
    rows = []
    against_warm = []
    against_hot = []
    for name in STUDIED:
        model = read(name)
        results: list[lx.Study] = []

        def ours(model: Any = model, results: list = results) -> None:
            results.append(lx.study(model, NOISE, COPIES, device="cpu", threads=1))
            results[-1].summary()

        own = medians(lambda ours=ours: seconds(ours))[0] / COPIES
        copies: list[Any] = [results[0].instance(i) for i in range(PEER_COPIES)]
        warm, status, fun = run_highs(copies, model)
        assert not np.isin(results[0].status, [1, 4]).any(), name
        assert (status == results[0].status[:PEER_COPIES]).all(), name
        assert np.allclose(fun, results[0].fun[:PEER_COPIES], 1e-7, 0, equal_nan=True), name
        hot = min(hot_highs(model, copies, own)[0] for own in SIMPLEX_STRATEGIES.values())
        against_warm.append(warm / own)
        against_hot.append(hot / own)
        times = (f"{t * 1e3:.2f}" for t in (own, warm, hot))
        rows.append([name, *times, f"{warm / own:.1f}", f"{hot / own:.1f}"])
    headers = ["model", "ms per copy", "warm HiGHS", "hot HiGHS", "times warm", "times hot"]
    show_table(headers, rows)
    print(
        f"\nAgainst hot HiGHS the geometric mean is {statistics.geometric_mean(against_hot):.1f}."
    )
    yield "studies, times warm HiGHS", statistics.geometric_mean(against_warm), "at least", 5
    yield "the worst of them", min(against_warm), "at least", 2


def in_a_process(name: str, work: str) -> tuple[float, float]:
    """The seconds that some work on a file takes, and the megabytes that it adds to the peak."""
    code = f"""
import time, warnings, lsqlp_xp as lx
def peak():
    return int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
warnings.simplefilter("ignore")
file = {str(DATA / "large" / f"{name}.mps.gz")!r}
before, began = peak(), time.perf_counter()
{work}
print(time.perf_counter() - began, peak() - before, before)
"""
    took, added, before = map(float, subprocess.check_output([sys.executable, "-c", code]).split())
    return took, added + before if "study" in work else added


def memory() -> Iterator[Target]:
    study = "s = lx.study(lx.read(file), lx.Noise(on='b,c'), 600, device='cpu', threads=1)"
    took, peak = in_a_process("grid-24-hours", f"{study}; s.summary(); s.to_html()")
    print(f"\nReading, studying 600 copies of and reporting grid-24-hours takes {took:.0f} s.")
    yield "peak MB of that study", peak, "at most", 1000
    names = ("energy-73-days", "energy-365-days")
    entries = read(names[1]).matrix.nnz / read(names[0]).matrix.nnz
    small, large = (np.min([in_a_process(n, "lx.read(file)") for _ in range(3)], 0) for n in names)
    for what, growth in zip(("time", "memory"), large / small / entries, strict=True):
        yield f"{what} to read an entry, at 365 days over 73", growth, "at most", 1.25


if __name__ == "__main__":
    run_parts(__doc__, cold, studies, memory)
