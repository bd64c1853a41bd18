"""`Noise`: how uncertain a model's numbers are."""

from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

from ..models.arrays import choice, real_number, whole_number
from .selection import as_list, selectors

BLOCKS = ("A", "b", "c", "bounds")
DISTRIBUTIONS = ("uniform", "normal", "sign")
USUAL_WIDTH = 1e-3


@dataclass(frozen=True, repr=False)
class Noise:
    """Independent noise on some numbers of a model. A list of `Noise` adds up.

    Parameters
    ----------
    relative, absolute : float, optional
        The width, as a share of each number or in its own units. By default 0.1%.
    digits : int, optional
        Instead, half a unit of each number's significant digit of this rank.
    on : str or sequence of {"A", "b", "c", "bounds"}, optional
        By default A, b and c. Both limits of a row share one draw, as do a variable's bounds.
    distribution : {"uniform", "normal", "sign"}
        Within plus or minus the width, with it as standard deviation, or exactly at it.
    rows, columns : names, globs or indices, optional
        Rows alone select their coefficients and right sides, and columns alone their
        coefficients and costs. The rows "objective" and "bounds" and the column "rhs" name
        those parts. Each number that a glob selects gets a draw of its own: they do not move
        together. A number that is named individually always moves.
    exact : sequence of float
        Coefficients and costs of these magnitudes are structure, not measurement, and stay as
        they are; so do a linear program's zeros. In a fit, 1 stands for a column of ones.
    """

    relative: float | None = None
    _: KW_ONLY
    absolute: float | None = None
    digits: int | None = None
    on: Any = None
    distribution: str = "uniform"
    rows: Any = None
    columns: Any = None
    exact: Any = (1.0,)
    _origin: str = field(default="", compare=False)  # the file and line, for messages

    def __post_init__(self) -> None:
        given = [
            name for name in ("relative", "absolute", "digits") if getattr(self, name) is not None
        ]
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}; a list of Noise adds up")
        tidy: dict[str, Any] = {} if given else {"relative": USUAL_WIDTH}
        for name in given:
            value = getattr(self, name)
            if name == "digits":
                tidy[name] = whole_number(name, value, 1)
            elif real_number(name, value) < 0:
                raise ValueError(f"{name} noise must not be negative, but is {value!r}")
            else:
                tidy[name] = float(value)
        choice("distribution", self.distribution, DISTRIBUTIONS)
        if self.on is not None:
            named = self.on.split(",") if isinstance(self.on, str) else as_list(self.on)
            spelling = {block.casefold(): block for block in BLOCKS}
            blocks = {
                choice("on", spelling.get(str(b).strip().casefold(), b), BLOCKS) for b in named
            }
            tidy["on"] = tuple(block for block in BLOCKS if block in blocks)
        for name in ("rows", "columns"):
            if getattr(self, name) is not None:
                tidy[name] = selectors(name, getattr(self, name))
        tidy["exact"] = tuple(sorted({abs(real_number("exact", v)) for v in as_list(self.exact)}))
        for name, value in tidy.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        usual = {"distribution": "uniform", "exact": [1.0]}
        shown = (f"{k}={v!r}" for k, v in settings_of(self).items() if usual.get(k) != v)
        return f"Noise({', '.join(shown)})"


def settings_of(noise: Noise) -> dict[str, Any]:
    """The arguments that make this noise again, as JSON."""
    named = {f.name: getattr(noise, f.name) for f in fields(noise) if f.compare}
    return {k: list(v) if isinstance(v, tuple) else v for k, v in named.items() if v is not None}


def origin_of(noise: Noise) -> str:
    """How a message names it."""
    return noise._origin or repr(noise)  # noqa: SLF001


def noise_list(noise: Any) -> tuple[Noise, ...]:
    listed = [Noise()] if noise is None else as_list(noise)
    if not all(isinstance(item, Noise) for item in listed):
        raise TypeError(
            "noise must be a Noise or a Parameter, or a list of them, such as Noise(1e-3), "
            f"not {noise!r}"
        )
    if not listed:
        raise ValueError("noise is an empty list, which moves nothing")
    return tuple(listed)
