"""Writes the pinned stores of a format version: `python write.py FOLDER VERSION`.

Run it once, with the code that introduces the version. Beside each store goes its whole summary,
and the summary after resuming it to `LONGER` copies.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import lsqlp_xp as lx

SAVED, LONGER = 200, 300


def mill():
    """Its equality comes before its inequalities, two plans compete, and a noisy bound binds."""
    return lx.LinearProgram(
        [2, 2.002, 3, -1.5],
        [[1, 1, 1, 0], [2, 2, 5, 0], [0, 0, 2, -2], [3, 3, 0, 2]],
        [10, 26, -np.inf, -np.inf],
        [10, np.inf, 50, 32.05],
        upper=[np.inf, np.inf, 9, 4],
        name="mill",
        row_names=["batch", "strength", "spare", "hours"],
        column_names=["oak", "ash", "steel", "trim"],
    )


def line():
    t = np.arange(1.0, 7)
    return lx.LeastSquares(
        np.column_stack([t, t * t / 4, 7 - t]), [2.9, 5.1, 7.4, 9.4, 12.2, 14.8], 0, [1.8, 9, 9]
    )


def seasons():
    steps = np.arange(LONGER)[:, None]
    model = mill()
    return model.replace(
        c=model.c + np.sin(steps * [1.0, 2, 0, 0]) / 10,
        row_lower=model.row_lower + np.cos(steps * 3.0) * [0, 1, 0, 0],
        upper=model.upper + np.sin(steps * 5.0) * [0, 0, 0, 0.5],
    )


STUDIES = {
    "noise": lambda: {"model": mill(), "noise": lx.Noise(5e-3, on="A,b,c,bounds"), "seed": 5},
    "fit": lambda: {"model": line(), "noise": lx.Noise(0.01, on="A,b,bounds"), "seed": 6},
    "scenarios": lambda: {"model": mill(), "scenarios": seasons()},
}
SINCE_VERSION_2 = {
    "parameters": lambda: {
        "model": mill(),
        "noise": [
            lx.Parameter("timber", "lognormal(1, 0.1)").scales("c", columns=["oak", "ash"]),
            lx.Parameter("strength", "pert(24, 26, 30)").sets("b", rows="strength"),
            lx.Noise(1e-3, on="A"),
        ],
        "seed": 7,
        "correlation": {("timber", "strength"): 0.3},
        "outputs": {"wood": lx.Total(["oak", "ash"]), "price": lx.Dual("strength")},
        "commit": "trim",
        "threshold": 18.0,
    },
}


def write(folder, version):
    for name, arguments in (STUDIES | SINCE_VERSION_2).items():
        stem = Path(folder) / f"version-{version}-{name}"
        store = stem.with_suffix(".zarr")
        saved = lx.study(**arguments(), samples=SAVED, device="cpu", keep=20, out=store)
        Path(f"{store}.lock").unlink(missing_ok=True)
        with tempfile.TemporaryDirectory() as scratch:
            copy = shutil.copytree(store, Path(scratch) / "copy.zarr")
            longer = lx.study(**arguments(), samples=LONGER, device="cpu", out=copy, resume=True)
            summaries = {"saved": saved.summary(), "resumed": longer.summary()}
        stem.with_suffix(".json").write_text(json.dumps(summaries, indent=1) + "\n")


if __name__ == "__main__":
    write(*sys.argv[1:])
