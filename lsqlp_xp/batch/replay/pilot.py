"""The pilot solves a few copies beforehand, to find the core and the known proofs.

It works in rounds. Each round solves some copies with the core so far, and the variables on which
its misses pivot then join the core. The pilot always takes the same copies, so a copy's result
never depends on which others a caller asks for.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...kernels.arguments import Struct
from ...kernels.engine import Engine
from ...models.limits import is_large
from ...models.status import OPTIMAL
from ...solvers.base.instances import Programs
from ...solvers.lp.launches import sparse_batch
from ...uncertainty.perturbation.vector import Vector
from ..ensemble import Ensemble
from .launch import copy_range
from .layout import ProgramLayout
from .numbers import KernelSetup
from .proofs import KnownProofs
from .tape import LONGEST_TAPE, Recording

PILOT_ROUNDS = (range(32), range(32, 256), range(256, 1280))
TILE = 16  # A task of the pilot's kernel takes this many copies.
# In a core with more entries than this, a copy is as slow as a miss, so the pilot ends early.
LARGE_CORE = 20_000
WORTH_ANOTHER_ROUND = 0.003  # The pilot goes on while at least this share of the copies miss.
WORTH_KNOWING = 0.01  # New proofs are learned if they would settle this share of the copies.


def sparse_program(numbers: Vector) -> Struct:
    """Returns one linear program as the kernels of the sparse simplex take it."""
    arrays = {name: numbers[name][None] for name in numbers.parts}
    return sparse_batch(Programs.of(arrays | {"A": numbers.matrix}))


@dataclass
class Round:
    """What came of solving some copies.

    Attributes
    ----------
    missed
        The indices of the copies that the core and the known proofs did not settle.
    touched
        Whether each variable took part in a pivot of one of those.
    optimum
        The x of the first optimal copy, if x was kept.
    x, basis, farkas
        Each has a row for each copy, if it was kept. The last is NaN unless a copy is infeasible.
    """

    missed: np.ndarray
    touched: np.ndarray
    optimum: np.ndarray | None
    x: np.ndarray
    basis: np.ndarray
    farkas: np.ndarray


class Pilot:
    """Finds the core of an ensemble of linear programs. It always runs on the CPU."""

    def __init__(self, ensemble: Ensemble, threads: int, *, for_gpu: bool = False) -> None:
        self.ensemble = ensemble
        self.layout = ProgramLayout(ensemble, for_gpu=for_gpu)
        self.engine = Engine.on_host(threads)
        self.in_core = np.zeros(sum(ensemble.model.shape), bool)
        self.proofs = KnownProofs(self.layout, self.engine)
        self.centre = np.nan_to_num(ensemble.nominal.x)
        self.fixed: np.ndarray | None = None  # The rounds take these for the committed values.
        self.errors: dict[int, float] = {}  # This has the last error of each copy that was optimal.
        self.target = ensemble.tol  # accuracy.py lowers this once the core is known.
        self._numbers = Recording(self.layout)

    def run(self) -> KernelSetup:
        """Returns the setup of the study kernel. It has no core if none could be recorded."""
        without_core = self._numbers.setup(self.centre, self.target)
        copies = self.ensemble.perturbation.representatives(PILOT_ROUNDS[0])
        first = self.round(without_core, copies, keep_x=True, keep_proofs=True)
        if first.optimum is not None:
            self.centre = first.optimum
        with_core = self._with_core(self._after_learning(copies, first).touched)
        for fixed in self.ensemble.expected_values:
            self.fixed = fixed
            with_core = self._with_core(self.in_core) or with_core
        self.fixed = None
        return with_core or replace(without_core, centre=self.centre)

    def _with_core(self, touched: np.ndarray) -> KernelSetup | None:
        """Adds the `touched` variables to the core, and lets the later rounds grow it."""
        setup = self.grown(touched)
        perturbation = self.ensemble.perturbation
        last = 2 if self.layout.for_gpu else None  # A GPU screens many more copies by itself.
        for ranks in PILOT_ROUNDS[1:last]:
            if setup is None or 2 * ranks.stop > (perturbation.count or np.inf):
                break
            copies = perturbation.representatives(ranks)
            before = self.round(setup, copies, keep_proofs=True)
            after = self._after_learning(copies, before)
            are_few = len(after.missed) < WORTH_ANOTHER_ROUND * len(ranks)
            if after is before and (are_few or not self.would_grow(after.touched)):
                break
            setup = self.grown(after.touched)
            if setup and setup.core_size > LARGE_CORE:
                break
        return setup

    def _after_learning(self, copies: np.ndarray, last: Round) -> Round:
        """Learns proofs from the misses of the `last` round. If any are new, it returns a round of
        those misses with the new proofs, since a copy that they settle needs no core."""
        known = len(self.proofs.all)
        farkas = last.farkas[np.isin(copies, last.missed)]
        has_learned = self.proofs.learn(last.missed, farkas, WORTH_KNOWING * len(copies))
        if not has_learned or not (setup := self.grown(self.in_core)):
            return last
        again = self.round(setup, last.missed, keep_proofs=True)
        self.proofs.forget_unused(again.farkas, known)
        return again

    def would_grow(self, touched: np.ndarray) -> bool:
        return bool((touched & ~self.in_core).any())

    def grown(self, touched: np.ndarray) -> KernelSetup | None:
        """Adds the `touched` variables to the core, and returns the setup for that core. Returns
        None if the nominal basis is singular or the tape is too long."""
        self.in_core = self.in_core | touched
        if self.with_basis is None:
            return None
        recording = self.with_basis.copy()
        if not recording.add_core(self.in_core):
            return None
        recording.add_proofs(self.proofs.all)
        setup = recording.setup(self.centre, self.target)
        return setup if len(setup.make["tape"]["steps"]) <= 2 * LONGEST_TAPE else None

    @cached_property
    def with_basis(self) -> Recording | None:
        """The tape up to the nominal basis's solution, or None if that basis is singular. Every
        core is recorded on a copy of it."""
        # A kernel factors the basis, and writes the row and the variable of each pivot.
        order = np.full((2, self.layout.m), -1, np.int32)
        if is_large(self.ensemble.model.shape):
            programs = sparse_program(self.ensemble.perturbation.nominal)
            at = {"basis": self.layout.start, "scale_factors": self.ensemble.scale_factors}
            kernel, arguments = "SparseOrder", {"programs": programs, "at": at}
        else:
            nominal = Recording(self.layout, nominal=True).setup(self.centre, self.target)
            kernel, arguments = "Order", {"make": nominal.make, "solve": nominal.solve}
        self.engine.launch(kernel, "double", 1, arguments | {"order": order})
        if order[0, 0] < 0:
            return None
        self._numbers.add_basis(order)
        return self._numbers

    def round(
        self,
        setup: KernelSetup,
        copies: np.ndarray,
        *,
        keep_x: bool = False,
        keep_bases: bool = False,
        keep_proofs: bool = False,
        tile: int = TILE,
    ) -> Round:
        """Solves some copies with this setup."""
        m, n = self.ensemble.model.shape
        tasks = -(-len(copies) // tile)
        arguments: Struct = {
            "range": copy_range(self.ensemble, copies, tile),
            "make": setup.make | {"tape": setup.make["tape"] | setup.tape_with(self.fixed)},
            "solve": setup.solve,
            "status": np.empty(len(copies), np.int8),
            "x": np.empty((len(copies) if keep_x else 0, n)),
            "farkas": np.empty((len(copies) if keep_proofs else 0, m)),
            "basis": np.empty((len(copies) if keep_bases else 0, n + m), np.int8),
            "error": np.empty(len(copies)),
            "missed": np.empty(len(copies), np.int8),
            "touched": np.zeros((tasks, n + m), np.int32),
        }
        self.engine.launch("Pilot", "double", tasks, arguments)
        is_optimal = arguments["status"] == OPTIMAL
        if self.fixed is None:
            errors = arguments["error"][is_optimal]
            self.errors.update(zip(copies[is_optimal].tolist(), errors.tolist(), strict=True))
        optima = arguments["x"][is_optimal] if keep_x else []
        return Round(
            missed=copies[arguments["missed"] != 0],
            touched=arguments["touched"].any(axis=0),
            optimum=optima[0].copy() if len(optima) else None,
            x=arguments["x"],
            basis=arguments["basis"],
            farkas=arguments["farkas"],
        )
