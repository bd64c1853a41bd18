"""The command `lsqlp-xp decide`, which finds the best plan before the data are known."""

import sys
from typing import Annotated

import typer

from ...analysis.choosing.decide import decide
from ...analysis.choosing.decision import Decision
from ...formats.tables.writing import VALUES
from ...report.plans.sections import of_decision
from ...report.sheets.decision import decision_sheets
from ...report.terminal.plans import show_plans
from ...runs.progress import USUAL_SAMPLES, USUAL_TAIL
from ...solvers.methods.branch_and_cut import USUAL_GAP
from ...text.console import make_console, show_table
from ...text.rounding import exact
from ...uncertainty.parameters.smps import read_smps
from .. import inputs, options, printing, saving
from ..cluster import client_of
from ..options import option

INTERRUPTED = 130  # This is the exit code after Ctrl-C.


def command(
    file: options.File = None,
    example: options.Example = None,
    sheet: options.Sheet = None,
    maximize: options.Maximize = False,
    minimize: options.Minimize = False,
    relax: options.Relax = False,
    commit: Annotated[
        list[str] | None,
        option(help="Decide these variables or cells now. NAME=VALUE fixes one.", metavar="GLOB"),
    ] = None,
    risk: Annotated[
        str, option(help="The weight of the CVaR beside the mean, from 0 to 1.", metavar="SHARE")
    ] = "0",
    reliability: Annotated[
        str, option(help="The plan must hold in this share of the copies.", metavar="SHARE")
    ] = "1",
    tail: options.Tail = USUAL_TAIL,
    threshold: options.Threshold = None,
    outputs: options.Outputs = None,
    samples: Annotated[
        str, option(help="How many copies, or all. By default 10,000.", metavar="N")
    ] = str(USUAL_SAMPLES),
    seed: options.Seed = 0,
    noise: options.RelativeNoise = None,
    on: options.On = None,
    absolute: options.Absolute = None,
    digits: options.Digits = None,
    distribution: options.Distribution = None,
    move_ones: options.MoveOnes = False,
    uncertainty: options.Uncertainty = None,
    scenarios: options.Scenarios = None,
    parameters: options.Parameters = None,
    vary: options.Vary = None,
    correlate: options.Correlate = None,
    sampling: options.Sampling = "random",
    gap: Annotated[
        float, option(help="Stop this near the best plan. By default 1e-6.", metavar="SHARE")
    ] = USUAL_GAP,
    device: options.Device = "auto",
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    details: options.Details = False,
    report: options.Report = None,
    title: options.Title = None,
    unit: options.Unit = None,
    csv: options.PlanCsv = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Find the best plan for what must be decided before the data are known."""
    in_use = [file, uncertainty, scenarios, parameters]
    files = saving.OutputFiles({"--report": report, "--csv": csv}, in_use, overwrite)
    model = inputs.load_model(file, example, None, None, False, maximize, minimize, sheet, relax)
    if commit:
        committed = inputs.make_commit(commit, model)
    elif file and inputs.stochastic_file(file):
        committed = dict.fromkeys(read_smps(file).commit)
    else:
        raise ValueError(
            "say with --commit which variables are decided now, as in --commit 'make_*_q1', or "
            "--commit '*' for all. The others adapt once the data are known"
        )
    noise_options = inputs.NoiseOptions(
        noise, absolute, digits, on, distribution, move_ones, uncertainty
    )
    sources = inputs.make_sources(
        model, file, example, noise_options, scenarios, parameters, vary, has_default=False
    )
    with client_of(scheduler) as client, printing.progress_bar("copies") as progress:
        decision = decide(
            model,
            sources,
            "all" if samples.strip().lower() == "all" else options.parse_count(samples),
            seed,
            commit=committed,
            risk=inputs.parse_share("--risk", risk),
            tail=tail,
            reliability=inputs.parse_share("--reliability", reliability),
            gap=gap,
            threshold=threshold,
            correlation=inputs.make_correlation(correlate),
            sampling=sampling,
            outputs=inputs.make_outputs(outputs),
            device=device,
            threads=threads,
            client=client,
            progress=progress,
        )
        try:
            summary = decision.summary()
        except KeyboardInterrupt:
            summary = None
    names, values = list(decision.plan), [decision.plan.values()] if decision.plan else None
    if summary is None:
        _show_plan_alone(decision, as_json)
        files.write_plan(VALUES, names, values)
        raise typer.Exit(INTERRUPTED)
    if as_json:
        printing.print_json(summary)
    else:
        show_plans(make_console(), of_decision(summary, title, unit), details=details)
    try:
        files.write_plan(VALUES, names, values, lambda: decision_sheets(summary, title, unit))
    finally:
        files.write("--report", lambda path: decision.to_html(path, title=title, unit=unit))
    if decision.was_interrupted:
        raise typer.Exit(INTERRUPTED)


def _show_plan_alone(decision: Decision, as_json: bool) -> None:
    print(
        f"Interrupted before the plan was tried on fresh copies. {decision.message}",
        file=sys.stderr,
    )
    if as_json:
        printing.print_json({"plan": decision.plan, "message": decision.message})
    else:
        rows = ([name, exact(value)] for name, value in decision.plan.items())
        show_table(make_console(), ["decided now", "this plan"], rows)
