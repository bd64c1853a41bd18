"""Draws results on a caller's Matplotlib axes, for their `plot` methods.

Without axes, a function takes new ones from pyplot, so that a notebook or `pyplot.show` shows them.
"""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from ..runs.samples.sample import Sample
from .plots import BLUE, ORANGE, label_rows, plain_ticks, short_label
from .protocols import SweepLike

MOST_PAIRS = 12  # More labels would overlap on small axes.


def given_or_new(axes: Axes | None) -> Axes:
    if axes is not None:
        return axes
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def histogram(
    axes: Axes | None, values: Sample, planned: float | None, name: str, copies: int
) -> Axes:
    """Draws the `values` that some of the `copies` have, with a line at any `planned` one."""
    if not values.count:
        raise ValueError(f"there is nothing to draw, since no copy has a value for {name}")
    axes = given_or_new(axes)
    margin = 0.0 if values.high - values.low > 1e-9 * abs(values.high) else abs(values.high) or 1.0
    bins = int(np.clip(np.sqrt(values.count), 5, 80)) | 1  # A constant falls in the middle bin.
    edges = np.linspace(values.low - margin / 10, values.high + margin / 10, bins + 1)
    axes.stairs(values.histogram(edges), edges, fill=True, color=BLUE)
    if planned is not None:
        axes.axvline(planned, color=ORANGE, label="as planned")
        axes.legend(frameon=False)
    axes.set_xlabel(short_label(name), parse_math=False)
    lacking = copies - values.count
    axes.set_ylabel(f"copies ({lacking:,} more have no value)" if lacking else "copies")
    plain_ticks(axes.xaxis, edges[0], edges[-1])
    return axes


def curve(axes: Axes | None, sweep: SweepLike, name: str) -> Axes:
    """Draws the optimum along one parameter, with a gap where there is none."""
    axes = given_or_new(axes)
    axes.plot(sweep.values, sweep.fun, "o-" if len(sweep.values) <= 40 else "-", ms=3.5)
    axes.update_datalim([(end, 0) for end in sweep.values[[0, -1]]], updatey=False)
    axes.autoscale_view()
    axes.set_xlabel(short_label(sweep.parameter), parse_math=False)
    axes.set_ylabel(short_label(name), parse_math=False)
    return axes


def paired_bars(
    axes: Axes | None,
    names: list[str],
    pair: Mapping[str, np.ndarray],
    rank: np.ndarray,
    label: str,
) -> Axes:
    """Draws two bars for each of the names that `rank` highest. `pair` labels the two series."""
    axes = given_or_new(axes)
    shown = np.argsort(-np.nan_to_num(rank), kind="stable")[:MOST_PAIRS]
    for (series, values), shift, colour in zip(
        pair.items(), (-0.2, 0.2), (ORANGE, BLUE), strict=True
    ):
        axes.barh(np.arange(len(shown)) + shift, values[shown], 0.4, color=colour, label=series)
    label_rows(axes, [names[k] for k in shown])
    axes.set_xlabel(label, parse_math=False)
    axes.legend(frameon=False)
    return axes
