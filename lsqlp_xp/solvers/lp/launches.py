"""Packs a batch of linear programs for the kernels."""

import contextlib
import contextvars
from collections.abc import Iterator

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import empty_answers, ints, packed, precision_of
from ...models.arrays import Namespace
from ...models.matrix import SparseMatrix
from ..base.instances import Answers, Attempt, Programs, Start
from ..base.options import Options

_METER: contextvars.ContextVar[np.ndarray | None] = contextvars.ContextVar("meter", default=None)


@contextlib.contextmanager
def pivot_meter() -> Iterator[np.ndarray]:
    """One number, in which another thread can watch the sparse simplex count its pivots."""
    meter = np.zeros(1)
    token = _METER.set(meter)
    try:
        yield meter
    finally:
        _METER.reset(token)


def in_dense_kernel(
    lp: Programs, start: Start, sense: float, maxiter: int, options: Options
) -> Attempt:
    xp = options.engine.kernels.xp
    A = lp.A.dense()
    _, m, n = A.shape
    # Counting pays only where the workspace for a full matrix would be large.
    capacity = m * n if m * n <= 2**14 else int(xp.count_nonzero(A, axis=(1, 2)).max())
    programs = {"rows": m, "columns": n, "capacity": capacity, "A": packed(xp, A)}
    return _launch(
        "Lp", {"programs": programs | _vectors(xp, lp)}, lp, start, sense, maxiter, options
    )


def in_sparse_kernel(
    lp: Programs, start: Start, sense: float, maxiter: int, options: Options
) -> Attempt:
    pace = {"seconds": options.time_limit or np.inf, "meter": _METER.get()}
    own = {"programs": sparse_batch(lp), "pace": pace}
    return _launch("Sparse", own, lp, start, sense, maxiter, options)


def sparse_batch(lp: Programs) -> Struct:
    assert isinstance(lp.A, SparseMatrix)
    return {"pattern": shared_pattern(lp.A), "entries": packed(np, lp.A.values)} | _vectors(np, lp)


def shared_pattern(A: SparseMatrix) -> Struct:
    """Of a matrix whose entries are in the order of the rows, and then of the columns."""
    return {
        "rows": A.shape[0],
        "columns": A.shape[1],
        "row_start": ints(A.rows.start),
        "row_column": ints(A.columns.of_entry),
        "column_start": ints(A.columns.start),
        "column_row": ints(A.rows.of_entry[A.columns.order]),
        "column_entry": ints(A.columns.order),
    }


def _vectors(xp: Namespace, lp: Programs) -> Struct:
    return {
        "c": packed(xp, lp.c),
        "row_lower": packed(xp, lp.row_lower),
        "row_upper": packed(xp, lp.row_upper),
        "lower": packed(xp, lp.lower),
        "upper": packed(xp, lp.upper),
    }


def _launch(
    kernel: str,
    arguments: Struct,
    lp: Programs,
    start: Start,
    sense: float,
    maxiter: int,
    options: Options,
) -> Attempt:
    """Adds the arguments that both kernels take."""
    xp = options.engine.kernels.xp
    m, n = lp.A.shape
    dtype = lp.c.dtype
    count = start.count_with(lp.count)
    answers = empty_answers(xp, count, n, dtype)
    evidence = {
        "row_duals": xp.empty((count, m), dtype),
        "reduced_costs": xp.empty((count, n), dtype),
        "activity": xp.empty((count, m), dtype),
        "basis": xp.empty((count, n + m), np.int8),
        "farkas": xp.empty((count, m), dtype),
        "ray": xp.empty((count, n), dtype),
        "crossed": xp.empty(count, np.int32),
        "scale_factors": xp.empty((count, n + m + 1), dtype),
    }
    doubtful = xp.empty(count, np.int8)
    arguments |= {
        "settings": {
            "sense": sense,
            "tol": options.tol,
            "maxiter": maxiter,
            "short_cuts": 1,
            "face_value": int(lp.face_value),
        },
        "start": {
            "basis": packed(xp, start.guess),
            "scale_factors": packed(xp, start.scale_factors),
        },
        "answers": answers,
        "evidence": evidence,
        "doubtful": doubtful,
    }
    options.engine.launch(kernel, precision_of(lp.c), count, arguments)
    return Answers(**answers, **evidence), doubtful
