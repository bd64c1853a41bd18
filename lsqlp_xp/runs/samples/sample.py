"""Statistics of one number from each copy, such as its objective.

`Sample` reads the numbers in pieces, so its memory stays bounded however many copies there are.
`DeviceSample` works on objectives that are still on a GPU.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from ...models.arrays import Array, is_cupy, namespace, to_numpy
from ...models.devices import on_device_of
from ...models.status import is_solved
from ..records import FITS_IN_MEMORY, InMemory, Records
from .passes import sums_about
from .ranks import OrderStatistics

# A pass takes this many numbers at a time, which is few enough to stay in the CPU's cache.
PIECE_LENGTH = 1 << 16
# The subsample that shows where to look for a quantile has about this many numbers. A sample of up
# to four times as many is sorted whole.
SUBSAMPLE_SIZE = 1 << 15


class Sample:
    """The statistics of `count` numbers, which each call of `read` yields again in pieces.

    The extremes `low` and `high`, the `mean` and the standard deviation `std` are worked out at
    once, and are NaN if there are no numbers. Everything else is worked out on demand.
    """

    def __init__(self, read: Callable[[], Iterator[np.ndarray]], count: int) -> None:
        self.count = count
        pieces = list(read()).__iter__ if count <= FITS_IN_MEMORY else read
        self.read = partial(_equal_pieces, pieces)
        self.low, self.high, self.mean, self.std, subsample = _summarise(self.read(), count)
        self.ranks = OrderStatistics(self.read, count, subsample, [self.low, self.high])

    @classmethod
    def of_objectives(cls, records: Records, copies: int, solved: int) -> "Sample":
        """Returns the sample of the objectives of the optimal copies among the first `copies`.

        `solved` is the number of those optimal copies.
        """
        if isinstance(records, InMemory) and solved:
            blocks = list(records.blocks(copies))
            if any(is_cupy(fun) for _, fun in blocks):
                with contextlib.suppress(MemoryError):
                    return DeviceSample(blocks, solved)

        def read() -> Iterator[np.ndarray]:
            for block in records.blocks(copies):
                status, fun = map(to_numpy, block)
                yield fun if solved == copies else fun[is_solved(status)]

        return cls(read, solved)

    @classmethod
    def of_extra(cls, records: Records, name: str, copies: int, column: int = 0) -> "Sample":
        """Returns the sample of one column of the recorded array `name`, leaving out NaN."""

        def read() -> Iterator[np.ndarray]:
            for part in records.parts(name, copies):
                values = part.reshape(len(part), -1)[:, column]
                yield values[~np.isnan(values)]

        return cls(read, sum(map(len, read())))

    def count_beyond(self, level: float, sense: float) -> int:
        """Returns how many numbers lie above `level`, or below it if `sense` is -1."""
        lies_beyond = np.greater if sense > 0 else np.less
        return sum(int(np.count_nonzero(lies_beyond(values, level))) for values in self.read())

    def sum_beyond(self, level: float, sense: float) -> float:
        """Returns the total by which numbers exceed `level`, or fall short if `sense` is -1."""
        pieces = (sums_about(values, level) for values in self.read())
        return sum((sums.above if sense > 0 else sums.below for sums in pieces), 0.0)

    def quantiles(self, shares: Sequence[float]) -> list[float]:
        """Returns the quantiles at these probabilities, exactly as `numpy.quantile` would."""
        if not self.count:
            return [math.nan] * len(shares)
        places = (self.count - 1) * np.asarray(shares, float)
        below = np.floor(places).astype(np.int64)
        ranks = np.concatenate([below, np.minimum(below + 1, self.count - 1)])
        a, b = np.split(self.order_statistics(ranks), 2)
        t = places - below
        return [float(v) for v in np.where(t < 0.5, a + (b - a) * t, b - (b - a) * (1 - t))]

    def order_statistics(self, ranks: np.ndarray) -> np.ndarray:
        """Returns the number that has each of these ranks, counted from 0 for the least."""
        return self.ranks.at(ranks)

    def histogram(self, edges: np.ndarray) -> np.ndarray:
        """Returns the count of numbers in each bin between neighbouring `edges`."""
        return sum(
            (np.histogram(values, edges)[0] for values in self.read()), np.zeros(len(edges) - 1)
        )


def _equal_pieces(read: Callable[[], Iterator[np.ndarray]]) -> Iterator[np.ndarray]:
    """Yields the numbers again in pieces of `PIECE_LENGTH`, of which the last may be shorter.

    Sums over these pieces round in the same way, however the study was cut into chunks.
    """
    carried = np.empty(0)
    for values in read():
        first = min(-len(carried) % PIECE_LENGTH, len(values))
        carried = np.concatenate([carried, values[:first]])
        if len(carried) == PIECE_LENGTH:
            yield carried
            carried = carried[:0]
        end = len(values) - (len(values) - first) % PIECE_LENGTH
        yield from (values[k : k + PIECE_LENGTH] for k in range(first, end, PIECE_LENGTH))
        carried = np.concatenate([carried, values[end:]])
    if len(carried):
        yield carried


def _summarise(
    pieces: Iterator[np.ndarray], count: int
) -> tuple[float, float, float, float, np.ndarray]:
    """Returns the least, the greatest, the mean, the standard deviation and an even subsample."""
    stride = 1 if count <= 4 * SUBSAMPLE_SIZE else count // SUBSAMPLE_SIZE
    subsample = [np.empty(0)]
    low = math.inf
    high = -math.inf
    mean = squares = 0.0
    seen = 0
    for values in pieces:
        size = len(values)
        subsample.append(values[-seen % stride :: stride].copy())
        # Sums about one of the values lose no digits to cancellation, as sums about zero could.
        centre = float(values[size // 2])
        sums = sums_about(values, centre)
        low = min(low, sums.least)
        high = max(high, sums.greatest)
        shift = (sums.above - sums.below) / size
        piece_squares = max(sums.squares - shift * (shift * size), 0.0)
        mean_change = centre + shift - mean
        share = size / (seen + size)
        squares += piece_squares + mean_change * (mean_change * share * seen)
        mean += mean_change * share
        seen += size
    if not seen:
        return math.nan, math.nan, math.nan, math.nan, subsample[0]
    std = math.sqrt(squares / max(seen - 1, 1))
    return low, high, mean, std, np.concatenate(subsample)


class DeviceSample(Sample):
    """A sample of objectives that is sorted on the GPU that holds them.

    Only the statistics are copied to the host. `blocks` holds pairs of statuses and objectives, and
    `count` is the number of optimal copies in them.
    """

    def __init__(self, blocks: list[tuple[Array, Array]], count: int) -> None:
        self.count = count
        like = next(fun for _, fun in blocks if is_cupy(fun))
        xp = self.xp = namespace(like)
        with on_device_of(like):
            status, fun = (
                xp.concat(list(map(xp.asarray, parts))) for parts in zip(*blocks, strict=True)
            )
            ordered = xp.sort(xp.where(is_solved(status), fun, xp.inf), stable=False)[:count]
            middle = ordered[count // 2]
            shift = xp.mean(ordered - middle)
            deviations = ordered - middle - shift
            variance = xp.sum(deviations * deviations) / max(count - 1, 1)
            moments = xp.stack([ordered[0], ordered[-1], middle + shift, xp.sqrt(variance)])
        self.ordered = ordered
        self.low, self.high, self.mean, self.std = to_numpy(moments).tolist()

    def __reduce__(self) -> tuple[type[Sample], tuple[object, ...]]:
        """Pickles this as an ordinary `Sample`, which can be loaded without a GPU."""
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
        # The last bin includes its upper edge, as NumPy's does.
        closed = np.append(edges[:-1], np.nextafter(edges[-1], np.inf))
        with on_device_of(self.ordered):
            return np.diff(to_numpy(self.xp.searchsorted(self.ordered, self.xp.asarray(closed))))
