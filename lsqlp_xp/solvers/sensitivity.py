"""`ranging`: how far each cost and each right side may move, alone, before the basis changes."""

import math
from dataclasses import dataclass
from typing import Any

from ..linalg.batched import (
    at_least,
    choose,
    epsilon_of,
    gather,
    identity,
    join,
    largest,
    least,
    quiet,
    repeated,
)
from ..linalg.triangular import substitute
from ..models.arrays import Array, Arrays, full, namespace
from ..models.model import arrays_of, matrix_of
from ..models.problems import LinearProgram
from ..models.solution import Solution
from ..models.status import OPTIMAL
from .base.batches import in_chunks
from .base.instances import COLD, Answers, Programs
from .engines import resolve
from .lp.basis import factored, scaled_columns
from .methods.simplex import Simplex


@dataclass(frozen=True, eq=False)
class Ranging:
    """The intervals within which the optimal basis holds. NaN where there is no optimum.

    Attributes
    ----------
    cost_lower, cost_upper : (..., n) arrays
    rhs_lower, rhs_upper : (..., m) arrays
        For the limit that binds or, in a slack row, is nearest. An equality moves as a whole.
    solution : Solution
    """

    cost_lower: Array
    cost_upper: Array
    rhs_lower: Array
    rhs_upper: Array
    solution: Solution


@dataclass
class _Ranged(Answers):
    cost_lower: Array = None
    cost_upper: Array = None
    rhs_lower: Array = None
    rhs_upper: Array = None


def ranging(model: LinearProgram, *, engine: str = "auto", threads: Any = None) -> Ranging:
    """Solves a linear program and finds where its basis holds, one number at a time.

    At a degenerate vertex another basis gives the same x, so x may hold beyond these ranges.
    """
    if not isinstance(model, LinearProgram):
        raise TypeError(f"ranging applies to a LinearProgram, not to {type(model).__name__}")

    options = resolve(matrix_of(model).values, engine, threads)

    def solver(batch: Arrays) -> _Ranged:
        found = Simplex().run(model, batch, COLD, options)
        ranges = _ranges(Programs.of(batch), found, -1.0 if model.maximize else 1.0)
        unsolved = found.status != OPTIMAL
        known = {name: choose(unsolved, math.nan, v) for name, v in ranges.items()}
        return _Ranged(**vars(found), **known)

    m, n = model.shape
    entries = 8 * (m + 1) * (m + n)
    found = in_chunks(solver, arrays_of(model), model.kind.axes, entries, options.engine).public()
    ranges = {
        name: found.pop(name) for name in ("cost_lower", "cost_upper", "rhs_lower", "rhs_upper")
    }
    return Ranging(**ranges, solution=Solution(**found, _model=model))


@quiet
def _ranges(lp: Programs, found: Answers, sense: float) -> Arrays:
    A = lp.A.dense()
    xp = namespace(A)
    m, n = lp.A.shape
    unit = found.units[:, :-1]
    stand = found.basis
    count = unit.shape[0]
    lower, upper = (repeated(limit, count) for limit in lp.limits())
    z = join([found.x, found.activity])
    d = sense * join([found.reduced_costs, found.row_duals])

    # change[k, r]: how the basic variable at position r follows variable k.
    columns = scaled_columns(A, unit)
    basis = factored(columns, stand == 0)
    order = basis.order
    eye = repeated(identity(A, m, m)[None, ...], count)
    inverse = substitute(basis.R[:, None, ...], eye, transposed=True)
    change = -columns @ (inverse @ basis.Q_transposed).mT
    rounding = 4096 * epsilon_of(A) * at_least(largest(xp.abs(change)), 1.0)[..., None]
    change = xp.where((xp.abs(change) > rounding) & (stand != 0)[..., None], change, 0.0)
    change = change * gather(unit, order)[:, None, :] / unit[..., None]

    def reach(rate: Array, room_up: Array, room_down: Array) -> Array:
        """The longest step before anything that moves at `rate` runs out of room."""
        room = at_least(xp.where(rate > 0, room_up, room_down), 0.0)
        return least(xp.where(rate == 0, xp.inf, room / xp.abs(rate)))

    # A reduced cost may not rise past zero if its variable can fall, nor fall if it can rise.
    may_move = (lower < upper) & (stand != 0)
    d_up = xp.where(may_move & (stand != -1), -d, xp.inf)
    d_down = xp.where(may_move & (stand != 1), d, xp.inf)
    cost_steps = []
    for way, own in ((1.0, d_up), (-1.0, d_down)):
        by_position = reach(way * change.mT, d_up[:, None, :], d_down[:, None, :])
        by_variable = gather(join([by_position, full(A, (1, 1), 0.0)]), basis.position)
        cost_steps.append(xp.where(stand == 0, by_variable, at_least(own, 0.0))[:, :n])
    rise, fall = cost_steps if sense > 0 else cost_steps[::-1]

    rows = change[:, n:, :]
    rooms = [gather(room, order)[:, None, :] for room in (upper - z, z - lower)]
    value = z[:, n:]
    low = lower[:, n:]
    high = upper[:, n:]
    side = stand[:, n:]
    binds = (side == -1) | (side == 1)
    limit = xp.where(side == 1, high, low)
    ranged = low < high
    top_is_nearer = high - value <= value - low
    rhs_lower = xp.maximum(
        limit - reach(-rows, *rooms), xp.where(ranged & (side == 1), low, -xp.inf)
    )
    rhs_upper = xp.minimum(
        limit + reach(rows, *rooms), xp.where(ranged & (side == -1), high, xp.inf)
    )
    return {
        "cost_lower": lp.c - fall,
        "cost_upper": lp.c + rise,
        "rhs_lower": xp.where(binds, rhs_lower, xp.where(ranged & ~top_is_nearer, -xp.inf, value)),
        "rhs_upper": xp.where(binds, rhs_upper, xp.where(ranged & top_is_nearer, xp.inf, value)),
    }
