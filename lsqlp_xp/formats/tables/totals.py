"""Tells a column of totals from a variable in a program's table.

A sheet that has been solved often has a column with each row's total, `A @ x`. Read as a variable,
it would change the model. It is left out where the table shows what it is, and refused where it
could be either.
"""

import re
from collections.abc import Iterator

import numpy as np

from ..draft import Draft, Terms
from .cells import plain
from .keywords import LOWER, MAY_BE_TOTAL, SIDE, TOTAL, UPPER
from .layouts import Layout

ROUNDING = 1e-3  # A sheet may show a total with this relative error.
PLAN_ROUNDING = 1e-2  # It may show the amounts of a plan, such as 0.67, with this one.
MOST_COMBINED = 1_000_000  # A column is fitted by the others only up to this many operations.
# A column may hold totals if in every row it is DOMINANCE times the sum of the others, and if some
# limit is at most LIMITS_SCALE times its entry.
DOMINANCE = 2
LIMITS_SCALE = 10
# A column with one of these names, to the right of the limits, holds results of a solution.
RESULTS = re.compile(r"slack|surplus|(shadow|dual) prices?|duals?|binding|status|check|ok")


def marked_totals(layout: Layout, variables: list[int], lines: list[int]) -> Iterator[int]:
    """Yields the columns whose header, position or formulas show that they hold totals.

    `lines` are the lines of the constraints.
    """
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


class Coefficients:
    """The coefficients of a table, with the objective as the last row.

    `rows`, `columns` and `values` list the entries, with the columns numbered as in the sheet.
    `limits` has the constraints' lower limits in its first row, and their upper limits in its
    second.
    """

    def __init__(self, layout: Layout, draft: Draft, costs: Terms, variables: list[int]) -> None:
        self.layout = layout
        self.variables = variables
        self.costs = costs
        self.limits = np.array([draft.row_lower, draft.row_upper])
        count = len(draft.lengths)
        self.rows = np.repeat(np.arange(count + 1), [*draft.lengths, len(costs)])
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
        """Returns whether a row adds up the costs and the rows above it.

        A row that leaves out the costs may be a true constraint.
        """
        size = len(self.layout.sheet.header)
        is_added = (self.rows < row) | (self.rows == self.limits.shape[1])
        entries, sums = (
            np.bincount(self.columns, self.values * chosen, size)
            for chosen in (self.rows == row, is_added)
        )
        return bool(self.costs) and _is_close(entries, sums)

    def find_totals(
        self, bounded: set[int], amounts: list[Terms], has_totals: bool
    ) -> Iterator[int]:
        """Yields the columns of totals, and refuses any other that may hold totals or limits.

        A column holds totals if one of the rows of `amounts` gives it, or if it has only zeros
        under a name such as total. `bounded` are the columns that have a bound, and `has_totals`
        says that a column of totals is known already.
        """
        sheet = self.layout.sheet
        limits = self.layout.limits
        as_variable = f"give it a lower bound, such as 0, in a {sheet.line_noun} called lower"
        before = [k for k in self.variables if k < min(limits)]
        last_columns = {*before[-1:], *self.variables[-1:]} if not has_totals else set()
        for k in self.variables if self.variables[1:] else ():
            name = plain(sheet.header[k])
            is_past_limits = bool(before) and k > min(limits)
            is_named = bool(
                (MAY_BE_TOTAL if k in last_columns or is_past_limits else TOTAL).fullmatch(name)
            )
            is_limit = name != "b" and any(words.fullmatch(name) for words in (LOWER, UPPER, SIDE))
            if not (is_named or is_past_limits or is_limit or k in last_columns):
                continue
            column = self.times({k: 1.0})
            # A bound shows a variable, unless it may be the total of the other bounds.
            if k in bounded and not TOTAL.fullmatch(name):
                continue
            if self._is_total(k, column, amounts, is_named):
                yield k
            elif not is_named and (is_past_limits or (is_limit and k not in self.costs)):
                raise sheet.error(
                    sheet.header_line,
                    k,
                    "this may hold limits or results, or be a variable. Remove it or, if it is a "
                    f"variable, {as_variable}",
                )
            elif self._may_hold_totals(k, column, is_named) or self._may_sum_up_others(k, column):
                raise sheet.error(
                    sheet.header_line,
                    k,
                    "this may hold totals or be a variable. Call it LHS if it holds totals, and "
                    f"otherwise {'rename it' if is_named else as_variable}",
                )

    def _is_total(self, k: int, column: np.ndarray, amounts: list[Terms], is_named: bool) -> bool:
        """Returns whether some `amounts` give column `k`, or it is named as totals and is zero."""
        if not column.any():
            return is_named
        rows = slice(None) if k in self.costs else slice(-1)
        is_evidence = is_named or int(np.count_nonzero(column)) > 2
        return is_evidence and any(
            k not in x and _is_close(column[rows], self.times(x)[rows]) for x in amounts
        )

    def _may_hold_totals(self, k: int, column: np.ndarray, is_named: bool) -> bool:
        """Returns whether column `k` looks like the totals of a solved sheet.

        Such totals meet every limit, and some of them exactly. Less is asked of a column that is
        named like totals.
        """
        values = column[:-1]
        room = ROUNDING * np.abs(values)
        meets = bool(((self.limits[0] <= values + room) & (values - room <= self.limits[1])).all())
        is_measured = ~np.isin(np.abs(values), (0, 1))
        if is_named:  # A column of ones that misses a limit is a variable that sums others.
            return meets or bool(is_measured.any())
        binds = int(((np.abs(self.limits - values) <= room).any(axis=0) & is_measured).sum())
        if not meets or not binds:
            return False
        return binds > 1 or k not in self.costs or self._is_combination(k, column)

    def _may_sum_up_others(self, k: int, column: np.ndarray) -> bool:
        """Returns whether column `k` may be a summary of the others.

        It may if it is their sum or their mean, or if it is on the scale of the limits while they
        are amounts for one unit.
        """
        others = [j for j in self.variables if j != k]
        is_measured = ~np.isin(np.abs(column), (0, 1))
        if len(others) < 2 or np.count_nonzero(is_measured) < 2:
            return False
        total = self.times(dict.fromkeys(others, 1.0))
        if _is_close(column, total) or _is_close(column * len(others), total):
            return True
        is_other = np.isin(self.columns, others)
        sizes = np.bincount(self.rows, np.abs(self.values) * is_other, len(column))
        dominates = np.abs(column) > DOMINANCE * sizes
        limits = np.abs(self.limits)
        nears_limit = ((limits > 0) & (limits <= LIMITS_SCALE * np.abs(column[:-1]))).any()
        return bool(nears_limit and dominates[:-1].all() and (dominates[-1] or not column[-1]))

    def _is_combination(self, k: int, column: np.ndarray) -> bool:
        """Returns whether non-negative amounts of the other columns give column `k`.

        That is evidence only if there are more rows than other columns, so it is False otherwise.
        """
        others = [j for j in self.variables if j != k]
        if len(column) <= max(len(others), 2) or len(column) * len(others) ** 2 > MOST_COMBINED:
            return False
        A = np.column_stack([self.times({j: 1.0}) for j in others])
        x = np.linalg.lstsq(A, column, rcond=None)[0]
        return bool(x.min() >= -ROUNDING * x.max()) and _is_close(A @ x, column)


def _is_close(got: np.ndarray, want: np.ndarray) -> bool:
    return bool(np.allclose(got, want, ROUNDING, 1e-9 * np.abs(want).max(initial=0)))
