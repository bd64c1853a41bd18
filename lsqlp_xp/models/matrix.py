"""`Matrix`, the one interface to the dense and the sparse matrices of the package.

A matrix is a *pattern*, which is the set of positions that it stores, and an array of the values
there, with any batch axes in front. Code that works through this class need not know whether the
pattern is dense or sparse.

An *entry* is a stored position, and entries are numbered as in one instance's flattened values. The
*address* of row i and column j is ``i * n + j``, whatever the pattern.
"""

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from .arrays import Array, namespace

if TYPE_CHECKING:
    from scipy.sparse import csc_array, sparray, spmatrix


def is_scipy_matrix(value: object) -> "TypeGuard[sparray | spmatrix]":
    """Returns whether `value` is a two-dimensional sparse matrix, without importing SciPy."""
    return hasattr(value, "tocsr") and hasattr(value, "ndim") and value.ndim == 2


class Matrix:
    """A matrix, or a batch of them, is zero outside its pattern. A dense pattern holds zeros too.

    The class is abstract, but it is not an ABC, whose `isinstance` would slow a small solve.
    """

    values: Array

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """Returns the numbers of rows and columns of one instance."""

    @property
    @abstractmethod
    def T(self) -> "Matrix": ...

    @abstractmethod
    def with_values(self, values: Array) -> "Matrix":
        """Returns a matrix with this pattern and other values, whose batch axes may differ."""

    @abstractmethod
    def dense(self) -> Array:
        """Returns a (..., m, n) array, which may share its memory with `values`."""

    @abstractmethod
    def sparse(self) -> "SparseMatrix":
        """Returns the matrix with only its nonzero entries. It must be one instance, in NumPy."""

    @abstractmethod
    def positions(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the rows and the columns of these entries."""

    @abstractmethod
    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Returns the entries at these rows and columns, which must be in the pattern."""

    @abstractmethod
    def at(self, addresses: np.ndarray) -> np.ndarray:
        """Returns the numbers at these addresses. The matrix must be one instance, in NumPy."""

    @abstractmethod
    def from_rows(self, v: Array) -> Array:
        """Returns ``v[..., i]`` for each entry in row i, shaped to broadcast with `values`."""

    @abstractmethod
    def from_columns(self, v: Array) -> Array:
        """Returns ``v[..., j]`` for each entry in column j, shaped to broadcast with `values`."""

    @abstractmethod
    def row_sums(self) -> Array: ...

    @abstractmethod
    def row_maxima(self, empty: float = 0.0) -> Array:
        """Returns the largest entry that each row stores, or `empty` if it stores none."""

    @abstractmethod
    def row_any(self) -> Array:
        """Returns whether each row has a nonzero entry."""

    def row_minima(self) -> Array:
        """Returns the smallest entry that each row stores, or infinity if it stores none."""
        return -self.with_values(-self.values).row_maxima(-np.inf)

    def times(self, x: Array) -> Array:
        """Returns the product of the matrix and a (..., n) vector."""
        return self.with_values(self.values * self.from_columns(x)).row_sums()

    def times_transposed(self, y: Array) -> Array:
        """Returns the product of the transposed matrix and a (..., m) vector."""
        return self.T.times(y)

    def __abs__(self) -> "Matrix":
        return self.with_values(namespace(self.values).abs(self.values))


class DenseMatrix(Matrix):
    """A dense matrix keeps its `values` as a (..., m, n) array of any library."""

    def __init__(self, values: Array) -> None:
        self.values = values

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[-2], self.values.shape[-1]

    @property
    def T(self) -> "DenseMatrix":
        return DenseMatrix(self.values.mT)

    def with_values(self, values: Array) -> "DenseMatrix":
        return DenseMatrix(values)

    def dense(self) -> Array:
        return self.values

    def sparse(self) -> "SparseMatrix":
        entries = np.flatnonzero(self.values != 0)
        return SparseMatrix.of(self.shape, *self.positions(entries), self.values.flat[entries])

    def positions(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(entries, max(self.shape[1], 1))

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return rows * self.shape[1] + columns

    def at(self, addresses: np.ndarray) -> np.ndarray:
        return self.values.reshape(-1)[addresses]

    def from_rows(self, v: Array) -> Array:
        return v[..., :, None]

    def from_columns(self, v: Array) -> Array:
        return v[..., None, :]

    def row_sums(self) -> Array:
        return namespace(self.values).sum(self.values, axis=-1)

    def row_maxima(self, empty: float = 0.0) -> Array:
        if not self.shape[1]:
            return self.row_sums() + empty
        return namespace(self.values).max(self.values, axis=-1)

    def row_any(self) -> Array:
        return namespace(self.values).any(self.values, axis=-1)

    def times(self, x: Array) -> Array:
        return (self.values @ x[..., None])[..., 0]

    def times_transposed(self, y: Array) -> Array:
        return (y[..., None, :] @ self.values)[..., 0, :]


class Lines:
    """Groups the entries of a sparse pattern by row, or by column. A *line* is either of those.

    There are `count` lines, and entry k lies in line ``of_entry[k]``.
    """

    def __init__(self, count: int, of_entry: np.ndarray) -> None:
        self.count = count
        self.of_entry = of_entry

    @cached_property
    def order(self) -> np.ndarray:
        """Returns the numbers of the entries, sorted by line."""
        return np.argsort(self.of_entry, kind="stable")

    @cached_property
    def start(self) -> np.ndarray:
        """Returns where each line begins in `order`, and then where the last one ends."""
        return np.append(0, np.cumsum(np.bincount(self.of_entry, minlength=self.count)))

    def reduce(self, operation: np.ufunc, values: np.ndarray, empty: float) -> np.ndarray:
        """Reduces the values of each line with `operation`. A line without any gets `empty`."""
        reduced = np.full((*values.shape[:-1], self.count), empty, values.dtype)
        filled = np.flatnonzero(np.diff(self.start))
        if len(filled):
            ordered = np.take(values, self.order, axis=-1)
            reduced[..., filled] = operation.reduceat(ordered, self.start[filled], axis=-1)
        return reduced


class SparseMatrix(Matrix):
    """A sparse matrix keeps its `values` as a (..., entries) NumPy array.

    A batch shares one pattern. The methods that make another pattern take a single instance.
    """

    def __init__(self, rows: Lines, columns: Lines, values: np.ndarray) -> None:
        self.rows = rows
        self.columns = columns
        self.values = values

    @classmethod
    def of(
        cls, shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray, values: np.ndarray
    ) -> "SparseMatrix":
        """Makes a matrix from distinct positions, which are sorted by row and then by column."""
        return cls(Lines(shape[0], rows), Lines(shape[1], columns), values)

    @classmethod
    def from_scipy(cls, matrix: "sparray | spmatrix") -> "SparseMatrix":
        """Copies a SciPy matrix, adding up its repeated entries and leaving out its zeros."""
        csr = matrix.tocsr(copy=True)
        csr.sum_duplicates()
        rows = np.repeat(np.arange(csr.shape[0]), np.diff(csr.indptr))
        return cls.of(csr.shape, rows, csr.indices.astype(np.int64), csr.data).sparse()

    def to_scipy(self) -> "csc_array":
        from scipy.sparse import csc_array

        order = self.columns.order
        parts = (self.values[order], self.rows.of_entry[order], self.columns.start)
        return csc_array(parts, shape=self.shape, copy=True)

    def equals(self, dense: np.ndarray) -> bool:
        """Returns whether an (m, n) array holds the same numbers as this single instance."""
        stored = dense[self.rows.of_entry, self.columns.of_entry]
        is_zero_elsewhere = np.count_nonzero(dense != 0) == np.count_nonzero(stored)
        return bool(is_zero_elsewhere and (stored == self.values).all())

    def including(self, rows: np.ndarray, columns: np.ndarray) -> "SparseMatrix":
        """Returns the matrix with these positions in its pattern. Those that are new hold zeros."""
        addresses = np.append(self.addresses, self._address(rows, columns))
        addresses.sort(kind="stable")
        addresses = addresses[np.diff(addresses, prepend=-1) > 0]
        values = np.zeros(len(addresses), self.values.dtype)
        values[np.searchsorted(addresses, self.addresses)] = self.values
        return SparseMatrix.of(self.shape, *np.divmod(addresses, max(self.shape[1], 1)), values)

    def take_rows(self, chosen: np.ndarray) -> "SparseMatrix":
        """Returns the matrix of the rows with these indices."""
        lengths = np.diff(self.rows.start)[chosen]
        rows = np.repeat(np.arange(len(chosen)), lengths)
        firsts = self.rows.start[chosen] - (np.cumsum(lengths) - lengths)
        entries = self.rows.order[firsts[rows] + np.arange(len(rows))]
        shape = (len(chosen), self.shape[1])
        return SparseMatrix.of(shape, rows, self.columns.of_entry[entries], self.values[entries])

    def where(self, kept: np.ndarray) -> "SparseMatrix":
        """Returns the matrix with only the entries that `kept` selects, by a mask or by number."""
        return SparseMatrix.of(self.shape, *self.positions(kept), self.values[kept])

    def above(self, other: "SparseMatrix") -> "SparseMatrix":
        """Returns the matrix that has this one's rows and then the other's."""
        m, n = self.shape
        return SparseMatrix.of(
            (m + other.shape[0], n),
            np.append(self.rows.of_entry, m + other.rows.of_entry),
            np.append(self.columns.of_entry, other.columns.of_entry),
            np.append(self.values, other.values),
        )

    def _address(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return rows * self.shape[1] + columns

    @cached_property
    def addresses(self) -> np.ndarray:
        """Returns the address of each entry."""
        return self._address(self.rows.of_entry, self.columns.of_entry)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.count, self.columns.count

    @property
    def T(self) -> "SparseMatrix":
        return SparseMatrix(self.columns, self.rows, self.values)

    def with_values(self, values: Array) -> "SparseMatrix":
        return SparseMatrix(self.rows, self.columns, values)

    def dense(self) -> Array:
        whole = np.zeros((*self.values.shape[:-1], *self.shape), self.values.dtype)
        whole[..., self.rows.of_entry, self.columns.of_entry] = self.values
        return whole

    def sparse(self) -> "SparseMatrix":
        kept = np.flatnonzero(self.values != 0)
        return self.where(kept[np.argsort(self.addresses[kept], kind="stable")])

    def positions(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.rows.of_entry[entries], self.columns.of_entry[entries]

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        order = np.argsort(self.addresses, kind="stable")
        return order[np.searchsorted(self.addresses[order], self._address(rows, columns))]

    def at(self, addresses: np.ndarray) -> np.ndarray:
        order = np.argsort(self.addresses, kind="stable")
        stored = np.append(self.addresses[order], -1)  # The -1 is for addresses past the last one.
        index = np.searchsorted(stored[:-1], addresses)
        return np.where(stored[index] == addresses, np.append(self.values[order], 0)[index], 0)

    def from_rows(self, v: Array) -> Array:
        return np.take(v, self.rows.of_entry, axis=-1)

    def from_columns(self, v: Array) -> Array:
        return np.take(v, self.columns.of_entry, axis=-1)

    def row_sums(self) -> Array:
        return self.rows.reduce(np.add, self.values, 0)

    def row_maxima(self, empty: float = 0.0) -> Array:
        return self.rows.reduce(np.maximum, self.values, empty)

    def row_any(self) -> Array:
        return self.rows.reduce(np.logical_or, self.values != 0, False)
