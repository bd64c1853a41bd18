"""`protect`: the best plan that stays feasible under the uncertainty."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..batch.job import solve_nominal
from ..batch.monitoring import TOLERANCE
from ..batch.tally import is_blamed
from ..kernels.engine import Engine
from ..linalg.batched import quiet
from ..models.arrays import real_number, whole_number
from ..models.model import as_model, on_host
from ..models.problems import LinearProgram, refuse_integers
from ..models.solution import Solution
from ..models.status import INFEASIBLE, OPTIMAL, STATUS_NAMES
from ..runs.samples.stopping import how_often
from ..solvers.base.instances import Answers
from ..solvers.dispatch import as_solution
from ..solvers.engines import resolve
from ..solvers.methods.simplex import Simplex
from ..text.phrases import listing, percent
from ..uncertainty.noise import noise_list
from ..uncertainty.noises import Noises
from ..uncertainty.parameters.sampling import Points, Sampled
from ..uncertainty.parameters.source import Parameters
from ..uncertainty.parameters.spec import (
    ModelOrBuilder,
    NoiseLike,
    UncertaintySpec,
    is_builder,
    spec_of,
)
from ..uncertainty.parameters.worst_cases import Box
from ..uncertainty.perturbation import SIGMAS, Perturbation, Terms
from ..uncertainty.source import Source
from ..uncertainty.uncertainty_set import UncertaintySet
from .robust import Robust

MOST_CORNERS = 4096  # at which a builder that is not known to be a polynomial is called


@dataclass(repr=False, eq=False, kw_only=True)
class ProtectedPlan(Solution):
    """A `Solution` that holds under the noise. `fun` is at the nominal costs.

    Attributes
    ----------
    nominal : Solution
    price : float
        How much worse `fun` is than the nominal optimum.
    unprotected : list of str
        The uncertain equalities and fixed variables. No plan can hold those in every copy, so
        they hold at their nominal values.
    samples, violated : int and float
        The plan was tried on this many copies, and broke an inequality or a bound in this share.
    notes : list of str
        All this in words.
    """

    nominal: Solution
    price: float
    unprotected: list[str]
    samples: int
    violated: float
    notes: list[str]


@quiet
def protect(
    model: ModelOrBuilder,
    noise: NoiseLike | None = None,
    budget: float | None = None,
    *,
    samples: int = 10_000,
    seed: int = 0,
    engine: str = "auto",
) -> ProtectedPlan:
    """The best plan that satisfies every inequality for all noise within the stated widths, and
    all values of the parameters within their ranges.

    That is proved where the model's numbers are known to be polynomials in the parameters. For a
    plain builder function, or a workbook or a tool's model that is no polynomial, the plan holds in
    the sampled copies and at the corners of the ranges, and is not called safe.

    Parameters
    ----------
    model : LinearProgram, a modelling tool's model, or function
    noise : Noise, Parameter or a list of them, optional
        As for `study`. Normal noise is covered to three standard deviations, and an unbounded
        parameter over its central 99.7%.
    budget : float, optional
        Protect each row only against this many of its noisy numbers being at their worst at once,
        and likewise of its parameters if they enter linearly.
    samples, seed : int
        For the check of the plan, on the copies that `study` would make.
    engine : {"auto", "fused", "array"}

    Returns
    -------
    Solution
        Infeasible if no plan is safe. It also has `price`, `unprotected`, `violated` and `notes`.
    """
    model = as_model(model)
    if not is_builder(model):
        _one_program(model)
    if budget is not None and budget != np.inf and real_number("budget", budget) < 0:
        raise ValueError(f"budget must not be negative, but is {budget!r}")
    samples = whole_number("samples", samples, 1)
    seed = whole_number("seed", seed, 0)
    plain_noise, statement = spec_of(model, noise)
    if statement is None:
        model = on_host(_one_program(model))
        noises = Noises(noise_list(plain_noise))
        perturbation = noises.perturbation(model)
        reach = UncertaintySet.of_noise(perturbation)
        return protected(perturbation, noises, reach, budget, samples, seed, engine)
    model = _one_program(statement.model)
    source = _with_corners(statement, samples, seed)
    reach = UncertaintySet.of_parameters(source, model)
    return protected(source.perturbation(model), source, reach, budget, samples, seed, engine)


def _with_corners(statement: UncertaintySpec, samples: int, seed: int) -> Parameters:
    """Returns the source of the copies of a study, then the corners of the ranges, and last the
    medians. A builder that is called for every copy is then known at all of those."""
    drawn = Sampled(statement.laws, statement.ranks, seed)
    if statement.builder is None:
        return statement.source(drawn, samples, "random")
    median, low, high = np.array([[law.median, *law.range] for law in statement.laws]).T
    if 2 ** len(median) <= MOST_CORNERS:
        is_high = np.array(list(itertools.product([False, True], repeat=len(median))))
    else:
        is_high = np.random.default_rng(0).random((MOST_CORNERS, len(median))) < 0.5
        is_high[:2] = [[False], [True]]
    extra = np.vstack([np.where(is_high, high, low), median])

    def values(copies: np.ndarray) -> np.ndarray:
        rows = np.array(drawn.values(copies))
        rows[copies >= samples] = extra[copies[copies >= samples] - samples]
        return rows

    count = samples + len(extra)
    return statement.source(Points(values, count), count, "random")


def _one_program(model: object) -> LinearProgram:
    if not isinstance(model, LinearProgram):
        raise TypeError(f"protect applies to a LinearProgram, not to {type(model).__name__}")
    if model.batch_shape:
        raise ValueError(f"protect takes one model, not a batch {model.batch_shape}")
    refuse_integers(model)
    return model


def protected(
    perturbation: Perturbation,
    source: Source,
    reach: UncertaintySet,
    budget: float | None,
    samples: int,
    seed: int,
    engine: str,
) -> ProtectedPlan:
    """The plan holds within the `reach`, and is tried on the copies of the `perturbation`."""
    model = _one_program(perturbation.model)
    options = resolve(model.c, engine, 1)
    nominal = solve_nominal(model, Simplex(), engine)
    robust = Robust(model, reach, np.inf if budget is None else float(budget))
    found = robust.solve(nominal, options)
    price = float((found.fun - nominal.fun) * (-1 if model.maximize else 1)) + 0.0
    solved = found.status == OPTIMAL
    broken = 0
    if solved:
        counts = ~np.append(robust.fixed, robust.equal | robust.in_objective)
        broken = _count_broken(
            perturbation, found.x, nominal.scale_factors, counts, samples, seed, options.engine
        )

    normal = any(item.distribution == "normal" for item in source.noise)
    is_tabled = isinstance(source, Parameters) and source.form.is_tabled
    if solved:
        is_budgeted = isinstance(reach.features, Box) and robust.budget < len(reach.parameters)
        is_bounded = not normal and all(parameter.is_bounded for parameter in reach.parameters)
        is_proved = is_bounded and robust.covers_noise and not is_budgeted and not is_tabled
        verdict = _safety(is_proved, broken / samples, robust, source)
        if is_tabled and not broken:
            verdict = _at_points_alone(samples, len(source.parameter_names))
        notes = [
            f"{verdict} {_price(nominal, price)}",
            f"Sampled copies in which it breaks an inequality or a bound: "
            f"{how_often(broken, samples)}.",
        ]
    else:
        notes = [_why_none(robust, found, nominal)]
    if not robust.is_tight:
        notes.append(
            "The worst case was replaced by a conservative bound, which can rule out some plans "
            "that are safe."
        )
    if robust.unprotected:
        notes.append(
            "No plan can hold an uncertain equality in every copy. These hold "
            "only at their nominal "
            f"values: {listing(robust.unprotected)}."
        )
    if isinstance(source, Parameters):
        notes += _about_parameters(source, reach, budget)
    if budget is not None and source.noise:
        notes.append(
            f"Each row is protected against {budget:g} of its numbers being at their worst at once."
        )
    if normal:
        notes.append(
            f"Normal noise has no bound; it is covered to {SIGMAS:g} standard "
            f"deviations in each number."
        )
    return ProtectedPlan(
        **found.public(),
        _model=model,
        nominal=as_solution(nominal, model),
        price=price,
        unprotected=robust.unprotected,
        samples=samples if solved else 0,
        violated=broken / samples if solved else np.nan,
        notes=notes,
    )


def _about_parameters(source: Parameters, reach: UncertaintySet, budget: float | None) -> list[str]:
    if source.form.is_tabled:
        notes = [
            "A proof for all the values within the ranges needs a model whose numbers are known "
            "to be polynomials in the parameters. Declare such a function with lx.polynomial."
        ]
    elif reach.weights is None:
        return ["The parameters vary no row and no bound, so they cannot break a plan."]
    else:
        spans = [f"{own.name} from {own.low:.4g} to {own.high:.4g}" for own in reach.parameters]
        notes = [f"The ranges covered are {listing(spans)}."]
    if budget is not None and isinstance(reach.features, Box):
        notes.append(f"Each row is protected against {budget:g} of these at their worst at once.")
    elif budget is not None:
        notes.append("The parameters are not known to enter linearly, so they have no budget.")
    return notes


def _at_points_alone(samples: int, parameters: int) -> str:
    corners = "the corners" if 2**parameters <= MOST_CORNERS else f"{MOST_CORNERS:,} corners"
    return (
        f"This plan holds in the {samples:,} sampled copies and at {corners} of the ranges. Other "
        "values may break it."
    )


def _safety(is_proved: bool, broken: float, robust: Robust, source: Source) -> str:
    """Only a plan that holds for all the noise is called safe."""
    if broken:
        return f"This plan is only partly protected: it breaks in {percent(broken)} of the copies."
    if not is_proved:
        cause = "a rarer case" if source.parameter_names else "rarer noise"
        return f"This plan held in every sampled copy, but {cause} can break it."
    if robust.unprotected:
        return "A safe plan exists for the inequalities and bounds, but not for the equalities."
    return "A safe plan exists."


def _price(nominal: Answers, price: float) -> str:
    if nominal.status != OPTIMAL:
        return f"The model as given is {STATUS_NAMES[nominal.status]}."
    if not nominal.fun:
        return f"Its price is {price:.6g}."
    share = percent(abs(price / nominal.fun))
    if price < 0:  # The ranges leave out today's numbers.
        return f"Its price is {price:.6g}: it beats the nominal objective by {share}."
    return f"Its price is {price:.6g}, {share} of the nominal objective."


def _why_none(robust: Robust, found: Answers, nominal: Answers) -> str:
    model = robust.model
    if found.status != INFEASIBLE:
        return f"No safe plan was found: the protected model ended {STATUS_NAMES[found.status]}."
    verdict = "No safe plan exists" if robust.is_tight else "No plan could be proved safe"
    if nominal.status == INFEASIBLE:
        return f"{verdict}: the model is infeasible even without noise."
    weights = np.abs(found.farkas) * nominal.scale_factors[model.shape[1] : -1]
    order = np.argsort(-weights)
    rows = [model.row_names[i] for i in order[is_blamed(weights)[order]]]
    if found.crossed >= 0:
        name = (model.column_names + model.row_names)[found.crossed]
        cause = f"the lower and upper limits of {name} can cross"
    elif rows:
        cause = f"these rows cannot all be protected: {listing(rows)}"
    else:  # The proof's weights on the two sides of a row have cancelled.
        names = listing([model.row_names[i] for i in robust.rows_in_proof])
        cause = f"the lower and upper limits of {names} can cross"
    return f"{verdict}: {cause}. Narrow their uncertainty, loosen them, or try a --budget."


def _shifts(terms: Terms, size: int, inputs: np.ndarray) -> np.ndarray:
    """What the terms add to each of `size` numbers, with a row for each copy."""
    count = len(inputs)
    places = (np.arange(count)[:, None] * size + terms.place).ravel()
    amounts = (inputs[:, terms.input] * terms.weight).ravel()
    return np.bincount(places, amounts, count * size).reshape(count, size)


def _count_broken(
    noise: Perturbation,
    x: np.ndarray,
    scale_factors: np.ndarray,
    counts: np.ndarray,
    samples: int,
    seed: int,
    engine: Engine,
) -> int:
    """In how many copies x breaks a limit of the columns and rows that `counts` marks."""
    m, n = noise.model.shape
    base = noise.nominal.with_values(noise.base)
    value = np.concatenate([x, base.matrix.times(x)])
    terms = np.concatenate([np.abs(x), abs(base.matrix).times(np.abs(x))])
    limits = [np.append(base[side], base[f"row_{side}"]) for side in ("lower", "upper")]
    sizes = [np.where(np.isfinite(limit), np.abs(limit), 0.0) for limit in limits]
    slack = [TOLERANCE * (terms + size + scale_factors[:-1] / 8) for size in sizes]

    def on_limits(of_columns: str, of_rows: str) -> Terms:
        rows = noise.terms_on(of_rows)
        return Terms.joined([noise.terms_on(of_columns), replace(rows, place=n + rows.place)])

    on_lower = on_limits("lower", "row_lower")
    on_upper = on_limits("upper", "row_upper")
    entries = noise.terms_on("A")
    row, column = np.divmod(entries.place, max(n, 1))
    on_activity = Terms(n + row, entries.input, entries.weight * x[column])
    broken = 0
    length = max(2**21 // (noise.input_count + m + n), 1)
    for first in range(0, samples, length):
        copies = range(first, min(first + length, samples))
        u = noise.inputs(engine, seed, np.array(copies))
        z = value + _shifts(on_activity, n + m, u)
        below = limits[0] + _shifts(on_lower, n + m, u) - z > slack[0]
        above = z - limits[1] - _shifts(on_upper, n + m, u) > slack[1]
        broken += int(((below | above) & counts).any(axis=1).sum())
    return broken
