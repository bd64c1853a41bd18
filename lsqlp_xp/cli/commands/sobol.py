"""The command `lsqlp-xp sobol`, which splits the variance of the results among the parameters."""

from dataclasses import asdict
from typing import Annotated

from ...analysis.sobol import digest_of, sobol_indices, tables_of
from ...findings.decision import json_number
from ...text.screen import Passage, headed
from .. import inputs, options, printing
from ..options import count_option


def command(
    file: options.File = None,
    example: options.Example = None,
    sheet: options.Sheet = None,
    maximize: options.Maximize = False,
    minimize: options.Minimize = False,
    relax: options.Relax = False,
    parameters: options.Parameters = None,
    vary: options.Vary = None,
    correlate: options.Correlate = None,
    outputs: options.Outputs = None,
    samples: Annotated[int, count_option("Base samples. By default 1,024.")] = 1024,
    seed: options.Seed = 0,
    target: options.Target = None,
    fit: options.Fit = None,
    intercept: options.Intercept = False,
    device: options.Device = "auto",
    engine: options.Engine = "auto",
    threads: options.Threads = None,
    details: options.Details = False,
    as_json: options.Json = False,
) -> None:
    """Split the variance of the objective, and of each output, among the parameters."""
    model = inputs.load_model(
        file, example, target, fit, intercept, maximize, minimize, sheet, relax
    )
    with printing.progress_bar("copies") as progress:
        indices = sobol_indices(
            model,
            inputs.require_parameters(parameters, vary, example, model),
            samples,
            inputs.make_outputs(outputs),
            seed,
            correlation=inputs.make_correlation(correlate),
            device=device,
            engine=engine,
            threads=threads,
            progress=progress,
        )
    if as_json:
        printing.print_json({key: _for_json(value) for key, value in asdict(indices).items()})
    else:
        tables = [Passage(table=table, is_list=True) for table in tables_of(indices)]
        printing.show_report([headed(digest_of(indices).lines), *tables], details)


def _for_json(value: object) -> object:
    """Returns a nested value with its tuples as lists, and None for each NaN or infinity."""
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [json_number(item) for item in value]
    return json_number(value) if isinstance(value, float) else value
