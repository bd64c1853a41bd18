"""Searches for a box of the features in which a bad outcome is concentrated.

A box is a few limits, each on one side of one feature or on its labels. As in PRIM (Friedman and
Fisher, 1999), the search tightens a box, relaxes it again, and drops the limits that it does not
need. A box's score is that of a split in a classification tree: the variance that it explains.

The search counts a bounded number of copies in bins, so its cost does not grow with the study. Only
its last steps, which drop and round the limits, read all the copies.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .features import Feature

# The bins hold at most so many bad copies, and so many good ones. Those then stand for the rest.
MOST_BINNED = 2500
MOST_EDGES = 48  # The bins of a feature are cut at so many quantiles of the bad copies.
MOST_FEATURES = 3  # A longer rule is hard to read.
MOST_LIMITS = 4
LEAST_GAIN = 0.03  # A limit must raise the score by this share.
# A rounder limit may lower the score by the first share if the box holds only bad copies. Among
# mixed copies the best limit is itself uncertain, so the share grows towards the second.
ROUNDING_LOSS = (0.01, 0.06)
# Rounding by less than a quarter of the feature's spread may also misplace about so many copies.
STRAY_COPIES = 1.5
# Chance gives one split this likelihood ratio statistic, in the wanted direction, in under 1 of
# 10,000 trials. The number of splits that were tried raises the bar further.
BEYOND_CHANCE = 14.0
CUTS_TRIED = 8  # Nearby cuts of a number agree, so they count as about so many separate splits.

Side = Literal["low", "high", "labels"]


@dataclass(frozen=True, eq=False)
class Limit:
    """Keeps the copies whose feature is at least `at`, at most `at`, or among the labels `at`."""

    feature: Feature
    side: Side
    at: float | np.ndarray

    def keeps(self, copies: slice) -> np.ndarray:
        values = self.feature.values[copies]
        if self.side == "labels":
            return np.isin(values, self.at)
        return values >= self.at if self.side == "low" else values <= self.at


def likelihood_ratio(inside: np.ndarray, among: np.ndarray, bad: np.ndarray) -> float:
    """Returns the G statistic for the claim that, `among` some copies, those `inside` are bad more
    often than the others. It is 0 if they are not."""
    (a, b), (c, d) = (
        (int(np.count_nonzero(part & bad)), int(np.count_nonzero(part & ~bad)))
        for part in (among & inside, among & ~inside)
    )
    if a * d <= b * c:
        return 0.0

    def entropy(*counts: int) -> float:
        return -sum(count * math.log(count / sum(counts)) for count in counts if count)

    return 2 * (entropy(a + c, b + d) - entropy(a, b) - entropy(c, d))


class BoxSearch:
    """Finds one box after another among the first copies, whose outcomes are `bad`.

    Attributes
    ----------
    remaining
        Marks the copies that no earlier box holds. Only those count.
    """

    def __init__(self, features: Sequence[Feature], bad: np.ndarray) -> None:
        self.features = list(features)
        self.bad = bad
        self.copies = slice(len(bad))
        kinds = (np.flatnonzero(~bad), np.flatnonzero(bad))
        self.weights = [max(len(kind) / MOST_BINNED, 1.0) for kind in kinds]
        self.binned = np.concatenate([kind[:MOST_BINNED] for kind in kinds])
        self.edges, bins = zip(*map(self._bins, features), strict=True)
        self.width = max(int(row.max()) for row in bins) + 1
        # Each feature has its own cells, two for each bin, so one call counts good and bad in all.
        self.cells = 2 * (np.array(bins) + self.width * np.arange(len(bins))[:, None])
        self.cells += bad[self.binned]
        self.remaining = np.ones(len(bad), bool)
        self._power = 2
        self._totals = (0, 0)  # These count the remaining copies, and the bad ones among them.
        self._binned_totals = (0.0, 0.0)  # These are the same, as the bins estimate them.
        self._kept: dict[Limit, np.ndarray] = {}

    def _bins(self, feature: Feature) -> tuple[np.ndarray, np.ndarray]:
        """Returns a feature's edges and each copy's bin. Edge k alone makes up bin 2k + 1."""
        values = feature.values[self.binned]
        if feature.labels is not None:
            return np.empty(0), values
        of_bad = np.sort(values[self.bad[self.binned]])
        edges = np.unique(of_bad[np.linspace(0, len(of_bad) - 1, MOST_EDGES).astype(int)])
        below = np.searchsorted(edges, values)
        return edges, 2 * below + (edges.take(below, mode="clip") == values)

    def inside(self, box: Sequence[Limit], without: Limit | None = None) -> np.ndarray:
        """Marks the remaining copies that a box holds, if one of its limits is left out."""
        inside = self.remaining
        for limit in box:
            if limit is not without:
                if limit not in self._kept:
                    self._kept[limit] = limit.keeps(self.copies)
                inside = inside & self._kept[limit]
        return inside

    def find(self, power: int) -> list[Limit]:
        """Returns the best box that it finds, which has no limits if chance could explain it.

        With a `power` of 2 the score is the explained variance. A higher one favours precision.
        """
        self._power = power
        self._totals = self.counts([])
        left = self.bad[self.binned[self.remaining[self.binned]]]
        good, bad = np.bincount(left, minlength=2) * self.weights
        self._binned_totals = (good + bad, bad)
        box: list[Limit] = []
        score = 0.0
        for _ in range(MOST_LIMITS + 1):
            limit, better = self._best_limit(box)
            if limit is None or better <= score * (1 + LEAST_GAIN):
                break
            box = [old for old in box if (old.feature, old.side) != (limit.feature, limit.side)]
            box.append(limit)
            score = better
            for old in box[:-1]:  # A new limit often lets the earlier ones be looser.
                others = [other for other in box if other is not old]
                moved, better = self._best_limit(others, like=old)
                if moved and better > score:
                    box[box.index(old)], score = moved, better
        box = self._pruned(box)
        for k, limit in enumerate(box):
            if limit.side != "labels":
                box[k] = self._rounded(limit, self.inside(box, without=limit))
        return self._pruned(box)

    def counts(self, box: Sequence[Limit], without: Limit | None = None) -> tuple[int, int]:
        """Returns how many copies are `inside` a box, and how many of those are bad."""
        inside = self.inside(box, without)
        return int(np.count_nonzero(inside)), int(np.count_nonzero(inside & self.bad))

    def _score(
        self, size: np.ndarray | int, hits: np.ndarray | int, *, is_binned: bool = False
    ) -> np.ndarray:
        """Scores boxes that hold `size` copies, of which `hits` are bad."""
        count, bad = self._binned_totals if is_binned else self._totals
        excess = np.maximum(hits - size * (bad / count), 0.0) / np.maximum(size, 1)
        return excess**self._power * size / np.maximum(count - size, 1)

    def _best_limit(
        self, box: list[Limit], like: Limit | None = None
    ) -> tuple[Limit | None, float]:
        """Returns the best limit to add to a box, and the score with it.

        If a limit is given as `like`, the new one has its feature and its side.
        """
        used = {limit.feature for limit in box}
        is_full = len(used) >= MOST_FEATURES or len(box) >= MOST_LIMITS
        allowed = {like.feature} if like else used if is_full else set(self.features)
        rows = [k for k, feature in enumerate(self.features) if feature in allowed]
        cells = self.cells[rows].take(np.flatnonzero(self.inside(box)[self.binned]), axis=1)
        binned = np.bincount(cells.ravel(), minlength=2 * self.width * len(self.features))
        counts = binned.reshape(-1, self.width, 2)[rows] * self.weights
        size, hits = counts[..., 0] + counts[..., 1], counts[..., 1]
        # Labels are sorted so that the worst come first, and then they are cut as numbers are.
        orders = {}
        for row, k in enumerate(rows):
            if self.features[k].labels is not None:
                orders[row] = np.argsort(-hits[row] / np.maximum(size[row], 1), kind="stable")
                size[row], hits[row] = size[row, orders[row]], hits[row, orders[row]]
        size, hits = size.cumsum(axis=1), hits.cumsum(axis=1)
        # The last axis has the scores for keeping the bins up to each one, and those beyond it.
        size, hits = (np.stack([part, part[:, -1:] - part], -1) for part in (size, hits))
        scores = self._score(size, hits, is_binned=True)
        for row, k in enumerate(rows):
            if row in orders:
                scores[row, :, 1] = 0
            else:  # A limit lies on an edge, and keeps it.
                scores[row, 0::2, 0] = scores[row, 1::2, 1] = 0
                scores[row, 2 * len(self.edges[k]) :] = 0
        if like:
            scores[..., int(like.side != "low")] = 0
        row, place, is_low = map(int, np.unravel_index(scores.argmax(), scores.shape))
        score = float(scores[row, place, is_low])
        feature = self.features[rows[row]]
        if not score:
            return None, 0.0
        if row in orders:
            return Limit(feature, "labels", np.sort(orders[row][: place + 1])), score
        return Limit(feature, "low" if is_low else "high", self.edges[rows[row]][place // 2]), score

    def _pruned(self, box: list[Limit]) -> list[Limit]:
        """Drops the limits that add little to the score, or whose effect could be chance."""
        while box:
            inside = self.inside(box)
            score = self._score(*self.counts(box))
            needless = []
            for limit in box:
                wider = self.inside(box, without=limit)
                labels = limit.feature.labels
                splits = CUTS_TRIED if labels is None else 2 ** len(labels)
                bar = BEYOND_CHANCE + 2 * math.log(splits * len(self.features))
                without = float(self._score(*self.counts(box, without=limit)))
                if (
                    without * (1 + LEAST_GAIN) > score
                    or likelihood_ratio(inside, wider, self.bad) < bar
                ):
                    needless.append((without, limit))
            if not needless:
                break
            box.remove(max(needless, key=lambda pair: pair[0])[1])
        return box

    def _rounded(self, limit: Limit, among: np.ndarray) -> Limit:
        """Returns the roundest limit that does nearly as well as the best, `among` some copies."""
        sign = 1.0 if limit.side == "high" else -1.0
        values = sign * limit.feature.values[self.copies]
        every, of_bad = np.sort(values[among]), np.sort(values[among & self.bad])

        def scores(limits: np.ndarray) -> np.ndarray:
            return self._score(*(np.searchsorted(v, limits, "right") for v in (every, of_bad)))

        exact = scores(of_bad)
        best = float(of_bad[exact.argmax()])
        hits = np.count_nonzero(of_bad <= best)
        loss = np.interp(1 - hits / np.count_nonzero(every <= best), (0, 1), ROUNDING_LOSS)
        near_enough = values[:MOST_BINNED].std() / 4
        first = math.ceil(math.log10(abs(best) or 1.0))
        for digits in range(-first, 16 - first):
            for parts in (1, 2):  # A last digit of 5 is the next roundest after 0.
                near = round(best * parts, digits)
                beyond = round(near + math.copysign(10.0**-digits, best * parts - near), digits)
                limits = np.array([near, beyond]) / parts
                rounded = scores(limits)
                at = limits[rounded.argmax()]
                stray = STRAY_COPIES / (hits + STRAY_COPIES) if abs(at - best) < near_enough else 0
                if rounded.max() >= ((1 - loss) * (1 - stray)) ** (self._power - 1) * exact.max():
                    return replace(limit, at=sign * at + 0.0)
        return replace(limit, at=sign * best)
