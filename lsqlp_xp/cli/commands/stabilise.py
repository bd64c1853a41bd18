"""The command `lsqlp-xp stabilise`, which weighs regularisation against stability."""

from pathlib import Path
from typing import Annotated

from ...analysis.trade_off import stability_path
from ...findings.decision import json_number
from ...models.display import digest_of
from ...report.terminal.results import path_passages
from ...text.digest import Table
from ...text.screen import Passage, headed
from .. import inputs, options, printing, saving
from ..options import count_option, option

MOST_ON_SCREEN = 9  # Without --details, the table has at most this many of the path's values.


def command(
    file: options.File = None,
    example: options.Example = None,
    sheet: options.Sheet = None,
    maximize: options.Maximize = False,
    minimize: options.Minimize = False,
    relax: options.Relax = False,
    noise: options.RelativeNoise = None,
    samples: Annotated[int, count_option("Copies at each value. By default 1,000.")] = 1000,
    seed: options.Seed = 0,
    on: options.On = None,
    absolute: options.Absolute = None,
    digits: options.Digits = None,
    distribution: options.Distribution = None,
    move_ones: options.MoveOnes = False,
    uncertainty: options.Uncertainty = None,
    target: options.Target = None,
    fit: options.Fit = None,
    intercept: options.Intercept = False,
    device: options.Device = "auto",
    plot: Annotated[
        Path | None, option(help="Draw the path, as SVG, PNG or PDF.", metavar="IMAGE")
    ] = None,
    overwrite: options.Overwrite = False,
    details: options.Details = False,
    as_json: options.Json = False,
) -> None:
    """Find how much regularisation keeps the answer still, and what it costs."""
    files = saving.OutputFiles({"--plot": plot}, [file, uncertainty], overwrite)
    noises = inputs.make_noise(
        inputs.NoiseOptions(noise, absolute, digits, on, distribution, move_ones, uncertainty)
    )
    model = inputs.load_model(
        file, example, target, fit, intercept, maximize, minimize, sheet, relax
    )
    with printing.progress_bar("studies"):
        path = stability_path(model, noises, samples, seed, device=device)
    if as_json:
        points = zip(path.values, path.fun, path.loss, path.spread, strict=True)
        printing.print_json(
            {
                "parameter": path.parameter,
                "recommended": path.recommended,
                "plain_spread": json_number(path.plain_spread),
                "path": [
                    dict(
                        zip(
                            ("value", "objective", "loss", "spread"),
                            map(json_number, p),
                            strict=True,
                        )
                    )
                    for p in points
                ],
                "solution": printing.solution_json(model, path.solution),
            }
        )
    else:
        answer = digest_of(path.solution, model, None, brief=True)
        passages = path_passages(path, None if details else MOST_ON_SCREEN)
        passages += [
            headed(answer.lines),
            Passage(table=Table(answer.headers, answer.rows), is_list=True),
        ]
        printing.show_report(passages, details, is_whole=len(path.values) <= MOST_ON_SCREEN)
    files.write("--plot", path.plot)
