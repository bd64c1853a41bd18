"""Models with parameters, whose answers are known."""

import html
import re

import numpy as np

import lsqlp_xp as lx
from lsqlp_xp.examples import parameters_table

P = lx.Parameter

# It has no plan where the capacity is under 90.
PLANT = lx.LinearProgram(
    [10], [[1], [1]], [90, None], [None, 100], row_names=["demand", "capacity"]
)
CAPACITY_AND_PRICE = [
    P("capacity", "uniform(60, 140)").sets("b", rows="capacity"),
    P("price", "uniform(9.9, 10.1)").sets("c"),
]
# It builds room at 10 a unit, and then makes exactly the demand at 1 a unit.
BUILD = lx.LinearProgram(
    [10, 1],
    [[0, 1], [-1, 1]],
    [100, None],
    [100, 0],
    column_names=["build", "make"],
    row_names=["demand", "room"],
)
DEMAND = P("demand", "uniform(90, 130)").sets("b", rows="demand")


def words(result):
    """Returns what a result prints, on one line."""
    return " ".join(str(result).split())


def page_words(study):
    """Returns the text of a study's report, without its plots, on one line."""
    page = re.sub(r"(?s)<(svg|style).*?</\1>", "", study.to_html())
    return words(html.unescape(re.sub("<[^>]*>", " ", page)))


def echo(count=1):
    """Its objective is the sum of its costs."""
    return lx.LinearProgram(np.zeros(count), np.zeros((1, count)), lower=1, upper=1)


def newsvendor(demand=100.0):
    """Papers cost 3 and sell for 5."""
    return lx.LinearProgram(
        [-3, 5],
        [[-1, 1]],
        row_upper=0,
        upper=[np.inf, demand],
        maximize=True,
        row_names=["stock"],
        column_names=["buy", "sell"],
        objective_name="profit",
    )


def merit_order(demand=50.0, **changes):
    """Three plants of 40 each, at 1, 3 and 7 a unit."""
    model = lx.LinearProgram(
        [1, 3, 7],
        [[1, 1, 1]],
        demand,
        demand,
        upper=40,
        row_names=["demand"],
        column_names=["hydro", "coal", "gas"],
    )
    return model.replace(**changes)


def factory():
    return lx.example("factory"), lx.read_parameters(parameters_table("factory"))


FACTORY_OUTPUTS = {
    "overtime": lx.Total("overtime_*"),
    "hours": lx.Activity("hours_*"),
    "an hour": lx.Dual("hours_q2"),
}


def network(kind, size=300):
    """A sparse program on which studies keep a basis pool, and parameters that move its
    "costs", its "limits", "both", or its "matrix" too. Some copies are infeasible."""
    from scipy import sparse

    rng = np.random.default_rng(4)
    plants = sparse.kron(sparse.eye(size), np.ones((1, 3)))
    ramps = sparse.kron(sparse.eye(size - 1, size) - sparse.eye(size - 1, size, 1), [[0, 1.0, 0]])
    load = rng.choice([50.0, 70, 90], size)
    model = lx.LinearProgram(
        np.tile([1, 3, 4], size),
        sparse.vstack([plants, ramps]).tocsr(),
        np.append(load, np.full(size - 1, -15)),
        np.append(load, np.full(size - 1, 15)),
        upper=40,
        row_names=[f"load_{t}" for t in range(size)] + [f"ramp_{t}" for t in range(size - 1)],
        column_names=[f"{k}_{t}" for t in range(size) for k in ("hydro", "coal", "gas")],
    )
    costs = [P("gas", "uniform(0.5, 1.5)").scales("c", columns="gas_*")]
    limits = [
        P("load", "uniform(0.8, 1.4)").scales("b", rows="load_*"),
        P("rain", "triangular(30, 40, 45)").sets("upper", columns="hydro_*"),
    ]
    matrix = [P("losses", "uniform(0.9, 1)").scales("A", rows="load_*", columns="gas_*")]
    kinds = {"costs": costs, "limits": limits, "both": costs + limits, "matrix": limits + matrix}
    return model, kinds[kind]


def balances(count):
    """Each trio of rows has a total that must equal the sum of its two parts."""
    trio = np.array([[1.5, 2.5, 0, 0], [0, 0, 0.7, 1.9], [1.5, 2.5, 0.7, 1.9]])
    A = np.kron(np.eye(count), trio)
    b = A @ np.full(4 * count, 1.1)
    is_total = np.arange(3 * count) % 3 == 2
    lower, upper = np.where(is_total, -np.inf, b), np.where(is_total, b, np.inf)
    return lx.LinearProgram(np.linspace(1, 2, 4 * count), A, lower, upper)
