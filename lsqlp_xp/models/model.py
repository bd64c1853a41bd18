"""What all kinds of model share. Each holds one instance, or a batch along leading axes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from .arrays import Array, Arrays, broadcast_batch, is_foreign, to_numpy
from .boundary import HoldsArrays
from .limits import is_large
from .matrix import DenseMatrix, Matrix, SparseMatrix, is_scipy_matrix
from .origins import Origin, tool_of

Names = Iterable[Any] | None


def _as_given(lower: Array, upper: Array) -> tuple[Array, Array]:
    return lower, upper


@dataclass(frozen=True, eq=False, kw_only=True)
class Kind:
    """What the layers above need to know of one kind of model. It is not public."""

    noun: str
    axes: dict[str, int]  # its arrays, and how many trailing axes of each belong to one instance
    blocks: dict[str, tuple[str, ...]]  # the arrays that `Noise(on=...)` means by each block
    limits: tuple[str, ...]  # the arrays in which infinity is allowed
    bounds: tuple[str, ...] = ("lower", "upper")  # the arrays that bound x
    column_limits: Callable[..., tuple[Array, Array]] = _as_given  # from those arrays
    settings: tuple[str, ...] = ()  # its other arguments, apart from the names
    zeros_are_structure: bool = False  # and so are no measurements


AnyModel = TypeVar("AnyModel", bound="Model")


class HeldSparse:
    """A matrix that was given sparse. Once `A` has been handed out, that array is the matrix,
    since it may be written to. A large matrix is never handed out so."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self.shape = matrix.shape

    def array(self) -> Array:
        if is_large(self.shape):
            return self.matrix.sparse().to_scipy()
        self.matrix = DenseMatrix(self.matrix.dense())
        return self.matrix.values


class Model(HoldsArrays):
    """A matrix `A`, the other arrays of its kind, a batch shape, and names."""

    kind: ClassVar[Kind]
    _origin: Origin | None = None

    def _adopt(
        self,
        arrays: Arrays,
        name: str,
        row_names: Names,
        column_names: Names,
        sparse: HeldSparse | None = None,
    ) -> None:
        """Ends a constructor. `sparse` takes the place of the `A` in `arrays`."""
        self.batch_shape = broadcast_batch(arrays, self.kind.axes)
        dense = arrays.pop("A")
        self._A: Any = sparse or dense
        self.__dict__.update(arrays)
        self.name = str(name)
        self._row_names = name_list("row_names", row_names, self._A.shape[-2])
        self._column_names = name_list("column_names", column_names, self._A.shape[-1])

    @property
    def A(self) -> Array:
        """The dense (..., m, n) array, to which one may write. For a linear program past 2,000
        rows or 10,000 columns, the same as `matrix`."""
        return self._A.array() if type(self._A) is HeldSparse else self._A

    @A.setter
    def A(self, values: Array) -> None:
        self._A = HeldSparse(SparseMatrix.from_scipy(values)) if is_scipy_matrix(values) else values

    @property
    def matrix(self) -> Any:
        """`A` as it is now, in a new `scipy.sparse.csc_array`."""
        own = matrix_of(self)
        if own.values.ndim > 2:
            raise ValueError(
                f"matrix is one sparse matrix, but A holds a batch {tuple(own.values.shape[:-2])}; "
                "use A"
            )
        return own.with_values(to_numpy(own.values)).sparse().to_scipy()

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of one instance."""
        return self._A.shape[-2], self._A.shape[-1]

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

    def replace(self, **changes: Any) -> Self:
        """A model like this one, with the given arguments changed."""
        own = [key for key in (*self.kind.axes, *self.kind.settings) if key != "A"]
        arguments = {key: getattr(self, key) for key in own} | {
            "A": self._A,
            "name": self.name,
            "row_names": self._row_names,
            "column_names": self._column_names,
        }
        return with_origin(type(self)(**arguments | changes), self._origin)

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        batch = f", batch {self.batch_shape}" if self.batch_shape else ""
        return f"<{type(self).__name__}{name}: {self.shape[0]} x {self.shape[1]}{batch}>"


def as_model(given: Any) -> Any:
    """A modelling tool's object as a model, and anything else as it is."""
    tool = None if isinstance(given, Model) else tool_of(given)
    return tool.read(given) if tool else given


def origin_of(model: Model) -> Origin | None:
    return model._origin  # noqa: SLF001


def with_origin(model: AnyModel, origin: Origin | None) -> AnyModel:
    if origin is not None:
        model._origin = origin  # noqa: SLF001
    return model


def matrix_of(model: Model) -> Matrix:
    own = model._A  # noqa: SLF001
    return own.matrix if type(own) is HeldSparse else DenseMatrix(own)


def arrays_of(model: Model, A: Any = None) -> Arrays:
    """A model's arrays by name, with this in the place of its dense A. A setting is among them if
    it has batch axes."""
    kind = model.kind
    arrays = {}
    for name in kind.axes:
        if name == "A":
            arrays[name] = matrix_of(model).dense() if A is None else A
        elif name not in kind.settings or getattr(getattr(model, name), "ndim", 0) > 0:
            arrays[name] = getattr(model, name)
    return arrays


def as_argument(A: Matrix) -> Any:
    """What a constructor takes for this matrix, which it does not copy."""
    return HeldSparse(A) if isinstance(A, SparseMatrix) else A.values


def on_host(model: AnyModel) -> AnyModel:
    """A private copy of a model, in NumPy and float64."""
    A = matrix_of(model)
    tensors = {k: v for k in model.kind.settings if is_foreign(v := getattr(model, k))}
    arrays = tensors | arrays_of(model, A.values)
    own = {k: np.array(to_numpy(v), float, order="C") for k, v in arrays.items()}
    return model.replace(**own | {"A": as_argument(A.with_values(own["A"]))})


def column_limits(model: Model, arrays: Mapping[str, Array] | None = None) -> tuple[Array, Array]:
    """The lower and upper bounds on x: of the model, or of the `arrays` of its copies."""
    own = vars(model) if arrays is None else arrays
    return model.kind.column_limits(*(own[name] for name in model.kind.bounds))


def frame_labels(A: Any, rows: Names, columns: Names) -> tuple[Names, Names]:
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
