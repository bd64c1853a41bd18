"""Builds a workbook's model as a function of its varied cells, for one copy or for many."""

import copy
from collections.abc import Sequence

import numpy as np

from ....models import monomials
from ....models.monomials import Monomials
from ....models.origins import NumbersOfCopies
from ....models.problems import LinearProgram
from ....text.errors import FormatError
from ...draft import INFINITY
from ..addresses import Address, Area
from ..calculation import Calculation
from ..copies import Copies, SampledCopies, SymbolicCopies
from ..values import CellValue, FormulaRefused
from ..varying import CopiesDisagree, NotPolynomial, PerCopy, Polynomial, monomials_of
from .program import SolverModel

# Copies are calculated in blocks. The first is small, and shows how many arrays the formulas need.
FIRST_BLOCK = 256
# An array of this many copies stays in the processor's cache.
LARGEST_BLOCK = 16_384
# Blocks are sized so that all the arrays made for one hold about this many numbers at most.
MOST_NUMBERS = 1 << 25
_LIMITS = ("row_lower", "row_upper", "lower", "upper")
# A key is the name of one of the model's arrays, and a flat position in it.
_Key = tuple[str, int]


class VariedModel:
    """A workbook's model as a function of some cells, which are given by their parameters' names.

    Its methods may be called from several threads at once. Each call has its own `Calculation`.
    They share only the values that no varied cell feeds, which are the same whichever call finds
    them.
    """

    def __init__(
        self, source: SolverModel, cells: dict[str, Address], given: Sequence[float | None]
    ) -> None:
        """Prepares the model. `given` holds the values of the cells as they were saved."""
        self.source = source
        self.cells = cells
        self.given = dict(zip(cells, given, strict=True))
        self.book = copy.copy(source.book)
        for cell in cells.values():  # A whole column must reach a varied cell that is blank now.
            self.book.include(Area.of(cell))
        # An integer variable whose limits vary is not binary in every copy.
        self.fixed_values = source.marked_variables(self._in_polynomials)
        source.dialog.check_unchanged(self._in_polynomials(self.fixed_values))
        nominal = source.numbers(self._calculation(given))
        self.nominal = {(name, k): float(number) for name, k, number in nominal}
        self.block = FIRST_BLOCK

    def _calculation(
        self, values: Sequence[CellValue], copies: Copies | None = None
    ) -> Calculation:
        inputs = dict(zip(self.cells.values(), values, strict=True))
        return Calculation(self.book, self.fixed_values, inputs, copies)

    def _in_polynomials(self, fixed_values: dict[Address, CellValue]) -> Calculation:
        """Returns a calculation in which each varied cell holds a `Polynomial`."""
        inputs: dict[Address, CellValue] = {
            cell: Polynomial(monomials.of_input(k)) for k, cell in enumerate(self.cells.values())
        }
        return Calculation(self.book, fixed_values, inputs, SymbolicCopies())

    def in_polynomials(self) -> Calculation:
        """Returns a new calculation in which a number that a varied cell feeds is `Varying`."""
        return self._in_polynomials(self.fixed_values)

    def build(self, /, **values: float) -> LinearProgram:
        """Returns the model with these values typed in."""
        typed = self.given | {name: float(value) for name, value in values.items()}
        return self.source.program(self._calculation(list(typed.values())))

    def monomials(self) -> Monomials | None:
        """Returns the monomials that the model's numbers can hold, if all are polynomials."""
        try:
            numbers = self.source.numbers(self.in_polynomials())
        except (NotPolynomial, FormulaRefused, FormatError, RecursionError):
            return None
        return monomials.of_sum(
            {monomials.CONSTANT, *(monomials_of(number) for *_, number in numbers)}
        )

    def build_many(self, values: np.ndarray) -> NumbersOfCopies:
        """Returns the numbers that differ from the saved workbook's, for each row of values."""
        values = np.asarray(values, float)
        blocks: list[tuple[slice, dict[_Key, np.ndarray | float]]] = []
        start = 0
        while start < len(values):
            rows = slice(start, start + self.block)
            with np.errstate(all="ignore"):
                blocks.append((rows, self._differences(values[rows])))
            start = rows.stop
        positions: dict[str, list[int]] = {}
        for name, k in sorted({key for _, block in blocks for key in block}):
            positions.setdefault(name, []).append(k)
        differences = {}
        for name, indices in positions.items():
            numbers = np.empty((len(indices), len(values)))
            for line, k in zip(numbers, indices, strict=True):
                for rows, block in blocks:
                    line[rows] = block.pop((name, k), self.nominal.get((name, k), 0.0))
            if name in _LIMITS:
                numbers[np.abs(numbers) >= INFINITY] *= np.inf
            else:
                numbers[np.isinf(numbers)] = np.nan
            differences[name] = np.array(indices, np.int64), numbers.T
        return differences

    def _differences(self, values: np.ndarray) -> dict[_Key, np.ndarray | float]:
        """Returns the numbers of a block of copies that differ from the saved workbook's.

        A copy that cannot be calculated here gets NaN as its first cost, as `Binding` asks.
        """
        copies = SampledCopies(len(values))
        copies.is_refused |= ~np.isfinite(values).all(axis=1)
        inputs = [PerCopy(column, copies.selection) for column in values.T.copy()]
        try:
            numbers = self.source.numbers(self._calculation(inputs, copies))
        except (CopiesDisagree, FormulaRefused, FormatError, RecursionError):
            return {("c", 0): np.nan}
        fitting = MOST_NUMBERS // max(copies.selection.arrays_made, 1)
        self.block = max(FIRST_BLOCK // 4, min(fitting, LARGEST_BLOCK))
        by_key: dict[_Key, np.ndarray | float] = dict.fromkeys(self.nominal, 0.0)
        for name, k, number in numbers:
            by_key[name, k] = number.array if isinstance(number, PerCopy) else float(number)
        if copies.is_refused.any():
            by_key["c", 0] = np.where(copies.is_refused, np.nan, by_key.get(("c", 0), 0.0))
        return {
            key: value
            for key, value in by_key.items()
            if _differs(value, self.nominal.get(key, 0.0))
        }


def _differs(numbers: np.ndarray | float, nominal: float) -> bool:
    return numbers != nominal if isinstance(numbers, float) else bool((numbers != nominal).any())
