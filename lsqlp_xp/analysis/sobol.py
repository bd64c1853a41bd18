"""`sobol_indices` tells how much of each result's variance is due to each parameter.

The design and the estimators are those of Saltelli et al. (2010), with Jansen's for the total. Two
independent samples of the parameters, A and B, give one *base sample* for each of their rows. For
each parameter, a *mixed* copy takes that parameter from B's row and all the others from A's. A
parameter with many draws is taken whole.

Where some copies have no plan, the indices of the objective and the outputs are those among the
copies that have one. Each estimate then needs pairs of such copies. Leaving out the pairs that fail
would favour the regions where few do, so the copy that fails is drawn again until it has a plan.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..batch.ensemble import solve_nominal
from ..linalg.batched import quiet
from ..models.arrays import choice, whole_number
from ..models.extras import require
from ..models.status import is_solved
from ..runs.executor import Executor, checked_request
from ..runs.job import Job
from ..runs.loop import Run
from ..runs.outcome import Outcome
from ..runs.progress import Progress
from ..runs.records import check_memory
from ..solvers.methods.registry import choose_method
from ..text.digest import Digest, Table
from ..text.phrases import describe_relaxation, percent
from ..text.shown import DisplayedResult
from ..uncertainty.noise import Noise
from ..uncertainty.outputs import Output, Outputs
from ..uncertainty.parameters.parameter import Parameter
from ..uncertainty.parameters.sampling import Points, SobolSequence, draw_indices, quantiles
from ..uncertainty.parameters.spec import (
    CorrelationLike,
    ModelOrBuilder,
    UncertaintySpec,
    items_of,
)

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.axes import Axes
    from pandas import DataFrame

ORDERS = ("first_order", "total_order")
_HEADERS = ("first order", "95% interval", "total", "95% interval")
RESAMPLES = 999  # The bootstrap takes this many.
FEWEST_SAMPLES = 4
MOST_VALUES = 200_000_000  # The design is held whole, so it may have at most this many numbers.
REDRAWS = (2, 4, 8, 16, 32, 64, 128, 256)  # Each round draws a copy without a plan so many times.
FEASIBLE = "feasible"

# Each of these is keyed by the name of a result, and then by that of a parameter.
Indices = dict[str, dict[str, float]]
Intervals = dict[str, dict[str, tuple[float, float]]]


@dataclass(repr=False, eq=False, kw_only=True)
class SobolIndices(DisplayedResult):
    """What `sobol_indices` returns.

    Attributes
    ----------
    first_order, total_order : dict
        By result, and then by parameter. The first is the share of the variance that the parameter
        causes alone, and the total adds its interactions. The result "feasible" is whether a copy
        has an optimum. "objective" and each output are taken among the copies that have one.
    intervals : dict
        By "first_order" or "total_order", and then likewise: the ends of a 95% bootstrap interval.
    samples, copies : int
        The base samples that were asked for, and the copies that were solved.
    left_out : int
        The base samples in which some copy had no optimum, and was left out or drawn again.
    relaxed : int
        The integer variables that were made continuous.
    notes : list of str
    """

    first_order: Indices
    total_order: Indices
    intervals: dict[str, Intervals]
    samples: int
    copies: int
    left_out: int
    relaxed: int
    notes: list[str]

    def to_pandas(self) -> "DataFrame":
        """Returns a DataFrame of both indices and their intervals, by result and parameter."""
        pandas = require("pandas", "files", "to_pandas")
        keys = [(result, name) for result, names in self.total_order.items() for name in names]
        columns = {}
        for order, indices in zip(ORDERS, (self.first_order, self.total_order), strict=True):
            ends = np.array([self.intervals[order][result][name] for result, name in keys])
            columns[order] = np.array([indices[result][name] for result, name in keys])
            columns[f"{order}_low"], columns[f"{order}_high"] = ends.T
        index = pandas.MultiIndex.from_tuples(keys, names=["result", "parameter"])
        return pandas.DataFrame(columns, index=index)

    def plot(self, ax: "Axes | None" = None, *, result: str = "objective") -> "Axes":
        """Draws both indices of one result as bars, on `ax` or on new axes, and returns those."""
        from ..report.axes import paired_bars

        names = list(self.total_order[choice("result", result, tuple(self.total_order))])
        first, total = (
            np.array([indices[result][name] for name in names])
            for indices in (self.first_order, self.total_order)
        )
        pair = {"first order": first, "total": total}
        return paired_bars(ax, names, pair, total, f"share of the variance of {result}")

    def _digest(self) -> Digest:
        return digest_of(self)


def sobol_indices(
    model: ModelOrBuilder,
    parameters: Parameter | Iterable[Parameter],
    samples: int = 1024,
    outputs: Mapping[str, Output | str] | None = None,
    seed: int = 0,
    *,
    correlation: CorrelationLike | None = None,
    device: str = "auto",
    engine: str = "auto",
    threads: int | None = None,
    client: "Client | None" = None,
    progress: Callable[[int, int], None] | None = None,
) -> SobolIndices:
    """First-order and total Sobol indices of whether there is a plan, of the objective, and of
    each output.

    The indices of the objective and the outputs are among the copies that have an optimum. Where
    one copy of a pair has none, it is drawn again, since leaving the pair out would favour the
    regions in which few copies fail. The intervals are a 95% bootstrap.

    Parameters
    ----------
    model, parameters, outputs, seed, device, engine, threads, client, progress
        As for `study`, without noise.
    samples : int
        Base samples, best a power of two. Each takes two more copies than there are parameters,
        and a few more if some have no plan.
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
    for name in ("objective", FEASIBLE):
        if isinstance(outputs, Mapping) and name in outputs:
            raise ValueError(f'an output cannot be named "{name}", which is a result already')
    spec = UncertaintySpec(model, items, correlation)
    if spec.ranks is not None:
        raise ValueError(
            "Sobol indices need independent parameters. For correlated ones, run a study: each "
            'parameter\'s "share" in its summary holds under correlation.'
        )
    k = len(items)
    copies = samples * (k + 2)
    if copies * len(spec.columns) > MOST_VALUES:
        raise ValueError(f"{samples:,} base samples of {k} parameters would not fit in memory")
    request = checked_request(device, engine, threads, client)
    wanted = Outputs.of(spec.model, outputs, spec.varied_inputs)
    check_memory(copies, len(spec.columns) + len(wanted), 0)
    method = choose_method(spec.model, None, None, None)
    nominal = solve_nominal(spec.model, method, "array" if engine == "array" else "auto")
    solved: list[int] = []  # This has the number of copies in each call of `solve`.

    def solve(rows: np.ndarray) -> Outcome:
        """Solves a copy for each row of the parameters' values."""
        solved.append(len(rows))
        source = spec.source(Points.of(rows), len(rows), "sobol")
        job = Job(
            source=source,
            perturbation=source.perturbation(spec.model),
            seed=0,
            method=method,
            nominal=nominal,
            outputs=wanted,
            keep=0,
        )
        executor = Executor(job, replace(request, copies=len(rows)), client)
        return Run(executor, Progress.at_start(job, len(rows))).to_end(progress)

    design = _design(spec, samples, seed)
    run = solve(design)
    has_plan = is_solved(run.status).reshape(k + 2, samples)
    results = _results(run).reshape(k + 2, samples, -1)
    sharing, differing = _partners(spec, design, results, seed, solve)
    plans = has_plan.astype(float)
    estimates = {FEASIBLE: _estimates(plans[0], plans[1], plans[2:], plans[2:], 0.0, seed)}
    for j, (name, rounding) in enumerate(_rounding_errors(run).items()):
        at_A, at_B = results[:2, :, j]
        estimates[name] = _estimates(at_A, at_B, sharing[..., j], differing[..., j], rounding, seed)

    indices: dict[str, Indices] = {order: {} for order in ORDERS}
    intervals: dict[str, Intervals] = {order: {} for order in ORDERS}
    for result, table in estimates.items():
        for order, rows in zip(ORDERS, table.tolist(), strict=True):
            named = list(zip(spec.names, rows, strict=True))
            indices[order][result] = {name: index for name, (index, _, _) in named}
            intervals[order][result] = {name: (low, high) for name, (_, low, high) in named}
    return SobolIndices(
        first_order=indices["first_order"],
        total_order=indices["total_order"],
        intervals=intervals,
        samples=samples,
        copies=sum(solved),
        left_out=samples - int(has_plan.all(axis=0).sum()),
        relaxed=getattr(spec.model, "relaxed_count", 0),
        notes=_notes(run),
    )


def _notes(run: Outcome) -> list[str]:
    notes = run.job.source.notes(run.job.model)
    if failed := float(np.mean(~is_solved(run.status))):
        notes.append(
            f'There is no optimum in {percent(failed)} of the copies. "{FEASIBLE}" shows what '
            "decides that, and the other indices are among the copies that have one."
        )
    return notes


def _results(run: Outcome) -> np.ndarray:
    """Returns the objective and the outputs in a row for each copy, which is NaN without a plan."""
    results = np.column_stack([run.fun, *run.extra("outputs", run.job.outputs.names).values()])
    return np.where(is_solved(run.status)[:, None], results, np.nan)


def _rounding_errors(run: Outcome) -> dict[str, float]:
    """Returns how far rounding error alone can move the objective and each output."""
    errors = {"objective": run.rounding.of_objective}
    for k, (name, values) in enumerate(run.extra("outputs", run.job.outputs.names).items()):
        errors[name] = run.rounding.of_output(k, np.abs(np.nan_to_num(values)).max())
    return errors


def _partners(
    spec: UncertaintySpec,
    design: np.ndarray,
    results: np.ndarray,
    seed: int,
    solve: Callable[[np.ndarray], Outcome],
) -> np.ndarray:
    """For each parameter and base sample, returns the results of a copy that shares only that
    parameter with B's, and those of a copy that differs only in that parameter from A's.

    The design's mixed copy serves as both, if it has a plan.
    """
    width = len(spec.columns)
    draws = draw_indices(spec.distributions)[-1] + 1
    bases = design.reshape(len(spec.names) + 2, -1, width)[[1, 0]]
    partners = np.stack([results[2:], results[2:]])
    is_needed = ~np.isnan(results[[1, 0], None, :, 0])
    random = np.random.default_rng([seed, 1]).random
    for tries in REDRAWS:
        side, parameter, sample = np.nonzero(is_needed & np.isnan(partners[..., 0]))
        if not len(side):
            break
        fresh = quantiles(spec.distributions, random((len(side) * tries, draws)))
        is_kept = (spec.owner == parameter[:, None]) == (side == 0)[:, None]
        rows = np.where(
            is_kept[:, None], bases[side, sample][:, None], fresh.reshape(-1, tries, width)
        )
        again = _results(solve(rows.reshape(-1, width))).reshape(len(side), tries, -1)
        first = np.isnan(again[..., 0]).argmin(axis=1)
        partners[side, parameter, sample] = again[np.arange(len(side)), first]
    return partners


def _design(spec: UncertaintySpec, samples: int, seed: int) -> np.ndarray:
    """Returns the rows of A, then those of B, and then the mixed rows for each parameter."""
    k = int(draw_indices(spec.distributions)[-1]) + 1
    shares = SobolSequence(2 * k, seed).points(np.arange(samples))
    A = quantiles(spec.distributions, shares[:, :k])
    B = quantiles(spec.distributions, shares[:, k:])
    return np.vstack([A, B, *(np.where(spec.owner == i, B, A) for i in range(len(spec.names)))])


@quiet
def _estimates(
    at_A: np.ndarray,
    at_B: np.ndarray,
    sharing: np.ndarray,
    differing: np.ndarray,
    rounding: float,
    seed: int,
) -> np.ndarray:
    """Returns the index and the two ends of its interval, for each order and parameter.

    The arguments hold one result in the base samples and in their partners, with NaN for a copy
    without a plan. Values that differ only by `rounding` count as equal.
    """
    k, count = sharing.shape
    base = np.append(at_A, at_B)
    if np.count_nonzero(~np.isnan(base)) < 2 * FEWEST_SAMPLES:
        return np.full((2, k, 3), np.nan)
    every = np.vstack([at_A, at_B, sharing, differing])
    span = np.nanmax(every) - np.nanmin(every)
    if span <= rounding:
        return np.zeros((2, k, 3))
    centre = np.nanmean(base)

    def change(to: np.ndarray, start: np.ndarray) -> np.ndarray:
        return np.where(np.abs(to - start) <= rounding, 0.0, to - start) / span

    A, B = (at_A - centre) / span, (at_B - centre) / span
    # A's copy is independent of B's, so subtracting it only takes noise out of the covariance.
    first = B * change(sharing, np.where(np.isnan(at_A), centre, at_A))
    terms = np.vstack([A, B, A**2, B**2, first, change(differing, at_A) ** 2 / 2])
    is_known = (~np.isnan(terms)).astype(float)
    terms = np.nan_to_num(terms)

    def indices(weights: np.ndarray) -> np.ndarray:
        sums, counts = terms @ weights, np.maximum(is_known @ weights, 1.0)
        mean, square = sums[:4].reshape(2, 2).sum(axis=1) / counts[:2].sum()
        variance = square - mean**2
        return sums[4:] / counts[4:] / variance if variance > 0 else np.zeros(2 * k)

    draw = np.random.default_rng(seed).integers
    again = [indices(np.bincount(draw(count, size=count), None, count)) for _ in range(RESAMPLES)]
    table = np.column_stack([indices(np.ones(count)), *np.quantile(again, [0.025, 0.975], axis=0)])
    return table.reshape(2, k, 3)


def tables_of(indices: SobolIndices) -> list[Table]:
    """Returns a table of indices for each result, which the first header names."""

    def cells(order: str, result: str, name: str) -> list[str]:
        numbers = (getattr(indices, order)[result][name], *indices.intervals[order][result][name])
        index, low, high = (f"{round(number, 3) + 0.0:.3f}" for number in numbers)
        return ["–", "–"] if np.isnan(numbers[0]) else [index, f"{low} to {high}"]

    return [
        Table(
            [result, *_HEADERS],
            [
                [name, *(cell for order in ORDERS for cell in cells(order, result, name))]
                for name in sorted(totals, key=totals.__getitem__, reverse=True)
            ],
        )
        for result, totals in indices.total_order.items()
        if result != FEASIBLE or indices.left_out
    ]


def digest_of(indices: SobolIndices) -> Digest:
    """Returns the sentences and the single table that a notebook shows."""
    rows = [
        [f"{table.headers[0]}: {name}", *cells]
        for table in tables_of(indices)
        for name, *cells in table.rows
    ]
    headline = f"Sobol indices from {indices.samples:,} base samples ({indices.copies:,} copies)."
    relaxation = [describe_relaxation(indices.relaxed)] if indices.relaxed else []
    return Digest([headline, *relaxation, *indices.notes], ["", *_HEADERS], rows)
