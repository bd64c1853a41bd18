"""The command `lsqlp-xp study`, which solves many perturbed copies of a model."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from ...analysis.studies import StudyInterrupted, study
from ...runs.progress import USUAL_TAIL
from .. import inputs, options, printing, saving
from ..cluster import client_of
from ..options import count_option, option
from .report import present


def command(
    file: options.File = None,
    example: options.Example = None,
    sheet: options.Sheet = None,
    maximize: options.Maximize = False,
    minimize: options.Minimize = False,
    relax: options.Relax = False,
    noise: options.RelativeNoise = None,
    samples: Annotated[int | None, count_option("How many copies. By default 10,000.")] = None,
    seed: options.Seed = 0,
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
    outputs: options.Outputs = None,
    threshold: options.Threshold = None,
    tail: options.Tail = USUAL_TAIL,
    commit: Annotated[
        list[str] | None,
        option(help="Keep these variables or cells as planned, or NAME=VALUE.", metavar="GLOB"),
    ] = None,
    target: options.Target = None,
    fit: options.Fit = None,
    intercept: options.Intercept = False,
    method: options.Method = None,
    epsilon: options.Epsilon = None,
    objective_bound: options.ObjectiveBound = None,
    gap: options.Gap = None,
    device: options.Device = "auto",
    engine: options.Engine = "auto",
    threads: options.Threads = None,
    mixed_precision: Annotated[
        bool, option("--mixed-precision", help="Search for bases in float32.")
    ] = False,
    until: Annotated[
        float | None, option(help="Stop once the statistics are this precise.", metavar="PRECISION")
    ] = None,
    out: Annotated[Path | None, option(help="Save the study as it runs.", metavar="STORE")] = None,
    resume: Annotated[bool, option("--resume", help="Solve only what the store lacks.")] = False,
    scheduler: options.Scheduler = None,
    details: options.Details = False,
    report: options.Report = None,
    title: options.Title = None,
    unit: options.Unit = None,
    csv: options.Csv = None,
    overwrite: Annotated[
        bool,
        option(
            "--overwrite",
            help="Replace even a file that lsqlp-xp did not write. "
            "Without --resume, replace the store too.",
        ),
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Solve many perturbed copies of a model, and say how far to trust its answer."""
    in_use = [file, uncertainty, scenarios, parameters, out]
    files = saving.OutputFiles(
        {"--report": report, "--csv": csv}, in_use, overwrite, _overwrite_advice(out)
    )
    noise_options = inputs.NoiseOptions(
        noise, absolute, digits, on, distribution, move_ones, uncertainty
    )
    model = inputs.load_model(
        file, example, target, fit, intercept, maximize, minimize, sheet, relax
    )
    sources = inputs.make_sources(model, file, example, noise_options, scenarios, parameters, vary)
    try:
        with client_of(scheduler) as client, printing.progress_bar("copies") as progress:
            result = study(
                model,
                sources,
                samples,
                seed,
                device,
                engine=engine,
                threads=threads,
                method=method,
                epsilon=epsilon,
                objective_bound=objective_bound,
                gap=gap,
                mixed_precision=mixed_precision,
                until=until,
                out=out,
                resume=resume,
                overwrite=overwrite and out is not None and not resume,
                client=client,
                correlation=inputs.make_correlation(correlate),
                sampling=sampling,
                outputs=inputs.make_outputs(outputs),
                threshold=threshold,
                tail=tail,
                commit=inputs.make_commit(commit, model) if commit else None,
                progress=progress,
            )
    except StudyInterrupted as stop:
        words = [word for word in sys.argv[1:] if word not in ("--resume", "--overwrite")]
        advice = (
            f"To go on: {shlex.join(['lsqlp-xp', *words, '--resume'])}"
            if out
            else "With --out, a study can be resumed."
        )
        print(
            f"Interrupted after {stop.study.samples:,} copies. {advice}",
            file=sys.stderr,
            flush=True,
        )
        present(stop.study, files, as_json, details, title, unit)
        raise typer.Exit(130) from None
    present(result, files, as_json, details, title, unit)


def _overwrite_advice(store: Path | None) -> str:
    """Returns advice on replacing a file that lsqlp-xp did not write.

    With a store, --overwrite alone would also replace the saved study, so the advice differs.
    """
    if store is None:
        return saving.DEFAULT_ADVICE
    return (
        "give another name, or both --resume and --overwrite, which replace this file and keep "
        f"any study in {store}. Without --resume, --overwrite replaces that study too"
    )
