"""Works out a file's format from its name and its first lines.

A format that is recognised but not read is refused, with advice on how to convert it.
"""

import contextlib
import re
from pathlib import Path

from ..text.errors import FormatError
from .text import COMPRESSED_SUFFIXES, blocks, file_error

HEAD = 1 << 16  # The format is judged by this many characters from the start.
_AS_XLSX = "open it and save it as .xlsx"
_BY_COBRA = "in Python, give lsqlp_xp.read the model of cobra.io."
_EXPORT = "have the program that made it write MPS or CPLEX LP"
# Each format that is recognised but not read has a description, and a way to convert it.
_UNSUPPORTED = {
    ".xls": ("an Excel 97 workbook (.xls)", _AS_XLSX),
    ".xlsb": ("a binary Excel workbook (.xlsb)", _AS_XLSX),
    ".ods": ("an OpenDocument spreadsheet (.ods)", _AS_XLSX),
    ".numbers": ("a Numbers spreadsheet", "export it as .xlsx or CSV"),
    ".sbml": ("SBML", _BY_COBRA + "read_sbml_model"),
    ".mat": ("a MATLAB file", f"for a metabolic model, {_BY_COBRA}load_matlab_model"),
    ".json": ("JSON", f"for a metabolic model, {_BY_COBRA}load_json_model; else {_EXPORT}"),
    ".xml": ("XML", _EXPORT),
    ".nl": ("an AMPL .nl file", f"{_EXPORT}, or give lsqlp_xp.read the Pyomo model"),
    ".mod": ("an AMPL or MathProg model", "glpsol -m FILE --check --wlp model.lp converts it"),
    ".gms": ("a GAMS model", "its solver CONVERT writes MPS"),
    ".nc": ("netCDF", "in Python, give lsqlp_xp.read the model of linopy.read_netcdf"),
    ".py": ("a Python program", "in it, give the model to lsqlp_xp.study"),
    ".zip": ("a zip archive", "unpack it, or if it is a workbook name it .xlsx"),
    ".zst": ("packed by Zstandard", "unpack it, or use gzip, bzip2 or xz"),
    "locked": ("an Excel 97 workbook (.xls), or one with a password", f"{_AS_XLSX}, without one"),
    "lp_solve": (
        "in lp_solve's own LP format, and not CPLEX's",
        "lp_solve FILE -parse_only -wfmps model.mps converts it",
    ),
}
# A binary format is known by the first four bytes of its file.
_MAGIC = {b"\xd0\xcf\x11\xe0": "locked", b"PK\x03\x04": ".zip", b"\x28\xb5\x2f\xfd": ".zst"}
_BY_SUFFIX = {".lp": "lp", ".mps": "mps", ".xlsx": "workbook", ".xlsm": "workbook"}
_BY_SUFFIX |= dict.fromkeys((".csv", ".tsv", ".tab"), "table")
_COMMENTS = re.compile(r"^\s*+[\\*].*", re.MULTILINE)
# A text format is known by how its file begins, once the comments are removed.
_BY_START = {
    "mps": r"NAME(\s|\Z)|ROWS\s|OBJSENSE?\s",
    "lp_solve": r"/\*|//|(m(in|ax)\w*+\s*+:)(?![^;]*^\s*+(s\.?t\b|su\w+ t))[^;]*;",
    "lp": r"m(in|ax)(imi[sz]e|imum)?\b",
    ".sbml": r"<(?s:.*)<sbml\b",
    ".xml": r"<[?!a-z]",
    ".json": r"[{\[]\s*+[\"{]",
    ".nl": r"[gb]\d+ \d+ \d+",
}


def _refuse_unsupported(path: Path, kind: str) -> None:
    if kind in _UNSUPPORTED:
        what, cure = _UNSUPPORTED[kind]
        raise file_error(path, 0, f"this is {what}, which is not supported; {cure}")


def _suffix_of(path: Path) -> str:
    """Returns the suffix in lower case, passing over that of a compression: .mps for A.MPS.gz."""
    plain = Path(path.name.lower())
    return plain.with_suffix("").suffix if plain.suffix in COMPRESSED_SUFFIXES else plain.suffix


def is_workbook(path: Path) -> bool:
    """Returns whether the file is xlsx or xlsm. Refuses other spreadsheets and archives."""
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        magic = _MAGIC.get(file.read(4), "")
    if _BY_SUFFIX.get(suffix) == "workbook" and magic != "locked":
        return True
    if magic or suffix in (".xls", ".ods"):
        _refuse_unsupported(path, suffix if suffix in _UNSUPPORTED else magic)
    return False


def format_of(path: Path, is_table: bool = False) -> str:
    """Returns "mps", "lp", "table" or "workbook", and refuses a format that is not supported.

    With `is_table`, a text file is taken for a table unless it is named as MPS or LP.
    """
    if is_workbook(path):
        return "workbook"
    suffix = _suffix_of(path)
    named = _BY_SUFFIX.get(suffix, suffix)
    if named == "table" or (is_table and named not in ("lp", "mps")):
        return "table"
    head = ""
    with contextlib.suppress(FormatError):  # The reader will say what is wrong.
        head = next(blocks(path), b"").decode()[:HEAD]
    head = _COMMENTS.sub("", "\n".join(filter(str.strip, head.splitlines()))).lstrip()
    for kind, start in _BY_START.items():
        if re.match(start, head, re.IGNORECASE | re.MULTILINE):
            _refuse_unsupported(
                path, named if kind == "lp_solve" and named in _UNSUPPORTED else kind
            )
            if suffix != ".txt" or not re.match(r"name\t", head, re.IGNORECASE):
                return kind
    _refuse_unsupported(path, named)
    if suffix == ".txt" and re.search(r"[\t,;]", head):
        return "table"
    return "lp" if named == "lp" else "mps"
