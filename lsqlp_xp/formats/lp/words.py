"""`Words`: a cursor over the tokens of an LP file, which holds one block of it at a time."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...text.errors import FormatError
from ..text import BLOCK, BYTES_PER_ENTRY, LONGEST_LINE, MOST_IDLE_BYTES, blocks, fault
from .lexicon import Lexicon, writer_of

# Past these, beyond what its rows and columns need, a file is endless or not a model.
MOST_IDLE_WORDS = 2_000_000
WORDS_PER_ENTRY = 12
MOST_REMEMBERED = 2_000_000  # words
HEAD = 4096  # characters in which the writer is looked for
_PADDING = [None] * 4
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–—", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("≤⩽≦", "<=")
    | dict.fromkeys("≥⩾≧", ">=")
    | dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff\xad", "")
    | {"∞": "inf", "²": "^2", "³": "^3"}
)
_OPEN_INDEX = re.compile(r"\[(?<=\S\[)[^\[\]\s]*+ ")
_WORD = re.compile(
    r"(?:(?<=[^\s+\-:])\[[^\[\]]{0,255}+\]|(?<=\w)\((?:, |[^\s()+<>=]){0,255}+\)|\S)++"
)
_CONSTANT = re.compile(r"\s*\* constant term = (\S+) \*", re.IGNORECASE)


@dataclass(eq=False)
class Block:
    first: int  # the number of its first line
    text: str
    lines: list[str]
    is_spaced: bool  # no name in it holds a space


class Words:
    """`line[at]` is the current token. It is None at the end of a line, to which some more Nones
    are added so that one may look ahead."""

    def __init__(self, path: Path, count_needed: Callable[[], int]) -> None:
        """`count_needed` gives the entries, rows and columns so far, and may refuse them."""
        self.path = path
        self.line: list[Any] = _PADDING
        self.at = 0
        self.number = 0
        self.text = ""
        self.lexicon = Lexicon(writer_of(""))
        self.hyphenated: dict[str, int] = {}  # and the line of each
        self.stated_constant: tuple[str, int] | None = None  # in a comment, and its line
        self.block = Block(0, "", [], True)
        self.next_line = 0  # its index in the block
        self.count = 0  # of the words and lines so far
        self._count_needed = count_needed
        self._lines = self._tokens()

    def peek(self) -> Any:
        """The current token, from a later line if need be. None at the end of the file."""
        token = self.line[self.at]
        if token is None:
            self.line = next(self._lines, _PADDING)
            self.at = 0
            return self.line[0]
        return token

    def take(self, token: str) -> bool:
        """Passes the current token if it is this one."""
        found = self.peek() == token
        self.at += found
        return found

    def error(self, problem: str) -> FormatError:
        return fault(self.path, self.number, problem, self.text)

    def go_to(self, number: int) -> None:
        """Leaves out all before this line of the block."""
        self.next_line = number - self.block.first
        self.line = _PADDING
        self.at = 0

    def _tokens(self) -> Iterator[list[Any]]:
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
            yield from self._of_block()
            self._refuse_endless(size, first + len(self.block.lines) - 1)

    def _of_block(self) -> Iterator[list[Any]]:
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
            line: list[Any] = []
            for word in split(text):
                line += lexicon[word]
                if word in lexicon.hyphenated:
                    self.hyphenated.setdefault(lexicon.hyphenated[word], number)
            if line:
                self.count += len(line)
                self.number = number
                self.text = text
                line += _PADDING
                yield line

    def _refuse_endless(self, size: int, number: int) -> None:
        needed = self._count_needed()
        if (
            self.count > MOST_IDLE_WORDS + WORDS_PER_ENTRY * needed
            or size > MOST_IDLE_BYTES + BYTES_PER_ENTRY * needed
        ):
            problem = "the limit is two million words and lines, or 64 MB, that add nothing"
            raise fault(self.path, 0, f"gave up at line {number:,}: {problem} to the model")


def _whole_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Blocks of text, each with the number of its first line. A very long line, such as some
    programs make of the objective, is cut before a term."""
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
            raise fault(path, number, "the limit for a term or a comment is 4 MB", rest)
    yield number, rest.rstrip(b"\x1a").decode()  # which once marked the end of a text file
