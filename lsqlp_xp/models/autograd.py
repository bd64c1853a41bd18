"""Ties results to PyTorch's graph. It is used only once a tensor has wanted a gradient."""

import functools
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import array_api_compat as compat

from .arrays import Array, Arrays, wants_gradient

# A matrix's gradient, as a sum of outer products. A shared matrix never gets one for each instance.
Products = list[tuple[Array, Array]]
Backward = Callable[[Arrays, Arrays], dict[str, Array | Products]]


@dataclass(frozen=True)
class Gradient:
    """How some outputs of a call follow its inputs."""

    refusal: str  # for every other output
    inputs: Arrays = field(default_factory=dict)
    outputs: Arrays = field(default_factory=dict)
    solved: Array = None  # for each instance
    # From the inputs and outputs, and the gradients of the outputs that have one, to each
    # instance's gradient of each input.
    backward: Backward | None = None


def with_gradients(gradient: Gradient) -> Arrays:
    """Its outputs, as part of the graph."""
    if not gradient.outputs:
        return {}
    attached = _nodes()[0].apply(gradient, *gradient.inputs.values())
    return dict(zip(gradient.outputs, attached, strict=True))


def refusing(value: Any, sources: list[Array], reason: str) -> Any:
    """A real tensor, made to raise if a gradient reaches it. Anything else stays as it is."""
    if not (compat.is_torch_array(value) and value.is_floating_point()):
        return value
    return _nodes()[1].apply((value, reason), *sources)


@functools.cache
def _nodes() -> tuple[Any, Any]:
    torch: Any = sys.modules["torch"]

    class Solved(torch.autograd.Function):
        @staticmethod
        def forward(ctx: Any, gradient: Gradient, *inputs: Array) -> tuple[Array, ...]:
            outputs = [v.detach() for v in gradient.outputs.values()]
            ctx.set_materialize_grads(False)
            ctx.save_for_backward(*inputs, *outputs)  # so that a later write to one is noticed
            ctx.names = list(gradient.inputs), list(gradient.outputs)
            ctx.rule = gradient.backward, gradient.solved
            return tuple(outputs)

        @staticmethod
        def backward(ctx: Any, *upstream: Array) -> tuple[Array, ...]:
            inputs, outputs = ctx.names
            backward, solved = ctx.rule
            saved = ctx.saved_tensors
            values = {k: v.detach() for k, v in zip(inputs + outputs, saved, strict=True)}
            asked = {k: v.detach() for k, v in zip(outputs, upstream, strict=True) if v is not None}
            if not asked:
                return (None,) * (1 + len(inputs))
            each = backward(values, asked)
            mend = _for_failures(torch, solved, asked)
            found = [
                _summed(each[name], mend, values[name]) if is_needed else None
                for name, is_needed in zip(inputs, ctx.needs_input_grad[1:], strict=True)
            ]
            if sources := [v for v in (*saved, *upstream) if wants_gradient(v)]:
                found = [refusing(v, sources, "a solve has no second derivative") for v in found]
            return None, *found

    class NoGradient(torch.autograd.Function):
        @staticmethod
        def forward(ctx: Any, held: tuple[Array, str], *_: Array) -> Array:
            value, ctx.reason = held
            return value.detach()

        @staticmethod
        def backward(ctx: Any, _: Array) -> None:
            raise RuntimeError(f"{ctx.reason}. To use such a result as a constant, detach() it")

    return Solved, NoGradient


def _for_failures(torch: Any, solved: Array, asked: Arrays) -> Callable[[Array], Array]:
    """A failed instance gives NaN, or zero if the loss does not depend on it."""
    if solved.all():
        return lambda v: v
    used = torch.zeros_like(solved)
    for v in asked.values():
        used |= (v != 0).any(dim=-1) if v.ndim > solved.ndim else v != 0

    def mend(v: Array) -> Array:
        shape = (*solved.shape, *(1,) * (v.ndim - solved.ndim))
        return v.where(solved.reshape(shape), torch.where(used, torch.nan, 0).reshape(shape))

    return mend


def _summed(each: Array | Products, mend: Callable[[Array], Array], like: Array) -> Array:
    """Over the instances that share an input."""
    if not isinstance(each, list):
        return mend(each).sum_to_size(like.shape)
    total = like.new_zeros(like.shape)
    for left, right in each:
        u, v = mend(left), mend(right)
        if all(size == 1 for size in like.shape[:-2]):
            total += u[None].flatten(end_dim=-2).T @ v[None].flatten(end_dim=-2)
        else:
            total += (u[..., :, None] * v[..., None, :]).sum_to_size(like.shape)
    return total
