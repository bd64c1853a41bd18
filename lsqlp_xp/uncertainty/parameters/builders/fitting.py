"""Finds the coefficients of a builder that is known, or declared, to be a polynomial.

The coefficients are fitted by least squares to calls at points that depend on the distributions
alone, so that no copy depends on the seed or on the number of samples. They are then tested at
points of the study itself: its most extreme copies, and the corners of the box around those.
"""

import contextlib
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from ....models.monomials import MOST_MONOMIALS
from ....text.errors import BuilderError
from ..polynomial_map import Monomial, PolynomialMap, factors_of
from ..sampling import Design, box_corners, extreme_copies
from ..swings import swing_values
from .builder import Builder, Difference, distinct_columns

DECLARED_DEGREE = 3  # `polynomial` declares a polynomial of at most this degree.
MOST_DECLARED_TERMS = 1000  # Above the first degree, a declared polynomial may have this many.
SPARE_POINTS = 6  # A fit has this many points more than 5/4 of its unknowns.
RANDOM_PROBES = 16  # A fit is tested at this many of the study's first copies.
MOST_CORNERS = 32  # It is also tested at up to this many corners.
# A fit may miss a number by this share of its largest size, since a builder may go through a file
# that keeps 12 digits.
FIT_TOLERANCE = 5e-11

# A call is a value for each parameter, and what the builder made of those.
Call = tuple[np.ndarray, Difference]


class Misfit(Enum):
    """Why a fit cannot stand for the builder."""

    NUMBERS = auto()  # Some number is not what the polynomial gives.
    # The fit leaves rounding error where the builder gives a zero. That could make bounds cross.
    ZEROS = auto()


def fit_polynomials(
    builder: Builder, design: Design, samples: int, typical: Design
) -> PolynomialMap | None:
    """Returns the polynomials for the first `samples` copies of `design`, or None if the builder
    has to be called for each copy. Raises if a declaration turns out to be false."""
    if builder.has_labels or (builder.monomials is None and not builder.is_declared):
        return None
    probes = _probes(builder, design, samples)
    fitted: list[Call] = []
    misfit = None
    for monomials in _candidates(builder):
        if monomials is None:
            return None
        unknowns = len(monomials) + 1
        try:
            fitted += _calls(builder, typical, len(fitted), unknowns + unknowns // 4 + SPARE_POINTS)
        except BuilderError:  # The study's own copies may still be fine.
            return None
        result = _fit(builder, monomials, fitted, probes)
        if isinstance(result, PolynomialMap):
            return result
        if (misfit := result) is Misfit.ZEROS:
            break
    if builder.is_declared and misfit is Misfit.NUMBERS:
        raise BuilderError(
            f"{builder.title} is declared a polynomial, but its model's numbers are not "
            f"polynomials of up to the third degree in {', '.join(builder.names)}. Leave out "
            "lx.polynomial, and it is called for every copy"
        )
    return None


def _candidates(builder: Builder) -> Iterator[list[Monomial] | None]:
    """Yields the sets of monomials to try in turn, or None for one that is too large to fit."""
    if builder.monomials is not None:
        # The fit is in the parameters less their centres, so it needs each monomial's divisors too.
        divisors = {
            tuple(builder.passed[k] for k in divisor)
            for monomial in builder.monomials
            for degree in range(1, len(monomial) + 1)
            for divisor in itertools.combinations(monomial, degree)
        }
        is_small = len(divisors) <= max(MOST_MONOMIALS, len(builder.passed))
        yield sorted(divisors, key=lambda divisor: (len(divisor), divisor)) if is_small else None
        return
    monomials: list[Monomial] = []
    for degree in range(1, DECLARED_DEGREE + 1):
        if degree > 1 and math.comb(len(builder.passed) + degree, degree) > MOST_DECLARED_TERMS:
            yield None
        monomials = [*monomials, *itertools.combinations_with_replacement(builder.passed, degree)]
        yield monomials


def _probes(builder: Builder, design: Design, samples: int) -> list[Call]:
    """Calls the builder at the study's first and most extreme copies, and at their corners."""
    ends = design.values(extreme_copies(design, samples))
    drawn = np.vstack([ends, design.values(np.arange(min(samples, RANDOM_PROBES)))])
    probes = [(row, builder.difference(row)) for row in np.unique(drawn, axis=0)]
    arguments = ends[:, builder.passed]
    for corner in box_corners(arguments.min(axis=0), arguments.max(axis=0), MOST_CORNERS):
        row = ends[0].copy()
        row[builder.passed] = corner
        with contextlib.suppress(BuilderError):  # It may be that no copy comes near that corner.
            probes.append((row, builder.difference(row)))
    return probes


def _calls(builder: Builder, typical: Design, first: int, end: int) -> list[Call]:
    """Calls the builder at the points of the fit from `first` up to `end`.

    Typical copies alone would never show a rare value, nor tell apart two parameters that are
    closely correlated. So some of their values are replaced, by others that the parameter takes.
    """
    usual = typical.values(np.arange(first, end))
    mixed = usual.copy()
    for k in builder.passed:
        random = np.random.default_rng([first, k])
        values = swing_values(builder.distributions[k])
        if np.isin(
            usual[:, k], values
        ).all():  # It takes only these values, so all are tried alike.
            mixed[:, k] = random.permutation(np.resize(np.roll(values, -first), len(usual)))
        else:
            chosen = random.permutation(len(usual))[: len(usual) // 2]
            mixed[chosen, k] = np.resize(values, len(chosen))
    calls = []
    for row, usual_row in zip(mixed, usual, strict=True):
        try:
            calls.append((row, builder.difference(row)))
        except BuilderError:  # Correlation may keep every copy away from this point.
            calls.append((usual_row, builder.difference(usual_row)))
    return calls


def _fit(
    builder: Builder, monomials: list[Monomial], fitted: list[Call], probes: list[Call]
) -> PolynomialMap | Misfit:
    """Fits the monomials to the `fitted` calls, and tests the result on the `probes` too."""
    points = np.array([row for row, _ in fitted + probes])
    keys, all_numbers = builder.aligned([difference for _, difference in fitted + probes])
    varies = (all_numbers != all_numbers[0]).any(axis=0)
    numbers, group = distinct_columns(all_numbers[:, varies])
    if not np.isfinite(numbers).all():
        return Misfit.NUMBERS
    count = len(fitted)
    factors = _factors(monomials, points[:count])
    medians = np.zeros(points.shape[1])
    medians[builder.passed] = np.median(points[:count, builder.passed], axis=0)

    # A fit about the medians is the more accurate. One about zero, with its weights rounded to
    # what a person may have typed, gives exact zeros for numbers such as 100 * (1 - outage).
    misfit = Misfit.NUMBERS
    for centre, is_rounded in ((medians, False), (np.zeros(len(medians)), True)):
        polynomials = replace(PolynomialMap.constant(len(centre)), centre=centre, factors=factors)
        basis = np.column_stack([np.ones(len(points)), polynomials.features(points)])
        weights = _least_squares(basis[:count], numbers[:count])
        if is_rounded:
            weights[weights != 0] = [float(f"{weight:.12g}") for weight in weights[weights != 0]]
        if (np.abs(basis @ weights - numbers) > FIT_TOLERANCE * np.abs(numbers).max(axis=0)).any():
            break
        polynomials = _with_weights(polynomials, keys, all_numbers[0], varies, weights[:, group])
        predicted = polynomials.numbers(builder.nominal, polynomials.features(points), keys)
        if not predicted[all_numbers == 0].any():
            return polynomials
        misfit = Misfit.ZEROS
    return misfit


def _factors(monomials: list[Monomial], points: np.ndarray) -> np.ndarray:
    """Returns the monomials as the `factors` of a map, without those that cannot be fitted.

    A parameter that takes only v distinct values needs no power above v - 1, and a fit could not
    tell such a power from the lower ones.
    """
    distinct = [len(np.unique(values)) for values in points.T]
    kept = [
        monomial
        for monomial in monomials
        if all(power < distinct[k] for k, power in Counter(monomial).items())
    ]
    return factors_of(kept)


def _least_squares(basis: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Returns the weights, after one step of refinement, with those of no effect set to zero."""
    scale = np.abs(basis).max(axis=0)
    scale[scale == 0] = 1
    inverse = np.linalg.pinv(basis / scale, rcond=1e-11)
    weights = inverse @ numbers
    weights += inverse @ (numbers - basis / scale @ weights)
    weights[np.abs(weights) <= FIT_TOLERANCE / 4 * np.abs(numbers).max(axis=0)] = 0
    return weights / scale[:, None]


def _with_weights(
    polynomials: PolynomialMap,
    keys: np.ndarray,
    numbers: np.ndarray,
    varies: np.ndarray,
    weights: np.ndarray,
) -> PolynomialMap:
    """Returns the map with these weights as its terms, and without the features that have none.

    `weights` has a column for each number that `varies`: its constant, and then a weight for each
    feature. The other keys keep their `numbers`.
    """
    base = numbers.copy()
    base[varies] = weights[0]
    used = np.flatnonzero(weights[1:].any(axis=1))
    feature, number = np.nonzero(weights[1 + used])
    return replace(
        polynomials,
        factors=polynomials.factors[used],
        key=keys,
        base=base,
        term_key=keys[varies][number],
        term_feature=feature,
        term_weight=weights[1 + used[feature], number],
    )
