"""Applies what the parameters set, scale and add to a `Form`."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...models.limits import MOST_ENTRIES
from ...models.model import Model, matrix_of
from ..selection import Axis
from .form import ARRAYS, NO_VARIABLE, Form, keys_of, numbers_of
from .parameter import WAYS, Parameter, Target, targets_of

Axes = Callable[[str], Axis]


def with_targets(form: Form, model: Model, parameters: list[Parameter]) -> Form:
    """`form` has what a builder makes of the parameters without targets."""
    aims = [(k, own, target) for k, own in enumerate(parameters) for target in targets_of(own)]
    if not aims:
        return form
    axes = functools.cache(lambda kind: Axis(model, kind, has_parts=False))
    sums = _Polynomials(model, form)
    for k, parameter, target in sorted(aims, key=lambda aim: WAYS.index(aim[2].how)):
        try:
            getattr(sums, target.how)(_selected(model, target, axes), k, target)
        except ValueError as error:
            where = target.origin or f"parameter {parameter.name!r}, {target!s:.120}"
            raise ValueError(f"{where}: {error}") from None
    return sums.as_form()


def _selected(model: Model, target: Target, axes: Axes) -> np.ndarray:
    """The keys of the numbers."""
    m, n = model.shape
    rows = np.arange(m) if target.rows is None else axes("row").select(target.rows).index
    columns = (
        np.arange(n) if target.columns is None else axes("column").select(target.columns).index
    )
    if target.block == "A":
        return keys_of(model, "A", _entries(model, target, rows, columns))
    if target.block == "b":
        names, index = model.kind.blocks.get("b", ()), rows
    elif target.rows is not None:
        names, index = (f"row_{target.block}",), rows
    else:
        names, index = (target.block,), np.arange(1) if target.block == "offset" else columns
    if not names or names[0] not in model.kind.axes:
        which = " on rows" if target.rows is not None else ""
        raise ValueError(f"{model.kind.noun} has no {target.block!r}{which}")
    keys = np.concatenate([keys_of(model, name, index) for name in names])
    return keys[np.isfinite(numbers_of(model, keys))] if target.block == "b" else keys


def _entries(model: Model, target: Target, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A program's zeros are structure. They are filled only where the selection names both rows
    and columns, and is one line, or has no glob, or holds nothing else."""
    m, n = model.shape
    if model.kind.zeros_are_structure:
        A = matrix_of(model).sparse()
        inside = A.from_rows(np.isin(np.arange(m), rows))
        inside &= A.from_columns(np.isin(np.arange(n), columns))
        if target.rows is None or target.columns is None:
            return A.addresses[inside]
        is_spelt_out = len(rows) == len(target.rows) and len(columns) == len(target.columns)
        is_line = min(len(rows), len(columns)) == 1
        if not (is_line or is_spelt_out) and inside.any():
            return A.addresses[inside]
    if len(rows) * len(columns) > MOST_ENTRIES:
        raise ValueError(f"it selects over {MOST_ENTRIES:,} entries")
    return (rows[:, None] * n + columns).ravel()


class _Polynomials:
    """Terms of a key, a feature and a weight. Feature 0 has no factors: it is the constant."""

    def __init__(self, model: Model, form: Form) -> None:
        self.model = model
        self.form = form
        stated = (tuple(v for v in row if v != NO_VARIABLE) for row in form.factors.tolist())
        self.features = {factors: k for k, factors in enumerate([(), *stated])}
        self.known = form.key
        self.already_set = np.empty(0, np.int64)
        self.key = np.append(form.key, form.term_key)
        self.feature = np.append(np.zeros(len(form.key), np.int64), form.term_feature + 1)
        self.weight = np.append(form.base, form.term_weight)

    def _feature(self, *factors: int) -> int:
        return self.features.setdefault(tuple(sorted(factors)), len(self.features))

    def _append(self, keys: np.ndarray, feature: int, weights: np.ndarray | float) -> None:
        self.key = np.append(self.key, keys)
        self.feature = np.append(self.feature, np.full(len(keys), feature))
        self.weight = np.append(self.weight, np.broadcast_to(weights, len(keys)))

    def _take_up(self, keys: np.ndarray) -> None:
        """A number starts as the constant that the model has."""
        new = np.setdiff1d(keys, self.known)
        self.known = np.union1d(self.known, new)
        self._append(new, 0, numbers_of(self.model, new))

    def sets(self, keys: np.ndarray, variable: int, target: Target) -> None:
        _require(len(keys), "has no finite limit")
        for key in np.intersect1d(keys, self.already_set)[:1].tolist():
            raise ValueError(f"{self._describe(key)} is set twice")
        self.already_set = np.append(self.already_set, keys)
        self._take_up(keys)
        self.weight[np.isin(self.key, keys)] = 0
        self._append(keys, self._feature(variable), target.times)

    def scales(self, keys: np.ndarray, variable: int, target: Target) -> None:
        self._take_up(keys)
        chosen = np.isin(self.key, keys) & np.isfinite(self.weight) & (self.weight != 0)
        _require(int(chosen.sum()), "is zero or infinite, and those are never scaled")
        old, group = np.unique(self.feature[chosen], return_inverse=True)
        factors = list(self.features)
        new = np.array([self._feature(*factors[k], variable) for k in old.tolist()])
        self.feature[chosen] = new[group]
        self.weight[chosen] *= target.times

    def adds(self, keys: np.ndarray, variable: int, target: Target) -> None:
        self._take_up(keys)
        keys = np.setdiff1d(keys, self.key[np.isinf(self.weight)])
        _require(len(keys), "is infinite")
        self._append(keys, self._feature(variable), target.times)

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

    def as_form(self) -> Form:
        is_constant = self.feature == 0
        places = np.searchsorted(self.known, self.key[is_constant])
        base = np.bincount(places, self.weight[is_constant], len(self.known)) + 0.0
        kept = ~is_constant & (self.weight != 0)
        used, feature = np.unique(self.feature[kept], return_inverse=True)
        every = list(self.features)
        rows = [every[k] for k in used.tolist()]
        factors = np.full((len(rows), max(map(len, rows), default=1)), NO_VARIABLE)
        for k, row in enumerate(rows):
            factors[k, : len(row)] = row
        return replace(
            self.form,
            factors=factors,
            key=self.known,
            base=base,
            term_key=self.key[kept],
            term_feature=feature,
            term_weight=self.weight[kept],
        )


def _require(count: int, otherwise: str) -> None:
    if not count:
        raise ValueError(f"it moves nothing, since all that it selects {otherwise}")
