"""Reads a CVXPY problem as a linear program, and writes a solution back.

CVXPY's own chain of reductions does the conversion, on a private copy of the problem. The problem's
Parameters can be a study's parameters, so this module can also build the linear program for other
values of them.
"""

import itertools
import threading
from typing import TYPE_CHECKING, Any

import numpy as np

from ..formats.draft import from_arrays, numbered_if_repeated
from ..models.model import with_origin
from ..models.origins import Binding, NamedSolution, Origin, Tool
from ..models.problems import LinearProgram
from ..text.errors import MissingExtra
from ..text.suggestions import did_you_mean
from .common import not_linear, without_huge_limits
from .cvxpy_auxiliaries import auxiliary_rows
from .cvxpy_copy import ProblemCopy
from .cvxpy_monomials import monomials_of

if TYPE_CHECKING:
    from cvxpy import Constraint, Parameter, Problem, Variable
    from cvxpy.reductions.inverse_data import InverseData
    from cvxpy.reductions.solvers.solving_chain import SolvingChain

_WHERE = "the CVXPY problem"


class Cvxpy(Tool):
    package = "cvxpy"
    title = "CVXPY"
    accepted = "a Problem"
    model_classes = ("cvxpy:Problem",)

    def read(self, given: "Problem") -> LinearProgram:
        reduced = _ReducedProblem(given)
        model = reduced.program()
        model.auxiliary_rows = auxiliary_rows(model, *reduced.additions())
        return with_origin(model, _Parameters(given))

    def write(self, given: "Problem", solution: NamedSolution) -> None:
        import cvxpy
        from cvxpy.reductions.matrix_stuffing import MatrixStuffing
        from cvxpy.reductions.solution import Solution

        reduced = _ReducedProblem(given)
        parts = {
            v.id: solution.values_of(reduced.names_of(v)).reshape(v.shape, order="F")
            for v in reduced.stuffed.variables
        }
        status = cvxpy.OPTIMAL if solution.is_optimal else cvxpy.USER_LIMIT
        result = Solution(status, solution.objective, parts, {}, {})
        steps = list(zip(reduced.chain.reductions, reduced.inverses, strict=True))
        # The stuffing joins the variables into one. What follows it depends on CVXPY's version.
        before = itertools.takewhile(lambda pair: not isinstance(pair[0], MatrixStuffing), steps)
        for step, inverse in reversed(list(before)):
            result = step.invert(result, inverse)
        # On its way back CVXPY rounds an integer variable, which would spoil a relaxed plan.
        for variable in given.variables():
            if variable.id in parts and parts[variable.id].shape == variable.shape:
                result.primal_vars[variable.id] = parts[variable.id]
        given.unpack(result)


def _check_problem(problem: "Problem") -> None:
    """Raises an error if CVXPY is too old, or the problem's Parameters or Variables are unfit."""
    import cvxpy

    if tuple(map(int, cvxpy.__version__.split(".")[:2])) < (1, 9):
        raise MissingExtra(f"reading {_WHERE} needs CVXPY 1.9 or later, not {cvxpy.__version__}")
    for parameter in problem.parameters():
        if parameter.value is None:
            raise ValueError(f"{_WHERE}: the Parameter {parameter.name()!r} has no value")
    for variable in problem.variables():
        if variable.is_complex() or variable.attributes["PSD"] or variable.attributes["NSD"]:
            raise not_linear(_WHERE, f"the Variable {variable.name()!r} is complex or semidefinite")
    if not problem.variables():
        raise ValueError(f"{_WHERE} has no variables")


def _require_linear(problem: "Problem", copy: "Problem") -> None:
    """Raises a ValueError that names the part of the problem that is not linear, if there is one.

    The `copy` decides, since a function of Parameters alone is just a number in it.
    """
    import cvxpy

    if _is_linear(copy):
        return
    for k, (row, copied) in enumerate(zip(problem.constraints, copy.constraints, strict=True)):
        if not _is_linear(cvxpy.Problem(cvxpy.Minimize(0), [copied])):
            what = f"the constraint {_label(row, k)!r}, {str(row)[:80]}, is not linear"
            raise not_linear(_WHERE, what)
    raise not_linear(_WHERE, f"its objective, {str(problem.objective)[:80]}, is not linear")


def _is_linear(problem: "Problem") -> bool:
    """Returns whether a problem is linear once CVXPY has rewritten any And, Or, Xor and Not."""
    from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone

    if problem.is_dcp() and any(atom.__module__.endswith(".logic") for atom in problem.atoms()):
        problem, _ = Dcp2Cone().apply(problem)
    return bool(problem.is_lp())


def _label(row: "Constraint", k: int) -> str:
    return row.label or f"constraint{k}"


def _entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Returns a name for each entry of an array, in CVXPY's order: the first index runs fastest."""
    places = itertools.product(*(map(str, range(size)) for size in reversed(shape)))
    return [f"{name}[{','.join(reversed(place))}]" if place else name for place in places]


class _ReducedProblem:
    """Holds a problem after CVXPY's reductions, as a solver would get it.

    Each norm or maximum has then added rows and columns.

    Attributes
    ----------
    chain, inverses
        Are CVXPY's reductions, and the data with which each maps a solution back.
    stuffed : ParamConeProg
        Is the result of CVXPY's "matrix stuffing", which joins all the variables into one vector.
    groups : dict
        Gives the name and the shape to report for each variable of `stuffed`, by its id.
    """

    def __init__(self, problem: "Problem") -> None:
        from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone

        _check_problem(problem)
        self.problem = problem
        self.copy = ProblemCopy(problem)
        _require_linear(problem, self.copy.problem)
        # For a solver that takes bounds, CVXPY would bound the added columns by what the nominal
        # numbers imply, and those bounds would stay when a copy moves the numbers.
        self._linear, _ = Dcp2Cone().apply(self.copy.problem)
        if not self._linear.is_lp():
            raise not_linear(_WHERE, "a piecewise linear function has an argument that is not")
        self._is_dpp = self._linear.is_dpp()
        data, self.chain, self.inverses = self._compiled()
        self.stuffed = data["param_prob"]
        given = problem.variables()
        successors = self.chain.compose_var_id_map()
        self.groups: dict[int, tuple[str, tuple[int, ...]]] = {}
        for variable, name in zip(
            given, numbered_if_repeated(v.name() for v in given), strict=True
        ):
            ids = successors.get(variable.id, [variable.id])
            self.groups |= dict.fromkeys(ids, (name, variable.shape))
        self._added = [v for v in self.stuffed.variables if v.id not in self.groups]
        for k, variable in enumerate(self._added):
            self.groups[variable.id] = f"auxiliary{k}", variable.shape
        starts = self.stuffed.var_id_to_col
        variables = sorted(self.stuffed.variables, key=lambda variable: starts[variable.id])
        self._columns = [name for variable in variables for name in self.names_of(variable)]
        self._rows = self._row_names()
        self._signs = self._row_signs()
        # Each variable whose bounds hold Parameters is listed with its first column.
        self._bounded = [
            (starts[successors.get(variable.id, [variable.id])[0]], variable)
            for variable in self.copy.problem.variables()
            if variable.parameters()
        ]

    def _compiled(self) -> "tuple[dict[str, Any], SolvingChain, list[InverseData]]":
        """Returns what CVXPY would give HiGHS, for the present values of the copy's Parameters."""
        import cvxpy

        return self._linear.get_problem_data(cvxpy.HIGHS, ignore_dpp=not self._is_dpp)

    def names_of(self, variable: "Variable") -> list[str]:
        """Returns the names of the columns of a reduced variable.

        A symmetric or diagonal matrix keeps only its free entries, which are simply numbered.
        """
        name, shape = self.groups[variable.id]
        if np.prod(shape) == variable.size:
            return _entry_names(name, shape)
        return [f"{name}.free[{k}]" for k in range(variable.size)]

    def program(self) -> LinearProgram:
        """Returns the linear program for the present values of the copy's Parameters."""
        import cvxpy
        from scipy.sparse import diags_array

        data, _, inverses = self._compiled()
        columns, signs = self._columns, self._signs
        lower, upper = (
            np.full(len(columns), absent) if data[key] is None else np.array(data[key], float)
            for key, absent in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
        )
        # Where bounds hold Parameters, CVXPY's data has a variable's sign in place of its bound.
        for start, variable in self._bounded:
            for limits, tighter, bound in zip(
                (lower, upper), (np.maximum, np.minimum), variable.bounds, strict=True
            ):
                stated = np.broadcast_to(getattr(bound, "value", bound), variable.shape)
                block = limits[start : start + variable.size]
                tighter(block, stated.ravel(order="F"), out=block)
        binary = np.array(data["bool_vars_idx"], int)
        lower[binary] = np.maximum(lower[binary], 0)
        upper[binary] = np.minimum(upper[binary], 1)
        is_equality = np.arange(len(data["b"])) < data["dims"].zero
        sides = signs * data["b"] + 0.0
        maximize = isinstance(self.problem.objective, cvxpy.Maximize)
        sign = -1.0 if maximize else 1.0  # CVXPY always minimises.
        model = from_arrays(
            _WHERE,
            self._rows,
            columns,
            sign * data["c"] + 0.0,
            diags_array(signs) @ data["A"],
            np.where(is_equality | (signs < 0), sides, -np.inf),
            np.where(is_equality | (signs > 0), sides, np.inf),
            lower,
            upper,
            integrality=np.isin(np.arange(len(columns)), [*binary, *data["int_vars_idx"]]),
            maximize=maximize,
            offset=sign * float(inverses[-1][cvxpy.settings.OFFSET]) + 0.0,
        )
        return without_huge_limits(model)

    def additions(self) -> tuple[list[range], np.ndarray]:
        """Returns the rows of each constraint that CVXPY added, and which columns it added."""
        given = {row.id for row in self.problem.constraints}
        rows = self.stuffed.constraints
        ends = itertools.accumulate(row.size for row in rows)
        blocks = [
            range(end - row.size, end)
            for row, end in zip(rows, ends, strict=True)
            if row.id not in given
        ]
        is_added = np.zeros(len(self._columns), bool)
        for variable in self._added:
            start = self.stuffed.var_id_to_col[variable.id]
            is_added[start : start + variable.size] = True
        return blocks, is_added

    def _row_signs(self) -> np.ndarray:
        """Returns -1 for each row that must be negated to read as it was written, and else 1.

        CVXPY holds x >= 3 as 3 <= x, and gives the solver -x <= -3.
        """
        given = self.problem.constraints
        turned = {row.id for row in given if len(row.args) == 2 and row.args[0].is_constant()}
        rows = self.stuffed.constraints
        signs = [-1.0 if row.id in turned else 1.0 for row in rows]
        return np.repeat(signs, [row.size for row in rows])

    def _row_names(self) -> list[str]:
        given = {
            row.id: (_label(row, k), row.shape) for k, row in enumerate(self.problem.constraints)
        }
        added = itertools.count()
        names = []
        for row in self.stuffed.constraints:
            name, shape = given.get(row.id) or (f"auxiliary{next(added)}", row.shape)
            names += _entry_names(name, shape if np.prod(shape) == row.size else row.shape)
        return names


class _Parameters(Origin):
    """The inputs of this origin are the entries of a CVXPY problem's Parameters."""

    title = _WHERE

    def __init__(self, problem: "Problem") -> None:
        self.problem = problem

    def bind(self, names: list[str]) -> Binding:
        import cvxpy

        entries = {name: self._entry(name) for name in names}
        inputs = [(parameter.id, k) for parameter, k in entries.values()]
        if len(set(inputs)) < len(names):
            raise ValueError(f"two of the parameters {names} are one number of {_WHERE}")

        for parameter in self.problem.parameters():
            if isinstance(parameter, cvxpy.CallbackParam):
                raise ValueError(
                    f"{_WHERE} has the CallbackParam {parameter.name()!r}, whose function may read "
                    "any Parameter and would not see a copy's values. Write it as an expression of "
                    "Parameters, or give a function that builds the problem"
                )
        reduced = _ReducedProblem(self.problem)
        nominal = {parameter.id: _dense_value(parameter) for parameter, _ in entries.values()}
        building = threading.Lock()

        def build(**values: float) -> LinearProgram:
            arrays = {key: array.copy() for key, array in nominal.items()}
            for name, value in values.items():
                parameter, k = entries[name]
                arrays[parameter.id].T.flat[k] = value
            with building:
                for key, array in arrays.items():
                    reduced.copy.parameters[key].value = array
                return reduced.program()

        moves = [
            f"sets the Parameter {name}, which is {nominal[parameter.id].T.flat[k]:g}"
            for name, (parameter, k) in entries.items()
        ]
        return Binding(moves, build, monomials_of(self.problem, inputs))

    def _entry(self, name: str) -> "tuple[Parameter, int]":
        """Returns the Parameter that `name` refers to, and the entry's column-major index in it."""
        known = [
            (key, parameter, k)
            for parameter in self.problem.parameters()
            for k, key in enumerate(_entry_names(parameter.name(), parameter.shape))
        ]
        matches = [
            (parameter, k)
            for key, parameter, k in known
            if name in (key, key.replace(",", ", "))
            or (parameter.size == 1 and parameter.name() == name)
        ]
        if len(matches) == 1:
            return matches[0]
        keys = [key for key, _, _ in known]
        if matches:
            problem = "several Parameters have that name"
        elif firsts := [key for key in keys if key.startswith(f"{name}[")]:
            problem = f"that Parameter is an array; name one of its entries, such as {firsts[0]!r}"
        else:
            problem = (
                f"it moves nothing, since there is no such Parameter{did_you_mean(name, keys)}"
            )
        raise ValueError(f"parameter {name!r} of {_WHERE}: {problem}")


def _dense_value(parameter: "Parameter") -> np.ndarray:
    from scipy.sparse import issparse

    value = parameter.value
    return np.array(value.toarray() if issparse(value) else value, float)
