"""A parameter's share of the variance, where its effect is narrow or jagged."""

import numpy as np
import pytest

import lsqlp_xp as lx
from lsqlp_xp.findings.parameters.shares import failure_share_of, share_of

RANDOM = np.random.default_rng(0)
VALUES, OTHER = RANDOM.random((2, 10_000))
TABLE = RANDOM.normal(size=365)


@pytest.mark.parametrize("width", [0.01, 0.02, 0.1])
def test_a_narrow_band_has_its_share(width):
    effect = 5.0 * ((VALUES > 0.41) & (0.41 + width > VALUES))
    results = effect + OTHER
    assert share_of(VALUES, results, 0, "random") == pytest.approx(
        effect.var() / results.var(), abs=0.04
    )
    assert failure_share_of(VALUES, effect > 0, "random") > 0.9


@pytest.mark.parametrize("length", [52, 365])
def test_an_index_into_a_long_table_has_its_share(length):
    index = np.floor(VALUES * length)
    effect = TABLE[index.astype(int)]
    results = effect + 2 * OTHER
    assert share_of(index, results, 0, "random") == pytest.approx(
        effect.var() / results.var(), abs=0.02
    )


def test_chance_gives_no_share_even_with_heavy_tails():
    random = np.random.default_rng(1)
    shares = [share_of(VALUES, random.lognormal(0, 2, len(VALUES)), 0, "random") for _ in range(50)]
    assert np.quantile(shares, 0.9) < 0.005


@pytest.mark.parametrize("sampling", ["random", "sobol", "latin"])
def test_no_design_gives_a_share_to_a_parameter_without_an_effect(sampling):
    model = lx.LinearProgram(np.ones(12), np.eye(12), row_lower=1)
    costs = [
        lx.Parameter(f"c{j}", "uniform(0, 1)").adds("c", columns=[j], times=1e-9 if j % 3 else 1)
        for j in range(12)
    ]
    summary = lx.study(model, costs, 4096, sampling=sampling, device="cpu").summary()
    shares = [parameter["share"] for parameter in summary["parameters"]]
    assert shares == pytest.approx([0.25, 0, 0] * 4, abs=0.03)
