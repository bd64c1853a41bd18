"""Tests of studies of least-squares fits that have constraints or weights."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from support import assert_close

import lsqlp_xp as lx

RNG = np.random.default_rng(0)
A = RNG.random((12, 4))
B = A @ [1, 2, 3, 4] + 0.1 * RNG.standard_normal(12)
WEIGHTS = RNG.uniform(0.2, 5, 12)
# The first inequality binds, and the second is far away.
UB = {"A_ub": np.array([[0, 0, 1, 2.5], [2, 0, 0, 0]]), "b_ub": np.array([11.0, 40.0])}
EQ = {"A_eq": np.array([[1, 1.5, 0, 0]]), "b_eq": np.array([3.5])}
FULL = lx.LeastSquares(A, B, 0, **UB, **EQ, weights=WEIGHTS)
ARRAYS = ("A", "b", "lower", "upper", "weights", "A_ub", "b_ub", "A_eq", "b_eq")


def moved(copy, model=FULL):
    """Returns the positions at which a copy differs from the model, for each array that has any."""
    places = {key: np.argwhere(getattr(copy, key) != getattr(model, key)) for key in ARRAYS}
    return {key: at.tolist() for key, at in places.items() if len(at)}


def assert_copies_solved(study, count=4):
    for k in range(count):
        copy = study.instance(k)
        extras = {key: getattr(copy, key) for key in ARRAYS[4:]}
        alone = lx.bounded_lstsq(copy.A, copy.b, copy.lower, copy.upper, **extras)
        assert study.status[k] == alone.status == 0
        assert_close(study.x[k], alone.x, 1e-12)


def finding(study, kind):
    (found,) = (item for item in study.summary()["findings"] if item["kind"] == kind)
    return found


@pytest.mark.parametrize("extras", [UB, EQ, {"weights": WEIGHTS}], ids=["A_ub", "A_eq", "weights"])
@pytest.mark.parametrize("on", ["b", "A,b"])
def test_every_copy_keeps_the_constraints_and_the_weights(engine, extras, on):
    model = lx.LeastSquares(A, B, 0, **extras)
    study = lx.study(model, lx.Noise(0.01, on=on), 20, engine=engine)
    assert set(moved(study.instance(0), model)) == set(on.split(","))
    assert np.abs(study.nominal.x - lx.nnls(A, B).x).max() > 0.05
    assert_copies_solved(study)


@pytest.mark.parametrize(
    ("aim", "places"),
    [
        ({"on": "b_ub"}, {"b_ub": [[0], [1]]}),
        ({"on": "b_ub", "rows": "A_ub[1]"}, {"b_ub": [[1]]}),
        ({"on": "A_ub"}, {"A_ub": [[0, 3], [1, 0]]}),
        ({"on": "A_ub", "exact": ()}, {"A_ub": [[0, 2], [0, 3], [1, 0]]}),
        ({"on": "A_eq", "rows": 0, "columns": "x0"}, {"A_eq": [[0, 0]]}),
        ({"on": "b,b_eq", "rows": 0}, {"b": [[0]], "b_eq": [[0]]}),
    ],
    ids=str,
)
def test_noise_moves_the_constraints_that_it_names(engine, aim, places):
    study = lx.study(FULL, lx.Noise(0.01, **aim), 8, engine=engine)
    assert moved(study.instance(0)) == places
    assert_copies_solved(study, 2)


def test_parameters_move_constraints():
    cap = lx.Parameter("cap", "uniform(9, 11)").sets("b_ub", rows="A_ub[0]")
    mix = lx.Parameter("mix", "uniform(0.9, 1.1)").scales("A_eq", columns=1).adds("b_eq", times=2)
    study = lx.study(FULL, [cap, mix], 64)
    copy = study.instance(3)
    assert moved(copy) == {"b_ub": [[0]], "A_eq": [[0, 1]], "b_eq": [[0]]}
    assert_close(copy.b_eq, 3.5 + 2 * copy.A_eq[:, 1] / 1.5, 1e-14)
    assert_copies_solved(study)
    assert [item["name"] for item in study.summary()["parameters"]] == ["cap", "mix"]
    assert "inequalities' right sides" in str(study.summary()["parameters"])


def test_a_sweep_moves_a_constraint():
    line = lx.sweep(FULL, lx.Parameter("cap").sets("b_ub", rows=0), 9, 10)
    want = lx.solve(FULL.replace(b_ub=[[9, 40], [10, 40]]))
    assert_close(line.x[[0, -1]], want.x, 1e-12)


def test_scenarios_and_builders_move_any_array():
    batch = FULL.replace(weights=RNG.uniform(1, 2, (5, 12)), b_eq=RNG.uniform(3, 4, (5, 1)))
    study = lx.study(FULL, scenarios=batch)
    assert_close(study.x, lx.solve(batch).x, 1e-12)
    assert "No drivers are ranked" in " ".join(study.summary()["notes"])

    def build(total=3.5):
        return FULL.replace(b_eq=[total])

    study = lx.study(build, lx.Parameter("total", "uniform(3, 4)"), 8)
    assert set(moved(study.instance(1))) == {"b_eq"}
    assert_copies_solved(study)


def test_infeasible_copies_blame_the_constraints(engine):
    # There are more constraints than observations, and only the last two can conflict.
    limits = {"A_ub": [[0, 1], [0, 2], [1, 0], [-1, 0]], "b_ub": [9, 9, 1.01, -1]}
    model = lx.LeastSquares([[1, 1]], [3], **limits)
    study = lx.study(model, lx.Noise(0.05, on="b_ub"), 60, engine=engine)
    sides = np.array([study.instance(k).b_ub for k in range(60)])
    assert np.array_equal(study.status == 2, sides[:, 2] + sides[:, 3] < 0)
    assert set(finding(study, "infeasible")["names"]) == {"A_ub[2]", "A_ub[3]"}


def test_the_constraints_that_the_nominal_plan_misses_are_counted():
    study = lx.study(FULL, lx.Noise(0.01, on="A_ub,b_ub,b_eq"), 80)
    copies = [study.instance(k) for k in range(80)]
    share = np.mean([copy.A_ub[0] @ study.nominal.x > copy.b_ub[0] for copy in copies])
    plan = study.summary()["plan"]
    assert 0.2 < plan["violated"] == share < 0.8
    assert [(row["name"], row["share"]) for row in plan["rows"]] == [("A_ub[0]", share)]
    assert [row["name"] for row in plan["equalities"]] == ["A_eq[0]"]
    assert "<tr><td>A_ub[0]" in study.to_html()


@pytest.mark.parametrize("on", ["A", "b"])
def test_the_drivers_predict_the_spread_within_the_constraints(on):
    summary = lx.study(FULL, lx.Noise(1e-5, on=on), 1500).summary()
    assert summary["drivers_warning"] is None
    top = summary["drivers"][0]

    def variance(**rows):
        x = lx.study(FULL, lx.Noise(1e-5, on=on, **rows), 1500).x
        return ((x.std(axis=0) / x.mean(axis=0)) ** 2).sum()

    assert variance(rows=top["row"]) / variance() == pytest.approx(top["share"], rel=0.15)


@pytest.mark.parametrize(
    ("extras", "ranges"),
    [
        ({}, [0, 2]),
        ({"A_ub": [[1, 0]], "b_ub": [0.5]}, [0, 0.5]),
        ({"A_eq": [[1e-9, -1e-9]], "b_eq": [0]}, None),
    ],
    ids=str,
)
def test_ties_lie_within_the_constraints(extras, ranges):
    model = lx.LeastSquares([[1, 1], [1, 3]], [2, 7], 0, weights=[1, 0], **extras)
    ties = lx.study(model, lx.Noise(on="b"), 8).summary()["ties"]
    found = [[tie["min"], tie["max"]] for tie in ties if tie["name"] == "x0"]
    assert found == ([pytest.approx(ranges)] if ranges else [])


def test_weights_are_studied_as_if_multiplied_in():
    weights = WEIGHTS * 1e6
    models = (
        lx.LeastSquares(A, B, weights=weights),
        lx.LeastSquares(A * weights[:, None], B * weights),
    )
    one, other = (lx.stability_path(model, samples=20) for model in models)
    assert one.recommended == other.recommended
    assert_close(one.loss, other.loss, 1e-9)


def test_a_stability_path_keeps_the_constraints():
    path = lx.stability_path(FULL, samples=10, values=[0.1, 5.0])
    want = lx.bounded_lstsq(A, B, 0, **UB, **EQ, weights=WEIGHTS, epsilon=[0.1, 5.0])
    assert_close(path.x, want.x, 1e-12)


def test_a_study_is_saved_and_resumed(tmp_path):
    moves = [lx.Noise(0.01, on="b,b_ub"), lx.Parameter("t", "uniform(3, 4)").sets("b_eq")]
    out = tmp_path / "fit.zarr"
    lx.study(FULL, moves, 8, out=out)
    lx.study(FULL, moves, 16, out=out, resume=True)
    loaded = lx.load(out)
    assert not moved(loaded.model)
    assert_close(loaded.x, lx.study(FULL, moves, 16).x, 1e-13)
    assert_copies_solved(loaded)
    with pytest.raises(ValueError, match=r"b_ub\[1\] = 40.0, not 41.0"):
        lx.study(FULL.replace(b_ub=[11, 41]), moves, 16, out=out, resume=True)
    with pytest.raises(ValueError, match="weights 12"):
        lx.study(FULL.replace(weights=None), moves, 16, out=out, resume=True)


PLAIN = lx.LeastSquares(A, B, 0)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (PLAIN, {"noise": lx.Noise(on="b,b_ub")}, "the model has no 'b_ub'"),
        (PLAIN, {"noise": lx.Parameter("p", [1, 2]).sets("A_eq")}, "the model has no 'A_eq'"),
        (FULL, {"noise": lx.Noise(rows="A_ub[0]")}, "name the block 'A_ub' or 'b_ub'"),
        (FULL, {"noise": lx.Noise(on="b_eq", rows=1)}, "there is no row of A_eq 1"),
        (FULL, {"outputs": {"y": lx.Dual(0)}}, "keeps no multipliers"),
        (FULL, {"scenarios": PLAIN.replace(b=[B, B])}, "A_ub 2 x 4"),
        (PLAIN, {"scenarios": FULL.replace(b=[B, B])}, "A_ub 2 x 4"),
        (lambda p=0: FULL if p else PLAIN, {"noise": lx.Parameter("p", [0, 0, 1])}, "shape"),
    ],
)
def test_what_cannot_be_done_is_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        lx.study(model, **arguments)


def test_constraints_follow_the_model():
    want = lx.solve(FULL).x
    assigned = PLAIN.replace()
    vars_of_full = {key: getattr(FULL, key) for key in ARRAYS[4:]}
    for key, value in vars_of_full.items():
        setattr(assigned, key, value)
    for model in (assigned, FULL.replace(name="again"), pickle.loads(pickle.dumps(FULL))):
        assert np.array_equal(lx.solve(model).x, want)
    assert FULL.constraint_names == ["A_ub[0]", "A_ub[1]", "A_eq[0]"]


@pytest.mark.parametrize("kind", [lx.LeastSquares, lx.Minimax])
def test_a_fit_may_be_assigned_a_sparse_matrix(kind):
    model = kind(2 * A, B)
    model.A = scipy.sparse.csr_array(A)
    for fit in (model, model.replace(name="again")):
        assert_close(lx.solve(fit).x, lx.solve(kind(A, B)).x, 1e-14)
    assert not lx.study(model, samples=4).status.any()
