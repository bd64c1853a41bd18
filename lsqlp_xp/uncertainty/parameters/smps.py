"""`read_smps` turns the files of a stochastic program into a model, parameters and a commitment."""

import math
import os
from dataclasses import dataclass

import numpy as np

from ...formats.files import existing_file
from ...formats.mps.stochastic import Block, SmpsFiles
from ...formats.text import file_error
from ...models.problems import LinearProgram
from ...text.phrases import counted
from ..probabilities import normalised
from .distributions.base import finite, merged
from .distributions.given import DistributionLike
from .distributions.history import of_rows
from .parameter import Parameter, Target, copied_with


@dataclass(frozen=True, eq=False, repr=False)
class StochasticProgram:
    """What `read_smps` returns.

    Attributes
    ----------
    model : LinearProgram
        The core, with both stages.
    uncertainty : list of Parameter
        One for each independent number, one for each block, and one for all the scenarios.
    commit : list of str
        The names of the first stage's variables.
    """

    model: LinearProgram
    uncertainty: list[Parameter]
    commit: list[str]

    def __repr__(self) -> str:
        parameters = counted(len(self.uncertainty), "parameter")
        first = counted(len(self.commit), "variable")
        return f"<StochasticProgram {self.model.name!r}: {parameters}, {first} in the first stage>"


def read_smps(path: str | os.PathLike[str]) -> StochasticProgram:
    """Reads a two-stage stochastic program in SMPS. docs/files.md describes the format.

    Parameters
    ----------
    path : str or path
        The core, such as storm.cor. The files storm.tim and storm.sto must lie beside it.

    Returns
    -------
    StochasticProgram

    Raises
    ------
    ValueError
        If a file is malformed, or the problem has more than two stages.
    """
    files = SmpsFiles(existing_file(path))
    parameters: dict[str, Parameter] = {}
    for block in files.blocks:
        name = f"{block.name} (line {block.line})" if block.name in parameters else block.name
        try:
            if parameter := _parameter(name, block, files):
                parameters[name] = parameter
        except ValueError as error:
            raise file_error(files.path, block.line, f"{block.name}: {error}") from None
    return StochasticProgram(files.model, list(parameters.values()), files.first_columns)


def _parameter(name: str, block: Block, files: SmpsFiles) -> Parameter | None:
    """Returns the parameter that sets a block's entries, or None if the block has none."""
    entries = list(dict.fromkeys(entry for outcome in block.outcomes for entry in outcome))
    if not entries:
        return None
    in_core = list(map(files.in_core, entries))
    numbers = np.array([list(map(outcome.get, entries, in_core)) for outcome in block.outcomes])
    if not np.isfinite(numbers).all():
        raise ValueError("some outcome leaves a random bound infinite; give it a value in each")
    is_discrete = block.family == "DISCRETE"
    is_table = len(entries) > 1 or block.name != str(entries[0])
    shifts = np.zeros(len(entries))
    targets = []
    for k, entry in enumerate(entries):
        if entry.row in files.first_rows and (np.ptp(numbers[:, k]) or not is_discrete):
            raise ValueError(
                f"{entry.row} is a row of the first stage, which is decided before the data are "
                "known, so it cannot be random. Move it to the second stage"
            )
        # Both limits of a row with a range move with its right side, so they take its change.
        how = "adds" if files.has_range(entry) else "sets"
        shifts[k] = in_core[k] if how == "adds" else 0.0
        rows, columns = ((chosen,) if chosen else None for chosen in (entry.row, entry.column))
        times = files.contents.sign_in_model(entry.block)
        origin = f"{files.path}, line {block.line}"
        targets += [
            Target(how, array, rows, columns, times, origin, k if is_table else None)
            for array in entry.arrays
        ]
    second = np.array(block.probabilities)
    distribution: DistributionLike
    if block.family == "UNIFORM":
        distribution = f"uniform({numbers[0, 0] - shifts[0]}, {second[0] - shifts[0]})"
    elif block.family == "NORMAL":
        if second[0] < 0:
            raise ValueError("the variance is negative")
        distribution = f"normal({numbers[0, 0] - shifts[0]}, {math.sqrt(second[0])})"
    elif is_table:
        kept = np.flatnonzero(probabilities := normalised(second))
        labels = [label for label, i in block.indices.items() if probabilities[i]]
        headers = list(map(str, entries))
        distribution = of_rows((numbers - shifts)[kept], headers, labels, probabilities[kept])
    else:
        outcomes = merged(numbers[:, 0] - shifts[0], normalised(second))
        distribution = finite(f"one of {counted(len(outcomes.values), 'value')}", outcomes)
    return copied_with(Parameter(name, distribution), None, *targets)
