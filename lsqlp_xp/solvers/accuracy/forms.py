"""States each kind of problem as a `Program` or a `Fit`, and bounds the error of one instance.

Each function here that returns a `Radius` takes an instance's arrays, under the model's names for
them and in float64, then the answer x, then the share by which the data are uncertain.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from .fits import fit_radius
from .programs import program_radius
from .residuals import Coefficients, as_matrix
from .spread import Radius
from .vertex import Program
from .working_set import Fit

Instance: TypeAlias = Mapping[str, np.ndarray]

SEVERAL = "It is one of several optima that are equally good."


class Form(NamedTuple):
    """One kind of problem.

    Attributes
    ----------
    radius
        Bounds the error of one instance.
    work
        Takes the numbers of rows, columns and entries. It returns what `radius` costs, as a share
        of what printing may cost.
    advice, on_a_tie
        What a message suggests for an ill-conditioned problem, and says if there are other optima.
    tolerance
        The share by which the data count as uncertain, if that is more than their rounding.
    """

    radius: Callable[[Instance, np.ndarray, float], Radius]
    work: Callable[[int, int, int], float]
    advice: str = ""
    on_a_tie: str = SEVERAL
    tolerance: float = 0.0


def _linear_program(sense: float, given: Instance, x: np.ndarray, rounding: float) -> Radius:
    """Minimises `sense` times c x. The instance may hold the answer's basis."""
    program = _program(sense * given["c"], given["A"], *_limits(given), rounding)
    return program_radius(program, x, given.get("basis"))


def _least_squares(given: Instance, x: np.ndarray, rounding: float) -> Radius:
    """Minimises |A x - b|, with whichever of a ridge, weights and constraints the instance has."""
    n = len(x)
    A, b = given["A"], given["b"]
    if "weights" in given:
        weights = given["weights"]
        A, b = (A * weights[:, None])[weights != 0], (b * weights)[weights != 0]
    if "epsilon" in given:
        A, b = np.vstack([A, given["epsilon"] * np.eye(n)]), np.append(b, np.zeros(n))
    G = np.vstack([given.get(name, np.zeros((0, n))) for name in ("A_eq", "A_ub")])
    b_eq, b_ub = (given.get(name, np.zeros(0)) for name in ("b_eq", "b_ub"))
    lower = np.concatenate([given["lower"], b_eq, np.full(len(b_ub), -np.inf)])
    upper = np.concatenate([given["upper"], b_eq, b_ub])
    return fit_radius(Fit(A, b, G, lower, upper, rounding, np.ones(n)), x)


def _least_norm(given: Instance, x: np.ndarray, rounding: float) -> Radius:
    """Minimises |x| over a linear program's feasible set."""
    A, n = as_matrix(given["A"]).dense(), len(x)
    fit = Fit(np.eye(n), np.zeros(n), A, *_limits(given), rounding, np.ones(n))
    return fit_radius(fit, x)


def _regularised(sense: float, given: Instance, x: np.ndarray, rounding: float) -> Radius:
    """Finds x(epsilon), or with an `objective_bound` the VR point, as a fit over x and slacks."""
    A, c, epsilon = as_matrix(given["A"]).dense(), sense * given["c"], given["epsilon"]
    m, n = A.shape
    penalty, target = epsilon * np.eye(n), -c
    if "objective_bound" in given:
        penalty = epsilon * c[None, :]
        target = epsilon * sense * (given["objective_bound"] - given["offset"])
    fit = Fit(
        np.block([[A, -np.eye(m)], [penalty, np.zeros((len(penalty), m))]]),
        np.append(np.zeros(m), target),
        np.zeros((0, n + m)),
        *_limits(given),
        rounding,
        np.append(np.ones(n), np.zeros(m)),
    )
    # A row within rounding error of a limit starts on it, so that its slack is determined.
    slack, noise = A @ x, 4 * rounding * (np.abs(A) @ np.abs(x))
    slack = np.where(slack - noise <= given["row_lower"], given["row_lower"], slack)
    slack = np.where(slack + noise >= given["row_upper"], given["row_upper"], slack)
    return fit_radius(fit, np.append(x, slack))


def _minimax(given: Instance, x: np.ndarray, rounding: float) -> Radius:
    """Minimises t with -t <= A x - b <= t, and x within `bound` of `center`."""
    A, b, center, bound = (given[name] for name in ("A", "b", "center", "bound"))
    m, n = A.shape
    ones, far = np.ones((m, 1)), np.full(m, np.inf)
    program = Program(
        c=np.append(np.zeros(n), 1.0),
        A=np.block([[A, -ones], [A, ones]]),
        lower=np.concatenate([center - bound, [-np.inf if m else 0.0], -far, b]),
        upper=np.concatenate([center + bound, [np.inf], b, far]),
        rounding=rounding,
        noise=np.append(rounding * np.abs(center), np.zeros(1 + 2 * m)),
        units=np.append(np.ones(n), 0.0),
    )
    side = _minimax_side(given["basis"], m, n, bound) if "basis" in given else None
    return program_radius(program, np.append(x, np.abs(A @ x - b).max(initial=0.0)), side)


def _minimax_side(basis: np.ndarray, m: int, n: int, bound: np.ndarray) -> np.ndarray:
    """Returns the program's basis, given that of its dual (methods/minimax.py)."""
    u, v, p, q, rows = np.split(1 * (basis == 0), np.cumsum([m, m, n, n]))
    at_bound = p - q if bound < np.inf else 2 * (p + q)
    return np.concatenate([np.append(at_bound, 0) + 2 * rows, v, -u]).astype(np.int8)


def _nonnegative_solution(given: Instance, x: np.ndarray, rounding: float) -> Radius:
    """Solves A x = b with x >= 0. Any solution will do, so the distance to one is enough.

    That one is the only solution if A has independent columns. Otherwise it is the one that puts
    least into the variables that x leaves at zero.
    """
    A, b = given["A"], given["b"]
    m, n = A.shape
    if m >= n and (radius := _least_squares(given, x, rounding)).size < np.inf:
        return radius
    lower, upper = np.append(np.zeros(n), b), np.append(np.full(n, np.inf), b)
    return program_radius(_program(1.0 * (x == 0), A, lower, upper, rounding), x)


def _limits(given: Instance) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = (np.append(given[end], given[f"row_{end}"]) for end in ("lower", "upper"))
    return lower, upper


def _program(
    c: np.ndarray, A: Coefficients, lower: np.ndarray, upper: np.ndarray, rounding: float
) -> Program:
    return Program(c, A, lower, upper, rounding, np.zeros(len(lower)), np.ones(len(c)))


def _program_work(m: int, n: int, entries: int) -> float:
    """Counts a row or a column as 100 entries, since it may need a solve or a pivot of its own."""
    return (entries + 100 * (m + n)) / 5e5


def _fit_work(m: int, n: int, entries: int) -> float:
    return (m + n) * n * (n + 100) / 1e8


def _regularised_work(m: int, n: int, entries: int) -> float:
    return (m + n) ** 3 / 1e8


def linear_program(maximize: bool) -> Form:
    return Form(partial(_linear_program, -1.0 if maximize else 1.0), _program_work)


def regularised(maximize: bool) -> Form:
    radius = partial(_regularised, -1.0 if maximize else 1.0)
    return Form(radius, _regularised_work, 'With method="least-squares", a larger epsilon helps.')


LEAST_SQUARES = Form(
    _least_squares,
    _fit_work,
    "A ridge, epsilon, steadies it.",
    f"{SEVERAL} A ridge, epsilon, picks one.",
)
LEAST_NORM = Form(_least_norm, _fit_work)
MINIMAX = Form(_minimax, _program_work, "A bound on x steadies it.")
NONNEGATIVE_SOLUTION = Form(_nonnegative_solution, _fit_work, "nnls with an epsilon steadies it.")
