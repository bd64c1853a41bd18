"""Recomputes the examples and tables of the five papers that the methods come from.

`lsqlp-xp papers` shows each result beside the figure that the paper prints.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..kernels.engine import Engine
from ..linalg import lstsq
from ..solvers.dispatch import solve
from ..solvers.fits import nonnegative_solution
from ..solvers.minimax_path import ChebyshevPath, chebyshev_path
from ..solvers.polyhedron import Polyhedron
from ..uncertainty.draws import draws
from . import problems

# Rosen's experiment is repeated on this many copies, whose matrices get noise of this width.
ROSEN_DRAWS = 400
ROSEN_NOISE = 5e-6
# The plot of errors on the Hilbert program shows these orders.
HILBERT_ORDERS = (2, 3, 5, 7, 9, 11, 12, 15, 20, 40, 100, 220)


@dataclass
class Comparison:
    """One quantity of a paper's example, as it is printed and as it is computed here.

    `printed` is None where the paper has no readable figure. `ours` may be given as an array, and
    is kept as plain numbers. `erratum` says what the paper got wrong, and `note` is any other
    remark.
    """

    example: str
    quantity: str
    printed: float | list[float] | None
    ours: float | list[float]
    erratum: str = ""
    note: str = ""

    def __post_init__(self) -> None:
        self.ours = np.asarray(self.ours, float).tolist()


def comparisons() -> dict[str, list[Comparison]]:
    """Solves every example, and returns the comparisons under the title of each paper."""
    return {
        "Übi 1989: a non-negative solution (VRM1)": list(_ubi_1989()),
        "Übi 1998: linear programs by least squares (VL)": list(_ubi_1998()),
        "Übi 2001: the simplex on QR factors (MULT)": list(_ubi_2001()),
        "Esmaeili 2005: inequalities by the ABS method": list(_esmaeili()),
        "Rosen 1967: bounded Chebyshev solutions": list(_rosen()),
    }


def hilbert_error(order: int, epsilon: float | None = None) -> float:
    """Returns the largest error in x on the Hilbert program, whose exact optimum is all ones.

    The simplex solves it, or least squares regularised by `epsilon` if that is given.
    """
    solution = solve(problems.hilbert_program(order), epsilon=epsilon)
    return float(np.abs(solution.x - 1).max())


def _ubi_1989() -> Iterator[Comparison]:
    x = nonnegative_solution(*problems.nonnegative_system()).x
    yield Comparison("Example 1", "x", None, x, note="the page with the last step is missing")


def _ubi_1998() -> Iterator[Comparison]:
    model = problems.small_program()
    yield Comparison("Example 1", "optimum", [0, 1, 2], solve(model, method="least-squares").x)
    for epsilon, printed, erratum in (
        (0.1, [0, 1.29904, 1.98811], "x2 is printed 1.5e-4 too large"),
        (0.01, [0, 1.031, 1.9989], ""),
        (0.001, [0, 1.03102, 1.99893], "the printed row belongs to epsilon 0.01"),
        (1e-4, [0, 1.00031, 1.99999], ""),
        (1e-5, [0, 1.00003, 2.0], ""),
    ):
        yield Comparison(
            "Example 1", f"x({epsilon:g})", printed, solve(model, epsilon=epsilon).x, erratum
        )
    printed = [0, 1.0000101, 1.3333333, 1.66666667, 0, 0, 0.3333333]
    model = problems.with_slacks(problems.tied_program(1e-6))
    erratum = "step 12 stops at four positive variables, short of the least-squares point"
    yield Comparison("Example 2", "x(1e-07)", printed, solve(model, epsilon=1e-7).x, erratum)
    stopped = problems.with_slacks(problems.tied_program(1e-5)).replace(
        upper=[np.inf] * 5 + [0, np.inf]
    )
    erratum = "the printed vector needs t = 1e-5, not the stated 1e-6"
    yield Comparison(
        "Example 2", "x on those four", printed, solve(stopped, epsilon=1e-7).x, erratum
    )
    yield Comparison(
        "Example 2", "least-norm optimum", None, solve(model, method="least-squares").x
    )
    for order in (40, 100, 220):
        x = solve(problems.with_slacks(problems.hilbert_program(order)), epsilon=1e-5).x[:order]
        yield Comparison(
            "Example 3", f"error at order {order}, epsilon 1e-5", 0.012, np.abs(x - 1).max()
        )
        yield Comparison(
            "Example 3", f"error at order {order}, epsilon 1e-8", None, hilbert_error(order, 1e-8)
        )


def _ubi_2001() -> Iterator[Comparison]:
    solution = solve(problems.production_program())
    yield Comparison("Example 1", "x", [50 / 7, 0, 55 / 7, 0], solution.x)
    yield Comparison(
        "Example 1",
        "duals",
        [-1.86, 0, 0.71],
        solution.row_duals,
        "the first dual has the wrong sign",
    )
    solution = solve(problems.tied_program(1e-10))
    yield Comparison("Example 2", "objective - 4", 1e-10, solution.fun - 4)
    yield Comparison("Example 2", "reduced cost of x1", 1e-10, -solution.reduced_costs[0])
    erratum = "x2 is 2 + 1e-10, not 2 + 1e-9"
    note = "any x with x1 = 0 and the same sum is optimal"
    yield Comparison("Example 2", "x", [0, 2.000000001, 0, 2], solution.x, erratum, note)
    for order, printed, note in (
        (3, 1e-13, ""),
        (7, 1e-9, "rounding the data to double already moves the optimum by 2.3e-8"),
        (11, 1e-3, "rounding the data to double already moves the optimum by 5.6e-3"),
        (12, None, "the paper reaches no solution; the rounded data no longer determine x"),
    ):
        yield Comparison(
            "Example 3", f"error at order {order}", printed, hilbert_error(order), note=note
        )


def _esmaeili() -> Iterator[Comparison]:
    half_planes = Polyhedron([[1, 1, 0], [0, 1, 1]], [-2, 1])
    note = "the paper has no numerical example"
    yield Comparison(
        "x1 + x2 <= -2, x2 + x3 <= 1",
        "least-norm point",
        None,
        half_planes.least_norm().x,
        note=note,
    )
    yield Comparison(
        "the same", "maximum of x1 + 2 x2 + x3", None, half_planes.maximize([1, 2, 1]).fun
    )


# Each row of Rosen's Table 1 has the bound beta, the largest residual y0, and the solution y.
_TABLE_1 = (
    (0, 791.6765, [0, 0, 0, 0, 0]),
    (100, 563.3432, [100, 100, 100, 100, 100]),
    (1000, 3.2286, [1.146, 7.937, 1000, 1000, 1000]),
    (1100, 0.8744, [81.355, -304.439, 1100, 1100, 1100]),
    (1200, 0.2268, [101.321, -307.982, 913.719, 1200, 1200]),
    (1300, 0.1504, [82.012, -125.339, 562.454, 1300, 1300]),
    (1400, 0.0778, [62.735, 57.272, 211.151, 1400, 1400]),
    (1500, 0.0133, [43.435, 240.127, -140.425, 1500, 1500]),
    (1507.232, 0.0121, [41.696, 254.79, -167.042, 1507.232, 1507.232]),
    (2000, 0.01, [50, 100, 500, 500, 2000]),
)


def perturbed_paths(count: int = ROSEN_DRAWS) -> tuple[ChebyshevPath, ChebyshevPath]:
    """Returns the path of Rosen's Hilbert problem, and the paths of copies with a noisy matrix."""
    model = problems.hilbert_fit()
    uniform = draws(Engine("cpu", model.A, None), 0, range(count), 0, 32)
    noise = uniform[:, : model.A.size].reshape(count, *model.shape)
    return chebyshev_path(model.A, model.b), chebyshev_path(model.A + ROSEN_NOISE * noise, model.b)


def _least_median_greatest(values: np.ndarray) -> list[float]:
    return np.quantile(values, [0, 0.5, 1]).tolist()


def _rosen() -> Iterator[Comparison]:
    model = problems.nearly_singular_fit(0.0)
    yield Comparison(
        "Singular 2 x 2", "pseudo-inverse solution", [0.25, 0.25], lstsq(model.A, model.b)
    )
    model = problems.nearly_singular_fit(0.2)
    path = chebyshev_path(model.A, model.b)
    yield Comparison(
        "2 x 2, epsilon 0.2", "beta_C, beta_m", [1 / 4.2, 6], [path.beta_c, path.beta_m]
    )
    yield Comparison("2 x 2, epsilon 0.2", "final y", [6, -5], path.x[-1])
    path, copies = perturbed_paths()
    yield Comparison("Table 1", "beta_C, beta_m", [1507.232, 2000], [path.beta_c, path.beta_m])
    for beta, fit, y in _TABLE_1:
        solution = path.at(beta)
        yield Comparison("Table 1", f"y0, y at beta {beta}", [fit, *y], [solution.fun, *solution.x])
    note = f"the least, median and greatest of eight unpublished draws, and of our {ROSEN_DRAWS}"
    erratum = "row VI is impossible: its beta_m forces a change of at least 1510, not 768"
    for quantity, printed, values, row_erratum in (
        ("beta_C", [1496.171, 1507.537, 1514.952], copies.beta_c, ""),
        ("beta_m", [1598.359, 1911.462, 2768.087], copies.beta_m, ""),
        ("final y0", [0.0008, 0.0096, 0.0162], copies.fun[:, -1], ""),
        (
            "change in the final y",
            [83, 553.5, 1808],
            np.abs(copies.x[:, -1] - path.x[-1]).max(axis=1),
            erratum,
        ),
    ):
        yield Comparison(
            "Table 2", quantity, printed, _least_median_greatest(values), row_erratum, note
        )
        note = ""
    change = np.abs(copies.at(1400).x - path.at(1400).x).max(axis=1)
    yield Comparison("Figure 4", "change in y at beta 1400", None, _least_median_greatest(change))
