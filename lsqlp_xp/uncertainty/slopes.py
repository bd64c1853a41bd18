"""How a linear program's optimum follows each of its numbers. The duals say."""

import numpy as np

from ..models.problems import LinearProgram
from ..solvers.base.instances import Answers
from .perturbation import Perturbation


def objective_slopes(perturbation: Perturbation, found: Answers, places: np.ndarray) -> np.ndarray:
    """In the numbers at some places, for one solution or with a row for each of a batch."""
    model = perturbation.model
    assert isinstance(model, LinearProgram)
    vector = perturbation.nominal
    slopes = np.ones((*found.x.shape[:-1], len(places)))
    for name in vector.parts:
        own = vector.lie_in(name, places)
        at = vector.addresses(name, places[own])
        if name == "A":
            rows, columns = np.divmod(at, max(model.shape[1], 1))
            slopes[..., own] = -found.row_duals[..., rows] * found.x[..., columns]
        elif name == "c":
            slopes[..., own] = found.x[..., at]
        elif name != "offset":
            duals = (found.row_duals if name.startswith("row_") else found.reduced_costs)[..., at]
            holds_lower = (duals > 0) != model.maximize
            slopes[..., own] = duals * (holds_lower == name.endswith("lower"))
    return slopes
