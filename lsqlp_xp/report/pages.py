"""Builds the HTML reports. Each is a single file, with its plots inline, that opens offline."""

from collections.abc import Iterable, Mapping, Sequence

from markupsafe import Markup
from matplotlib.figure import Figure

from ..findings.parameters.ranking import by_importance
from ..findings.schema import Summary, VariableSummary
from ..runs.samples.sample import Sample
from ..uncertainty.noise import Noise
from . import brief, plots, wording
from .protocols import AdviceLike, ComparisonLike, SweepLike
from .templates import render


def _inline(figure: Figure | None) -> Markup:
    return Markup("" if figure is None else plots.as_svg(figure))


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
    given = [f"{key}={value!r}" for key, value in settings.items() if value is not None]
    commit = ["commit=..."] if summary["regret"] else []
    return f"lx.study(model, {', '.join([source, *given, *commit])})"


def _causes_figure(summary: Summary) -> Figure | None:
    """Draws the parameters' swings or, in a study without parameters, the drivers' shares."""
    if summary["parameters"]:
        ranked = sorted(summary["parameters"], key=by_importance)
        return plots.tornado_figure(
            ranked, brief.objective_name(summary), maximize=summary["model"]["maximize"]
        )
    drivers = summary["drivers"][:12]
    names = [wording.describe_driver(driver) for driver in drivers]
    return plots.shares_figure(names, [driver["share"] for driver in drivers], "% of the variance")


def _figures(
    summary: Summary, variables: list[VariableSummary], objectives: Sample, sweep: SweepLike | None
) -> dict[str, Figure | None]:
    """Returns a study's plots, under the names that the templates use. An empty plot is None."""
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
        "sweep": plots.sweep_figure(sweep, name, risk["threshold"]) if sweep else None,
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
    variables = wording.by_movement(summary)
    figures = (
        _figures(summary, variables, objectives, advice.sweep) if summary["meaningful"] else {}
    )
    return render(
        "study.html",
        standalone=standalone,
        title=title,
        unit=unit,
        summary=summary,
        variables=variables,
        advice=advice,
        study_call=_study_call(summary, noises),
        plots={name: _inline(figure) for name, figure in figures.items()},
    )


def papers_page(
    papers: Mapping[str, Sequence[ComparisonLike]], figures: Iterable[tuple[str, Figure]]
) -> str:
    """Returns a page of each paper's printed and recomputed results, and some captioned plots."""
    drawn = [(caption, _inline(figure)) for caption, figure in figures]
    return render("papers.html", standalone=True, papers=papers, figures=drawn)
