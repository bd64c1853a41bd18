"""Defines `Noise`, with which a user says how uncertain a model's numbers are.

A `Noise` is only a description, and belongs to no model. noises.py applies it to one.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

from ..models.arrays import choice, real_number, whole_number
from .selection import Selectors, SelectorTuple, as_list, selectors

# A block is a part of a model that noise can move. Each kind of model says which arrays it means.
BLOCKS = ("A", "b", "c", "bounds")
CONSTRAINT_BLOCKS = ("A_ub", "b_ub", "A_eq", "b_eq")  # Only a least-squares fit may have these.
ALL_BLOCKS = BLOCKS + CONSTRAINT_BLOCKS
# A distribution's position in this tuple is its number in draws.py and in the kernels.
DISTRIBUTIONS = ("uniform", "normal", "sign")
USUAL_WIDTH = 1e-3  # This relative width applies where the user gives none.


@dataclass(frozen=True, init=False, repr=False)
class Noise:
    """Independent noise on some numbers of a model. A list of `Noise` adds up.

    Parameters
    ----------
    relative, absolute : float, optional
        The width, as a share of each number or in its own units. By default 0.1%.
    digits : int, optional
        Instead, half a unit of each number's significant digit of this rank.
    on : str or sequence of {"A", "b", "c", "bounds"}, optional
        By default A, b and c. Both limits of a row share one draw, as do a variable's bounds. A
        fit's constraints move only if this names "A_ub", "b_ub", "A_eq" or "b_eq".
    distribution : {"uniform", "normal", "sign"}
        Within plus or minus the width, with it as standard deviation, or exactly at it.
    rows, columns : names, globs or indices, optional
        Rows alone select their coefficients and right sides, and columns alone their
        coefficients and costs. The rows "objective" and "bounds" and the column "rhs" name
        those parts. Each number that a glob selects gets a draw of its own: they do not move
        together. A number that is named individually always moves.
    exact : sequence of float
        Coefficients and costs of these magnitudes are structure, not measurement, and stay as
        they are; so do the zeros of a linear program, and of A_ub and A_eq. In a fit's A, 1
        stands for a column of ones. In an integer program it also stands for the counts, such as
        the limit in x + y <= 1, unless `rows` selects them.
    """

    relative: float | None
    absolute: float | None
    digits: int | None
    on: tuple[str, ...] | None
    distribution: str
    rows: SelectorTuple | None
    columns: SelectorTuple | None
    exact: tuple[float, ...]
    _origin: str = field(compare=False)  # Messages cite this file and line, if it came from one.

    def __init__(
        self,
        relative: float | None = None,
        *,
        absolute: float | None = None,
        digits: int | None = None,
        on: str | Iterable[str] | None = None,
        distribution: str = "uniform",
        rows: Selectors | None = None,
        columns: Selectors | None = None,
        exact: float | Iterable[float] = (1.0,),
        _origin: str = "",
    ) -> None:
        widths = {"relative": relative, "absolute": absolute, "digits": digits}
        given = [name for name, width in widths.items() if width is not None]
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}; a list of Noise adds up")
        # The class is frozen, so its fields cannot be assigned in the usual way.
        self.__dict__.update(
            relative=_checked_width("relative", relative) if given else USUAL_WIDTH,
            absolute=_checked_width("absolute", absolute),
            digits=None if digits is None else whole_number("digits", digits, 1),
            distribution=choice("distribution", distribution, DISTRIBUTIONS),
            on=None if on is None else _checked_blocks(on),
            rows=None if rows is None else selectors("rows", rows),
            columns=None if columns is None else selectors("columns", columns),
            exact=tuple(sorted({abs(real_number("exact", size)) for size in as_list(exact)})),
            _origin=_origin,
        )

    def __repr__(self) -> str:
        usual = {"distribution": "uniform", "exact": [1.0]}
        shown = (f"{k}={v!r}" for k, v in settings_of(self).items() if usual.get(k) != v)
        return f"Noise({', '.join(shown)})"


def _checked_width(name: str, width: float | None) -> float | None:
    if width is not None and real_number(name, width) < 0:
        raise ValueError(f"{name} noise must not be negative, but is {width!r}")
    return None if width is None else float(width)


def _checked_blocks(on: str | Iterable[str]) -> tuple[str, ...]:
    """Returns the blocks that `on` names, in their usual order. A text may list several."""
    named = on.split(",") if isinstance(on, str) else as_list(on)
    blocks = {block_named("on", name, ALL_BLOCKS) for name in named}
    return tuple(block for block in ALL_BLOCKS if block in blocks)


def block_named(argument: str, name: object, blocks: tuple[str, ...]) -> str:
    """Returns the block with this name, ignoring case and spaces. An error names the `argument`."""
    spelling = {block.casefold(): block for block in blocks}
    return choice(argument, spelling.get(str(name).strip().casefold(), name), blocks)


def settings_of(noise: Noise) -> dict[str, Any]:
    """Returns the arguments that make this noise again, as values that JSON can hold."""
    named = {f.name: getattr(noise, f.name) for f in fields(noise) if f.compare}
    return {k: list(v) if isinstance(v, tuple) else v for k, v in named.items() if v is not None}


def origin_of(noise: Noise) -> str:
    """Returns what a message calls this noise: its file and line, or else its `repr`."""
    return noise._origin or repr(noise)  # noqa: SLF001


def noise_list(noise: object) -> tuple[Noise, ...]:
    """Returns one `Noise` or several as a tuple. None stands for the default noise."""
    items = [Noise()] if noise is None else as_list(noise)
    listed = tuple(item for item in items if isinstance(item, Noise))
    if len(listed) < len(items):
        raise TypeError(
            "noise must be a Noise or a Parameter, or a list of them, such as Noise(1e-3), "
            f"not {noise!r}"
        )
    if not listed:
        raise ValueError("noise is an empty list, which moves nothing")
    return listed
