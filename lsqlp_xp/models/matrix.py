"""`Matrix`: a pattern, values with batch axes in front, and products.

Code that works through this class need not know whether the pattern is dense or sparse.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array, namespace


def is_scipy_matrix(value: Any) -> bool:
    return hasattr(value, "tocsr") and value.ndim == 2


class Matrix:  # not an ABC, whose `isinstance` would slow a small solve
    """An entry outside the pattern is zero. A dense pattern holds its zeros too."""

    values: Array

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The rows and columns of one instance."""

    @property
    @abstractmethod
    def T(self) -> "Matrix": ...

    @abstractmethod
    def with_values(self, values: Array) -> "Matrix":
        """The same pattern with other values, which are shaped like these but for the batch."""

    @abstractmethod
    def dense(self) -> Array:
        """A (..., m, n) array, which may share its memory with `values`."""

    @abstractmethod
    def sparse(self) -> "SparseMatrix":
        """One NumPy matrix, with a pattern that leaves out its zeros."""

    @abstractmethod
    def positions(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of some entries, which are numbered as in the flattened values."""

    @abstractmethod
    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The inverse of `positions`, for positions that are in the pattern."""

    @abstractmethod
    def at(self, addresses: np.ndarray) -> np.ndarray:
        """The numbers of one NumPy matrix at some positions i * n + j."""

    @abstractmethod
    def from_rows(self, v: Array) -> Array:
        """For each entry, its row's number in v. The result broadcasts with `values`."""

    @abstractmethod
    def from_columns(self, v: Array) -> Array: ...

    @abstractmethod
    def row_sums(self) -> Array: ...

    @abstractmethod
    def row_maxima(self, empty: float = 0.0) -> Array:
        """Over the pattern. A row without entries gets `empty`."""

    @abstractmethod
    def row_any(self) -> Array: ...

    def row_minima(self) -> Array:
        """Over the pattern. A row without entries gets infinity."""
        return -self.with_values(-self.values).row_maxima(-np.inf)

    def times(self, x: Array) -> Array:
        return self.with_values(self.values * self.from_columns(x)).row_sums()

    def times_transposed(self, y: Array) -> Array:
        return self.T.times(y)

    def __abs__(self) -> "Matrix":
        return self.with_values(namespace(self.values).abs(self.values))


class DenseMatrix(Matrix):
    """`values` is (..., m, n), in any array library."""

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
    """The rows, or the columns, of a sparse pattern."""

    def __init__(self, count: int, of_entry: np.ndarray) -> None:
        self.count = count
        self.of_entry = of_entry

    @cached_property
    def order(self) -> np.ndarray:
        """The entries, line by line."""
        return np.argsort(self.of_entry, kind="stable")

    @cached_property
    def start(self) -> np.ndarray:
        """Where each line begins in `order`, and where the last one ends."""
        return np.append(0, np.cumsum(np.bincount(self.of_entry, minlength=self.count)))

    def reduce(self, operation: np.ufunc, values: np.ndarray, empty: Any) -> np.ndarray:
        reduced = np.full((*values.shape[:-1], self.count), empty, values.dtype)
        filled = np.flatnonzero(np.diff(self.start))
        if len(filled):
            ordered = np.take(values, self.order, axis=-1)
            reduced[..., filled] = operation.reduceat(ordered, self.start[filled], axis=-1)
        return reduced


class SparseMatrix(Matrix):
    """`values` is (..., entries), in NumPy. A batch shares one pattern."""

    def __init__(self, rows: Lines, columns: Lines, values: np.ndarray) -> None:
        self.rows = rows
        self.columns = columns
        self.values = values

    @classmethod
    def of(
        cls, shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray, values: np.ndarray
    ) -> "SparseMatrix":
        """From distinct positions, in the order of the rows and then of the columns."""
        return cls(Lines(shape[0], rows), Lines(shape[1], columns), values)

    @classmethod
    def from_scipy(cls, matrix: Any) -> "SparseMatrix":
        own = matrix.tocsr(copy=True)
        own.sum_duplicates()
        rows = np.repeat(np.arange(own.shape[0]), np.diff(own.indptr))
        return cls.of(own.shape, rows, own.indices.astype(np.int64), own.data).sparse()

    def to_scipy(self) -> Any:
        from scipy.sparse import csc_array

        order = self.columns.order
        parts = (self.values[order], self.rows.of_entry[order], self.columns.start)
        return csc_array(parts, shape=self.shape, copy=True)

    def including(self, rows: np.ndarray, columns: np.ndarray) -> "SparseMatrix":
        """One matrix, with these positions added to its pattern as zeros."""
        keys = np.append(self.addresses, self._key(rows, columns))
        keys.sort(kind="stable")
        keys = keys[np.diff(keys, prepend=-1) > 0]
        values = np.zeros(len(keys), self.values.dtype)
        values[np.searchsorted(keys, self.addresses)] = self.values
        return SparseMatrix.of(self.shape, *np.divmod(keys, max(self.shape[1], 1)), values)

    def take_rows(self, chosen: np.ndarray) -> "SparseMatrix":
        """One matrix, of the rows with these indices."""
        lengths = np.diff(self.rows.start)[chosen]
        rows = np.repeat(np.arange(len(chosen)), lengths)
        firsts = self.rows.start[chosen] - (np.cumsum(lengths) - lengths)
        entries = self.rows.order[firsts[rows] + np.arange(len(rows))]
        shape = (len(chosen), self.shape[1])
        return SparseMatrix.of(shape, rows, self.columns.of_entry[entries], self.values[entries])

    def where(self, kept: np.ndarray) -> "SparseMatrix":
        """One matrix, with only some of the entries."""
        return SparseMatrix.of(self.shape, *self.positions(kept), self.values[kept])

    def above(self, other: "SparseMatrix") -> "SparseMatrix":
        """One matrix, of these rows and then the other's."""
        m, n = self.shape
        return SparseMatrix.of(
            (m + other.shape[0], n),
            np.append(self.rows.of_entry, m + other.rows.of_entry),
            np.append(self.columns.of_entry, other.columns.of_entry),
            np.append(self.values, other.values),
        )

    def _key(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return rows * self.shape[1] + columns

    @cached_property
    def addresses(self) -> np.ndarray:
        """The position i * n + j of each entry."""
        return self._key(self.rows.of_entry, self.columns.of_entry)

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
        return order[np.searchsorted(self.addresses[order], self._key(rows, columns))]

    def at(self, addresses: np.ndarray) -> np.ndarray:
        order = np.argsort(self.addresses, kind="stable")
        known = np.append(self.addresses[order], -1)
        found = np.searchsorted(known[:-1], addresses)
        return np.where(known[found] == addresses, np.append(self.values[order], 0)[found], 0)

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
