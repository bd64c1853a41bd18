"""The two cores that every solver stands on, each on the engine that the options name."""

from typing import Any

import numpy as np

from ..kernels.arguments import Launcher
from ..linalg.batched import quiet
from ..linalg.householder import qr
from ..models.arrays import Array, Arrays, namespace
from ..models.problems import FIT_ARRAYS, LP_ARRAYS
from .base.batches import count_of
from .base.options import Options
from .fit.active_set import active_set
from .fit.retries import with_fit_retries
from .lp.retries import with_retries
from .lp.simplex import simplex


def usual_pivot_limit(m: int, n: int) -> int:
    return 2000 + 50 * (m + n)


def minimise(lp: Arrays, options: Options, *, maximize: bool = False) -> Arrays:
    """Solves linear programs by the simplex method. `lp` may hold a basis as `start`."""
    m, n = lp["A"].shape[1:]
    maxiter = options.step_limit(usual_pivot_limit(m, n))

    def solver(batch: Arrays) -> Arrays:
        if options.launcher is not None:
            return _fused_simplex(batch, maxiter, maximize, options, options.launcher)
        if not maximize:
            return simplex(batch, maxiter, options.tol)
        return negated(simplex(batch | {"c": -batch["c"]}, maxiter, options.tol))

    if not options.retries:
        return solver(lp)
    return with_retries(lp, solver, -1.0 if maximize else 1.0, options)


def negated(found: Arrays) -> Arrays:
    """A minimisation's results, as those of maximising the opposite costs."""
    return found | {name: 0.0 - found[name] for name in ("fun", "row_duals", "reduced_costs")}


def fit(batch: Arrays, options: Options) -> Arrays:
    """Solves bounded least-squares problems. `batch` may hold a point as `start`."""
    m, n = batch["A"].shape[1:]
    maxiter = options.step_limit(100 + 20 * n)

    def solver(some: Arrays) -> Arrays:
        if "Q" in batch and "Q" not in some:
            some = some | shared_factors(some["A"])
        if options.launcher is not None:
            return _fused_fit(some, maxiter, options, options.launcher)
        if "Q" not in some and m > 2 * n > 0:
            some = some | dict(zip("QR", qr(some["A"]), strict=True))
        return active_set(some, maxiter, options.tol)

    return with_fit_retries(batch, solver, options.tol) if options.retries else solver(batch)


@quiet
def shared_factors(A: Array) -> Arrays:
    """Thin factors of one tall matrix, which then stands for all its right sides' fits."""
    if not A.shape[-2] > A.shape[-1] > 0:
        return {}
    Q, R = qr(A)
    xp = namespace(A)
    return {"Q": Q, "R": R} if bool(xp.all(xp.isfinite(R))) else {}


def _inputs(batch: Arrays, names: tuple[str, ...], xp: Any) -> dict[str, Any]:
    fields = {}
    for name in filter(batch.__contains__, (*names, "start")):
        array = fields[name] = xp.ascontiguousarray(batch[name])
        if xp is np and not array.flags.aligned:
            fields[name] = array.copy()
        if array.shape[0] > 1:
            fields[name + "_step"] = array.size // array.shape[0]
    return fields


def _outputs(xp: Any, count: int, n: int, dtype: Any) -> Arrays:
    return {
        "x": xp.empty((count, n), dtype),
        "fun": xp.empty(count, dtype),
        "status": xp.empty(count, np.int8),
        "nit": xp.empty(count, np.int32),
        "error": xp.empty(count, dtype),
    }


def _fused_simplex(
    lp: Arrays, maxiter: int, maximize: bool, options: Options, launcher: Launcher
) -> Arrays:
    xp, count, A = launcher.xp, count_of(lp), lp["A"]
    (m, n), dtype = A.shape[1:], A.dtype
    found = _outputs(xp, count, n, dtype)
    lengths = {"row_duals": m, "reduced_costs": n, "activity": m, "farkas": m, "ray": n}
    found |= {name: xp.empty((count, size), dtype) for name, size in lengths.items()}
    found["units"] = xp.empty((count, n + m + 1), dtype)
    found["basis"] = xp.empty((count, n + m), np.int8)
    found["doubtful"] = xp.empty(count, np.int8)
    found["crossed"] = xp.empty(count, np.int32)
    # Counting pays only where the workspace for a full matrix would be large.
    capacity = m * n if m * n <= 2**14 else int(xp.count_nonzero(A, axis=(1, 2)).max())
    given = lp | {"given_units": lp["units"]} if "units" in lp else lp
    fields = _inputs(given, (*LP_ARRAYS, "given_units", "face_value"), xp) | found
    fields |= {"rows": m, "columns": n, "capacity": capacity, "maxiter": maxiter, "short_cuts": 1}
    fields |= {"sense": -1.0 if maximize else 1.0, "tol": options.tol}
    launcher.launch(
        "Lp", "double" if dtype.itemsize == 8 else "float", count, options.threads, fields
    )
    return found


def _fused_fit(batch: Arrays, maxiter: int, options: Options, launcher: Launcher) -> Arrays:
    xp, count, A = launcher.xp, count_of(batch), batch["A"]
    _, m, n = A.shape
    found = _outputs(xp, count, n, A.dtype)
    found["doubtful"] = xp.empty(count, np.int8)
    fields = _inputs(batch, FIT_ARRAYS, xp)
    fields.update(found, rows=m, columns=n, maxiter=maxiter, tol=options.tol)
    if "Q" in batch:
        fields.update(Q=xp.ascontiguousarray(batch["Q"]), R=xp.ascontiguousarray(batch["R"]))
    launcher.launch("Fit", "double" if A.itemsize == 8 else "float", count, options.threads, fields)
    return found
