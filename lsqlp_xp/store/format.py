"""A job as Zarr groups, and back. docs/store.md describes the format."""

import hashlib
import json
import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..batch.job import Counting, Job, Scope
from ..batch.monitoring import MonitoredConstraints
from ..models.arrays import Arrays
from ..models.extras import require
from ..models.matrix import SparseMatrix
from ..models.model import Model, arrays_of, as_argument, matrix_of
from ..models.origins import AuxiliaryRows
from ..models.problems import LinearProgram
from ..models.status import STATUS_NAMES
from ..runs.progress import Progress
from ..solvers.base.instances import Answers
from ..solvers.methods.registry import choose_method, model_kinds
from ..uncertainty.commitment import Commitment
from ..uncertainty.outputs import Outputs
from ..uncertainty.parameters.source import Parameters
from ..uncertainty.registry import source_named
from ..uncertainty.source import Saved
from ..uncertainty.vector import numbers_at

FORMAT = "lsqlp-xp study"
VERSION = 3
COPIES_PER_FILE = 1 << 18
X_BYTES_PER_FILE = 1 << 22
_DIGESTED = (
    "format_version",
    "source",
    "noise",
    "seed",
    "keep",
    "method",
    "epsilon",
    "objective_bound",
)


def import_zarr() -> Any:
    return require("zarr", "store", "Saving or loading a study")


def _settings(job: Job) -> dict[str, Any]:
    return {"seed": job.seed, "keep": job.keep} | job.method.settings()


ReadInputs = Callable[[np.ndarray], np.ndarray]  # It gives the parameters' values in some copies.


@dataclass
class Contents:
    """All that the copies of a store depend on: its header, and each group but `progress`."""

    header: dict[str, Any]
    arrays: dict[str, Arrays]  # by group
    attributes: dict[str, dict[str, Any]]  # by group

    @classmethod
    def read(cls, root: Any, header: dict[str, Any]) -> "Contents":
        names = ("model", "nominal", "counting", "sums", "commitment", "committed")
        groups = {name: root[name] for name in (*names, header["source"]) if name in root}
        arrays = {name: _read_group(group) for name, group in groups.items()}
        return cls(header, arrays, {name: dict(g.attrs) for name, g in groups.items()})

    def digest(self) -> str:
        """Returns a SHA-256 of the contents as they are stored, so that an edited store cannot pass
        for the study that was run."""
        text = [{key: self.header[key] for key in _DIGESTED}, list(self.attributes.values())]
        digest = hashlib.sha256(json.dumps(text, sort_keys=True).encode())
        for arrays in self.arrays.values():
            for _, values in sorted(arrays.items()):
                digest.update(portable_bytes(values))
        return digest.hexdigest()

    def verify(self) -> None:
        if self.header["digest"] != self.digest():
            raise ValueError("they are not those that it was run with; was the store edited?")


def portable_bytes(values: Any) -> Any:
    """An array's numbers in row-major order, little-endian."""
    return np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)


def _write_group(root: Any, name: str, arrays: Arrays, attributes: dict[str, Any]) -> None:
    group = root.create_group(name, attributes={"arrays": list(arrays)} | attributes)
    for key, given in arrays.items():
        values = np.asarray(given)
        longest = 2048 if values.ndim > 1 else COPIES_PER_FILE
        group.create_array(
            key,
            data=values,
            chunks=tuple(max(min(size, longest), 1) for size in values.shape),
            compressors=_compressed(),
            dimension_names=[f"{key}_{axis}" for axis in range(values.ndim)],
            config={"write_empty_chunks": True},
        )


def _read_group(group: Any) -> Arrays:
    stored = {key: group[key] for key in group.attrs["arrays"]}
    for key, array in stored.items():
        if array.size and array.nchunks_initialized < array.nchunks:
            raise ValueError(f"a chunk of {group.basename}/{key} is missing")
    return {key: np.asarray(array[...])[()] for key, array in stored.items()}


def _compressed() -> list[Any]:
    codecs = import_zarr().codecs
    return [codecs.ZstdCodec(level=1), codecs.Crc32cCodec()]


def _model_arrays(model: Model) -> Arrays:
    """A matrix whose zeros are structure is stored by compressed rows."""
    if not model.kind.zeros_are_structure:
        return arrays_of(model)
    A = matrix_of(model).sparse()
    arrays = arrays_of(model, A.values)
    arrays["A_value"] = arrays.pop("A")
    return arrays | {"A_start": A.rows.start, "A_column": A.columns.of_entry}


def _model_arguments(arrays: Arrays, labels: dict[str, Any]) -> Arrays:
    if "A" in arrays:
        return arrays
    shape = (len(labels["row_names"]), len(labels["column_names"]))
    rows = np.repeat(np.arange(shape[0]), np.diff(arrays["A_start"]))
    A = SparseMatrix.of(shape, rows, arrays["A_column"], arrays["A_value"])
    return {k: v for k, v in arrays.items() if not k.startswith("A_")} | {"A": as_argument(A)}


def _counting(
    signature_weights: np.ndarray,
    inequalities: np.ndarray,
    equalities: np.ndarray,
    **limits: np.ndarray,
) -> Counting:
    monitored = MonitoredConstraints(
        inequalities=int(inequalities), equalities=int(equalities), **limits
    )
    return Counting(monitored, signature_weights)


def stored_name(name: str) -> str:
    """Of one of a chunk's arrays."""
    return "objective" if name == "fun" else name


def _answer_arrays(found: Answers) -> Arrays:
    return {name: v for name, v in vars(found).items() if v is not None}


def write_job(root: Any, job: Job, progress: Progress) -> None:
    model = job.given.model
    source = job.source.saved()
    keys = ("name", "row_names", "column_names", *model.kind.settings)
    labels = {key: getattr(model, key) for key in keys}
    groups = {
        "model": _model_arrays(model),
        "nominal": _answer_arrays(job.given.nominal),
        "counting": {name: np.asarray(v) for name, v in vars(job.monitored).items()}
        | {"signature_weights": job.signature_weights},
    }
    outputs = job.given.outputs
    if outputs:
        groups["sums"] = {key: getattr(outputs, key) for key in ("start", "value", "weight")}
    if job.commitment:
        groups["commitment"] = vars(job.commitment)
        groups["committed"] = _answer_arrays(job.nominal)
    attributes: dict[str, Any] = {name: {} for name in groups}
    attributes["counting"] = {"scope": vars(job.scope)}
    if outputs:
        attributes["sums"] = {"names": outputs.names, "texts": outputs.texts}
    attributes["model"] = {"kind": type(model).__name__, "labels": labels}
    if isinstance(model, LinearProgram):
        attributes["model"]["relaxed"] = model.relaxed_count
        attributes["model"]["auxiliary_rows"] = vars(model.auxiliary_rows)
    if source.arrays or source.attributes:
        groups[job.source.name] = source.arrays
        attributes[job.source.name] = source.attributes
    for name, arrays in groups.items():
        _write_group(root, name, arrays, attributes[name])
    _make_room_for_copies(root, job, progress)

    run = uuid.uuid4().hex
    names = ("status", "objective", "x", *job.extra_shapes)
    checksums = {"run": run, "checksums": {name: [] for name in names}}
    root.create_group("progress", attributes=progress.to_json() | checksums)
    header = {"format": FORMAT, "format_version": VERSION, "run": run}
    header |= {"source": job.source.name, "noise": source.noise} | _settings(job)
    stored = Contents(header, groups, {name: dict(root[name].attrs) for name in groups})
    root.update_attributes(header | {"digest": stored.digest()})


def _make_room_for_copies(root: Any, job: Job, progress: Progress) -> None:
    model = job.model
    n = model.shape[1]
    packed = _compressed()
    checked = packed[1:]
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
    for name, shape in job.extra_shapes.items():
        root.create_array(
            name,
            shape=(progress.requested, *shape),
            chunks=(max(COPIES_PER_FILE // math.prod(shape), 1), *shape),
            dtype="float64",
            fill_value=np.nan,
            compressors=checked,
            dimension_names=["copy", name.removesuffix("s")][: 1 + len(shape)],
        )
    names = root.create_array(
        "variable", shape=(n,), chunks=(max(n, 1),), dtype=str, dimension_names=["variable"]
    )
    names[:] = np.array(model.column_names, object)


def model_of(contents: Contents) -> Model:
    """Returns the model as the user gave it, without any commitment."""
    about = contents.attributes["model"]
    kind: Any = model_kinds()[about["kind"]]
    model = kind(**_model_arguments(contents.arrays["model"], about["labels"]), **about["labels"])
    if isinstance(model, LinearProgram):
        model.relaxed_count = about["relaxed"]
        model.auxiliary_rows = AuxiliaryRows(**about["auxiliary_rows"])
    return model


def job_of(contents: Contents, read_inputs: ReadInputs) -> Job:
    """Returns the job of some contents in the current format."""
    header, arrays, attributes = contents.header, contents.arrays, contents.attributes
    model = model_of(contents)
    name = header["source"]
    saved = Saved(header["noise"], arrays.get(name, {}), attributes.get(name, {}), read_inputs)
    source = source_named(name).restored(model, saved)
    outputs = Outputs()
    if "sums" in arrays:
        outputs = Outputs(
            attributes["sums"]["names"], attributes["sums"]["texts"], **arrays["sums"]
        )
    job = Job(
        model=model,
        source=source,
        perturbation=source.perturbation(model),
        seed=header["seed"],
        method=choose_method(model, header["method"], header["epsilon"], header["objective_bound"]),
        keep=header["keep"],
        nominal=Answers(**arrays["nominal"]),
        scope=Scope(**attributes["counting"]["scope"]),
        counting=_counting(**arrays["counting"]) if "counting" in arrays else None,
        outputs=outputs,
    )
    if "commitment" not in arrays:
        return job
    return job.committed(Commitment(**arrays["commitment"]), Answers(**arrays["committed"]))


def continued(saved: Job, new: Job) -> Job:
    """The stored job, which can make copies that the store does not have yet."""
    if not isinstance(saved.source, Parameters):
        return saved
    assert isinstance(new.source, Parameters)
    source = replace(saved.source, design=new.source.design)
    given = saved.given
    job = replace(saved, model=given.model, nominal=given.nominal, outputs=given.outputs)
    job = replace(job, source=source, perturbation=source.perturbation(given.model))
    job = replace(job, commitment=None, free=None)  # `committed` adds them again
    return job.committed(saved.commitment, saved.nominal) if saved.commitment else job


def differences(saved: Job, new: Job) -> list[str]:
    """Why `new` is not a continuation of `saved`."""
    before, now = ({"noise": list(job.source.noise)} | _settings(job) for job in (saved, new))
    found = [
        f"its {key} is {before[key]!r}, not {now[key]!r}" for key in now if before[key] != now[key]
    ]
    old_model = saved.given.model
    model = new.given.model
    if type(old_model) is not type(model) or old_model.shape != model.shape:
        return [f"its model is {old_model!r}, not {model!r}", *found]
    found += _model_differences(old_model, model) + _source_differences(saved, new)
    return found + _question_differences(saved, new)


def _question_differences(saved: Job, new: Job) -> list[str]:
    found = []
    before = saved.given.outputs
    now = new.given.outputs
    arrays = (
        np.array_equal(getattr(before, k), getattr(now, k)) for k in ("start", "value", "weight")
    )
    if before.names != now.names or not all(arrays):
        found.append(f"its outputs are {dict(zip(before.names, before.texts, strict=True))}")
    old = saved.commitment
    if old is None or new.commitment is None:
        is_same = old is new.commitment
    else:
        is_same = np.array_equal(old.columns, new.commitment.columns) and np.allclose(
            old.values, new.commitment.values, 1e-9, 1e-9 * saved.scale_factors[old.columns]
        )
    return found if is_same else [*found, "its commit is another"]


def _model_differences(old: Model, new: Model) -> list[str]:
    keys = [*new.kind.settings, "row_names", "column_names"]
    found = [
        f"its model differs in {key}"
        for key in keys
        if key != "objective_name" and getattr(old, key) != getattr(new, key)
    ]
    for key, axes in new.kind.axes.items():
        if key in new.kind.settings:
            continue
        if key == "A" and new.kind.zeros_are_structure:
            addresses = np.union1d(*(matrix_of(own).sparse().addresses for own in (old, new)))
        else:
            addresses = np.arange(np.size(getattr(new, key)))
        before, now = (numbers_at(own, key, addresses) for own in (old, new))
        for k in np.flatnonzero(before != now)[:1]:
            at = int(addresses[k])
            place = list(divmod(at, new.shape[1])) if axes == 2 else [at]
            found.append(f"its model has {key}{place} = {float(before[k])}, not {float(now[k])}")
    return found


def _source_differences(saved: Job, new: Job) -> list[str]:
    if saved.source.name != new.source.name:
        return [f"its copies come from {saved.source.name}, not from {new.source.name}"]
    return saved.source.differences(new.source, new.given.model)
