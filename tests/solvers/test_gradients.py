"""Tests of PyTorch's gradients, against finite differences."""

import numpy as np
import pytest
import scipy.sparse
from support import assert_close

import lsqlp_xp as lx

torch = pytest.importorskip("torch")
gradcheck = torch.autograd.gradcheck
pytestmark = pytest.mark.slow

BATCHES = {"one": ((), ()), "each": ((3,), (3,)), "shared": ((), (3,)), "crossed": ((2, 1), (3,))}
batches = pytest.mark.parametrize(("first", "second"), BATCHES.values(), ids=BATCHES)


def leaf(values):
    return torch.tensor(np.asarray(values, float), requires_grad=True)


def normal(seed, *shapes):
    rng = np.random.default_rng(seed)
    return [leaf(rng.standard_normal(shape)) for shape in shapes]


def solved(solution):
    assert solution.success.all()
    return solution.x, solution.fun


@batches
@pytest.mark.parametrize("shape", [(5, 3), (3, 3), (2, 4)], ids=str)
def test_lstsq(engine, first, second, shape):
    given = normal(0, (*first, *shape), (*second, shape[0]))
    assert gradcheck(lambda A, b: lx.linalg.lstsq(A, b, engine=engine), given)


def test_lstsq_at_a_constant_lower_rank_and_with_a_column():
    given = normal(1, (5, 2), (2, 4), (5, 1))
    assert gradcheck(lambda U, V, b: lx.linalg.lstsq(U @ V, b), given)


def test_the_gradient_of_lstsq_does_not_depend_on_the_units():
    A, b = normal(2, (9, 4), (9,))
    units = torch.tensor([1e-12, 1, 1e6, 1e12], dtype=torch.float64)
    want = torch.autograd.grad(lx.linalg.lstsq(A, b).sum(), (A, b))
    got = torch.autograd.grad((lx.linalg.lstsq(A * units, b) * units).sum(), (A, b))
    for pair in zip(got, want, strict=True):
        assert_close(*pair, 1e-12)


@batches
def test_nnls(first, second):
    given = normal(3, (*first, 6, 4), (*second, 6))
    assert 0 < (lx.nnls(*given).x == 0).double().mean() < 1
    assert gradcheck(lambda A, b: solved(lx.nnls(A, b)), given)


@batches
@pytest.mark.parametrize("shape", [(5, 3), (2, 4)], ids=str)
def test_a_ridge_for_each_instance(first, second, shape):
    A, b, size = normal(4, (*first, *shape), (*second, shape[0]), second)
    assert gradcheck(lambda A, b, e: solved(lx.nnls(A, b, epsilon=0.2 + e**2)), (A, b, size))


@batches
@pytest.mark.parametrize("extras", [(), ("A_eq", "b_eq"), ("A_eq", "b_eq", "epsilon")], ids=len)
def test_bounded_lstsq(first, second, extras):
    A, b, C, spread = normal(5, (*first, 7, 5), (*second, 7), (*first, 2, 5), (*second, 5))
    more = {"A_eq": C, "b_eq": leaf([0.05, -0.02]), "epsilon": leaf(0.7)}
    given = (A, b, leaf(-0.15), leaf(0.1 + 0.1 * spread.detach() ** 2), *map(more.get, extras))

    def call(*v):
        return solved(lx.bounded_lstsq(*v[:4], **dict(zip(extras, v[4:], strict=True))))

    x = call(*given)[0]
    assert ((x == given[2]) | (x == given[3])).any()
    assert gradcheck(call, given)
    assert gradcheck(lambda *v: call(*v)[1], given, fast_mode=True)


def test_the_array_engine_gives_the_same_gradients():
    given = normal(6, (3, 7, 4), (7,), (1, 4), (1,), ())

    def gradients(engine):
        A, b, C, d, e = given
        solution = lx.bounded_lstsq(A, b, -1, 0.3, A_eq=C, b_eq=d / 9, epsilon=e**2, engine=engine)
        return torch.autograd.grad(sum(v.square().sum() for v in solved(solution)), given)

    for pair in zip(gradients("array"), gradients("fused"), strict=True):
        assert_close(*pair, 1e-10)


def test_solve_with_a_model_and_a_ridge():
    def call(A, b, epsilon):
        return solved(lx.solve(lx.LeastSquares(A, b).replace(lower=0.0), epsilon=epsilon))

    assert gradcheck(call, (*normal(7, (5, 3), (5,)), leaf(0.5)))


@batches
@pytest.mark.parametrize("method", ["simplex", "least-squares"])
def test_linprog(first, second, method):
    c, A, C, room = normal(8, (*second, 4), (*first, 3, 4), (1, 4), (*first, 3))
    given = (c, A, leaf(0.1 + room.detach() ** 2), C, leaf([0.01]), leaf([[-0.5, 0.7]] * 4))
    assert gradcheck(
        lambda *v: solved(lx.linprog(*v, method=method))[1], given, fast_mode=method != "simplex"
    )


@pytest.mark.parametrize("maximize", [False, True])
def test_a_linear_program_with_ranges_and_an_offset(engine, maximize):
    def call(c, A, low, high, top, offset):
        model = lx.LinearProgram(c, A, low, high, -1.0, top, maximize, offset)
        return solved(lx.solve(model, engine=engine))[1]

    given = (*normal(9, (2, 4), (3, 4)), leaf(-0.4), leaf([0.3, 0.5, 0.6]), leaf(0.8), leaf(2.0))
    assert gradcheck(call, given, fast_mode=engine == "array")


def test_a_sparse_matrix_beside_a_tensor():
    def call(A):
        ones = scipy.sparse.csr_array(np.ones((1, 3)))
        return solved(lx.linprog([1, 2, 3], A, [1.0], ones, [2.0]))[1]

    assert gradcheck(call, leaf([[2, 0.1, 0.3]]))


def test_at_a_tie_a_variable_stays_at_its_bound():
    b = leaf([1, 0])
    solution = lx.nnls(np.eye(2), b)
    assert torch.autograd.grad(solution.x.sum(), b, retain_graph=True)[0].tolist() == [1, 0]
    assert torch.autograd.grad(solution.fun, b)[0].tolist() == [0, 0]  # The norm has a corner.


@pytest.mark.parametrize(
    "call",
    [
        lambda A, b: lx.nnls(A, b).x.sum(dim=-1),
        lambda A, b: lx.bounded_lstsq(A, b, 0, A_eq=[[1, 1]], b_eq=[1], epsilon=1).fun,
        lambda A, b: lx.linalg.lstsq(A, b).sum(dim=-1),
        lambda A, b: lx.linprog([-1, -1], A, b).fun,
    ],
)
def test_a_failed_instance_gives_nan_only_if_the_loss_uses_it(call):
    A, b = leaf([[2, 1], [1, 3], [1, 0.1]]), leaf([[1, 2, 3], [np.nan, 1, 1], [2, 2, 1]])
    want = torch.autograd.grad(call(A, b[::2]).sum(), (A, b))
    for pair in zip(torch.autograd.grad(call(A, b)[::2].sum(), (A, b)), want, strict=True):
        assert_close(*pair, 1e-13)
    of_A, of_b = torch.autograd.grad(call(A, b).sum(), (A, b))
    assert of_A.isnan().all()
    assert of_b[1].isnan().all()
    assert_close(of_b[::2], want[1][::2], 1e-13)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda A, b: lx.linprog(-b[:2], A, b).x, "only fun"),
        (lambda A, b: lx.linprog(-b[:2], A, b).slack, "only fun"),
        (lambda A, b: lx.linprog(-b[:2], A, b).ineqlin.marginals, "only fun"),
        (lambda A, b: lx.linprog(-b[:2], A, b, epsilon=1e-3).fun, "no gradient"),
        (lambda A, b: lx.nnls(A, b).error, "only x and fun"),
        (lambda A, b: lx.chebyshev(A, b).fun, "chebyshev have no gradient"),
        (lambda A, b: lx.solve(lx.Minimax(A, b)).x, "minimax fit has no gradient"),
        (lambda A, b: lx.chebyshev_path(A, b).at(0.1).x, "no gradient"),
        (lambda A, b: lx.nonnegative_solution(A, b).fun, "no gradient"),
        (lambda A, b: lx.Polyhedron(A.T, b[:2]).M, "Polyhedron.M have no gradient"),
        (lambda A, b: lx.Polyhedron(A, b).least_norm().x, "no gradient"),
        (lambda A, b: lx.ranging(lx.LinearProgram(-b[:2], A, None, b)).cost_upper, "no gradient"),
        (lambda A, b: lx.linalg.qr(A)[1], "qr have no gradient"),
        (lambda A, b: lx.linalg.Householder(A).apply(b.detach()), "no gradient"),
        (lambda A, b: lx.linalg.solve_triangular(A[:2], b[:2]), "no gradient"),
        (
            lambda A, b: torch.autograd.grad(lx.nnls(A, b).fun, b, create_graph=True)[0],
            "no second derivative",
        ),
    ],
)
def test_a_result_without_a_gradient_says_so(call, message):
    A, b = leaf([[2, 1], [1, 3], [1, 0.1]]), leaf([1, 2, 3])
    loss = call(A, b).sum() + b.sum()
    with pytest.raises(RuntimeError, match=message):
        loss.backward()


def test_tensors_in_a_list_are_not_detached():
    with pytest.raises(TypeError, match=r"b is a sequence of tensors.*torch\.stack"):
        lx.nnls(np.eye(2), [leaf(1.0), leaf(2.0)])


def test_without_a_recording_the_results_are_plain():
    A, b = normal(10, (4, 2), (4,))
    with torch.no_grad():
        assert not lx.nnls(A, b).x.requires_grad
    solution = lx.nnls(A, b)
    assert not lx.nnls(A.detach(), b.detach(), start=solution).x.requires_grad
    assert "optimal" in repr(solution)
    model = lx.LinearProgram(b[:2] ** 2, A, None, 1.0, offset=b[0])
    assert lx.study(model, samples=3, device="cpu").status.tolist() == [0] * 3


def test_a_write_between_the_passes_is_noticed():
    A, b = normal(11, (4, 2), (4,))
    side = b * 1
    fun = lx.nnls(A, side).fun
    side += 1
    with pytest.raises(RuntimeError, match="inplace"):
        fun.backward()


def test_float32_has_float32_gradients():
    A, b = (v.detach().float().requires_grad_() for v in normal(12, (9, 3), (5, 9)))

    def gradient(A, b):
        solution = lx.bounded_lstsq(A, b, 0, A_eq=[[1, 1, 1]], b_eq=[1])
        return solution.x.dtype, torch.autograd.grad(
            solution.x.square().sum() + solution.fun.sum(), b
        )[0]

    (kind, got), (_, want) = gradient(A, b), gradient(A.double(), b.double())
    assert kind == got.dtype == torch.float32
    assert_close(got.double(), want, 1e-5)


def test_the_example_of_the_manual():
    b = torch.tensor([2.0, 1.0, -3.0], requires_grad=True)
    lx.nnls([[1, 0], [1, 1], [0, 1]], b).x.sum().backward()
    assert_close(b.grad, [0.5, 0.5, 0], 1e-6)
