"""Arranges Solver's constraints as the rows and the bounds of a linear program."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ..places import Address
from ..values import Form, Linear, Term, as_form, times, total
from ..varying import Number


class Limit(NamedTuple):
    """One cell's part in a constraint. The relation is <=, >= or =."""

    cell: Address
    left: Form
    relation: str
    right: Form
    constraint: int  # its number in the dialog, or 0 for a limit that a binary variable implies


@dataclass
class Row:
    terms: dict[Term, Number]
    lower: Number = -math.inf
    upper: Number = math.inf


@dataclass
class Numbers:
    """All the numbers of a linear program."""

    objective: Linear
    rows: list[Row]
    lower: list[Number]
    upper: list[Number]

    def __iter__(self) -> Iterator[tuple[str, int, Number]]:
        """Yields each number with the name of its array and its flat position there."""
        yield "offset", 0, self.objective.constant
        yield from (("c", j, own) for j, own in self.objective.terms.items() if isinstance(j, int))
        for i, row in enumerate(self.rows):
            start = i * len(self.lower)
            yield from (("A", start + j, own) for j, own in row.terms.items() if isinstance(j, int))
            yield "row_lower", i, row.lower
            yield "row_upper", i, row.upper
        for name, bounds in (("lower", self.lower), ("upper", self.upper)):
            yield from ((name, j, own) for j, own in enumerate(bounds))


class Layout:
    """Says which limits are bounds and which make rows. Limits are known by their indices.

    It is made from the workbook as saved and serves every copy, so that all have the same rows.
    A constant limit on a variable cell is a bound. Of several on one side, the loosest is the
    bound and the others are rows: the order in the dialog then does not matter, and no number is
    the minimum of two others. A lower and an upper constant limit on one cell share a row.
    """

    def __init__(self, limits: list[Limit], columns: dict[Address, int]) -> None:
        self.columns = columns
        constant = {k for k, own in enumerate(limits) if not isinstance(own.right, Linear)}
        on_variables = [k for k in sorted(constant) if limits[k].cell in columns]
        # These variables have no lower limit of their own, so the non-negative option applies.
        self.unconstrained = set(columns.values()) - {
            columns[limits[k].cell] for k in on_variables if limits[k].relation != "<="
        }
        self.bounds = set[int]()
        taken = set[tuple[Address, str]]()
        for k in sorted(on_variables, key=lambda k: _claim(limits[k])):
            sides = {
                (limits[k].cell, own) for own in (">=", "<=") if limits[k].relation in (own, "=")
            }
            if not sides & taken:
                taken |= sides
                self.bounds.add(k)
        self.rows: list[list[int]] = []
        open_rows: dict[tuple[Address, str], list[int]] = {}  # by the side that they still lack
        for k, (cell, _, relation, _, _) in enumerate(limits):
            if k in self.bounds:
                continue
            is_one_sided = k in constant and relation != "="
            if is_one_sided and (cell, relation) in open_rows:
                open_rows.pop((cell, relation)).append(k)
                continue
            self.rows.append([k])
            if is_one_sided:
                open_rows[cell, "<=" if relation == ">=" else ">="] = self.rows[-1]
        # The right sides of these limits must be constant in every copy.
        self.constant = self.bounds | {k for row in self.rows if row[1:] for k in row}

    def numbers(self, objective: Linear, limits: list[Limit]) -> Numbers:
        count = len(self.columns)
        found = Numbers(objective, [], [-math.inf] * count, [math.inf] * count)
        for limit in (limits[k] for k in self.bounds):
            j = self.columns[limit.cell]
            if limit.relation != "<=":
                found.lower[j] = as_form(limit.right).constant
            if limit.relation != ">=":
                found.upper[j] = as_form(limit.right).constant
        for indices in self.rows:
            row = Row({})
            for limit in (limits[k] for k in indices):
                form = as_form(total([limit.left, times(limit.right, -1.0)]))
                row.terms = form.terms
                if limit.relation != "<=":
                    row.lower = 0.0 - form.constant
                if limit.relation != ">=":
                    row.upper = 0.0 - form.constant
            found.rows.append(row)
        return found


def _claim(limit: Limit) -> tuple[bool, bool, Number]:
    """Sorts the limits on a variable by their claim to be its bound."""
    value = as_form(limit.right).constant
    return limit.constraint > 0, limit.relation == "=", -value if limit.relation == "<=" else value
