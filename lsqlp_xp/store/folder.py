"""Replaces a store's folder safely, and tells our files in it from the user's.

A new store is written to `new` in a hidden draft folder beside its place. The store that it
replaces moves to `old` there, and is deleted only once the new one is in place and on the disk.
Whatever the user kept in the old folder moves to the new one.
"""

import contextlib
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ..formats.saving import sync_file, sync_folder
from ..text.errors import StoreError
from ..uncertainty.registry import SOURCES

# The top of a store holds these arrays and groups in any format version, and a source's group.
_ARRAYS = ("status", "objective", "x", "variable", "inputs", "outputs", "regret")
_GROUPS = ("model", "nominal", "counting", "sums", "commitment", "committed", "progress")
# A file's name ends like this while it is being written. Zarr puts that in place of ".json".
_PARTIAL = r"(\.[0-9a-f]{32})+\.partial"


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Reports a failure of the disk as a `StoreError`."""
    try:
        yield
    except StoreError:
        raise
    except OSError as error:
        raise StoreError(
            f"{path}: cannot write to the store ({error.strerror or error}). What was saved before "
            "is intact; make room, then resume the study"
        ) from error


def exists(path: Path) -> bool:
    """Returns whether anything but an empty folder is at `path`."""
    return path.exists() and (not path.is_dir() or any(path.iterdir()))


def put_in_place(path: Path, write: Callable[[Path], None]) -> None:
    """Has `write` fill a new folder, which then replaces any store at `path`."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    new = draft / "new"
    with writing(path):
        try:
            new.mkdir(parents=True)
            if path.exists():
                with contextlib.suppress(PermissionError):  # Some disks keep no permissions.
                    shutil.copymode(path, new)
            write(new)
            _sync_tree(draft)
            if path.exists():
                _check_no_clash(path, new)
                os.rename(path, draft / "old")
            os.rename(new, path)
        finally:
            if draft.exists():
                _settle(draft, path)


def settle_drafts(path: Path) -> None:
    """Deals with the drafts of runs that were killed while they made the store at `path`."""
    is_draft = re.compile(rf"\.{re.escape(path.name)}\.[0-9a-f]{{32}}").fullmatch
    with writing(path):
        for draft in [other for other in path.parent.iterdir() if is_draft(other.name)]:
            _settle(draft, path)


def remove_partial_files(store: Path) -> None:
    """Removes the temporary files of a run that was killed while it saved."""
    for entry, is_ours in list(_entries(store)):
        if is_ours and entry.suffix == ".partial":
            (store / entry).unlink()


def foreign_entries(store: Path) -> list[Path]:
    """Returns the files and folders in a store that lsqlp-xp did not put there, relative to it."""
    return [entry for entry, is_ours in _entries(store) if not is_ours]


def _entries(store: Path) -> Iterator[tuple[Path, bool]]:
    """Yields each file in our folders of a store, and each other folder, and whether it is ours."""
    groups = "|".join(map(re.escape, [*_GROUPS, *(source.name for source in SOURCES)]))
    array = rf"({'|'.join(_ARRAYS)}|({groups})/\w+)"
    chunk = rf"{array}/c(/\d+)*"
    metadata = rf"(({groups}|{array})/)?zarr"
    our_folder = re.compile(rf"{groups}|{array}|{chunk}")
    our_file = re.compile(rf"({metadata}\.json|{chunk})({_PARTIAL})?|{metadata}{_PARTIAL}")
    folders = [Path()]
    while folders:
        folder = folders.pop()
        for child in list(os.scandir(store / folder)):
            entry = folder / child.name
            if child.is_dir(follow_symlinks=False) and our_folder.fullmatch(entry.as_posix()):
                folders.append(entry)
            else:
                is_file = child.is_file(follow_symlinks=False)
                yield entry, is_file and our_file.fullmatch(entry.as_posix()) is not None


def _check_no_clash(old: Path, new: Path) -> None:
    for entry in foreign_entries(old):
        if os.path.lexists(new / entry) or any((new / part).is_file() for part in entry.parents):
            raise StoreError(
                f"{old / entry} is no part of a study, but the new store needs its name; move it"
            )


def _settle(draft: Path, path: Path) -> None:
    """Completes or undoes a replacement, wherever it stopped, and removes its draft."""
    old = draft / "old"
    if old.is_dir() and not exists(path):
        os.rename(old, path)
    sync_folder(path.parent)
    if old.is_dir():
        if (draft / "new").exists():
            raise StoreError(
                f"{path} has taken the place of a study that is now in {old}; "
                "move that study elsewhere, or delete it"
            )
        _check_no_clash(old, path)
        for entry in foreign_entries(old):
            make_folder((path / entry).parent)
            os.rename(old / entry, path / entry)
            sync_folder((path / entry).parent)
    shutil.rmtree(draft, ignore_errors=True)


def make_folder(folder: Path) -> None:
    """Makes a folder and its parents, so that they last through a power cut."""
    missing = [part for part in (folder, *folder.parents) if not part.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for part in missing:
        sync_folder(part.parent)


def _sync_tree(folder: Path) -> None:
    """Syncs all in a folder. A new store has over a hundred small files, so threads share them."""
    entries = [folder.parent, folder, *folder.rglob("*")]
    with ThreadPoolExecutor(8) as pool:
        list(
            pool.map(lambda path: sync_folder(path) if path.is_dir() else sync_file(path), entries)
        )
