"""Tests on seeded families of small programs that defeat tolerances, against exact arithmetic."""

import json

import exact
import numpy as np
import pytest
from support import (
    ROOT,
    as_batch,
    assert_close,
    assert_same_summary,
    awkward_programs,
    inf,
    instances,
)

import lsqlp_xp as lx
from lsqlp_xp.batch.replay.pilot import Pilot
from lsqlp_xp.batch.results import Batch
from lsqlp_xp.models.solution import fields_of
from lsqlp_xp.solvers.base.instances import Programs
from lsqlp_xp.solvers.lp import check as lp_check

# Generated inputs on which version 0.1.0 gave a wrong answer or none; the right ones are exact.
WRONG_OPTIMA = json.loads((ROOT / "tests/solvers/wrong_optima.json").read_text())
COUNT = 40


@pytest.mark.parametrize("name", WRONG_OPTIMA)
def test_where_the_first_release_failed(name, engine):
    case = WRONG_OPTIMA[name]
    solution, want = getattr(lx, case["kind"])(**case["input"], engine=engine), case["expect"]
    assert solution.status == want["status"]
    assert_close(solution.fun, want.get("objective", np.nan), want["rtol"])


def test_the_exact_simplex_agrees_with_trying_every_vertex():
    models = instances(awkward_programs(60, 3, 3, seed=0, maximize=True))
    verdicts = [exact.simplex(model) for model in models]
    np.testing.assert_array_equal(verdicts, [exact.optimum(model) for model in models])
    assert {status for status, _ in verdicts} == {0, 2, 3}


def huge(rng):
    return 10.0 ** rng.choice([9, 12, 15, 20, 30], (COUNT, 1))


def huge_bounds(batch, rng):
    big = huge(rng)
    return batch.replace(lower=batch.lower.clip(-big), upper=np.minimum(batch.upper, big))


def huge_limits(batch, rng):
    big = huge(rng)
    return batch.replace(
        row_lower=batch.row_lower.clip(-big), row_upper=np.minimum(batch.row_upper, big)
    )


def balances_and_huge_caps(batch, rng):
    """Nearly every limit that is not zero is huge."""
    lower, upper = np.zeros_like(batch.c), huge(rng) + 0 * batch.c
    lower[:, 0], upper[:, 0] = 1, 10
    return batch.replace(row_lower=-inf, row_upper=0, lower=lower, upper=upper)


def big_m(batch, rng):
    batch.A[:, 0], batch.row_lower[:, 0], batch.row_upper[:, 0] = 0, -inf, 0
    batch.A[:, 0, 0], batch.A[:, 0, 1] = 1, -(10.0 ** rng.integers(6, 13, COUNT))
    batch.lower[:, 1], batch.upper[:, 1] = 0, 1
    return batch


def wide_costs(batch, rng):
    return batch.replace(c=batch.c * 10.0 ** rng.integers(-6, 7, batch.c.shape))


def barely_feasible_or_not(batch, rng):
    """Makes the second row contradict the first, or nearly."""
    gap = rng.choice([-1, 1], COUNT) * 2.0 ** -rng.integers(8, 24, COUNT)
    batch.A[:, 0] = batch.A[:, 1]
    batch.row_lower[:, :2], batch.row_upper[:, :2] = [1, -inf], inf
    batch.row_upper[:, 1] = 1 + gap
    return batch


def barely_bounded_or_not(batch, rng):
    """Makes the first column undo the second, at a tiny cost or gain."""
    gap = rng.choice([-1, 1], COUNT) * 2.0 ** -rng.integers(8, 24, COUNT)
    batch.A[:, :, 0], batch.c[:, 0] = -batch.A[:, :, 1], gap - batch.c[:, 1]
    batch.lower[:, :2], batch.upper[:, :2] = 0, inf
    return batch


def nearly_parallel(batch, rng):
    tilt = 2.0 ** -rng.integers(8, 20, (COUNT, 1)) * rng.integers(-2, 3, batch.c.shape)
    batch.A[:, 0] = batch.A[:, 1] * (1 + tilt)
    batch.row_lower[:, 0], batch.row_upper[:, 0] = batch.row_lower[:, 1], batch.row_upper[:, 1]
    return batch


FAMILIES = [
    huge_bounds,
    huge_limits,
    balances_and_huge_caps,
    big_m,
    wide_costs,
    barely_feasible_or_not,
    barely_bounded_or_not,
    nearly_parallel,
]


def assert_like_the_truth(batch, truths):
    status, fun = np.transpose(truths)
    for engine in ("fused", "array"):
        solution = lx.solve(batch, engine=engine)
        np.testing.assert_array_equal(solution.status, status)
        assert_close(solution.fun, fun, 1e-6)
        with np.errstate(all="ignore"):
            lp = Programs.of(as_batch(batch))
            errors = {
                0: lp_check.optimality(lp, solution.x, solution.row_duals),
                2: np.where(solution.crossed < 0, lp_check.farkas(lp, solution.farkas), 0),
                3: np.maximum(
                    lp_check.descent(lp, solution.ray), lp_check.optimality(lp, solution.x, None)
                ),
            }
        assert max(errors[s][k] for k, s in enumerate(status)) <= 1e-9


@pytest.mark.parametrize(("seed", "shape"), [(1, (2, 2)), (2, (3, 4)), (3, (5, 5))], ids=str)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_against_exact_arithmetic(family, seed, shape):
    batch = family(awkward_programs(COUNT, *shape, seed), np.random.default_rng(seed))
    assert_like_the_truth(batch, [exact.simplex(model) for model in instances(batch)])


def with_tiny_numbers(values, where, rng):
    negligible = rng.choice([-2.2e-16, -1e-17, 5.55e-17, 2.2e-16], values.shape)
    return np.where((values == 0) & where, negligible, values)


@pytest.mark.parametrize(("seed", "shape"), [(1, (2, 3)), (2, (4, 4)), (3, (6, 5))], ids=str)
def test_negligible_entries_leave_the_answer_that_was_meant(seed, shape):
    """No row or column holds only tiny numbers here."""
    rng, meant = np.random.default_rng(seed), awkward_programs(COUNT, *shape, seed)
    rows, columns = meant.A.any(axis=2), meant.A.any(axis=1)
    batch = meant.replace(
        A=with_tiny_numbers(meant.A, rows[:, :, None] & columns[:, None, :], rng),
        c=with_tiny_numbers(meant.c, columns & meant.c.any(axis=1, keepdims=True), rng),
    )
    assert_like_the_truth(batch, [exact.simplex(model) for model in instances(meant)])


def test_a_whole_row_of_tiny_numbers_counts_at_face_value(engine):
    model = lx.LinearProgram(
        [4, 6], [[1, 1e-17], [5.55e-17, 2], [5.55e-17, 0]], [2, 1, 0], [inf, inf, 0]
    )
    assert_close(lx.solve(model, engine=engine).fun, exact.simplex(model)[1], 1e-12)


@pytest.mark.parametrize("maximize", [False, True])
def test_enormous_duals_cost_the_objective_no_digits(backend, maximize):
    """Two rows differ by about 1e-7, and both bind."""
    rng, sign = np.random.default_rng(0), -1 if maximize else 1
    first, tilt = 1 + rng.random((20, 2)), 1e-7 * (1 + rng.random((20, 1))) * [1, -1]
    A = np.stack([first, first + tilt], axis=1)
    sides = A.sum(axis=2)
    batch = lx.LinearProgram(
        np.tile([sign * 3.0, -sign], (20, 1)), A, sides, sides, maximize=maximize
    )
    solution = backend.solve(batch)
    assert np.abs(solution.row_duals).min() > 1e6
    assert_close(solution.fun, [exact.simplex(model)[1] for model in instances(batch)], 1e-13)


def test_a_cost_that_dwarfs_the_shifts_does_not_hide_the_only_pivot(engine):
    solution = lx.linprog(
        [3e4, 6e-6], [[-3, 0], [-5, -1]], [-1, -7], [[-5, 0]], [-5], engine=engine
    )
    assert_close(solution.x, [1, 2], 1e-14)


@pytest.mark.parametrize("name", [k for k, v in WRONG_OPTIMA.items() if v["kind"] == "linprog"])
def test_each_copy_of_a_study_is_right(name, engine):
    model = fields_of(lx.linprog(**WRONG_OPTIMA[name]["input"]))["_model"]
    study = lx.study(model, samples=20, device="cpu", engine=engine)
    meant = [
        c.replace(A=np.where(abs(c.A) < 1e-15, 0, c.A)) for c in map(study.instance, range(20))
    ]
    status, fun = np.transpose([exact.simplex(copy) for copy in meant])
    np.testing.assert_array_equal(study.status, status)
    assert_close(study.fun, fun, 1e-9)


def test_copies_that_the_kernel_cannot_settle_get_other_units(monkeypatch):
    def study():
        return lx.study(lx.example("feed"), samples=100, keep=60, chunk=40, device="cpu")

    want, run_pilot = study(), Pilot.run

    def grounded(pilot):
        """With no short cut and no pivot, only copies at the nominal basis are settled."""
        setup = run_pilot(pilot)
        setup.solve.update(replay=0, maxiter=0)
        return setup

    monkeypatch.setattr(Pilot, "run", grounded)
    retried, mend = [], Batch.mend
    monkeypatch.setattr(Batch, "mend", lambda *a: retried.append(mend(*a)))
    got = study()
    assert len(retried) == 3
    assert_close(got.fun, want.fun, 1e-12)
    assert_close(got.x, want.x, 1e-9)
    for key in ("status", "variables", "plan", "plans"):
        assert_same_summary(got.summary()[key], want.summary()[key], 1e-9)
