"""The three kinds of model. Each holds one instance, or a batch along leading axes."""

import math
from collections.abc import Iterable
from typing import Any, Self

from .arrays import (
    Array,
    Arrays,
    broadcast_batch,
    check_matrix,
    check_vector,
    convert,
    full,
    namespace,
    real_number,
)

MOST_ROWS, MOST_COLUMNS, MOST_ENTRIES = 2_000, 10_000, 50_000_000
LP_LIMIT = f"the limit for a linear program is {MOST_ROWS:,} rows by {MOST_COLUMNS:,} columns"
FIT_LIMIT = "the limit for a fit is 50 million entries"
LP_ARRAYS = ("c", "A", "row_lower", "row_upper", "lower", "upper")
FIT_ARRAYS = ("A", "b", "lower", "upper")
_ROWS, _COLUMNS = "number of rows of A", "number of columns of A"

Names = Iterable[Any] | None


class Model:
    """What the kinds share: a matrix `A`, a batch shape, and names."""

    # The arrays, and how many trailing axes of each belong to one instance.
    _core: dict[str, int]
    A: Array

    def _adopt(self, arrays: Arrays, name: str, row_names: Names, column_names: Names) -> None:
        self.__dict__.update(arrays)
        self.batch_shape = broadcast_batch(arrays, self._core)
        self.name = str(name)
        self._row_names = name_list("row_names", row_names, self.A.shape[-2])
        self._column_names = name_list("column_names", column_names, self.A.shape[-1])

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of one instance."""
        return self.A.shape[-2], self.A.shape[-1]

    @property
    def row_names(self) -> list[str]:
        if self._row_names is None:
            self._row_names = [f"r{i}" for i in range(self.shape[0])]
        return self._row_names

    @property
    def column_names(self) -> list[str]:
        if self._column_names is None:
            self._column_names = [f"x{j}" for j in range(self.shape[1])]
        return self._column_names

    def _arrays(self) -> Arrays:
        return {name: getattr(self, name) for name in self._core}

    def _labels(self) -> dict[str, Any]:
        return {"name": self.name, "row_names": self._row_names, "column_names": self._column_names}

    def replace(self, **changes: Any) -> Self:
        """A model like this one, with the given arguments changed."""
        return type(self)(**{**self._arrays(), **self._labels(), **changes})

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        batch = f", batch {self.batch_shape}" if self.batch_shape else ""
        return f"<{type(self).__name__}{name}: {self.shape[0]} x {self.shape[1]}{batch}>"


class LinearProgram(Model):
    """Minimise ``c @ x + offset`` with limits on ``A @ x`` and bounds on x.

    Parameters
    ----------
    c : (..., n) array
    A : (..., m, n) array
    row_lower, row_upper : (..., m) arrays or scalars
    lower, upper : (..., n) arrays or scalars
        Absent limits are infinite. By default ``x >= 0``.
    maximize : bool
    offset : float or (...) array
    name, row_names, column_names, objective_name : optional
        Used in reports and to aim noise. A DataFrame `A` lends its own labels.
    """

    _core = {"c": 1, "A": 2, "row_lower": 1, "row_upper": 1, "lower": 1, "upper": 1}  # noqa: RUF012
    c: Array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array

    def __init__(
        self,
        c: Any,
        A: Any,
        row_lower: Any = -math.inf,
        row_upper: Any = math.inf,
        lower: Any = 0.0,
        upper: Any = math.inf,
        maximize: bool = False,
        offset: Any = 0.0,
        name: str = "",
        row_names: Names = None,
        column_names: Names = None,
        objective_name: str = "objective",
    ) -> None:
        offsets = {"offset": offset} if _has_axes(offset) else {}
        v = convert(
            **offsets,
            c=c,
            A=A,
            row_lower=_or(row_lower, -math.inf),
            row_upper=_or(row_upper, math.inf),
            lower=_or(lower, -math.inf),
            upper=_or(upper, math.inf),
        )
        m, n = check_matrix("A", v["A"])
        if m > MOST_ROWS or n > MOST_COLUMNS:
            raise ValueError(f"A has {m:,} rows and {n:,} columns; {LP_LIMIT}")
        v["c"] = check_vector("c", v["c"], n, _COLUMNS)
        for key in ("row_lower", "row_upper"):
            v[key] = check_vector(key, v[key], m, _ROWS, scalar=True)
        for key in ("lower", "upper"):
            v[key] = check_vector(key, v[key], n, _COLUMNS, scalar=True)
        self.maximize, self.objective_name = bool(maximize), str(objective_name)
        self.offset: Any = v["offset"] if offsets else real_number("offset", offset)
        if offsets:
            self._core = self._core | {"offset": 0}
        self._adopt(v, name, *_frame_labels(A, row_names, column_names))

    def _labels(self) -> dict[str, Any]:
        own = ("maximize", "offset", "objective_name")
        return super()._labels() | {k: getattr(self, k) for k in own if k not in self._core}


class LeastSquares(Model):
    """Minimise ``|A @ x - b|_2`` with ``lower <= x <= upper``; unbounded by default.

    `A` is (..., m, n), `b` is (..., m), and the bounds are (..., n) or scalars.
    """

    _core = {"A": 2, "b": 1, "lower": 1, "upper": 1}  # noqa: RUF012
    b: Array
    lower: Array
    upper: Array

    def __init__(
        self,
        A: Any,
        b: Any,
        lower: Any = -math.inf,
        upper: Any = math.inf,
        *,
        name: str = "",
        row_names: Names = None,
        column_names: Names = None,
    ) -> None:
        v = convert(A=A, b=b, lower=_or(lower, -math.inf), upper=_or(upper, math.inf))
        n = _check_fit(v)
        for key in ("lower", "upper"):
            v[key] = check_vector(key, v[key], n, _COLUMNS, scalar=True)
        self._adopt(v, name, *_frame_labels(A, row_names, column_names))


class Minimax(Model):
    """Minimise ``|A @ x - b|_inf`` with ``|x - center|_inf <= bound``; unbounded by default.

    `A` is (..., m, n), `b` is (..., m), `center` is (..., n), and `bound` is one number for
    each instance.
    """

    _core = {"A": 2, "b": 1, "bound": 0, "center": 1}  # noqa: RUF012
    b: Array
    bound: Array
    center: Array

    def __init__(
        self,
        A: Any,
        b: Any,
        bound: Any = None,
        center: Any = None,
        *,
        name: str = "",
        row_names: Names = None,
        column_names: Names = None,
    ) -> None:
        v = convert(A=A, b=b, bound=_or(bound, math.inf), center=_or(center, 0.0))
        n = _check_fit(v)
        if n >= MOST_ROWS:
            raise ValueError(
                f"A has {n:,} columns; the limit for a minimax fit is {MOST_ROWS - 1:,}"
            )
        v["center"] = check_vector("center", v["center"], n, _COLUMNS, scalar=True)
        self._adopt(v, name, *_frame_labels(A, row_names, column_names))


def column_limits(arrays: Arrays) -> tuple[Array, Array]:
    """The lower and upper bounds on x, from the arrays of any kind of model."""
    if "center" in arrays:
        reach = arrays["bound"][..., None]
        return arrays["center"] - reach, arrays["center"] + reach
    return arrays["lower"], arrays["upper"]


def feasibility_program(A: Array, row_lower: Array, row_upper: Array, lower: float) -> Arrays:
    """The arrays of a linear program with no objective, and one lower bound for all of x."""
    xp, n = namespace(A), A.shape[-1]
    c = full(A, (1, n), 0.0)
    limits = {"row_lower": row_lower, "row_upper": row_upper}
    return {"c": c, "A": A, **limits, "lower": c + lower, "upper": c + xp.inf}


def _check_fit(arrays: Arrays) -> int:
    m, n = check_matrix("A", arrays["A"])
    if m * n > MOST_ENTRIES:
        raise ValueError(f"A has {m:,} rows and {n:,} columns; {FIT_LIMIT}")
    arrays["b"] = check_vector("b", arrays["b"], m, _ROWS)
    return n


def _has_axes(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _or(value: Any, absent: float) -> Any:
    """`value`, with None standing for `absent`, also inside a list."""
    if isinstance(value, list | tuple):
        return [_or(item, absent) for item in value]
    return absent if value is None else value


def _frame_labels(A: Any, rows: Names, columns: Names) -> tuple[Names, Names]:
    if not hasattr(A, "columns"):
        return rows, columns
    return A.index if rows is None else rows, A.columns if columns is None else columns


def name_list(
    argument: str, names: Names, count: int, need: str = "the model needs {}"
) -> list[str] | None:
    if names is None:
        return None
    listed = [str(name) for name in ([names] if isinstance(names, str) else names)]
    if len(listed) != count:
        raise ValueError(f"{argument} has {len(listed)} names, but {need.format(count)}")
    return listed
