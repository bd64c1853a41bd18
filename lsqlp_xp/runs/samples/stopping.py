"""Confidence intervals at 95%, and the measure of precision by which `until=` stops a study."""

import math
from collections.abc import Iterator

import numpy as np

from ...batch.tally import Tally
from ...text.phrases import percent
from .sample import Sample

Z = 1.959963984540054  # A normal variable lies within Z standard deviations with probability 95%.
QUANTILES = (0.05, 0.5, 0.95)  # A summary gives these quantiles.
FIRST_CHECKPOINT = 1024


def interval(count: float, total: float) -> tuple[float, float]:
    """Returns Wilson's interval for a probability, from `count` events in `total` trials.

    If the event happened never or always, it returns the exact one-sided interval instead.
    """
    if not total:
        return 0.0, 1.0
    if count in (0, total):
        bound = -math.expm1(math.log(0.05) / total)
        return (0.0, bound) if count == 0 else (1 - bound, 1.0)
    centre = (count + Z * Z / 2) / (total + Z * Z)
    margin = Z / (total + Z * Z) * math.sqrt(count * (total - count) / total + Z * Z / 4)
    return centre - margin, centre + margin


def describe_frequency(count: float, total: int) -> str:
    """Returns a phrase that says in what share of the copies something happened, and how surely."""
    low, high = interval(count, total)
    if count == 0:
        return f"none in {total:,} copies (below {percent(high)} at 95% confidence)"
    if count == total:
        return f"all {total:,} copies (over {percent(low)} at 95% confidence)"
    return (
        f"{percent(count / total)} of the copies (95% interval {percent(low)} to {percent(high)})"
    )


def checkpoints() -> Iterator[int]:
    """Yields the numbers of copies at which a study may stop: 1024, 1536, 2048, 3072 and so on."""
    count = FIRST_CHECKPOINT
    while True:
        yield from (count, count * 3 // 2)
        count *= 2


def precision(tally: Tally, objectives: Sample) -> float:
    """Returns the largest half-width among the confidence intervals of a study's main figures.

    These are the share of copies with each status, the share that break the nominal plan, and the
    objective's quantiles. A quantile's half-width is relative to the range from 5% to 95%. A
    one-sided interval counts with its whole width.
    """
    widest = 0.0
    for count in (*tally.counts, float(tally.violated)):
        low, high = interval(count, tally.copies)
        widest = max(widest, (high - low) / (1 if count in (0, tally.copies) else 2))
    if solved := tally.solved:
        shares = np.array(QUANTILES)
        margin = Z * np.sqrt(solved * shares * (1 - shares))
        ranks = np.concatenate(
            [np.floor(solved * shares - margin), np.ceil(solved * shares + margin)]
        )
        if ranks.min() < 0 or ranks.max() >= solved:
            return 1.0  # There are too few optimal copies to bracket the quantiles.
        lows, highs = np.split(objectives.order_statistics(ranks.astype(np.int64)), 2)
        span = (lows[-1] + highs[-1] - lows[0] - highs[0]) / 2
        outer_span = highs[-1] - lows[0]
        # An objective that only rounding error moves has no precision to wait for.
        if outer_span > 1e-12 * max(abs(highs[-1]), abs(lows[0])):
            widest = max(widest, float(np.max(highs - lows) / 2 / max(span, outer_span / 2)))
    return widest
