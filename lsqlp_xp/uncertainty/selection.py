"""Finds the rows and columns of a model that a user's names, globs and indices stand for.

Noise, a parameter's targets, outputs and commitments all select their rows and columns this way.
"""

import fnmatch
import functools
import numbers
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..models.model import Model, rows_named
from ..text.suggestions import did_you_mean

# A user selects rows or columns by one name, glob or index, or by several of them.
Selectors = str | int | np.integer | Iterable[str | int | np.integer]
# The function `selectors` checks those, and returns them in this shape.
SelectorTuple = tuple[str | int, ...]


def as_list(value: object) -> list[object]:
    """Returns the items of an iterable. A string, like any other single value, is one item."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def selectors(argument: str, given: object) -> SelectorTuple:
    """Returns one or several names, globs or indices as a tuple. An error names the `argument`."""
    checked: list[str | int] = []
    for item in as_list(given):
        if isinstance(item, bool) or not isinstance(item, str | numbers.Integral):
            raise TypeError(f"{argument} must hold names, globs or indices, not {item!r}")
        checked.append(str(item) if isinstance(item, str) else int(item))
    return tuple(checked)


@dataclass
class Selection:
    """The rows, or the columns, that some selectors stand for.

    Attributes
    ----------
    index : array
        Their indices, in rising order.
    parts : set of str
        The blocks that were named as if they were a row or a column, such as "b" for "rhs".
    by_name : bool
        Whether all were given by name or index, and none by a glob.
    """

    index: np.ndarray
    parts: set[str]
    by_name: bool


class Axis:
    """Looks up names along the rows or the columns of a model. `kind` is "row" or "column", or the
    name of a fit's matrix of constraints, which stands for that matrix's rows.

    With `has_parts`, as for noise, a block of the model can be named too: "rhs" counts as a column,
    and "objective" and "bounds" count as rows.
    """

    def __init__(self, model: Model, kind: str, *, has_parts: bool = True) -> None:
        if kind in model.kind.constraints:
            self.kind, self.names, has_parts = f"row of {kind}", rows_named(model, kind), False
        else:
            self.kind, self.names = kind, model.row_names if kind == "row" else model.column_names
        self.has_parts = has_parts
        self.constraints = model.kind.constraints if kind == "row" else {}
        self.indices_of: dict[str, list[int]] = {}
        for k, name in enumerate(self.names):
            self.indices_of.setdefault(name, []).append(k)
        self.parts = {"rhs": "b"} if kind == "column" else {"bounds": "bounds"}
        if kind == "row" and "c" in model.kind.blocks:
            objective = getattr(model, "objective_name", "objective").casefold()
            self.parts |= dict.fromkeys(("objective", "cost", objective), "c")

    def select(self, wanted: SelectorTuple) -> Selection:
        """Returns what the selectors stand for, and raises if one of them matches nothing."""
        indices = set[int]()
        parts = set[str]()
        by_name = True
        for item in wanted:
            if isinstance(item, int):
                if not -len(self.names) <= item < len(self.names):
                    raise ValueError(
                        f"there is no {self.kind} {item}; the model has {len(self.names)}"
                    )
                indices.add(item % len(self.names))
            elif item in self.indices_of:
                indices.update(self.indices_of[item])
            elif self.has_parts and item.casefold() in self.parts:
                parts.add(self.parts[item.casefold()])
            elif matches := self._matches(item):
                indices.update(matches)
                by_name = False
            elif side := self.constraints.get(matrix := item.partition("[")[0]):
                raise ValueError(
                    f"{item!r} is a constraint and no observation; only noise and parameters "
                    f"that name the block {matrix!r} or {side!r} can select it"
                )
            else:
                raise ValueError(f"no {self.kind} matches {item!r}{self._hint(item)}")
        return Selection(np.array(sorted(indices), np.int64), parts, by_name)

    def _hint(self, item: str) -> str:
        """Offers a glob if the item is the family or the index of a name, or else like names."""
        for name in self.names:
            family, bracket, index = name.partition("[")
            if bracket and item in (family, index.removesuffix("]")):
                return f"; for all of {family}, write '{family}[*]'"
        return did_you_mean(item, self.names)

    def _matches(self, glob: str) -> list[int]:
        """Returns the indices of the names that match a glob.

        Brackets may be part of the names, as in `use[*]`, or a set of characters, so both readings
        are tried. Noise tries the set first, since stored studies depend on that.
        """
        readings = [glob.replace("[", "[[]"), glob]
        for reading in dict.fromkeys(readings[::-1] if self.has_parts else readings):
            fits = re.compile(fnmatch.translate(reading)).match
            if matches := [k for k, name in enumerate(self.names) if fits(name)]:
                return matches
        return []


def constraint_addresses(
    model: Model,
    block: str,
    rows: SelectorTuple | None,
    columns: SelectorTuple | None,
    axes: Callable[[str], Axis],
) -> tuple[np.ndarray, bool]:
    """Returns the addresses that some selectors stand for in a block of a fit's constraints, and
    whether they name one coefficient individually. The rows are counted within that block."""
    if block not in model.kind.axes:
        raise ValueError(f"the model has no {block!r}; only a LeastSquares with constraints can")
    matrix = f"A{block[1:]}"

    def chosen(kind: str, wanted: SelectorTuple | None) -> Selection:
        every = Selection(np.arange(len(axes(kind).names)), set(), by_name=False)
        return every if wanted is None else axes(kind).select(wanted)

    down = chosen(matrix, rows)
    if block != matrix:
        return down.index, False
    across = chosen("column", columns)
    addresses = (down.index[:, None] * model.shape[1] + across.index).ravel()
    return addresses, down.by_name and across.by_name and len(addresses) == 1


def cached_axes(model: Model, *, has_parts: bool = True) -> Callable[[str], Axis]:
    """Returns a function from a kind of `Axis` to that axis, which is made when first needed."""
    return functools.cache(lambda kind: Axis(model, kind, has_parts=has_parts))
