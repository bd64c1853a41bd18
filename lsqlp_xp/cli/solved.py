"""Words what `lsqlp-xp solve` found, as passages for the terminal and as parts of its JSON."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..analysis.repairs import Repair
from ..findings.decision import json_number
from ..models.display import digest_of, without_rounding_error
from ..models.model import Model, matrix_of
from ..models.problems import LinearProgram, has_integers
from ..models.solution import Solution
from ..solvers.prices import Prices
from ..solvers.sensitivity import Ranging, table_of
from ..text.digest import Table
from ..text.rounding import USUAL_DIGITS, figure
from ..text.screen import Passage, paragraphs
from . import printing

DETAILED_DIGITS = 10
ABOUT_REPAIRS = (
    "Each change counts as a share of its limit. To move only some rows, name them with "
    "--repair-rows."
)
FEW = 8  # A table of at most this many rows keeps the model's order.


@dataclass
class Solved:
    """Holds a solution and what was worked out from it. `no_repair` says why a repair failed."""

    model: Model
    solution: Solution
    prices: Prices | None = None
    ranges: Ranging | None = None
    repair: Repair | None = None
    single_repairs: list[Repair] = field(default_factory=list)
    no_repair: str = ""


def passages(solved: Solved, *, details: bool) -> list[Passage]:
    """Returns the report, with its most important passage first."""
    model, solution = solved.model, solved.solution
    digits = DETAILED_DIGITS if details else USUAL_DIGITS
    digest = digest_of(solution, model, None, brief=not details)
    headline, *lines = map(_with_flags, digest.lines)
    found = [
        Passage(
            paragraphs=paragraphs([headline], "bold") + paragraphs([*lines, solved.no_repair]),
            essential=len(lines) + 2,
        )
    ]
    if repair := solved.repair:
        steps = paragraphs(repair.instructions, marker="-")
        # The remarks are few, so they are a passage of their own that a long list cannot push out.
        found += [
            Passage(repair.headline, steps, is_list=True),
            Passage(paragraphs=paragraphs([" ".join([*repair.remarks, ABOUT_REPAIRS])])),
        ]
        others = [
            each for each in solved.single_repairs if each.changes.keys() != repair.changes.keys()
        ]
        steps = paragraphs((", and ".join(each.instructions) for each in others), marker="-")
        found.append(
            Passage("Or any one of these would do alone:", steps, essential=3, is_list=True)
        )
    if digest.rows:
        is_plan = "value" in digest.headers[1:2]
        table = _plan(model, solution, digits) if is_plan else Table(digest.headers, digest.rows)
        found.append(Passage(table=table, essential=FEW // 2, is_list=True))
    if isinstance(model, LinearProgram):
        found += [_prices(model, solved.prices, digits)] if solved.prices else []
        found += _ranges(model, solved.ranges, digits) if solved.ranges else []
    return found


def _with_flags(line: str) -> str:
    """Returns a line that was worded for Python, with the command's flags in place of its names."""
    line = line.replace('method="least-squares"', "--method least-squares")
    line = line.replace("raise maxiter or time_limit", "raise --maxiter or --time-limit")
    return line.replace("read forward_error", "add --forward-error")


def _plan(model: Model, solution: Solution, digits: int) -> Table:
    """Lists the variables. In a long plan, those that are not zero come first."""
    shown = without_rounding_error(solution, model)
    columns = {"value": shown.x}
    if solution.reduced_costs is not None:
        columns["reduced cost"] = shown.reduced_costs
    names = model.column_names
    order = np.argsort((shown.x == 0) & (len(names) > FEW), kind="stable").tolist()
    rows = [[names[j], *(figure(float(v[j]), digits) for v in columns.values())] for j in order]
    return Table(["variable", *columns], rows)


def _prices(model: LinearProgram, prices: Prices, digits: int) -> Passage:
    """Lists each row's slack and price. In a long table, the rows that bind come first."""

    def rate(value: float) -> str:
        return "no plan" if math.isinf(value) else figure(value, digits)

    def price(i: int) -> str:
        falling, rising = float(prices.falling[i]), float(prices.rising[i])
        if is_two_sided[i]:
            return f"{rate(falling)} down, {rate(rising)} up"
        return figure(float(prices.price[i]), digits) + "*" * bool(is_unknown[i])

    is_unknown = np.isnan(prices.falling) | np.isnan(prices.rising)
    is_two_sided = ~is_unknown & (prices.falling != prices.rising)
    names = model.row_names
    order = prices.order().tolist() if len(names) > FEW else range(len(names))
    rows = [[names[i], figure(float(prices.slack[i]), digits), price(i)] for i in order]
    about = [f"A shadow price is the change in {model.objective_name} per unit that a limit rises."]
    if is_two_sided.any():
        about.append("Where it is not unique, it is given below the limit (down) and above (up).")
    if is_unknown.any():
        about.append("One with * may not be unique.")
    return Passage(
        paragraphs=paragraphs([" ".join(about)] if rows else [], "dim"),
        table=Table(["row", "slack", "shadow price"], rows),
        essential=1 + FEW // 2,
        is_list=True,
    )


def _ranges(model: LinearProgram, ranges: Ranging, digits: int) -> list[Passage]:
    """Lists the ranges of the costs and of the right sides, the latter as a workbook shows them."""
    m, n = model.shape
    table = table_of(ranges)
    shifts = np.append(np.zeros(n), model.cells.constants or np.zeros(m))
    numbers = (np.array([table.value, table.lower, table.upper]) + shifts).T.tolist()
    # An end has the rounding error of its own terms, and of the others that the basis links it to.
    sizes, solution = abs(matrix_of(model)), ranges.solution
    terms = [sizes.times_transposed(np.abs(solution.row_duals)), sizes.times(np.abs(solution.x))]
    beside = np.concatenate([np.maximum(v, v.sum() / max(len(v), 1)) for v in terms])
    beside = (beside + np.abs(table.value)).tolist()

    def row(k: int) -> list[str]:
        value, *ends = numbers[k]
        shown = (figure(end, digits, beside=beside[k] * (end != value)) for end in ends)
        return [table.name[k], figure(value, digits), *shown]

    def listed(title: str, lines: np.ndarray, note: str = "") -> Passage:
        rows = list(map(row, lines.tolist()))
        headers = [title, "now", "the basis holds from", "to"]
        notes = paragraphs([note], "dim")
        return Passage("", notes, Table(headers, rows), len(notes) + 1, is_list=True)

    held = "The ranges hold with the integers fixed; others may become better sooner."
    return [
        listed("cost of", np.flatnonzero(~model.integrality), held * has_integers(model)),
        listed("right side of", n + np.arange(m)),
    ]


def document(solved: Solved, *, with_ranging: bool) -> dict[str, object]:
    """Returns the JSON document."""
    model = solved.model
    parts = printing.solution_json(model, solved.solution)
    if not isinstance(model, LinearProgram):
        return parts
    parts |= {"slack": None, "shadow_prices": None, "repair": None}
    if prices := solved.prices:
        parts["slack"] = printing.by_name(model.row_names, prices.slack)
        parts["shadow_prices"] = {
            name: None
            if math.isnan(falling) or math.isnan(rising)
            else {"falling": json_number(falling), "rising": json_number(rising)}
            for name, falling, rising in zip(
                model.row_names, prices.falling, prices.rising, strict=True
            )
        }
    if repair := solved.repair:
        parts["repair"] = {
            "changes": repair.changes,
            "moves": [move._asdict() for move in repair.moves],
            "instructions": repair.instructions,
            "total": repair.total,
            "is_least": repair.is_least,
            "objective": json_number(repair.solution.fun),
            "single_changes": [each.changes for each in solved.single_repairs],
        }
    elif solved.no_repair:
        parts["message"] = f"{parts['message']} {solved.no_repair}"
    if with_ranging:
        parts["ranging"] = _ranges_json(model, solved.ranges) if solved.ranges else None
        parts |= {"integers_fixed": True} if has_integers(model) else {}
    return parts


def _ranges_json(model: LinearProgram, ranges: Ranging) -> dict[str, object]:
    table = table_of(ranges)
    entries = [
        {"name": name, "lower": json_number(lower), "upper": json_number(upper)}
        for name, lower, upper in zip(table.name, table.lower, table.upper, strict=True)
    ]
    costs = [entries[j] for j in np.flatnonzero(~model.integrality)]
    return {"costs": costs, "rhs": entries[model.shape[1] :]}
