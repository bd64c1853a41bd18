"""Finds which of Solver's variables are integer, and which of those can only be 0 or 1."""

from collections.abc import Callable, Iterable, Iterator

from ....text.errors import FormatError
from ..addresses import Address
from ..values import AffineExpression
from ..varying import NotPolynomial
from .assembly import Limit
from .dialog import Constraint, Dialog


def marked_cells(dialog: Dialog, relation: str) -> Iterator[Address]:
    """Yields the cells of the constraints "integer" or "binary". Each must be a variable."""
    variables = {cell for area in dialog.variables for cell in area.cells()}
    for constraint in dialog.constraints:
        for area in constraint.left if constraint.relation == relation else ():
            for cell in area.cells():
                if cell not in variables:
                    problem = f"only a variable can be {relation}"
                    raise dialog.error(f"solver_lhs{constraint.number}", problem)
                yield cell


def between_0_and_1(
    dialog: Dialog, cells: set[Address], limits_of: Callable[[Constraint], Iterable[Limit]]
) -> set[Address]:
    """Returns those of the variable cells that constant limits hold between 0 and 1.

    A limit that varies, or that cannot be calculated yet, proves nothing.
    """
    at_least_0, at_most_1 = set[Address](), set[Address]()
    # The non-negative option does not apply to a variable with a lower limit of its own.
    by_option = set(cells) if dialog.is_nonnegative is not False else set()
    for constraint in dialog.constraints if cells else ():
        limited = cells.intersection(cell for area in constraint.left for cell in area.cells())
        if not limited or constraint.relation in ("integer", "binary"):
            continue
        try:
            rights = {limit.cell: limit.right for limit in limits_of(constraint)}
        except (FormatError, NotPolynomial):
            rights = {}
        for cell in limited:
            right = rights.get(cell)
            if constraint.relation != "<=" and not isinstance(right, AffineExpression):
                by_option.discard(cell)
            if constraint.relation != "<=" and isinstance(right, float) and right >= 0:
                at_least_0.add(cell)
            if constraint.relation != ">=" and isinstance(right, float) and right <= 1:
                at_most_1.add(cell)
    return at_most_1 & (at_least_0 | by_option)
