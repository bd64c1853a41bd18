"""The gradient of `lstsq`, at constant rank (Golub and Pereyra, 1973)."""

from functools import partial
from typing import Any

from ..kernels.choice import engine_at
from ..models.arrays import Array, Arrays, namespace
from ..models.autograd import Gradient
from ..models.boundary import boundary
from .batched import epsilon_of, norm, times, times_transposed
from .pseudoinverse import pinv_times


def lstsq_gradient(x: Array, A: Array, b: Array, **options: Any) -> Gradient:
    xp = namespace(x)

    def backward(v: Arrays, asked: Arrays) -> dict[str, Any]:
        A, b, x = v["A"], v["b"], v["x"]
        w, moves, weights = _solves(A, x, asked["x"], **options)
        # The part of the gradient that lies in A's null space. Rounding error must not pass for it.
        unseen = asked["x"] - times_transposed(A, w)
        noise = 16 * epsilon_of(x) * max(A.shape[-2:]) * norm(A.mT) * norm(w)[..., None]
        unseen = xp.where(xp.abs(unseen) <= noise, 0.0, unseen)
        return {"b": w, "A": [(-w, x), (b - times(A, x), moves), (weights, unseen)]}

    return Gradient("", {"A": A, "b": b}, {"x": x}, xp.all(xp.isfinite(x), axis=-1), backward)


@boundary()
def _solves(A: Array, x: Array, g: Array, *, engine: str, threads: int | None) -> tuple[Array, ...]:
    inverse = partial(pinv_times, engine_at(A, engine, threads), A)
    w = inverse(g, transposed=True)
    return w, inverse(w), inverse(x, transposed=True)
