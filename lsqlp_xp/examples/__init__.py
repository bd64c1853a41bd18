"""Sample models to try, and the worked examples of the papers that the methods come from."""

from pathlib import Path

from ..formats.files import read
from ..models.arrays import choice
from ..models.problems import LeastSquares, LinearProgram, Minimax

# Each example is a file in this folder. Its numbers are plausible, but made up.
EXAMPLES = {
    "feed": "a least-cost poultry feed, whose recipe is unstable",
    "workshop": "a furniture workshop's production plan, which is stable",
    "shipping": "a balanced transport problem, whose structure noise breaks",
    "factory": "a year's production plan, with an uncertain steel price, demand and attendance",
    "warehouses": "which warehouses to open, with uncertain demand, freight rates and rents",
    "sensor": "a gas sensor's calibration, a fit with nearly dependent columns",
}


def example(name: str, fit: str | None = None) -> LinearProgram | LeastSquares | Minimax:
    """Returns a bundled model: "feed", "workshop", "shipping", "factory", "warehouses" or "sensor".

    The first five are linear programs, and "warehouses" has integers. "sensor" is a fit, whose kind
    `fit` chooses as in `read`.
    """
    (path,) = Path(__file__).parent.glob(f"{choice('example', name, tuple(EXAMPLES))}.*")
    return read(path, "concentration", fit, True) if name == "sensor" else read(path, fit=fit)


def parameters_table(name: str) -> Path | None:
    """Returns the path of a bundled model's table of parameters, or None if it has none."""
    path = Path(__file__).with_name(f"{choice('example', name, tuple(EXAMPLES))}-parameters.csv")
    return path if path.exists() else None
