"""Prints stability paths, the papers' results and benchmarks in a terminal."""

from collections.abc import Mapping, Sequence

import numpy as np
from rich.console import Console

from ...text.console import say, show_table
from ...text.digest import Table
from ...text.rounding import figure, largest_size
from ...text.screen import Passage, headed, show_whole
from ..benchmark_schema import BenchmarkResult, Rate
from ..protocols import ComparisonLike, StabilityPathLike


def _strength(value: float) -> str:
    """Formats a strength of regularisation in full, so that a column of them reads as a scale."""
    return (
        np.format_float_positional(value, 6, fractional=False, trim="-")
        if 0 < value < 1e-6
        else figure(value)
    )


def _relative(size: float) -> str:
    """Formats a relative loss or spread. One below a millionth is too small to matter."""
    return "about 0" if 0 < abs(size) < 1e-6 else figure(size, 3)


def path_passages(path: StabilityPathLike, most: int | None = None) -> list[Passage]:
    """Describes a stability path. It recommends a value only if that makes x steadier.

    The table has all the values, or else at `most` so many around the recommended one.
    """
    helps = path.spread[path.values == path.recommended][0] < path.plain_spread
    verdict = f"Recommended {path.parameter}: {_strength(path.recommended)}"
    size = largest_size(path.fun)
    rows = [
        [
            _strength(value),
            figure(fun, 8, beside=size),
            _relative(loss),
            _relative(spread),
            "recommended" if helps and value == path.recommended else "",
        ]
        for value, fun, loss, spread in zip(
            path.values, path.fun, path.loss, path.spread, strict=True
        )
    ]
    lines = [
        verdict if helps else "Regularising does not make this model steadier.",
        f"Unregularised, x has a relative spread of {_relative(path.plain_spread)}.",
    ]
    if most is not None and most < len(rows):
        lines.append(f"The table has {most} of the {len(rows)} values that were tried.")
        middle = path.values.tolist().index(path.recommended)
        start = min(max(middle - most // 2, 0), len(rows) - most)
        rows = rows[start : start + most]
    table = Table([path.parameter, "objective", "loss", "spread", ""], rows)
    return [headed(lines), Passage(table=table, essential=len(rows), left=0)]


def show_path(console: Console, path: StabilityPathLike) -> None:
    """Prints a stability path, with all its values."""
    show_whole(console, path_passages(path), len(path.values))


def show_comparisons(console: Console, papers: Mapping[str, Sequence[ComparisonLike]]) -> None:
    """Prints a table for each paper, with its printed figures beside the recomputed ones."""
    for paper, comparisons in papers.items():
        say(console, f"\n{paper}", "bold")
        rows = (
            [
                f"{c.example}: {c.quantity}",
                figure(c.printed, 10),
                figure(c.ours, 8),
                "; ".join(filter(None, [c.erratum and f"ERRATUM: {c.erratum}", c.note])),
            ]
            for c in comparisons
        )
        show_table(console, ["", "printed", "ours", "remark"], rows, left=4)


def show_benchmark(console: Console, result: BenchmarkResult) -> None:
    """Prints a benchmark's rates, those of other solvers, and where the device beats the CPU."""
    say(
        console,
        f"{result['device']}: {result['about']['name']}. Instances per second, by batch size.",
        "bold",
    )
    for rows in filter(None, (result["results"], result["cpu_results"])):
        batches = sorted({row["batch"] for row in rows})
        lines = dict[tuple[str, ...], dict[int, str]]()
        for row in rows:
            shape = "{} x {}".format(*result["shapes"][row["workload"]])
            key = (f"{row['workload']} {shape}", row["engine"], row["dtype"])
            lines.setdefault(key, {})[row["batch"]] = _rate(row)
        table = (
            [*key, *(rates.get(batch, "–") for batch in batches)]
            for key, rates in sorted(lines.items())
        )
        show_table(
            console,
            [f"on {rows[0]['device']}", "engine", "dtype", *(f"{b:,}" for b in batches)],
            table,
            left=3,
        )
    peers = ([row["workload"], row["peer"], _rate(row)] for row in result["peers"])
    show_table(console, ["in a loop, one thread", "peer", "per second"], peers, left=2)
    wins = (
        [c["workload"], c["dtype"], f"{c['batch']:,}" if c["batch"] else "not reached"]
        for c in result["crossover"]
    )
    show_table(console, ["the device beats the CPU", "dtype", "from batch"], wins, left=2)
    compiling = sum(row["compile_seconds"] for row in result["results"])
    moving = sum(row["transfer_seconds"] for row in result["results"])
    say(
        console,
        f"\nNot in these rates: {compiling:.2f} s of compiling and {moving:.3f} s of transfers.",
    )
    say(
        console,
        f"The fused engine used {result['threads']} CPU threads. Every rate not "
        f"marked WRONG was verified.",
    )


def _rate(row: Rate) -> str:
    return f"{row['instances_per_second']:,.0f}" + ("" if row["verified"] else " WRONG")
