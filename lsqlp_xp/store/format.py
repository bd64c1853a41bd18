"""Writes a job as Zarr groups, and makes a job of what was read.

docs/store.md lists the arrays that a user reads. Each chunk of numbers has a CRC-32C. The rest of
the format is as follows.

- The attributes have `format`, `format_version`, `source` (noise, scenarios or parameters),
  `noise`, `seed`, `keep`, `tol`, `method`, `epsilon`, `objective_bound` and `gap`. They also have a
  random `run` identifier, and `digest`, which is a SHA-256 of the settings and of each group but
  `progress`.
- In `model/`, a linear program's matrix is `A_value`, `A_column` and `A_start`, by compressed rows,
  and `integrality` marks any integers. Its attributes have the `kind` and the `labels`, the count
  of `relaxed` integer variables, and the `auxiliary_rows` that CVXPY added.
- `counting/` gives the tally its meaning. It has the limits that the nominal plan can break, with
  their tolerances, and the weights of a plan's signature. Its attribute `scope` says which kinds of
  limit are counted.
- `scenarios/` has only what differs from the model, with a row of `table` for each scenario. For
  each array that changes, such as `c`, `c_address` lists the flat positions. `c_column` has the
  table's column for each, or -1 where all scenarios share the value in `c_value`. The attributes
  have the `names`.
- In `inputs`, a parameter with many draws has a column for each, and a label is held as its index.
- `parameters/` has the arrays of a `PolynomialMap`, some `typical` features, and the
  `swing_parameter` and `swing_value` of each point of a swing. `swing_draws` has the draws of any
  parameter that has many, point after point, and `swing_table` has those points' rows of a
  builder's `table`. The attributes have the `assumptions`, with any `draws`, `draw_ranges` and
  `labels`, and the `correlation` and `sampling`. A builder itself is not stored.
- `sums/` defines the outputs. From each `start` it has a `weight` for each `value`, numbered
  through x, the activities and the duals. The attributes have the `names`.
- `commitment/` has the fixed `columns` with their `values`, and `committed/` has the nominal
  solution under them.
- `progress/` has only attributes: the `copies` that count, `requested`, `until`, `threshold`,
  `tail`, `finished`, `devices`, `engines`, the running statistics as `tally`, `run`, and
  `checksums`, which has a CRC-32 of the saved values in each chunk.

The random numbers are part of the format. A copy's draws are numbered noise by noise, through A by
rows, b, c and the bounds. The parameters take theirs in their order: one for a whole history, and
one for each column under ``each=True``.
"""

import hashlib
import json
import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from ..batch.monitoring import MonitoredConstraints
from ..models.arrays import Arrays
from ..models.extras import require
from ..models.matrix import SparseMatrix
from ..models.model import Model, arrays_of, as_argument, matrix_of
from ..models.origins import AuxiliaryRows, Cells
from ..models.problems import LinearProgram, has_integers
from ..models.status import STATUS_NAMES
from ..runs.job import Counting, Job, Scope
from ..runs.progress import Progress
from ..solvers.base.instances import Answers
from ..solvers.methods.method import MethodSettings
from ..solvers.methods.registry import choose_method, model_kinds
from ..uncertainty.commitment import Commitment
from ..uncertainty.outputs import Outputs
from ..uncertainty.registry import source_named
from ..uncertainty.source import Saved

if TYPE_CHECKING:
    from zarr import Group
    from zarr.abc.codec import Codec

Attributes = dict[str, Any]  # A Zarr group's attributes are JSON of any shape.

FORMAT = "lsqlp-xp study"
VERSION = 3
COPIES_PER_FILE = 1 << 18
X_BYTES_PER_FILE = 1 << 22
# These attributes of the root are part of the digest.
_DIGESTED = (
    "format_version",
    "source",
    "noise",
    "seed",
    "keep",
    "tol",
    "method",
    "epsilon",
    "objective_bound",
    "gap",
)


def import_zarr() -> ModuleType:
    return require("zarr", "store", "Saving or loading a study")


def settings_of(job: Job) -> Attributes:
    """Returns the arguments of `study` that are stored as they are."""
    return {"seed": job.seed, "keep": job.keep, "tol": job.tol} | job.method.settings()


ReadInputs = Callable[[np.ndarray], np.ndarray]  # It gives the parameters' values in some copies.


@dataclass
class Contents:
    """All that the copies of a store depend on. That is the root's attributes, called the `header`,
    and the `arrays` and `attributes` of each group but "progress", under the group's name."""

    header: Attributes
    arrays: dict[str, Arrays]
    attributes: dict[str, Attributes]

    @classmethod
    def read(cls, root: "Group", header: Attributes) -> "Contents":
        names = ("model", "nominal", "counting", "sums", "commitment", "committed")
        groups = {name: root[name] for name in (*names, header["source"]) if name in root}
        arrays = {name: _read_group(group) for name, group in groups.items()}
        return cls(header, arrays, {name: dict(g.attrs) for name, g in groups.items()})

    def digest(self) -> str:
        """Returns a SHA-256 of the contents as they are stored, so that an edited store cannot pass
        for the study that was run."""
        settings = {key: value for key, value in self.header.items() if key in _DIGESTED}
        text = [settings, list(self.attributes.values())]
        digest = hashlib.sha256(json.dumps(text, sort_keys=True).encode())
        for arrays in self.arrays.values():
            for _, values in sorted(arrays.items()):
                digest.update(portable_bytes(values))
        return digest.hexdigest()

    def verify(self) -> None:
        if self.header["digest"] != self.digest():
            raise ValueError("they are not those that it was run with; was the store edited?")


def portable_bytes(values: np.ndarray) -> memoryview:
    """Returns an array's bytes in row-major order and little-endian, as every machine has them."""
    ordered = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    return ordered.reshape(-1).view(np.uint8).data


def _write_group(root: "Group", name: str, arrays: Arrays, attributes: Attributes) -> None:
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


def _read_group(group: "Group") -> Arrays:
    stored = {key: group[key] for key in group.attrs["arrays"]}
    for key, array in stored.items():
        if array.size and array.nchunks_initialized < array.nchunks:
            raise ValueError(f"a chunk of {group.basename}/{key} is missing")
    return {key: np.asarray(array[...])[()] for key, array in stored.items()}


def _compressed() -> "list[Codec]":
    codecs = import_zarr().codecs
    return [codecs.ZstdCodec(level=1), codecs.Crc32cCodec()]


def _model_arrays(model: Model) -> Arrays:
    """Returns the arrays to store. A linear program's matrix is stored by compressed rows."""
    if not model.kind.zeros_are_structure:
        return arrays_of(model)
    A = matrix_of(model).sparse()
    arrays = arrays_of(model, A.values)
    arrays["A_value"] = arrays.pop("A")
    if has_integers(model):
        arrays["integrality"] = model.integrality.astype(np.int8)
    return arrays | {"A_start": A.rows.start, "A_column": A.columns.of_entry}


def _model_arguments(arrays: Arrays, labels: Attributes) -> Arrays:
    """Undoes `_model_arrays`."""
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
    """Returns the name in the store of one of `Batch.arrays`."""
    return "objective" if name == "fun" else name


def _answer_arrays(answers: Answers) -> Arrays:
    return {name: v for name, v in vars(answers).items() if v is not None}


def write_job(root: "Group", job: Job, progress: Progress) -> None:
    """Fills an empty root with a job that has no copies yet. The header is written last."""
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
    if np.any(outputs.constant):
        groups["sums"]["constant"] = outputs.constant
    if job.commitment:
        groups["commitment"] = vars(job.commitment)
        groups["committed"] = _answer_arrays(job.nominal)
    attributes: dict[str, Attributes] = {name: {} for name in groups}
    attributes["counting"] = {"scope": vars(job.scope)}
    if outputs:
        attributes["sums"] = {"names": outputs.names, "texts": outputs.texts}
    attributes["model"] = {"kind": type(model).__name__, "labels": labels}
    if isinstance(model, LinearProgram):
        attributes["model"]["relaxed"] = model.relaxed_count
        attributes["model"]["auxiliary_rows"] = vars(model.auxiliary_rows)
        if model.cells.columns:
            attributes["model"]["cells"] = vars(model.cells)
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
    header |= {"source": job.source.name, "noise": source.noise} | settings_of(job)
    stored = Contents(header, groups, {name: dict(root[name].attrs) for name in groups})
    root.update_attributes(header | {"digest": stored.digest()})


def _make_room_for_copies(root: "Group", job: Job, progress: Progress) -> None:
    """Creates the arrays that have a row for each copy. Floats that hardly compress only get a
    checksum."""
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
    kind: Callable[..., Model] = model_kinds()[about["kind"]]
    model = kind(**_model_arguments(contents.arrays["model"], about["labels"]), **about["labels"])
    if isinstance(model, LinearProgram):
        model.relaxed_count = about["relaxed"]
        model.auxiliary_rows = AuxiliaryRows(**about["auxiliary_rows"])
        model.cells = Cells(**about.get("cells", {}))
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
        source=source,
        perturbation=source.perturbation(model),
        seed=header["seed"],
        method=choose_method(model, *(header.get(key) for key in MethodSettings.__annotations__)),
        keep=header["keep"],
        tol=header["tol"],
        nominal=Answers(**arrays["nominal"]),
        scope=Scope(**attributes["counting"]["scope"]),
        counting=_counting(**arrays["counting"]) if "counting" in arrays else None,
        outputs=outputs,
    )
    if "commitment" not in arrays:
        return job
    return job.under(Commitment(**arrays["commitment"]), Answers(**arrays["committed"]))
