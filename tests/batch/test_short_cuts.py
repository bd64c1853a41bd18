"""The core and the known proofs. The check hides a broken one, so these count their misses."""

import numpy as np
import pytest
from plans import balances
from support import assert_close, highs, inf, job_of, needs_shared, read_shared

import lsqlp_xp as lx
from lsqlp_xp.batch.replay.pilot import Pilot

LATER = np.arange(5000, 5400)  # copies that no pilot has seen


def after_pilot(model, *noise):
    pilot = Pilot(job_of(model, *noise), 1)
    setup = pilot.run()
    return pilot, setup, pilot.round(setup, LATER, keep_proofs=True)


def assert_agrees_with_highs(model, noise, **options):
    study = lx.study(model, noise, 60, device="cpu", **options)
    status, fun = highs(map(study.instance, range(60)))
    np.testing.assert_array_equal(study.status, status)
    assert_close(study.fun, fun, 1e-8)
    return study


def all_tied(m, n):
    """Every feasible point is optimal, so that noise on the costs sends a copy far."""
    rng = np.random.default_rng(m)
    A = rng.uniform(0.5, 2, (m, n)) * (rng.random((m, n)) < max(0.15, 3 / m))
    b = A @ rng.uniform(0.2, 0.8, n)
    return lx.LinearProgram(A.T @ rng.uniform(1, 2, m), A, b, b, upper=1)


@pytest.mark.parametrize("shape", [(5, 12), (21, 50), (70, 150)], ids=str)
def test_a_core_settles_copies_that_pivot_far(shape):
    _, setup, later = after_pilot(all_tied(*shape), lx.Noise(on="c"))
    assert setup.solve["core"]["rows"] >= shape[0] - 1
    assert len(later.missed) <= 4


@pytest.mark.parametrize("mixed_precision", [False, True])
def test_copies_that_pivot_far_agree_with_highs(mixed_precision):
    assert_agrees_with_highs(
        all_tied(70, 150), lx.Noise(0.01, on="c"), mixed_precision=mixed_precision
    )


def test_known_proofs_settle_infeasible_copies_without_a_core(monkeypatch):
    monkeypatch.setattr(Pilot, "_with_core", lambda pilot, _: pilot.grown(pilot.in_core))
    pilot, setup, later = after_pilot(balances(2), lx.Noise(on="b"))
    is_infeasible = np.isfinite(later.farkas[:, 0])
    assert (setup.core_size, len(pilot.proofs.all)) == (0, 2)
    assert 0.6 < is_infeasible.mean() < 0.9  # each trio fails half the time
    assert not np.isin(LATER[is_infeasible], later.missed).any()


def test_a_proof_follows_the_numbers_of_its_copy():
    """x = 1/a must stay under 1/b, so the weights of the two rows are b and a."""
    model = lx.LinearProgram([1.5], [[1.3], [1.3]], [1, -inf], [inf, 1], lower=-inf)
    pilot, _, later = after_pilot(model, lx.Noise(0.1, on="A"))
    study = lx.study(model, lx.Noise(0.1, on="A"), LATER[-1], device="cpu")
    assert len(pilot.proofs.all) == 1
    assert not len(later.missed)
    for copy, y in zip(LATER[:20], later.farkas, strict=False):
        a, b = study.instance(copy).A[:, 0]
        assert np.isnan(y).all() if a >= b else y[0] / y[1] == pytest.approx(-b / a, rel=1e-14)


@pytest.mark.parametrize("on", ["b", "A,b"])
def test_studies_with_known_proofs_agree_with_highs(on):
    study = assert_agrees_with_highs(balances(3), lx.Noise(0.01, on=on))
    assert 0 < np.count_nonzero(study.status == lx.Status.INFEASIBLE) < 60


@pytest.mark.parametrize("field", ["row", "weight_slot", "condition_slot"])
def test_the_check_refuses_a_wrong_proof(monkeypatch, field):
    run_pilot = Pilot.run

    def spoiled(pilot):
        setup = run_pilot(pilot)
        proofs = setup.solve["proofs"]
        assert len(proofs["row"])
        if field == "condition_slot":  # so that every copy looks infeasible
            proofs[field][:] = np.flatnonzero(setup.make["tape"]["constants"] > 0)[0]
        else:
            proofs[field][:] = np.roll(proofs[field], 1)
        return setup

    monkeypatch.setattr(Pilot, "run", spoiled)
    assert_agrees_with_highs(balances(2), lx.Noise(0.01, on="b"))


@needs_shared
@pytest.mark.parametrize("name", ["bore3d", "boeing1", "degen2", "brandy", "grow7"])
def test_few_copies_of_a_degenerate_model_need_their_own_factors(name):
    assert len(after_pilot(read_shared(f"netlib/{name}.mps"))[2].missed) <= 8
