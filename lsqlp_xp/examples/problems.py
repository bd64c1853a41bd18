"""The worked examples of the five papers, as models."""

from fractions import Fraction

import numpy as np

from ..models.problems import LinearProgram, Minimax


def hilbert_program(order: int) -> LinearProgram:
    """Returns Übi's test: maximise c x with H x <= b, where H[i, j] = 1 / (i + j).

    The optimum is all ones. Each number is worked out exactly, and rounded only once.
    """
    harmonic = [Fraction(0)]
    for k in range(1, 2 * order + 1):
        harmonic.append(harmonic[-1] + Fraction(1, k))
    i = np.arange(1, order + 1)
    b = [harmonic[k + order] - harmonic[k] for k in range(1, order + 1)]
    c = [side + Fraction(1, k + 1) for k, side in enumerate(b, 1)]
    A = 1 / (i[:, None] + i)
    return LinearProgram(list(map(float, c)), A, row_upper=list(map(float, b)), maximize=True)


def with_slacks(model: LinearProgram) -> LinearProgram:
    """Returns the program with a slack variable added to each row of A x <= b.

    The method of Übi 1998 penalises the slacks too, so they must be variables of the model.
    """
    m = model.shape[0]
    c = np.append(model.c, np.zeros(m))
    A = np.hstack([model.A, np.eye(m)])
    return LinearProgram(c, A, model.row_upper, model.row_upper, maximize=model.maximize)


def small_program() -> LinearProgram:
    """Returns Example 1 of Übi 1998."""
    return LinearProgram([1, 3, 2], [[1, 1, 1], [2, 0, 3]], [3, 6], [3, 6], maximize=True)


def tied_program(t: float) -> LinearProgram:
    """Returns Example 2 of Übi 1998 and 2001, which has many optima and a reduced cost of t."""
    A = [[1 + t, 1, 1, 1], [1, 0, 1, 1], [1, 0, 0, 1]]
    return LinearProgram([1, 1, 1, 1], A, row_upper=[4 + t, 3, 2], maximize=True)


def production_program() -> LinearProgram:
    """Returns Example 1 of Übi 2001."""
    A = [[1, 1, 1, 1], [7, 5, 3, 2], [3, 5, 10, 15]]
    return LinearProgram([4, 5, 9, 11], A, row_upper=[15, 120, 100], maximize=True)


def nonnegative_system() -> tuple[np.ndarray, np.ndarray]:
    """Returns A and b of Example 1 of Übi 1989."""
    return np.array([[0.0, -1, 1, 0], [1, 1, 1, -1], [0, 1, 0, 0]]), np.array([0, 1.5, 1])


def nearly_singular_fit(epsilon: float) -> Minimax:
    """Returns the fit of Rosen's equations (1.9) and (1.12), which is singular at epsilon = 0."""
    return Minimax([[1, 1], [1, 1 + epsilon]], [1, 0])


def hilbert_fit() -> Minimax:
    """Returns the fit of Rosen's Table 1.

    A is a 6 x 5 Hilbert matrix rounded to six decimals, and b is made from the rounded matrix.
    """
    A = np.round(1 / (np.arange(6)[:, None] + np.arange(1, 6)), 6)
    return Minimax(A, np.round(A @ [50, 100, 500, 500, 2000] + 0.01 * (-1.0) ** np.arange(6), 8))
