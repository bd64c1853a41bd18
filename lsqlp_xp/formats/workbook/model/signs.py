"""Finds the variables whose signs follow from the bounds and the rows of a linear program."""

from ..values import Term
from ..varying import Number
from .assembly import ProgramNumbers


def implied_signs(numbers: ProgramNumbers) -> set[tuple[int, int]]:
    """Returns (j, 1) for each variable j that cannot be negative, and (j, -1) for the reverse.

    Where a sum is at most zero, a term cannot be positive if none of the others can be negative.
    That one rule is applied until it finds no more. A number that varies proves nothing.
    """
    known = {(j, 1) for j, bound in enumerate(numbers.lower) if _sign(bound) in (0, 1)}
    known |= {(j, -1) for j, bound in enumerate(numbers.upper) if _sign(bound) in (0, -1)}
    sums = [_signs(row.terms, 1) for row in numbers.rows if _sign(row.upper) in (0, -1)]
    sums += [_signs(row.terms, -1) for row in numbers.rows if _sign(row.lower) in (0, 1)]
    # This maps each fact about a sign to the sums that wait for it.
    waiting: dict[tuple[int, int | None], list[int]] = {}
    # This holds each sum's terms that may still be negative.
    doubtful = [set(terms) - known for terms in sums]
    for k, terms in enumerate(doubtful):
        for term in terms:
            waiting.setdefault(term, []).append(k)
    pending = list(range(len(sums)))
    while pending:
        k = pending.pop()
        for j, sign in list(doubtful[k] or sums[k]) if len(doubtful[k]) <= 1 else ():
            if sign is not None and (j, -sign) not in known:
                known.add((j, -sign))
                for other in waiting.get((j, -sign), ()):
                    doubtful[other].discard((j, -sign))
                    pending.append(other)
    return known


def _sign(number: Number) -> int | None:
    """Returns -1, 0 or 1, or None for a number that varies."""
    return (number > 0) - (number < 0) if isinstance(number, float) else None


def _signs(terms: dict[Term, Number], factor: int) -> list[tuple[int, int | None]]:
    """Returns the column and the sign of each coefficient that is not zero, times `factor`."""
    signs = ((j, _sign(weight)) for j, weight in terms.items() if isinstance(j, int))
    return [(j, sign and factor * sign) for j, sign in signs if sign != 0]
