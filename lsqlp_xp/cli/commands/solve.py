"""The command `lsqlp-xp solve`, which solves one model as it is given."""

import itertools
from dataclasses import replace
from typing import Annotated

from ...findings.decision import json_number
from ...models.display import digest_of
from ...models.problems import LinearProgram, has_integers
from ...models.status import is_solved
from ...solvers import sensitivity
from ...solvers.dispatch import solve
from ...text.console import make_console, say, show_digest
from .. import inputs, options, printing, saving
from ..options import count_option, option


def _with_flags(line: str) -> str:
    """Returns a line that was worded for Python, with the command's flags in place of its names."""
    line = line.replace('method="least-squares"', "--method least-squares")
    return line.replace("read forward_error", "add --forward-error")


def command(
    file: options.File = None,
    example: options.Example = None,
    sheet: options.Sheet = None,
    maximize: options.Maximize = False,
    minimize: options.Minimize = False,
    relax: options.Relax = False,
    method: options.Method = None,
    epsilon: options.Epsilon = None,
    objective_bound: options.ObjectiveBound = None,
    gap: options.Gap = None,
    ranging: Annotated[
        bool, option("--ranging", help="Show where the optimal basis holds.")
    ] = False,
    forward_error: Annotated[
        bool, option("--forward-error", help="Estimate the error in x of a large model too.")
    ] = False,
    target: options.Target = None,
    fit: options.Fit = None,
    intercept: options.Intercept = False,
    engine: options.Engine = "auto",
    maxiter: Annotated[int | None, count_option("Stop after this many pivots.")] = None,
    time_limit: Annotated[
        float | None, option(help="Stop after this many seconds.", metavar="S")
    ] = None,
    csv: options.PlanCsv = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Solve a model as it is given, and check the answer."""
    files = saving.OutputFiles({"--csv": csv}, [file], overwrite)
    model = inputs.load_model(
        file, example, target, fit, intercept, maximize, minimize, sheet, relax
    )
    if ranging and not isinstance(model, LinearProgram):
        raise ValueError("--ranging applies to a linear program, not to a fit")
    ranges: dict[str, list[tuple[str, float, float]]] = {}
    ends = None
    with printing.progress_bar("solving", counts=False):
        solution = solve(
            model,
            method=method,
            epsilon=epsilon,
            objective_bound=objective_bound,
            gap=gap,
            engine=engine,
            maxiter=maxiter,
            time_limit=time_limit,
        )
        if forward_error:
            _ = solution.forward_error  # Once it has been read, every account of the answer has it.
        if ranging and isinstance(model, LinearProgram) and is_solved(solution.status):
            # The least-squares method, which reports a violation, gives no basis to start from.
            vertex = solution if solution.violation is None else None
            ends = sensitivity.ranging_from(model, vertex, engine)
            costs = zip(model.column_names, ends.cost_lower, ends.cost_upper, strict=True)
            ranges = {
                "costs": list(itertools.compress(costs, ~model.integrality)),
                "rhs": list(zip(model.row_names, ends.rhs_lower, ends.rhs_upper, strict=True)),
            }
    if as_json:
        tables = {
            key: [{"name": n, "lower": json_number(a), "upper": json_number(b)} for n, a, b in rows]
            for key, rows in ranges.items()
        }
        printing.print_json(
            printing.solution_json(model, solution)
            | ({"ranging": tables or None} if ranging else {})
            | ({"integers_fixed": True} if ranging and has_integers(model) else {})
        )
    else:
        console = make_console()
        digest = digest_of(solution, model, printing.MOST_PRINTED)
        show_digest(console, replace(digest, lines=[_with_flags(line) for line in digest.lines]))
        if ranges and has_integers(model):
            say(
                console,
                "\nThe ranges hold with the integers fixed; others may become better sooner.",
            )
        for title, rows in zip(("cost of", "right side of"), ranges.values(), strict=False):
            printing.show_top(console, [title, "the basis holds from", "to"], rows)
    files.write_solution(model, solution, ends)
