"""Checks for names that the LP format allows, but that a person probably meant otherwise."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterator

from ..draft import Terms
from ..text import file_error
from .expressions import ExpressionReader
from .lexicon import Token

Note = tuple[str, str, int]  # A warning has a kind, a message and a line.
# This counts how often each column is in the objective or a row, and does so only when called.
Uses = Callable[[], Counter[int]]
# This finds the name in a term such as 2x or 3*x+y.
_FIRST_NAME = re.compile(r"[0-9.(]*+\*?([^+*-]+?)\)*(?:[+*-]|\Z)")
_NUMBER = re.compile(r"[0-9.]+")
_WITH_EXPONENT = re.compile(r"(?<![\w.])[0-9.]+([eE][0-9]+)\b")
_FUNCTION = re.compile(r"(?:abs|min|max|sqrt|exp|log|ln|sin|cos)\((.+)\)|\|(.+)\|", re.IGNORECASE)
MOST_TYPED = 1000  # A file with more variables was not typed, so it is not searched for typos.
SHORTEST_WORD = 5  # Names with fewer letters often differ by one on purpose.


def check_ambiguous_names(expressions: ExpressionReader, costs: Terms) -> Iterator[Note]:
    """Refuses a name that has two readings, and yields a warning for each lesser doubt."""
    writer = expressions.cursor.lexicon.writer
    uses = functools.cache(lambda: Counter([*expressions.draft.columns, *costs]))
    if writer.spaces_only:
        yield from _check_typed_terms(expressions, writer.name, uses)
    elif not writer.name:
        _refuse_hyphens(expressions)
        _refuse_exponents(expressions)
        _refuse_misspellings(expressions, costs, uses)
        yield from _check_odd_names(expressions, uses)


def _check_typed_terms(expressions: ExpressionReader, writer: str, uses: Uses) -> Iterator[Note]:
    """Checks for a term such as 2x or x+y in a file whose writer would take it for one name.

    Someone may have typed it into the file afterwards.
    """
    for name, line in zip(expressions.columns, expressions.first_lines, strict=True):
        first = None if name.isidentifier() else _FIRST_NAME.match(name)
        if not first or first[1] == name:
            continue
        pieces = [piece for piece in _FIRST_NAME.findall(name) if not _NUMBER.fullmatch(piece)]
        is_term = bool(pieces) and all(piece in expressions.columns for piece in pieces)
        if is_term and (name[0].isdigit() or uses()[expressions.columns[name]] <= 1):
            problem = f"{writer} takes {name[:60]!r} for one name, and other programs for a term"
            raise file_error(
                expressions.cursor.path, line, f"{problem}. Put spaces in it, or rename it"
            )
        if first[1] in expressions.columns or name[0].isdigit():
            yield "term", f"as {writer} means it, {name[:60]!r} is one name", line


def _check_odd_names(expressions: ExpressionReader, uses: Uses) -> Iterator[Note]:
    """Checks for names that look like expressions, or that differ only in letter case."""
    by_folded: dict[str, str] = {}
    for name, line in zip(expressions.columns, expressions.first_lines, strict=True):
        if not name.isidentifier() and (problem := _second_reading(name, expressions.columns)):
            raise file_error(expressions.cursor.path, line, problem)
        other = by_folded.setdefault(name.casefold(), name)
        if other != name:
            problem = f"{name!r} and {other!r} are two variables, since letter case counts"
            if min(uses()[expressions.columns[spelling]] for spelling in (name, other)) <= 1:
                cure = "One is used only once, so it may be a slip. Spell them alike, or rename one"
                raise file_error(expressions.cursor.path, line, f"{problem}. {cure}")
            yield "case", problem, line


def _second_reading(name: str, columns: dict[str, int]) -> str:
    """Returns what else this name may be, as a message, or "" if it can only be a name."""
    if name.count("(") != name.count(")"):
        return f"the name {name[:60]!r} has an unmatched parenthesis"
    call = _FUNCTION.fullmatch(name)
    if call and all(part.strip() in columns for part in (call[1] or call[2]).split(",")):
        return f"{name[:60]!r} is a function of variables, which is not linear; write it as rows"
    head, _, tail = name.partition("/")
    if re.fullmatch(r"[0-9.]+", tail) or (head in columns and tail in columns):
        return f"{name[:60]!r} may be one name or a ratio; put spaces around the /, or rename it"
    if "," in name and all(part in columns for part in name.split(",")):
        return f"{name[:60]!r} may be one name or a list; put a space after each comma"
    return ""


def _refuse_exponents(expressions: ExpressionReader) -> None:
    """Refuses a word such as 2e1, the number 20, if there is also a variable called e1."""
    if not any(
        _WITH_EXPONENT.fullmatch(f"1{name}") for name in expressions.columns if name[0] in "eE"
    ):
        return
    for word in expressions.cursor.lexicon:
        for number in _WITH_EXPONENT.finditer(word):
            if number[1] in expressions.columns:
                problem = (
                    f"{number[0]!r} may be a number, or a multiple of the variable {number[1]}"
                )
                cure = "Put a space before the variable, or write the number in full"
                raise file_error(expressions.cursor.path, 0, f"{problem}. {cure}")


def _refuse_misspellings(expressions: ExpressionReader, costs: Terms, uses: Uses) -> None:
    """Refuses a name that is used once, in a row, and is nearly a variable of the objective.

    The two may differ by a plural s, by one inner letter more or less, or by two swapped letters.
    """
    if len(expressions.columns) > MOST_TYPED:
        return
    long_names = {name: j for name, j in expressions.columns.items() if len(name) >= SHORTEST_WORD}
    spellings = {name: _typos_of(name) for name, j in long_names.items() if j in costs}
    for name, j in long_names.items():
        if j in costs or uses()[j] != 1:
            continue
        typos = _typos_of(name)
        for meant, typos_of_meant in spellings.items():
            if name in typos_of_meant or meant in typos:
                raise file_error(
                    expressions.cursor.path,
                    expressions.first_lines[j],
                    f"{name!r} is used only here, so it may be a slip for {meant!r}. Correct it, "
                    "or put it in the objective with the coefficient 0",
                )


def _typos_of(name: str) -> set[str]:
    """Returns the name without a plural s, without an inner letter, or with two swapped."""
    slips = {name.removesuffix("s")}
    for k in range(1, len(name) - 1):
        if name[k - 1 : k + 2].isalpha() and name[k - 1 : k + 2].islower():
            slips.add(name[:k] + name[k + 1 :])
            slips.add(name[:k] + name[k + 1] + name[k] + name[k + 2 :])
    return slips


def _refuse_hyphens(expressions: ExpressionReader) -> None:
    """Refuses a word such as a-b, which may be one name, in a file that spaces its other terms.

    It is taken for a difference if a and b are also used on their own.
    """
    cursor = expressions.cursor
    lexicon = cursor.lexicon
    if not cursor.hyphenated or not any(word in ("+", "-") or word[0] == "+" for word in lexicon):
        return
    apart: set[Token] = {expressions.draft.column_names[j] for j in expressions.in_runs}
    for word, tokens in lexicon.items():
        if word.lstrip("+-0123456789.") not in cursor.hyphenated:
            apart.update(tokens)
    for word, line in cursor.hyphenated.items():
        pieces = [token for token in lexicon[word] if token in expressions.columns]
        if not pieces or not apart.issuperset(pieces):
            raise file_error(
                cursor.path,
                line,
                f"{word[:60]!r} may be one name or a difference, and the file does not say which "
                "program wrote it. Put spaces around a minus, or write _ for a hyphen in a name",
            )
