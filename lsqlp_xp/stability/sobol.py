"""`sobol_indices`: how much of each result's variance is due to each parameter.

The design and the estimators are those of Saltelli et al. (2010), with Jansen's for the total.
"""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linalg.batched import quiet
from ..models.arrays import whole_number
from ..models.status import OPTIMAL
from ..report.shown import Shown
from ..report.wording import Digest
from ..uncertainty.noise import Noise
from ..uncertainty.outputs import Output
from ..uncertainty.parameters.parameter import Parameter
from ..uncertainty.parameters.sampling import Points, SobolSequence, quantiles
from ..uncertainty.parameters.stating import ModelOrBuilder, Statement, items_of
from .studies import study

ORDERS = ("first_order", "total_order")
RESAMPLES = 999
FEWEST_SAMPLES = 4
MOST_VALUES = 200_000_000  # of the design, which is held whole

ByName = dict[str, dict[str, Any]]


@dataclass(repr=False, eq=False, kw_only=True)
class SobolIndices(Shown):
    """What `sobol_indices` returns.

    Attributes
    ----------
    first_order, total_order : dict
        By result ("objective" or an output's name), and then by parameter. The first is the share
        of the variance that the parameter causes alone, and the total adds its interactions.
    intervals : dict
        By "first_order" or "total_order", and then likewise: the ends of a 95% bootstrap interval.
    samples, copies : int
        The base samples that were asked for, and the copies that were solved.
    left_out : int
        The base samples in which some copy had no optimum.
    notes : list of str
    """

    first_order: ByName
    total_order: ByName
    intervals: dict[str, ByName]
    samples: int
    copies: int
    left_out: int
    notes: list[str]

    def _digest(self) -> Digest:
        return digest_of(self)


def sobol_indices(
    model: ModelOrBuilder,
    parameters: Parameter | Iterable[Parameter],
    samples: int = 1024,
    outputs: Mapping[str, Output] | None = None,
    seed: int = 0,
    *,
    correlation: Any = None,
    device: str = "auto",
    engine: str = "auto",
    threads: int | None = None,
    client: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> SobolIndices:
    """First-order and total Sobol indices of the objective and of each output.

    Parameters
    ----------
    model, parameters, outputs, seed, device, engine, threads, client, progress
        As for `study`, without noise.
    samples : int
        Base samples, best a power of two. Each takes two more copies than there are parameters.
    correlation
        Refused unless it is zero: the indices need independent parameters.

    Returns
    -------
    SobolIndices
    """
    items = items_of(parameters)
    if not items or any(isinstance(item, Noise) for item in items):
        raise ValueError("sobol_indices takes one or more parameters, and no noise")
    samples = whole_number("samples", samples, FEWEST_SAMPLES)
    seed = whole_number("seed", seed, 0)
    if isinstance(outputs, Mapping) and "objective" in outputs:
        raise ValueError('an output cannot be named "objective", which is a result already')
    statement = Statement(model, items, correlation)
    if statement.ranks is not None:
        raise ValueError(
            "Sobol indices need independent parameters. For correlated ones, run a study: each "
            'parameter\'s "share" in its summary holds under correlation.'
        )
    k = len(items)
    copies = samples * (k + 2)
    if copies * k > MOST_VALUES:
        raise ValueError(f"{samples:,} base samples of {k} parameters would not fit in memory")
    source: Any = statement.source(Points.of(_design(statement, samples, seed)), copies, "sobol")
    found = study(
        statement.model,
        source,
        copies,
        device=device,
        engine=engine,
        threads=threads,
        keep=0,
        client=client,
        progress=progress,
        outputs=outputs,
    )
    is_whole = (found.status == OPTIMAL).reshape(k + 2, samples).all(axis=0)
    left_out = samples - int(is_whole.sum())
    notes = source.notes(statement.model)
    if left_out:
        notes.append(
            f"In {left_out:,} of {samples:,} base samples a copy had no optimum. They are left "
            "out, which biases the indices. Narrow the ranges, or give the model a priced way out."
        )
        warnings.warn(notes[-1], stacklevel=2)

    indices: dict[str, ByName] = {order: {} for order in ORDERS}
    intervals: dict[str, ByName] = {order: {} for order in ORDERS}
    for result, values in ({"objective": found.fun} | found.outputs).items():
        estimates = _estimates(values.reshape(k + 2, samples)[:, is_whole], seed)
        for order, own in zip(ORDERS, estimates.tolist(), strict=True):
            named = dict(zip(statement.names, own, strict=True))
            indices[order][result] = {name: index for name, (index, *_) in named.items()}
            intervals[order][result] = {name: tuple(ends) for name, (_, *ends) in named.items()}
    return SobolIndices(
        first_order=indices["first_order"],
        total_order=indices["total_order"],
        intervals=intervals,
        samples=samples,
        copies=copies,
        left_out=left_out,
        notes=notes,
    )


def _design(statement: Statement, samples: int, seed: int) -> np.ndarray:
    """The rows of A, of B, and of A with each column in turn from B."""
    k = len(statement.laws)
    shares = SobolSequence(2 * k, seed).points(np.arange(samples))
    A = quantiles(statement.laws, shares[:, :k])
    B = quantiles(statement.laws, shares[:, k:])
    return np.vstack([A, B, *(np.where(np.arange(k) == i, B, A) for i in range(k))])


@quiet
def _estimates(results: np.ndarray, seed: int) -> np.ndarray:
    """For each order and parameter: the index, and the two ends of its interval."""
    k, count = len(results) - 2, results.shape[1]
    if count < FEWEST_SAMPLES:
        return np.full((2, k, 3), np.nan)
    if np.ptp(results) <= 1e-11 * np.abs(results).max():
        return np.zeros((2, k, 3))
    at_A, at_B, *mixed = (results - results[:2].mean()) / np.ptp(results)
    change = np.array(mixed) - at_A
    terms = np.vstack([(at_A + at_B) / 2, (at_A**2 + at_B**2) / 2, at_B * change, change**2 / 2])

    def indices(weights: np.ndarray) -> np.ndarray:
        mean, square, *parts = terms @ weights / count
        variance = square - mean**2
        return np.array(parts) / variance if variance > 0 else np.zeros(2 * k)

    draw = np.random.default_rng(seed).integers
    again = [indices(np.bincount(draw(count, size=count), None, count)) for _ in range(RESAMPLES)]
    table = np.column_stack([indices(np.ones(count)), *np.quantile(again, [0.025, 0.975], axis=0)])
    return table.reshape(2, k, 3)


def digest_of(found: SobolIndices) -> Digest:
    def cells(order: str, result: str, name: str) -> list[str]:
        numbers = (getattr(found, order)[result][name], *found.intervals[order][result][name])
        index, low, high = (f"{round(number, 3) + 0.0:.3f}" for number in numbers)
        return [index, f"{low} to {high}"]

    rows = [
        [f"{result}: {name}", *(cell for order in ORDERS for cell in cells(order, result, name))]
        for result, totals in found.total_order.items()
        for name in sorted(totals, key=totals.__getitem__, reverse=True)
    ]
    headline = f"Sobol indices from {found.samples:,} base samples ({found.copies:,} copies)."
    headers = ["", "first order", "95% interval", "total", "95% interval"]
    return Digest([headline, *found.notes], headers, rows)
