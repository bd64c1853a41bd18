"""The check of an integer program refuses wrong plans, and no multipliers prove too much."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import exact
import numpy as np
import pytest
from support import ROOT
from tiny_integer_programs import by_enumeration, lot_sizing, mixed, sequencing

import lsqlp_xp as lx
from lsqlp_xp.models.model import arrays_of
from lsqlp_xp.solvers.integer.check import violation
from lsqlp_xp.solvers.methods.branch_and_cut import integer_programs


@pytest.fixture(scope="module")
def judge(tmp_path_factory):
    if not shutil.which("g++"):
        pytest.skip("g++ is not installed")
    built = tmp_path_factory.mktemp("proof") / "proof.so"
    source = Path(__file__).with_name("proof_harness.cpp")
    flags = ["-std=c++17", "-shared", "-fPIC", f"-I{ROOT / 'lsqlp_xp/kernels'}"]
    subprocess.run(["g++", *flags, source, "-o", built], check=True)
    function = ctypes.CDLL(str(built)).judge

    def call(model, x, y=0.0, divisor=1.0):
        """Returns x's violation, y's bound, whether y proves infeasibility, and y's cut."""
        m, n = model.shape
        limits = [model.lower, model.row_lower, model.upper, model.row_upper]
        numbers = np.concatenate([model.A.ravel(), model.c, *limits])
        given = [
            numbers,
            model.integrality.astype(np.int8),
            np.append(x, model.A @ np.nan_to_num(x, posinf=0)),
            y + np.zeros(m),
        ]
        out = np.zeros(4 + n)
        function(m, n, *(v.ctypes for v in given), ctypes.c_double(divisor), out.ctypes)
        return out[0], out[1], out[2], (out[4:], out[3])

    return call


@pytest.fixture(params=["kernel", "array"])
def violation_of(request):
    if request.param == "kernel":
        judge = request.getfixturevalue("judge")
        return lambda model, x: judge(model, np.array(x, float))[0]

    def in_python(model, x):
        batch = {name: v[None] for name, v in arrays_of(model).items()}
        lp = integer_programs(model, batch).lp
        return violation(lp, model.integrality, np.array(x, float))

    return in_python


def test_wrong_plans_are_refused(violation_of):
    rows = [[1e9, 1, 0], [0, 0.1, 0.1]]
    model = lx.LinearProgram(
        [1, 1, 1], rows, [0, 0.8], [1e9 + 5, 0.8], upper=9, integrality=[1, 0, 1]
    )
    assert violation_of(model, [1, 5, 3]) <= 1e-15
    assert violation_of(model, [0, 8, 0]) <= 1e-15
    wrong = [
        [1, 6, 2],  # This breaks the row with a big M by a billionth of its terms.
        [1 - 1e-15, 5, 3],
        [0, 5.5, 2.5],
        [0, 5 + 1e-7, 3],
        [0, 9, -1],
        [0, -1, 9],
        [0, np.nan, 3],
        [0, 5, np.inf],
    ]
    for x in wrong:
        assert violation_of(model, x) > 1e-9, x


@pytest.mark.parametrize(("big", "length"), [(1e15, 3), (1e14, 0.25), (1e12, 2e-3), (1e9, 2e-6)])
def test_a_big_m_in_the_limit_hides_no_overlap(violation_of, big, length):
    """With the binary at 1, the second job may start only when the first has ended."""
    rows = [[1, -1, big], [-1, 1, -big]]
    limits = {"row_upper": [big - length, -6 * length], "upper": [np.inf, np.inf, 1]}
    model = lx.LinearProgram([4, 5, 0], rows, **limits, integrality=[0, 0, 1])
    assert violation_of(model, [0, length, 1]) <= 1e-9
    assert violation_of(model, [0, 0, 1]) > 1e-9
    solution = lx.solve(model, time_limit=5)
    assert solution.bound <= 5.5 * length
    assert solution.fun >= 4.5 * length


@pytest.mark.parametrize("limit", [3e14, 1e15, 4e15])
def test_whole_numbers_get_no_tolerance(violation_of, limit):
    model = lx.LinearProgram([-1], [[1]], row_upper=limit, integrality=1)
    assert violation_of(model, [limit]) == 0
    assert violation_of(model, [limit + 1]) == np.inf
    assert violation_of(model.replace(row_upper=np.inf, upper=limit), [limit + 1]) == np.inf
    assert lx.solve(model).x[0] <= limit
    rest = lx.LinearProgram([-1, 0], [[1, limit]], None, limit + 5, [0, 1], [7, 1], integrality=1)
    assert lx.solve(rest).x.tolist() == [5, 1]


def minimised(model):
    return model.replace(c=-model.c if model.maximize else model.c, maximize=False, offset=0)


@pytest.mark.slow
def test_no_multipliers_prove_too_much(judge):
    rng = np.random.default_rng(0)
    models = [minimised(mixed(seed)) for seed in range(120)]
    models += [make(0, big) for make in (lot_sizing, sequencing) for big in (100, 1e9)]
    tight = cuts = 0
    for model in models:
        status, optimum = by_enumeration(model)
        if status != lx.Status.OPTIMAL:
            continue
        relaxed = lx.solve(model.relaxed())
        m = model.shape[0]
        for noise in (0, 0, 1e-12, 1e-6, 0.1, 1, 1, 1, 1e6):
            y = relaxed.row_duals * rng.integers(2) + noise * rng.standard_normal(m)
            _, bound, is_infeasible, (left, right) = judge(
                model, relaxed.x, y, rng.choice([0.3, 1, 3])
            )
            assert bound <= optimum + 1e-9 * (1 + abs(optimum))
            assert not is_infeasible
            tight += bound > optimum - 1e-6
            if not np.isnan(right):
                cuts += 1
                status, least = by_enumeration(model.replace(c=left))
                # Rounding may leave a trace of the cut along a ray, so only an optimum is judged.
                assert status == lx.Status.UNBOUNDED or least >= right
    assert tight > 20
    assert cuts > 100


def test_a_variable_without_a_bound_needs_the_right_multiplier(judge):
    model = lx.LinearProgram([1, 1], [[1, 1]], row_lower=2.5, lower=[0, None], integrality=[1, 0])
    x = np.array([0, 2.5])
    assert judge(model, x, 1.0)[1] == pytest.approx(exact.optimum(model.relaxed())[1], 1e-12)
    assert judge(model, x, 1 + 1e-7)[1] == -np.inf
    assert judge(model, x, np.nan)[1] == -np.inf
