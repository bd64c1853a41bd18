"""The field's standard two-stage problems, against their published optima."""

import json

import pytest
from support import SHARED, needs_shared

import lsqlp_xp as lx

pytestmark = needs_shared
FOLDER = SHARED / "data" / "smps"


def decided(name, samples, **options):
    """Returns a problem's decision, and what is known of it."""
    problem = lx.read_smps(FOLDER / f"{name}.cor")
    best = lx.decide(problem.model, problem.uncertainty, samples, commit=problem.commit, **options)
    entries = json.loads((FOLDER / "models.json").read_text())
    return best, next(entry for entry in entries if entry["name"] == name)


def slow(*names):
    return [pytest.param(name, marks=pytest.mark.slow) for name in names]


@pytest.mark.parametrize(
    "name",
    ["lands", "airl", "pltexpa2-16", *slow("assets", "4node", "stormg2-1000", "gbd", "lands3")],
)
def test_over_all_scenarios(name):
    best, known = decided(name, "all")
    assert best.status == lx.Status.OPTIMAL
    assert best.fun == pytest.approx(known["objective"], rel=1e-6)


@pytest.mark.parametrize("name", slow("ssn", "20term", "storm"))
def test_a_sample_agrees_with_the_published_interval(name):
    best, known = decided(name, 2000, sampling="latin")
    fresh = best.study.fun
    error = 3 * fresh.std() / len(fresh) ** 0.5
    assert best.status == lx.Status.OPTIMAL
    assert abs(best.fun - known["published"]["lower"]) < error
    assert abs(fresh.mean() - known["published"]["upper"]) < error


@pytest.mark.slow
def test_the_bound_closes_at_a_kink_of_many_variables():
    """The optimum of this sample lies at the edge of a wide, nearly flat valley."""
    passes = []

    def count(done, total):
        passes.extend([total] * (done == total))
        assert len(passes) < 150

    assert decided("20term", 2000, progress=count)[0].status == lx.Status.OPTIMAL
