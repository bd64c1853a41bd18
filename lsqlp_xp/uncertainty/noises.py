"""Noise applied to one model: which numbers move, how far, and with which draw.

Draws are numbered within their distribution: noise by noise, then through A by rows, b, c and
the bounds. That order is part of the store's format.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..models.model import Model, matrix_of
from ..models.origins import auxiliary_rows_of
from .noise import BLOCKS, DISTRIBUTIONS, Noise, origin_of, settings_of
from .perturbation import Perturbation, Terms, draw_starts, typical_width
from .selection import Axis
from .source import Saved, Source
from .vector import numbers_at


@dataclass(frozen=True)
class Noises(Source):
    name = "noise"

    noise: tuple[Noise, ...] = ()

    def perturbation(self, model: Model) -> Perturbation:
        return self.drawn(model)[0]

    def drawn(self, model: Model) -> tuple[Perturbation, np.ndarray]:
        """Also whether each draw is of relative noise."""
        relative = []
        axes = functools.cache(lambda kind: Axis(model, kind))
        counts = [0, 0, 0]
        pieces = []
        level = 0.0
        moved: dict[str, list[np.ndarray]] = {block: [] for block in BLOCKS}
        exact: dict[str, list[np.ndarray]] = {block: [] for block in BLOCKS}
        for noise in self.noise:
            kind = DISTRIBUTIONS.index(noise.distribution)
            chosen = _chosen(model, noise, axes)
            first = counts[kind]
            for own in chosen:
                draw = counts[kind] + np.cumsum(own.moves) - 1
                counts[kind] += int(own.moves.sum())
                for name, width in zip(model.kind.blocks[own.block], own.widths, strict=True):
                    terms = Terms(own.addresses, draw, width)[width > 0]
                    pieces.append((name, kind, _mirrored(model, name, terms)))
                measured = np.any(np.isfinite(own.values) & (own.values != 0), axis=0)
                moved[own.block].append(own.addresses[own.moves])
                exact[own.block].append(own.addresses[~own.moves & measured])
            level = max(level, noise.relative or _typical(chosen))
            if noise.relative:
                relative.append((kind, first, counts[kind]))

        start = draw_starts(counts)
        moves = [(name, replace(own, input=own.input + start[kind])) for name, kind, own in pieces]
        held = sum(_distinct(moved[k] + exact[k]) - _distinct(moved[k]) for k in BLOCKS)
        is_relative = np.zeros(start[-1], bool)
        for kind, first, end in relative:
            is_relative[start[kind] + first : start[kind] + end] = True
        whole = Perturbation.drawn(model, moves, start)
        return replace(whole, stated_level=level, held=held), is_relative

    def saved(self) -> Saved:
        return Saved(noise=[settings_of(noise) for noise in self.noise])

    @classmethod
    def restored(cls, model: Model, saved: Saved) -> Self:
        return cls(tuple(Noise(**settings) for settings in saved.noise))

    def notes(self, model: Model) -> list[str]:
        aims = [aim for own in self.noise for aim in (*(own.rows or ()), *(own.columns or ()))]
        globs = [aim for aim in aims if isinstance(aim, str) and set(aim) & set("*?[")]
        names = {*model.row_names, *model.column_names} if globs else set()
        return [
            f"Each number that a glob such as {glob!r} selects is drawn independently, so "
            "their errors partly cancel. For numbers that move together, give a parameter or "
            "scenarios."
            for glob in globs
            if glob not in names
        ][:1]

    def differences(self, new: Self, model: Model) -> list[str]:
        return []


@dataclass
class _Chosen:
    """The numbers that one noise selects in one block, with a row for each of its arrays."""

    block: str
    addresses: np.ndarray
    values: np.ndarray
    widths: np.ndarray

    @functools.cached_property
    def moves(self) -> np.ndarray:
        return np.any(self.widths > 0, axis=0)


def _chosen(model: Model, noise: Noise, axes: Callable[[str], Axis]) -> list[_Chosen]:
    try:
        selected = list(_selected(model, noise, axes))
    except ValueError as error:
        raise ValueError(f"{origin_of(noise)}: {error}") from None
    chosen = []
    for block, addresses, named in selected:
        values = np.array([numbers_at(model, name, addresses) for name in model.kind.blocks[block]])
        free = _may_move(model, noise, block, addresses, values, named)
        chosen.append(
            _Chosen(block, addresses, values, np.where(free, _widths(noise, values), 0.0))
        )
    if not any(own.moves.any() for own in chosen):
        raise ValueError(
            f"{origin_of(noise)} moves nothing: its width is zero, or all that it selects is "
            "absent or taken for exact (zeros, and coefficients and costs of 1 or -1; exact=() or "
            "--move-ones frees the ones)"
        )
    return chosen


def _mirrored(model: Model, name: str, terms: Terms) -> Terms:
    """Gives one draw to a number that stands in both rows of an absolute value."""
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


def _distinct(pieces: list[np.ndarray]) -> int:
    ordered = np.sort(np.concatenate([np.array([-1]), *pieces]))
    return int(np.count_nonzero(np.diff(ordered)))


def _typical(chosen: list[_Chosen]) -> float:
    widths = np.concatenate([own.widths[own.widths > 0] for own in chosen])
    return typical_width(widths, np.concatenate([own.values[own.widths > 0] for own in chosen]))


def _selected(
    model: Model, noise: Noise, axes: Callable[[str], Axis]
) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Each block's chosen addresses, and whether they were named individually."""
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
    finite = np.isfinite(values)
    if len(values) == 2:  # limits: a zero moves only if it is named and there is no other
        measured = finite & (values != 0)
        return measured | (finite & named & ~measured.any(axis=0))
    if named or block == "b":
        return finite
    if model.kind.zeros_are_structure:
        return finite & (values != 0) & ~np.isin(np.abs(values), noise.exact)
    ones = np.all(model.A == 1, axis=0) & (1 in noise.exact)
    others = [size for size in noise.exact if size != 1]
    return finite & ~ones[index % model.shape[1]] & ~np.isin(np.abs(values), others)


def _widths(noise: Noise, values: np.ndarray) -> np.ndarray:
    size = np.where(np.isfinite(values), np.abs(values), 0.0)
    if noise.absolute is not None:
        return np.full(size.shape, noise.absolute)
    if noise.digits is None:
        return size * (noise.relative or 0.0)
    leading = np.floor(np.log10(np.where(size > 0, size, 1.0) * (1 + 1e-15)))
    return np.where(size > 0, 0.5 * 10.0 ** (leading + 1 - min(noise.digits, 400)), 0.0)
