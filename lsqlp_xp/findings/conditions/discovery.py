"""Finds the rules under which bad outcomes happen, from the copies' inputs and outcomes alone.

The first half of the copies makes the rules. boxes.py finds the box that explains most, its copies
are set aside, and the search goes on, so that separate causes get separate rules. The second half
then measures each rule as it is stated, and rejects one that does not hold there.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..schema import BadOutcome, Clause, Condition
from .boxes import BoxSearch, Limit, likelihood_ratio
from .features import Feature, features_of

MOST_RULES = 3
FEWEST_COPIES = 5  # A rule rests on at least so many bad copies in each half.
# No more copies are used than it takes to have so many bad ones, and so many good ones.
ENOUGH_COPIES = 2000
LEAST_COVERAGE = 0.05  # A rule must explain this share of the bad copies, beyond earlier rules.
LEAST_PRECISION = 0.5
# A box whose precision is below the first of these gives way to a tighter one with the second.
MIXED, PURE = 0.85, 0.99
CONFIRMED = 6.0  # Chance gives this likelihood ratio statistic in under 1 of 100 trials.
MOST_VALUES = 12  # A parameter with at most so many values is taken for a choice.


def find_conditions(
    inputs: Mapping[str, np.ndarray],
    outcomes: Mapping[BadOutcome, np.ndarray],
    draws: Mapping[str, Sequence[str]] | None = None,
) -> list[Condition]:
    """Returns the good rules for each outcome, of which there may be none.

    Parameters
    ----------
    inputs : dict of arrays
        Each parameter's values, as in `Study.inputs`. The copies must be in random order.
    outcomes : dict of boolean arrays
        Whether each copy has the outcome.
    draws : dict of lists, optional
        The names of the columns of each parameter that has many draws.
    """
    return [
        condition
        for outcome, bad in outcomes.items()
        for condition in _conditions(inputs, draws or {}, outcome, bad)
    ]


def _conditions(
    inputs: Mapping[str, np.ndarray],
    draws: Mapping[str, Sequence[str]],
    outcome: BadOutcome,
    bad: np.ndarray,
) -> Iterator[Condition]:
    rarer = int(min(np.count_nonzero(bad), np.count_nonzero(~bad)))
    count = min(len(bad), len(bad) * ENOUGH_COPIES // max(rarer, 1))
    held_out = slice(count // 2, count)
    seen, unseen = bad[: held_out.start], bad[held_out]
    if not inputs or min(seen.sum(), unseen.sum(), (~seen).sum()) < FEWEST_COPIES:
        return
    features = list(features_of(inputs, draws, count, seen))
    search = BoxSearch(features, seen)
    unexplained = np.ones(len(unseen), bool)
    for box in _boxes(search):
        inside = np.logical_and.reduce([limit.keeps(held_out) for limit in box])
        hits = int(np.count_nonzero(inside & unseen))
        precision = hits / max(int(np.count_nonzero(inside)), 1)
        is_confirmed = likelihood_ratio(inside, unexplained, unseen) >= CONFIRMED
        if hits >= FEWEST_COPIES and precision >= LEAST_PRECISION and is_confirmed:
            unexplained &= ~inside
            yield {
                "outcome": outcome,
                "rule": _clauses(sorted(box, key=lambda limit: features.index(limit.feature))),
                "precision": precision,
                "coverage": hits / int(np.count_nonzero(unseen)),
            }


def _boxes(search: BoxSearch) -> Iterator[list[Limit]]:
    """Yields the boxes that are good among the copies that earlier boxes left."""
    fewest = max(LEAST_COVERAGE * np.count_nonzero(search.bad), FEWEST_COPIES)
    named: set[Feature] = set()
    for _ in range(MOST_RULES):
        count, bad = search.counts([])
        if bad < fewest or not (box := search.find(power=2)):
            return
        # A rule must be wrong at most half as often as the claim that every copy is bad.
        needed = 1 - (1 - LEAST_PRECISION) * (1 - bad / count)
        size, hits = search.counts(box)
        if hits < max(needed, MIXED) * size:
            # A box that is too wide may lump together two causes that share a limit.
            tighter = search.find(power=4)
            its_size, its_hits = search.counts(tighter)
            is_one_cause = its_hits >= PURE * its_size and its_hits >= hits / 2
            if tighter and (is_one_cause or hits < needed * size):
                box, size, hits = tighter, its_size, its_hits
        if hits < max(needed * size, fewest):
            return
        # Along a slanted edge, each further box mostly repeats the earlier ones.
        features = {limit.feature for limit in box}
        whole = np.logical_and.reduce([limit.keeps(search.copies) for limit in box])
        if not features <= named or 2 * hits >= np.count_nonzero(whole & search.bad):
            yield box
            named |= features
        search.remaining = search.remaining & ~search.inside(box)


def _clauses(box: list[Limit]) -> list[Clause]:
    """States a box, with one clause for each feature."""
    clauses = []
    for feature in dict.fromkeys(limit.feature for limit in box):
        limits = [limit for limit in box if limit.feature is feature]
        clause = feature.subject.copy()
        if feature.labels is not None:
            clause["values"] = feature.labels[np.asarray(limits[0].at)].tolist()
        else:
            ends = {limit.side: float(limit.at) for limit in limits}
            values = feature.values
            kept = values[np.logical_and.reduce([limit.keeps(slice(None)) for limit in limits])]
            is_one_value = "statistic" not in clause and kept.min() == kept.max()
            if is_one_value and len(np.unique(values)) <= MOST_VALUES:
                clause["values"] = kept[:1].tolist()
            else:
                clause["low"], clause["high"] = ends.get("low"), ends.get("high")
        clauses.append(clause)
    return clauses
