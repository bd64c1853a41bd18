"""Studies with named parameters, on one thread: `python bench/parameters.py [PART]`.

Each large model has the three to five parameters that models.json gives it, which move it much
further than noise does. Our time is the whole study with its summary, and sampled objectives agree
with HiGHS's to 1e-6. These figures are from the machine of docs/speed.md.

    model           copies  ms per copy  hot HiGHS  its method  times as fast
    energy-73-days   1,024          4.5         44      primal            9.8
    grid-4-hours       512          8.7        107        dual           12.3
    ijo1366         16,384       0.0406       1.65        dual           40.7

In the first two, nearly every copy has a basis of its own, and the time goes to pivots. In ijo1366
fewer than a hundred copies need a solve. Over half of its time then goes to the first use of the
memory for the 10,000 plans that a study keeps, which is slow on this virtual machine.

Each Netlib model has 100,000 copies under the four parameters of `four_parameters`. The geometric
mean of the ratios is 70.

    model     µs per copy  hot HiGHS  its method  times as fast
    afiro           0.536         19        dual             35
    sc50a           0.626         29        dual             46
    adlittle         3.93        339      primal             86
    blend            1.67        102      primal             61
    share2b           1.1         79      primal             72
    sc105           0.776         50        dual             64
    stocfor1        0.785         44      primal             56
    israel           11.9        978        dual             82
    sc205            1.14         81        dual             71
    e226             13.1      1,230      primal             94
    brandy           4.71        430        dual             91
    scagr25          10.4      1,020      primal             98
    sctap1           3.74      1,340      primal            358
    bandm            45.4      1,590        dual             35
    ship04l          22.5        862      primal             38

In afiro, the kernel takes 28% of the time, the summary 44%, and drawing the parameters 10%. In the
slowest models, the time goes to solving the copies whose basis is new, and to making its region.

Two threads are 1.2 to 1.8 times as fast as one, where two separate studies gain 1.4 to 2.2. Drawing
the parameters, growing the pool and the summary take one thread.

The Sobol indices of energy-73-days from 1,024 base samples (6,144 copies) take 25 s. A 12-month
production plan, built by a PuLP function with three parameters, takes 2.2 s and 143 MB for 100,000
copies and their report.
"""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from common import DATA, Target, medians, netlib, run_parts, seconds, show_table

# isort: split
import numpy as np
from large import SIMPLEX_STRATEGIES, hot_highs, read

import lsqlp_xp as lx

# The copies, how many of them HiGHS is timed on, and the target.
STUDIES = {
    "energy-73-days": (1024, 96, 15),
    "grid-4-hours": (512, 48, 25),
    "ijo1366": (16_384, 512, 100),
}
NETLIB = ["afiro", "sc50a", "adlittle", "blend", "share2b", "sc105", "stocfor1", "israel", "sc205"]
NETLIB += ["e226", "brandy", "scagr25", "sctap1", "bandm", "ship04l"]
THREADED = ["afiro", "adlittle", "e226", "scagr25", "bandm"]


def four_parameters(model: lx.LinearProgram) -> list[lx.Parameter]:
    """Two parameters each scale every other cost, and two every other right side."""
    limits = np.nan_to_num([model.row_lower, model.row_upper], posinf=0, neginf=0)
    costs, sides = np.flatnonzero(model.c), np.flatnonzero(limits.any(axis=0))
    return [
        lx.Parameter(f"{block}{k}", law).scales(block, **{axis: chosen[k::2]})
        for block, law, axis, chosen in (
            ("c", "uniform(0.8, 1.2)", "columns", costs),
            ("b", "uniform(0.9, 1.1)", "rows", sides),
        )
        for k in range(min(2, len(chosen)))
    ]


def parameters_of(name: str) -> list[lx.Parameter]:
    entries = json.loads((DATA / "large/models.json").read_text())
    (entry,) = (own for own in entries if own["file"].startswith(f"{name}."))
    return [
        getattr(lx.Parameter(own["name"], own["distribution"]), own["how"])(
            own["on"], rows=own.get("rows"), columns=own.get("columns")
        )
        for own in entry["parameters"]
    ]


def compared(
    model: lx.LinearProgram, parameters: list[lx.Parameter], samples: int, timed: int
) -> tuple[float, float, str]:
    """Our seconds per copy, and those of HiGHS with the method that is the faster here."""

    def ours() -> lx.Study:
        study = lx.study(model, parameters, samples, device="cpu", threads=1)
        study.summary()
        return study

    found = ours()
    assert np.isin(found.status, (0, 2, 3)).all(), "some copies were not settled"
    chosen = np.linspace(0, samples - 1, timed).astype(int)
    copies = [found.instance(i) for i in chosen]

    def theirs(method: str) -> float:
        each, objectives = hot_highs(model, copies, SIMPLEX_STRATEGIES[method])
        is_optimal = found.status[chosen] == 0
        assert np.allclose(np.array(objectives)[is_optimal], found.fun[chosen][is_optimal], 1e-6, 0)
        return each

    faster = min(SIMPLEX_STRATEGIES, key=theirs)
    own, peer = medians(lambda: seconds(ours) / samples, lambda: theirs(faster))
    return own, peer, faster


def studies() -> Iterator[Target]:
    rows = []
    for name, (samples, timed, target) in STUDIES.items():
        own, peer, method = compared(read(name), parameters_of(name), samples, timed)
        times = (f"{t * 1e3:.3g}" for t in (own, peer))
        rows.append([name, f"{samples:,}", *times, method, f"{peer / own:.1f}"])
        yield f"{name}, times hot HiGHS", peer / own, "at least", target
    show_table(["model", "copies", "ms per copy", "hot HiGHS", "its method", "times as fast"], rows)


def small_models() -> Iterator[Target]:
    rows, ratios = [], []
    for name in NETLIB:
        model = netlib(name)
        own, peer, method = compared(model, four_parameters(model), 100_000, 300)
        ratios.append(peer / own)
        rows.append([name, *(f"{t * 1e6:.3g}" for t in (own, peer)), method, f"{peer / own:.0f}"])
    show_table(["model", "µs per copy", "hot HiGHS", "its method", "times as fast"], rows)
    yield "Netlib, times hot HiGHS", statistics.geometric_mean(ratios), "at least", 100
    yield "the least of those", min(ratios), "at least", 25


def threads() -> Iterator[Target]:
    """Two studies side by side share nothing, so they show what the machine's cores can give."""
    cases = {name: (m := netlib(name), four_parameters(m), 100_000) for name in THREADED}
    cases |= {name: (read(name), parameters_of(name), own[0]) for name, own in STUDIES.items()}
    rows = []
    for name, arguments in cases.items():

        def study(count: int, arguments: tuple = arguments) -> None:
            lx.study(*arguments, device="cpu", threads=count).summary()

        with ThreadPoolExecutor(2) as pool:
            works = partial(study, 1), partial(study, 2), lambda: list(pool.map(study, [1, 1]))
            one, two, both = medians(*(partial(seconds, work) for work in works))
        rows.append([name, f"{one / two:.2f}", f"{2 * one / both:.2f}"])
        if 2 * one / both >= 1.7:
            yield f"{name}, two threads against one", one / two, "at least", 1.7
    show_table(["model", "two threads against one", "two studies side by side"], rows)


def sobol() -> Iterator[Target]:
    name = "energy-73-days"
    model = read(name)
    began = time.perf_counter()
    indices = lx.sobol_indices(model, parameters_of(name), 1024, device="cpu", threads=1)
    print(f"\nThe Sobol indices of {name} take {time.perf_counter() - began:.0f} s.\n\n{indices}")
    yield from ()


def memory() -> Iterator[Target]:
    """The plan of tool_models.py, from the question to the report."""
    code = f"""
import sys, tempfile, time
sys.path.insert(0, {str(DATA.parent)!r})
began, file = time.perf_counter(), tempfile.mkdtemp() + "/plan.html"

import lsqlp_xp as lx
from tool_models import pulp_plan as plan
parameters = [lx.Parameter("steel", "lognormal(700, 140)"),
              lx.Parameter("demand", "triangular(0.8, 1, 1.1)"),
              lx.Parameter("machine_yield", "pert(0.85, 0.92, 0.95)")]
study = lx.study(plan, parameters, 100_000, threads=1, correlation={{("steel", "demand"): 0.4}})
study.to_html(file)

assert not study.summary()["notes"] and not study.status.any()
peak = open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]
print(time.perf_counter() - began, int(peak) * 1024 / 1e6)
"""
    took, peak = map(float, subprocess.check_output([sys.executable, "-B", "-c", code]).split())
    print(f"\nThe plan's 100,000 copies and report take {took:.1f} s.")
    yield "peak MB of the plan's study and report", peak, "at most", 300


if __name__ == "__main__":
    run_parts(__doc__, small_models, studies, threads, sobol, memory)
