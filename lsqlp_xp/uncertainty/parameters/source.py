"""`Parameters`: the source of a study with named parameters, and perhaps noise."""

from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from ...models.model import Model
from ..noise import Noise, settings_of
from ..noises import Noises
from ..perturbation import Computed, Perturbation, Terms
from ..source import Saved, Source
from .inputs import ComputedInputs
from .polynomial_map import PolynomialMap
from .sampling import Design, Points
from .swings import SwingPoints

COMPARED_COPIES = 64
COMPARED_NUMBERS = 1 << 21  # at a time


@dataclass(frozen=True)
class Assumption:
    """One parameter, as a store and a report have it."""

    name: str
    distribution: str
    checksum: int
    median: float
    low: float
    high: float
    moves: list[str]
    is_bounded: bool = False  # whether it is known never to leave `low` to `high`


@dataclass(frozen=True, eq=False)
class Parameters(Source):
    name = "parameters"

    assumptions: list[Assumption]
    correlation: list[list[str | float]]  # two names and a value
    sampling: str
    design: Design
    form: PolynomialMap
    typical: np.ndarray  # the features of some copies, which stand for all in the findings
    noise: tuple[Noise, ...] = ()
    swing_points: SwingPoints | None = None  # Only a study has swings.

    @property
    def parameter_names(self) -> list[str]:
        return [own.name for own in self.assumptions]

    def values(self, copies: np.ndarray) -> np.ndarray:
        return self.design.values(copies)

    @property
    def count(self) -> int | None:
        return len(self.form.table) if self.form.is_tabled else self.design.count

    def causes(self, model: Model) -> tuple[Perturbation, Perturbation, np.ndarray]:
        """The typical copies and the noise, on one pattern; and which of the noise's terms are a
        share of where the parameters leave a number."""
        sample = self.form.perturbation(model, self.typical)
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
        inputs = ComputedInputs(self.design, self.form, sample, noise, shares)

        of_features = replace(sample.terms, input=sample.terms.input + noise.input_count)
        first = noise.input_count + sample.input_count
        of_shares = Terms(inputs.noisy, first + inputs.column, np.ones(len(inputs.noisy)))
        return replace(
            noise,
            base=sample.base,
            terms=Terms.joined([of_features, terms[~is_share], of_shares]),
            computed=Computed(inputs.rows, inputs.width, self.count, sample, noise),
            stated_level=max(sample.level, noise.level),
        )

    def saved(self) -> Saved:
        swings = vars(self.swing_points) if self.swing_points else {}
        return Saved(
            noise=[settings_of(noise) for noise in self.noise],
            arrays=self.form.saved()
            | {"typical": self.typical}
            | {f"swing_{name}": array for name, array in swings.items()},
            attributes={
                "assumptions": [asdict(own) for own in self.assumptions],
                "correlation": self.correlation,
                "sampling": self.sampling,
                "count": self.design.count,
            },
        )

    @classmethod
    def restored(cls, model: Model, saved: Saved) -> Self:
        """A SciPy distribution cannot be stored, so the values are read back, not drawn again."""
        about = saved.attributes
        assert saved.inputs is not None
        swings = {
            name.removeprefix("swing_"): array
            for name, array in saved.arrays.items()
            if name.startswith("swing_")
        }
        return cls(
            assumptions=[Assumption(**own) for own in about["assumptions"]],
            correlation=about["correlation"],
            sampling=about["sampling"],
            design=Points(saved.inputs, about["count"]),
            form=PolynomialMap.restored(saved.arrays),
            typical=saved.arrays["typical"],
            noise=tuple(Noise(**settings) for settings in saved.noise),
            swing_points=SwingPoints(**swings) if swings else None,
        )

    def notes(self, model: Model) -> list[str]:
        notes = Noises(self.noise).notes(model)
        if self.form.is_tabled:
            notes.append(
                "The builder was called for each copy, since the model's numbers are not known to "
                "be polynomials in the parameters."
            )
        return notes

    def differences(self, new: Self, model: Model) -> list[str]:
        if self.parameter_names != new.parameter_names:
            return [f"its parameters are {self.parameter_names}, not {new.parameter_names}"]
        found = []
        for before, now in zip(self.assumptions, new.assumptions, strict=True):
            is_same = (before.distribution, before.checksum) == (now.distribution, now.checksum)
            sizes = ([own.low, own.median, own.high] for own in (before, now))
            if not is_same or not _is_close(*map(np.array, sizes)):
                found.append(f"its {now.name} is another: {before.distribution}")
        for key in ("correlation", "sampling"):
            if getattr(self, key) != getattr(new, key):
                found.append(f"its {key} is {getattr(self, key)!r}, not {getattr(new, key)!r}")
        if not found and self.design.count != new.design.count:
            found.append(f"a Latin hypercube cannot grow, and its has {self.design.count:,} copies")
        return found or self._moves_differently(new, model)

    def _moves_differently(self, new: Self, model: Model) -> list[str]:
        """Compares the two sources' copies. A few tell polynomials apart, but a table may differ in
        any one. Polynomials are fitted, so on another machine they may differ by rounding."""
        counts = [source.count for source in (self, new) if source.count]
        is_tabled = self.form.is_tabled or new.form.is_tabled
        count = min(counts if is_tabled else [COMPARED_COPIES, *counts])
        keys = np.union1d(self.form.key, new.form.key)
        step = max(COMPARED_NUMBERS // max(len(keys), 1), COMPARED_COPIES)
        for first in range(0, count, step):
            copies = np.arange(first, min(first + step, count))
            values = new.values(copies)
            before, now = (
                form.numbers(model, form.features(values, copies), keys)
                for form in (self.form, new.form)
            )
            if not _is_close(before, now):
                return ["its parameters move the model in another way"]
        return []


def _is_close(first: np.ndarray, second: np.ndarray) -> bool:
    size = np.abs(np.nan_to_num(first, posinf=0.0, neginf=0.0)).max(axis=0, initial=0.0)
    return bool(np.isclose(first, second, rtol=0, atol=1e-10 * size, equal_nan=True).all())
