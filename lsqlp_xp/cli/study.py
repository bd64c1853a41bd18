import contextlib
import logging
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ..analysis.studies import StudyInterrupted, study
from ..runs.progress import USUAL_TAIL
from ..uncertainty.tables import read_scenarios
from . import saving, shared, stating
from .report import present
from .shared import count_option, option


def command(
    file: shared.File = None,
    example: shared.Example = None,
    sheet: shared.Sheet = None,
    maximize: shared.Maximize = False,
    minimize: shared.Minimize = False,
    relax: shared.Relax = False,
    noise: shared.Width = None,
    samples: Annotated[int | None, count_option("How many copies. By default 10,000.")] = None,
    seed: shared.Seed = 0,
    on: shared.On = None,
    absolute: shared.Absolute = None,
    digits: shared.Digits = None,
    distribution: shared.Distribution = None,
    move_ones: shared.MoveOnes = False,
    uncertainty: shared.Uncertainty = None,
    scenarios: Annotated[
        Path | None, option(help="Your own copies, in place of noise.", metavar="TABLE")
    ] = None,
    parameters: stating.Table = None,
    vary: stating.Vary = None,
    correlate: stating.Correlate = None,
    sampling: Annotated[
        str, option(help="Of parameters: random (the default), sobol or latin.", metavar="KIND")
    ] = "random",
    outputs: stating.Outputs = None,
    threshold: Annotated[
        float | None, option(help="Give the chance of a worse objective.", metavar="VALUE")
    ] = None,
    tail: Annotated[
        float, option(help="The share of copies in VaR and CVaR. By default 0.05.", metavar="SHARE")
    ] = USUAL_TAIL,
    commit: Annotated[
        list[str] | None, option(help="Keep these variables at the nominal plan.", metavar="GLOB")
    ] = None,
    target: shared.Target = None,
    fit: shared.Fit = None,
    intercept: shared.Intercept = False,
    method: shared.Method = None,
    epsilon: shared.Epsilon = None,
    objective_bound: shared.ObjectiveBound = None,
    device: shared.Device = "auto",
    engine: shared.Engine = "auto",
    threads: shared.Threads = None,
    mixed_precision: Annotated[
        bool, option("--mixed-precision", help="Search for bases in float32.")
    ] = False,
    until: Annotated[
        float | None, option(help="Stop once the statistics are this precise.", metavar="PRECISION")
    ] = None,
    out: Annotated[Path | None, option(help="Save the study as it runs.", metavar="STORE")] = None,
    resume: Annotated[bool, option("--resume", help="Solve only what the store lacks.")] = False,
    scheduler: Annotated[
        str | None, option(help="Run on this Dask cluster.", metavar="ADDRESS")
    ] = None,
    report: saving.Report = None,
    csv: saving.Csv = None,
    overwrite: Annotated[
        bool,
        option(
            "--overwrite",
            help="Replace even a file that lsqlp-xp did not write. "
            "Without --resume, replace the store too.",
        ),
    ] = False,
    as_json: shared.Json = False,
) -> None:
    """Solve many perturbed copies of a model, and say how far to trust its answer."""
    inputs = [file, uncertainty, scenarios, parameters, out]
    files = saving.OutputFiles({"--report": report, "--csv": csv}, inputs, overwrite, _cure(out))
    sources = (noise, absolute, digits, on, distribution, move_ones, uncertainty)
    if scenarios is not None and stating.is_given((*sources, parameters, vary or None)):
        raise ValueError(
            "--scenarios takes the place of noise and parameters, so leave out their options"
        )
    model = shared.load_model(
        file, example, target, fit, intercept, maximize, minimize, sheet, relax
    )
    noises = (
        None if scenarios else stating.make_uncertainty(sources, parameters, vary, example, model)
    )
    copies: Any = read_scenarios(scenarios, model) if scenarios else noises
    try:
        with contextlib.ExitStack() as stack:
            client = None
            if scheduler is not None:
                from ..runs.cluster import connect

                logging.disable(logging.ERROR)  # Dask logs tracebacks of what we report in a line
                stack.callback(logging.disable, logging.NOTSET)
                client = stack.enter_context(contextlib.closing(connect(scheduler)))
                if not client.nthreads():
                    print(f"waiting for a worker to join {scheduler}", file=sys.stderr)
            result = study(
                model,
                copies,
                samples,
                seed,
                device,
                engine=engine,
                threads=threads,
                method=method,
                epsilon=epsilon,
                objective_bound=objective_bound,
                mixed_precision=mixed_precision,
                until=until,
                out=out,
                resume=resume,
                overwrite=overwrite and out is not None and not resume,
                client=client,
                correlation=stating.make_correlation(correlate),
                sampling=sampling,
                outputs=stating.make_outputs(outputs),
                threshold=threshold,
                tail=tail,
                commit=commit or None,
                progress=stack.enter_context(shared.progress_bar("copies")),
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
        present(stop.study, files, as_json)
        raise typer.Exit(130) from None
    present(result, files, as_json)


def _cure(store: Path | None) -> str:
    """The way to replace a file that is not ours, which must not cost the user a saved study."""
    if store is None:
        return saving.USUAL_CURE
    return (
        "give another name, or both --resume and --overwrite, which replace this file and keep "
        f"any study in {store}. Without --resume, --overwrite replaces that study too"
    )
