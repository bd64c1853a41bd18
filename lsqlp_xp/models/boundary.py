"""`boundary`: what happens to arrays on their way into a public call, and out again.

NumPy arrays pass untouched, and CuPy arrays make their device the current one. Those of any other
library cross to the fused engine, and the results come back as their kind. No solver ever sees a
tensor that wants a gradient: the results get theirs here, by a rule, or else say that they have
none.
"""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Literal, ParamSpec, TypeVar

import numpy as np

from .arrays import Array, device_of, is_cupy, is_foreign, share_a_home, to_numpy, wants_gradient
from .autograd import Gradient, refusing, with_gradients
from .devices import Crossing, check_concrete, is_immutable

P = ParamSpec("P")
T = TypeVar("T")

# From a call's result and its arguments, by name.
Rule = Callable[..., Gradient]
# For a call that only arranges its arrays, and passes them on to one with a rule.
CARRIED: Literal["carried"] = "carried"

# No result takes its kind or its gradient from these arguments.
_PASSIVE = ("start", "position", "tol", "time_limit", "x0", "integrality")
_PLAIN = frozenset((np.ndarray, np.float64, float, int, bool, str, list, type(None)))


class HoldsArrays:
    """An object whose attributes cross the boundary, but for those that are `_kept`."""

    _kept: ClassVar[tuple[str, ...]] = ()


def boundary(
    gradient: Rule | Literal["carried"] | None = None,
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Decorates each public call that works on arrays."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
            torch = sys.modules.get("torch")
            if torch and torch.compiler.is_compiling():
                return torch.compiler.disable(wrapped)(*args, **kwargs)
            if _is_plain(args + tuple(kwargs.values()) if kwargs else args):
                return function(*args, **kwargs)
            given = signature.bind(*args, **kwargs)
            given.apply_defaults()
            return _Call(function, given).run(gradient)

        return wrapped

    return decorate


def _is_plain(values: Any) -> bool:
    """Whether they hold no array but NumPy's. Every call asks, so the usual answer is quick."""
    for value in values:
        if type(value) in _PLAIN:
            continue
        if isinstance(value, (HoldsArrays, tuple)):
            if not _is_plain(_parts(value)):
                return False
        elif is_foreign(value):
            return False
    return True


def _attributes(holder: HoldsArrays) -> dict[str, Any]:
    kept = holder._kept  # noqa: SLF001
    return {k: v for k, v in vars(holder).items() if k not in kept} if kept else vars(holder)


def _parts(value: Any) -> Any:
    if isinstance(value, HoldsArrays):
        return _attributes(value).values()
    return value if type(value) is tuple else ()


def _foreign_in(value: Any) -> Iterator[Array]:
    if is_foreign(value):
        yield value
    for part in _parts(value):
        yield from _foreign_in(part)


def _mapped(change: Callable[[Any], Any], value: Any) -> Any:
    """`value`, with each of its parts changed. An object that stays the same is not copied."""
    if type(value) is tuple:
        return tuple(_mapped(change, part) for part in value)
    if not isinstance(value, HoldsArrays):
        return change(value)
    old = _attributes(value)
    new = {name: _mapped(change, part) for name, part in old.items()}
    if all(new[name] is part for name, part in old.items()):
        return value
    other = object.__new__(type(value))
    vars(other).update(vars(value) | new)
    return other


class _Call:
    """One call that has arrays of another library than NumPy."""

    def __init__(self, function: Callable[..., Any], given: inspect.BoundArguments) -> None:
        self.function = function
        self.given = given
        self.arrays: list[Array] = []
        for name, value in given.arguments.items():
            for array in _foreign_in(value):
                check_concrete(name, array)
                if name not in _PASSIVE:
                    self.arrays.append(array)
        self.sources = [array for array in self.arrays if wants_gradient(array)]
        self.crossing: Crossing | None = None
        self.originals: dict[int, tuple[Any, Any]] = {}  # by the id of what stands in for each

    def run(self, gradient: Rule | Literal["carried"] | None) -> Any:
        given = self.given
        if gradient == CARRIED and self.sources:
            return self.function(*given.args, **given.kwargs)
        self.crossing = self._crossing()
        with self._current():
            inner = {name: self._inward(name, value) for name, value in given.arguments.items()}
            bound = inspect.BoundArguments(given.signature, inner)
            found = self.function(*bound.args, **bound.kwargs)
            is_constructor = self.function.__name__ == "__init__"
            found = _mapped(self._outward, inner["self"] if is_constructor else found)
        if self.sources:
            found = self._attached(found, gradient if callable(gradient) else None)
        if not is_constructor:
            return found
        vars(given.arguments["self"]).update(vars(found))
        return None

    def _crossing(self) -> Crossing | None:
        """None also for arrays of several homes, so that `convert` names the odd one."""
        if not self.arrays or is_cupy(self.arrays[0]):
            return None
        like = self.arrays[0]
        wanted = is_immutable(like) or self.given.arguments.get("engine", "array") != "array"
        if not wanted or not all(map(self._is_at_home, self.arrays)):
            return None
        crossing = Crossing.of(like)
        if crossing is None and is_immutable(like):
            raise TypeError(
                f"these JAX arrays are on {device_of(like)}. Move them to the CPU with "
                "jax.device_put or, on a CUDA GPU, pip install 'lsqlp-xp[cuda12]'"
            )
        return crossing

    def _is_at_home(self, array: Array) -> bool:
        return bool(self.arrays) and share_a_home(array, self.arrays[0])

    def _current(self) -> contextlib.AbstractContextManager[Any]:
        if self.crossing:
            return self.crossing.current()
        return next((v.device for v in self.arrays if is_cupy(v)), contextlib.nullcontext())

    def _inward(self, name: str, value: Any) -> Any:
        def change(array: Any) -> Any:
            if not is_foreign(array):
                return array
            if name in _PASSIVE and not self._is_at_home(array):
                return to_numpy(array)
            inner = array.detach() if getattr(array, "requires_grad", False) else array
            inner = self.crossing.inward(inner) if self.crossing else inner
            self.originals[id(inner)] = inner, array
            return inner

        return _mapped(change, value)

    def _outward(self, value: Any) -> Any:
        if id(value) in self.originals:
            return self.originals[id(value)][1]
        if self.crossing and self.crossing.is_inside(value):
            return self.crossing.outward(value)
        return value

    def _attached(self, found: Any, rule: Rule | None) -> Any:
        gradient = rule(found, **self.given.arguments) if rule else None
        known = {id(original): original for _, original in self.originals.values()}
        if gradient:
            attached = with_gradients(gradient)
            known |= {id(gradient.outputs[name]): own for name, own in attached.items()}
        name = self.function.__qualname__.removesuffix(".__init__")
        reason = gradient.refusal if gradient else f"the results of {name} have no gradient"

        def change(value: Any) -> Any:
            return known[id(value)] if id(value) in known else refusing(value, self.sources, reason)

        return _mapped(change, found)
