"""Works out, from the duals, how a linear program's optimum changes with each of its numbers."""

import numpy as np

from ..models.problems import LinearProgram
from ..solvers.base.instances import Answers
from .perturbation.base import Perturbation


def objective_slopes(
    perturbation: Perturbation, answers: Answers, places: np.ndarray
) -> np.ndarray:
    """Returns the derivative of the optimal objective in the number at each of some `places`.

    `answers` is one solution or a batch, and for a batch the result has a row for each instance.
    """
    model = perturbation.model
    assert isinstance(model, LinearProgram)
    vector = perturbation.nominal
    # The slope in the offset stays at 1.
    slopes = np.ones((*answers.x.shape[:-1], len(places)))
    for name in vector.parts:
        in_array = vector.lie_in(name, places)
        addresses = vector.addresses(name, places[in_array])
        if name == "A":
            rows, columns = np.divmod(addresses, max(model.shape[1], 1))
            slopes[..., in_array] = -answers.row_duals[..., rows] * answers.x[..., columns]
        elif name == "c":
            slopes[..., in_array] = answers.x[..., addresses]
        elif name != "offset":
            duals = (answers.row_duals if name.startswith("row_") else answers.reduced_costs)[
                ..., addresses
            ]
            holds_lower = (duals > 0) != model.maximize
            slopes[..., in_array] = duals * (holds_lower == name.endswith("lower"))
            if not name.startswith("row_"):  # An integer does not follow a small move of its bound.
                slopes[..., in_array] *= ~model.integrality[addresses]
    return slopes
