"""Confidence intervals, at 95%, and the rule by which `until=` stops."""

import math
from collections.abc import Iterator

import numpy as np

from ...batch.tally import Tally
from ...text.phrases import percent
from .sample import Sample

Z = 1.959963984540054
QUANTILES = (0.05, 0.5, 0.95)
FIRST_CHECKPOINT = 1024


def interval(count: float, total: float) -> tuple[float, float]:
    """Wilson's interval for a share. For none or all, the exact one-sided bound."""
    if not total:
        return 0.0, 1.0
    if count in (0, total):
        bound = -math.expm1(math.log(0.05) / total)
        return (0.0, bound) if count == 0 else (1 - bound, 1.0)
    centre = (count + Z * Z / 2) / (total + Z * Z)
    reach = Z / (total + Z * Z) * math.sqrt(count * (total - count) / total + Z * Z / 4)
    return centre - reach, centre + reach


def how_often(count: float, total: int) -> str:
    low, high = interval(count, total)
    if count == 0:
        return f"none in {total:,} copies (below {percent(high)} at 95% confidence)"
    if count == total:
        return f"all {total:,} copies (over {percent(low)} at 95% confidence)"
    return (
        f"{percent(count / total)} of the copies (95% interval {percent(low)} to {percent(high)})"
    )


def checkpoints() -> Iterator[int]:
    """The numbers of copies after which a study may stop: 1024, 1536, 2048, 3072 and so on."""
    count = FIRST_CHECKPOINT
    while True:
        yield from (count, count * 3 // 2)
        count *= 2


def precision(tally: Tally, objectives: Sample) -> float:
    """The widest half-interval: of a share, or of a quantile relative to the 5% to 95% range."""
    widest = 0.0
    for count in (*tally.counts, float(tally.violated)):
        low, high = interval(count, tally.copies)
        widest = max(widest, (high - low) / (1 if count in (0, tally.copies) else 2))
    if solved := tally.solved:
        shares = np.array(QUANTILES)
        reach = Z * np.sqrt(solved * shares * (1 - shares))
        ranks = np.concatenate(
            [np.floor(solved * shares - reach), np.ceil(solved * shares + reach)]
        )
        if ranks.min() < 0 or ranks.max() >= solved:
            return 1.0  # too few optimal copies to bracket the quantiles
        lows, highs = np.split(objectives.order_statistics(ranks.astype(np.int64)), 2)
        span = (lows[-1] + highs[-1] - lows[0] - highs[0]) / 2
        if highs[-1] - lows[0] > 1e-12 * max(
            abs(highs[-1]), abs(lows[0])
        ):  # else only rounding moves it
            widest = max(
                widest, float(np.max(highs - lows) / 2 / max(span, (highs[-1] - lows[0]) / 2))
            )
    return widest
