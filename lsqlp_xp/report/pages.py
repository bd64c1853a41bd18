"""The HTML reports: single files that open offline."""

from collections.abc import Iterable
from typing import Any

from markupsafe import Markup
from matplotlib.figure import Figure

from . import brief, causes, plots, wording
from .templates import render


def _inline(figure: Figure | None) -> Markup:
    return Markup("" if figure is None else plots.as_svg(figure))


def _recipe(summary: dict[str, Any], noises: list[Any]) -> str:
    """The call that gives the same copies and answers."""
    listed = repr(noises).replace("Noise(", "lx.Noise(") if len(noises) <= 20 else "..."
    source = f"noise={listed}" if noises else "scenarios=..."
    if summary["parameters"]:
        source = f"parameters + {listed}" if noises else "parameters"
    settings = {key: summary[key] for key in ("samples", "seed", "method", "epsilon")} | {
        "objective_bound": summary["objective_bound"],
        "correlation": {(a, b): value for a, b, value in summary["correlation"]} or None,
        "sampling": summary["sampling"] if summary["parameters"] else None,
    }
    given = [f"{key}={value!r}" for key, value in settings.items() if value is not None]
    commit = ["commit=..."] if summary["regret"] else []
    return f"lx.study(model, {', '.join([source, *given, *commit])})"


def _causes_figure(summary: dict[str, Any]) -> Figure | None:
    if summary["parameters"]:
        ranked = [own for own in causes.ranked_parameters(summary) if own["swing"]]
        return plots.tornado_figure(
            ranked, brief.objective_name(summary), maximize=summary["model"]["maximize"]
        )
    drivers = summary["drivers"][:12]
    names = [wording.describe_driver(own) for own in drivers]
    return plots.shares_figure(names, [own["share"] for own in drivers], "% of the variance")


def _figures(
    summary: dict[str, Any], variables: list[Any], objectives: plots.Sample, path: Any
) -> dict[str, Figure | None]:
    name = brief.objective_name(summary)
    risk = summary["risk"]
    tail = (
        None if risk["var"] is None else (risk["tail"], risk["var"], summary["model"]["maximize"])
    )
    histogram = None
    if summary["objective"]["std"]:
        counted = f"copies with {brief.outcome_noun(summary)}" if risk["left_out"] else "copies"
        histogram = plots.objective_figure(
            objectives, summary["nominal"]["objective"], name, tail, counted
        )
    return {
        "objective": histogram,
        "causes": _causes_figure(summary),
        "sweep": path and plots.sweep_figure(path, name, risk["threshold"]),
        "ranges": plots.ranges_figure(variables),
    }


def study_page(
    summary: dict[str, Any],
    noises: list[Any],
    objectives: plots.Sample,
    advice: Any,
    *,
    standalone: bool,
) -> str:
    """A whole page if `standalone`, and otherwise a part of a notebook."""
    variables = wording.by_movement(summary)
    figures = _figures(summary, variables, objectives, advice.path) if summary["meaningful"] else {}
    return render(
        "study.html",
        standalone=standalone,
        s=summary,
        variables=variables,
        advice=advice,
        recipe=_recipe(summary, noises),
        plots={name: _inline(figure) for name, figure in figures.items()},
    )


def papers_page(papers: dict[str, list[Any]], figures: Iterable[tuple[str, Figure]]) -> str:
    drawn = [(caption, _inline(figure)) for caption, figure in figures]
    return render("papers.html", standalone=True, papers=papers, figures=drawn)
