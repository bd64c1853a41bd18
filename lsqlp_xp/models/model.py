"""`Model`, the base class of all problems, and the functions with which other layers read one.

A model holds one instance of a problem, or a batch of instances along leading axes. Its `Kind` says
which arrays it has, so that studies and stores can handle any model alike. The helpers are
functions rather than methods so that they stay out of the public interface.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Self, TypeAlias, TypeVar

import numpy as np

from .arrays import Array, Arrays, broadcast_batch, convert, is_foreign, to_numpy
from .boundary import HoldsArrays
from .limits import is_large
from .matrix import DenseMatrix, Matrix, SparseMatrix, is_scipy_matrix
from .origins import Origin, tool_of

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# A caller may name rows or columns by any objects, which are turned into strings.
Names: TypeAlias = Iterable[object] | None

T = TypeVar("T")
AnyModel = TypeVar("AnyModel", bound="Model")


@dataclass(frozen=True, eq=False, kw_only=True)
class Kind:
    """Describes one kind of model to the layers above. It is not public.

    Attributes
    ----------
    noun : str
        Names the kind in messages, such as "a linear program".
    axes : dict
        Maps the name of each array to the number of its trailing axes that belong to one instance.
    blocks : dict
        Maps each block that ``Noise(on=...)`` takes, such as "b", to the arrays that it moves.
    limits : tuple of str
        Names the arrays in which infinity is allowed.
    bounds : tuple of str
        Names the arrays that bound x.
    column_limits : function
        Takes the arrays that `bounds` names, and returns the lower and the upper bounds on x.
    constraints : dict
        Maps the name of each matrix of constraints, other than A, to that of its right side.
    settings : tuple of str
        Names the constructor's other arguments, apart from the model's, rows' and columns' names.
        A setting that is also in `axes` counts as an array only when it has axes.
    zeros_are_structure : bool
        Says that a zero in the model is part of its structure, and no measurement that could be
        off. That holds for a linear program, whose matrix may therefore be kept sparse.
    """

    noun: str
    axes: dict[str, int]
    blocks: dict[str, tuple[str, ...]]
    limits: tuple[str, ...]
    bounds: tuple[str, ...] = ("lower", "upper")
    column_limits: Callable[[Array, Array], tuple[Array, Array]] = lambda *bounds: bounds
    constraints: dict[str, str] = field(default_factory=dict)
    settings: tuple[str, ...] = ()
    zeros_are_structure: bool = False


class SparseStorage:
    """Holds a model's sparse matrix, and the dense array that `Model.A` hands out for it.

    The caller may write to that array at any time, so once it exists it has the last word on the
    numbers. The package still works on a sparse matrix, which `current` keeps up to date.
    """

    def __init__(self, matrix: SparseMatrix) -> None:
        self.shape = matrix.shape
        self._matrix = matrix
        self._dense: np.ndarray | None = None

    def current(self) -> SparseMatrix:
        """Returns the sparse matrix, with all that has been written to the dense array."""
        if self._dense is not None and not self._matrix.equals(self._dense):
            self._matrix = DenseMatrix(self._dense).sparse()
        return self._matrix

    def public_array(self) -> "np.ndarray | csc_array":
        """Returns the same dense array at each call or, for a large matrix, a new SciPy one."""
        if is_large(self.shape):
            return self._matrix.sparse().to_scipy()
        if self._dense is None:
            self._dense = self._matrix.dense()
        return self._dense


class Model(HoldsArrays):
    """A model has a matrix `A`, the other arrays of its kind, a batch shape, and names."""

    kind: ClassVar[Kind]
    _origin: Origin | None = None

    def _store_arrays(
        self,
        arrays: Arrays,
        name: str,
        row_names: Names,
        column_names: Names,
        sparse: SparseStorage | None = None,
    ) -> None:
        """Stores the checked arrays and the names as attributes. Every constructor ends with it.

        If `sparse` is given, it takes the place of ``arrays["A"]``.
        """
        self.batch_shape = broadcast_batch(arrays, self.kind.axes)
        dense = arrays.pop("A")
        self._A: SparseStorage | Array = sparse or dense
        self.__dict__.update(arrays)
        self.name = str(name)
        self._row_names = name_list("row_names", row_names, self._A.shape[-2])
        self._column_names = name_list("column_names", column_names, self._A.shape[-1])

    @property
    def A(self) -> Array:
        """The matrix is a dense (..., m, n) array here, and writing to it changes the model.

        For a linear program past 2,000 rows or 10,000 columns, this is the same as `matrix`.
        """
        return self._A.public_array() if type(self._A) is SparseStorage else self._A

    @A.setter
    def A(self, values: Array) -> None:
        if not is_scipy_matrix(values):
            self._A = values
        elif self.kind.zeros_are_structure:
            self._A = SparseStorage(SparseMatrix.from_scipy(values))
        else:
            self._A = convert(A=values, b=vars(self)["b"])["A"]

    @property
    def matrix(self) -> "csc_array":
        """Returns a copy of `A` as a `scipy.sparse.csc_array`."""
        A = matrix_of(self)
        if A.values.ndim > 2:
            raise ValueError(
                f"matrix is one sparse matrix, but A holds a batch {tuple(A.values.shape[:-2])}; "
                "use A"
            )
        return A.with_values(to_numpy(A.values)).sparse().to_scipy()

    @property
    def shape(self) -> tuple[int, int]:
        """Returns the numbers of rows and columns of one instance."""
        return self._A.shape[-2], self._A.shape[-1]

    @property
    def row_names(self) -> list[str]:
        """Returns the names of the rows, which are r0, r1 and so on by default."""
        if self._row_names is None:
            self._row_names = [f"r{i}" for i in range(self.shape[0])]
        return self._row_names

    @property
    def constraint_names(self) -> list[str]:
        """Returns the names of the rows that a solution's `row_duals` and `farkas` belong to.

        They are the `row_names`, except in a fit with constraints, which has A_ub[0] and so on.
        """
        if not self.kind.constraints:
            return self.row_names
        return [name for matrix in self.kind.constraints for name in rows_named(self, matrix)]

    @property
    def column_names(self) -> list[str]:
        """Returns the names of the variables, which are x0, x1 and so on by default."""
        if self._column_names is None:
            self._column_names = [f"x{j}" for j in range(self.shape[1])]
        return self._column_names

    def replace(self, **changes: object) -> Self:
        """Returns a model like this one, with the given arguments of its constructor changed.

        The two models share the arrays that are not changed.
        """
        keys = [key for key in (*self.kind.axes, *self.kind.settings) if key != "A"]
        arguments = {key: getattr(self, key) for key in keys} | {
            "A": self._A,
            "name": self.name,
            "row_names": self._row_names,
            "column_names": self._column_names,
        }
        return with_origin(type(self)(**arguments | changes), self._origin)

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        batch = f", batch {self.batch_shape}" if self.batch_shape else ""
        m, n = self.shape
        more = "".join(
            f", {key} {' x '.join(map(str, shape))}"
            for key, shape in _optional_shapes(self).items()
        )
        return f"<{type(self).__name__}{name}: {m} x {n}{more}{batch}>"


def _optional_shapes(model: Model) -> dict[str, tuple[int, ...]]:
    """Returns one instance's shape of each array that the model has, and its class need not."""
    return {
        key: tuple(getattr(model, key).shape[-axes:])
        for key, axes in model.kind.axes.items()
        if key not in type(model).kind.axes
    }


def are_alike(one: Model, other: Model) -> bool:
    """Returns whether two models are of one class, and have the same arrays in the same shapes."""
    is_same = type(one) is type(other) and one.shape == other.shape
    return is_same and _optional_shapes(one) == _optional_shapes(other)


def rows_named(model: Model, matrix: str) -> list[str]:
    """Returns the names of the rows of one matrix of constraints."""
    return [f"{matrix}[{i}]" for i in range(getattr(model, matrix).shape[-2])]


def constraint_count(model: Model) -> int:
    """Returns the length of `constraint_names`, without making them."""
    counts = [getattr(model, matrix).shape[-2] for matrix in model.kind.constraints]
    return sum(counts) if counts else model.shape[0]


def as_model(given: T) -> T | Model:
    """Converts a model of PuLP, Pyomo or another modelling tool. Returns anything else as it is."""
    tool = None if isinstance(given, Model) else tool_of(given)
    return tool.read(given) if tool else given


def origin_of(model: Model) -> Origin | None:
    """Returns what the model was read from, if that can build it again for other inputs."""
    return model._origin  # noqa: SLF001


def with_origin(model: AnyModel, origin: Origin | None) -> AnyModel:
    """Records in the model what it was read from, and returns the same model."""
    if origin is not None:
        model._origin = origin  # noqa: SLF001
    return model


def matrix_of(model: Model) -> Matrix:
    """Returns the model's matrix, dense or sparse as the model keeps it, without a copy."""
    A = model._A  # noqa: SLF001
    return A.current() if type(A) is SparseStorage else DenseMatrix(A)


def arrays_of(model: Model, A: Array | None = None) -> Arrays:
    """Returns a model's arrays by name. A setting, such as the offset, is one only if it has axes.

    The matrix is made dense, unless the caller gives an `A` to stand in its place.
    """
    kind = model.kind
    arrays = {}
    for name in kind.axes:
        if name == "A":
            arrays[name] = matrix_of(model).dense() if A is None else A
        elif name not in kind.settings or getattr(getattr(model, name), "ndim", 0) > 0:
            arrays[name] = getattr(model, name)
    return arrays


def as_argument(A: Matrix) -> SparseStorage | Array:
    """Returns the matrix in the form that a model's constructor takes without making a copy."""
    return SparseStorage(A) if isinstance(A, SparseMatrix) else A.values


def on_host(model: AnyModel) -> AnyModel:
    """Returns a copy of the model in NumPy and float64, which later writes to it cannot change."""
    A = matrix_of(model)
    tensors = {k: v for k in model.kind.settings if is_foreign(v := getattr(model, k))}
    arrays = tensors | arrays_of(model, A.values)
    copies = {k: np.array(to_numpy(v), float, order="C") for k, v in arrays.items()}
    return model.replace(**copies | {"A": as_argument(A.with_values(copies["A"]))})


def column_limits(model: Model, arrays: Mapping[str, Array] | None = None) -> tuple[Array, Array]:
    """Returns the lower and upper bounds on x, of the model or of the `arrays` of its copies."""
    arrays = vars(model) if arrays is None else arrays
    return model.kind.column_limits(*(arrays[name] for name in model.kind.bounds))


def name_list(
    argument: str, names: Names, count: int, need: str = "the model needs {}"
) -> list[str] | None:
    """Returns the names as a list of strings, or raises ValueError unless there are `count`.

    `argument` and `need` word the error, and `count` fills the braces in `need`.
    """
    if names is None:
        return None
    listed = [str(name) for name in ([names] if isinstance(names, str) else names)]
    if len(listed) != count:
        raise ValueError(f"{argument} has {len(listed)} names, but {need.format(count)}")
    return listed
