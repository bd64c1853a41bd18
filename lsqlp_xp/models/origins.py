"""What the rest of the package knows of modelling tools and workbooks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from .monomials import Monomials

# Some numbers of many copies of a model. The name of an array, such as "c" or "row_upper", maps to
# flat positions in that array (for A, row * columns + column) and a (copies, positions) array.
NumbersOfCopies = dict[str, tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Binding:
    """Some inputs of an origin, made into the keywords of a function.

    Attributes
    ----------
    moves : list of str
        Says in words what each input is.
    build : function
        Returns the model for some values. An input that is left out keeps its value.
    monomials : Monomials or None
        Is given only where the origin's expressions prove that every number of the model is a
        polynomial in the inputs, for all their values. It holds every monomial that those
        polynomials may have, with the inputs numbered in the order in which they were bound.
    build_many : function or None
        Does the work of `build` for a (copies, inputs) array at once. Its result holds every number
        that differs from that of ``build()`` in some copy. A copy that it cannot work out has a NaN
        among its numbers, and `build` is then called for that copy.
    """

    moves: list[str]
    build: Callable[..., Any]
    monomials: Monomials | None = None
    build_many: Callable[[np.ndarray], NumbersOfCopies] | None = None


class Origin(ABC):
    """What a model was read from, if that has inputs of its own which can vary."""

    title: str

    @abstractmethod
    def bind(self, names: list[str]) -> Binding:
        """Raises ValueError for a name that is no input."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A model goes to another process without its origin."""
        return type(None), ()

    def __deepcopy__(self, memo: Any) -> Self:
        return self


@dataclass(frozen=True)
class AuxiliaryRows:
    """The rows that a modelling tool adds to write an absolute value or a maximum linearly.

    CVXPY writes |x - 5| as an auxiliary variable t with the rows x - 5 <= t and 5 - x <= t. That
    variable is no decision, so a plan does not miss those rows when the 5 moves. And the 5 stands
    in both rows, so noise must move it in both alike. Each list holds indices of rows.
    """

    # These only define terms of the objective.
    in_objective: list[int] = field(default_factory=list)
    # These define terms of constraints, or are the constraints that hold such terms.
    in_constraints: list[int] = field(default_factory=list)
    # Row `mirrors[k]` is row `originals[k]` with the other sign, but for the auxiliary variable.
    originals: list[int] = field(default_factory=list)
    mirrors: list[int] = field(default_factory=list)


def auxiliary_rows_of(model: object) -> AuxiliaryRows:
    """Returns those of a linear program, and an empty record for any other kind of model."""
    return getattr(model, "auxiliary_rows", AuxiliaryRows())


class Tool(ABC):
    """A modelling tool. Each subclass registers itself, and imports the tool only when used."""

    package: ClassVar[str]
    title: ClassVar[str]
    takes: ClassVar[str]  # which of its objects, for messages

    def __init_subclass__(cls) -> None:
        _TOOLS[cls.package] = cls

    @abstractmethod
    def is_model(self, given: Any) -> bool: ...

    @abstractmethod
    def read(self, given: Any) -> Any:
        """The `LinearProgram`."""

    @abstractmethod
    def write(self, given: Any, values: "Values") -> None:
        """Sets the variables, or none of them if one has no value."""


_TOOLS: dict[str, type[Tool]] = {}


@dataclass(frozen=True)
class Values:
    """A solution, as a tool's variables need it."""

    by_name: Mapping[str, float]
    objective: float

    def of(self, names: list[str]) -> np.ndarray:
        for name in names:
            if name not in self.by_name:
                raise ValueError(f"the solution has no variable {name!r}; is it of another model?")
        return np.array([self.by_name[name] for name in names])


def tool_of(given: Any) -> Tool | None:
    """The tool whose model this is. Any other object of a tool is a TypeError."""
    for base in type(given).__mro__:
        package = str(base.__module__).partition(".")[0]
        if package == "pypsa":
            raise TypeError("give the network's linopy model: network.optimize.create_model()")
        if package in _TOOLS:
            tool = _TOOLS[package]()
            if not tool.is_model(given):
                raise TypeError(f"from {tool.title}, give {tool.takes}, not {type(given).__name__}")
            return tool
    return None


def tool_titles() -> str:
    *others, last = (tool.title for tool in _TOOLS.values())
    return f"{', '.join(others)} or {last}"
