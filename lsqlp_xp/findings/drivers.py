"""Which uncertain numbers matter, to first order.

Noise is independent, so its variances add up. The numbers in scenarios may move together. There
each one's share is the covariance of its own effect with the total. The shares still sum to one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..batch.job import Job, solve_on_host
from ..linalg.batched import quiet
from ..models.model import Kind
from ..models.problems import LeastSquares, LinearProgram, Minimax
from ..models.status import OPTIMAL
from ..runs.samples.rounding import RoundingError
from ..uncertainty.noise import BLOCKS
from ..uncertainty.perturbation import VARIANCE
from ..uncertainty.slopes import objective_slopes
from .response import Respond, by_observation, least_squares_response, minimax_response
from .variation import Variation

MOST_DRIVERS = 20
TOGETHER = 1e-9  # how nearly in proportion two numbers must move to count as one

_PARTS = (*BLOCKS, "offset")

Driver = dict[str, Any]


@dataclass
class Drivers:
    ranked: list[Driver]
    variance: float | None  # that the linear picture predicts, if there is one
    weights: np.ndarray | None = None  # that variance is of x weighted by these, or else of `fun`


@quiet
def find_drivers(job: Job, variation: Variation | None, rounding: RoundingError) -> Drivers:
    """Listed copies have a `variation`."""
    finder = _FINDERS.get(job.model.kind)
    if job.perturbation.computed:  # parameters have shares, so these are the drivers of the noise
        if not job.source.noise:
            return Drivers([], None)
        job = replace(job, perturbation=job.perturbation.noise_alone)
    if job.has_plan:  # the cost of a variable that is zero but for rounding error drives nothing
        x = np.where(np.abs(job.nominal.x) <= rounding.of_variables, 0.0, job.nominal.x)
        job = replace(job, nominal=replace(job.nominal, x=x))
    return finder(job, variation) if finder else Drivers([], None)


def _of_program(job: Job, variation: Variation | None) -> Drivers:
    if variation and len(variation.places):
        return _of_listed(job, variation)
    return _of_draws(job) if job.has_plan and not variation else Drivers([], 0.0)


def _keys(job: Job, places: np.ndarray) -> np.ndarray:
    """A whole number for each place, which the two limits of a row or a variable share."""
    vector = job.perturbation.nominal
    keys = np.zeros(len(places), np.int64)
    for k, block in enumerate(_PARTS):
        for name in job.model.kind.blocks.get(block, (block,)):
            own = vector.lie_in(name, places)
            keys[own] = vector.addresses(name, places[own]) * len(_PARTS) + k
    return keys


def _named(job: Job, key: int) -> Driver:
    address, k = divmod(int(key), len(_PARTS))
    return _number(job, _PARTS[k], address)


def _of_draws(job: Job) -> Drivers:
    """A draw that moves several numbers goes by the one through which it matters most."""
    noise = job.perturbation
    terms = noise.terms
    each = objective_slopes(noise, job.nominal, terms.place) * terms.weight
    effect = np.bincount(terms.input, each, noise.input_count)
    rising = np.argsort(np.abs(each), kind="stable")
    key = np.zeros(len(effect), np.int64)
    key[terms.input[rising]] = _keys(job, terms.place[rising])
    draws = np.flatnonzero(effect)
    keys, group = np.unique(key[draws], return_inverse=True)
    variance = np.bincount(group, effect[draws] ** 2 * VARIANCE[noise.distribution(draws)])
    ranked = [_named(job, keys[top]) | {"share": share} for top, share in _leading(variance)]
    return Drivers(ranked, float(variance.sum()))


def _of_listed(job: Job, variation: Variation) -> Drivers:
    """Numbers that move in proportion cannot be told apart, so they make one driver."""
    for model in variation.central_models():  # these may be far from the model as given
        centre = solve_on_host(model, job.method)
        if centre.status == OPTIMAL:
            break
    slopes = np.nan_to_num(objective_slopes(job.perturbation, centre, variation.places))
    effect = variation.moves[:, slopes != 0] * slopes[slopes != 0]
    keys = _keys(job, variation.places[slopes != 0])
    total = effect.sum(axis=1)
    sizes = np.sqrt(np.einsum("ij,ij->j", effect, effect))
    if np.linalg.norm(total) <= TOGETHER * sizes.sum():  # they cancel
        return Drivers([], 0.0)
    group = _in_proportion(effect / sizes)
    ranked = []
    for top, share in _leading(np.bincount(group, total @ effect)):
        members = np.flatnonzero(group == top)
        members = members[np.argsort(-sizes[members], kind="stable")]
        first, *others = (_named(job, key) for key in keys[members[: MOST_DRIVERS + 1]])
        ranked.append(first | {"share": share, "numbers": len(members), "with": others})
    return Drivers(ranked, float(total @ total / (len(total) - 1)))


def _of_fit(respond: Respond, job: Job, variation: Variation | None) -> Drivers:
    """Each observation's part in the variance of x, with each variable relative to its own size."""
    if not job.has_plan:
        return Drivers([], 0.0)
    variance, weights = by_observation(respond, job, variation)
    ranked = [_number(job, "observation", i) | {"share": share} for i, share in _leading(variance)]
    return Drivers(ranked, max(float(variance.sum()), 0.0), weights)


_FINDERS: dict[Kind, Callable[[Job, Variation | None], Drivers]] = {
    LinearProgram.kind: _of_program,
    LeastSquares.kind: partial(_of_fit, least_squares_response),
    Minimax.kind: partial(_of_fit, minimax_response),
}


def _in_proportion(directions: np.ndarray) -> np.ndarray:
    """A label for each column of unit length, shared by those that are equal but for sign."""
    probes = np.random.default_rng(0).standard_normal((2, len(directions)))
    first, second = probes @ directions
    order = np.argsort(np.abs(first), kind="stable")
    keys = np.stack([np.abs(first), second * np.sign(first)])[:, order]
    starts = np.abs(np.diff(keys)).max(axis=0, initial=0.0) > TOGETHER
    labels = np.empty(len(order), np.int64)
    labels[order] = np.cumsum(np.append(0, starts))
    return labels


def _leading(variance: np.ndarray) -> list[tuple[int, float]]:
    shares = variance / (variance.sum() or 1.0)
    order = np.argsort(-np.round(np.abs(shares), 12), kind="stable")[:MOST_DRIVERS].tolist()
    return [(k, float(shares[k])) for k in order if abs(shares[k]) > 1e-12]


def _number(job: Job, block: str, index: int) -> Driver:
    """The names of an entry of one block."""
    model = job.model
    row, column = divmod(index, model.shape[1]) if block == "A" else (index, index)
    return {
        "row": model.row_names[row] if block in ("A", "b", "observation") else None,
        "column": model.column_names[column] if block in ("A", "c", "bounds") else None,
        "block": block,
    }
