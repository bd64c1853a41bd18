"""The command `lsqlp-xp solve`, which solves one model as it is given."""

import functools
from typing import Annotated

from ...analysis.repairs import movable_rows, repair_infeasible, single_repairs
from ...models.problems import LinearProgram
from ...models.status import INFEASIBLE, is_solved
from ...solvers.dispatch import solve
from ...solvers.prices import shadow_prices
from ...solvers.sensitivity import ranging_from
from ...text.console import make_console
from ...text.screen import show_screen, show_whole
from .. import inputs, options, printing, saving
from ..options import count_option, option
from ..solved import Solved, document, passages

FEW_ROWS = 50  # Without a Farkas vector, each row is tried alone only if there are so few.
LAST_LINE = "--details prints more, and --json everything."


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
    repair_rows: Annotated[
        list[str] | None,
        option(help="If there is no plan, the repair may move only these rows.", metavar="GLOB"),
    ] = None,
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
    details: options.Details = False,
    as_json: options.Json = False,
) -> None:
    """Solve a model as it is given, or find its least repair."""
    files = saving.OutputFiles({"--csv": csv}, [file], overwrite)
    model = inputs.load_model(
        file, example, target, fit, intercept, maximize, minimize, sheet, relax
    )
    program = model if isinstance(model, LinearProgram) else None
    if program is None and (ranging or repair_rows):
        flag = "--ranging" if ranging else "--repair-rows"
        raise ValueError(f"{flag} applies to a linear program, not to a fit")
    may_move = movable_rows(program, repair_rows or None) if program else None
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
        solved = Solved(model, solution)
        if program and is_solved(solution.status):
            solved.prices = shadow_prices(program, solution, engine)
            if ranging:
                # The least-squares method, which reports a violation, gives no basis to start from.
                vertex = solution if solution.violation is None else None
                solved.ranges = ranging_from(program, vertex, engine)
        if program and may_move is not None and solution.status == INFEASIBLE:
            solver = functools.partial(solve, engine=engine, time_limit=time_limit)
            try:
                solved.repair = repair_infeasible(program, may_move, solver)
                # A row that mends the model alone is in every proof, but integers may leave none.
                in_proof = (
                    solution.farkas != 0 if solution.farkas.any() else len(may_move) <= FEW_ROWS
                )
                solved.single_repairs = single_repairs(program, may_move & in_proof, solver)
            except ValueError as error:
                solved.no_repair = f"There is no repair to show: {error}."
    if as_json:
        printing.print_json(document(solved, with_ranging=ranging))
    elif details:
        show_whole(make_console(), passages(solved, details=True), printing.MOST_PRINTED)
    else:
        show_screen(make_console(), passages(solved, details=False), LAST_LINE)
    files.write_solution(model, solution, solved.ranges)
