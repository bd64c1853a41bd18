"""The public function `read`, which checks its arguments and hands a file to the right reader."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, overload

import numpy as np

from ..models.arrays import choice
from ..models.model import AnyModel, Model, as_model
from ..models.origins import tool_titles
from ..models.problems import LeastSquares, LinearProgram, Minimax
from .mps.reader import read_mps
from .recognition import format_of
from .tables.cells import NoHeader
from .tables.fits import FITS, read_fit
from .tables.programs import read_program
from .text import file_error

if TYPE_CHECKING:
    import cobra
    import cvxpy
    import highspy
    import linopy
    import pulp
    from pyomo.core.base.block import BlockData

    ToolModel: TypeAlias = (
        pulp.LpProblem
        | BlockData
        | cvxpy.Problem
        | linopy.Model
        | cobra.Model
        | highspy.Highs
        | highspy.HighsModel
        | highspy.HighsLp
    )


def existing_file(path: str | os.PathLike[str]) -> Path:
    """Returns the path with any ~ expanded. Raises an error unless it names a regular file."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}")
    path = Path(path).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file")
    if not path.is_file():
        raise file_error(
            path, 0, "this is a folder" if path.is_dir() else "this is not a regular file"
        )
    return path


@overload
def read(path: AnyModel, *, maximize: bool | None = None) -> AnyModel: ...
@overload
def read(
    path: "str | os.PathLike[str] | ToolModel",
    target: None = None,
    *,
    maximize: bool | None = None,
    sheet: str | None = None,
) -> LinearProgram: ...
@overload
def read(
    path: str | os.PathLike[str],
    target: str,
    fit: str | None = None,
    intercept: bool = False,
    *,
    sheet: str | None = None,
) -> LeastSquares | Minimax: ...
@overload
def read(
    path: str | os.PathLike[str],
    target: str | None = None,
    fit: str | None = None,
    intercept: bool = False,
    *,
    maximize: bool | None = None,
    sheet: str | None = None,
) -> LinearProgram | LeastSquares | Minimax: ...
def read(
    path: object,
    target: str | None = None,
    fit: str | None = None,
    intercept: bool = False,
    *,
    maximize: bool | None = None,
    sheet: str | None = None,
) -> Model:
    """Reads a model from a file or a modelling tool. docs/files.md describes the formats.

    Parameters
    ----------
    path : str, path, or a model of PuLP, Pyomo, CVXPY, linopy, cobrapy or highspy
        A file holds MPS, CPLEX LP, a table, or a workbook that is set up for Excel's Solver. A text
        file may be compressed by gzip, bzip2 or xz.
    target : str, optional
        Reads a table as a fit of this column on the other columns of numbers.
    fit : {"lstsq", "nnls", "chebyshev"}, optional
        The kind of fit is "lstsq" unless this names another.
    intercept : bool
        Adds a first column of ones to a fit.
    maximize : bool, optional
        Overrides a linear program's own sense.
    sheet : str, optional
        Names the sheet of a workbook that holds the model, where several could.

    Returns
    -------
    LinearProgram, LeastSquares or Minimax
        The model is a fit if `target` is given, and a linear program otherwise.

    Raises
    ------
    ValueError
        If the model is malformed or not linear. The message names the line, cell or constraint.

    Notes
    -----
    A file's name and first lines decide its format. Text may be in UTF-8 or Windows-1252, or in
    UTF-16 or UTF-32 with a byte-order mark. These limits are checked while a file is read:

    - An MPS file may have a million lines, or 64 MB, beyond what its model needs.
    - An LP file may have two million words and lines, or 64 MB, beyond what its model needs. Its
      parentheses may be 32 deep, and a term or a comment may take 4 MB.
    - A program's table may have 50 million cells, or 5 million without the columns "sense" and
      "rhs". A fit's table may take 2 GB. A line of a table or of MPS may take 4 MB.
    - A workbook may unpack to 256 MB. A part of over 8 MB may be packed at most 100 to 1.
    - A Solver model may have two million filled cells, 100,000 variables and as many constraints. A
      range must have under a million cells. A formula may have 16,384 characters and 150 levels,
      and a chain may have 20,000 formulas. All formulas together may take 20 million steps, of
      which an operation takes one and reading a cell six.
    """
    if not isinstance(maximize, bool | np.bool_ | None):
        raise TypeError(f"maximize must be True, False or None, not {maximize!r:.80}")
    if not isinstance(sheet, str | None):
        raise TypeError(f"sheet must be the name of a sheet, not {sheet!r:.80}")
    if target is None and (fit is not None or intercept):
        raise ValueError("a fit needs the column to predict: give --target (in Python, target=)")
    if isinstance(path, str | os.PathLike):
        model = _read_file(existing_file(path), target, fit, intercept, maximize, sheet)
    elif isinstance(converted := as_model(path), Model):
        if target is not None or sheet is not None:
            raise ValueError("target and sheet apply to a file")
        model = converted
    else:
        raise TypeError(
            f"path must be the name of a file, or a model of {tool_titles()}, "
            f"not {type(path).__name__}"
        )
    if maximize is None:
        return model
    if not isinstance(model, LinearProgram):
        raise ValueError("a fit has no sense: leave out --maximize and --minimize (maximize=)")
    return model.replace(maximize=maximize)


def _read_file(
    file: Path,
    target: str | None,
    fit: str | None,
    intercept: bool,
    maximize: bool | None,
    sheet: str | None,
) -> Model:
    """Reads a file with the reader for its format.

    A workbook that is not set up for Solver is read as a table.
    """
    kind = format_of(file, is_table=target is not None)
    if sheet is not None and kind != "workbook":
        raise file_error(file, 0, "--sheet (in Python, sheet=) applies to a workbook")
    if target is not None:
        if kind in ("mps", "lp"):
            raise file_error(
                file, 0, "a target applies to a table, and this file is a linear program"
            )
        fit = choice("fit", fit or "lstsq", FITS)
        return read_fit(file, str(target), fit, bool(intercept), sheet)
    if kind == "mps":
        return read_mps(file, has_sense=maximize is not None)
    if kind == "lp":
        from .lp.reader import read_lp

        return read_lp(file)
    if kind == "workbook":
        from .workbook.solver import read_solver_model

        if model := read_solver_model(file, sheet):
            return model
    try:
        return read_program(file, maximize, sheet)
    except NoHeader as error:
        if kind != "workbook":
            raise
        raise NoHeader(
            f"{error}\nNor is it set up for Excel's Solver, whose dialog is saved with the file."
        ) from None
