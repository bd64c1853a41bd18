"""CPLEX LP files, through highspy's reader. HiGHS does nothing here but parse."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..models.extras import require
from ..models.limits import LP_LIMIT, MOST_LINES
from ..models.matrix import SparseMatrix
from ..models.model import as_argument
from ..models.problems import LinearProgram
from .text import blocks, decode, fault, warn

MOST_BYTES = 64 << 20
SMALLEST = 1e-12  # the least that HiGHS can be told to keep
_START = re.compile(r"\s*(min|max)(imi[sz]e|imum)?\b", re.IGNORECASE)
_COMMENT = re.compile(r"\\[^\n]*")
_TINY = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)[eE]-\d+|(?<![\w.])0?\.0{11,}\d+")


def read_lp(path: Path) -> LinearProgram:
    highspy = require("highspy", "files", "Reading a CPLEX LP file")
    text = _text(path)
    highs = highspy.Highs()
    log = list[str]()
    settings = {
        "small_matrix_value": SMALLEST,
        "large_matrix_value": np.inf,
        "log_to_console": False,
    }
    for option, value in (settings | {"infinite_cost": np.inf}).items():
        highs.setOptionValue(option, value)
    highs.cbLogging.subscribe(lambda event: log.append(" ".join(event.message.split())))
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "model.lp")
        plain.write_text(text, encoding="utf-8")
        failed = highs.readModel(str(plain)) == highspy.HighsStatus.kError
    log = [
        line.replace(str(plain), str(path)) for line in log if line.startswith(("WARN", "ERROR"))
    ]
    if failed:
        raise fault(path, 0, "HiGHS cannot read this as a CPLEX LP file. " + " ".join(log))
    if any("|value" in line for line in log):
        tiny = next((m for m in _TINY.finditer(text) if 0 < float(m[0]) <= SMALLEST), None)
        place = (text.count("\n", 0, tiny.start()) + 1, tiny[0]) if tiny else (0, "")
        problem = (
            f"the LP reader would drop a coefficient of at most {SMALLEST}; use MPS or rescale"
        )
        raise fault(path, place[0], problem, place[1])
    if highs.getModel().hessian_.dim_:
        raise fault(path, 0, "the objective is quadratic, so this is not a linear program")
    for line in log:
        warn(f"{path}: {line.removeprefix('WARNING: ')}")
    return _model(path, highs.getLp(), highspy)


def _text(path: Path) -> str:
    """The file without its comments. HiGHS takes some files that hold no model for an empty one."""
    content = bytearray()
    for block in blocks(path):
        content += block
        if len(content) > MOST_BYTES:
            raise fault(path, 0, "the limit for a CPLEX LP file is 64 MB of text; use MPS")
    text = _COMMENT.sub("", decode(bytes(content)).replace("\r\n", "\n").replace("\r", "\n"))
    if not text.strip():
        raise fault(path, 0, "the file is empty")
    if not _START.match(text):
        start = len(text) - len(text.lstrip())
        first = text[start : start + 200].split("\n")[0]
        raise fault(path, text.count("\n", 0, start) + 1, "expected Minimize or Maximize", first)
    last = text.rstrip()[-200:].split("\n")[-1]
    if last.split()[-1].lower() != "end":
        problem = "the file ends here, before End; it may have been cut short"
        raise fault(path, text.rstrip().count("\n") + 1, problem, last)
    return text + "\n"


def _model(path: Path, lp: Any, highspy: Any) -> LinearProgram:
    m = lp.num_row_
    n = lp.num_col_
    matrix = lp.a_matrix_
    if max(m, n) > MOST_LINES:
        raise fault(path, 0, f"the model has {m:,} rows and {n:,} columns; {LP_LIMIT}")
    kinds = set(lp.integrality_) - {highspy.HighsVarType.kContinuous}
    if kinds - {highspy.HighsVarType.kInteger}:
        raise fault(path, 0, "semi-continuous variables are not part of a linear program")
    if kinds:
        warn(f"{path}: the model has integer variables; its continuous relaxation is used")
    columns = np.repeat(np.arange(n), np.diff(matrix.start_)[:n].astype(int))
    A = SparseMatrix.of(
        (m, n), np.array(matrix.index_, int), columns, np.array(matrix.value_, float)
    )
    return LinearProgram(
        lp.col_cost_,
        as_argument(A.sparse()),
        lp.row_lower_,
        lp.row_upper_,
        lp.col_lower_,
        lp.col_upper_,
        maximize=lp.sense_ == highspy.ObjSense.kMaximize,
        offset=lp.offset_,
        name=path.name.split(".")[0],
        row_names=lp.row_names_ or None,
        column_names=lp.col_names_ or None,
    )
