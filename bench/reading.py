"""Reading a large model, in one run with HiGHS: `python bench/reading.py [PART]`.

It needs the `tools` extra. The model is energy-365-days, with 64,246 rows and 29,206 columns, and
the median of 15 rounds counts. These figures are from the machine of docs/speed.md.

    file            MB  seconds  HiGHS  ratio
    MPS           14.3     0.53   0.28    1.9
    LP by HiGHS    2.8     0.32   0.09    3.7
    LP by linopy   3.2     0.37   0.10    3.9
    LP by GLPK     8.8     0.32   0.09    3.4

The same model comes from a linopy object in 0.07 s. An LP file whose rows have no names is read
four times as slowly.
"""

import gzip
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common import DATA, Target, medians, run_parts, seconds, show_table

# isort: split
import highspy
import numpy as np

import lsqlp_xp as lx

PACKED = DATA / "large/energy-365-days.mps.gz"
ROUNDS = 15


def highs_reading(path: Path) -> Any:
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    return highs


def fingerprint(model: lx.LinearProgram) -> list[float]:
    """It is the same in any order of the rows and the columns."""
    arrays = (
        model.c,
        model.matrix.data,
        model.row_lower,
        model.row_upper,
        model.lower,
        model.upper,
    )
    return [*model.shape, *(np.tanh(own / 100).sum() for own in arrays)]


def in_linopy(model: lx.LinearProgram) -> Any:
    """A variable for each family of columns, and a constraint for each family of rows."""
    import linopy
    import xarray

    def families(names: list[str]) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for k, name in enumerate(names):
            found.setdefault(re.sub(r"\W", "_", name.partition("(")[0]), []).append(k)
        return found

    def along(name: str, values: np.ndarray) -> Any:
        return xarray.DataArray(values, {f"{name}_index": np.arange(len(values))})

    def expression(rows: Any, dimension: str) -> Any:
        width = max(np.diff(rows.indptr).max(), 1)
        filled = np.arange(width) < np.diff(rows.indptr)[:, None]
        variables, weights = np.full(filled.shape, -1), np.zeros(filled.shape)
        variables[filled], weights[filled] = labels[rows.indices], rows.data
        axes = (dimension, "_term")
        data = {"vars": (axes, variables), "coeffs": (axes, weights)}
        coordinates = {dimension: np.arange(len(filled))}
        return linopy.LinearExpression(xarray.Dataset(data, coordinates), own)

    own = linopy.Model()
    labels = np.zeros(model.shape[1], int)
    costs = []
    for name, columns in families(model.column_names).items():
        bounds = along(name, model.lower[columns]), along(name, model.upper[columns])
        x = own.add_variables(*bounds, name=name)
        labels[columns] = x.labels.values
        costs.append((along(name, model.c[columns]) * x).sum())
    own.add_objective(sum(costs[1:], costs[0]))
    A = model.matrix.tocsr()
    for name, rows in families(model.row_names).items():
        lower, upper = model.row_lower[rows], model.row_upper[rows]
        signs = along(name, np.where(lower == upper, "=", np.where(upper < np.inf, "<=", ">=")))
        sides = along(name, np.where(upper < np.inf, upper, lower))
        own.add_constraints(expression(A[rows], f"{name}_index"), signs, sides, name=name)
    return own


def files() -> Iterator[Target]:
    model = lx.read(PACKED)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        mps = Path(folder, "model.mps")
        mps.write_bytes(gzip.decompress(PACKED.read_bytes()))
        paths = {"MPS": mps} | {
            f"LP by {by}": Path(folder, f"{by}.lp") for by in ("HiGHS", "linopy")
        }
        highs_reading(mps).writeModel(str(paths["LP by HiGHS"]))
        in_linopy(model).to_file(paths["LP by linopy"], progress=False)
        if shutil.which("glpsol"):
            paths["LP by GLPK"] = Path(folder, "GLPK.lp")
            command = ["glpsol", "--freemps", mps, "--check", "--wlp", paths["LP by GLPK"]]
            subprocess.run(command, check=True, capture_output=True)
        for name, path in paths.items():
            np.testing.assert_allclose(fingerprint(lx.read(path)), fingerprint(model), rtol=1e-9)
            ours, theirs = medians(
                lambda path=path: seconds(lambda: lx.read(path)),
                lambda path=path: seconds(lambda: highs_reading(path)),
                rounds=ROUNDS,
            )
            size = f"{path.stat().st_size / 1e6:.1f}"
            rows.append([name, size, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.1f}"])
            yield f"{name}, as a multiple of HiGHS's time", ours / theirs, "at most", 5
    show_table(["file", "MB", "seconds", "HiGHS", "ratio"], rows)


def linopy() -> Iterator[Target]:
    model = lx.read(PACKED)
    own = in_linopy(model)
    np.testing.assert_allclose(fingerprint(lx.read(own)), fingerprint(model), rtol=1e-9)
    (took,) = medians(lambda: seconds(lambda: lx.read(own)), rounds=ROUNDS)
    yield "seconds from linopy", took, "at most", 1


if __name__ == "__main__":
    run_parts(__doc__, files, linopy)
