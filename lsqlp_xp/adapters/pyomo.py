"""Pyomo. Its mutable Params can be a study's parameters."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

from ..formats.draft import Draft, Terms, distinct
from ..formats.text import nearest
from ..models.model import with_origin
from ..models.origins import Binding, Origin, Tool, Values
from ..models.problems import LinearProgram
from .common import less, not_linear

_Row = tuple[Terms, float | None, float | None]


class Pyomo(Tool):
    package = "pyomo"
    title = "Pyomo"
    takes = "a ConcreteModel or a Block"

    def is_model(self, given: Any) -> bool:
        from pyomo.core.base.block import BlockData

        return isinstance(given, BlockData)

    def read(self, given: Any) -> LinearProgram:
        parts = _Parts(given)
        model = parts.program({})
        return with_origin(model, _Params(given, parts.title))

    def write(self, given: Any, values: Values) -> None:
        parts = _Parts(given)
        x = values.of(distinct(parts.column_names))
        for variable, value in zip(parts.variables, x.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)  # it may be a relaxed integer


class _Parts:
    """A model's active components. A fixed variable is a column whose bounds are equal."""

    def __init__(self, block: Any) -> None:
        from pyomo.core import Constraint, Objective, Var
        from pyomo.core.expr import identify_variables

        self.block = block
        self.title = f"the Pyomo model {block.name!r}"
        if not block.is_constructed():
            raise ValueError(f"{self.title} is abstract; give the result of create_instance()")
        self._refuse_other_components()
        self.rows = list(block.component_data_objects(Constraint, active=True))
        self.objectives = list(block.component_data_objects(Objective, active=True))
        if self.objectives[1:]:
            names = ", ".join(repr(own.name) for own in self.objectives)
            raise ValueError(
                f"{self.title} has several objectives, {names}; deactivate all but one"
            )
        found = {id(v): v for v in block.component_data_objects(Var, active=True)}
        if block.parent_block() is not None or any(not own.active for own in _blocks(block)):
            for own in (*self.rows, *self.objectives):  # they may use variables from elsewhere
                found.update((id(v), v) for v in identify_variables(own.expr))
        self.variables = list(found.values())
        self.columns = {key: j for j, key in enumerate(found)}
        self.column_names = [own.name for own in self.variables]
        self.row_names = [own.name for own in self.rows]

    def _refuse_other_components(self) -> None:
        from pyomo.core import Block, Constraint, Objective, Suffix
        from pyomo.core.base.component import ActiveComponent

        for own in self.block.component_objects(active=True):
            kind = own.ctype
            is_known = kind in (Block, Constraint, Objective, Suffix)
            if isinstance(own, ActiveComponent) and not is_known and len(own):
                raise not_linear(self.title, f"{own.name!r} is a {kind.__name__}")

    def program(self, known: dict[int, _Row]) -> LinearProgram:
        """`known` has those rows that need not be worked out again."""
        from pyomo.core import maximize

        draft = Draft(self.title)
        for name, own in zip(self.column_names, self.variables, strict=True):
            if own.fixed and own.value is None:
                raise ValueError(f"{self.title}: {name!r} is fixed, but has no value")
            with self._blamed(own):
                draft.add_column(name, *((own.value, own.value) if own.fixed else own.bounds))
        draft.integers = {
            j for j, own in enumerate(self.variables) if not (own.fixed or own.is_continuous())
        }
        rows = self.worked_out(k for k in range(len(self.rows)) if k not in known) | known
        for k, name in enumerate(self.row_names):
            draft.add_row(name, *rows[k])
        if not self.objectives:
            return draft.program({}, name=self.block.name)
        (objective,) = self.objectives
        ((costs, offset),) = self._linear([(objective, objective.expr)])
        return draft.program(
            costs,
            maximize=objective.sense == maximize,
            offset=offset,
            name=self.block.name,
            objective_name=objective.name,
        )

    def worked_out(self, indices: Iterable[int]) -> dict[int, _Row]:
        sides = {}
        for k in indices:
            with self._blamed(self.rows[k]):
                sides[k] = self.rows[k].to_bounded_expression(evaluate_bounds=True)
        forms = self._linear([(self.rows[k], body) for k, (_, body, _) in sides.items()])
        return {
            k: (terms, less(lower, constant), less(upper, constant))
            for (k, (lower, _, upper)), (terms, constant) in zip(sides.items(), forms, strict=True)
        }

    def _linear(self, bodies: list[tuple[Any, Any]]) -> list[tuple[Terms, float]]:
        """Of components and their expressions. Where fixed variables as columns would make one
        non-linear, they are numbers in it."""
        from pyomo.repn import generate_standard_repn

        def form(owner: Any, body: Any) -> Any:
            with self._blamed(owner):
                return generate_standard_repn(body, quadratic=False)

        with _released([own for own in self.variables if own.fixed]):
            forms = [form(*pair) for pair in bodies]
        found = []
        for (owner, body), own in zip(bodies, forms, strict=True):
            own = own if own.is_linear() else form(owner, body)
            if not own.is_linear():
                raise not_linear(self.title, f"{owner.name!r} is not linear")
            terms = {}
            for variable, weight in zip(own.linear_vars, own.linear_coefs, strict=True):
                if id(variable) not in self.columns:
                    problem = f"{owner.name!r} uses {variable.name!r}, which is not in the model"
                    raise ValueError(f"{self.title}: {problem}")
                terms[self.columns[id(variable)]] = float(weight)
            found.append((terms, float(own.constant)))
        return found

    @contextlib.contextmanager
    def _blamed(self, component: Any) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, ArithmeticError) as error:
            raise ValueError(f"{self.title}: {component.name!r} has no value: {error}") from error


def _blocks(block: Any) -> Iterator[Any]:
    from pyomo.core import Block

    return block.component_data_objects(Block)


@contextlib.contextmanager
def _released(variables: list[Any]) -> Iterator[None]:
    try:
        for variable in variables:
            variable.unfix()
        yield
    finally:
        for variable in variables:
            variable.fix()


class _Params(Origin):
    def __init__(self, block: Any, title: str) -> None:
        self.block = block
        self.title = title

    def bind(self, names: list[str]) -> Binding:
        from pyomo.core import Param
        from pyomo.core.expr.visitor import identify_mutable_parameters

        groups = (group for group in self.block.component_objects(Param) if group.mutable)
        known = {own.name: own for group in groups for own in group.values()}
        spelled = {_bare(key): own for key, own in known.items()} | known
        params = {}
        for name in names:
            if name not in spelled and _bare(name) not in spelled:
                raise ValueError(
                    f"parameter {name!r} of {self.title}: {self._why_not(name, known)}"
                )
            params[name] = spelled[name if name in spelled else _bare(name)]
        varied = {id(own) for own in params.values()}
        if len(varied) < len(names):
            raise ValueError(f"two of the parameters {names} are one Param of {self.title}")
        parts = _Parts(self.block)
        steady = parts.worked_out(
            k
            for k, row in enumerate(parts.rows)
            if varied.isdisjoint(map(id, identify_mutable_parameters(row.expr)))
        )

        def build(**values: float) -> LinearProgram:
            before = {name: params[name].value for name in values}
            try:
                for name, value in values.items():
                    params[name].set_value(value)
                return parts.program(steady)
            finally:
                for name, value in before.items():
                    params[name].set_value(value)

        moves = [f"sets the Param {own.name}, which is {own.value:g}" for own in params.values()]
        return Binding(moves, build)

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
        return f"it moves nothing, since there is no such mutable Param{nearest(name, known)}"


def _bare(name: str) -> str:
    """Pyomo puts quotes around some indices."""
    return name.replace("'", "").replace('"', "").replace(", ", ",")
