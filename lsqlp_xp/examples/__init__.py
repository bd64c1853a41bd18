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
    "sensor": "a gas sensor's calibration, a fit with nearly dependent columns",
}


def example(name: str, fit: str | None = None) -> Any:
    """A bundled model: "feed", "workshop", "shipping" or "sensor"."""
    path = Path(__file__).with_name(choice("example", name, tuple(EXAMPLES)) + ".csv")
    return read(path, "concentration", fit, True) if name == "sensor" else read(path, fit=fit)
