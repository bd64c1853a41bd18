"""`study` and `load`: what was asked becomes a job, a store and a run."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, cast

from ..batch.job import Job, solve_nominal
from ..batch.tally import Tally
from ..kernels.choice import ENGINES, thread_count
from ..models.arrays import choice, real_number, whole_number
from ..models.limits import is_large, too_large
from ..models.model import Model, as_model, matrix_of, on_host
from ..models.problems import refuse_integers
from ..models.status import OPTIMAL
from ..runs.loop import Executor, Interrupted, Run
from ..runs.outcome import Outcome
from ..runs.progress import USUAL_TAIL, Progress
from ..runs.runner import Request
from ..solvers.engines import check_device_name
from ..solvers.methods.registry import choose_method
from ..store import disk
from ..store.disk import Store
from ..store.format import continued, differences
from ..text.errors import StoreError
from ..uncertainty.commitment import Commitment
from ..uncertainty.noise import Noise
from ..uncertainty.outputs import Output, Outputs
from ..uncertainty.parameters.parameter import Parameter
from ..uncertainty.parameters.spec import ModelOrBuilder, is_builder, spec_of
from ..uncertainty.registry import choose_source
from .result import Study

USUAL_SAMPLES = 10_000
USUAL_KEEP = 10_000
KEPT_BYTES = 256_000_000
KEPT_BYTES_IF_LARGE = 64_000_000  # since the solver itself needs more
MOST_BYTES_WITHOUT_STORE = 9_000_000_000  # of the copies' results


class StudyInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped a study. `study` holds the copies that were finished."""

    def __init__(self, partial: Study) -> None:
        super().__init__(f"stopped after {partial.samples:,} copies")
        self.study = partial


def study(
    model: ModelOrBuilder,
    noise: Noise | Parameter | Iterable[Noise | Parameter] | None = None,
    samples: int | None = None,
    seed: int = 0,
    device: str = "auto",
    *,
    engine: str = "auto",
    threads: int | None = None,
    chunk: int | None = None,
    method: str | None = None,
    epsilon: float | None = None,
    objective_bound: float | None = None,
    mixed_precision: bool = False,
    until: float | None = None,
    keep: int | None = None,
    scenarios: Model | None = None,
    scenario_names: Iterable[Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    client: Any = None,
    progress: Callable[[int, int], None] | None = None,
    correlation: Any = None,
    sampling: str = "random",
    outputs: Mapping[str, Output] | None = None,
    threshold: float | None = None,
    tail: float = USUAL_TAIL,
    commit: Any = None,
) -> Study:
    """Solves and checks many perturbed copies of a model, in float64.

    Parameters
    ----------
    model : LinearProgram, LeastSquares, Minimax, a modelling tool's model, or function
        A function is a builder. It gets the parameters that have no targets as keywords, and
        returns anything that `read` takes. The nominal model is that of its defaults, or else of
        the medians. It is called for every distinct copy, unless it is declared a `polynomial`.
    noise : Noise, Parameter or a list of them, optional
        By default noise of 0.1%, uniform, on A, b and c.
    samples : int, optional
        By default 10,000, or what the store asked for when resuming.
    seed : int
        Copy i depends on the model, the noise, the seed and i alone.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        "auto" takes a GPU unless the CPU would finish first.
    engine, threads, method, epsilon, objective_bound
        As for `solve`.
    chunk : int, optional
        Copies between two updates of the statistics. On a GPU they are paced by time.
    mixed_precision : bool
        Search for each basis in float32, then solve and check in float64.
    until : float, optional
        Stop before `samples` once every share is known to within this, and the objective's
        quantiles to within this part of their range, at 95% confidence.
    keep : int, optional
        How many copies' x to keep. By default 10,000, within 256 MB, or 64 MB for a large program.
    scenarios : batched model, optional
        The copies to solve, in place of noise. Each has its own offset, and all the model's sense.
    scenario_names : sequence of str, optional
    out : path, optional
        A Zarr store to write as the study runs. An existing one needs `resume` or `overwrite`.
    resume : bool
        Solve only what the store lacks.
    overwrite : bool
    client : dask.distributed.Client, optional
    progress : callable, optional
        Called after each chunk with the copies done and the copies asked for.
    correlation : dict or matrix, optional
        Rank correlations between parameters, as in ``{("demand", "price"): -0.4}``.
    sampling : {"random", "sobol", "latin"}
        Of the parameters. A Latin hypercube depends on `samples` too, so it cannot be extended.
    outputs : dict of Total, Activity or Dual, optional
        What to keep of every copy, by name.
    threshold : float, optional
        The risk is the chance of an objective worse than this. By default 0 for a maximisation
        whose nominal objective is positive.
    tail : float
        The share of the worst copies that VaR and CVaR describe.
    commit : names, globs or dict, optional
        These variables stay at the nominal plan, or at the dict's values, and the rest is solved
        again. The results are then those of the commitment, and `regret` is what it loses.

    Returns
    -------
    Study

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C, after saving. Its `study` attribute is the partial result.
    """
    model = as_model(model)
    refuse_integers(scenarios)
    if not is_builder(model):
        choose_method(cast(Model, model), method, epsilon, objective_bound)
    if isinstance(model, Model) and model.batch_shape:
        raise ValueError(
            f"study takes one model, not a batch {model.batch_shape}; pass a batch as scenarios="
        )
    samples = None if samples is None else whole_number("samples", samples, 1)
    chunk = None if chunk is None else whole_number("chunk", chunk, 1)
    until = None if until is None else real_number("until", until, positive=True)
    threshold = None if threshold is None else real_number("threshold", threshold)
    if not 0 < real_number("tail", tail) < 1:
        raise ValueError(f"tail is a share between 0 and 1, such as 0.05, not {tail!r}")
    if whole_number("seed", seed, 0) >= 2**64:
        raise ValueError(f"seed must be below 2**64, not {seed}")
    if resume and overwrite:
        raise ValueError("resume and overwrite exclude each other")
    if (resume or overwrite) and out is None:
        raise ValueError("resume and overwrite need a store: give out= (--out)")
    if client is not None and not hasattr(client, "submit"):
        raise TypeError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
    request = Request(
        device=check_device_name(device),
        engine=choice("engine", engine, ENGINES),
        threads=1 if client is not None and threads is None else thread_count(threads),
        mixed_precision=bool(mixed_precision),
    )
    home = matrix_of(model).values if isinstance(model, Model) else None
    path = None if out is None else Path(out).expanduser()
    stated, statement = spec_of(model, noise, correlation, sampling)
    if statement and scenarios is not None:
        raise ValueError("give parameters or scenarios, not both")
    model = statement.model if statement else on_host(cast(Model, model))
    how = choose_method(model, method, epsilon, objective_bound)
    needs_sparse = how.takes_sparse and is_large(model.shape)
    if needs_sparse and request.device.startswith("cuda") and not statement:
        raise too_large("a GPU", model.shape, 'device="cpu" or "auto" will do')
    # A builder's calls can take long, so everything that may be refused is looked at before them.
    wanted = Outputs.of(model, outputs)
    if path is not None and disk.exists(path) and not (resume or overwrite):
        raise _exists_already(path)
    room = KEPT_BYTES_IF_LARGE if needs_sparse else KEPT_BYTES
    usual_keep = min(USUAL_KEEP, room // (8 * model.shape[1] or 1))
    kept = usual_keep if keep is None else whole_number("keep", keep, 0)
    if out is None and until is None and samples is not None and scenarios is None:
        extras = len(statement.names if statement else ()) + len(wanted) + (commit is not None)
        _check_memory(samples, extras, min(kept, samples) * model.shape[1])
    nominal = solve_nominal(model, how, "array" if engine == "array" else "auto")
    plan = nominal.x if nominal.status == OPTIMAL else None
    commitment = None if commit is None else Commitment.of(model, commit, plan)
    if statement:
        count = samples or (disk.requested(path) if resume and path else None) or USUAL_SAMPLES
        stated = statement.sampled(sampling, int(seed), count)
    source = choose_source(model, stated, scenarios, scenario_names)
    job = Job(
        model=model,
        source=source,
        seed=int(seed),
        method=how,
        keep=kept,
        nominal=nominal,
        perturbation=source.perturbation(model),
        outputs=wanted,
    )
    if commitment is not None:
        job = job.committed(commitment)
    if (most := job.perturbation.count) is not None:
        samples = min(samples or most, most)

    with contextlib.ExitStack() as stack:
        saved = earlier = None
        if path is not None:
            stack.enter_context(disk.locked(path))
            if disk.exists(path) and not overwrite:
                earlier = _resumed(path, job, resume, keep is None)
                if _is_outgrown(earlier.job, job):
                    job = dataclasses.replace(job, keep=earlier.job.keep)
                else:
                    saved, job = earlier, continued(earlier.job, job)
        tally = Tally.empty(*job.model.shape, len(job.monitored.variables))
        state = saved.progress if saved else Progress(tally, samples or USUAL_SAMPLES)
        if earlier:
            state = dataclasses.replace(
                state, threshold=earlier.progress.threshold, tail=earlier.progress.tail
            )
        if samples is not None or until is not None:
            requested = max(samples or state.requested, state.tally.copies)
            state = dataclasses.replace(state, requested=requested, until=until)
        if threshold is not None:
            state = dataclasses.replace(state, threshold=threshold)
        if tail != USUAL_TAIL:
            state = dataclasses.replace(state, tail=float(tail))
        supply = Executor(
            job, dataclasses.replace(request, copies=state.expected), client, home, chunk
        )
        if path is not None and saved is None:
            saved = Store.create(path, job, state)
        try:
            return Study(Run(job, supply, saved, state).to_end(progress))
        except Interrupted as stop:
            raise StudyInterrupted(Study(stop.outcome)) from None


def load(path: str | os.PathLike[str]) -> Study:
    """Opens a study that was saved with `out=`. Per-copy results are read when they are asked
    for."""
    saved = Store(Path(path).expanduser())
    return Study(Outcome(saved.job, saved, saved.progress))


def _check_memory(samples: int, extras: int, kept: int) -> None:
    """Each copy has a status of one byte, an objective, and some `extras`: its parameters, outputs
    and regret. `kept` counts the numbers in the solutions that are kept."""
    size = samples * (1 + 8 * (1 + extras)) + 8 * kept
    if size > MOST_BYTES_WITHOUT_STORE:
        raise ValueError(
            f"{samples:,} samples would not fit in memory, since their results take "
            f"{size / 1e9:,.1f} GB; save them with out= (--out)"
        )


def _exists_already(path: Path) -> StoreError:
    return StoreError(
        f"{path} exists already; continue it with --resume, or replace it with --overwrite "
        "(in Python, resume=True or overwrite=True)"
    )


def _resumed(path: Path, job: Job, resume: bool, any_keep: bool) -> Store:
    """Opens the store, if it holds the beginning of this job."""
    if not resume:
        raise _exists_already(path)
    saved = Store(path, "r+")
    if any_keep:
        job = dataclasses.replace(job, keep=saved.job.keep)
    if found := differences(saved.job, job):
        raise StoreError(f"{path} holds another study, so it cannot be resumed: {'; '.join(found)}")
    return saved


def _is_outgrown(saved: Job, job: Job) -> bool:
    """Whether the study must begin again, since a builder's table cannot grow in a store."""
    most = saved.perturbation.count
    return most is not None and (job.perturbation.count or most + 1) > most and not job.is_listed
