from typing import Annotated, Any

from ..analysis.sobol import digest_of, sobol_indices
from ..findings.decision import number
from ..text.console import make_console, show_digest
from . import shared, stating


def command(
    file: shared.File = None,
    example: shared.Example = None,
    sheet: shared.Sheet = None,
    maximize: shared.Maximize = False,
    minimize: shared.Minimize = False,
    relax: shared.Relax = False,
    parameters: stating.Table = None,
    vary: stating.Vary = None,
    correlate: stating.Correlate = None,
    outputs: stating.Outputs = None,
    samples: Annotated[int, shared.count_option("Base samples. By default 1,024.")] = 1024,
    seed: shared.Seed = 0,
    target: shared.Target = None,
    fit: shared.Fit = None,
    intercept: shared.Intercept = False,
    device: shared.Device = "auto",
    engine: shared.Engine = "auto",
    threads: shared.Threads = None,
    as_json: shared.Json = False,
) -> None:
    """Split the variance of the objective, and of each output, among the parameters."""
    model = shared.load_model(
        file, example, target, fit, intercept, maximize, minimize, sheet, relax
    )
    with shared.progress_bar("copies") as progress:
        found = sobol_indices(
            model,
            stating.needed_parameters(parameters, vary, example, model),
            samples,
            stating.make_outputs(outputs),
            seed,
            correlation=stating.make_correlation(correlate),
            device=device,
            engine=engine,
            threads=threads,
            progress=progress,
        )
    if as_json:
        shared.print_json(_plain(vars(found)))
    else:
        show_digest(make_console(), digest_of(found))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(own) for key, own in value.items()}
    if isinstance(value, tuple):
        return [number(own) for own in value]
    return number(value) if isinstance(value, float) else value
