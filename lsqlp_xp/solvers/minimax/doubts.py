"""Decides which minimax answers are solved again in twice the precision, and which one is kept.

The check measures each residual against its terms, |A||x| + |b|. Where those terms cancel, an
answer that passes may still have a largest residual far above the best one.
"""

from ...linalg.batched import epsilon_of, largest
from ...models.arrays import Array, namespace
from ...models.status import NUMERICAL, OPTIMAL
from ..base.instances import Answers, MinimaxFits

# A multiplier or a pivot of this many times eps, beside its neighbours, may come from nothing but
# the rounding of the data.
DATA_ROUNDING = 8
ROUGH = 64  # An error of this many times eps is well above rounding.
# Terms of this many times the largest residual leave a few digits of it in doubt.
MOST_CANCELLATION = 2**10


def is_doubtful(fits: MinimaxFits, answers: Answers) -> Array:
    """Returns a mask of the answers that are rough, or in which cancellation may hide an error.

    A fit that matches b to its rounding cannot be bettered.
    """
    rounding = DATA_ROUNDING * epsilon_of(fits.b) * largest(abs(fits.b))
    cancels = _largest_terms(fits, answers) > MOST_CANCELLATION * answers.fun
    return _is_rough(answers) | ((answers.status == OPTIMAL) & cancels & (answers.fun > rounding))


def may_be_singular(fits: MinimaxFits, answers: Answers) -> Array:
    """Returns a mask of the answers that are rough, or whose x is so large that rounding it costs
    much of the fit. Their bases may be singular to working precision, and so no use as a start."""
    terms = _largest_terms(fits, answers)
    is_noise = answers.fun < MOST_CANCELLATION * epsilon_of(terms) * terms
    is_large = terms > MOST_CANCELLATION * largest(abs(fits.b))
    return _is_rough(answers) | ((answers.status == OPTIMAL) & is_noise & is_large)


def is_better(fits: MinimaxFits, new: Answers, old: Answers) -> Array:
    """Returns a mask of the instances in which the `new` answer should replace the `old`.

    Rounding x moves a residual by about eps times its terms, and that counts against an answer. So
    a huge x does not win by fitting the rounding error of dependent columns.
    """
    eps = epsilon_of(fits.b)
    new_rounding, old_rounding = (eps * _largest_terms(fits, v) for v in (new, old))
    wins = new.fun + new_rounding <= old.fun + 2 * old_rounding
    return (new.status == OPTIMAL) & ((old.status != OPTIMAL) | wins)


def _is_rough(answers: Answers) -> Array:
    """Returns a mask of the answers that failed, or have more than rounding error."""
    has_error = answers.error > ROUGH * epsilon_of(answers.error)
    return (answers.status == NUMERICAL) | ((answers.status == OPTIMAL) & has_error)


def _largest_terms(fits: MinimaxFits, answers: Answers) -> Array:
    """Returns the largest sum of the magnitudes of a residual's terms."""
    xp = namespace(fits.b)
    return largest(abs(fits.A).times(xp.abs(answers.x)) + xp.abs(fits.b))
