"""Defines `Scenarios`: copies of a model that the user lists, in place of random ones.

Only the numbers in which the scenarios differ from the model are kept, as a table with a row for
each scenario.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from ..models.arrays import Arrays, to_numpy
from ..models.matrix import SparseMatrix
from ..models.model import (
    Model,
    Names,
    are_alike,
    arrays_of,
    as_model,
    matrix_of,
    name_list,
    on_host,
)
from ..models.problems import change_of_shape, has_integers, have_same_integers
from .perturbation.listed import ListedPerturbation
from .perturbation.terms import Terms
from .perturbation.vector import numbers_at
from .source import Saved, Source, same_arrays

BLOCK_NUMBERS = 1 << 17  # This many numbers are compared at a time.
SAME_IN_ALL = -1

# A user gives a batched model, or a list of models, which may be those of a modelling tool.
ScenariosLike = Model | Iterable[object]


@dataclass(frozen=True)
class Changes:
    """The numbers of one of the model's arrays that some scenario changes.

    Attributes
    ----------
    address : array
        Each number's position in its array, counted as if that were dense and flat.
    column : array
        The column of the table that holds it, or `SAME_IN_ALL` if the scenarios agree on it.
    value : array
        Its value if the scenarios agree on it, and otherwise 0.
    """

    address: np.ndarray
    column: np.ndarray
    value: np.ndarray


@dataclass(frozen=True, eq=False)
class Scenarios(Source):
    """The source of a study of scenarios. `changes` is keyed by the names of the model's arrays,
    and `table` has a row for each scenario. Without `weights`, all are equally likely."""

    name = "scenarios"

    changes: dict[str, Changes]
    table: np.ndarray
    names: list[str] | None = None
    weights: np.ndarray | None = None

    @classmethod
    def of(cls, model: Model, batch: Model, names: Names) -> "Scenarios":
        """Returns the scenarios that are the instances of a batched model."""
        if not are_alike(batch, model):
            raise ValueError(f"scenarios must be a batch of models like {model!r}, not {batch!r}")
        count = math.prod(batch.batch_shape)
        if not count:
            raise ValueError("scenarios is an empty batch")
        ours, theirs = (getattr(either, "maximize", None) for either in (model, batch))
        if ours != theirs:
            raise ValueError(
                f"the model has maximize={ours}, but its scenarios have maximize={theirs}; "
                "model.replace(...) makes a batch of the same sense"
            )
        if has_integers(batch) and not have_same_integers(batch, model):
            raise ValueError(
                "the scenarios have other integer variables than the model; model.replace(...) "
                "makes a batch with the same ones, and scenarios.relaxed() one with none"
            )
        A = matrix_of(batch)
        given = arrays_of(batch, A.values)
        entries = None
        if isinstance(A, SparseMatrix):
            entries = np.union1d(A.addresses, matrix_of(model).sparse().addresses)
        arrays = {}
        for name, axes in model.kind.axes.items():
            if name == "A" and entries is not None:
                arrays[name] = A.at(entries)[None]
                continue
            values = to_numpy(given[name]) if name in given else np.array(getattr(batch, name))
            shape = values.shape[values.ndim - axes :]
            leading = batch.batch_shape if values.ndim > axes else ()
            arrays[name] = np.broadcast_to(values, (*leading, *shape)).reshape(
                math.prod(leading), *shape
            )
        listed = name_list("scenario_names", names, count, "there are {} scenarios")
        return cls(*changes_and_table(model, arrays, count, entries), listed)

    @classmethod
    def of_list(cls, model: Model, given: Iterable[object], names: Names) -> "Scenarios":
        """Returns the scenarios that are some separate models. No matrix is made dense."""
        if not isinstance(given, Iterable) or isinstance(given, str | Mapping):
            raise TypeError(f"scenarios must be a batch or a list of models, not {given!r:.80}")
        models = []
        for k, item in enumerate(map(as_model, given)):
            if not isinstance(item, Model) or item.batch_shape:
                raise TypeError(f"scenario {k} must be one model, not {item!r:.80}")
            models.append(on_host(item))
            if change := change_of_shape(model, models[-1]):
                raise ValueError(f"scenario {k} differs in more than its numbers: {change}")
        if not models:
            raise ValueError("scenarios is an empty list")
        A = matrix_of(model).sparse()
        entries = np.empty(0, np.int64)
        for other in map(matrix_of, models):
            either = np.union1d(A.addresses, other.sparse().addresses)
            entries = np.union1d(entries, either[A.at(either) != other.at(either)])
        arrays = {}
        for name in model.kind.axes:
            each = [matrix_of(m).at(entries) if name == "A" else getattr(m, name) for m in models]
            is_shared = all(np.array_equal(values, each[0]) for values in each)
            arrays[name] = np.array(each[:1] if is_shared else each, float)
        listed = name_list("scenario_names", names, len(models), "there are {} scenarios")
        return cls(*changes_and_table(model, arrays, len(models), entries), listed)

    def perturbation(self, model: Model) -> ListedPerturbation:
        moves = [
            (name, Terms(part.address, part.column, np.ones(len(part.column)))[part.column >= 0])
            for name, part in self.changes.items()
        ]
        bases = {name: (part.address, part.value) for name, part in self.changes.items()}
        return ListedPerturbation.of(model, moves, self.table, bases)

    def saved(self) -> Saved:
        arrays = {
            f"{name}_{part}": values
            for name, changes in self.changes.items()
            for part, values in vars(changes).items()
        }
        return Saved(arrays=arrays | {"table": self.table}, attributes={"names": self.names})

    @classmethod
    def restored(cls, model: Model, saved: Saved) -> Self:
        arrays = saved.arrays
        changes = {
            name: Changes(*(arrays[f"{name}_{part.name}"] for part in fields(Changes)))
            for name in model.kind.axes
            if f"{name}_address" in arrays
        }
        return cls(changes, arrays["table"], saved.attributes["names"])

    def name_of(self, copy: int) -> str:
        return self.names[copy] if self.names else super().name_of(copy)

    def differences(self, new: Self, model: Model) -> list[str]:
        if "offset" in new.changes and "offset" not in self.changes:
            return ["it was saved without the scenarios' own offsets, so it needs a fresh run"]
        if not same_arrays(self.saved().arrays, new.saved().arrays):
            return ["its scenarios differ"]
        if self.names and new.names and self.names != new.names:
            return ["its scenarios have other names"]
        return []


def changes_and_table(
    model: Model, arrays: Arrays, count: int, entries: np.ndarray | None = None
) -> tuple[dict[str, Changes], np.ndarray]:
    """Returns the `changes` and the `table` of `count` scenarios, given their whole arrays.

    The first axis of each array runs over the scenarios, or has length 1 where they all agree. With
    `entries`, A has only the numbers at those addresses, and its others are the model's.
    """
    lower_of = {block[1]: block[0] for block in model.kind.blocks.values() if len(block) == 2}
    changes: dict[str, Changes] = {}
    columns: dict[str, np.ndarray] = {}
    table = [np.empty((count, 0))]
    used = 0
    for name, array in arrays.items():
        flat = array.reshape(len(array), -1)
        varies = _varies(flat)
        address = entries if name == "A" and entries is not None else np.arange(len(varies))
        changed = np.flatnonzero(varies | (flat[0] != numbers_at(model, name, address)))
        varying = np.flatnonzero(varies)
        columns[name] = column = np.full(len(varies), SAME_IN_ALL)
        if name in lower_of:  # Two limits that are equal in all scenarios share a column.
            lower = arrays[lower_of[name]]
            equal = varying[(lower[:, varying] == flat[:, varying]).all(axis=0)]
            column[equal] = columns[lower_of[name]][equal]
        new = varying[column[varying] == SAME_IN_ALL]
        column[new] = used + np.arange(len(new))
        used += len(new)
        table.append(np.broadcast_to(np.take(flat, new, axis=1), (count, len(new))))
        if len(changed):
            value = np.where(varies[changed], 0.0, flat[0, changed].astype(float))
            changes[name] = Changes(address[changed], column[changed], value)
    return changes, np.concatenate(table, axis=1, out=np.empty((count, used)))


def _varies(flat: np.ndarray) -> np.ndarray:
    """Returns whether each column holds two different values, or a NaN."""
    varies = np.zeros(flat.shape[1], bool)
    step = max(BLOCK_NUMBERS // max(flat.shape[1], 1), 1)
    for first in range(0, len(flat), step):
        varies |= (flat[first : first + step] != flat[0]).any(axis=0)
    return varies
