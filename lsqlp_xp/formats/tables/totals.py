"""Tells a solved sheet's column of totals from a variable, or refuses it if the table does not."""

import re
from collections.abc import Iterator

import numpy as np

from ..draft import Draft, Terms
from .cells import plain
from .layouts import Layout
from .words import LOWER, MAY_BE_TOTAL, SIDE, TOTAL, UPPER

ROUNDING = 1e-3  # A sheet may show a total with this relative error.
PLAN_ROUNDING = 1e-2  # It may show the amounts of a plan, such as 0.67, with this one.
MOST_COMBINED = 1_000_000  # cells, of a table in which a column is compared with all the others
# A column may hold totals if in every row it is TOWERING times the sum of the others, and if some
# limit is at most LIMITS_SCALE times its entry.
TOWERING = 2
LIMITS_SCALE = 10
RESULTS = re.compile(r"slack|surplus|(shadow|dual) prices?|duals?|binding|status|check|ok")


def totals_by_design(layout: Layout, variables: list[int], lines: list[int]) -> Iterator[int]:
    """Yields the columns whose header, place or formulas show totals. `lines` are the limits'."""
    sheet = layout.sheet

    def holds(formulas: set[tuple[int, int]], k: int) -> bool:
        return bool(lines) and all((line, k) in formulas for line in lines)

    sums = [k for k in variables if holds(sheet.formulas.sums, k)]
    for k in variables:
        name = plain(sheet.header[k])
        is_between = min(layout.limits) < k < max(layout.limits)
        if (
            sums == [k]
            or (is_between and MAY_BE_TOTAL.fullmatch(name))
            or (TOTAL.fullmatch(name) and holds(sheet.formulas.every, k))
        ):
            yield k


class Columns:
    """The numbers of a table, by the sheet's columns. The objective is the last row."""

    def __init__(self, layout: Layout, draft: Draft, costs: Terms, variables: list[int]) -> None:
        self.layout = layout
        self.variables = variables
        self.costs = costs
        self.limits = np.array([draft.row_lower, draft.row_upper])
        count = len(draft.lengths)
        own_rows = np.repeat(np.arange(count), draft.lengths)
        self.rows = np.append(own_rows, np.full(len(costs), count))
        self.columns = np.append(draft.columns, np.array(list(costs), np.int64))
        self.values = np.append(draft.values, list(costs.values()))

    def times(self, amounts: Terms) -> np.ndarray:
        """Returns each row's total for these amounts of the variables."""
        return np.bincount(self.rows, self._terms(amounts), self.limits.shape[1] + 1)

    def gives_totals(self, amounts: Terms, totals: np.ndarray) -> bool:
        """Returns whether these amounts of the variables give each constraint its total."""
        errors = np.abs(self.times(amounts)[:-1] - totals)
        sizes = np.abs(self._terms(amounts))
        room = PLAN_ROUNDING * np.bincount(self.rows, sizes, len(totals) + 1)[:-1]
        return bool(len(totals) and (errors <= room).all())

    def _terms(self, amounts: Terms) -> np.ndarray:
        """Returns each entry times the amount of its variable."""
        x = np.zeros(len(self.layout.sheet.header))
        x[list(amounts)] = list(amounts.values())
        return self.values * x[self.columns]

    def is_sum_of_rows(self, row: int) -> bool:
        """Whether a row adds up the costs and the rows above it. Without the costs it may be a
        true constraint."""
        size = len(self.layout.sheet.header)
        is_added = (self.rows < row) | (self.rows == self.limits.shape[1])
        own, sums = (
            np.bincount(self.columns, self.values * chosen, size)
            for chosen in (self.rows == row, is_added)
        )
        return bool(self.costs) and _is_close(own, sums)

    def totals(self, bounded: set[int], amounts: list[Terms], has_totals: bool) -> Iterator[int]:
        """Yields the columns that hold the totals of some `amounts`, or only zeros under such a
        name. It refuses any other that may hold totals or limits."""
        sheet = self.layout.sheet
        limits = self.layout.limits
        as_variable = f"give it a lower bound, such as 0, in a {sheet.line_noun} called lower"
        before = [k for k in self.variables if k < min(limits)]
        beside = {*before[-1:], *self.variables[-1:]} if not has_totals else set()
        for k in self.variables if self.variables[1:] else ():
            name = plain(sheet.header[k])
            is_apart = bool(before) and k > min(limits)
            is_named = bool((MAY_BE_TOTAL if k in beside or is_apart else TOTAL).fullmatch(name))
            is_limit = name != "b" and any(own.fullmatch(name) for own in (LOWER, UPPER, SIDE))
            if not (is_named or is_apart or is_limit or k in beside):
                continue
            own = self.times({k: 1.0})
            # A bound shows a variable, unless it may be the total of the other bounds.
            if k in bounded and not TOTAL.fullmatch(name):
                continue
            if self._is_total(k, own, amounts, is_named):
                yield k
            elif not is_named and (is_apart or (is_limit and k not in self.costs)):
                raise sheet.error(
                    sheet.header_line,
                    k,
                    "this may hold limits or results, or be a variable. Remove it or, if it is a "
                    f"variable, {as_variable}",
                )
            elif self._may_hold_totals(k, own, is_named) or self._may_sum_up_others(k, own):
                raise sheet.error(
                    sheet.header_line,
                    k,
                    "this may hold totals or be a variable. Call it LHS if it holds totals, and "
                    f"otherwise {'rename it' if is_named else as_variable}",
                )

    def _is_total(self, k: int, own: np.ndarray, amounts: list[Terms], is_named: bool) -> bool:
        """Whether the table's own amounts give this column, or its name stands over only zeros."""
        if not own.any():
            return is_named
        rows = slice(None) if k in self.costs else slice(-1)
        is_telling = is_named or int(np.count_nonzero(own)) > 2
        return is_telling and any(
            k not in x and _is_close(own[rows], self.times(x)[rows]) for x in amounts
        )

    def _may_hold_totals(self, k: int, own: np.ndarray, is_named: bool) -> bool:
        """The totals of a solved sheet meet every limit, and some of them exactly."""
        values = own[:-1]
        room = ROUNDING * np.abs(values)
        meets = bool(((self.limits[0] <= values + room) & (values - room <= self.limits[1])).all())
        is_measured = ~np.isin(np.abs(values), (0, 1))
        if is_named:  # A column of ones that misses a limit is a variable that sums others.
            return meets or bool(is_measured.any())
        binds = int(((np.abs(self.limits - values) <= room).any(axis=0) & is_measured).sum())
        if not meets or not binds:
            return False
        return binds > 1 or k not in self.costs or self._is_combination(k, own)

    def _may_sum_up_others(self, k: int, own: np.ndarray) -> bool:
        """Whether a column is the sum or the mean of the others, or is on the scale of the limits
        while the others are amounts for one unit."""
        others = [j for j in self.variables if j != k]
        is_measured = ~np.isin(np.abs(own), (0, 1))
        if len(others) < 2 or np.count_nonzero(is_measured) < 2:
            return False
        total = self.times(dict.fromkeys(others, 1.0))
        if _is_close(own, total) or _is_close(own * len(others), total):
            return True
        is_other = np.isin(self.columns, others)
        sizes = np.bincount(self.rows, np.abs(self.values) * is_other, len(own))
        towers = np.abs(own) > TOWERING * sizes
        limits = np.abs(self.limits)
        nears_limit = ((limits > 0) & (limits <= LIMITS_SCALE * np.abs(own[:-1]))).any()
        return bool(nears_limit and towers[:-1].all() and (towers[-1] or not own[-1]))

    def _is_combination(self, k: int, own: np.ndarray) -> bool:
        """Whether some amounts of the other columns give this one, where few columns could."""
        others = [j for j in self.variables if j != k]
        if len(own) <= max(len(others), 2) or len(own) * len(others) ** 2 > MOST_COMBINED:
            return False
        A = np.column_stack([self.times({j: 1.0}) for j in others])
        x = np.linalg.lstsq(A, own, rcond=None)[0]
        return bool(x.min() >= -ROUNDING * x.max()) and _is_close(A @ x, own)


def _is_close(got: np.ndarray, want: np.ndarray) -> bool:
    return bool(np.allclose(got, want, ROUNDING, 1e-9 * np.abs(want).max(initial=0)))
