"""Tests a CVXPY problem's copies and monomials, and that the problem itself is never changed."""

import concurrent.futures
import math

import numpy as np
import pytest
import scipy.sparse

import lsqlp_xp as lx
from lsqlp_xp.models.model import origin_of

cp = pytest.importorskip("cvxpy")

NAMES = ["p", "v[0]", "v[2]"]
P, A, C = (0,), (1,), (2,)
SHIFT = scipy.sparse.csr_array(np.roll(np.eye(3), 1, axis=1))

# Each case is a convex cost of x in the Parameters p and v, and its monomials besides the constant.
COSTS = {
    "linear": (lambda x, p, v: v @ x - 2 * p, {P, A, C}),
    "product": (lambda x, p, v: p * (v @ x), {P, P + A, P + C}),
    "entrywise": (lambda x, p, v: cp.multiply(v, v) @ x, {A * 2, C * 2}),
    "indexed": (lambda x, p, v: v[0] * v[1] * x[0] + v[[2, 1]] @ x[:2], {A, C}),
    "sparse": (lambda x, p, v: cp.multiply(SHIFT @ v, v) @ (SHIFT.T @ x), {A, C, A + C}),
    "matrix": (lambda x, p, v: cp.sum(cp.diag(v) @ cp.vstack([x, -x]).T[:, 0]), {A, C}),
    "stacked": (lambda x, p, v: cp.hstack([p, cp.cumsum(v)[:2]]) @ x, {P, A}),
    "power": (lambda x, p, v: p**3 * x[0] + cp.square(v[0]), {P * 3, A * 2}),
    "unbound entry": (lambda x, p, v: p * x[0] / v[1] + cp.exp(v[1]) * x[1], {P}),
    "kink in x": (lambda x, p, v: p * cp.sum(cp.pos(v - x)) + cp.sum(x), {P, A, C}),
    "norms": (lambda x, p, v: cp.norm1(x - v) + cp.norm_inf(p * x - 1), {P, A, C}),
    "running sum": (lambda x, p, v: p * cp.cumsum(cp.multiply(v, x))[1], {P, A, C}),
    "running sum of one": (lambda x, p, v: p * cp.cumsum(v[0] * x[:1])[0], {P, A, P + A}),
    "division": (lambda x, p, v: x[0] / p, None),
    "abs": (lambda x, p, v: cp.abs(p - 1.5) + x[0], None),
    "maximum": (lambda x, p, v: cp.max(v) * x[0], None),
    "concave": (lambda x, p, v: cp.minimum(p, 1.5) * x[0], None),
    "exp": (lambda x, p, v: cp.exp(p) + x[0], None),
    "root": (lambda x, p, v: cp.sqrt(p) * x[0], None),
    "exponent": (lambda x, p, v: cp.power(v[1], p) * x[0], None),
    "sorted": (lambda x, p, v: cp.dotsort(x, v), None),
}


def binding_of(problem, *names):
    return origin_of(lx.read(problem)).bind(list(names))


def numbers(model):
    every = np.concatenate([np.ravel(getattr(model, name)) for name in model.kind.axes])
    return every[np.isfinite(every)]


@pytest.mark.parametrize("name", COSTS)
def test_expressions(name):
    cost, monomials = COSTS[name]
    x = cp.Variable(3, name="x", bounds=[1, 3])
    p = cp.Parameter(name="p", nonneg=True, value=2.0)
    v = cp.Parameter(3, name="v", nonneg=True, value=np.full(3, 1.5))
    need = cp.sum(x) >= 4
    idle = x[0] <= 3 + cp.hstack([p, v])[2]  # It uses both Parameters, but no entry that varies.
    problem = cp.Problem(cp.Minimize(cost(x, p, v)), [need, idle])
    binding = binding_of(problem, *NAMES)
    assert binding.monomials == (monomials and {(), *monomials})
    rows = np.random.default_rng(0).uniform(0.5, 4, (8, 3))
    copies = [binding.build(**dict(zip(NAMES, row, strict=True))) for row in rows]
    assert (p.value, v.value.tolist()) == (2, [1.5] * 3)
    for (first, a, c), copy in zip(rows[:3], copies, strict=False):
        stated = cost(x, cp.Constant(first), cp.Constant([a, 1.5, c]))
        optimum = cp.Problem(cp.Minimize(stated), [need]).solve("CLARABEL")
        assert lx.solve(copy).fun == pytest.approx(optimum, abs=1e-6)
    if monomials:
        basis = [[math.prod(row[list(m)]) for m in binding.monomials] for row in rows]
        table = np.array([numbers(copy) for copy in copies])
        np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, table)[0], table, atol=1e-9)


def test_fifty_prices_and_quantities_give_fifty_products():
    price, amount = (cp.Parameter(50, name=name, value=np.ones(50)) for name in "pq")
    x = cp.Variable(50, bounds=[0, 1])
    problem = cp.Problem(cp.Maximize(cp.multiply(price, amount) @ x))
    binding = binding_of(problem, *(f"{name}[{j}]" for name in "pq" for j in range(50)))
    assert binding.monomials == {(), *((j, 50 + j) for j in range(50))}


def test_an_entry_of_a_matrix():
    costs = cp.Parameter((2, 3), name="costs", value=np.zeros((2, 3)))
    x = cp.Variable((2, 3), name="x", bounds=[0, 1])
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(costs, x)) + costs[0, 1] ** 2))
    binding = binding_of(problem, "costs[0,1]", "costs[1,0]")
    copy = binding.build(**{"costs[0,1]": 7.0})
    assert (copy.column_names[copy.c.argmax()], copy.offset) == ("x[0,1]", 49)
    assert binding.monomials == {(), (0,), (1,), (0, 0)}


def test_parameters_in_bounds():
    low, high = cp.Parameter(name="low", value=2.0), cp.Parameter(name="high", value=3.0)
    x = cp.Variable(2, nonneg=True, bounds=[low, high * high])
    problem = cp.Problem(cp.Minimize(x[0] - x[1]))
    assert lx.solve(problem).fun == 2 - 9
    assert binding_of(problem, "high").monomials == {(), (0, 0)}
    assert binding_of(problem, "high").build(high=4).upper.tolist() == [16, 16]
    clipped = binding_of(problem, "low")
    assert clipped.monomials is None
    assert [clipped.build(low=value).lower[0] for value in (-1, 1)] == [0, 1]


@pytest.mark.parametrize("penalty", [cp.pos, cp.abs, lambda short: cp.max(cp.hstack([short, 0]))])
def test_auxiliary_columns_keep_no_bounds_from_the_nominal_numbers(penalty):
    make = cp.Variable(name="make", bounds=[0, 80])
    plan = cp.Problem(cp.Minimize(make + 3 * penalty(100 - make)))
    study = lx.study(plan, lx.Parameter("k", "uniform(0.5, 1.5)").scales("b"), 300)
    demand = 100 * study.inputs["k"]
    assert study.fun == pytest.approx(np.minimum(demand, 80) + 3 * np.maximum(demand - 80, 0))


def test_a_sign_that_makes_the_problem_convex_must_hold_in_every_copy():
    weight, x = cp.Parameter(name="weight", nonneg=True, value=1.0), cp.Variable(bounds=[-1, 1])
    problem = cp.Problem(cp.Minimize(weight * cp.abs(x)))
    with pytest.raises(ValueError, match="must be nonnegative"):
        lx.study(problem, lx.Parameter("weight", "uniform(-0.01, 1)"), 2000)


def test_a_callback_is_read_and_not_varied():
    p, x = cp.Parameter(name="p", value=2.0), cp.Variable(bounds=[1, 2])
    problem = cp.Problem(cp.Minimize(p * x + cp.CallbackParam(lambda: 3 * p.value, name="fee")))
    assert lx.solve(problem).fun == 8
    with pytest.raises(ValueError, match=r"CallbackParam 'fee'.*expression of Parameters"):
        lx.study(problem, lx.Parameter("p", "uniform(1, 2)"))


def test_threads_may_study_one_problem_while_its_owner_solves_it():
    price, room = cp.Parameter(name="price", value=5.0), cp.Parameter(name="room", value=40.0)
    x = cp.Variable(20, nonneg=True)
    problem = cp.Problem(cp.Maximize(price * cp.sum(x)), [cp.sum(x) <= room])
    problem.solve("CLARABEL")
    compiled = problem.get_problem_data("CLARABEL")[1]

    def is_right(name):
        study = lx.study(problem, lx.Parameter(name, "uniform(1, 100)"), 100)
        return np.allclose(study.fun, study.inputs[name] * (40 if name == "price" else 5))

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        studies = [pool.submit(is_right, name) for name in ["price", "room"] * 2]
        while not all(study.done() for study in studies):
            assert problem.solve("CLARABEL") == pytest.approx(200)
    assert all(study.result() for study in studies)
    assert problem.get_problem_data("CLARABEL")[1] is compiled
