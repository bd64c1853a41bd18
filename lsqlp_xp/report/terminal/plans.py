"""Prints the report of a decision or a comparison in a terminal."""

from rich.console import Console

from ...text.screen import WHERE_THE_REST_IS, Passage, paragraphs, show_screen, show_whole
from ..plans.sections import Report


def show_plans(
    console: Console, report: Report, *, details: bool, rest: str = WHERE_THE_REST_IS
) -> None:
    """Prints a report whole, or what fits on one screen with `rest` as the last line."""
    opening = paragraphs([report.title, report.lead], "bold") + paragraphs([report.terms] * details)
    passages = [Passage("", opening, essential=len(opening))]
    passages += [
        Passage(
            section.heading,
            paragraphs(section.sentences),
            section.table,
            section.essential,
            is_list=bool(section.table.rows),
            left=section.left,
        )
        for section in report.sections
        if section.essential or details
    ]
    if details:
        show_whole(console, passages)
    else:
        show_screen(console, passages, rest)
