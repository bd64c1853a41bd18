import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from exact import assert_certified
from support import as_batch, assert_close, awkward_programs, fetch, highs, inf, instances

import lsqlp_xp as lx
from lsqlp_xp.kernels import cpu
from lsqlp_xp.models.arrays import device_of, to_numpy
from lsqlp_xp.models.model import arrays_of
from lsqlp_xp.solvers.base.instances import Programs
from lsqlp_xp.solvers.engines import resolve
from lsqlp_xp.solvers.lp import check as lp_check
from lsqlp_xp.solvers.lp.minimise import minimise
from lsqlp_xp.throughput.problems import dense_programs, sparse_program


@pytest.mark.parametrize("shape", [(1, 1), (4, 7), (9, 5), (12, 18)], ids=str)
@pytest.mark.parametrize("maximize", [False, True])
def test_awkward_programs_agree_with_highs(backend, shape, maximize):
    batch = awkward_programs(60, *shape, seed=sum(shape), maximize=maximize, offset=2.5)
    solution, models = backend.solve(batch), instances(batch)
    status, fun = highs(models)
    np.testing.assert_array_equal(solution.status, status)
    assert_close(solution.fun, fun, 1e-9)
    assert solution.error.max() <= 1e-9
    for k, model in enumerate(models):
        assert_certified(model, solution, k)


def test_float32_keeps_its_type_and_its_tolerance(backend):
    batch = awkward_programs(60, 6, 8, seed=1)
    solution, want = backend.solve(batch, "float32"), lx.solve(batch)
    assert solution.x.dtype == solution.fun.dtype == solution.row_duals.dtype == np.float32
    np.testing.assert_array_equal(solution.status, want.status)
    assert_close(solution.fun, want.fun, 1e-4)


@pytest.mark.parametrize("instructions", cpu.instruction_sets())
def test_each_instruction_set(monkeypatch, instructions):
    monkeypatch.setenv(cpu.FORCE_VARIABLE, instructions)
    assert cpu.cpu_launcher().instructions == instructions
    for batch in (awkward_programs(40, 11, 19, seed=2), dense_programs(5, 21, 37)):
        status, fun = highs(instances(batch))
        for dtype, tolerance in ((np.float64, 1e-9), (np.float32, 1e-3)):
            solution = lx.solve(
                batch.replace(**{k: v.astype(dtype) for k, v in arrays_of(batch).items()})
            )
            np.testing.assert_array_equal(solution.status, status)
            assert_close(solution.fun, fun, tolerance)
    A, b = batch.A, batch.row_upper
    assert_close(lx.nnls(A.mT, A[:, 0]).fun, [scipy.optimize.nnls(M.T, M[0])[1] for M in A], 1e-12)
    assert_close(
        lx.nnls(A, b).fun, [scipy.optimize.nnls(*p)[1] for p in zip(A, b, strict=True)], 1e-11
    )
    noise = [lx.Noise(1e-2, distribution=name) for name in ("uniform", "normal", "sign")]
    study = lx.study(sparse_program(25, 50), noise, 101, device="cpu")
    assert_close(study.fun, highs(map(study.instance, range(101)))[1], 1e-9)


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv(cpu.FORCE_VARIABLE, "avx9000")
    with pytest.raises(ValueError, match=r"avx9000.*baseline"):
        lx.linprog([1])


def test_a_large_sparse_program(engine):
    model = sparse_program(120, 200)
    assert_close(lx.solve(model, engine=engine).fun, highs([model])[1][0], 1e-10)


def test_scipy_fields(backend):
    rng = np.random.default_rng(0)
    given = {
        "c": rng.standard_normal(6),
        "A_ub": rng.standard_normal((4, 6)),
        "b_ub": rng.random(4),
    }
    given |= {"A_eq": rng.standard_normal((2, 6)), "b_eq": rng.random(2) / 4}
    bounds = [(-1, 1), (None, 2), (-3, None), (0, 0.1), (-2, 2), (-1, 4)]
    want = scipy.optimize.linprog(**given, bounds=bounds)
    there = {name: backend.put(v) for name, v in given.items()}
    solution = lx.linprog(**there, bounds=bounds, engine=backend.engine)
    assert want.success
    assert bool(solution.success)
    assert solution.x.shape == (6,)
    assert solution.fun.shape == solution.status.shape == ()
    assert to_numpy(solution.status).dtype == np.int8
    assert device_of(solution.x) == device_of(there["c"])
    for name in ("x", "fun", "slack", "con"):
        assert_close(solution[name], want[name], 1e-9)
    for name in ("ineqlin", "eqlin", "lower", "upper"):
        assert_close(solution[name].marginals, want[name].marginals, 1e-9)
        assert_close(solution[name].residual, want[name].residual, 1e-9)


@pytest.mark.parametrize("maximize", [False, True])
def test_duals_are_the_slopes_of_the_objective(backend, maximize):
    sign = 1 if maximize else -1
    model = lx.LinearProgram(
        sign * np.array([3, 2, -1]),
        [[1, 1, 1], [1, 3, 0]],
        row_upper=[4, 20],
        upper=[3, inf, inf],
        maximize=maximize,
    )
    solution = backend.solve(model)
    assert solution.basis.tolist() == [1, 0, -1, 1, 0]
    assert_close(solution.row_duals, [2 * sign, 0], 1e-14)
    assert_close(solution.reduced_costs, [sign, 0, -3 * sign], 1e-14)
    assert_close(backend.solve(model.replace(row_upper=[4.5, 20])).fun - solution.fun, sign, 1e-14)


def test_batch_axes_broadcast(backend, monkeypatch):
    monkeypatch.setattr("lsqlp_xp.solvers.base.batches.chunk_length", lambda *_: 5)
    c, b = np.array([1.0, 2, 3]).reshape(3, 1, 1) * [-1, -2], np.arange(1.0, 5)[:, None]
    solution = lx.linprog(
        backend.put(c), backend.put([[1, 1]]), backend.put(b), engine=backend.engine
    )
    assert_close(solution.fun, -2 * np.outer([1, 2, 3], [1, 2, 3, 4]), 1e-15)
    bounds = backend.put([[[0, 1], [0, np.nan]], [[0, 1], [np.nan, 0.5]]])
    assert_close(
        lx.linprog(backend.put([-1, -2]), [[1, 1]], [3], bounds=bounds, engine=backend.engine).fun,
        [-6, -2],
        1e-15,
    )


@pytest.mark.parametrize("name", ["c", "A", "row_upper", "lower"])
def test_one_bad_instance_spoils_no_other(backend, name):
    batch = dense_programs(4, 3, 5).replace(lower=np.zeros((4, 5)))
    want = backend.solve(batch)
    getattr(batch, name)[1].flat[0] = np.nan
    batch.A[3, 0, 0] = inf
    solution = backend.solve(batch)
    assert solution.status.tolist() == [0, 5, 0, 5]
    assert np.isnan(solution.fun[1::2]).all()
    assert_close(solution.x[::2], want.x[::2], 1e-13)


def test_crossed_limits_name_their_variable(backend):
    model = lx.LinearProgram(
        [1, 1],
        [[1, 1]],
        [[0], [0], [3], [inf]],
        [[2], [2], [2], [inf]],
        [[0, 0], [0, 2], [0, 0], [0, 0]],
        1,
    )
    solution = backend.solve(model)
    assert solution.status.tolist() == [0, 2, 2, 2]
    assert solution.crossed.tolist() == [-1, 1, 2, 2]
    assert (
        "variable salt"
        in lx.solve(lx.LinearProgram([1], [[1]], lower=2, upper=1, column_names=["salt"])).message
    )


def test_empty_dimensions(backend):
    no_rows = backend.solve(
        lx.LinearProgram([[1, -1], [1, 1], [-1, 0]], np.ones((0, 2)), upper=[inf, 4])
    )
    assert no_rows.status.tolist() == [0, 0, 3]
    assert_close(no_rows.fun, [-4, 0, np.nan], 0)
    no_columns = backend.solve(lx.LinearProgram(np.ones(0), np.ones((2, 0)), [[-1, 0], [1, 0]], 5))
    assert no_columns.status.tolist() == [0, 2]
    assert no_columns.basis.shape == (2, 2)
    assert backend.solve(lx.LinearProgram(np.ones(0), np.ones((0, 0)))).fun == 0
    assert backend.solve(lx.LinearProgram(np.ones((0, 3)), np.ones((2, 3)))).x.shape == (0, 3)


def test_warm_starts_and_the_iteration_limit(backend):
    batch = backend.model(dense_programs(3, 10, 16))
    cold = lx.solve(batch, engine=backend.engine)
    warm = fetch(lx.solve(batch, cold, engine=backend.engine))
    assert warm.nit.tolist() == [0, 0, 0]
    assert_close(warm.fun, to_numpy(cold.fun), 1e-12)
    short = fetch(lx.solve(batch, maxiter=2, engine=backend.engine))
    assert short.status.tolist() == [1, 1, 1]
    assert short.nit.tolist() == [2, 2, 2]


def test_any_start_will_do(engine):
    batch, rng = awkward_programs(200, 6, 7, seed=3), np.random.default_rng(0)
    cold, start = lx.solve(batch), lx.solve(batch)
    start.basis = rng.permuted(start.basis, axis=1)  # These bases are often singular.
    start.basis[::7] = rng.integers(-1, 3, start.basis[::7].shape)  # These have a wrong size.
    solution = lx.solve(batch, start, engine=engine)
    np.testing.assert_array_equal(solution.status, cold.status)
    assert_close(solution.fun, cold.fun, 1e-9)


def test_cycling_examples_end(engine):
    beale = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    assert_close(
        lx.linprog([-0.75, 150, -0.02, 6], beale, [0, 0, 1], engine=engine).fun, -0.05, 1e-13
    )
    size = 9  # An assignment problem is degenerate at every vertex.
    A = np.vstack([np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))])
    costs = np.random.default_rng(0).integers(0, 3, (20, size, size))
    want = [M[scipy.optimize.linear_sum_assignment(M)].sum() for M in costs]
    assert_close(
        lx.linprog(costs.reshape(20, -1), A_eq=A, b_eq=np.ones(2 * size), engine=engine).fun,
        want,
        1e-12,
    )


def test_tiny_coefficients_and_huge_bounds_count(engine):
    assert_close(lx.linprog([-1], [[1e-15]], [1e-3], engine=engine).x, [1e12], 1e-14)
    assert lx.linprog([1], [[1e-12]], [-1e-14], engine=engine).status == lx.Status.INFEASIBLE
    assert lx.linprog([-1e-13, 1], [[0, 1]], [1], engine=engine).status == lx.Status.UNBOUNDED
    solution = lx.linprog(
        [1, 1], [[-1, -2], [-2, -1]], [-3, -3], bounds=(-1e30, 1e30), engine=engine
    )
    assert_close(solution.x, [1, 1], 1e-14)


def test_the_check_rejects_spoiled_answers():
    batch = awkward_programs(300, 5, 7, seed=4)
    solution, lp = lx.solve(batch), Programs.of(as_batch(batch))
    solved = solution.status == 0
    with np.errstate(all="ignore"):
        assert lp_check.optimality(lp, solution.x, solution.row_duals)[solved].max() <= 1e-13
        other = lx.solve(batch.replace(c=-batch.c))  # Its points are feasible but not optimal.
        worse = solved & (other.status == 0) & (-other.fun > solution.fun + 1e-6)
        assert worse.sum() > 20
        assert lp_check.optimality(lp, other.x, solution.row_duals)[worse].min() > 1e-4
        costly = solved & (np.abs(batch.c).sum(axis=1) > 0)
        assert (
            lp_check.optimality(lp, solution.x - 1e-5 * batch.c, solution.row_duals)[costly].min()
            > 1e-9
        )
        assert np.isinf(lp_check.optimality(lp, solution.x * np.nan, solution.row_duals)).all()
        for status, judge, proof in (
            (2, lp_check.farkas, solution.farkas),
            (3, lp_check.descent, solution.ray),
        ):
            has_status = solution.status == status
            assert has_status.sum() > 5
            assert judge(lp, proof)[has_status].max() <= 1e-13
            assert judge(lp, proof[has_status][:1] + 0 * proof)[solved].min() > 1e-9
            assert np.isinf(judge(lp, 0 * proof)).all()


def test_the_kernels_check_is_the_same_check():
    lp = Programs.of(as_batch(dense_programs(50, 9, 14)))
    solution = minimise(lp, resolve(lp.c, "fused", maxiter=4))  # It stops far from the optimum.
    assert solution.error.min() > 1e-3
    with np.errstate(all="ignore"):
        want = lp_check.optimality(lp, solution.x, solution.row_duals)
    assert_close(solution.error, want, 1e-12)


@pytest.mark.usefixtures("qr_only")
def test_the_qr_simplex_on_its_own():
    batch, rng = awkward_programs(200, 9, 12, seed=7), np.random.default_rng(0)
    (status, fun), start = highs(instances(batch)), lx.solve(batch)
    start.basis = rng.permuted(start.basis, axis=1)
    for solution in (lx.solve(batch), lx.solve(batch, start)):
        np.testing.assert_array_equal(solution.status, status)
        assert_close(solution.fun, fun, 1e-9)


def test_an_answer_that_misses_the_tolerance_is_not_optimal(engine):
    solution = lx.solve(dense_programs(6, 8, 12), tol=1e-30, engine=engine)
    assert solution.status.tolist() == [4] * 6
    assert_close(solution.fun, lx.solve(dense_programs(6, 8, 12)).fun, 1e-12)


def test_other_containers_are_accepted_and_left_unchanged(engine):
    import pandas as pd  # Imported here, so that this file's GPU tests run without it.

    A = pd.DataFrame([[1, 2], [3, 1]], index=["wood", "time"], columns=["chair", "desk"])
    for matrix in (
        A,
        scipy.sparse.csr_array(A),
        scipy.sparse.coo_matrix(A),
        A.to_numpy(),
        A.convert_dtypes(),
    ):
        assert_close(
            lx.linprog(pd.Series([-1, -1]), matrix, (4, 7), engine=engine, method="highs").x,
            [2, 1],
            1e-15,
        )
    model = lx.LinearProgram([-1, -1], A, row_upper=[4, 7])
    assert lx.solve(model).to_pandas()["x"].to_dict() == pytest.approx({"chair": 2, "desk": 1})
    assert lx.linprog([1, 1], bounds=scipy.optimize.Bounds(2, 3)).fun == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A_ub": [[1, 2, 3]], "b_ub": [1]}, "A_ub has 3 columns, but c has 2"),
        ({"A_ub": np.eye(2), "b_ub": np.ones((2, 3))}, r"pass the transpose, b_ub\.mT"),
        ({"integrality": [0, 2]}, "semi-continuous variables are not supported"),
        ({"callback": print}, "callback must be None"),
        ({"A_eq": np.eye(2)}, "A_eq and b_eq must be given together"),
        ({"A_ub": np.ones((3, 1, 2)), "b_ub": np.ones((4, 1))}, r"A_ub \(3,\), b_ub \(4,\)"),
        ({"A_ub": [[1, 2], [3]], "b_ub": [1, 1]}, "A_ub must be a rectangular array"),
        ({"A_ub": [["a", "b"]], "b_ub": [1]}, "A_ub must hold numbers"),
        ({"A_ub": [[1j, 1]], "b_ub": [1]}, "A_ub is complex"),
        ({"bounds": [(0, 1)] * 3}, "bounds has shape"),
        ({"method": "magic"}, "method must be one of"),
        ({"method": "simplex", "epsilon": 0.1}, "need method"),
        ({"epsilon": -1}, "epsilon must be a positive"),
        ({"engine": "turbo"}, "engine must be one of"),
        ({"threads": 0}, "threads must be"),
        ({"start": [1, 2]}, "start must be the Solution"),
        ({"A_ub": np.ones((3, 2001, 2)), "b_ub": np.ones(2001)}, "2,000 rows by 10,000 columns"),
        ({"A_ub": np.ones((10**6 + 1, 2)), "b_ub": np.ones(10**6 + 1)}, "a million rows"),
    ],
)
def test_malformed_calls_name_the_cause(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lx.linprog([1, 2], **arguments)


@pytest.mark.parametrize("library", ["strict"], indirect=True)
def test_the_array_engine_reads_from_its_device_only_every_few_steps(library, monkeypatch):
    reads, kind = [], type(library.put([0]))
    for name in ("__bool__", "__int__", "__float__", "__index__", "__dlpack__"):
        read = getattr(kind, name)
        monkeypatch.setattr(
            kind, name, lambda a, *v, read=read, **k: reads.append(a.size) or read(a, *v, **k)
        )
    batch = library.model(dense_programs(4, 20, 40))
    for run in (
        lambda: lx.solve(batch, engine="array"),
        lambda: lx.nnls(batch.A, batch.row_upper, engine="array"),
    ):
        reads.clear()
        solution = run()
        assert set(reads) == {1}
        assert len(reads) < 25 + to_numpy(solution.nit).max() / 3


def test_scipys_calls_as_people_write_them():
    given = ([-1, -2], [[1, 1], [1, 3]], [[4], [6]], None, None, (0, None), "highs", None, None)
    want = scipy.optimize.linprog(*given, None, None)
    for solution in (lx.linprog(*given, None, None), lx.linprog(*given[:3], integrality=[0, 0])):
        assert solution.x.shape == want.x.shape
        for key in ("x", "fun", "slack", "con", "status", "success"):
            assert key in solution
            assert_close(dict(solution)[key], want[key], 1e-12)
    assert dict(solution.items()).keys() >= {"ineqlin", "message", "nit"}
    assert "violation" not in solution.keys()  # noqa: SIM118
    with pytest.warns(UserWarning, match="ignores x0") as caught:
        lx.linprog(*given, x0=[0, 0])
    assert caught[0].filename == __file__
    assert_close(lx.nnls(*given[1:3]).x, scipy.optimize.nnls(*given[1:3])[0], 1e-12)
    with pytest.raises(ValueError, match=r"upper\[\.\.\., 0\]"):  # This shape is ambiguous.
        lx.bounded_lstsq(*given[1:3], 0, [[1], [2]])


@pytest.mark.slow
def test_fused_says_why_it_cannot_run(monkeypatch):
    import torch

    monkeypatch.setattr(torch.Tensor, "__dlpack_device__", lambda _: (8, 0))  # 8 is Apple's GPU.
    with pytest.raises(ValueError, match="arrays on the CPU or, with CuPy installed, on a CUDA"):
        lx.linprog(torch.ones(2), engine="fused")
    monkeypatch.setattr(cpu, "native", None)
    with pytest.raises(ValueError, match=r"g\+\+ or clang"):
        lx.linprog([1], engine="fused")
    with pytest.warns(UserWarning, match=r"slower array engine.*g\+\+"):
        assert (
            lx.study(lx.example("workshop"), samples=5, device="cpu").summary()["engine"] == "array"
        )


"""Tests of `linprog` and the simplex method, on both engines."""
