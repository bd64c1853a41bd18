"""Makes a builder of a model that was read from a workbook or a modelling tool.

Such a model keeps its *origin*, which can build it again for other values of its inputs: cells, or
the tool's own parameters. Each parameter without targets stands for the input of the same name.
"""

import numpy as np

from ....models.model import Model, origin_of
from ....models.problems import LinearProgram, change_of_shape, have_same_integers
from ....text.errors import BuilderError
from ..parameter import Parameter, targets_of
from ..polynomial_map import PolynomialMap, is_invalid, keys_of, numbers_of
from ..sampling import Sampled
from .builder import Builder, Differences

# A parameter must have an effect in one of this many copies. The second count applies where the
# model's numbers are known to be polynomials.
TRIED_COPIES = 4096
TRIED_IF_POLYNOMIAL = 16


class Rebuilder(Builder):
    """The builder of a model that was read from a workbook or a tool."""

    def __init__(self, model: Model, parameters: list[Parameter]) -> None:
        origin = origin_of(model)
        names = [parameter.name for parameter in parameters if not targets_of(parameter)]
        if origin is None:
            raise ValueError(
                f"parameter {names[0]!r} moves nothing. Say what it sets, scales or adds to, as in "
                '.scales("c", columns="steel_*"), or give a builder function in place of the model'
            )
        binding = origin.bind(names)
        integrality = getattr(model, "integrality", None)
        self.model = model
        self.monomials = binding.monomials
        self.build_many = binding.build_many

        def build(**values: float) -> LinearProgram:
            """Builds the model with the integers that it has now, since it may be relaxed."""
            built: LinearProgram = binding.build(**values)
            is_changed = built.shape == model.shape and not have_same_integers(built, model)
            return built.replace(integrality=integrality) if is_changed else built

        super().__init__(build, parameters, origin.title)
        self.moves = dict(zip(names, binding.moves, strict=True))
        # The user may have overridden the sense when the model was read.
        sense = {"maximize": getattr(self.nominal, "maximize", False)}
        if change := change_of_shape(model.replace(**sense), self.nominal):
            raise self._outdated(change)
        self._check_effects()

    def _check_signature(self) -> dict[str, object]:
        """Marks every argument as having a default: the value that the origin keeps for it.

        The origin has checked the names already.
        """
        return dict.fromkeys(self.names)

    @property
    def quicker_way(self) -> str:
        if self.monomials is not None:
            return super().quicker_way
        return (
            "It is quicker where the model's numbers are polynomials in the parameters: vary "
            "1 / yield, say, in place of the yield."
        )

    def differences(self, rows: np.ndarray) -> Differences:
        """Builds all the rows at once if the origin can work on arrays, and otherwise in turn."""
        if self.build_many is None:
            return super().differences(rows)
        arrays = self.build_many(rows[:, self.passed])
        keys = [keys_of(self.nominal, name, positions) for name, (positions, _) in arrays.items()]
        key = np.concatenate([np.empty(0, np.int64), *keys])
        numbers = np.hstack([np.empty((len(rows), 0)), *(values for _, values in arrays.values())])
        # `difference` builds, or names the fault of, each copy that the arrays left open.
        failed = is_invalid(self.nominal, key, numbers).any(axis=1)
        numbers = numbers[~failed]
        differs = (numbers != numbers_of(self.nominal, key)).any(axis=0)
        blocks = [(key[differs], numbers[:, differs]), *map(self.difference, rows[failed])]
        key, numbers = self.aligned(blocks)
        return key, numbers[np.argsort(np.argsort(failed, kind="stable"))]

    def _outdated(self, change: str) -> ValueError:
        return ValueError(
            f"the model no longer matches {self.title}, from which it was read: {change}. "
            "Read it again"
        )

    def _check_effects(self) -> None:
        """Refuses a parameter that changes nothing, which is most likely the wrong input."""
        ends = np.array(
            [[distribution.median, *distribution.range] for distribution in self.distributions]
        ).T
        # An input that is not known to enter as a polynomial may act within a narrow band alone.
        copies = np.arange(TRIED_COPIES if self.monomials is None else TRIED_IF_POLYNOMIAL)
        drawn = Sampled(self.distributions, None, 0)
        for k, name in zip(self.passed, self.names, strict=True):
            if ends[1, k] < ends[2, k] and not (
                self._has_effect(ends, k) or self._has_effect(drawn.values(copies), k)
            ):
                raise ValueError(
                    f"parameter {name!r} moves nothing: it {self.moves[name]}, and over its range "
                    "neither the objective nor a constraint depends on that"
                )

    def _has_effect(self, rows: np.ndarray, k: int) -> bool:
        """Returns whether some row's model changes when it takes parameter k from the row
        before."""
        changed = rows.copy()
        changed[:, k] = np.roll(rows[:, k], 1)
        first = 0
        while first < len(rows):  # The blocks grow, since the first row nearly always shows it.
            block = slice(first, 4 * first + 1)
            try:
                _, numbers = self.differences(np.vstack([rows[block], changed[block]]))
            except BuilderError:  # It may be that no copy comes near that point.
                return True
            before, after = np.split(numbers, 2)
            if not np.array_equal(before, after):
                return True
            first = block.stop
        return False

    def check(self, polynomials: PolynomialMap) -> None:
        """Refuses a model that was edited, after it was read, in a number that a parameter moves.

        The parameter would undo that edit. An edit to any other number is kept.
        """
        if not np.array_equal(
            numbers_of(self.model, polynomials.key), numbers_of(self.nominal, polynomials.key)
        ):
            raise self._outdated("they differ in a number that a parameter moves")
