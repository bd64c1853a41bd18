"""Defines `FullFit`, the model that `bounded_lstsq` solves when it has a ridge or equalities."""

from dataclasses import replace

from ...models.arrays import (
    Array,
    ArrayLike,
    Arrays,
    check_matrix,
    check_vector,
    convert,
    namespace,
)
from ...models.problems import LeastSquares, Limits, MatrixLike


class FullFit(LeastSquares):
    """A least-squares fit that may have a ridge `epsilon`, of shape (..., 1), and equalities.

    It is not public, and no study takes it.
    """

    kind = replace(
        LeastSquares.kind,
        axes=LeastSquares.kind.axes | {"epsilon": 1, "A_eq": 2, "b_eq": 1},
        settings=("epsilon", "A_eq", "b_eq"),  # A setting may be absent, unlike an array.
    )
    epsilon: Array = None
    A_eq: Array = None
    b_eq: Array = None

    def __init__(
        self, A: MatrixLike, b: ArrayLike, lower: Limits, upper: Limits, **extras: MatrixLike
    ) -> None:
        """`extras` holds those of `epsilon`, `A_eq` and `b_eq` that are not None."""
        if ("A_eq" in extras) != ("b_eq" in extras):
            raise ValueError("A_eq and b_eq must be given together")
        arrays = convert(**self._arguments(A, b, lower, upper), **extras)
        self._check(arrays)
        if "A_eq" in arrays:
            _check_equalities(arrays)
        if "epsilon" in arrays:
            if bool(namespace(arrays["b"]).any(arrays["epsilon"] < 0)):
                raise ValueError("epsilon must not be negative")
            arrays["epsilon"] = arrays["epsilon"][..., None]
        self._store_arrays(arrays, "", None, getattr(A, "columns", None))

    @property
    def row_names(self) -> list[str]:
        """The names of the equalities, since those are the rows that a certificate weighs."""
        return [f"A_eq[{i}]" for i in range(0 if self.A_eq is None else self.A_eq.shape[-2])]


def _check_equalities(arrays: Arrays) -> None:
    """Checks the shapes of A_eq and b_eq, and makes b_eq a vector in place."""
    rows, columns = check_matrix("A_eq", arrays["A_eq"])
    if columns != arrays["A"].shape[-1]:
        raise ValueError(f"A_eq has {columns} columns, but A has {arrays['A'].shape[-1]}")
    arrays["b_eq"] = check_vector("b_eq", arrays["b_eq"], rows, "number of rows of A_eq")
