"""`Store` keeps a study on disk as a Zarr store, and reads its copies back as they are needed.

The store holds the copies from 0 up to a count. Their arrays are written and synced first, and then
one small file with the count and the statistics replaces its predecessor. So whatever stops a run,
even a power cut, the store is as it was at some whole chunk. That file also has a checksum for each
file of copies, which tells an intact chunk in the wrong place from the right one.
"""

import contextlib
import copy
import json
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..batch.results import Batch
from ..batch.tally import Tally
from ..formats.saving import has_content
from ..models.extras import require
from ..models.status import OPTIMAL
from ..runs.job import Job
from ..runs.progress import Progress
from ..text.errors import StoreError
from .folder import exists, make_folder, put_in_place, remove_partial_files, settle_drafts, writing
from .format import (
    FORMAT,
    VERSION,
    Attributes,
    import_zarr,
    job_of,
    portable_bytes,
    stored_name,
    write_job,
)
from .migration import read_contents

# A run saves after this many seconds, or once this many copies are waiting.
SAVE_SECONDS = 0.5
MOST_UNSAVED = 1 << 19


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Holds the right to write. The system lets go of it if the process dies."""
    filelock = require("filelock", "store", "Saving a study")
    resolved = path.resolve()
    lock_file = Path(f"{resolved}.lock")
    if has_content(lock_file):  # Ours is empty, and some versions of filelock would empty this one.
        raise StoreError(
            f"{path}: its lock would be {lock_file.name}, which is another file; "
            "give the store another name"
        )
    try:
        make_folder(resolved.parent)
        lock = filelock.FileLock(lock_file, timeout=0)
        lock.acquire()
    except filelock.Timeout:
        raise StoreError(f"{path}: another run is writing to this store") from None
    except OSError as error:
        raise StoreError(f"{path}: cannot write here ({error.strerror or error})") from None
    try:
        settle_drafts(resolved)
        yield
    finally:
        lock.release()


def requested(path: Path) -> int | None:
    """Returns how many copies the store at `path` was asked for, or None if there is no store."""
    return Store(path).progress.requested if exists(path) else None


def _header(path: Path) -> Attributes:
    """Returns the root's attributes. Raises StoreError if the folder holds no study."""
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
    """An open store, which serves as a run's `SavedRecords`. `mode` is "r", or "r+" to write.

    Attributes
    ----------
    job, progress
        The study, and its state when it was last saved.
    saved
        How many copies it holds.
    arrays
        The Zarr arrays that have a row for each copy, under the names of `Batch.arrays`.
    unsaved
        The batches that were appended since the last save.
    """

    def __init__(self, path: Path, mode: str = "r") -> None:
        self.path = path.absolute()
        header = _header(path)
        if not isinstance(header.get("format_version"), int) or header["format_version"] > VERSION:
            raise StoreError(
                f"{path} has format version {header.get('format_version')}, "
                f"and this lsqlp-xp reads "
                f"up to version {VERSION}; upgrade to a newer lsqlp-xp to open it"
            )
        self._header = header
        zarr = import_zarr()
        from .synced import SyncedStore

        try:
            files = SyncedStore(self.path, read_only=mode == "r")
            root = zarr.open_group(files, mode=mode, use_consolidated=False)
            self._record = root["progress"]
            saved = dict(self._record.attrs)
            del saved["copies"]
            if saved.pop("run", None) != header.get("run"):
                raise ValueError("its progress is that of another run")
            self._checksums: dict[str, list[int]] | None = saved.pop("checksums", None)
            self.progress = Progress(Tally.from_json(saved.pop("tally")), **saved)
            self.saved = self.progress.tally.copies
            self.arrays = {"inputs": root["inputs"]} if "inputs" in root else {}
            contents = read_contents(root, header, self.saved, self._inputs)
            self.job = job_of(contents, self._inputs)
            names = ("status", "fun", "x", *self.job.extra_shapes)
            self.arrays = {name: root[stored_name(name)] for name in names}
        except Exception as error:  # Zarr and its codecs raise many types.
            raise StoreError(
                f"{path}: the study's model or settings are damaged ({error!r})"
            ) from None
        self.unsaved: list[Batch] = []
        self.last_save = -np.inf

    @classmethod
    def create(cls, path: Path, job: Job, progress: Progress) -> "Store":
        """Replaces any store at `path`, once the new one is whole."""
        path = path.resolve()
        if exists(path):
            _header(path)  # This raises, so that nothing but a study is ever deleted.

        def write(folder: Path) -> None:
            write_job(import_zarr().open_group(folder, mode="w-", zarr_format=3), job, progress)

        put_in_place(path, write)
        return cls(path, "r+")

    def make_room(self, count: int) -> None:
        with writing(self.path):
            remove_partial_files(self.path)
            for name, array in self.arrays.items():
                length = min(count, self.job.keep) if name == "x" else count
                if array.shape[0] != length:
                    array.resize((length, *array.shape[1:]))

    def append(self, batch: Batch) -> None:
        self.unsaved.append(batch.on_host())

    def is_due(self) -> bool:
        waiting = sum(len(batch.status) for batch in self.unsaved)
        return waiting >= MOST_UNSAVED or time.monotonic() - self.last_save > SAVE_SECONDS

    def save(self, progress: Progress) -> None:
        with writing(self.path):
            checksums = copy.deepcopy(self._checksums)
            for name in self.arrays if self.unsaved else ():
                values = np.concatenate([batch.arrays[name] for batch in self.unsaved])
                self._write(name, self.saved, values, checksums)
            extra = {} if checksums is None else {"checksums": checksums}
            self._record.update_attributes(progress.to_json() | extra)
        self.progress = progress
        self.saved = progress.tally.copies
        self.unsaved = []
        self._checksums = checksums
        self.last_save = time.monotonic()

    def _write(
        self, name: str, first: int, values: np.ndarray, checksums: dict[str, list[int]] | None
    ) -> None:
        """Writes rows of an array from copy `first` on, and brings `checksums` up to date. That
        copy must start a file, or follow those that were saved."""
        if not values.size:
            return
        array = self.arrays[name]
        step = array.chunks[0]
        # Zarr reads a file before it writes part of it, and one that holds no saved copy may be
        # damaged.
        for number in range(-(-first // step), (first + len(values) - 1) // step + 1):
            self._file(name, number).unlink(missing_ok=True)
        array.with_config({"write_empty_chunks": True})[first : first + len(values)] = values
        if checksums is None:
            return
        sums = checksums[stored_name(name)]
        for number in range(first // step, (first + len(values) - 1) // step + 1):
            start = number * step - first
            part = portable_bytes(values[max(start, 0) : start + step])
            sums[number : number + 1] = [zlib.crc32(part, sums[number] if start < 0 else 0)]

    def _files(self, name: str, count: int) -> Iterator[tuple[range, Path]]:
        """Yields the copies and the path of each file that holds some of the first `count`."""
        array = self.arrays[name]
        count = min(count, self.job.keep) if name == "x" else count
        step = array.chunks[0]
        for k, first in enumerate(range(0, count if array.size or name != "x" else 0, step)):
            yield range(first, min(first + step, count)), self._file(name, k)

    def _file(self, name: str, number: int) -> Path:
        other_axes = ["0"] * (self.arrays[name].ndim - 1)
        return self.path.joinpath(stored_name(name), "c", str(number), *other_axes)

    def _read(self, name: str, copies: range, file: Path) -> np.ndarray:
        """Returns the rows in one file, and raises StoreError if they are damaged."""
        try:
            if not file.is_file():  # Zarr would return its fill value.
                raise FileNotFoundError("the file is missing")
            values = np.asarray(self.arrays[name][copies.start : copies.stop])
            if len(values) < len(copies) or (name == "status" and values.min() < OPTIMAL):
                raise ValueError("it is incomplete")
            if self._checksums is not None:
                number = copies.start // self.arrays[name].chunks[0]
                if zlib.crc32(portable_bytes(values)) != self._checksums[stored_name(name)][number]:
                    raise ValueError("it holds other numbers than were saved there")
        except Exception as error:
            self._check_same_run()
            raise StoreError(
                f"{file}: the chunk of copies {copies.start:,} to "
                f"{copies.stop - 1:,} is damaged ({error}). "
                "The rest is intact; resuming the study (--resume, or "
                "resume=True) solves these again"
            ) from None
        self._check_same_run()
        return values

    def _check_same_run(self) -> None:
        """Raises StoreError if another run has replaced the store since it was opened."""
        now = _header(self.path)
        if any(now.get(key) != self._header.get(key) for key in ("run", "format_version", "seed")):
            raise StoreError(
                f"{self.path} has been overwritten by another run, so this study's copies are "
                "gone; lsqlp_xp.load opens the new one"
            )

    def damaged(self) -> Iterator[tuple[str, range]]:
        for name in self.arrays:
            for copies, file in self._files(name, self.saved):
                try:
                    self._read(name, copies, file)
                except StoreError:
                    yield name, copies

    def mend(self, name: str, copies: range, batch: Batch) -> None:
        with writing(self.path):
            self._write(name, copies.start, batch.on_host().arrays[name], self._checksums)

    def blocks(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for status, fun in zip(
            self._files("status", count), self._files("fun", count), strict=True
        ):
            yield self._read("status", *status), self._read("fun", *fun)

    def parts(self, name: str, count: int) -> Iterator[np.ndarray]:
        for copies, file in self._files(name, self.saved):
            if copies.start < count:
                yield self._read(name, copies, file)[: count - copies.start]

    def column(self, name: str, count: int) -> np.ndarray:
        array = self.arrays[name]
        whole = np.empty((min(count, array.shape[0]), *array.shape[1:]), array.dtype)
        first = 0
        for part in self.parts(name, count):
            whole[first : first + len(part)] = part
            first += len(part)
        return whole

    def point(self, index: int) -> np.ndarray:
        return self._rows("x", np.array([index]))[0]

    def _inputs(self, copies: np.ndarray) -> np.ndarray:
        return self._rows("inputs", copies)

    def _rows(self, name: str, index: np.ndarray) -> np.ndarray:
        """Returns the rows of the copies with these indices, and NaN for those not yet saved."""
        rows = np.full((len(index), self.arrays[name].shape[1]), np.nan)
        for copies, file in self._files(name, self.saved):
            in_file = (index >= copies.start) & (index < copies.stop)
            if in_file.any():
                rows[in_file] = self._read(name, copies, file)[index[in_file] - copies.start]
        return rows
