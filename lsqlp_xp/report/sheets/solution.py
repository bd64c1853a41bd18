"""Makes the sheets of one solved model: its summary, its plan and its shadow prices.

The plan and the prices follow the two halves of the sensitivity report of Excel's Solver.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ...formats.tables.workbooks import Chart, Sheet, SheetTable, Value
from ...models.display import without_rounding_error
from ...models.limits import DENSE_LIMIT, is_large
from ...models.model import Model
from ...models.origins import cells_of
from ...models.problems import LinearProgram, has_integers
from ...models.solution import Solution
from ...models.status import STATUS_NAMES, is_solved
from ...solvers.prices import shadow_prices
from ...solvers.sensitivity import Ranging, ranging_from
from ...text.phrases import counted, describe_relaxation

MOST_LISTED = 5_000  # A sheet for people lists this many variables or constraints.
MOST_BARS = 15

Columns = Mapping[str, Sequence[Value] | np.ndarray]


def solution_sheets(model: Model, solution: Solution, ranges: Ranging | None = None) -> list[Sheet]:
    """Returns the sheets of a model that has a plan. They use any `ranges` that are at hand."""
    is_program = isinstance(model, LinearProgram)
    name = model.objective_name if isinstance(model, LinearProgram) else "norm of the residual"
    shown = without_rounding_error(solution, model)
    largest = np.argsort(-np.abs(shown.x), kind="stable")[:MOST_BARS]
    bars = [(model.column_names[j], float(shown.x[j])) for j in largest if shown.x[j]]
    summary: list[str | SheetTable] = [
        f"{model.name or 'The model'}: {STATUS_NAMES[solution.status]}. {solution.message}",
        describe_relaxation(model.relaxed_count) if isinstance(model, LinearProgram) else "",
        "These figures take the model's numbers as exact. A study shows the risks if they are not.",
        SheetTable(["result", "value"], [(name, shown.fun)]),
        SheetTable(
            ["variable", "value"],
            bars,
            Chart(f"The largest values of the {'plan' if is_program else 'fit'}", horizontal=True),
        ),
    ]
    return [Sheet("Summary", summary), *sensitivity_sheets(model, solution, ranges)]


def sensitivity_sheets(
    model: Model,
    solution: Solution,
    ranges: Ranging | None = None,
    more: Columns | None = None,
    about_more: Sequence[str] = (),
    condition: str = "",
) -> list[Sheet]:
    """Returns the sheet of a plan and that of its prices.

    The plan has `more` columns after its values, which `about_more` explains. Both sheets state any
    `condition` under which the model was solved.
    """
    columns: Columns = {"value": without_rounding_error(solution, model).x, **(more or {})}
    if not isinstance(model, LinearProgram) or solution.row_duals is None:
        return [plan_sheet(model, columns, [*about_more, condition])]
    notes = [condition]
    if has_integers(model):
        notes.append(
            "The prices and ranges hold with the whole-number variables fixed as planned. Other "
            "values of those may become better sooner."
        )
    if ranges is None and is_large(model.shape):
        notes.append(
            f"The ranges are left out, since the model is larger than {DENSE_LIMIT}. "
            "lsqlp-xp solve --ranging works them out at any size."
        )
    elif ranges is None:
        # The least-squares method, which reports a violation, gives no basis to start from.
        ranges = ranging_from(model, solution if solution.violation is None else None, "auto")
    vertex = ranges.solution if ranges and is_solved(ranges.solution.status) else solution
    reduced_costs = without_rounding_error(vertex, model).reduced_costs
    costs: dict[str, np.ndarray] = {
        "objective coefficient": model.c,
        "reduced cost": np.where(model.integrality, np.nan, reduced_costs),
    }
    about = "A reduced cost is the change in the objective for each unit by which a bound rises."
    if ranges:
        for title, ends in (("from", ranges.cost_lower), ("to", ranges.cost_upper)):
            costs[f"coefficient {title}"] = np.where(model.integrality, np.nan, ends)
        about += " The plan stays optimal while one coefficient moves within its range."
    return [
        plan_sheet(model, {**columns, **costs}, [*about_more, about, *notes]),
        _prices_sheet(model, vertex, ranges, notes),
    ]


def plan_sheet(model: Model, columns: Columns, sentences: Sequence[str] = ()) -> Sheet:
    """Returns a sheet with a row for each variable, which has its cell if it came from a workbook.

    Of a long plan it lists first the variables that are not zero in the first of the `columns`.
    """
    cells = cells_of(model).columns
    names = {"variable": model.column_names} | ({"cell": cells} if cells else {})
    in_use = np.asarray(next(iter(columns.values())), float) != 0
    table = _table({**names, **columns}, in_use, "variable", "are not zero")
    return Sheet("Plan", ["The plan", *sentences, *table])


def _prices_sheet(
    model: LinearProgram, solution: Solution, ranges: Ranging | None, notes: list[str]
) -> Sheet:
    cells = cells_of(model)
    added = model.shape[0] - len(cells.rows)  # These rows have no cell, as those of a commitment.
    shift = np.append(cells.constants, np.zeros(added))
    value = solution.activity
    prices = shadow_prices(model, solution)
    columns: dict[str, Sequence[Value] | np.ndarray] = {"constraint": model.row_names}
    columns |= {"cell": [*cells.rows, *[None] * added]} if cells.rows else {}
    columns |= {
        "value": value + shift,
        "lower limit": model.row_lower + shift,
        "upper limit": model.row_upper + shift,
        "slack": prices.slack,
        "shadow price": prices.price,
    }
    about = "A shadow price is the change in the objective for each unit by which a limit rises."
    if ranges:
        columns |= {"limit from": ranges.rhs_lower + shift, "limit to": ranges.rhs_upper + shift}
        about += " It holds while that one limit moves within its range."
    sides = {"price just below": prices.falling, "price just above": prices.rising}
    if solution.violation is None and (prices.falling != prices.rising).any():
        for title, rates in sides.items():
            columns[title] = ["no plan" if np.isinf(rate) else rate for rate in rates.tolist()]
        about += (
            " A price can differ just below and just above its limit, so the last two columns give "
            "both sides. They are empty where that was not worked out."
        )
    if cells.rows:
        about += " If a limit depends on the variables, the value is the cell less that limit."
    table = _table(columns, prices.price != 0, "constraint", "have a price")
    return Sheet("Shadow prices", ["What each constraint is worth", about, *notes, *table])


def _table(columns: Columns, matters: np.ndarray, noun: str, why: str) -> list[str | SheetTable]:
    """Returns a table of some columns. If it would be too long, a note says which rows it has."""
    listed = np.sort(np.argsort(~matters, kind="stable")[:MOST_LISTED]).tolist()
    rows = [[column[k] for column in columns.values()] for k in listed]
    note = (
        f"This sheet lists {len(rows):,} of {counted(len(matters), noun)}. Those that {why} were "
        f"chosen first, and there are {np.count_nonzero(matters):,} of them."
    )
    return [note if len(rows) < len(matters) else "", SheetTable(list(columns), rows)]
