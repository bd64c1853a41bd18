"""The three kinds of model."""

import math
from typing import Any, Self

import numpy as np

from .arrays import (
    Array,
    Arrays,
    check_matrix,
    check_vector,
    convert,
    real_number,
    to_numpy,
    wants_gradient,
)
from .boundary import CARRIED, boundary
from .limits import DENSE_ROWS, FIT_LIMIT, LP_LIMIT, MOST_ENTRIES, MOST_LINES, is_large, too_large
from .matrix import DenseMatrix, SparseMatrix, is_scipy_matrix
from .model import HeldSparse, Kind, Model, Names, frame_labels
from .origins import AuxiliaryRows

_ROWS = "number of rows of A"
_COLUMNS = "number of columns of A"


class LinearProgram(Model):
    """Minimise ``c @ x + offset`` with limits on ``A @ x`` and bounds on x.

    Parameters
    ----------
    c : (..., n) array
    A : (..., m, n) array, or a SciPy sparse matrix
        Past 2,000 rows or 10,000 columns it is one matrix, and the model is held sparse, in NumPy
        and float64.
    row_lower, row_upper : (..., m) arrays or scalars
    lower, upper : (..., n) arrays or scalars
        Absent limits are infinite. By default ``x >= 0``.
    maximize : bool
    offset : float or (...) array
    name, row_names, column_names, objective_name : optional
        Used in reports and to aim noise. A DataFrame `A` lends its own labels.
    integrality : (n,) array or scalar, optional
        1 for a variable that must be a whole number, and 0 for a continuous one. The model keeps
        it as a NumPy array of bools. Integer models cannot be solved yet; see `relaxed`.

    Attributes
    ----------
    relaxed_count : int
        How many integer variables `relaxed` made continuous.
    """

    kind = Kind(
        noun="a linear program",
        axes={"c": 1, "A": 2, "row_lower": 1, "row_upper": 1, "lower": 1, "upper": 1, "offset": 0},
        blocks={
            "A": ("A",),
            "b": ("row_lower", "row_upper"),
            "c": ("c",),
            "bounds": ("lower", "upper"),
        },
        limits=("row_lower", "row_upper", "lower", "upper"),
        settings=("maximize", "offset", "objective_name"),
        zeros_are_structure=True,
    )
    c: Array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integrality: np.ndarray
    relaxed_count: int = 0
    auxiliary_rows = AuxiliaryRows()
    _kept = ("integrality",)

    @boundary(CARRIED)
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
        integrality: Any = None,
    ) -> None:
        offsets = {"offset": offset} if _has_axes(offset) or wants_gradient(offset) else {}
        sparse = _as_sparse(A)
        given = {
            **offsets,
            "c": c,
            "A": sparse.matrix.values if sparse else A,
            "row_lower": _or(row_lower, -math.inf),
            "row_upper": _or(row_upper, math.inf),
            "lower": _or(lower, -math.inf),
            "upper": _or(upper, math.inf),
        }
        v = convert(**given)
        m, n = sparse.shape if sparse else check_matrix("A", v["A"])
        if is_large((m, n)):
            v, sparse = _as_large(v, sparse)
        elif sparse and not isinstance(v["A"], np.ndarray):  # other libraries are dense
            v = convert(**given | {"A": sparse.matrix.dense()})
            sparse = None
        elif sparse and v["A"] is not given["A"]:
            sparse = HeldSparse(sparse.matrix.with_values(v["A"]))
        v["c"] = check_vector("c", v["c"], n, _COLUMNS)
        for key in ("row_lower", "row_upper"):
            v[key] = check_vector(key, v[key], m, _ROWS, scalar=True)
        for key in ("lower", "upper"):
            v[key] = check_vector(key, v[key], n, _COLUMNS, scalar=True)
        self.maximize = bool(maximize)
        self.objective_name = str(objective_name)
        self.offset: Any = v["offset"] if offsets else real_number("offset", offset)
        self.integrality = _integrality(integrality, n)
        self._adopt(v, name, *frame_labels(A, row_names, column_names), sparse)

    def replace(self, **changes: Any) -> Self:
        """Returns a model like this one, with the given arguments changed."""
        # A continuous model may be given another number of columns.
        integrality = self.integrality if np.any(self.integrality) else None
        model = super().replace(**{"integrality": integrality} | changes)
        model.relaxed_count = self.relaxed_count
        count = self.shape[0]
        if self.auxiliary_rows != AuxiliaryRows() and model.row_names[:count] == self.row_names:
            model.auxiliary_rows = self.auxiliary_rows
        return model

    def relaxed(self) -> Self:
        """Returns the continuous relaxation: the same model, in which an integer variable may take
        any value within its bounds. A study of it records how many variables were relaxed."""
        model = self.replace(integrality=None)
        model.relaxed_count += int(np.count_nonzero(self.integrality))
        return model


def refuse_integers(model: object) -> None:
    """Raises a ValueError that names the way out, if the model has integer variables."""
    if not isinstance(model, LinearProgram) or not np.any(model.integrality):
        return
    columns = np.flatnonzero(np.broadcast_to(model.integrality, model.shape[1]))
    names = ", ".join(model.column_names[j] for j in columns[:3]) + (", ..." * (len(columns) > 3))
    count = f"{len(columns):,} integer variable{'s' * (len(columns) > 1)}"
    raise ValueError(
        f"the model has {count} ({names}), and integer models cannot be solved yet. To allow "
        "fractions instead, which can give a better objective than any real plan has, ask for the "
        "continuous relaxation with --relax (in Python, lsqlp_xp.read(model).relaxed())"
    )


def _integrality(given: Any, n: int) -> np.ndarray:
    if given is None:
        return np.zeros(n, bool)
    flags = check_vector(
        "integrality", to_numpy(convert(integrality=given)["integrality"]), n, _COLUMNS, scalar=True
    )
    if flags.ndim > 1:
        raise ValueError("integrality has one entry for each column, which a whole batch shares")
    if not np.isin(flags, (0, 1)).all():
        raise ValueError(
            "integrality is 1 for an integer variable and 0 for a continuous one; "
            "semi-continuous variables are not supported"
        )
    return flags.astype(bool)


class LeastSquares(Model):
    """Minimise ``|A @ x - b|_2`` with ``lower <= x <= upper``; unbounded by default.

    `A` is (..., m, n), `b` is (..., m), and the bounds are (..., n) or scalars.
    """

    kind = Kind(
        noun="a least-squares fit",
        axes={"A": 2, "b": 1, "lower": 1, "upper": 1},
        blocks={"A": ("A",), "b": ("b",), "bounds": ("lower", "upper")},
        limits=("lower", "upper"),
    )
    b: Array
    lower: Array
    upper: Array

    @boundary(CARRIED)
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
        v = convert(**self._arguments(A, b, lower, upper))
        self._check(v)
        self._adopt(v, name, *frame_labels(A, row_names, column_names))

    @staticmethod
    def _arguments(A: Any, b: Any, lower: Any, upper: Any) -> dict[str, Any]:
        return {"A": A, "b": b, "lower": _or(lower, -math.inf), "upper": _or(upper, math.inf)}

    @staticmethod
    def _check(v: Arrays) -> None:
        """Gives each vector its full length."""
        n = _check_fit(v)
        for key in ("lower", "upper"):
            v[key] = check_vector(key, v[key], n, _COLUMNS, scalar=True)


def _around(center: Array, bound: Array) -> tuple[Array, Array]:
    return center - bound[..., None], center + bound[..., None]


class Minimax(Model):
    """Minimise ``|A @ x - b|_inf`` with ``|x - center|_inf <= bound``; unbounded by default.

    `A` is (..., m, n), `b` is (..., m), `center` is (..., n), and `bound` is one number for
    each instance.
    """

    kind = Kind(
        noun="a minimax fit",
        axes={"A": 2, "b": 1, "bound": 0, "center": 1},
        blocks={"A": ("A",), "b": ("b",)},
        limits=("bound",),
        bounds=("center", "bound"),
        column_limits=_around,
    )
    b: Array
    bound: Array
    center: Array

    @boundary(CARRIED)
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
        if n >= DENSE_ROWS:
            raise ValueError(
                f"A has {n:,} columns; the limit for a minimax fit is {DENSE_ROWS - 1:,}"
            )
        v["center"] = check_vector("center", v["center"], n, _COLUMNS, scalar=True)
        self._adopt(v, name, *frame_labels(A, row_names, column_names))


def _check_fit(arrays: Arrays) -> int:
    m, n = check_matrix("A", arrays["A"])
    if m * n > MOST_ENTRIES:
        raise ValueError(f"A has {m:,} rows and {n:,} columns; {FIT_LIMIT}")
    arrays["b"] = check_vector("b", arrays["b"], m, _ROWS)
    return n


def _as_sparse(A: Any) -> HeldSparse | None:
    if type(A) is HeldSparse:
        return A
    if not is_scipy_matrix(A):
        return None
    _check_size(A.shape, A.nnz)
    return HeldSparse(SparseMatrix.from_scipy(A))


def _check_size(shape: tuple[int, ...], entries: int) -> None:
    if max(shape) > MOST_LINES:
        raise ValueError(f"A has {shape[0]:,} rows and {shape[1]:,} columns; {LP_LIMIT}")
    if entries > MOST_ENTRIES:
        raise ValueError(f"A has {entries:,} entries; {LP_LIMIT}")


def _as_large(v: Arrays, sparse: HeldSparse | None) -> tuple[Arrays, HeldSparse]:
    A = v["A"]
    shape = sparse.shape if sparse else tuple(A.shape[-2:])
    if not isinstance(A, np.ndarray):
        raise too_large("an array library other than NumPy", shape, "give it NumPy or SciPy arrays")
    if A.ndim > 2:
        raise too_large("a batch of matrices", shape, "a batch of its other arrays will do")
    if sparse is None:
        _check_size(shape, 0)
        _check_size(shape, int(np.count_nonzero(A)))
        sparse = HeldSparse(DenseMatrix(A).sparse())
    v = {
        name: array.astype(float, copy=False)
        for name, array in (v | {"A": sparse.matrix.values}).items()
    }
    return v, HeldSparse(sparse.matrix.with_values(v["A"]))


def _has_axes(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _or(value: Any, absent: float) -> Any:
    """`value`, with None standing for `absent`, also inside a list."""
    if isinstance(value, list | tuple):
        return [_or(item, absent) for item in value]
    return absent if value is None else value
