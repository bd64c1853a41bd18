"""The workloads of `lsqlp-xp bench`: random problems for each method, and a check of its answers.

The check makes sure that a wrong answer cannot pass for a fast one.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .. import linalg
from ..analysis.result import Study
from ..analysis.studies import study
from ..kernels.engine import Engine
from ..models.arrays import Array, to_numpy
from ..models.problems import LinearProgram
from ..models.solution import Solution
from ..solvers.dispatch import solve
from ..solvers.fits import chebyshev, nnls, nonnegative_solution
from ..solvers.polyhedron import Polyhedron
from ..uncertainty.noise import Noise
from .problems import dense_programs, nonnegative_fits, polyhedra, solvable_systems, sparse_program

# This many instances of a batch are checked against the array engine, in float64 on the CPU.
SPOT_CHECKS = 16

T = TypeVar("T")
Shape = tuple[int, int]


class Task(NamedTuple, Generic[T]):
    """A call to time, and a check of its result."""

    run: Callable[[], T]
    verify: Callable[[T], bool]


@dataclass
class Setting:
    """How one measurement is made. `transfer_seconds` adds up the time that `put` has taken."""

    engine: Engine
    dtype: str
    batch: int
    shape: Shape
    threads: int
    transfer_seconds: float = 0.0

    def put(self, array: np.ndarray) -> Array:
        """Moves an array to the device, in the floating type that is measured."""
        rounded = array.astype(self.dtype)
        began = time.perf_counter()
        moved = self.engine.put(rounded)
        if self.engine.is_gpu:
            self.synchronise()
            self.transfer_seconds += time.perf_counter() - began
        return moved

    def synchronise(self) -> None:
        if self.engine.is_gpu:
            self.engine.like.device.synchronize()

    def bound(self, function: Callable[..., T]) -> Callable[..., T]:
        """Returns the function with its engine and threads set."""
        return partial(function, engine=self.engine.name, threads=self.threads)

    def is_close(self, actual: Array, expected: np.ndarray) -> bool:
        limit = (1e-8 if self.dtype == "float64" else 2e-3) * max(np.abs(expected).max(), 1)
        return bool(np.all(np.abs(to_numpy(actual) - expected) <= limit))


def _qr(setting: Setting) -> Task[tuple[Array, Array]]:
    A = nonnegative_fits(setting.batch, *setting.shape).A
    run = partial(setting.bound(linalg.qr), setting.put(A))
    return Task(run, partial(_are_factors, setting, A))


def _givens(setting: Setting) -> Task[tuple[Array, Array]]:
    """Updates QR factors: each instance loses a different column, and gains b as its last one."""
    n = setting.shape[1]
    fits = nonnegative_fits(setting.batch, *setting.shape)
    Q, R = linalg.qr(setting.put(fits.A), "complete")
    deleted = np.arange(setting.batch) % n
    remaining = np.arange(n - 1) + (np.arange(n - 1) >= deleted[:, None])
    kept = np.take_along_axis(fits.A, remaining[:, None], 2)
    position, column = setting.engine.put(deleted), setting.put(fits.b)
    delete, insert = setting.bound(linalg.qr_delete), setting.bound(linalg.qr_insert)
    return Task(
        lambda: insert(*delete(Q, R, position), column, n - 1),
        partial(_are_factors, setting, np.concatenate([kept, fits.b[..., None]], axis=2)),
    )


def _are_factors(setting: Setting, A: np.ndarray, factors: tuple[Array, Array]) -> bool:
    Q, R = factors
    return setting.is_close(Q @ R, A) and not np.tril(to_numpy(R), -1).any()


def _solver(
    method: Callable[..., Solution], problems: Callable[[int, int, int], tuple[np.ndarray, ...]]
) -> Callable[[Setting], Task[Solution]]:
    """Returns the workload that calls a `method` on the arrays of some random `problems`."""

    def task(setting: Setting) -> Task[Solution]:
        arrays = problems(setting.batch, *setting.shape)
        first = (array[:SPOT_CHECKS].astype(setting.dtype).astype(float) for array in arrays)
        expected = method(*first, engine="array").fun
        return Task(
            partial(setting.bound(method), *map(setting.put, arrays)),
            lambda solution: (
                not to_numpy(solution.status).any()
                and setting.is_close(solution.fun[:SPOT_CHECKS], expected)
            ),
        )

    return task


def _fits(count: int, m: int, n: int) -> tuple[np.ndarray, ...]:
    fits = nonnegative_fits(count, m, n)
    return fits.A, fits.b


def _programs(count: int, m: int, n: int) -> tuple[np.ndarray, ...]:
    programs = dense_programs(count, m, n)
    return programs.c, programs.A, programs.row_upper


def _solve_program(
    c: Array, A: Array, b: Array, method: str, engine: str, threads: int = 1
) -> Solution:
    return solve(LinearProgram(c, A, row_upper=b), method=method, engine=engine, threads=threads)


def _least_norm(A: Array, b: Array, engine: str, threads: int = 1) -> Solution:
    return Polyhedron(A, b).least_norm(engine=engine, threads=threads)


def _study(setting: Setting) -> Task[Study]:
    """Studies a sparse program under noise. For a study, "float32" stands for mixed precision."""
    run = partial(study, sparse_program(*setting.shape), Noise())
    expected = run(min(setting.batch, SPOT_CHECKS), device="cpu", engine="array").fun
    device, is_mixed = setting.engine.device, setting.dtype == "float32"
    return Task(
        partial(setting.bound(run), setting.batch, device=device, mixed_precision=is_mixed),
        lambda result: (
            not result.status.any() and np.allclose(result.fun[:SPOT_CHECKS], expected, 1e-8, 0)
        ),
    )


class Workload(NamedTuple):
    """The usual rows and columns of one instance, and the function that makes a task."""

    shape: Shape
    task: Callable[[Setting], Task[Any]]


WORKLOADS = {
    "qr": Workload((16, 16), _qr),
    "givens": Workload((16, 16), _givens),
    "nnls": Workload((32, 16), _solver(nnls, _fits)),
    "nonnegative-solution": Workload((10, 20), _solver(nonnegative_solution, solvable_systems)),
    "chebyshev": Workload((40, 5), _solver(chebyshev, _fits)),
    "polyhedron": Workload((10, 20), _solver(_least_norm, polyhedra)),
    "least-squares": Workload(
        (10, 20), _solver(partial(_solve_program, method="least-squares"), _programs)
    ),
    "linprog": Workload((10, 20), _solver(partial(_solve_program, method="simplex"), _programs)),
    "study": Workload((30, 60), _study),
}
