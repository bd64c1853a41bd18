"""Every kind of source, and the choice among them."""

from typing import Any

from ..models.model import Model, Names
from .noise import noise_list
from .noises import Noises
from .parameters.source import Parameters
from .scenarios import Scenarios
from .source import Source

SOURCES: list[type[Source]] = [Noises, Scenarios, Parameters]


def source_named(name: str) -> type[Source]:
    return {source.name: source for source in SOURCES}[name]


def choose_source(model: Model, noise: Any, scenarios: Model | None, names: Names) -> Source:
    """From the arguments of `study`. A source may stand in the place of `noise`."""
    if scenarios is not None:
        if noise is not None:
            raise ValueError("give noise or scenarios, not both")
        return Scenarios.of(model, scenarios, names)
    if names is not None:
        raise ValueError("scenario_names needs scenarios")
    return noise if isinstance(noise, Source) else Noises(noise_list(noise))
