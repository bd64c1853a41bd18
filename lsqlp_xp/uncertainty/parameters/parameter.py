"""Defines `Parameter`: one uncertain quantity, and the numbers of a model that it moves.

A parameter has a distribution and some *targets*. Each target says that the parameter sets, scales
or adds to some numbers. targets.py finds those numbers in a model.
"""

from dataclasses import dataclass

import numpy as np

from ...models.arrays import real_number
from ...text.phrases import listing
from ..noise import block_named
from ..selection import Selectors, SelectorTuple, selectors
from .distributions.base import Distribution
from .distributions.given import DistributionLike, distribution_from

OPERATIONS = ("sets", "scales", "adds")
# A target names one of these blocks, and a report describes it in these words.
_BLOCK_WORDS = {
    "c": "objective coefficients",
    "A": "coefficients",
    "b": "right sides",
    "lower": "lower limits",
    "upper": "upper limits",
    "offset": "objective's constant",
    "A_ub": "inequalities' coefficients",
    "b_ub": "inequalities' right sides",
    "A_eq": "equalities' coefficients",
    "b_eq": "equalities' right sides",
}
_MATRICES = ("A", "A_ub", "A_eq")


@dataclass(frozen=True)
class Target:
    """One call of `sets`, `scales` or `adds`. `how` is the method's name, and the fields from
    `block` to `times` are its arguments."""

    how: str
    block: str
    rows: SelectorTuple | None
    columns: SelectorTuple | None
    times: float
    origin: str = ""  # Messages cite this file and line, if the target came from a table.
    part: int | None = None  # If this is given, only this column of a history moves the target.
    # The target of one column of a parameter is a part of this one, which the user gave.
    whole: "Target | None" = None

    def __str__(self) -> str:
        words = [repr(self.block)]
        for name, chosen in (("rows", self.rows), ("columns", self.columns)):
            if chosen is not None:
                words.append(f"{name}={chosen[0] if len(chosen) == 1 else list(chosen)!r}")
        if self.times != 1:
            words.append(f"times={self.times!r}")
        return f"{self.how}({', '.join(words)})"

    def in_words(self) -> str:
        """Describes the target for a report, as in "scales the right sides of demand"."""
        rows, columns = (
            chosen and listing([str(item) for item in chosen])
            for chosen in (self.rows, self.columns)
        )
        what = _BLOCK_WORDS[self.block]
        if columns or (rows and self.block not in _MATRICES):
            what += f" of {columns or rows}"
        if rows and self.block in _MATRICES:
            what += f" in {rows}"
        times = "" if self.times == 1 else f", at {self.times:g} times its value"
        return f"{'adds to' if self.how == 'adds' else self.how} the {what}{times}"


class Parameter:
    """One uncertain quantity, such as a price, which may move many numbers together.

    `sets`, `scales` and `adds` say which. Each returns a new parameter, so they chain. On one
    number, sets come first, then scales, then adds, then noise. A parameter without any of them is
    passed by name to a builder function, or else stands for the Pyomo `Param`, the CVXPY
    `Parameter`, or the workbook's cell or defined name that is called as it is.

    Parameters
    ----------
    name : str
    distribution : str, SciPy distribution, array, list of str or DataFrame
        A text is "uniform(low, high)", "normal(mean, std)", "lognormal(mean, std)" (of the value
        itself), "triangular(low, likely, high)", "pert(low, likely, high)", "choice(30, 40, 50)",
        "choice(1: 95%, 0: 5%)", "bernoulli(5%)" or "poisson(4)". A normal or a lognormal may end
        with ``low=`` and ``high=``. An array holds observations to resample, and a list of texts
        holds labels for a builder. Of a DataFrame or of "history(file)", each copy takes one row,
        and ``{}`` in a target stands for each column's label. Only `sweep` can do without one.
    each : bool
        Gives each selected row or column its own draw, or each cell of a workbook's range.

    Notes
    -----
    A parameter's *range* is its two ends or, if it is unbounded, its central 99.7%. The mean and
    the deviation of a normal with limits are those that it would have without them. Probabilities
    must add up to 100% within 0.1%, and are scaled to it. Two forms could be misread, and are
    refused: "normal(200, 10%)", and a signed percentage in a parameter that scales.

    Under `each`, a target on "A" selects rows or columns, or both if one of those is a single one.
    Further targets share the draws, and their names must pair off, as `serve[north]` does with
    `sell_north`.

    Every column of a history must name something in the model, and every cell must hold a number. A
    row of the model that has no column stays as it is. A workbook's range takes the columns in
    order, row by row. A history's file is CSV, TSV or xlsx, with the labels in its first row. One
    column may name the rows: a first column of texts, or one of texts or rising numbers under a
    header such as "date", "month" or "year".
    """

    def __init__(
        self, name: str, distribution: DistributionLike | None = None, *, each: bool = False
    ) -> None:
        if not isinstance(each, bool | np.bool_):
            raise TypeError(f"each must be True or False, not {each!r:.80}")
        if not isinstance(name, str):
            raise TypeError(f"a parameter's name must be a text, not {name!r}")
        if not name.strip():
            raise ValueError("a parameter needs a name")
        self.name = name
        self.each = bool(each)
        # Its targets are the first `_count` of this list. The parameters of a chain share the list,
        # so that a link does not copy all those before it.
        self._targets: list[Target] = []
        self._count = 0
        try:
            self._distribution = None if distribution is None else distribution_from(distribution)
        except (TypeError, ValueError) as error:
            raise type(error)(f"parameter {name!r}: {error}") from None
        if each and self._distribution and self._distribution.labels:
            raise ValueError(
                f"parameter {name!r}: a copy takes one label, or one whole row of a history, so "
                "leave out each=True"
            )

    def sets(
        self,
        block: str,
        *,
        rows: Selectors | None = None,
        columns: Selectors | None = None,
        times: float = 1.0,
    ) -> "Parameter":
        """Replaces some numbers by `times` the parameter's value.

        Parameters
        ----------
        block : {"c", "A", "b", "lower", "upper", "offset"}
            "b" is a row's finite limits. "lower" and "upper" are bounds or, with `rows`, one side
            of those rows. A fit's constraints are the blocks "A_ub", "b_ub", "A_eq" and "b_eq",
            each of which counts its own rows.
        rows, columns : names, globs or indices, optional
            By default all.
        times : float

        Notes
        -----
        A name matches itself before it is tried as a glob, and `use[*]` matches `use[pig]`. An
        infinity is never scaled. `sets` and `adds` fill a zero of A if the selection names both
        rows and columns, and is one line, has no glob, or holds only zeros. Relative noise is a
        share of where the parameters left a number.
        """
        return with_target(self, "sets", block, rows, columns, times)

    def scales(
        self,
        block: str,
        *,
        rows: Selectors | None = None,
        columns: Selectors | None = None,
        times: float = 1.0,
    ) -> "Parameter":
        """Multiplies some numbers by `times` the parameter's value. See `sets` for the rest."""
        return with_target(self, "scales", block, rows, columns, times)

    def adds(
        self,
        block: str,
        *,
        rows: Selectors | None = None,
        columns: Selectors | None = None,
        times: float = 1.0,
    ) -> "Parameter":
        """Adds `times` the parameter's value to some numbers. See `sets` for the rest."""
        return with_target(self, "adds", block, rows, columns, times)

    def __repr__(self) -> str:
        text = "" if self._distribution is None else f", {self._distribution.text!r}"
        chain = "".join(f".{target}" for target in targets_of(self))
        return f"Parameter({self.name!r}{text}{', each=True' * self.each}){chain}"


def targets_of(parameter: Parameter) -> tuple[Target, ...]:
    return tuple(parameter._targets[: parameter._count])  # noqa: SLF001


def distribution_of(parameter: Parameter) -> Distribution:
    """Returns the parameter's distribution, and raises if it has none."""
    distribution = parameter._distribution  # noqa: SLF001
    if distribution is None:
        raise ValueError(
            f'parameter {parameter.name!r} needs a distribution, such as "uniform(0.9, 1.1)"'
        )
    return distribution


def is_one_number(parameter: Parameter) -> bool:
    """Returns whether a copy has one number for the parameter, rather than several or a label."""
    distribution = parameter._distribution  # noqa: SLF001
    return not (parameter.each or (distribution and distribution.labels))


def copied_with(
    parameter: Parameter, distribution: DistributionLike | None = None, *more: Target
) -> Parameter:
    """Returns a new parameter with another distribution, if one is given, and `more` targets."""
    if distribution is None:
        distribution = parameter._distribution  # noqa: SLF001
    new = Parameter(parameter.name, distribution, each=parameter.each)
    targets, count = parameter._targets, parameter._count  # noqa: SLF001
    if len(targets) == count:
        targets.extend(more)
    if targets[count : count + len(more)] != list(more):  # Another chain branched off here first.
        targets = [*targets[:count], *more]
    new._targets, new._count = targets, count + len(more)  # noqa: SLF001
    return new


def with_target(
    parameter: Parameter,
    how: str,
    block: str,
    rows: Selectors | None,
    columns: Selectors | None,
    times: float,
    origin: str = "",
) -> Parameter:
    """Checks the fields of a `Target`, and returns a new parameter that has this target too."""
    block = block_named("block", block, tuple(_BLOCK_WORDS))
    if rows is not None and block in ("c", "offset"):
        raise ValueError(f"the block {block!r} has no rows")
    if columns is not None and block in ("b", "b_ub", "b_eq", "offset"):
        raise ValueError(f"the block {block!r} has no columns")
    if rows is not None and columns is not None and block not in _MATRICES:
        raise ValueError(f"for the block {block!r}, give rows or columns, not both")
    target = Target(
        how=how,
        block=block,
        rows=None if rows is None else selectors("rows", rows),
        columns=None if columns is None else selectors("columns", columns),
        times=real_number("times", times),
        origin=origin,
    )
    return copied_with(parameter, None, target)
