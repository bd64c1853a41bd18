"""Prints a study in a terminal, either on one screen or with all its details."""

from functools import partial

from rich.console import Console

from ...findings.schema import Finding, Summary
from ...text.console import as_text
from ...text.digest import Table
from ...text.phrases import counted, describe_relaxation
from ...text.screen import (
    WHERE_THE_REST_IS,
    Paragraph,
    Passage,
    paragraphs,
    show_screen,
    show_whole,
)
from .. import brief, causes, decisions, families, wording
from ..labels import with_labels
from .statistics import statistics_passages

_COLOURS: dict[wording.Tone, str] = {
    "good": "green",
    "plain": "",
    "caution": "yellow",
    "bad": "red",
}


def study_text(
    summary: Summary, *, details: bool = False, title: str | None = None, unit: str | None = None
) -> str:
    """Returns what `show_study` prints, for a caller in Python."""
    rest = "For the rest, print study.to_text(details=True), or write study.to_html(path)."
    if summary["meaningful"] is None:
        rest = "For the findings, print this study or call its summary()."
    show = partial(show_study, details=details, title=title, unit=unit, rest=rest)
    return as_text(show, summary)


def show_study(
    console: Console,
    summary: Summary,
    *,
    details: bool = False,
    title: str | None = None,
    unit: str | None = None,
    rest: str = WHERE_THE_REST_IS,
) -> None:
    """Prints a study. If its copies are a different model, their figures are left out.

    `rest` is the last line of one screen, and says how to get what was left out.
    """
    summary = with_labels(summary)
    is_shown = summary["meaningful"] is not False
    passages = [_opening(summary, title, details=details)]
    if not is_shown:
        passages += map(_finding, wording.findings_of(summary, "structure"))
    elif summary["samples"]:
        passages += _answers(summary, unit, details=details)
    passages.append(Passage("", paragraphs(wording.notes_of(summary), "dim"), is_list=True))
    if details:
        show_whole(console, passages + (statistics_passages(summary, unit) if is_shown else []))
    else:
        show_screen(console, passages, rest)


def _opening(summary: Summary, title: str | None, *, details: bool) -> Passage:
    """Says what was studied, and how the run ended."""
    model = summary["model"]
    size = f"{counted(model['rows'], 'row')}, {counted(model['columns'], 'column')}"
    lines = paragraphs([title or f"{model['name'] or 'model'}: {size}"], "bold")
    lines += paragraphs([describe_relaxation(model["relaxed"])], "bold yellow")
    lines += paragraphs([wording.describe_run(summary)])
    lines += paragraphs([wording.describe_end(summary)], "bold")
    if details:
        counts = ", ".join(f"{n:,} {name}" for name, n in summary["status"].items() if n)
        how = f"seed {summary['seed']}, {summary['engine']} engine on {summary['device']}"
        lines += paragraphs([counts and f"{counts} ({how})", brief.terms(summary)])
    return Passage("", lines, essential=len(lines))


def _answers(summary: Summary, unit: str | None, *, details: bool) -> list[Passage]:
    """Returns the decisions, what to expect, what can go wrong and why, and the findings."""
    decided = decisions.sentences(summary, unit)
    outlook = paragraphs([brief.outlook(summary, unit)], "bold")
    outlook += paragraphs([brief.commitment(summary), brief.regret(summary, unit)])
    risks = [
        Paragraph(f"{chance.event}. {chance.detail}", marker=f"{chance.percentage:>5}")
        for chance in brief.chances(summary, unit)
    ]
    rules = paragraphs(brief.conditions(summary, unit))
    findings = [
        _finding(finding, essential=int(not k or wording.tone(finding) == "bad"))
        for k, finding in enumerate(summary["findings"])
        if details or not finding.get("adapts")
    ]
    return [
        Passage("The decisions", paragraphs(decided), essential=2),
        Passage(
            table=decisions.table(summary, with_causes=details), essential=5, is_list=True, left=4
        ),
        Passage("", outlook + paragraphs([brief.tail(summary, unit)]), essential=len(outlook) + 1),
        Passage("What can go wrong", risks + rules, essential=len(risks) + 1),
        *findings,
        _causes(summary, unit, details=details),
        Passage(table=brief.outputs(summary), essential=3, is_list=True),
        Passage(table=brief.committed_values(summary), essential=10, is_list=True),
        Passage(table=brief.scenarios(summary, unit), essential=0, is_list=True, left=2),
        Passage(
            table=Table([], []) if details else families.plan_changes(summary),
            essential=-1,
            is_list=True,
        ),
    ]


def _finding(finding: Finding, essential: int = 1) -> Passage:
    return Passage(
        wording.heading(finding),
        paragraphs([wording.explanation(finding)]),
        essential=essential,
        colour=_COLOURS[wording.tone(finding)],
    )


def _causes(summary: Summary, unit: str | None, *, details: bool) -> Passage:
    listed = [
        Paragraph(f"{cause.name}: {cause.share}.", marker=f"{k}.", more=cause.detail)
        for k, cause in enumerate(causes.causes(summary, unit), 1)
    ]
    listed += paragraphs([causes.why_no_cause(summary)] if wording.solved_count(summary) else [])
    listed += paragraphs([causes.about_causes(summary)] if listed and details else [], "dim")
    return Passage("What matters most", listed, essential=2)
