"""The rows in which a table marks its integer variables."""

import re

from ...text.errors import FormatError
from ..text import fault
from .cells import Sheet, plain

_KINDS = {"integer": "integer", "int": "integer", "binary": "binary", "continuous": "", "cont": ""}
_IN_A_MARKING_ROW = _KINDS | {"general": "integer", "bin": "binary", "real": ""}
_YES = {"yes", "y", "x", "true", "1", "✓", "✔"}
_NO = {"", "no", "n", "false", "0", "-"}
_CODES = {"i", "b", "c", "ja", "nein", "oui", "non", "si", "sí"}
_HEADING = re.compile(
    r"(is |must be )?(?:(?P<binary>binary|binaries|bin|boolean)"
    r"|integers?|int|integrality|generals?|whole|discrete)( (variable|number|unit)s?| only)?"
)
# Words that change what a variable is. Text that holds one is not passed over as a remark.
_MENTION = re.compile(
    r"\b(integers?|integrality|binary|binaries|whole (number|unit)s?|unrestricted)\b"
    r"|\bsemi.?continuous\b|^(int|bin|boolean|discrete|0/1|urs|free)$",
    re.IGNORECASE,
)
_UNREAD = (
    "may say what kind a variable is, but remarks are not read. Mark integers with yes under the "
    "name integer or binary, give a free variable the lower bound -inf, or reword this"
)


def marked_kind(heading: str) -> str:
    """Returns "integer" or "binary" if a row with this name or sense marks such variables."""
    found = _HEADING.fullmatch(plain(heading))
    return "" if not found else "binary" if found["binary"] else "integer"


def may_mark_kinds(cells: list[str]) -> bool:
    """Whether a row holds a word such as integer, or nothing but marks such as yes and no."""
    words = {cell.casefold() for cell in cells}
    are_marks = words <= _YES | _NO | _CODES and not words <= {"", "-", "0", "1"}
    return are_marks or not words.isdisjoint(_KINDS)


def mentions_kind(text: str) -> bool:
    return bool(_MENTION.search(text))


class Kinds:
    """Collects the kind of each variable, and the remarks that speak of kinds."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.of_column: dict[int, str] = {}  # "integer", "binary", or "" for a continuous one
        self._remark: FormatError | None = None
        for line, cells in sheet.above:
            for text in filter(mentions_kind, cells):
                self._remark = fault(sheet.path, line, f"{text[:60]!r} {_UNREAD}")

    def add(self, line: int, cells: dict[int, str], marked: str) -> None:
        """Takes a row's cells, by their columns. `marked` is what a yes means in that row."""
        for k, cell in cells.items():
            word = cell.casefold()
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

    def pass_over(self, line: int, k: int, text: str) -> None:
        """Takes text that is no part of the model."""
        if not self._remark and mentions_kind(text):
            self._remark = self.sheet.error(line, k, f"{text[:60]!r} {_UNREAD}")

    def check_remarks(self) -> None:
        """Refuses a remark that speaks of kinds, unless the table also marks them."""
        if self._remark and not self.of_column:
            raise self._remark
