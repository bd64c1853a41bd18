"""`Sample`: the statistics of one number from each copy, in bounded memory or on a GPU."""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ...models.arrays import Array, is_cupy, namespace, to_numpy
from ...models.devices import on_device_of
from ...models.status import OPTIMAL
from ..records import FITS_IN_MEMORY, InMemory, Records
from .passes import sums_about
from .ranks import Ranks

CACHED = 1 << 16  # numbers to a step of a pass, which stay in the cache
PROBED = 1 << 15  # numbers that show where to look for a quantile. A few times as many are sorted.


class Sample:
    def __init__(self, read: Callable[[], Iterator[np.ndarray]], count: int) -> None:
        self.count = count
        pieces = list(read()).__iter__ if count <= FITS_IN_MEMORY else read
        self.read = partial(_steps, pieces)
        self.low, self.high, self.mean, self.std, probe = _survey(self.read(), count)
        self.ranks = Ranks(self.read, count, probe, [self.low, self.high])

    @classmethod
    def of_objectives(cls, records: Records, copies: int, solved: int) -> "Sample":
        """Those of the optimal copies."""
        if isinstance(records, InMemory) and solved:
            blocks = list(records.blocks(copies))
            if any(is_cupy(fun) for _, fun in blocks):
                with contextlib.suppress(MemoryError):
                    return DeviceSample(blocks, solved)

        def read() -> Iterator[np.ndarray]:
            for block in records.blocks(copies):
                status, fun = map(to_numpy, block)
                yield fun if solved == copies else fun[status == OPTIMAL]

        return cls(read, solved)

    @classmethod
    def of_extra(cls, records: Records, name: str, copies: int, column: int = 0) -> "Sample":
        """Those that are not NaN."""

        def read() -> Iterator[np.ndarray]:
            for part in records.parts(name, copies):
                values = part.reshape(len(part), -1)[:, column]
                yield values[~np.isnan(values)]

        return cls(read, sum(map(len, read())))

    def count_beyond(self, level: float, sense: float) -> int:
        """How many lie above a level, or below it if `sense` is -1."""
        lies_beyond = np.greater if sense > 0 else np.less
        return sum(int(np.count_nonzero(lies_beyond(values, level))) for values in self.read())

    def sum_beyond(self, level: float, sense: float) -> float:
        """By how much they do, in all."""
        steps = (sums_about(values, level) for values in self.read())
        return sum((own.above if sense > 0 else own.below for own in steps), 0.0)

    def quantiles(self, shares: Any) -> list[float]:
        """Exactly as `numpy.quantile` gives them."""
        if not self.count:
            return [math.nan] * len(shares)
        places = (self.count - 1) * np.asarray(shares, float)
        below = np.floor(places).astype(np.int64)
        ranks = np.concatenate([below, np.minimum(below + 1, self.count - 1)])
        a, b = np.split(self.order_statistics(ranks), 2)
        t = places - below
        return [float(v) for v in np.where(t < 0.5, a + (b - a) * t, b - (b - a) * (1 - t))]

    def order_statistics(self, ranks: np.ndarray) -> np.ndarray:
        return self.ranks.at(ranks)

    def histogram(self, edges: np.ndarray) -> np.ndarray:
        return sum(
            (np.histogram(values, edges)[0] for values in self.read()), np.zeros(len(edges) - 1)
        )


def _steps(read: Callable[[], Iterator[np.ndarray]]) -> Iterator[np.ndarray]:
    """Of one length however the numbers were cut, so that sums have the same digits."""
    left = np.empty(0)
    for values in read():
        first = min(-len(left) % CACHED, len(values))
        left = np.concatenate([left, values[:first]])
        if len(left) == CACHED:
            yield left
            left = left[:0]
        end = len(values) - (len(values) - first) % CACHED
        yield from (values[k : k + CACHED] for k in range(first, end, CACHED))
        left = np.concatenate([left, values[end:]])
    if len(left):
        yield left


def _survey(
    steps: Iterator[np.ndarray], count: int
) -> tuple[float, float, float, float, np.ndarray]:
    """The least and the greatest, the mean, the standard deviation, and an even sample."""
    stride = 1 if count <= 4 * PROBED else count // PROBED
    probe = [np.empty(0)]
    low = math.inf
    high = -math.inf
    mean = squares = 0.0
    seen = 0
    for values in steps:
        size = len(values)
        probe.append(values[-seen % stride :: stride].copy())
        sample = float(values[size // 2])  # sums about a sample do not cancel
        sums = sums_about(values, sample)
        low = min(low, sums.least)
        high = max(high, sums.greatest)
        shift = (sums.above - sums.below) / size
        own = max(sums.squares - shift * (shift * size), 0.0)
        step = sample + shift - mean
        share = size / (seen + size)
        squares += own + step * (step * share * seen)
        mean += step * share
        seen += size
    if not seen:
        return math.nan, math.nan, math.nan, math.nan, probe[0]
    std = math.sqrt(squares / max(seen - 1, 1))
    return low, high, mean, std, np.concatenate(probe)


class DeviceSample(Sample):
    """The objectives are sorted on the GPU that has them. Only answers come back."""

    def __init__(self, blocks: list[tuple[Array, Array]], count: int) -> None:
        self.count = count
        like = next(fun for _, fun in blocks if is_cupy(fun))
        xp = self.xp = namespace(like)
        with on_device_of(like):
            status, fun = (
                xp.concat(list(map(xp.asarray, own))) for own in zip(*blocks, strict=True)
            )
            ordered = xp.sort(xp.where(status == OPTIMAL, fun, xp.inf), stable=False)[:count]
            middle = ordered[count // 2]
            shift = xp.mean(ordered - middle)
            moves = ordered - middle - shift
            variance = xp.sum(moves * moves) / max(count - 1, 1)
            moments = xp.stack([ordered[0], ordered[-1], middle + shift, xp.sqrt(variance)])
        self.ordered = ordered
        self.low, self.high, self.mean, self.std = to_numpy(moments).tolist()

    def __reduce__(self) -> tuple[Any, ...]:
        return Sample, ([to_numpy(self.ordered)].__iter__, self.count)

    def count_beyond(self, level: float, sense: float) -> int:
        with on_device_of(self.ordered):
            return int(self.xp.sum(sense * (self.ordered - float(level)) > 0))

    def sum_beyond(self, level: float, sense: float) -> float:
        with on_device_of(self.ordered):
            excess = sense * (self.ordered - float(level))
            return float(self.xp.sum(self.xp.where(excess > 0, excess, 0.0)))

    def order_statistics(self, ranks: np.ndarray) -> np.ndarray:
        with on_device_of(self.ordered):
            return to_numpy(self.xp.take(self.ordered, self.xp.asarray(ranks)))

    def histogram(self, edges: np.ndarray) -> np.ndarray:
        closed = np.append(edges[:-1], np.nextafter(edges[-1], np.inf))  # as NumPy's last bin is
        with on_device_of(self.ordered):
            return np.diff(to_numpy(self.xp.searchsorted(self.ordered, self.xp.asarray(closed))))
