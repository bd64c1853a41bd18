"""Applies what the parameters set, scale and add to a `PolynomialMap`.

A model may have thousands of targets, so all those of one kind are applied together.
"""

import functools
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from ...models.limits import MOST_ENTRIES
from ...models.matrix import Lines, SparseMatrix
from ...models.model import Model, matrix_of
from ..perturbation import Terms
from ..selection import Axis, SelectorTuple
from .parameter import Parameter, Target, targets_of
from .polynomial_map import ARRAYS, NO_VARIABLE, PolynomialMap, by_array, keys_of, numbers_of


def with_targets(form: PolynomialMap, model: Model, parameters: list[Parameter]) -> PolynomialMap:
    """`form` has what a builder makes of the parameters without targets."""
    selector = _Selector(model, form)
    aims = []
    for k, parameter in enumerate(parameters):
        for target in targets_of(parameter):
            aim = _Aim(k, parameter.name, target, np.empty(0, np.int64))
            try:
                aims.append(replace(aim, keys=selector.keys(target)))
            except ValueError as error:
                aim.refuse(str(error))
    if not aims:
        return form
    polynomials = _Polynomials(model, form, np.concatenate([aim.keys for aim in aims]))
    polynomials.set([aim for aim in aims if aim.target.how == "sets"])
    polynomials.scale([aim for aim in aims if aim.target.how == "scales"])
    polynomials.add([aim for aim in aims if aim.target.how == "adds"])
    return polynomials.as_form()


@dataclass(frozen=True, eq=False)
class _Aim:
    """One target of one parameter, with the keys of the numbers that it selects."""

    variable: int
    name: str
    target: Target
    keys: np.ndarray

    def refuse(self, problem: str) -> NoReturn:
        where = self.target.origin or f"parameter {self.name!r}, {self.target!s:.120}"
        raise ValueError(f"{where}: {problem}") from None


class _Selector:
    """Finds the numbers that a target names, in a time that depends on their count alone.

    A number that a builder moves counts as present, even where the nominal model has a zero or an
    infinity in its place.
    """

    def __init__(self, model: Model, form: PolynomialMap) -> None:
        self.model = model
        self.built = form.key
        self.axis = functools.cache(lambda kind: Axis(model, kind, has_parts=False))

    @functools.cached_property
    def pattern(self) -> SparseMatrix:
        in_A = dict(by_array(self.model, self.built)).get("A", slice(0))
        positions = np.divmod(self.built[in_A] // ARRAYS, max(self.model.shape[1], 1))
        return matrix_of(self.model).sparse().including(*positions)

    def _index(self, kind: str, wanted: SelectorTuple | None) -> np.ndarray:
        if wanted is None:
            return np.arange(self.model.shape[kind == "column"])
        return self.axis(kind).select(wanted).index

    def keys(self, target: Target) -> np.ndarray:
        model = self.model
        if target.block == "A":
            return keys_of(model, "A", self._entries(target))
        if target.block == "b":
            names, index = model.kind.blocks.get("b", ()), self._index("row", target.rows)
        elif target.rows is not None:
            names, index = (f"row_{target.block}",), self._index("row", target.rows)
        elif target.block == "offset":
            names, index = ("offset",), np.arange(1)
        else:
            names, index = (target.block,), self._index("column", target.columns)
        if not names or names[0] not in model.kind.axes:
            which = " on rows" if target.rows is not None else ""
            raise ValueError(f"{model.kind.noun} has no {target.block!r}{which}")
        keys = np.concatenate([keys_of(model, name, index) for name in names])
        if target.block != "b":
            return keys
        is_built = np.searchsorted(self.built, keys, "right") > np.searchsorted(self.built, keys)
        return keys[is_built | np.isfinite(numbers_of(model, keys))]

    def _entries(self, target: Target) -> np.ndarray:
        """A program's zeros are structure. They are filled only where the selection names both rows
        and columns, and is one line, or has no glob, or holds nothing else."""
        is_sparse = self.model.kind.zeros_are_structure
        if is_sparse and target.columns is None:
            entries = _entries_in(self.pattern.rows, self._index("row", target.rows))
            return self.pattern.addresses[entries]
        columns = self._index("column", target.columns)
        if is_sparse and target.rows is None:
            return self.pattern.addresses[_entries_in(self.pattern.columns, columns)]
        rows = self._index("row", target.rows)
        if is_sparse and target.rows is not None and target.columns is not None:
            is_spelt_out = len(rows) == len(target.rows) and len(columns) == len(target.columns)
            if not is_spelt_out and min(len(rows), len(columns)) != 1:
                entries = _entries_in(self.pattern.rows, rows)
                entries = entries[np.isin(self.pattern.columns.of_entry[entries], columns)]
                if len(entries):
                    return self.pattern.addresses[entries]
        if len(rows) * len(columns) > MOST_ENTRIES:
            raise ValueError(f"it selects over {MOST_ENTRIES:,} entries")
        return (rows[:, None] * self.model.shape[1] + columns).ravel()


def _entries_in(lines: Lines, chosen: np.ndarray) -> np.ndarray:
    """Returns the entries that lie in some rows, or in some columns, in rising order."""
    lengths = lines.start[chosen + 1] - lines.start[chosen]
    shifts = np.repeat(lines.start[chosen] - (np.cumsum(lengths) - lengths), lengths)
    return np.sort(lines.order[shifts + np.arange(len(shifts))])


class _Polynomials:
    """The numbers at some keys, as sums of terms. A term's `place` is an index among those keys,
    and its `input` is a feature. Feature 0 has no factors: it is the constant."""

    def __init__(self, model: Model, form: PolynomialMap, keys: np.ndarray) -> None:
        self.model = model
        self.form = form
        stated = (tuple(v for v in row if v != NO_VARIABLE) for row in form.factors.tolist())
        self.factors = [(), *stated]
        self.features = {factors: k for k, factors in enumerate(self.factors)}
        self.keys = np.union1d(form.key, keys)
        base = numbers_of(model, self.keys)
        base[np.searchsorted(self.keys, form.key)] = form.base
        constants = Terms(np.arange(len(base)), np.zeros(len(base), np.int64), base)
        places = np.searchsorted(self.keys, form.term_key)
        self.terms = Terms.joined(
            [constants, Terms(places, form.term_feature + 1, form.term_weight)]
        )

    def _feature(self, *factors: int) -> int:
        key = tuple(sorted(factors))
        if key not in self.features:
            self.features[key] = len(self.factors)
            self.factors.append(key)
        return self.features[key]

    def _selected(self, aims: list[_Aim], is_movable: np.ndarray, otherwise: str) -> Terms:
        """Returns a term for each movable place of each aim, whose `input` is the aim's index."""
        places = np.searchsorted(self.keys, np.concatenate([aim.keys for aim in aims]))
        owner = np.repeat(np.arange(len(aims)), [len(aim.keys) for aim in aims])
        times = np.array([aim.target.times for aim in aims])
        selected = Terms(places, owner, times[owner])[is_movable[places]]
        for k in np.flatnonzero(np.bincount(selected.input, minlength=len(aims)) == 0)[:1]:
            aims[k].refuse(f"it moves nothing, since all that it selects {otherwise}")
        return selected

    def _append(self, aims: list[_Aim], selected: Terms) -> None:
        features = np.array([self._feature(aim.variable) for aim in aims])
        self.terms = Terms.joined([self.terms, replace(selected, input=features[selected.input])])

    def _has(self, is_such: np.ndarray) -> np.ndarray:
        """Returns whether each place has one of these terms."""
        return np.bincount(self.terms.place[is_such], minlength=len(self.keys)) > 0

    def set(self, aims: list[_Aim]) -> None:
        if not aims:
            return
        selected = self._selected(aims, np.ones(len(self.keys), bool), "has no finite limit")
        firsts = np.unique(selected.place, return_index=True)[1]
        for k in np.delete(np.arange(len(selected.place)), firsts)[:1]:
            number = self._describe(int(self.keys[selected.place[k]]))
            aims[selected.input[k]].refuse(f"{number} is set twice")
        self.terms.weight[np.isin(self.terms.place, selected.place)] = 0
        self._append(aims, selected)

    def scale(self, aims: list[_Aim]) -> None:
        if not aims:
            return
        terms = self.terms
        is_live = np.isfinite(terms.weight) & (terms.weight != 0)
        otherwise = "is zero or infinite, and those are never scaled"
        variables = np.array([aim.variable for aim in aims])
        for layer in self._selected(aims, self._has(is_live), otherwise).layers():
            chosen = np.flatnonzero(is_live & np.isin(terms.place, layer.place))
            scales = layer[np.searchsorted(layer.place, terms.place[chosen])]
            pairs, pair = np.unique(
                variables[scales.input] * len(self.factors) + terms.input[chosen],
                return_inverse=True,
            )
            variable, old = np.divmod(pairs, len(self.factors))
            new = [
                self._feature(*self.factors[feature], factor)
                for feature, factor in zip(old.tolist(), variable.tolist(), strict=True)
            ]
            terms.input[chosen] = np.array(new)[pair]
            terms.weight[chosen] *= scales.weight

    def add(self, aims: list[_Aim]) -> None:
        if aims:
            is_finite = ~self._has(np.isinf(self.terms.weight))
            self._append(aims, self._selected(aims, is_finite, "is infinite"))

    def _describe(self, key: int) -> str:
        model = self.model
        address, array = divmod(key, ARRAYS)
        name = list(model.kind.axes)[array]
        if name == "A":
            i, j = divmod(address, model.shape[1])
            return f"the coefficient of {model.column_names[j]} in {model.row_names[i]}"
        if name == "offset":
            return "the offset"
        of_row = name in model.kind.blocks["b"]
        return f"{name} of {(model.row_names if of_row else model.column_names)[address]}"

    def as_form(self) -> PolynomialMap:
        constants = self.terms[self.terms.input == 0]
        kept = self.terms[(self.terms.input != 0) & (self.terms.weight != 0)]
        used, feature = np.unique(kept.input, return_inverse=True)
        rows = [self.factors[k] for k in used.tolist()]
        factors = np.full((len(rows), max(map(len, rows), default=1)), NO_VARIABLE)
        for k, row in enumerate(rows):
            factors[k, : len(row)] = row
        return replace(
            self.form,
            factors=factors,
            key=self.keys,
            base=np.bincount(constants.place, constants.weight, len(self.keys)) + 0.0,
            term_key=self.keys[kept.place],
            term_feature=feature,
            term_weight=kept.weight,
        )
