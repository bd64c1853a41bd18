"""A small study of each kind that a report must show."""

import functools
import tempfile
from pathlib import Path

import numpy as np
from formats.workbooks import workbook
from plans import BUILD, CAPACITY_AND_PRICE, DEMAND, FACTORY_OUTPUTS, PLANT, P, factory

import lsqlp_xp as lx
from lsqlp_xp.examples import parameters_table

HOURS = 24
SUNSHINE = {"1987": 0.05, "1996": 0.4, "2003": 1.0, "2010": 0.1, "2019": 0.7}


def power(sunshine=0.7):
    """Builds solar and gas capacity for one day's load, at costs of millions."""
    sun = sunshine * np.maximum(np.sin(np.linspace(-1.2, 4.3, HOURS)), 0)
    load = 80_412 * (1 + 0.3 * np.sin(np.arange(HOURS) / 6))
    one, none = np.eye(HOURS), np.zeros((HOURS, 1))
    A = np.block(
        [
            [none, none, one, one],
            [-sun[:, None], none, one, 0 * one],
            [none, none - 1, 0 * one, one],
        ]
    )
    hours = range(HOURS)
    return lx.LinearProgram(
        np.concatenate([[150, 120], np.zeros(HOURS), np.full(HOURS, 60)]),
        A,
        np.append(load, np.full(2 * HOURS, -np.inf)),
        np.append(load, np.zeros(2 * HOURS)),
        name="power",
        objective_name="cost",
        row_names=[f"{kind}({t})" for kind in ("load", "sun", "turbines") for t in hours],
        column_names=["capacity(solar)", "capacity(gas)"]
        + [f"output({t},{kind})" for kind in ("solar", "gas") for t in hours],
    )


def shop():
    """Returns a Solver workbook's model, in which overtime meets what 40 hours cannot."""
    rows = {"B1": "regular", "C1": "overtime", "A2": "hours", "B2": 0, "C2": 0}
    rows |= {"A3": "wage", "B3": 10, "C3": 15, "A4": "worked", "B4": "=B2+C2"}
    rows |= {"A6": "cost", "B6": "=SUMPRODUCT(B2:C2,B3:C3)", "A8": "Hours ordered", "B8": 50}
    rows |= {"A10": "Overtime pay", "B10": "=C2*C3"}
    limits = [("B4", ">=", "B8"), ("B2", "<=", 40), ("C2", "<=", 20)]
    with tempfile.TemporaryDirectory() as folder:
        workbook(rows, "B2:C2", "B6", 2, limits).save(Path(folder, "shop.xlsx"))
        return lx.read(Path(folder, "shop.xlsx"))


def long_names():
    """Returns an integer program with many decisions, whose names are each wider than a screen."""
    names = [f"open_the_{'very_' * 16}distant_depot_{k}" for k in range(30)]
    values = 1e5 * (1 + np.arange(30) / 1000)
    return lx.LinearProgram(
        values, [np.ones(30)], row_upper=15, upper=1, integrality=True, maximize=True,
        column_names=names, row_names=["limit_" * 20],
    )  # fmt: skip


def _warehouses():
    return lx.example("warehouses"), lx.read_parameters(parameters_table("warehouses"))


_run = functools.partial(lx.study, samples=400, device="cpu")
KINDS = {
    "noise": lambda: _run(lx.example("feed")),
    "large numbers": lambda: _run(power(), lx.Noise(0.02)),
    "broken structure": lambda: _run(lx.example("shipping")),
    "fit": lambda: _run(lx.example("sensor")),
    "parameters": lambda: _run(*factory(), outputs=FACTORY_OUTPUTS),
    "parameters and noise": lambda: _run(factory()[0], [*factory()[1], lx.Noise(0.01)]),
    "history": lambda: _run(power(), P("budget", 1e6 * np.arange(1, 37)).sets("offset")),
    "scenarios": lambda: lx.study(
        power(),
        scenarios=map(power, SUNSHINE.values()),
        scenario_names=list(SUNSHINE),
        device="cpu",
    ),
    "many scenarios": lambda: lx.study(
        PLANT, scenarios=PLANT.replace(c=np.linspace(5, 15, 300)[:, None]), device="cpu"
    ),
    "integer": lambda: _run(*_warehouses(), samples=200, threshold=45_000),
    "long names": lambda: _run(long_names(), lx.Noise(0.05, on="c"), samples=40),
    "infeasible copies": lambda: _run(PLANT, CAPACITY_AND_PRICE, threshold=905),
    "no feasible copy": lambda: _run(PLANT, P("room", "uniform(1, 2)").sets("b", rows="capacity")),
    "commit": lambda: _run(BUILD, DEMAND, commit="build"),
    "many committed": lambda: _run(*factory(), commit="make_*"),
    "workbook": lambda: _run(shop(), P("B8", "uniform(30, 70)"), outputs={"B10": "B10"}),
}


@functools.cache
def study_of(kind):
    return KINDS[kind]()
