"""Defines `Method`, the interface through which `solve` and `study` use a solver."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, TypedDict

from ...kernels.engine import Engine
from ...models.arrays import (
    Array,
    ArrayLike,
    Arrays,
    device_of,
    namespace,
    same_library_and_device,
    to_numpy,
)
from ...models.model import Model, matrix_of
from ...models.problems import LinearProgram
from ...models.solution import Solution
from ..base.instances import Answers, Factors, Start
from ..base.options import Options


class MethodSettings(TypedDict):
    """The arguments of `solve` that select a method and set its options."""

    method: str | None
    epsilon: float | None
    objective_bound: float | None
    gap: float | None


class Method(ABC):
    """One way to solve one kind of model.

    A subclass is a frozen dataclass, whose fields are the options that it takes.

    Attributes
    ----------
    solves
        The class of the models that it solves.
    name
        The value of ``method=`` that selects it, if any does.
    guess_field
        The field of an earlier solution from which it can start, if there is one.
    replays
        Whether the kernel that replays a study's copies gives the same answers as `run`.
    takes_sparse
        Whether the A of its batch may be a `SparseMatrix`.
    takes_integers
        Whether it is the method for the programs that have integer variables.
    tie_advice
        What a study's findings advise if the optimum is not unique.
    """

    solves: ClassVar[type[Model]]
    name: ClassVar[str | None] = None
    guess_field: ClassVar[str | None] = None
    replays: ClassVar[bool] = False
    takes_sparse: ClassVar[bool] = False
    takes_integers: ClassVar[bool] = False
    tie_advice: ClassVar[str] = "Drop a dependent column, or regularise the fit."
    epsilon: float | None = None
    objective_bound: float | None = None
    gap: float | None = None

    @abstractmethod
    def run(self, model: Any, batch: Arrays, start: Start, options: Options) -> Answers:
        """Solves and checks the instances whose arrays are in `batch`.

        `model` is of the class `solves`, and supplies only its settings, such as `maximize`.
        """

    def entries(self, model: Model, engine: Engine) -> int:
        """Returns about how many numbers solving one instance touches, which sizes the chunks."""
        m, n = model.shape
        if engine.launcher is None:
            return m * (n + 1)
        return 8 * (m + n) + (m * n if matrix_of(model).values.ndim > 2 else 0)

    def guess(self, model: Model, start: Solution | ArrayLike) -> Array:
        """Converts a caller's `start` into a `Start.guess`."""
        raise TypeError(f"start does not apply to {model.kind.noun} and this method")

    def uses_factors(self, model: Model) -> bool:
        """Returns whether `factors` is worth calling for this model."""
        return True

    def factors(self, A: Array, engine: Engine) -> Factors | None:
        """Returns factors of a matrix that all instances share, if the method can use any."""
        return None

    def search(self, model: Any, batch: Arrays, start: Start, options: Options) -> Answers:
        """Returns answers whose `guess_field` is a better start. No other field is used."""
        return self.run(model, batch, start, options)

    @classmethod
    def refusal(cls, option: str) -> str:
        """Returns the error message for an option that this method does not take."""
        if option == "objective_bound" and cls.solves is not LinearProgram:
            return "objective_bound applies only to a linear program"
        return f"{option} does not apply to {cls.name or cls.solves.kind.noun}"

    def settings(self) -> MethodSettings:
        """Returns the arguments of `solve` that select this method with its options."""
        return {
            "method": self.name,
            "epsilon": self.epsilon,
            "objective_bound": self.objective_bound,
            "gap": self.gap,
        }


def basis_from(model: Model, start: Solution | ArrayLike, size: int) -> Array:
    """Returns the basis of an earlier `Solution` on the model's device. It must be `size` long."""
    basis = start.basis if isinstance(start, Solution) else None
    if basis is None:
        raise TypeError(f"start must be the Solution of an earlier {type(model).__name__}")
    if basis.shape[-1] != size:
        m, n = model.shape
        raise ValueError(f"start belongs to a model of another shape than {m} x {n}")
    like = matrix_of(model).values
    xp = namespace(like)
    if not same_library_and_device(basis, like):
        basis = xp.asarray(to_numpy(basis), device=device_of(like))
    return xp.astype(basis, xp.int8, copy=False)
