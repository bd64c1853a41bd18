"""The types of a summary describe real summaries, and let a type checker find a misspelt key."""

import collections
import json
import subprocess
import sys
import types
import typing

import numpy as np
import pytest
from plans import BUILD, DEMAND, FACTORY_OUTPUTS, P, factory, merit_order
from support import ROOT

import lsqlp_xp as lx
from lsqlp_xp.findings import schema
from lsqlp_xp.models.status import STATUS_NAMES
from lsqlp_xp.report.wording import HEADINGS
from lsqlp_xp.runs.samples.stopping import QUANTILES

ON_CPU = {"samples": 200, "device": "cpu"}


def under_noise():
    """It has a tie, competing plans, and a plan that misses each kind of limit."""
    model = lx.LinearProgram(
        [2, 2, 3, 5],
        [[2, 2, 2, 2], [0, 0, 3, 0]],
        [8, 3],
        [8, None],
        [0, 0, 1, 0.5],
        [9, 9, 9, 0.5],
    )
    noise = [
        lx.Noise(0.01, on="A,b,c,bounds"),
        lx.Noise(absolute=0.01, rows=[0, "r1"]),
        lx.Noise(digits=3, columns="x0"),
    ]
    return lx.study(model, noise, until=0.1, threshold=9, **ON_CPU)


def with_parameters():
    return lx.study(*factory(), outputs=FACTORY_OUTPUTS, **ON_CPU)


def with_a_commitment():
    price = P("price", "uniform(9, 11)").sets("c", columns="build")
    options = {"outputs": {"made": lx.Total("make")}, "correlation": {("demand", "price"): 0.5}}
    return lx.study(BUILD, [DEMAND, price], commit={"build": 120}, **options, **ON_CPU)


def of_scenarios():
    model = merit_order()
    costs = np.outer([1, 1.1, 1.3, 0.9], model.c)
    return lx.study(model, scenarios=model.replace(c=costs), device="cpu")


def of_a_fit():
    return lx.study(lx.LeastSquares([[1, 2], [1, 3], [1, 5]], [2, 3, 7]), epsilon=0.01, **ON_CPU)


def with_integers():
    return lx.study(lx.example("warehouses"), lx.Noise(0.2), **ON_CPU)


def with_labels_and_many_draws():
    def build(year):
        cost = 1 if year == "wet" else -1
        return lx.LinearProgram([cost], [[1]], row_upper=2, upper=1, integrality=[1])

    limits = lx.Parameter("limits", "uniform(1, 2)", each=True).scales("b")
    return lx.study(build, [lx.Parameter("year", ["dry", "wet"]), limits], **ON_CPU)


def with_rules_on_draws_and_an_event():
    """It has no plan if the limits add up to over 3.5, or the first is over 1.5 in an outage."""
    model = lx.LinearProgram(
        [1, 1], [[1, 0], [0, 1], [1, 1]], [1, 1, None], [None, None, 3.5], 0, 9
    )
    limits = P("limits", "uniform(1, 2)", each=True).sets("b", rows=[0, 1])
    outage = P("outage", "bernoulli(30%)").adds("upper", columns=[0], times=-7.5)
    return lx.study(model, [limits, outage], 2000, device="cpu")


def without_an_optimum():
    return lx.study(merit_order(200), **ON_CPU)


STUDIES = (
    under_noise,
    with_parameters,
    with_a_commitment,
    of_scenarios,
    of_a_fit,
    with_integers,
    with_labels_and_many_draws,
    with_rules_on_draws_and_an_event,
    without_an_optimum,
)


def mismatches(value, declared, seen, where="summary"):
    """Yields each place at which a value lacks its declared type. Notes in `seen` the keys that
    each TypedDict was found with."""
    origin, arguments = typing.get_origin(declared), typing.get_args(declared)
    if typing.is_typeddict(declared) and type(value) is dict:
        fields = typing.get_type_hints(declared)
        seen[declared].update(value)
        yield from (f"{where} lacks {key}" for key in declared.__required_keys__ - value.keys())
        yield from (f"{where} also has {key}" for key in value.keys() - fields.keys())
        for key in value.keys() & fields.keys():
            yield from mismatches(value[key], fields[key], seen, f"{where}.{key}")
    elif origin is types.UnionType:
        by_choice = [list(mismatches(value, choice, seen, where)) for choice in arguments]
        yield from by_choice[0] if all(by_choice) else []
    elif origin is list and type(value) is list:
        for k, item in enumerate(value):
            yield from mismatches(item, arguments[0], seen, f"{where}[{k}]")
    elif origin is dict and type(value) is dict:
        for key, item in value.items():
            yield from mismatches(key, arguments[0], seen, f"a key of {where}")
            yield from mismatches(item, arguments[1], seen, f"{where}.{key}")
    elif not (value in arguments if origin is typing.Literal else type(value) is declared):
        yield f"{where} is {value!r}, not {declared}"


def test_real_summaries_have_the_declared_keys_and_types():
    seen = collections.defaultdict(set)
    for make in STUDIES:
        summary = make().summary()
        assert list(mismatches(summary, schema.Summary, seen)) == [], make.__name__
        assert list(summary) == list(schema.Summary.__annotations__)
        assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    # Between them, these studies have every key that is declared, and so every optional one.
    only_inherited = ("ScenarioLabel", "_With")
    for name, declared in vars(schema).items():
        if typing.is_typeddict(declared) and name not in only_inherited:
            assert seen[declared] == declared.__annotations__.keys(), name


def test_a_wrong_summary_is_noticed():
    summary = of_a_fit().summary()
    summary["risk"]["CVaR"] = summary["risk"].pop("cvar")
    summary["variables"][0]["mean"] = "1"
    assert sorted(mismatches(summary, schema.Summary, collections.defaultdict(set))) == [
        "summary.risk also has CVaR",
        "summary.risk lacks cvar",
        "summary.variables[0].mean is '1', not <class 'float'>",
    ]


def test_the_declared_names_are_those_in_use():
    assert typing.get_args(schema.StatusName) == STATUS_NAMES
    assert typing.get_args(schema.QuantileKey) == tuple(map(str, QUANTILES))
    assert set(typing.get_args(schema.FindingKind)) == set(HEADINGS)


PROGRAM = """\
import lsqlp_xp as lx

summary = lx.load("study.zarr").summary()
cvar: float | None = summary["risk"]["cvar"]
solved: int = summary["status"]["optimal"]
names: list[str] = [variable["name"] for variable in summary["variables"]]
print(summary["risks"])  # wrong
print(summary["risk"]["cvra"])  # wrong
print(summary["status"]["optimum"])  # wrong
print(summary["variables"][0]["maen"])  # wrong
print(summary["objective"]["mean"] + 1)  # wrong, since it may be None
"""


@pytest.mark.slow
def test_mypy_finds_a_misspelt_key_in_a_users_program(tmp_path):
    pytest.importorskip("mypy")
    program = tmp_path / "program.py"
    program.write_text(PROGRAM)
    # As for an installed package, mypy reads the package's types and reports only on the program.
    options = ["--follow-imports=silent", f"--cache-dir={tmp_path / 'cache'}", "--output=json"]
    run = subprocess.run(
        [sys.executable, "-m", "mypy", *options, program], cwd=ROOT, capture_output=True, text=True
    )
    assert run.returncode == 1, run.stdout + run.stderr
    reports = map(json.loads, run.stdout.splitlines())
    flagged = {report["line"] for report in reports if report["severity"] == "error"}
    assert flagged == {k for k, line in enumerate(PROGRAM.splitlines(), 1) if "# wrong" in line}
