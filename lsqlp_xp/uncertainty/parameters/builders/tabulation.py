"""Calls a builder for every distinct copy, and keeps the numbers that it gives as a table."""

import contextlib
import time
from dataclasses import replace

import numpy as np

from ....formats.text import warn
from ....text.errors import BuilderError
from ....text.waiting import DelayedProgressBar
from ..polynomial_map import PolynomialMap
from ..sampling import Design, extreme_copies
from .builder import Builder, Differences, distinct_columns

SLOW = 10.0  # A wait of more seconds than this is announced.
TIMED = 0.2  # The wait is estimated once a block of calls takes this many seconds.
LONGEST_BLOCK = 1 << 14  # A block has at most this many copies.


def tabulate(
    builder: Builder, design: Design, samples: int, extra: np.ndarray
) -> tuple[PolynomialMap, np.ndarray]:
    """Returns a map whose table holds the first `samples` copies of `design`, and a second table.

    The second has the same columns, for some `extra` rows of values. Those are not copies, so the
    builder may fail at one, whose row is then NaN.
    """
    builder.check_room(samples * len(builder.passed))
    values = design.values(np.arange(samples))
    _, first, distinct_of_copy = np.unique(
        values[:, builder.passed], axis=0, return_index=True, return_inverse=True
    )
    # A builder fails most often at an extreme, which is better found now than after a long wait.
    for row in design.values(extreme_copies(design, samples)):
        builder.check_room(len(first) * len(builder.difference(row)[0]))
    blocks = _call_in_blocks(builder, values[first])
    # This maps the arguments of each model that was built to its row, or to -1 if the call failed.
    row_of = {row.tobytes(): k for k, row in enumerate(values[first][:, builder.passed])}
    count = len(first)
    for row in extra:
        if (arguments := row[builder.passed].tobytes()) not in row_of:
            row_of[arguments] = -1
            with contextlib.suppress(BuilderError):
                blocks.append(builder.difference(row))
                row_of[arguments], count = count, count + 1
    of_extra = np.array([row_of[row[builder.passed].tobytes()] for row in extra], np.int64)
    keys, numbers = builder.aligned(blocks)
    polynomials, rows = _map_and_table(keys, numbers, values.shape[1], samples)
    builder.check_room(samples * rows.shape[1])
    extra_table = np.where(of_extra[:, None] < 0, np.nan, rows[of_extra])
    return replace(polynomials, table=rows[distinct_of_copy.ravel()]), extra_table


def _call_in_blocks(builder: Builder, rows: np.ndarray) -> list[Differences]:
    """Returns what the builder makes of each row of values, a block of rows at a time."""
    blocks = []
    began = time.perf_counter()
    is_timed = False
    done, length = 0, 1
    with DelayedProgressBar("building the copies", len(rows)) as waiting:
        while done < len(rows):
            block_began = time.perf_counter()
            blocks.append(builder.differences(rows[done : done + length]))
            builder.check_room(len(rows) * len(blocks[-1][0]))
            done = min(done + length, len(rows))
            now = time.perf_counter()
            # Blocks grow while they are quick, so that a builder which takes arrays gets long ones.
            if now - block_began < TIMED:
                length = min(2 * length, LONGEST_BLOCK)
            if not is_timed and (now - block_began >= TIMED or done == len(rows)):
                is_timed = True
                _announce(builder, len(rows), (now - began) / done * len(rows))
            waiting.update(done)
    return blocks


def _announce(builder: Builder, copies: int, seconds: float) -> None:
    """Warns the user if the calls are expected to take long."""
    if seconds > SLOW:
        warn(
            f"{builder.title} is called for each of {copies:,} copies, which will take about "
            f"{seconds:,.0f} s. {builder.quicker_way}"
        )


def _map_and_table(
    keys: np.ndarray, numbers: np.ndarray, parameters: int, samples: int
) -> tuple[PolynomialMap, np.ndarray]:
    """Returns a map that still lacks its table, and the table's row for each row of `numbers`.

    The table has a column for each distinct column of the numbers. Where few models are distinct,
    as with a choice among some years, it is smaller with a column for each model: that holds 1 in
    the copies which are this model, and the model's numbers are its weights.
    """
    columns, group = distinct_columns(numbers)
    models, count = len(numbers), columns.shape[1]
    if models * (samples + len(keys)) < samples * count and np.isfinite(numbers).all():
        rows = np.eye(models)
        feature, number = np.nonzero(numbers)
        weight = numbers[feature, number]
    else:
        # Even a table that moves nothing has a column, since it is good for its own copies alone.
        rows = columns if count else np.zeros((models, 1))
        feature, number, weight = group, np.arange(len(keys)), np.ones(len(keys))
    polynomials = replace(
        PolynomialMap.constant(parameters),
        factors=parameters + np.arange(rows.shape[1])[:, None],
        key=keys,
        base=np.zeros(len(keys)),
        term_key=keys[number],
        term_feature=feature,
        term_weight=weight,
    )
    return polynomials, rows
