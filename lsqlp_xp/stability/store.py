"""A study on disk, as a Zarr store. docs/long-studies.md gives the format.

The store holds the copies from 0 up to a count. Their arrays are written first, and then one
small file with the count and the statistics replaces its predecessor, so whatever stops a run,
the store is as it was at some whole chunk.
"""

import contextlib
import dataclasses
import json
import os
import shutil
import time
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..models.extras import require
from ..models.problems import LeastSquares, LinearProgram, Minimax
from ..models.solution import OPTIMAL, STATUS_NAMES
from ..solvers.dispatch import Method
from .job import Job
from .noise import Noise
from .tally import Chunk, Tally

FORMAT, VERSION = "lsqlp-xp study", 1
COPIES_PER_FILE, X_BYTES_PER_FILE = 1 << 18, 1 << 22
SAVE_SECONDS, MOST_UNSAVED = 0.5, 1 << 19
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (LinearProgram, LeastSquares, Minimax)}
_ARRAYS = {"status": "status", "fun": "objective", "x": "x"}


class StoreError(ValueError, OSError):
    """A store cannot be read, written or used as asked."""


@dataclasses.dataclass
class Progress:
    tally: Tally
    requested: int
    until: float | None = None
    finished: bool = False
    devices: tuple[str, ...] = ()
    engines: tuple[str, ...] = ()

    def after(self, chunk: Chunk) -> "Progress":
        return dataclasses.replace(
            self,
            tally=self.tally.merged(chunk.tally),
            devices=tuple(sorted({*self.devices, chunk.device})),
            engines=tuple(sorted({*self.engines, chunk.engine})),
        )

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"copies": self.tally.copies, "tally": self.tally.to_json()}


def _zarr() -> Any:
    return require("zarr", "store", "Saving or loading a study")


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Holds the right to write. The system lets go of it if the process dies."""
    filelock = require("filelock", "store", "Saving a study")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(f"{path.resolve()}.lock", timeout=0)
        lock.acquire()
    except filelock.Timeout:
        raise StoreError(f"{path}: another run is writing to this store") from None
    except OSError as error:
        raise StoreError(f"{path}: cannot write here ({error.strerror or error})") from None
    try:
        yield
    finally:
        lock.release()


def exists(path: Path) -> bool:
    return path.exists() and (not path.is_dir() or any(path.iterdir()))


def _header(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such store")
    try:
        header = json.loads((path / "zarr.json").read_text(encoding="utf-8"))["attributes"]
        if header["format"] == FORMAT:
            return dict(header)
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise StoreError(
        f"{path} is not a study saved by lsqlp-xp, or its zarr.json is damaged; it is left as it is"
    )


class Store:
    def __init__(self, path: Path, mode: str = "r") -> None:
        self.path, header = path.absolute(), _header(path)
        if not isinstance(header.get("format_version"), int) or header["format_version"] > VERSION:
            raise StoreError(
                f"{path} has format version {header.get('format_version')}, "
                f"and this lsqlp-xp reads "
                f"up to version {VERSION}; upgrade to a newer lsqlp-xp to open it"
            )
        zarr = _zarr()
        try:
            root = zarr.open_group(self.path, mode=mode, use_consolidated=False)
            self.job = _read_job(root, header)
            self._record = root["progress"]
            saved = dict(self._record.attrs)
            del saved["copies"]
            self.progress = Progress(Tally.from_json(saved.pop("tally")), **saved)
            self.arrays = {name: root[key] for name, key in _ARRAYS.items()}
        except Exception as error:  # zarr and its codecs have many types
            raise StoreError(
                f"{path}: the study's model or settings are damaged ({error!r})"
            ) from None
        self.saved = self.progress.tally.copies
        self.unsaved: list[Chunk] = []
        self.last_save = -np.inf

    @classmethod
    def create(cls, path: Path, job: Job, progress: Progress) -> "Store":
        """Replaces any store at `path`, once the new one is whole."""
        path = path.resolve()
        if exists(path):
            _header(path)  # never delete what is not a study
        draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
        try:
            with _writing(path):
                _write_job(
                    _zarr().open_group(draft / "new", mode="w", zarr_format=3), job, progress
                )
                if path.exists():
                    os.rename(path, draft / "old")
                os.rename(draft / "new", path)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return cls(path, "r+")

    def make_room(self, count: int) -> None:
        with _writing(self.path):
            for leftover in self.path.rglob("*.partial"):
                leftover.unlink()
            for name, array in self.arrays.items():
                length = min(count, self.job.keep) if name == "x" else count
                if array.shape[0] != length:
                    array.resize((length, *array.shape[1:]))

    def append(self, chunk: Chunk) -> None:
        self.unsaved.append(chunk)

    def is_due(self) -> bool:
        waiting = sum(len(chunk.status) for chunk in self.unsaved)
        return waiting >= MOST_UNSAVED or time.monotonic() - self.last_save > SAVE_SECONDS

    def save(self, progress: Progress) -> None:
        with _writing(self.path):
            if self.unsaved:
                self.write(self.saved, self.unsaved)
            self._record.update_attributes(progress.to_json())
        self.progress, self.saved, self.unsaved = progress, progress.tally.copies, []
        self.last_save = time.monotonic()

    def write(self, first: int, chunks: list[Chunk], names: Any = _ARRAYS) -> None:
        for name in names:
            values = np.concatenate([getattr(chunk, name) for chunk in chunks])
            if values.size:
                self.arrays[name].with_config({"write_empty_chunks": True})[
                    first : first + len(values)
                ] = values

    def _files(self, name: str, count: int) -> Iterator[tuple[range, Path]]:
        array = self.arrays[name]
        count, step = min(count, self.job.keep) if name == "x" else count, array.chunks[0]
        for k, first in enumerate(range(0, count if array.size or name != "x" else 0, step)):
            file = self.path.joinpath(_ARRAYS[name], "c", str(k), *["0"] * (array.ndim - 1))
            yield range(first, min(first + step, count)), file

    def _read(self, name: str, copies: range, file: Path) -> np.ndarray:
        try:
            if not file.is_file():  # zarr would make up its fill value
                raise FileNotFoundError("the file is missing")
            values = self.arrays[name][copies.start : copies.stop]
            if len(values) < len(copies) or (name == "status" and values.min() < OPTIMAL):
                raise ValueError("it is incomplete")
        except Exception as error:
            raise StoreError(
                f"{file}: the chunk of copies {copies.start:,} to "
                f"{copies.stop - 1:,} is damaged ({error}). "
                "The rest is intact; resuming the study (--resume, or "
                "resume=True) solves these again"
            ) from None
        return np.asarray(values)

    def damaged(self) -> Iterator[tuple[str, range, Path]]:
        for name in _ARRAYS:
            for copies, file in self._files(name, self.saved):
                try:
                    self._read(name, copies, file)
                except StoreError:
                    yield name, copies, file

    def mend(self, name: str, copies: range, file: Path, chunk: Chunk) -> None:
        with _writing(self.path):
            file.unlink(missing_ok=True)
            self.write(copies.start, [chunk], [name])

    def blocks(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for status, fun in zip(
            self._files("status", count), self._files("fun", count), strict=True
        ):
            yield self._read("status", *status), self._read("fun", *fun)

    def column(self, name: str, count: int) -> np.ndarray:
        array = self.arrays[name]
        whole = np.empty((min(count, array.shape[0]), *array.shape[1:]), array.dtype)
        for copies, file in self._files(name, count):
            whole[copies.start : copies.stop] = self._read(name, copies, file)
        return whole

    def point(self, index: int) -> np.ndarray:
        _, file = next(pair for pair in self._files("x", index + 1) if index in pair[0])
        return self._read("x", range(index, index + 1), file)[0]


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except StoreError:
        raise
    except OSError as error:
        raise StoreError(
            f"{path}: cannot write to the store ({error.strerror or error}). What was saved before "
            "is intact; make room, then resume the study"
        ) from error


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


def _write_job(root: Any, job: Job, progress: Progress) -> None:
    codecs, model, n = _zarr().codecs, job.model, job.model.shape[1]
    checked = [codecs.Crc32cCodec()]
    packed = [codecs.ZstdCodec(level=1), *checked]
    labels = model._labels() | {"row_names": model.row_names, "column_names": model.column_names}
    groups = {"model": model._arrays(), "nominal": job.nominal, "scenarios": job.scenarios}
    for name, arrays in groups.items():
        if arrays is not None:
            about = {"arrays": list(arrays)} | (
                {"kind": type(model).__name__, "labels": labels} if name == "model" else {}
            )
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
    root.create_group("progress", attributes=progress.to_json())
    root.update_attributes({"format": FORMAT, "format_version": VERSION} | _settings(job))


def _read_job(root: Any, header: dict[str, Any]) -> Job:
    def arrays(name: str) -> dict[str, Any]:
        group = root[name]
        stored = {key: group[key] for key in group.attrs["arrays"]}
        for key, array in stored.items():
            if array.size and array.nchunks_initialized < array.nchunks:
                raise ValueError(f"a chunk of {name}/{key} is missing")
        return {key: np.asarray(array[...])[()] for key, array in stored.items()}

    about = root["model"].attrs
    return Job(
        model=_KINDS[about["kind"]](**arrays("model"), **about["labels"]),
        noise=tuple(Noise(**settings) for settings in header["noise"]),
        scenarios=None if header["noise"] else arrays("scenarios"),
        seed=header["seed"],
        method=Method(header["method"], header["epsilon"], header["objective_bound"]),
        keep=header["keep"],
        nominal=arrays("nominal"),
    )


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
    for key, values in model._arrays().items():
        for place in np.argwhere(np.atleast_1d(getattr(old, key) != values))[:1].tolist():
            was, is_now = (
                float(np.atleast_1d(v)[tuple(place)]) for v in (getattr(old, key), values)
            )
            found.append(f"its model has {key}{place} = {was}, not {is_now}")
    both = saved.scenarios and new.scenarios
    if both and not all(
        np.array_equal(v, (new.scenarios or {})[k], equal_nan=True)
        for k, v in (saved.scenarios or {}).items()
    ):
        found.append("its scenarios differ")
    return found
