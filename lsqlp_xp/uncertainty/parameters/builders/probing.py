"""Finds a builder's `Form`: a polynomial that matches it at every probe, or else a table."""

import contextlib
import itertools
import math
import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ....formats.text import warn
from ..form import NO_VARIABLE, Form, numbers_of
from ..sampling import Design
from .builder import Builder, BuilderError, Difference

HIGHEST_DEGREE = 3
MOST_FEATURES = 300  # of a form above the first degree
SPARE_POINTS = 6  # beyond the unknowns of a fit
RANDOM_PROBES = 16
MOST_CORNERS = 32
SCANNED_COPIES = 1 << 24  # for the ends of the drawn ranges
BLOCK = 1 << 16
EXACT = 5e-11  # of a number's largest size; a builder may go through a file of 12 digits
SLOW = 10.0  # seconds
MOST_TABLED = 50_000_000  # numbers


def builder_form(builder: Builder, design: Design, samples: int, typical: Design) -> Form:
    """For the first `samples` copies of `design`. The polynomial is fitted to the copies of
    `typical`, so that it depends on neither the seed nor the number of samples."""
    k = len(builder.passed)
    if not k:
        return Form.constant(typical.values(np.arange(1)).shape[1])
    ends = _drawn_ends(design, min(samples, SCANNED_COPIES))
    drawn = np.vstack([ends, design.values(np.arange(min(samples, RANDOM_PROBES)))])
    began = time.perf_counter()
    probes = [(row, builder.difference(row)) for row in np.unique(drawn, axis=0)]
    seconds = (time.perf_counter() - began) / len(probes) * samples
    for row in _corners(ends, builder.passed):
        with contextlib.suppress(BuilderError):  # no copy may come near that corner
            probes.append((row, builder.difference(row)))

    fitted: list[Difference] = []
    for degree in range(1, HIGHEST_DEGREE + 1):
        unknowns = math.comb(k + degree, degree)
        if degree > 1 and unknowns > MOST_FEATURES:
            break
        points = typical.values(np.arange(unknowns + unknowns // 4 + SPARE_POINTS))
        try:
            fitted += [builder.difference(row) for row in points[len(fitted) :]]
        except BuilderError:  # the copies themselves may still be fine
            break
        if form := _polynomial(builder, degree, [*zip(points, fitted, strict=True)], probes):
            return form
    if seconds > SLOW:
        warn(
            f"{builder.title} has no cheap exact form, so it is called for each of {samples:,} "
            f"copies. That will take about {seconds:,.0f} s."
        )
    return _tabled(builder, design, samples)


def _drawn_ends(design: Design, samples: int) -> np.ndarray:
    """The copies in which a parameter is least or greatest."""
    rows = design.values(np.arange(1))
    for first in range(0, samples, BLOCK):
        rows = np.vstack([rows, design.values(np.arange(first, min(first + BLOCK, samples)))])
        rows = rows[np.append(rows.argmin(axis=0), rows.argmax(axis=0))]
    return rows


def _corners(rows: np.ndarray, passed: list[int]) -> np.ndarray:
    """Of the box around some rows: all, or a fixed choice of them."""
    k = len(passed)
    if 2**k <= MOST_CORNERS:
        is_high = np.array(list(itertools.product([False, True], repeat=k)))
    else:
        is_high = np.random.default_rng(0).random((MOST_CORNERS, k)) < 0.5
        is_high[:2] = [[False], [True]]
    corners = np.tile(rows[0], (len(is_high), 1))
    corners[:, passed] = np.where(is_high, rows.max(axis=0)[passed], rows.min(axis=0)[passed])
    return corners


def _laid_out(builder: Builder, differences: list[Difference]) -> tuple[np.ndarray, np.ndarray]:
    """The keys of all the numbers that differ, and a row of those numbers for each model."""
    keys = np.empty(0, np.int64)
    for own, _ in differences:
        if not np.array_equal(own, keys):
            keys = np.union1d(keys, own)
    _check_room(builder, len(differences) * len(keys))
    numbers = np.tile(numbers_of(builder.nominal, keys), (len(differences), 1))
    for row, (own, values) in zip(numbers, differences, strict=True):
        row[np.searchsorted(keys, own)] = values
    return keys, numbers


def _check_room(builder: Builder, count: int) -> None:
    if count > MOST_TABLED:
        raise BuilderError(
            f"{builder.title} has no cheap form, and a table of its copies would hold over "
            f"{MOST_TABLED:,} numbers. Take fewer samples, or make the number that enters the "
            "model the parameter: 1 / yield, say, in place of the yield."
        )


def _distinct_columns(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers that are equal in all models, as an equality's limits are, must stay equal."""
    groups: dict[bytes, int] = {}
    columns = np.ascontiguousarray(numbers.T)
    group = np.array([groups.setdefault(own.tobytes(), len(groups)) for own in columns], np.int64)
    return numbers[:, np.unique(group, return_index=True)[1]], group


def _polynomial(
    builder: Builder,
    degree: int,
    fitted: list[tuple[np.ndarray, Difference]],
    probes: list[tuple[np.ndarray, Difference]],
) -> Form | None:
    points = np.array([row for row, _ in fitted + probes])
    keys, every = _laid_out(builder, [own for _, own in fitted + probes])
    varies = (every != every[0]).any(axis=0)
    numbers, group = _distinct_columns(every[:, varies])
    if not np.isfinite(numbers).all():
        return None
    centre = np.zeros(points.shape[1])
    centre[builder.passed] = np.median(points[: len(fitted), builder.passed], axis=0)
    form = replace(Form.constant(len(centre)), centre=centre, factors=_factors(builder, degree))
    basis = np.column_stack([np.ones(len(points)), form.features(points)])

    own = slice(len(fitted))
    scale = np.abs(basis[own]).max(axis=0)
    scale[scale == 0] = 1
    inverse = np.linalg.pinv(basis[own] / scale, rcond=1e-11)
    weights = inverse @ numbers[own]
    weights += inverse @ (numbers[own] - basis[own] / scale @ weights)
    weights[np.abs(weights) <= EXACT / 4 * np.abs(numbers[own]).max(axis=0)] = 0
    weights /= scale[:, None]
    missed = np.abs(basis @ weights - numbers)
    # Rounding error in place of a zero could make two bounds cross.
    if (missed > np.where(numbers == 0, 0.0, EXACT * np.abs(numbers).max(axis=0))).any():
        return None

    base = every[0].copy()
    base[varies] = weights[0, group]
    used = np.flatnonzero(weights[1:].any(axis=1))
    weights = weights[1 + used][:, group]
    feature, number = np.nonzero(weights)
    return replace(
        form,
        factors=form.factors[used],
        key=keys,
        base=base,
        term_key=keys[varies][number],
        term_feature=feature,
        term_weight=weights[feature, number],
    )


def _factors(builder: Builder, degree: int) -> np.ndarray:
    products: Iterable[tuple[int, ...]] = itertools.chain.from_iterable(
        itertools.combinations_with_replacement(builder.passed, d) for d in range(1, degree + 1)
    )
    return np.array([own + (NO_VARIABLE,) * (degree - len(own)) for own in products], np.int64)


def _tabled(builder: Builder, design: Design, samples: int) -> Form:
    differences: list[Difference] = []
    keys = np.empty(0, np.int64)
    for first in range(0, samples, BLOCK):
        for row in design.values(np.arange(first, min(first + BLOCK, samples))):
            own, values = builder.difference(row)
            _check_room(builder, samples * len(own))
            keys = keys if np.array_equal(own, keys) else own  # most copies share one array
            differences.append((keys, values))
    keys, numbers = _laid_out(builder, differences)
    table, group = _distinct_columns(numbers)
    return replace(
        Form.constant(len(row)),
        factors=len(row) + np.arange(table.shape[1])[:, None],
        key=keys,
        base=np.zeros(len(keys)),
        term_key=keys,
        term_feature=group,
        term_weight=np.ones(len(keys)),
        table=table,
    )
