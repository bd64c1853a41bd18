"""Lists every kind of `Source`, so that a store can name one, and chooses the one for a study."""

from dataclasses import replace

import numpy as np
import numpy.typing as npt

from ..models.model import Model, Names
from .noise import noise_list
from .noises import Noises
from .parameters.source import Parameters
from .probabilities import normalised
from .scenarios import Scenarios, ScenariosLike
from .source import Source

SOURCES: list[type[Source]] = [Noises, Scenarios, Parameters]


def source_named(name: str) -> type[Source]:
    return {source.name: source for source in SOURCES}[name]


def choose_source(
    model: Model,
    noise: object,
    scenarios: ScenariosLike | None,
    names: Names,
    weights: npt.ArrayLike | None = None,
) -> Source:
    """Returns the source that the arguments of `study` ask for. `noise` may be a source already, as
    it is where there are parameters."""
    if scenarios is not None:
        if noise is not None:
            raise ValueError("give noise or scenarios, not both")
        if isinstance(scenarios, Model):
            source = Scenarios.of(model, scenarios, names)
        else:
            source = Scenarios.of_list(model, scenarios, names)
        if weights is None:
            return source
        if np.shape(weights) != (count := len(source.table),):
            raise ValueError(f"weights must have one number for each of the {count} scenarios")
        return replace(source, weights=normalised(np.asarray(weights, float)))
    if names is not None or weights is not None:
        raise ValueError(f"{'weights' if names is None else 'scenario_names'} needs scenarios")
    return noise if isinstance(noise, Source) else Noises(noise_list(noise))
