"""Builds the HTML reports. Each is a single file, with its plots inline, that opens offline."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from ...findings.parameters.ranking import by_importance
from ...findings.schema import Summary, VariableSummary
from ...runs.samples.sample import Sample
from ...text.phrases import label_with_unit
from ...uncertainty.noise import Noise
from .. import brief, causes, plots, wording
from ..labels import labels_of, with_labels
from ..protocols import AdviceLike, ComparisonLike
from .templates import FEW_ROWS, render


def _inline(figure: Figure | None) -> Markup:
    return Markup("" if figure is None else plots.as_svg(figure))


def _literal(value: object) -> str:
    """Returns a value as Python code, in which a number has no exponent."""
    return np.format_float_positional(value, trim="0") if isinstance(value, float) else repr(value)


def _study_call(summary: Summary, noises: list[Noise]) -> str:
    """Returns the Python call that gives the same copies and answers, with long parts left out."""
    listed = repr(noises).replace("Noise(", "lx.Noise(") if len(noises) <= 20 else "..."
    source = f"noise={listed}" if noises else "scenarios=..."
    if summary["parameters"]:
        source = f"parameters + {listed}" if noises else "parameters"
    settings = {
        "samples": summary["samples"],
        "seed": summary["seed"],
        "method": summary["method"],
        "epsilon": summary["epsilon"],
        "objective_bound": summary["objective_bound"],
        "gap": summary["gap"],
        "correlation": {(a, b): value for a, b, value in summary["correlation"]} or None,
        "sampling": summary["sampling"] if summary["parameters"] else None,
    }
    given = [f"{key}={_literal(value)}" for key, value in settings.items() if value is not None]
    commit = ["commit=..."] if summary["regret"] else []
    return f"lx.study(model, {', '.join([source, *given, *commit])})"


def _causes_figure(summary: Summary, name: str) -> Figure | None:
    """Draws the parameters' swings or, in a study without parameters, the drivers' shares."""
    if summary["parameters"]:
        ranked = sorted(summary["parameters"], key=by_importance)
        return plots.tornado_figure(ranked, name, maximize=summary["model"]["maximize"])
    drivers = wording.reliable_drivers(summary)[:12]
    names = [wording.describe_driver(summary, driver) for driver in drivers]
    return plots.shares_figure(names, [driver["share"] for driver in drivers], "% of the variance")


def _figures(
    summary: Summary, variables: list[VariableSummary], objectives: Sample, name: str
) -> dict[str, Figure | None]:
    """Returns a study's plots, under the names that the templates use. An empty plot is None.
    `name` labels the objective's axis."""
    risk = summary["risk"]
    tail = (
        None if risk["var"] is None else (risk["tail"], risk["var"], summary["model"]["maximize"])
    )
    histogram = None
    is_tabled = 0 < len(summary["scenarios"]) <= FEW_ROWS  # Then a table shows every result.
    if summary["objective"]["std"] and not is_tabled:
        counted = "scenarios" if summary["scenarios"] else "copies"
        counted += f" with {brief.outcome_noun(summary)}" if risk["left_out"] else ""
        histogram = plots.objective_figure(
            objectives, summary["nominal"]["objective"], name, tail, counted
        )
    return {
        "objective": histogram,
        "causes": _causes_figure(summary, name),
        "ranges": plots.ranges_figure(variables),
    }


def study_page(
    summary: Summary,
    noises: list[Noise],
    objectives: Sample,
    advice: AdviceLike,
    *,
    standalone: bool,
    title: str | None = None,
    unit: str | None = None,
) -> str:
    """Returns a study's report: a whole document if `standalone`, or else HTML for a notebook."""
    study_call, labels = _study_call(summary, noises), labels_of(summary)
    summary = with_labels(summary)
    variables = wording.by_movement(summary)
    name = label_with_unit(brief.objective_name(summary), unit)
    figures = _figures(summary, variables, objectives, name) if summary["meaningful"] else {}
    caption = ""
    if sweep := advice.sweep:
        label = labels[sweep.parameter]
        caption = causes.sweep_caption(summary, sweep, label, advice.crossings, unit)
        figures["sweep"] = plots.sweep_figure(sweep, label, name, summary["risk"]["threshold"])
    return render(
        "study.html",
        standalone=standalone,
        title=title or wording.default_title(summary),
        unit=unit,
        summary=summary,
        variables=variables,
        advice=advice,
        sweep_caption=caption,
        study_call=study_call,
        plots={name: _inline(figure) for name, figure in figures.items()},
    )


def papers_page(
    papers: Mapping[str, Sequence[ComparisonLike]], figures: Iterable[tuple[str, Figure]]
) -> str:
    """Returns a page of each paper's printed and recomputed results, and some captioned plots."""
    drawn = [(caption, _inline(figure)) for caption, figure in figures]
    return render("papers.html", standalone=True, papers=papers, figures=drawn)
