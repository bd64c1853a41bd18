"""A function in place of a model."""

import numpy as np
import pytest
from plans import P, merit_order

import lsqlp_xp as lx

STATED = [P("a", "uniform(1, 2)"), P("b", "normal(1, 0.1)")]
BUILDERS = {
    "linear": lambda a, b: merit_order(40 * a, c=[1, 3 * b, 7], offset=a - b),
    "product": lambda a, b: merit_order(30 * a * b, A=[[1, b * b, 1]]),
    "kink": lambda a, b: merit_order(40 * max(a, 1.5) * b),
    "rare kink": lambda a, b: merit_order(40 * a + 100 * max(b - 1.27, 0)),
    "reciprocal": lambda a, b: merit_order(90 / a, A=[[1, 1 / b, 1]]),
    "new entry": lambda a, b: merit_order(45, A=[[1, 1, max(a - 1.5, 0)]], c=[1, 3, b]),
    "limit that goes": lambda a, b: merit_order(upper=[40 * b if a > 1.2 else np.inf, 40, 40]),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_each_copy_is_what_the_builder_gives(name, engine):
    calls = []

    def builder(a, b):
        calls.append(a)
        return BUILDERS[name](a, b)

    study = lx.study(builder, STATED, 600, device="cpu", engine=engine)
    is_cheap = name in ("linear", "product")
    assert len(calls) < 100 if is_cheap else len(calls) >= 600
    assert any("called for each copy" in note for note in study.summary()["notes"]) != is_cheap
    a, b = study.inputs.values()
    for i in [*range(0, 600, 25), b.argmax()]:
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

    assert lx.study(builder, STATED, 1000, device="cpu").summary()["notes"] == []
    assert lx.sweep(lambda a: builder(a, 1), "a", 1, 2).exact


def test_a_long_wait_for_a_builder_is_announced(monkeypatch):
    monkeypatch.setattr("lsqlp_xp.uncertainty.parameters.builders.probing.SLOW", 0)
    with pytest.warns(UserWarning, match="called for each of 50 copies"):
        lx.study(BUILDERS["reciprocal"], STATED, 50, device="cpu")
