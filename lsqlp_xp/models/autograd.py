"""Joins a call's results to PyTorch's autograd graph.

The solvers run outside the graph. Afterwards, a `Gradient` says how to differentiate some of the
results, and this module wraps it in a `torch.autograd.Function`. It imports PyTorch only once a
caller has passed a tensor that wants a gradient.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

import array_api_compat as compat

from .arrays import Array, Arrays, wants_gradient

if TYPE_CHECKING:
    from torch.autograd import Function
    from torch.autograd.function import FunctionCtx

# The gradient of a matrix is given as pairs of vectors, whose outer products add up to it. A matrix
# that a batch shares then never needs a whole gradient for each instance.
OuterProducts: TypeAlias = list[tuple[Array, Array]]


@dataclass(frozen=True)
class Gradient:
    """Says how some outputs of a call depend on its inputs.

    Attributes
    ----------
    refusal : str
        Is the error message for a gradient that reaches any other output.
    inputs, outputs : dict
        Hold the tensors by name.
    solved : array of bool
        Says for each instance whether it was solved.
    backward : function
        Takes the inputs and outputs in one dict, and the loss's gradients in those outputs that it
        uses. Returns each instance's gradient in each input.
    """

    refusal: str
    inputs: Arrays = field(default_factory=dict)
    outputs: Arrays = field(default_factory=dict)
    solved: Array = None
    backward: Callable[[Arrays, Arrays], Mapping[str, Array | OuterProducts]] | None = None


def with_gradients(gradient: Gradient) -> Arrays:
    """Returns the outputs of `gradient` as tensors that are part of the graph."""
    if not gradient.outputs:
        return {}
    differentiable, _ = _autograd_functions()
    attached = differentiable.apply(gradient, *gradient.inputs.values())
    return dict(zip(gradient.outputs, attached, strict=True))


def without_gradient(value: Array, inputs: list[Array], reason: str) -> Array:
    """Returns a floating tensor as a function of `inputs` that raises if a gradient reaches it.

    A detached tensor would silently count as a constant. Any other value is returned as it is.
    """
    if not (compat.is_torch_array(value) and value.is_floating_point()):
        return value
    _, not_differentiable = _autograd_functions()
    return not_differentiable.apply((value, reason), *inputs)


@functools.cache
def _autograd_functions() -> "tuple[type[Function], type[Function]]":
    """Defines the two kinds of node, which cannot be done before PyTorch is imported."""
    from torch.autograd import Function

    class Solved(Function):
        @staticmethod
        def forward(ctx: "FunctionCtx", gradient: Gradient, *inputs: Array) -> tuple[Array, ...]:
            outputs = [v.detach() for v in gradient.outputs.values()]
            ctx.set_materialize_grads(False)
            ctx.save_for_backward(*inputs, *outputs)  # PyTorch then notices a later write to one.
            ctx.names = list(gradient.inputs), list(gradient.outputs)
            ctx.rule = gradient.backward, gradient.solved
            return tuple(outputs)

        @staticmethod
        def backward(ctx: "FunctionCtx", *upstream: Array) -> tuple[Array, ...]:
            inputs, outputs = ctx.names
            backward, solved = ctx.rule
            saved = ctx.saved_tensors
            values = {k: v.detach() for k, v in zip(inputs + outputs, saved, strict=True)}
            used = {k: v.detach() for k, v in zip(outputs, upstream, strict=True) if v is not None}
            if not used:
                return (None,) * (1 + len(inputs))
            per_instance = backward(values, used)
            mask = _mask_for_failures(solved, used)
            gradients = [
                _sum_over_batch(per_instance[name], mask, values[name]) if is_needed else None
                for name, is_needed in zip(inputs, ctx.needs_input_grad[1:], strict=True)
            ]
            if tracked := [v for v in (*saved, *upstream) if wants_gradient(v)]:
                reason = "a solve has no second derivative"
                gradients = [without_gradient(v, tracked, reason) for v in gradients]
            return None, *gradients

    class NoGradient(Function):
        @staticmethod
        def forward(ctx: "FunctionCtx", value_and_reason: tuple[Array, str], *_: Array) -> Array:
            value, ctx.reason = value_and_reason
            return value.detach()

        @staticmethod
        def backward(ctx: "FunctionCtx", _: Array) -> None:
            raise RuntimeError(f"{ctx.reason}. To use such a result as a constant, detach() it")

    return Solved, NoGradient


def _mask_for_failures(solved: Array, upstream: Arrays) -> Callable[[Array], Array]:
    """Returns a function that overwrites the gradients of the instances that were not solved.

    Such an instance gets NaN, or zero if the loss does not depend on it.
    """
    import torch

    if solved.all():
        return lambda v: v
    used = torch.zeros_like(solved)
    for v in upstream.values():
        used |= (v != 0).any(dim=-1) if v.ndim > solved.ndim else v != 0

    def mask(v: Array) -> Array:
        shape = (*solved.shape, *(1,) * (v.ndim - solved.ndim))
        return v.where(solved.reshape(shape), torch.where(used, torch.nan, 0).reshape(shape))

    return mask


def _sum_over_batch(
    per_instance: Array | OuterProducts, mask: Callable[[Array], Array], like: Array
) -> Array:
    """Adds up the gradients of the instances that share an input, to the shape of that input."""
    if not isinstance(per_instance, list):
        return mask(per_instance).sum_to_size(like.shape)
    total = like.new_zeros(like.shape)
    for left, right in per_instance:
        u, v = mask(left), mask(right)
        if all(size == 1 for size in like.shape[:-2]):
            total += u[None].flatten(end_dim=-2).T @ v[None].flatten(end_dim=-2)
        else:
            total += (u[..., :, None] * v[..., None, :]).sum_to_size(like.shape)
    return total
