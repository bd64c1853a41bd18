"""`Solution`, the result that every solver returns, for one instance or for a batch."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..text.digest import Digest
from ..text.rounding import figure
from ..text.shown import DisplayedResult
from .arrays import Array, device_of, namespace, to_numpy
from .boundary import DELEGATES_GRADIENT, HoldsArrays, boundary
from .display import digest_of, variable_names
from .extras import require
from .model import Model, column_limits
from .origins import NamedSolution, tool_of, tool_titles
from .problems import LinearProgram
from .status import FEASIBLE, INFEASIBLE, ITERATION_LIMIT, OPTIMAL, STATUS_NAMES, Accuracy

if TYPE_CHECKING:
    from pandas import DataFrame

# The message for each status stands at the index of its code.
_MESSAGES = (
    "The solution was checked and is optimal.",
    "The iteration limit or the time limit was reached; raise maxiter or time_limit.",
    "No point satisfies the constraints.",
    "The objective improves without end along `ray`.",
    "No answer passed the check; x is the best point found.",
    "The data hold NaN or an infinite coefficient.",
    "The plan was checked, but the search ended before it was proved optimal.",
)


class ErrorEstimator(Protocol):
    """Holds the problem that a solution answers. The solvers give each solution one."""

    def __call__(self, x: Array, status: Array, basis: Array | None) -> Accuracy | None:
        """Returns the accuracy of the answers, or None if the problem is no longer at hand."""

    def is_quick(self, instances: int) -> bool:
        """Returns whether so many instances take no longer than printing may."""

    def cause_of_failure(self, x: Array, status: Array) -> str:
        """Returns sentences on why some answers may be `numerical`, or "" if none is known."""


@dataclass(repr=False, eq=False, kw_only=True)
class Solution(DisplayedResult, HoldsArrays):
    """A solution holds the answer for each instance. Every field has the batch axes in front.

    Attributes
    ----------
    x : (..., n) array
    fun : (...) array
        Is the objective with its offset, or the norm of the residual. It is NaN if the instance is
        infeasible, unbounded or invalid.
    status : (...) int8 array
        Holds `Status` codes.
    nit : (...) array
        Counts the pivots or the active-set steps.
    error : (...) array
        Is the largest relative violation of the conditions that the status promises.
    forward_error : (...) array
        Is an estimated bound on ``max|x - x*| / max|x|``. It is computed on first use.
    row_duals, reduced_costs : (..., m) and (..., n) arrays
        Give the change in `fun` per unit of a row's limit or a variable's bound. These and the
        fields below are for linear programs; a fit has None where one does not apply.
    activity : (..., m) array
        Equals ``A @ x``.
    basis : (..., n + m) int8 array
        Has a code for each column and then each row: 0 if it is basic, -1 at its lower limit, 1 at
        its upper limit, and 2 if it is free.
    farkas, ray : (..., m) and (..., n) arrays
        Hold the certificate of an infeasible or an unbounded instance, and otherwise zeros.
    crossed : (...) array
        Is the index of a column or row whose lower limit is above its upper one, and otherwise -1.
        The columns are counted first.
    violation : (...) array
        Is the most by which x breaks a row, for ``method="least-squares"``.
    bound, gap, nodes : (...) arrays
        For an integer program, no plan is better than `bound`, and `gap` is its distance from
        `fun` as a share of `fun`. `nodes` counts the nodes that were searched. The duals and the
        basis are those of the continuous part, with the integers fixed.
    highs_bound : (...) array
        Is the unchecked bound that HiGHS claimed, if it was asked for a plan, and otherwise NaN.
    """

    _unconverted = ("_model", "_make_model", "_estimator", "_accuracy")

    x: Array
    fun: Array
    status: Array
    nit: Array
    error: Array
    row_duals: Array = None
    reduced_costs: Array = None
    activity: Array = None
    basis: Array = None
    farkas: Array = None
    ray: Array = None
    crossed: Array = None
    violation: Array = None
    bound: Array = None
    gap: Array = None
    nodes: Array = None
    highs_bound: Array = None
    # The model is kept only to show the solution. A fast path makes it only if that is asked for.
    _model: Model | None = None
    _make_model: Callable[[], Model] | None = None
    _estimator: ErrorEstimator | None = None

    @property
    @boundary(DELEGATES_GRADIENT)
    def success(self) -> Array:
        """Returns whether each instance's status is optimal."""
        return self.status == OPTIMAL

    @property
    def forward_error(self) -> Array:
        """Returns an estimated bound on ``max|x - x*| / max|x|`` for each instance.

        Here x* is any exact optimum of data that are within one rounding of those given, so the
        bound also spans optima that tie. It is NaN for an infeasible, unbounded or invalid
        instance, and infinite if none can be given. It is computed on first use, on the CPU.

        The bound adds the distance from x to the optimum of the exact data, how far rounding can
        move that optimum, and how far it could go if rounding changed the basis. The analysis is to
        first order, and beyond 256 rows it is sampled. It ignores a change of basis whose pivot is
        itself a rounding error, unless the exact data call for it. It is typically 5 to 60 times
        what one rounding of the data really causes.

        With an `epsilon`, x* is the optimum of the regularised problem, so the bias is left out.
        For `nonnegative_solution` it is the nearest exact solution. For `protect` it is an optimum
        under the worst cases that were found, whose numbers count as uncertain by 2e-10. An integer
        program gets no bound. A fit whose heavy rows depend on each other often gets a large one
        although x is accurate, since rounding each entry makes those rows independent.

        A solution keeps a copy of its data for this, except of a batch of matrices with over
        262,144 numbers. Read `forward_error` before you write to such a batch. If a sample of its
        numbers shows a change, the bound is infinite, with a warning.
        """
        errors = (self._accuracy or Accuracy.unknown(to_numpy(self.status))).errors
        x = self.x
        with np.errstate(over="ignore"):
            if isinstance(x, np.ndarray):
                return errors.astype(x.dtype)[()]
            return namespace(x).asarray(errors.copy(), dtype=x.dtype, device=device_of(x))

    @cached_property
    def _accuracy(self) -> Accuracy | None:
        return self._estimator(self.x, self.status, self.basis) if self._estimator else None

    def _accuracy_to_show(self) -> Accuracy | None:
        """Returns the accuracy if it is at hand or quick to compute."""
        is_quick = self._estimator and self._estimator.is_quick(math.prod(self.status.shape))
        return self._accuracy if is_quick or "_accuracy" in vars(self) else None

    @property
    def message(self) -> str:
        """Returns the status in words or, for a batch, how many instances have each status.

        It also says if an optimal x has few correct digits, or is one of several. For a large model
        or a big batch, it does so only once `forward_error` has been read.
        """
        accuracy = self._accuracy_to_show()
        words = self._status_in_words() + (accuracy.remark if accuracy else "")
        cause = self._estimator.cause_of_failure(self.x, self.status) if self._estimator else ""
        return f"{words.removesuffix('.')}. {cause}" if cause else words

    def _status_in_words(self) -> str:
        status = to_numpy(self.status)
        if status.ndim:
            counts = np.bincount(status.ravel(), minlength=len(STATUS_NAMES))
            return ", ".join(
                f"{k} {name}" for name, k in zip(STATUS_NAMES, counts, strict=True) if k
            )
        if status == INFEASIBLE and self._model is not None and (k := self._first_crossed()) >= 0:
            n = self._model.shape[1]
            name = self._model.column_names[k] if k < n else self._model.row_names[k - n]
            return f"The limits of {'variable' if k < n else 'row'} {name} cross: no value fits."
        if self.nodes is not None and status == ITERATION_LIMIT:
            return "The search ended without a plan." + self._claim_of_highs()
        if self.nodes is not None and status == INFEASIBLE and not to_numpy(self.farkas).any():
            return "No plan has whole values for all the integer variables, as the search proved."
        return _MESSAGES[int(status)] + self._claim_of_highs()

    def _first_crossed(self) -> int:
        """Returns `crossed` of one instance. A fit has no such field, so its bounds are read."""
        if self.crossed is not None or self._model is None:
            return -1 if self.crossed is None else int(self.crossed)
        lower, upper = map(to_numpy, column_limits(self._model))
        crossing = np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
        return int(crossing[0]) if crossing.size else -1

    def _claim_of_highs(self) -> str:
        claim = math.nan if self.highs_bound is None else float(to_numpy(self.highs_bound))
        if math.isnan(claim) or int(self.status) not in (FEASIBLE, ITERATION_LIMIT):
            return ""
        is_maximised = isinstance(self._model, LinearProgram) and self._model.maximize
        if claim == (-math.inf if is_maximised else math.inf):
            return " HiGHS claims that there is no plan, which is not checked."
        return f" HiGHS claims the bound {figure(claim, 10)}, which is not checked."

    def __getitem__(self, key: str | int | slice) -> Any:
        """Returns a field by its name, as in SciPy, or x for the index 0 and fun for 1."""
        if not isinstance(key, str):
            return (self.x, self.fun)[key]
        if key.startswith("_") or not hasattr(self, key):
            raise KeyError(key)
        return getattr(self, key)

    def keys(self) -> list[str]:
        """Returns the names of the fields that are set, so ``dict(result)`` works as in SciPy."""
        names = [f.name for f in fields(self) if not f.name.startswith("_")]
        return [name for name in names if getattr(self, name) is not None] + ["success", "message"]

    def items(self) -> list[tuple[str, object]]:
        """Returns the name and the value of each field that `keys` lists."""
        return [(name, self[name]) for name in self.keys()]

    def __contains__(self, key: object) -> bool:
        return isinstance(key, str) and key in self.keys()

    def __iter__(self) -> Iterator[Array]:
        return iter((self.x, self.fun))

    def by_name(self) -> dict[str, float | np.ndarray]:
        """Returns each variable's value under the model's name for it.

        A value is a float or, for a batch, a NumPy array of the batch's shape.
        """
        x = to_numpy(self.x)
        names = variable_names(self._model, x.shape[-1])
        named = dict(zip(names, x.tolist() if x.ndim == 1 else np.moveaxis(x, -1, 0), strict=True))
        if len(named) < len(names):
            repeated = Counter(names).most_common(1)[0][0]
            raise ValueError(f"several variables are named {repeated!r}; use x")
        return named

    def apply_to(self, model: object) -> None:
        """Writes x into the variables of a PuLP, Pyomo, CVXPY, linopy or highspy model, by name."""
        tool = tool_of(model)
        if tool is None:
            raise TypeError(f"model must be of {tool_titles()}, not {type(model).__name__}")
        status = to_numpy(self.status)
        if status.ndim:
            raise ValueError(f"apply_to takes one solution, not a batch {status.shape}")
        if status not in (OPTIMAL, FEASIBLE):
            raise ValueError(f"there is no plan to write: the status is {STATUS_NAMES[status]}")
        values = {name: float(value) for name, value in self.by_name().items()}
        tool.write(model, NamedSolution(values, float(to_numpy(self.fun)), bool(status == OPTIMAL)))

    def to_pandas(self) -> "DataFrame":
        """Returns a DataFrame with a row for each variable or, for a batch, for each instance."""
        pandas = require("pandas", "files", "to_pandas")
        x = to_numpy(self.x)
        status = to_numpy(self.status)
        names = variable_names(self._model, x.shape[-1])
        if status.ndim == 0:
            table = pandas.DataFrame({"x": x}, index=pandas.Index(names, name="name"))
            if self.reduced_costs is not None:
                table["reduced_cost"] = to_numpy(self.reduced_costs)
            return table
        table = pandas.DataFrame(x.reshape(status.size, x.shape[-1]), columns=names)
        table.insert(0, "fun", to_numpy(self.fun).ravel(), allow_duplicates=True)
        table.insert(0, "status", np.array(STATUS_NAMES)[status.ravel()], allow_duplicates=True)
        return table

    def _digest(self) -> Digest:
        digest = digest_of(self, self._make_model() if self._make_model else self._model)
        is_program = isinstance(self._model, LinearProgram) and not self.status.shape
        if is_program and int(self.status) == INFEASIBLE:
            digest.lines.append("repair(model) finds the least change that makes it feasible.")
        return digest


def fields_of(solution: Solution) -> dict[str, Any]:
    """Returns all the fields of a solution by name, as keywords for its constructor."""
    return {f.name: getattr(solution, f.name) for f in fields(solution)}
