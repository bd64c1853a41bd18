"""The `boundary` decorator, which converts arrays on their way into a public call and out again.

NumPy arrays pass untouched, and CuPy arrays make their device the current one. Arrays of any other
library are viewed as NumPy's or CuPy's, so that the compiled kernels can read them, and the results
come back in the caller's library. With ``engine="array"`` they stay as they are, unless they are
JAX's.

No solver ever sees a PyTorch tensor that wants a gradient. Such tensors are detached on the way in.
On the way out, the call's gradient rule says which results have a gradient, and all the others
raise an error if a gradient is asked of them.

An array is copied only if it is not contiguous or needs another type, and JAX may copy a result.
bfloat16 becomes float32, and so do JAX's results without `jax_enable_x64`. NumPy arrays, lists and
numbers go with any library, but two other libraries or devices in one call are an error. The
kernels run on PyTorch's current stream, and with other libraries DLPack orders the streams. Under
`torch.compile`, a call runs outside the compiled graph and keeps its gradients.

An array without numbers raises a `TypeError` that names the way out. That covers the tracing of
`jax.jit`, `jax.grad`, `torch.func`, `torch.jit.trace` and either `vmap`, forward-mode
differentiation, Dask arrays, sparse and meta tensors, and JAX arrays on several devices.
"""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, Final, Generic, Literal, ParamSpec, TypeAlias, TypeVar

import numpy as np

from .arrays import (
    Array,
    device_of,
    is_cupy,
    is_foreign,
    same_library_and_device,
    to_numpy,
    wants_gradient,
)
from .autograd import Gradient, with_gradients, without_gradient
from .devices import DLPackBridge, check_concrete, is_immutable

P = ParamSpec("P")
T = TypeVar("T")

# A gradient rule takes a call's result, and then the call's arguments as keywords.
GradientRule: TypeAlias = Callable[..., Gradient]
# This takes the place of a rule for a call that only arranges its arrays, and passes them on to a
# call that has a rule. Tensors that want a gradient are let through as they are.
DELEGATES_GRADIENT: Final = "carried"

# These arguments decide neither the library of the results nor their gradient.
_PASSIVE_ARGUMENTS = ("start", "position", "tol", "rcond", "time_limit", "x0", "integrality")
# Values of these types never need converting.
_PLAIN_TYPES = frozenset((np.ndarray, np.float64, float, int, bool, str, list, type(None)))


class HoldsArrays:
    """Marks a class whose attributes `boundary` converts, except those named in `_unconverted`."""

    _unconverted: ClassVar[tuple[str, ...]] = ()


def boundary(
    gradient: GradientRule | Literal["carried"] | None = None,
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Returns the decorator for a public call that works on arrays.

    `gradient` is the call's gradient rule, or `DELEGATES_GRADIENT`, or None if no result has a
    gradient.
    """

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
            return _ForeignCall(function, given).run(gradient)

        return wrapped

    return decorate


def _is_plain(values: Iterable[object]) -> bool:
    """Returns whether the values hold no arrays but NumPy's. Every call asks, so it is quick."""
    for value in values:
        if type(value) in _PLAIN_TYPES:
            continue
        if isinstance(value, (HoldsArrays, tuple)):
            if not _is_plain(_parts(value)):
                return False
        elif is_foreign(value):
            return False
    return True


def _attributes(holder: HoldsArrays) -> dict[str, object]:
    """Returns the attributes that are to be converted, by name."""
    skipped = holder._unconverted  # noqa: SLF001
    return {k: v for k, v in vars(holder).items() if k not in skipped} if skipped else vars(holder)


def _parts(value: object) -> Iterable[object]:
    """Returns what a tuple or a `HoldsArrays` holds. Any other value has no parts."""
    if isinstance(value, HoldsArrays):
        return _attributes(value).values()
    return value if type(value) is tuple else ()


def _foreign_arrays(value: object) -> Iterator[Array]:
    """Yields the arrays of libraries other than NumPy in `value`, at any depth."""
    if is_foreign(value):
        yield value
    for part in _parts(value):
        yield from _foreign_arrays(part)


def _map_leaves(change: Callable[[object], object], value: object) -> Any:
    """Returns `value` with `change` applied to each thing in it that has no parts.

    A `HoldsArrays` is copied only if one of its attributes changes.
    """
    if type(value) is tuple:
        return tuple(_map_leaves(change, part) for part in value)
    if not isinstance(value, HoldsArrays):
        return change(value)
    old = _attributes(value)
    new = {name: _map_leaves(change, part) for name, part in old.items()}
    if all(new[name] is part for name, part in old.items()):
        return value
    copy = object.__new__(type(value))
    vars(copy).update(vars(value) | new)
    return copy


class _ForeignCall(Generic[T]):
    """Runs one call whose arguments include arrays of a library other than NumPy.

    Attributes
    ----------
    arrays : list
        Holds those arrays, apart from the ones in passive arguments. The first of them decides the
        library and the device of the results.
    tracked : list
        Holds the tensors among them that want a gradient.
    originals : dict
        Maps the id of each converted array to that array and the caller's, so that an argument
        that comes back in the result is the caller's object again. Holding the converted array
        keeps its id from being reused.
    """

    def __init__(self, function: Callable[..., T], given: inspect.BoundArguments) -> None:
        self.function = function
        self.given = given
        self.arrays: list[Array] = []
        for name, value in given.arguments.items():
            for array in _foreign_arrays(value):
                check_concrete(name, array)
                if name not in _PASSIVE_ARGUMENTS:
                    self.arrays.append(array)
        self.tracked = [array for array in self.arrays if wants_gradient(array)]
        self.bridge: DLPackBridge | None = None
        self.originals: dict[int, tuple[Array, Array]] = {}

    def run(self, gradient: GradientRule | Literal["carried"] | None) -> T:
        """Converts the arguments, calls the function, and converts its result back."""
        given = self.given
        if gradient == DELEGATES_GRADIENT and self.tracked:
            return self.function(*given.args, **given.kwargs)
        self.bridge = self._choose_bridge()
        is_constructor = self.function.__name__ == "__init__"
        with self._on_device():
            inner = {name: self._inward(name, value) for name, value in given.arguments.items()}
            bound = inspect.BoundArguments(given.signature, inner)
            returned = self.function(*bound.args, **bound.kwargs)
            result = _map_leaves(self._outward, inner["self"] if is_constructor else returned)
        if self.tracked:
            result = self._attach_to_graph(result, gradient if callable(gradient) else None)
        if not is_constructor:
            return result
        vars(given.arguments["self"]).update(vars(result))
        return returned

    def _choose_bridge(self) -> DLPackBridge | None:
        """Returns the bridge to NumPy or CuPy, or None if the arrays stay in their library.

        Arrays of mixed libraries or devices stay too, so that `convert` can name the odd one.
        """
        if not self.arrays or is_cupy(self.arrays[0]):
            return None
        like = self.arrays[0]
        wanted = is_immutable(like) or self.given.arguments.get("engine", "array") != "array"
        if not wanted or not all(map(self._is_like_first, self.arrays)):
            return None
        bridge = DLPackBridge.of(like)
        if bridge is None and is_immutable(like):
            raise TypeError(
                f"these JAX arrays are on {device_of(like)}. Move them to the CPU with "
                "jax.device_put or, on a CUDA GPU, pip install 'lsqlp-xp[cuda12]'"
            )
        return bridge

    def _is_like_first(self, array: Array) -> bool:
        """Returns whether the array has the library and the device of the first in `arrays`."""
        return bool(self.arrays) and same_library_and_device(array, self.arrays[0])

    def _on_device(self) -> contextlib.AbstractContextManager[object]:
        """Returns a context in which the arrays' GPU, if they have one, is CuPy's current one."""
        if self.bridge:
            return self.bridge.on_device()
        return next((v.device for v in self.arrays if is_cupy(v)), contextlib.nullcontext())

    def _inward(self, name: str, value: object) -> object:
        """Returns an argument as the function is to see it."""

        def change(array: Array) -> Array:
            if not is_foreign(array):
                return array
            if name in _PASSIVE_ARGUMENTS and not self._is_like_first(array):
                return to_numpy(array)
            inner = array.detach() if getattr(array, "requires_grad", False) else array
            inner = self.bridge.inward(inner) if self.bridge else inner
            self.originals[id(inner)] = inner, array
            return inner

        return _map_leaves(change, value)

    def _outward(self, value: object) -> object:
        """Returns a part of the result as the caller is to see it."""
        if id(value) in self.originals:
            return self.originals[id(value)][1]
        if self.bridge and self.bridge.is_inside(value):
            return self.bridge.outward(value)
        return value

    def _attach_to_graph(self, result: T, rule: GradientRule | None) -> T:
        """Returns the result with its tensors in PyTorch's graph, with a gradient or without."""
        gradient = rule(result, **self.given.arguments) if rule else None
        in_graph = {id(original): original for _, original in self.originals.values()}
        if gradient:
            attached = with_gradients(gradient)
            in_graph |= {id(gradient.outputs[name]): tensor for name, tensor in attached.items()}
        name = self.function.__qualname__.removesuffix(".__init__")
        reason = gradient.refusal if gradient else f"the results of {name} have no gradient"

        def change(value: object) -> object:
            if id(value) in in_graph:
                return in_graph[id(value)]
            return without_gradient(value, self.tracked, reason)

        return _map_leaves(change, result)
