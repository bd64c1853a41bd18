"""The options that several commands share, as annotated types from which Typer makes them."""

from pathlib import Path
from typing import Annotated

import typer
from typer.models import OptionInfo

from ..examples import EXAMPLES


def option(*names: str, help: str, metavar: str | None = None) -> OptionInfo:
    """Returns a Typer option whose help does not get the default appended to it."""
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


def parse_count(text: str | int) -> int:
    """Parses a whole number, which may also be written as 1e6 or 1_000_000."""
    try:
        # Typer passes a default through here too, and that is a number already.
        is_digits = str(text).strip().lstrip("+-").replace("_", "").isdigit()
        value = int(text) if is_digits else float(text)
        if value == int(value):
            return int(value)
    except (ValueError, OverflowError):
        pass
    raise typer.BadParameter(f"{text!r} is not a whole number")


def count_option(help: str) -> OptionInfo:
    """Returns a Typer option for a count, which accepts such forms as 1e6."""
    return typer.Option(help=help, metavar="N", parser=parse_count, show_default=False)


# These options say which model to read, and how.
File = Annotated[
    Path | None,
    typer.Argument(
        metavar="FILE", help="MPS, CPLEX LP, a table or a Solver workbook.", show_default=False
    ),
]
Example = Annotated[
    str | None,
    option(help=f"A bundled model in place of FILE: {', '.join(EXAMPLES)}.", metavar="NAME"),
]
Target = Annotated[
    str | None, option(help="Read a table as a fit of this column.", metavar="COLUMN")
]
Fit = Annotated[str | None, option(help="lstsq (the default), nnls or chebyshev.", metavar="KIND")]
Intercept = Annotated[bool, option("--intercept", help="Add a column of ones to a fit.")]
Maximize = Annotated[
    bool, option("--maximize", "--maximise", help="Maximise, whatever the file says.")
]
Minimize = Annotated[
    bool, option("--minimize", "--minimise", help="Minimise, whatever the file says.")
]
Relax = Annotated[bool, option("--relax", help="Let integer variables take fractions.")]
Sheet = Annotated[
    str | None, option(help="Which sheet of a workbook holds the model.", metavar="NAME")
]

# These options choose the method.
Method = Annotated[str | None, option(help="simplex (the default) or least-squares.", metavar="M")]
Epsilon = Annotated[float | None, option(help="Regularise by this much.", metavar="E")]
ObjectiveBound = Annotated[
    float | None, option(help="A bound on the optimum, for the VR variant.", metavar="Z")
]
Gap = Annotated[
    float | None,
    option(help="With integers, stop this near the optimum. By default 1e-6.", metavar="SHARE"),
]

# These options describe noise.
RelativeNoise = Annotated[
    str | None,
    option("--noise", help="Relative noise, as 1e-3 or 0.1% (the default).", metavar="WIDTH"),
]
Absolute = Annotated[
    float | None, option(help="Noise of this width in each number's own units.", metavar="WIDTH")
]
Digits = Annotated[int | None, option(help="Noise from rounding to this many digits.", metavar="N")]
On = Annotated[
    str | None, option(help="Which of A,b,c,bounds move. By default A,b,c.", metavar="BLOCKS")
]
Distribution = Annotated[
    str | None, option(help="uniform (the default), normal or sign.", metavar="D")
]
MoveOnes = Annotated[
    bool, option("--move-ones", help="Do not take coefficients of 1 and -1 for exact.")
]
Uncertainty = Annotated[
    Path | None, option(help="A table of widths for entries, rows or columns.", metavar="TABLE")
]

# These options say how a command runs and prints.
Seed = Annotated[int, option(help="Of the random numbers. By default 0.", metavar="S")]
Device = Annotated[str, option(help="auto (the default), cpu, cuda or cuda:N.", metavar="D")]
Engine = Annotated[str, option(help="auto (the default), fused or array.", metavar="E")]
Threads = Annotated[int | None, option(help="On a CPU. By default, all its cores.", metavar="T")]
Json = Annotated[bool, option("--json", help="Print one JSON document.")]
Details = Annotated[bool, option("--details", help="Print all, and not just one screen.")]
Title = Annotated[str | None, option(help="The heading of the report.", metavar="TEXT")]
Unit = Annotated[
    str | None, option("--unit", help="The objective's unit, such as $ or kWh.", metavar="UNIT")
]

# These options give parameters and outputs.
Parameters = Annotated[
    Path | None,
    option(
        "--parameters",
        help="A table of named parameters, or the .sto file of SMPS.",
        metavar="TABLE",
    ),
]
Vary = Annotated[
    list[str] | None,
    option(
        help="Make a workbook's cells parameters, or give a parameter another distribution.",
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

# These options say which copies to solve, where, and what to ask of them.
Scenarios = Annotated[
    Path | None, option(help="Your own copies, in place of noise.", metavar="TABLE")
]
Sampling = Annotated[
    str, option(help="Of parameters: random (the default), sobol or latin.", metavar="KIND")
]
Scheduler = Annotated[str | None, option(help="Run on this Dask cluster.", metavar="ADDRESS")]
Threshold = Annotated[
    float | None, option(help="Give the chance of a worse objective.", metavar="VALUE")
]
Tail = Annotated[
    float, option(help="The share of copies in VaR and CVaR. By default 0.05.", metavar="SHARE")
]

# These options concern the files that a command writes.
Report = Annotated[Path | None, option(help="Write an HTML report.", metavar="PAGE")]
Csv = Annotated[
    Path | None,
    option(help="Write the statistics as .csv or .tsv, or a report as .xlsx.", metavar="TABLE"),
]
PlanCsv = Annotated[
    Path | None, option("--csv", help="Write the plan: .csv, .tsv or .xlsx.", metavar="TABLE")
]
Overwrite = Annotated[
    bool, option("--overwrite", help="Replace even a file that lsqlp-xp did not write.")
]
