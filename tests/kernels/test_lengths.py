"""No kernel runs on an array of the wrong length."""

import re

import numpy as np
import pytest
from constrained_problems import problems
from plans import network
from support import failing_model, launches_of, supply_plan, with_field

import lsqlp_xp as lx
from lsqlp_xp.kernels import cpu
from lsqlp_xp.kernels.arguments import signature
from lsqlp_xp.solvers.base.instances import Start
from lsqlp_xp.solvers.engines import resolve
from lsqlp_xp.solvers.inequalities.solve import solve_constrained

A = np.random.default_rng(0).standard_normal((7, 3))
BATCH = failing_model().replace(c=np.eye(4) + 2)
OUTPUTS = {name: lx.Total(f"{name}_*") for name in ("hydro", "coal", "gas")}
CALLS = {
    "Lp": lambda: lx.solve(BATCH, lx.solve(failing_model())),
    "Fit": lambda: lx.nnls(A, np.ones((20, 7)), start=np.ones(3)),
    "Equality": lambda: lx.bounded_lstsq(A, np.ones((40, 7)), A_eq=A[:1], b_eq=np.ones((40, 1))),
    "Constrained": lambda: solve_constrained(
        problems("plain", 3), Start(np.ones((3, 6))), resolve(A, "fused")
    ),
    "FitStudy": lambda: lx.study(
        lx.LeastSquares(A, np.ones(7)), lx.Noise(on="b"), 70, device="cpu"
    ),
    "Qr": lambda: lx.linalg.qr([A, A], pivoting=True),
    "Lstsq": lambda: lx.linalg.lstsq([A, -A], np.ones((3, 1, 7))),
    "Triangular": lambda: lx.linalg.solve_triangular(A[:3], A),
    "Update": lambda: lx.linalg.qr_insert(np.eye(7), A, np.ones(7), [0, 1, 2]),
    "Minimax": lambda: lx.chebyshev([A, -A], np.ones(7), start=lx.chebyshev(A, np.ones(7))),
    "MinimaxStudy": lambda: lx.study(lx.Minimax(A, np.ones(7)), samples=5, device="cpu"),
    "Draw": lambda: lx.study(lx.Minimax(A.T, np.ones(3)), samples=5, device="cpu"),
    "Study": lambda: lx.study(failing_model(), lx.Noise(5e-3), 70, device="cpu"),
    "Pilot": lambda: lx.study(failing_model(), scenarios=BATCH, device="cpu"),
    "Sparse": lambda: lx.solve(BATCH, lx.solve(failing_model()), time_limit=60),
    "Search": lambda: lx.linprog(np.eye(3) - 2, A, np.ones(7), bounds=(0, 3), integrality=1),
    "Ranging": lambda: lx.ranging(supply_plan(700)),
    "SparseOrder": lambda: lx.study(supply_plan(700), lx.Noise(on="b,c"), 70, device="cpu"),
    "Region": lambda: lx.study(*network("limits"), 200, device="cpu", outputs=OUTPUTS),
    "CriticalRegion": lambda: lx.study(*network("both"), 200, device="cpu"),
    "RegionTree": lambda: lx.study(*network("both"), 200, device="cpu"),
    "Sift": lambda: lx.study(failing_model(), samples=200_000, device="cpu").summary(),
    "Order": lambda: lx.study(failing_model(), samples=1, device="cpu"),
}


@pytest.mark.parametrize("kernel", CALLS)
def test_each_array_that_is_too_short_is_refused(kernel):
    launcher, precision, tasks, arguments = launches_of(cpu.CpuLauncher, CALLS[kernel])[kernel]
    own = signature(kernel, precision)
    arrays = {
        path: value
        for path, value in zip(own.paths, own.flatten(arguments), strict=True)
        if isinstance(value, np.ndarray) and value.size > 2
    }
    arrays.pop("make.tape.constants", None)  # any number of slots may hold constants
    assert arrays
    for path, value in arrays.items():
        short = with_field(arguments, path, value.ravel()[:-1].copy())
        # Where one array gives the length of others, the message names the next of them.
        group = re.escape(path.rpartition(".")[0])
        with pytest.raises(ValueError, match=rf"{kernel}Kernel<double>: {group}\S* does not fit"):
            launcher.launch(kernel, precision, tasks, 1, short)
    launcher.launch(kernel, precision, tasks, 1, arguments)


def test_more_tasks_than_there_is_room_for_are_refused():
    launcher, precision, tasks, arguments = launches_of(cpu.CpuLauncher, CALLS["Study"])["Study"]
    with pytest.raises(ValueError, match=r"range\.tile"):
        launcher.launch("Study", precision, tasks + 1, 1, arguments)


def test_no_argument_has_a_silent_default():
    launcher, precision, tasks, arguments = launches_of(cpu.CpuLauncher, CALLS["Lp"])["Lp"]
    with pytest.raises(ValueError, match=r"evidence\.ray"):
        launcher.launch("Lp", precision, tasks, 1, with_field(arguments, "evidence.ray", None))
    del arguments["settings"]["tol"]
    with pytest.raises(TypeError, match="tol"):
        launcher.launch("Lp", precision, tasks, 1, arguments)
