"""Tests of `bounded_lstsq` with inequalities and weights, and of its multipliers."""

import numpy as np
import pytest
from constrained_problems import exact_optimum, instance, problems
from exact import assert_infeasible
from support import assert_close, fetch, inf

import lsqlp_xp as lx

FITS = problems("plain", 6)
WEIGHTS = np.random.default_rng(1).uniform(0.5, 3, FITS.b.shape)


def test_inequalities_give_the_exact_optimum(backend):
    given = {name: backend.put(v) for name, v in vars(FITS).items()}
    solution = fetch(lx.bounded_lstsq(**given, engine=backend.engine))
    assert not solution.status.any()
    for k, (x, y) in enumerate(zip(solution.x, solution.row_duals, strict=True)):
        assert_close(x, exact_optimum(instance(FITS, k), x, y), 1e-12)


@pytest.mark.parametrize("left_out", [(), ("A_ub", "b_ub"), ("A_eq", "b_eq")], ids=str)
@pytest.mark.parametrize("epsilon", [None, 0.7])
def test_the_multipliers_are_the_slopes_of_half_the_sum_of_squares(engine, left_out, epsilon):
    given = {name: v for name, v in vars(FITS).items() if name not in left_out}
    options = {"weights": WEIGHTS, "epsilon": epsilon, "engine": engine}
    solution = lx.bounded_lstsq(**given, **options)
    residual = (FITS.A @ solution.x[..., None])[..., 0] - FITS.b
    assert_close(solution.fun, np.linalg.norm(WEIGHTS * residual, axis=1), 1e-13)

    def slope(moves):
        def half_squares(step):
            moved = {name: given[name] + step * move for name, move in moves.items()}
            near = lx.bounded_lstsq(**given | moved, **options)
            return (near.fun**2 + (epsilon or 0) ** 2 * (near.x**2).sum(axis=1)) / 2

        return (half_squares(1e-6) - half_squares(-1e-6)) / 2e-6

    rng = np.random.default_rng(2)
    sides = {key: rng.random(given[key].shape[1]) for key in ("b_ub", "b_eq") if key in given}
    assert_close(solution.row_duals @ np.concatenate([*sides.values()]), slope(sides), 1e-6)
    move = rng.random(6)
    assert solution.reduced_costs.any()
    assert_close(solution.reduced_costs @ move, slope({"lower": move, "upper": move}), 1e-6)


@pytest.mark.parametrize("count", [1, 20])
def test_weights_are_those_of_polyfit(engine, count):
    rng = np.random.default_rng(3)
    t, b, weights = rng.random(12), rng.random((count, 12)), rng.random(12)
    weights[4] = 0
    solution = lx.bounded_lstsq(np.vander(t, 3), b, weights=weights, engine=engine)
    assert_close(solution.x, np.polyfit(t, b.T, 2, w=weights).T, 1e-11)
    assert solution.row_duals is None


def test_each_instance_may_have_its_own_weights_for_one_matrix(engine):
    rng = np.random.default_rng(4)
    t, b, weights = rng.random(12), rng.random(12), rng.random((20, 12))
    solution = lx.bounded_lstsq(np.vander(t, 3), b, weights=weights, engine=engine)
    assert_close(solution.x, [np.polyfit(t, b, 2, w=w) for w in weights], 1e-11)


@pytest.mark.parametrize("epsilon", [None, 0.5])
def test_each_instance_gets_its_status(engine, epsilon):
    A_ub, b_ub = [[1, 1], [-1, 0]], [[1, inf], [1, -2], [np.nan, 0]]
    given = {"A_ub": A_ub, "b_ub": b_ub, "epsilon": epsilon}
    solution = lx.bounded_lstsq(np.eye(2), [2, 2], 0, **given, engine=engine)
    assert solution.status.tolist() == [0, 2, 5]
    assert_close(solution.x[0], [0.5, 0.5], 1e-14)
    assert np.isnan(solution.fun[1:]).all()
    assert_infeasible(lx.LinearProgram([0, 0], A_ub, row_upper=b_ub[1]), solution.farkas[1])


def test_a_proof_names_the_constraints():
    given = {"A_ub": [[1, 1]], "b_ub": [1], "A_eq": [[1, 0]], "b_eq": [2]}
    text = str(lx.bounded_lstsq([[1, 1]], [1], 0, **given))
    assert "A_ub[0]" in text
    assert "A_eq[0]" in text


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"A_ub": [[1, 1]]}, "A_ub and b_ub must be given together"),
        ({"A_ub": [[1, 1, 1]], "b_ub": [1]}, "A_ub has 3 columns, but A has 2"),
        ({"A_ub": [[1, 1]], "b_ub": [1, 2]}, "number of rows of A_ub"),
        ({"weights": [1, 2, 3]}, "weights has shape"),
        ({"weights": [1, -1]}, "weights must not be negative"),
    ],
)
def test_malformed_calls_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        lx.bounded_lstsq(np.eye(2), [1, 1], **given)


@pytest.mark.slow
@pytest.mark.parametrize("left_out", [(), ("A_ub", "b_ub"), ("A_eq", "b_eq")], ids=str)
@pytest.mark.parametrize("shared", [False, True])
def test_gradients_honour_the_constraints_and_the_weights(left_out, shared):
    torch = pytest.importorskip("torch")
    given = {name: v[:2] for name, v in vars(FITS).items() if name not in left_out}
    if shared:
        given = {name: v if name == "b" else v[0] for name, v in given.items()}
    given |= {"weights": WEIGHTS[0], "epsilon": np.array(0.3)}
    given |= {key: given[key].clip(-50, 50) for key in ("lower", "upper")}

    def solved(*values):
        solution = lx.bounded_lstsq(**dict(zip(given, values, strict=True)))
        assert solution.success.all()
        return solution.x, solution.fun

    leaves = [torch.tensor(v, requires_grad=True) for v in given.values()]
    assert torch.autograd.gradcheck(solved, leaves, fast_mode=True)


@pytest.mark.parametrize(
    "more", [{}, {"A_ub": [[1, 1]], "b_ub": [9]}, {"weights": [1, 2]}], ids=str
)
@pytest.mark.parametrize(("lower", "upper"), [([0, 1], 0.5), ([0, inf], inf)], ids=str)
def test_the_message_names_bounds_that_cross(engine, more, lower, upper):
    model = lx.LeastSquares(np.eye(2), [5, 5], lower, upper, **more, column_names=["a", "b"])
    message = lx.solve(model, engine=engine).message
    assert message == "The limits of variable b cross: no value fits."
