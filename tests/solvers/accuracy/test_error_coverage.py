"""`forward_error` against exact arithmetic, for condition numbers from 1 to 1e16."""

from itertools import islice

import exact
import numpy as np
import pytest
from exact_optima import as_exact, quadratic, trials
from problem_kinds import KINDS, fit_in_decimals, least_norm, minimax, nonnegative_solution, program

import lsqlp_xp as lx


def test_the_judge_agrees_with_another():
    rng = np.random.default_rng(0)
    for _ in range(20):
        c, A, b = rng.standard_normal(3), rng.standard_normal((4, 3)), rng.standard_normal(4)
        status, fun = exact.simplex(lx.LinearProgram(c, A, row_upper=b))
        x = quadratic(None, *map(as_exact, (c, A, b)))
        assert x is None if status else float(as_exact(c) @ x) == fun


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_the_bound_covers_the_error_and_is_near_what_a_rounding_causes(kind):
    tried = [*islice(trials(kind, 50), 8), *islice(trials(kind, 50, np.float32), 3)]
    assert len(tried) == 11
    assert all(trial.error <= trial.bound for trial in tried)
    assert 1 <= np.median([t.bound / t.caused for t in tried if t.caused > 0]) <= 1000


HARD = {
    "pivots that cycle": (program, 41),
    "a longer cycle": (program, 101),
    "a tie with no end": (minimax, 31),
    "a tiny pivot": (nonnegative_solution, 98),
    "a tiny pivot in a fit": (fit_in_decimals, 670),
    "a row broken by a rounding": (least_norm, 10073),
}


@pytest.mark.parametrize(("kind", "seed"), HARD.values(), ids=HARD)
def test_an_exact_optimum_far_from_a_sound_vertex(kind, seed):
    (trial,) = trials(kind, 1, first=seed, roundings=0)
    assert trial.error <= trial.bound


@pytest.mark.slow
def test_at_most_one_error_in_a_thousand_exceeds_its_bound():
    tried = [trial for kind in KINDS for trial in trials(kind, 120, first=1000, roundings=0)]
    assert len(tried) >= 1900
    assert sum(not trial.error <= trial.bound for trial in tried) <= len(tried) / 1000
    assert np.mean([trial.bound < 1 for trial in tried]) > 0.8
