"""Works out one step of a formula for all values of the varied cells, or for many copies.

A step is an operator or a function applied to single values, or else a whole node of a formula's
tree. Because the groups of a `Split` are merged again after each step, the choices that different
steps make do not multiply the number of groups.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable

import numpy as np

from ...text.errors import FormatError
from .places import Area
from .values import (
    NUMBERS,
    Deferred,
    Failure,
    Form,
    Linear,
    Missing,
    Refusal,
    Term,
    Unknown,
    Value,
    as_form,
    grid_of,
)
from .varying import NotPolynomial, Number, PerCopy, Selection, Split

MOST_UNMERGED = 64  # groups
_Part = tuple[np.ndarray, Value]  # some copies, and their value


class Copies(ABC):
    @abstractmethod
    def evaluate(self, step: Callable[[], Value], is_single: bool = False) -> Value:
        """Returns the step's result. `is_single` promises that it is no array and no range."""


class Opaque(Deferred):
    """A value that is no polynomial. That counts against the model only if the value is used."""

    def __init__(self, is_single: bool) -> None:
        self.is_single = is_single

    def chosen(self) -> Value:
        raise NotPolynomial


class AllCopies(Copies):
    """Stands for every value that the varied cells can have. They hold `Polynomial`s."""

    def evaluate(self, step: Callable[[], Value], is_single: bool = False) -> Value:
        try:
            return step()
        except NotPolynomial:
            return Opaque(is_single)


class Mixed(Deferred):
    """A value that is not a number in every copy. `labels` indexes `values` for each copy."""

    def __init__(self, values: list[Value], labels: np.ndarray, selection: Selection) -> None:
        self.values = values
        self.labels = labels
        self.selection = selection
        self.is_single = not any(isinstance(own, Area | list | np.ndarray) for own in values)

    def chosen(self) -> Value:
        return self.values[int(self.selection.common(self.selection.of(self.labels)))]


class SomeCopies(Copies):
    """Stands for a number of copies. The varied cells hold `PerCopy` numbers."""

    def __init__(self, count: int) -> None:
        self.selection = Selection(count)
        self.is_refused = np.zeros(count, bool)  # All later values of these copies are meaningless.

    def evaluate(self, step: Callable[[], Value], is_single: bool = False) -> Value:
        try:
            return step()
        except Split as split:
            pending = split.groups
        selection = self.selection
        outer = selection.active
        parts: list[_Part] = []
        heavy: list[_Part] = []  # These hold arrays, and are merged early to save memory.
        missing = []
        refusal: Exception | None = None
        try:
            while pending:
                group = selection.active = pending.pop()
                try:
                    value = step()
                    (heavy if isinstance(value, PerCopy | Linear) else parts).append((group, value))
                    if len(heavy) == MOST_UNMERGED:
                        heavy = [(np.concatenate([own for own, _ in heavy]), self._merged(heavy))]
                except Split as split:
                    pending += split.groups
                except Missing as own:
                    missing += own.cells
                except (Refusal, Unknown, FormatError) as own:
                    self.is_refused[group] = True
                    refusal = own
        finally:
            selection.active = outer
        parts += heavy
        if missing:
            raise Missing(list(dict.fromkeys(missing)))
        if refusal and not parts:
            raise refusal
        return self._merged(parts)

    def _merged(self, parts: list[_Part]) -> Value:
        kinds: dict[Hashable, list[_Part]] = {}
        for part in parts:
            for group, value in self._unmixed(*part):
                kinds.setdefault(_kind(value), []).append((group, value))
        values = [self._of_one_kind(own) for own in kinds.values()]
        if len(values) == 1:
            return values[0]
        labels = np.zeros(self.selection.count, np.min_scalar_type(len(values)))
        for label, own in enumerate(kinds.values()):
            for group, _ in own:
                labels[group] = label
        return Mixed(values, labels, self.selection)

    def _unmixed(self, group: np.ndarray, value: Value) -> list[_Part]:
        if not isinstance(value, Mixed):
            return [(group, value)]
        groups = Selection.grouped(group, value.labels[group])
        return [(own, value.values[value.labels[own[0]]]) for own in groups]

    def _of_one_kind(self, parts: list[_Part]) -> Value:
        first = parts[0][1]
        if len(parts) > 1 and isinstance(first, np.ndarray):
            grids = [(group, own) for group, own in parts if isinstance(own, np.ndarray)]
            items = [[(group, own.flat[k]) for group, own in grids] for k in range(first.size)]
            return grid_of([self._merged(own) for own in items], first.shape)
        forms = [(group, own) for group, own in parts if isinstance(own, NUMBERS)]
        return self._form(forms) if len(forms) > 1 else first

    def _form(self, parts: list[tuple[np.ndarray, Form]]) -> Form:
        constant = self._number(
            [(group, as_form(own).constant) for group, own in parts], len(parts)
        )
        if not any(isinstance(own, Linear) for _, own in parts):
            return constant
        weights: dict[Term, list[tuple[np.ndarray, Number]]] = {}
        for group, form in parts:
            for term, weight in as_form(form).terms.items():
                weights.setdefault(term, []).append((group, weight))
        terms = {term: self._number(own, len(parts)) for term, own in weights.items()}
        return Linear(terms, constant)

    def _number(self, parts: list[tuple[np.ndarray, Number]], groups: int) -> Number:
        """Merges the numbers of some of so many groups. The number of the others is zero."""
        distinct = {own if isinstance(own, float) else (id(own),) for _, own in parts}
        if len(distinct) == 1 and len(parts) == groups:
            return parts[0][1]
        array = np.zeros(self.selection.count)
        for group, own in parts:
            array[group] = own.array[group] if isinstance(own, PerCopy) else own
        return PerCopy(array, self.selection)


def _kind(value: Value) -> Hashable:
    """Returns a key that is equal for the values which merge into one."""
    if isinstance(value, NUMBERS):
        return "number"
    if isinstance(value, Failure):
        return "error", value.code
    if isinstance(value, np.ndarray):
        return "array", value.shape
    return ("value", value) if isinstance(value, str | bool | Area | None) else id(value)
