"""A study's copy is as accurate as `solve` of that copy, whichever solver takes it."""

import numpy as np
import pytest
from exact import assert_feasible
from near_optima import FAMILIES, exact_optimum, hilbert
from scipy import sparse
from support import failing_model, job_of, launches_of

import lsqlp_xp as lx
from lsqlp_xp.batch.general import GeneralSolver
from lsqlp_xp.kernels.cpu import CpuLauncher

TIED = lx.LinearProgram([2, 2], [[1, 1]], row_lower=1, row_upper=1, column_names=["u", "v"])
WAYS = {
    "replay": {"device": "cpu"},
    "mixed": {"device": "cpu", "mixed_precision": True},
    "array": {"device": "cpu", "engine": "array"},
    "cuda": {"device": "cuda"},
}


@pytest.fixture(params=["replay", "mixed", "array", pytest.param("cuda", marks=pytest.mark.gpu)])
def way(request):
    return WAYS[request.param]


def many_ties(count):
    """Each row is met by either of two columns, u and v, which cost the same."""
    A = sparse.kron(sparse.eye(count), [[1.0, 1]]).tocsr()
    names = [f"{letter}{k}" for k in range(count) for letter in "uv"]
    return lx.LinearProgram(np.full(2 * count, 2.0), A, 1, 1, column_names=names)


def assert_the_cheaper_is_used(study, copies):
    """Costs that differ by under 200 roundings may go either way in the largest of these models."""
    seen = set()
    for k in copies:
        c = study.instance(k).c
        is_clear = np.abs(c[::2] - c[1::2]) > 1e-13
        first_is_cheaper = (c[::2] < c[1::2])[is_clear]
        np.testing.assert_array_equal(study.x[k, ::2][is_clear], first_is_cheaper)
        seen |= set(first_is_cheaper)
    assert seen == {False, True}


@pytest.mark.parametrize("noise", [lx.Noise(1e-12, on="c"), lx.Noise(absolute=1e-11, on="c")])
def test_tiny_noise_breaks_a_tie(way, noise):
    assert_the_cheaper_is_used(lx.study(TIED, noise, 64, **way), range(64))


def test_tiny_noise_counts_beside_wide_noise():
    model = many_ties(3)
    noise = [lx.Noise(1e-12, on="c", columns=["u0", "v0"]), lx.Noise(0.1, on="c", columns="?[12]")]
    assert_the_cheaper_is_used(lx.study(model, noise, 100, device="cpu"), range(100))


def test_scenarios_that_lie_close_together_and_far_from_the_model(way):
    costs = 3 + 1e-12 * np.random.default_rng(0).standard_normal((64, 2))
    study = lx.study(TIED, scenarios=TIED.replace(c=costs), **way)
    assert_the_cheaper_is_used(study, range(64))


@pytest.mark.parametrize(("ties", "kernel"), [(1, "Pilot"), (450, "Region")])
def test_a_parameter_with_a_tiny_range(ties, kernel):
    price = lx.Parameter("price", "uniform(1.999999999998, 2.000000000002)")
    found = []

    def run():
        found.append(lx.study(many_ties(ties), price.sets("c", columns="u0"), 200, device="cpu"))

    assert kernel in launches_of(CpuLauncher, run)
    assert_the_cheaper_is_used(found[0], range(100, 200, 2))


def test_a_large_model_under_tiny_noise():
    study = lx.study(many_ties(2001), lx.Noise(1e-11, on="c", columns="?1?"), 100, device="cpu")
    assert_the_cheaper_is_used(study, range(0, 100, 9))


@pytest.mark.parametrize(("order", "width"), [(8, 1e-10), (10, 1e-12)])
def test_an_ill_conditioned_program_under_tiny_noise(way, order, width):
    """A wrong vertex lies about 1 away. The exact judge is slow, so it sees only one copy."""
    study = lx.study(hilbert(order), lx.Noise(width), 12, **way)
    for k in range(12):
        assert study.x[k] == pytest.approx(lx.solve(study.instance(k)).x, abs=1e-3)
    copy = study.instance(3)
    assert study.x[3] == pytest.approx(exact_optimum(-copy.c, copy.A, copy.row_upper), abs=1e-3)


@pytest.mark.parametrize(("family", "on"), [("near_parallel", "b"), ("thin_wedge", "c")])
def test_the_pilot_notices_wrong_vertices_under_wide_noise(family, on):
    rng = np.random.default_rng(1)
    for _ in range(3):
        model = FAMILIES[family](rng, 2.0**-33)
        study = lx.study(model, lx.Noise({"b": 1e-3, "c": 0.3}[on], on=on), 400, device="cpu")
        for k in range(0, 400, 8):
            assert study.x[k] == pytest.approx(lx.solve(study.instance(k)).x, abs=1e-4)


def test_copies_with_enormous_duals_are_refined():
    """One row restates an equality, so under noise the two cross at a tiny angle."""
    rng = np.random.default_rng(0)
    for _ in range(6):
        A = rng.integers(2, 9, (4, 5)).astype(float)
        A[1] = -2 * A[0]
        b = A @ rng.integers(1, 4, 5) + [0, 0, 2, 2]
        model = lx.LinearProgram(rng.integers(-9, -1, 5), A, [b[0], *[-np.inf] * 3], b)
        study = lx.study(model, lx.Noise(1e-8), 60, device="cpu")
        for k in np.flatnonzero(study.status == 0):
            copy = study.instance(k)
            alone = lx.solve(copy)
            if alone.success:
                assert study.x[k] == pytest.approx(alone.x, abs=1e-8)
            else:  # Only a copy within `tol` of being infeasible may be called either.
                assert alone.status == lx.Status.INFEASIBLE
                assert_feasible(copy, study.x[k], 2e-9)


def test_polished_copies_depend_on_no_chunk_or_thread():
    for model, width in ((hilbert(8), 1e-10), (many_ties(3), 1e-11)):
        first, second = (
            lx.study(model, lx.Noise(width), 300, device="cpu", chunk=chunk, threads=threads)
            for chunk, threads in ((7, 1), (300, 2))
        )
        np.testing.assert_array_equal(first.x, second.x)


@pytest.mark.parametrize("model", [lx.example("factory"), failing_model()])
def test_an_ordinary_study_polishes_only_a_few_copies_as_a_test(model, monkeypatch):
    polished, answers = [], GeneralSolver.answers

    def noted(solver, copies, *arguments, **keywords):
        polished.extend(copies)
        return answers(solver, copies, *arguments, **keywords)

    monkeypatch.setattr(GeneralSolver, "answers", noted)
    lx.study(model, lx.Noise(1e-3), 5000, device="cpu")
    assert len(polished) <= 4


def test_the_least_width_is_relative_to_each_number():
    model = lx.LinearProgram([4, 0], [[4, 4]], row_lower=1000)
    assert job_of(model, lx.Noise(absolute=1e-6)).perturbation.least_width == pytest.approx(1e-9)
    on_zero = lx.Noise(absolute=1e-6, on="c", columns=model.column_names[1])
    assert job_of(model, on_zero).perturbation.least_width == pytest.approx(1e-6 / 4)


def test_tol_reaches_the_nominal_model_and_the_copies(way):
    """The two rows disagree by 1e-11, which the default forgives."""
    sides = [3, 3 + 3e-11]
    model = lx.LinearProgram([2], [[3], [3]], sides, sides)
    for tol, status in ((None, 0), (1e-13, 2)):
        study = lx.study(model, lx.Noise(on="c"), 40, tol=tol, **way)
        assert study.nominal.status == status
        assert set(study.status) == {status}


def test_a_fit_is_checked_to_tol(way):
    rng = np.random.default_rng(0)
    fit = lx.LeastSquares(rng.random((12, 4)), rng.random(12))
    assert not lx.study(fit, samples=20, **way).status.any()
    assert lx.study(fit, samples=20, tol=1e-30, **way).status.all()


@pytest.mark.parametrize("tol", [0, -1e-9, np.nan])
def test_a_bad_tol_is_refused(tol):
    with pytest.raises(ValueError, match="tol"):
        lx.study(TIED, tol=tol)
