"""A function in place of a model."""

import functools
import re

import numpy as np
import pytest
from plans import P, echo, merit_order
from scipy import stats

import lsqlp_xp as lx

STATED = [P("a", "uniform(1, 2)"), P("b", "normal(1, 0.1)")]
BUILDERS = {
    "linear": lambda a, b: merit_order(40 * a, c=[1, 3 * b, 7], offset=a - b),
    "product": lambda a, b: merit_order(30 * a * b, A=[[1, b * b, 1]]),
    "kink": lambda a, b: merit_order(40 * max(a, 1.5) * b),
    "rare kink": lambda a, b: merit_order(40 * a + 100 * max(b - 1.27, 0)),
    "band": lambda a, b: merit_order(40 * a + 20 * (1.61 < a < 1.62)),
    "reciprocal": lambda a, b: merit_order(90 / a, A=[[1, 1 / b, 1]]),
    "new entry": lambda a, b: merit_order(45, A=[[1, 1, max(a - 1.5, 0)]], c=[1, 3, b]),
    "limit that goes": lambda a, b: merit_order(upper=[40 * b if a > 1.2 else np.inf, 40, 40]),
}
POLYNOMIALS = ("linear", "product")
BUILDING = "lsqlp_xp.uncertainty.parameters.builders"


def counted(function):
    """The function, with a list of its calls."""

    @functools.wraps(function)
    def builder(**values):
        builder.calls.append(values)
        return function(**values)

    builder.calls = []
    return builder


@pytest.mark.parametrize(
    ("name", "is_declared"),
    [*((name, False) for name in BUILDERS), *((name, True) for name in POLYNOMIALS)],
)
def test_each_copy_is_what_the_builder_gives(name, is_declared, engine):
    builder = counted(BUILDERS[name])
    given = lx.polynomial(builder) if is_declared else builder
    study = lx.study(given, STATED, 600, device="cpu", engine=engine)
    assert len(builder.calls) < 100 if is_declared else len(builder.calls) >= 600
    assert any("called for each copy" in note for note in study.summary()["notes"]) != is_declared
    a, b = study.inputs.values()
    for i in [*range(0, 600, 25), b.argmax(), np.abs(a - 1.615).argmin()]:
        assert study.fun[i] == pytest.approx(lx.solve(BUILDERS[name](a[i], b[i])).fun, 1e-10)
    assert study.nominal.fun == pytest.approx(lx.solve(BUILDERS[name](1.5, 1.0)).fun)
    assert "What matters most" in study.to_html()


def test_the_nominal_model_has_the_defaults_and_targets_apply_on_top():
    stated = [P("demand", "uniform(60, 70)"), P("fuel", "uniform(1, 2)").scales("c")]
    study = lx.study(merit_order, stated, 100, device="cpu")
    demand, fuel = study.inputs.values()
    assert study.nominal.fun == 70
    np.testing.assert_allclose(study.fun, fuel * (40 + 3 * (demand - 40)), 1e-12)


def raises(a, b):
    return merit_order(1 / (a < 1.9))


@pytest.mark.parametrize(
    ("builder", "words"),
    [
        (raises, r"raises, called with a=1\.9.*ZeroDivisionError"),
        (
            lambda a, b: lx.LinearProgram(np.ones(1 + (a > 1.8)), np.ones((1, 1 + (a > 1.8)))),
            "shape",
        ),
        (lambda a, b: merit_order(maximize=a > 1.8), "one maximises"),
        (lambda a, b: merit_order(c=[1, 2, np.nan if a > 1.8 else 3]), "put nan in c"),
        (lambda a, b: None, "returned None"),
        (lambda a, bb: merit_order(), "no argument 'b'"),
    ],
)
def test_a_bad_builder_is_refused_before_any_copy(builder, words):
    done = []
    with pytest.raises(ValueError, match=words):
        lx.study(builder, STATED, 1000, device="cpu", progress=lambda *n: done.append(n))
    assert done == []


def test_a_builder_that_rounds_as_files_do_keeps_its_form():
    def builder(a, b):
        return merit_order(float(f"{100.1 * a / 2:.12g}") / 2, c=[float(f"{b:.12g}"), 3, 7])

    assert lx.study(lx.polynomial(builder), STATED, 1000, device="cpu").summary()["notes"] == []
    assert lx.sweep(lx.polynomial(lambda a: builder(a, 1)), "a", 1, 2).exact


def test_a_long_wait_is_announced_with_the_quicker_way(monkeypatch):
    monkeypatch.setattr(f"{BUILDING}.tabulation.SLOW", 0)
    with pytest.warns(UserWarning, match=r"called for each of 50 copies.*lx\.polynomial"):
        lx.study(BUILDERS["linear"], STATED, 50, device="cpu")


def test_a_terminal_shows_the_progress_of_the_calls(monkeypatch, capsys):
    monkeypatch.setattr("lsqlp_xp.text.waiting.DELAY_SECONDS", 0)
    lx.study(BUILDERS["linear"], STATED, 50, device="cpu")
    assert capsys.readouterr().err == ""
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    lx.study(BUILDERS["linear"], STATED, 50, device="cpu")
    assert re.search(r"building the copies.*31/50", capsys.readouterr().err)


@pytest.mark.parametrize(("size", "samples"), [(1, 10**8), (1000, 10**5)])
def test_too_large_a_table_is_refused_after_a_few_calls(size, samples):
    builder = counted(lambda a: echo(size).replace(c=a * np.arange(1, size + 1)))
    with pytest.raises(ValueError, match=r"too many samples.*lx\.polynomial"):
        lx.study(builder, STATED[0], samples, device="cpu")
    assert len(builder.calls) < 10


@pytest.mark.parametrize("mistake", ["commit", "out"])
def test_a_mistake_is_found_before_the_builder_is_called_for_the_copies(mistake, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    builder = counted(BUILDERS["linear"])
    with pytest.raises(ValueError, match=r"no column matches|exists already"):
        lx.study(builder, STATED, 100, **{mistake: "oil" if mistake == "commit" else tmp_path})
    assert len(builder.calls) == 1


def test_a_few_distinct_models_take_few_calls_and_little_room(monkeypatch):
    """A table with every number of every copy would pass the limit here."""
    monkeypatch.setattr(f"{BUILDING}.builder.MOST_TABLED", 20_000)
    costs = np.random.default_rng(0).random((3, 200))
    builder = counted(lambda year=0: echo(200).replace(c=costs[int(year)]))
    study = lx.study(builder, P("year", [0, 1, 2]), 2000, device="cpu")
    assert len(builder.calls) < 12
    np.testing.assert_allclose(study.fun, costs.sum(axis=1)[study.inputs["year"].astype(int)])


@pytest.mark.parametrize("name", ["kink", "rare kink", "reciprocal", "limit that goes"])
def test_a_false_declaration_is_refused(name):
    with pytest.raises(ValueError, match=r"declared a polynomial.*Leave out lx\.polynomial"):
        lx.study(lx.polynomial(BUILDERS[name]), STATED, 2000, device="cpu")


def test_a_function_around_a_declared_one_is_not_declared():
    inner = lx.polynomial(BUILDERS["linear"])
    outer = functools.wraps(inner)(lambda a, b: inner(min(a, 1.5), b))
    study = lx.study(outer, STATED, 200, device="cpu")
    a, b = study.inputs.values()
    assert study.fun[a.argmax()] == pytest.approx(lx.solve(inner(1.5, b[a.argmax()])).fun)


@pytest.mark.parametrize("chance", [0.5, 0.002])
def test_a_declared_builder_of_a_rare_event_keeps_its_zeros(chance):
    def plants(outage=0.0, demand=50.0, price=3.0):
        return merit_order(demand, upper=[37.3 * (1 - outage), 40, 40], c=[1, price * outage, 7])

    stated = [P("outage", stats.bernoulli(chance)), P("demand", "uniform(41, 70)")]
    builder = counted(plants)
    study = lx.study(lx.polynomial(builder), [*stated, P("price", "uniform(2, 4)")], 5000)
    assert len(builder.calls) < 100
    outage, demand, price = study.inputs.values()
    assert outage.any()
    want = np.where(outage, 40 * price + 7 * (demand - 40), demand - 40)
    np.testing.assert_allclose(study.fun, want, 1e-10)


def test_a_declared_builder_of_parameters_that_move_together():
    builder = counted(BUILDERS["product"])
    study = lx.study(lx.polynomial(builder), STATED, 2000, correlation={("a", "b"): 0.999})
    assert len(builder.calls) < 100
    a, b = (values[7] for values in study.inputs.values())
    assert study.fun[7] == pytest.approx(lx.solve(BUILDERS["product"](a, b)).fun, 1e-10)


def test_a_target_applies_to_a_number_that_the_nominal_model_lacks():
    def plants(a=1.0):
        return merit_order(90, A=[[1, 1, a - 1]], upper=[40, 40, np.inf])

    study = lx.study(plants, [STATED[0], P("k", "uniform(1, 1.1)").scales("A")], 100)
    a, k = study.inputs.values()
    np.testing.assert_allclose(study.instance(3).A[0], [k[3], k[3], k[3] * (a[3] - 1)])


def test_a_builder_that_returns_integers_in_some_copy_is_refused():
    with pytest.raises(ValueError, match="which variables are integers"):
        lx.study(lambda a, b: merit_order(integrality=a > 1.9), STATED, 100)


def test_the_points_of_the_swings_have_the_builders_numbers():
    from lsqlp_xp.analysis.result import outcome_of

    source = outcome_of(lx.study(BUILDERS["kink"], STATED, 20)).job.source
    points, polynomials = source.swing_points, source.polynomials
    b = stats.norm(1, 0.1).ppf([0.05, 0.95])
    np.testing.assert_allclose(points.value, [1.05, 1.95, *b])
    features = points.features(polynomials, [1.5, 1.0], np.arange(4))
    demands = polynomials.numbers(merit_order(), features, polynomials.key)[:, 0]
    np.testing.assert_allclose(demands, [60, 78, *(60 * b)])
