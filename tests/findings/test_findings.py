"""Each finding, on a model whose truth is known in closed form."""

import tracemalloc

import numpy as np
import pytest
from support import assert_close, inf, needs_shared, read_shared

import lsqlp_xp as lx
from lsqlp_xp.runs.samples.stopping import interval


def summary(model, noise=None, samples=4000, **options):
    """Returns the summary of a study, and its findings by their kinds."""
    result = lx.study(model, noise, samples, device="cpu", **options).summary()
    return result, {finding["kind"]: finding for finding in result["findings"]}


def either(costs):
    """One unit of demand, from the cheaper of two sources."""
    return lx.LinearProgram(costs, [[1, 1]], 1, 1, column_names=["near", "far"])


def test_stable(engine):
    for model in (
        lx.example("workshop"),
        either([2, 3]),
        lx.LeastSquares([[2, 0], [0, 3], [1, 1]], [2, 3, 2.1]),
    ):
        result, by_kind = summary(model, engine=engine)
        assert list(by_kind) == ["stable"]
        assert "none in 4,000 copies (below 0.0749%" in by_kind["stable"]["text"]
        assert result["drivers_warning"] is None


def test_infeasible(engine):
    model = lx.LinearProgram(
        [1, 2], [[1, 0], [0, 1]], [100, 5], upper=[100.05, inf], row_names=["demand", "other"]
    )
    result, by_kind = summary(model, lx.Noise(on="b"), engine=engine)
    low, high = result["status_intervals"]["infeasible"]
    assert low < 0.25 < high < low + 0.03
    assert list(by_kind) == ["infeasible"]
    assert by_kind["infeasible"]["names"] == ["demand"]


def test_unbounded(engine):
    model = lx.LinearProgram([0.5, 2], [[1, 1]], 1, column_names=["free lunch", "other"])
    result, by_kind = summary(model, lx.Noise(absolute=1, on="c"), engine=engine)
    assert result["status"]["unbounded"] == pytest.approx(1000, abs=90)
    assert by_kind["unbounded"]["names"] == ["free lunch"]


def test_unchecked_copies_are_not_the_models_fault():
    result, by_kind = summary(lx.example("feed"), samples=50, engine="array", tol=1e-30)
    assert result["status"]["numerical"] == 50
    assert list(by_kind) == ["unchecked"]


def test_structure(engine):
    _, by_kind = summary(lx.example("shipping"), engine=engine, samples=50)
    assert list(by_kind) == ["structure", "infeasible"]
    assert "from 4 to 5" in by_kind["structure"]["text"]
    assert "--on c" in by_kind["structure"]["text"]
    assert "structure" not in summary(lx.example("shipping"), lx.Noise(on="c"))[1]
    loop = lx.LinearProgram(
        [0, -1, 2], [[2, -3, 0], [4, -6, 0], [0, 0, 2]], [0, 0, 4], [0, 0, 4], upper=10
    )
    result, by_kind = summary(loop, lx.Noise(on="A"), 50, engine=engine)
    assert result["status"]["optimal"] == 50  # every copy is optimal, at zero flow
    assert sorted(by_kind["structure"]["names"]) == ["r0", "r1"]


def test_a_binding_row_is_normal_and_a_cancelling_one_is_not(engine):
    result, by_kind = summary(lx.LinearProgram([-1], [[2]], row_upper=10), engine=engine)
    assert list(by_kind) == ["stable"]
    assert result["plan"]["violated"] == pytest.approx(0.5, abs=0.03)
    assert result["plan"]["rows"][0]["worst"] == pytest.approx(2e-3, rel=0.05)
    # 2 x - 2 y <= 2 at y = 100: terms of 200 against a limit of 2.
    model = lx.LinearProgram(
        [-1, 0],
        [[2, -2], [3, 0]],
        [-inf, 303],
        [2, 303],
        upper=[inf, 100],
        row_names=["gap", "balance"],
    )
    result, by_kind = summary(
        model.replace(lower=[0, 100], row_lower=-inf, row_upper=[2, 400]), engine=engine
    )
    assert list(by_kind) == ["plan_violated"]
    assert by_kind["plan_violated"]["names"] == ["gap"]
    assert result["plan"]["rows"][0]["worst"] == pytest.approx(0.2, rel=0.05)
    # An equality's drift counts only in the copies that it leaves without a plan.
    result, _ = summary(model, lx.Noise(rows="balance"), engine=engine)
    assert result["plan"]["violated"] == result["status"]["infeasible"] / 4000 > 0.4
    result, _ = summary(model.replace(upper=inf), lx.Noise(rows="balance"), engine=engine)
    assert (result["plan"]["violated"], result["plan"]["equalities"][0]["name"]) == (0, "balance")


def test_a_tie_is_not_also_unstable(engine):
    result, by_kind = summary(either([2, 2]), lx.Noise(on="c"), engine=engine)
    assert list(by_kind) == ["tie"]
    assert "least-squares" in by_kind["tie"]["text"]
    assert sorted((t["name"], t["min"], t["max"]) for t in result["ties"]) == [
        ("far", 0, 1),
        ("near", 0, 1),
    ]
    twins = lx.LeastSquares([[2, 2], [3, 3], [5, 5]], [2, 3, 5], 0)
    assert list(summary(twins, lx.Noise(on="b"), 50, engine=engine)[1]) == ["tie"]
    assert (
        "tie"
        in summary(lx.Minimax([[2, 0], [2, 0], [0, 2]], [1, 3, 5]), samples=50, engine=engine)[1]
    )


def test_a_near_tie_is_unstable(engine):
    result, by_kind = summary(either([2, 2.002]), lx.Noise(absolute=0.002, on="c"), engine=engine)
    assert list(by_kind) == ["unstable"]
    nominal, rival = result["plans"]
    assert nominal["changes"] == []
    assert rival["share"] == pytest.approx(1 / 8, abs=0.02)
    assert {c["name"]: c["value"] for c in rival["changes"]} == {"near": 0, "far": 1}


def test_an_ill_conditioned_vertex_is_unstable(engine):
    model = lx.LinearProgram([1, 1], [[2, 2], [2, 2.02]], [4, 4.02], [4, 4.02])
    assert list(summary(model, lx.Noise(1e-4), engine=engine)[1]) == ["unstable"]


def test_drivers_of_a_linear_program():
    model = lx.LinearProgram(
        [2, 8], [[1, 0], [0, 4]], [3, 4], row_names=["a", "b"], column_names=["x", "y"]
    )
    result, _ = summary(model)
    shares = {(d["row"], d["column"]): d["share"] * 264 for d in result["drivers"]}
    assert shares == pytest.approx(
        {(None, "x"): 36, ("a", None): 36, (None, "y"): 64, ("b", None): 64, ("b", "y"): 64}
    )
    assert result["objective"]["std"] == pytest.approx(1e-3 * (264 / 3) ** 0.5, rel=0.05)
    kinked = lx.LinearProgram([2], [[1]], 0)  # the objective is 2 max(b, 0)
    assert (
        "linear picture fails"
        in summary(kinked, lx.Noise(absolute=1, rows="r0", on="b"))[0]["drivers_warning"]
    )


@pytest.mark.parametrize("width", [1e-7, 1e-4, 1e-3])
def test_the_drivers_of_a_minimax_fit_follow_its_changing_reference(width):
    t = np.linspace(-1, 1, 40)
    A, b = np.vander(t, 5), np.exp(t)
    first, second = b * (1 + width * np.random.default_rng(0).uniform(-1, 1, (2, 1500, 40)))
    redrawn = np.where(np.eye(40, dtype=bool)[:, None], second, first)
    moves = (lx.chebyshev(A, redrawn).x - lx.chebyshev(A, first).x) / lx.chebyshev(A, b).x
    effects = (moves**2).sum(axis=(1, 2))
    drivers = lx.study(lx.Minimax(A, b), lx.Noise(width, on="b"), 500).summary()["drivers"]
    shares = np.zeros(40)
    shares[[int(driver["row"][1:]) for driver in drivers]] = [driver["share"] for driver in drivers]
    np.testing.assert_allclose(shares, effects / effects.sum(), atol=0.06)


def test_drivers_of_a_fit():
    result, _ = summary(
        lx.LeastSquares([[1], [2], [3]], [1, 2, 3.5]), lx.Noise(absolute=0.01, on="b")
    )
    assert [d["row"] for d in result["drivers"]] == ["r2", "r1", "r0"]
    assert_close([d["share"] for d in result["drivers"]], np.array([9, 4, 1]) / 14, 1e-12)
    for fit in ("lstsq", "chebyshev"):  # the formula for noise on A, against the copies
        assert summary(lx.example("sensor", fit), lx.Noise(1e-7))[0]["drivers_warning"] is None


def test_intervals():
    assert interval(0, 1000) == pytest.approx((0, 0.002991), abs=1e-6)
    assert interval(10, 100) == pytest.approx((0.05523, 0.17437), abs=1e-5)


@needs_shared
def test_the_metabolic_model():
    model = read_shared("fba/e_coli_core.mps")
    result, by_kind = summary(model, samples=200)
    assert result["findings"][0]["kind"] == "structure"
    assert "from 67 to 69" in by_kind["structure"]["text"]
    assert "--on bounds" in by_kind["structure"]["text"]
    assert "structure" not in summary(model, lx.Noise(on="bounds"), 200)[1]


def test_the_plan_counts_a_noisy_bound(engine):
    program = lx.LinearProgram([-2, 3], [[2, 2]], row_upper=99, lower=[0, 4], upper=[5, 4])
    result, _ = summary(program, lx.Noise(0.01, on="bounds"), engine=engine)
    assert result["plan"]["violated"] == pytest.approx(0.5, abs=0.03)
    (bound,), (fixed,) = result["plan"]["bounds"], result["plan"]["fixed"]
    assert (bound["name"], bound["share"]) == ("x0", result["plan"]["violated"])
    assert bound["worst"] == pytest.approx(0.01, rel=0.01)
    assert (fixed["name"], fixed["share"], result["plan"]["rows"]) == ("x1", 1, [])
    fit = lx.LeastSquares([[2]], [20], upper=5)
    result, _ = summary(fit, lx.Noise(0.01, on="bounds"), engine=engine)
    assert result["plan"]["violated"] == pytest.approx(0.5, abs=0.03)


def ill_conditioned():
    """With an unused variable x2, and a slack row r2."""
    A = [[2, 2, 0], [2, 2.02, 0], [2, 3, 2]]
    return lx.LinearProgram([2, 2, 50], A, [4, 4.02, -inf], [4, 4.02, 1000])


@pytest.mark.parametrize("width", [3e-4, 0.5])
@pytest.mark.parametrize("aim", [{"columns": "x2", "on": "c"}, {"rows": "r2", "on": "b"}], ids=str)
def test_wide_noise_that_reaches_nothing_hides_nothing(engine, aim, width):
    noise = [lx.Noise(1e-4), lx.Noise(width, **aim)]
    _, by_kind = summary(ill_conditioned(), noise, engine=engine)
    assert list(by_kind) == ["unstable"]
    assert sorted(by_kind["unstable"]["names"]) == ["x0", "x1"]


def test_each_variable_is_judged_by_the_noise_that_reaches_it(engine):
    model = ill_conditioned().replace(lower=[0, 0, 100])  # x2 now follows its bound
    wide = lx.Noise(0.5, columns="x2", on="bounds")
    _, by_kind = summary(model, [lx.Noise(1e-4), wide], engine=engine)
    assert sorted(by_kind["unstable"]["names"]) == ["x0", "x1"]
    _, by_kind = summary(model, [lx.Noise(1e-4, on="c"), wide], engine=engine)
    assert list(by_kind) == ["stable"]
    # One absolute width is 0.01% of the numbers that matter, and 20% of the many that do not.
    idle = lx.LinearProgram(
        [2, 2] + [0.002] * 9, np.pad(model.A[:2, :2], ((0, 0), (0, 9))), [4, 4.02], [4, 4.02]
    )
    assert "unstable" in summary(idle, lx.Noise(absolute=4e-4, on="b,c"), engine=engine)[1]


@pytest.mark.parametrize(
    ("limits", "noise"),
    [
        ({"lower": 100, "upper": 101}, lx.Noise(on="c")),
        ({"lower": 100, "upper": 101}, lx.Noise(on="c", distribution="sign")),
        ({"lower": 100, "upper": [101, 200]}, lx.Noise(on="c,bounds")),
        ({"lower": 100}, lx.Noise(on="c")),
    ],
    ids=str,
)
def test_a_jump_between_values_that_are_not_zero(engine, limits, noise):
    model = either([2, 2.0001]).replace(row_lower=201, row_upper=201, **limits)
    if "bounds" in noise.on:
        model = model.replace(row_lower=250, row_upper=250)
    _, by_kind = summary(model, noise, engine=engine)
    assert list(by_kind) == ["unstable"]
    assert "near" in by_kind["unstable"]["names"]
    assert "between two values" in by_kind["unstable"]["text"]


def test_leaving_a_bound_by_about_the_noise_is_no_jump(engine):
    model = lx.LinearProgram([-2], [[1]], row_upper=100, lower=99, upper=100)
    assert list(summary(model, lx.Noise(on="b"), engine=engine)[1]) == ["stable"]


def test_a_rare_switch_is_told_from_a_common_one(engine):
    def study(gap):
        """The costs cross in (1 - gap / 0.004)^2 / 2 of the copies. x2 only follows x1."""
        model = lx.LinearProgram([2, 2 + gap, 0], [[1, 1, 0], [0, -1, 1]], [1, 1], [1, 1])
        noise = lx.Noise(absolute=0.002, on="c", columns=[0, 1])
        return summary(model, noise, 20_000, engine=engine)[1]

    assert list(study(1e-5)) == list(study(0.003)) == ["unstable"]
    by_kind = study(0.00375)
    assert list(by_kind) == ["rare_switch"]
    assert sorted(by_kind["rare_switch"]["names"]) == ["x0", "x1", "x2"]
    share = float(by_kind["rare_switch"]["text"].partition("only about ")[2].partition("%")[0])
    assert share == pytest.approx(0.195, abs=0.08)


def test_a_rare_switch_excuses_no_steady_spread():
    A = [[1, 1, 0, 0], [0, 0, 2, 2], [0, 0, 2, 2.02]]
    model = lx.LinearProgram([2, 2.00375, 1, 1], A, [1, 4, 4.02], [1, 4, 4.02])
    _, by_kind = summary(model, lx.Noise(on="b,c"), 20_000)
    assert sorted(by_kind["unstable"]["names"]) == ["x2", "x3"]
    assert sorted(by_kind["rare_switch"]["names"]) == ["x0", "x1"]


def margin(price):
    """A thousand units are bought at 100 and sold at `price`."""
    return lx.LinearProgram([price, -100], [[1, -1]], 0, 0, upper=[1000, inf], maximize=True)


def test_an_objective_that_swings(engine):
    bound = margin(100.05).replace(lower=[1000, 0])
    result, by_kind = summary(bound, lx.Noise(2e-3, on="c"), engine=engine)
    assert list(by_kind) == ["unstable_objective"]
    assert result["objective"]["std"] == pytest.approx(200 * (2 / 3) ** 0.5, rel=0.05)
    losses = float(by_kind["unstable_objective"]["text"].partition("sign in ")[2].partition("%")[0])
    assert losses == pytest.approx(100 * (350 / 400) ** 2 / 2, abs=2.5)
    _, by_kind = summary(margin(102), lx.Noise(on="c"), engine=engine)
    assert "sign" not in by_kind["unstable_objective"]["text"]
    assert list(summary(margin(150), lx.Noise(on="c"), engine=engine)[1]) == ["stable"]
    # Wide noise that does not reach it hides nothing.
    spare = [lx.Noise(on="c"), lx.Noise(0.5, on="bounds", columns=1)]
    assert "unstable_objective" in summary(margin(102).replace(upper=[1000, 9000]), spare)[1]


@pytest.mark.parametrize("factor", [1, -1, 1000])
def test_a_minimum_and_a_maximum_of_one_quantity(engine, factor):
    def findings(most, noise=None):
        low, high = sorted([-inf * factor, most * factor])
        model = lx.LinearProgram(
            [2, 3],
            [[1, 1], [0.2, 0.4], [0.2 * factor, 0.4 * factor]],
            [100, 30, low],
            [100, inf, high],
            row_names=["batch", "least", "most"],
        )
        return summary(model, noise, engine=engine)[1]

    by_kind = findings(30.03)
    assert list(by_kind)[:2] == ["structure", "infeasible"]
    assert by_kind["structure"]["names"] == ["least", "most"]
    assert "structure" in findings(30, lx.Noise(on="b"))
    assert "structure" not in findings(33)
    assert "structure" not in findings(30.03, lx.Noise(on="c"))
    assert "structure" not in findings(30.03, lx.Noise(0.01, rows="least", on="b"))


def test_a_glob_is_said_to_draw_independently():
    model = lx.example("feed")
    study = lx.study(model, lx.Noise(columns="*meal", on="c"), 50, device="cpu")
    assert "'*meal' selects is drawn independently" in study.summary()["notes"][0]
    assert all("independently" in shown for shown in (repr(study), study.to_html()))
    assert summary(model, lx.Noise(columns="maize"), 50)[0]["notes"] == []


def test_the_summary_of_a_wide_fit_needs_little_memory():
    rng = np.random.default_rng(0)
    study = lx.study(
        lx.LeastSquares(rng.random((20, 30_000)), rng.random(20)), samples=4, device="cpu"
    )
    tracemalloc.start()
    try:
        assert study.summary()["drivers"]
        assert tracemalloc.get_traced_memory()[1] < 40 * study.model.A.nbytes
    finally:
        tracemalloc.stop()
