"""The HTML reports: single files that open offline."""

from collections.abc import Iterable
from typing import Any

from markupsafe import Markup
from matplotlib.figure import Figure

from . import plots, wording
from .templates import render


def _inline(figure: Figure | None) -> Markup:
    return Markup("" if figure is None else plots.as_svg(figure))


def _recipe(summary: dict[str, Any], noises: list[Any]) -> str:
    """The call that gives the same copies and answers."""
    source = (
        f"noise={noises!r}" if 0 < len(noises) <= 20 else "noise=..." if noises else "scenarios=..."
    )
    given = [
        f"{key}={summary[key]!r}"
        for key in ("samples", "seed", "method", "epsilon", "objective_bound")
        if summary[key] is not None
    ]
    return f"lx.study(model, {', '.join([source.replace('Noise(', 'lx.Noise('), *given])})"


def _study_values(
    summary: dict[str, Any], noises: list[Any], objectives: plots.Sample
) -> dict[str, Any]:
    variables = wording.by_movement(summary)
    drivers = summary["drivers"][:12]
    names = [wording.describe_driver(d) for d in drivers]
    shares = [d["share"] for d in drivers]
    return {
        "s": summary,
        "variables": variables,
        "recipe": _recipe(summary, noises),
        "objective_plot": _inline(
            plots.objective_figure(objectives, summary["nominal"]["objective"])
        ),
        "ranges_plot": _inline(plots.ranges_figure(variables)),
        "drivers_plot": _inline(
            plots.shares_figure(names, shares, f"% of {wording.drivers_title(summary)}")
        ),
    }


def study_page(
    summary: dict[str, Any], noises: list[Any], objectives: plots.Sample, *, standalone: bool
) -> str:
    """A whole page if `standalone`, and otherwise a part of a notebook."""
    return render("study.html", standalone=standalone, **_study_values(summary, noises, objectives))


def papers_page(papers: dict[str, list[Any]], figures: Iterable[tuple[str, Figure]]) -> str:
    drawn = [(caption, _inline(figure)) for caption, figure in figures]
    return render("papers.html", standalone=True, papers=papers, figures=drawn)
