"""Packs a batch of linear programs into the arguments of a simplex kernel, and launches it.

The keys of the dictionaries are the fields of the structs in kernels/src/arguments.h.
"""

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.cuda import solver_teams
from ...kernels.engine import as_int32, empty_answers, packed, precision_of
from ...models.arrays import Namespace
from ...models.matrix import SparseMatrix
from ..base.instances import Answers, Attempt, Programs, Start
from ..base.meter import Meter
from ..base.options import Options
from .polishing import polished_error

PIVOT_METER = Meter(1)  # The sparse simplex shows its count of pivots.


def in_dense_kernel(
    lp: Programs, start: Start, sense: float, maxiter: int, options: Options
) -> Attempt:
    """Solves the programs in the dense kernel. `sense` is 1 to minimise and -1 to maximise."""
    xp = options.engine.kernels.xp
    A = lp.A.dense()
    _, m, n = A.shape
    # The kernel needs room for the nonzeros. Counting them pays only if the matrix is large.
    capacity = m * n if m * n <= 2**14 else int(xp.count_nonzero(A, axis=(1, 2)).max())
    programs = {"rows": m, "columns": n, "capacity": capacity, "A": packed(xp, A)}
    return _launch(
        "Lp", {"programs": programs | _vectors(xp, lp)}, lp, start, sense, maxiter, options
    )


def in_sparse_kernel(
    lp: Programs, start: Start, sense: float, maxiter: int, options: Options
) -> Attempt:
    """Solves the programs in the sparse kernel, which runs only on the CPU."""
    pace = PIVOT_METER.pace(options.time_limit)
    arguments = {"programs": sparse_batch(lp), "polishes": int(options.polishes), "pace": pace}
    return _launch("Sparse", arguments, lp, start, sense, maxiter, options)


def sparse_batch(lp: Programs) -> Struct:
    """Returns programs with a sparse matrix as the struct that the sparse kernels take."""
    assert isinstance(lp.A, SparseMatrix)
    return {"pattern": shared_pattern(lp.A), "entries": packed(np, lp.A.values)} | _vectors(np, lp)


def shared_pattern(A: SparseMatrix) -> Struct:
    """Returns the pattern of A, indexed by row and by column, as the kernels take it.

    The entries of A must be sorted by row, and within each row by column.
    """
    return {
        "rows": A.shape[0],
        "columns": A.shape[1],
        "row_start": as_int32(A.rows.start),
        "row_column": as_int32(A.columns.of_entry),
        "column_start": as_int32(A.columns.start),
        "column_row": as_int32(A.rows.of_entry[A.columns.order]),
        "column_entry": as_int32(A.columns.order),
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
    """Adds the arguments that both kernels take, launches one, and returns its results."""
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
            "polished_error": polished_error(m, lp.c) if options.wants_polish else options.tol,
            "maxiter": maxiter,
            "fast_paths": 1,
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
    options.engine.launch(kernel, precision_of(lp.c), count, arguments, solver_teams(m * n))
    return Answers(**answers, **evidence), doubtful
