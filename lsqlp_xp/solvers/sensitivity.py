"""Defines `ranging`: how far each cost and each right side may move before the basis changes.

One number moves at a time. A basis stays optimal while its reduced costs keep their signs and its
basic variables stay within their bounds. Both are linear in the number that moves:

- A non-basic column's cost changes only its own reduced cost.
- A basic column's cost changes every reduced cost, along that column's row of the tableau.
- A binding row's limit changes every basic variable, along that row's column of the tableau.
- A slack row's limit changes nothing until it reaches the row's value.

So each end of a range is found by a ratio test.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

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
from ..models.arrays import Array, Arrays, device_of, full, namespace, to_numpy
from ..models.boundary import HoldsArrays, boundary
from ..models.matrix import SparseMatrix
from ..models.model import as_model, matrix_of
from ..models.problems import LinearProgram, has_integers
from ..models.solution import Solution
from ..models.status import OPTIMAL, is_solved
from .base.instances import Answers, Programs, Start
from .dispatch import over_batch, solve
from .engines import resolve
from .lp.basis import factor_basis, scaled_columns
from .lp.launches import sparse_batch
from .methods.simplex import Simplex
from .range_table import RangeTable
from .solutions import estimator_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class Ranging(HoldsArrays):
    """The intervals within which the optimal basis holds. They are NaN if there is no optimum.

    Attributes
    ----------
    cost_lower, cost_upper : (..., n) arrays
    rhs_lower, rhs_upper : (..., m) arrays
        The range of the limit that binds or, in a slack row, of the nearest limit. An equality's
        two limits move together.
    solution : Solution
    integers_fixed : bool
        Whether the model has integers. The ranges then hold with those fixed at the solution's
        values, and say nothing of where other values become better.
    """

    cost_lower: Array
    cost_upper: Array
    rhs_lower: Array
    rhs_upper: Array
    solution: Solution
    integers_fixed: bool = False

    def to_pandas(self) -> "DataFrame":
        """Returns a DataFrame with a row for each cost and each right side.

        Its index is the kind, "cost" or "rhs", and the name. A batch has the instance in front. The
        columns are the `value` as given, the `lower` and `upper` ends of its range, and its `dual`,
        which is a reduced cost or a shadow price. An integer variable's cost has no range.
        """
        return table_of(self).to_pandas()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the ranges that end nearest to their values, on `ax` or on new axes, and returns
        those. The scale is in percent of each value, so a value of 0 is left out."""
        return table_of(self).plot(ax)


def table_of(ranges: Ranging) -> RangeTable:
    """Returns the ranges in NumPy, each with the number that it surrounds."""
    solution = ranges.solution
    model = solution._model  # noqa: SLF001
    assert isinstance(model, LinearProgram)
    m, n = model.shape
    batch = tuple(ranges.cost_lower.shape[:-1])

    def joined(costs: Array, sides: Array) -> np.ndarray:
        parts = [to_numpy(part).astype(float) for part in (costs, sides)]
        return np.concatenate([np.broadcast_to(v, (*batch, v.shape[-1])) for v in parts], axis=-1)

    value, low, high = map(to_numpy, (solution.activity, model.row_lower, model.row_upper))
    with np.errstate(invalid="ignore"):
        limit = np.where((high - value <= value - low) | np.isinf(low), high, low)
    has_range = ~np.append(model.integrality, np.zeros(m, bool))
    return RangeTable(
        kind=["cost"] * n + ["rhs"] * m,
        name=model.column_names + model.row_names,
        value=joined(model.c, limit),
        lower=np.where(has_range, joined(ranges.cost_lower, ranges.rhs_lower), np.nan),
        upper=np.where(has_range, joined(ranges.cost_upper, ranges.rhs_upper), np.nan),
        dual=joined(solution.reduced_costs, solution.row_duals),
    )


@dataclass
class _Ranged(Answers):
    """Answers that also have the four arrays of a `Ranging`."""

    cost_lower: Array = None
    cost_upper: Array = None
    rhs_lower: Array = None
    rhs_upper: Array = None


@boundary()
def ranging(
    model: LinearProgram | object, *, engine: str = "auto", threads: int | None = None
) -> Ranging:
    """Solves a linear program and finds where its basis holds, one number at a time.

    At a degenerate vertex another basis gives the same x, so x may hold beyond these ranges.
    """
    model = as_model(model)
    if not isinstance(model, LinearProgram):
        raise TypeError(f"ranging applies to a LinearProgram, not to {type(model).__name__}")

    return ranging_from(model, None, engine, threads)


def ranging_from(
    model: LinearProgram, start: Solution | None, engine: str, threads: int | None = None
) -> Ranging:
    """Does what `ranging` does, but starts from an earlier solution if one is given."""
    if has_integers(model):
        return _with_integers_fixed(model, start or solve(model, engine=engine), engine, threads)
    options = resolve(matrix_of(model).values, engine, threads)
    guess = None if start is None else Simplex().guess(model, start)

    def solver(batch: Arrays) -> _Ranged:
        answers = Simplex().run(model, batch, Start(batch.pop("start", None)), options)
        ranges = _ranges(
            Programs.of(batch), answers, -1.0 if model.maximize else 1.0, options.engine
        )
        unsolved = answers.status != OPTIMAL
        known = {name: choose(unsolved, math.nan, v) for name, v in ranges.items()}
        return _Ranged(**vars(answers), **known)

    m, n = model.shape
    entries = 8 * (m + 1) * (m + n)
    fields = over_batch(solver, Simplex(), model, options, guess, entries).public()
    ranges = {k: fields.pop(k) for k in ("cost_lower", "cost_upper", "rhs_lower", "rhs_upper")}
    solution = Solution(**fields, _model=model, _estimator=estimator_for(model, Simplex()))
    return Ranging(**ranges, solution=solution)


def _with_integers_fixed(
    model: LinearProgram, solution: Solution, engine: str, threads: int | None
) -> Ranging:
    """Returns the ranges of the linear program in which the integers are as in the solution."""
    xp = namespace(solution.x)
    is_integer = xp.asarray(model.integrality, device=device_of(solution.x))
    # An instance without a plan gets bounds of NaN, and so ranges of NaN.
    x = xp.where(is_solved(xp.asarray(solution.status))[..., None], solution.x, math.nan)
    lower, upper = (xp.where(is_integer, x, bound) for bound in (model.lower, model.upper))
    fixed = model.replace(lower=lower, upper=upper, integrality=None)
    ranges = ranging_from(fixed, None, engine, threads)
    return replace(ranges, solution=solution, integers_fixed=True)


class _Rooms(NamedTuple):
    """How far each variable's reduced cost d and value z may rise and fall, when minimising."""

    d_up: Array
    d_down: Array
    z_up: Array
    z_down: Array


class _Steps(NamedTuple):
    """How far each basic column's cost, and each binding row's limit, may rise and fall before a
    reduced cost or a basic variable runs out of room."""

    cost_up: Array
    cost_down: Array
    side_up: Array
    side_down: Array


@quiet
def _ranges(lp: Programs, answers: Answers, sense: float, engine: Engine) -> Arrays:
    """Returns the four arrays of a `Ranging`. `sense` is 1 to minimise and -1 to maximise."""
    xp = namespace(lp.c)
    n = lp.A.shape[1]
    basis_status = answers.basis
    lower, upper = (repeated(limit, basis_status.shape[0]) for limit in lp.limits())
    z = join([answers.x, answers.activity])
    d = sense * join([answers.reduced_costs, answers.row_duals])
    # A reduced cost may not rise past zero if its variable can fall, nor fall if it can rise.
    may_move = (lower < upper) & (basis_status != 0)
    rooms = _Rooms(
        d_up=xp.where(may_move & (basis_status != -1), -d, xp.inf),
        d_down=xp.where(may_move & (basis_status != 1), d, xp.inf),
        z_up=upper - z,
        z_down=z - lower,
    )
    if isinstance(lp.A, SparseMatrix):
        steps = _sparse_steps(lp, answers, rooms, engine)
    else:
        steps = _dense_steps(lp.A.dense(), answers, rooms)

    basic = basis_status[:, :n] == 0
    up = xp.where(basic, steps.cost_up, at_least(rooms.d_up[:, :n], 0.0))
    down = xp.where(basic, steps.cost_down, at_least(rooms.d_down[:, :n], 0.0))
    rise, fall = (up, down) if sense > 0 else (down, up)

    value, low, high, side = (v[:, n:] for v in (z, lower, upper, basis_status))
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


def _dense_steps(A: Array, answers: Answers, rooms: _Rooms) -> _Steps:
    """Runs the ratio tests on the whole tableau, which it computes from QR factors of the basis."""
    xp = namespace(A)
    m, n = A.shape[1:]
    scales = answers.scale_factors[:, :-1]

    # change[k, r] is the rate at which the basic variable at position r follows variable k.
    columns = scaled_columns(A, scales)
    basis = factor_basis(columns, answers.basis == 0)
    eye = repeated(identity(A, m, m)[None, ...], scales.shape[0])
    inverse = substitute(basis.R[:, None, ...], eye, transposed=True)
    change = -columns @ (inverse @ basis.Q_transposed).mT
    rounding = 4096 * epsilon_of(A) * at_least(largest(xp.abs(change)), 1.0)[..., None]
    change = xp.where((xp.abs(change) > rounding) & (answers.basis != 0)[..., None], change, 0.0)
    change = change * gather(scales, basis.order)[:, None, :] / scales[..., None]

    def ratio_test(rate: Array, room_up: Array, room_down: Array) -> Array:
        """Returns the longest step before anything that moves at `rate` runs out of room."""
        room = at_least(xp.where(rate > 0, room_up[:, None, :], room_down[:, None, :]), 0.0)
        return least(xp.where(rate == 0, xp.inf, room / xp.abs(rate)))

    def cost_steps(rate: Array) -> Array:
        by_position = ratio_test(rate, rooms.d_up, rooms.d_down)
        return gather(join([by_position, full(A, (1, 1), 0.0)]), basis.position)[:, :n]

    basic_rooms = [gather(room, basis.order) for room in (rooms.z_up, rooms.z_down)]
    return _Steps(
        cost_up=cost_steps(change.mT),
        cost_down=cost_steps(-change.mT),
        side_up=ratio_test(change[:, n:, :], *basic_rooms),
        side_down=ratio_test(-change[:, n:, :], *basic_rooms),
    )


def _sparse_steps(lp: Programs, answers: Answers, rooms: _Rooms, engine: Engine) -> _Steps:
    """Runs the ratio tests in the sparse kernel."""
    steps = _Steps(
        *(np.empty(v.shape) for v in (answers.x, answers.x, answers.activity, answers.activity))
    )
    arguments = {
        "programs": sparse_batch(lp),
        "at": {
            "basis": packed(np, answers.basis),
            "scale_factors": packed(np, answers.scale_factors),
        },
        "rooms": {name: packed(np, room) for name, room in rooms._asdict().items()},
        "steps": steps._asdict(),
    }
    engine.launch("Ranging", "double", len(answers.x), arguments)
    return steps
