"""`Perturbation`: the one way from a copy's index to its numbers.

    numbers = base + the sum of each term's weight times its input

A copy's inputs are a row of a table; or random draws, and then any that are computed from its
parameters. One input may move many numbers, and many inputs one.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..kernels.engine import Engine
from ..linalg.batched import quiet
from ..models.arrays import Array, namespace
from ..models.model import Model
from .draws import DRAWS_PER_BATCH, draws_at
from .vector import Vector

# For each distribution, at unit width.
VARIANCE = np.array([1 / 3, 1.0, 1.0])
REACH = np.array([1.0, 6.8, 1.0])  # the largest draw
SIGMAS = 3.0  # normal noise is unbounded, so it is covered this far
COVERED = np.array([1.0, SIGMAS, 1.0])
AS_STATED = np.ones(3)
NORMAL = 1
SIGN = 2

CACHED_NUMBERS = 1 << 16  # a pass over a table takes this many at a time


@dataclass(frozen=True)
class Terms:
    """The number at each `place` gains `weight` times the input with that index."""

    place: np.ndarray
    input: np.ndarray
    weight: np.ndarray

    @classmethod
    def joined(cls, pieces: Sequence["Terms"]) -> "Terms":
        none = np.empty(0, np.int64)
        return cls(
            np.concatenate([none, *(piece.place for piece in pieces)]),
            np.concatenate([none, *(piece.input for piece in pieces)]),
            np.concatenate([np.empty(0), *(piece.weight for piece in pieces)]),
        )

    def __getitem__(self, chosen: np.ndarray) -> "Terms":
        return Terms(self.place[chosen], self.input[chosen], self.weight[chosen])

    def layers(self) -> Iterator["Terms"]:
        """The terms in order, in groups within which the places rise."""
        left = np.arange(len(self.place))
        while len(left):
            first = np.unique(self.place[left], return_index=True)[1]
            yield self[left[first]]
            left = np.delete(left, first)

    def added_to(self, base: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The numbers, with a row for each row of inputs."""
        numbers = np.tile(base, (len(inputs), 1))
        for layer in self.layers():
            numbers[:, layer.place] += layer.weight * inputs[:, layer.input]
        return numbers


# The terms on each of a model's arrays, with addresses for places. An array may come up often.
Moves = Sequence[tuple[str, Terms]]


def draw_starts(counts: Sequence[int]) -> np.ndarray:
    """Where the draws of each distribution begin, and the last end. They fill whole batches."""
    return np.cumsum([0, *(-(-count // DRAWS_PER_BATCH) * DRAWS_PER_BATCH for count in counts)])


@dataclass(frozen=True, eq=False)
class Computed:
    """Inputs that are worked out on the host. For the findings, it has the two causes apart."""

    rows: Callable[[int, np.ndarray], np.ndarray]  # from the seed and the copies' indices
    width: int
    count: int | None  # of the copies, if there is an end to them
    sample: "Perturbation"  # some typical copies without the noise, listed
    noise: "Perturbation"  # the noise without the parameters


@dataclass(frozen=True, eq=False)
class Perturbation:
    model: Model
    nominal: Vector  # the model as given, on a pattern that holds all that moves
    base: np.ndarray
    terms: Terms
    draw_start: np.ndarray = field(default_factory=lambda: draw_starts([0, 0, 0]))
    table: np.ndarray | None = None  # (copies, inputs), in place of draws
    computed: Computed | None = None  # beside the draws
    stated_level: float | None = None
    held: int = 0  # how many numbers were selected, but are taken for exact

    @classmethod
    def drawn(cls, model: Model, moves: Moves, draw_start: np.ndarray) -> "Perturbation":
        """The model, plus terms whose inputs are draws."""
        nominal, terms = _placed(model, moves)
        return cls(model, nominal, nominal.values, terms, draw_start)

    @classmethod
    def listed(
        cls,
        model: Model,
        moves: Moves,
        table: np.ndarray,
        bases: dict[str, tuple[np.ndarray, np.ndarray]] | None = None,
    ) -> "Perturbation":
        """The model, plus terms whose inputs are the columns of a table. `bases` has addresses in
        some arrays, and the values that stand there in place of the model's."""
        bases = bases or {}
        nominal, terms = _placed(model, moves, [bases["A"][0]] if "A" in bases else [])
        base = nominal.values.copy()
        for name, (addresses, values) in bases.items():
            base[nominal.places(name, addresses)] = values
        return cls(model, nominal, base, terms, table=table)

    def on_pattern_with(self, other: "Perturbation") -> "Perturbation":
        """The same copies, on a pattern that holds the other's too."""
        if not self.model.kind.zeros_are_structure:
            return self
        patterns = [own.nominal.entries() for own in (self, other)]
        if np.array_equal(patterns[0], patterns[1]):
            return self
        nominal = Vector.of(self.model, np.concatenate(patterns))
        old = self.nominal.with_values(np.arange(len(self.base)))
        new = np.concatenate(
            [nominal.places(name, old.addresses(name, old[name].ravel())) for name in old.parts]
        )
        base = nominal.values.copy()
        base[new] = self.base
        terms = replace(self.terms, place=new[self.terms.place])
        return replace(self, nominal=nominal, base=base, terms=terms)

    @property
    def count(self) -> int | None:
        """Of the copies, if there is an end to them."""
        if self.table is not None:
            return len(self.table)
        return self.computed.count if self.computed else None

    @property
    def undrawn_count(self) -> int:
        """Of the inputs that are listed or computed."""
        if self.table is not None:
            return self.table.shape[1]
        return self.computed.width if self.computed else 0

    @property
    def input_count(self) -> int:
        return int(self.draw_start[-1]) + self.undrawn_count

    def undrawn(self, seed: int, copies: np.ndarray) -> np.ndarray | None:
        """Those inputs, with a row for each of these indices."""
        if self.table is not None:
            return self.table[copies]
        return self.computed.rows(seed, copies) if self.computed else None

    def inputs(self, engine: Engine, seed: int, copies: np.ndarray) -> Array:
        """A row for each of these indices."""
        counts = enumerate(np.diff(self.draw_start).tolist())
        parts = [draws_at(engine, seed, copies, k, count) for k, count in counts if count]
        if (undrawn := self.undrawn(seed, copies)) is not None:
            parts.append(engine.put(undrawn))
        return parts[0] if len(parts) == 1 else namespace(engine.like).concat(parts, axis=1)

    @property
    def noise_alone(self) -> "Perturbation":
        return self.computed.noise if self.computed else self

    @property
    def by_parameters(self) -> Vector:
        """Whether they move each number."""
        none = np.zeros(len(self.base), bool)
        return self.nominal.with_values(self.computed.sample.differs if self.computed else none)

    def distribution(self, draw: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.draw_start, draw, "right") - 1

    def terms_on(self, name: str) -> Terms:
        """Those on one array, with addresses for places."""
        own = self.terms[self.nominal.lie_in(name, self.terms.place)]
        return replace(own, place=self.nominal.addresses(name, own.place))

    def moves(self, *names: str) -> bool:
        """Whether a copy can differ from the model in one of these arrays."""
        parts = self.nominal.parts
        return any(self.differs[parts[name]].any() for name in names if name in parts)

    @cached_property
    def differs(self) -> np.ndarray:
        differs = self.base != self.nominal.values
        differs[self.terms.place] = True
        return differs

    def widths(self, weights: np.ndarray = AS_STATED, power: int = 1) -> Vector:
        """Each number's sum of widths to this power, with a weight for each distribution.

        A table counts as normal noise, as wide as its copies lie from the model.
        """
        if self.table is not None:
            return self.nominal.with_values(weights[NORMAL] * self._survey[0] ** power)
        if self.computed:
            causes = (self.computed.sample, self.computed.noise)
            of_sample, of_noise = (own.widths(weights, power).values for own in causes)
            return self.nominal.with_values(of_sample + of_noise)
        each = np.abs(self.terms.weight) ** power * weights[self._distributions]
        return self.nominal.with_values(np.bincount(self.terms.place, each, len(self.base)) + 0.0)

    @cached_property
    def _distributions(self) -> np.ndarray:
        """Of each term."""
        return self.distribution(self.terms.input).astype(np.int8)

    @cached_property
    def uncertain(self) -> int:
        """How many numbers move. The two limits of a row or a variable count as one."""
        widths = self.nominal.with_values((self.widths().values > 0) | self.by_parameters.values)
        blocks = self.model.kind.blocks.values()
        return sum(int(np.count_nonzero(sum(widths[name] for name in block))) for block in blocks)

    @cached_property
    def level(self) -> float:
        """What "the noise" comes to, as a relative width."""
        if self.stated_level is not None:
            return self.stated_level
        widths = self.widths()
        names = [name for block in self.model.kind.blocks.values() for name in block]
        width, value = (
            np.concatenate([v[k].ravel() for k in names]) for v in (widths, self.nominal)
        )
        return typical_width(width[width > 0], value[width > 0]) if width.any() else 0.0

    def relative_widths(self) -> np.ndarray:
        """Each draw's least width relative to a number that it moves, or infinity for an unused
        draw. Noise on a zero counts as 100%."""
        size = np.abs(self.nominal.values[self.terms.place])
        own = np.divide(np.abs(self.terms.weight), size, np.ones(len(size)), where=size > 0)
        shares = np.full(self.input_count, np.inf)
        np.minimum.at(shares, self.terms.input, own)
        return shares

    def no_wider_than(self, share: float) -> "Perturbation":
        """The same draws, without those of a greater relative width."""
        return replace(self, terms=self.terms[self.relative_widths()[self.terms.input] <= share])

    # What follows is for a table.

    @cached_property
    def moved(self) -> np.ndarray:
        """The places that have a term."""
        return np.flatnonzero(np.bincount(self.terms.place))

    def moved_numbers(self, copies: slice | np.ndarray) -> np.ndarray:
        """The numbers at those places, with a row for each of the copies."""
        assert self.table is not None
        inputs = self.table[copies]
        if not self._layers:
            return np.empty((len(inputs), 0))
        first, *others = self._layers
        numbers = np.take(inputs, first.input, axis=1)
        numbers *= first.weight
        numbers += self.base[first.place]
        for layer in others:
            numbers[:, np.searchsorted(self.moved, layer.place)] += (
                layer.weight * inputs[:, layer.input]
            )
        return numbers

    def every_copy_of(self, name: str) -> np.ndarray:
        """An array other than A, with a first axis for the copies, or of 1 if they share it."""
        assert self.table is not None
        base = self.nominal.with_values(self.base)[name]
        terms = self.terms_on(name)
        values = terms.added_to(base.ravel(), self.table if len(terms.place) else self.table[:1])
        return values.reshape(len(values), *base.shape)

    @property
    def invalid(self) -> np.ndarray:
        """Whether each copy holds NaN, or an infinity that is not a limit."""
        return self._survey[1]

    @cached_property
    def _layers(self) -> list[Terms]:
        return list(self.terms.layers())

    @cached_property
    @quiet
    def _survey(self) -> tuple[np.ndarray, np.ndarray]:
        """Each number's root mean square distance from the model, and the invalid copies."""
        assert self.table is not None
        is_limit = self.nominal.with_values(np.zeros(len(self.base), bool))
        for name in self.model.kind.limits:
            is_limit[name][...] = True
        count = len(self.table)
        invalid = np.full(count, _flawed(self.base, is_limit.values).any())
        squares = np.zeros(len(self.moved))
        step = max(CACHED_NUMBERS // max(len(self.moved), 1), 1)
        for first in range(0, count, step):
            numbers = self.moved_numbers(slice(first, first + step))
            away = numbers - self.nominal.values[self.moved]
            if not np.isfinite(away).all():
                flaws = _flawed(numbers, is_limit.values[self.moved])
                invalid[first : first + step] |= flaws.any(axis=1)
                away[~np.isfinite(away)] = 0
            squares += np.einsum("ij,ij->j", away, away)
        distance = np.nan_to_num(np.abs(self.base - self.nominal.values), posinf=0.0)
        distance[self.moved] = np.sqrt(squares / count)
        return distance, invalid


def _flawed(numbers: np.ndarray, is_limit: np.ndarray) -> np.ndarray:
    return np.isnan(numbers) | (np.isinf(numbers) & ~is_limit)


def _placed(model: Model, moves: Moves, entries: Sequence[np.ndarray] = ()) -> tuple[Vector, Terms]:
    in_A = [terms.place for name, terms in moves if name == "A"]
    nominal = Vector.of(model, np.concatenate([np.empty(0, np.int64), *in_A, *entries]))
    placed = []
    for name in dict.fromkeys(name for name, _ in moves):
        own = Terms.joined([terms for other, terms in moves if other == name])
        placed.append(Terms(nominal.places(name, own.place), own.input, own.weight))
    return nominal, Terms.joined(placed)


def typical_width(width: np.ndarray, value: np.ndarray) -> float:
    """The median relative width. Noise on zeros alone has none, and counts as 100%."""
    shares = width[value != 0] / np.abs(value[value != 0])
    return float(np.median(shares)) if len(shares) else 1.0
