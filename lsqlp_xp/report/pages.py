"""The HTML reports: single files that open offline."""

from typing import TYPE_CHECKING, Any

from markupsafe import Markup
from matplotlib.figure import Figure

from . import plots, wording
from .templates import render

if TYPE_CHECKING:
    from ..stability.result import Study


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


def _study_values(study: "Study") -> dict[str, Any]:
    summary = study.summary()
    variables, drivers = wording.by_movement(summary), summary["drivers"][:12]
    names, shares = [wording.describe_driver(d) for d in drivers], [d["share"] for d in drivers]
    return {
        "s": summary,
        "variables": variables,
        "recipe": _recipe(summary, study.noise),
        "objective_plot": _inline(
            plots.objective_figure(study._objectives, summary["nominal"]["objective"])
        ),
        "ranges_plot": _inline(plots.ranges_figure(variables)),
        "drivers_plot": _inline(
            plots.shares_figure(names, shares, f"% of {wording.drivers_title(summary)}")
        ),
    }


def study_page(study: "Study") -> str:
    return render("study.html", standalone=True, **_study_values(study))


def study_fragment(study: "Study") -> str:
    return render("study.html", standalone=False, **_study_values(study))


def papers_page(papers: dict[str, list[Any]]) -> str:
    from .paper_plots import paper_figures

    figures = [(caption, _inline(figure)) for caption, figure in paper_figures()]
    return render("papers.html", standalone=True, papers=papers, figures=figures)
