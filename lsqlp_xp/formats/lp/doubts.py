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
_WITH_EXPONENT = re.compile(r"(?<![\w.])[0-9.]+([eE][0-9]+)\b")
_FUNCTION = re.compile(r"(?:abs|min|max|sqrt|exp|log|ln|sin|cos)\((.+)\)|\|(.+)\|", re.IGNORECASE)
MOST_TYPED = 1000  # variables, of a file that is searched for slips of the hand
SHORTEST_WORD = 5  # letters; shorter names often differ by one on purpose


def doubts(sums: Sums, costs: Terms) -> Iterator[Note]:
    """Raises where two readings are possible, and the file names no writer to decide."""
    writer = sums.words.lexicon.writer
    uses = functools.cache(lambda: Counter([*sums.draft.columns, *costs]))
    if writer.spaces_only:
        yield from _typed_terms(sums, writer.name, uses)
    elif not writer.name:
        _refuse_hyphens(sums)
        _refuse_exponents(sums)
        _refuse_misspellings(sums, costs, uses)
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
    call = _FUNCTION.fullmatch(name)
    if call and all(part.strip() in columns for part in (call[1] or call[2]).split(",")):
        return f"{name[:60]!r} is a function of variables, which is not linear; write it as rows"
    head, _, tail = name.partition("/")
    if re.fullmatch(r"[0-9.]+", tail) or (head in columns and tail in columns):
        return f"{name[:60]!r} may be one name or a ratio; put spaces around the /, or rename it"
    if "," in name and all(part in columns for part in name.split(",")):
        return f"{name[:60]!r} may be one name or a list; put a space after each comma"
    return ""


def _refuse_exponents(sums: Sums) -> None:
    """The word 2e1 is the number 20, unless it is twice a variable called e1."""
    if not any(_WITH_EXPONENT.fullmatch(f"1{name}") for name in sums.columns if name[0] in "eE"):
        return
    for word in sums.words.lexicon:
        for number in _WITH_EXPONENT.finditer(word):
            if number[1] in sums.columns:
                problem = (
                    f"{number[0]!r} may be a number, or a multiple of the variable {number[1]}"
                )
                cure = "Put a space before the variable, or write the number in full"
                raise fault(sums.words.path, 0, f"{problem}. {cure}")


def _refuse_misspellings(sums: Sums, costs: Terms, uses: Uses) -> None:
    """A name that stands once, in a row, is a slip if it is a variable of the objective but for a
    plural s, an inner letter more or less, or two swapped letters."""
    if len(sums.columns) > MOST_TYPED:
        return
    words = {name: j for name, j in sums.columns.items() if len(name) >= SHORTEST_WORD}
    spellings = {name: _slips_of(name) for name, j in words.items() if j in costs}
    for name, j in words.items():
        if j in costs or uses()[j] != 1:
            continue
        slips = _slips_of(name)
        for meant, slips_of_meant in spellings.items():
            if name in slips_of_meant or meant in slips:
                raise fault(
                    sums.words.path,
                    sums.first_lines[j],
                    f"{name!r} is used only here, so it may be a slip for {meant!r}. Correct it, "
                    "or put it in the objective with the coefficient 0",
                )


def _slips_of(name: str) -> set[str]:
    """Returns the name without a plural s, without an inner letter, or with two swapped."""
    slips = {name.removesuffix("s")}
    for k in range(1, len(name) - 1):
        if name[k - 1 : k + 2].isalpha() and name[k - 1 : k + 2].islower():
            slips.add(name[:k] + name[k + 1 :])
            slips.add(name[:k] + name[k + 1] + name[k] + name[k + 2 :])
    return slips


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
