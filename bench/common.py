"""What the benchmarks share. Import it first: it holds every library to one thread."""

import os

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import argparse  # noqa: E402
import json  # noqa: E402
import statistics  # noqa: E402
import sys  # noqa: E402
import time  # noqa: E402
import warnings  # noqa: E402
from collections.abc import Callable, Iterable, Mapping, Sequence  # noqa: E402
from functools import partial  # noqa: E402
from pathlib import Path  # noqa: E402
from typing import Any  # noqa: E402

import lsqlp_xp as lx  # noqa: E402
from lsqlp_xp.throughput.inventory import describe_cpu, versions  # noqa: E402

DATA = (
    Path(
        os.environ.get("LSQLP_XP_SHARED", Path(__file__).resolve().parent.parent.parent / "shared")
    )
    / "data"
)
TWELVE = ["afiro", "sc50a", "kb2", "blend", "adlittle", "share2b"]
TWELVE += ["sc105", "stocfor1", "recipe", "israel", "sc205", "e226"]
# gpu_acceptance.py times these. The last two have large cores, and half of brandy's copies miss it.
GPU_MODELS = [*TWELVE, "grow7", "brandy"]

Target = tuple[str, float, str, float]  # what, the figure, "at most" or "at least", the target


def netlib_names(most_rows: int = 10**9) -> list[str]:
    if not DATA.is_dir():
        sys.exit(f"The Netlib models are not in {DATA}; bench/speed.py says what it needs.")
    entries = json.loads((DATA / "index.json").read_text())
    chosen = (
        e["file"] for e in entries if e["file"].startswith("netlib/") and e["rows"] <= most_rows
    )
    return [Path(file).stem for file in chosen]


def netlib_file(name: str) -> Path:
    return DATA / "netlib" / f"{name}.mps"


def netlib(name: str) -> lx.LinearProgram:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return lx.read(netlib_file(name))


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def medians(*measures: Callable[[], float], rounds: int = 3) -> list[float]:
    """The measures take turns, so that a change in the machine's speed reaches them all."""
    results = [[measure() for measure in measures] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*results, strict=True)]


def show_machine() -> None:
    cpu = describe_cpu()
    software = ", ".join(
        f"{k} {v}" for k, v in versions().items() if not k.startswith(("cupy", "plat"))
    )
    print(f"{cpu['name']}, {cpu['cores']} cores, {cpu['instructions']}; {software}.")


def show_table(headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n| {' | '.join(headers)} |\n|---|" + "--:|" * (len(headers) - 1))
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def race(
    work: str,
    ours: Callable[[], object],
    count: int,
    peers: Mapping[str, Callable[[], object]],
    few: int = 0,
) -> float:
    """Returns our speed over that of the fastest peer, which may solve only a `few` instances."""
    calls = [partial(seconds, call) for call in (ours, *peers.values())]
    mine, *others = medians(*calls, rounds=5)
    each = [1e6 * mine / count, *(1e6 * took / (few or count) for took in others)]
    show_table(["µs each", "lsqlp-xp", *peers], [[work, *(f"{v:.3g}" for v in each)]])
    return min(each[1:]) / each[0]


def run_parts(about: str | None, *every: Callable[[], Iterable[Target]]) -> None:
    """Those that the command line names. It exits with 1 if a target is missed."""
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(
        description=about, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", nargs="*", help=f"by default all of: {', '.join(parts)}")
    given = parser.parse_args()
    if unknown := set(given.part) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    if not (DATA / "large").is_dir():
        sys.exit(f"The large models are not in {DATA / 'large'}.")
    show_machine()
    rows = []
    for what, figure, way, target in [t for name in given.part or parts for t in parts[name]()]:
        met = figure <= target if way == "at most" else figure >= target
        rows.append([what, f"{figure:.3g}", f"{way} {target:g}", "" if met else "MISSED"])
    show_table(["", "measured", "target", ""], rows)
    sys.exit(any(row[-1] for row in rows))
