"""Cuts one word of an LP file into tokens, by the rules of the program that wrote it.

A token is a float, a `Label`, an operator or a name. A number has no sign of its own.
"""

import math
import re
from dataclasses import dataclass

Token = str | float

COMPARISONS = {"<=", ">=", "="}
OPERATORS = COMPARISONS | {"->", *"+-*/^()[],;:."}
_SPELLINGS = {"<": "<=", "=<": "<=", ">": ">=", "=>": ">=", "==": "="}
_WHOLE_WORDS: dict[str, Token] = {
    "inf": math.inf,
    "infinity": math.inf,
    "semi-continuous": "semi-continuous",
    "multi-objectives": "multi-objectives",
}

_NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?+"
_ROUND_INDEX = r"\([^()+<>=]{0,255}+\)"
_INDEX = rf"\[[^\[\]]{{0,255}}+\]|{_ROUND_INDEX}"
_LETTER = r"[^+\-*^<>=:()\[\],;]"
_NAME = (
    rf"(?:(?![0-9./]){_LETTER}|(?=\([^()]{{0,255}},){_ROUND_INDEX})"
    rf"(?:{_LETTER}++|{_INDEX}|[()]|[,;](?={_LETTER}))*+"
)
_TOKEN = re.compile(rf"({_NUMBER})|({_NAME})|(->|[<>=]=|=[<>]|.)")
_SIGNED_NUMBER = re.compile(rf"([+-]?)({_NUMBER})")
_LABEL = re.compile(rf"(?:[^:<>=\[\]()]++|{_INDEX})*+:")
_HYPHENATED = re.compile(rf"[+-]?(?:{_NUMBER})?+({_NAME}(?:-(?:{_NAME}|[0-9]++))++)")


class Label(str):
    """A row's name, with its colon."""


@dataclass(frozen=True)
class Writer:
    name: str = ""
    spaces_only: bool = False  # it puts spaces around each name, which may hold any character


_WRITERS = {
    r"LP format - for model browsing": Writer("Gurobi", spaces_only=True),
    r"SCIP STATISTICS": Writer("SCIP", spaces_only=True),
    r"File written by HiGHS": Writer("HiGHS"),
    r"\\ENCODING=": Writer("CPLEX"),
    r"\\Problem name:": Writer("CBC"),
    r"\\\* Problem: ": Writer("GLPK"),
    r"\\\* Source Pyomo model": Writer("Pyomo"),
    r"\A\\\* \S+ \*\\\s+M(ax|in)imize\s+\S+: ": Writer("PuLP"),
}


def writer_of(head: str) -> Writer:
    """By the comments with which a file begins."""
    found = (writer for mark, writer in _WRITERS.items() if re.search(mark, head, re.IGNORECASE))
    return next(found, Writer())


class Lexicon(dict[str, tuple[Token, ...]]):
    """The tokens of each word that has been seen."""

    def __init__(self, writer: Writer) -> None:
        self.writer = writer
        self.hyphenated: list[str] = []  # words that may be one name or a difference

    def __missing__(self, word: str) -> tuple[Token, ...]:
        tokens: tuple[Token, ...]
        if word[-1] == ":" and (word[:-1].isidentifier() or self.writer.spaces_only):
            return (Label(word),)  # it will not come again
        if word.lower() in _WHOLE_WORDS:
            tokens = (_WHOLE_WORDS[word.lower()],)
        elif word.isidentifier():
            tokens = (word,)
        elif number := _SIGNED_NUMBER.fullmatch(word):
            tokens = (number[1], float(number[2])) if number[1] else (float(word),)
        elif self.writer.spaces_only and word[0] not in "+-<>=[]*^":
            tokens = (word,)
        else:
            tokens = self._cut(word)
        self[word] = tokens
        return tokens

    def _cut(self, word: str) -> tuple[Token, ...]:
        tokens: list[Token] = []
        if ":" in word and (label := _LABEL.match(word)):
            tokens.append(Label(label[0]))
            word = word[label.end() :]
        if "-" in word[1:] and not self.writer.name and (joined := _HYPHENATED.fullmatch(word)):
            self.hyphenated.append(joined[1])
        for number, name, operator in _TOKEN.findall(word):
            if number:
                tokens.append(float(number))
            elif name:
                tokens += self._name(name)
            else:
                tokens.append(_SPELLINGS.get(operator, operator))
        return tuple(tokens)

    @staticmethod
    def _name(name: str) -> list[Token]:
        """Parentheses at its end that it did not open close a group."""
        surplus = min(name.count(")") - name.count("("), len(name) - len(name.rstrip(")")))
        if surplus > 0:
            name = name[:-surplus]
        return [_WHOLE_WORDS.get(name.lower(), name), *")" * surplus]
