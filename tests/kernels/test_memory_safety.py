import concurrent.futures
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import sysconfig

import numpy as np
import pytest
from support import ROOT, awkward_programs, run_tests

import lsqlp_xp as lx
from lsqlp_xp.models.model import arrays_of
from lsqlp_xp.throughput.problems import dense_programs


def awkward_views(array):
    unaligned = np.empty(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    unaligned[...] = array
    frozen = array.copy()
    frozen.flags.writeable = False
    strided = np.repeat(array[::-1], 2, axis=-1)[::-1, ..., ::2]
    return [
        unaligned,
        frozen,
        strided,
        np.asfortranarray(array),
        array.astype(array.dtype.newbyteorder()),
    ]


def test_any_layout_of_an_array(engine):
    batch = awkward_programs(5, 4, 6, seed=0)
    want, b = lx.solve(batch, engine=engine), batch.A[:, :, 0] - 1
    for views in zip(*map(awkward_views, arrays_of(batch).values()), strict=True):
        np.testing.assert_allclose(
            lx.solve(lx.LinearProgram(*views), engine=engine).fun, want.fun, atol=1e-12
        )
        np.testing.assert_allclose(
            lx.nnls(views[1], b, engine=engine).fun, lx.nnls(batch.A, b).fun, atol=1e-12
        )
    stretched = lx.nnls(np.broadcast_to(batch.A[0], (3, 5, 4, 6)), b, engine=engine)
    np.testing.assert_allclose(stretched.fun, [lx.nnls(batch.A[0], b).fun] * 3, atol=1e-12)


def work(seed):
    study = lx.study(lx.example("feed"), samples=3000, seed=seed, threads=2, device="cpu")
    return np.append(lx.solve(dense_programs(50, 6, 9, seed), threads=2).fun, study.fun)


def test_from_several_threads():
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(work, range(12))), list(map(work, range(12))))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_after_a_fork():
    want = work(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(work, (0,)).get(120), want)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_long_solve_can_be_interrupted(threads):
    A = np.random.default_rng(0).standard_normal((600, 600))
    sides = np.broadcast_to(np.arange(100_000.0)[:, None], (100_000, 600))  # hours of work
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.5)
    try:
        with pytest.raises(KeyboardInterrupt):
            lx.nnls(A, sides, threads=threads)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


@pytest.mark.skipif(
    sys.platform != "linux", reason="preloads the sanitizers' runtime, the Linux way"
)
@pytest.mark.slow
def test_the_kernels_under_sanitizers(tmp_path):
    import nanobind

    tools = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    cmake = shutil.which("cmake", path=tools)
    definitions = [
        "-DLSQLP_XP_SANITIZE=ON",
        "-DCMAKE_CXX_COMPILER=g++",
        f"-DPython_EXECUTABLE={sys.executable}",
        f"-Dnanobind_DIR={nanobind.cmake_dir()}",
    ]
    for arguments in (
        ["-GNinja", "-S", ROOT / "lsqlp_xp/kernels", "-B", tmp_path, *definitions],
        ["--build", tmp_path],
    ):
        subprocess.run([cmake, *arguments], check=True, env=os.environ | {"PATH": tools})
    runtimes = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    solvers = ("real_models", "properties", "linprog", "fits", "least_squares_method")
    solvers += ("sparse_simplex", "equalities")
    run_tests(
        *(f"solvers/test_{name}.py" for name in solvers),
        "solvers/fit",
        "solvers/inequalities",
        "solvers/minimax",
        "solvers/integer/test_integer_optima.py",
        "linalg",
        "runs/test_study.py",
        "batch/test_fit_studies.py",
        "batch/test_prepared_solver.py::test_duals_and_certificates_prove_each_result",
        "batch/test_large_studies.py::test_copies_agree_with_highs",
        "batch/test_basis_pool.py::test_each_answer_is_that_of_a_cold_solve",
        "findings/test_decision.py::test_outputs_are_those_of_each_copy",
        "kernels/test_memory_safety.py",
        "-k",
        "not (array or numpy or strict or torch or cupy or sanitizers or says_why or "
        "hard_models and not 0.001) or layout",
        SANITIZED_KERNELS=next(tmp_path.glob("_native*.so")),
        LD_PRELOAD=" ".join(runtimes),
        ASAN_OPTIONS="detect_leaks=0",
    )
