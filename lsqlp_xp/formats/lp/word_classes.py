"""Classifies all the words in a block of an LP file at once, for the bulk reader.

It works on the block's bytes with NumPy, and makes few Python strings. A class is one letter: L for
a label, v for a name, n for a number, s for a number with a sign, i for infinity, f for "free", one
of + - < > = for an operator, or ? for anything else.
"""

import contextlib
import functools
import itertools
import math
import re

import numpy as np

from .expressions import is_name
from .lexicon import COMPARISONS, Lexicon
from .sections import FIRST_WORDS

_KEYWORDS = FIRST_WORDS | {"free", "inf", "infinity", ":"}
_KEYWORD = re.compile(f" (?:{'|'.join(map(re.escape, sorted(_KEYWORDS)))})(?= )")
# A name such as x(1,a) or x[2] is surely one token, and needs no look in the lexicon.
_INDEXED = re.compile(
    r"[a-zA-Z_][\w~#]*+(?:\([\w,]{0,255}+\)|\[[\w,]{0,255}+\])*+[\w#]*+", re.ASCII
)
_SPACES = "".join(filter(str.isspace, map(chr, range(128))))
# This table gives the class of an operator from its first two bytes, and 0 for any other word.
_OPERATORS = np.zeros(1 << 16, np.uint8)
for _word in ("+ ", "- ", "< ", "> ", "= ", "<=", ">="):
    _OPERATORS[ord(_word[0]) << 8 | ord(_word[1])] = ord(_word[0])


def among(codes: np.ndarray, letters: str) -> np.ndarray:
    """Returns whether each byte of `codes` is one of these letters."""
    return np.frombuffer(codes.tobytes().translate(_table(letters)), bool)


@functools.cache
def _table(letters: str) -> bytes:
    return bytes(chr(code) in letters for code in range(256))


class WordClasses:
    """The words of a text, described by arrays with one entry for each word.

    `codes` holds a word's class, and `lines` its line, counted from 0. `values` holds its value, or
    NaN if it is no number. Equal names have equal `ids`. `starts` and `ends` say where the word is
    in `bytes`.
    """

    def __init__(self, text: str, lexicon: Lexicon) -> None:
        self.lexicon = lexicon
        text = re.sub(r"\\.*", "", text)
        text = text if text.isascii() else re.sub(r"[^\S\n]", " ", text)
        raw = np.frombuffer(f" {text} ".encode(), np.uint8)
        is_space = among(raw, _SPACES)
        edges = np.flatnonzero(is_space[1:] != is_space[:-1]) + 1
        self.starts = edges[::2]
        self.ends = edges[1::2]
        self.bytes = np.where(is_space, np.uint8(ord(" ")), raw)
        breaks = np.searchsorted(self.starts, np.flatnonzero(raw == ord("\n")))
        self.lines = np.cumsum(np.bincount(breaks, minlength=len(self.starts) + 1))[:-1]

        firsts = self.bytes[self.starts]
        self.codes = _OPERATORS[firsts.astype(np.uint16) << 8 | self.bytes[self.starts + 1]]
        self.codes[self.ends - self.starts > 2] = 0
        self.values = np.full(len(self.starts), np.nan)
        self.ids = np.zeros(len(self.starts), np.int64)
        lasts = self.bytes[self.ends - 1]
        self._classify_labels(np.flatnonzero(lasts == ord(":")))
        self._classify_numbers(
            np.flatnonzero(among(firsts, "+-.0123456789") & among(lasts, ".0123456789"))
        )
        self._classify_others(np.flatnonzero(self.codes == 0))

    def _text(self, positions: np.ndarray) -> str:
        """Returns the words at these positions, each with a space after it."""
        edges = np.column_stack([self.starts[positions], self.ends[positions] + 1]).ravel()
        lengths = np.diff(edges, prepend=0, append=len(self.bytes))
        return self.bytes[np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)].tobytes().decode()

    def labels(self, positions: np.ndarray) -> list[str]:
        return self._text(positions).split(": ")[:-1]

    def names(self, positions: np.ndarray) -> list[str]:
        return list(map(self._distinct.__getitem__, self.ids[positions].tolist()))

    def _classify_labels(self, positions: np.ndarray) -> None:
        text = self._text(positions)
        if self.lexicon.are_labels(text):
            self.codes[positions] = ord("L")
            self.codes[positions[_keywords(text)]] = ord("?")

    def _classify_numbers(self, positions: np.ndarray) -> None:
        """Parses words that look like numbers. If one is none, all are left to the lexicon."""
        text = self._text(positions)
        with contextlib.suppress(ValueError):
            if text.isascii() and "_" not in text:
                values = np.fromiter(map(float, text.split()), float, len(positions))
                is_signed = among(self.bytes[self.starts[positions]], "+-")
                self.values[positions] = values
                self.codes[positions] = np.where(is_signed, ord("s"), ord("n"))
                self.codes[positions[np.isinf(values)]] = ord("i")

    def _classify_others(self, positions: np.ndarray) -> None:
        """Classifies the remaining words, and looks at each distinct one only once."""
        texts = self._text(positions).split()
        seen: dict[str, int] = {}  # Each word maps to the index of its first appearance.
        firsts = np.fromiter(map(seen.setdefault, texts, itertools.count()), np.int64, len(texts))
        ids = (np.cumsum(firsts == np.arange(len(texts))) - 1)[firsts]
        self._distinct = distinct = list(seen)
        is_plain = np.fromiter(map(str.isidentifier, distinct), bool, len(distinct))
        indexed = itertools.compress(distinct, (~is_plain).tobytes())
        is_plain[~is_plain] = list(map(bool, map(_INDEXED.fullmatch, indexed)))
        is_plain[_keywords(" ".join([*distinct, ""]))] = False
        codes = np.full(len(distinct), ord("v"), np.uint8)
        values = np.full(len(distinct), np.nan)
        odd = np.flatnonzero(~is_plain)
        kinds = [self._class_of(distinct[k]) for k in odd.tolist()]
        codes[odd] = [ord(letter) for letter, _ in kinds]
        values[odd] = [value for _, value in kinds]
        self.ids[positions] = ids
        self.codes[positions] = codes[ids]
        self.values[positions] = values[ids]

    def _class_of(self, word: str) -> tuple[str, float]:
        """Returns a word's class and its value, from the tokens that the lexicon cuts it into."""
        *signs, last = self.lexicon[word]
        if type(last) is float and signs in ([], ["+"], ["-"]):
            letter = "i" if last == math.inf else "s" if signs else "n"
            return letter, -last if signs == ["-"] else last
        if last in COMPARISONS and not signs:
            return str(last)[0], math.nan
        if signs or not is_name(last) or word.lower() in FIRST_WORDS:
            return "?", math.nan
        return "f" if word.lower() == "free" else "v", math.nan


def _keywords(text: str) -> list[int]:
    """Returns the indices of the keywords in a text that has one space after each word."""
    text = f" {text.lower()}"
    indices = []
    count = at = 0
    for keyword in _KEYWORD.finditer(text):
        count += text.count(" ", at, keyword.start())
        at = keyword.start()
        indices.append(count)
    return indices
