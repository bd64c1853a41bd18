"""For each kind of model, the parameter that buys stability, and what that loses."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..models.model import Kind, Model
from ..models.problems import LeastSquares, LinearProgram, Minimax
from ..models.solution import Solution
from ..solvers.minimax_path import chebyshev_path

MOST_BETAS = 40

Visit = Callable[[Any], float]  # studies some values, and gives the best so far


@dataclass
class Regularizer(ABC):
    model: Any
    best: Solution  # the plain optimum
    size: float  # of its x

    parameter: ClassVar[str]

    @abstractmethod
    def at(self, value: float) -> tuple[Model, dict[str, Any]]:
        """The model and the further arguments to study."""

    @abstractmethod
    def steadiest(self, values: list[float]) -> float: ...

    @abstractmethod
    def explore(self, visit: Visit) -> float:
        """Visits the usual values, and gives the best."""

    @abstractmethod
    def loss(self, found: Solution) -> float: ...

    def _rise(self, found: Solution, scale: float) -> float:
        return max(float((found.fun - self.best.fun) / (scale or 1.0)), 0.0)


class _Epsilon(Regularizer):
    parameter = "epsilon"

    @abstractmethod
    def scales(self) -> list[float]:
        """The values near which the regularisation outweighs some part of the data."""

    def at(self, value: float) -> tuple[Model, dict[str, Any]]:
        return self.model, {"epsilon": value}

    def steadiest(self, values: list[float]) -> float:
        return max(values)

    def explore(self, visit: Visit) -> float:
        natural = 10.0 ** np.round(np.log10(min(self.scales(), default=1.0) or 1.0))
        coarse = visit(_rounded(natural * 10.0 ** np.r_[-8:-2, -2 : 1.1 : 1 / 3]))
        return visit(_rounded(coarse * 10.0 ** np.array([-2 / 3, -1 / 3, 1 / 3, 2 / 3])))


class _Regularised(_Epsilon):
    def scales(self) -> list[float]:
        """x(epsilon) leaves the optimum where epsilon x rivals c, or epsilon y rivals the rows."""
        terms = np.abs(self.model.A) @ np.abs(self.best.x)
        rows = np.linalg.norm(terms) / np.linalg.norm(self.best.row_duals)
        costs = np.linalg.norm(self.model.c) / self.size
        return [float(scale) for scale in (costs, rows) if 0 < scale < np.inf]

    def loss(self, found: Solution) -> float:
        model = self.model
        x = np.maximum(np.abs(self.best.x), np.abs(found.x))
        excess = np.maximum(model.row_lower - found.activity, found.activity - model.row_upper)
        # A row whose variables are all near zero has no size of its own, so each has a floor.
        terms = np.abs(model.A) @ x + np.abs(model.A).max(axis=1, initial=0.0) * x.mean()
        violation = np.max(excess / np.where(terms > 0, terms, 1.0), initial=0.0)
        return float(max(abs(found.fun - self.best.fun) / (np.abs(model.c) @ x or 1.0), violation))


class _Ridge(_Epsilon):
    def scales(self) -> list[float]:
        return [float(np.linalg.norm(self.model.A @ self.best.x) / self.size)]

    def loss(self, found: Solution) -> float:
        return self._rise(found, float(np.linalg.norm(self.model.b)))


class _Beta(Regularizer):
    parameter = "beta"

    def at(self, value: float) -> tuple[Model, dict[str, Any]]:
        return self.model.replace(bound=value), {}

    def steadiest(self, values: list[float]) -> float:
        return min(values)

    def explore(self, visit: Visit) -> float:
        path = chebyshev_path(self.model.A, self.model.b, self.model.center)
        chosen = np.unique(np.linspace(0, len(path.beta) - 1, MOST_BETAS).round().astype(int))
        last_piece = np.linspace(path.beta_c, path.beta_m, 5)
        return visit(np.minimum(np.append(path.beta[chosen][1:], last_piece), self.model.bound))

    def loss(self, found: Solution) -> float:
        at_center = self.model.b - self.model.A @ self.model.center
        return self._rise(found, np.abs(at_center).max(initial=0.0))


_DIALS: dict[Kind, type[Regularizer]] = {
    LinearProgram.kind: _Regularised,
    LeastSquares.kind: _Ridge,
    Minimax.kind: _Beta,
}


def dial_for(model: Model, best: Solution, size: float) -> Regularizer:
    if model.kind not in _DIALS:
        raise TypeError(f"there is no stability path for {model.kind.noun}")
    return _DIALS[model.kind](model, best, size)


def _rounded(epsilons: np.ndarray) -> list[float]:
    """To the nearest of 1, 2 and 5 times a power of ten."""
    decades, steps = np.divmod(np.round(3 * np.log10(epsilons)).astype(int), 3)
    return [float(f"{'125'[step]}e{decade}") for decade, step in zip(decades, steps, strict=True)]
