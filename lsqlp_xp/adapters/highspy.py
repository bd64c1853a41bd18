"""highspy. HiGHS holds the model, and solves nothing here."""

from typing import Any

import numpy as np

from ..formats.draft import distinct, from_arrays
from ..models.origins import NamedSolution, Tool
from ..models.problems import LinearProgram
from .common import not_linear, without_huge_limits

_WHERE = "the HiGHS model"


class Highspy(Tool):
    package = "highspy"
    title = "highspy"
    accepted = "a Highs, a HighsModel or a HighsLp"

    def is_model(self, given: Any) -> bool:
        import highspy

        return isinstance(given, highspy.Highs | highspy.HighsModel | highspy.HighsLp)

    def read(self, given: Any) -> LinearProgram:
        import highspy

        whole = given.getModel() if isinstance(given, highspy.Highs) else given
        if hasattr(whole, "hessian_") and np.any(whole.hessian_.value_):
            raise not_linear(_WHERE, "its objective is quadratic")
        if isinstance(given, highspy.Highs) and _count_objectives(given):
            raise not_linear(_WHERE, "it has several objectives")
        lp = getattr(whole, "lp_", whole)
        columns = _names(lp.col_names_, lp.num_col_, "x")
        kinds = highspy.HighsVarType
        integrality = lp.integrality_
        for name, kind in zip(columns, integrality, strict=False):
            if kind in (kinds.kSemiContinuous, kinds.kSemiInteger):
                raise not_linear(_WHERE, f"{name!r} is semi-continuous")
        model = from_arrays(
            _WHERE,
            _names(lp.row_names_, lp.num_row_, "r"),
            columns,
            lp.col_cost_,
            _matrix(lp, lp.a_matrix_.format_ == highspy.MatrixFormat.kColwise),
            lp.row_lower_,
            lp.row_upper_,
            lp.col_lower_,
            lp.col_upper_,
            integrality=[kind != kinds.kContinuous for kind in integrality] or None,
            maximize=lp.sense_ == highspy.ObjSense.kMaximize,
            offset=lp.offset_,
            name=lp.model_name_,
        )
        return without_huge_limits(model)

    def write(self, given: Any, solution: NamedSolution) -> None:
        import highspy

        if not isinstance(given, highspy.Highs):
            raise TypeError(f"a {type(given).__name__} holds no values; give the Highs")
        lp = given.getLp()
        point = highspy.HighsSolution()
        point.col_value = solution.values_of(distinct(_names(lp.col_names_, lp.num_col_, "x")))
        point.value_valid = True
        given.setSolution(point)


def _count_objectives(highs: Any) -> int:
    return highs.getNumLinearObjectives() if hasattr(highs, "getNumLinearObjectives") else 0


def _names(given: list[str], count: int, prefix: str) -> list[str]:
    padded = [*given, *[""] * (count - len(given))]
    return [name or f"{prefix}{k}" for k, name in enumerate(padded)]


def _matrix(lp: Any, is_by_column: bool) -> Any:
    from scipy.sparse import csc_array, csr_array

    shape = lp.num_row_, lp.num_col_
    if not len(lp.a_matrix_.value_):
        return csr_array(shape)
    parts = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    return (csc_array if is_by_column else csr_array)(parts, shape=shape)
