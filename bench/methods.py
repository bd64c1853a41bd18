"""The papers' methods against their peers, on one thread: `python bench/methods.py [PART]`.

Each peer gets its problem ready-made, and its answers must agree with ours.

These figures are from the machine of docs/speed.md. The times are microseconds for each instance.

    work                                          ours  fastest peer             its  ratio
    Polyhedron.least_norm, 20 x 40                 8.4  DAQP                      12    1.4
    Polyhedron.least_norm, 40 x 20                 7.9  DAQP                      14    1.8
    predictive control, 20 steps, state limits     5.3  DAQP, factored once      6.2    1.2
    chebyshev, 400 x 10                             33  DAQP                     101    3.0
    a study of that fit                             12  DAQP, warm                69    5.8
    nonnegative_solution, 20 x 40                   11  SciPy's nnls              50    4.4
    x(epsilon), Hilbert problem of order 220    45,000  SciPy's nnls         111,000    2.5

The first three spend over four fifths of their time in the kernel, which also refines each answer
in twice the precision and checks it.
"""

from collections.abc import Iterator
from functools import partial

from common import Target, race, run_parts

# isort: split
import daqp
import numpy as np
import scipy.optimize

import lsqlp_xp as lx
from lsqlp_xp.examples.problems import hilbert_program, with_slacks
from lsqlp_xp.throughput.problems import polyhedra, solvable_systems

ABSENT = 1e30  # DAQP takes this for no limit.
ACTIVE = 1  # DAQP starts with a constraint of this sense in its working set.
COUNT = 2000


def least_norm() -> Iterator[Target]:
    for m, n in ((20, 40), (40, 20)):
        A, b = polyhedra(COUNT, m, n)
        zero = np.zeros(n)

        def ours(A: np.ndarray = A, b: np.ndarray = b) -> lx.Solution:
            return lx.Polyhedron(A, b).least_norm(threads=1)

        def loop(A: np.ndarray = A, b: np.ndarray = b, zero: np.ndarray = zero) -> list[np.ndarray]:
            H = np.eye(len(zero))
            return [daqp.solve(H, zero, *one)[0] for one in zip(A, b, strict=True)]

        assert ours().success.all()
        assert np.allclose(loop(), ours().x, 0, 1e-5)
        work = f"least_norm, {m} x {n}"
        yield work, race(work, ours, COUNT, {"DAQP": loop}), "at least", 1.5


def control() -> Iterator[Target]:
    """A cart is steered to rest over 20 steps, with limits on its force and on its speed."""
    steps, dt = 20, 0.2
    F, G = np.array([[1, dt], [0, 1]]), np.array([dt**2 / 2, dt])
    powers = [np.linalg.matrix_power(F, k) for k in range(steps + 1)]
    response = np.zeros((steps, 2, steps))
    for t, s in zip(*np.tril_indices(steps), strict=True):
        response[t, :, s] = powers[t - s] @ G
    start = np.random.default_rng(0).uniform([-3, -0.7], [3, 0.7], (COUNT, 2))
    drift = np.einsum("tij,kj->kti", np.array(powers[1:]), start)
    A = np.vstack([response.reshape(-1, steps), 0.3 * np.eye(steps)])
    b = np.hstack([-drift.reshape(COUNT, -1), np.zeros((COUNT, steps))])
    speed, high, low = response[:, 1].copy(), 0.8 - drift[..., 1], -0.8 - drift[..., 1]
    limits = {"A_ub": np.vstack([speed, -speed]), "b_ub": np.hstack([high, -low])}
    ours = partial(lx.bounded_lstsq, A, b, -1.0, 1.0, **limits, threads=1)
    force = np.ones((COUNT, steps))
    upper, lower = np.hstack([force, high]), np.hstack([-force, low])

    def afresh() -> list[np.ndarray]:
        H = A.T @ A
        each = zip(b @ -A, upper, lower, strict=True)
        return [daqp.solve(H, f, speed, up, down)[0] for f, up, down in each]

    def updated() -> list[np.ndarray]:
        problem = daqp.Model()
        problem.setup(A.T @ A, np.zeros(steps), speed, upper[0], lower[0])
        points = []
        for f, up, down in zip(b @ -A, upper, lower, strict=True):
            problem.update(f=f, bupper=up, blower=down)
            points.append(problem.solve()[0])
        return points

    assert ours().success.all()
    assert all(np.allclose(peer(), ours().x, 0, 1e-4) for peer in (afresh, updated))
    work = "Predictive control, 20 steps"
    peers = {"DAQP": afresh, "DAQP, factored once": updated}
    yield work, race(work, ours, COUNT, peers), "at least", 1.5


def _as_program(A: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the rows and limits under which the least last variable is the minimax residual."""
    ones = np.ones((len(b), 1))
    return np.block([[A, -ones], [-A, -ones]]), np.append(b, -b)


def _by_daqp(programs: list[tuple[np.ndarray, np.ndarray]], sense: np.ndarray) -> list[float]:
    cost, lower = np.eye(programs[0][0].shape[1])[-1].copy(), np.full(len(sense), -ABSENT)
    return [daqp.solve(None, cost, A, b, lower, sense.copy())[0][-1] for A, b in programs]


def minimax() -> Iterator[Target]:
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((300, 400, 10)), rng.standard_normal((300, 400))
    cold = np.zeros(800, np.intc)
    ours = partial(lx.chebyshev, A, b, threads=1)
    loop = partial(_by_daqp, list(map(_as_program, A, b)), cold)
    assert ours().success.all()
    assert np.allclose(loop(), ours().fun, 1e-5, 0)
    work = "chebyshev, 400 x 10"
    yield work, race(work, ours, len(A), {"DAQP": loop}), "at least", 1.5

    model, samples = lx.Minimax(A[0], b[0]), 10_000
    run = partial(lx.study, model, lx.Noise(1e-3), samples, device="cpu", threads=1)
    study = run()
    programs = [_as_program(copy.A, copy.b) for copy in map(study.instance, range(300))]
    rows, limits = _as_program(A[0], b[0])
    is_active = limits - rows @ np.append(study.nominal.x, study.nominal.fun) < 1e-9
    senses = {"DAQP": cold, "DAQP, warm": (ACTIVE * is_active).astype(np.intc)}
    peers = {name: partial(_by_daqp, programs, sense) for name, sense in senses.items()}
    assert not study.status.any()
    assert all(np.allclose(peer(), study.fun[:300], 1e-5, 0) for peer in peers.values())
    work = "A study of that fit"
    yield work, race(work, lambda: run().summary(), samples, peers, 300), "at least", 5


def nonnegative_solution() -> Iterator[Target]:
    A, b = solvable_systems(COUNT, 20, 40)
    ours = partial(lx.nonnegative_solution, A, b, threads=1)

    def loop() -> list[float]:
        return [scipy.optimize.nnls(*one)[1] for one in zip(A, b, strict=True)]

    assert ours().success.all()
    assert np.allclose((A @ ours().x[..., None])[..., 0], b, 0, 1e-9)
    assert max(loop()) < 1e-9
    work = "nonnegative_solution, 20 x 40"
    yield work, race(work, ours, COUNT, {"SciPy's nnls": loop}), "at least", 4


def hilbert() -> Iterator[Target]:
    model, epsilon = with_slacks(hilbert_program(220)), 1e-5
    A = np.vstack([model.A, epsilon * np.eye(model.shape[1])])
    theirs = partial(scipy.optimize.nnls, A, np.append(model.row_upper, model.c))
    ours = partial(lx.solve, model, epsilon=epsilon, threads=1)
    assert ours().success
    assert np.allclose(theirs()[0], ours().x, 0, 1e-4)
    work = "x(epsilon), Hilbert problem of order 220"
    yield work, race(work, ours, 1, {"SciPy's nnls": theirs}), "at least", 1.5


if __name__ == "__main__":
    run_parts(__doc__, least_norm, control, minimax, nonnegative_solution, hilbert)
