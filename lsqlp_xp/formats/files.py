"""`read`: picks the reader for a file."""

import os
from pathlib import Path
from typing import Any

from ..models.arrays import choice
from .cplex_lp import read_lp
from .mps import read_mps
from .tables import FITS, read_fit, read_program
from .text import fault

_TABLES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm")


def existing_file(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}")
    path = Path(path).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file")
    if not path.is_file():
        raise fault(path, 0, "this is a folder" if path.is_dir() else "this is not a regular file")
    if path.suffix.lower() in (".xls", ".ods"):
        raise fault(path, 0, "this kind of spreadsheet is not supported; save it as xlsx or CSV")
    return path


def read(
    path: str | os.PathLike[str],
    target: str | None = None,
    fit: str | None = None,
    intercept: bool = False,
) -> Any:
    """Reads a model from a file, which may be gzipped. docs/files.md describes the formats.

    Parameters
    ----------
    path : str or path
        ``.lp`` is CPLEX LP, and ``.csv``, ``.tsv`` and ``.xlsx`` are tables. Any other name is
        MPS, free or fixed.
    target : str, optional
        Reads a table as a fit of this column on the other columns of numbers.
    fit : {"lstsq", "nnls", "chebyshev"}, optional
        By default "lstsq".
    intercept : bool
        Adds a first column of ones.

    Returns
    -------
    LinearProgram, LeastSquares or Minimax

    Raises
    ------
    ValueError
        If the file is malformed. The message names the line or cell.
    """
    file = existing_file(path)
    suffix = Path(file.name.lower().removesuffix(".gz")).suffix
    if target is not None:
        if suffix in (".mps", ".lp"):
            raise fault(file, 0, "a target applies to a table, and this file is a linear program")
        return read_fit(file, str(target), choice("fit", fit or "lstsq", FITS), bool(intercept))
    if fit is not None or intercept:
        raise ValueError("a fit needs the column to predict: give --target (in Python, target=)")
    if suffix in _TABLES:
        return read_program(file)
    return read_lp(file) if suffix == ".lp" else read_mps(file)
