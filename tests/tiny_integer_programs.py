"""Seeded integer programs that are small enough to enumerate, and their exact optima."""

import itertools
import math

import exact
import numpy as np

import lsqlp_xp as lx


def mixed(seed):
    """Up to three bounded integers, and continuous variables that may be free. The data are whole
    numbers or halves, so they are exact. Some programs are infeasible, and some unbounded."""
    rng = np.random.default_rng(seed)
    integers, m = rng.integers(1, 4), rng.integers(1, 5)
    n = integers + rng.integers(3)
    is_integer = np.arange(n) < integers
    A = rng.integers(-6, 7, (m, n)) * (rng.random((m, n)) < 0.8) * rng.choice([1, 0.5], (m, 1))
    b = A @ rng.integers(0, 3, n) + rng.integers(-2, 3, m) / 2
    kind = rng.integers(6, size=m)
    return lx.LinearProgram(
        rng.integers(-9, 10, n),
        A,
        np.where(kind < 3, b - kind, -np.inf),
        np.where((kind < 2) | (kind > 2), b, np.inf),
        np.where(is_integer, rng.choice([0, -1.5], n), rng.choice([0, 0, -np.inf], n)),
        np.where(is_integer, rng.choice([1, 2.5], n), rng.choice([4, np.inf], n)),
        maximize=seed % 2,
        offset=seed % 3,
        integrality=is_integer,
    )


def lot_sizing(seed, big, periods=4):
    """Making anything in a period needs a set-up, through a row with the coefficient `big`."""
    rng = np.random.default_rng(seed)
    demand, one, zero = rng.integers(1, 90, periods), np.eye(periods), np.zeros((periods, periods))
    return lx.LinearProgram(
        np.concatenate(
            [rng.integers(low, high, periods) for low, high in ((50, 300), (3, 7), (1, 4))]
        ),
        np.block([[zero, one, np.eye(periods, k=-1) - one], [-big * one, one, zero]]),
        np.append(demand, np.full(periods, -np.inf)),
        np.append(demand, np.zeros(periods)),
        upper=np.repeat([1, np.inf, np.inf], periods),
        integrality=np.repeat([1, 0, 0], periods),
    )


def sequencing(seed, big):
    """Three jobs share a machine. A binary orders each pair, through two rows with a big M."""
    rng = np.random.default_rng(seed)
    length, rows, limits = rng.integers(1, 9, 3), [], []
    for k, (i, j) in enumerate(itertools.combinations(range(3), 2)):
        row = np.zeros(6)
        row[[k, 3 + i, 3 + j]] = big, 1, -1
        rows += [row, -row]
        limits += [big - length[i], -length[j]]
    return lx.LinearProgram(
        np.append(np.zeros(3), rng.integers(1, 9, 3)),
        rows,
        row_upper=limits,
        lower=np.append(np.zeros(3), rng.integers(0, 6, 3)),
        upper=np.repeat([1, np.inf], 3),
        integrality=np.repeat([1, 0], 3),
    )


def with_integers_at(model, values):
    lower, upper = model.lower.copy(), model.upper.copy()
    lower[model.integrality] = upper[model.integrality] = values
    return model.replace(lower=lower, upper=upper, integrality=None)


def every_assignment(model):
    pairs = zip(model.lower[model.integrality], model.upper[model.integrality], strict=True)
    return itertools.product(*(range(math.ceil(low), math.floor(high) + 1) for low, high in pairs))


def by_enumeration(model):
    """Returns the status and the optimum, from an exact solve for each value of the integers."""
    results = [exact.simplex(with_integers_at(model, v)) for v in every_assignment(model)]
    if any(status == lx.Status.UNBOUNDED for status, _ in results):
        return lx.Status.UNBOUNDED, None
    optima = [value + model.offset for status, value in results if status == lx.Status.OPTIMAL]
    if not optima:
        return lx.Status.INFEASIBLE, None
    return lx.Status.OPTIMAL, max(optima) if model.maximize else min(optima)
