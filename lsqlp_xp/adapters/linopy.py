"""linopy, and through it PyPSA."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from ..formats.draft import distinct, from_arrays
from ..models.origins import NamedSolution, Tool
from ..models.problems import LinearProgram
from .common import not_linear, without_huge_limits

if TYPE_CHECKING:
    from linopy import Model
    from linopy.matrices import MatrixAccessor

_WHERE = "the linopy model"


class Linopy(Tool):
    package = "linopy"
    title = "linopy"
    accepted = "a Model"

    def is_model(self, given: Any) -> bool:
        import linopy

        return isinstance(given, linopy.Model)

    def read(self, given: Any) -> LinearProgram:
        from scipy.sparse import csr_array, diags_array

        _refuse_what_is_not_linear(given)
        matrices = _matrices(given)
        rows, row_scales = _named(given.constraints, matrices.clabels, "scaling")
        columns, scales = _named(given.variables, matrices.vlabels, "solver_scaling")
        A = csr_array((len(rows), len(columns))) if matrices.A is None else matrices.A
        sides = np.asarray(matrices.b, float) / row_scales
        senses = np.asarray(matrices.sense, str)
        model = from_arrays(
            _WHERE,
            rows,
            columns,
            matrices.c * scales / getattr(given.objective, "scaling", 1.0),
            diags_array(1 / row_scales) @ A @ diags_array(scales),
            np.where(senses == "<", -np.inf, sides),
            np.where(senses == ">", np.inf, sides),
            matrices.lb / scales,
            matrices.ub / scales,
            integrality=np.isin(matrices.vtypes, ("I", "B")),
            maximize=given.sense == "max",
        )
        return without_huge_limits(model)

    def write(self, given: Any, solution: NamedSolution) -> None:
        labels = _matrices(given).vlabels
        x = np.full(labels.max(initial=0) + 2, np.nan)  # a masked label is -1
        x[labels] = solution.values_of(
            distinct(_named(given.variables, labels, "solver_scaling")[0])
        )
        for _, variable in given.variables.items():
            variable.solution = variable.labels.copy(data=x[variable.labels.values])
        given.status = "ok"
        given.termination_condition = "optimal"
        given.objective.set_value(solution.objective)


def _matrices(model: "Model") -> "MatrixAccessor":
    """Returns the matrices of a shallow copy. Making them leaves a list of rows in the model's
    cache, which linopy's own `solve` does not renew when it drops a row with an infinite limit."""
    return model.copy(deep=False).matrices


def _refuse_what_is_not_linear(model: Any) -> None:
    if model.is_quadratic:
        raise not_linear(_WHERE, "its objective is quadratic")
    for name in getattr(model, "indicator_constraints", ()):
        raise not_linear(_WHERE, f"{name!r} is an indicator constraint")
    for name in getattr(model, "semi_continuous", ()):
        raise not_linear(_WHERE, f"{name!r} is semi-continuous")
    for name in getattr(model.variables, "sos", ()):
        raise not_linear(_WHERE, f"{name!r} is a special ordered set")


def _named(groups: Any, labels: np.ndarray, scaling: str) -> tuple[list[str], np.ndarray]:
    """For each of some labels, its name, and the factor by which linopy scales it for a solver."""
    names = np.empty(labels.max(initial=0) + 1, object)
    scales = np.ones(len(names))
    for name, group in groups.items():
        own = group.labels
        flat = own.values.ravel()
        used = (flat >= 0) & (flat < len(names))
        axes = [list(map(_coordinate, own.get_index(dim).astype(object))) for dim in own.dims]
        every = [f"{name}[{','.join(place)}]" for place in itertools.product(*axes)]
        names[flat[used]] = np.array(every if axes else [name], object)[used]
        if (factor := getattr(group, scaling, None)) is not None:
            scales[flat[used]] = (
                factor.broadcast_like(own).transpose(*own.dims).values.ravel()[used]
            )
    return names[labels].tolist(), scales[labels]


def _coordinate(value: Any) -> str:
    return ",".join(map(str, value)) if type(value) is tuple else str(value)
