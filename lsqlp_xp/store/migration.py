"""Turns what an earlier release stored into the current format, as the store is opened.

This is the only module that knows of earlier format versions. It works in memory, so the files of
an old store stay as they are, and the release that wrote them can still open them. docs/store.md
says what each version lacks.
"""

import contextlib
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..models.origins import AuxiliaryRows
from ..runs.job import Scope
from ..text.errors import StoreError
from ..uncertainty.parameters.swings import FEW_VALUES, SwingPoints
from ..uncertainty.scenarios import Scenarios, changes_and_table
from .format import VERSION, Attributes, Contents, ReadInputs, model_of

if TYPE_CHECKING:
    import zarr

MOST_INPUTS = 1 << 17  # The points of the swings are estimated from this many copies.
TOL_BEFORE_VERSION_3 = 1e-9
SCOPE_OF_VERSION_2 = Scope(equalities=False, committed_plan=True, integrality=False)
SCOPE_OF_VERSION_1 = replace(SCOPE_OF_VERSION_2, bounds=False, strict_check=False)


def read_contents(
    root: "zarr.Group", header: Attributes, copies: int, read_inputs: ReadInputs
) -> Contents:
    """Reads and verifies a store that holds this many `copies`, and returns its contents in the
    current format."""
    version = header["format_version"]
    if version == 1:  # It names no source, and has no digest.
        header = header | {"source": "noise" if header["noise"] else "scenarios"}
    contents = Contents.read(root, header)
    if version > 1 or "digest" in header:
        contents.verify()
    if version < VERSION:
        contents.header = header | {"tol": TOL_BEFORE_VERSION_3}
        contents.attributes["model"] |= {"relaxed": 0, "auxiliary_rows": vars(AuxiliaryRows())}
        for solution in (contents.arrays.get(group, {}) for group in ("nominal", "committed")):
            if "units" in solution:
                solution["scale_factors"] = solution.pop("units")
    if version == 1:
        _from_version_1(contents)
    elif version == 2:
        _from_version_2(contents, copies, read_inputs)
    return contents


def _from_version_1(contents: Contents) -> None:
    """Version 1 keeps whole scenarios. It does not list the limits that it counts, so the job works
    them out again, in the same order."""
    if whole := contents.arrays.get("scenarios"):
        count = max(map(len, whole.values()))
        saved = Scenarios(*changes_and_table(model_of(contents), whole, count)).saved()
        contents.arrays["scenarios"] = saved.arrays
        contents.attributes["scenarios"] = saved.attributes
    contents.attributes["counting"] = {"scope": vars(SCOPE_OF_VERSION_1)}


def _from_version_2(contents: Contents, copies: int, read_inputs: ReadInputs) -> None:
    """Version 2 counts no equality, and has no points for the swings."""
    contents.arrays["counting"]["equalities"] = np.array(0)
    contents.attributes["counting"]["scope"] = vars(SCOPE_OF_VERSION_2)
    parameters = contents.arrays.get("parameters")
    # A builder's table has no rows for such points, so its study goes without swings.
    if parameters and copies and not parameters["table"].shape[1]:
        ranges = [
            (assumption["low"], assumption["high"])
            for assumption in contents.attributes["parameters"]["assumptions"]
        ]
        # A store with a damaged chunk of inputs must still open, so that a run can mend it.
        with contextlib.suppress(StoreError):
            inputs = read_inputs(np.arange(min(copies, MOST_INPUTS)))
            points = SwingPoints.at(list(map(_swing_values, inputs.T, ranges)))
            parameters |= {f"swing_{name}": array for name, array in vars(points).items()}


def _swing_values(drawn: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    """Estimates a parameter's swing values from its draws, since its distribution is not stored."""
    distinct = np.unique(drawn)
    if len(distinct) <= min(FEW_VALUES, len(drawn) // 2):
        return np.union1d(distinct, ends)
    quantiles = np.quantile(drawn, [0.05, 0.95], method="nearest")
    return quantiles if quantiles[0] < quantiles[1] else np.array(ends)
