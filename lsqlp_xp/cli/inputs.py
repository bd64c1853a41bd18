"""Turns the values of options into a model, its uncertainty and its outputs.

Bad input raises ValueError, which `main` prints as an error message.
"""

import math
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ..examples import EXAMPLES, example, parameters_table
from ..formats.files import read
from ..formats.mps.stochastic import files_beside
from ..models.model import Model, origin_of
from ..models.problems import LinearProgram
from ..text.suggestions import did_you_mean
from ..uncertainty.noise import USUAL_WIDTH, Noise
from ..uncertainty.outputs import Activity, Dual, Named, Output
from ..uncertainty.parameters.distributions.history import file_named_in
from ..uncertainty.parameters.parameter import Parameter, copied_with
from ..uncertainty.parameters.smps import read_smps
from ..uncertainty.parameters.table import read_parameters
from ..uncertainty.scenarios import Scenarios
from ..uncertainty.tables import read_noise, read_scenarios


def load_model(
    file: Path | None,
    name: str | None,
    target: str | None,
    fit: str | None,
    intercept: bool,
    maximize: bool,
    minimize: bool,
    sheet: str | None,
    relax: bool,
) -> Model:
    """Returns the model in `file`, or the bundled example of this `name`.

    `relax` makes any integer variables continuous.
    """
    if maximize and minimize:
        raise ValueError("--maximize and --minimize exclude each other")
    sense = maximize if maximize or minimize else None
    if (file is None) == (name is None):
        raise ValueError(f"give either a FILE or --example NAME, one of: {', '.join(EXAMPLES)}")
    if file is not None:
        model = read(file, target, fit, intercept, maximize=sense, sheet=sheet)
    elif target is not None or intercept or sheet is not None:
        raise ValueError("--target, --intercept and --sheet apply to a FILE, not to an example")
    else:
        model = read(example(str(name), fit), maximize=sense)
    if relax and isinstance(model, LinearProgram):
        return model.relaxed()
    return model


class NoiseOptions(NamedTuple):
    """The values of the options for noise. `width` is --noise, and `table` is --uncertainty."""

    width: str | None
    absolute: float | None
    digits: int | None
    on: str | None
    distribution: str | None
    move_ones: bool
    table: Path | None

    @property
    def any_given(self) -> bool:
        return any(value is not None and value is not False for value in self)


def make_noise(options: NoiseOptions) -> list[Noise]:
    """Returns a `Noise` for each size that was given, and those of the table. They add up.

    With neither a size nor a table, it returns the default relative noise.
    """
    width, absolute, digits, on, distribution, move_ones, table = options
    relative = None if width is None else _parse_width(width)
    if relative is None and absolute is None and digits is None:
        if table is None:
            relative = USUAL_WIDTH
        elif on or distribution or move_ones:
            raise ValueError(
                "--on, --distribution and --move-ones shape --noise, --absolute "
                "or --digits, not a table"
            )
    exact = () if move_ones else (1,)
    noise = partial(Noise, on=on, distribution=distribution or "uniform", exact=exact)
    return [
        *([] if relative is None else [noise(relative=relative)]),
        *([] if absolute is None else [noise(absolute=absolute)]),
        *([] if digits is None else [noise(digits=digits)]),
        *(read_noise(table) if table else []),
    ]


def _parse_width(text: str) -> float:
    """Parses the value of --noise, such as 1e-3 or 0.1%, as a fraction."""
    digits = text.strip().removesuffix("%").strip()
    try:
        width = float(digits)
    except ValueError:
        width = math.nan
    if not 0 <= width < math.inf:
        raise ValueError(f"--noise must be a positive number such as 1e-3, or 0.1%, not {text!r}")
    if width >= 1 and "%" not in text:
        raise ValueError(
            f"--noise {digits} could mean {digits}% or {100 * width:g}%; "
            "write the one that you mean, with its percent sign"
        )
    return float(f"{width / 100:.15g}") if "%" in text else width


def _split_assignment(flag: str, text: str, usage: str) -> tuple[str, str]:
    """Splits an option's NAME=VALUE in two. `usage` is the example that an error shows."""
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise ValueError(f"{flag} {text!r}: write it as in {flag} '{usage}'")
    return name, value


def stochastic_file(file: Path | None) -> Path | None:
    """Returns the stochastic file beside an SMPS core, or None if `file` is no such core."""
    if file is None or not file.is_file() or files_beside(file, "core") != [file]:
        return None
    return next(iter(files_beside(file, "stochastic")), None)


def _parameters_in(table: Path) -> list[Parameter]:
    """Reads a table of parameters, or the stochastic file of SMPS."""
    is_smps = table.is_file() and files_beside(table, "stochastic") == [table]
    return read_smps(table).uncertainty if is_smps else read_parameters(table)


def make_parameters(
    table: Path | None, vary: list[str] | None, example_name: str | None, model: Model
) -> list[Parameter]:
    """Returns the parameters in `table`, or else the bundled example's, as --vary changes them.

    For a workbook, --vary may also name a cell, which then becomes a new parameter. In a range of
    cells, each gets its own draw, or its own column of a history.
    """
    table = table or (parameters_table(example_name) if example_name else None)
    parameters = {
        parameter.name: parameter for parameter in (_parameters_in(table) if table else [])
    }
    varied = set()
    for text in vary or []:
        name, distribution = _split_assignment("--vary", text, "demand=uniform(0.9, 1.1)")
        if name in varied:
            raise ValueError(f"--vary: {name!r} is given twice")
        varied.add(name)
        if name not in parameters and (origin := origin_of(model)):
            each = bool(origin.inputs_in(name)) and not file_named_in(distribution)
            parameters[name] = Parameter(name, each=each)
        if name not in parameters:
            raise ValueError(
                f"--vary: there is no parameter {name!r}{did_you_mean(name, parameters)}. "
                "A table given with --parameters says what each one moves; only a workbook that is "
                "set up for Solver needs none."
            )
        parameters[name] = copied_with(parameters[name], distribution)
    return list(parameters.values())


def require_parameters(
    table: Path | None, vary: list[str] | None, example_name: str | None, model: Model
) -> list[Parameter]:
    """Returns what `make_parameters` does, but raises ValueError if there are no parameters."""
    if parameters := make_parameters(table, vary, example_name, model):
        return parameters
    raise ValueError("give --parameters TABLE, or --vary for a workbook, or try --example factory")


def make_uncertainty(
    noise: NoiseOptions,
    table: Path | None,
    vary: list[str] | None,
    example_name: str | None,
    model: Model,
) -> list[Parameter | Noise]:
    """Returns the parameters and the noise that the options ask for.

    Parameters come without noise, unless noise is asked for too. Noise that is asked for without
    --vary takes the place of a bundled example's parameters.
    """
    example_name = None if noise.any_given and not vary else example_name
    parameters = make_parameters(table, vary, example_name, model)
    return [*parameters, *(make_noise(noise) if noise.any_given or not parameters else [])]


def make_sources(
    model: Model,
    file: Path | None,
    example_name: str | None,
    noise: NoiseOptions,
    scenarios: Path | None,
    table: Path | None,
    vary: list[str] | None,
    *,
    has_default: bool = True,
) -> Scenarios | list[Parameter | Noise]:
    """Returns the table of `scenarios`, or else what `make_uncertainty` does. An SMPS core brings
    its own parameters. Unless it `has_default`, something must be said to be uncertain."""
    if scenarios is not None:
        if noise.any_given or table or vary:
            raise ValueError(
                "--scenarios takes the place of noise and parameters, so leave out their options"
            )
        return read_scenarios(scenarios, model)
    if not (table or noise.any_given):
        table = stochastic_file(file)
    sources = make_uncertainty(noise, table, vary, example_name, model)
    if not (has_default or noise.any_given or isinstance(sources[0], Parameter)):
        raise ValueError("say what is uncertain, with --parameters, --vary, --scenarios or --noise")
    return sources


def make_commit(texts: list[str], model: Model) -> dict[str, float | None]:
    """Parses each GLOB, range of cells or NAME=VALUE of --commit. Returns the value of each glob or
    variable, which is None unless one was given."""
    commit: dict[str, float | None] = {}
    for text in texts:
        name, mark, number = (part.strip() for part in text.rpartition("="))
        value = None
        if not mark or text in model.column_names or number.endswith(("]", ")", "*")):
            name = text
        else:
            try:
                value = float(number)
            except ValueError:
                raise ValueError(f"--commit {text!r}: {number!r} is not a number") from None
        for each in _variables_in(name, model) or [name]:
            if value is not None and commit.get(each) not in (None, value):
                raise ValueError(f"--commit: {each} is given two values")
            commit[each] = commit.get(each) if value is None else value
    return commit


def _variables_in(cells: str, model: Model) -> list[str]:
    """Returns the variables in some cells of a workbook, or none if `cells` is no address."""
    origin = origin_of(model)
    if origin is None or cells in model.column_names:
        return []
    return [model.column_names[j] for j in origin.variables_in(cells)]


def parse_share(flag: str, text: str) -> float:
    """Parses a share, such as 0.95 or 95%."""
    digits = text.strip().removesuffix("%")
    try:
        return float(digits) / (1 if digits == text.strip() else 100)
    except ValueError:
        raise ValueError(f"{flag} must be a share such as 0.95 or 95%, not {text!r}") from None


def make_correlation(texts: list[str] | None) -> dict[tuple[str, str], float] | None:
    """Parses each A,B=VALUE of --correlate. Returns the values by pair, or None for no pairs."""
    pairs: dict[tuple[str, str], float] = {}
    for text in texts or []:
        names, _, value = text.rpartition("=")
        try:
            first, second = (name.strip() for name in names.split(","))
            number = float(value)
        except ValueError:
            raise ValueError(
                f"--correlate {text!r}: write it as in --correlate demand,price=-0.4"
            ) from None
        if pairs.setdefault((first, second), number) != number:
            raise ValueError(f"--correlate: {names} needs one value from -1 to 1")
    return pairs or None


def make_outputs(texts: list[str] | None) -> dict[str, Output]:
    """Parses each NAME=GLOB or NAME=CELL of --output, and returns the outputs by name."""
    outputs: dict[str, Output] = {}
    for text in texts or []:
        name, glob = _split_assignment("--output", text, "overtime=overtime_*")
        if name in outputs:
            raise ValueError(f"--output: {name!r} is given twice")
        kind, _, rows = glob.partition(":")
        row_output = {"activity": Activity, "dual": Dual}.get(kind) if rows else None
        outputs[name] = row_output(rows) if row_output else Named(glob)
    return outputs
