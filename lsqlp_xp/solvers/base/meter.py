"""Lets another thread read how far a long solve in a kernel has come."""

import contextlib
import contextvars
from collections.abc import Iterator

import numpy as np

from ...kernels.arguments import Struct


class Meter:
    """An array of `size` numbers in which one kind of kernel shows its progress."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._watched: contextvars.ContextVar[np.ndarray | None] = contextvars.ContextVar(
            "meter", default=None
        )

    @contextlib.contextmanager
    def watch(self) -> Iterator[np.ndarray]:
        """Yields the array to which the solves that run within this context write."""
        numbers = np.zeros(self._size)
        token = self._watched.set(numbers)
        try:
            yield numbers
        finally:
            self._watched.reset(token)

    def pace(self, time_limit: float | None) -> Struct:
        """Returns a kernel's `pace` argument: its time limit, and the array if one is watched."""
        return {"seconds": time_limit or np.inf, "meter": self._watched.get()}
