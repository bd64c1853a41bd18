"""`stability_path`: what stability costs, along the parameter that buys it (Rosen 1967)."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..linalg.batched import quiet
from ..models.arrays import whole_number
from ..models.extras import require
from ..models.model import Model, arrays_of
from ..models.problems import LinearProgram, Minimax
from ..models.solution import Solution
from ..models.status import OPTIMAL, STATUS_NAMES
from ..solvers.minimax_path import chebyshev_path
from ..uncertainty.noise import Noise
from .result import outcome_of
from .studies import study

MOST_BETAS = 40
STEADIER = 15  # times: an order of magnitude, with room for sampling error


@dataclass(frozen=True, eq=False)
class StabilityPath:
    """The loss against the spread, for each value of epsilon or beta.

    Attributes
    ----------
    parameter : {"epsilon", "beta"}
    values, fun : (k,) arrays
    x : (k, n) array
        The nominal model's solution at each value.
    loss : (k,) array
        For a fit, the rise of the residual norm over the norm of b. For a linear program, the
        larger of the objective's change and the rows' violation, each relative to its terms.
    spread : (k,) array
        The norm of x's standard deviations under the noise, over the norm of the plain solution.
    plain_spread : float
        The same for the plain solution.
    recommended : float
        The value with the least loss plus spread, by the rule in docs/methods.md.
    solution : Solution
        Of the nominal model at that value.
    """

    parameter: str
    values: np.ndarray
    x: np.ndarray
    fun: np.ndarray
    loss: np.ndarray
    spread: np.ndarray
    plain_spread: float
    recommended: float
    solution: Solution

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of the loss and the spread. It is saved to `path`, if given."""
        from ..report.plots import path_figure

        figure = path_figure(self)
        if path is not None:
            figure.savefig(Path(path), dpi=150)
        return figure

    def to_pandas(self) -> Any:
        pandas = require("pandas", "files", "to_pandas")
        columns = {"fun": self.fun, "loss": self.loss, "spread": self.spread}
        return pandas.DataFrame(columns, index=pandas.Index(self.values, name=self.parameter))

    def __repr__(self) -> str:
        from ..report.terminal import as_text, show_path

        return as_text(show_path, self)

    def _repr_svg_(self) -> str:
        from ..report.plots import as_svg

        return as_svg(self.plot())


@quiet
def stability_path(
    model: Model,
    noise: Noise | list[Noise] | None = None,
    samples: int = 1000,
    seed: int = 0,
    *,
    values: Any = None,
    device: str = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> StabilityPath:
    """Studies a model at each of many strengths of regularisation, and recommends one.

    The parameter is `epsilon` for a `LinearProgram` or `LeastSquares`, and the bound beta for a
    `Minimax`. Every value sees the same `samples` copies.

    Parameters
    ----------
    model, noise, samples, seed, device, engine, threads
        As for `study`.
    values : sequence of float, optional
        By default a geometric grid of epsilons, or the breakpoints of `chebyshev_path`.
    """
    samples = whole_number("samples", samples, 2)
    options: dict[str, Any] = {"device": device, "engine": engine, "threads": threads, "keep": 0}
    plain = study(model, noise, samples, seed, **options)
    model, best = plain.model, plain.nominal
    if best.status != OPTIMAL:
        raise ValueError(
            f"a stability path needs an optimum, but the model is {STATUS_NAMES[best.status]}"
        )
    size = (
        float(np.linalg.norm(best.x))
        or float(np.linalg.norm(outcome_of(plain).job.units[: len(best.x)]))
        or 1.0
    )

    def spread_of(result: Any) -> float:
        tally = outcome_of(result).tally
        return float(np.linalg.norm(tally.std) / size) if tally.solved > 1 else np.inf

    def at(value: float) -> tuple[Model, dict[str, Any]]:
        return (
            (model.replace(bound=value), {})
            if isinstance(model, Minimax)
            else (model, {"epsilon": value})
        )

    points: dict[float, tuple[Solution, float, float]] = {}

    def visit(grid: Any) -> None:
        for value in sorted(set(map(float, grid)) - set(points)):
            variant, setting = at(value)
            result = study(variant, noise, samples, seed, **options, **setting)
            loss = (
                _loss(model, best, result.nominal) if result.nominal.status == OPTIMAL else np.inf
            )
            points[value] = result.nominal, loss, spread_of(result)

    unsteady = spread_of(plain)

    def winner() -> float:
        cost = {value: loss + spread for value, (_, loss, spread) in points.items()}
        steady = [v for v in cost if points[v][2] <= unsteady / STEADIER and cost[v] < unsteady]
        cost = {value: cost[value] for value in steady or cost}
        near = [value for value in cost if cost[value] <= 1.01 * min(cost.values())]
        return min(near) if isinstance(model, Minimax) else max(near)

    if values is not None:
        if not np.size(values):
            raise ValueError("values is empty")
        visit(np.ravel(values))
    elif isinstance(model, Minimax):
        visit(_betas(model))
    else:
        visit(
            _rounded(_natural_epsilon(model, best, size) * 10.0 ** np.r_[-8:-2, -2 : 1.1 : 1 / 3])
        )
        visit(_rounded(winner() * 10.0 ** np.array([-2 / 3, -1 / 3, 1 / 3, 2 / 3])))
    grid = sorted(points)
    recommended = winner()
    return StabilityPath(
        parameter="beta" if isinstance(model, Minimax) else "epsilon",
        values=np.array(grid),
        x=np.array([points[value][0].x for value in grid]),
        fun=np.array([points[value][0].fun for value in grid]),
        loss=np.array([points[value][1] for value in grid]),
        spread=np.array([points[value][2] for value in grid]),
        plain_spread=unsteady,
        recommended=recommended,
        solution=points[recommended][0],
    )


def _rounded(epsilons: np.ndarray) -> list[float]:
    """To the nearest of 1, 2 and 5 times a power of ten."""
    decades, steps = np.divmod(np.round(3 * np.log10(epsilons)).astype(int), 3)
    return [float(f"{'125'[step]}e{decade}") for decade, step in zip(decades, steps, strict=True)]


def _betas(model: Minimax) -> np.ndarray:
    path = chebyshev_path(model.A, model.b, model.center)
    betas = path.beta[np.unique(np.linspace(0, len(path.beta) - 1, MOST_BETAS).round().astype(int))]
    last_piece = np.linspace(path.beta_c, path.beta_m, 5)
    return np.minimum(np.concatenate([betas[1:], last_piece]), model.bound)


def _natural_epsilon(model: Model, best: Solution, size: float) -> float:
    """About where the regularisation outweighs the data, to one digit."""
    if isinstance(model, LinearProgram):
        # x(epsilon) leaves the optimum where epsilon x rivals c, or epsilon y rivals the rows.
        rows = np.linalg.norm(np.abs(model.A) @ np.abs(best.x)) / np.linalg.norm(best.row_duals)
        scales = [v for v in (np.linalg.norm(model.c) / size, rows) if 0 < v < np.inf]
    else:
        scales = [np.linalg.norm(model.A @ best.x) / size]
    return float(10.0 ** np.round(np.log10(min(scales, default=1.0) or 1.0)))


def _loss(model: Model, best: Solution, found: Solution) -> float:
    if not isinstance(model, LinearProgram):
        b = arrays_of(model)["b"]
        size = (
            np.abs(b - model.A @ model.center).max(initial=0.0)
            if isinstance(model, Minimax)
            else np.linalg.norm(b)
        )
        return max(float((found.fun - best.fun) / (size or 1.0)), 0.0)
    x = np.maximum(np.abs(best.x), np.abs(found.x))
    excess = np.maximum(
        np.maximum(model.row_lower - found.activity, found.activity - model.row_upper), 0.0
    )
    # A row whose variables are all near zero has no size of its own, so each has a floor.
    terms = np.abs(model.A) @ x + np.abs(model.A).max(axis=1, initial=0.0) * x.mean()
    violation = np.max(excess / np.where(terms > 0, terms, 1.0), initial=0.0)
    return float(max(abs(found.fun - best.fun) / (np.abs(model.c) @ x or 1.0), violation))
