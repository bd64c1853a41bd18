"""Makes the pandas tables of results, whose columns have both our names and the user's."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..models.extras import require
from ..models.status import STATUS_NAMES

if TYPE_CHECKING:
    from pandas import DataFrame


def status_names(status: np.ndarray) -> np.ndarray:
    return np.array(STATUS_NAMES, object)[status]


def frame(
    index: tuple[str, np.ndarray],
    ours: Mapping[str, np.ndarray],
    **users: Iterable[tuple[str, np.ndarray]],
) -> "DataFrame":
    """Returns a table with a named `index`, our columns, and the user's columns of each kind.

    A user's name that is not unique gets its kind in brackets, as in "demand (output)", so that no
    column is lost.
    """
    pandas = require("pandas", "files", "to_pandas")
    given = [(kind, *column) for kind, columns in users.items() for column in columns]
    counts = Counter([index[0], *ours, *(name for _, name, _ in given)])
    columns = dict(ours)
    for kind, name, values in given:
        label, number = name, 0
        while label in columns or counts[label] > (label == name):
            number += 1
            label = f"{name} ({kind})" if number == 1 else f"{name} ({kind} {number})"
        columns[label] = values
    return pandas.DataFrame(columns, index=pandas.Index(index[1], name=index[0]))
