"""Saves files safely: each is replaced whole or not at all, and survives a power cut."""

import contextlib
import errno
import os
import shutil
import sys
import uuid
from pathlib import Path


def write_file(path: Path, content: bytes) -> None:
    """Writes through a temporary file, which is synced and then renamed.

    An earlier file passes on its permissions, and a symbolic link keeps pointing to the result.
    A pipe, a device or an open descriptor cannot be renamed over, so it is written directly.
    """
    try:
        if is_stream(path):
            _write_stream(path, content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def is_stream(path: Path) -> bool:
    """Returns whether the path names a pipe, a device or an open descriptor of this process."""
    return path.exists() and (
        not (path.is_file() or path.is_dir()) or _descriptor(path) is not None
    )


def has_content(path: Path) -> bool:
    """Returns whether writing to the path would replace anything."""
    return path.is_file() and path.stat().st_size > 0 and not is_stream(path)


def sync_file(path: Path) -> None:
    """Forces a file's content onto the disk."""
    with path.open("r+b") as file:  # Windows syncs only a file that is open for writing.
        os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    """Forces a folder's list of names onto the disk, where the system offers a way to."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:  # Windows and some network disks cannot sync a folder.
        if error.errno not in (errno.EACCES, errno.EINVAL, errno.ENOTSUP):
            raise


def _descriptor(path: Path) -> int | None:
    """Returns the descriptor that a path such as /dev/stdout or /dev/fd/3 stands for, if any."""
    if os.path.realpath(path.parent) == os.path.realpath("/dev/fd"):
        return int(path.name)
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):  # The descriptor may be closed.
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None


def _write_stream(path: Path, content: bytes) -> None:
    # Opening /dev/stdout again would empty a file that the shell has redirected it to.
    descriptor = _descriptor(path)
    sys.stdout.flush()
    with open(path if descriptor is None else descriptor, "wb", closefd=descriptor is None) as file:
        file.write(content)


def _replace(path: Path, content: bytes) -> None:
    if os.path.lexists(path):
        path.open("ab").close()  # A rename alone would replace even a write-protected file.
    temporary = path.with_name(f".lsqlp-xp.{uuid.uuid4().hex}.partial")
    try:
        with temporary.open("xb") as file:
            if path.exists():
                _copy_permissions(path, temporary)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
    sync_folder(path.parent)


def _copy_permissions(source: Path, target: Path) -> None:
    """Copies the group, the owner, the mode and any access list, as far as this user may."""
    status = source.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)) if os.name == "posix" else ():
        with contextlib.suppress(OSError):
            os.chown(target, owner, group)
    with contextlib.suppress(PermissionError):  # Some disks, such as FAT's, keep no permissions.
        shutil.copystat(source, target)
