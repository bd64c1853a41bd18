from typing import Annotated, Any

from ..findings.summary import number
from ..models.display import digest_of
from ..models.problems import LinearProgram
from ..report.terminal import make_console, show_digest, show_table
from ..report.wording import figure
from ..solvers import sensitivity
from ..solvers.dispatch import solve
from . import shared


def command(
    file: shared.File = None,
    example: shared.Example = None,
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
    as_json: shared.Json = False,
) -> None:
    """Solve a model as it is given, and check the answer."""
    model = shared.load_model(file, example, target, fit, intercept)
    if ranging and not isinstance(model, LinearProgram):
        raise ValueError("--ranging applies to a linear program, not to a fit")
    found = solve(
        model, method=method, epsilon=epsilon, objective_bound=objective_bound, engine=engine
    )
    ranges: dict[str, list[Any]] = {}
    if ranging and found.success:
        r = sensitivity.ranging(model, engine=engine)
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
        return
    console = make_console()
    show_digest(console, digest_of(found, model, None))
    for title, rows in zip(("cost of", "right side of"), ranges.values(), strict=False):
        show_table(
            console,
            [title, "the basis holds from", "to"],
            ([n, figure(a, 8), figure(b, 8)] for n, a, b in rows),
        )
