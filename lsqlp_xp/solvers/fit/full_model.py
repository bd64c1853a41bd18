"""Defines `FullFit`, the model that `bounded_lstsq` solves when it has more than bounds."""

from ...models.arrays import Array, ArrayLike
from ...models.problems import LeastSquares, Limits, MatrixLike


class FullFit(LeastSquares):
    """A least-squares fit that may also have a ridge `epsilon`, of shape (..., 1).

    It is not public, and no study takes it.
    """

    epsilon: Array = None

    def __init__(
        self, A: MatrixLike, b: ArrayLike, lower: Limits, upper: Limits, **extras: object
    ) -> None:
        """`extras` holds arrays that `FIT_EXTRAS` names."""
        self._store_fit(A, b, lower, upper, extras, "", None, None)
