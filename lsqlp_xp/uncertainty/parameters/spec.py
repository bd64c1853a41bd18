"""Turns the arguments of a call with parameters into a model and the source of its copies.

`UncertaintySpec` checks what the user gave. It then works out, once, how each number of the model
follows the parameters: from their targets, and from calls of the builder if there is one.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias, TypeGuard

import numpy as np
import numpy.typing as npt

from ...models.arrays import choice
from ...models.model import Model, as_model, on_host
from ...text.phrases import counted
from ..noise import Noise
from ..selection import as_list, cached_axes
from ..source import Source
from .builders.binding import Rebuilder
from .builders.builder import Builder
from .builders.fitting import fit_polynomials
from .builders.tabulation import tabulate
from .columns import check_use, split
from .correlation import rank_matrix
from .distributions.base import Outcomes
from .line import Line
from .parameter import Parameter, distribution_of, is_one_number, targets_of
from .polynomial_map import PolynomialMap
from .sampling import SAMPLINGS, Design, Enumerated, Sampled, draw_indices
from .source import Assumption, Parameters
from .swings import SwingPoints, points_of
from .targets import with_targets

# The findings describe the parameters by this many copies, which have a seed of their own so that
# they do not depend on the study's.
TYPICAL_COPIES = 256
TYPICAL_SEED = 2**64 - 1
MOST_MOVES = 3  # A report lists this many of the things that a parameter with many draws moves.

# A user gives a `Model`, a modelling tool's model, or a builder: a function that returns a model.
# The tools' classes have no common base, so any object is taken and then checked.
ModelOrBuilder: TypeAlias = object
# A list of noise and parameters may hold further lists, such as the readers of tables return.
NoiseLike = Noise | Parameter | Iterable[Noise | Parameter | Sequence[Noise | Parameter]]
# Rank correlations are given by pairs of names, or as a whole matrix, which may be a DataFrame.
CorrelationLike = Mapping[tuple[str, str], float] | npt.ArrayLike


def is_builder(model: ModelOrBuilder) -> TypeGuard[Callable[..., object]]:
    return callable(model) and not isinstance(model, Model | type)


def items_of(given: object) -> list[object]:
    """Returns one item or several as a list, in which any inner lists are flattened."""
    items = [] if given is None else as_list(given)
    return [part for item in items for part in (item if isinstance(item, list | tuple) else [item])]


def spec_of(
    model: ModelOrBuilder,
    noise: NoiseLike | Source | None,
    correlation: CorrelationLike | None = None,
    sampling: str = "random",
) -> tuple[object, "UncertaintySpec | None"]:
    """Returns None and a spec if the `noise` argument holds a parameter.

    Otherwise returns the noise, still unchecked, and None. The caller must go on with that noise,
    since the argument may have been an iterator, which is used up.
    """
    choice("sampling", sampling, SAMPLINGS)
    items = items_of(noise)
    if any(isinstance(item, Parameter) for item in items):
        return None, UncertaintySpec(model, items, correlation)
    if is_builder(model):
        raise ValueError("a builder needs parameters, which it is called with")
    if correlation is not None or sampling != "random":
        raise ValueError("correlation and sampling apply to parameters, and there are none")
    return items if isinstance(noise, Iterable) and not isinstance(noise, str) else noise, None


class UncertaintySpec:
    """A model or a builder, with its parameters and any noise beside them.

    Attributes
    ----------
    model : Model
        The nominal model, as a private copy in NumPy.
    parameters, names : lists
        Each parameter as it was given, and its name.
    columns, distributions, owner : lists and an array
        Each column of those parameters (see columns.py), its distribution, and the index of its
        parameter. A design has a value for each column.
    ranks : array or None
        The matrix of rank correlations, or None if the parameters are independent.
    builder : Builder or None
        Builds the model from the parameters that have no targets. It is None if a model was
        given and every parameter has targets.
    """

    def __init__(
        self,
        model: ModelOrBuilder,
        items: Sequence[object],
        correlation: CorrelationLike | None = None,
    ) -> None:
        model = as_model(model)
        if not (isinstance(model, Model) or is_builder(model)):
            raise TypeError(f"model must be a model or a builder function, not {model!r:.80}")
        if isinstance(model, Model) and model.batch_shape:
            raise ValueError(f"parameters apply to one model, not to a batch {model.batch_shape}")
        for item in items:
            if not isinstance(item, Parameter | Noise):
                raise TypeError(f"the uncertainty is a list of Parameter and Noise, not {item!r}")
        self.parameters = [item for item in items if isinstance(item, Parameter)]
        self.noise = tuple(item for item in items if isinstance(item, Noise))
        self.names = [parameter.name for parameter in self.parameters]
        for name, count in Counter(self.names).items():
            if count > 1:
                raise ValueError(
                    f"{count} parameters are named {name!r}. For one quantity that moves several "
                    "numbers, chain its targets: Parameter(...).scales(...).adds(...)"
                )
        for parameter in self.parameters:
            check_use(parameter, has_function=not isinstance(model, Model))
        self.ranks = rank_matrix(correlation, self.names)
        self._check_correlation()
        self.builder: Builder | None = None
        if isinstance(model, Model):
            self.model = on_host(model)
        else:
            self.builder = Builder(model, self.parameters)
            self.model = self.builder.nominal
        axes = cached_axes(self.model, has_parts=False)
        self._parts = [split(parameter, self.model, axes) for parameter in self.parameters]
        self.columns = [column for _, columns in self._parts for column in columns]
        self.owner = np.repeat(np.arange(len(self.names)), [len(own) for _, own in self._parts])
        self.distributions = [distribution_of(column) for column in self.columns]
        self._typical = Sampled(self.distributions, self.ranks, TYPICAL_SEED)
        if self.builder:
            self.builder.place_among(self.columns)
        elif not all(map(targets_of, self.columns)):
            self.builder = Rebuilder(self.model, self.columns)

    @property
    def varied_inputs(self) -> list[str] | None:
        """Names the inputs of the model's origin that move. It is None for a builder function."""
        if isinstance(self.builder, Rebuilder):
            return list(self.builder.moves)
        return None if self.builder else []

    def _check_correlation(self) -> None:
        paired = {name for pair in self._pairs() for name in pair[:2]}
        for parameter in self.parameters:
            if parameter.name in paired and not is_one_number(parameter):
                raise ValueError(
                    f"correlation: {parameter.name!r} has many draws or labels, so it has no rank. "
                    "For a common cause, add a plain parameter that scales the same numbers"
                )

    def sampled(self, sampling: str, seed: int, samples: int) -> Parameters:
        """Returns the source of a study, which has the points of the swings too."""
        design = Sampled(self.distributions, self.ranks, seed, sampling, samples)
        points = [
            points_of(distribution_of(parameter), len(draws))
            for parameter, (draws, _) in zip(self.parameters, self._parts, strict=True)
        ]
        swings = replace(
            SwingPoints.at([values for values, _ in points]),
            draws=np.concatenate([draws.ravel() for _, draws in points]),
        )
        polynomials, table = self._polynomials(design, samples, swings)
        source = self._source(polynomials, design, samples, sampling)
        return replace(source, swing_points=replace(swings, table=table))

    def enumerated(self, most: int) -> tuple[Parameters, np.ndarray]:
        """Returns the source whose copies are all the combinations of the parameters' outcomes, and
        the probability of each copy. Raises ValueError if there are over `most`, or no end to them.

        The source does not hold the probabilities, so any statistic must be weighted by the caller.
        """
        cure = "give a number of samples instead"
        if self.noise or self.ranks is not None:
            cause = "noise" if self.noise else "correlation"
            raise ValueError(f"the outcomes cannot all be listed under {cause}; {cure}")
        outcomes: list[Outcomes] = []
        for k, distribution in zip(self.owner.tolist(), self.distributions, strict=True):
            if distribution.outcomes is None:
                raise ValueError(
                    f"the outcomes cannot all be listed, since parameter {self.names[k]!r} is "
                    f'{distribution.text}. Give it a few values, as in "choice(1, 2)", or {cure}'
                )
            outcomes.append(distribution.outcomes)
        design = Enumerated(outcomes, draw_indices(self.distributions))
        if (count := design.count) > most:
            size = f"{count:,}" if count < 10**15 else f"about 1e{round(math.log10(count))}"
            raise ValueError(
                f"the outcomes have {size} combinations, and at most {most:,} can be listed; {cure}"
            )
        return self.source(design, count, "all"), design.probabilities()

    def source(self, design: Design, samples: int, sampling: str) -> Parameters:
        """Returns the source of the first `samples` copies of a design."""
        polynomials, _ = self._polynomials(design, samples, SwingPoints.at([np.empty(0)]))
        return self._source(polynomials, design, samples, sampling)

    def _polynomials(
        self, design: Design, samples: int, swings: SwingPoints
    ) -> tuple[PolynomialMap, np.ndarray]:
        """Returns the map that gives those copies, and the table of the points of the `swings`."""
        # This comes before the builder's calls, so that a bad target is found quickly.
        polynomials = with_targets(
            PolynomialMap.constant(len(self.distributions)), self.model, self.columns
        )
        table = swings.table
        if not (self.builder and self.builder.passed):
            return polynomials, table
        built = fit_polynomials(self.builder, design, samples, self._typical)
        if built is None:
            medians = [distribution.median for distribution in self.distributions]
            counts = [len(draws) for draws, _ in self._parts]
            rows = swings.rows(medians, np.arange(len(swings.value)), counts)
            built, table = tabulate(self.builder, design, samples, rows)
        self.builder.check(built)
        return with_targets(built, self.model, self.columns), table

    def _source(
        self, polynomials: PolynomialMap, design: Design, samples: int, sampling: str
    ) -> Parameters:
        # A map with a table knows only the design's own copies, so those must serve as typical.
        is_tabled = polynomials.is_tabled
        copies = np.arange(min(samples, TYPICAL_COPIES) if is_tabled else TYPICAL_COPIES)
        typical_values = (design if is_tabled else self._typical).values(copies)
        return Parameters(
            assumptions=list(map(self._assumption, range(len(self.parameters)))),
            correlation=self._pairs(),
            sampling=sampling,
            design=design,
            polynomials=polynomials,
            typical=polynomials.features(typical_values, copies),
            noise=self.noise,
        )

    def build(self, values: np.ndarray) -> Model:
        """Calls the builder at one value of every parameter, and applies the targets."""
        assert self.builder
        polynomials = with_targets(self.builder.constant_map(values), self.model, self.columns)
        return Line(self.model, polynomials, values, 0).at(values[0])

    def _pairs(self) -> list[list[str | float]]:
        """Returns two names and a rank correlation for each pair of parameters that has one."""
        if self.ranks is None:
            return []
        pairs = zip(*np.nonzero(np.triu(self.ranks, 1)), strict=True)
        return [[self.names[i], self.names[j], float(self.ranks[i, j])] for i, j in pairs]

    def _assumption(self, k: int) -> Assumption:
        """Describes parameter k. The range of one with many draws covers them all."""
        parameter, (draws, columns) = self.parameters[k], self._parts[k]
        distribution = distribution_of(parameter)
        alike = [distribution] if parameter.each else map(distribution_of, columns)
        ranges = np.array([[each.median, *each.range] for each in alike])
        moves = [target.in_words() for target in targets_of(parameter)]
        if self.builder and columns[0].name in self.builder.moves:
            moves = [self.builder.moves[column.name] for column in columns]
        if len(moves) > MOST_MOVES and draws:
            moves[MOST_MOVES:] = [f"and {len(moves) - MOST_MOVES:,} more"]
        return Assumption(
            parameter.name,
            distribution.text + f" in {counted(len(draws), 'draw')}" * parameter.each,
            distribution.checksum,
            float(np.median(ranges[:, 0])),
            float(ranges[:, 1].min()),
            float(ranges[:, 2].max()),
            moves,
            distribution.is_bounded,
            draws=draws,
            draw_ranges=np.resize(ranges, (len(draws), 3)).tolist(),
            labels=list(distribution.labels),
        )
