"""Pyomo. Its mutable Params can be a study's parameters."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..formats.draft import distinct
from ..formats.text import nearest
from ..models.model import with_origin
from ..models.monomials import CONSTANT, of_sum
from ..models.origins import Binding, NamedSolution, NumbersOfCopies, Origin, Tool
from ..models.problems import LinearProgram
from .pyomo_expressions import Number, monomials_of
from .pyomo_parts import Line, Parts

if TYPE_CHECKING:
    from pyomo.core.base.block import BlockData
    from pyomo.core.base.param import ParamData


class Pyomo(Tool):
    package = "pyomo"
    title = "Pyomo"
    accepted = "a ConcreteModel or a Block"

    def is_model(self, given: Any) -> bool:
        from pyomo.core.base.block import BlockData

        return isinstance(given, BlockData)

    def read(self, given: "BlockData") -> LinearProgram:
        parts = Parts(given)
        return with_origin(parts.program(parts.lines()), _Params(given, parts.title))

    def write(self, given: "BlockData", solution: NamedSolution) -> None:
        parts = Parts(given)
        x = solution.values_of(distinct(parts.column_names))
        for variable, value in zip(parts.variables, x.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)  # it may be a relaxed integer


class _Params(Origin):
    def __init__(self, block: "BlockData", title: str) -> None:
        self.block = block
        self.title = title

    def bind(self, names: list[str]) -> Binding:
        from pyomo.core import Param, value

        # Asking for all of a Param's entries would create those that so far have only a default.
        groups = (group for group in self.block.component_objects(Param) if group.mutable)
        known = {param.name: param for group in groups for param in group.sparse_values()}
        spelled = {_bare(key): param for key, param in known.items()} | known
        params = {}
        for name in names:
            if name not in spelled and _bare(name) not in spelled:
                raise ValueError(
                    f"parameter {name!r} of {self.title}: {self._why_not(name, known)}"
                )
            params[name] = spelled[name if name in spelled else _bare(name)]
        if len(set(map(id, params.values()))) < len(names):
            raise ValueError(f"two of the parameters {names} are one Param of {self.title}")
        copies = _Copies(Parts(self.block), params)
        moves = [f"sets the Param {p.name}, which is {value(p):g}" for p in params.values()]
        return Binding(moves, copies.build, copies.monomials, copies.build_many)

    def _why_not(self, name: str, known: Iterable[str]) -> str:
        """`known` are the names of the mutable Params."""
        from pyomo.core import Param

        family = None
        with contextlib.suppress(OSError, ValueError, TypeError):  # it is no name at all
            family = self.block.find_component(name.partition("[")[0])
        if getattr(family, "ctype", None) is Param and not getattr(family, "mutable", True):
            return "its value is built into the model; declare the Param with mutable=True"
        if first := next((key for key in known if key.startswith(f"{name}[")), None):
            return f"that Param is indexed; name one of its entries, such as {first!r}"
        return f"it moves nothing, since the model uses no such mutable Param{nearest(name, known)}"


def _bare(name: str) -> str:
    """Pyomo puts quotes around some indices."""
    return name.replace("'", "").replace('"', "").replace(", ", ",")


class _Copies:
    """Builds a model for other values of some Params, working out only the lines that use them."""

    def __init__(self, parts: Parts, params: "dict[str, ParamData]") -> None:
        self._parts = parts
        self._params = params
        self._nominal = parts.lines()
        inputs = {id(param): k for k, param in enumerate(params.values())}
        found = [
            of_sum(monomials_of(expression, inputs) for expression in parts.expressions(k))
            for k in range(len(parts.components))
        ]
        self._moving = [k for k, monomials in enumerate(found) if monomials != CONSTANT]
        self.monomials = of_sum(found)

    def build(self, /, **values: float) -> LinearProgram:
        for name, value in values.items():
            _validate(self._params[name], value)
        by_id = {id(self._params[name]): float(value) for name, value in values.items()}
        evaluator = self._parts.evaluator(by_id)
        lines = self._nominal.copy()
        for k in self._moving:
            lines[k] = self._parts.line(k, evaluator)
        return self._parts.program(lines)

    def build_many(self, rows: np.ndarray) -> NumbersOfCopies:
        inputs = np.array(rows.T, float)
        is_open = np.zeros(len(rows), bool)  # the copies that are left to `build`
        for param, values in zip(self._params.values(), inputs, strict=True):
            for k in (values.argmin(), values.argmax()) if len(rows) else ():
                try:
                    _validate(param, float(values[k]))
                except ValueError:
                    is_open[k] = True
        evaluator = self._parts.evaluator(
            dict(zip(map(id, self._params.values()), inputs, strict=True))
        )
        numbers: defaultdict[str, dict[int, Number]] = defaultdict(dict)
        numbers["offset"][0] = self._nominal[-1].lower if self._parts.objectives else 0.0
        try:
            with np.errstate(all="ignore"):
                for k in self._moving:
                    for array, place, number in self._changes(k, self._parts.line(k, evaluator)):
                        numbers[array][place] = number
        except ValueError:  # the fault may lie in a branch of an Expr_if that no copy takes
            is_open[:] = True
        numbers["offset"][0] = np.where(is_open, np.nan, numbers["offset"][0])
        return {
            array: (
                np.array(list(moved)),
                np.column_stack([np.broadcast_to(x, len(rows)) for x in moved.values()]),
            )
            for array, moved in numbers.items()
        }

    def _changes(self, k: int, line: Line) -> Iterator[tuple[str, int, Number]]:
        """Yields the array, the flat position and the values of each number of component k that
        differs from the nominal one in some copy."""
        nominal = self._nominal[k]
        columns = len(self._parts.variables)
        row = k - columns
        if row < 0:
            matrix, start, limits = "A", 0, [("lower", k), ("upper", k)]
        elif row < len(self._parts.rows):
            matrix, start, limits = "A", row * columns, [("row_lower", row), ("row_upper", row)]
        else:
            matrix, start, limits = "c", 0, [("offset", 0), ("offset", 0)]
        for (array, place), number, before in zip(limits, line[1:], nominal[1:], strict=True):
            if np.any(number != before):
                yield array, place, number
        for column in line.terms | nominal.terms:
            weight = line.terms.get(column, 0.0)
            if np.any(weight != nominal.terms.get(column, 0.0)):
                yield matrix, start + column, weight


def _validate(param: "ParamData", value: float) -> None:
    """Raises ValueError if the Param's domain or its rule would not let it be set to this value."""
    param.parent_component()._validate_value(param.index(), value)  # noqa: SLF001
