"""Zeroes the rounding error in an answer, so that conditions whose terms should vanish hold.

No threshold on an entry's size can tell rounding error from a small value in every set of units.
Its place can. A real value is tied to the data by a chain of tight conditions, in each of which
it and its neighbour are more than a tiny share of the terms. Whatever no such chain reaches is
zeroed. That is a guess, and a wrong one fails the check.

kernels/src/lp/cleaning.h is the fused twin.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from ...linalg.batched import largest, repeated
from ...models.arrays import Array, is_single, namespace
from ...models.matrix import Matrix
from ..base.dust import fit_without_dust, without_dust
from ..base.instances import Equalities, Fits, Programs
from ..base.masked import amend, iterate
from ..base.state import Batch, choose_each, mapped
from . import check

Given = TypeVar("Given")
Answer = TypeVar("Answer")


def _shares(like: Array) -> tuple[float, float]:
    """A term under this share of its condition may be rounding error: a cautious guess, and a
    bold one. Both are well within the check's tolerance."""
    return (2.0**-20, 2.0**-16) if is_single(like) else (2.0**-44, 2.0**-34)


def checked_optimum(
    lp: Programs, x: Array, y: Array, tol: Array | float
) -> tuple[Array, Array, Array]:
    """x, y and their error: as they are, or cleaned if only that passes."""
    (x, y), error = until_it_passes(
        lp,
        (x, y),
        lambda lp, pair, share: (_point(lp, pair[0], share), _duals(lp, pair[1], share)),
        lambda lp, pair: check.optimality(lp, *pair),
        tol,
    )
    return x, y, error


def checked_point(lp: Programs, x: Array, tol: Array | float) -> tuple[Array, Array]:
    """The same for a point that need only be feasible."""
    return until_it_passes(lp, x, _point, lambda lp, x: check.optimality(lp, x, None), tol)


def checked_farkas(lp: Programs, y: Array, unit: Array, tol: Array | float) -> tuple[Array, Array]:
    """y and its error. The chains start from its largest entry, by each row's `unit`.

    A certificate is always cleaned, since its rounding error could prove what the rest does not.
    """

    def clean(given: tuple[Programs, Array], y: Array, share: float) -> Array:
        lp, unit = given
        return _from_largest(without_dust(lp).A.T, y, y * unit, share)

    y = clean((lp, unit), y, _shares(y)[0])
    return until_it_passes((lp, unit), y, clean, lambda given, y: check.farkas(given[0], y), tol)


def checked_ray(
    lp: Programs, x: Array, ray: Array, unit: Array, tol: Array | float
) -> tuple[Array, Array, Array]:
    """A feasible point x, the ray from it and their error; likewise."""

    def clean(given: tuple[Programs, Array], ray: Array, share: float) -> Array:
        lp, unit = given
        return _from_largest(without_dust(lp).A, ray, ray / unit, share)

    ray = clean((lp, unit), ray, _shares(ray)[0])
    ray, of_ray = until_it_passes(
        (lp, unit), ray, clean, lambda given, ray: check.descent(given[0], ray), tol
    )
    x, of_point = checked_point(lp, x, tol)
    return x, ray, namespace(x).maximum(of_point, of_ray)


def until_it_passes(
    given: Given,
    answer: Answer,
    clean: Callable[[Given, Answer, float], Answer],
    judge: Callable[[Given, Answer], Array],
    tol: Array | float,
) -> tuple[Answer, Array]:
    """`answer` with its error. If that is over `tol`, a cleaned one that passes replaces it."""

    def attempt(
        share: float, given: Given, found: tuple[Answer, Array], tol: Array
    ) -> tuple[Answer, Array]:
        cleaned = clean(given, found[0], share)
        error = judge(given, cleaned)
        return choose_each(error <= tol, (cleaned, error), found)

    error = judge(given, answer)
    found = (mapped(lambda v: repeated(v, error.shape[0]), answer), error)
    tol = namespace(error).zeros_like(error) + tol
    for share in _shares(error):
        found = amend(found[1] > tol, found, partial(attempt, share), given, found, tol)
    return found


def _point(lp: Programs, x: Array, share: float) -> Array:
    """The chains start from the rows' limits, and from the variables that their bounds hold."""
    real = without_dust(lp)
    activity = real.A.times(x)
    lower_is_nearer = activity - real.row_lower <= real.row_upper - activity
    nearest = namespace(x).where(lower_is_nearer, real.row_lower, real.row_upper)
    return _chained(real.A, x, nearest, _set_by_bounds(x, lp.lower, lp.upper), share)


def clean_fit(fits: Fits, x: Array, share: float) -> Array:
    """Every row of a least-squares fit links its variables, whatever its residual."""
    A, b = fit_without_dust(fits.A, fits.b)
    return _chained(A, x, b, _set_by_bounds(x, fits.lower, fits.upper), share, only_tight=False)


def clean_with_equalities(
    given: tuple[Fits, Equalities], answer: tuple[Array, Array], share: float
) -> tuple[Array, Array]:
    """x and the multipliers, whose chains start from the terms of the fit's gradient."""
    fits, equal = given
    x, multipliers = answer
    xp = namespace(x)
    terms = abs(fits.A).times_transposed(xp.abs(fits.b) + abs(fits.A).times(xp.abs(x)))
    none = xp.zeros_like(multipliers, dtype=xp.bool)
    return (
        clean_fit(fits.with_rows(equal.A.dense(), equal.b), x, share),
        _chained(equal.A.T, multipliers, terms, none, share, only_tight=False),
    )


def _set_by_bounds(x: Array, lower: Array, upper: Array) -> Array:
    return (x <= lower) | (x >= upper) | (lower > 0) | (upper < 0)


def _duals(lp: Programs, y: Array, share: float) -> Array:
    """The chains start from the costs."""
    xp = namespace(y)
    real = without_dust(lp)
    return _chained(real.A.T, y, real.c, xp.zeros_like(y, dtype=xp.bool), share)


def _from_largest(M: Matrix, v: Array, scaled: Array, share: float) -> Array:
    xp = namespace(v)
    first = xp.abs(scaled) >= largest(xp.abs(scaled))[:, None]
    return _chained(M, v, xp.zeros_like(M.times(v)), first, share)


@dataclass
class _Chains(Batch):
    reached: Array
    running: Array


def _chained(
    M: Matrix, v: Array, sides: Array, certain: Array, share: float, *, only_tight: bool = True
) -> Array:
    """v with zeros where no chain of the conditions M v = sides reaches from a side, or from an
    entry that is `certain`."""
    xp = namespace(v)
    terms = xp.abs(M.values) * M.from_columns(xp.abs(v))
    total = M.with_values(terms).row_sums() + xp.abs(sides)
    slack = 2.0**-8 if is_single(v) else 2.0**-20
    tight = xp.abs(M.times(v) - sides) < (slack if only_tight else xp.inf) * total
    links = M.with_values(M.from_rows(tight) & (terms > share * M.from_rows(total)))
    anchored = xp.abs(sides) > share * total
    chains = _Chains(repeated(certain, v.shape[0]), xp.ones_like(largest(total), dtype=xp.bool))
    return xp.where(iterate(_reach_further, chains, (links, anchored)).reached, v, 0 * v) + 0.0


def _reach_further(chains: _Chains, fixed: tuple[Matrix, Array], _: int) -> _Chains:
    links, anchored = fixed
    touched = links.with_values(links.values & links.from_columns(chains.reached)).row_any()
    live = links.with_values(links.values & links.from_rows(anchored | touched))
    new = live.T.row_any() & ~chains.reached
    return _Chains(chains.reached | new, namespace(new).any(new, axis=1))
