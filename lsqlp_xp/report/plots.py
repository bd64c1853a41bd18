"""Draws the plots of a study, a stability path and a benchmark, as Matplotlib figures.

No figure goes through pyplot, so drawing needs no display and opens no window. A function that can
return None does so when there is nothing to draw.
"""

import io
import re
import warnings

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..findings.schema import ParameterSummary, VariableSummary
from ..runs.samples.sample import Sample
from ..text.phrases import percent, printable
from ..text.rounding import amount
from ..text.rounding import figure as format_number
from .benchmark_schema import BenchmarkResult
from .protocols import StabilityPathLike, SweepLike

BLUE = "#2166ac"
ORANGE = "#d95f02"
RED = "#b2182b"
GREY = "#777777"
PAGE_WIDTH = 5.6  # A plot in a page is this many inches wide, so that a phone shows legible text.
MOST_BARS = 25


def new_figure(
    height: float = 3.0, width: float = 8.0, columns: int = 1, rows: int = 1
) -> tuple[Figure, list[Axes]]:
    """Returns a figure of a size in inches, and its panels in reading order."""
    figure = Figure(figsize=(width, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def as_svg(figure: Figure) -> str:
    """Returns a figure as SVG for use inside HTML. Its text stays text, and it never varies from
    one run to the next."""
    buffer = io.StringIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "lsqlp-xp"}),
        warnings.catch_warnings(),
    ):
        # The browser draws the text, so it does not matter if Matplotlib's font lacks a glyph.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not")
        figure.savefig(
            buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    svg = buffer.getvalue()
    return re.sub(r' xmlns:xlink="[^"]*"', "", svg[svg.index("<svg") :]).replace(
        " xlink:href=", " href="
    )


def label_rows(axes: Axes, names: list[str]) -> None:
    """Labels the rows of a horizontal bar chart, from the top down."""
    labels = [short_label(name) for name in names]
    axes.set_yticks(range(len(labels)), labels, parse_math=False, usetex=False)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def plain_ticks(axis: Axis, low: float, high: float) -> None:
    """Gives an axis round ticks that are written out in full, with no common offset or exponent."""
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    tiny = 1e-9 * (high - low)
    axis.set_major_formatter(lambda value, _: amount(value * (abs(value) > tiny), digits=13))


def short_label(name: str) -> str:
    """Returns a user's name for something as a short label on one line."""
    label = printable(name).replace("\n", " ")
    return label if len(label) <= 30 else f"{label[:19]}…{label[-10:]}"


def objective_figure(
    objectives: Sample,
    nominal: float | None,
    name: str = "objective",
    tail: tuple[float, float, bool] | None = None,
    counted: str = "copies",
) -> Figure | None:
    """Draws a histogram of the objectives, with a line at the `nominal` one.

    `tail` marks the worst copies. It holds their share, the value at which they begin, and whether
    they lie below that value. `counted` labels the vertical axis.
    """
    if not objectives.count or objectives.high - objectives.low <= 1e-12 * max(
        abs(objectives.high), 1e-290
    ):
        return None
    low, high = objectives.quantiles([0.0005, 0.9995])  # A few far copies would squeeze the rest.
    if objectives.count < 2000 or high - low <= 1e-12 * abs(high):
        low = objectives.low
        high = objectives.high
    edges = np.linspace(low, high, int(np.clip(np.sqrt(objectives.count), 5, 80)) + 1)
    figure, (axes,) = new_figure(2.4, PAGE_WIDTH)
    counts = objectives.histogram(edges)
    axes.stairs(counts, edges, fill=True, color=BLUE)
    if tail:
        share, begin, is_below = tail
        cut = np.minimum(edges, begin) if is_below else np.maximum(edges, begin)
        label = f"worst {percent(share)}"
        axes.stairs(np.where(np.diff(cut) > 0, counts, 0), cut, fill=True, color=RED, label=label)
    if nominal is not None and abs(nominal - (low + high) / 2) < 3 * (high - low):
        axes.axvline(nominal, color=ORANGE, label="as planned")
    if axes.get_legend_handles_labels()[0]:
        figure.legend(frameon=False, loc="outside upper right", ncols=2)
    axes.set_xlabel(short_label(name), parse_math=False)
    axes.set_ylabel(counted)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    plain_ticks(axes.xaxis, low, high)
    return figure


def tornado_figure(
    parameters: list[ParameterSummary], name: str, *, maximize: bool
) -> Figure | None:
    """Draws each parameter's swing as a bar between its two ends. An end without a plan runs off
    the worse side of the plot, and an unbounded one off the better side."""
    swings = [(p["name"], p["swing"]) for p in parameters if p["swing"]][:MOST_BARS]
    ends = [end for _, swing in swings for end in swing["objective"]]
    finite = [end for end in ends if end is not None]
    if not finite or len(set(ends)) == 1:
        return None
    low, high = min(finite), max(finite)
    margin = 0.4 * (high - low or abs(high) or 1.0)
    worse, better = (low - margin, high + margin)[:: 1 if maximize else -1]
    figure, (axes,) = new_figure(1.1 + 0.32 * len(swings), PAGE_WIDTH)
    marks = {}
    for row, (_, swing) in enumerate(swings):
        places = [
            end if end is not None else better if status == "unbounded" else worse
            for end, status in zip(swing["objective"], swing["status"], strict=True)
        ]
        colour = RED if None in swing["objective"] else GREY
        axes.plot(places, [row, row], color=colour, lw=9, alpha=0.4, solid_capstyle="butt")
        for k, (side, colour) in enumerate((("lower", BLUE), ("higher", ORANGE))):
            is_named = "labels" in swing  # Named outcomes have no order.
            (marks["at its best and worst outcome" if is_named else f"at its {side} value"],) = (
                axes.plot(places[k], row, "o", ms=9 - 3 * k, color=GREY if is_named else colour)
            )
            if swing["objective"][k] is None:
                text = "unbounded" if swing["status"][k] == "unbounded" else "no plan"
                direction = -1 if places[k] > high else 1
                axes.annotate(
                    text,
                    (places[k], row),
                    (8 * direction, 0),
                    textcoords="offset points",
                    ha="right" if direction < 0 else "left",
                    va="center",
                    fontsize=8,
                )
    label_rows(axes, [label for label, _ in swings])
    axes.set_xlabel(short_label(name), parse_math=False)
    plain_ticks(axes.xaxis, low, high)
    if None in ends:  # The margins that hold the ends without an optimum get no ticks.
        ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high)
        axes.set_xticks([tick for tick in ticks if low <= tick <= high] if low < high else [low])
    figure.legend(marks.values(), marks, frameon=False, loc="outside upper right", ncols=3)
    return figure


def sweep_figure(sweep: SweepLike, label: str, name: str, level: float | None) -> Figure:
    """Draws the optimum along one parameter, with a line at `level` if the curve reaches it."""
    figure, (axes,) = new_figure(2.4, PAGE_WIDTH)
    marks = "o-" if sweep.exact and len(sweep.values) <= 40 else "-"
    axes.plot(sweep.values, sweep.fun, marks, ms=3.5, color=BLUE)
    low, high = np.nanmin(sweep.fun), np.nanmax(sweep.fun)
    if level is not None and low <= level <= high:
        axes.axhline(level, color=RED, lw=1)
    for end in sweep.values[[0, -1]]:  # Invisible lines keep a stretch without a plan in view.
        axes.axvline(end, lw=0)
    axes.set_xlabel(short_label(label), parse_math=False)
    axes.set_ylabel(short_label(name), parse_math=False)
    plain_ticks(axes.xaxis, *sweep.values[[0, -1]])
    plain_ticks(axes.yaxis, low, high)
    return figure


def ranges_figure(variables: list[VariableSummary]) -> Figure | None:
    """Draws each variable's range about its nominal value, relative to its largest magnitude."""
    moving = [v for v in variables if v["std"]][:MOST_BARS]
    if not moving:
        return None
    figure, (axes,) = new_figure(0.9 + 0.24 * len(moving), PAGE_WIDTH)
    for k, v in enumerate(moving):
        mean, std, low, high = np.array([v["mean"], v["std"], v["min"], v["max"]], float)
        centre = mean if v["nominal"] is None else v["nominal"]
        scale = 100 / max(abs(low), abs(high), abs(centre))
        inner = max(mean - std, low), min(mean + std, high)
        for ends, width, label in (((low, high), 1.2, "range"), (inner, 6, "mean ± std")):
            line = scale * (np.array(ends) - centre)
            axes.plot(
                line,
                [k, k],
                color=BLUE,
                lw=width,
                solid_capstyle="butt",
                label=None if k else label,
            )
    axes.axvline(0, color=ORANGE, lw=1, label="as planned")
    label_rows(axes, [v["name"] for v in moving])
    axes.set_xlabel("change, in % of its largest value")
    figure.legend(frameon=False, loc="outside upper right", ncols=3)
    return figure


def shares_figure(names: list[str], shares: list[float], label: str) -> Figure | None:
    """Draws some shares as horizontal bars, in percent."""
    if not names:
        return None
    figure, (axes,) = new_figure(0.7 + 0.24 * len(names), PAGE_WIDTH)
    axes.barh(range(len(names)), 100 * np.array(shares), color=BLUE)
    label_rows(axes, names)
    axes.set_xlabel(label)
    return figure


def path_figure(path: StabilityPathLike) -> Figure:
    """Draws the loss and the spread along a stability path, and marks the recommended value."""
    figure, (axes,) = new_figure(3.6)
    for values, colour, label in ((path.loss, ORANGE, "loss"), (path.spread, BLUE, "spread of x")):
        axes.plot(
            path.values, np.where(values > 0, values, np.nan), "o-", ms=3, color=colour, label=label
        )
    if 0 < path.plain_spread < np.inf:
        axes.axhline(path.plain_spread, color=BLUE, ls=":", label="spread, unregularised")
    axes.axvline(
        path.recommended,
        color=GREY,
        ls="--",
        label=f"recommended, {format_number(path.recommended, 4)}",
    )
    axes.set(
        xlabel=path.parameter,
        ylabel="relative size",
        xscale="log" if path.parameter == "epsilon" else "linear",
    )
    if np.any(path.loss > 0) or np.any(path.spread > 0):
        axes.set_yscale("log")
    axes.legend(frameon=False)
    return figure


def benchmark_figure(result: BenchmarkResult) -> Figure:
    """Draws a benchmark's verified rates against the batch size, in a panel for each workload."""
    count = len(result["shapes"])
    columns, rows = min(count, 3), -(-count // 3)
    figure, panels = new_figure(3.6 * rows, 4.5 * columns, columns, rows)
    for unused in panels[count:]:
        unused.remove()
    for axes, (workload, (m, n)) in zip(panels, result["shapes"].items(), strict=False):
        lines: dict[str, list[tuple[int, float]]] = {}
        for row in result["results"] + result["cpu_results"]:
            if row["workload"] == workload and row["verified"]:
                label = f"{row['device']} {row['engine']} {row['dtype']}"
                lines.setdefault(label, []).append((row["batch"], row["instances_per_second"]))
        for label, points in sorted(lines.items()):
            axes.loglog(*zip(*points, strict=True), "o-", ms=3, label=label)
        peers = [peer for peer in result["peers"] if peer["workload"] == workload]
        for peer, style in zip(peers, (":", "--"), strict=False):
            axes.axhline(peer["instances_per_second"], color=GREY, ls=style, label=peer["peer"])
        axes.set(title=f"{workload} {m} x {n}", xlabel="batch", ylabel="instances per second")
        axes.legend(frameon=False, fontsize=7)
    return figure
