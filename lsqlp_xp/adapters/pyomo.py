"""Reads a Pyomo model as a linear program, and writes a solution back.

The model's mutable Params can be a study's parameters, so this module can also build the linear
program for other values of them. `pyomo_parts.py` collects the model's components, and
`pyomo_expressions.py` evaluates their expressions.
"""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..formats.draft import numbered_if_repeated
from ..models.model import with_origin
from ..models.monomials import CONSTANT, of_sum
from ..models.origins import Binding, NamedSolution, NumbersOfCopies, Origin, Tool
from ..models.problems import LinearProgram
from ..text.suggestions import did_you_mean
from .pyomo_expressions import Evaluator, Number, monomials_of
from .pyomo_parts import Components

if TYPE_CHECKING:
    from pyomo.core.base.block import BlockData
    from pyomo.core.base.param import ParamData


class Pyomo(Tool):
    package = "pyomo"
    title = "Pyomo"
    accepted = "a ConcreteModel or a Block"
    model_classes = ("pyomo.core.base.block:BlockData",)

    def read(self, given: "BlockData") -> LinearProgram:
        components = Components(given)
        model = components.program(components.evaluate_all())
        return with_origin(model, _Params(given, components.title))

    def write(self, given: "BlockData", solution: NamedSolution) -> None:
        components = Components(given)
        x = solution.values_of(numbered_if_repeated(components.column_names))
        for variable, value in zip(components.variables, x.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)  # It may be a relaxed integer.


class _Params(Origin):
    """The inputs of this origin are the mutable Params of a Pyomo model."""

    def __init__(self, block: "BlockData", title: str) -> None:
        self.block = block
        self.title = title

    def bind(self, names: list[str]) -> Binding:
        from pyomo.core import Param, value

        # Asking for all of a Param's entries would create those that so far have only a default.
        groups = (group for group in self.block.component_objects(Param) if group.mutable)
        known = {param.name: param for group in groups for param in group.sparse_values()}
        by_spelling = {_unquoted(key): param for key, param in known.items()} | known
        params = {}
        for name in names:
            if name not in by_spelling and _unquoted(name) not in by_spelling:
                raise ValueError(
                    f"parameter {name!r} of {self.title}: {self._why_not(name, known)}"
                )
            params[name] = by_spelling[name if name in by_spelling else _unquoted(name)]
        if len(set(map(id, params.values()))) < len(names):
            raise ValueError(f"two of the parameters {names} are one Param of {self.title}")
        builder = _CopyBuilder(Components(self.block), params)
        moves = [f"sets the Param {p.name}, which is {value(p):g}" for p in params.values()]
        return Binding(moves, builder.build, builder.monomials, builder.build_many)

    def _why_not(self, name: str, known: Iterable[str]) -> str:
        """Says why `name` is no input. `known` holds the names of the mutable Params."""
        from pyomo.core import Param

        family = None
        with contextlib.suppress(OSError, ValueError, TypeError):  # Pyomo cannot parse the name.
            family = self.block.find_component(name.partition("[")[0])
        if getattr(family, "ctype", None) is Param and not getattr(family, "mutable", True):
            return "its value is built into the model; declare the Param with mutable=True"
        if first := next((key for key in known if key.startswith(f"{name}[")), None):
            return f"that Param is indexed; name one of its entries, such as {first!r}"
        hint = did_you_mean(name, known)
        return f"it moves nothing, since the model uses no such mutable Param{hint}"


def _unquoted(name: str) -> str:
    """Strips a name of the quotes that Pyomo puts around some indices, and of spaces at commas."""
    return name.replace("'", "").replace('"', "").replace(", ", ",")


class _CopyBuilder:
    """Builds a model for other values of some Params, evaluating only the parts that use them."""

    def __init__(self, components: Components, params: "dict[str, ParamData]") -> None:
        self._components = components
        self._params = params
        self._nominal = components.evaluate_all()
        inputs = {id(param): k for k, param in enumerate(params.values())}
        per_component = [
            of_sum(monomials_of(expression, inputs) for expression in components.expressions(k))
            for k in range(len(components.ordered))
        ]
        self._moving = [k for k, monomials in enumerate(per_component) if monomials != CONSTANT]
        self.monomials = of_sum(per_component)

    def build(self, /, **values: float) -> LinearProgram:
        """Returns the linear program for these values, as `Binding.build` describes."""
        for name, value in values.items():
            _validate(self._params[name], value)
        by_id = {id(self._params[name]): float(value) for name, value in values.items()}
        evaluator = self._components.evaluator(by_id)
        evaluated = self._nominal.copy()
        for k in self._moving:
            evaluated[k] = self._components.evaluate(k, evaluator)
        return self._components.program(evaluated)

    def build_many(self, rows: np.ndarray) -> NumbersOfCopies:
        """Evaluates many copies at once, as `Binding.build_many` describes.

        A copy that is left to `build` is marked by a NaN as its offset.
        """
        inputs = np.array(rows.T, float)
        is_left_to_build = np.zeros(len(rows), bool)
        for param, values in zip(self._params.values(), inputs, strict=True):
            for k in (values.argmin(), values.argmax()) if len(rows) else ():
                try:
                    _validate(param, float(values[k]))
                except ValueError:
                    is_left_to_build[k] = True
        evaluator = self._components.evaluator(
            dict(zip(map(id, self._params.values()), inputs, strict=True))
        )
        numbers: defaultdict[str, dict[int, Number]] = defaultdict(dict)
        numbers["offset"][0] = self._nominal[-1].lower if self._components.objectives else 0.0
        try:
            with np.errstate(all="ignore"):
                for k in self._moving:
                    for array, position, number in self._changes(k, evaluator):
                        numbers[array][position] = number
        except ValueError:  # The fault may lie in a branch of an Expr_if that no copy takes.
            is_left_to_build[:] = True
        numbers["offset"][0] = np.where(is_left_to_build, np.nan, numbers["offset"][0])
        return {
            array: (
                np.array(list(moved)),
                np.column_stack([np.broadcast_to(x, len(rows)) for x in moved.values()]),
            )
            for array, moved in numbers.items()
        }

    def _changes(self, k: int, evaluator: Evaluator) -> Iterator[tuple[str, int, Number]]:
        """Yields the numbers of component k that differ from the nominal ones in some copy.

        Each comes as the name of its array, its flat position there, and its values.
        """
        nominal, changed = self._nominal[k], self._components.evaluate(k, evaluator)
        columns = len(self._components.variables)
        row = k - columns
        if row < 0:
            matrix, start, limits = "A", 0, [("lower", k), ("upper", k)]
        elif row < len(self._components.rows):
            matrix, start, limits = "A", row * columns, [("row_lower", row), ("row_upper", row)]
        else:
            matrix, start, limits = "c", 0, [("offset", 0), ("offset", 0)]
        for (array, position), number, before in zip(limits, changed[1:], nominal[1:], strict=True):
            if np.any(number != before):
                yield array, position, number
        for column in changed.terms | nominal.terms:
            weight = changed.terms.get(column, 0.0)
            if np.any(weight != nominal.terms.get(column, 0.0)):
                yield matrix, start + column, weight


def _validate(param: "ParamData", value: float) -> None:
    """Raises ValueError if the Param's domain or its rule would not let it be set to this value."""
    param.parent_component()._validate_value(param.index(), value)  # noqa: SLF001
