"""`Perturbation` is the one way from a copy's index to its numbers.

    a copy's numbers = base + the sum over all terms of (weight * input)

A copy's inputs are random draws, followed by any *host inputs*. A kernel makes the draws itself,
from the seed and the copy's index. Host inputs are worked out in Python and handed to it.

This class serves noise, which has only draws. Its subclasses supply host inputs through the same
interface: listed.py reads them from a table, and parametric.py computes them from parameters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...kernels.engine import Engine
from ...models.arrays import Array, namespace
from ...models.model import Model
from ..draws import DRAWS_PER_BATCH, draws_at
from .terms import Moves, Terms
from .vector import Vector

# The distributions of draws are numbered: 0 is uniform, 1 is normal, and 2 is a random sign.
NORMAL = 1
SIGN = 2
SIGMAS = 3.0  # Normal noise is unbounded, so a protected plan covers it only this far.

# Each of these has a factor for each distribution, at a width of one. See `Perturbation.widths`.
AS_STATED = np.ones(3)
VARIANCE = np.array([1 / 3, 1.0, 1.0])
LARGEST_DRAW = np.array([1.0, 6.8, 1.0])
COVERED = np.array([1.0, SIGMAS, 1.0])


def draw_starts(counts: Sequence[int]) -> np.ndarray:
    """Returns the index of the first draw of each distribution, and then the number of all draws.
    The generator makes several draws at once, so each count is rounded up to a multiple of that."""
    return np.cumsum([0, *(-(-count // DRAWS_PER_BATCH) * DRAWS_PER_BATCH for count in counts)])


@dataclass(frozen=True, eq=False, kw_only=True)
class Perturbation:
    """The numbers of all the copies of a model.

    Attributes
    ----------
    model
        The model as given.
    nominal
        The model's numbers, on a pattern that holds every entry that moves.
    base, terms
        A copy's numbers are `base` plus the terms.
    draw_start
        The result of `draw_starts`.
    stated_level
        The relative width of the noise, if the user stated one for all of it.
    held
        How many numbers the noise selects that are nevertheless taken for exact.
    """

    model: Model
    nominal: Vector
    base: np.ndarray
    terms: Terms
    draw_start: np.ndarray = field(default_factory=lambda: draw_starts([0, 0, 0]))
    stated_level: float | None = None
    held: int = 0

    @staticmethod
    def drawn(model: Model, moves: Moves, draw_start: np.ndarray) -> "Perturbation":
        """Returns the copies that are the model plus some terms whose inputs are draws."""
        nominal, terms = place_moves(model, moves)
        return Perturbation(
            model=model, nominal=nominal, base=nominal.values, terms=terms, draw_start=draw_start
        )

    # The solvers know a perturbation through the next few members, which the subclasses override.

    @property
    def count(self) -> int | None:
        """The number of copies, or None if there is no end to them."""
        return None

    @property
    def host_width(self) -> int:
        """The number of a copy's host inputs."""
        return 0

    def host_inputs(self, seed: int, copies: np.ndarray) -> np.ndarray:
        """Returns the host inputs, with a row for each copy."""
        return np.empty((len(copies), 0))

    def invalid_among(self, copies: np.ndarray) -> np.ndarray | None:
        """Returns whether each copy holds NaN or an infinite coefficient, or None if that is not
        known before the copies are made."""
        return None

    def representatives(self, ranks: range) -> np.ndarray:
        """Returns the indices of some copies that can stand for all. Ranges of `ranks` that do not
        overlap give different copies."""
        return np.arange(ranks.start, min(ranks.stop, self.count or ranks.stop))

    @property
    def is_sample(self) -> bool:
        """Whether the copies are drawn at random, rather than listed by the user."""
        return True

    @property
    def input_count(self) -> int:
        return int(self.draw_start[-1]) + self.host_width

    def inputs(self, engine: Engine, seed: int, copies: np.ndarray) -> Array:
        """Returns all inputs on the engine's device, with a row for each copy."""
        counts = enumerate(np.diff(self.draw_start).tolist())
        parts = [draws_at(engine, seed, copies, k, count) for k, count in counts if count]
        if self.host_width or not parts:
            parts.append(engine.put(self.host_inputs(seed, copies)))
        return parts[0] if len(parts) == 1 else namespace(engine.like).concat(parts, axis=1)

    def transformed(self, change: Callable[["Perturbation"], "Perturbation"]) -> "Perturbation":
        """Applies a change to this perturbation, and to any others that it holds."""
        return change(self)

    def on_pattern_with(self, other: "Perturbation") -> Self:
        """Returns the same copies on a pattern that also holds the entries of the `other`."""
        if not self.model.kind.zeros_are_structure:
            return self
        entries, other_entries = self.nominal.entries(), other.nominal.entries()
        if np.array_equal(entries, other_entries):
            return self
        nominal = Vector.of(self.model, np.append(entries, other_entries))
        places = self.nominal.places_in(nominal).values
        base = nominal.values.copy()
        base[places] = self.base
        terms = replace(self.terms, place=places[self.terms.place])
        return replace(self, nominal=nominal, base=base, terms=terms)

    @property
    def noise_alone(self) -> "Perturbation":
        """The same copies without the effect of any parameters."""
        return self

    @property
    def by_parameters(self) -> Vector:
        """Whether parameters move each number."""
        return self.nominal.with_values(np.zeros(len(self.base), bool))

    def distribution(self, draw: np.ndarray) -> np.ndarray:
        """Returns the number of the distribution of each of these draws."""
        return np.searchsorted(self.draw_start, draw, "right") - 1

    def terms_on(self, name: str) -> Terms:
        """Returns the terms on one array, with addresses in place of places."""
        terms = self.terms[self.nominal.lie_in(name, self.terms.place)]
        return replace(terms, place=self.nominal.addresses(name, terms.place))

    def moves(self, *names: str) -> bool:
        """Returns whether a copy can differ from the model in one of these arrays."""
        parts = self.nominal.parts
        return any(self.differs[parts[name]].any() for name in names if name in parts)

    @cached_property
    def differs(self) -> np.ndarray:
        """Whether a copy can differ from the model at each place."""
        differs = self.base != self.nominal.values
        differs[self.terms.place] = True
        return differs

    def widths(self, weights: np.ndarray = AS_STATED, power: int = 1) -> Vector:
        """Returns for each number the sum of its terms' widths, raised to `power` and multiplied by
        the weight of their distribution. So `widths(VARIANCE, 2)` gives the variances."""
        each = np.abs(self.terms.weight) ** power * weights[self._term_distributions]
        return self.nominal.with_values(np.bincount(self.terms.place, each, len(self.base)) + 0.0)

    @cached_property
    def _term_distributions(self) -> np.ndarray:
        return self.distribution(self.terms.input).astype(np.int8)

    @cached_property
    def uncertain(self) -> int:
        """How many numbers move. The two limits of a row or a variable count as one."""
        widths = self.nominal.with_values((self.widths().values > 0) | self.by_parameters.values)
        blocks = self.model.kind.blocks.values()
        return sum(int(np.count_nonzero(sum(widths[name] for name in block))) for block in blocks)

    @cached_property
    def level(self) -> float:
        """The one relative width that findings quote as "the noise"."""
        if self.stated_level is not None:
            return self.stated_level
        names = [name for block in self.model.kind.blocks.values() for name in block]
        width, value = (
            np.concatenate([vector[name].ravel() for name in names])
            for vector in (self.widths(), self.nominal)
        )
        return typical_width(width[width > 0], value[width > 0]) if width.any() else 0.0

    @cached_property
    def least_width(self) -> float:
        """The narrowest relative width of any number that moves, or infinity if none does."""
        return self._least_share(self.widths().values)

    def _least_share(self, widths: np.ndarray) -> float:
        """Returns the least positive share that one of these widths is of its number. A number
        that is zero or infinite counts as a typical one."""
        size = np.abs(self.nominal.values)
        is_plain = (size > 0) & (size < np.inf)
        size = np.where(is_plain, size, np.median(size[is_plain]) if is_plain.any() else 1.0)
        return float((widths / size)[widths > 0].min(initial=np.inf))

    def relative_widths(self) -> np.ndarray:
        """Returns each draw's least width relative to a number that it moves, or infinity for an
        unused draw. Noise on a zero counts as 100%."""
        size = np.abs(self.nominal.values[self.terms.place])
        of_terms = np.divide(np.abs(self.terms.weight), size, np.ones(len(size)), where=size > 0)
        of_draws = np.full(self.input_count, np.inf)
        np.minimum.at(of_draws, self.terms.input, of_terms)
        return of_draws

    def no_wider_than(self, share: float) -> Self:
        """Returns the same copies without the draws whose relative width exceeds `share`."""
        return replace(self, terms=self.terms[self.relative_widths()[self.terms.input] <= share])


def place_moves(
    model: Model, moves: Moves, entries: Sequence[np.ndarray] = ()
) -> tuple[Vector, Terms]:
    """Returns the model's numbers, and the moves as terms on them. The pattern holds each entry of
    A that moves, and also those at the addresses in `entries`."""
    in_A = [terms.place for name, terms in moves if name == "A"]
    nominal = Vector.of(model, np.concatenate([np.empty(0, np.int64), *in_A, *entries]))
    placed = []
    for name in dict.fromkeys(name for name, _ in moves):
        on_array = Terms.joined([terms for other, terms in moves if other == name])
        placed.append(replace(on_array, place=nominal.places(name, on_array.place)))
    return nominal, Terms.joined(placed)


def typical_width(width: np.ndarray, value: np.ndarray) -> float:
    """Returns the median relative width. Noise on zeros alone has none, and counts as 100%."""
    shares = width[value != 0] / np.abs(value[value != 0])
    return float(np.median(shares)) if len(shares) else 1.0
