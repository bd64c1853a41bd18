"""Defines `stability_path`, which weighs a steadier solution against a worse one (Rosen, 1967).

It runs a study at each of many strengths of regularisation. regularizers.py says what that means
for each kind of model.
"""

import functools
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import numpy.typing as npt

from ..formats.images import write_image
from ..linalg.batched import quiet
from ..models.arrays import refuse_longdouble, whole_number
from ..models.extras import require
from ..models.limits import is_large, too_large
from ..models.model import as_model
from ..models.problems import LinearProgram, refuse_integers
from ..models.solution import Solution
from ..models.status import OPTIMAL, STATUS_NAMES
from ..uncertainty.noise import Noise
from .regularizers import regularizer_for
from .result import Study, outcome_of
from .studies import study

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

# A value counts as much steadier if it divides the spread by this: an order of magnitude, with room
# for sampling error.
STEADIER = 15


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
        The nominal model's solution at that value.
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

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Returns a Matplotlib figure of the loss and the spread, and saves it to any `path`."""
        from ..report.plots import path_figure

        figure = path_figure(self)
        if path is not None:
            write_image(Path(path), figure)
        return figure

    def to_pandas(self) -> "DataFrame":
        """Returns `fun`, `loss` and `spread` as a DataFrame with a row for each value."""
        pandas = require("pandas", "files", "to_pandas")
        columns = {"fun": self.fun, "loss": self.loss, "spread": self.spread}
        return pandas.DataFrame(columns, index=pandas.Index(self.values, name=self.parameter))

    def __repr__(self) -> str:
        from ..report.terminal.results import show_path
        from ..text.console import as_text

        return as_text(show_path, self)

    def _repr_svg_(self) -> str:
        from ..report.plots import as_svg

        return as_svg(self.plot())


class _Point(NamedTuple):
    """What the study at one value of the parameter gave."""

    solution: Solution
    loss: float
    spread: float


@quiet
def stability_path(
    model: object,
    noise: Noise | list[Noise] | None = None,
    samples: int = 1000,
    seed: int = 0,
    *,
    values: npt.ArrayLike | None = None,
    device: str = "auto",
    engine: str = "auto",
    threads: int | None = None,
) -> StabilityPath:
    """Studies a model at each of many strengths of regularisation, and recommends one.

    The parameter is `epsilon` for a `LinearProgram` or `LeastSquares`, and the bound beta for a
    `Minimax`. Every value sees the same `samples` copies.

    The *spread* is the norm of x's standard deviations, over the norm of the plain solution. A
    fit's *loss* is the rise of its residual over the norm of b. A linear program's is the larger of
    the objective's change and the worst row's violation, each relative to its terms.

    Parameters
    ----------
    model, noise, samples, seed, device, engine, threads
        As for `study`.
    values : sequence of float, optional
        By default a geometric grid of epsilons, or the breakpoints of `chebyshev_path`.
    """
    model = as_model(model)
    refuse_integers(model, "a stability path, which uses the least-squares method,")
    samples = whole_number("samples", samples, 2)
    if isinstance(model, LinearProgram) and is_large(model.shape):
        raise too_large("a stability path", model.shape, "study and protect have none")
    run = functools.partial(study, device=device, engine=engine, threads=threads, keep=0)
    plain = run(model, noise, samples, seed)
    best = plain.nominal
    if best.status != OPTIMAL:
        raise ValueError(
            f"a stability path needs an optimum, but the model is {STATUS_NAMES[best.status]}"
        )
    scale_factors = outcome_of(plain).job.scale_factors[: len(best.x)]
    size = float(np.linalg.norm(best.x)) or float(np.linalg.norm(scale_factors)) or 1.0

    def spread_of(result: Study) -> float:
        tally = outcome_of(result).tally
        return float(np.linalg.norm(tally.std) / size) if tally.solved > 1 else np.inf

    regularizer = regularizer_for(plain.model, best, size)
    plain_spread = spread_of(plain)
    points: dict[float, _Point] = {}

    def visit(grid: Iterable[float]) -> float:
        """Studies these values too, and returns the best of all the values so far."""
        for value in sorted(set(map(float, grid)) - set(points)):
            variant, epsilon = regularizer.at(value)
            result = run(variant, noise, samples, seed, epsilon=epsilon)
            loss = regularizer.loss(result.nominal) if result.nominal.status == OPTIMAL else np.inf
            points[value] = _Point(result.nominal, loss, spread_of(result))
        return regularizer.steadiest(_nearly_best(points, plain_spread))

    refuse_longdouble("values", values)
    if values is not None and not np.size(values):
        raise ValueError("values is empty")
    recommended = regularizer.explore(visit) if values is None else visit(np.ravel(values))
    grid = sorted(points)
    return StabilityPath(
        parameter=regularizer.parameter,
        values=np.array(grid),
        x=np.array([points[value].solution.x for value in grid]),
        fun=np.array([points[value].solution.fun for value in grid]),
        loss=np.array([points[value].loss for value in grid]),
        spread=np.array([points[value].spread for value in grid]),
        plain_spread=plain_spread,
        recommended=recommended,
        solution=points[recommended].solution,
    )


def _nearly_best(points: dict[float, _Point], plain_spread: float) -> list[float]:
    """Returns the values whose loss plus spread is within 1% of the least.

    If some values are much steadier than the plain solution, and cost less than its spread, only
    those compete.
    """
    cost = {value: point.loss + point.spread for value, point in points.items()}
    steady = [
        v for v in cost if points[v].spread <= plain_spread / STEADIER and cost[v] < plain_spread
    ]
    cost = {value: cost[value] for value in steady or cost}
    return [value for value in cost if cost[value] <= 1.01 * min(cost.values())]
