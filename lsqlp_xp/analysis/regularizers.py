"""Says, for each kind of model, how `stability_path` regularises it and what that loses.

A linear program and a least-squares fit are regularised by `epsilon`, and a minimax fit by a bound
beta on the distance of x from its centre.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from ..models.model import Kind, Model
from ..models.problems import LeastSquares, LinearProgram, Minimax, weighted
from ..models.solution import Solution
from ..solvers.minimax_path import chebyshev_path

MOST_BETAS = 40  # At most this many breakpoints of a minimax fit's path are studied.

# A visit studies the model at some more values, and returns the best of all the values so far.
Visit = Callable[[Iterable[float]], float]
ModelT = TypeVar("ModelT", bound=Model)


@dataclass
class Regularizer(ABC, Generic[ModelT]):
    """One model, and the parameter that makes its solution steadier.

    Attributes
    ----------
    best : Solution
        The optimum without regularisation.
    size : float
        The norm of its x, or a positive stand-in if that is zero.
    parameter : str
        The parameter's name, "epsilon" or "beta".
    """

    model: ModelT
    best: Solution
    size: float

    parameter: ClassVar[str]

    @abstractmethod
    def at(self, value: float) -> tuple[Model, float | None]:
        """Returns the model and the `epsilon` to study for this value of the parameter."""

    @abstractmethod
    def steadiest(self, values: list[float]) -> float:
        """Returns the one of these values that regularises most."""

    @abstractmethod
    def explore(self, visit: Visit) -> float:
        """Visits the default values of the parameter, and returns the best."""

    @abstractmethod
    def loss(self, solution: Solution) -> float:
        """Returns how much worse a regularised solution is than `best`, as a relative amount."""

    def _rise(self, solution: Solution, scale: float) -> float:
        """Returns the rise of the objective above the best one, as a share of `scale`."""
        return max(float((solution.fun - self.best.fun) / (scale or 1.0)), 0.0)


class _Epsilon(Regularizer[ModelT]):
    """Regularises by `epsilon`, which is searched on a coarse geometric grid and then a finer."""

    parameter = "epsilon"

    @abstractmethod
    def scales(self) -> list[float]:
        """Returns the values near which the regularisation outweighs some part of the data."""

    def at(self, value: float) -> tuple[Model, float | None]:
        return self.model, value

    def steadiest(self, values: list[float]) -> float:
        return max(values)

    def explore(self, visit: Visit) -> float:
        natural = 10.0 ** np.round(np.log10(min(self.scales(), default=1.0) or 1.0))
        coarse = visit(_rounded(natural * 10.0 ** np.r_[-8:-2, -2 : 1.1 : 1 / 3]))
        return visit(_rounded(coarse * 10.0 ** np.array([-2 / 3, -1 / 3, 1 / 3, 2 / 3])))


class _RegularizedProgram(_Epsilon[LinearProgram]):
    def scales(self) -> list[float]:
        """Returns the values at which x leaves the optimum: where epsilon times x rivals the costs,
        and where epsilon times the duals rivals the rows' terms."""
        terms = np.abs(self.model.A) @ np.abs(self.best.x)
        rows = np.linalg.norm(terms) / np.linalg.norm(self.best.row_duals)
        costs = np.linalg.norm(self.model.c) / self.size
        return [float(scale) for scale in (costs, rows) if 0 < scale < np.inf]

    def loss(self, solution: Solution) -> float:
        model = self.model
        x = np.maximum(np.abs(self.best.x), np.abs(solution.x))
        excess = np.maximum(
            model.row_lower - solution.activity, solution.activity - model.row_upper
        )
        # A row whose variables are all near zero has no size of its own, so each has a floor.
        terms = np.abs(model.A) @ x + np.abs(model.A).max(axis=1, initial=0.0) * x.mean()
        violation = np.max(excess / np.where(terms > 0, terms, 1.0), initial=0.0)
        return float(
            max(abs(solution.fun - self.best.fun) / (np.abs(model.c) @ x or 1.0), violation)
        )


class _Ridge(_Epsilon[LeastSquares]):
    def scales(self) -> list[float]:
        return [float(np.linalg.norm(weighted(self.model, self.model.A @ self.best.x)) / self.size)]

    def loss(self, solution: Solution) -> float:
        return self._rise(solution, float(np.linalg.norm(weighted(self.model, self.model.b))))


class _Beta(Regularizer[Minimax]):
    """Regularises a minimax fit by its bound, which is searched at the breakpoints of its path."""

    parameter = "beta"

    def at(self, value: float) -> tuple[Model, float | None]:
        return self.model.replace(bound=value), None

    def steadiest(self, values: list[float]) -> float:
        return min(values)

    def explore(self, visit: Visit) -> float:
        path = chebyshev_path(self.model.A, self.model.b, self.model.center)
        chosen = np.unique(np.linspace(0, len(path.beta) - 1, MOST_BETAS).round().astype(int))
        last_piece = np.linspace(path.beta_c, path.beta_m, 5)
        return visit(np.minimum(np.append(path.beta[chosen][1:], last_piece), self.model.bound))

    def loss(self, solution: Solution) -> float:
        at_center = self.model.b - self.model.A @ self.model.center
        return self._rise(solution, np.abs(at_center).max(initial=0.0))


_REGULARIZERS: dict[Kind, type[Regularizer[Any]]] = {
    LinearProgram.kind: _RegularizedProgram,
    LeastSquares.kind: _Ridge,
    Minimax.kind: _Beta,
}


def regularizer_for(model: Model, best: Solution, size: float) -> Regularizer[Model]:
    kind = type(model).kind
    if kind not in _REGULARIZERS:
        raise TypeError(f"there is no stability path for {model.kind.noun}")
    return _REGULARIZERS[kind](model, best, size)


def _rounded(epsilons: np.ndarray) -> list[float]:
    """Rounds each value to the nearest of 1, 2 and 5 times a power of ten."""
    decades, steps = np.divmod(np.round(3 * np.log10(epsilons)).astype(int), 3)
    return [float(f"{'125'[step]}e{decade}") for decade, step in zip(decades, steps, strict=True)]
