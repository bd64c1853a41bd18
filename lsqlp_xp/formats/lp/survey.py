"""`Survey`: the kind of every word in a block, with few strings made.

A kind is a letter: L a label, v a name, n a number, s one with a sign, i infinity, f "free", one of
+ - < > =, or ? for anything else.
"""

import contextlib
import functools
import itertools
import math
import re

import numpy as np

from .lexicon import COMPARISONS, Lexicon
from .sections import FIRST_WORDS
from .sums import is_name

_KEYWORDS = FIRST_WORDS | {"free", "inf", "infinity", ":"}
_KEYWORD = re.compile(f" (?:{'|'.join(map(re.escape, sorted(_KEYWORDS)))})(?= )")
_INDEXED = re.compile(
    r"[a-zA-Z_][\w~#]*+(?:\([\w,]{0,255}+\)|\[[\w,]{0,255}+\])*+[\w#]*+", re.ASCII
)
_SPACES = "".join(filter(str.isspace, map(chr, range(128))))
_OPERATORS = np.zeros(1 << 16, np.uint8)  # by a short word's first two bytes
for _word in ("+ ", "- ", "< ", "> ", "= ", "<=", ">="):
    _OPERATORS[ord(_word[0]) << 8 | ord(_word[1])] = ord(_word[0])


def among(codes: np.ndarray, letters: str) -> np.ndarray:
    return np.frombuffer(codes.tobytes().translate(_table(letters)), bool)


@functools.cache
def _table(letters: str) -> bytes:
    return bytes(chr(code) in letters for code in range(256))


class Survey:
    """`codes`, `lines` (from 0), `values` (or NaN) and `ids` (of names) have one entry a word."""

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
        self._labels(np.flatnonzero(lasts == ord(":")))
        self._numbers(np.flatnonzero(among(firsts, "+-.0123456789") & among(lasts, ".0123456789")))
        self._others(np.flatnonzero(self.codes == 0))

    def _text(self, places: np.ndarray) -> str:
        """Those words, each with a space after it."""
        edges = np.column_stack([self.starts[places], self.ends[places] + 1]).ravel()
        lengths = np.diff(edges, prepend=0, append=len(self.bytes))
        return self.bytes[np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)].tobytes().decode()

    def labels(self, places: np.ndarray) -> list[str]:
        return self._text(places).split(": ")[:-1]

    def names(self, places: np.ndarray) -> list[str]:
        return list(map(self._distinct.__getitem__, self.ids[places].tolist()))

    def _labels(self, places: np.ndarray) -> None:
        text = self._text(places)
        if self.lexicon.are_labels(text):
            self.codes[places] = ord("L")
            self.codes[places[_keywords(text)]] = ord("?")

    def _numbers(self, places: np.ndarray) -> None:
        """If one of them only looks like a number, all are left to the lexicon."""
        text = self._text(places)
        with contextlib.suppress(ValueError):
            if text.isascii() and "_" not in text:
                values = np.fromiter(map(float, text.split()), float, len(places))
                is_signed = among(self.bytes[self.starts[places]], "+-")
                self.values[places] = values
                self.codes[places] = np.where(is_signed, ord("s"), ord("n"))
                self.codes[places[np.isinf(values)]] = ord("i")

    def _others(self, places: np.ndarray) -> None:
        words = self._text(places).split()
        seen: dict[str, int] = {}  # where each word comes first
        firsts = np.fromiter(map(seen.setdefault, words, itertools.count()), np.int64, len(words))
        ids = (np.cumsum(firsts == np.arange(len(words))) - 1)[firsts]
        self._distinct = distinct = list(seen)
        is_plain = np.fromiter(map(str.isidentifier, distinct), bool, len(distinct))
        indexed = itertools.compress(distinct, (~is_plain).tobytes())
        is_plain[~is_plain] = list(map(bool, map(_INDEXED.fullmatch, indexed)))
        is_plain[_keywords(" ".join([*distinct, ""]))] = False
        codes = np.full(len(distinct), ord("v"), np.uint8)
        values = np.full(len(distinct), np.nan)
        odd = np.flatnonzero(~is_plain)
        kinds = [self._kind(distinct[k]) for k in odd.tolist()]
        codes[odd] = [ord(letter) for letter, _ in kinds]
        values[odd] = [value for _, value in kinds]
        self.ids[places] = ids
        self.codes[places] = codes[ids]
        self.values[places] = values[ids]

    def _kind(self, word: str) -> tuple[str, float]:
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
    """Which of some words, each with a space after it, are keywords."""
    text = f" {text.lower()}"
    found = []
    count = at = 0
    for keyword in _KEYWORD.finditer(text):
        count += text.count(" ", at, keyword.start())
        at = keyword.start()
        found.append(count)
    return found
