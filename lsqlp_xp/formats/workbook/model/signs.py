"""Finds the variables whose signs follow from the bounds and the rows."""

from ..values import Term
from ..varying import Number
from .assembly import Numbers


def implied_signs(numbers: Numbers) -> set[tuple[int, int]]:
    """Returns (j, 1) for each variable j that cannot be negative, and (j, -1) for the reverse.

    Where a sum is at most zero, a term cannot be positive if none of the others can be negative.
    That one rule is applied until it finds no more. A number that varies proves nothing.
    """
    known = {(j, 1) for j, own in enumerate(numbers.lower) if _sign(own) in (0, 1)}
    known |= {(j, -1) for j, own in enumerate(numbers.upper) if _sign(own) in (0, -1)}
    sums = [_signs(row.terms, 1) for row in numbers.rows if _sign(row.upper) in (0, -1)]
    sums += [_signs(row.terms, -1) for row in numbers.rows if _sign(row.lower) in (0, 1)]
    waiting: dict[tuple[int, int | None], list[int]] = {}  # the sums that need each fact
    doubtful = [set(terms) - known for terms in sums]  # the terms that may be negative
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
    return (number > 0) - (number < 0) if isinstance(number, float) else None


def _signs(terms: dict[Term, Number], factor: int) -> list[tuple[int, int | None]]:
    signs = ((j, _sign(weight)) for j, weight in terms.items() if isinstance(j, int))
    return [(j, sign and factor * sign) for j, sign in signs if sign != 0]
