from pathlib import Path
from typing import Annotated

from ..analysis.trade_off import stability_path
from ..findings.decision import number
from ..models.display import digest_of
from ..report.terminal import show_path
from ..text.console import make_console, show_digest
from . import saving, shared


def command(
    file: shared.File = None,
    example: shared.Example = None,
    sheet: shared.Sheet = None,
    maximize: shared.Maximize = False,
    minimize: shared.Minimize = False,
    relax: shared.Relax = False,
    noise: shared.Width = None,
    samples: Annotated[int, shared.count_option("Copies at each value. By default 1,000.")] = 1000,
    seed: shared.Seed = 0,
    on: shared.On = None,
    absolute: shared.Absolute = None,
    digits: shared.Digits = None,
    distribution: shared.Distribution = None,
    move_ones: shared.MoveOnes = False,
    uncertainty: shared.Uncertainty = None,
    target: shared.Target = None,
    fit: shared.Fit = None,
    intercept: shared.Intercept = False,
    device: shared.Device = "auto",
    plot: Annotated[
        Path | None, shared.option(help="Draw the path, as SVG, PNG or PDF.", metavar="IMAGE")
    ] = None,
    overwrite: saving.Overwrite = False,
    as_json: shared.Json = False,
) -> None:
    """Find how much regularisation keeps the answer still, and what it costs."""
    files = saving.OutputFiles({"--plot": plot}, [file, uncertainty], overwrite)
    noises = shared.make_noise(noise, absolute, digits, on, distribution, move_ones, uncertainty)
    model = shared.load_model(
        file, example, target, fit, intercept, maximize, minimize, sheet, relax
    )
    with shared.progress_bar("studies"):
        path = stability_path(model, noises, samples, seed, device=device)
    if as_json:
        points = zip(path.values, path.fun, path.loss, path.spread, strict=True)
        shared.print_json(
            {
                "parameter": path.parameter,
                "recommended": path.recommended,
                "plain_spread": number(path.plain_spread),
                "path": [
                    dict(zip(("value", "objective", "loss", "spread"), map(number, p), strict=True))
                    for p in points
                ],
                "solution": shared.solution_json(model, path.solution),
            }
        )
    else:
        console = make_console()
        show_path(console, path)
        console.print()
        show_digest(console, digest_of(path.solution, model, None))
    files.write("--plot", path.plot)
