"""The gradient of `lstsq` for PyTorch, at constant rank (Golub and Pereyra, 1973)."""

from functools import partial

from ..kernels.choice import engine_at
from ..models.arrays import Array, Arrays, namespace
from ..models.autograd import Gradient, OuterProducts
from ..models.boundary import boundary
from .batched import epsilon_of, largest, norm, quiet, times, times_transposed
from .elimination import Elimination
from .least_norm import Decomposition, faint_rows, has_heavy_rows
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
    x, rank = solved
    xp = namespace(x)

    def backward(saved: Arrays, upstream: Arrays) -> dict[str, Array | OuterProducts]:
        A, b, x = saved["A"], saved["b"], saved["x"]
        w, pinv_w, pinv_t_x, residual, null_part = _pinv_products(
            A, b, x, rank, upstream["x"], engine=engine, threads=threads
        )
        return {"b": w, "A": [(-w, x), (residual, pinv_w), (pinv_t_x, null_part)]}

    return Gradient("", {"A": A, "b": b}, {"x": x}, xp.all(xp.isfinite(x), axis=-1), backward)


@quiet
@boundary()
def _pinv_products(
    A: Array, b: Array, x: Array, rank: Array, g: Array, *, engine: str, threads: int | None
) -> tuple[Array, ...]:
    """Returns ``w = pinv(A).mT @ g``, ``pinv(A) @ w``, ``pinv(A).mT @ x``, the residual, and the
    part of g in A's null space."""
    xp = namespace(A)
    residual = b - times(A, x)
    is_weighted = has_heavy_rows(largest(abs(A)))
    if xp.any(is_weighted):  # Then b - A x loses the heavy rows' residuals in rounding.
        factors = Decomposition(A, None, eliminates=True)
        if xp.any(is_cut := rank < factors.rank):  # Faint rows were taken for rounding error.
            A = xp.where(is_cut[..., None, None] & faint_rows(A), 0.0, A)
            factors = Decomposition(A, None, eliminates=True)
        assert isinstance(factors.pivoted, Elimination)
        residual = xp.where(is_weighted[..., None], factors.pivoted.residual(b), residual)
    inverse = partial(pinv_times, engine_at(A, engine, threads), A)
    w = inverse(g, transposed=True)
    # Rounding error must not pass for a part in the null space.
    null_part = g - times_transposed(A, w)
    rounding = 16 * epsilon_of(x) * max(A.shape[-2:]) * norm(A.mT) * norm(w)[..., None]
    null_part = xp.where(xp.abs(null_part) <= rounding, 0.0, null_part)
    is_short = is_weighted & (rank < A.shape[-1])
    if xp.any(is_short):  # With heavy rows, that limit would take the whole part for rounding.
        null_part = xp.where(is_short[..., None], g - inverse(times(A, g)), null_part)
    return w, inverse(w), inverse(x, transposed=True), residual, null_part
