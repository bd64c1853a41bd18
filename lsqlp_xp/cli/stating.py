"""The options that state parameters and outputs."""

from pathlib import Path
from typing import Annotated, Any

from ..examples import parameters_table
from ..formats.text import nearest
from ..models.model import Model, origin_of
from ..uncertainty.outputs import Activity, Dual, Output, Total
from ..uncertainty.parameters.parameter import Parameter, remade
from ..uncertainty.parameters.table import read_parameters
from .shared import make_noise, option

Table = Annotated[
    Path | None,
    option(
        "--parameters", help="A table of named parameters, and what they move.", metavar="TABLE"
    ),
]
Vary = Annotated[
    list[str] | None,
    option(
        help="Make a workbook's cell a parameter, or give a parameter another distribution.",
        metavar="NAME=DISTRIBUTION",
    ),
]
Correlate = Annotated[
    list[str] | None, option(help="The rank correlation of two parameters.", metavar="A,B=VALUE")
]
Outputs = Annotated[
    list[str] | None,
    option(
        "--output",
        help="Keep a total of variables, or activity:GLOB or dual:ROW.",
        metavar="NAME=GLOB",
    ),
]


def _split(flag: str, text: str, example: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise ValueError(f"{flag} {text!r}: write it as in {flag} '{example}'")
    return name, value


def make_parameters(
    table: Path | None, vary: list[str] | None, example: str | None, model: Model
) -> list[Parameter]:
    """Those of the table, or else of the bundled `example`."""
    table = table or (parameters_table(example) if example else None)
    parameters = {own.name: own for own in (read_parameters(table) if table else [])}
    varied = set()
    for text in vary or []:
        name, distribution = _split("--vary", text, "demand=uniform(0.9, 1.1)")
        if name in varied:
            raise ValueError(f"--vary: {name!r} is given twice")
        varied.add(name)
        if name not in parameters and origin_of(model):
            parameters[name] = Parameter(name)
        if name not in parameters:
            raise ValueError(
                f"--vary: there is no parameter {name!r}{nearest(name, parameters)}. "
                "A table given with --parameters says what each one moves; only a workbook that is "
                "set up for Solver needs none."
            )
        parameters[name] = remade(parameters[name], distribution)
    return list(parameters.values())


def needed_parameters(
    table: Path | None, vary: list[str] | None, example: str | None, model: Model
) -> list[Parameter]:
    if parameters := make_parameters(table, vary, example, model):
        return parameters
    raise ValueError("give --parameters TABLE, or --vary for a workbook, or try --example factory")


def is_given(options: tuple[Any, ...]) -> bool:
    return any(value is not None and value is not False for value in options)


def make_uncertainty(
    noise: tuple[Any, ...],
    table: Path | None,
    vary: list[str] | None,
    example: str | None,
    model: Model,
) -> list[Any]:
    """`noise` has the arguments of `make_noise`. Parameters come without noise unless it is asked
    for, and noise alone takes the place of an example's own parameters."""
    example = None if is_given(noise) and not vary else example
    parameters = make_parameters(table, vary, example, model)
    return [*parameters, *(make_noise(*noise) if is_given(noise) or not parameters else [])]


def make_correlation(texts: list[str] | None) -> dict[tuple[str, ...], float] | None:
    pairs: dict[tuple[str, ...], float] = {}
    for text in texts or []:
        names, _, value = text.rpartition("=")
        pair = tuple(name.strip() for name in names.split(","))
        try:
            _, _ = pair
            number = float(value)
        except ValueError:
            raise ValueError(
                f"--correlate {text!r}: write it as in --correlate demand,price=-0.4"
            ) from None
        if pairs.setdefault(pair, number) != number:
            raise ValueError(f"--correlate: {names} needs one value from -1 to 1")
    return pairs or None


def make_outputs(texts: list[str] | None) -> dict[str, Output]:
    outputs: dict[str, Output] = {}
    for text in texts or []:
        name, glob = _split("--output", text, "overtime=overtime_*")
        if name in outputs:
            raise ValueError(f"--output: {name!r} is given twice")
        kind, _, rows = glob.partition(":")
        of_rows = {"activity": Activity, "dual": Dual}.get(kind) if rows else None
        outputs[name] = of_rows(rows) if of_rows else Total(glob)
    return outputs
