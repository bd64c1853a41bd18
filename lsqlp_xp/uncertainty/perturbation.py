"""Noise applied to one model: which numbers move, how far, and with which draw.

Draws are numbered within their distribution: noise by noise, then through A by rows, b, c and
the bounds. That order is part of the store's format.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..kernels.arguments import Launcher
from ..models.arrays import Array, Arrays, namespace
from ..models.model import Model
from ..models.problems import LinearProgram
from .draws import draws
from .noise import BLOCKS, DISTRIBUTIONS, Noise
from .selection import Axis

DRAWS_PER_BATCH = 16  # as in kernels/src/study/noise.h
VARIANCE = np.array([1 / 3, 1.0, 1.0])  # of each distribution, at unit width
REACH = np.array([1.0, 6.8, 1.0])  # the largest draw of each
SIGMAS = 3.0  # normal noise is unbounded, so it is covered this far
COVERED = np.array([1.0, SIGMAS, 1.0])


@dataclass
class Terms:
    """Entry `index` of one flattened array gains `width` times draw number `draw`."""

    index: np.ndarray
    width: np.ndarray
    draw: np.ndarray

    def layers(self) -> Iterator["Terms"]:
        """The terms in order, in groups within which no entry comes twice."""
        left = np.arange(len(self.index))
        while len(left):
            first = np.unique(self.index[left], return_index=True)[1]
            yield Terms(self.index[left[first]], self.width[left[first]], self.draw[left[first]])
            left = np.delete(left, first)


@dataclass
class Perturbation:
    terms: dict[str, Terms]  # by the name of the model's array
    draw_start: np.ndarray  # of each distribution, padded to whole batches
    level: float  # the typical relative width of the widest source
    uncertain: int
    held: int

    def distribution(self, draw: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.draw_start, draw, "right") - 1

    def sample(self, like: Array, launcher: Launcher | None, seed: int, copies: range) -> Array:
        """All the draws of each copy, numbered as in `terms`."""
        counts = enumerate(np.diff(self.draw_start).tolist())
        parts = [draws(like, launcher, seed, copies, k, count) for k, count in counts if count]
        return parts[0] if len(parts) == 1 else namespace(like).concat(parts, axis=1)

    def relative_widths(self, model: Model) -> np.ndarray:
        """Each draw's width relative to its number, or infinity for an unused draw. Noise on a
        zero counts as 100%."""
        shares = np.full(self.draw_start[-1], np.inf)
        for name, terms in self.terms.items():
            size = np.abs(getattr(model, name).reshape(-1)[terms.index])
            own = np.divide(terms.width, size, np.ones(len(size)), where=size > 0)
            shares[terms.draw] = np.minimum(shares[terms.draw], own)
        return shares

    def no_wider_than(self, share: float, model: Model) -> "Perturbation":
        """The same draws, without those of a greater relative width."""
        if share == np.inf:
            return self
        narrow, terms = self.relative_widths(model) <= share, {}
        for name, own in self.terms.items():
            if (kept := narrow[own.draw]).any():
                terms[name] = Terms(own.index[kept], own.width[kept], own.draw[kept])
        return replace(self, terms=terms)

    def widths(self, model: Model, name: str, weights: np.ndarray, power: int = 1) -> np.ndarray:
        """Each entry's sum of widths to this power, with a weight for each distribution."""
        like = getattr(model, name)
        if name not in self.terms:
            return np.zeros(like.shape)
        terms = self.terms[name]
        width = terms.width**power * weights[self.distribution(terms.draw)]
        return np.bincount(terms.index, width, like.size).reshape(like.shape)


def perturb(model: Model, noises: tuple[Noise, ...]) -> Perturbation:
    axes: dict[str, Axis] = {}
    parts: dict[str, list[tuple[np.ndarray, ...]]] = {}
    counts, level = [0, 0, 0], 0.0
    moved: dict[str, list[np.ndarray]] = {block: [] for block in BLOCKS}
    held: dict[str, list[np.ndarray]] = {block: [] for block in BLOCKS}
    for noise in noises:
        kind, shares = DISTRIBUTIONS.index(noise.distribution), []
        try:
            selected = list(_selected(model, noise, axes))
        except ValueError as error:
            raise ValueError(f"{noise._origin or noise}: {error}") from None
        for block, index, named in selected:
            names = model.kind.blocks.get(block, ())
            values = np.array([getattr(model, name).reshape(-1)[index] for name in names])
            free = _may_move(model, noise, block, index, values, named)
            widths = np.where(free, _widths(noise, values), 0.0)
            moves = np.any(widths > 0, axis=0)
            draw = counts[kind] + np.cumsum(moves) - 1
            counts[kind] += int(moves.sum())
            moved[block].append(index[moves])
            held[block].append(index[~moves & np.any(np.isfinite(values) & (values != 0), axis=0)])
            for name, value, width in zip(names, values, widths, strict=True):
                if (own := width > 0).any():
                    term = (index[own], width[own], draw[own], np.full(own.sum(), kind))
                    parts.setdefault(name, []).append(term)
                    shares.append(_shares(width[own], value[own]))
        if not shares:
            raise ValueError(
                f"{noise._origin or noise} moves nothing: its width is zero, or "
                f"all that it selects is "
                "absent or taken for exact (zeros, and coefficients and costs of "
                "1 or -1; exact=() or "
                "--move-ones frees the ones)"
            )
        level = max(level, noise.relative or _typical(shares))

    start = np.cumsum([0] + [-(-count // DRAWS_PER_BATCH) * DRAWS_PER_BATCH for count in counts])
    terms = {}
    for name, pieces in parts.items():
        index, width, draw, kinds = map(np.concatenate, zip(*pieces, strict=True))
        terms[name] = Terms(index, width, draw + start[kinds])
    uncertain = sum(map(_distinct, moved.values()))
    seen = sum(_distinct(moved[block] + held[block]) for block in BLOCKS)
    return Perturbation(terms, start, level, uncertain, seen - uncertain)


def deviations(model: Model, scenarios: Arrays) -> Perturbation:
    """How far the user's scenarios lie from the model, as if that were normal noise."""
    terms, shares, count = {}, [], 0
    for block in BLOCKS:
        used = 0
        for name in model.kind.blocks.get(block, ()):
            nominal = getattr(model, name).reshape(-1)
            with np.errstate(invalid="ignore"):
                moves = scenarios[name].reshape(len(scenarios[name]), -1) - nominal
            width = np.sqrt(np.mean(np.where(np.isfinite(moves), moves, 0.0) ** 2, axis=0))
            if len(index := np.flatnonzero(width)):
                terms[name], used = Terms(index, width[index], count + index), nominal.size
                shares.append(_shares(width[index], nominal[index]))
        count += used
    uncertain = _distinct([own.draw for own in terms.values()])
    level = _typical(shares) if terms else 0.0
    return Perturbation(terms, np.array([0, 0, count, count]), level, uncertain, 0)


def _distinct(pieces: list[np.ndarray]) -> int:
    ordered = np.sort(np.concatenate([np.array([-1]), *pieces]))
    return int(np.count_nonzero(np.diff(ordered)))


def _shares(width: np.ndarray, value: np.ndarray) -> np.ndarray:
    return width[value != 0] / np.abs(value[value != 0])


def _typical(shares: list[np.ndarray]) -> float:
    """The median relative width. Noise on zeros alone has none, and counts as 100%."""
    together = np.concatenate([np.empty(0), *shares])
    return float(np.median(together)) if len(together) else 1.0


def _selected(
    model: Model, noise: Noise, axes: dict[str, Axis]
) -> Iterator[tuple[str, np.ndarray, bool]]:
    """Each block's chosen entries, and whether they were named individually."""
    (m, n), chosen = model.shape, {}
    for kind, wanted in (("row", noise.rows), ("column", noise.columns)):
        if wanted is not None:
            axes[kind] = axes.get(kind) or Axis(model, kind)
            chosen[kind] = axes[kind].select(wanted)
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
        if named or not isinstance(model, LinearProgram):
            yield "A", (rows[:, None] * n + columns).ravel(), named
        else:
            i, j = np.nonzero(model.A[np.ix_(rows, columns)] if chosen else model.A)
            yield "A", rows[i] * n + columns[j], False
    for block, kind, index in (
        ("b", "row", rows),
        ("c", "column", columns),
        ("bounds", "column", columns),
    ):
        if block in blocks and model.kind.blocks.get(block, ()):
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
    if isinstance(model, LinearProgram):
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
