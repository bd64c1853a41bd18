"""Each finding, on a model whose truth is known in closed form."""

import numpy as np
import pytest
from support import assert_close, inf, needs_shared, read_shared

import lsqlp_xp as lx
from lsqlp_xp.stability.precision import interval


def summary(model, noise=None, samples=4000, **options):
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
        result, found = summary(model, engine=engine)
        assert list(found) == ["stable"]
        assert "none in 4,000 copies (below 0.0749%" in found["stable"]["text"]
        assert result["drivers_warning"] is None


def test_infeasible(engine):
    model = lx.LinearProgram(
        [1, 2], [[1, 0], [0, 1]], [100, 5], upper=[100.05, inf], row_names=["demand", "other"]
    )
    result, found = summary(model, lx.Noise(on="b"), engine=engine)
    low, high = result["status_intervals"]["infeasible"]
    assert low < 0.25 < high < low + 0.03
    assert list(found) == ["infeasible"]
    assert found["infeasible"]["names"] == ["demand"]


def test_unbounded(engine):
    model = lx.LinearProgram([0.5, 2], [[1, 1]], 1, column_names=["free lunch", "other"])
    result, found = summary(model, lx.Noise(absolute=1, on="c"), engine=engine)
    assert result["status"]["unbounded"] == pytest.approx(1000, abs=90)
    assert found["unbounded"]["names"] == ["free lunch"]


def test_unchecked_copies_are_not_the_models_fault(monkeypatch):
    monkeypatch.setattr("lsqlp_xp.stability.array_copies.TOLERANCE", 1e-30)
    result, found = summary(lx.example("feed"), samples=50, engine="array")
    assert result["status"]["numerical"] == 50
    assert list(found) == ["unchecked"]


def test_structure(engine):
    _, found = summary(lx.example("shipping"), engine=engine, samples=50)
    assert list(found) == ["structure", "infeasible"]
    assert "from 4 to 5" in found["structure"]["text"]
    assert "--on c" in found["structure"]["text"]
    assert "structure" not in summary(lx.example("shipping"), lx.Noise(on="c"))[1]
    loop = lx.LinearProgram(
        [0, -1, 2], [[2, -3, 0], [4, -6, 0], [0, 0, 2]], [0, 0, 4], [0, 0, 4], upper=10
    )
    result, found = summary(loop, lx.Noise(on="A"), 50, engine=engine)
    assert result["status"]["optimal"] == 50  # every copy is optimal, at zero flow
    assert sorted(found["structure"]["names"]) == ["r0", "r1"]


def test_a_binding_row_is_normal_and_a_cancelling_one_is_not(engine):
    result, found = summary(lx.LinearProgram([-1], [[2]], row_upper=10), engine=engine)
    assert list(found) == ["stable"]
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
    result, found = summary(
        model.replace(lower=[0, 100], row_lower=-inf, row_upper=[2, 400]), engine=engine
    )
    assert list(found) == ["plan_violated"]
    assert found["plan_violated"]["names"] == ["gap"]
    assert result["plan"]["rows"][0]["worst"] == pytest.approx(0.2, rel=0.05)
    result, _ = summary(model, lx.Noise(rows="balance"), engine=engine)
    assert (result["plan"]["violated"], result["plan"]["equalities"][0]["name"]) == (0, "balance")


def test_a_tie_is_not_also_unstable(engine):
    result, found = summary(either([2, 2]), lx.Noise(on="c"), engine=engine)
    assert list(found) == ["tie"]
    assert "least-squares" in found["tie"]["text"]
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
    result, found = summary(either([2, 2.002]), lx.Noise(absolute=0.002, on="c"), engine=engine)
    assert list(found) == ["unstable"]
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
    result, found = summary(model, samples=200)
    assert result["findings"][0]["kind"] == "structure"
    assert "from 67 to 69" in found["structure"]["text"]
    assert "--on bounds" in found["structure"]["text"]
    assert "structure" not in summary(model, lx.Noise(on="bounds"), 200)[1]
