"""The bound on sums of monomials over a box, against a search of the box."""

import itertools

import numpy as np
import pytest

from lsqlp_xp.uncertainty.parameters import worst_cases
from lsqlp_xp.uncertainty.parameters.polynomial_map import NO_VARIABLE

OWNERS, PARAMETERS = 7, 6


def bounds_and_maxima(seed, has_powers):
    """Each owner's bound, its greatest sum at the corners and at random points, and the bounder."""
    rng = np.random.default_rng(seed)
    factors = np.full((12, 3), NO_VARIABLE)
    for row in factors:
        degree = rng.integers(1, 4)
        row[:degree] = np.sort(rng.choice(PARAMETERS, degree, replace=has_powers))
    low, high = np.sort(rng.uniform(-2, 2, (2, PARAMETERS)), axis=0)
    effects = rng.normal(size=(OWNERS, 12)) * (rng.random((OWNERS, 12)) < 0.6)
    owner, feature = np.nonzero(effects)
    order = rng.permutation(len(owner))
    owner, feature = owner[order], feature[order]

    bounder = worst_cases.MonomialBound(factors, low, high)
    values = bounder.worst(owner, feature, effects[owner, feature], np.inf)
    bounds = np.bincount(owner, effects[owner, feature] * values, OWNERS)
    corners = np.array(list(itertools.product([0, 1], repeat=PARAMETERS)))
    shares = np.vstack([corners, rng.uniform(-0.5, 1.5, (20_000, PARAMETERS)).clip(0, 1)])
    points = np.column_stack([low + shares * (high - low), np.ones(len(shares))])
    return bounds, (points[:, factors].prod(axis=2) @ effects.T).max(axis=0), bounder


@pytest.mark.parametrize("seed", range(10))
def test_products_are_bounded_by_their_worst_corner(seed, monkeypatch):
    monkeypatch.setattr(worst_cases, "BLOCK", 100)
    bounds, maxima, bounder = bounds_and_maxima(seed, has_powers=False)
    assert bounder.is_tight
    np.testing.assert_allclose(bounds, maxima, 1e-12, 1e-12)


@pytest.mark.parametrize("corners", [1, 2, 4096])
@pytest.mark.parametrize("has_powers", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_the_bound_is_never_too_low(seed, has_powers, corners, monkeypatch):
    monkeypatch.setattr(worst_cases, "MOST_CORNERS", corners)
    bounds, maxima, bounder = bounds_and_maxima(seed, has_powers)
    assert (bounds >= maxima - 1e-12).all()
    assert not bounder.is_tight or np.allclose(bounds, maxima)
