"""`Method`: what `solve` and `study` need of a solver."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from ...kernels.engine import Engine
from ...models.arrays import Array, Arrays, device_of, namespace, share_a_home, to_numpy
from ...models.model import Model, matrix_of
from ...models.problems import LinearProgram
from ...models.solution import Solution
from ..base.instances import Answers, Factors, Start
from ..base.options import Options


class Method(ABC):
    """A subclass is a frozen dataclass, whose fields are the options that it takes."""

    solves: ClassVar[type[Model]]
    name: ClassVar[str | None] = None  # for `method=`
    guess_field: ClassVar[str | None] = None  # the field of a solution that it can start from
    replays: ClassVar[bool] = False  # the study kernel gives its answers
    takes_sparse: ClassVar[bool] = False  # its batch may have a `SparseMatrix` for A
    tie_advice: ClassVar[str] = "Drop a dependent column, or regularise the fit."
    epsilon: float | None = None
    objective_bound: float | None = None

    @abstractmethod
    def run(self, model: Any, batch: Arrays, start: Start, options: Options) -> Answers:
        """Solves and checks a batch of the model's arrays. The model gives the settings."""

    def entries(self, model: Model, engine: Engine) -> int:
        """About how many numbers the work on one instance spans."""
        m, n = model.shape
        if engine.launcher is None:
            return m * (n + 1)
        return 8 * (m + n) + (m * n if matrix_of(model).values.ndim > 2 else 0)

    def guess(self, model: Model, start: Any) -> Array:
        """The `Start.guess` that a caller's `start` stands for."""
        raise TypeError(f"start does not apply to {model.kind.noun} and this method")

    def factors(self, A: Array, engine: Engine) -> Factors | None:
        """What can be done once for a matrix that all instances share."""
        return None

    def search(self, model: Any, batch: Arrays, start: Start, options: Options) -> Answers:
        """Looks for a better guess, in the `guess_field` of these answers."""
        return self.run(model, batch, start, options)

    @classmethod
    def refusal(cls, option: str) -> str:
        """Why it does not take this option."""
        if option == "objective_bound" and cls.solves is not LinearProgram:
            return "objective_bound applies only to a linear program"
        return f"{option} does not apply to {cls.name or cls.solves.kind.noun}"

    def settings(self) -> dict[str, Any]:
        """The arguments that choose this method again."""
        return {
            "method": self.name,
            "epsilon": self.epsilon,
            "objective_bound": self.objective_bound,
        }


def basis_from(model: Model, start: Any, size: int) -> Array:
    """The basis of an earlier `Solution`, on the model's device."""
    basis = start.basis if isinstance(start, Solution) else None
    if basis is None:
        raise TypeError(f"start must be the Solution of an earlier {type(model).__name__}")
    if basis.shape[-1] != size:
        m, n = model.shape
        raise ValueError(f"start belongs to a model of another shape than {m} x {n}")
    like = matrix_of(model).values
    xp = namespace(like)
    if not share_a_home(basis, like):
        basis = xp.asarray(to_numpy(basis), device=device_of(like))
    return xp.astype(basis, xp.int8, copy=False)
