"""Defines `protect`, which finds the best plan that stays feasible under the uncertainty.

robust.py finds the plan. This module checks the arguments, tries the plan on sampled copies, and
puts the outcome into words.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..batch.ensemble import solve_nominal
from ..batch.monitoring import TOLERANCE
from ..batch.tally import is_blamed
from ..kernels.engine import Engine
from ..linalg.batched import quiet
from ..models.arrays import real_number, whole_number
from ..models.display import variable_names
from ..models.model import as_model, on_host
from ..models.problems import LinearProgram
from ..models.solution import Solution
from ..models.status import FEASIBLE, INFEASIBLE, STATUS_NAMES, is_solved
from ..runs.samples.stopping import describe_frequency
from ..solvers.base.instances import Answers
from ..solvers.engines import resolve
from ..solvers.methods.registry import choose_method
from ..solvers.solutions import as_solution
from ..text.phrases import listing, percent
from ..text.rounding import ROUNDING_ERROR, figure
from ..uncertainty.noise import noise_list
from ..uncertainty.noises import Noises
from ..uncertainty.parameters.sampling import Points, Sampled, corners_of
from ..uncertainty.parameters.source import Parameters
from ..uncertainty.parameters.spec import (
    ModelOrBuilder,
    NoiseLike,
    UncertaintySpec,
    is_builder,
    spec_of,
)
from ..uncertainty.parameters.worst_cases import Box
from ..uncertainty.perturbation.base import SIGMAS, Perturbation
from ..uncertainty.perturbation.terms import Terms
from ..uncertainty.source import Source
from ..uncertainty.uncertainty_set import UncertaintySet
from .robust import Robust

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

# A builder that is not known to be a polynomial is called at up to this many corners of the ranges.
MOST_CORNERS = 4096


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

    def to_pandas(self) -> "DataFrame":
        """Returns the table of a `Solution`, with the `nominal` plan in a further column."""
        return super().to_pandas().assign(nominal=self.nominal.x)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draws the variables that protection changes most beside their nominal values, on `ax` or
        on new axes, and returns those."""
        from ..report.axes import paired_bars

        if not is_solved(self.status):
            raise ValueError(f"there is no plan to draw: the status is {STATUS_NAMES[self.status]}")
        names = variable_names(self._model, len(self.x))
        pair = {"nominal": self.nominal.x, "protected": self.x}
        return paired_bars(ax, names, pair, np.abs(self.x - self.nominal.x), "value")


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
    """Returns the best plan that satisfies every inequality for all noise within its widths, and
    all values of the parameters within their ranges.

    That is proved where the model's numbers are known to be polynomials in the parameters. For a
    plain builder function, or a workbook or a tool's model that is no polynomial, the plan holds in
    the sampled copies and at the corners of the ranges, and is not called safe.

    Each row is protected against its own worst case. Where parameters enter through products, that
    is the row's worst corner. With powers, or products too entangled to enumerate, a conservative
    bound takes its place, and the `notes` say so. A parameter with many draws is covered over the
    range of each draw, and `budget` counts draws.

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
    plain_noise, spec = spec_of(model, noise)
    if spec is None:
        model = on_host(_one_program(model))
        noises = Noises(noise_list(plain_noise))
        perturbation = noises.perturbation(model)
        uncertainty = UncertaintySet.of_noise(perturbation)
        return protected(perturbation, noises, uncertainty, budget, samples, seed, engine)
    model = _one_program(spec.model)
    source = _with_corners(spec, samples, seed)
    uncertainty = UncertaintySet.of_parameters(source, model)
    return protected(source.perturbation(model), source, uncertainty, budget, samples, seed, engine)


def _with_corners(spec: UncertaintySpec, samples: int, seed: int) -> Parameters:
    """Returns the source of the copies of a study, then the corners of the ranges, and last the
    medians. A builder that is called for every copy is then known at all of those."""
    drawn = Sampled(spec.distributions, spec.ranks, seed)
    if spec.builder is None:
        return spec.source(drawn, samples, "random")
    medians = [each.median for each in spec.distributions]
    extra = np.vstack([corners_of(spec.distributions, MOST_CORNERS), medians])

    def values(copies: np.ndarray) -> np.ndarray:
        rows = np.array(drawn.values(copies))
        rows[copies >= samples] = extra[copies[copies >= samples] - samples]
        return rows

    count = samples + len(extra)
    return spec.source(Points(values, count), count, "random")


def _one_program(model: object) -> LinearProgram:
    """Returns the model, after checking that it is one linear program."""
    if not isinstance(model, LinearProgram):
        raise TypeError(f"protect applies to a LinearProgram, not to {type(model).__name__}")
    if model.batch_shape:
        raise ValueError(f"protect takes one model, not a batch {model.batch_shape}")
    return model


def protected(
    perturbation: Perturbation,
    source: Source,
    uncertainty: UncertaintySet,
    budget: float | None,
    samples: int,
    seed: int,
    engine: str,
) -> ProtectedPlan:
    """Finds the best plan that holds all over the `uncertainty` set, and describes it.

    The plan is then tried on the first `samples` copies of the `perturbation`.
    """
    model = _one_program(perturbation.model)
    options = resolve(model.c, engine, 1)
    method = choose_method(model)
    nominal = solve_nominal(model, method, engine)
    robust = Robust(model, uncertainty, np.inf if budget is None else float(budget))
    answers, rows_in_proof, estimator = robust.solve(nominal, options)
    price = float((answers.fun - nominal.fun) * (-1 if model.maximize else 1)) + 0.0
    solved = bool(is_solved(answers.status))
    broken = 0
    if solved:
        is_counted = ~np.append(robust.fixed, robust.equal | robust.in_objective)
        broken = _count_broken(
            perturbation,
            answers.x,
            nominal.scale_factors,
            is_counted,
            samples,
            seed,
            options.engine,
        )

    has_normal_noise = any(item.distribution == "normal" for item in source.noise)
    is_tabled = isinstance(source, Parameters) and source.polynomials.is_tabled
    if solved:
        is_budgeted = isinstance(uncertainty.features, Box) and robust.budget < len(
            uncertainty.parameters
        )
        is_bounded = not has_normal_noise and all(
            parameter.is_bounded for parameter in uncertainty.parameters
        )
        is_proved = is_bounded and robust.covers_noise and not is_budgeted and not is_tabled
        verdict = _safety(is_proved, broken / samples, robust, source)
        if isinstance(source, Parameters) and is_tabled and not broken:
            verdict = _at_points_alone(samples, source)
        notes = [
            f"{verdict} {_price(nominal, price)}",
            f"Sampled copies in which it breaks an inequality or a bound: "
            f"{describe_frequency(broken, samples)}.",
        ]
    else:
        notes = [_why_no_plan(robust, answers, nominal, rows_in_proof)]
    if answers.status == FEASIBLE:
        notes.append(f"The search ended early, but no such plan beats {figure(answers.bound)}.")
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
        notes += _about_parameters(source, uncertainty, budget)
    if budget is not None and source.noise:
        notes.append(
            f"Each row is protected against {budget:g} of its numbers being at their worst at once."
        )
    if has_normal_noise:
        notes.append(
            f"Normal noise has no bound; it is covered to {SIGMAS:g} standard "
            f"deviations in each number."
        )
    return ProtectedPlan(
        **answers.public(),
        _model=model,
        _estimator=estimator,
        nominal=as_solution(nominal, model, method),
        price=price,
        unprotected=robust.unprotected,
        samples=samples if solved else 0,
        violated=broken / samples if solved else np.nan,
        notes=notes,
    )


def _about_parameters(
    source: Parameters, uncertainty: UncertaintySet, budget: float | None
) -> list[str]:
    """Returns the notes that say which values of the parameters the plan is protected against."""
    if any(parameter.is_label for parameter in source.assumptions):
        notes = ["A builder that takes labels is known only at the points that were tried."]
    elif source.polynomials.is_tabled:
        notes = [
            "A proof for all the values within the ranges needs a model whose numbers are known "
            "to be polynomials in the parameters. Declare such a function with lx.polynomial."
        ]
    elif uncertainty.weights is None:
        return ["The parameters vary no row and no bound, so they cannot break a plan."]
    else:
        spans = [
            f"{each.name} from {figure(each.low, 4)} to {figure(each.high, 4)}"
            for each in uncertainty.parameters
        ]
        notes = [f"The ranges covered are {listing(spans)}."]
    if histories := [parameter.name for parameter in source.assumptions if parameter.is_history]:
        notes.append(
            f"Each column of {listing(histories)} is covered from its least to its greatest value, "
            "also in combinations that no row of the history has."
        )
    if budget is not None and isinstance(uncertainty.features, Box):
        notes.append(f"Each row is protected against {budget:g} of these at their worst at once.")
    elif budget is not None:
        notes.append("The parameters are not known to enter linearly, so they have no budget.")
    return notes


def _at_points_alone(samples: int, source: Parameters) -> str:
    """Returns the verdict on a plan that is known to hold only where a builder was called."""
    count = math.prod(max(len(column.labels), 2) for column in source.columns)
    corners = "the corners" if count <= MOST_CORNERS else f"{MOST_CORNERS:,} corners"
    return (
        f"This plan holds in the {samples:,} sampled copies and at {corners} of the ranges. Other "
        "values may break it."
    )


def _safety(is_proved: bool, broken: float, robust: Robust, source: Source) -> str:
    """Returns the verdict on a plan that breaks in the share `broken` of the copies.

    Only a plan that is proved to hold for all the uncertainty is called safe.
    """
    if broken:
        return f"This plan is only partly protected: it breaks in {percent(broken)} of the copies."
    if not is_proved:
        cause = "a rarer case" if source.parameter_names else "rarer noise"
        return f"This plan held in every sampled copy, but {cause} can break it."
    if robust.unprotected:
        return "A safe plan exists for the inequalities and bounds, but not for the equalities."
    return "A safe plan exists."


def _price(nominal: Answers, price: float) -> str:
    """Returns a sentence on what the protection costs, against the nominal optimum."""
    if not is_solved(nominal.status):
        return f"The model as given is {STATUS_NAMES[nominal.status]}."
    if abs(price) <= ROUNDING_ERROR * abs(nominal.fun):
        price = 0.0
    if not nominal.fun:
        return f"Its price is {figure(price)}."
    share = percent(abs(price / nominal.fun))
    if price < 0:  # The ranges leave out the nominal numbers.
        return f"Its price is {figure(price)}: it beats the nominal objective by {share}."
    return f"Its price is {figure(price)}, {share} of the nominal objective."


def _why_no_plan(
    robust: Robust, answers: Answers, nominal: Answers, rows_in_proof: np.ndarray
) -> str:
    """Returns the note that says why no protected plan was found, and which rows are to blame."""
    model = robust.model
    if answers.status != INFEASIBLE:
        return f"No safe plan was found: the protected model ended {STATUS_NAMES[answers.status]}."
    verdict = "No safe plan exists" if robust.is_tight else "No plan could be proved safe"
    if nominal.status == INFEASIBLE:
        return f"{verdict}: the model is infeasible even without noise."
    weights = np.abs(answers.farkas) * nominal.scale_factors[model.shape[1] : -1]
    order = np.argsort(-weights)
    rows = [model.row_names[i] for i in order[is_blamed(weights)[order]]]
    if answers.crossed >= 0:
        name = (model.column_names + model.row_names)[answers.crossed]
        cause = f"the lower and upper limits of {name} can cross"
    elif rows:
        cause = f"these rows cannot all be protected: {listing(rows)}"
    elif not len(rows_in_proof):
        cause = "no whole numbers keep all the uncertain limits"
    else:  # The proof's weights on the two sides of a row have cancelled.
        names = listing([model.row_names[i] for i in rows_in_proof])
        cause = f"the lower and upper limits of {names} can cross"
    return (
        f"{verdict}: {cause}. Narrow their uncertainty, loosen them, or guard against only a few "
        "numbers being at their worst together (--budget)."
    )


def _shifts(terms: Terms, size: int, inputs: np.ndarray) -> np.ndarray:
    """Returns what the terms add to each of `size` numbers, with a row for each row of inputs."""
    count = len(inputs)
    places = (np.arange(count)[:, None] * size + terms.place).ravel()
    amounts = (inputs[:, terms.input] * terms.weight).ravel()
    return np.bincount(places, amounts, count * size).reshape(count, size)


def _count_broken(
    perturbation: Perturbation,
    x: np.ndarray,
    scale_factors: np.ndarray,
    is_counted: np.ndarray,
    samples: int,
    seed: int,
    engine: Engine,
) -> int:
    """Returns in how many of the first `samples` copies the plan x breaks a limit.

    Only the columns, and then the rows, that `is_counted` marks are looked at. The copies' matrices
    are never built: since x is fixed, each term on A is turned into a term on its row's activity.
    """
    m, n = perturbation.model.shape
    base = perturbation.nominal.with_values(perturbation.base)
    value = np.concatenate([x, base.matrix.times(x)])
    terms = np.concatenate([np.abs(x), abs(base.matrix).times(np.abs(x))])
    limits = [np.append(base[side], base[f"row_{side}"]) for side in ("lower", "upper")]
    sizes = [np.where(np.isfinite(limit), np.abs(limit), 0.0) for limit in limits]
    slack = [TOLERANCE * (terms + size + scale_factors[:-1] / 8) for size in sizes]

    def on_limits(of_columns: str, of_rows: str) -> Terms:
        rows = perturbation.terms_on(of_rows)
        return Terms.joined(
            [perturbation.terms_on(of_columns), replace(rows, place=n + rows.place)]
        )

    on_lower = on_limits("lower", "row_lower")
    on_upper = on_limits("upper", "row_upper")
    entries = perturbation.terms_on("A")
    row, column = np.divmod(entries.place, max(n, 1))
    on_activity = Terms(n + row, entries.input, entries.weight * x[column])
    broken = 0
    length = max(2**21 // (perturbation.input_count + m + n), 1)
    for first in range(0, samples, length):
        copies = range(first, min(first + length, samples))
        inputs = perturbation.inputs(engine, seed, np.array(copies))
        activity = value + _shifts(on_activity, n + m, inputs)
        below = limits[0] + _shifts(on_lower, n + m, inputs) - activity > slack[0]
        above = activity - limits[1] - _shifts(on_upper, n + m, inputs) > slack[1]
        broken += int(((below | above) & is_counted).any(axis=1).sum())
    return broken
