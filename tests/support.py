"""What the tests share: array libraries, reference solvers and the optional real models."""

import json
import os
import subprocess
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pytest
import scipy.sparse

import lsqlp_xp as lx
from lsqlp_xp.analysis.result import outcome_of
from lsqlp_xp.models.arrays import to_numpy
from lsqlp_xp.models.matrix import SparseMatrix
from lsqlp_xp.models.model import arrays_of
from lsqlp_xp.models.solution import fields_of
from lsqlp_xp.solvers.base.instances import Programs
from lsqlp_xp.solvers.lp import check
from lsqlp_xp.throughput.peers import run_highs

ROOT = Path(__file__).parent.parent
SHARED = Path(os.environ.get("LSQLP_XP_SHARED", ROOT.parent / "shared"))
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the folder of real models, ../shared, is absent"
)
inf = np.inf
MPS_TEXT = """\
* a comment
NAME          BLEND
OBJSENSE
    MAX
ROWS
 N  profit
 L  below
 G  above
 E  up
 E  down
COLUMNS
    x         profit             1.5   below                2
    x         above            1D-13
    y         profit              -1   up                   1
    z         down                 3
    w         below                1
RHS
    rhs       below                8   above                1
    rhs       up                   2   down                 6
    rhs       profit             -10
RANGES
    rng       below                3   above               -2
    rng       up                   4   down                -4
BOUNDS
 UP bnd       x                    4
 MI bnd       y
 FX bnd       z                    1
 LO bnd       w                -1e30
ENDATA
"""


@dataclass
class Backend:
    """An array library with a device, and an engine."""

    xp: Any
    device: Any
    engine: str

    def put(self, values, dtype="float64"):
        values = np.array(values, dtype)
        return (
            self.xp.asarray(values)
            if self.device is None
            else self.xp.asarray(values, device=self.device)
        )

    def model(self, model, dtype="float64"):
        return model.replace(**{name: self.put(v, dtype) for name, v in arrays_of(model).items()})

    def solve(self, model, dtype="float64", **options):
        return fetch(lx.solve(self.model(model, dtype), engine=self.engine, **options))


def fetch(solution):
    """A solution with its arrays in NumPy."""
    arrays = {
        k: to_numpy(v)
        for k, v in fields_of(solution).items()
        if hasattr(v, "shape") and k[0] != "_"
    }
    return lx.Solution(**{k: v for k, v in arrays.items() if k in lx.Solution.__dataclass_fields__})


# These corner cases hold an entry that solvers read differently, so they are refused.
AMBIGUOUS = {
    "formats/coin_exmip1.mps": "line 45: the integer column 'COL03' .* has no bounds",
    "formats/moi_stacked_data.mps": "line 22: the entry of 'x' in 'con4' is repeated",
    "formats/qpsreader_milp.mps": "line 7: the integer column 'x2' has no bounds",
}


def index(prefix="", most_rows=10**9):
    """The entries of the real models' index, as test parameters."""
    if not SHARED.is_dir():
        return [pytest.param(None, marks=needs_shared)]
    entries = json.loads((SHARED / "data/index.json").read_text())
    chosen = [e for e in entries if e["file"].startswith(prefix) and e["rows"] <= most_rows]
    return [pytest.param(e, id=Path(e["file"]).name) for e in chosen if e["file"] not in AMBIGUOUS]


def read_shared(name, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return lx.read(SHARED / "data" / name, **options)


def highs(models):
    """HiGHS's status and objective for each model, at tight tolerances."""
    tight = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    return run_highs(list(models), small_matrix_value=1e-12, **tight)[1:]


def instances(batch):
    arrays = {
        k: np.broadcast_to(v, batch.batch_shape + v.shape[v.ndim - batch.kind.axes[k] :])
        for k, v in arrays_of(batch).items()
    }
    return [
        batch.replace(**{k: v[i] for k, v in arrays.items()}) for i in range(batch.batch_shape[0])
    ]


def as_batch(model):
    """A model's arrays as the solvers take them, each with a batch axis."""
    axes = model.kind.axes
    return {k: v if v.ndim > axes[k] else v[None] for k, v in arrays_of(model).items()}


def awkward_programs(count, m, n, seed, **labels):
    """Small whole numbers, so full of ties; with every kind of bound and row, and a dependent
    row."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-3, 4, (count, m, n)) * (rng.random((count, m, n)) < 0.7)
    if m > 2:
        A[::3, 0] = A[::3, 1] - 2 * A[::3, 2]
    x = rng.integers(-2, 3, (count, n))
    centre = np.concatenate(
        [x, np.einsum("kij,kj->ki", A, x) + (rng.random((count, m)) < 0.4 / max(m, 1))], axis=1
    )
    lower = centre - rng.choice([0, 0, 1, 2, inf], centre.shape)
    upper = centre + rng.choice([0, 1, 3, inf, inf], centre.shape)
    c = rng.integers(-2, 3, (count, n))
    return lx.LinearProgram(c, A, lower[:, n:], upper[:, n:], lower[:, :n], upper[:, :n], **labels)


def supply_plan(periods, seed=0):
    """Two plants and a store meet a demand. As modelling tools do, it writes limits as rows.

    It has four rows and three columns to a period.
    """
    rng = np.random.default_rng(seed)
    eye = scipy.sparse.eye_array(periods)
    carried = 0.9 * scipy.sparse.eye_array(periods, k=-1) - eye
    blocks = [[eye, eye, carried], [2 * eye, None, None], [None, eye, None], [None, None, eye]]
    demand = rng.uniform(5, 15, periods)
    tops = [demand, rng.uniform(8, 24, periods), np.full(periods, 20), np.full(periods, 6)]

    def names(*families):
        return [f"{family}({t})" for family in families for t in range(periods)]

    return lx.LinearProgram(
        c=np.concatenate([rng.uniform(a, 2 * a, periods) for a in (2, 5, 0.1)]),
        A=scipy.sparse.block_array(blocks),
        row_lower=np.append(demand, np.full(3 * periods, -inf)),
        row_upper=np.concatenate(tops),
        name="supply",
        row_names=names("demand", "cheap-top", "dear-top", "store-top"),
        column_names=names("cheap", "dear", "stock"),
    )


def worst_violation(model, found):
    """Of what one solution's status promises, by the array engine's check."""
    sense = -1 if model.maximize else 1
    A = SparseMatrix.from_scipy(model.matrix)
    limits = (model.row_lower, model.row_upper, model.lower, model.upper)
    lp = Programs(sense * model.c[None], A.with_values(A.values[None]), *(v[None] for v in limits))
    with np.errstate(all="ignore"):
        if found.status == lx.Status.INFEASIBLE:
            return check.farkas(lp, found.farkas[None])[0]
        if found.status == lx.Status.UNBOUNDED:
            feasible = check.optimality(lp, found.x[None], None)[0]
            return max(check.descent(lp, found.ray[None])[0], feasible)
        return check.optimality(lp, found.x[None], sense * found.row_duals[None])[0]


def on_gpu(cupy, model, dtype="float64"):
    return model.replace(
        **{name: cupy.asarray(v.astype(dtype)) for name, v in arrays_of(model).items()}
    )


def failing_model():
    """Noise makes some copies infeasible, through x0, and some unbounded, through x1 and x2."""
    A = [[2, 0, 0, 0], [3, 0, 0, 0], [0, 2, -3, 0], [0.5, 0, 0, 2]]
    return lx.LinearProgram(
        [2, -2, 3.003, -2], A, [4, -np.inf, -np.inf, -np.inf], [np.inf, 6.01, 5, 9]
    )


def assert_close(got, want, tolerance):
    """Relative to the larger of 1 and the wanted value, entry by entry. NaN must match NaN."""
    got, want = (
        np.asarray(to_numpy(got) if hasattr(got, "shape") else got, float),
        np.asarray(want, float),
    )
    scale = np.where(np.isfinite(want), np.maximum(np.abs(want), 1), 1)
    np.testing.assert_allclose(got / scale, want / scale, rtol=0, atol=tolerance)


def assert_same_summary(got, want, tolerance):
    if isinstance(want, dict):
        assert got.keys() == want.keys()
        for key in want:
            assert_same_summary(got[key], want[key], tolerance)
    elif isinstance(want, list):
        assert len(got) == len(want)
        for pair in zip(got, want, strict=True):
            assert_same_summary(*pair, tolerance)
    elif isinstance(want, float):
        assert got == pytest.approx(want, rel=tolerance, abs=tolerance)
    else:
        assert got == want


def feed(samples, **options):
    return lx.study(lx.example("feed"), samples=samples, device="cpu", **options)


def assert_same(got, want, tolerance=0):
    for name in ("status", "fun", "x"):
        np.testing.assert_array_equal(getattr(got, name), getattr(want, name))
    assert_same_summary(got.summary(), want.summary(), tolerance)


def launches_of(kind, call):
    """For each kernel, the last launch that `call` makes with a launcher of this `kind`."""
    seen, launch = {}, kind.launch

    def noted(launcher, kernel, precision, tasks, threads, arguments):
        seen[kernel] = launcher, precision, tasks, arguments
        launch(launcher, kernel, precision, tasks, threads, arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kind, "launch", noted)
        call()
    return seen


def with_field(struct, path, value):
    name, _, rest = path.partition(".")
    return struct | {name: with_field(struct[name], rest, value) if rest else value}


def job_of(model, *noise):
    return outcome_of(lx.study(model, list(noise) or None, samples=1, device="cpu")).job


def as_scenarios(study):
    """A study's copies, as one batch."""
    copies = [arrays_of(study.instance(i)) for i in range(study.samples)]
    return study.model.replace(**{k: np.stack([copy[k] for copy in copies]) for k in copies[0]})


def command(*arguments):
    return [sys.executable, "-m", "lsqlp_xp", *map(str, arguments)]


def run_tests(*arguments, **environment):
    """Runs some of these tests in a process with another environment."""
    clean = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST_")}
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "-x",
            "-q",
            "-p",
            "no:cacheprovider",
            "--capture=sys",
            *arguments,
        ],
        cwd=ROOT / "tests",
        env=clean | {k: str(v) for k, v in environment.items()},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-8000:] + done.stderr[-8000:]
    assert " passed" in done.stdout
    return done.stdout
