"""Ranks the drivers: the uncertain numbers that cause most of a result's variance, to first order.

For a linear program the result is the objective, whose slopes come from the nominal solution and
its duals, with any integers held fixed. For a fit the result is x, and the drivers are whole
observations.

Noise is independent, so its variances add up. The numbers in scenarios may move together, so there
a number's share is the covariance of its effect with the total. The shares still sum to one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..batch.ensemble import solve_on_host
from ..linalg.batched import quiet
from ..models.model import Kind
from ..models.problems import FIT_EXTRAS, LeastSquares, LinearProgram, Minimax
from ..models.status import is_solved
from ..runs.job import Job
from ..runs.samples.rounding import RoundingError
from ..uncertainty.noise import BLOCKS
from ..uncertainty.perturbation.base import VARIANCE
from ..uncertainty.slopes import objective_slopes
from .response import (
    Linearise,
    by_observation,
    least_squares_response,
    minimax_response,
    minimax_total_effects,
)
from .schema import Driver, ModelEntry
from .variation import Variation

MOST_DRIVERS = 20
# Two numbers count as one driver if their moves are proportional to within this tolerance.
PROPORTION_TOLERANCE = 1e-9

_BLOCKS = (*BLOCKS, "offset")


@dataclass
class Drivers:
    """Holds the leading drivers, and the `variance` that all the drivers together predict.

    That is the variance of the objective or, if there are `weights`, the summed variances of
    `weights * x`. It is None if there is no prediction.
    """

    ranked: list[Driver]
    variance: float | None
    weights: np.ndarray | None = None


@quiet
def find_drivers(job: Job, variation: Variation | None, rounding: RoundingError) -> Drivers:
    """Returns the drivers of a study. `variation` is None unless its copies are scenarios."""
    finder = _FINDERS.get(type(job.model).kind)
    if job.has_parameters:  # Parameters get shares instead, so only the noise has drivers.
        if not job.source.noise:
            return Drivers([], None)
        job = replace(job, perturbation=job.perturbation.noise_alone)
    if job.has_plan:  # The cost of a variable that is zero but for rounding error drives nothing.
        x = np.where(np.abs(job.nominal.x) <= rounding.of_variables, 0.0, job.nominal.x)
        job = replace(job, nominal=replace(job.nominal, x=x))
    return finder(job, variation) if finder else Drivers([], None)


def _of_program(job: Job, variation: Variation | None) -> Drivers:
    if variation and len(variation.places):
        return _of_scenarios(job, variation)
    return _of_noise(job) if job.has_plan and not variation else Drivers([], 0.0)


def _keys(job: Job, places: np.ndarray) -> np.ndarray:
    """Returns an integer key for each position in the model's vector of numbers.

    The key encodes the block and the index within it, so the two limits of a row or of a variable
    have the same key.
    """
    vector = job.perturbation.nominal
    keys = np.zeros(len(places), np.int64)
    for k, block in enumerate(_BLOCKS):
        for name in job.model.kind.blocks.get(block, (block,)):
            inside = vector.lie_in(name, places)
            keys[inside] = vector.addresses(name, places[inside]) * len(_BLOCKS) + k
    return keys


def _entry_of_key(job: Job, key: int) -> ModelEntry:
    address, k = divmod(int(key), len(_BLOCKS))
    return _entry(job, _BLOCKS[k], address)


def entry_at(job: Job, place: int) -> ModelEntry:
    """Names the number at one position in the model's vector of numbers."""
    return _entry_of_key(job, _keys(job, np.array([place]))[0])


def _of_noise(job: Job) -> Drivers:
    """Returns the drivers of a linear program under noise.

    A draw that moves several numbers is named after the one through which it has most effect.
    """
    noise = job.perturbation
    terms = noise.terms
    term_effects = objective_slopes(noise, job.nominal, terms.place) * terms.weight
    effect = np.bincount(terms.input, term_effects, noise.input_count)
    rising = np.argsort(np.abs(term_effects), kind="stable")
    key = np.zeros(len(effect), np.int64)
    key[terms.input[rising]] = _keys(job, terms.place[rising])
    draws = np.flatnonzero(effect)
    keys, group = np.unique(key[draws], return_inverse=True)
    variance = np.bincount(group, effect[draws] ** 2 * VARIANCE[noise.distribution(draws)])
    ranked: list[Driver] = [
        {**_entry_of_key(job, keys[top]), "share": share} for top, share in _leading(variance)
    ]
    return Drivers(ranked, float(variance.sum()))


def _of_scenarios(job: Job, variation: Variation) -> Drivers:
    """Returns the drivers of a linear program across scenarios.

    The scenarios may lie far from the model as given, so the slopes are taken at their centre.
    Numbers that move in proportion cannot be told apart, so they make one driver.
    """
    for model in variation.central_models():
        centre = solve_on_host(model, job.method)
        if is_solved(centre.status):
            break
    slopes = np.nan_to_num(objective_slopes(job.perturbation, centre, variation.places))
    effect = variation.moves[:, slopes != 0] * slopes[slopes != 0]
    keys = _keys(job, variation.places[slopes != 0])
    total = effect.sum(axis=1)
    sizes = np.sqrt(np.einsum("ij,ij->j", effect, effect))
    if (
        np.linalg.norm(total) <= PROPORTION_TOLERANCE * sizes.sum()
    ):  # The effects cancel each other.
        return Drivers([], 0.0)
    group = _in_proportion(effect / sizes)
    ranked: list[Driver] = []
    for top, share in _leading(np.bincount(group, total @ effect)):
        members = np.flatnonzero(group == top)
        members = members[np.argsort(-sizes[members], kind="stable")]
        first, *others = (_entry_of_key(job, key) for key in keys[members[: MOST_DRIVERS + 1]])
        ranked.append({**first, "share": share, "numbers": len(members), "with": others})
    return Drivers(ranked, float(total @ total / (len(total) - 1)))


def _of_fit(linearise: Linearise, job: Job, variation: Variation | None) -> Drivers:
    """Ranks a fit's observations by their parts in the variance of x, with each variable measured
    relative to its size."""
    if not job.has_plan:
        return Drivers([], 0.0)
    if job.perturbation.moves(*FIT_EXTRAS):
        return Drivers([], None)  # No observation stands for a moving weight or constraint.
    variance, weights = by_observation(linearise, job, variation)
    return Drivers(_observations(job, variance), max(float(variance.sum()), 0.0), weights)


def _of_minimax(job: Job, variation: Variation | None) -> Drivers:
    """Ranks the observations by their total effects, where the noise calls for that."""
    effects = minimax_total_effects(job) if job.has_plan and variation is None else None
    if effects is None:
        return _of_fit(minimax_response, job, variation)
    return Drivers(_observations(job, effects), None)


def _observations(job: Job, variance: np.ndarray) -> list[Driver]:
    return [{**_entry(job, "observation", i), "share": share} for i, share in _leading(variance)]


_FINDERS: dict[Kind, Callable[[Job, Variation | None], Drivers]] = {
    LinearProgram.kind: _of_program,
    LeastSquares.kind: partial(_of_fit, least_squares_response),
    Minimax.kind: _of_minimax,
}


def _in_proportion(directions: np.ndarray) -> np.ndarray:
    """Labels columns of unit length, so that those which are equal but for sign share a label.

    Two random projections of each column are compared in place of the whole columns.
    """
    probes = np.random.default_rng(0).standard_normal((2, len(directions)))
    first, second = probes @ directions
    order = np.argsort(np.abs(first), kind="stable")
    keys = np.stack([np.abs(first), second * np.sign(first)])[:, order]
    starts = np.abs(np.diff(keys)).max(axis=0, initial=0.0) > PROPORTION_TOLERANCE
    labels = np.empty(len(order), np.int64)
    labels[order] = np.cumsum(np.append(0, starts))
    return labels


def _leading(variance: np.ndarray) -> list[tuple[int, float]]:
    """Returns the index and the share of each of the largest parts of a variance, largest first."""
    shares = variance / (variance.sum() or 1.0)
    order = np.argsort(-np.round(np.abs(shares), 12), kind="stable")[:MOST_DRIVERS].tolist()
    return [(k, float(shares[k])) for k in order if abs(shares[k]) > 1e-12]


def _entry(job: Job, block: str, index: int) -> ModelEntry:
    """Names a block's entry at a flat `index`, which counts A row by row as if it were dense."""
    model = job.model
    row, column = divmod(index, model.shape[1]) if block == "A" else (index, index)
    return {
        "row": model.row_names[row] if block in ("A", "b", "observation") else None,
        "column": model.column_names[column] if block in ("A", "c", "bounds") else None,
        "block": block,
    }
