"""Defines `Parameters`, the source of a study that has named parameters and perhaps noise.

spec.py makes one from the user's arguments, and a store restores one without the user's
distributions or builder.
"""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...models.model import Model
from ..noise import Noise, settings_of
from ..noises import Noises
from ..perturbation.base import Perturbation
from ..perturbation.listed import ListedPerturbation
from ..perturbation.parametric import ParametricPerturbation
from ..perturbation.terms import Terms
from ..source import Saved, Source
from .inputs import ComputedInputs
from .polynomial_map import COMPARED_COPIES, PolynomialMap
from .sampling import Design, Points
from .swings import SwingPoints


@dataclass(frozen=True)
class Assumption:
    """One parameter as plain values, which is how a store and a report hold it.

    Attributes
    ----------
    distribution, checksum : str and int
        The `text` and the `checksum` of its `Distribution`.
    low, high : float
        The ends of its range, which is the central 99.7% of an unbounded distribution.
    moves : list of str
        What it moves, in words.
    is_bounded : bool
        Whether it is known never to leave its range.
    draws, draw_ranges : lists
        If it has many draws, these hold the label of each, and its median, low and high.
    labels : list of str
        The names of its outcomes, if those are labels or the rows of a history.
    """

    name: str
    distribution: str
    checksum: int
    median: float
    low: float
    high: float
    moves: list[str]
    is_bounded: bool = False
    draws: list[str] = field(default_factory=list)
    draw_ranges: list[list[float]] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)

    @property
    def is_one_number(self) -> bool:
        return not (self.draws or self.labels)

    @property
    def is_label(self) -> bool:
        return bool(self.labels and not self.draws)

    @property
    def is_history(self) -> bool:
        return bool(self.labels and self.draws)

    def columns(self) -> list["Assumption"]:
        """Returns an assumption for each of the parameter's columns."""
        plain = replace(self, draws=[], draw_ranges=[], labels=[])
        return [
            replace(plain, name=f"{self.name} of {label}", median=median, low=low, high=high)
            for label, (median, low, high) in zip(self.draws, self.draw_ranges, strict=True)
        ] or [self]


@dataclass(frozen=True, eq=False)
class Parameters(Source):
    """The source of copies whose numbers follow some named parameters, with any noise on top.

    Attributes
    ----------
    correlation : list
        Two names and a rank correlation, for each pair of parameters that has one.
    design : Design
        Gives the parameters' values in each copy.
    polynomials : PolynomialMap
        Gives the model's numbers at those values.
    typical : (copies, features) array
        The features of some copies, which stand for all of them in the findings.
    swing_points : SwingPoints or None
        Only the source of a study has these.
    """

    name = "parameters"

    assumptions: list[Assumption]
    correlation: list[list[str | float]]
    sampling: str
    design: Design
    polynomials: PolynomialMap
    typical: np.ndarray
    noise: tuple[Noise, ...] = ()
    swing_points: SwingPoints | None = None

    @property
    def parameter_names(self) -> list[str]:
        return [assumption.name for assumption in self.assumptions]

    @cached_property
    def columns(self) -> list[Assumption]:
        """Describes each column of `values`."""
        return [column for assumption in self.assumptions for column in assumption.columns()]

    @property
    def input_names(self) -> list[str]:
        return [column.name for column in self.columns]

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Returns the columns of some `values` that belong to each parameter, as a matrix."""
        ends = np.cumsum([len(assumption.draws) or 1 for assumption in self.assumptions])
        return np.split(values, ends[:-1], axis=1)

    def by_parameter(self, values: np.ndarray) -> dict[str, np.ndarray]:
        named = {}
        for assumption, own in zip(self.assumptions, self.split(values), strict=True):
            if assumption.is_label:
                own = np.array(assumption.labels)[own.astype(int)]
            named[assumption.name] = own if assumption.draws else own[:, 0]
        return named

    def values(self, copies: np.ndarray) -> np.ndarray:
        return self.design.values(copies)

    @property
    def count(self) -> int | None:
        """Returns how many copies there are, or None if there is no end to them."""
        return len(self.polynomials.table) if self.polynomials.is_tabled else self.design.count

    def causes(self, model: Model) -> tuple[ListedPerturbation, Perturbation, np.ndarray]:
        """Returns the effects of the parameters and of the noise apart, on one pattern of A.

        The first result lists the typical copies without noise, and the second is the noise alone.
        The third marks the terms of relative noise on numbers that the parameters move. Such noise
        is a share of the moved number, and not of the nominal one.
        """
        sample = self.polynomials.perturbation(model, self.typical)
        if self.noise:
            noise, is_relative = Noises(self.noise).drawn(model)
        else:
            noise = Perturbation.drawn(model, [], np.zeros(4, np.int64))
            is_relative = np.empty(0, bool)
        sample = sample.on_pattern_with(noise)
        noise = noise.on_pattern_with(sample)

        return sample, noise, is_relative[noise.terms.input] & sample.differs[noise.terms.place]

    def perturbation(self, model: Model) -> Perturbation:
        sample, noise, is_share = self.causes(model)
        terms = noise.terms
        shares = terms[is_share]
        shares = replace(shares, weight=shares.weight / np.abs(noise.base[shares.place]))
        inputs = ComputedInputs(self.design, self.polynomials, sample, noise, shares)

        of_features = replace(sample.terms, input=sample.terms.input + noise.input_count)
        first = noise.input_count + sample.input_count
        of_shares = Terms(inputs.noisy, first + inputs.column, np.ones(len(inputs.noisy)))
        return ParametricPerturbation(
            model=model,
            nominal=noise.nominal,
            draw_start=noise.draw_start,
            held=noise.held,
            base=sample.base,
            terms=Terms.joined([of_features, terms[~is_share], of_shares]),
            computed=inputs,
            most_copies=self.count,
            typical=sample,
            noise=noise,
            stated_level=max(sample.level, noise.level),
        )

    def continued(self, new: Self) -> Self:
        """A store has the parameters' values of its own copies only, so the design is new."""
        return replace(self, design=new.design)

    def saved(self) -> Saved:
        swings = vars(self.swing_points) if self.swing_points else {}
        return Saved(
            noise=[settings_of(noise) for noise in self.noise],
            arrays=self.polynomials.saved()
            | {"typical": self.typical}
            | {f"swing_{name}": array for name, array in swings.items()},
            attributes={
                "assumptions": [asdict(assumption) for assumption in self.assumptions],
                "correlation": self.correlation,
                "sampling": self.sampling,
                "count": self.design.count,
            },
        )

    @classmethod
    def restored(cls, model: Model, saved: Saved) -> Self:
        """Returns a stored source. A SciPy distribution cannot be stored, so the parameters' values
        are read back from the store, and not drawn again."""
        attributes = saved.attributes
        assert saved.inputs is not None
        swings = {
            name.removeprefix("swing_"): array
            for name, array in saved.arrays.items()
            if name.startswith("swing_")
        }
        return cls(
            assumptions=[Assumption(**fields) for fields in attributes["assumptions"]],
            correlation=attributes["correlation"],
            sampling=attributes["sampling"],
            design=Points(saved.inputs, attributes["count"]),
            polynomials=PolynomialMap.restored(saved.arrays),
            typical=saved.arrays["typical"],
            noise=tuple(Noise(**settings) for settings in saved.noise),
            swing_points=SwingPoints(**swings) if swings else None,
        )

    def notes(self, model: Model) -> list[str]:
        notes = Noises(self.noise).notes(model)
        if any(assumption.is_label for assumption in self.assumptions):
            notes.append("The builder was called for each distinct set of its arguments.")
        elif self.polynomials.is_tabled:
            notes.append(
                "The builder was called for each copy, since the model's numbers are not known to "
                "be polynomials in the parameters."
            )
        return notes

    def differences(self, new: Self, model: Model) -> list[str]:
        if self.parameter_names != new.parameter_names:
            return [f"its parameters are {self.parameter_names}, not {new.parameter_names}"]
        reasons = []
        for before, now in zip(self.assumptions, new.assumptions, strict=True):
            is_same = (before.distribution, before.checksum) == (now.distribution, now.checksum)
            is_same &= (before.draws, before.labels) == (now.draws, now.labels)
            sizes = (
                [assumption.low, assumption.median, assumption.high] for assumption in (before, now)
            )
            if not is_same or not _is_close(*map(np.array, sizes)):
                reasons.append(f"its {now.name} is another: {before.distribution}")
        for key in ("correlation", "sampling"):
            if getattr(self, key) != getattr(new, key):
                reasons.append(f"its {key} is {getattr(self, key)!r}, not {getattr(new, key)!r}")
        if not reasons and self.design.count != new.design.count:
            reasons.append(
                f"a Latin hypercube cannot grow, and its has {self.design.count:,} copies"
            )
        return reasons or self._moves_differently(new, model)

    def _moves_differently(self, new: Self, model: Model) -> list[str]:
        """Returns a reason if the two sources give different numbers at the same parameters.

        A few copies tell polynomials apart, but a table may differ in any one. Polynomials are
        fitted, so on another machine they may differ by rounding.
        """
        counts = [source.count for source in (self, new) if source.count]
        is_tabled = self.polynomials.is_tabled or new.polynomials.is_tabled
        count = min(counts if is_tabled else [COMPARED_COPIES, *counts])
        blocks = self.polynomials.numbers_beside(new.polynomials, model, new.values, count)
        is_same = all(_is_close(before, now) for before, now in blocks)
        return [] if is_same else ["its parameters move the model in another way"]


def _is_close(first: np.ndarray, second: np.ndarray) -> bool:
    """Returns whether two arrays agree to within rounding error in each column's largest value."""
    size = np.abs(np.nan_to_num(first, posinf=0.0, neginf=0.0)).max(axis=0, initial=0.0)
    return bool(np.isclose(first, second, rtol=0, atol=1e-10 * size, equal_nan=True).all())
