"""Collects the active components of a Pyomo model, and makes a linear program of them.

Each variable, constraint and objective is evaluated separately, so that a copy in which some Params
have changed needs only the components that use those Params to be evaluated again.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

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


class Coefficients(NamedTuple):
    """Holds the numbers of one constraint, variable or objective.

    A variable has no terms. Both limits of the objective hold its constant.
    """

    terms: dict[int, Number]
    lower: Number
    upper: Number


class Components:
    """Holds a model's active components. A fixed variable is a column whose bounds are equal.

    Attributes
    ----------
    ordered : list
        Holds the variables, then the constraints, then the objective if there is one.
    columns : dict
        Gives the column of each variable, by the variable's `id`.
    """

    def __init__(self, block: "BlockData") -> None:
        from pyomo.core import Block, Constraint, Objective, Var
        from pyomo.core.expr import identify_variables

        self.block = block
        self.title = f"the Pyomo model {block.name!r}"
        self.name = "" if block.name == "unknown" else block.name  # Pyomo's default is no name.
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
        variables = {id(v): v for v in block.component_data_objects(Var, active=True)}
        all_active = all(inner.active for inner in block.component_data_objects(Block))
        if block.parent_block() is not None or not all_active:
            for function in (*self.rows, *self.objectives):  # It may use variables from elsewhere.
                variables.update((id(v), v) for v in identify_variables(function.expr))
        self.variables = list(variables.values())
        self.ordered = [*self.variables, *self.rows, *self.objectives]
        self.columns = {key: j for j, key in enumerate(variables)}
        self.column_names = [variable.name for variable in self.variables]
        self.row_names = [row.name for row in self.rows]
        self._integers = {j for j, v in enumerate(self.variables) if self._is_integer(v)}

    def _refuse_other_components(self) -> None:
        """Raises ValueError for a component that a linear program cannot hold, such as an SOS."""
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
        """Returns the lower limit, body and upper limit of component k. Absent ones are None."""
        component = self.ordered[k]
        if k >= len(self.variables) + len(self.rows):
            return None, component.expr, None
        if k >= len(self.variables):
            with self._naming_errors(component):
                return component.to_bounded_expression()
        if not component.fixed:
            return component.lower, None, component.upper
        if component.value is None:
            raise ValueError(f"{self.title}: {component.name!r} is fixed, but has no value")
        return component.value, None, component.value

    def evaluate(self, k: int, evaluator: Evaluator) -> Coefficients:
        """Evaluates component k. The constant in a constraint's body is moved into its limits."""
        component = self.ordered[k]
        lower, body, upper = self.expressions(k)
        with self._naming_errors(component):
            linear = Linear(0.0, {}) if body is None else evaluator.linear(body)
            lower = -math.inf if lower is None else _as_limit(evaluator.number(lower))
            upper = math.inf if upper is None else _as_limit(evaluator.number(upper))
        if linear is None:
            raise not_linear(self.title, f"{component.name!r} is not linear")
        terms, constant = linear.terms, linear.constant
        if k >= len(self.variables) + len(self.rows):
            return Coefficients(terms, constant, constant)
        return Coefficients(terms, _as_limit(lower - constant), _as_limit(upper - constant))

    def evaluate_all(self) -> list[Coefficients]:
        """Evaluates every component, at the values that the model's Params have."""
        evaluator = self.evaluator({})
        return [self.evaluate(k, evaluator) for k in range(len(self.ordered))]

    def evaluator(self, values: Mapping[int, Number]) -> Evaluator:
        """Returns an evaluator in which the Params with these ids take these values."""
        return Evaluator(self.columns, values)

    def program(self, evaluated: list[Coefficients]) -> LinearProgram:
        """Returns the linear program of one copy. The numbers in `evaluated` must not be arrays."""
        from pyomo.core import maximize

        draft = Draft(self.title)
        draft.integers = self._integers
        remaining: Iterator[Any] = iter(evaluated)  # The checker cannot tell that they hold floats.
        for name, (_, lower, upper) in zip(self.column_names, remaining, strict=False):
            draft.add_column(name, lower, upper)
        for name, row in zip(self.row_names, remaining, strict=False):
            draft.add_row(name, *row)
        if not self.objectives:
            return draft.program({}, name=self.name)
        costs, offset, _ = next(remaining)
        return draft.program(
            costs,
            maximize=self.objectives[0].sense == maximize,
            offset=offset,
            name=self.name,
            objective_name=self.objectives[0].name,
        )

    @contextlib.contextmanager
    def _naming_errors(self, component: "ComponentData") -> Iterator[None]:
        """Turns an error in evaluating a component into a ValueError that names the component."""
        try:
            yield
        except ForeignVariable as error:
            problem = f"{component.name!r} uses {error.args[0]!r}, which is not in the model"
            raise ValueError(f"{self.title}: {problem}") from None
        except NO_VALUE as error:
            raise ValueError(f"{self.title}: {component.name!r} has no value: {error}") from error


def _as_limit(value: Number) -> Number:
    return as_limits(value) if isinstance(value, np.ndarray) else as_limit(value)
