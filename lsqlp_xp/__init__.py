from . import linalg
from .models.problems import LeastSquares, LinearProgram, Minimax
from .models.solution import Solution, Status
from .solvers.dispatch import solve
from .solvers.fits import bounded_lstsq, chebyshev, nnls, nonnegative_solution
from .solvers.scipy_form import linprog
from .formats.files import read
from .solvers.minimax_path import chebyshev_path
from .solvers.polyhedron import Polyhedron
from .solvers.sensitivity import ranging
from .stability.loop import load, study
from .stability.noise import Noise
