from typing import Annotated, Any

from ..findings.decision import number
from ..formats.tables.writing import PLAN, VALUES
from ..models.display import digest_of
from ..models.problems import LinearProgram
from ..solvers import sensitivity
from ..solvers.dispatch import solve
from ..text.console import make_console, show_digest
from . import saving, shared


def command(
    file: shared.File = None,
    example: shared.Example = None,
    sheet: shared.Sheet = None,
    maximize: shared.Maximize = False,
    minimize: shared.Minimize = False,
    relax: shared.Relax = False,
    method: shared.Method = None,
    epsilon: shared.Epsilon = None,
    objective_bound: shared.ObjectiveBound = None,
    ranging: Annotated[
        bool, shared.option("--ranging", help="Show where the optimal basis holds.")
    ] = False,
    target: shared.Target = None,
    fit: shared.Fit = None,
    intercept: shared.Intercept = False,
    engine: shared.Engine = "auto",
    maxiter: Annotated[int | None, shared.count_option("Stop after this many pivots.")] = None,
    time_limit: Annotated[
        float | None, shared.option(help="Stop after this many seconds.", metavar="S")
    ] = None,
    csv: saving.PlanCsv = None,
    overwrite: saving.Overwrite = False,
    as_json: shared.Json = False,
) -> None:
    """Solve a model as it is given, and check the answer."""
    files = saving.OutputFiles({"--csv": csv}, [file], overwrite)
    model = shared.load_model(
        file, example, target, fit, intercept, maximize, minimize, sheet, relax
    )
    if ranging and not isinstance(model, LinearProgram):
        raise ValueError("--ranging applies to a linear program, not to a fit")
    ranges: dict[str, list[Any]] = {}
    with shared.progress_bar("solving", counts=False):
        found = solve(
            model,
            method=method,
            epsilon=epsilon,
            objective_bound=objective_bound,
            engine=engine,
            maxiter=maxiter,
            time_limit=time_limit,
        )
        if ranging and found.success:
            r = sensitivity.ranging_from(model, found if found.violation is None else None, engine)
            ranges["costs"] = list(zip(model.column_names, r.cost_lower, r.cost_upper, strict=True))
            ranges["rhs"] = list(zip(model.row_names, r.rhs_lower, r.rhs_upper, strict=True))
    if as_json:
        tables = {
            key: [{"name": n, "lower": number(a), "upper": number(b)} for n, a, b in rows]
            for key, rows in ranges.items()
        }
        shared.print_json(
            shared.solution_json(model, found) | ({"ranging": tables or None} if ranging else {})
        )
    else:
        console = make_console()
        show_digest(console, digest_of(found, model, shared.MOST_PRINTED))
        for title, rows in zip(("cost of", "right side of"), ranges.values(), strict=False):
            shared.show_top(console, [title, "the basis holds from", "to"], rows)
    header = VALUES if found.reduced_costs is None else PLAN
    columns = [own for own in (found.x, found.reduced_costs) if own is not None]
    files.write_plan(header, model.column_names, columns if found.success else None)
