"""Tests of the checks, which are handed right and wrong answers with no solver involved."""

import ctypes
import subprocess
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from support import ROOT, as_batch, inf

import lsqlp_xp as lx
from lsqlp_xp.models.matrix import DenseMatrix
from lsqlp_xp.solvers.base.instances import Fits, MinimaxFits, Programs
from lsqlp_xp.solvers.fit.check import judge_fit, judge_minimax
from lsqlp_xp.solvers.lp import check as lp_check

KINDS = ("optimality", "farkas", "descent")
NEGLIGIBLE = np.cos(np.pi / 2)


def row(values):
    return np.array([values], float)


@np.errstate(all="ignore")
def by_arrays(kind, model, x=None, y=None, *, sparse=False):
    lp = Programs.of(as_batch(model))
    if sparse:
        A = DenseMatrix(model.A).sparse()
        lp = replace(lp, A=A.with_values(A.values[None]))
    answer = [row(v) for v in (x, y) if v is not None]
    return float(getattr(lp_check, kind)(lp, *answer)[0])


@pytest.fixture(scope="module")
def by_kernel(tmp_path_factory):
    built = tmp_path_factory.mktemp("check") / "check.so"
    source, headers = ROOT / "tests/solvers/check_harness.cpp", ROOT / "lsqlp_xp/kernels/src"
    flags = ["-std=c++17", "-O1", "-shared", "-fPIC", f"-I{headers}"]
    subprocess.run(["g++", *flags, source, "-o", built], check=True)
    judge = ctypes.CDLL(str(built)).judge
    judge.restype = ctypes.c_double

    def run(kind, model, x=(), y=()):
        limits = np.append(model.lower, model.row_lower), np.append(model.upper, model.row_upper)
        arrays = [np.array(v, float, order="C") for v in (model.A, model.c, *limits, x, y)]
        return judge(KINDS.index(kind), *model.shape, *(v.ctypes for v in arrays))

    return run


@pytest.fixture(params=["dense", "sparse", "kernel"])
def check(request):
    if request.param == "kernel":
        return request.getfixturevalue("by_kernel")
    return partial(by_arrays, sparse=request.param == "sparse")


def diet(**changes):
    """Returns a program whose optimum is x = (3, 1, 0), with the duals (1.5, 0.5, 0)."""
    A = [[1, 1, 1], [1, 3, 0], [1, 0, 2]]
    return lx.LinearProgram([2, 3, 4], A, [4, 6, -inf], [inf, inf, 10]).replace(**changes)


WRONG = {
    "a row is missed": ([2.9, 1, 0], [1.5, 0.5, 0]),
    "a row is missed by a hair": ([3 - 1e-7, 1, 0], [1.5, 0.5, 0]),
    "a bound is missed": ([3, 1, -1e-30], [1.5, 0.5, 0]),
    "a costly variable is in use": ([3, 1, 1e-30], [1.5, 0.5, 0]),
    "feasible, but not the best": ([6, 0, 0], [1.5, 0.5, 0]),
    "another vertex, with its own duals": ([6, 0, 0], [0, 2, 0]),
    "a wrong dual": ([3, 1, 0], [1.5 + 1e-7, 0.5, 0]),
    "a slack row has a dual": ([3, 1, 0], [1.5, 0.5, -1e-30]),
    "a dual of the wrong sign": ([3, 1, 0], [1.5, 0.5, 1e-30]),
    "no duals": ([3, 1, 0], [0, 0, 0]),
    "NaN in x": ([3, 1, np.nan], [1.5, 0.5, 0]),
    "NaN in a dual": ([3, 1, 0], [1.5, 0.5, np.nan]),
    "an infinite x": ([inf, 1, 0], [1.5, 0.5, 0]),
}


@pytest.mark.parametrize("absent", [inf, 1e15, 1e30])
@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_optimum_is_rejected(check, fault, absent):
    model = diet(row_lower=[4, 6, -absent], row_upper=[absent, absent, 10], upper=absent)
    assert check("optimality", model, [3, 1, 0], [1.5, 0.5, 0]) == 0
    assert check("optimality", model, *WRONG[fault]) > 1e-9


def test_the_error_is_relative_to_the_conditions_own_terms_in_any_units(check):
    for r, s in ((1, 1), (2.0**-20, 2.0**20), (2.0**20, 2.0**-25)):
        model = lx.LinearProgram([s], [[r * s], [s]], [3 * r, -inf], [inf, 1e6])
        assert check("optimality", model, [1 / s], [1 / r, 0]) == (3 - 1) / (3 + 1)
    assert check("optimality", lx.LinearProgram([0], [[1]], 0, 0), [0], [0]) == 0


def test_the_answers_that_a_floor_let_through(check):
    huge = lx.LinearProgram([1], [[-1], [1], [2]], row_upper=[-3, 1e20, 1e20])
    assert check("optimality", huge, [0], [0, 0, 0]) == 1
    tiny = lx.LinearProgram([1, 1], [[1, NEGLIGIBLE], [-1, 0], [0, -1]], row_upper=[5, -1, -2])
    assert check("optimality", tiny, [1, 0], [0, -1, 0]) == 1
    assert check("optimality", tiny, [1, 2], [0, -1, -1]) == 0


def test_a_negligible_entry_is_forgiven_its_term_and_no_more(check):
    def error(entry, x, side=0.0):
        model = lx.LinearProgram([0, 0], [[1, entry], [1, 1]], row_upper=[side, 9], lower=-inf)
        return check("optimality", model, x, [0, 0])

    assert error(NEGLIGIBLE, [0, 2]) == 0
    assert error(NEGLIGIBLE, [2 * NEGLIGIBLE, 2]) == 0.5
    assert error(2.0**-49, [0, 2]) == 0
    assert error(2.0**-48, [0, 2]) == 1
    assert error(0, [0, 2], side=-NEGLIGIBLE) == 0
    assert check("optimality", lx.LinearProgram([-NEGLIGIBLE, 1], [[1, 1]], 0), [0, 0], [0]) == 0


def test_what_is_not_negligible(check):
    whole_row = lx.LinearProgram([0, 0], [[NEGLIGIBLE, NEGLIGIBLE], [1, 1]], row_upper=[0, 9])
    assert check("optimality", whole_row, [1, 1], [0, 0]) == 1
    whole_column = lx.LinearProgram([0, 0], [[1, NEGLIGIBLE]], row_upper=0)
    assert check("optimality", whole_column, [0, 1], [0]) == 1
    beside_no_limit = lx.LinearProgram([0], [[1]], 3, 1e20)
    assert check("optimality", beside_no_limit, [0], [0]) == 1


def test_a_false_proof_of_infeasibility_is_rejected(check):
    def error(y, most=1, **changes):
        model = lx.LinearProgram([0, 0], [[1, 1], [1, 1]], [2, -inf], [inf, most], -inf)
        return check("farkas", model.replace(**changes), y=y)

    assert error([1, -1]) == error([1e-200, -1e-200]) == 0
    assert error([1, -1], lower=-1e30, upper=1e30) == 0
    assert error([1, -1], most=2 - 1e-12) == 0
    for wrong in ([0, 0], [-1, 1], [1, 0], [1, -1 + 1e-7], [1, np.nan], [inf, -inf]):
        assert error(wrong) > 1e-9
    assert error([1, -1], most=2) == error([1, -1], most=2 - 4e-16) == inf
    assert error([1, 0], upper=1) == inf  # x = (1, 1) is feasible.
    assert error([1, 0], upper=0.9) == 0


def test_negligible_entries_neither_spoil_a_proof_nor_make_one(check):
    spoiled = lx.LinearProgram([1, 1], [[1, -NEGLIGIBLE], [1, 1]], row_upper=[-1, 5])
    assert check("farkas", spoiled, y=[-1, 0]) == 0
    made = lx.LinearProgram([1, 1], [[1, 0], [1, 1]], row_upper=[-NEGLIGIBLE, 5])
    assert check("farkas", made, y=[-1, 0]) == inf
    spoiled = lx.LinearProgram([-1, 1], [[NEGLIGIBLE, 1], [-1, 0]], row_upper=5)
    assert check("descent", spoiled, x=[1, 0]) == 0
    made = lx.LinearProgram([-NEGLIGIBLE, 1], [[-1, 1]], row_upper=5)
    assert check("descent", made, x=[1, 0]) == inf


def test_a_false_ray_is_rejected(check):
    model = lx.LinearProgram([-1, 0], [[1, -1]], row_upper=1)
    assert check("descent", model, x=[1, 1]) == check("descent", model, x=[1e-200, 2e-200]) == 0
    for wrong in ([0, 0], [0, 1], [1, 0], [1, 1 - 1e-7], [-1, -1], [1, np.nan]):
        assert check("descent", model, x=wrong) > 1e-9
    for changes in ({"upper": 1e30}, {"c": [-1, 1]}, {"c": [-1, 1 - 2e-16]}):
        assert check("descent", model.replace(**changes), x=[1, 1]) > 1e-9


def test_the_two_checks_give_the_same_figures(by_kernel):
    rng, finite = np.random.default_rng(0), dict.fromkeys(KINDS, 0)

    def numbers(*shape):
        return rng.choice([0, 0, 0, 1, -1, 2, NEGLIGIBLE, -NEGLIGIBLE], shape)

    for _ in range(6000):
        centre, room = numbers(5), rng.choice([0, 1, 1e20, inf, inf], (2, 5))
        lower, upper = centre - room[0], centre + room[1]
        model = lx.LinearProgram(
            numbers(3), numbers(2, 3), lower[3:], upper[3:], lower[:3], upper[:3]
        )
        x, y = numbers(3), numbers(2)
        for kind, answer in zip(KINDS, ({"x": x, "y": y}, {"y": y}, {"x": x}), strict=True):
            want = by_arrays(kind, model, **answer)
            assert by_kernel(kind, model, **answer) == pytest.approx(want, abs=1e-14)
            finite[kind] += want < 1
    assert min(finite.values()) > 30


@np.errstate(all="ignore")
def test_a_wrong_least_squares_point_is_rejected():
    fit = Fits.of(as_batch(lx.LeastSquares(np.eye(3), [1e20, 1, -1], 0)))
    assert judge_fit(fit, row([1e20, 1, 0])).error == 0
    for wrong in ([1e20, 0, 0], [1e20, 1 + 1e-7, 0], [1e20, 1, 1], [1e20, 1, -1], [np.nan, 1, 0]):
        assert judge_fit(fit, row(wrong)).error > 1e-9
    tiny = Fits.of(as_batch(lx.LeastSquares([[1, 0], [NEGLIGIBLE, 1]], [2, 0])))
    assert judge_fit(tiny, row([2, 0])).error == 0


@np.errstate(all="ignore")
def test_a_wrong_minimax_point_is_rejected():
    def error(x, level, weights, bound=inf):
        fit = MinimaxFits.of(as_batch(lx.Minimax([[1], [1], [1]], [1, 3, 2], bound)))
        return judge_minimax(fit, row([x]), np.array([level]), row(weights)).error

    assert error(2, 1, [-1, 1, 0]) == error(0.5, 2.5, [0, 1, 0], bound=0.5) == 0
    for wrong in (
        (2.1, 1, [-1, 1, 0]),  # A residual passes the level.
        (2.1, 1.1, [-1, 1, 0]),  # A weighted one is under it.
        (2.1, 1.1, [-1, 0, 0]),  # x could move.
        (2.1, 1.1, [0, 0, 0]),  # There is no proof.
        (2, 0, [0, 0, 0]),  # The fit is not perfect.
        (2, 1, [-1, 1, 0], 0.5),  # x is out of bounds.
        (-0.5, 3.5, [0, 1, 0], 0.5),  # x is on the wrong bound.
    ):
        assert error(*wrong) > 1e-9
