"""Arranges Solver's constraints as the rows and the bounds of a linear program."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ..addresses import Address
from ..values import AffineExpression, Numeric, Term, as_affine, multiply, sum_of
from ..varying import Number


class Limit(NamedTuple):
    """The part of a constraint that concerns one cell of its left side.

    `relation` is "<=", ">=" or "=". `constraint` is the constraint's number in the dialog, or 0 for
    a limit that a binary variable implies.
    """

    cell: Address
    left: Numeric
    relation: str
    right: Numeric
    constraint: int


@dataclass
class Row:
    """A row of the linear program: its coefficients and its two limits."""

    terms: dict[Term, Number]
    lower: Number = -math.inf
    upper: Number = math.inf


@dataclass
class ProgramNumbers:
    """All the numbers of a linear program. `lower` and `upper` are the bounds of its variables."""

    objective: AffineExpression
    rows: list[Row]
    lower: list[Number]
    upper: list[Number]

    def __iter__(self) -> Iterator[tuple[str, int, Number]]:
        """Yields each number with the name of its array and its flat position there."""
        yield "offset", 0, self.objective.constant
        yield from (
            ("c", j, cost) for j, cost in self.objective.terms.items() if isinstance(j, int)
        )
        for i, row in enumerate(self.rows):
            start = i * len(self.lower)
            yield from (("A", start + j, a) for j, a in row.terms.items() if isinstance(j, int))
            yield "row_lower", i, row.lower
            yield "row_upper", i, row.upper
        for name, bounds in (("lower", self.lower), ("upper", self.upper)):
            yield from ((name, j, bound) for j, bound in enumerate(bounds))


class Layout:
    """Says which limits are bounds and which make rows. Limits are known by their indices.

    It is made from the workbook as saved and serves every copy, so that all have the same rows.
    A constant limit on a variable cell is a bound. Of several on one side, the loosest is the
    bound and the others are rows: the order in the dialog then does not matter, and no number is
    the minimum of two others. A lower and an upper constant limit on one cell share a row.
    """

    def __init__(self, limits: list[Limit], columns: dict[Address, int]) -> None:
        self.columns = columns
        constant = {
            k for k, limit in enumerate(limits) if not isinstance(limit.right, AffineExpression)
        }
        on_variables = [k for k in sorted(constant) if limits[k].cell in columns]
        # These variables have no lower limit of their own, so the non-negative option applies.
        self.unconstrained = set(columns.values()) - {
            columns[limits[k].cell] for k in on_variables if limits[k].relation != "<="
        }
        self.bounds = set[int]()
        bounded_sides = set[tuple[Address, str]]()
        for k in sorted(on_variables, key=lambda k: _bound_priority(limits[k])):
            sides = {
                (limits[k].cell, side) for side in (">=", "<=") if limits[k].relation in (side, "=")
            }
            if not sides & bounded_sides:
                bounded_sides |= sides
                self.bounds.add(k)
        self.rows: list[list[int]] = []
        # This holds the one-sided rows, by their cell and the relation that they still lack.
        open_rows: dict[tuple[Address, str], list[int]] = {}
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

    def numbers(self, objective: AffineExpression, limits: list[Limit]) -> ProgramNumbers:
        """Returns the program's numbers for one calculation's objective and limits."""
        count = len(self.columns)
        numbers = ProgramNumbers(objective, [], [-math.inf] * count, [math.inf] * count)
        for limit in (limits[k] for k in self.bounds):
            j = self.columns[limit.cell]
            if limit.relation != "<=":
                numbers.lower[j] = as_affine(limit.right).constant
            if limit.relation != ">=":
                numbers.upper[j] = as_affine(limit.right).constant
        for indices in self.rows:
            row = Row({})
            for limit in (limits[k] for k in indices):
                difference = as_affine(sum_of([limit.left, multiply(limit.right, -1.0)]))
                row.terms = difference.terms
                if limit.relation != "<=":
                    row.lower = 0.0 - difference.constant
                if limit.relation != ">=":
                    row.upper = 0.0 - difference.constant
            numbers.rows.append(row)
        return numbers


def _bound_priority(limit: Limit) -> tuple[bool, bool, Number]:
    """Returns a key that sorts first the limits which should become a variable's bounds.

    A binary variable's own limits come first, then inequalities before equalities, loosest first.
    """
    value = as_affine(limit.right).constant
    return limit.constraint > 0, limit.relation == "=", -value if limit.relation == "<=" else value
