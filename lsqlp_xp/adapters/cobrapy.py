"""cobrapy. A column is a reaction's net flux, though cobrapy's solver splits that in two."""

from typing import Any

from ..formats.draft import Draft, Terms
from ..models.origins import Tool, Values
from ..models.problems import LinearProgram
from .common import less, not_linear


class Cobrapy(Tool):
    package = "cobra"
    title = "cobrapy"
    takes = "a Model"

    def is_model(self, given: Any) -> bool:
        import cobra

        return isinstance(given, cobra.Model)

    def read(self, given: Any) -> LinearProgram:
        where = f"the cobrapy model {given.id or ''!r}"
        given.solver.update()
        columns = _Columns(given, Draft(where))
        draft = columns.draft
        for row in given.constraints:
            if getattr(row, "indicator_variable", None) is not None:
                raise not_linear(where, f"{row.name!r} is an indicator constraint")
            terms, constant = columns.linear(row, f"the constraint {row.name!r}")
            draft.add_row(row.name, terms, less(row.lb, constant), less(row.ub, constant))
        costs, offset = columns.linear(given.objective, "the objective")
        for name, terms, lower, upper in columns.links:
            draft.add_row(name, terms, lower, upper)
        draft.integers = {
            column
            for name, column in columns.others.items()
            if given.variables[name].type != "continuous"
        }
        return draft.program(
            costs, maximize=given.objective_direction == "max", offset=offset, name=given.id or ""
        )

    def write(self, given: Any, values: Values) -> None:
        raise TypeError(
            "a cobrapy reaction takes its flux from cobrapy's own solver, and cannot be given one; "
            "pandas.Series(solution.by_name()) has the fluxes"
        )


class _Columns:
    def __init__(self, model: Any, draft: Draft) -> None:
        self.draft = draft
        self.halves: dict[str, tuple[int, Any]] = {}  # a reaction's column, by either variable
        for reaction in model.reactions:
            column = draft.add_column(reaction.id, *reaction.bounds)
            pair = reaction.forward_variable, reaction.reverse_variable
            self.halves |= {own.name: (column, pair) for own in pair}
        self.others = {
            own.name: draft.add_column(own.name, own.lb, own.ub)
            for own in model.variables
            if own.name not in self.halves
        }
        self.reverses: dict[int, int] = {}
        self.links: list[tuple[str, Terms, float | None, float | None]] = []

    def linear(self, function: Any, what: str) -> tuple[Terms, float]:
        """The terms and the constant of an objective or a constraint."""
        expression = function.expression
        parts = expression.as_coefficients_dict()
        if not all(own.is_Symbol or own.is_Number for own in parts):
            parts = expression.expand().as_coefficients_dict()
        constant = sum(float(own * weight) for own, weight in parts.items() if own.is_Number)
        if not all(own.is_Symbol or own.is_Number for own in parts):
            raise not_linear(str(self.draft.where), f"{what} is not linear")
        weights = {own.name: float(weight) for own, weight in parts.items() if own.is_Symbol}
        terms = {self.others[name]: own for name, own in weights.items() if name in self.others}
        reactions = dict(self.halves[name] for name in weights if name in self.halves)
        for column, (forward, reverse) in sorted(reactions.items()):
            ahead = weights.get(forward.name, 0.0)
            back = weights.get(reverse.name, 0.0)
            terms[column] = ahead
            if ahead + back:  # forward is the net flux plus reverse
                terms[self.reverse(column, forward, reverse)] = ahead + back
        return terms, constant

    def reverse(self, column: int, forward: Any, reverse: Any) -> int:
        """A column for the reverse flux, where the net flux alone will not do."""
        if column not in self.reverses:
            own = self.draft.add_column(reverse.name, reverse.lb, reverse.ub)
            self.reverses[column] = own
            link = {column: 1.0, own: 1.0}
            self.links.append((f"{forward.name}_forward", link, forward.lb, forward.ub))
        return self.reverses[column]
