"""The active components of a Pyomo model, and the linear program that they make."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..formats.draft import Draft, as_limit
from ..models.problems import LinearProgram
from .common import as_limits, not_linear
from .pyomo_expressions import NO_VALUE, Evaluator, ForeignVariable, Linear, Number

if TYPE_CHECKING:
    from pyomo.core.base.block import BlockData
    from pyomo.core.base.component import ComponentData
    from pyomo.core.base.var import VarData
    from pyomo.core.expr.numeric_expr import NumericValue


class Line(NamedTuple):
    """The numbers of a constraint, a variable or the objective.

    A variable has no terms. Both limits of the objective hold its constant.
    """

    terms: dict[int, Number]
    lower: Number
    upper: Number


class Parts:
    """A model's active components. A fixed variable is a column whose bounds are equal.

    Attributes
    ----------
    components : list
        The variables, then the constraints, then the objective if there is one. Each has a `Line`.
    """

    def __init__(self, block: "BlockData") -> None:
        from pyomo.core import Block, Constraint, Objective, Var
        from pyomo.core.expr import identify_variables

        self.block = block
        self.title = f"the Pyomo model {block.name!r}"
        if not block.is_constructed():
            raise ValueError(f"{self.title} is abstract; give the result of create_instance()")
        self._refuse_other_components()
        self.rows = list(block.component_data_objects(Constraint, active=True))
        self.objectives = list(block.component_data_objects(Objective, active=True))
        if self.objectives[1:]:
            names = ", ".join(repr(objective.name) for objective in self.objectives)
            raise ValueError(
                f"{self.title} has several objectives, {names}; deactivate all but one"
            )
        found = {id(v): v for v in block.component_data_objects(Var, active=True)}
        is_whole = all(inner.active for inner in block.component_data_objects(Block))
        if block.parent_block() is not None or not is_whole:
            for function in (*self.rows, *self.objectives):  # it may use variables from elsewhere
                found.update((id(v), v) for v in identify_variables(function.expr))
        self.variables = list(found.values())
        self.components = [*self.variables, *self.rows, *self.objectives]
        self.columns = {key: j for j, key in enumerate(found)}
        self.column_names = [variable.name for variable in self.variables]
        self.row_names = [row.name for row in self.rows]
        self._integers = {j for j, v in enumerate(self.variables) if self._is_integer(v)}

    def _refuse_other_components(self) -> None:
        from pyomo.core import Block, Constraint, Objective, Suffix
        from pyomo.core.base.component import ActiveComponent

        for component in self.block.component_objects(active=True):
            kind = component.ctype
            is_known = kind in (Block, Constraint, Objective, Suffix)
            if isinstance(component, ActiveComponent) and not is_known and len(component):
                raise not_linear(self.title, f"{component.name!r} is a {kind.__name__}")
            if kind is Suffix and component.local_name == "sosno" and len(component):
                raise not_linear(self.title, f"{component.name!r} declares special ordered sets")

    def _is_integer(self, variable: "VarData") -> bool:
        if variable.fixed or variable.is_continuous():
            return False
        if not variable.is_integer():
            what = f"the domain of {variable.name!r} is not a range of real or of whole numbers"
            raise not_linear(self.title, what)
        return True

    def expressions(self, k: int) -> "tuple[NumericValue, NumericValue, NumericValue]":
        """Returns the lower limit, the body and the upper limit of component k, or None for each
        that it lacks."""
        component = self.components[k]
        if k >= len(self.variables) + len(self.rows):
            return None, component.expr, None
        if k >= len(self.variables):
            with self._blamed(component):
                return component.to_bounded_expression()
        if not component.fixed:
            return component.lower, None, component.upper
        if component.value is None:
            raise ValueError(f"{self.title}: {component.name!r} is fixed, but has no value")
        return component.value, None, component.value

    def line(self, k: int, evaluator: Evaluator) -> Line:
        """Works out the numbers of component k."""
        component = self.components[k]
        lower, body, upper = self.expressions(k)
        with self._blamed(component):
            form = Linear(0.0, {}) if body is None else evaluator.linear(body)
            lower = -math.inf if lower is None else _as_limit(evaluator.number(lower))
            upper = math.inf if upper is None else _as_limit(evaluator.number(upper))
        if form is None:
            raise not_linear(self.title, f"{component.name!r} is not linear")
        if k >= len(self.variables) + len(self.rows):
            return Line(form.terms, form.constant, form.constant)
        return Line(form.terms, _as_limit(lower - form.constant), _as_limit(upper - form.constant))

    def lines(self) -> list[Line]:
        """Works out the numbers of every component, at the model's own values."""
        evaluator = self.evaluator({})
        return [self.line(k, evaluator) for k in range(len(self.components))]

    def evaluator(self, values: Mapping[int, Number]) -> Evaluator:
        return Evaluator(self.columns, values)

    def program(self, lines: list[Line]) -> LinearProgram:
        """Returns the linear program of one copy's lines, whose numbers are no arrays."""
        from pyomo.core import maximize

        draft = Draft(self.title)
        draft.integers = self._integers
        remaining: Iterator[tuple] = iter(lines)
        for name, (_, lower, upper) in zip(self.column_names, remaining, strict=False):
            draft.add_column(name, lower, upper)
        for name, line in zip(self.row_names, remaining, strict=False):
            draft.add_row(name, *line)
        if not self.objectives:
            return draft.program({}, name=self.block.name)
        costs, offset, _ = next(remaining)
        return draft.program(
            costs,
            maximize=self.objectives[0].sense == maximize,
            offset=offset,
            name=self.block.name,
            objective_name=self.objectives[0].name,
        )

    @contextlib.contextmanager
    def _blamed(self, component: "ComponentData") -> Iterator[None]:
        try:
            yield
        except ForeignVariable as error:
            problem = f"{component.name!r} uses {error.args[0]!r}, which is not in the model"
            raise ValueError(f"{self.title}: {problem}") from None
        except NO_VALUE as error:
            raise ValueError(f"{self.title}: {component.name!r} has no value: {error}") from error


def _as_limit(value: Number) -> Number:
    return as_limits(value) if isinstance(value, np.ndarray) else as_limit(value)
