"""CuPy works on the current device, whatever `device=` says and wherever its operands lie."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec, TypeVar

from .arrays import Array, is_cupy

P = ParamSpec("P")
T = TypeVar("T")


def on_device_of(array: Array) -> contextlib.AbstractContextManager[Any]:
    """Makes a CuPy array's device the current one."""
    return array.device if is_cupy(array) else contextlib.nullcontext()


def on_own_device(function: Callable[P, T]) -> Callable[P, T]:
    """For each public call that works on arrays: it runs on the device of the first CuPy array
    that is an argument, or an argument's attribute."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        kind = getattr(sys.modules.get("cupy"), "ndarray", None)
        like = None if kind is None else _first_of(kind, (*args, *kwargs.values()))
        if like is None:
            return function(*args, **kwargs)
        with like.device:
            return function(*args, **kwargs)

    return wrapped


def _first_of(kind: type, arguments: Iterable[Any]) -> Array:
    for argument in arguments:
        parts = argument if type(argument) is tuple else getattr(argument, "__dict__", {}).values()
        for value in (argument, *parts):
            if isinstance(value, kind):
                return value
    return None
