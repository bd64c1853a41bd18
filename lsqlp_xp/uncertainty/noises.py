"""Applies a list of `Noise` to one model: finds which numbers move, how far, and by which draw.

Draws are numbered within their distribution: noise by noise, then through A by rows, b, c, the
bounds and a fit's constraints. That order is part of the store's format.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..models.model import Model, matrix_of
from ..models.origins import auxiliary_rows_of
from ..models.problems import has_integers
from .counts import Counts
from .noise import ALL_BLOCKS, CONSTRAINT_BLOCKS, DISTRIBUTIONS, Noise, origin_of, settings_of
from .perturbation.base import Perturbation, draw_starts, typical_width
from .perturbation.terms import Terms
from .perturbation.vector import numbers_at
from .selection import Axis, cached_axes, constraint_addresses
from .source import Saved, Source


@dataclass(frozen=True)
class Noises(Source):
    """The source of a study that has independent noise and no parameters."""

    name = "noise"

    noise: tuple[Noise, ...] = ()

    def perturbation(self, model: Model) -> Perturbation:
        return self.drawn(model)[0]

    def drawn(self, model: Model) -> tuple[Perturbation, np.ndarray]:
        """Returns the perturbation, and whether each of its draws belongs to relative noise."""
        relative_draws = []
        axes = cached_axes(model)
        counts = [0, 0, 0]  # This counts the draws of each distribution so far.
        pieces = []
        level = 0.0
        moved: dict[str, list[np.ndarray]] = {block: [] for block in ALL_BLOCKS}
        exact: dict[str, list[np.ndarray]] = {block: [] for block in ALL_BLOCKS}
        for noise in self.noise:
            distribution = DISTRIBUTIONS.index(noise.distribution)
            chosen = _noisy_blocks(model, noise, axes)
            first = counts[distribution]
            for part in chosen:
                draw = counts[distribution] + np.cumsum(part.moves) - 1
                counts[distribution] += int(part.moves.sum())
                for name, width in zip(model.kind.blocks[part.block], part.widths, strict=True):
                    terms = Terms(part.addresses, draw, width)[width > 0]
                    pieces.append((name, distribution, _mirrored(model, name, terms)))
                measured = np.any(np.isfinite(part.values) & (part.values != 0), axis=0)
                moved[part.block].append(part.addresses[part.moves])
                exact[part.block].append(part.addresses[~part.moves & measured])
            level = max(level, noise.relative or _typical_width(chosen))
            if noise.relative:
                relative_draws.append((distribution, first, counts[distribution]))

        start = draw_starts(counts)
        moves = [
            (name, replace(terms, input=terms.input + start[distribution]))
            for name, distribution, terms in pieces
        ]
        # These numbers were selected but taken for exact, and no other noise moves them.
        held = sum(_count_distinct(moved[k] + exact[k]) - _count_distinct(moved[k]) for k in moved)
        is_relative = np.zeros(start[-1], bool)
        for distribution, first, end in relative_draws:
            is_relative[start[distribution] + first : start[distribution] + end] = True
        perturbation = Perturbation.drawn(model, moves, start)
        return replace(perturbation, stated_level=level, held=held), is_relative

    def saved(self) -> Saved:
        return Saved(noise=[settings_of(noise) for noise in self.noise])

    @classmethod
    def restored(cls, model: Model, saved: Saved) -> Self:
        return cls(tuple(Noise(**settings) for settings in saved.noise))

    def notes(self, model: Model) -> list[str]:
        wanted = [
            item for noise in self.noise for item in (*(noise.rows or ()), *(noise.columns or ()))
        ]
        globs = [item for item in wanted if isinstance(item, str) and set(item) & set("*?[")]
        names = {*model.row_names, *model.constraint_names, *model.column_names} if globs else set()
        return [
            f"Each number that a glob such as {glob!r} selects is drawn independently, so "
            "their errors partly cancel. For numbers that move together, give a parameter or "
            "scenarios."
            for glob in globs
            if glob not in names
        ][:1]

    def differences(self, new: Self, model: Model) -> list[str]:
        """Returns no differences, since the store compares the noise of every source itself."""
        return []


@dataclass
class _NoisyBlock:
    """The numbers that one noise selects in one block.

    `values` and `widths` have a column for each address, and a row for each of the block's arrays,
    such as the lower and the upper limits. A number that is taken for exact has a width of zero.
    """

    block: str
    addresses: np.ndarray
    values: np.ndarray
    widths: np.ndarray

    @functools.cached_property
    def moves(self) -> np.ndarray:
        """Returns whether the noise moves a number at each address."""
        return np.any(self.widths > 0, axis=0)


def _noisy_blocks(model: Model, noise: Noise, axes: Callable[[str], Axis]) -> list[_NoisyBlock]:
    """Returns what one noise selects in each block, and raises if none of it would move."""
    try:
        selected = list(_selected(model, noise, axes))
    except ValueError as error:
        raise ValueError(f"{origin_of(noise)}: {error}") from None
    counts = Counts.of(model) if has_integers(model) and 1 in noise.exact else None
    chosen = []
    for block, addresses, named in selected:
        values = np.array([numbers_at(model, name, addresses) for name in model.kind.blocks[block]])
        free = _may_move(model, noise, block, addresses, values, named)
        widths = _widths(noise, values)
        is_selected = (noise.columns if block == "bounds" else noise.rows) is not None
        if counts and not is_selected:
            free = free & ~counts.holds(block, addresses, values, widths)
        chosen.append(_NoisyBlock(block, addresses, values, np.where(free, widths, 0.0)))
    if not any(part.moves.any() for part in chosen):
        raise ValueError(
            f"{origin_of(noise)} moves nothing: its width is zero, or all that it selects is "
            "absent or taken for exact (zeros, and coefficients and costs of 1 or -1; exact=() or "
            "--move-ones frees the ones)"
            + ". An integer program's counts move only if rows= selects them"
            * bool(counts)
        )
    return chosen


def _mirrored(model: Model, name: str, terms: Terms) -> Terms:
    """Returns the terms, with one draw for a number that stands in both rows of an absolute value.

    A modelling tool adds such pairs of rows, which `AuxiliaryRows` describes.
    """
    rows = auxiliary_rows_of(model)
    if not rows.mirrors or name not in ("A", "row_upper"):
        return terms
    length = model.shape[1] if name == "A" else 1
    twin_of = np.arange(model.shape[0])
    twin_of[rows.originals], twin_of[rows.mirrors] = rows.mirrors, rows.originals
    row, column = np.divmod(terms.place, length)
    twin = twin_of[row] * length + column
    is_paired = twin != terms.place
    is_number = numbers_at(model, name, twin) == -numbers_at(model, name, terms.place)
    # The other entry of such a row is the auxiliary variable's, which is structure.
    leads = is_paired & is_number & ((terms.place < twin) | ~np.isin(twin, terms.place))
    followers = Terms(twin, terms.input, -terms.weight)[leads]
    return Terms.joined([terms[~is_paired | leads], followers])


def _count_distinct(pieces: list[np.ndarray]) -> int:
    """Returns how many distinct addresses some arrays hold together."""
    ordered = np.sort(np.concatenate([np.array([-1]), *pieces]))
    return int(np.count_nonzero(np.diff(ordered)))


def _typical_width(chosen: list[_NoisyBlock]) -> float:
    """Returns the median relative width of the numbers that move."""
    widths = np.concatenate([part.widths[part.widths > 0] for part in chosen])
    return typical_width(widths, np.concatenate([part.values[part.widths > 0] for part in chosen]))


def _selected(
    model: Model, noise: Noise, axes: Callable[[str], Axis]
) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Yields each selected block, the addresses in it, and whether they were named individually."""
    of_constraints = [block for block in noise.on or () if block in CONSTRAINT_BLOCKS]
    if noise.on is None or len(of_constraints) < len(noise.on):
        yield from _selected_in_main_blocks(model, noise, axes)
    for block in of_constraints:
        yield block, *constraint_addresses(model, block, noise.rows, noise.columns, axes)


def _selected_in_main_blocks(
    model: Model, noise: Noise, axes: Callable[[str], Axis]
) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Does the work of `_selected` for A, b, c and the bounds."""
    m, n = model.shape
    chosen = {}
    for kind, wanted in (("row", noise.rows), ("column", noise.columns)):
        if wanted is not None:
            chosen[kind] = axes(kind).select(wanted)
    rows = chosen["row"].index if "row" in chosen else np.arange(m)
    columns = chosen["column"].index if "column" in chosen else np.arange(n)
    blocks = set(noise.on or ())
    if noise.on is None:
        blocks = {"A"} | (chosen["row"].parts if "row" in chosen else {"c"})
        blocks |= chosen["column"].parts if "column" in chosen else {"b"}
    by_name = {kind: kind in chosen and chosen[kind].by_name for kind in ("row", "column")}
    takes_coefficients = "A" in blocks and len(rows) > 0 and len(columns) > 0
    if takes_coefficients:
        named = all(by_name.values()) and len(rows) == len(columns) == 1
        if named or not model.kind.zeros_are_structure:
            yield "A", (rows[:, None] * n + columns).ravel(), named
        else:
            A = matrix_of(model).sparse()
            inside = A.from_rows(np.isin(np.arange(m), rows)) & A.from_columns(
                np.isin(np.arange(n), columns)
            )
            yield "A", A.addresses[inside], False
    for block, kind, index in (
        ("b", "row", rows),
        ("c", "column", columns),
        ("bounds", "column", columns),
    ):
        if block in blocks and block in model.kind.blocks:
            yield block, index, by_name[kind] and not takes_coefficients


def _may_move(
    model: Model, noise: Noise, block: str, index: np.ndarray, values: np.ndarray, named: bool
) -> np.ndarray:
    """Returns whether each selected number may move, and is not taken for exact."""
    finite = np.isfinite(values)
    if len(values) == 2:
        # These are pairs of limits. A zero moves only if it is named, and the other limit is zero
        # or infinite.
        measured = finite & (values != 0)
        return measured | (finite & named & ~measured.any(axis=0))
    if named or block in ("b", "b_ub", "b_eq"):
        return finite
    if model.kind.zeros_are_structure or block in CONSTRAINT_BLOCKS:
        return finite & (values != 0) & ~np.isin(np.abs(values), noise.exact)
    ones = np.all(model.A == 1, axis=0) & (1 in noise.exact)
    others = [size for size in noise.exact if size != 1]
    return finite & ~ones[index % model.shape[1]] & ~np.isin(np.abs(values), others)


def _widths(noise: Noise, values: np.ndarray) -> np.ndarray:
    """Returns the width of the noise on each of these values, in the value's units."""
    size = np.where(np.isfinite(values), np.abs(values), 0.0)
    if noise.absolute is not None:
        return np.full(size.shape, noise.absolute)
    if noise.digits is None:
        return size * (noise.relative or 0.0)
    leading = np.floor(np.log10(np.where(size > 0, size, 1.0) * (1 + 1e-15)))
    return np.where(size > 0, 0.5 * 10.0 ** (leading + 1 - min(noise.digits, 400)), 0.0)
