"""Declares what the report reads from the results of higher layers, which it may not import."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..models.arrays import Array


class SweepLike(Protocol):
    """A sweep gives the optimal objective `fun` at some `values` of one `parameter`."""

    parameter: str
    exact: bool  # If this is True, the values are the breakpoints of the objective, not a grid.
    values: np.ndarray
    fun: np.ndarray
    status: np.ndarray


class ProtectedPlanLike(Protocol):
    """A protected plan is what `protect` returns."""

    @property
    def success(self) -> Array: ...
    @property
    def fun(self) -> Array: ...
    @property
    def price(self) -> float: ...
    @property
    def samples(self) -> int: ...
    @property
    def violated(self) -> float: ...
    @property
    def unprotected(self) -> list[str]: ...
    @property
    def notes(self) -> list[str]: ...


class RepairLike(Protocol):
    """A repair is what `repair` returns."""

    @property
    def changes_in_words(self) -> list[str]: ...


class AdviceLike(Protocol):
    """Advice holds the extra results on a study's page. Each is None if it was not worked out."""

    @property
    def protected_plan(self) -> ProtectedPlanLike | None: ...
    @property
    def sweep(self) -> SweepLike | None: ...
    @property
    def crossings(self) -> list[float]: ...
    @property
    def repairs(self) -> Sequence[RepairLike]: ...


class StabilityPathLike(Protocol):
    """A stability path gives the loss and the spread of x at each value of a regulariser."""

    @property
    def parameter(self) -> str: ...
    @property
    def values(self) -> np.ndarray: ...
    @property
    def fun(self) -> np.ndarray: ...
    @property
    def loss(self) -> np.ndarray: ...
    @property
    def spread(self) -> np.ndarray: ...
    @property
    def plain_spread(self) -> float: ...
    @property
    def recommended(self) -> float: ...


class ComparisonLike(Protocol):
    """A comparison sets a figure that a paper `printed` beside `ours` for the same quantity."""

    example: str
    quantity: str
    erratum: str
    note: str

    @property
    def printed(self) -> float | list[float] | None: ...
    @property
    def ours(self) -> float | list[float]: ...
