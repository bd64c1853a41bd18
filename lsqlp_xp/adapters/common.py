"""Holds what all the adapters need: the error for a non-linear model, and infinite limits."""

import numpy as np

from ..formats.draft import INFINITY
from ..models.problems import LinearProgram


def not_linear(where: str, what: str) -> ValueError:
    """Returns the error for a part of a model that a linear program cannot hold."""
    return ValueError(f"{where}: {what}, so this is not a linear program")


def as_limits(values: np.ndarray | float) -> np.ndarray:
    """Makes huge limits infinite. People write 1e30 for no limit, and solvers read it so."""
    return np.where(np.abs(values) >= INFINITY, np.copysign(np.inf, values), values)


def without_huge_limits(model: LinearProgram) -> LinearProgram:
    """Returns the model with `as_limits` applied to the limits of its rows and variables."""
    limits = {name: getattr(model, name) for name in model.kind.limits}
    changes = {
        name: as_limits(values)
        for name, values in limits.items()
        if np.any(np.isfinite(values) & (np.abs(values) >= INFINITY))
    }
    return model.replace(**changes) if changes else model
