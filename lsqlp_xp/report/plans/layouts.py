"""Lays out the report of a decision or a comparison as a page or a chart."""

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes

from ...text.phrases import percent
from ..axes import given_or_new
from ..html.templates import render
from ..plots import BLUE, ORANGE, PAGE_WIDTH, RED, as_svg, label_rows, new_figure, plain_ticks
from .sections import Report


def draw(axes: Axes | None, report: Report) -> Axes:
    """Draws each plan's mean objective, on a bar that covers the middle 90% of its results."""
    results = [result for result in report.results if result["mean"] is not None]
    if not results:
        raise ValueError("there is nothing to draw, since no plan holds in any copy")
    axes = given_or_new(axes)
    rows = np.arange(len(results))
    low, high = np.array([result["range"] for result in results], float).T
    means = np.array([result["mean"] for result in results], float)
    axes.hlines(rows, low, high, color=BLUE, lw=9, alpha=0.5, label="from 5% to 95%")
    axes.plot(means, rows, "o", color=ORANGE, label="mean")
    label_rows(axes, [result["name"] for result in results])
    for row, result in enumerate(results):
        if result["fails"]:
            text = f"fails in {percent(result['fails'])}"
            axes.text(1.02, row, text, color=RED, va="center", transform=axes.get_yaxis_transform())
    axes.set_xlabel(report.axis, parse_math=False)
    plain_ticks(axes.xaxis, low.min(), high.max())
    axes.locator_params("x", nbins=4)
    axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    return axes


def page(report: Report, *, standalone: bool) -> str:
    """Returns a whole document if `standalone`, or else HTML for a notebook."""
    chart = ""
    if any(result["mean"] is not None for result in report.results):
        figure, (axes,) = new_figure(1.1 + 0.32 * len(report.results), PAGE_WIDTH)
        draw(axes, report)
        chart = Markup(as_svg(figure))
    return render("plans.html", standalone=standalone, report=report, chart=chart)
