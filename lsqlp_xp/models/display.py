"""What is shown of a `Solution`, in a terminal or a notebook."""

import itertools
from typing import Any

import numpy as np

from ..text.digest import Digest
from ..text.phrases import describe_relaxation, figure
from .arrays import to_numpy
from .model import Model
from .status import INFEASIBLE, INVALID, STATUS_NAMES, UNBOUNDED

MOST_SHOWN = 30
MOST_INSTANCES = 8


def variable_names(model: Model | None, count: int) -> list[str]:
    return [f"x{j}" for j in range(count)] if model is None else model.column_names


def digest_of(found: Any, model: Model | None, most: int | None = MOST_SHOWN) -> Digest:
    """Of the `Solution` that was `found`, with up to `most` rows in its table."""
    status = to_numpy(found.status)
    relaxed = getattr(model, "relaxed_count", 0)
    relaxation = [describe_relaxation(relaxed)] if relaxed else []
    if status.ndim:
        return _of_batch(found, relaxation)
    lines = [f"{STATUS_NAMES[status]}: {found.message}", *relaxation, *getattr(found, "notes", ())]
    if status == INFEASIBLE and found.farkas is not None and model is not None:
        proof = {"weight in the proof": to_numpy(found.farkas)}
        rows = _rows(model.row_names, proof, most, with_zeros=False)
        return Digest(lines, ["row", *proof], rows)
    if status in (INFEASIBLE, INVALID):
        return Digest(lines, [], [])
    columns = {"value": to_numpy(found.x)}
    if status == UNBOUNDED:
        columns = {"ray": to_numpy(found.ray)} | columns
    else:
        lines.append(_objective_line(found))
        if found.reduced_costs is not None:
            columns["reduced cost"] = to_numpy(found.reduced_costs)
    names = variable_names(model, found.x.shape[-1])
    rows = _rows(names, columns, most, with_zeros=len(names) <= MOST_SHOWN)
    return Digest(lines, ["variable", *columns], rows)


def _of_batch(found: Any, notes: list[str]) -> Digest:
    status = to_numpy(found.status)
    fun = to_numpy(found.fun)
    first = itertools.islice(np.ndindex(status.shape), MOST_INSTANCES)
    return Digest(
        [f"Solutions of a batch {status.shape}: {found.message}", *notes],
        ["instance", "status", "objective"],
        [[str(k), STATUS_NAMES[status[k]], figure(fun[k], 10)] for k in first],
    )


def _objective_line(found: Any) -> str:
    details = [f"error {float(to_numpy(found.error)):.1e}", f"{int(found.nit):,} steps"]
    if found.violation is not None:
        details.append(f"rows broken by up to {figure(float(to_numpy(found.violation)), 3)}")
    return f"objective {figure(float(to_numpy(found.fun)), 12)} ({', '.join(details)})"


def _rows(
    names: list[str], columns: dict[str, np.ndarray], most: int | None, *, with_zeros: bool
) -> list[list[str]]:
    first = next(iter(columns.values()))
    shown = np.arange(len(names)) if with_zeros else np.flatnonzero(first)
    rows = [[names[j], *(figure(float(v[j]), 10) for v in columns.values())] for j in shown[:most]]
    if len(rows) < len(shown):
        rows.append([f"… {len(shown) - len(rows):,} more"] + [""] * len(columns))
    if rows and len(shown) < len(names):
        rows.append([f"{len(names) - len(shown):,} others", "0"] + [""] * (len(columns) - 1))
    return rows
