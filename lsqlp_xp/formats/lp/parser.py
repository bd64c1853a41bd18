"""`Parser`: what the sections of an LP file share."""

from pathlib import Path

from ..draft import Draft, as_limit
from .lexicon import COMPARISONS, Label
from .runs import Runs
from .sums import Sums, is_name
from .words import Block, Words

MOST_LABEL_WORDS = 12
REVERSED = {"<=": ">=", ">=": "<=", "=": "="}


class Parser:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.draft = Draft(path)
        self.words = Words(path, self.count_needed)
        self.sums = Sums(self.words, self.draft)
        self.on_the_right: dict[int, int] = {}  # columns first seen there, with the line
        self.strays: dict[str, int] = {}  # names first seen in a list or a bound, with the line
        self.notes: dict[str, str] = {}  # the first warning of each kind
        self._runs: tuple[Block, Runs | None] | None = None

    @property
    def writer(self) -> str:
        return self.words.lexicon.writer.name

    def count_needed(self) -> int:
        draft = self.draft
        draft.check_size(f" at line {self.words.number:,}")
        return len(draft.values) + len(draft.lengths) + len(draft.lower)

    def note(self, kind: str, message: str, line: int = 0) -> None:
        self.notes.setdefault(kind, f"{self.path}, line {line or self.words.number}: {message}")

    def runs(self) -> Runs | None:
        """Those of the current block, if one could begin here."""
        words = self.words
        if words.at:
            return None
        if self._runs is None or self._runs[0] is not words.block:
            self._runs = words.block, Runs(words.block, words.lexicon)
        return self._runs[1]

    def give_up_runs(self) -> None:
        """For the rest of this block."""
        self._runs = self.words.block, None

    def label(self) -> str:
        """The words before a colon, if a row begins with them."""
        words = self.words
        token = words.peek()
        if type(token) is Label:
            words.at += 1
            return token[:-1]
        parts: list[str] = []
        for token in words.line[words.at : words.at + MOST_LABEL_WORDS]:
            if token is None or token in COMPARISONS or token == "+":
                break
            if parts and str(token).lower() in ("st", "s.t.", "subject"):
                break
            parts.append(f"{token:g}" if type(token) is float else token)
            if type(token) is Label:
                words.at += len(parts)
                return " ".join(parts)[:-1].strip()
        return ""

    def comparison(self, wanted: str) -> str:
        token = self.words.peek()
        if token not in COMPARISONS:
            raise self.sums.unexpected(wanted)
        self.words.at += 1
        return token

    def number(self) -> float:
        words = self.words
        sign = self.sums.sign()
        value = words.peek()
        if type(value) is not float:
            raise self.sums.unexpected("a number")
        words.at += 1
        return as_limit(sign * value)

    def names(self) -> list[str]:
        """One name, or several with commas between."""
        words = self.words
        found: list[str] = []
        while not found or (words.line[words.at] == "," and words.take(",")):
            name = words.peek()
            if not is_name(name):
                raise self.sums.unexpected("the name of a variable")
            words.at += 1
            parts = name.split(",") if "," in name and name not in self.sums.columns else [name]
            found += parts if all(part in self.sums.columns for part in parts) else [name]
        return found

    def listed_column(self, name: str) -> int:
        if name not in self.sums.columns and not self.writer:
            self.strays[name] = self.words.number
        column = self.sums.column(name)
        self.on_the_right.pop(column, None)
        return column
