"""The three public kinds of model: `LinearProgram`, `LeastSquares` and `Minimax`.

Each constructor converts its arguments to arrays of one library and checks their shapes. It leaves
the numbers themselves to the solvers, which give an instance that holds NaN a status.
"""

# This keeps the aliases short in the signatures that `help` shows.
from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Self, TypeAlias, TypeGuard, cast

import numpy as np

from .arrays import (
    Array,
    ArrayLike,
    Arrays,
    check_matrix,
    check_vector,
    convert,
    namespace,
    real_number,
    to_numpy,
    wants_gradient,
)
from .boundary import DELEGATES_GRADIENT, boundary
from .limits import (
    DENSE_ROWS,
    FIT_LIMIT,
    LP_LIMIT,
    MOST_ENTRIES,
    MOST_ROWS_OR_COLUMNS,
    is_large,
    too_large,
)
from .matrix import DenseMatrix, SparseMatrix, is_scipy_matrix
from .model import Kind, Model, Names, SparseStorage, are_alike
from .origins import AuxiliaryRows, Cells

if TYPE_CHECKING:
    from scipy.sparse import sparray, spmatrix

MatrixLike: TypeAlias = "ArrayLike | sparray | spmatrix"
# None stands for no limit, either for the whole argument or for one item of a list.
Limits: TypeAlias = "ArrayLike | Sequence[Limits] | None"

# These tell the reader of an error what the length of a vector must be.
_ROWS = "number of rows of A"
_COLUMNS = "number of columns of A"
# A least-squares fit may also have these arrays, each with this many axes for one instance.
FIT_EXTRAS = {"weights": 1, "A_ub": 2, "b_ub": 1, "A_eq": 2, "b_eq": 1, "epsilon": 1}
FIT_CONSTRAINTS = {"A_ub": "b_ub", "A_eq": "b_eq"}  # These pair each matrix with its right side.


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
        Reports show these names, and noise can be aimed by them. If `A` is a DataFrame, its labels
        are the default names of the rows and columns.
    integrality : (n,) array or scalar, optional
        Is 1 for a variable that must be a whole number, and 0 for a continuous one. The model keeps
        it as a NumPy array of bools.

    Attributes
    ----------
    relaxed_count : int
        Counts the integer variables that `relaxed` made continuous.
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
    cells = Cells()
    _unconverted = ("integrality",)

    @boundary(DELEGATES_GRADIENT)
    def __init__(
        self,
        c: ArrayLike,
        A: MatrixLike | SparseStorage,
        row_lower: Limits = -math.inf,
        row_upper: Limits = math.inf,
        lower: Limits = 0.0,
        upper: Limits = math.inf,
        maximize: bool = False,
        offset: ArrayLike = 0.0,
        name: str = "",
        row_names: Names = None,
        column_names: Names = None,
        objective_name: str = "objective",
        integrality: ArrayLike | None = None,
    ) -> None:
        # The offset is kept as a float, unless it has batch axes or wants a gradient.
        offsets = {"offset": offset} if _has_axes(offset) or wants_gradient(offset) else {}
        sparse = _as_sparse(A)
        given = {
            **offsets,
            "c": c,
            "A": sparse.current().values if sparse else A,
            "row_lower": _fill_none(row_lower, -math.inf),
            "row_upper": _fill_none(row_upper, math.inf),
            "lower": _fill_none(lower, -math.inf),
            "upper": _fill_none(upper, math.inf),
        }
        arrays = convert(**given)
        m, n = sparse.shape if sparse else check_matrix("A", arrays["A"])
        if is_large((m, n)):
            arrays, sparse = _as_large(arrays, sparse)
        elif sparse and not isinstance(arrays["A"], np.ndarray):  # Only NumPy can be sparse.
            arrays = convert(**given | {"A": sparse.current().dense()})
            sparse = None
        elif sparse and arrays["A"] is not given["A"]:  # The values have changed their type.
            sparse = SparseStorage(sparse.current().with_values(arrays["A"]))
        arrays["c"] = check_vector("c", arrays["c"], n, _COLUMNS)
        for key in ("row_lower", "row_upper"):
            arrays[key] = check_vector(key, arrays[key], m, _ROWS, scalar=True)
        for key in ("lower", "upper"):
            arrays[key] = check_vector(key, arrays[key], n, _COLUMNS, scalar=True)
        self.maximize = bool(maximize)
        self.objective_name = str(objective_name)
        self.offset: float | Array = arrays["offset"] if offsets else real_number("offset", offset)
        self.integrality = _integrality(integrality, n)
        self._store_arrays(arrays, name, *_names_or_labels(A, row_names, column_names), sparse)

    def replace(self, **changes: object) -> Self:
        """Returns a model like this one, with the given arguments changed."""
        # A continuous model may be given another number of columns.
        integrality = self.integrality if np.any(self.integrality) else None
        model = super().replace(**{"integrality": integrality} | changes)
        model.relaxed_count = self.relaxed_count
        count = self.shape[0]
        if self.auxiliary_rows != AuxiliaryRows() and model.row_names[:count] == self.row_names:
            model.auxiliary_rows = self.auxiliary_rows
        if self.cells.columns and model.column_names == self.column_names:
            keeps_rows = model.row_names[:count] == self.row_names
            model.cells = self.cells if keeps_rows else Cells(self.cells.columns)
        return model

    def relaxed(self) -> Self:
        """Returns the continuous relaxation, in which integer variables may take fractions.

        A study of it records how many variables were relaxed.
        """
        model = self.replace(integrality=None)
        model.relaxed_count += int(np.count_nonzero(self.integrality))
        return model


def has_integers(model: object) -> TypeGuard[LinearProgram]:
    return isinstance(model, LinearProgram) and bool(np.count_nonzero(model.integrality))


def have_same_integers(one: Model, other: Model) -> bool:
    return np.array_equal(getattr(one, "integrality", ()), getattr(other, "integrality", ()))


def refuse_integers(model: object, what: str) -> None:
    """Raises a ValueError if the model has integer variables, which `what` cannot take."""
    if not has_integers(model):
        return
    columns = np.flatnonzero(np.broadcast_to(model.integrality, model.shape[1]))
    names = ", ".join(model.column_names[j] for j in columns[:3]) + (", ..." * (len(columns) > 3))
    count = f"{len(columns):,} integer variable{'s' * (len(columns) > 1)}"
    raise ValueError(
        f"the model has {count} ({names}), and {what} cannot take integers. To allow "
        "fractions instead, which can give a better objective than any real plan has, ask for the "
        "continuous relaxation with --relax (in Python, lsqlp_xp.read(model).relaxed())"
    )


def _integrality(given: ArrayLike | None, n: int) -> np.ndarray:
    """Checks the `integrality` argument, and returns it as n bools."""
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


@functools.cache
def _fit_kind(extras: tuple[str, ...]) -> Kind:
    """Returns the kind of a least-squares fit that has these arrays of `FIT_EXTRAS`."""
    return Kind(
        noun="a least-squares fit",
        axes={"A": 2, "b": 1, "lower": 1, "upper": 1} | {key: FIT_EXTRAS[key] for key in extras},
        blocks={"A": ("A",), "b": ("b",), "bounds": ("lower", "upper")}
        | {key: (key,) for key in extras},
        limits=("lower", "upper", *({"b_ub"} & set(extras))),
        constraints={key: side for key, side in FIT_CONSTRAINTS.items() if key in extras},
    )


class _FitKind:
    """The `kind` of a fit lists the arrays that the fit has now. The class's lists only those that
    every fit has."""

    def __get__(self, fit: LeastSquares | None, owner: type) -> Kind:
        if fit is None or fit.__dict__.keys().isdisjoint(FIT_EXTRAS):
            return _fit_kind(())
        return _fit_kind(tuple(key for key in FIT_EXTRAS if vars(fit).get(key) is not None))


class LeastSquares(Model):
    """Minimise ``|A @ x - b|_2`` with ``lower <= x <= upper``; unbounded by default.

    `A` is (..., m, n), `b` is (..., m), and the bounds are (..., n) or scalars. The fit may also
    have `weights`, and the constraints ``A_ub @ x <= b_ub`` and ``A_eq @ x == b_eq``, which
    `bounded_lstsq` describes. In a study the constraints are exact, unless noise or a parameter
    names their block, as in ``Noise(0.01, on="b_ub")``.
    """

    kind = cast(Kind, _FitKind())
    b: Array
    lower: Array
    upper: Array
    weights: Array = None
    A_ub: Array = None
    b_ub: Array = None
    A_eq: Array = None
    b_eq: Array = None

    @boundary(DELEGATES_GRADIENT)
    def __init__(
        self,
        A: MatrixLike,
        b: ArrayLike,
        lower: Limits = -math.inf,
        upper: Limits = math.inf,
        *,
        A_ub: MatrixLike | None = None,
        b_ub: Limits = None,
        A_eq: MatrixLike | None = None,
        b_eq: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        name: str = "",
        row_names: Names = None,
        column_names: Names = None,
    ) -> None:
        extras = {"A_ub": A_ub, "b_ub": b_ub, "A_eq": A_eq, "b_eq": b_eq, "weights": weights}
        self._store_fit(A, b, lower, upper, extras, name, row_names, column_names)

    def _store_fit(
        self,
        A: MatrixLike,
        b: ArrayLike,
        lower: Limits,
        upper: Limits,
        extras: Mapping[str, object],
        name: str,
        row_names: Names,
        column_names: Names,
    ) -> None:
        """Converts, checks and stores the arguments. `extras` has those of `FIT_EXTRAS`."""
        given = {key: value for key, value in extras.items() if value is not None}
        if "b_ub" in given:
            given["b_ub"] = _fill_none(given["b_ub"], math.inf)
        bounds = {"lower": _fill_none(lower, -math.inf), "upper": _fill_none(upper, math.inf)}
        arrays = convert(A=A, b=b, **bounds, **given)
        n = _check_fit(arrays)
        for key in bounds:
            arrays[key] = check_vector(key, arrays[key], n, _COLUMNS, scalar=True)
        if given:
            _check_extras(arrays)
            vars(self).update({key: arrays[key] for key in given})  # These decide the kind.
        self._store_arrays(arrays, name, *_names_or_labels(A, row_names, column_names))


def weighted(model: Model, by_row: Array) -> Array:
    """Multiplies values, whose last axis runs over the rows, by any weights of the model."""
    return by_row * vars(model)["weights"] if "weights" in model.kind.axes else by_row


def _check_extras(arrays: Arrays) -> None:
    """Checks those of `FIT_EXTRAS` that a fit has, and gives each vector its full length."""
    m, n = arrays["A"].shape[-2:]
    for matrix, side in FIT_CONSTRAINTS.items():
        if (matrix in arrays) != (side in arrays):
            raise ValueError(f"{matrix} and {side} must be given together")
        if matrix in arrays:
            rows, columns = check_matrix(matrix, arrays[matrix])
            if columns != n:
                raise ValueError(f"{matrix} has {columns} columns, but A has {n}")
            arrays[side] = check_vector(side, arrays[side], rows, f"number of rows of {matrix}")
    for key in ("weights", "epsilon"):
        if key in arrays and bool(namespace(arrays[key]).any(arrays[key] < 0)):
            raise ValueError(f"{key} must not be negative")
    if "weights" in arrays:
        arrays["weights"] = check_vector("weights", arrays["weights"], m, _ROWS)
    if "epsilon" in arrays:
        arrays["epsilon"] = arrays["epsilon"][..., None]


def _bounds_around(center: Array, bound: Array) -> tuple[Array, Array]:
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
        column_limits=_bounds_around,
    )
    b: Array
    bound: Array
    center: Array

    @boundary(DELEGATES_GRADIENT)
    def __init__(
        self,
        A: MatrixLike,
        b: ArrayLike,
        bound: Limits = None,
        center: ArrayLike | None = None,
        *,
        name: str = "",
        row_names: Names = None,
        column_names: Names = None,
    ) -> None:
        arrays = convert(
            A=A, b=b, bound=_fill_none(bound, math.inf), center=_fill_none(center, 0.0)
        )
        n = _check_fit(arrays)
        if n >= DENSE_ROWS:
            raise ValueError(
                f"A has {n:,} columns; the limit for a minimax fit is {DENSE_ROWS - 1:,}"
            )
        arrays["center"] = check_vector("center", arrays["center"], n, _COLUMNS, scalar=True)
        self._store_arrays(arrays, name, *_names_or_labels(A, row_names, column_names))


def _check_fit(arrays: Arrays) -> int:
    """Checks A and b, makes b a vector if it is a column, and returns the number of variables."""
    m, n = check_matrix("A", arrays["A"])
    if m * n > MOST_ENTRIES:
        raise ValueError(f"A has {m:,} rows and {n:,} columns; {FIT_LIMIT}")
    arrays["b"] = check_vector("b", arrays["b"], m, _ROWS)
    return n


def _names_or_labels(A: object, rows: Names, columns: Names) -> tuple[Names, Names]:
    """Returns the names of the rows and columns. A DataFrame's labels fill in for absent ones."""
    if not hasattr(A, "columns"):
        return rows, columns
    index = getattr(A, "index", None)  # A DataFrame of Polars has none.
    return index if rows is None else rows, A.columns if columns is None else columns


def _as_sparse(A: object) -> SparseStorage | None:
    """Returns the storage for a matrix that was given sparse, and None for a dense one."""
    if type(A) is SparseStorage:
        return A
    if not is_scipy_matrix(A):
        return None
    _check_size(A.shape, A.nnz)
    return SparseStorage(SparseMatrix.from_scipy(A))


def _check_size(shape: tuple[int, ...], entries: int) -> None:
    if max(shape) > MOST_ROWS_OR_COLUMNS:
        raise ValueError(f"A has {shape[0]:,} rows and {shape[1]:,} columns; {LP_LIMIT}")
    if entries > MOST_ENTRIES:
        raise ValueError(f"A has {entries:,} entries; {LP_LIMIT}")


def _as_large(arrays: Arrays, sparse: SparseStorage | None) -> tuple[Arrays, SparseStorage]:
    """Returns a large linear program's arrays in float64, and its matrix in sparse storage."""
    A = arrays["A"]
    shape = sparse.shape if sparse else tuple(A.shape[-2:])
    if not isinstance(A, np.ndarray):
        raise too_large("an array library other than NumPy", shape, "give it NumPy or SciPy arrays")
    if A.ndim > 2:
        raise too_large("a batch of matrices", shape, "a batch of its other arrays will do")
    if sparse is None:
        _check_size(shape, 0)  # The shape comes first, since counting the entries takes time.
        _check_size(shape, int(np.count_nonzero(A)))
        sparse = SparseStorage(DenseMatrix(A).sparse())
    arrays = {
        name: array.astype(float, copy=False)
        for name, array in (arrays | {"A": sparse.current().values}).items()
    }
    return arrays, SparseStorage(sparse.current().with_values(arrays["A"]))


def _has_axes(value: object) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _fill_none(value: object, absent: float) -> object:
    """Returns `value` with `absent` in the place of None, also inside lists and tuples."""
    if isinstance(value, list | tuple):
        return [_fill_none(item, absent) for item in value]
    return absent if value is None else value


def change_of_shape(nominal: Model, model: Model) -> str:
    """Says how a model differs from the nominal one in more than its numbers, or returns ""."""
    if not are_alike(model, nominal):
        change = f"it is {model!r}, and the nominal one {nominal!r}"
        if names := sorted(set(model.column_names) ^ set(nominal.column_names)):
            change += (
                f". Only one has the variable {names[0]!r}. A modelling tool may drop a variable "
                "whose coefficients are all 0, so give it a row of its own, or avoid the value 0"
            )
        return change
    if getattr(model, "maximize", None) != getattr(nominal, "maximize", None):
        return "one maximises and the other minimises"
    if not have_same_integers(nominal, model):
        return "they differ in which variables are integers"
    for kind, ours, theirs in (
        ("row", nominal.row_names, model.row_names),
        ("column", nominal.column_names, model.column_names),
    ):
        if ours != theirs:
            k = next(k for k, name in enumerate(ours) if name != theirs[k])
            return f"{kind} {k} is {theirs[k]!r}, and was {ours[k]!r}"
    return ""
