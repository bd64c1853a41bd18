"""Names that the format allows, but that a person probably meant otherwise."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterator

from ..draft import Terms
from ..text import fault
from .lexicon import Token
from .sums import Sums

Note = tuple[str, str, int]  # its kind, a warning, and a line
Uses = Callable[[], Counter[int]]  # gives how often each column is in the objective or a row
_FIRST_NAME = re.compile(r"[0-9.(]*+\*?([^+*-]+?)\)*(?:[+*-]|\Z)")
_NUMBER = re.compile(r"[0-9.]+")


def doubts(sums: Sums, costs: Terms) -> Iterator[Note]:
    """Raises where two readings are possible, and the file names no writer to decide."""
    writer = sums.words.lexicon.writer
    uses = functools.cache(lambda: Counter([*sums.draft.columns, *costs]))
    if writer.spaces_only:
        yield from _typed_terms(sums, writer.name, uses)
    elif not writer.name:
        _refuse_hyphens(sums)
        yield from _odd_names(sums, uses)


def _typed_terms(sums: Sums, writer: str, uses: Uses) -> Iterator[Note]:
    """Someone may have added 2x or x+y to such a file."""
    for name, line in zip(sums.columns, sums.first_lines, strict=True):
        first = None if name.isidentifier() else _FIRST_NAME.match(name)
        if not first or first[1] == name:
            continue
        pieces = [own for own in _FIRST_NAME.findall(name) if not _NUMBER.fullmatch(own)]
        is_term = bool(pieces) and all(piece in sums.columns for piece in pieces)
        if is_term and (name[0].isdigit() or uses()[sums.columns[name]] <= 1):
            problem = f"{writer} takes {name[:60]!r} for one name, and other programs for a term"
            raise fault(sums.words.path, line, f"{problem}. Put spaces in it, or rename it")
        if first[1] in sums.columns or name[0].isdigit():
            yield "term", f"as {writer} means it, {name[:60]!r} is one name", line


def _odd_names(sums: Sums, uses: Uses) -> Iterator[Note]:
    by_folded: dict[str, str] = {}
    for name, line in zip(sums.columns, sums.first_lines, strict=True):
        if not name.isidentifier() and (problem := _problem(name, sums.columns)):
            raise fault(sums.words.path, line, problem)
        other = by_folded.setdefault(name.casefold(), name)
        if other != name:
            problem = f"{name!r} and {other!r} are two variables, since letter case counts"
            if min(uses()[sums.columns[own]] for own in (name, other)) <= 1:
                cure = "One is used only once, so it may be a slip. Spell them alike, or rename one"
                raise fault(sums.words.path, line, f"{problem}. {cure}")
            yield "case", problem, line


def _problem(name: str, columns: dict[str, int]) -> str:
    if name.count("(") != name.count(")"):
        return f"the name {name[:60]!r} has an unmatched parenthesis"
    head, _, tail = name.partition("/")
    if re.fullmatch(r"[0-9.]+", tail) or (head in columns and tail in columns):
        return f"{name[:60]!r} may be one name or a ratio; put spaces around the /, or rename it"
    if "," in name and all(part in columns for part in name.split(",")):
        return f"{name[:60]!r} may be one name or a list; put a space after each comma"
    return ""


def _refuse_hyphens(sums: Sums) -> None:
    """Among spaced terms, a-b may be one name. It is not if a and b also stand apart."""
    words = sums.words
    lexicon = words.lexicon
    if not words.hyphenated or not any(word in ("+", "-") or word[0] == "+" for word in lexicon):
        return
    apart: set[Token] = {sums.draft.column_names[j] for j in sums.in_runs}
    for word, tokens in lexicon.items():
        if word.lstrip("+-0123456789.") not in words.hyphenated:
            apart.update(tokens)
    for word, line in words.hyphenated.items():
        pieces = [token for token in lexicon[word] if token in sums.columns]
        if not pieces or not apart.issuperset(pieces):
            raise fault(
                words.path,
                line,
                f"{word[:60]!r} may be one name or a difference, and the file does not say which "
                "program wrote it. Put spaces around a minus, or write _ for a hyphen in a name",
            )
