"""CVXPY, through its own reduction to a linear program. Its Parameters can be a study's."""

import itertools
from typing import Any

import numpy as np

from ..formats.draft import distinct, from_arrays
from ..formats.text import nearest
from ..models.extras import MissingExtra
from ..models.model import with_origin
from ..models.origins import Binding, Origin, Tool, Values
from ..models.problems import LinearProgram
from .common import not_linear

_WHERE = "the CVXPY problem"


class Cvxpy(Tool):
    package = "cvxpy"
    title = "CVXPY"
    takes = "a Problem"

    def is_model(self, given: Any) -> bool:
        import cvxpy

        return isinstance(given, cvxpy.Problem)

    def read(self, given: Any) -> LinearProgram:
        _check(given)
        model = _Reduced(given).program()
        return with_origin(model, _Parameters(given))

    def write(self, given: Any, values: Values) -> None:
        import cvxpy
        from cvxpy.reductions.matrix_stuffing import MatrixStuffing
        from cvxpy.reductions.solution import Solution

        _check(given)
        reduced = _Reduced(given)
        parts = {
            own.id: values.of(reduced.names_of(own)).reshape(own.shape, order="F")
            for own in reduced.stuffed.variables
        }
        found = Solution(cvxpy.OPTIMAL, values.objective, parts, {}, {})
        steps = list(zip(reduced.chain.reductions, reduced.inverses, strict=True))
        # The stuffing joins the variables into one. What follows it depends on CVXPY's version.
        before = itertools.takewhile(lambda pair: not isinstance(pair[0], MatrixStuffing), steps)
        for step, inverse in reversed(list(before)):
            found = step.invert(found, inverse)
        given.unpack(found)


def _check(problem: Any) -> None:
    import cvxpy

    if tuple(map(int, cvxpy.__version__.split(".")[:2])) < (1, 9):
        raise MissingExtra(f"reading {_WHERE} needs CVXPY 1.9 or later, not {cvxpy.__version__}")
    for own in problem.parameters():
        if own.value is None:
            raise ValueError(f"{_WHERE}: the Parameter {own.name()!r} has no value")
    for own in problem.variables():
        if own.is_complex() or own.attributes["PSD"] or own.attributes["NSD"]:
            raise not_linear(_WHERE, f"the Variable {own.name()!r} is complex or semidefinite")
    if not problem.variables():
        raise ValueError(f"{_WHERE} has no variables")
    if problem.is_lp():
        return
    for k, row in enumerate(problem.constraints):
        if not cvxpy.Problem(cvxpy.Minimize(0), [row]).is_lp():
            what = f"the constraint {_label(row, k)!r}, {str(row)[:80]}, is not linear"
            raise not_linear(_WHERE, what)
    raise not_linear(_WHERE, f"its objective, {str(problem.objective)[:80]}, is not linear")


def _label(row: Any, k: int) -> str:
    return getattr(row, "label", None) or f"constraint{k}"


def _entries(name: str, shape: tuple[int, ...]) -> list[str]:
    """In CVXPY's order, in which the first index runs fastest."""
    places = itertools.product(*(map(str, range(size)) for size in reversed(shape)))
    return [f"{name}[{','.join(reversed(place))}]" if place else name for place in places]


class _Reduced:
    """The problem as a solver would get it. A norm or a maximum has added rows and columns."""

    def __init__(self, problem: Any) -> None:
        import cvxpy

        self.problem = problem
        self.data, self.chain, self.inverses = problem.get_problem_data(cvxpy.HIGHS)
        self.stuffed = self.data["param_prob"]
        given = problem.variables()
        successors = self.chain.compose_var_id_map()
        self.groups: dict[int, tuple[str, tuple[int, ...]]] = {}
        for own, name in zip(given, distinct(own.name() for own in given), strict=True):
            self.groups |= dict.fromkeys(successors.get(own.id, [own.id]), (name, own.shape))
        added = (own for own in self.stuffed.variables if own.id not in self.groups)
        for k, own in enumerate(list(added)):
            self.groups[own.id] = f"auxiliary{k}", own.shape

    def names_of(self, variable: Any) -> list[str]:
        """A symmetric or diagonal matrix has only some of its entries."""
        name, shape = self.groups[variable.id]
        if np.prod(shape) == variable.size:
            return _entries(name, shape)
        return [f"{name}.free[{k}]" for k in range(variable.size)]

    def program(self) -> LinearProgram:
        import cvxpy
        from scipy.sparse import diags_array

        data = self.data
        starts = self.stuffed.var_id_to_col
        variables = sorted(self.stuffed.variables, key=lambda own: starts[own.id])
        columns = [name for own in variables for name in self.names_of(own)]
        lower, upper = (
            np.full(len(columns), absent) if data[key] is None else np.array(data[key], float)
            for key, absent in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
        )
        binary = np.array(data["bool_vars_idx"], int)
        lower[binary] = np.maximum(lower[binary], 0)
        upper[binary] = np.minimum(upper[binary], 1)
        is_equality = np.arange(len(data["b"])) < data["dims"].zero
        signs = self._row_signs()
        sides = signs * data["b"] + 0.0
        maximize = isinstance(self.problem.objective, cvxpy.Maximize)
        sign = -1.0 if maximize else 1.0  # CVXPY always minimises
        return from_arrays(
            _WHERE,
            self._row_names(),
            columns,
            sign * data["c"] + 0.0,
            diags_array(signs) @ data["A"],
            np.where(is_equality | (signs < 0), sides, -np.inf),
            np.where(is_equality | (signs > 0), sides, np.inf),
            lower,
            upper,
            integrality=np.isin(np.arange(len(columns)), [*binary, *data["int_vars_idx"]]),
            maximize=maximize,
            offset=sign * float(self.inverses[-1][cvxpy.settings.OFFSET]) + 0.0,
            objective_name=getattr(self.problem.objective, "label", None) or "objective",
        )

    def _row_signs(self) -> np.ndarray:
        """CVXPY holds x >= 3 as 3 <= x, and gives -x <= -3. Such a row is turned back."""
        given = self.problem.constraints
        turned = {own.id for own in given if len(own.args) == 2 and own.args[0].is_constant()}
        rows = self.stuffed.constraints
        signs = [-1.0 if row.id in turned else 1.0 for row in rows]
        return np.repeat(signs, [row.size for row in rows])

    def _row_names(self) -> list[str]:
        given = {
            own.id: (_label(own, k), own.shape) for k, own in enumerate(self.problem.constraints)
        }
        added = itertools.count()
        names = []
        for row in self.stuffed.constraints:
            name, shape = given.get(row.id) or (f"auxiliary{next(added)}", row.shape)
            names += _entries(name, shape if np.prod(shape) == row.size else row.shape)
        return names


class _Parameters(Origin):
    title = _WHERE

    def __init__(self, problem: Any) -> None:
        self.problem = problem

    def bind(self, names: list[str]) -> Binding:
        entries = {name: self._entry(name) for name in names}
        if len({(own.id, k) for own, k in entries.values()}) < len(names):
            raise ValueError(f"two of the parameters {names} are one number of {_WHERE}")

        def build(**values: float) -> LinearProgram:
            before = [(own, own.value) for own, _ in entries.values()]
            try:
                for name, value in values.items():
                    own, k = entries[name]
                    flat = np.array(own.value, float).ravel(order="F")
                    flat[k] = value
                    own.value = flat.reshape(own.shape, order="F")
                return _Reduced(self.problem).program()
            finally:
                for own, value in before:
                    own.value = value

        now = {name: np.ravel(own.value, order="F")[k] for name, (own, k) in entries.items()}
        return Binding([f"sets the Parameter {n}, which is {now[n]:g}" for n in names], build)

    def _entry(self, name: str) -> tuple[Any, int]:
        """A Parameter, and a place in it."""
        parameters = self.problem.parameters()
        known = [
            (key, own, k)
            for own in parameters
            for k, key in enumerate(_entries(own.name(), own.shape))
        ]
        found = [
            (own, k)
            for key, own, k in known
            if name in (key, key.replace(",", ", ")) or (own.size == 1 and own.name() == name)
        ]
        if len(found) == 1:
            return found[0]
        keys = [key for key, _, _ in known]
        if found:
            problem = "several Parameters have that name"
        elif firsts := [key for key in keys if key.startswith(f"{name}[")]:
            problem = f"that Parameter is an array; name one of its entries, such as {firsts[0]!r}"
        else:
            problem = f"it moves nothing, since there is no such Parameter{nearest(name, keys)}"
        raise ValueError(f"parameter {name!r} of {_WHERE}: {problem}")
