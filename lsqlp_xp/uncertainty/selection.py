"""Finds the rows and columns that a user's names and globs stand for."""

import fnmatch
from dataclasses import dataclass

import numpy as np

from ..formats.text import nearest
from ..models.model import Model


@dataclass
class Selection:
    index: np.ndarray
    parts: set[str]  # the blocks that were named as if they were a row or a column
    by_name: bool  # no glob was used


class Axis:
    """The names along the rows or the columns of a model."""

    def __init__(self, model: Model, kind: str) -> None:
        self.kind = kind
        self.names = model.row_names if kind == "row" else model.column_names
        self.places: dict[str, list[int]] = {}
        for k, name in enumerate(self.names):
            self.places.setdefault(name, []).append(k)
        self.parts = {"rhs": "b"} if kind == "column" else {"bounds": "bounds"}
        if kind == "row" and "c" in model.kind.blocks:
            own = getattr(model, "objective_name", "objective").casefold()
            self.parts |= dict.fromkeys(("objective", "cost", own), "c")

    def select(self, wanted: tuple[str | int, ...]) -> Selection:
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
            elif item.casefold() in self.parts:
                parts.add(self.parts[item.casefold()])
            elif matches := [
                k for k, name in enumerate(self.names) if fnmatch.fnmatchcase(name, item)
            ]:
                found.update(matches)
                by_name = False
            else:
                raise ValueError(f"no {self.kind} matches {item!r}{nearest(item, self.names)}")
        return Selection(np.array(sorted(found), np.int64), parts, by_name)
