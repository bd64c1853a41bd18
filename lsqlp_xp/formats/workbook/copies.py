"""Calculates one step of a formula for many copies, or for all values of the varied cells.

A step is an operator or a function applied to single values, or else a whole node of a formula's
tree. Where copies take different branches, the step is repeated for each group that agrees. The
groups are merged again after each step, so the choices that different steps make do not multiply
the number of groups.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import cast

import numpy as np

from ...text.errors import FormatError
from .addresses import Area
from .values import (
    NUMERIC_TYPES,
    AffineExpression,
    CellsNeeded,
    Deferred,
    ExcelError,
    FormulaRefused,
    Numeric,
    Term,
    UnsupportedFeature,
    Value,
    ValueT,
    as_affine,
    grid_of,
)
from .varying import CopiesDisagree, NotPolynomial, Number, PerCopy, Selection

# Results that hold arrays are merged whenever this many groups have one, to save memory.
MOST_UNMERGED = 64
# A part holds the indices of a group of copies, and their value.
_Part = tuple[np.ndarray, Value]


class Copies(ABC):
    """Runs the steps of a calculation whose varied cells hold `Varying` numbers."""

    @abstractmethod
    def evaluate(self, step: Callable[[], ValueT], is_single: bool = False) -> ValueT:
        """Returns the step's result for all the active copies.

        `is_single` says that a `Deferred` result may be treated as one value, and not as an array
        or a range.
        """


class NonPolynomialValue(Deferred):
    """A value that is no polynomial. It counts against the model only if the model uses it."""

    def __init__(self, is_single: bool) -> None:
        self.is_single = is_single

    def resolve(self) -> Value:
        raise NotPolynomial


class SymbolicCopies(Copies):
    """Calculates for every value that the varied cells can have. They hold `Polynomial` numbers."""

    def evaluate(self, step: Callable[[], ValueT], is_single: bool = False) -> ValueT:
        try:
            return step()
        except NotPolynomial:
            return NonPolynomialValue(is_single)


class MixedValue(Deferred):
    """A value that is not a number in every copy, such as that of IF(A2>2,"",B2).

    Copy i has the value `values[labels[i]]`.
    """

    def __init__(self, values: list[Value], labels: np.ndarray, selection: Selection) -> None:
        self.values = values
        self.labels = labels
        self.selection = selection
        self.is_single = not any(isinstance(value, Area | list | np.ndarray) for value in values)

    def resolve(self) -> Value:
        return self.values[int(self.selection.common(self.selection.of(self.labels)))]


class SampledCopies(Copies):
    """Calculates `count` copies at once. The varied cells hold `PerCopy` numbers."""

    def __init__(self, count: int) -> None:
        self.selection = Selection(count)
        # This marks the copies for which a step was refused. Their later values are meaningless.
        self.is_refused = np.zeros(count, bool)

    def evaluate(self, step: Callable[[], ValueT], is_single: bool = False) -> ValueT:
        try:
            return step()
        except CopiesDisagree as disagreement:
            pending = disagreement.groups
        selection = self.selection
        outer = selection.active
        parts: list[_Part] = []
        # These parts hold arrays, and are merged early.
        heavy: list[_Part] = []
        missing = []
        refusal: Exception | None = None
        try:
            while pending:
                group = selection.active = pending.pop()
                try:
                    value = step()
                    is_heavy = isinstance(value, PerCopy | AffineExpression)
                    (heavy if is_heavy else parts).append((group, value))
                    if len(heavy) == MOST_UNMERGED:
                        together = np.concatenate([copies for copies, _ in heavy])
                        heavy = [(together, self._merged(heavy))]
                except CopiesDisagree as disagreement:
                    pending += disagreement.groups
                except CellsNeeded as needed:
                    missing += needed.cells
                except (FormulaRefused, UnsupportedFeature, FormatError) as error:
                    self.is_refused[group] = True
                    refusal = error
        finally:
            selection.active = outer
        parts += heavy
        if missing:
            raise CellsNeeded(list(dict.fromkeys(missing)))
        if refusal and not parts:
            raise refusal
        return cast(ValueT, self._merged(parts))

    def _merged(self, parts: list[_Part]) -> Value:
        """Returns one value for all the groups. It is a `MixedValue` if they differ in kind."""
        kinds: dict[Hashable, list[_Part]] = {}
        for part in parts:
            for group, value in self._unmixed(*part):
                kinds.setdefault(_kind(value), []).append((group, value))
        values = [self._of_one_kind(alike) for alike in kinds.values()]
        if len(values) == 1:
            return values[0]
        labels = np.zeros(self.selection.count, np.min_scalar_type(len(values)))
        for label, alike in enumerate(kinds.values()):
            for group, _ in alike:
                labels[group] = label
        return MixedValue(values, labels, self.selection)

    def _unmixed(self, group: np.ndarray, value: Value) -> list[_Part]:
        """Splits a group whose value is a `MixedValue` into groups that have one value each."""
        if not isinstance(value, MixedValue):
            return [(group, value)]
        groups = Selection.grouped(group, value.labels[group])
        return [(subgroup, value.values[value.labels[subgroup[0]]]) for subgroup in groups]

    def _of_one_kind(self, parts: list[_Part]) -> Value:
        """Merges parts for whose values `_kind` gives the same key."""
        first = parts[0][1]
        if len(parts) > 1 and isinstance(first, np.ndarray):
            grids = [(group, value) for group, value in parts if isinstance(value, np.ndarray)]
            items = [[(group, value.flat[k]) for group, value in grids] for k in range(first.size)]
            return grid_of([self._merged(item) for item in items], first.shape)
        numerics = [(group, value) for group, value in parts if isinstance(value, NUMERIC_TYPES)]
        return self._merged_numeric(numerics) if len(numerics) > 1 else first

    def _merged_numeric(self, parts: list[tuple[np.ndarray, Numeric]]) -> Numeric:
        """Merges numbers and affine expressions, term by term."""
        constant = self._merged_number(
            [(group, as_affine(value).constant) for group, value in parts], len(parts)
        )
        if not any(isinstance(value, AffineExpression) for _, value in parts):
            return constant
        weights: dict[Term, list[tuple[np.ndarray, Number]]] = {}
        for group, value in parts:
            for term, weight in as_affine(value).terms.items():
                weights.setdefault(term, []).append((group, weight))
        terms = {term: self._merged_number(shares, len(parts)) for term, shares in weights.items()}
        return AffineExpression(terms, constant)

    def _merged_number(self, parts: list[tuple[np.ndarray, Number]], group_count: int) -> Number:
        """Merges the numbers of some of `group_count` groups. The other groups have zero."""
        distinct = {number if isinstance(number, float) else (id(number),) for _, number in parts}
        if len(distinct) == 1 and len(parts) == group_count:
            return parts[0][1]
        array = np.zeros(self.selection.count)
        for group, number in parts:
            array[group] = number.array[group] if isinstance(number, PerCopy) else number
        return PerCopy(array, self.selection)


def _kind(value: Value) -> Hashable:
    """Returns a key that is equal for the values which merge into one."""
    if isinstance(value, NUMERIC_TYPES):
        return "number"
    if isinstance(value, ExcelError):
        return "error", value.code
    if isinstance(value, np.ndarray):
        return "array", value.shape
    return ("value", value) if isinstance(value, str | bool | Area | None) else id(value)
