"""Redraws Rosen's four figures, and plots each method's error on the Hilbert program."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from ..report.plots import BLUE, GREY, ORANGE, new_figure
from ..solvers.minimax_path import chebyshev_path
from . import papers, problems


def paper_figures() -> Iterator[tuple[str, Figure]]:
    """Yields each figure with its caption, for the report of `lsqlp-xp papers`."""
    model = problems.nearly_singular_fit(0.2)
    small = chebyshev_path(model.A, model.b)
    beta = np.linspace(0, 7, 589)
    figure, (axes,) = new_figure()
    axes.plot(beta, small.at(beta).fun, color=BLUE)
    axes.set(xlabel="beta", ylabel="largest residual")
    yield "Rosen, Figure 1: the fit of the nearly singular 2 x 2 system", figure

    figure, (axes,) = new_figure()
    axes.plot(beta, small.at(beta).x, label=["y1", "y2"])
    axes.set(xlabel="beta", ylabel="y")
    axes.legend(frameon=False)
    yield "Rosen, Figure 2: its solution", figure

    path, copies = papers.perturbed_paths()
    beta = np.linspace(20, 2600, 259)
    figure, (left, right) = new_figure(columns=2)
    left.semilogy(beta, path.at(beta).fun, color=BLUE)
    left.semilogy(path.beta, path.fun, "o", ms=3, color=BLUE)
    left.set(xlabel="beta", ylabel="largest residual")
    right.plot(beta, path.at(beta).x, label=[f"y{j}" for j in range(1, 6)])
    right.set(xlabel="beta", ylabel="y")
    right.legend(frameon=False)
    yield "Rosen, Figure 3: the path of the 6 x 5 Hilbert problem, with its breakpoints", figure

    change = np.abs(copies.at(beta[:, None]).x - path.at(beta[:, None]).x).max(axis=2)
    low, median, high = np.quantile(np.maximum(change, 1e-4), [0.05, 0.5, 0.95], axis=1)
    figure, (axes,) = new_figure()
    axes.fill_between(beta, low, high, color=BLUE, alpha=0.2, lw=0, label="5% to 95%")
    axes.semilogy(beta, median, color=BLUE, label="median")
    axes.axvline(path.beta_c, color=ORANGE, label="beta_C")
    axes.set(xlabel="beta", ylabel="largest change in y")
    axes.legend(frameon=False)
    yield "Rosen, Figure 4: how far noise of 5e-6 in the matrix moves y", figure

    figure, (axes,) = new_figure()
    for epsilon, colour in ((None, GREY), (1e-5, ORANGE), (1e-8, BLUE)):
        errors = [
            max(papers.hilbert_error(order, epsilon), 1e-16) for order in papers.HILBERT_ORDERS
        ]
        label = "simplex" if epsilon is None else f"least squares, epsilon {epsilon:g}"
        axes.loglog(papers.HILBERT_ORDERS, errors, "o-", ms=3, color=colour, label=label)
    axes.set(xlabel="order", ylabel="largest error in x")
    axes.legend(frameon=False)
    yield "The Hilbert linear program: error against order", figure
