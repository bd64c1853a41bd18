"""The texts of distributions, against SciPy, and the listing of all finite outcomes."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lsqlp_xp as lx
from lsqlp_xp.uncertainty.parameters.distributions.given import distribution_from
from lsqlp_xp.uncertainty.parameters.spec import UncertaintySpec

GRID = (np.arange(1000) + 0.5) / 1000
SIGMA = np.sqrt(np.log(1.25))
LOGNORMAL = stats.lognorm(SIGMA, scale=2 / np.sqrt(1.25))  # Its mean is 2, and its deviation 1.
MODEL = lx.LinearProgram([1, 1, 1], np.eye(3), row_lower=[1, 2, 3], row_names=["a", "b", "c"])


@pytest.mark.parametrize(
    ("text", "want"),
    [
        ("normal(5, 2, low=4, high=6)", stats.truncnorm(-0.5, 0.5, 5, 2).ppf),
        ("normal(5, 2, high=6)", stats.truncnorm(-np.inf, 0.5, 5, 2).ppf),
        ("normal(0, 1, low=40)", stats.truncnorm(40, np.inf).ppf),
        ("normal(100%, 10%, high=120%, low=95%)", stats.truncnorm(-0.5, 2, 1, 0.1).ppf),
        ("lognormal(2, 1, high=3)", lambda p: LOGNORMAL.ppf(p * LOGNORMAL.cdf(3))),
        ("lognormal(2, 1, low=1)", lambda p: LOGNORMAL.isf((1 - p) * LOGNORMAL.sf(1))),
        ("poisson(4)", stats.poisson(4).ppf),
        ("poisson(1e5)", stats.poisson(1e5).ppf),
        ("bernoulli(5%)", stats.bernoulli(0.05).ppf),
        ("choice(1: 95%, 0: 5%)", stats.bernoulli(0.95).ppf),
        ("choice(50, 30, 30, 40)", lambda p: 30 + 10.0 * (p > 0.5) + 10 * (p > 0.75)),
        ("choice(1: 33.3%, 2: 33.3%, 3: 33.3%, 9: 0)", stats.randint(1, 4).ppf),
        ("uniform(90%, 110%)", stats.uniform(0.9, 0.2).ppf),
    ],
)
def test_quantiles(text, want):
    distribution = distribution_from(text)
    np.testing.assert_allclose(distribution.quantile(GRID), want(GRID), rtol=1e-11)
    assert distribution_from(distribution.text).range == distribution.range


def test_ranges():
    assert distribution_from("normal(5, 2, low=4, high=6)").range == (4, 6)
    assert distribution_from("choice(0: 99.99%, 7: 0.01%, 9: 0%)").range == (0, 7)
    assert not distribution_from("poisson(4)").is_bounded
    assert not distribution_from("normal(5, 2, low=4)").is_bounded


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("choice(1: 90%, 0: 5%)", "add up to 95%"),
        ("choice(1: 110%, 0: -10%)", "negative"),
        ("choice(1: 50%, 2)", "a probability for each"),
        ("choice()", "finite numbers"),
        ("choice(1,000, 2,000)", "comma may be part"),
        ("choice(1,5, 2,5)", "comma may be part"),
        ("bernoulli(5)", "from 0 to 1"),
        ("poisson(-1)", "must be positive"),
        ("normal(200, 10%)", "may be 0.1 or 20"),
        ("normal(5, 2, low=6, high=4)", "between its limits"),
        ("lognormal(5, 2, high=0)", "between its limits"),
        ("normal(5, 2, min=4)", "low=4, high=6"),
        ("normal(5, 2, 4, 6)", "limits as low= and high="),
    ],
)
def test_bad_texts(text, message):
    with pytest.raises(ValueError, match=message):
        lx.Parameter("p", text)


def test_a_signed_percentage_adds_but_does_not_scale():
    doubt = lx.Parameter("p", "uniform(-10%, +10%)")
    assert np.ptp(lx.study(MODEL, doubt.adds("b", rows="a"), 200).fun) == pytest.approx(0.2, 0.1)
    with pytest.raises(ValueError, match="write 90% and 110%"):
        lx.study(MODEL, doubt.scales("b"))


def test_every_combination_is_listed_with_its_probability():
    frame = pd.DataFrame({"a": [5, 4, 6], "b": [7, 9, 8]})
    spec = UncertaintySpec(
        MODEL,
        [
            lx.Parameter("demand", frame).sets("b", rows="{}"),
            lx.Parameter("rush", "bernoulli(25%)", each=True).adds("c", columns=[0, 1]),
            lx.Parameter("seen", [3, 1, 3]).sets("b", rows="c"),
            lx.Parameter("fee", stats.binom(2, 0.5)).sets("offset"),
        ],
    )
    source, probabilities = spec.enumerated(72)
    rush = [([0], 0.75), ([1], 0.25)]
    rows = [(list(row), 1 / 3) for row in frame.to_numpy()]
    fees = [([0], 0.25), ([1], 0.5), ([2], 0.25)]
    want = list(itertools.product(rows, rush, rush, [([1], 1 / 3), ([3], 2 / 3)], fees))
    values = np.array([[v for part, _ in parts for v in part] for parts in want])
    np.testing.assert_allclose(probabilities, [np.prod([p for _, p in parts]) for parts in want])
    np.testing.assert_array_equal(source.values(np.arange(72)[::-1]), values[::-1])
    a, b, rush_a, rush_b, c, fee = values.T
    np.testing.assert_allclose(
        lx.study(MODEL, source).fun, a * (1 + rush_a) + b * (1 + rush_b) + c + fee
    )
    with pytest.raises(ValueError, match="72 combinations, and at most 71"):
        spec.enumerated(71)


def test_what_cannot_be_listed():
    coin, other = (lx.Parameter(name, "choice(1, 2)").sets("b", rows=name) for name in "ab")
    for items, correlation, message in [
        ([coin, lx.Parameter("n", "poisson(4)").sets("offset")], None, "'n' is poisson"),
        ([coin, lx.Noise(0.01)], None, "under noise"),
        ([coin, other], {("a", "b"): 0.5}, "under correlation"),
    ]:
        with pytest.raises(ValueError, match=message):
            UncertaintySpec(MODEL, items, correlation).enumerated(100)
