"""`ranging`: how far each cost and each right side may move, alone, before the basis changes."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..kernels.engine import Engine, packed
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
from ..models.boundary import HoldsArrays, boundary
from ..models.matrix import SparseMatrix
from ..models.model import as_model, matrix_of
from ..models.problems import LinearProgram, refuse_integers
from ..models.solution import Solution
from ..models.status import OPTIMAL
from .base.instances import Answers, Programs, Start
from .dispatch import over_batch
from .engines import resolve
from .lp.basis import factored, scaled_columns
from .lp.launches import sparse_batch
from .methods.simplex import Simplex


@dataclass(frozen=True, eq=False)
class Ranging(HoldsArrays):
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


@boundary()
def ranging(model: Any, *, engine: str = "auto", threads: Any = None) -> Ranging:
    """Solves a linear program and finds where its basis holds, one number at a time.

    At a degenerate vertex another basis gives the same x, so x may hold beyond these ranges.
    """
    model = as_model(model)
    if not isinstance(model, LinearProgram):
        raise TypeError(f"ranging applies to a LinearProgram, not to {type(model).__name__}")

    return ranging_from(model, None, engine, threads)


def ranging_from(
    model: LinearProgram, start: Solution | None, engine: str, threads: Any = None
) -> Ranging:
    """The same, from an earlier solution if there is one."""
    refuse_integers(model)
    options = resolve(matrix_of(model).values, engine, threads)
    guess = None if start is None else Simplex().guess(model, start)

    def solver(batch: Arrays) -> _Ranged:
        found = Simplex().run(model, batch, Start(batch.pop("start", None)), options)
        ranges = _ranges(Programs.of(batch), found, -1.0 if model.maximize else 1.0, options.engine)
        unsolved = found.status != OPTIMAL
        known = {name: choose(unsolved, math.nan, v) for name, v in ranges.items()}
        return _Ranged(**vars(found), **known)

    m, n = model.shape
    entries = 8 * (m + 1) * (m + n)
    found = over_batch(solver, Simplex(), model, options, guess, entries).public()
    ranges = {
        name: found.pop(name) for name in ("cost_lower", "cost_upper", "rhs_lower", "rhs_upper")
    }
    return Ranging(**ranges, solution=Solution(**found, _model=model))


class _Rooms(NamedTuple):
    """How far each variable's reduced cost and value may rise and fall, when minimising."""

    d_up: Array
    d_down: Array
    z_up: Array
    z_down: Array


class _Steps(NamedTuple):
    """How far the cost of each basic column, and the limit of each binding row, may move before
    something that follows it runs out of room."""

    cost_up: Array
    cost_down: Array
    side_up: Array
    side_down: Array


@quiet
def _ranges(lp: Programs, found: Answers, sense: float, engine: Engine) -> Arrays:
    xp = namespace(lp.c)
    n = lp.A.shape[1]
    stand = found.basis
    lower, upper = (repeated(limit, stand.shape[0]) for limit in lp.limits())
    z = join([found.x, found.activity])
    d = sense * join([found.reduced_costs, found.row_duals])
    # A reduced cost may not rise past zero if its variable can fall, nor fall if it can rise.
    may_move = (lower < upper) & (stand != 0)
    rooms = _Rooms(
        d_up=xp.where(may_move & (stand != -1), -d, xp.inf),
        d_down=xp.where(may_move & (stand != 1), d, xp.inf),
        z_up=upper - z,
        z_down=z - lower,
    )
    if isinstance(lp.A, SparseMatrix):
        steps = _sparse_steps(lp, found, rooms, engine)
    else:
        steps = _dense_steps(lp.A.dense(), found, rooms)

    basic = stand[:, :n] == 0
    up = xp.where(basic, steps.cost_up, at_least(rooms.d_up[:, :n], 0.0))
    down = xp.where(basic, steps.cost_down, at_least(rooms.d_down[:, :n], 0.0))
    rise, fall = (up, down) if sense > 0 else (down, up)

    value, low, high, side = (v[:, n:] for v in (z, lower, upper, stand))
    binds = (side == -1) | (side == 1)
    limit = xp.where(side == 1, high, low)
    ranged = low < high
    top_is_nearer = high - value <= value - low
    rhs_lower = xp.maximum(limit - steps.side_down, xp.where(ranged & (side == 1), low, -xp.inf))
    rhs_upper = xp.minimum(limit + steps.side_up, xp.where(ranged & (side == -1), high, xp.inf))
    return {
        "cost_lower": lp.c - fall,
        "cost_upper": lp.c + rise,
        "rhs_lower": xp.where(binds, rhs_lower, xp.where(ranged & ~top_is_nearer, -xp.inf, value)),
        "rhs_upper": xp.where(binds, rhs_upper, xp.where(ranged & top_is_nearer, xp.inf, value)),
    }


def _dense_steps(A: Array, found: Answers, rooms: _Rooms) -> _Steps:
    xp = namespace(A)
    m, n = A.shape[1:]
    unit = found.scale_factors[:, :-1]

    # change[k, r]: how the basic variable at position r follows variable k.
    columns = scaled_columns(A, unit)
    basis = factored(columns, found.basis == 0)
    eye = repeated(identity(A, m, m)[None, ...], unit.shape[0])
    inverse = substitute(basis.R[:, None, ...], eye, transposed=True)
    change = -columns @ (inverse @ basis.Q_transposed).mT
    rounding = 4096 * epsilon_of(A) * at_least(largest(xp.abs(change)), 1.0)[..., None]
    change = xp.where((xp.abs(change) > rounding) & (found.basis != 0)[..., None], change, 0.0)
    change = change * gather(unit, basis.order)[:, None, :] / unit[..., None]

    def reach(rate: Array, room_up: Array, room_down: Array) -> Array:
        """The longest step before anything that moves at `rate` runs out of room."""
        room = at_least(xp.where(rate > 0, room_up[:, None, :], room_down[:, None, :]), 0.0)
        return least(xp.where(rate == 0, xp.inf, room / xp.abs(rate)))

    def of_costs(rate: Array) -> Array:
        by_position = reach(rate, rooms.d_up, rooms.d_down)
        return gather(join([by_position, full(A, (1, 1), 0.0)]), basis.position)[:, :n]

    basic_rooms = [gather(room, basis.order) for room in (rooms.z_up, rooms.z_down)]
    return _Steps(
        cost_up=of_costs(change.mT),
        cost_down=of_costs(-change.mT),
        side_up=reach(change[:, n:, :], *basic_rooms),
        side_down=reach(-change[:, n:, :], *basic_rooms),
    )


def _sparse_steps(lp: Programs, found: Answers, rooms: _Rooms, engine: Engine) -> _Steps:
    steps = _Steps(*(np.empty(v.shape) for v in (found.x, found.x, found.activity, found.activity)))
    arguments = {
        "programs": sparse_batch(lp),
        "at": {"basis": packed(np, found.basis), "scale_factors": packed(np, found.scale_factors)},
        "rooms": {name: packed(np, room) for name, room in rooms._asdict().items()},
        "steps": steps._asdict(),
    }
    engine.launch("Ranging", "double", len(found.x), arguments)
    return steps
