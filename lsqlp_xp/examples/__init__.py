"""Sample models to try, and the papers' problems."""

from pathlib import Path
from typing import Any

from ..formats.files import read
from ..models.arrays import choice

# Their numbers are plausible, and made up.
EXAMPLES = {
    "feed": "a least-cost poultry feed, whose recipe is unstable",
    "workshop": "a furniture workshop's production plan, which is stable",
    "shipping": "a balanced transport problem, whose structure noise breaks",
    "factory": "a year's production plan, with an uncertain steel price, demand and attendance",
    "sensor": "a gas sensor's calibration, a fit with nearly dependent columns",
}


def example(name: str, fit: str | None = None) -> Any:
    """A bundled model: "feed", "workshop", "shipping", "factory" or "sensor"."""
    (path,) = Path(__file__).parent.glob(f"{choice('example', name, tuple(EXAMPLES))}.*")
    return read(path, "concentration", fit, True) if name == "sensor" else read(path, fit=fit)


def parameters_table(name: str) -> Path | None:
    """That of a bundled model, if it has one."""
    path = Path(__file__).with_name(f"{choice('example', name, tuple(EXAMPLES))}-parameters.csv")
    return path if path.exists() else None
