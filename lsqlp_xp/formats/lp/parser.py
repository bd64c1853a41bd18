"""Holds the state that an LP file's sections share, and parses the pieces common to them."""

from pathlib import Path

from ..draft import Draft, as_limit
from .bulk import BulkReader
from .cursor import Block, Cursor
from .expressions import ExpressionReader, is_name
from .lexicon import COMPARISONS, Label

MOST_LABEL_WORDS = 12  # A label with spaces in it may have this many tokens.
REVERSED = {"<=": ">=", ">=": "<=", "=": "="}


class Parser:
    """The cursor in a file, the model so far, and what must be checked at the end.

    `on_the_right` maps each column that first appeared on the right side of a row to that line.
    `undeclared` does the same for each name that first appeared in a list or a bound. Either may be
    a typo. `warnings` holds the first warning of each kind.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.draft = Draft(path)
        self.cursor = Cursor(path, self.count_needed)
        self.expressions = ExpressionReader(self.cursor, self.draft)
        self.on_the_right: dict[int, int] = {}
        self.undeclared: dict[str, int] = {}
        self.warnings: dict[str, str] = {}
        self._bulk_reader: tuple[Block, BulkReader | None] | None = None

    @property
    def writer(self) -> str:
        """Returns the name of the program that wrote the file, or "" if it is not known."""
        return self.cursor.lexicon.writer.name

    def count_needed(self) -> int:
        """Returns the model's entries, rows and columns so far, and refuses too many."""
        draft = self.draft
        draft.check_size(f" at line {self.cursor.line_number:,}")
        return len(draft.values) + len(draft.lengths) + len(draft.lower)

    def add_warning(self, kind: str, message: str, line: int = 0) -> None:
        self.warnings.setdefault(
            kind, f"{self.path}, line {line or self.cursor.line_number}: {message}"
        )

    def bulk_reader(self) -> BulkReader | None:
        """Returns the bulk reader for the current block, or None if it cannot be used here."""
        cursor = self.cursor
        if cursor.at:
            return None
        if self._bulk_reader is None or self._bulk_reader[0] is not cursor.block:
            self._bulk_reader = cursor.block, BulkReader(cursor.block, cursor.lexicon)
        return self._bulk_reader[1]

    def stop_bulk_reading(self) -> None:
        """Leaves the rest of the current block to be read token by token."""
        self._bulk_reader = self.cursor.block, None

    def label(self) -> str:
        """Reads the label of a row and returns it without its colon, or "" if there is none."""
        cursor = self.cursor
        token = cursor.peek()
        if type(token) is Label:
            cursor.at += 1
            return token[:-1]
        parts: list[str] = []
        for token in cursor.line[cursor.at : cursor.at + MOST_LABEL_WORDS]:
            if token is None or token in COMPARISONS or token == "+":
                break
            if parts and str(token).lower() in ("st", "s.t.", "subject"):
                break
            parts.append(f"{token:g}" if isinstance(token, float) else token)
            if type(token) is Label:
                cursor.at += len(parts)
                return " ".join(parts)[:-1].strip()
        return ""

    def comparison(self, wanted: str) -> str:
        """Reads "<=", ">=" or "=". If there is none, the error says that `wanted` was expected."""
        token = self.cursor.peek()
        if not isinstance(token, str) or token not in COMPARISONS:
            raise self.expressions.unexpected(wanted)
        self.cursor.at += 1
        return token

    def number(self) -> float:
        """Reads a signed number as a limit, so that a huge one is infinite."""
        cursor = self.cursor
        sign = self.expressions.sign()
        value = cursor.peek()
        if type(value) is not float:
            raise self.expressions.unexpected("a number")
        cursor.at += 1
        return as_limit(sign * value)

    def names(self) -> list[str]:
        """Reads the name of a variable, or several with commas between them."""
        cursor = self.cursor
        names: list[str] = []
        while not names or (cursor.line[cursor.at] == "," and cursor.take(",")):
            name = cursor.peek()
            if not is_name(name):
                raise self.expressions.unexpected("the name of a variable")
            cursor.at += 1
            parts = (
                name.split(",") if "," in name and name not in self.expressions.columns else [name]
            )
            names += parts if all(part in self.expressions.columns for part in parts) else [name]
        return names

    def listed_column(self, name: str) -> int:
        """Returns the index of a variable named in a list or a bound, and adds it if new."""
        if name not in self.expressions.columns and not self.writer:
            self.undeclared[name] = self.cursor.line_number
        column = self.expressions.column(name)
        self.on_the_right.pop(column, None)
        return column
