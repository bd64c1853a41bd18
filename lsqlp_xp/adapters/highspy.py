"""Reads a model from highspy, and writes a solution back. HiGHS itself solves nothing here."""

from typing import TYPE_CHECKING

import numpy as np

from ..formats.draft import from_arrays, numbered_if_repeated
from ..models.origins import NamedSolution, Tool
from ..models.problems import LinearProgram
from .common import not_linear, without_huge_limits

if TYPE_CHECKING:
    from highspy import Highs, HighsLp, HighsModel
    from scipy.sparse import csc_array, csr_array

_WHERE = "the HiGHS model"


class Highspy(Tool):
    package = "highspy"
    title = "highspy"
    accepted = "a Highs, a HighsModel or a HighsLp"
    model_classes = ("highspy:Highs", "highspy:HighsModel", "highspy:HighsLp")

    def read(self, given: "Highs | HighsModel | HighsLp") -> LinearProgram:
        import highspy

        lp = given.getModel() if isinstance(given, highspy.Highs) else given
        if isinstance(lp, highspy.HighsModel):
            if np.any(lp.hessian_.value_):
                raise not_linear(_WHERE, "its objective is quadratic")
            lp = lp.lp_
        # Only a Highs has this method, and in highspy 1.11 not even that.
        if hasattr(given, "getNumLinearObjectives") and given.getNumLinearObjectives():
            raise not_linear(_WHERE, "it has several objectives")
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

    def write(self, given: "Highs | HighsModel | HighsLp", solution: NamedSolution) -> None:
        import highspy

        if not isinstance(given, highspy.Highs):
            raise TypeError(f"a {type(given).__name__} holds no values; give the Highs")
        lp = given.getLp()
        point = highspy.HighsSolution()
        point.col_value = solution.values_of(
            numbered_if_repeated(_names(lp.col_names_, lp.num_col_, "x"))
        )
        point.value_valid = True
        given.setSolution(point)


def _names(given: list[str], count: int, prefix: str) -> list[str]:
    """Returns `count` names. One that is missing or empty becomes the prefix and its index."""
    padded = [*given, *[""] * (count - len(given))]
    return [name or f"{prefix}{k}" for k, name in enumerate(padded)]


def _matrix(lp: "HighsLp", is_by_column: bool) -> "csc_array | csr_array":
    from scipy.sparse import csc_array, csr_array

    shape = lp.num_row_, lp.num_col_
    if not len(lp.a_matrix_.value_):
        return csr_array(shape)
    parts = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    return (csc_array if is_by_column else csr_array)(parts, shape=shape)
