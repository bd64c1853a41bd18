"""Solves one constrained fit on the host, in decimal arithmetic of hundreds of digits.

This is the last resort of hidden_rows.py. It is Goldfarb and Idnani's method again, but with so
many digits that the normal equations and plain rank-one updates do no harm. With H = A'A and the
working set's normals N, it keeps the method's two operators

    N* = (N'H^-1 N)^-1 N'H^-1,    P = H^-1 - H^-1 N N*.

For each unit of the multiplier of an entering normal n, x moves by -P n and y moves by -N* n.
"""

import decimal
import math
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from .problem import ConstrainedFits

_EPSILON = Decimal(2.0**-52)
DEPENDENT = 64  # What is left of a row is zero if each entry is within this many roundings.
MOST_WORK = 2e7  # A fit that needs more operations on numbers of 300 digits is not tried.

_as_decimals = np.vectorize(Decimal, otypes=[object])


def extended_optimum(fit: ConstrainedFits, slack: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Returns x and the rows' multipliers, or None if the fit is too large or seems infeasible.

    The fields of `fit` are NumPy arrays without a batch axis. Among equally good points, x has the
    least norm. A constraint may be missed by the share `slack` of its terms.
    """
    m, n = fit.A.shape
    exponents = np.log10(np.abs(fit.A[fit.A != 0]))
    span = math.ceil(exponents.max() - exponents.min()) + 20
    digits = 10 * span
    if n * n * (m + 4 * n) * max(digits / 300, 1) ** 2 > MOST_WORK:
        return None
    with decimal.localcontext(decimal.Context(prec=digits)):
        A = _with_exact_dependence(_as_decimals(fit.A))
        # A ridge this light makes H invertible, and moves x by far less than one rounding.
        ridge = Decimal(10) ** (2 * math.floor(exponents.min()) - 3 * span)
        H = A.T @ A + ridge * np.eye(n, dtype=object)
        P = _inverse(H)
        x = P @ (A.T @ _as_decimals(fit.b))
        search = _Search(H, P, x, np.zeros((0, n), object), np.zeros(0, object), P.diagonal())
        if not search.settle(fit, Decimal(slack), noise=Decimal(10) ** (-2 * span)):
            return None
        y = np.zeros(len(fit.b_ub) + len(fit.b_eq) + n)
        for (row, sign, _), multiplier in zip(search.held, search.y, strict=True):
            y[row] = sign * float(multiplier)
            if (j := row - (len(y) - n)) >= 0:
                search.x[j] = fit.upper[j] if sign > 0 else fit.lower[j]
        return search.x.astype(float), y[:-n]


def _with_exact_dependence(A: np.ndarray) -> np.ndarray:
    """Returns A, in which a row that heavier ones give but for rounding is their exact combination.

    The rounding error of a heavy row would otherwise count as an observation of its own.
    """
    A = A.copy()
    pivots: list[tuple[int, np.ndarray, np.ndarray]] = []
    for i in np.argsort(-np.abs(A).max(axis=1), kind="stable"):
        if len(pivots) == A.shape[1]:
            break
        rest, terms = A[i].copy(), np.abs(A[i])
        for j, row, row_terms in pivots:
            # The multiplier rest[j] passes on its own rounding error, even if it is nothing else.
            terms = np.maximum(terms + abs(rest[j]) * row_terms, terms[j] * row_terms)
            rest = rest - rest[j] * row
            rest[j] = Decimal(0)
        is_real = np.abs(rest) > DEPENDENT * _EPSILON * terms
        if is_real.any():
            j = int(np.argmax(np.abs(rest) * is_real))
            pivots.append((j, rest / rest[j], np.abs(rest / rest[j])))
        else:
            A[i] -= rest
    return A


def _inverse(H: np.ndarray) -> np.ndarray:
    """Inverts a positive definite matrix by Gauss and Jordan's method."""
    H = H.copy()
    for k in range(len(H)):
        pivot, column = H[k, k], H[:, k].copy()
        H[:, k], H[k, k], column[k] = Decimal(0), Decimal(1), Decimal(0)
        H[k] /= pivot
        H -= np.outer(column, H[k])
    return H


@dataclass
class _Search:
    """The method's state. `held` has the row, sign and kind of each constraint in the working set,
    and `first_diagonal` is the diagonal of H^-1."""

    H: np.ndarray
    P: np.ndarray
    x: np.ndarray
    N_star: np.ndarray
    y: np.ndarray
    first_diagonal: np.ndarray
    held: list[tuple[int, int, bool]] = field(default_factory=list)

    def settle(self, fit: ConstrainedFits, slack: Decimal, noise: Decimal) -> bool:
        """Steps until no constraint is violated, and returns whether it got there.

        An entry of x under the share `noise` of the largest becomes zero.
        """
        n = len(self.x)
        G = _as_decimals(np.concatenate([fit.A_ub, fit.A_eq, np.eye(n)]))
        low = _as_decimals(np.concatenate([np.full(len(fit.b_ub), -np.inf), fit.b_eq, fit.lower]))
        high = _as_decimals(np.concatenate([fit.b_ub, fit.b_eq, fit.upper]))
        for _ in range(100 + 20 * len(G)):
            x = np.where(np.abs(self.x) < noise * np.abs(self.x).max(), 0, self.x)
            activity = G @ x
            excess = np.maximum(activity - high, low - activity) - slack * (np.abs(G) @ np.abs(x))
            excess[[row for row, _, _ in self.held]] = 0
            row = int(np.argmax(excess))
            if excess[row] <= 0:
                self.x = x
                return True
            sign, limit = (1, high[row]) if activity[row] > high[row] else (-1, low[row])
            if not self._enter(sign * G[row], sign * limit):
                return False
            self.held.append((row, sign, low[row] == high[row]))
        return False

    def _enter(self, normal: np.ndarray, limit: Decimal) -> bool:
        """Raises a constraint's multiplier until it holds. Returns False if it never does."""
        multiplier = Decimal(0)
        zero = (normal * normal) @ self.first_diagonal / 10 ** (decimal.getcontext().prec // 2)
        while True:
            z, r = self.P @ normal, self.N_star @ normal
            fall = normal @ z
            to_hold = (normal @ self.x - limit) / fall if fall > zero else Decimal("inf")
            least_rate = np.abs(r).max(initial=0) / Decimal(10) ** (decimal.getcontext().prec // 2)
            to_leave = [
                (self.y[k] / r[k], k)
                for k, (_, _, is_equality) in enumerate(self.held)
                if r[k] > least_rate and not is_equality
            ]
            t, place = min([(to_hold, -1), *to_leave])
            if not t.is_finite():
                return False
            if fall > zero:
                self.x = self.x - t * z
            self.y, multiplier = self.y - t * r, multiplier + t
            if place < 0:
                self.P = self.P - np.outer(z, z / fall)
                self.N_star = np.vstack([self.N_star - np.outer(r, z / fall), z / fall])
                self.y = np.array([*self.y, multiplier])
                return True
            self._leave(place)

    def _leave(self, place: int) -> None:
        v = self.N_star[place]
        pull = self.H @ v
        scaled = v / (v @ pull)
        self.P = self.P + np.outer(v, scaled)
        self.N_star = np.delete(self.N_star - np.outer(self.N_star @ pull, scaled), place, axis=0)
        self.y = np.delete(self.y, place)
        del self.held[place]
