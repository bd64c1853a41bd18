"""Binds the parameters that have no targets to the inputs of a model's origin."""

import numpy as np

from ....models.model import Model, origin_of
from ..form import Form, numbers_of
from ..parameter import Parameter, law_of, targets_of
from .builder import Builder, BuilderError, change_of_shape


class Rebuilder(Builder):
    """The builder of a model that was read from a workbook or a tool."""

    def __init__(self, model: Model, parameters: list[Parameter]) -> None:
        origin = origin_of(model)
        names = [own.name for own in parameters if not targets_of(own)]
        if origin is None:
            raise ValueError(
                f"parameter {names[0]!r} moves nothing. Say what it sets, scales or adds to, as in "
                '.scales("c", columns="steel_*"), or give a builder function in place of the model'
            )
        binding = origin.bind(names)
        self.model = model
        super().__init__(binding.build, parameters, origin.title)
        self.moves = dict(zip(names, binding.moves, strict=True))
        sense = {"maximize": getattr(self.nominal, "maximize", False)}  # the reader may override it
        if change := change_of_shape(model.replace(**sense), self.nominal):
            raise self._outdated(change)
        self._check_effects(np.array([[law_of(p).median, *law_of(p).range] for p in parameters]))

    def _check_signature(self) -> set[str]:
        """The origin has checked the names, and has a value for each."""
        return set(self.names)

    def _outdated(self, change: str) -> ValueError:
        return ValueError(
            f"the model no longer matches {self.title}, from which it was read: {change}. "
            "Read it again"
        )

    def _check_effects(self, points: np.ndarray) -> None:
        """`points` has each parameter's median and its two ends."""
        for k, name in zip(self.passed, self.names, strict=True):
            if points[k, 1] < points[k, 2] and not any(
                self._has_effect(others, k, points[k]) for others in points.T
            ):
                raise ValueError(
                    f"parameter {name!r} moves nothing: it {self.moves[name]}, and over its range "
                    "neither the objective nor a constraint depends on that"
                )

    def _has_effect(self, others: np.ndarray, k: int, values: np.ndarray) -> bool:
        seen = set()
        for value in values:
            row = others.copy()
            row[k] = value
            try:
                seen.add(tuple(part.tobytes() for part in self.difference(row)))
            except BuilderError:  # no copy may come near that point
                return True
            if len(seen) > 1:
                return True
        return False

    def check(self, form: Form) -> None:
        """A number that the user changed stays so, unless a parameter would change it back."""
        if not np.array_equal(numbers_of(self.model, form.key), numbers_of(self.nominal, form.key)):
            raise self._outdated("they differ in a number that a parameter moves")
