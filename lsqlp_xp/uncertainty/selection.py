"""Finds the rows and columns that a user's names and globs stand for."""

import fnmatch
import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..formats.text import nearest
from ..models.model import Model

Selectors = tuple[str | int, ...]


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def selectors(argument: str, given: Any) -> Selectors:
    """From one name, glob or index, or several."""
    items = as_list(given)
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | numbers.Integral):
            raise TypeError(f"{argument} must hold names, globs or indices, not {item!r}")
    return tuple(str(item) if isinstance(item, str) else int(item) for item in items)


@dataclass
class Selection:
    index: np.ndarray
    parts: set[str]  # the blocks that were named as if they were a row or a column
    by_name: bool  # no glob was used


class Axis:
    """The names along the rows or the columns of a model."""

    def __init__(self, model: Model, kind: str, *, has_parts: bool = True) -> None:
        """With `has_parts`, as for noise, "rhs" counts as a column and "objective" as a row."""
        self.kind = kind
        self.has_parts = has_parts
        self.names = model.row_names if kind == "row" else model.column_names
        self.places: dict[str, list[int]] = {}
        for k, name in enumerate(self.names):
            self.places.setdefault(name, []).append(k)
        self.parts = {"rhs": "b"} if kind == "column" else {"bounds": "bounds"}
        if kind == "row" and "c" in model.kind.blocks:
            own = getattr(model, "objective_name", "objective").casefold()
            self.parts |= dict.fromkeys(("objective", "cost", own), "c")

    def select(self, wanted: Selectors) -> Selection:
        found = set[int]()
        parts = set[str]()
        by_name = True
        for item in wanted:
            if isinstance(item, int):
                if not -len(self.names) <= item < len(self.names):
                    raise ValueError(
                        f"there is no {self.kind} {item}; the model has {len(self.names)}"
                    )
                found.add(item % len(self.names))
            elif item in self.places:
                found.update(self.places[item])
            elif self.has_parts and item.casefold() in self.parts:
                parts.add(self.parts[item.casefold()])
            elif matches := self._matches(item):
                found.update(matches)
                by_name = False
            else:
                raise ValueError(f"no {self.kind} matches {item!r}{nearest(item, self.names)}")
        return Selection(np.array(sorted(found), np.int64), parts, by_name)

    def _matches(self, glob: str) -> list[int]:
        """Brackets may be part of the names, as in `use[*]`, or a set of characters. Noise tries
        the set first, since stored studies depend on that."""
        readings = [glob.replace("[", "[[]"), glob]
        for reading in dict.fromkeys(readings[::-1] if self.has_parts else readings):
            fits = re.compile(fnmatch.translate(reading)).match
            if found := [k for k, name in enumerate(self.names) if fits(name)]:
                return found
        return []
