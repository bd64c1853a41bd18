"""Times this lsqlp-xp against another: `python bench/against.py OTHER_PYTHON [--all]`.

OTHER_PYTHON has the other version installed. The two take turns at each piece of work, on one
thread, and the least time of each counts. It fails if the twelve studies are over 15% slower.
"""

import argparse
import statistics
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from common import TWELVE, netlib, netlib_names, seconds, show_machine, show_table

import lsqlp_xp as lx
from lsqlp_xp.throughput.problems import dense_programs, instance, nonnegative_fits

ROUNDS, MOST_SLOWER = 9, 1.15


def study(model: Any, samples: int, **options: Any) -> Callable[[], Any]:
    return lambda: lx.study(model, samples=samples, device="cpu", threads=1, **options).summary()


def solves(model: Any, calls: int = 1, **options: Any) -> Callable[[], Any]:
    return lambda: [lx.solve(model, threads=1, **options) for _ in range(calls)]


def netlib_study(name: str) -> Callable[[], Any]:
    return study(netlib(name), 100_000 if name in TWELVE else 10_000)


WORK: dict[str, Callable[[], Callable[[], Any]]] = {
    **{name: partial(netlib_study, name) for name in netlib_names(450)},
    "cold 5 x 10": lambda: solves(dense_programs(20_000, 5, 10)),
    "cold 20 x 40": lambda: solves(dense_programs(4000, 20, 40)),
    "nnls 16 x 8": lambda: solves(nonnegative_fits(20_000, 16, 8)),
    "one small program": lambda: solves(instance(dense_programs(1, 5, 10), 0), 1000),
    "one small nnls": lambda: solves(instance(nonnegative_fits(1, 16, 8), 0), 1000),
    "study of a minimax fit": lambda: study(lx.example("sensor", "chebyshev"), 3000),
    "study of x(epsilon)": lambda: study(lx.example("feed"), 3000, epsilon=1e-4),
    "array engine, cold 20 x 40": lambda: solves(dense_programs(500, 20, 40), engine="array"),
    "array engine, afiro": lambda: study(netlib("afiro"), 3000, engine="array"),
}


def serve() -> None:
    """Answers each name on standard input with the seconds that its work takes."""
    for line in sys.stdin:
        print(seconds(WORK[line.strip()]()), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python")
    parser.add_argument("--all", action="store_true", help="more work than the twelve studies")
    given = parser.parse_args()
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [__file__, "--serve"]
    with (
        subprocess.Popen([sys.executable, *command], **pipes) as ours,
        subprocess.Popen([given.python, *command], **pipes) as other,
    ):

        def ask(process: Any, name: str) -> float:
            print(name, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        ratios = {}
        for name in WORK if given.all else TWELVE:
            times = [(ask(ours, name), ask(other, name)) for _ in range(ROUNDS)]
            ratios[name] = min(t for t, _ in times) / min(t for _, t in times)
    show_machine()
    mean = statistics.geometric_mean(ratios[name] for name in TWELVE)
    rows = [*ratios.items(), ("the twelve, geometric mean", mean)]
    show_table(["work", "our time over the other's"], ([k, f"{v:.2f}"] for k, v in rows))
    sys.exit(mean > MOST_SLOWER)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
