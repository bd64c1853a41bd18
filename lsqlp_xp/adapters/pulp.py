"""Reads a problem of PuLP 3 or PuLP 4 as a linear program, and writes a solution back."""

import copy
import re
from typing import TYPE_CHECKING

from ..formats.draft import Draft, Terms, numbered_if_repeated
from ..models.origins import NamedSolution, Tool
from ..models.problems import LinearProgram
from .common import not_linear, without_huge_limits

if TYPE_CHECKING:
    from pulp import LpAffineExpression, LpConstraint, LpProblem, LpVariable

_DUMMY = "__dummy"  # PuLP adds this variable, which is fixed at 0, to an empty objective.
# PuLP 3 accepts any category, and takes all but "Integer" for continuous.
_MISSPELLED_INTEGER = re.compile(r"(lp)?(int|bin|bool)", re.IGNORECASE)


class Pulp(Tool):
    package = "pulp"
    title = "PuLP"
    accepted = "an LpProblem"
    model_classes = ("pulp:LpProblem",)

    def read(self, given: "LpProblem") -> LinearProgram:
        where = f"the PuLP problem {given.name!r}"
        if given.has_sos() if _is_version_4(given) else given.sos1 or given.sos2:
            raise not_linear(where, "it has special ordered sets")
        draft = Draft(where)
        variables = _variables(given)
        for j, variable in enumerate(variables):
            if variable.cat == "Integer":
                draft.integers.add(j)
            elif _MISSPELLED_INTEGER.match(str(variable.cat)):
                raise ValueError(
                    f"{where}: {variable.name!r} has the category {variable.cat!r}, which PuLP "
                    'takes for continuous. Create it with cat="Integer", "Binary" or "Continuous"'
                )

        # PuLP 4 makes a new object each time that it hands out a variable, and numbers the
        # variables of each problem from 0.
        key = (lambda variable: (variable.id, variable.name)) if _is_version_4(given) else id
        columns = {key(v): draft.add_column(v.name, v.lowBound, v.upBound) for v in variables}

        def terms(expression: "LpAffineExpression | LpConstraint") -> Terms:
            weights: Terms = {}
            for variable, weight in expression.items():
                if (column := columns.get(key(variable))) is not None:
                    weights[column] = weights.get(column, 0.0) + float(weight)
                elif variable.name != _DUMMY:
                    raise ValueError(f"{where} uses {variable.name!r}, of another problem")
            return weights

        rows = given.constraints() if callable(given.constraints) else given.constraints.values()
        unnamed = 0
        for row in rows:
            unnamed += not row.name
            draft.add_row(row.name or f"_C{unnamed}", terms(row), row.getLb(), row.getUb())
        objective = given.objective
        model = draft.program(
            {} if objective is None else terms(objective),
            maximize=given.sense == -1,
            offset=float(getattr(objective, "constant", 0.0)),
            name=given.name,
            objective_name=getattr(objective, "name", None) or "objective",
        )
        return without_huge_limits(model)

    def write(self, given: "LpProblem", solution: NamedSolution) -> None:
        import pulp

        variables = _variables(given)
        x = solution.values_of(numbered_if_repeated(variable.name for variable in variables))
        for variable, value in zip(variables, x.tolist(), strict=True):
            variable.varValue = value
        if not _is_version_4(given):  # A problem of PuLP 4 has no status.
            if solution.is_optimal:
                given.assignStatus(pulp.LpStatusOptimal)
            else:
                given.assignStatus(pulp.LpStatusNotSolved, pulp.LpSolutionIntegerFeasible)


def _is_version_4(problem: "LpProblem") -> bool:
    return hasattr(problem, "has_sos")


def _variables(problem: "LpProblem") -> "list[LpVariable]":
    """Returns the variables in the order of their names, so that both versions give one model."""
    if not _is_version_4(problem):
        # PuLP 3 extends and sorts the problem's own list when it is asked for its variables.
        problem = copy.copy(problem)
        state = vars(problem)
        state |= {name: part.copy() for name, part in state.items() if type(part) in (list, dict)}
    variables = (variable for variable in problem.variables() if variable.name != _DUMMY)
    return sorted(variables, key=lambda variable: variable.name)
