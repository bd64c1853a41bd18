"""The command `lsqlp-xp sweep`, which follows the optimum along one parameter."""

from dataclasses import asdict
from typing import Annotated

from ...analysis.sweeps import digest_of, sweep
from ...findings.decision import json_number
from ...models.status import STATUS_NAMES
from ...text.digest import Table
from ...text.phrases import listing
from ...text.rounding import as_given, figure, largest_size
from ...text.screen import Passage, headed
from ...text.suggestions import did_you_mean
from ...uncertainty.parameters.parameter import Parameter
from .. import inputs, options, printing
from ..options import option

MOST_ON_SCREEN = 20  # Without --details, the table samples the path in at most this many rows.


def command(
    file: options.File = None,
    example: options.Example = None,
    sheet: options.Sheet = None,
    maximize: options.Maximize = False,
    minimize: options.Minimize = False,
    relax: options.Relax = False,
    parameters: options.Parameters = None,
    vary: options.Vary = None,
    parameter: Annotated[
        str | None, option(help="Which to move, if there are several.", metavar="NAME")
    ] = None,
    low: Annotated[
        float | None, option(help="By default, the low end of its range.", metavar="VALUE")
    ] = None,
    high: Annotated[
        float | None, option(help="By default, the high end of its range.", metavar="VALUE")
    ] = None,
    threshold: Annotated[
        float, option(help="Find where the objective crosses this. By default 0.", metavar="VALUE")
    ] = 0.0,
    target: options.Target = None,
    fit: options.Fit = None,
    intercept: options.Intercept = False,
    engine: options.Engine = "auto",
    details: options.Details = False,
    as_json: options.Json = False,
) -> None:
    """Follow the optimum along one parameter: its breakpoints, and its break-even value."""
    model = inputs.load_model(
        file, example, target, fit, intercept, maximize, minimize, sheet, relax
    )
    chosen = _choose_parameter(
        inputs.require_parameters(parameters, vary, example, model), parameter
    )
    with printing.progress_bar("sweeping", counts=False):
        path = sweep(model, chosen, low, high, engine=engine)
        crossings = path.crossings(threshold)
    if as_json:
        printing.print_json(
            {
                "parameter": path.parameter,
                "exact": path.exact,
                "values": path.values.tolist(),
                "status": [STATUS_NAMES[status] for status in path.status],
                "objective": [json_number(fun) for fun in path.fun],
                "x": [printing.by_name(model.column_names, x) for x in path.x],
                "plan_changes": [asdict(change) for change in path.plan_changes],
                "threshold": threshold,
                "crossings": crossings,
                "relaxed": path.relaxed,
                "notes": path.notes,
            }
        )
        return
    digest = digest_of(path, model, printing.MOST_PRINTED if details else MOST_ON_SCREEN)
    span = largest_size(path.values)
    where = listing([figure(value, 8, beside=span) for value in crossings])
    crossing = (
        f"It crosses {as_given(threshold)} where {path.parameter} is {where}."
        if crossings
        else f"It does not cross {as_given(threshold)} in this range."
    )
    headline, *notes = digest.lines
    table = Passage(
        table=Table(digest.headers, digest.rows), is_list=True, left=3 if path.plan_changes else 1
    )
    passages = [headed([headline, crossing, *notes]), table]
    is_whole = digest == digest_of(path, model, printing.MOST_PRINTED)
    printing.show_report(passages, details, is_whole=is_whole)


def _choose_parameter(parameters: list[Parameter], name: str | None) -> Parameter:
    """Returns the parameter that --parameter names, or the only one if it names none."""
    by_name = {parameter.name: parameter for parameter in parameters}
    if name is None and len(parameters) > 1:
        raise ValueError(f"say which to move with --parameter: there are {listing(list(by_name))}")
    if name is not None and name not in by_name:
        raise ValueError(
            f"--parameter: there is no parameter {name!r}{did_you_mean(name, by_name)}"
        )
    return parameters[0] if name is None else by_name[name]
