"""Lists the ranges of a `Ranging` beside the numbers that they surround, and draws them."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..models.extras import require
from ..text.phrases import printable
from ..text.rounding import figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

KINDS = {"cost": "#2166ac", "rhs": "#d95f02"}  # Each kind of number has its colour.
MOST_BARS = 15
WIDEST = 100.0  # A bar is cut off at this change, in percent.


class RangeTable(NamedTuple):
    """Has an entry for each cost and then each right side, along the last axis of its arrays.

    `dual` is a cost's reduced cost, or a right side's shadow price.
    """

    kind: list[str]
    name: list[str]
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    dual: np.ndarray

    def to_pandas(self) -> "DataFrame":
        pandas = require("pandas", "files", "to_pandas")
        count = math.prod(self.lower.shape[:-1])
        table = pandas.DataFrame({"kind": self.kind * count, "name": self.name * count})
        if self.lower.ndim > 1:
            table.insert(0, "instance", np.repeat(np.arange(count), len(self.name)))
        index = list(table.columns)
        for column in ("value", "lower", "upper", "dual"):
            table[column] = getattr(self, column).ravel()
        return table.set_index(index)

    def plot(self, axes: "Axes | None") -> "Axes":
        if self.lower.ndim > 1:
            raise ValueError(f"plot draws one model, not a batch {self.lower.shape[:-1]}")
        with np.errstate(all="ignore"):
            ends = 100 * (np.array([self.lower, self.upper]) - self.value) / np.abs(self.value)
        drawn = np.flatnonzero((self.value != 0) & ~np.isnan(ends).any(axis=0))
        if not len(drawn):
            raise ValueError("there is no range to draw: no optimum, or no number other than 0")
        drawn = drawn[np.argsort(np.abs(ends[:, drawn]).min(axis=0), kind="stable")[:MOST_BARS]]
        if axes is None:
            from matplotlib import pyplot

            axes = pyplot.subplots(layout="constrained")[1]
        low, high = np.clip(ends[:, drawn], -WIDEST, WIDEST)
        for (kind, colour), label in zip(KINDS.items(), ("cost", "right side"), strict=True):
            if rows := [i for i, k in enumerate(drawn) if self.kind[k] == kind]:
                axes.barh(rows, (high - low)[rows], 0.6, low[rows], color=colour, label=label)
        labels = [f"{_label(self.name[k])} ({figure(float(self.value[k]))})" for k in drawn]
        axes.set_yticks(range(len(drawn)), labels, parse_math=False)
        axes.set_ylim(len(drawn) - 0.5, -0.5)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_xlabel(f"change in % over which the basis holds, cut at {WIDEST:.0f}")
        axes.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
        return axes


def _label(name: str) -> str:
    label = printable(name).replace("\n", " ")
    return label if len(label) <= 30 else f"{label[:19]}…{label[-10:]}"
