"""Decides whether a stored study can go on with a new call's job, by comparing the two jobs."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..models.model import Model, are_alike, matrix_of
from ..models.problems import have_same_integers
from ..runs.job import Job
from ..runs.progress import Progress
from ..text.errors import StoreError
from ..uncertainty.perturbation.vector import numbers_at
from .disk import Store
from .format import settings_of

SAME_VALUE = 1e-9  # Committed values are the same within this share, since a solver gave them.


def resumed(
    path: Path, job: Job, *, any_keep: bool, any_tol: bool
) -> tuple[Job, Progress, Store | None]:
    """Opens the store at `path` to go on with a job, or raises StoreError if it holds another.

    Returns the job to run, the progress so far, and the store. The store is None if the study must
    begin again, because a builder's table of copies cannot grow within it. With `any_keep`, the job
    takes the store's `keep`, and with `any_tol` its `tol`.
    """
    store = Store(path, "r+")
    saved = store.job
    if any_keep:
        job = replace(job, keep=saved.keep)
    if any_tol:
        given = job.uncommitted and replace(job.uncommitted, tol=saved.tol)
        job = replace(job, tol=saved.tol, uncommitted=given)
    if reasons := differences(saved, job):
        raise StoreError(
            f"{path} holds another study, so it cannot be resumed: {'; '.join(reasons)}"
        )
    most = saved.perturbation.count
    if most is not None and (job.perturbation.count or most + 1) > most and not job.is_listed:
        earlier = store.progress
        return job, Progress.at_start(job).asked(None, None, earlier.threshold, earlier.tail), None
    source = saved.source.continued(job.source)
    return saved if source is saved.source else saved.with_source(source), store.progress, store


def differences(saved: Job, new: Job) -> list[str]:
    """Returns the reasons why the `new` job is no continuation of the `saved` one."""
    before, now = ({"noise": list(job.source.noise)} | settings_of(job) for job in (saved, new))
    reasons = [
        f"its {key} is {before[key]!r}, not {now[key]!r}" for key in now if before[key] != now[key]
    ]
    old_model = saved.given.model
    model = new.given.model
    if not are_alike(old_model, model):
        return [f"its model is {old_model!r}, not {model!r}", *reasons]
    reasons += _model_differences(old_model, model)
    if saved.source.name == new.source.name:
        reasons += saved.source.differences(new.source, model)
    else:
        reasons.append(f"its copies come from {saved.source.name}, not from {new.source.name}")
    if not _has_same_outputs(saved, new):
        outputs = saved.outputs
        reasons.append(f"its outputs are {dict(zip(outputs.names, outputs.texts, strict=True))}")
    if not _has_same_commitment(saved, new):
        reasons.append("its commit is another")
    return reasons


def _has_same_outputs(saved: Job, new: Job) -> bool:
    old, now = saved.given.outputs, new.given.outputs
    pairs = (old.start, now.start), (old.value, now.value), (old.weight, now.weight)
    is_same = old.names == now.names and all(np.array_equal(*pair) for pair in pairs)
    return is_same and bool(np.all(old.constant == now.constant))


def _has_same_commitment(saved: Job, new: Job) -> bool:
    old, now = saved.commitment, new.commitment
    if old is None or now is None:
        return old is now
    return np.array_equal(old.columns, now.columns) and np.allclose(
        old.values, now.values, SAME_VALUE, SAME_VALUE * saved.scale_factors[old.columns]
    )


def _model_differences(old: Model, new: Model) -> list[str]:
    """Names each setting that differs, and the first number that differs in each array."""
    reasons = [
        f"its model differs in {key}"
        for key in (*new.kind.settings, "row_names", "column_names")
        if key != "objective_name" and getattr(old, key) != getattr(new, key)
    ]
    if not have_same_integers(old, new):
        reasons.append("its model differs in which variables are integers")
    for key, axes in new.kind.axes.items():
        if key in new.kind.settings:
            continue
        if key == "A" and new.kind.zeros_are_structure:
            addresses = np.union1d(*(matrix_of(model).sparse().addresses for model in (old, new)))
        else:
            addresses = np.arange(np.size(getattr(new, key)))
        before, now = (numbers_at(model, key, addresses) for model in (old, new))
        for k in np.flatnonzero(before != now)[:1]:
            at = int(addresses[k])
            index = list(divmod(at, new.shape[1])) if axes == 2 else [at]
            reasons.append(f"its model has {key}{index} = {float(before[k])}, not {float(now[k])}")
    return reasons
