"""The speed table of docs/speed.md: `python bench/speed.py [--plot FILE] [PART ...]`.

It takes about ten minutes, and needs the `bench` extra. It reads the Netlib models from
../shared/data/netlib/NAME.mps, and their row counts from ../shared/data/index.json.
LSQLP_XP_INSTRUCTIONS=avx2 holds our kernels to AVX2, which costs a study up to a third of its
speed.

A study has 100,000 copies of each of the twelve models, and 20,000 of each other. Warm HiGHS is one
`Highs` object with presolve off, which is given `passModel`, `setBasis` with the nominal basis, and
`run` for each of 200 copies. These figures are from the machine of docs/speed.md.

    model          size  µs a copy  warm HiGHS  ratio  at 1% noise  two threads  two studies
    afiro       27 x 32       0.16          16     96           94         1.05         1.10
    sc50a       50 x 48       0.21          23    113          111         1.71         1.79
    kb2         43 x 41       0.50          42     83           53         1.61         1.62
    blend       74 x 83       0.69          81    116           78         1.71         1.77
    adlittle    56 x 97       2.51         140     56           41         1.79         1.95
    share2b     96 x 79       1.16         132    114           45         1.88         2.01
    sc105     105 x 103       0.36          42    118          116         1.55         1.56
    stocfor1  117 x 111       0.83          92    111          110         1.60         1.67
    recipe     91 x 180       0.49          52    105          108         1.54         1.84
    israel    174 x 142       2.86         388    136           81         1.72         1.76
    sc205     205 x 203       0.72          79    109          137         1.41         1.61
    e226      223 x 282       3.28         441    135           74         1.84         1.97

The ratios' geometric mean is 105 under 0.1% noise, and 82 under 1%. *Two threads* is the gain over
one thread on a million copies. *Two studies* is the gain from running two such studies side by
side. Those share nothing, so it shows what the machine's second core gave at the time.

The ratios of 22 more models have a geometric mean of 71. They are grow15 16, brandy 17, sctap1 22,
scfxm1 23, scsd1 24, grow7 24, lotfi 54, etamacro 65, fit1d 73, boeing2 73, forplan 81, bandm 81,
pilot4 86, ship04l 92, standata 99, standgub 102, vtp-base 125, boeing1 128, capri 135, scorpion
144, bore3d 409 and degen2 483. In the slowest, each copy takes many pivots, or many copies need
polishing. In the last two, the copies are infeasible for one of a few reasons, so a known proof
settles each without a pivot.

The findings and the summary make a study of 100,000 copies take up to 1.5 times as long. Given as
scenarios, 5,000 copies of blend take 4.5 times as long as under noise.

    Other work                                  against          times as fast
    cold dense programs, 5 x 10                 DAQP                       2.9
    cold dense programs, 20 x 40                DAQP                       4.1
    cold dense programs, 50 x 100               DAQP                       5.1
    nnls, 16 x 8, a matrix each                 SciPy's nnls               8.6
    nnls, 64 x 32, a matrix each                SciPy's nnls               6.6
    nnls, 256 x 64, a matrix each               SciPy's nnls               4.4
    nnls, 256 x 64, one matrix                  SciPy's nnls                13
    one call of linprog, 5 x 10 (170 µs)        SciPy's linprog            6.5
    one call of nnls, 16 x 8 (7 µs)             SciPy's nnls              1.15
    one cold solve of each of 47 Netlib models  HiGHS                      1.0
    array engine, cold 20 x 40                  SciPy's linprog            2.9
    array engine, study of afiro                SciPy's linprog             16

For the cold Netlib solves, HiGHS runs with presolve on and off, and the faster counts. The dense
programs and the fits are Gaussian, so they are well conditioned. An ill-conditioned fit takes a
path that is at most half as fast.
"""

import argparse
import statistics
import sys
import timeit
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any
from unittest.mock import patch

from common import TWELVE, medians, netlib, netlib_names, seconds, show_machine, show_table

# isort: split
import daqp
import numpy as np
import scipy.optimize

import lsqlp_xp as lx
from lsqlp_xp.batch.monitoring import MonitoredConstraints
from lsqlp_xp.batch.replay import launch
from lsqlp_xp.report.plots import BLUE, ORANGE, new_figure
from lsqlp_xp.runs.job import Job
from lsqlp_xp.throughput.inventory import describe_cpu
from lsqlp_xp.throughput.peers import run_highs
from lsqlp_xp.throughput.problems import dense_programs, instance, nonnegative_fits

PEER_COPIES = 200
ON_ONE_CORE: dict[str, Any] = {"device": "cpu", "threads": 1}

Target = tuple[str, str, float, float]  # the work, the peer, our ratio, and the least it should be
by_model: dict[str, dict[str, float]] = {}


def against_warm_highs(name: str, width: float, samples: int) -> tuple[float, float]:
    """Seconds per copy: of our whole study with its summary, and of HiGHS on ready-made copies."""
    model, noise = netlib(name), lx.Noise(width)
    first = lx.study(model, noise, PEER_COPIES, **ON_ONE_CORE)
    copies: list[Any] = [first.instance(i) for i in range(PEER_COPIES)]
    _, status, fun = run_highs(copies, model)
    agree = (status == first.status) & np.isclose(fun, first.fun, 1e-6, equal_nan=True)
    assert agree.mean() > 0.9, name  # at its default tolerances HiGHS misses some verdicts
    assert not np.isin(first.status, [1, 4]).any(), name
    ours, theirs = medians(
        lambda: seconds(lambda: lx.study(model, noise, samples, **ON_ONE_CORE).summary()) / samples,
        lambda: run_highs(copies, model)[0],
        rounds=5,
    )
    return ours, theirs


def twelve() -> Iterator[Target]:
    rows = []
    for name in TWELVE:
        (ours, theirs), (rough, rough_theirs) = (
            against_warm_highs(name, w, 100_000) for w in (1e-3, 1e-2)
        )
        by_model[name] = {
            "0.1%": theirs / ours,
            "1%": rough_theirs / rough,
        }
        times = f"{ours * 1e6:.2f}", f"{theirs * 1e6:.0f}"
        ratios = (f"{ratio:.0f}" for ratio in by_model[name].values())
        rows.append([name, "{} x {}".format(*netlib(name).shape), *times, *ratios])
    headers = ["model", "size", "µs per copy", "warm HiGHS, µs", "ratio", "ratio at 1%"]
    show_table(headers, rows)
    small, large = ([row[key] for row in by_model.values()] for key in ("0.1%", "1%"))
    least = 160 if describe_cpu()["instructions"] == "avx512" else 120
    mean = statistics.geometric_mean(small)
    yield "study of twelve Netlib models, 0.1% noise", "warm HiGHS", mean, least
    yield "the slowest of them", "warm HiGHS", min(small), least / 2
    yield "the same twelve, 1% noise", "warm HiGHS", statistics.geometric_mean(large), 35


def others() -> Iterator[Target]:
    ratios = {}
    for name in netlib_names(450):
        if name not in TWELVE:
            ours, theirs = against_warm_highs(name, 1e-3, 20_000)
            ratios[name] = theirs / ours
    print(
        "\n"
        + ", ".join(f"{name} {ratios[name]:.0f}" for name in sorted(ratios, key=ratios.__getitem__))
    )
    mean = statistics.geometric_mean(ratios.values())
    yield f"study of {len(ratios)} more, up to 450 rows", "warm HiGHS", mean, 70
    yield "the slowest of them", "warm HiGHS", min(ratios.values()), 20


def run_daqp(batch: lx.LinearProgram, count: int) -> tuple[float, np.ndarray]:
    """DAQP takes a linear program with no Hessian, and its bounds as the first constraints."""
    n = batch.shape[1]
    upper = [np.append(np.full(n, 1e30), side) for side in batch.row_upper[:count]]
    lower, found = np.append(np.zeros(n), np.full(batch.shape[0], -1e30)), []
    took = seconds(
        lambda: found.extend(
            daqp.solve(None, batch.c[k], batch.A[k], upper[k], lower)[0] for k in range(count)
        )
    )
    return took / count, np.einsum("kj,kj->k", np.array(found), batch.c[:count])


def cold() -> Iterator[Target]:
    for m, n, count in ((5, 10, 20_000), (20, 40, 4000), (50, 100, 500)):
        batch, few = dense_programs(count, m, n), count // 10
        programs, found = [instance(batch, k) for k in range(few)], lx.solve(batch)
        assert found.success.all()
        assert np.allclose(run_highs(programs)[2], found.fun[:few], 1e-6)
        assert np.isclose(run_daqp(batch, few)[1], found.fun[:few], 1e-4).mean() > 0.9
        ours, highs, quadratic = medians(
            lambda batch=batch, count=count: seconds(lambda: lx.solve(batch, threads=1)) / count,
            lambda programs=programs: run_highs(programs)[0],
            lambda batch=batch, few=few: run_daqp(batch, few)[0],
            rounds=7,
        )
        yield (
            f"cold dense programs, {m} x {n}",
            "HiGHS" if highs < quadratic else "DAQP",
            min(highs, quadratic) / ours,
            3,
        )


def nnls() -> Iterator[Target]:
    for m, n, count, shared, least in (
        (16, 8, 20_000, False, 5),
        (64, 32, 4000, False, 5),
        (256, 64, 600, False, 3),
        (256, 64, 4000, True, 10),
    ):
        fits = nonnegative_fits(count, m, n, shared=shared)
        pairs = list(zip(np.broadcast_to(fits.A, (count, m, n)), fits.b, strict=True))[: count // 4]

        def loop(pairs: list[Any] = pairs) -> list[float]:
            return [scipy.optimize.nnls(A, b)[1] for A, b in pairs]

        call = partial(lx.nnls, fits.A, fits.b, threads=1)
        assert call().success.all()
        assert np.allclose(loop(), call().fun[: len(pairs)], 1e-9)
        ours, theirs = medians(partial(seconds, call), partial(seconds, loop), rounds=5)
        work = f"nnls, {m} x {n}, " + ("one matrix" if shared else "a matrix each")
        yield work, "SciPy's nnls", theirs / len(pairs) / (ours / count), least


def linprog_loop(programs: list[Any]) -> float:
    calls = []
    for lp in programs:
        equal, above, below = (
            lp.row_lower == lp.row_upper,
            np.isfinite(lp.row_upper),
            np.isfinite(lp.row_lower),
        )
        above, below = above & ~equal, below & ~equal
        inequalities = (
            np.vstack([lp.A[above], -lp.A[below]]),
            np.append(lp.row_upper[above], -lp.row_lower[below]),
        )
        calls.append(
            (
                lp.c,
                *inequalities,
                lp.A[equal],
                lp.row_upper[equal],
                np.column_stack([lp.lower, lp.upper]),
            )
        )
    return seconds(lambda: [scipy.optimize.linprog(*call) for call in calls]) / len(calls)


def array_engine() -> Iterator[Target]:
    batch = dense_programs(2000, 20, 40)
    assert lx.solve(batch, engine="array").success.all()
    loop = partial(linprog_loop, [instance(batch, k) for k in range(200)])
    ours, theirs = medians(
        lambda: seconds(lambda: lx.solve(batch, engine="array")) / 2000, loop, rounds=7
    )
    yield "array engine, cold 20 x 40", "SciPy's linprog", theirs / ours, 3
    study = partial(lx.study, netlib("afiro"), samples=10_000, engine="array", **ON_ONE_CORE)
    loop = partial(linprog_loop, list(map(study().instance, range(200))))
    ours, theirs = medians(lambda: seconds(lambda: study().summary()) / 10_000, loop)
    yield "array engine, study of afiro", "SciPy's linprog", theirs / ours, 10


def threads() -> Iterator[Target]:
    """Two studies side by side share nothing, so they show what the machine's cores can give."""

    def study(model: lx.LinearProgram, count: int) -> None:
        lx.study(model, samples=10**6, device="cpu", threads=count).summary()

    def side_by_side(model: lx.LinearProgram) -> None:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(study, [model] * 2, [1] * 2))

    gains = {}
    for name in TWELVE:
        model = netlib(name)
        works = partial(study, model, 1), partial(study, model, 2), partial(side_by_side, model)
        one, two, both = medians(*(partial(seconds, work) for work in works), rounds=7)
        gains[name] = one / two, 2 * one / both
    rows = ([name, *(f"{gain:.2f}" for gain in own)] for name, own in gains.items())
    show_table(["model", "two threads against one", "two studies side by side"], rows)
    ours = [own[0] for own in gains.values()]
    yield "two threads, the twelve", "one thread", statistics.geometric_mean(ours), 1.8
    yield "the worst of them", "one thread", min(ours), 1.8


def findings() -> Iterator[Target]:
    """Against a study that watches no row, counts no plan and makes no summary."""

    def bare() -> float:
        nothing = MonitoredConstraints.nothing()
        with (
            patch.object(Job, "monitored", nothing),
            patch.object(launch, "count_plans", lambda *_: np.empty((0, 3))),
        ):
            return seconds(study)

    costs = []
    for name in TWELVE:
        study = partial(lx.study, netlib(name), samples=100_000, **ON_ONE_CORE)
        full, plain = medians(
            lambda study=study: seconds(lambda: study().summary()), bare, rounds=5
        )
        costs.append(full / plain)
    print(
        f"\nFindings and summary make a study take {min(costs):.2f} to "
        f"{max(costs):.2f} times as long."
    )
    yield "with findings, the worst of the twelve", "without them", 1 / max(costs), 0.667


def scenarios() -> Iterator[Target]:
    model = netlib("blend")
    drawn = partial(lx.study, model, samples=5000, **ON_ONE_CORE)
    first = drawn()
    copies: list[Any] = [first.instance(i) for i in range(first.samples)]
    arrays = ("c", "A", "row_lower", "row_upper")
    batch = model.replace(**{k: np.stack([getattr(copy, k) for copy in copies]) for k in arrays})
    listed = partial(lx.study, model, scenarios=batch, **ON_ONE_CORE)
    assert np.allclose(listed().fun, first.fun, 1e-9, 0)
    ours, noise, ours_whole, noise_whole = medians(
        lambda: seconds(listed),
        lambda: seconds(drawn),
        lambda: seconds(lambda: listed().summary()),
        lambda: seconds(lambda: drawn().summary()),
        rounds=9,
    )
    yield "5,000 copies of blend as scenarios", "the same as noise", noise / ours, 0.1
    yield "and with the summary", "the same as noise", noise_whole / ours_whole, 0.1


def single_solves() -> Iterator[Target]:
    models = [netlib(name) for name in netlib_names()]

    def highs() -> float:
        return min(run_highs(models, presolve=presolve)[0] for presolve in ("on", "off")) * len(
            models
        )

    ours, theirs = medians(lambda: seconds(lambda: [lx.solve(model) for model in models]), highs)
    yield f"one cold solve of each of {len(models)} Netlib models", "HiGHS", theirs / ours, 1 / 25
    lp, fit = instance(dense_programs(1, 5, 10), 0), nonnegative_fits(1, 16, 8)
    rows = []
    for name, arguments in (
        ("linprog", (lp.c, lp.A, lp.row_upper)),
        ("nnls", (fit.A[0], fit.b[0])),
    ):
        calls = (partial(getattr(library, name), *arguments) for library in (lx, scipy.optimize))
        times = medians(*(partial(timeit.timeit, call, number=200) for call in calls), rounds=7)
        rows.append([name, *(f"{t / 200 * 1e6:.0f}" for t in times)])
        yield f"one small {name} call", "SciPy", times[1] / times[0], 1 / 1.5
    show_table(["one small call", "ours, µs", "SciPy, µs"], rows)


def plot(path: str) -> None:
    figure, (axes,) = new_figure(3.2)
    for shift, key, colour in ((-0.2, "0.1%", BLUE), (0.2, "1%", ORANGE)):
        heights = [row[key] for row in by_model.values()]
        axes.bar(np.arange(len(heights)) + shift, heights, 0.4, color=colour, label=f"{key} noise")
    axes.set_xticks(range(len(by_model)), list(by_model), fontsize=9)
    axes.set_ylabel("times as fast as warm HiGHS")
    figure.legend(frameon=False, loc="outside upper right", ncols=2)
    figure.savefig(path, dpi=110)


def main() -> None:
    every = (twelve, others, cold, nnls, array_engine, threads, findings, scenarios, single_solves)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="*", help=f"by default all of: {', '.join(parts)}")
    parser.add_argument("--plot", help="draws the twelve models' ratios")
    given = parser.parse_args()
    if unknown := set(given.part) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    show_machine()
    targets = [target for name in given.part or parts for target in parts[name]()]
    rows = (
        [work, peer, f"{ratio:.3g}", f"{least:g}" + (" MISSED" if ratio < least else "")]
        for work, peer, ratio, least in targets
    )
    show_table(["work", "against", "times as fast", "target"], rows)
    if given.plot and by_model:
        plot(given.plot)
    sys.exit(any(ratio < least for _, _, ratio, least in targets))


if __name__ == "__main__":
    main()
