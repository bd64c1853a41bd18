"""The interfaces through which the package reaches modelling tools and workbooks.

The adapters and the workbook reader lie in higher layers, and implement these classes. A `Tool`
reads the models of one modelling tool, such as Pyomo, and writes solutions back to them. An
`Origin` stays with a model that was read, and can build it again for other values of its inputs,
such as a workbook's cells or Pyomo's Params.

`Model` itself imports this module, so the annotations here cannot name `LinearProgram`.
"""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from .monomials import Monomials

# This holds some of the numbers of many copies of a model. The name of an array, such as "c" or
# "row_upper", maps to flat positions in that array (for A, row * columns + column) and to a
# (copies, positions) array of the numbers there.
NumbersOfCopies = dict[str, tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Binding:
    """A binding makes some inputs of an origin the keywords of a function that builds models.

    Attributes
    ----------
    moves : list of str
        Says in words what each input is.
    build : function
        Returns the `LinearProgram` for some values. An input that is left out keeps its value.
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


@dataclass(frozen=True)
class CellFormula:
    """Gives a workbook's cell as a `constant` plus the variables times their `weights`, by index.

    If the cell has a `row` in the model, that row holds the weights of each copy.
    """

    title: str
    weights: dict[int, float]
    constant: float
    row: int | None


class Origin(ABC):
    """An origin is what a model was read from, if that has inputs which a study can vary.

    Its `title` names it in messages, such as "the CVXPY problem".
    """

    title: str

    @abstractmethod
    def bind(self, names: list[str]) -> Binding:
        """Returns the binding of the named inputs. Raises ValueError if a name is no input."""

    def inputs_in(self, name: str) -> list[str]:
        """Returns the names of the inputs in a range of cells, or none if `name` is no range."""
        return []

    def label_of(self, name: str) -> str:
        """Returns the labels of an input cell, with a comma between them. It may have none."""
        return ""

    def variables_in(self, name: str) -> list[int]:
        """Returns the variables in a cell or a range of cells, or none if `name` is neither."""
        return []

    def formula_of(self, name: str, varied: list[str]) -> CellFormula:
        """Returns the cell with this address, name or label, as it is while the inputs named
        `varied` move. Raises LookupError if there is none, and ValueError if it is no such sum."""
        raise LookupError

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Pickles the origin as None, so that a model goes to another process without it."""
        return type(None), ()

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """Lets a deep copy of a model share its origin."""
        return self


@dataclass(frozen=True)
class AuxiliaryRows:
    """Lists the rows that a modelling tool adds to write an absolute value or a maximum linearly.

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
    """Returns a linear program's auxiliary rows, or an empty record for another kind of model."""
    return getattr(model, "auxiliary_rows", AuxiliaryRows())


@dataclass(frozen=True)
class Cells:
    """Gives the address of the workbook's cell for each column and each row of a linear program.

    A row has only the terms in the variables. Adding its entry of `constants` to its value and to
    its limits gives the numbers that the workbook shows.
    """

    columns: list[str] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)
    constants: list[float] = field(default_factory=list)


def cells_of(model: object) -> Cells:
    """Returns the cells of a model that was read from a workbook, or else an empty record."""
    return getattr(model, "cells", Cells())


@dataclass(frozen=True)
class NamedSolution:
    """Holds what a tool needs of a solution: each variable's value by name, the objective, and
    whether that is proved optimal. An integer plan may not be."""

    by_name: Mapping[str, float]
    objective: float
    is_optimal: bool

    def values_of(self, names: list[str]) -> np.ndarray:
        """Returns the values of these variables, or raises ValueError if one is missing."""
        for name in names:
            if name not in self.by_name:
                raise ValueError(f"the solution has no variable {name!r}; is it of another model?")
        return np.array([self.by_name[name] for name in names])


class Tool(ABC):
    """Adapts one modelling tool. A subclass registers itself, and imports its tool only when used.

    Attributes
    ----------
    package : str
        Is the top-level package by which the tool's objects are recognised.
    title : str
        Names the tool in messages.
    accepted : str
        Says in messages which of the tool's objects are models, such as "an LpProblem".
    model_classes : tuple of str
        Names the classes of those objects as "module:Class", so that they need no import yet.
    """

    package: ClassVar[str]
    title: ClassVar[str]
    accepted: ClassVar[str]
    model_classes: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        _TOOLS[cls.package] = cls

    @abstractmethod
    def read(self, given: object) -> Any:
        """Returns the tool's model as a `LinearProgram`."""

    @abstractmethod
    def write(self, given: object, solution: NamedSolution) -> None:
        """Sets the variables of the tool's model, or none of them if the solution lacks one."""


_TOOLS: dict[str, type[Tool]] = {}


def tool_of(given: object) -> Tool | None:
    """Returns the tool whose model this is, or None if the object belongs to no known tool.

    Raises TypeError for an object that belongs to a tool but is not a model.
    """
    for base in type(given).__mro__:
        package = str(base.__module__).partition(".")[0]
        if package == "pypsa":
            raise TypeError("give the network's linopy model: network.optimize.create_model()")
        if package in _TOOLS:
            tool = _TOOLS[package]()
            if isinstance(given, tuple(map(pkgutil.resolve_name, tool.model_classes))):
                return tool
            raise TypeError(f"from {tool.title}, give {tool.accepted}, not {type(given).__name__}")
    return None


def tool_titles() -> str:
    """Returns the titles of all the tools for a message, in the form "A, B or C"."""
    *others, last = (tool.title for tool in _TOOLS.values())
    return f"{', '.join(others)} or {last}"
