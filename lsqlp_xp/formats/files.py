"""`read`: picks the reader for a file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..models.arrays import choice
from ..models.model import Model, as_model
from ..models.origins import tool_titles
from ..models.problems import LinearProgram
from .mps import read_mps
from .recognition import format_of
from .tables.cells import NoHeader
from .tables.fits import FITS, read_fit
from .tables.programs import read_program
from .text import fault


def existing_file(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}")
    path = Path(path).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file")
    if not path.is_file():
        raise fault(path, 0, "this is a folder" if path.is_dir() else "this is not a regular file")
    return path


def read(
    path: Any,
    target: str | None = None,
    fit: str | None = None,
    intercept: bool = False,
    *,
    maximize: bool | None = None,
    sheet: str | None = None,
) -> Any:
    """Reads a model from a file or a modelling tool. docs/files.md describes the formats.

    Parameters
    ----------
    path : str, path, or a model of PuLP, Pyomo, CVXPY, linopy, cobrapy or highspy
        MPS, CPLEX LP, a table, or a workbook that is set up for Excel's Solver. Text may be packed
        by gzip, bzip2 or xz.
    target : str, optional
        Reads a table as a fit of this column on the other columns of numbers.
    fit : {"lstsq", "nnls", "chebyshev"}, optional
        By default "lstsq".
    intercept : bool
        Adds a first column of ones.
    maximize : bool, optional
        Overrides a linear program's own sense.
    sheet : str, optional
        Which sheet of a workbook holds the model, where several do.

    Returns
    -------
    LinearProgram, LeastSquares or Minimax

    Raises
    ------
    ValueError
        If the model is malformed or not linear. The message names the line, cell or constraint.
    """
    if not isinstance(maximize, bool | np.bool_ | None):
        raise TypeError(f"maximize must be True, False or None, not {maximize!r:.80}")
    if not isinstance(sheet, str | None):
        raise TypeError(f"sheet must be the name of a sheet, not {sheet!r:.80}")
    if target is None and (fit is not None or intercept):
        raise ValueError("a fit needs the column to predict: give --target (in Python, target=)")
    if isinstance(path, str | os.PathLike):
        model = _read_file(existing_file(path), target, fit, intercept, maximize, sheet)
    elif not isinstance(model := as_model(path), Model):
        raise TypeError(
            f"path must be the name of a file, or a model of {tool_titles()}, "
            f"not {type(path).__name__}"
        )
    elif target is not None or sheet is not None:
        raise ValueError("target and sheet apply to a file")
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
    kind = format_of(file, is_table=target is not None)
    if sheet is not None and kind != "workbook":
        raise fault(file, 0, "--sheet (in Python, sheet=) applies to a workbook")
    if target is not None:
        if kind in ("mps", "lp"):
            raise fault(file, 0, "a target applies to a table, and this file is a linear program")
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
