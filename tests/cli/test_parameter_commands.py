"""The commands and options that work with named parameters, against the library's calls."""

import json

import pytest
from plans import FACTORY_OUTPUTS, factory

import lsqlp_xp as lx

FACTORY = ("--example", "factory")
OUTPUTS = ("overtime=overtime_*", "hours=activity:hours_*", "an hour=dual:hours_q2")


def document(cli, *arguments):
    code, out, errors = cli(*arguments, "--json")
    assert code == 0, errors
    return json.loads(out)


def test_every_option_reaches_the_study(cli):
    got = document(
        cli,
        *("study", *FACTORY, "--samples", 256, "--device", "cpu", "--sampling", "sobol"),
        *("--correlate", "demand,attendance=-0.4", "--threshold", 5e4, "--tail", 0.1),
        *("--commit", "make_*_q1", "--vary", "demand=uniform(0.9, 1)", "--noise", "1%"),
        *(word for output in OUTPUTS for word in ("--output", output)),
    )
    model, (steel, _, attendance) = factory()
    demand = lx.Parameter("demand", "uniform(0.9, 1)").scales("upper", columns="sell_*")
    want = lx.study(
        model,
        [steel, demand, attendance, lx.Noise(0.01)],
        256,
        device="cpu",
        sampling="sobol",
        correlation={("demand", "attendance"): -0.4},
        threshold=5e4,
        tail=0.1,
        commit="make_*_q1",
        outputs=FACTORY_OUTPUTS,
    )
    assert got == json.loads(json.dumps(want.summary()))


def test_parameters_and_noise_each_come_alone_by_default(cli):
    plain = document(cli, "study", *FACTORY, "--samples", 10)
    assert (len(plain["parameters"]), plain["noise"]) == (3, [])
    noisy = document(cli, "study", *FACTORY, "--samples", 10, "--noise", "1%")
    assert (noisy["parameters"], len(noisy["noise"])) == ([], 1)


def test_sobol_sweep_and_protect(cli):
    model, parameters = factory()
    got = document(cli, "sobol", *FACTORY, "--samples", 64, "--device", "cpu")
    assert got["total_order"] == lx.sobol_indices(model, parameters, 64, device="cpu").total_order
    got = document(cli, "sweep", *FACTORY, "--parameter", parameters[0].name, "--high", 400)
    want = lx.sweep(model, parameters[0], high=400)
    assert (got["values"], got["crossings"]) == (want.values.tolist(), [want.crossing(0)])
    assert document(cli, "protect", *FACTORY)["price"] == lx.protect(model, parameters).price


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("study", *FACTORY, "--vary", "demand"), "write it as in"),
        (("study", *FACTORY, "--vary", "demnd=uniform(1, 2)"), "no parameter 'demnd'"),
        (("study", *FACTORY, "--vary", "demand=gauss(1, 2)"), "not known"),
        (("study", *FACTORY, "--correlate", "demand=0.4"), "write it as in"),
        (("study", *FACTORY, "--correlate", "demand,attendance=nan"), "attendance"),
        (("study", *FACTORY, "--output", "a=b*"), "no column matches"),
        (("study", *FACTORY, "--output", "a=dual:hours_*"), "selects 4 rows"),
        (("study", *FACTORY, "--parameters", "absent.csv"), "absent.csv"),
        (("study", "--example", "sensor", "--commit", "*"), "linear program"),
        (("sobol", "--example", "feed"), "--parameters"),
        (("sobol", *FACTORY, "--correlate", "demand,attendance=0.4"), "independent"),
        (("sweep", *FACTORY), "--parameter"),
        (("sweep", *FACTORY, "--parameter", "demand", "--low", 3), "low < high"),
    ],
)
def test_bad_input(cli, arguments, words):
    code, out, errors = cli(*arguments)
    assert (code, out) == (2, "")
    assert words in errors
