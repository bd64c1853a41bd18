"""Reads a cobrapy model of a metabolic network as a linear program.

A column is a reaction's net flux, though cobrapy's solver splits that in two. The solver's two
variables, the forward and the reverse flux, are called the halves here. Most expressions use only
their difference, the net flux. Others, such as a limit on the total flux, also depend on the
overlap: the amount by which both halves can rise while the net flux stays the same.

Where the model gains nothing from an overlap, the halves need no upper bounds. The reverse flux
then gets a column that is only non-negative, so the reaction's bounds stand in one place, on the
net flux, and a copy that moves them is the model that cobrapy would make. Where it may gain, the
halves' own bounds matter and cannot follow those of a net flux, so the halves are the columns.
"""

import math
import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..formats.draft import Draft, Terms, as_limit
from ..models.origins import NamedSolution, Tool
from ..models.problems import LinearProgram
from .common import not_linear, without_huge_limits

if TYPE_CHECKING:
    from cobra import Model, Reaction
    from optlang.interface import Constraint, Objective, Variable

# Any look at a model's solver first carries out its pending changes, which two threads must not do.
_READING = threading.Lock()


class Cobrapy(Tool):
    package = "cobra"
    title = "cobrapy"
    accepted = "a Model"
    model_classes = ("cobra:Model",)

    def read(self, given: "Model") -> LinearProgram:
        with _READING:
            given.solver.update()
            return without_huge_limits(_program(given))

    def write(self, given: "Model", solution: NamedSolution) -> None:
        raise TypeError(
            "a cobrapy reaction takes its flux from cobrapy's own solver, and cannot be given one; "
            "pandas.Series(solution.by_name()) has the fluxes"
        )


@dataclass(frozen=True)
class _Function:
    """Holds an objective or the body of a constraint, and whether the model gains if it changes.

    The `weights` are keyed by the names of the solver's variables. The model can gain from a change
    that improves the objective, or that moves a constraint away from one of its limits.
    """

    weights: dict[str, float]
    constant: float
    gains_by_rising: bool
    gains_by_falling: bool


def _program(model: "Model") -> LinearProgram:
    where = f"the cobrapy model {model.id or ''!r}"
    maximize = model.objective_direction == "max"
    objective = _Function(*_linear(where, "the objective", model.objective), maximize, not maximize)
    rows = [(row, _body(where, row, model)) for row in model.constraints]
    columns = _Columns(model, Draft(where), [objective, *(body for _, body in rows)])
    draft = columns.draft
    for row, body in rows:
        lower, upper = (limit - body.constant for limit in _limits(row))
        draft.add_row(row.name, columns.terms(body), lower, upper)
    for name, terms in columns.forward_fluxes.items():
        draft.add_row(name, terms, 0.0, None)
    return draft.program(
        columns.terms(objective), maximize=maximize, offset=objective.constant, name=model.id or ""
    )


def _limits(limited: "Variable | Constraint") -> tuple[float, float]:
    """Returns the lower and the upper limit, each infinite if it is absent or huge."""
    lower = -math.inf if limited.lb is None else as_limit(limited.lb)
    return lower, math.inf if limited.ub is None else as_limit(limited.ub)


def _linear(
    where: str, what: str, function: "Objective | Constraint"
) -> tuple[dict[str, float], float]:
    """Returns the weight of each variable, by its name, and the constant."""
    expression = function.expression
    parts = expression.as_coefficients_dict()
    if not all(part.is_Symbol or part.is_Number for part in parts):
        parts = expression.expand().as_coefficients_dict()
    if not all(part.is_Symbol or part.is_Number for part in parts):
        raise not_linear(where, f"{what} is not linear")
    weights = {part.name: float(weight) for part, weight in parts.items() if part.is_Symbol}
    return weights, sum(float(part * weight) for part, weight in parts.items() if part.is_Number)


def _body(where: str, row: "Constraint", model: "Model") -> _Function:
    """Returns the function that a constraint limits."""
    if row.indicator_variable is not None:
        raise not_linear(where, f"{row.name!r} is an indicator constraint")
    weights, constant = _linear(where, f"the constraint {row.name!r}", row)
    lower, upper = (limit - constant for limit in _limits(row))

    def is_never_negative(sign: float) -> bool:
        return all(
            sign * weight >= 0 and _limits(model.variables[name])[0] >= 0
            for name, weight in weights.items()
        )

    # A sum of fluxes is often given a lower limit of 0, which can never hold it back.
    has_lower = lower > -math.inf and not (lower <= 0 and is_never_negative(1))
    has_upper = upper < math.inf and not (upper >= 0 and is_never_negative(-1))
    return _Function(weights, constant, has_lower, has_upper)


class _Columns:
    """Adds the columns to a draft, and states each of the solver's variables in terms of them.

    Attributes
    ----------
    forward_fluxes : dict
        Holds the sums of a net flux and its reverse flux, by name. Each needs a row to keep it
        from being negative.
    """

    def __init__(self, model: "Model", draft: Draft, functions: list[_Function]) -> None:
        self.draft = draft
        self.forward_fluxes: dict[str, Terms] = {}
        self._variables: dict[str, Terms] = {}
        halves = {r: (r.forward_variable, r.reverse_variable) for r in model.reactions}
        gains = _gains_from_overlap(halves, functions)
        overlapping = []
        for reaction, (forward, reverse) in halves.items():
            is_integer = forward.type != "continuous" or reverse.type != "continuous"
            if is_integer or (
                reaction in gains and (gains[reaction] or _needs_bounds_on_halves(forward, reverse))
            ):
                self._add_variable(f"forward[{reaction.id}]", forward)
                self._add_variable(f"reverse[{reaction.id}]", reverse)
                continue
            # A bound that was set on a half is not in `reaction.bounds`.
            (lower, upper), (reverse_lower, reverse_upper) = _limits(forward), _limits(reverse)
            net = draft.add_column(reaction.id, lower - reverse_upper, upper - reverse_lower)
            self._variables |= {forward.name: {net: 1.0}, reverse.name: {}}
            if reaction in gains:
                overlapping.append(reaction)
        for variable in model.variables:
            if variable.name not in self._variables:
                self._add_variable(variable.name, variable)
        for reaction in overlapping:
            forward, reverse = (self._variables[half.name] for half in halves[reaction])
            column = draft.add_column(f"reverse[{reaction.id}]")
            forward[column] = reverse[column] = 1.0
            self.forward_fluxes[f"forward[{reaction.id}]"] = forward

    def _add_variable(self, name: str, variable: "Variable") -> None:
        column = self.draft.add_column(name, *_limits(variable))
        self._variables[variable.name] = {column: 1.0}
        if variable.type != "continuous":
            self.draft.integers.add(column)

    def terms(self, function: _Function) -> Terms:
        """Returns the coefficient of each column in the function."""
        terms: Terms = {}
        for name, weight in function.weights.items():
            for column in self._variables[name]:
                terms[column] = terms.get(column, 0.0) + weight
        return {column: weight for column, weight in terms.items() if weight}


def _gains_from_overlap(
    halves: "dict[Reaction, tuple[Variable, Variable]]", functions: list[_Function]
) -> "dict[Reaction, bool]":
    """Says, for each reaction whose overlap changes a function, if the model can gain by it."""
    reactions = {half.name: reaction for reaction, pair in halves.items() for half in pair}
    gains: dict[Reaction, bool] = {}
    for function in functions:
        for reaction in {reactions[name] for name in function.weights if name in reactions}:
            if slope := sum(function.weights.get(half.name, 0.0) for half in halves[reaction]):
                is_gain = function.gains_by_rising if slope > 0 else function.gains_by_falling
                gains[reaction] = gains.get(reaction, False) or is_gain
    return gains


def _needs_bounds_on_halves(forward: "Variable", reverse: "Variable") -> bool:
    """Returns whether the halves have lower bounds that no bounds on the net flux can express."""
    (lower, upper), (reverse_lower, reverse_upper) = _limits(forward), _limits(reverse)
    is_forced = min(lower, reverse_upper) > 0 or min(reverse_lower, upper) > 0
    return min(lower, reverse_lower) < 0 or is_forced
