"""Each copy of an integer program gets its true optimum, however the study is run."""

import numpy as np
import pytest
from integer_families import family
from scipy.optimize import Bounds, LinearConstraint, milp
from tiny_integer_programs import by_enumeration, lot_sizing, mixed, sequencing

import lsqlp_xp as lx
from lsqlp_xp.batch import integer
from lsqlp_xp.examples import parameters_table
from lsqlp_xp.solvers.integer import search
from lsqlp_xp.solvers.integer.highs import Claim
from lsqlp_xp.solvers.integer.launch import Effort

P = lx.Parameter
WAREHOUSES = lx.example("warehouses")
DOUBTS = lx.read_parameters(parameters_table("warehouses"))
SIDES_AND_COSTS = [
    P("side", "uniform(0.6, 1.4)").scales("b"),
    P("cost", "uniform(-1, 1)").adds("c", columns=0),
]


def highs_optimum(model):
    sense = -1 if model.maximize else 1
    rows = LinearConstraint(model.A, model.row_lower, model.row_upper)
    bounds = Bounds(model.lower, model.upper)
    result = milp(
        sense * model.c,
        constraints=rows,
        bounds=bounds,
        integrality=model.integrality,
        options={"mip_rel_gap": 0},
    )
    return np.nan if result.x is None else sense * result.fun + model.offset


def assert_enumerated(study, copies):
    for i in copies:
        status, optimum = by_enumeration(study.instance(i))
        assert study.status[i] == status
        assert optimum is None or study.fun[i] == pytest.approx(float(optimum), 1e-6, 1e-9)


def test_copies_of_tiny_programs_agree_with_enumeration():
    seen = set()
    for seed in range(40):
        doubts = [P("side", np.arange(-4, 5) / 2).adds("b"), SIDES_AND_COSTS[1]]
        study = lx.study(mixed(seed), doubts, 40, seed)
        assert_enumerated(study, range(0, 40, 7))
        seen |= set(study.status.tolist())
        assert "<h1>" in study.to_html() if seed < 6 else study.summary()["findings"]
    assert seen == {lx.Status.OPTIMAL, lx.Status.INFEASIBLE, lx.Status.UNBOUNDED}


@pytest.mark.parametrize("big", [1e3, 1e9])
def test_copies_with_a_big_m_agree_with_enumeration(big):
    assert_enumerated(lx.study(lot_sizing(1, big), SIDES_AND_COSTS, 1100), [0, 9, 500, 1099])
    assert_enumerated(lx.study(sequencing(2, big), lx.Noise(0.5, on="c"), 1100), [0, 9, 1099])


@pytest.mark.parametrize("name", ["budget", "facility", "assignment", "roster"])
@pytest.mark.parametrize(
    "doubts",
    [lx.Noise(0.05), [SIDES_AND_COSTS[1], P("first", "uniform(0.8, 1.3)").scales("A", rows=0)]],
)
def test_copies_of_the_families_agree_with_highs(name, doubts):
    study = lx.study(family(name), doubts, 1200)
    copies = [0, 20, 300, 1100, 1199]
    want = [highs_optimum(study.instance(i)) for i in copies]
    np.testing.assert_allclose(study.fun[copies], want, 2e-6)
    assert (study.x[study.status == 0][:, study.model.integrality] % 1 == 0).all()


def test_zeros_in_the_shared_pattern_do_not_hinder_the_search():
    names = {"rows": WAREHOUSES.row_names[6:], "columns": WAREHOUSES.column_names}
    study = lx.study(WAREHOUSES, P("all", "uniform(0.9, 1.1)").scales("A", **names), 20)
    np.testing.assert_allclose(study.fun, study.nominal.fun, 1e-6)
    A = np.stack([WAREHOUSES.A, np.ones(WAREHOUSES.shape)])
    beside_a_dense_one = lx.solve(WAREHOUSES.replace(A=A), maxiter=5000)
    assert beside_a_dense_one.status[0] == lx.Status.OPTIMAL
    assert beside_a_dense_one.nodes[0] < 100


@pytest.mark.parametrize("doubts", [lx.Noise(0.1, on="c"), SIDES_AND_COSTS[1]])
def test_no_result_depends_on_chunks_threads_or_length(doubts):
    model = family("roster").replace(c=np.full(family("roster").shape[1], 2.0))  # It has ties.
    want = lx.study(model, doubts, 1300, threads=1)
    for samples, options in ((1300, {"chunk": 77, "threads": 2}), (21, {"chunk": 1})):
        got = lx.study(model, doubts, samples, **options)
        np.testing.assert_array_equal(got.x, want.x[:samples])


def test_a_store_opens_whole_and_resumes(tmp_path):
    path = tmp_path / "run.zarr"
    lx.study(WAREHOUSES, DOUBTS, 100, out=path, gap=1e-4)
    resumed = lx.study(WAREHOUSES, DOUBTS, 1500, out=path, gap=1e-4, resume=True)
    want = lx.study(WAREHOUSES, DOUBTS, 1500, gap=1e-4)
    np.testing.assert_array_equal(resumed.x, want.x)
    loaded = lx.load(path)
    assert loaded.model.integrality.tolist() == WAREHOUSES.integrality.tolist()
    for key in ("gap", "decisions", "kept_decisions"):
        assert loaded.summary()[key] == want.summary()[key]
    with pytest.raises(ValueError, match=r"its gap is 0\.0001"):
        lx.study(WAREHOUSES, DOUBTS, out=path, resume=True)
    other = WAREHOUSES.replace(integrality=np.arange(35) < 4)
    with pytest.raises(ValueError, match="which variables are integers"):
        lx.study(other, DOUBTS, out=path, gap=1e-4, resume=True)


def test_a_commitment_and_its_regret():
    study = lx.study(WAREHOUSES, DOUBTS, 60, commit={"open_leeds": 1, "open_glasgow": 0})
    for i in range(0, 60, 12):
        copy = study.instance(i)
        lower, upper = copy.lower.copy(), copy.upper.copy()
        lower[0], upper[2] = 1, 0
        held = highs_optimum(copy.replace(lower=lower, upper=upper))
        assert study.fun[i] == pytest.approx(held, 1e-6)
        assert study.regret[i] == pytest.approx(held - highs_optimum(copy), abs=0.1)
    assert [d["name"] for d in study.summary()["decisions"]] == [
        f"open_{site}" for site in ("bristol", "luton", "derby")
    ]
    with pytest.raises(ValueError, match=r"open_leeds cannot be 0\.5, since it must be a whole"):
        lx.study(WAREHOUSES, DOUBTS, commit={"open_leeds": 0.5})


def test_scenarios_and_builders_keep_the_integers():
    van = lx.LinearProgram([7, 9, 12], [[3, 4, 6]], None, 8, 0, 1, maximize=True, integrality=1)
    loads = van.replace(row_upper=[[2], [5], [9.5]])
    assert lx.study(van, scenarios=loads).fun.tolist() == [0, 9, 19]
    with pytest.raises(ValueError, match="other integer variables"):
        lx.study(van.relaxed(), scenarios=loads)
    study = lx.study(lambda load=8: van.replace(row_upper=load), P("load", [5, 9.5]), 30)
    assert study.fun.tolist() == np.where(study.inputs["load"] == 5, 9, 19).tolist()


def test_the_array_engine_gives_checked_plans_that_count():
    got, want = (lx.study(WAREHOUSES, DOUBTS, 6, engine=engine) for engine in ("array", "fused"))
    np.testing.assert_allclose(got.fun, want.fun, 1e-6)
    assert got.summary()["status"]["feasible"] == 6
    assert got.summary()["objective"]["mean"] == pytest.approx(want.fun.mean(), 1e-6)


def test_unfinished_copies_count_and_give_their_largest_gap(monkeypatch, tmp_path):
    model, noise = family("budget", "medium"), lx.Noise(0.05, on="c")
    best = lx.study(model, noise, 12)
    brief = Effort(first_operations=200_000, operations=200_000)
    for module, name in ((integer, "USUAL_EFFORT"), (search, "LAST_EFFORT")):
        monkeypatch.setattr(module, name, brief)
    monkeypatch.setattr(search, "ask_highs", lambda *_: Claim(None, np.nan))
    lx.study(model, noise, 12, out=tmp_path / "run.zarr")
    study = lx.load(tmp_path / "run.zarr")
    summary = study.summary()
    assert summary["status"]["feasible"] > 0
    assert summary["objective"]["mean"] == pytest.approx(study.fun.mean())
    assert summary["risk"]["left_out"] == 0
    assert summary["largest_gap"] >= (best.fun / study.fun - 1).max() > 0
    assert "The search ended early in" in study.to_html()


def test_a_dual_is_that_with_the_integers_fixed():
    study = lx.study(WAREHOUSES, DOUBTS, 5, outputs={"price": lx.Dual("demand_norwich")})
    want = [lx.solve(study.instance(i)).row_duals[5] for i in range(5)]
    np.testing.assert_allclose(study.outputs["price"], want)
    assert "with the integers held fixed" in " ".join(study.summary()["notes"])


def test_a_gpu_is_refused_by_name_and_auto_takes_the_cpu():
    assert lx.study(WAREHOUSES, DOUBTS, 10).summary()["device"] == "cpu"
    with pytest.raises(ValueError, match='only on a CPU; device="cpu" or "auto"'):
        lx.study(WAREHOUSES, DOUBTS, device="cuda")


def moved_rows(model, noise):
    copy = lx.study(model, noise, 1).instance(0)
    limits = (copy.row_lower != model.row_lower) | (copy.row_upper != model.row_upper)
    return np.array(model.row_names)[limits | (copy.A != model.A).any(axis=1)].tolist()


COUNTS = lx.LinearProgram(
    [2, 3, 4, 5, 6, 7],
    [
        [1, 1, 0, 0, 0, 0],
        [1, 1, -2, 0, 0, 0],
        [0, 0, 0, 2, 3, 0],
        [0, 0, 0, 1, 1, 0],
        [0, 0, 0, 0, 0, 1],
        [0, 0, 0, 1, 0, -0.5],
        [13, 21, 8, 0, 0, 0],
    ],
    [None, None, 36, 12, 12, 0, None],
    [1, 0, 36, None, 12, 0, 30],
    upper=[1, 1, 1, 9, 9, None],
    integrality=[1, 1, 1, 1, 1, 0],
    row_names=["either", "needs", "boxes", "staff", "stock", "balance", "budget"],
)


def test_noise_leaves_counts_alone():
    assert moved_rows(COUNTS, None) == ["budget"]
    assert moved_rows(COUNTS, lx.Noise(0.2)) == ["staff", "budget"]
    study = lx.study(COUNTS, lx.Noise(0.01, on="A,b,c,bounds"), 200)
    assert (study.x == study.nominal.x).all()


def test_counts_move_on_request():
    assert moved_rows(COUNTS, lx.Noise(0.01, rows="e*")) == ["either"]
    assert moved_rows(COUNTS, lx.Noise(0.01, exact=())) == COUNTS.row_names
    with pytest.raises(ValueError, match="counts move only if rows= selects them"):
        lx.study(COUNTS, lx.Noise(on="bounds"))
