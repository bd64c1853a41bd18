"""Reads the rows in which a program's table marks its integer and binary variables.

A variable's *kind* is "integer", "binary", or "" if it is continuous. A remark that speaks of kinds
is refused, so that no integer variable is taken for a continuous one.
"""

import re

from ...text.errors import FormatError
from ..text import file_error
from .cells import Sheet, plain

# These words give a kind in any row. The further ones count only in a row that marks kinds.
_KINDS = {"integer": "integer", "int": "integer", "binary": "binary", "continuous": "", "cont": ""}
_IN_A_MARKING_ROW = _KINDS | {"general": "integer", "bin": "binary", "real": ""}
_YES = {"yes", "y", "x", "true", "1", "✓", "✔"}
_NO = {"", "no", "n", "false", "0", "-", "–", "—"}
# These may mark kinds too. They are not read, so a row of them is refused.
_CODES = {"i", "b", "c", "ja", "nein", "oui", "non", "si", "sí"}
_HEADING = re.compile(
    r"(is |must be )?(?:(?P<binary>binary|binaries|bin|boolean)"
    r"|integers?|int|integrality|generals?|whole|discrete)( (variable|number|unit)s?| only)?"
)
# These words change what a variable is, so text that holds one is not passed over as a remark.
_MENTION = re.compile(
    r"\b(integers?|integrality|binary|binaries|whole (number|unit)s?|unrestricted)\b"
    r"|\bsemi.?continuous\b|^(int|bin|boolean|discrete|0/1|urs|free)$",
    re.IGNORECASE,
)
# No row of marks can stand for these.
_NOT_A_KIND = re.compile(r"\bsemi.?(continuous|integer)\b|\bunrestricted\b|^urs$", re.IGNORECASE)
_SEMI_CONTINUOUS = re.compile(r"semi.?(continuous|integer)", re.IGNORECASE)
_UNREAD = (
    "may say what kind a variable is, but remarks are not read. Mark integers with yes under the "
    "name integer or binary, give a free variable the lower bound -inf, or reword this"
)


def marked_kind(heading: str) -> str:
    """Returns "integer" or "binary" if a row of this name or sense marks such variables, or ""."""
    match = _HEADING.fullmatch(plain(heading))
    return "" if not match else "binary" if match["binary"] else "integer"


def may_mark_kinds(cells: list[str]) -> bool:
    """Returns whether a row holds a word such as integer, or only marks such as yes and no."""
    words = {cell.casefold() for cell in cells}
    are_marks = words <= _YES | _NO | _CODES and not words <= {"", "-", "–", "—", "0", "1"}
    return are_marks or not words.isdisjoint(_KINDS)


def mentions_kind(text: str) -> bool:
    """Returns whether the text holds a word such as integer or unrestricted."""
    return bool(_MENTION.search(text))


class VariableKinds:
    """Collects each column's kind in `of_column`, and watches for remarks that speak of kinds."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.of_column: dict[int, str] = {}
        # Each remark is listed with its column, which is -1 above the table, and its error.
        self._remarks: list[tuple[int, str, FormatError]] = []
        for line, cells in sheet.above:
            for text in filter(mentions_kind, cells):
                error = file_error(sheet.path, line, f"{text[:60]!r} {_UNREAD}")
                self._remarks.append((-1, text, error))

    def add(self, line: int, cells: dict[int, str], marked: str) -> None:
        """Records the kinds in a row, given by column. `marked` is the kind that a yes means."""
        for k, cell in cells.items():
            word = re.sub(r"^([01])[.,]0{1,2}$", r"\1", cell.casefold())  # pandas writes 1.0.
            if word not in _IN_A_MARKING_ROW and word not in _NO and not (marked and word in _YES):
                noun = self.sheet.line_noun
                cure = (
                    "write yes or no"
                    if marked
                    else f"write integer, binary or continuous, or call the {noun} integer, "
                    "binary or notes"
                )
                problem = f"{cell[:40]!r} does not say what kind the variable is"
                raise self.sheet.error(line, k, f"{problem}; {cure}")
            kind = _IN_A_MARKING_ROW.get(word, marked if word in _YES else "")
            if self.of_column.get(k) != "binary":
                self.of_column[k] = kind or self.of_column.get(k, "")

    def record_remark(self, line: int, k: int, text: str) -> None:
        """Takes text that is no part of the model, and remembers it if it speaks of kinds."""
        if mentions_kind(text):
            self._remarks.append((k, text, self.sheet.error(line, k, f"{text[:60]!r} {_UNREAD}")))

    def check_remarks(self) -> None:
        """Refuses a remark that speaks of kinds, unless the table's marks may say the same."""
        for k, text, error in self._remarks:
            is_unmarked = k in self.of_column and not self.of_column[k]
            lacks_binary = self.of_column.get(k) == "integer" and "binary" in text.casefold()
            if not self.of_column or is_unmarked or lacks_binary or _NOT_A_KIND.search(text):
                raise error

    def refuse_semi_continuous(self, line: int, cells: list[str]) -> None:
        """Refuses a row in which a cell is the word semi-continuous."""
        for k, cell in enumerate(cells):
            if _SEMI_CONTINUOUS.fullmatch(cell):
                problem = "semi-continuous variables are not part of a linear program"
                raise self.sheet.error(line, k, f"{problem}; write them with binaries")
