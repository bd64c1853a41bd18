"""Tells a solved sheet's column of totals from a variable."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..draft import Draft, Terms
from ..text import warn
from .cells import SUMS
from .layouts import Layout, plain

ROUNDING = 1e-3  # of a total as a sheet shows it
RESULTS = re.compile(r"slack|surplus|(shadow|dual) prices?|duals?|binding|status|check|ok")
_LEFT_SIDE = re.compile(r"lhs|left( hand)? side|sumproduct")
_TOTAL = re.compile(
    r"((sub|grand) ?)?totals?( \w+)?|sum|activity|value|actual|result"
    r"|(\w+ )?(used|achieved|supplied|provided|delivered)"
)


def is_left_side(name: str) -> bool:
    return bool(_LEFT_SIDE.fullmatch(plain(name)))


def may_be_total(layout: Layout, line: int, k: int) -> bool:
    """Of a cell that holds a formula."""
    return (line, k) in layout.sheet.sums or bool(_TOTAL.fullmatch(plain(layout.sheet.header[k])))


def is_sum_of_rows(name: str, terms: Terms, draft: Draft, costs: Terms) -> bool:
    """Whether a row called Total adds up the costs and the rows above it. Without the costs it may
    be a true constraint."""
    if name.casefold().rstrip(":") not in SUMS or not costs or not terms:
        return False
    sums = defaultdict[int, float](float)
    for k, value in (*zip(draft.columns, draft.values, strict=True), *costs.items()):
        sums[k] += value
    return all(math.isclose(terms.get(k, 0), own, rel_tol=ROUNDING) for k, own in sums.items())


def totals_among(columns: list[int], layout: Layout, draft: Draft) -> Iterator[int]:
    """The `draft` has the rows, with the sheet's columns for its own.

    Totals are at the end of a row or beside its limits, and those of a solved sheet meet them.
    """
    sheet = layout.sheet
    before = [k for k in columns if k < min(layout.limits)]
    beside = {*before[-1:], *columns[-1:], *(k for k in columns if _is_between(k, layout))}
    for k in sorted(beside) if len(columns) > 1 else ():
        values = np.zeros(len(draft.lengths))
        own = np.asarray(draft.columns) == k
        values[np.repeat(np.arange(len(values)), draft.lengths)[own]] = np.asarray(draft.values)[
            own
        ]
        limits = np.array([draft.row_lower, draft.row_upper])
        room = ROUNDING * np.abs(values)
        meets = ((limits[0] <= values + room) & (values - room <= limits[1])).all()
        is_measured = ~np.isin(np.abs(values), (0, 1))
        binds = (np.abs(limits - values) <= room).any(axis=0) & is_measured
        name = f"{sheet.column_noun} {sheet.header[k]!r}"
        if len(values) and sum(column == k for _, column in sheet.sums) >= len(values):
            yield k
        elif not _TOTAL.fullmatch(plain(sheet.header[k])):
            if meets and binds.sum() > 1:
                warn(
                    f"{sheet.path}: the {name} meets every limit, as totals would. It is read as "
                    "a variable; if it holds totals, call it LHS"
                )
        elif not values.any() or (meets and is_measured.any()):
            yield k
        elif is_measured.any() or meets:
            raise sheet.error(
                sheet.header_line,
                k,
                "this may hold totals or be a variable. Call it LHS if it holds totals, and "
                "otherwise give it another name",
            )


def _is_between(k: int, layout: Layout) -> bool:
    return min(layout.limits) < k < max(layout.limits)
