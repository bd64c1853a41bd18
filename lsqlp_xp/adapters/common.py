"""What the adapters share."""

from typing import Any

import numpy as np

from ..formats.draft import RELAXED, checked, distinct
from ..formats.text import warn
from ..models.problems import LinearProgram


def not_linear(where: str, what: str) -> ValueError:
    return ValueError(f"{where}: {what}, so this is not a linear program")


def say_relaxed(where: str, has_integers: bool) -> None:
    if has_integers:
        warn(f"{where}: {RELAXED}")


def from_arrays(
    where: str, rows: list[str], columns: list[str], *arrays: Any, **settings: Any
) -> LinearProgram:
    """`arrays` are c, a SciPy matrix and the four limits, which are copied."""
    c, A, row_lower, row_upper, lower, upper = arrays
    model = LinearProgram(
        np.array(c, float),
        A.astype(float),
        np.array(row_lower, float),
        np.array(row_upper, float),
        np.array(lower, float),
        np.array(upper, float),
        row_names=distinct(rows),
        column_names=distinct(columns),
        **settings,
    )
    return checked(model, where)
