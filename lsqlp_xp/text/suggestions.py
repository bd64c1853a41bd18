"""Offers the known names that are like a mistyped one."""

import bisect
import difflib
from collections.abc import Iterable

MOST_COMPARED = 10_000  # A mistyped name is compared with at most this many known names.


def did_you_mean(name: str, known: Iterable[str], likeness: float = 0.0) -> str:
    """Returns a clause for a message, which offers up to three known names that are like `name`.

    The clause is empty if no name reaches this `likeness`, which runs from 0 to 1.
    """
    by_folded = {other.casefold(): other for other in known}
    if len(by_folded) > MOST_COMPARED:  # Only the names that sort near it are compared.
        ordered = sorted(by_folded)
        first = max(bisect.bisect(ordered, name.casefold()) - MOST_COMPARED // 2, 0)
        by_folded = {key: by_folded[key] for key in ordered[first : first + MOST_COMPARED]}
    close = difflib.get_close_matches(name.casefold()[:200], by_folded, 3, likeness)
    return f"; the nearest are {', '.join(repr(by_folded[k]) for k in close)}" if close else ""
