"""Reads a table of parameters, in which each line gives one thing that a parameter moves."""

import os
import unicodedata

from ...formats.tables.cells import Sheet
from ...formats.text import file_error
from ..tables import named_cells, open_sheet
from .distributions.history import file_named_in
from .parameter import OPERATIONS, Parameter, distribution_of, with_target

_POINT_COLUMNS = ("low", "likely", "high")
_TARGET_COLUMNS = ("how", "block", "row", "column", "times")
_YES_OR_NO = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


def read_parameters(path: str | os.PathLike[str]) -> list[Parameter]:
    """Reads a table of parameters: CSV, TSV or xlsx.

    Its columns are parameter, distribution, how, block, row, column and times. `how` is sets,
    scales or adds. A parameter with several targets has a line for each, and needs its
    distribution on the first only. The columns low, likely and high may stand for a triangular
    distribution, or low and high alone for a uniform one. The column each may say yes, for a
    draw for each row or column. The file in history(FILE) is looked for beside the table.
    """
    known = ("parameter", "distribution", "each", *_POINT_COLUMNS, *_TARGET_COLUMNS)
    sheet = open_sheet(path, known, ({"parameter"}, {"distribution", "low"}))
    parameters: dict[str, Parameter] = {}
    for line, cells in sheet:
        given = named_cells(sheet, line, cells)
        if "parameter" not in given:
            raise sheet.error(line, sheet.folded.index("parameter"), "the cell is empty")
        text = _distribution_text(sheet, line, given)
        times = _number(sheet, line, given, "times") if "times" in given else 1.0
        each = _YES_OR_NO.get(given.get("each", "").casefold())
        if each is None and "each" in given:
            raise sheet.error(line, sheet.folded.index("each"), "write yes or no")
        origin = f"{sheet.path}, line {line}"
        try:
            parameter = _parameter(
                parameters, unicodedata.normalize("NFC", given["parameter"]), text, each
            )
            parameters[parameter.name] = _with_target_of_line(parameter, given, times, origin)
        except (ValueError, FileNotFoundError) as error:
            raise file_error(sheet.path, line, str(error), ", ".join(cells)) from None
    if not parameters:
        raise file_error(sheet.path, sheet.header_line, "there are no parameters below the header")
    return list(parameters.values())


def _number(sheet: Sheet, line: int, given: dict[str, str], column: str) -> float:
    return sheet.number(line, sheet.folded.index(column), given[column])


def _distribution_text(sheet: Sheet, line: int, given: dict[str, str]) -> str | None:
    """Returns the distribution that a line gives, as a text, or None if it gives none.

    Where the line has low, likely and high, the column distribution may name their family alone.
    """
    text = given.get("distribution")
    points = [_number(sheet, line, given, name) for name in _POINT_COLUMNS if name in given]
    if not points:
        history = file_named_in(text or "")
        return f"history({sheet.path.parent / history})" if history else text
    for name in filter(given.__contains__, _POINT_COLUMNS):
        if "%" in given[name] and given[name].startswith(("+", "-", "−")):
            raise sheet.error(
                line,
                sheet.folded.index(name),
                f"{given[name]} may be a change or the parameter's value. To scale by 10% less, "
                "write 90%; to set or add, write a plain number",
            )
    if "(" in (text or ""):
        raise file_error(sheet.path, line, "give a distribution or its low and high, not both")
    if "low" not in given or "high" not in given:
        raise file_error(sheet.path, line, "give both low and high")
    family = text or ("triangular" if "likely" in given else "uniform")
    if family.casefold() in ("normal", "lognormal"):
        raise file_error(
            sheet.path, line, f"write {family}(mean, std), and leave low and high empty"
        )
    return f"{family}({', '.join(map(repr, points))})"


def _parameter(
    known: dict[str, Parameter], name: str, text: str | None, each: bool | None
) -> Parameter:
    """Returns the parameter of this name from an earlier line, or else a new one."""
    new = Parameter(name, text, each=bool(each))
    if name not in known:
        distribution_of(new)  # This raises if a parameter's first line has no distribution.
        return new
    if text is not None:
        now, before = distribution_of(new), distribution_of(known[name])
        if (now.text, now.checksum) != (before.text, before.checksum):
            raise ValueError(f"an earlier line gives {name!r} another distribution")
    if each not in (None, known[name].each):
        raise ValueError(f"the first line of {name!r} says otherwise in the column each")
    return known[name]


def _with_target_of_line(
    parameter: Parameter, given: dict[str, str], times: float, origin: str
) -> Parameter:
    """Returns the parameter with the target that a line gives, if it gives one."""
    if not given.keys() & set(_TARGET_COLUMNS):
        return parameter
    how = given.get("how", "").casefold().removesuffix("s") + "s"
    if how not in OPERATIONS:
        raise ValueError(f"the column how must be one of {', '.join(OPERATIONS)}")
    if "block" not in given:
        raise ValueError("the column block must be one of c, A, b, lower, upper, offset")
    row = given.get("row")
    return with_target(parameter, how, given["block"], row, given.get("column"), times, origin)
