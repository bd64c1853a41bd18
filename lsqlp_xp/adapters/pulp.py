"""PuLP."""

from typing import Any

from ..formats.draft import Draft, distinct
from ..models.origins import Tool, Values
from ..models.problems import LinearProgram
from .common import not_linear


class Pulp(Tool):
    package = "pulp"
    title = "PuLP"
    takes = "an LpProblem"

    def is_model(self, given: Any) -> bool:
        import pulp

        return isinstance(given, pulp.LpProblem)

    def read(self, given: Any) -> LinearProgram:
        where = f"the PuLP problem {given.name!r}"
        if given.sos1 or given.sos2:
            raise not_linear(where, "it has special ordered sets")
        draft = Draft(where)
        variables = _variables(given)
        columns = {id(v): draft.add_column(v.name, v.lowBound, v.upBound) for v in variables}

        def terms(expression: Any) -> dict[int, float]:
            return {columns[id(v)]: float(a) for v, a in expression.items() if id(v) in columns}

        rows = given.constraints() if callable(given.constraints) else given.constraints.values()
        unnamed = 0
        for row in rows:
            unnamed += not row.name
            draft.add_row(row.name or f"_C{unnamed}", terms(row), row.getLb(), row.getUb())
        objective = given.objective
        draft.integers = {j for j, v in enumerate(variables) if v.cat == "Integer"}
        return draft.program(
            {} if objective is None else terms(objective),
            maximize=given.sense == -1,
            offset=float(getattr(objective, "constant", 0.0)),
            name=given.name,
            objective_name=getattr(objective, "name", None) or "objective",
        )

    def write(self, given: Any, values: Values) -> None:
        import pulp

        variables = _variables(given)
        x = values.of(distinct(v.name for v in variables))
        for variable, value in zip(variables, x.tolist(), strict=True):
            variable.varValue = value
        given.assignStatus(pulp.LpStatusOptimal)


def _variables(problem: Any) -> list[Any]:
    """Without the one that PuLP adds to an empty objective, which is fixed at 0."""
    return [variable for variable in problem.variables() if variable.name != "__dummy"]
