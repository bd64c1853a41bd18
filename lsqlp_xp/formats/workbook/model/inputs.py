"""`VariedModel`: a workbook's model as a function of some of its cells."""

import copy

import numpy as np

from ....models import monomials
from ....models.monomials import Monomials
from ....models.origins import NumbersOfCopies
from ....models.problems import LinearProgram
from ....text.errors import FormatError
from ...draft import INFINITY
from ..calculation import Calculation
from ..copies import AllCopies, Copies, SomeCopies
from ..places import Address, Area
from ..values import Refusal, Value
from ..varying import NotPolynomial, PerCopy, Polynomial, Split, monomials_of
from .program import SolverModel

FIRST_BLOCK = 256  # copies, which show how many arrays the formulas need
LARGEST_BLOCK = 16_384  # copies; an array of these stays in the processor's cache
MOST_NUMBERS = 1 << 25  # in all the arrays that are made for a block
_LIMITS = ("row_lower", "row_upper", "lower", "upper")
_Key = tuple[str, int]  # the name of an array, and a flat position in it


class VariedModel:
    """Its methods may be called from several threads at once.

    Each call has its own `Calculation`. They share only the values that no varied cell feeds,
    which are the same whichever call finds them.
    """

    def __init__(self, source: SolverModel, cells: dict[str, Address], given: list[Value]) -> None:
        """`given` holds the cells' values as they were saved."""
        self.source = source
        self.cells = cells
        self.given = dict(zip(cells, given, strict=True))
        self.book = copy.copy(source.book)
        for cell in cells.values():  # A whole column must reach a varied cell that is blank now.
            self.book.include(Area.of(cell))
        self.certain: dict[Address, Value] = dict(source.variables)
        source.dialog.check_unchanged(self._in_polynomials())
        nominal = source.numbers(self._calculation(given))
        self.nominal = {(name, k): float(number) for name, k, number in nominal}
        self.block = FIRST_BLOCK

    def _calculation(self, values: list[Value], copies: Copies | None = None) -> Calculation:
        inputs = dict(zip(self.cells.values(), values, strict=True))
        return Calculation(self.book, self.certain, inputs, copies)

    def _in_polynomials(self) -> Calculation:
        inputs = range(len(self.cells))
        return self._calculation([Polynomial(monomials.of_input(k)) for k in inputs], AllCopies())

    def build(self, /, **values: float) -> LinearProgram:
        """Returns the model with these values typed in."""
        typed = self.given | {name: float(value) for name, value in values.items()}
        return self.source.program(self._calculation(list(typed.values())))

    def monomials(self) -> Monomials | None:
        """Returns the monomials that the model's numbers can hold, if all are polynomials."""
        try:
            numbers = self.source.numbers(self._in_polynomials())
        except (NotPolynomial, Refusal, FormatError, RecursionError):
            return None
        return monomials.of_sum({monomials.CONSTANT, *(monomials_of(own) for *_, own in numbers)})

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
        found = {}
        for name, own in positions.items():
            numbers = np.empty((len(own), len(values)))
            for line, k in zip(numbers, own, strict=True):
                for rows, block in blocks:
                    line[rows] = block.pop((name, k), self.nominal.get((name, k), 0.0))
            if name in _LIMITS:
                numbers[np.abs(numbers) >= INFINITY] *= np.inf
            else:
                numbers[np.isinf(numbers)] = np.nan
            found[name] = np.array(own, np.int64), numbers.T
        return found

    def _differences(self, values: np.ndarray) -> dict[_Key, np.ndarray | float]:
        copies = SomeCopies(len(values))
        copies.is_refused |= ~np.isfinite(values).all(axis=1)
        inputs: list[Value] = [PerCopy(own, copies.selection) for own in values.T.copy()]
        try:
            numbers = self.source.numbers(self._calculation(inputs, copies))
        except (Split, Refusal, FormatError, RecursionError):
            return {("c", 0): np.nan}
        fitting = MOST_NUMBERS // max(copies.selection.arrays_made, 1)
        self.block = max(FIRST_BLOCK // 4, min(fitting, LARGEST_BLOCK))
        found: dict[_Key, np.ndarray | float] = dict.fromkeys(self.nominal, 0.0)
        for name, k, number in numbers:
            found[name, k] = number.array if isinstance(number, PerCopy) else float(number)
        if copies.is_refused.any():
            found["c", 0] = np.where(copies.is_refused, np.nan, found.get(("c", 0), 0.0))
        return {key: own for key, own in found.items() if _differs(own, self.nominal.get(key, 0.0))}


def _differs(numbers: np.ndarray | float, nominal: float) -> bool:
    return numbers != nominal if isinstance(numbers, float) else bool((numbers != nominal).any())
