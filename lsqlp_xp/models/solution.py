"""What a solver returns."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..text.digest import Digest
from ..text.shown import Shown
from .arrays import Array, to_numpy
from .boundary import CARRIED, HoldsArrays, boundary
from .display import digest_of, variable_names
from .extras import require
from .model import Model
from .origins import Values, tool_of, tool_titles
from .status import OPTIMAL, STATUS_NAMES

_MESSAGES = (
    "The solution was checked and is optimal.",
    "The iteration limit or the time limit was reached; raise maxiter or time_limit.",
    "No point satisfies the constraints.",
    "The objective improves without end along `ray`.",
    "No answer passed the check; x is the best point found.",
    "The data hold NaN or an infinite coefficient.",
)


@dataclass(repr=False, eq=False, kw_only=True)
class Solution(Shown, HoldsArrays):
    """The answer for each instance. Every field has the batch axes of the input in front.

    Attributes
    ----------
    x : (..., n) array
    fun : (...) array
        The objective with its offset, or the norm of the residual. NaN if the instance is
        infeasible, unbounded or invalid.
    status : (...) int8 array
        `Status` codes.
    nit : (...) array
        Pivots or active-set steps.
    error : (...) array
        The largest relative violation of the conditions that the status promises.
    row_duals, reduced_costs : (..., m) and (..., n) arrays
        The change in `fun` per unit of a row's limit or a variable's bound. This and the
        fields below are for linear programs; a fit has None where one does not apply.
    activity : (..., m) array
        ``A @ x``.
    basis : (..., n + m) int8 array
        Columns, then rows: 0 basic, -1 at its lower limit, 1 at its upper, 2 free.
    farkas, ray : (..., m) and (..., n) arrays
        The certificate of an infeasible or an unbounded instance; otherwise zeros.
    crossed : (...) array
        The index, columns then rows, of a lower limit above its upper one; otherwise -1.
    violation : (...) array
        For ``method="least-squares"``, the most by which x breaks a row.
    """

    _kept = ("_model",)  # for its names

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
    _model: Model | None = field(default=None)

    @property
    @boundary(CARRIED)
    def success(self) -> Array:
        return self.status == OPTIMAL

    @property
    @boundary(CARRIED)
    def message(self) -> str:
        """The status in words; for a batch, how many instances have each."""
        status = to_numpy(self.status)
        if status.ndim:
            counts = np.bincount(status.ravel(), minlength=len(STATUS_NAMES))
            return ", ".join(
                f"{k} {name}" for name, k in zip(STATUS_NAMES, counts, strict=True) if k
            )
        if self.crossed is not None and self._model is not None and int(self.crossed) >= 0:
            k = int(self.crossed)
            n = self._model.shape[1]
            name = self._model.column_names[k] if k < n else self._model.row_names[k - n]
            return f"The limits of {'variable' if k < n else 'row'} {name} cross: no value fits."
        return _MESSAGES[int(status)]

    def __getitem__(self, key: Any) -> Any:
        """As in SciPy: ``result["x"]``, or ``result[0]`` for x and ``result[1]`` for fun."""
        if not isinstance(key, str):
            return (self.x, self.fun)[key]
        if key.startswith("_") or not hasattr(self, key):
            raise KeyError(key)
        return getattr(self, key)

    def keys(self) -> list[str]:
        """The fields that it has, so that ``dict(result)`` works as in SciPy."""
        own = [f.name for f in fields(self) if not f.name.startswith("_")]
        return [name for name in own if getattr(self, name) is not None] + ["success", "message"]

    def items(self) -> list[tuple[str, Any]]:
        return [(name, self[name]) for name in self.keys()]

    def __contains__(self, key: Any) -> bool:
        return isinstance(key, str) and key in self.keys()

    def __iter__(self) -> Iterator[Array]:
        return iter((self.x, self.fun))

    def by_name(self) -> dict[str, Any]:
        """Each variable's value, under the model's name for it: a float, or for a batch a NumPy
        array of the batch's shape."""
        x = to_numpy(self.x)
        names = variable_names(self._model, x.shape[-1])
        named = dict(zip(names, x.tolist() if x.ndim == 1 else np.moveaxis(x, -1, 0), strict=True))
        if len(named) < len(names):
            twice = Counter(names).most_common(1)[0][0]
            raise ValueError(f"several variables are named {twice!r}; use x")
        return named

    def apply_to(self, model: Any) -> None:
        """Writes x into the variables of a PuLP, Pyomo, CVXPY, linopy or highspy model, by name."""
        tool = tool_of(model)
        if tool is None:
            raise TypeError(f"model must be of {tool_titles()}, not {type(model).__name__}")
        status = to_numpy(self.status)
        if status.ndim:
            raise ValueError(f"apply_to takes one solution, not a batch {status.shape}")
        if status != OPTIMAL:
            raise ValueError(f"there is no plan to write: the status is {STATUS_NAMES[status]}")
        tool.write(model, Values(self.by_name(), float(to_numpy(self.fun))))

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each variable or, for a batch, for each instance."""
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
        return digest_of(self, self._model)


def fields_of(solution: Solution) -> dict[str, Any]:
    """The arguments that make this solution again."""
    return {f.name: getattr(solution, f.name) for f in fields(solution)}
