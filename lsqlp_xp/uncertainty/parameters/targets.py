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
from ..noise import CONSTRAINT_BLOCKS
from ..perturbation.terms import Terms
from ..selection import SelectorTuple, cached_axes, constraint_addresses
from .parameter import Parameter, Target, targets_of
from .polynomial_map import (
    PolynomialMap,
    by_array,
    factors_of,
    keys_of,
    locate,
    monomials_of,
    numbers_of,
)


def with_targets(built: PolynomialMap, model: Model, parameters: list[Parameter]) -> PolynomialMap:
    """Returns the map `built` with the parameters' targets applied: sets, scales and then adds.

    `built` holds what a builder makes of the parameters without targets, and is constant if there
    is no builder.
    """
    selector = _Selector(model, built)
    targets = []
    for k, parameter in enumerate(parameters):
        for target in targets_of(parameter):
            resolved = _ResolvedTarget(k, parameter.name, target, np.empty(0, np.int64))
            try:
                targets.append(replace(resolved, keys=selector.keys(target)))
            except ValueError as error:
                resolved.refuse(str(error))
    if not targets:
        return built
    expansion = _Expansion(model, built, np.concatenate([item.keys for item in targets]))
    expansion.set([item for item in targets if item.target.how == "sets"])
    expansion.scale([item for item in targets if item.target.how == "scales"])
    expansion.add([item for item in targets if item.target.how == "adds"])
    return expansion.as_map()


@dataclass(frozen=True, eq=False)
class _ResolvedTarget:
    """One target, with the keys of the numbers that it selects. `variable` and `name` are the index
    and the name of its parameter."""

    variable: int
    name: str
    target: Target
    keys: np.ndarray

    def refuse(self, problem: str) -> NoReturn:
        given = self.target.whole or self.target
        where = given.origin or f"parameter {self.name!r}, {given!s:.120}"
        raise ValueError(f"{where}: {problem}") from None


class _Selector:
    """Finds the numbers that a target names, in a time that depends on their count alone.

    A number that a builder moves counts as present, even where the nominal model has a zero or an
    infinity in its place.
    """

    def __init__(self, model: Model, built: PolynomialMap) -> None:
        self.model = model
        self.built = built.key
        self.axis = cached_axes(model, has_parts=False)

    @functools.cached_property
    def pattern(self) -> SparseMatrix:
        """Returns the model's A, with an entry added wherever the builder moves a zero."""
        addresses = {name: at for name, _, at in by_array(self.model, self.built)}
        in_A = addresses.get("A", np.empty(0, np.int64))
        positions = np.divmod(in_A, max(self.model.shape[1], 1))
        return matrix_of(self.model).sparse().including(*positions)

    def _index(self, kind: str, wanted: SelectorTuple | None) -> np.ndarray:
        """Returns the indices of the rows, or the columns, that are `wanted`. None means all."""
        if wanted is None:
            return np.arange(self.model.shape[kind == "column"])
        return self.axis(kind).select(wanted).index

    def keys(self, target: Target) -> np.ndarray:
        """Returns the keys of the numbers that a target selects. Of "b", it takes finite limits."""
        model = self.model
        if target.block == "A":
            return keys_of(model, "A", self._entries(target))
        if target.block in CONSTRAINT_BLOCKS:
            names: tuple[str, ...] = (target.block,)
            index, _ = constraint_addresses(
                model, target.block, target.rows, target.columns, self.axis
            )
        elif target.block == "b":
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
        if target.block not in ("b", "b_ub"):
            return keys
        is_built = np.searchsorted(self.built, keys, "right") > np.searchsorted(self.built, keys)
        return keys[is_built | np.isfinite(numbers_of(model, keys))]

    def _entries(self, target: Target) -> np.ndarray:
        """Returns the addresses that a target selects in A.

        A linear program's zeros are structure. They are included only if the target names both rows
        and columns, and those are a single row or column, or have no glob, or cross at zeros alone.
        """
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


class _Expansion:
    """The numbers at some keys, as sums of terms that the targets rewrite.

    A term's `place` is an index among those keys, and its `input` is a feature. Feature 0 has no
    factors: it is the constant.
    """

    def __init__(self, model: Model, built: PolynomialMap, keys: np.ndarray) -> None:
        self.model = model
        self.built = built
        self.factors = [(), *monomials_of(built.factors)]
        self.features = {factors: k for k, factors in enumerate(self.factors)}
        self.keys = np.union1d(built.key, keys)
        base = numbers_of(model, self.keys)
        base[np.searchsorted(self.keys, built.key)] = built.base
        constants = Terms(np.arange(len(base)), np.zeros(len(base), np.int64), base)
        places = np.searchsorted(self.keys, built.term_key)
        self.terms = Terms.joined(
            [constants, Terms(places, built.term_feature + 1, built.term_weight)]
        )

    def _feature(self, *factors: int) -> int:
        """Returns the index of the product of these variables, which is added if it is new."""
        monomial = tuple(sorted(factors))
        if monomial not in self.features:
            self.features[monomial] = len(self.factors)
            self.factors.append(monomial)
        return self.features[monomial]

    def _selected(
        self, targets: list[_ResolvedTarget], is_movable: np.ndarray, otherwise: str
    ) -> Terms:
        """Returns a term for each movable place of each target, whose `input` is the target's
        index.

        A target with no movable place is refused, and `otherwise` ends that message. A part of a
        target may have none, as long as another part has one.
        """
        places = np.searchsorted(self.keys, np.concatenate([item.keys for item in targets]))
        owner = np.repeat(np.arange(len(targets)), [len(item.keys) for item in targets])
        times = np.array([item.target.times for item in targets])
        selected = Terms(places, owner, times[owner])[is_movable[places]]
        given = np.array([id(item.target.whole or item.target) for item in targets])
        for k in np.flatnonzero(~np.isin(given, given[selected.input]))[:1]:
            targets[k].refuse(f"it moves nothing, since all that it selects {otherwise}")
        return selected

    def _append(self, targets: list[_ResolvedTarget], selected: Terms) -> None:
        """Adds the `selected` terms, each with its target's parameter as its feature."""
        features = np.array([self._feature(item.variable) for item in targets])
        self.terms = Terms.joined([self.terms, replace(selected, input=features[selected.input])])

    def _has(self, is_such: np.ndarray) -> np.ndarray:
        """Returns whether each place has one of the terms that `is_such` marks."""
        return np.bincount(self.terms.place[is_such], minlength=len(self.keys)) > 0

    def set(self, targets: list[_ResolvedTarget]) -> None:
        """Replaces the terms of each selected number by a multiple of the target's parameter."""
        if not targets:
            return
        selected = self._selected(targets, np.ones(len(self.keys), bool), "has no finite limit")
        firsts = np.unique(selected.place, return_index=True)[1]
        for k in np.delete(np.arange(len(selected.place)), firsts)[:1]:
            number = self._describe(int(self.keys[selected.place[k]]))
            targets[selected.input[k]].refuse(f"{number} is set twice")
        self.terms.weight[np.isin(self.terms.place, selected.place)] = 0
        self._append(targets, selected)

    def scale(self, targets: list[_ResolvedTarget]) -> None:
        """Multiplies every term of each selected number by a multiple of the target's parameter."""
        if not targets:
            return
        terms = self.terms
        is_live = np.isfinite(terms.weight) & (terms.weight != 0)
        otherwise = (
            "is zero or infinite, and those are never scaled. A number that multiplies a variable, "
            'as in ship <= 100 * open, is in the block "A"'
        )
        variables = np.array([item.variable for item in targets])
        # Several targets may scale one number. A layer holds at most one of them for each number.
        for layer in self._selected(targets, self._has(is_live), otherwise).layers():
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

    def add(self, targets: list[_ResolvedTarget]) -> None:
        """Adds a multiple of the target's parameter to each selected number that is finite."""
        if targets:
            is_finite = ~self._has(np.isinf(self.terms.weight))
            self._append(targets, self._selected(targets, is_finite, "is infinite"))

    def _describe(self, key: int) -> str:
        """Returns what a message calls the number with this key."""
        model = self.model
        name, address = locate(model, key)
        if name == "A":
            i, j = divmod(address, model.shape[1])
            return f"the coefficient of {model.column_names[j]} in {model.row_names[i]}"
        if name == "offset":
            return "the offset"
        if name in CONSTRAINT_BLOCKS:
            index = np.unravel_index(address, getattr(model, name).shape)
            return f"{name}{list(map(int, index))}"
        of_row = name in model.kind.blocks["b"]
        return f"{name} of {(model.row_names if of_row else model.column_names)[address]}"

    def as_map(self) -> PolynomialMap:
        """Returns the terms as a map, without those that are zero or the features left unused."""
        constants = self.terms[self.terms.input == 0]
        kept = self.terms[(self.terms.input != 0) & (self.terms.weight != 0)]
        used, feature = np.unique(kept.input, return_inverse=True)
        base = np.bincount(constants.place, constants.weight, len(self.keys)) + 0.0
        # A zero that was selected but stays zero would only add an entry to the pattern of A.
        is_moved = (base != 0) | (numbers_of(self.model, self.keys) != 0)
        is_moved[kept.place] = True
        return replace(
            self.built,
            factors=factors_of([self.factors[k] for k in used.tolist()]),
            key=self.keys[is_moved],
            base=base[is_moved],
            term_key=self.keys[kept.place],
            term_feature=feature,
            term_weight=kept.weight,
        )
