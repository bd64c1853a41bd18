"""How far can you trust the answer of a linear program or a fit?

This package solves many perturbed copies of a model, and reports how much the answer moves. Those
stability studies run on batched solvers, built on orthogonal transformations, that check their
answers. The names in `__all__` are the public interface, and `study` is the place to start.
"""

import pkgutil

# Run from a checkout, this folder hides an installed copy, whose compiled kernels it still needs.
__path__ = pkgutil.extend_path(__path__, __name__)

from . import adapters as _adapters  # noqa: F401 - Importing them registers the modelling tools.
from . import linalg
from .analysis.choosing.compare import compare
from .analysis.choosing.decide import decide
from .analysis.protection import protect
from .analysis.repairs import repair
from .analysis.result import Study
from .analysis.sobol import sobol_indices
from .analysis.studies import load, study
from .analysis.sweeps import sweep
from .analysis.trade_off import stability_path
from .examples import example
from .formats.files import read
from .models.problems import LeastSquares, LinearProgram, Minimax
from .models.solution import Solution
from .models.status import Status
from .solvers.dispatch import solve
from .solvers.fits import bounded_lstsq, chebyshev, nnls, nonnegative_solution
from .solvers.minimax_path import chebyshev_path
from .solvers.polyhedron import Polyhedron
from .solvers.scipy_form import linprog
from .solvers.sensitivity import ranging
from .uncertainty.noise import Noise
from .uncertainty.outputs import Activity, Dual, Total
from .uncertainty.parameters.builders.declaration import polynomial
from .uncertainty.parameters.parameter import Parameter
from .uncertainty.parameters.smps import read_smps
from .uncertainty.parameters.table import read_parameters
from .uncertainty.tables import read_noise

__version__ = "0.3.0"
__all__ = [
    "Activity",
    "Dual",
    "LeastSquares",
    "LinearProgram",
    "Minimax",
    "Noise",
    "Parameter",
    "Polyhedron",
    "Solution",
    "Status",
    "Study",
    "Total",
    "bounded_lstsq",
    "chebyshev",
    "chebyshev_path",
    "compare",
    "decide",
    "example",
    "linalg",
    "linprog",
    "load",
    "nnls",
    "nonnegative_solution",
    "polynomial",
    "protect",
    "ranging",
    "read",
    "read_noise",
    "read_parameters",
    "read_smps",
    "repair",
    "sobol_indices",
    "solve",
    "stability_path",
    "study",
    "sweep",
]
