"""Reads a linopy model, such as a PyPSA network makes, and writes a solution back.

linopy keeps variables and constraints in named groups, each an xarray of integer labels. Its
matrices are scaled for a solver, and that scaling is undone here.
"""

import itertools
from typing import TYPE_CHECKING

import numpy as np

from ..formats.draft import from_arrays, numbered_if_repeated
from ..models.origins import NamedSolution, Tool
from ..models.problems import LinearProgram
from .common import not_linear, without_huge_limits

if TYPE_CHECKING:
    from linopy import Constraints, Model, Variables
    from linopy.matrices import MatrixAccessor

_WHERE = "the linopy model"

# These attributes of a group hold the factors by which linopy scales it for a solver.
_ROW_SCALING = "scaling"
_COLUMN_SCALING = "solver_scaling"


class Linopy(Tool):
    package = "linopy"
    title = "linopy"
    accepted = "a Model"
    model_classes = ("linopy:Model",)

    def read(self, given: "Model") -> LinearProgram:
        from scipy.sparse import csr_array, diags_array

        _refuse_what_is_not_linear(given)
        matrices = _matrices(given)
        rows, row_scales = _names_and_scales(given.constraints, matrices.clabels, _ROW_SCALING)
        columns, scales = _names_and_scales(given.variables, matrices.vlabels, _COLUMN_SCALING)
        A = csr_array((len(rows), len(columns))) if matrices.A is None else matrices.A
        sides = np.asarray(matrices.b, float) / row_scales
        senses = np.asarray(matrices.sense, str)
        model = from_arrays(
            _WHERE,
            rows,
            columns,
            matrices.c * scales / given.objective.scaling,
            diags_array(1 / row_scales) @ A @ diags_array(scales),
            np.where(senses == "<", -np.inf, sides),
            np.where(senses == ">", np.inf, sides),
            matrices.lb / scales,
            matrices.ub / scales,
            integrality=np.isin(matrices.vtypes, ("I", "B")),
            maximize=given.sense == "max",
        )
        return without_huge_limits(model)

    def write(self, given: "Model", solution: NamedSolution) -> None:
        labels = _matrices(given).vlabels
        x = np.full(labels.max(initial=0) + 2, np.nan)  # The last NaN is for masked labels, -1.
        names, _ = _names_and_scales(given.variables, labels, _COLUMN_SCALING)
        x[labels] = solution.values_of(numbered_if_repeated(names))
        for _, variable in given.variables.items():
            variable.solution = variable.labels.copy(data=x[variable.labels.values])
        given.status = "ok"
        given.termination_condition = "optimal" if solution.is_optimal else "suboptimal"
        given.objective.set_value(solution.objective)


def _matrices(model: "Model") -> "MatrixAccessor":
    """Returns the matrices of a shallow copy, so that the caller's model is left as it was.

    Making them leaves a list of rows in the model's cache, which linopy's own `solve` does not
    renew when it drops a row with an infinite limit.
    """
    return model.copy(deep=False).matrices


def _refuse_what_is_not_linear(model: "Model") -> None:
    if model.is_quadratic:
        raise not_linear(_WHERE, "its objective is quadratic")
    for name in model.indicator_constraints:
        raise not_linear(_WHERE, f"{name!r} is an indicator constraint")
    for name in model.semi_continuous:
        raise not_linear(_WHERE, f"{name!r} is semi-continuous")
    for name in model.variables.sos:
        raise not_linear(_WHERE, f"{name!r} is a special ordered set")


def _names_and_scales(
    groups: "Variables | Constraints", labels: np.ndarray, scaling: str
) -> tuple[list[str], np.ndarray]:
    """Returns the name of each label, such as "thermal[N,7]", and linopy's scale factor for it."""
    names = np.empty(labels.max(initial=0) + 1, object)
    scales = np.ones(len(names))
    for name, group in groups.items():
        grid = group.labels
        flat = grid.values.ravel()
        used = (flat >= 0) & (flat < len(names))
        axes = [list(map(_coordinate, grid.get_index(dim).astype(object))) for dim in grid.dims]
        every = [f"{name}[{','.join(place)}]" for place in itertools.product(*axes)]
        names[flat[used]] = np.array(every if axes else [name], object)[used]
        factors = getattr(group, scaling).broadcast_like(grid).transpose(*grid.dims)
        scales[flat[used]] = factors.values.ravel()[used]
    return names[labels].tolist(), scales[labels]


def _coordinate(value: object) -> str:
    """Formats one coordinate for a name. The levels of a MultiIndex are joined by commas."""
    return ",".join(map(str, value)) if type(value) is tuple else str(value)
