"""`Builder`: a function from the parameters' values to a model."""

import inspect
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ....formats.files import read
from ....formats.text import nearest
from ....models.model import Model, as_model, matrix_of, on_host
from ..form import ARRAYS, Form, keys_of, numbers_of
from ..parameter import Parameter, law_of, targets_of

# The keys of the numbers in which a model differs from the nominal one, and their values.
Difference = tuple[np.ndarray, np.ndarray]


class BuilderError(ValueError):
    """The builder raised, or gave a model that cannot stand for the nominal one."""


class Builder:
    def __init__(
        self, function: Callable[..., Any], parameters: list[Parameter], title: str = ""
    ) -> None:
        """It is given those parameters that have no targets."""
        self.function = function
        self.title = title or f"the builder {getattr(function, '__name__', '')}".strip()
        self.moves: dict[str, str] = {}  # what each argument is, where that is known
        self.passed = [k for k, own in enumerate(parameters) if not targets_of(own)]
        self.names = [parameters[k].name for k in self.passed]
        with_default = self._check_signature()
        medians = {
            own.name: law_of(own).median
            for own in (parameters[k] for k in self.passed)
            if own.name not in with_default
        }
        self.nominal = self._call(medians)
        self._keys, self._numbers = _stated_numbers(self.nominal)

    def _check_signature(self) -> set[str]:
        """Returns the names of the arguments that have defaults."""
        try:
            arguments = list(inspect.signature(self.function).parameters.values())
        except (TypeError, ValueError):  # some compiled functions have none
            return set()
        named = [a for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)]
        known = [a.name for a in named]
        if not any(a.kind == a.VAR_KEYWORD for a in arguments):
            for name in self.names:
                if name not in known:
                    raise BuilderError(
                        f"{self.title} has no argument {name!r}{nearest(name, known)}"
                    )
        return {a.name for a in named if a.default is not a.empty}

    def _call(self, values: dict[str, float]) -> Model:
        try:
            built = self.function(**values)
        except Exception as error:
            raise BuilderError(
                f"{self._at(values)} raised {type(error).__name__}: {error}"
            ) from error
        if isinstance(built, str | os.PathLike):
            built = read(built)
        built = as_model(built)
        if not isinstance(built, Model) or built.batch_shape:
            raise BuilderError(
                f"{self._at(values)} returned {built!r:.80}; it must return one LinearProgram, "
                "LeastSquares or Minimax, a modelling tool's model, or the path of a model's file"
            )
        return on_host(built)

    def _at(self, values: dict[str, float]) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in values.items())
        return f"{self.title}, called with {given or 'its defaults'},"

    def check(self, form: Form) -> None:
        """Raises if the form that was found for it cannot be used."""

    def difference(self, row: np.ndarray) -> Difference:
        """At one value of every parameter."""
        values = dict(zip(self.names, row[self.passed].tolist(), strict=True))
        model = self._call(values)
        if change := change_of_shape(self.nominal, model):
            raise BuilderError(f"{self._at(values)} changed the model's shape: {change}")
        keys, numbers = _stated_numbers(model)
        names = list(model.kind.axes)
        is_limit = np.isin(keys % ARRAYS, [names.index(name) for name in model.kind.limits])
        for k in np.flatnonzero(np.isnan(numbers) | (np.isinf(numbers) & ~is_limit))[:1]:
            raise BuilderError(f"{self._at(values)} put {numbers[k]} in {names[keys[k] % ARRAYS]}")
        before = self._numbers
        if not np.array_equal(keys, self._keys):
            keys = np.union1d(keys, self._keys)
            before, numbers = (numbers_of(own, keys) for own in (self.nominal, model))
        differs = numbers != before
        return keys[differs], numbers[differs]


def _stated_numbers(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The keys and values of all but the zeros of A."""
    A = matrix_of(model).sparse()
    keys = [keys_of(model, "A", A.addresses)]
    numbers = [A.values]
    for name in model.kind.axes:
        if name != "A":
            numbers.append(np.ravel(getattr(model, name)))
            keys.append(keys_of(model, name, np.arange(len(numbers[-1]))))
    return np.concatenate(keys), np.concatenate(numbers)


def change_of_shape(nominal: Model, model: Model) -> str:
    if type(model) is not type(nominal) or model.shape != nominal.shape:
        return f"it is {model!r}, and the nominal one {nominal!r}"
    if getattr(model, "maximize", None) != getattr(nominal, "maximize", None):
        return "one maximises and the other minimises"
    for kind in ("row", "column"):
        ours, theirs = (getattr(own, f"{kind}_names") for own in (nominal, model))
        if ours != theirs:
            k = next(k for k, name in enumerate(ours) if name != theirs[k])
            return f"{kind} {k} is {theirs[k]!r}, and was {ours[k]!r}"
    return ""
