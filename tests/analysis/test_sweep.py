import re

import numpy as np
import pytest
from plans import P, merit_order, network, newsvendor
from scipy import optimize

import lsqlp_xp as lx

NAN = np.nan


def test_along_a_limit(engine):
    path = lx.sweep(merit_order(), P("demand").sets("b"), -10, 130, engine=engine)
    assert path.exact
    np.testing.assert_allclose(path.values, [-10, 0, 40, 80, 120, 130], 1e-12, 1e-12)
    np.testing.assert_allclose(path.fun, [NAN, 0, 40, 160, 440, NAN], 1e-12, 1e-12)
    np.testing.assert_allclose(path.x[3], [40, 40, 0], 1e-12, 1e-12)
    assert path.status.tolist() == [2, 0, 0, 0, 0, 2]
    assert path.at(90) == pytest.approx(230)
    assert path.at(90).x == pytest.approx([40, 40, 10])
    np.testing.assert_allclose(path.at([10, 125]), [10, NAN])
    assert path.crossing(100) == pytest.approx(60)
    assert path.crossing(500) is None
    with pytest.raises(ValueError, match="outside"):
        path.at(131)


def test_along_a_cost(engine):
    gas = P("gas", "uniform(0, 9)").sets("c", columns="gas")
    path = lx.sweep(merit_order(), gas, engine=engine)
    np.testing.assert_allclose(path.values, [0, 1, 3, 9])
    np.testing.assert_allclose(path.fun, [10, 50, 70, 70])
    np.testing.assert_allclose(
        path.x, [[10, 0, 40], [40, 0, 10], [40, 10, 0], [40, 10, 0]], 0, 1e-12
    )
    assert path.crossings(70) == pytest.approx([3, 9])
    assert "2 breakpoints" in repr(path)


def test_the_edges_of_unbounded_and_crossed_stretches():
    path = lx.sweep(newsvendor(np.inf), P("price").sets("c", columns="sell"), 1, 9)
    assert (path.exact, path.status.tolist()) == (True, [0, 0, 3])
    assert path.values == pytest.approx([1, 3, 9])
    path = lx.sweep(newsvendor().replace(offset=-50), P("d").sets("upper", columns="sell"), -7, 99)
    assert path.values == pytest.approx([-7, 0, 99])
    assert path.crossing(0) == pytest.approx(25)
    path = lx.sweep(merit_order(), P("demand").sets("b"), 130, 140)
    assert (path.exact, path.status.tolist(), path.crossing()) == (True, [2, 2], None)


def test_a_builders_argument():
    path = lx.sweep(lx.polynomial(merit_order), "demand", 10, 100)
    assert path.exact
    assert path.values == pytest.approx([10, 40, 80, 100])
    path = lx.sweep(lambda rate: merit_order(100 / rate), "rate", 0.5, 4)
    assert not path.exact
    assert path.crossing(100) == pytest.approx(100 / 60, 1e-10)
    assert path.values[path.status == 0][0] == pytest.approx(100 / 120, 1e-7)


def test_a_plain_function_gets_a_grid_of_its_own_models():
    path = lx.sweep(lambda d=50.0: merit_order(d + 30 * (60 < d < 62)), "d", 10, 100)
    assert not path.exact
    assert "lx.polynomial" in path.notes[0]
    assert path.at(61) == pytest.approx(237)
    assert path.crossing(200) == pytest.approx(60)


def test_a_path_from_zero_is_exact():
    builder = lx.polynomial(
        lambda share=0.5: merit_order(upper=[7.3 * share, 41.7 * (1 - share), 90])
    )
    assert lx.sweep(builder, "share", 0, 1).exact


@pytest.mark.parametrize("given", [18.15, 25.0])
def test_a_narrow_window_of_optima_is_found(given):
    model = lx.LinearProgram([200], [[1], [given]], [1, 18.14], [1, 18.16])
    path = lx.sweep(model, P("protein").sets("A", rows=1, columns=0), 10, 40)
    assert path.values[path.status == 0][[0, -1]] == pytest.approx([18.14, 18.16])


def test_the_value_of_the_model_as_given_is_tried():
    def feed(protein=18.15):
        return lx.LinearProgram([200], [[1], [protein]], [1, 18.15], [1, 18.15])

    assert 0 in lx.sweep(feed, "protein", 10, 40).status
    assert 0 in lx.sweep(feed(), P("protein").sets("A", rows=1, columns=0), 10, 40).status


def test_a_coefficient_gets_a_grid_that_says_so():
    path = lx.sweep(merit_order(), P("yield").sets("A", columns="coal"), 0.2, 2)
    assert not path.exact
    assert "grid" in path.notes[0]
    values = np.linspace(0.2, 2, 1000)
    want = 40 + np.minimum(30 / values, 70)
    np.testing.assert_allclose(np.interp(values, path.values, path.fun), want, 0, 2e-3)
    assert path.crossing(70) == pytest.approx(1, 1e-10)


def test_a_fit():
    path = lx.sweep(lx.LeastSquares([[1], [1]], [0, 0]), P("y").sets("b", rows=0), -1, 1)
    np.testing.assert_allclose(path.fun, np.abs(path.values) / 2**0.5, 1e-12, 1e-15)


@pytest.mark.parametrize("block", ["c", "b", "upper"])
@pytest.mark.parametrize("seed", range(12))
def test_random_programs_against_highs(seed, block):
    """Whole numbers make them degenerate, and some have stretches without an optimum."""
    rng = np.random.default_rng(seed)
    m, n = 9, 12
    A = rng.integers(-2, 5, (m, n)).astype(float)
    arrays = {"c": rng.integers(-5, 4, n) + 0.0, "b": rng.integers(0, 20, m) + 0.0}
    arrays["upper"] = np.where(rng.random(n) < 0.5, 4.0, 6.0 if block == "upper" else np.inf)
    sense = (-1) ** seed
    model = lx.LinearProgram(
        sense * arrays["c"], A, row_upper=arrays["b"], upper=arrays["upper"], maximize=sense < 0
    )
    rates = rng.integers(-3, 4, len(arrays[block]))
    parameter = P("t")
    for k, rate in enumerate(rates * (sense if block == "c" else 1)):
        parameter = parameter.adds(block, times=rate, **{"rows" if block == "b" else "columns": k})
    path = lx.sweep(model, parameter, -8, 8)
    assert path.exact
    for t in np.append(rng.uniform(-8, 8, 20), (path.values[1:] + path.values[:-1]) / 2):
        moved = arrays | {block: arrays[block] + t * rates}
        bounds = np.column_stack([np.zeros(n), moved["upper"]])
        want = optimize.linprog(moved["c"], A, moved["b"], bounds=bounds)
        got = np.interp(t, path.values, path.fun)
        assert got == pytest.approx(sense * want.fun if want.success else NAN, 1e-8, 1e-8, True)
        if want.success:
            left = path.x[np.searchsorted(path.values, t) - 1]
            x = left if block == "c" else [np.interp(t, path.values, v) for v in path.x.T]
            assert moved["c"] @ x == pytest.approx(want.fun, 1e-8, 1e-8)
            assert (A @ x <= moved["b"] + 1e-8).all()
    bends = np.abs(np.diff(np.diff(path.fun) / np.diff(path.values)))
    assert not (bends < 1e-7).any()


def test_a_sparse_program():
    model, (load, _) = network("limits")
    path = lx.sweep(model, load)
    assert path.exact
    assert path.values[-2] == pytest.approx(4 / 3)
    values = np.linspace(0.8, 1.33, 7)
    np.testing.assert_allclose(np.interp(values, path.values, path.fun), path.at(values), 1e-11)


def test_bad_arguments():
    with pytest.raises(ValueError, match="low < high"):
        lx.sweep(merit_order(), P("d").sets("b"), 2, 1)
    with pytest.raises(ValueError, match="needs a distribution"):
        lx.sweep(merit_order(), P("d").sets("b"))
    with pytest.raises(ValueError, match="moves nothing"):
        lx.sweep(merit_order(), "demand", 1, 2)


def test_a_flat_stretch_is_shown_with_no_slope():
    path = lx.sweep(lx.LinearProgram([0.1], [[1]], 3, upper=3), P("cap").sets("upper"), 3, 9)
    path.fun[-1] = np.nextafter(path.fun[-1], 1)
    assert re.search(r"^3 +0.3 +0$", str(path), re.MULTILINE)
