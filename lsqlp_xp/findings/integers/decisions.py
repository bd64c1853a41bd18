"""Says which decisions are taken always, never or sometimes, and what flips each.

A *flip* is the one threshold, on one parameter, that best predicts a decision. That is a regression
tree with a single split. In a study without parameters, the uncertain numbers take their place.
"""

import numpy as np

from ...batch.prepared import PreparedSolver
from ...batch.solver import Want
from ...kernels.engine import Engine
from ...models.model import column_limits
from ...runs.outcome import Outcome
from ...uncertainty.parameters.source import Parameters
from ..decision import json_number, share_interval
from ..drivers import entry_at
from ..schema import Flip, IntegerDecision
from .drivers import MOST_COPIES, affordable_copies, uncertain_numbers

MOST_SOLVED_AGAIN = 512  # If the study kept fewer plans than this, it solves these copies again.
MOST_FLIPPED = 200  # Only this many decisions, the most variable ones, get a flip.
LEAST_EXPLAINED = 0.1  # A flip explains at least this share of its decision's variance.
FEWEST_ON_A_SIDE = 3


def integer_decisions(run: Outcome) -> list[IntegerDecision]:
    """Describes each integer variable that is neither fixed nor committed."""
    job, tally = run.job, run.tally
    lower, upper = column_limits(job.model)
    columns = job.integers[((lower < upper) | (tally.least < tally.greatest))[job.integers]]
    if not tally.solved or not len(columns):
        return []
    is_yes_or_no = (np.minimum(lower, tally.least) > -1) & (np.maximum(upper, tally.greatest) < 2)
    variable = columns[np.argsort(-tally.std[columns], kind="stable")][:MOST_FLIPPED]
    flips = _flips(run, variable[tally.least[variable] < tally.greatest[variable]])
    return [
        {
            "name": job.model.column_names[j],
            "binary": bool(is_yes_or_no[j]),
            "nominal": json_number(job.nominal.x[j]),
            "taken": "always" if used == tally.solved else "sometimes" if used else "never",
            "share": used / tally.solved,
            "interval": share_interval(job, used, tally.solved),
            "min": float(tally.least[j]),
            "max": float(tally.greatest[j]),
            "flip": flips.get(j),
        }
        for j, used in zip(columns.tolist(), tally.in_use[columns].tolist(), strict=True)
    ]


def plans_of(run: Outcome, copies: range) -> np.ndarray:
    """Returns the x of some copies, which are solved again unless the study kept them all."""
    job = run.job
    if copies.stop <= job.keep:
        return run.records.column("x", copies.stop)[copies.start :]
    solver = PreparedSolver(job.with_copies(job.perturbation), Engine.on_host())
    return solver.solve(copies, want=Want(x_below=copies.stop)).x


def _flips(run: Outcome, columns: np.ndarray) -> dict[int, Flip]:
    """Returns the flip of each of these variables that has one, by its index."""
    job = run.job
    if not len(columns):
        return {}
    count = min(run.tally.copies, MOST_COPIES, max(job.keep, MOST_SOLVED_AGAIN))
    if not job.has_parameters:
        count = min(count, affordable_copies(run))
    values = plans_of(run, range(count))[:, columns]
    solved = np.flatnonzero(~np.isnan(run.records.column("fun", count) + values[:, 0]))
    values = values[solved]
    if len(solved) < 2 * FEWEST_ON_A_SIDE:
        return {}
    if job.has_parameters:
        names, causes = _causes_among_parameters(run, count, solved)
        searched = causes.shape[1]
    else:
        places, causes, searched = _likeliest_numbers(run, solved, values)

    explained, at, below, above = np.stack([_best_splits(cause, values) for cause in causes.T], 1)
    # The best of so many splits explains about this much by chance.
    by_chance = (2 * np.log(searched * len(solved)) + 6) / len(solved)
    flips: dict[int, Flip] = {}
    for d, k in enumerate(explained.argmax(axis=0).tolist()):
        if explained[k, d] >= max(LEAST_EXPLAINED, min(by_chance, 1 - 1e-9)):
            flips[int(columns[d])] = {
                "parameter": names[k][0] if job.has_parameters else None,
                "number": None if job.has_parameters else entry_at(job, places[k]),
                "at": float(at[k, d]),
                "spread": float(np.std(causes[np.isfinite(causes[:, k]), k])),
                "below": float(below[k, d]),
                "above": float(above[k, d]),
                "explained": float(min(explained[k, d], 1.0)),
            }
            if job.has_parameters and (label := names[k][1]) is not None:
                flips[int(columns[d])]["label"] = label
    return flips


def _causes_among_parameters(
    run: Outcome, count: int, solved: np.ndarray
) -> tuple[list[tuple[str, str | None]], np.ndarray]:
    """Returns a name and a label for each possible cause, and the causes' values as columns.

    Each draw of a parameter is a cause. Labels have no order, so each is one too, which is 1 in the
    copies that have it.
    """
    source = run.job.source
    names: list[tuple[str, str | None]] = []
    input_names = source.input_names
    causes = []
    for k, values in enumerate(run.records.column("inputs", count)[solved].T):
        labels = source.columns[k].labels if isinstance(source, Parameters) else []
        names += [(input_names[k], label) for label in labels] or [(input_names[k], None)]
        causes += [values == i for i in range(len(labels))] or [values]
    return names, np.array(causes, float).T


def _likeliest_numbers(
    run: Outcome, copies: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Finds the uncertain number that is most correlated with each column of `values`. Returns the
    places of those numbers, their values in the copies, and how many numbers were searched."""
    places, numbers, standardised = uncertain_numbers(run, copies)
    chosen = np.unique(np.abs((values - values.mean(axis=0)).T @ standardised).argmax(1))
    return places[chosen], numbers[:, chosen], len(places)


def _best_splits(cause: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Splits the copies at the threshold on `cause` that best predicts each column of `values`.

    The result's four rows hold the shares of variance that this explains, the thresholds, and the
    columns' means below and above them.
    """
    order = np.argsort(cause, kind="stable")
    cause, count = cause[order], len(cause)
    mean = values.mean(axis=0)
    deviations = values[order] - mean
    sums = np.cumsum(deviations, axis=0)[:-1]
    below = np.arange(1, count)
    can_split = (np.diff(cause) > 0) & (np.minimum(below, count - below) >= FEWEST_ON_A_SIDE)
    can_split &= np.isfinite(np.diff(cause))
    gains = sums**2 * (can_split * count / (below * (count - below)))[:, None]
    best, each = gains.argmax(axis=0), np.arange(values.shape[1])
    total = np.maximum(np.einsum("ij,ij->j", deviations, deviations), np.finfo(float).tiny)
    shift = sums[best, each]
    means = np.round([mean + shift / below[best], mean - shift / (count - below[best])], 9) + 0.0
    return np.array([gains[best, each] / total, (cause[best] + cause[best + 1]) / 2, *means])
