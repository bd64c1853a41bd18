"""Makes the sheets of a decision: its summary, its plan and its risks."""

from ...findings.plans.schema import DecisionSummary
from ...formats.tables.workbooks import Chart, Share, Sheet, SheetTable, Value
from ...text.phrases import percent
from ..plans.sections import of_decision


def decision_sheets(summary: DecisionSummary, title: str | None, unit: str | None) -> list[Sheet]:
    """Returns the sheets of a decision that has a plan."""
    report = of_decision(summary, title, unit)
    about_plan, gains, risks, side_by_side, _, certainty, assumptions = report.sections
    header = ["plan", f"mean {report.axis}", f"mean of the worst {percent(summary['tail'])}"]
    results = [[r["name"], r["mean"], r["cvar"], Share(r["fails"])] for r in summary["results"]]
    plan, nominal, cells = summary["plan"], summary["nominal_plan"] or {}, summary["cells"]
    values: list[list[Value]] = [
        [name, *[cells.get(name)] * bool(cells), plan[name], nominal.get(name)] for name in plan
    ]
    outcomes = [[o["name"], Share(o["probability"]), o["objective"]] for o in summary["outcomes"]]
    outputs = [[each["name"], each["mean"], *each["range"]] for each in summary["outputs"]]
    overview: list[str | SheetTable] = [report.title, report.lead, report.terms, *gains.sentences]
    overview += [*certainty.sentences, *side_by_side.sentences]
    overview += [
        SheetTable([*header, "fails"], results, Chart(header[1], horizontal=True)),
        SheetTable(["output", "mean", "5%", "95%"], outputs),
    ]
    columns = ["decided now", *["cell"] * bool(cells), "this plan", "nominal plan"]
    dangers: list[str | SheetTable] = [risks.heading, *risks.sentences]
    dangers += [
        SheetTable([*risks.table.headers[:-1], report.axis], outcomes),
        SheetTable(assumptions.table.headers, assumptions.table.rows),
    ]
    return [
        Sheet("Summary", overview),
        Sheet("Plan", [about_plan.heading, *about_plan.sentences, SheetTable(columns, values)]),
        Sheet("Risks", dangers),
    ]
