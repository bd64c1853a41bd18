"""The array library against its peers: batched factorisations, tensors, and four users' jobs.

It needs the `dev` extra, and for the last three rows the seeded data of ../shared/array_jobs.py.
These figures are from the machine of docs/speed.md. The times are microseconds for each instance.

    work                                   ours  fastest peer                   its  ratio
    qr, 10,000 of 8 x 8                    0.36  NumPy                          3.3    9.3
    lstsq, the same                        0.26  PyTorch 2.13's gels            3.2     12
    qr, 2,000 of 32 x 16                    1.8  NumPy                          9.1    5.0
    lstsq, the same                         1.2  PyTorch's gels                 7.0    6.0
    qr, 50 of 256 x 128                     350  PyTorch                      1,460    4.2
    lstsq, the same                         260  PyTorch's gelsy                700    2.7
    nnls on CPU tensors, 16 x 8            1.16  ourselves on NumPy            1.08   0.93
    a study of a 64 x 16 non-negative fit   1.8  SciPy, on ready-made copies     25     14
    T2 spectra, 48 x 120                     35  SciPy                          240    6.8
    unmixing with a sum of one, 200 x 8    0.80  DAQP, factored once            4.2    5.3
    data envelopment, 10 x 501              125  DAQP, on the scaled dual       105   0.84

The spectra's matrix has rank 21 to rounding error, so the search works on 21 rows, and most of its
time goes to reflections. In unmixing, the check and reading the pixels take nearly half the time.
Data envelopment is quicker in DAQP only if each program is written as its dual and the data are
scaled. On unscaled data DAQP takes 1.7 times our time, and gets one score in five wrong.
"""

import importlib.util
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from common import DATA, Target, race, run_parts

# isort: split
import daqp
import numpy as np
import scipy.optimize
import torch

import lsqlp_xp as lx
from lsqlp_xp.throughput.problems import nonnegative_fits

torch.set_num_threads(1)
EQUALITY = 5  # DAQP's code for that kind of constraint
ABSENT = 1e30  # and for no limit

Call = Callable[[], Any]


def array_jobs() -> Any:
    file = DATA.parent / "array_jobs.py"
    spec = importlib.util.spec_from_file_location(file.stem, file)
    if not file.is_file() or spec is None or spec.loader is None:
        sys.exit(f"The jobs' data come from {file}, which is absent.")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _by_numpy_qr(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    """NumPy's own lstsq takes no batch."""
    n = A.shape[-1]
    R = np.linalg.qr(np.concatenate([A, b[..., None]], axis=-1), mode="r")
    return np.linalg.solve(R[:, :n, :n], R[:, :n, n:])[..., 0]


def factorisations() -> Iterator[Target]:
    rng = np.random.default_rng(0)
    for count, m, n, least in ((10_000, 8, 8, 5), (2000, 32, 16, 3), (50, 256, 128, 1)):
        A, b = rng.standard_normal((count, m, n)), rng.standard_normal((count, m))
        tensor, side = torch.from_numpy(A), torch.from_numpy(b)[..., None]
        size = f"{count:,} of {m} x {n}"

        ours: Call = partial(lx.linalg.qr, A, threads=1)
        assert all(map(np.allclose, ours(), np.linalg.qr(A)))
        peers: dict[str, Call] = {
            "NumPy": partial(np.linalg.qr, A),
            "PyTorch": partial(torch.linalg.qr, tensor),
        }
        yield f"qr, {size}", race(f"qr, {size}", ours, count, peers), "at least", least

        ours = partial(lx.linalg.lstsq, A, b, threads=1)
        assert np.allclose(ours(), _by_numpy_qr(A, b), 1e-6)
        peers = {"NumPy's qr": partial(_by_numpy_qr, A, b)}
        for driver in ("gels", "gelsy"):
            peers[f"PyTorch's {driver}"] = partial(torch.linalg.lstsq, tensor, side, driver=driver)
        yield f"lstsq, {size}", race(f"lstsq, {size}", ours, count, peers), "at least", least


def tensors() -> Iterator[Target]:
    fits = nonnegative_fits(10_000, 16, 8, shared=False)
    on_numpy = partial(lx.nnls, fits.A, fits.b, threads=1)
    on_torch = partial(lx.nnls, torch.from_numpy(fits.A), torch.from_numpy(fits.b), threads=1)
    assert on_torch().success.all()
    assert np.array_equal(on_torch().x.numpy(), on_numpy().x)
    work = "nnls on CPU tensors"
    yield work, race(work, on_torch, 10_000, {"ourselves on NumPy": on_numpy}), "at least", 0.8


def study() -> Iterator[Target]:
    fits = nonnegative_fits(1, 64, 16, shared=False)
    model = lx.LeastSquares(fits.A[0], fits.b[0], 0.0)
    run = partial(lx.study, model, lx.Noise(1e-3), 100_000, device="cpu", threads=1)
    found = run()
    copies: list[Any] = [found.instance(i) for i in range(2000)]
    pairs = [(copy.A, copy.b) for copy in copies]

    def loop() -> list[float]:
        return [scipy.optimize.nnls(A, b)[1] for A, b in pairs]

    assert not found.status.any()
    assert np.allclose(loop(), found.fun[: len(pairs)], 1e-9, 0)
    work = "A study of a 64 x 16 non-negative fit"
    ratio = race(work, lambda: run().summary(), 100_000, {"SciPy": loop}, len(pairs))
    yield work, ratio, "at least", 8


def spectra() -> Iterator[Target]:
    A, B = array_jobs().t2(48, 120)
    ours = partial(lx.nnls, A, B, threads=1)

    def loop() -> list[float]:
        return [scipy.optimize.nnls(A, b)[1] for b in B[:2000]]

    found = ours()
    assert found.success.all()
    assert np.allclose(loop(), found.fun[:2000], 1e-9, 0)
    work = "T2 spectra, 48 x 120"
    yield work, race(work, ours, len(B), {"SciPy": loop}, 2000), "at least", 5


def unmixing() -> Iterator[Target]:
    E, Y, _ = array_jobs().unmixing()
    n = E.shape[1]
    ones = np.ones((1, n))
    ours = partial(lx.bounded_lstsq, E, Y, 0.0, A_eq=ones, b_eq=[1.0], threads=1)
    limits = np.append(np.full(n, ABSENT), 1.0), np.append(np.zeros(n), 1.0)
    sense = np.append(np.zeros(n), EQUALITY).astype(np.intc)
    few = 20_000

    def afresh() -> list[np.ndarray]:
        H = E.T @ E
        return [daqp.solve(H, f, ones, *limits, sense)[0] for f in Y[:few] @ -E]

    def updated() -> list[np.ndarray]:
        problem = daqp.Model()
        problem.setup(E.T @ E, np.zeros(n), ones, *limits, sense)
        points = []
        for f in Y[:few] @ -E:
            problem.update(f=f)
            points.append(problem.solve()[0])
        return points

    found = ours()
    assert found.success.all()
    assert np.abs(found.x.sum(axis=1) - 1).max() < 1e-14
    assert all(np.allclose(peer(), found.x[:few], 0, 1e-4) for peer in (afresh, updated))
    work = "Unmixing with a sum of one"
    peers: dict[str, Call] = {"DAQP": afresh, "DAQP, factored once": updated}
    yield work, race(work, ours, len(Y), peers, few), "at least", 5


def envelopment() -> Iterator[Target]:
    """DAQP is far slower on the envelopment form, so it gets the dual: the multiplier form.
    It needs the data scaled too. As they are, it is slower, and gets one score in five wrong."""
    c, A, b = array_jobs().dea(inputs=5, outputs=5)
    ours = partial(lx.linprog, c, A, b, threads=1)
    units, k = b.shape
    upper = np.concatenate([np.full(k, ABSENT), [1], np.zeros(units)])
    lower = np.concatenate([np.zeros(k), [1], np.full(units, -ABSENT)])
    sense = np.where(np.arange(len(upper)) == k, EQUALITY, 0).astype(np.intc)

    def loop(data: np.ndarray) -> list[float]:
        rows = np.vstack([data[0], -data])
        scores = []
        for inputs, cost in zip(np.maximum(data, 0), np.minimum(data, 0), strict=True):
            rows[0] = inputs
            scores.append(-cost @ daqp.solve(None, cost, rows, upper, lower, sense.copy())[0])
        return scores

    given = A[0, :, 1:].T.copy()
    peers: dict[str, Call] = {
        "DAQP, data as given": partial(loop, given),
        "DAQP, data scaled": partial(loop, given / np.abs(given).mean(axis=0)),
    }
    found = ours()
    assert found.success.all()
    scores = [scipy.optimize.linprog(c, A[k], b[k]).fun for k in range(20)]
    assert np.allclose(scores, found.fun[:20], 1e-7)
    assert np.allclose(peers["DAQP, data scaled"](), found.fun, 1e-4)
    work = "Data envelopment, 5 inputs and 5 outputs"
    yield work, race(work, ours, units, peers), "at least", 2


if __name__ == "__main__":
    run_parts(__doc__, factorisations, tensors, study, spectra, unmixing, envelopment)
