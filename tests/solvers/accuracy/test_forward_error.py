"""What a caller sees of `forward_error`: its shape, its upkeep, and what the messages say."""

import json
import math
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from support import needs_shared, read_shared, supply_plan

import lsqlp_xp as lx
from lsqlp_xp.models.arrays import device_of, to_numpy
from lsqlp_xp.models.matrix import SparseMatrix
from lsqlp_xp.solvers.accuracy import spread
from lsqlp_xp.solvers.accuracy.estimator import COPIED_UP_TO, Estimator

CHECKED = "The solution was checked and is optimal."
CALLS = {
    "linprog": lambda A, b: lx.linprog(-A[..., 0, :] - A[..., 1, :] ** 2, A, b),
    "least-squares": lambda A, b: lx.linprog(-(A[..., 1, :] ** 2), A, b, method="least-squares"),
    "x(epsilon)": lambda A, b: lx.linprog(-A[..., 0, :], A, b, epsilon=0.01),
    "nnls": lx.nnls,
    "ridge": lambda A, b: lx.solve(lx.LeastSquares(A, b), epsilon=0.1),
    "constrained": lambda A, b: lx.bounded_lstsq(
        A, b, A_ub=A[..., :2, :], b_ub=b[..., :2] / 2, A_eq=A[..., 2:3, :], b_eq=b[..., 2:3]
    ),
    "weights": lambda A, b: lx.bounded_lstsq(A, b, 0, 1, weights=b),
    "chebyshev": lambda A, b: lx.chebyshev(A, b, 0.5, A[..., 0, :]),
    "path": lambda A, b: lx.chebyshev_path(A, b).at(0.3),
    "least_norm": lambda A, b: lx.Polyhedron(A, -b).least_norm(),
    "maximize": lambda A, b: lx.Polyhedron(A[..., :3, :], b[..., :3]).maximize(
        A[..., 0, :] + A[..., 1, :] + A[..., 2, :]
    ),
    "nonnegative_solution": lambda A, b: lx.nonnegative_solution(A[..., :2, :], A[..., :2, 0]),
    "ranging": lambda A, b: lx.ranging(lx.LinearProgram(-(A[..., 1, :] ** 2), A, None, b)).solution,
}
each_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


def data(*batch):
    rng = np.random.default_rng(0)
    return 0.1 + rng.random((*batch, 6, 3)), 1 + rng.random((*batch, 6))


def hilbert(order):
    """The optimum is all ones. Up to order 14 the numbers are whole, and so exact."""
    i = np.arange(1, order + 1)
    multiple = math.lcm(*range(2, 2 * order + 1)) if order <= 14 else 1
    A = multiple / (i[:, None] + i)
    return lx.LinearProgram(A.sum(1) + multiple / (i + 1), A, row_upper=A.sum(1), maximize=True)


@each_call
def test_each_instance_of_a_batch_has_its_own_bound(call):
    A, b = data(2, 1)
    errors = call(A, b).forward_error
    assert errors.shape == (2, 1)
    assert np.all((errors > 1e-16) & (errors < 1e-10))
    assert errors[1, 0] == pytest.approx(call(A[1, 0], b[1, 0]).forward_error, rel=0.9, abs=0)


@each_call
def test_the_bound_measures_a_wrong_answer(call):
    found = call(*data())
    size = np.abs(found.x).max()
    wrong = replace(found, x=found.x + 1e-5 * size * (found.x != 0))
    assert 0.99e-5 <= wrong.forward_error <= 1e-3


@each_call
def test_the_caller_may_change_its_arrays_and_pickle_the_solution(call):
    A, b = data()
    expected = call(A, b).forward_error
    found = call(A, b)
    A[:], b[:] = 1, np.nan
    assert pickle.loads(pickle.dumps(found)).forward_error == expected == found.forward_error


@pytest.mark.parametrize("name", ["linprog", "nnls", "chebyshev"])
def test_the_bound_is_in_the_callers_library_and_precision(name, library, dtype):
    A, b = (library.put(v, dtype) for v in data(2))
    found = CALLS[name](A, b)
    A[...] = 0
    errors = found.forward_error
    assert type(errors) is type(found.x)
    assert (errors.dtype, device_of(errors)) == (found.x.dtype, device_of(found.x))
    roundings = to_numpy(errors) / np.finfo(dtype).eps
    assert np.all((roundings > 1) & (roundings < 1e4))
    assert found.message == "2 optimal"


def test_an_epsilon_for_each_instance():
    model, epsilons = hilbert(30), np.array([1e-2, 1e-5, 1e-8])
    alone = [lx.solve(model, epsilon=epsilon).forward_error for epsilon in epsilons]
    found = lx.solve(model, epsilon=epsilons)
    epsilons[:] = 1
    assert found.forward_error == pytest.approx(alone, rel=0.5, abs=0)
    assert alone[2] > 1e4 * alone[0]


def test_a_big_batch_of_matrices_is_not_copied_but_its_change_is_noticed():
    A, b = data(COPIED_UP_TO // 18 + 1)
    found = lx.nnls(A, b)
    A *= 2
    with pytest.warns(RuntimeWarning, match="A has been overwritten.*solve a copy"):
        assert np.isinf(found.forward_error).all()


def test_an_instance_without_an_optimum_has_no_bound():
    found = lx.linprog(
        [[-1], [-1], [-1], [np.nan]], [[[1]], [[1]], [[-1]], [[1]]], [[1], [-1], [1], [1]]
    )
    assert found.status.tolist() == [0, 2, 3, 5]
    assert np.isnan(found.forward_error).tolist() == [False, True, True, True]
    stopped = lx.solve(lx.example("feed"), maxiter=1)
    assert (stopped.status, stopped.forward_error) == (1, np.inf)
    assert "digits" not in str(stopped)


def test_problems_with_nothing_in_them():
    assert lx.linprog([1, 2]).forward_error == 0
    assert lx.nnls(np.zeros((3, 0)), np.ones(3)).forward_error == 0
    assert lx.nnls(np.eye(2), [-1, -1]).forward_error == 0
    assert lx.nnls(np.eye(2), np.zeros((0, 2))).forward_error.shape == (0,)
    assert "several optima" in lx.bounded_lstsq(np.zeros((0, 2)), np.zeros(0)).message


@pytest.mark.parametrize("order", range(2, 15))
def test_hilberts_program(order):
    model = hilbert(order)
    found = lx.solve(model)
    assert np.abs(found.x - 1).max() / np.abs(found.x).max() <= found.forward_error
    assert found.forward_error <= 10 * np.finfo(float).eps * np.linalg.cond(model.A) or order > 10


@pytest.mark.parametrize("order", [10, 12, 14, 30, 60])
def test_few_digits_are_reported_with_their_cure(order):
    found = lx.solve(hilbert(order))
    for text in (found.message, " ".join(str(found).split()), found._repr_html_()):
        assert f"x may have {'few' if order == 10 else 'no'} correct digits" in text
        assert "least-squares" in text


def test_the_cure_works():
    A = hilbert(30).A
    assert lx.solve(hilbert(30), epsilon=1e-5).message == CHECKED
    assert "no correct digits" in lx.bounded_lstsq(A, A.sum(1)).message
    assert lx.bounded_lstsq(A, A.sum(1), epsilon=1e-6).message == CHECKED


@pytest.mark.parametrize(
    "solve",
    [
        lambda: lx.linprog([0.1, 0.3], [[-1, -3]], [-3]),
        lambda: lx.linprog([0.1, 0.3], [[-1, -3]], [-3], method="least-squares"),
        lambda: lx.linprog([1, -1], [[-1, 1]], [-1]),
        lambda: lx.nnls([[1, 1], [2, 2]], [1, 2]),
        lambda: lx.bounded_lstsq([[1, 1, 0], [1, 1, 0], [1, 0, 1], [1, 0, 1]], [1, 2, 3, 5]),
        lambda: lx.chebyshev([[1, 0], [1, 0], [0, 1]], [0, 2, 0]),
    ],
)
def test_a_tie_is_told_in_plain_words(solve):
    found = solve()
    assert found.forward_error >= 0.5
    assert "one of several optima" in found.message
    assert "spans the other optima" in str(found)
    assert "digits" not in str(found)


def test_a_degenerate_vertex_is_no_tie():
    found = lx.linprog([-1, -1], [[1, 0], [0, 1], [1, 1], [2, 1]], [1, 1, 2, 3])
    assert found.forward_error < 1e-14
    assert found.message == CHECKED


def test_an_x_of_zero_is_not_called_ill_conditioned():
    for fit in (lx.bounded_lstsq, lx.chebyshev):
        assert "x is zero to within rounding" in fit([[1], [1]], [1, -1]).message


def test_constraints_that_repeat_only_in_decimals():
    whole = lx.bounded_lstsq(np.eye(2), [3, 4], A_eq=[[1, 7], [3, 21]], b_eq=[3, 9])
    assert whole.forward_error < 1e-13
    found = lx.bounded_lstsq(np.eye(2), [3, 4], A_eq=[[0.1, 0.7], [0.3, 2.1]], b_eq=[0.3, 0.9])
    assert found.forward_error == np.inf
    assert "constraints repeat others" in found.message


def test_a_batch_counts_its_doubtful_instances():
    found = lx.linprog([1, 1], [[-1, -1]], [[-1], [1], [-2]])
    assert found.message == "3 optimal. In 2 of them x is one of several optima."
    assert "forward error" in str(found)


def test_nobody_pays_who_does_not_ask(monkeypatch):
    monkeypatch.setattr(Estimator, "__call__", None)
    assert lx.nnls(*data()).success
    for found in (lx.solve(supply_plan(1000)), lx.nnls(*data(101))):
        assert "only if you read forward_error" in str(found)


def test_a_large_program_stays_sparse():
    model = supply_plan(2000)
    lx.solve(supply_plan(200)).forward_error  # noqa: B018  (This imports SciPy's factors.)
    found = lx.solve(model)
    tracemalloc.start()
    error = found.forward_error
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * math.prod(model.shape) / 10
    assert 1e-16 < error < 1e-11
    assert "forward error" in str(found)
    found.x[np.argmax(found.x)] *= 1 + 1e-6
    assert replace(found).forward_error == pytest.approx(1e-6, rel=1e-3)


@needs_shared
@pytest.mark.parametrize("name", ["netlib/afiro.mps", "netlib/pilot4.mps", "large/ijo1366.mps.gz"])
def test_a_real_model_with_ties_raises_no_alarm_and_is_not_made_dense(name, monkeypatch):
    found = lx.solve(read_shared(name))
    if name.startswith("large"):
        monkeypatch.setattr(SparseMatrix, "dense", None)
    assert "one of several optima" in found.message


@pytest.mark.parametrize("kind", ["program", "fit"])
def test_sampling_overstates_the_bound_a_little(kind, monkeypatch):
    """Whole numbers make the optimum exactly all ones."""
    A = np.random.default_rng(0).integers(0, 1000, (300, 300)) + 10.0**7
    model = lx.LeastSquares(A, A.sum(1), 0)
    if kind == "program":
        model = lx.LinearProgram(np.ones(300), A, A.sum(1), A.sum(1))
    found = lx.solve(model)
    sampled = found.forward_error
    monkeypatch.setattr(spread, "EXACT_UP_TO", 10**4)
    assert np.abs(found.x - 1).max() <= replace(found).forward_error < sampled < 1e-2
    assert sampled <= 20 * replace(found).forward_error


def test_the_solutions_of_the_analyses():
    model, noise = lx.example("feed"), lx.Noise(0.01)
    plan = lx.protect(model, noise, samples=10)
    assert plan.nominal.forward_error < 1e-13
    assert plan.forward_error < 1e-7
    assert lx.study(hilbert(12), noise, 10).nominal.forward_error > 0.1
    assert lx.study(hilbert(30), noise, 10, epsilon=1e-3).nominal.forward_error < 1e-9


def test_the_command(cli, tmp_path):
    model = hilbert(12)
    sums = [" ".join(f"{v:+.0f} x{j}" for j, v in enumerate(row)) for row in (model.c, *model.A)]
    rows = "".join(f"{row} <= {b:.0f}\n" for row, b in zip(sums[1:], model.row_upper, strict=True))
    (tmp_path / "hilbert.lp").write_text(f"Maximize\n{sums[0]}\nSubject To\n{rows}End\n")
    assert "--method least-squares" in " ".join(cli("solve", "hilbert.lp")[1].split())
    assert json.loads(cli("solve", "--example", "feed", "--json")[1])["forward_error"] < 1e-13

    rows = "".join(f"x{j} + y{j} <= 1\n" for j in range(2000))
    (tmp_path / "large.lp").write_text(f"Maximize\nx0\nSubject To\n{rows}End\n")
    assert "add --forward-error" in cli("solve", "large.lp")[1]
    assert "forward_error" not in json.loads(cli("solve", "large.lp", "--json")[1])
    assert "spans the other optima" in cli("solve", "large.lp", "--forward-error")[1]
