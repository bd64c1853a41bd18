"""Steps through the tokens of an LP file, while holding only one block of its text in memory."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ...text.errors import FormatError
from ..text import BLOCK, BYTES_PER_ENTRY, LONGEST_LINE, MOST_IDLE_BYTES, blocks, file_error
from .lexicon import Lexicon, Token, writer_of

# A file may have WORDS_PER_ENTRY words and lines for each entry, row and column, and
# MOST_IDLE_WORDS beyond that. One with more is endless, or is no model.
MOST_IDLE_WORDS = 2_000_000
WORDS_PER_ENTRY = 12
MOST_REMEMBERED = 2_000_000  # The lexicon is emptied when it holds more words than this.
HEAD = 4096  # The writer is looked for in this many characters at the top.

Line = list[Token | None]

_PADDING: Line = [None] * 4
# Text that is pasted from a document has these characters in the place of plain ones.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–—", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("≥⩾≧", ">=")
    | dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff\xad", "")
    | {"∞": "inf", "²": "^2", "³": "^3"}
)
# An index may hold a space, as in x[a b] or x(a, b). _WORD then keeps it within its name.
_OPEN_INDEX = re.compile(r"\[(?<=\S\[)[^\[\]\s]*+ ")
_WORD = re.compile(
    r"(?:(?<=[^\s+\-:])\[[^\[\]]{0,255}+\]|(?<=\w)\((?:, |[^\s()+<>=]){0,255}+\)|\S)++"
)
# GLPK gives the objective's constant in a comment of this form.
_CONSTANT = re.compile(r"\s*\* constant term = (\S+) \*", re.IGNORECASE)


@dataclass(eq=False)
class Block:
    """A piece of a file, which begins on the line numbered `first`.

    `is_spaced` says that no name in it can hold a space, so that its words can be split at spaces.
    """

    first: int
    text: str
    lines: list[str]
    is_spaced: bool


class Cursor:
    """A position among the tokens of a file.

    `line[at]` is the current token, and a parser moves on by adding to `at`. Each line ends with
    four Nones, so that a parser may look ahead without checking the length. `line_number` and
    `text` are those of the current line, and `next_line` is an index into `block.lines`.

    `hyphenated` maps each possible name with a hyphen to its first line. `stated_constant` is the
    text and the line of a constant that a comment gives.

    `count` counts the tokens and lines so far. After each block it is compared with
    `count_needed()`, the model's entries, rows and columns, so that an endless file is refused.
    """

    def __init__(self, path: Path, count_needed: Callable[[], int]) -> None:
        self.path = path
        self.line = _PADDING
        self.at = 0
        self.line_number = 0
        self.text = ""
        self.lexicon = Lexicon(writer_of(""))
        self.hyphenated: dict[str, int] = {}
        self.stated_constant: tuple[str, int] | None = None
        self.block = Block(0, "", [], True)
        self.next_line = 0
        self.count = 0
        self._count_needed = count_needed
        self._lines = self._lines_of_file()

    def peek(self) -> Token | None:
        """Returns the current token, moving on to a later line if need be, or None at the end."""
        token = self.line[self.at]
        if token is None:
            self.line = next(self._lines, _PADDING)
            self.at = 0
            return self.line[0]
        return token

    def take(self, token: str) -> bool:
        """Moves past the current token if it is this one, and returns whether it was."""
        is_match = self.peek() == token
        self.at += is_match
        return is_match

    def error(self, problem: str) -> FormatError:
        return file_error(self.path, self.line_number, problem, self.text)

    def go_to(self, number: int) -> None:
        """Skips to the line with this number, which must be in the current block."""
        self.next_line = number - self.block.first
        self.line = _PADDING
        self.at = 0

    def _lines_of_file(self) -> Iterator[Line]:
        """Yields the tokens of each line that has any."""
        size = 0
        for first, text in _whole_lines(self.path):
            if not size:
                self.lexicon = Lexicon(writer_of(text[:HEAD].translate(_TYPOGRAPHY)))
            if len(self.lexicon) > MOST_REMEMBERED:
                self.lexicon.clear()
            size += len(text)
            if not text.isascii() and not self.lexicon.writer.spaces_only:
                text = text.translate(_TYPOGRAPHY)
            is_spaced = ", " not in text and not _OPEN_INDEX.search(text)
            self.block = Block(first, text, text.split("\n"), is_spaced)
            self.count += len(self.block.lines)
            yield from self._lines_of_block()
            self._refuse_endless(size, first + len(self.block.lines) - 1)

    def _lines_of_block(self) -> Iterator[Line]:
        lexicon = self.lexicon
        lines = self.block.lines
        split: Callable[[str], list[str]] = str.split if self.block.is_spaced else _WORD.findall
        self.next_line = 0
        while self.next_line < len(lines):
            text = lines[self.next_line]
            number = self.block.first + self.next_line
            self.next_line += 1
            if "\\" in text:
                text, _, comment = text.partition("\\")
                if constant := _CONSTANT.match(comment):
                    self.stated_constant = constant[1], number
            line: Line = []
            for word in split(text):
                line += lexicon[word]
                if word in lexicon.hyphenated:
                    self.hyphenated.setdefault(lexicon.hyphenated[word], number)
            if line:
                self.count += len(line)
                self.line_number = number
                self.text = text
                line += _PADDING
                yield line

    def _refuse_endless(self, size: int, number: int) -> None:
        """Refuses a file that, after `size` characters, is far longer than its model needs."""
        needed = self._count_needed()
        if (
            self.count > MOST_IDLE_WORDS + WORDS_PER_ENTRY * needed
            or size > MOST_IDLE_BYTES + BYTES_PER_ENTRY * needed
        ):
            problem = "the limit is two million words and lines, or 64 MB, that add nothing"
            raise file_error(self.path, 0, f"gave up at line {number:,}: {problem} to the model")


def _whole_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yields blocks of whole lines, each after the number of its first line.

    A very long line, such as some programs make of the objective, is cut before a term.
    """
    rest = b""
    number = 1
    after_return = False
    for block in blocks(path):
        text = rest + (block.removeprefix(b"\n") if after_return else block)
        after_return = block.endswith(b"\r")
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = text.rfind(b"\n") + 1
        if not end and len(text) >= BLOCK and b"\\" not in text:
            end = max(text.rfind(b" +"), text.rfind(b" -"), 0)
        whole, rest = text[:end], text[end:]
        if whole:
            yield number, whole.decode()
        number += whole.count(b"\n")
        if len(rest) > LONGEST_LINE:
            raise file_error(path, number, "the limit for a term or a comment is 4 MB", rest)
    yield number, rest.rstrip(b"\x1a").decode()  # DOS ends a text file with this byte.
