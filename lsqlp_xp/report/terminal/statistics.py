"""Lays out the tables that end a study's detailed report in a terminal."""

from ...findings.schema import Summary
from ...text.digest import Table
from ...text.phrases import share
from ...text.screen import MOST_ROWS, Passage, paragraphs
from .. import families, wording

MOST_LISTED = 5  # A table shows at most this many plans, drivers or limits.


def statistics_passages(summary: Summary, unit: str | None) -> list[Passage]:
    """Returns the tables of the objective, the variables, the plans, the drivers and the limits."""
    passages = [Passage(table=families.objective_statistics(summary, unit))]
    if wording.solved_count(summary):
        variables = wording.by_movement(summary)
        passages.append(Passage(table=families.variable_statistics(variables), is_list=True))
        if len(variables) > MOST_ROWS:
            passages.append(Passage(table=families.variable_families(variables)))
    plans, drivers, *limits = (Passage(table=table) for table in _short_lists(summary))
    drivers.paragraphs = paragraphs([summary["drivers_warning"] or ""], "yellow")
    return [*passages, plans, drivers, *limits]


def _short_lists(summary: Summary) -> list[Table]:
    plans = [
        [wording.describe_plan(plan, 4), share(plan["share"])]
        for plan in summary["plans"][:MOST_LISTED]
    ]
    drivers = [
        [wording.describe_driver(summary, driver), share(driver["share"])]
        for driver in summary["drivers"][:MOST_LISTED]
    ]
    tables = [
        Table(["competing plans", "share"], plans if len(plans) > 1 else []),
        Table([f"what drives {wording.drivers_title(summary)}", "share"], drivers),
    ]
    for title, limits in wording.broken_limits(summary).items():
        rows = [
            [row["name"], share(row["share"]), share(row["worst"])] for row in limits[:MOST_LISTED]
        ]
        tables.append(Table([title, "in copies", "by up to"], rows))
        if len(limits) > MOST_ROWS:
            tables.append(families.limit_families(limits))
    return tables
