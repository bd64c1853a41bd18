"""Zeroes the rounding error in an answer, so that conditions whose terms should vanish hold.

The check is relative, so x1 = 1e-17 in place of 0 violates the row x1 <= 0 by all of its terms. No
threshold on an entry's size can tell such rounding error from a small value under every scaling of
the model. The entry's links to the data can. A real value is tied to a right side or a bound by a
chain of tight conditions, in each of which it and its neighbour are more than a tiny share of the
terms. A breadth-first search follows those chains, and whatever it does not reach is zeroed. That
is a guess, so the cleaned answer must still pass the check.

kernels/src/lp/cleaning.h does the same for the fused engine.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from ...linalg.batched import largest, repeated
from ...models.arrays import Array, is_float32, namespace
from ...models.matrix import Matrix
from ..base.instances import Equalities, Fits, Programs
from ..base.masked import iterate, update_where
from ..base.negligible import fit_without_negligible, without_negligible
from ..base.state import BatchedRecord, choose_each, mapped
from . import check

Given = TypeVar("Given")
Answer = TypeVar("Answer")


def _shares(like: Array) -> tuple[float, float]:
    """Returns a cautious and a bold value for the share of a condition under which a term may be
    rounding error. Both are well within the check's tolerance."""
    return (2.0**-20, 2.0**-16) if is_float32(like) else (2.0**-44, 2.0**-34)


def checked_optimum(
    lp: Programs, x: Array, y: Array, tol: Array | float
) -> tuple[Array, Array, Array]:
    """Returns x, y and their error as an optimum. They are cleaned if only that makes them pass."""
    (x, y), error = until_it_passes(
        lp,
        (x, y),
        lambda lp, pair, share: (
            _clean_point(lp, pair[0], share),
            _clean_duals(lp, pair[1], share),
        ),
        lambda lp, pair: check.optimality(lp, *pair),
        tol,
    )
    return x, y, error


def checked_point(lp: Programs, x: Array, tol: Array | float) -> tuple[Array, Array]:
    """Returns x and its error as a feasible point. It is cleaned if only that makes it pass."""
    return until_it_passes(lp, x, _clean_point, lambda lp, x: check.optimality(lp, x, None), tol)


def checked_farkas(
    lp: Programs, y: Array, scales: Array, tol: Array | float
) -> tuple[Array, Array]:
    """Returns y, cleaned, and its error as a proof of infeasibility.

    The chains start from the entry of y that is largest once the rows are scaled by `scales`.
    """
    return _checked_certificate(lp, y, scales, tol, is_ray=False)


def checked_ray(
    lp: Programs, x: Array, ray: Array, scales: Array, tol: Array | float
) -> tuple[Array, Array, Array]:
    """Returns a feasible point x, a cleaned ray from it, and their error as a proof of
    unboundedness.

    The chains start from the entry of the ray that is largest relative to the columns' `scales`.
    """
    ray, ray_error = _checked_certificate(lp, ray, scales, tol, is_ray=True)
    x, point_error = checked_point(lp, x, tol)
    return x, ray, namespace(x).maximum(point_error, ray_error)


def until_it_passes(
    given: Given,
    answer: Answer,
    clean: Callable[[Given, Answer, float], Answer],
    judge: Callable[[Given, Answer], Array],
    tol: Array | float,
) -> tuple[Answer, Array]:
    """Returns `answer` and its error, as `judge` measures it on the problem `given`.

    Where the error is over `tol`, the answer is cleaned cautiously and then boldly. The first
    cleaned answer that passes replaces it.
    """

    def attempt(
        share: float, given: Given, checked: tuple[Answer, Array], tol: Array
    ) -> tuple[Answer, Array]:
        cleaned = clean(given, checked[0], share)
        error = judge(given, cleaned)
        return choose_each(error <= tol, (cleaned, error), checked)

    error = judge(given, answer)
    checked = (mapped(lambda v: repeated(v, error.shape[0]), answer), error)
    tol = namespace(error).zeros_like(error) + tol
    for share in _shares(error):
        checked = update_where(
            checked[1] > tol, checked, partial(attempt, share), given, checked, tol
        )
    return checked


def _clean_point(lp: Programs, x: Array, share: float) -> Array:
    """Returns x cleaned. The chains start from the rows' limits, and from the variables that their
    bounds determine."""
    significant = without_negligible(lp)
    activity = significant.A.times(x)
    lower_is_nearer = activity - significant.row_lower <= significant.row_upper - activity
    nearest = namespace(x).where(lower_is_nearer, significant.row_lower, significant.row_upper)
    return _zero_unreached(significant.A, x, nearest, _set_by_bounds(x, lp.lower, lp.upper), share)


def clean_fit(fits: Fits, x: Array, share: float) -> Array:
    """Returns the x of a least-squares fit, cleaned. Each row links its variables, tight or not."""
    A, b = fit_without_negligible(fits.A, fits.b)
    return _zero_unreached(
        A, x, b, _set_by_bounds(x, fits.lower, fits.upper), share, only_tight=False
    )


def clean_with_equalities(
    given: tuple[Fits, Equalities], answer: tuple[Array, Array], share: float
) -> tuple[Array, Array]:
    """Returns the x and the multipliers of a fit with equalities, both cleaned.

    The multipliers' chains start from the terms of the fit's gradient.
    """
    fits, equal = given
    x, multipliers = answer
    xp = namespace(x)
    terms = abs(fits.A).times_transposed(xp.abs(fits.b) + abs(fits.A).times(xp.abs(x)))
    none = xp.zeros_like(multipliers, dtype=xp.bool)
    return (
        clean_fit(fits.with_rows(equal.A.dense(), equal.b), x, share),
        _zero_unreached(equal.A.T, multipliers, terms, none, share, only_tight=False),
    )


def _set_by_bounds(x: Array, lower: Array, upper: Array) -> Array:
    """Returns a mask of the variables that are on a bound, or whose bounds exclude zero."""
    return (x <= lower) | (x >= upper) | (lower > 0) | (upper < 0)


def _clean_duals(lp: Programs, y: Array, share: float) -> Array:
    """Returns the duals y cleaned. The chains start from the costs."""
    xp = namespace(y)
    significant = without_negligible(lp)
    return _zero_unreached(
        significant.A.T, y, significant.c, xp.zeros_like(y, dtype=xp.bool), share
    )


def _checked_certificate(
    lp: Programs, v: Array, scales: Array, tol: Array | float, *, is_ray: bool
) -> tuple[Array, Array]:
    """Returns a ray or a Farkas vector v, cleaned, and its error.

    The chains follow A v = 0 for a ray, and A'v = 0 for a Farkas vector. A certificate is always
    cleaned, since its rounding error could prove what the rest does not.
    """
    xp = namespace(v)
    judge = check.descent if is_ray else check.farkas

    def clean(given: tuple[Programs, Array], v: Array, share: float) -> Array:
        lp, scales = given
        A = without_negligible(lp).A
        M, size = (A, xp.abs(v / scales)) if is_ray else (A.T, xp.abs(v * scales))
        first = size >= largest(size)[:, None]
        return _zero_unreached(M, v, xp.zeros_like(M.times(v)), first, share)

    v = clean((lp, scales), v, _shares(v)[0])
    return until_it_passes((lp, scales), v, clean, lambda given, v: judge(given[0], v), tol)


@dataclass
class _Chains(BatchedRecord):
    """The state of the search: the entries that it has reached, and whether it reached new ones."""

    reached: Array
    running: Array


def _zero_unreached(
    M: Matrix, v: Array, sides: Array, certain: Array, share: float, *, only_tight: bool = True
) -> Array:
    """Returns v with zeros in the entries that no chain of the conditions M v = sides reaches.

    A chain starts at a side or at an entry that is `certain`, and passes only through terms that
    are more than `share` of their condition. With `only_tight`, a condition must also nearly hold.
    """
    xp = namespace(v)
    terms = xp.abs(M.values) * M.from_columns(xp.abs(v))
    total = M.with_values(terms).row_sums() + xp.abs(sides)
    slack = 2.0**-8 if is_float32(v) else 2.0**-20
    tight = xp.abs(M.times(v) - sides) < (slack if only_tight else xp.inf) * total
    links = M.with_values(M.from_rows(tight) & (terms > share * M.from_rows(total)))
    anchored = xp.abs(sides) > share * total
    chains = _Chains(repeated(certain, v.shape[0]), xp.ones_like(largest(total), dtype=xp.bool))
    return xp.where(iterate(_reach_further, chains, (links, anchored)).reached, v, 0 * v) + 0.0


def _reach_further(chains: _Chains, fixed: tuple[Matrix, Array], _: int) -> _Chains:
    """Extends every chain by one condition."""
    links, anchored = fixed
    touched = links.with_values(links.values & links.from_columns(chains.reached)).row_any()
    live = links.with_values(links.values & links.from_rows(anchored | touched))
    new = live.T.row_any() & ~chains.reached
    return _Chains(chains.reached | new, namespace(new).any(new, axis=1))
