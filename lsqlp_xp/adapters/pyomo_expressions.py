"""Evaluates Pyomo's expressions for other values of some Params, without setting those Params.

Pyomo's own `generate_standard_repn` takes the values from the model, which would then have to be
changed for each copy, and any other thread would see those changes.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..models import monomials
from ..models.monomials import CONSTANT, Monomials

if TYPE_CHECKING:
    from pyomo.core.base.var import VarData
    from pyomo.core.expr.numeric_expr import NumericValue

# A number is a float for one copy, or an array with an entry for each of many copies. The entry is
# NaN for a copy in which the expression has no value.
Number = float | np.ndarray

# Python and Pyomo raise these errors for an expression that has no value.
NO_VALUE = (ValueError, TypeError, ArithmeticError)


@dataclass(slots=True)
class Linear:
    """Stands for a constant plus a weighted sum of columns. `terms` maps each to its weight."""

    constant: Number
    terms: dict[int, Number]

    def times(self, factor: Number) -> "Linear":
        terms = {column: weight * factor for column, weight in self.terms.items()}
        return Linear(self.constant * factor, terms)


class ForeignVariable(Exception):
    """An expression uses a variable that has no column. The argument is its name."""


class Evaluator:
    """Evaluates an expression to a `Linear`, or to None if it is not linear.

    Parameters
    ----------
    columns : mapping
        Gives the column of each variable, by the variable's `id`.
    values : mapping
        Gives the values that some Params take in place of those in the model, by `id`.
    """

    def __init__(self, columns: Mapping[int, int], values: Mapping[int, Number]) -> None:
        from pyomo.core import expr, value

        self._nodes = expr
        self._value = value
        self._columns = columns
        self._values = values
        self._fixed_are_numbers = False

    def linear(self, expression: "NumericValue") -> Linear | None:
        """Returns the expression's coefficients and constant, or None if it is not linear.

        A fixed variable is treated as a column. If the expression is then not linear, a second
        try treats fixed variables as numbers.
        """
        self._fixed_are_numbers = False
        if linear := self._walk(expression):
            return linear
        self._fixed_are_numbers = True
        return self._walk(expression)

    def number(self, expression: "NumericValue") -> Number:
        """Returns the value of a limit, which may hold fixed variables and no others."""
        self._fixed_are_numbers = True
        linear = self._walk(expression)
        if linear is None or linear.terms:
            raise ValueError("a limit depends on a variable")
        return linear.constant

    def _walk(self, node: "NumericValue") -> Linear | None:
        nodes = self._nodes
        if not hasattr(node, "is_expression_type"):  # An external function may take a str too.
            return Linear(node if isinstance(node, int | str) else float(node), {})  # type: ignore[arg-type]
        if node.is_variable_type():
            return self._variable(node)
        if id(node) in self._values:
            return Linear(self._values[id(node)], {})
        if node.is_parameter_type():
            return self._walk(node())  # Its value may be an expression in other Params.
        if not node.is_expression_type():
            return Linear(self._value(node), {})
        if node.is_named_expression_type():
            if node.expr is None:
                raise ValueError(f"the Expression {node.name!r} is empty")
            return self._walk(node.expr)
        if isinstance(node, nodes.Expr_ifExpression):
            return self._conditional(*node.args)
        parts = [self._walk(argument) for argument in node.args]
        if isinstance(node, nodes.ProductExpression):
            return self._product(*parts)
        known = [part for part in parts if part is not None]
        return self._operation(node, known) if len(known) == len(parts) else None

    def _variable(self, variable: "VarData") -> Linear:
        column = self._columns.get(id(variable))
        if variable.fixed and (self._fixed_are_numbers or column is None):
            return Linear(self._value(variable), {})
        if column is None:
            raise ForeignVariable(variable.name)
        return Linear(0.0, {column: 1.0})

    def _product(self, left: Linear | None, right: Linear | None) -> Linear | None:
        for factor, other in ((left, right), (right, left)):
            if factor is None or factor.terms:
                continue
            if other is not None:
                product = other.times(factor.constant)
                return Linear(product.constant, {}) if self._equals(factor, 0) else product
            if self._equals(factor, 0):
                return factor
        return None

    def _equals(self, part: Linear, number: float) -> bool:
        """Returns whether a part is exactly this number, which it never is in the first try.

        Pyomo takes 0 * x * y and x ** 1 for linear. Such cases are left to the second try of
        `linear`, so that a value does not decide whether a fixed variable is a column.
        """
        is_scalar = not (part.terms or isinstance(part.constant, np.ndarray))
        return self._fixed_are_numbers and is_scalar and part.constant == number

    def _operation(self, node: "NumericValue", parts: list[Linear]) -> Linear | None:
        """Applies the node's operation, which is not a product, to its evaluated arguments."""
        nodes = self._nodes
        if isinstance(node, nodes.SumExpression):
            return _sum(parts)
        if isinstance(node, nodes.NegationExpression):
            return parts[0].times(-1.0)
        if isinstance(node, nodes.DivisionExpression) and not parts[1].terms:
            return _quotient(parts[0], parts[1].constant)
        if not any(part.terms for part in parts):
            return Linear(self._function(node, [part.constant for part in parts]), {})
        if isinstance(node, nodes.PowExpression) and self._equals(parts[1], 1):
            return parts[0]
        if isinstance(node, nodes.PowExpression) and self._equals(parts[1], 0):
            return Linear(1.0, {})
        return None

    def _function(self, node: "NumericValue", arguments: Sequence[Number]) -> Number:
        """Has Pyomo apply any other operation to numbers, one copy at a time."""

        def apply(*numbers: float) -> float:
            # Pyomo's `value` would log an error for each copy that has none.
            return float(node._apply_operation(list(numbers)))  # noqa: SLF001

        def apply_or_nan(*numbers: float) -> float:
            try:
                return math.nan if any(x != x for x in numbers) else apply(*numbers)
            except NO_VALUE:
                return math.nan

        if not any(isinstance(argument, np.ndarray) for argument in arguments):
            return apply(*arguments)  # type: ignore[arg-type]
        return np.array(np.frompyfunc(apply_or_nan, len(arguments), 1)(*arguments), float)

    def _conditional(
        self, condition: "NumericValue", then: "NumericValue", otherwise: "NumericValue"
    ) -> Linear | None:
        """Evaluates an Expr_if, in which each copy may take either branch."""
        test = self._walk(condition)
        if test is None or test.terms:
            return None
        holds = test.constant
        if not isinstance(holds, np.ndarray):
            return self._walk(then if holds else otherwise)
        first, second = self._walk(then), self._walk(otherwise)
        if first is None or second is None:
            return None

        def chosen(if_true: Number, if_false: Number) -> Number:
            return np.where(np.isnan(holds), np.nan, np.where(holds, if_true, if_false))

        terms = {
            column: chosen(first.terms.get(column, 0.0), second.terms.get(column, 0.0))
            for column in first.terms | second.terms
        }
        return Linear(chosen(first.constant, second.constant), terms)


def _sum(parts: list[Linear]) -> Linear:
    terms: dict[int, Number] = {}
    for part in parts:
        for column, weight in part.terms.items():
            terms[column] = terms[column] + weight if column in terms else weight
    return Linear(sum(part.constant for part in parts), terms)


def _quotient(dividend: Linear, divisor: Number) -> Linear:
    if isinstance(divisor, np.ndarray):
        divisor = np.where(divisor == 0, np.nan, divisor)
    terms = {column: weight / divisor for column, weight in dividend.terms.items()}
    return Linear(dividend.constant / divisor, terms)


def monomials_of(expression: "NumericValue", inputs: Mapping[int, int]) -> Monomials | None:
    """Returns the monomials that the coefficients and the constant of a linear expression can hold.

    `inputs` numbers some Params, by `id`. A variable counts as the constant 1, which gathers the
    monomials of all the coefficients in one set.
    """
    from pyomo.core import expr as nodes

    def walk(node: "NumericValue") -> Monomials | None:
        if not hasattr(node, "is_expression_type"):
            return CONSTANT
        if id(node) in inputs:
            return monomials.of_input(inputs[id(node)])
        if node.is_parameter_type():
            return walk(node(exception=False))
        if not node.is_expression_type():
            return CONSTANT
        parts = [walk(argument) for argument in node.args]
        is_sum = isinstance(node, nodes.SumExpression | nodes.NegationExpression)
        if is_sum or node.is_named_expression_type():
            return monomials.of_sum(parts)
        if isinstance(node, nodes.ProductExpression):
            return monomials.of_product(parts)
        if isinstance(node, nodes.DivisionExpression) and parts[1] == CONSTANT:
            return parts[0]
        if isinstance(node, nodes.Expr_ifExpression) and parts[0] == CONSTANT:
            return monomials.of_sum(parts[1:])
        if isinstance(node, nodes.PowExpression) and parts[1] == CONSTANT != parts[0]:
            try:
                return monomials.of_power(parts[0], float(Evaluator({}, {}).number(node.args[1])))
            except (*NO_VALUE, ForeignVariable):  # It may be in a branch that is never taken.
                return None
        return monomials.of_function(parts)

    return walk(expression)
