"""Launches the fused engine's exchange method, kernels/src/minimax/exchange.h."""

import numpy as np

from ...kernels.cuda import solver_teams
from ...kernels.engine import empty_answers, packed, precision_of
from ...models.arrays import Array
from ..base.instances import Answers, MinimaxFits
from ..base.options import Options
from ..base.state import batch_size
from .exchange import default_exchange_limit

# With more columns than this, the simplex is the quicker on sparse fits and on bounded ones.
MOST_COLUMNS = 48


def is_tall(shape: tuple[int, ...]) -> bool:
    """Returns whether fits of this shape go to the kernel before they go to the simplex."""
    m, n = shape
    return 0 < n < m and n <= MOST_COLUMNS


def has_kernel(fits: MinimaxFits, options: Options) -> bool:
    """Returns whether the engine can solve these fits in the kernel."""
    m, n = fits.A.shape
    teams = solver_teams(m * n)
    return m * n > 0 and options.engine.can_launch("Minimax", precision_of(fits.b), teams)


def in_kernel(
    fits: MinimaxFits, basis: Array | None, options: Options, *, allows_huge: bool = False
) -> Answers:
    """Solves and checks fits, from their `basis` if that is given.

    An answer is optimal, or else it is `NUMERICAL` and must not be used. Unless the caller
    `allows_huge`, that includes an x so large that rounding it costs much of the fit.
    """
    engine = options.engine
    xp = engine.kernels.xp
    m, n = fits.A.shape
    arrays = {"A": fits.A.dense(), "b": fits.b, "bound": fits.bound, "center": fits.center}
    count = batch_size(*arrays.values(), basis)
    answers = empty_answers(xp, count, n, fits.b.dtype)
    final = xp.empty((count, 2 * m + 3 * n + 1), np.int8)
    arguments = {
        "fits": {"rows": m, "columns": n} | {name: packed(xp, v) for name, v in arrays.items()},
        "settings": {"maxiter": options.step_limit(default_exchange_limit(n)), "tol": options.tol},
        "start": packed(xp, basis),
        "allows_huge": int(allows_huge),
        "answers": answers,
        "basis": final,
    }
    engine.launch("Minimax", precision_of(fits.b), count, arguments, solver_teams(m * n))
    return Answers(**answers, basis=final)
