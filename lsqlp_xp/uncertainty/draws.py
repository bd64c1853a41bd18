"""Draws the random numbers of any copy directly, without drawing those of the copies before it.

The generator is the counter-based Philox4x32-10 (Salmon and others, 2011). Draw k of a distribution
for copy i is word k % 4 of the block with::

    counter = (k // 4, distribution, low half of i, high half of i)
    key     = (low half of the seed, high half of the seed)

where the distributions are 0 uniform, 1 normal, 2 sign, and 3 uniform again for the named
parameters. A word w gives the uniform draw u = (w + 1/2) / 2^31 - 1, and the sign of u. Normal
draws come in pairs (u, v), by Box and Muller: sqrt(-2 log((u + 1) / 2)) times cos(pi v) and sin(pi
v). This is part of the store's format.

kernels/src/study/noise.h does the same for the fused engine.
"""

import math
from dataclasses import replace

import numpy as np

from ..kernels.engine import Engine
from ..linalg.batched import indices, signs
from ..models.arrays import Array, namespace

PARAMETER_STREAM = 3  # The named parameters draw from the distribution with this number.
DRAWS_PER_BATCH = 16  # kernels/src/study/noise.h makes this many draws at a time.
_WORD = 0xFFFFFFFF


def _wide_product(a: Array, factor: int) -> tuple[Array, Array]:
    """Returns the high and the low 32 bits of a * factor.

    It multiplies by each half of the factor in turn, since not every array library has uint64.
    """
    low = a * (factor & 0xFFFF)
    high = a * (factor >> 16)
    middle = high + (low >> 16)
    return middle >> 16, ((middle & 0xFFFF) << 16) | (low & 0xFFFF)


def philox(counter: list[Array], key: tuple[int, int]) -> list[Array]:
    """Returns the block of four random words for each counter. Each word of the counter and of the
    result is an int64 array of 32-bit values."""
    a, b, c, d = counter
    first, second = key
    for _ in range(10):
        p_high, p_low = _wide_product(a, 0xD2511F53)
        q_high, q_low = _wide_product(c, 0xCD9E8D57)
        a = q_high ^ b ^ first
        b = q_low
        c = p_high ^ d ^ second
        d = p_low
        first = (first + 0x9E3779B9) & _WORD
        second = (second + 0xBB67AE85) & _WORD
    return [a, b, c, d]


def signed(seed: int) -> int:
    """Returns the seed's 64 bits as a signed integer, which is how a kernel takes them."""
    return seed - (seed >> 63 << 64)


def draws(engine: Engine, seed: int, copies: range, distribution: int, count: int) -> Array:
    """Returns the first `count` draws of each copy, at unit width, with a row for each copy.

    `count` must be a multiple of four.
    """
    if engine.can_launch("Draw", "double"):
        out = engine.kernels.xp.empty((len(copies), count))
        arguments = {
            "seed": signed(seed),
            "first": copies.start,
            "copies": len(copies),
            "distribution": distribution,
            "count": count,
            "draws": out,
        }
        tasks = -(-len(copies) // engine.kernels.lanes)
        replace(engine, threads=1).launch("Draw", "double", tasks, arguments)
        return out
    like = engine.like
    xp = namespace(like)
    copy = indices(like, len(copies))[:, None] + copies.start
    block = indices(like, count // 4)
    counter = [block, xp.full_like(block, distribution), copy & _WORD, copy >> 32]
    words = xp.stack(philox(counter, (seed & _WORD, seed >> 32)), axis=-1)
    u = (xp.astype(xp.reshape(words, (len(copies), count)), xp.float64) + 0.5) * 2.0**-31 - 1
    if distribution == 1:
        radius = xp.sqrt(-2 * xp.log((u[:, ::2] + 1) / 2))
        angle = math.pi * u[:, 1::2]
        return xp.reshape(
            xp.stack([radius * xp.cos(angle), radius * xp.sin(angle)], axis=-1), u.shape
        )
    return signs(u > 0, u) if distribution == 2 else u


def draws_at(engine: Engine, seed: int, copies: np.ndarray, distribution: int, count: int) -> Array:
    """Returns at least `count` draws for each of the copies with these indices."""
    count = -(-count // DRAWS_PER_BATCH) * DRAWS_PER_BATCH
    runs = np.split(copies, np.flatnonzero(np.diff(copies) != 1) + 1)
    parts = [
        draws(engine, seed, range(int(run[0]), int(run[-1]) + 1), distribution, count)
        for run in runs
    ]
    return parts[0] if len(parts) == 1 else namespace(engine.like).concat(parts, axis=0)
