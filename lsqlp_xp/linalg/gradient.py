"""The gradient of `lstsq` for PyTorch, at constant rank (Golub and Pereyra, 1973)."""

from functools import partial

from ..kernels.choice import engine_at
from ..models.arrays import Array, Arrays, namespace
from ..models.autograd import Gradient, OuterProducts
from ..models.boundary import boundary
from .batched import epsilon_of, largest, norm, times, times_transposed
from .least_norm import has_heavy_rows
from .pseudoinverse import pinv_times


def lstsq_gradient(
    solved: tuple[Array, Array],
    A: Array,
    b: Array,
    *,
    rcond: float | None,
    engine: str,
    threads: int | None,
) -> Gradient:
    """Returns the rule that takes a gradient with respect to x to those for A and b.

    `solved` is x and the rank. The gradient for A is given as a sum of three outer products.
    """
    if rcond is not None:  # The formula does not hold once part of A has been cut off.
        return Gradient("lstsq has no gradient if rcond is given")
    x = solved[0]
    xp = namespace(x)

    def backward(saved: Arrays, upstream: Arrays) -> dict[str, Array | OuterProducts]:
        A, b, x = saved["A"], saved["b"], saved["x"]
        w, pinv_w, pinv_t_x, residual = _pinv_products(
            A, b, x, upstream["x"], engine=engine, threads=threads
        )
        # This part of the gradient lies in A's null space. Rounding error must not pass for it.
        null_part = upstream["x"] - times_transposed(A, w)
        rounding = 16 * epsilon_of(x) * max(A.shape[-2:]) * norm(A.mT) * norm(w)[..., None]
        null_part = xp.where(xp.abs(null_part) <= rounding, 0.0, null_part)
        return {"b": w, "A": [(-w, x), (residual, pinv_w), (pinv_t_x, null_part)]}

    return Gradient("", {"A": A, "b": b}, {"x": x}, xp.all(xp.isfinite(x), axis=-1), backward)


@boundary()
def _pinv_products(
    A: Array, b: Array, x: Array, g: Array, *, engine: str, threads: int | None
) -> tuple[Array, ...]:
    """Returns ``w = pinv(A).mT @ g``, ``pinv(A) @ w``, ``pinv(A).mT @ x`` and the residual."""
    inverse = partial(pinv_times, engine_at(A, engine, threads), A)
    w = inverse(g, transposed=True)
    residual = b - times(A, x)
    # A heavy row's residual is lost in rounding. It follows from the others, since A' r is zero.
    if namespace(A).any(has_heavy_rows(largest(abs(A)))):
        for _ in range(3):
            residual = residual - inverse(times_transposed(A, residual), transposed=True)
    return w, inverse(w), inverse(x, transposed=True), residual
