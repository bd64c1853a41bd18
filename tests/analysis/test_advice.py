"""`ranging`, `protect` and `stability_path`."""

import highspy
import numpy as np
import pytest
from support import assert_close, highs, inf, needs_shared, read_shared

import lsqlp_xp as lx
from lsqlp_xp.examples import problems
from lsqlp_xp.throughput.peers import highs_model
from lsqlp_xp.throughput.problems import dense_programs, instance, sparse_program


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_ranging_agrees_with_highs(backend, seed, maximize):
    model = instance(dense_programs(1, 6, 9, seed), 0)
    flip = np.array([1, 1, 1, -1, -1, 1])  # some rows become >=, and one an equality
    low, high = np.where(flip < 0, -model.row_upper, -inf), np.where(flip < 0, inf, model.row_upper)
    low[0] = high[0]
    model = model.replace(
        c=-model.c if maximize else model.c,
        maximize=maximize,
        A=model.A * flip[:, None],
        row_lower=low,
        row_upper=high,
        upper=2,
    )
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.passModel(highs_model(model))
    solver.run()
    want, got = solver.getRanging()[1], lx.ranging(backend.model(model), engine=backend.engine)
    assert_close(got.cost_lower, want.col_cost_dn.value_[:9], 1e-8)
    assert_close(got.cost_upper, want.col_cost_up.value_[:9], 1e-8)
    result = lx.solve(model)
    binds = result.basis[9:] != 0  # for a slack row HiGHS answers another question
    assert_close(
        got.rhs_lower,
        np.where(binds, want.row_bound_dn.value_, np.where(flip < 0, -inf, result.activity)),
        1e-8,
    )
    assert_close(
        got.rhs_upper,
        np.where(binds, want.row_bound_up.value_, np.where(flip < 0, result.activity, inf)),
        1e-8,
    )


def test_ranging_of_a_batch_with_no_optimum_in_places():
    result = lx.ranging(lx.LinearProgram([2, 3], [[1, 1]], [[4], [11]], upper=5))
    assert_close(result.rhs_upper, [[5], [np.nan]], 1e-15)
    assert_close(result.cost_lower, [[0, 2], [np.nan] * 2], 1e-15)
    assert_close(lx.ranging(lx.LinearProgram([2], np.ones((0, 1)))).cost_lower, [0], 0)


def test_protection_in_closed_form():
    model = lx.LinearProgram([1], [[2]], row_upper=10, maximize=True, offset=3)
    plan = lx.protect(model, lx.Noise(0.1))
    assert_close([plan.x[0], plan.fun, plan.price], [9 / 2.2, 3 + 9 / 2.2, 5 - 9 / 2.2], 1e-12)
    assert_close(lx.protect(model, lx.Noise(0.1), 0).x, [5], 1e-12)
    assert_close(lx.protect(model, lx.Noise(0.1), 1).x, [4.5], 1e-12)
    normal = lx.protect(model, lx.Noise(0.1, on="b", distribution="normal"))
    assert_close(normal.x, [3.5], 1e-12)
    assert normal.violated == pytest.approx(0.00135, abs=0.001)
    assert "3 standard deviations" in normal.notes[-1]


def mixed_model(seed):
    model = instance(dense_programs(1, 7, 6, seed), 0)
    return model.replace(
        row_lower=np.where(np.arange(7) < 2, model.row_upper - 3, -inf),
        lower=[-2, -inf, 0, 0, -3, 0],
        upper=[2, 3, 2, inf, 1.5, 2],
    )


@pytest.mark.parametrize("distribution", ["uniform", "sign"])
@pytest.mark.parametrize("seed", range(3))
def test_the_protected_plan_is_feasible_in_every_copy(engine, seed, distribution):
    noise = lx.Noise(0.01, on="A,b,c,bounds", distribution=distribution)
    plan, study = (
        lx.protect(mixed_model(seed), noise, engine=engine),
        lx.study(mixed_model(seed), noise, 300),
    )
    assert (plan.status, plan.violated, plan.samples) == (0, 0, 10_000)
    assert plan.price > 0
    for copy in map(study.instance, range(300)):
        z = np.append(plan.x, copy.A @ plan.x)
        assert np.all(z >= np.append(copy.lower, copy.row_lower) - 1e-9)
        assert np.all(z <= np.append(copy.upper, copy.row_upper) + 1e-9)
    assert lx.protect(mixed_model(seed), noise, 0.5).violated > 0.01


@pytest.mark.parametrize("budget", [0.5, 2, 3.7, 100])
def test_a_budget_agrees_with_bertsimas_and_sims_program(budget):
    model = sparse_program(6, 20)
    (m, n), eye = model.shape, np.eye(6)
    rows = [np.hstack([model.A, budget * eye, np.kron(eye, np.ones(n))])]
    rows.append(
        np.hstack(
            [
                np.vstack([np.diag(0.05 * a) for a in model.A]),
                -np.kron(eye, np.ones((n, 1))),
                -np.eye(m * n),
            ]
        )
    )
    sides = np.append(model.row_upper, np.zeros(m * n))
    robust = lx.LinearProgram(
        np.append(model.c, np.zeros(m + m * n)), np.vstack(rows), row_upper=sides, maximize=True
    )
    assert_close(lx.protect(model, lx.Noise(0.05, on="A"), budget).fun, highs([robust])[1][0], 1e-8)


def test_protect_says_what_it_cannot_do():
    assert lx.protect(lx.example("feed")).unprotected == ["batch"]
    tight = lx.LinearProgram([1], [[2], [2]], [10, -inf], [inf, 10.01], row_names=["least", "most"])
    plan = lx.protect(tight, lx.Noise(0.01))
    assert plan.status == lx.Status.INFEASIBLE
    assert all(word in plan.notes[0] for word in ("No safe plan", "least", "most"))
    endless = lx.LinearProgram([-1, 0], [[2, -2], [-2, 2]], row_upper=5)  # noise closes its ray
    assert (lx.solve(endless).status, lx.protect(endless).status) == (3, 0)
    with pytest.raises(ValueError, match="budget must not be negative"):
        lx.protect(tight, budget=-1)


@needs_shared
@pytest.mark.parametrize("budget", [None, 2])
def test_protecting_a_real_model(budget):
    plan = lx.protect(
        read_shared("netlib/israel.mps"), lx.Noise(distribution="sign"), budget, samples=500
    )
    assert plan.status == 0
    assert (plan.violated == 0) == (budget is None)


@pytest.mark.parametrize("width", [1e-5, 1e-3, 1e-2])
@pytest.mark.parametrize("scale", [1, 1000])
def test_the_recommended_epsilon_steadies_a_tie(scale, width):
    model = lx.LinearProgram(
        [2, 2, 3], [[1, 1, 1], [1, 0, 1]], [10 * scale, -inf], [10 * scale, 8 * scale]
    )
    noise = lx.Noise(width, on="c")
    path = lx.stability_path(model, noise)
    jumping, steady = (
        lx.study(model, noise, 500, 1, epsilon=e).x.std(axis=0).max()
        for e in (None, path.recommended)
    )
    assert jumping > 3.9 * scale
    assert steady < jumping / 10
    assert_close(path.solution.x / scale, [5, 5, 0], 5 * width**0.5)
    assert "recommended" in repr(path)


def test_rosens_experiment(tmp_path):
    path = lx.stability_path(problems.hilbert_fit(), lx.Noise(absolute=5e-6, on="A"), 200)
    assert path.parameter == "beta"
    assert 1100 < path.recommended <= 1507.24
    assert path.spread[path.values == path.recommended] < path.plain_spread / 100
    assert np.all(np.diff(path.loss) <= 1e-12)
    path.plot(tmp_path / "path.png")
    assert (tmp_path / "path.png").read_bytes().startswith(b"\x89PNG")


def test_a_path_for_least_squares():
    path = lx.stability_path(lx.example("sensor"), lx.Noise(0.01), 200)
    assert path.to_pandas().loc[path.recommended, "spread"] < path.plain_spread / 10
    assert repr(path).startswith(f"Recommended epsilon: {path.recommended:.6g}")


def test_a_path_that_is_no_steadier_recommends_nothing():
    corner = lx.LinearProgram([1, 2], [[1, 1]], row_lower=1)  # small changes of cost leave x still
    path = lx.stability_path(corner, lx.Noise(0.01, on="c", exact=()), 50, values=[0.1, 0.5])
    assert path.spread.min() > path.plain_spread
    assert repr(path).startswith("Regularising does not make this model steadier.")
    assert "ecommended" not in repr(path)


def test_only_a_plan_that_holds_for_all_the_noise_is_called_safe():
    def headline(*arguments, model=None, **options):
        return lx.protect(model or mixed_model(0), *arguments, **options).notes[0]

    noise = lx.Noise(0.01)
    for budget in (None, 7):
        assert headline(noise, budget).startswith("A safe plan exists. Its price")
    partial = lx.protect(mixed_model(0), noise, 0.5)
    assert f"partly protected: it breaks in {100 * partial.violated:.3g}%" in partial.notes[0]
    for lucky in (
        headline(noise, 3, samples=5),
        headline(lx.Noise(distribution="normal"), samples=5),
    ):
        assert "rarer noise can break it" in lucky
    assert "but not for the equalities" in headline(model=lx.example("feed"))
