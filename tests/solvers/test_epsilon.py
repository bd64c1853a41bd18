"""x(epsilon): an epsilon for each instance, the way round the optimal vertex, and warm starts."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
from exact import assert_certified
from support import assert_close, awkward_programs, inf, instances

import lsqlp_xp as lx
from lsqlp_xp.examples.problems import hilbert_program, with_slacks
from lsqlp_xp.models.arrays import to_numpy
from lsqlp_xp.models.model import arrays_of
from lsqlp_xp.solvers.base.instances import Start
from lsqlp_xp.solvers.engines import resolve
from lsqlp_xp.solvers.methods import existence
from lsqlp_xp.solvers.methods.least_squares import ByLeastSquares

EPSILONS = [0.5, 1e-2, 1e-4]


def test_each_instance_has_its_own_epsilon(backend):
    batch = awkward_programs(6, 4, 5, seed=6)
    found = backend.solve(batch, epsilon=backend.put(EPSILONS)[:, None])
    assert found.x.shape == (3, 6, 5)
    assert len(set(found.status.flat)) > 1
    for k, epsilon in enumerate(EPSILONS):
        want = lx.solve(batch, epsilon=epsilon)
        np.testing.assert_array_equal(found.status[k], want.status)
        for name in ("x", "row_duals", "violation"):
            assert_close(found[name][k][want.success], want[name][want.success], 1e-9)


def test_the_forward_error_uses_each_instances_epsilon():
    model = hilbert_program(8)
    want = [lx.solve(model, epsilon=epsilon).forward_error for epsilon in EPSILONS]
    np.testing.assert_allclose(lx.solve(model, epsilon=EPSILONS).forward_error, want, rtol=0.5)


@pytest.mark.parametrize("bound", [None, -10])
def test_one_program_with_several_epsilons(engine, bound):
    A, b, c = np.array([[1.0, 1, 1], [2, 0, 3]]), np.array([3.0, 6]), np.array([1.0, 3, 2])
    found = lx.linprog(-c, A_eq=A, b_eq=b, epsilon=EPSILONS, objective_bound=bound, engine=engine)
    assert found.success.all()
    for x, epsilon in zip(found.x, EPSILONS, strict=True):
        rows, sides = (np.eye(3), c) if bound is None else (c, [-bound * epsilon])
        assert_close(x, scipy.optimize.nnls(np.vstack([A, epsilon * rows]), [*b, *sides])[0], 1e-9)


@pytest.mark.parametrize(
    ("epsilon", "cause"),
    [([1, 0], "positive"), ([1, np.nan], "finite"), ([1, 2, 3], "do not broadcast")],
)
def test_senseless_epsilons(epsilon, cause):
    with pytest.raises(ValueError, match=cause):
        lx.solve(awkward_programs(2, 3, 3, seed=0), epsilon=epsilon)


def test_where_epsilon_is_one_number():
    with pytest.raises(TypeError, match="nnls take one for each fit"):
        lx.solve(lx.LeastSquares([[1]], [1]), epsilon=EPSILONS)
    with pytest.raises(TypeError, match="epsilon must be a number"):
        lx.study(hilbert_program(2), epsilon=EPSILONS)


@pytest.fixture
def costs_solved(monkeypatch):
    """Lists each batch that the simplex must take to an optimum that is not just zero."""
    seen, minimise = [], existence.minimise

    def spy(lp, options, *start):
        if options.maxiter != 0 and to_numpy(lp.c).any() and to_numpy(lp.row_upper).any():
            seen.append(lp.count)
        return minimise(lp, options, *start)

    monkeypatch.setattr(existence, "minimise", spy)
    return seen


def test_an_ill_conditioned_program_needs_no_optimal_vertex(engine, costs_solved):
    model = with_slacks(hilbert_program(24))
    want = scipy.optimize.nnls(
        np.vstack([model.A, 1e-4 * np.eye(48)]), [*model.row_upper, *model.c]
    )
    found = lx.solve(model, epsilon=1e-4, engine=engine)
    assert not costs_solved
    assert found.status == 0
    assert_close(found.x, want[0], 1e-9)
    assert_close(found.row_duals, (found.activity - model.row_upper) / 1e-4, 1e-8)


@pytest.mark.slow
def test_the_proofs_in_each_library(library, costs_solved, monkeypatch):
    monkeypatch.setattr(existence, "FEWEST_ENTRIES", 0)
    model = hilbert_program(12)
    assert_close(library.solve(model, epsilon=0.1).x, lx.solve(model, epsilon=0.1).x, 1e-10)
    assert not costs_solved


def test_the_statuses_are_still_proved(engine, costs_solved):
    model = hilbert_program(32)
    batch = model.replace(
        **{name: np.stack([array] * 7) for name, array in arrays_of(model).items()}
    )
    batch.row_upper[1, 20] = -1e-6  # This row is infeasible, but x(epsilon) would hardly show it.
    batch.lower[2, 30:] = -inf
    batch.A[3, :, 5], batch.c[3, 5] = 0, 1e-6
    batch.upper[4, 0] = -1
    batch.c[5, 0] = np.nan
    batch.c[2, 30] *= 2
    batch.lower[6], batch.upper[6] = -1, 0.9
    found = lx.solve(batch, epsilon=1e-3, engine=engine)
    assert found.status.tolist() == [0, 2, 3, 3, 2, 5, 0]
    assert costs_solved == [5]
    for k, instance in enumerate(instances(batch)):
        assert_certified(instance, found, k)


def test_the_statuses_of_borderline_programs_are_the_simplexs():
    """Each is within `margin` of being infeasible or unbounded, on one side or the other."""
    rng, (count, m, n) = np.random.default_rng(0), (300, 30, 40)
    A = 1 / (rng.uniform(1, 30, (count, m, 1)) + rng.uniform(1, 30, (count, 1, n)))
    A *= rng.choice([-1, 1], (count, m, 1), p=[0.2, 0.8])
    margin = 10.0 ** rng.integers(-11, 0, (count, 1))
    b = (A @ rng.random((count, n, 1)))[..., 0] + margin * rng.uniform(-1, 0.3, (count, m))
    b[::2] += margin[::2]
    c = margin * rng.uniform(-1, 1, (count, n)) - (rng.random((count, 1, m)) @ A)[:, 0]
    batch = lx.LinearProgram(c, A, row_upper=b, lower=np.where(rng.random(c.shape) < 0.05, -inf, 0))
    want = lx.solve(batch).status
    assert {0, 2, 3} <= set(want)
    settled = want != lx.Status.NUMERICAL
    np.testing.assert_array_equal(lx.solve(batch, epsilon=1e-4).status[settled], want[settled])


@pytest.mark.parametrize("order", [6, 32])
@pytest.mark.parametrize("width", [1e-2, 1e-9])
def test_a_study_does_not_depend_on_its_chunks_or_threads(order, width):
    def run(**how):
        noise = lx.Noise(width)
        return lx.study(hilbert_program(order), noise, 40, epsilon=1e-3, device="cpu", **how)

    study = run(threads=1)
    np.testing.assert_array_equal(run(threads=2, chunk=7).x, study.x)
    for k in range(0, 40, 8):
        assert_close(study.x[k], lx.solve(study.instance(k), epsilon=1e-3).x, 1e-10)


def test_a_copy_starts_from_the_nominal_point_only_if_that_is_better():
    model, method = hilbert_program(32), ByLeastSquares(1e-3)
    nominal = lx.solve(model, epsilon=1e-3)
    batch = {name: array[None] for name, array in arrays_of(model).items()}
    cold = Start(lx.solve(model).basis[None])

    def steps(start):
        return method.run(model, batch, start, resolve(model.A, "auto", 1)).nit[0]

    assert steps(replace(cold, point=nominal.x[None])) < steps(cold)
    assert steps(replace(cold, point=np.full((1, 32), 9.0))) == steps(cold)
