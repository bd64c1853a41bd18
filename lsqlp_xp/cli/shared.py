"""The options and helpers that several commands share."""

import contextlib
import json
import math
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import progress
from rich.console import Console
from rich.text import Text

from ..examples import EXAMPLES, example
from ..findings.decision import number
from ..formats.files import read
from ..models.problems import LinearProgram, refuse_integers
from ..models.solution import Solution
from ..models.status import STATUS_NAMES
from ..solvers.lp.launches import pivot_meter
from ..text.console import make_console, say, show_table
from ..text.phrases import figure
from ..uncertainty.noise import USUAL_WIDTH, Noise
from ..uncertainty.tables import read_noise

MOST_PRINTED = 500  # rows of one table


def option(*names: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


def _count(text: str) -> int:
    """A whole number, also as 1e6 or 1_000_000."""
    try:
        value = (
            int(text) if str(text).strip().lstrip("+-").replace("_", "").isdigit() else float(text)
        )
        if value == int(value):
            return int(value)
    except (ValueError, OverflowError):
        pass
    raise typer.BadParameter(f"{text!r} is not a whole number")


def count_option(help: str) -> Any:
    return typer.Option(help=help, metavar="N", parser=_count, show_default=False)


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
Method = Annotated[str | None, option(help="simplex (the default) or least-squares.", metavar="M")]
Epsilon = Annotated[float | None, option(help="Regularise by this much.", metavar="E")]
ObjectiveBound = Annotated[
    float | None, option(help="A bound on the optimum, for the VR variant.", metavar="Z")
]
Width = Annotated[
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
Seed = Annotated[int, option(help="Of the random numbers. By default 0.", metavar="S")]
Device = Annotated[str, option(help="auto (the default), cpu, cuda or cuda:N.", metavar="D")]
Engine = Annotated[str, option(help="auto (the default), fused or array.", metavar="E")]
Threads = Annotated[int | None, option(help="On a CPU. By default, all its cores.", metavar="T")]
Json = Annotated[bool, option("--json", help="Print one JSON document.")]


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
) -> Any:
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
    refuse_integers(model)
    return model


def make_noise(
    width: str | None,
    absolute: float | None,
    digits: int | None,
    on: str | None,
    distribution: str | None,
    move_ones: bool,
    table: Path | None,
) -> list[Noise]:
    """Every source that is given adds up. With none, the usual noise."""
    sizes: dict[str, Any] = {
        "relative": None if width is None else _relative(width),
        "absolute": absolute,
        "digits": digits,
    }
    sizes = {name: size for name, size in sizes.items() if size is not None}
    if not sizes and table is None:
        sizes = {"relative": USUAL_WIDTH}
    if not sizes and (on or distribution or move_ones):
        raise ValueError(
            "--on, --distribution and --move-ones shape --noise, --absolute "
            "or --digits, not a table"
        )
    shape: dict[str, Any] = {
        "on": on,
        "distribution": distribution or "uniform",
        "exact": () if move_ones else (1,),
    }
    return [Noise(**{name: size}, **shape) for name, size in sizes.items()] + (
        read_noise(table) if table else []
    )


def _relative(text: str) -> float:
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


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False), flush=True)


def by_name(names: list[str], values: Any) -> dict[str, float | None]:
    return dict(zip(names, map(number, values), strict=True))


def solution_json(model: Any, found: Solution) -> dict[str, Any]:
    status = STATUS_NAMES[found.status]
    rows = model.row_names
    columns = model.column_names
    document = {"status": status, "objective": number(found.fun), "x": by_name(columns, found.x)}
    document |= {
        "error": number(found.error),
        "iterations": int(found.nit),
        "message": found.message,
        "relaxed": getattr(model, "relaxed_count", 0),
    }
    if found.row_duals is not None:
        document |= {
            "row_duals": by_name(rows, found.row_duals),
            "reduced_costs": by_name(columns, found.reduced_costs),
        }
        document["farkas"] = by_name(rows, found.farkas) if status == "infeasible" else None
        document["ray"] = by_name(columns, found.ray) if status == "unbounded" else None
        document["crossed"] = (columns + rows)[found.crossed] if found.crossed >= 0 else None
    if found.violation is not None:
        document["violation"] = number(found.violation)
    return document


class _Pivots(progress.ProgressColumn):
    def __init__(self, meter: Any) -> None:
        super().__init__()
        self.meter = meter

    def render(self, task: progress.Task) -> Text:
        return Text(f"{self.meter[0]:,.0f} pivots" if self.meter[0] else "")


@contextlib.contextmanager
def progress_bar(label: str, *, counts: bool = True) -> Iterator[Callable[[int, int | None], None]]:
    """On standard error, if that is a terminal. It leaves nothing behind."""
    settings: dict[str, Any] = {
        "console": make_console(stderr=True),
        "transient": True,
        "redirect_stdout": False,
        "disable": not sys.stderr.isatty(),
    }
    times = [progress.MofNCompleteColumn(), progress.TimeRemainingColumn()]
    with pivot_meter() as meter:
        columns = [progress.TextColumn(label), progress.BarColumn()]
        columns += [*(times if counts else [progress.TimeElapsedColumn()]), _Pivots(meter)]
        with progress.Progress(*columns, **settings) as bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)


def show_top(console: Console, headers: list[str], rows: list[Any]) -> None:
    """A table of names and numbers, or the top of a very long one."""
    shown = ([name, *(figure(v, 8) for v in values)] for name, *values in rows[:MOST_PRINTED])
    show_table(console, headers, shown)
    if len(rows) > MOST_PRINTED:
        say(console, f"… and {len(rows) - MOST_PRINTED:,} more; --json has them all.", "dim")
