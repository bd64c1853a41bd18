"""Reads a user's tables of noise and of scenarios, from CSV, TSV or xlsx files.

parameters/table.py reads a table of parameters with the same helpers.
"""

import os
import re
import unicodedata

import numpy as np

from ..formats.files import existing_file
from ..formats.tables.cells import NOTES, QUOTE_COMMAS, Sheet
from ..formats.tables.numbers import is_number
from ..formats.text import file_error
from ..models.limits import MOST_ENTRIES, MOST_ROWS_OR_COLUMNS
from ..models.model import Model, matrix_of
from ..models.problems import LinearProgram
from ..text.suggestions import did_you_mean
from .noise import DISTRIBUTIONS, Noise
from .perturbation.vector import numbers_at
from .probabilities import normalised
from .scenarios import Scenarios, changes_and_table
from .selection import Axis

_WIDTHS = ("relative", "absolute")
_PLUS_OR_MINUS = re.compile(r"(±|\+/?-) *")


def open_sheet(
    path: str | os.PathLike[str], known: tuple[str, ...], needed: tuple[set[str], ...]
) -> Sheet:
    """Opens a table, and checks its header.

    The header must have a column from each set in `needed`, and no columns but `known` ones and
    notes.
    """
    sheet = Sheet(
        existing_file(path),
        lambda cells: all(some & {cell.casefold() for cell in cells} for some in needed),
        f"expected the columns {', '.join(known)}",
    )
    sheet.warn_of_title()
    for k, name in enumerate(sheet.folded):
        if name and name not in known and not NOTES.fullmatch(name):
            raise sheet.error(
                sheet.header_line,
                k,
                f"this column is not known{did_you_mean(name, (*known, 'note'))}",
            )
        if name and name in sheet.folded[:k]:
            raise sheet.error(sheet.header_line, k, "an earlier column has the same name")
    return sheet


def named_cells(sheet: Sheet, line: int, cells: list[str]) -> dict[str, str]:
    """Returns the cells of a line that are not empty, by the case-folded names of their columns.

    It refuses a cell without a header, and a note that may be the rest of a number with a comma in
    it.
    """
    for k, cell in enumerate(cells):
        if cell and not sheet.header[k]:
            raise sheet.without_header(line, k, cell)
        follows_digit = sheet.delimiter == "," and k and cells[k - 1][-1:].isdigit()
        if (
            follows_digit
            and cell[:1].isdigit()
            and NOTES.fullmatch(sheet.folded[k])
            and is_number(cell)
        ):
            problem = f"the note {cell[:40]!r} may end the number before it"
            raise sheet.error(line, k, f"{problem}; {QUOTE_COMMAS}, or add a word to the note")
    if line > MOST_ROWS_OR_COLUMNS:
        raise file_error(
            sheet.path, line, f"the limit for this table is {MOST_ROWS_OR_COLUMNS:,} lines"
        )
    return {name: cell for name, cell in zip(sheet.folded, cells, strict=True) if cell}


def read_noise(path: str | os.PathLike[str]) -> list[Noise]:
    """Reads a table of uncertainties: CSV, TSV or xlsx.

    Its columns are row, column, relative, absolute and distribution. Each line becomes a `Noise`
    on one entry or, if the row or column is left empty, on a whole column or row. A relative
    width may be written as a percentage.
    """
    sheet = open_sheet(
        path, ("row", "column", *_WIDTHS, "distribution"), ({"row", "column"}, set(_WIDTHS))
    )
    noises = []
    for line, cells in sheet:
        given = named_cells(sheet, line, cells)
        distribution = given.get("distribution", "uniform").casefold()
        if distribution not in DISTRIBUTIONS:
            problem = f"{distribution!r} is not one of {', '.join(DISTRIBUTIONS)}"
            raise sheet.error(line, sheet.folded.index("distribution"), problem)
        if not set(given) & set(_WIDTHS):
            raise file_error(
                sheet.path, line, "give a relative or an absolute width", ", ".join(cells)
            )
        for kind in filter(given.__contains__, _WIDTHS):
            width = _width(sheet, line, kind, given[kind])
            if width or set(_WIDTHS) - set(given):  # A zero beside a width only fills the cell.
                noise = Noise(
                    relative=width if kind == "relative" else None,
                    absolute=width if kind == "absolute" else None,
                    distribution=distribution,
                    rows=given.get("row"),
                    columns=given.get("column"),
                    _origin=f"{sheet.path}, line {line}",
                )
                noises.append(noise)
    if not noises:
        raise file_error(sheet.path, sheet.header_line, "there is no uncertainty below the header")
    return noises


def _width(sheet: Sheet, line: int, kind: str, cell: str) -> float:
    """Returns the width in a cell of the column `kind`, which is "relative" or "absolute"."""
    k = sheet.folded.index(kind)
    sign = _PLUS_OR_MINUS.match(cell)
    width = sheet.number(line, k, cell[sign.end() :] if sign else cell)
    if width < 0:
        raise sheet.error(line, k, f"a width must not be negative, but is {cell}")
    if kind == "absolute" and "%" in cell:
        raise sheet.error(line, k, f"{cell} is a percentage; put it in the column relative")
    if kind == "relative" and "%" not in cell and width >= 1:
        raise sheet.error(
            line,
            k,
            f"a relative width of {cell} may be {cell}% or {100 * width:g}%. Write the one that "
            "you mean with its sign" + ("" if sheet.delimiter else ", as text"),
        )
    return width


def read_scenarios(path: str | os.PathLike[str], model: Model) -> Scenarios:
    """Reads a table of scenarios. Each is a copy of `model`, changed as its lines say.

    The columns are scenario, row, column and value. An empty row names a cost and an empty
    column a right side, and the rows "lower" and "upper" name bounds. A column probability may give
    each scenario's, on any of its lines.
    """
    names = ("scenario", "row", "column", "value", "probability")
    sheet = open_sheet(path, names, ({"scenario"}, {"value"}, {"row", "column"}))
    rows = Axis(model, "row")
    columns = Axis(model, "column")
    scenarios = dict[str, int]()
    spellings = dict[str, str]()
    probabilities = dict[str, float]()
    # For each array, this maps a scenario's index and a position in the array to the new value.
    changes: dict[str, dict[tuple[int, ...], float]] = {}
    for line, cells in sheet:
        given = named_cells(sheet, line, cells)
        if "scenario" not in given:
            raise sheet.error(line, sheet.folded.index("scenario"), "the cell is empty")
        label = unicodedata.normalize("NFC", str(given["scenario"]))
        folded = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".,;:")
        first = spellings.setdefault(folded, label)
        if first != label:
            problem = f"is {label!r} the scenario {first!r}? Spell them alike, or rename one"
            raise sheet.error(line, sheet.folded.index("scenario"), problem)
        k = scenarios.setdefault(label, len(scenarios))
        if "probability" in given:
            column = sheet.folded.index("probability")
            probability = sheet.number(line, column, given["probability"])
            if probabilities.setdefault(label, probability) != probability:
                raise sheet.error(line, column, f"an earlier line gives {label!r} another one")
        if not given.keys() & {"row", "column", "value"}:  # This scenario is the model as given.
            continue
        try:
            positions = _positions(model, rows, columns, given.get("row"), given.get("column"))
        except ValueError as error:
            raise file_error(sheet.path, line, str(error), ", ".join(cells)) from None
        value = _new_value(sheet, line, given.get("value", ""), model, *positions[0])
        for name, position in positions:
            if changes.setdefault(name, {}).setdefault((k, *position), value) != value:
                raise file_error(
                    sheet.path,
                    line,
                    "an earlier line gives this number another value",
                    ", ".join(cells),
                )
    if not scenarios:
        raise file_error(sheet.path, sheet.header_line, "there are no scenarios below the header")
    # Of A, only the entries that change are laid out.
    n = model.shape[1]
    in_A = {(k, i * n + j): value for (k, i, j), value in changes.pop("A", {}).items()}
    entries = np.unique(np.array([address for _, address in in_A], np.int64))
    if in_A:
        changes["A"] = {(k, int(np.searchsorted(entries, at))): v for (k, at), v in in_A.items()}
    arrays = {
        name: np.array([matrix_of(model).at(entries) if name == "A" else getattr(model, name)])
        for name in model.kind.axes
    }
    if len(scenarios) * sum(arrays[name].size for name in changes) > 2 * MOST_ENTRIES:
        problem = "the limit for the scenarios' arrays is 100 million entries; split the table"
        raise file_error(sheet.path, 0, problem)
    for name, values in changes.items():
        arrays[name] = np.repeat(arrays[name], len(scenarios), axis=0)
        arrays[name][tuple(np.array(list(values)).T)] = list(values.values())
    weights = _weights(sheet, list(scenarios), probabilities) if probabilities else None
    listed = changes_and_table(model, arrays, len(scenarios), entries)
    return Scenarios(*listed, list(scenarios), weights)


def _weights(sheet: Sheet, names: list[str], probabilities: dict[str, float]) -> np.ndarray:
    try:
        return normalised(np.array([probabilities[name] for name in names]))
    except KeyError as name:
        raise file_error(sheet.path, 0, f"the scenario {name} has no probability") from None
    except ValueError as error:
        raise file_error(sheet.path, 0, str(error)) from None


def _new_value(
    sheet: Sheet, line: int, cell: str, model: Model, name: str, position: tuple[int, ...]
) -> float:
    """Returns the value that replaces the number at a `position` in the model's array `name`."""
    k = sheet.folded.index("value")
    value = sheet.number(line, k, cell, infinite=name in model.kind.limits)
    may_be_change = cell.startswith("+") and np.isfinite(value)
    if "%" in cell:  # A percentage is the new value only where it and the old value are shares.
        address = np.ravel_multi_index(position, model.shape) if name == "A" else position[0]
        (old,) = numbers_at(model, name, np.array([address]))
        may_be_change |= not (0 <= value <= 1 and abs(old) <= 1)
    if may_be_change:
        problem = f"{cell} may be a change or the new value; write the new value, without + or %"
        raise sheet.error(line, k, problem)
    return value


def _positions(
    model: Model, rows: Axis, columns: Axis, row: str | None, column: str | None
) -> list[tuple[str, tuple[int, ...]]]:
    """Returns the array and the position in it of the number that a line's row and column name.

    The right side of an equality is two numbers: the row's lower and upper limit.
    """

    def index_on(axis: Axis, name: str | None) -> int | None:
        selection = axis.select((name,)) if name else None
        if selection and ("bounds" in selection.parts or len(selection.index) > 1):
            raise ValueError(f"{name!r} stands for more than one number")
        return int(selection.index[0]) if selection and len(selection.index) else None

    j = index_on(columns, column)
    if (
        row
        and row not in rows.indices_of
        and row.casefold() in ("lower", "upper")
        and j is not None
    ):
        if not hasattr(model, row.casefold()):
            raise ValueError("this kind of model has no bounds on single variables")
        return [(row.casefold(), (j,))]
    i = index_on(rows, row)
    if i is not None and j is not None:
        return [("A", (i, j))]
    if not isinstance(model, LinearProgram):
        if i is None:
            raise ValueError("name an observation in the column row")
        return [("b", (i,))]
    if j is not None:
        return [("c", (j,))]
    if i is None:
        raise ValueError("name a row, a column or both")
    sides = [name for name in ("row_lower", "row_upper") if np.isfinite(getattr(model, name)[i])]
    if not sides or (len(sides) == 2 and model.row_lower[i] != model.row_upper[i]):
        raise ValueError(f"the row {row!r} has two limits or none, so it has no one right side")
    return [(name, (i,)) for name in sides]
