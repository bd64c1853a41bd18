"""A job as Zarr groups, and back. docs/long-studies.md describes the format."""

import hashlib
import json
import uuid
import warnings
from typing import Any

import numpy as np

from ..models.extras import require
from ..models.model import arrays_of
from ..models.problems import LeastSquares, LinearProgram, Minimax
from ..models.status import STATUS_NAMES
from ..runs.job import Job
from ..runs.progress import Progress
from ..solvers.dispatch import Method
from ..uncertainty.noise import Noise

FORMAT = "lsqlp-xp study"
COPIES_PER_FILE, X_BYTES_PER_FILE = 1 << 18, 1 << 22
_DIGESTED = ("format_version", "noise", "seed", "keep", "method", "epsilon", "objective_bound")
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (LinearProgram, LeastSquares, Minimax)}


def import_zarr() -> Any:
    return require("zarr", "store", "Saving or loading a study")


def _settings(job: Job) -> dict[str, Any]:
    method = {
        "method": job.method.name,
        "epsilon": job.method.epsilon,
        "objective_bound": job.method.objective_bound,
    }
    return {
        "noise": [noise._settings() for noise in job.noise],
        "seed": job.seed,
        "keep": job.keep,
    } | method


def _groups(job: Job) -> dict[str, Any]:
    return {"model": arrays_of(job.model), "nominal": job.nominal, "scenarios": job.scenarios}


def _attributes(job: Job) -> dict[str, Any]:
    model = job.model
    keys = ("name", "row_names", "column_names", *model.kind.settings)
    labels = {key: getattr(model, key) for key in keys}
    return {
        "model": {"kind": type(model).__name__, "labels": labels},
        "scenarios": {"names": job.scenario_names},
    }


def _digest(root: Any, header: dict[str, Any], job: Job) -> str:
    """Of all that the copies depend on, so that an edit cannot pass for the study that was run.

    The settings and labels are taken as they are stored, whatever a later release makes of them.
    """
    groups = {name: arrays for name, arrays in _groups(job).items() if arrays is not None}
    text = [{key: header[key] for key in _DIGESTED}, [dict(root[name].attrs) for name in groups]]
    digest = hashlib.sha256(json.dumps(text, sort_keys=True).encode())
    for arrays in groups.values():
        for _, values in sorted(arrays.items()):
            digest.update(portable_bytes(values))
    return digest.hexdigest()


def portable_bytes(values: Any) -> Any:
    """An array's numbers in row-major order, little-endian."""
    return np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)


def write_job(root: Any, job: Job, progress: Progress) -> None:
    codecs, model, n = import_zarr().codecs, job.model, job.model.shape[1]
    checked = [codecs.Crc32cCodec()]
    packed = [codecs.ZstdCodec(level=1), *checked]
    attributes = _attributes(job)
    for name, arrays in _groups(job).items():
        if arrays is not None:
            about = {"arrays": list(arrays)} | attributes.get(name, {})
            group = root.create_group(name, attributes=about)
            for key, values in arrays.items():
                values = np.asarray(values)
                group.create_array(
                    key,
                    data=values,
                    chunks=tuple(max(min(size, 2048), 1) for size in values.shape)
                    if values.ndim < 3
                    else "auto",
                    compressors=packed,
                    dimension_names=[f"{key}_{axis}" for axis in range(values.ndim)],
                    config={"write_empty_chunks": True},
                )
    by_copy = {
        "shape": (progress.requested,),
        "chunks": (COPIES_PER_FILE,),
        "dimension_names": ["copy"],
    }
    meanings = {
        "flag_values": list(range(len(STATUS_NAMES))),
        "flag_meanings": " ".join(STATUS_NAMES),
    }
    root.create_array(
        "status", dtype="int8", fill_value=-1, compressors=packed, attributes=meanings, **by_copy
    )
    root.create_array(
        "objective", dtype="float64", fill_value=np.nan, compressors=checked, **by_copy
    )
    root.create_array(
        "x",
        shape=(min(job.keep, progress.requested), n),
        chunks=(max(min(X_BYTES_PER_FILE // (8 * n + 1), job.keep), 1), max(n, 1)),
        dtype="float64",
        fill_value=np.nan,
        compressors=packed,
        dimension_names=["kept", "variable"],
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # older zarr versions call strings unstable
        names = root.create_array(
            "variable", shape=(n,), chunks=(max(n, 1),), dtype=str, dimension_names=["variable"]
        )
        names[:] = np.array(model.column_names, object)
    run = uuid.uuid4().hex
    checksums = {"run": run, "checksums": {"status": [], "objective": [], "x": []}}
    root.create_group("progress", attributes=progress.to_json() | checksums)
    header = {"format": FORMAT, "format_version": job.version, "run": run} | _settings(job)
    root.update_attributes(header | {"digest": _digest(root, header, job)})


def read_job(root: Any, header: dict[str, Any]) -> Job:
    def arrays(name: str) -> dict[str, Any]:
        group = root[name]
        stored = {key: group[key] for key in group.attrs["arrays"]}
        for key, array in stored.items():
            if array.size and array.nchunks_initialized < array.nchunks:
                raise ValueError(f"a chunk of {name}/{key} is missing")
        return {key: np.asarray(array[...])[()] for key, array in stored.items()}

    about = root["model"].attrs
    job = Job(
        model=_KINDS[about["kind"]](**arrays("model"), **about["labels"]),
        noise=tuple(Noise(**settings) for settings in header["noise"]),
        scenarios=None if header["noise"] else arrays("scenarios"),
        seed=header["seed"],
        method=Method(header["method"], header["epsilon"], header["objective_bound"]),
        keep=header["keep"],
        nominal=arrays("nominal"),
        scenario_names=None if header["noise"] else root["scenarios"].attrs.get("names"),
        version=header["format_version"],
    )
    if (job.version >= 2 or "digest" in header) and header["digest"] != _digest(root, header, job):
        raise ValueError("they are not those that it was run with; was the store edited?")
    return job


def differences(saved: Job, new: Job) -> list[str]:
    """Why `new` is not a continuation of `saved`."""
    before, now = (
        _settings(saved) | {"noise": list(saved.noise)},
        _settings(new) | {"noise": list(new.noise)},
    )
    found = [
        f"its {key} is {before[key]!r}, not {now[key]!r}" for key in now if before[key] != now[key]
    ]
    old, model = saved.model, new.model
    if type(old) is not type(model) or old.shape != model.shape:
        return [f"its model is {old!r}, not {model!r}", *found]
    for key in ("maximize", "offset", "row_names", "column_names"):
        if getattr(old, key, None) != getattr(model, key, None):
            found.append(f"its model differs in {key}")
    for key, values in arrays_of(model).items():
        for place in np.argwhere(np.atleast_1d(getattr(old, key) != values))[:1].tolist():
            was, is_now = (
                float(np.atleast_1d(v)[tuple(place)]) for v in (getattr(old, key), values)
            )
            found.append(f"its model has {key}{place} = {was}, not {is_now}")
    if saved.scenarios and new.scenarios:
        found += _scenario_differences(saved, new)
    return found


def _scenario_differences(saved: Job, new: Job) -> list[str]:
    before, now = saved.scenarios or {}, new.scenarios or {}
    if saved.version < 2 and "offset" in now:
        return ["it was saved without the scenarios' own offsets, so it needs a fresh run"]
    same = before.keys() == now.keys() and all(
        np.array_equal(before[key], now[key], equal_nan=True) for key in now
    )
    if not same:
        return ["its scenarios differ"]
    if saved.scenario_names and new.scenario_names and saved.scenario_names != new.scenario_names:
        return ["its scenarios have other names"]
    return []
