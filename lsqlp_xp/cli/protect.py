from typing import Annotated

from ..analysis.protection import ProtectedPlan, protect
from ..findings.decision import number
from ..formats.tables.writing import PROTECTED_PLAN
from ..models.problems import LinearProgram
from ..models.status import STATUS_NAMES
from ..text.console import make_console, say
from ..text.phrases import describe_relaxation
from . import saving, shared, stating


def command(
    file: shared.File = None,
    example: shared.Example = None,
    sheet: shared.Sheet = None,
    maximize: shared.Maximize = False,
    minimize: shared.Minimize = False,
    relax: shared.Relax = False,
    noise: shared.Width = None,
    budget: Annotated[
        float | None,
        shared.option(help="How many numbers of a row may be at their worst at once.", metavar="G"),
    ] = None,
    on: shared.On = None,
    absolute: shared.Absolute = None,
    digits: shared.Digits = None,
    distribution: shared.Distribution = None,
    move_ones: shared.MoveOnes = False,
    uncertainty: shared.Uncertainty = None,
    parameters: stating.Table = None,
    vary: stating.Vary = None,
    samples: Annotated[
        int, shared.count_option("Copies to try the plan on. By default 10,000.")
    ] = 10_000,
    seed: shared.Seed = 0,
    csv: saving.PlanCsv = None,
    overwrite: saving.Overwrite = False,
    as_json: shared.Json = False,
) -> None:
    """Find the best plan that stays feasible under the uncertainty, and its price."""
    files = saving.OutputFiles({"--csv": csv}, [file, uncertainty, parameters], overwrite)
    sources = (noise, absolute, digits, on, distribution, move_ones, uncertainty)
    model = shared.load_model(file, example, None, None, False, maximize, minimize, sheet, relax)
    noises = stating.make_uncertainty(sources, parameters, vary, example, model)
    if not isinstance(model, LinearProgram):
        raise ValueError("protect applies to a linear program, not to a fit")
    with shared.progress_bar("protecting", counts=False):
        plan = protect(model, noises, budget, samples=samples, seed=seed)
    if as_json:
        nominal = {
            "status": STATUS_NAMES[plan.nominal.status],
            "objective": number(plan.nominal.fun),
        }
        check = {"samples": plan.samples, "violated": number(plan.violated)}
        extra = {"nominal": nominal, "price": number(plan.price), "check": check}
        shared.print_json(
            shared.solution_json(model, plan)
            | extra
            | {"unprotected": plan.unprotected, "notes": plan.notes}
        )
    else:
        _show(model, plan)
    columns = [plan.nominal.x, plan.x]
    files.write_plan(PROTECTED_PLAN, model.column_names, columns if plan.success else None)


def _show(model: LinearProgram, plan: ProtectedPlan) -> None:
    console = make_console()
    if model.relaxed_count:
        say(console, describe_relaxation(model.relaxed_count), "bold yellow")
    for k, note in enumerate(plan.notes):
        say(console, note, "" if k else "bold")
    if plan.success:
        values = [
            ("objective", plan.nominal.fun, plan.fun),
            *zip(model.column_names, plan.nominal.x, plan.x, strict=True),
        ]
        shared.show_top(console, ["", "nominal", "protected"], [v for v in values if v[1] or v[2]])
