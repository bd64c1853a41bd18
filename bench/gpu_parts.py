"""The parts of gpu_acceptance.py but `tests`. `python gpu_parts.py PART FILE` writes JSON rows.

The part `timings` made the next two tables in one run, on the H100 of docs/gpu-speed.md. Each
device gets enough copies for a study to last half a second, and at most 30 million. The last three
columns say how many times as fast the GPU is. Warm HiGHS runs on one core, over 100 copies.

    study                                          million/s  one core  16 cores  warm HiGHS
    afiro                                                320        53      13.5       9,500
    sc50a                                                189        59       9.3       8,500
    kb2                                                   50        46       5.6       4,400
    blend                                                 48        64       6.4       9,600
    adlittle                                              14        72       6.9       4,800
    share2b                                               24        54       5.8       8,500
    sc105                                                 94        58       7.1       9,000
    stocfor1                                              39        62       6.9      10,000
    recipe                                                83        79       9.8       8,800
    israel                                               8.5        54       5.9       8,100
    sc205                                                 46        65       7.1       8,400
    e226                                                 6.5        46       5.9       7,600
    grow7                                              0.097        13       0.8         260
    brandy                                             0.042       7.8       0.5         120
    a program of 500 x 1,500, with two parameters       0.89        24       5.9       1,200
    a non-negative fit of 64 x 16                         17        39       3.5

In a batch, each instance has its own matrix unless the row says otherwise. PyTorch runs `geqrf` and
`linalg.lstsq` on the same GPU.

    batch                                       instances  million/s  one core  16 cores  PyTorch
    cold dense programs, 8 x 12                   150,000        7.3        55       5.4
    cold dense programs, 20 x 40                   30,000        1.1        32       2.9
    nnls, 12 x 6                                  500,000         64        55       8.4
    nnls, 32 x 16                                 120,000         15        55       4.6
    minimax fits, 100 x 10                         40,000        1.9        22       1.9
    fits with a sum of one, one 200 x 8 matrix    200,000         19        30        11
    qr, 8 x 8                                     500,000        360       114        15      0.9
    qr, 256 x 128                                   1,000       0.11        32       3.4      3.0
    lstsq, 8 x 8                                  500,000        217        40       3.0      1.0
    lstsq, 256 x 128                                1,000       0.10        32       2.2      3.0

The study kernel mostly waits for memory. It keeps every number of a copy in global memory, since
the copies in flight need far more room than the caches have. By Nsight Compute, afiro and e226 move
1.2 to 1.5 TB/s, and doubling the warps on each multiprocessor gains nothing. In e226, running the
tape takes two fifths of the time and the check a quarter. In adlittle, loading and pivoting in the
cores take half. A fit's study uses three quarters of the memory's bandwidth.

The remaining figures were measured separately, on an H200 beside 16 cores. Matrices of about 400 to
1,280 entries are factored by groups of eight threads in shared memory. These are milliseconds, at
best of four calls.

    matrices              qr  PyTorch's geqrf  lstsq  PyTorch's lstsq
    50,000 of 32 x 16    1.1              1.6    1.9              2.2
    20,000 of 32 x 32    1.6              2.3    2.9              2.8
    20,000 of 100 x 10  0.94             0.65    2.5             0.94
    50,000 of 100 x 5   0.75             0.57    2.2             0.91

A larger matrix gets one warp, whereas PyTorch spreads it over the whole GPU. So `engine="auto"`
hands matrices of 8,192 entries or more to the CPU, if that has a thread for each. These are
milliseconds for ``qr(A, "r")``.

    matrices              our GPU kernel  our CPU kernel, with both transfers  PyTorch
    one of 128 x 64                  1.0                                 0.17     0.59
    one of 512 x 256                  15                                  2.2     0.89
    16 of 512 x 256                   27                                  7.1       14
    one of 1,024 x 1,024             346                                   48      4.2

The limits by which `device="auto"` keeps a study on 16 threads (lsqlp_xp/batch/placement.py) were
chosen on 22 studies, and pick the faster device in all but sctap1. Its pilot took 0.01 to 0.14 s.
The GPU holds each copy's core as a dense table, and factors anew any copy that misses the core or
the target of accuracy. Such models were only 6 to 13 times as fast there as on one core. The noise
is 0.1% unless the row says otherwise. Each speed comes from the difference in time between a short
and a long study, measured once.

    model                  entries in the core  misses  GPU over 16 cores  auto takes
    boeing2                                775      0%               6.42  GPU
    etamacro                             2,891      1%               3.68  GPU
    israel under 3% noise                5,920      3%               1.12  GPU
    scsd1                                7,080      5%               2.06  GPU
    e226 under 2% noise                  8,512      3%               1.18  GPU
    grow7                                9,700      0%               0.95  CPU
    sctap1                              27,695      7%               1.29  CPU
    grow15                              54,740      2%               0.59  CPU
    scfxm1                               1,053     18%               0.48  CPU
    brandy                               9,898     48%               0.62  CPU

`mixed_precision=True` ran at 0.75 to 0.90 of the usual speed, in studies of adlittle, blend, e226,
grow7 and israel under 0.1% to 5% noise. Every basis that the search finds must still be reached in
float64.
"""

import concurrent.futures
import importlib.util
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from operator import attrgetter
from pathlib import Path
from typing import Any
from unittest.mock import patch

from common import GPU_MODELS, netlib, netlib_file, seconds

# isort: split
import cupy
import numpy as np
from gpu_libraries import library_cases

import lsqlp_xp as lx
from lsqlp_xp.batch.cuda import solver as cuda_solver
from lsqlp_xp.batch.pool import solver as pool_solver
from lsqlp_xp.kernels import cpu, cuda
from lsqlp_xp.models.arrays import to_numpy
from lsqlp_xp.models.model import arrays_of
from lsqlp_xp.throughput.inventory import describe_gpu
from lsqlp_xp.throughput.peers import installed, run_highs
from lsqlp_xp.throughput.problems import dense_programs, nonnegative_fits, sparse_program

EMULATED = hasattr(cupy, "launches")
COPIES = 64 if EMULATED else 30_000
TIMED_SECONDS = 0.001 if EMULATED else 0.5  # the least that a timed call should last
MOST_TIMED = 64 if EMULATED else 30_000_000
MIXED_MODELS = ("blend", "adlittle", "israel", "e226", "grow7")

Row = dict[str, Any]
Cases = Iterator[tuple[str, Callable[[], Row]]]


def on_gpu(model: Any) -> Any:
    return model.replace(**{name: cupy.asarray(v) for name, v in arrays_of(model).items()})


def dispatch(periods: int) -> tuple[lx.LinearProgram, list[lx.Parameter]]:
    """Three plants meet a load in each period. With 450 or more it gets a basis pool."""
    load = np.random.default_rng(0).choice([50.0, 70, 90], periods)
    names = [f"{plant}_{t}" for t in range(periods) for plant in ("hydro", "coal", "gas")]
    A = np.kron(np.eye(periods), np.ones(3))
    model = lx.LinearProgram(np.tile([1, 3, 4], periods), A, load, load, 0, 40, column_names=names)
    return model, [
        lx.Parameter("gas", "uniform(0.5, 1.5)").scales("c", columns="gas_*"),
        lx.Parameter("load", "uniform(0.8, 1.4)").scales("b"),
    ]


def studies() -> dict[str, tuple[Any, Any]]:
    chosen = {
        "27 x 32, noise 0.1%": (sparse_program(27, 32), lx.Noise()),
        "56 x 97, noise 1%": (sparse_program(56, 97), lx.Noise(0.01)),
        "220 x 280, noise 0.1%": (sparse_program(220, 280), lx.Noise()),
        "500 x 1,500, two parameters": dispatch(500),
    }
    return dict([next(iter(chosen.items()))]) if EMULATED else chosen


def compile_kernels() -> Cases:
    launcher = cuda.cuda_launcher(0)

    def compiled(variant: tuple[str, str, int]) -> Row:
        took = seconds(lambda: launcher.function(*variant))
        return {"seconds": took} | dict(launcher.function(*variant).attributes)

    variants = [own for own in cuda.variants() if not EMULATED or own[:2] == ("Fit", "double")]
    with concurrent.futures.ThreadPoolExecutor(cpu.usable_cores()) as pool:
        for variant, future in [(own, pool.submit(compiled, own)) for own in variants]:
            yield "{} in {}, teams of {}".format(*variant), future.result


def compared(got: Any, want: Any) -> Row:
    """Both sides have checked their answers, so this is about the same copies being solved."""
    count = len(want.status)
    status, fun = to_numpy(got.status)[:count], to_numpy(got.fun)[:count]
    differing = int(np.count_nonzero(status != want.status))
    solved = (status == 0) & (want.status == 0)
    gap = float((np.abs(fun - want.fun) / (1 + np.abs(want.fun)))[solved].max(initial=0.0))
    row = {"compared": count, "optimal": int(solved.sum()), "differing": differing, "gap": gap}
    if differing or not gap <= 1e-8:
        row |= {"passed": False, "error": f"{differing} statuses differ; objectives by {gap:.1e}"}
    return row


def same_study(model: Any, noise: Any, copies: int = COPIES, **options: Any) -> Row:
    got, want = (lx.study(model, noise, copies, device=d, **options) for d in ("cuda", "cpu"))
    ours, theirs = got.summary(), want.summary()
    assert "cuda" in ours["device"], "it ran on the CPU"
    assert ours["engine"] == "fused", "it ran on the array engine"
    for key in ("mean", "std", "min", "max"):
        np.testing.assert_allclose(ours["objective"][key], theirs["objective"][key], 1e-6)
        values = ([variable[key] for variable in own["variables"]] for own in (ours, theirs))
        np.testing.assert_allclose(*values, 1e-6, 1e-6, err_msg=f"the variables' {key}")
    return compared(got, want)


def same_batch(batch: Any) -> Row:
    return compared(lx.solve(on_gpu(batch), engine="fused"), lx.solve(batch))


def with_teams(lanes: int, work: Callable[[], Row]) -> Row:
    with patch.object(cuda_solver, "team_lanes", lambda *_, **__: lanes):
        return work()


def agreement(copies: int = COPIES) -> Cases:
    pivoting = partial(same_study, sparse_program(12, 30), lx.Noise(0.02), copies)
    for lanes in (8,) if EMULATED else cuda.TEAM_LANES:
        yield f"teams of {lanes}", partial(with_teams, lanes, pivoting)
    # Each of these shapes gets teams of another size.
    for m, n in ((20, 40),) if EMULATED else ((8, 12), (20, 40), (60, 90)):
        yield f"programs, {m} x {n}", partial(same_batch, dense_programs(copies // m, m, n))
        yield f"fits, {n} x {m}", partial(same_batch, nonnegative_fits(copies // m, n, m))
    with patch.object(pool_solver, "MOST_MEMBERS_WITH_REGIONS", 32):
        yield "basis pool", partial(same_study, *dispatch(450), copies)
    if EMULATED:
        return
    with patch.object(cuda_solver, "SCREENINGS", 1), patch.object(cuda_solver, "MOST_FOLLOWED", 1):
        wide = partial(same_study, sparse_program(30, 75), lx.Noise(0.05), copies)
        for where, share in (("in a second launch", 0), ("on the CPU", 2)):
            with patch.object(cuda_solver, "MANY_MISSES", share):
                yield f"misses {where}", wide
    if copies == COPIES:
        yield (
            "launches in a row",
            partial(same_study, sparse_program(12, 30), lx.Noise(0.02), 10**6),
        )
    yield "mixed precision", partial(pivoting, mixed_precision=True)
    yield "a study of fits", partial(same_study, lx.example("sensor"), None, copies // 8)
    for name, stated in studies().items() if copies == COPIES else ():
        yield name, partial(same_study, *stated)


def rate(work: Callable[[int], Any], count: int = 4096) -> tuple[float, int]:
    """The best of two, at a count that makes the call last long enough."""
    most = MOST_TIMED
    count = min(count, most)
    while (took := seconds(partial(work, count))) < TIMED_SECONDS and count < most:
        count = min(count * int(np.clip(1.5 * TIMED_SECONDS / took, 2, 16)), most)
    return count / min(took, seconds(partial(work, count))), count


def timed_study(
    model: Any, noise: Any, *, peers: bool = True, fewest: int = 1_000_000, mixed: bool = False
) -> Row:
    """The whole call and its summary, once the kernels are loaded. The GPU is timed on at least
    the `fewest` copies, and in `mixed` precision if that is set."""
    study = partial(lx.study, model, noise, mixed_precision=mixed)

    def work(count: int, device: str, threads: int | None = None) -> None:
        study(count, device=device, threads=threads).summary()

    row = compared(*(study(COPIES, device=d, keep=0) for d in ("cuda", "cpu")))
    row["gpu"], row["count"] = rate(partial(work, device="cuda"), fewest)
    if peers:
        row["one_core"] = rate(partial(work, device="cpu", threads=1))[0]
        row["all_cores"] = rate(partial(work, device="cpu"))[0]
    if peers and installed("highspy") and isinstance(model, lx.LinearProgram):
        some = lx.study(model, noise, 100, device="cpu")
        copies: list[Any] = [some.instance(i) for i in range(some.samples)]
        row["highs"] = 1 / min(run_highs(copies, some.model)[0] for _ in range(2))
    return row


def rates(count: int, calls: dict[str, Any]) -> Row:
    """The best of two, for calls that each work on so many instances."""
    each = {name: count / min(seconds(call), seconds(call)) for name, call in calls.items()}
    return {"count": count} | each


def timed_batch(batch: Any) -> Row:
    """The arrays are on the device already."""
    (count,) = batch.batch_shape
    there = on_gpu(batch)
    calls = {
        "gpu": lambda: to_numpy(lx.solve(there).status),
        "one_core": partial(lx.solve, batch, threads=1),
        "all_cores": partial(lx.solve, batch),
    }
    return same_batch(batch) | rates(count, calls)


def timed_arrays(work: Callable[..., Any], *arrays: np.ndarray, peer: str = "") -> Row:
    """`work` gives one array. Its arguments are on the device already, and the last is a batch.
    `peer` names the function of PyTorch that does the same job on the GPU."""
    cupy = cuda.cuda_launcher(0).xp
    there = [cupy.asarray(v) for v in arrays]
    assert np.allclose(to_numpy(work(*there)), work(*arrays), 1e-6, 1e-9)
    calls = {
        "gpu": lambda: (work(*there), cupy.cuda.Device().synchronize()),
        "one_core": partial(work, *arrays, threads=1),
        "all_cores": partial(work, *arrays),
    }
    if peer and importlib.util.find_spec("torch"):
        torch = importlib.import_module("torch")
        tensors = [torch.from_dlpack(v if v.ndim == 3 else v[..., None]) for v in there]
        function = attrgetter(peer)(torch)
        calls["torch"] = lambda: (function(*tensors), torch.cuda.synchronize())
    return rates(len(arrays[-1]), calls)


def array_timings() -> Cases:
    def unmixed(A: Any, b: Any, **options: Any) -> Any:
        return lx.bounded_lstsq(A, b, 0, A_eq=np.ones((1, 8)), b_eq=[1], **options).x

    triangle = partial(lx.linalg.qr, mode="r")
    for count, m, n in ((500_000, 8, 8), (50_000, 32, 16), (1000, 256, 128), (1, 512, 256)):
        fits = nonnegative_fits(count, m, n)
        yield f"qr, {m} x {n}", partial(timed_arrays, triangle, fits.A, peer="geqrf")
        solved = partial(timed_arrays, lx.linalg.lstsq, fits.A, fits.b, peer="linalg.lstsq")
        yield f"lstsq, {m} x {n}", solved
    fits = nonnegative_fits(200_000, 200, 8, shared=True)
    yield "a sum of one, 200 x 8", partial(timed_arrays, unmixed, fits.A, fits.b)
    fits = nonnegative_fits(1, 64, 16)
    model = lx.LeastSquares(fits.A[0], fits.b[0], 0)
    yield "study, a fit of 64 x 16", partial(timed_study, model, None)


def batch_timings() -> Cases:
    def timed(make: Callable[..., Any], *sizes: int) -> Row:
        return timed_batch(make(*sizes))

    def minimax_fits(count: int, m: int, n: int) -> lx.Minimax:
        fits = nonnegative_fits(count, m, n)
        return lx.Minimax(fits.A, fits.b)

    def fits_with_inequalities(count: int, m: int, n: int) -> lx.LeastSquares:
        fits = nonnegative_fits(count, m, n)
        A_ub = np.random.default_rng(0).random((n - 2, n))
        return lx.LeastSquares(fits.A, fits.b, A_ub=A_ub, b_ub=np.full(n - 2, 0.3))

    batches: list[tuple[str, Callable[..., Any], int, int, int]] = [
        ("cold programs", dense_programs, COPIES, 20, 40),
        ("nnls", nonnegative_fits, 4 * COPIES, 32, 16),
        ("cold programs", dense_programs, 150_000, 8, 12),
        ("cold programs", dense_programs, 1, 8, 12),
        ("nnls", nonnegative_fits, 500_000, 12, 6),
        ("minimax fits", minimax_fits, 40_000, 100, 10),
        ("fits with inequalities", fits_with_inequalities, 80_000, 30, 12),
    ]
    for name, make, count, m, n in batches[: 2 if EMULATED else None]:
        yield f"{name}, {m} x {n}", partial(timed, make, count, m, n)


def timings() -> Cases:
    yield "device", partial(describe_gpu, 0)
    for name, stated in studies().items():
        yield f"study, {name}", partial(timed_study, *stated)
    yield from batch_timings()
    if EMULATED:
        return
    yield from array_timings()
    for name in GPU_MODELS:
        if netlib_file(name).is_file():
            yield f"study, {name}", partial(timed_study, netlib(name), None, fewest=200_000)
        if netlib_file(name).is_file() and name in MIXED_MODELS:
            mixed = partial(
                timed_study, netlib(name), None, fewest=200_000, peers=False, mixed=True
            )
            yield f"study, {name}, mixed precision", mixed
    alone = partial(timed_study, sparse_program(56, 97), lx.Noise(0.01), peers=False)
    for lanes in cuda.TEAM_LANES:
        yield f"study, 56 x 97, teams of {lanes}", partial(with_teams, lanes, alone)


def under_sanitizer(program: str, tool: str) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        own = [sys.executable, __file__, "small", str(Path(folder, "rows"))]
        # CuPy's own kernels are not ours to judge, and would take most of the time.
        options = ["--tool", tool, "--kernel-name", "kns=launch", "--error-exitcode", "3"]
        # CuPy asks for attributes that the driver may not have, which would count as errors.
        options += ["--report-api-errors", "no"]
        done = subprocess.run([program, *options, *own], capture_output=True, text=True)
    output = (done.stdout + done.stderr)[-4000:]
    if "Device not supported" in output:
        return {"skipped": "compute-sanitizer does not support this device"}
    return {"passed": False, "error": output} if done.returncode else {"output": output}


def sanitizer() -> Cases:
    program = shutil.which("compute-sanitizer")
    if EMULATED or program is None:
        reason = "it needs a real GPU" if EMULATED else "it is not on the PATH"
        yield "compute-sanitizer", lambda: {"skipped": reason}
        return
    tools = ("memcheck", "synccheck", "racecheck")
    with concurrent.futures.ThreadPoolExecutor() as pool:
        for tool, future in [(own, pool.submit(under_sanitizer, program, own)) for own in tools]:
            yield tool, future.result


def small() -> Cases:
    """What runs under the sanitizer. CuPy's pool of memory would hide small overruns from it."""
    cupy.cuda.set_allocator(None)
    with patch.object(cuda_solver, "MOST_SCREENED", 64):
        yield from agreement(96)


PARTS: dict[str, Callable[[], Cases]] = {
    "compile": compile_kernels,
    "agreement": lambda: chain(agreement(), library_cases("cpu" if EMULATED else "cuda")),
    "timings": timings,
    "sanitizer": sanitizer,
    "small": small,
}


def main(part: str, path: str) -> None:
    passed = True
    with open(path, "w", buffering=1) as file:
        for what, case in PARTS[part]():
            row: Row = {"what": what, "passed": True}
            try:
                row |= case()
            except Exception as error:  # a report of the failure is the point
                row |= {"passed": False, "error": f"{type(error).__name__}: {error}"[:2000]}
                print(what, row["error"])
            print(json.dumps(row), file=file)
            passed &= row["passed"]
    sys.exit(not passed)


if __name__ == "__main__":
    main(*sys.argv[1:])
