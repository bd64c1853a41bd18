"""Arrays of other libraries reach the fused engine, and come back as their tensor kind."""

import array_api_strict
import dask.array
import numpy as np
import pytest
import scipy.sparse
from support import assert_close, launches_of

import lsqlp_xp as lx
from lsqlp_xp.kernels import cpu
from lsqlp_xp.models.arrays import to_numpy

torch = pytest.importorskip("torch")
jax = pytest.importorskip("jax")
jnp = jax.numpy
pytestmark = pytest.mark.slow

A = np.array([[2, 1], [1, 3], [1, 0.125]])
B = np.array([[1, 2, 3.0], [2, 2, 1]])
LIBRARIES = {"torch": torch.tensor, "jax": jnp.asarray, "strict": array_api_strict.asarray}
CALLS = {
    "nnls": lambda A, B: lx.nnls(A, B, start=lx.nnls(A, B)).x,
    "one": lambda A, B: lx.nnls(A, B[0, :]).fun,
    "equality": lambda A, B: lx.bounded_lstsq(A, B, A_eq=A[:1, :], b_eq=[1], epsilon=B[:, 0]).x,
    "linprog": lambda A, B: lx.linprog([-1, -1], A, B).ineqlin.marginals,
    "solve": lambda A, B: lx.solve(lx.LinearProgram([1, 1], A).replace(row_lower=B)).fun,
    "ranging": lambda A, B: lx.ranging(lx.LinearProgram([1, 1], A, B)).solution.x,
    "chebyshev": lambda A, B: lx.chebyshev(A, B).x,
    "path": lambda A, B: lx.chebyshev_path(A, B).at(0.1).x,
    "polyhedron": lambda A, B: lx.Polyhedron(A.T, B[:, :2]).maximize(A[:, 0]).point(1.0),
    "qr": lambda A, B: lx.linalg.qr_insert(*lx.linalg.qr(A, "complete"), B, 1)[1],
    "lstsq": lambda A, B: lx.linalg.lstsq(A, B),
    "householder": lambda A, B: lx.linalg.Householder(A).apply(B),
}


@pytest.fixture(params=LIBRARIES)
def put(request):
    with jax.enable_x64(True):
        yield LIBRARIES[request.param]


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_results_are_of_the_callers_kind(put, call):
    result = call(put(A), put(B))
    assert type(result) is type(put(A))
    assert_close(to_numpy(result), call(A, B), 1e-13)


def test_the_kernel_reads_the_callers_own_memory(put):
    there = put(A)
    *_, arguments = launches_of(cpu.CpuLauncher, lambda: lx.nnls(there, put(B)))["Fit"]
    assert np.shares_memory(arguments["fits"]["A"], np.from_dlpack(there))


def test_a_tensor_that_comes_back_is_the_kernels_own_memory():
    result = []
    launches = launches_of(cpu.CpuLauncher, lambda: result.extend(lx.linalg.qr(torch.tensor(A))))
    assert np.shares_memory(launches["Qr"][-1]["Q"], result[0].numpy())


def test_the_array_engine_stays_in_the_library():
    assert not launches_of(cpu.CpuLauncher, lambda: lx.nnls(torch.tensor(A), B, engine="array"))


def test_a_model_keeps_its_arrays_and_can_be_studied(put, engine):
    there = put(A)
    model = lx.LeastSquares(there, put(B[0]), 0)
    assert model.A is there
    assert "optimal" in repr(lx.solve(model, engine=engine))
    want = lx.study(lx.LeastSquares(A, B[0], 0), samples=5)
    assert_close(lx.study(model, samples=5, engine=engine).fun, want.fun, 1e-12)


@pytest.mark.filterwarnings("error")
def test_jax_without_float64():
    with jax.enable_x64(False):
        result = lx.linprog(jnp.array([-1, -1]), A, jnp.asarray(B))
    assert result.x.dtype == jnp.float32
    assert_close(to_numpy(result.fun), lx.linprog([-1, -1], A, B).fun, 1e-6)


def test_any_layout_of_a_tensor():
    want = lx.nnls(A, B).x
    tensor = torch.tensor(A)
    negated = torch.complex(tensor, -tensor).conj().imag
    for view in (
        tensor.T.contiguous().T,
        tensor.expand(2, 3, 2),
        tensor.repeat_interleave(2, 1)[:, ::2],
        negated,
    ):
        assert_close(lx.nnls(view, B).x, want, 1e-14)
    assert_close(lx.nnls(tensor.bfloat16(), torch.tensor(B).half()).x.double(), want, 1e-6)
    assert lx.nnls(tensor, torch.zeros((0, 3))).x.shape == (0, 2)


def test_a_start_does_not_decide_the_library():
    assert type(lx.nnls(A, B, start=lx.nnls(torch.tensor(A), B)).x) is np.ndarray
    assert type(lx.nnls(torch.tensor(A), B, start=lx.nnls(A, B)).x) is torch.Tensor


def test_tensors_beside_a_large_sparse_matrix():
    result = lx.linprog(
        -torch.ones(2500, dtype=torch.float64), scipy.sparse.eye(2500), np.ones(2500)
    )
    assert type(result.x) is torch.Tensor
    assert result.fun == -2500


def fitted(b):
    return lx.nnls(A, b).x


def with_a_tangent():
    with torch.autograd.forward_ad.dual_level():
        fitted(torch.autograd.forward_ad.make_dual(torch.ones(3), torch.ones(3)))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jax.jit(fitted)(B), "b is being traced by JAX.*pure_callback"),
        (lambda: jax.vmap(fitted)(B), "pass the whole batch"),
        (lambda: jax.grad(lambda b: fitted(b).sum())(B), "outside jit and grad"),
        (lambda: jax.jit(lambda b: lx.LeastSquares(A, b).b)(B), "b is being traced"),
        (lambda: fitted(dask.array.from_array(B)), r"b is a lazy Dask array.*compute"),
        (lambda: torch.vmap(fitted)(torch.tensor(B)), "pass the whole batch"),
        (lambda: torch.func.grad(lambda b: fitted(b).sum())(torch.tensor(B)), r"backward\(\)"),
        (lambda: torch.jit.trace(fitted, torch.tensor(B)), r"torch\.jit"),
        (lambda: fitted(torch.ones(3, device="meta")), "meta device"),
        (lambda: fitted(torch.tensor(B).to_sparse()), "to_dense"),
        (with_a_tangent, "forward-mode"),
        (lambda: lx.nnls(torch.tensor(A), jnp.ones(3)), "b is not in the same array library"),
        (lambda: fitted(torch.ones(3, dtype=torch.complex128)), "b is complex"),
    ],
)
def test_what_cannot_work_says_what_to_do(call, message):
    with pytest.raises(TypeError, match=message):
        call()


def test_the_advice_for_jit_works():
    shape = jax.ShapeDtypeStruct((2, 2), jnp.float32)
    result = jax.jit(lambda b: jax.pure_callback(fitted, shape, b))(B)
    assert_close(to_numpy(result), fitted(B), 1e-6)


def test_inside_torch_compile():
    b = torch.tensor(B, requires_grad=True)

    def loss(b):
        return fitted(2 * b).square().sum()

    compiled = torch.compile(loss, backend="eager")
    assert_close(*(torch.autograd.grad(f(b), b)[0] for f in (compiled, loss)), 1e-14)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs PyTorch on a CUDA GPU")
def test_cuda_tensors_on_a_side_stream():
    pytest.importorskip("cupy")
    with torch.cuda.stream(torch.cuda.Stream()):
        b = torch.zeros(B.shape, dtype=torch.float64, device="cuda")
        torch.cuda._sleep(10**8)  # noqa: SLF001 - so that a kernel on another stream reads zeros
        x = lx.nnls(A, b + torch.tensor(B, device="cuda"), engine="fused").x
        assert_close(x.cpu(), fitted(B), 1e-13)
