"""The command `lsqlp-xp protect`, which finds a plan that stays feasible under uncertainty."""

from typing import Annotated

from ...analysis.protection import ProtectedPlan, protect
from ...findings.decision import json_number
from ...formats.tables.writing import PROTECTED_PLAN
from ...models.display import without_rounding_error
from ...models.problems import LinearProgram
from ...models.status import STATUS_NAMES, is_solved
from ...report.sheets.solution import plan_sheet
from ...text.digest import Table
from ...text.phrases import describe_relaxation
from ...text.rounding import figure
from ...text.screen import Passage, headed
from .. import inputs, options, printing, saving
from ..options import count_option, option


def command(
    file: options.File = None,
    example: options.Example = None,
    sheet: options.Sheet = None,
    maximize: options.Maximize = False,
    minimize: options.Minimize = False,
    relax: options.Relax = False,
    noise: options.RelativeNoise = None,
    budget: Annotated[
        float | None,
        option(help="How many numbers of a row may be at their worst at once.", metavar="G"),
    ] = None,
    on: options.On = None,
    absolute: options.Absolute = None,
    digits: options.Digits = None,
    distribution: options.Distribution = None,
    move_ones: options.MoveOnes = False,
    uncertainty: options.Uncertainty = None,
    parameters: options.Parameters = None,
    vary: options.Vary = None,
    samples: Annotated[int, count_option("Copies to try the plan on. By default 10,000.")] = 10_000,
    seed: options.Seed = 0,
    csv: options.PlanCsv = None,
    overwrite: options.Overwrite = False,
    details: options.Details = False,
    as_json: options.Json = False,
) -> None:
    """Find the best plan that stays feasible under the uncertainty, and its price."""
    files = saving.OutputFiles({"--csv": csv}, [file, uncertainty, parameters], overwrite)
    noise_options = inputs.NoiseOptions(
        noise, absolute, digits, on, distribution, move_ones, uncertainty
    )
    model = inputs.load_model(file, example, None, None, False, maximize, minimize, sheet, relax)
    sources = inputs.make_uncertainty(noise_options, parameters, vary, example, model)
    if not isinstance(model, LinearProgram):
        raise ValueError("protect applies to a linear program, not to a fit")
    with printing.progress_bar("protecting", counts=False):
        plan = protect(model, sources, budget, samples=samples, seed=seed)
    if as_json:
        nominal = {
            "status": STATUS_NAMES[plan.nominal.status],
            "objective": json_number(plan.nominal.fun),
        }
        check = {"samples": plan.samples, "violated": json_number(plan.violated)}
        document = printing.solution_json(model, plan)
        document |= {"nominal": nominal, "price": json_number(plan.price), "check": check}
        printing.print_json(document | {"unprotected": plan.unprotected, "notes": plan.notes})
    else:
        printing.show_report(_passages(model, plan), details)
    columns = [plan.nominal.x, plan.x]
    files.write_plan(
        PROTECTED_PLAN,
        model.column_names,
        columns if is_solved(plan.status) else None,
        lambda: [plan_sheet(model, {"protected": plan.x, "nominal": plan.nominal.x}, plan.notes)],
    )


def _passages(model: LinearProgram, plan: ProtectedPlan) -> list[Passage]:
    """Returns the notes, and each value that is not zero in the nominal or the protected plan.
    The values that protection changes come first."""
    notes = headed([*plan.notes[:1], describe_relaxation(model.relaxed_count), *plan.notes[1:]])
    if not is_solved(plan.status):
        return [notes]
    before, after = (without_rounding_error(each, model) for each in (plan.nominal, plan))
    rows = [
        [name, figure(old, 8), figure(new, 8)]
        for name, old, new in zip(model.column_names, before.x, after.x, strict=True)
        if old or new
    ]
    rows.sort(key=lambda row: row[1] == row[2])
    rows.insert(0, ["objective", figure(before.fun, 8), figure(after.fun, 8)])
    return [notes, Passage(table=Table(["", "nominal", "protected"], rows), is_list=True)]
