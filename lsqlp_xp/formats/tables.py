"""Linear programs and fits written as tables. docs/files.md shows both forms."""

import math
from array import array
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..models.limits import FIT_LIMIT, LP_LIMIT, MOST_ENTRIES, MOST_LINES
from ..models.matrix import SparseMatrix
from ..models.model import as_argument
from ..models.problems import LeastSquares, LinearProgram, Minimax
from .cells import NOTES, Sheet, is_number
from .text import fault, nearest, warn

FITS = ("lstsq", "nnls", "chebyshev")
_SENSES = dict.fromkeys(("<=", "=<", "<", "≤", "⩽", "l", "le"), "<=")
_SENSES |= dict.fromkeys((">=", "=>", ">", "≥", "⩾", "g", "ge"), ">=")
_SENSES |= dict.fromkeys(("=", "==", "e", "eq"), "=")
_SENSES |= dict.fromkeys(("min", "minimize", "minimise"), "min")
_SENSES |= dict.fromkeys(("max", "maximize", "maximise"), "max")
_TOTALS = {"total", "totals", "subtotal", "grand total", "sum"}
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "?", "#n/a"}


def _require_distinct(sheet: Sheet, columns: Iterable[int]) -> None:
    seen = set()
    for k in columns:
        if sheet.header[k] in seen:
            raise sheet.error(sheet.header_line, k, "an earlier column has the same name")
        seen.add(sheet.header[k])


def read_program(path: Path) -> LinearProgram:
    sheet = Sheet(
        path,
        lambda cells: {"sense", "rhs"} <= {cell.casefold() for cell in cells},
        "a linear program needs the columns name, sense and rhs, and one for each variable. "
        "For a fit, name the column to predict with --target (in Python, target=)",
    )
    at_sense = sheet.folded.index("sense")
    at_rhs = sheet.folded.index("rhs")
    others = [k for k in range(len(sheet.header)) if k not in (at_sense, at_rhs)]
    at_name = sheet.folded.index("name") if "name" in sheet.folded else -1
    variables = [k for k in others if k != at_name and sheet.header[k]]
    _require_distinct(sheet, (k for k, name in enumerate(sheet.header) if name))
    if len(variables) > MOST_LINES + 1:
        raise fault(path, sheet.header_line, f"too many columns; {LP_LIMIT}")

    rows: dict[str, tuple[str, float]] = {}
    row_of = array("q")
    column_of = array("q")
    entries = array("d")
    special: dict[str, np.ndarray] = {}
    notes = dict[int, tuple[int, int, str]]()
    numeric = set[int]()
    maximize = False
    objective_name = "objective"
    for line, cells in sheet:
        if at_name < 0:  # the names are then in the first column that is in use
            at_name = next((k for k in others if sheet.header[k] or cells[k]), at_sense)
            if is_number(cells[at_name]) or at_name == at_sense:
                raise sheet.error(line, at_name, "expected a row's name; add a first column, name")
            variables = [k for k in variables if k != at_name]
        for k in others:
            if cells[k] and k != at_name and not sheet.header[k]:
                raise sheet.error(line, k, f"{cells[k][:40]!r} is in a column with no header")
        name = cells[at_name]
        written = cells[at_sense]
        is_bound = name.casefold() in ("lower", "upper") and not written
        sense = name.casefold() if is_bound else _SENSES.get("".join(written.casefold().split()))
        if sense is None:
            raise sheet.error(
                line, at_sense, f"the sense must be <=, >=, =, min or max, not {written[:40]!r}"
            )
        values = np.full(len(variables), math.inf if sense == "upper" else 0.0)
        for j, k in enumerate(variables):
            if cells[k] and NOTES.fullmatch(sheet.folded[k]) and not is_number(cells[k]):
                notes.setdefault(j, (line, k, cells[k]))
            elif cells[k]:
                numeric.add(j)
                values[j] = sheet.number(line, k, cells[k], infinite=is_bound)
        if sense in ("<=", ">=", "="):
            name = name or f"row {line}"
            if name in rows:
                raise sheet.error(line, at_name, f"an earlier row is also named {name!r}")
            if len(rows) == MOST_LINES:
                raise fault(path, line, f"too many rows; {LP_LIMIT}")
            if (len(rows) + 1) * len(variables) > MOST_ENTRIES:
                raise fault(path, line, "the limit for a table is 50 million cells; use MPS")
            filled = np.flatnonzero(values)
            row_of.extend([len(rows)] * len(filled))
            column_of.extend(filled.tolist())
            entries.extend(values[filled].tolist())
            rows[name] = sense, sheet.number(line, at_rhs, cells[at_rhs], infinite=True)
            continue
        role = sense if is_bound else "objective"
        if role in special:
            raise sheet.error(line, at_name, f"this is a second {role} row")
        if cells[at_rhs] and (is_bound or sheet.number(line, at_rhs, cells[at_rhs])):
            raise sheet.error(line, at_rhs, f"the {role} row takes no right side")
        special[role] = values
        if not is_bound:
            maximize = sense == "max"
            objective_name = name or objective_name
    if "objective" not in special:
        raise fault(path, 0, "no row has the sense min or max, so there is no objective")
    for j, (line, k, cell) in notes.items():
        if j in numeric:  # then it is a variable after all
            sheet.number(line, k, cell)
        warn(f"{path}: the column {sheet.header[k]!r} holds text and is left out")
    kept = [j for j in range(len(variables)) if j not in notes]
    special = {role: values[kept] for role, values in special.items()}
    if len(kept) > MOST_LINES:
        raise fault(path, sheet.header_line, f"too many columns; {LP_LIMIT}")
    columns = np.searchsorted(kept, np.array(column_of))  # a column of notes has no entries
    A = SparseMatrix.of((len(rows), len(kept)), np.array(row_of), columns, np.array(entries))
    return LinearProgram(
        special["objective"],
        as_argument(A),
        [-math.inf if sense == "<=" else side for sense, side in rows.values()],
        [math.inf if sense == ">=" else side for sense, side in rows.values()],
        special.get("lower", 0.0),
        special.get("upper", math.inf),
        maximize=maximize,
        name=path.name.split(".")[0],
        row_names=rows,
        column_names=[sheet.header[variables[j]] for j in kept],
        objective_name=objective_name,
    )


def read_fit(path: Path, target: str, fit: str, intercept: bool) -> LeastSquares | Minimax:
    sheet, at_target = _fit_sheet(path, target)
    length = len(sheet.header)
    if sheet.has_more_lines_than(MOST_ENTRIES // max(length - 2, 1)):
        raise fault(path, 0, f"too many rows; {FIT_LIMIT}")
    _require_distinct(sheet, (k for k in range(length) if sheet.header[k]))
    # A column holds numbers or labels. Its first cell that is not missing says which.
    numeric = {at_target}
    labels = dict[int, list[str]]()
    first_text: dict[int, tuple[int, str]] = {}
    numbers = [array("d") for _ in range(length)]
    count = 0
    for count, (line, cells) in enumerate(sheet, 1):
        if count * length > MOST_ENTRIES + 2 * count:
            raise fault(path, line, f"too many rows; {FIT_LIMIT}")
        for k, cell in enumerate(cells):
            if k in numeric:
                numbers[k].append(sheet.number(line, k, cell))
            elif sheet.header[k] and is_number(cell):
                if k in first_text:
                    sheet.number(first_text[k][0], k, first_text[k][1])
                numeric.add(k)
                numbers[k].append(sheet.number(line, k, cell))
            else:
                if k == 0 and cell.casefold().rstrip(":") in _TOTALS:
                    raise sheet.error(
                        line, k, f"a row of totals is no observation; remove {cell!r} or rename it"
                    )
                first_text.setdefault(k, (line, cell))
                labels.setdefault(k, []).append(cell if len(labels) < 9 else cell[:1])
    if not count:
        raise fault(path, sheet.header_line, "there are no observations below the header")

    for k, cells in labels.items():
        if sheet.header[k] and all(_is_meant_as_number(cell) for cell in cells):
            sheet.number(first_text[k][0], k, first_text[k][1])
    used = [k for k, cells in labels.items() if any(cells)]
    for k in used[:1]:
        if not sheet.header[k] and k > min(numeric) and all(map(is_number, labels[k])):
            raise sheet.error(first_text[k][0], k, "these numbers are in a column with no header")
    if used[1:]:
        warn(
            f"{path}: these columns hold text and are left out: "
            f"{[sheet.header[k] for k in used[1:]]}"
        )
    predictors = sorted(numeric - {at_target})
    if not predictors and not intercept:
        raise fault(path, sheet.header_line, f"there is no column of numbers beside {target!r}")
    names = (["intercept"] if intercept else []) + [sheet.header[k] for k in predictors]
    A = np.column_stack(
        ([np.ones(count)] if intercept else []) + [np.asarray(numbers[k]) for k in predictors]
    )
    b = np.asarray(numbers[at_target])
    row_names = labels[used[0]] if used else [str(k + 1) for k in range(count)]
    name = path.name.split(".")[0]
    if fit == "chebyshev":
        return Minimax(A, b, name=name, row_names=row_names, column_names=names)
    lower = np.full(len(names), 0.0 if fit == "nnls" else -math.inf)
    lower[: int(intercept)] = -math.inf  # an intercept may have either sign
    return LeastSquares(A, b, lower, name=name, row_names=row_names, column_names=names)


def _is_meant_as_number(cell: str) -> bool:
    """A missing value, or digits with a currency sign or separators."""
    digits = cell.strip("$€£¥% ").replace(",", "").replace(".", "").replace(" ", "").lstrip("+-")
    return cell.casefold() in _MISSING or digits.isdigit()


def _fit_sheet(path: Path, target: str) -> tuple[Sheet, int]:
    wanted = target.strip().casefold()
    seen = list[str]()

    def is_header(cells: list[str]) -> bool:
        named = [cell for cell in cells if cell and not is_number(cell)]
        if len(named) > len(seen) and len(named) == sum(map(bool, cells)):
            seen[:] = named
        return wanted in (cell.casefold() for cell in cells)

    try:
        sheet = Sheet(path, is_header, f"no column is named {target!r}")
    except ValueError as error:
        if "found no header" not in str(error) or not seen:
            raise
        raise fault(path, 0, f"no column is named {target!r}{nearest(target, seen)}") from None
    exact = target.strip() in sheet.header
    return sheet, sheet.header.index(target.strip()) if exact else sheet.folded.index(wanted)
