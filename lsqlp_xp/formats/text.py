"""Reads a text file, packed or not, as lines in bounded memory; and the readers' errors."""

import bisect
import bz2
import codecs
import difflib
import gzip
import lzma
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

BLOCK = 1 << 20
LONGEST_LINE = 1 << 22
MOST_IDLE_BYTES = 64 << 20  # of a model's file, beyond so many for each entry:
BYTES_PER_ENTRY = 256
MOST_COMPARED = 10_000  # names
MOST_STRAYS = 10  # Each unknown name takes a search among the known ones.
PACKED = (".gz", ".bz2", ".xz")
_UNPACKERS: list[tuple[re.Pattern[bytes], str, Any]] = [
    (re.compile(rb"\x1f\x8b"), "gzip", gzip.open),
    (re.compile(rb"BZh[1-9]"), "bzip2", bz2.open),
    (re.compile(rb"\xfd7zXZ\0"), "xz", lzma.open),
]


class FormatError(ValueError):
    """A file that cannot be read as a model. The message names the file and the place."""

    line = 0


class ModelWarning(UserWarning):
    """A remark on how a file was read. A reading that is in doubt is a `FormatError`."""


def shown(text: str) -> str:
    """A part of a file, made fit for a message."""
    text = text.strip()
    start = "".join(c if c.isprintable() else " " for c in text[:120])
    return f"{start}..." if len(text) > 120 else start


def letters(column: int) -> str:
    """As a spreadsheet names its columns, from 1."""
    name = ""
    while column:
        column, rest = divmod(column - 1, 26)
        name = chr(ord("A") + rest) + name
    return name


def fault(path: Path, line: int, problem: str, text: bytes | str = "") -> FormatError:
    quoted = shown(decode(text) if isinstance(text, bytes) else text)
    place = f"{path}, line {line}" if line else str(path)
    error = FormatError(f"{place}: {problem}" + (f"\n    {quoted}" if quoted else ""))
    error.line = line
    return error


def warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=4)


def stem(path: Path) -> str:
    return path.name.split(".")[0]


def nearest(name: str, known: Iterable[str], likeness: float = 0.0) -> str:
    """A clause that offers the names most like `name`, or nothing if none has this likeness."""
    by_folded = {other.casefold(): other for other in known}
    if len(by_folded) > MOST_COMPARED:  # those that sort next to it
        ordered = sorted(by_folded)
        first = max(bisect.bisect(ordered, name.casefold()) - MOST_COMPARED // 2, 0)
        by_folded = {key: by_folded[key] for key in ordered[first : first + MOST_COMPARED]}
    close = difflib.get_close_matches(name.casefold()[:200], by_folded, 3, likeness)
    return f"; the nearest are {', '.join(repr(by_folded[k]) for k in close)}" if close else ""


def first_mistyped(strays: Sequence[str], known: Iterable[str]) -> tuple[str, str] | None:
    """Returns the first of these unknown names that may be a slip for a known one, with a clause
    that offers the known ones. A name is safe only if it is long and like none of them."""
    others = [name for name in known if name not in strays[: MOST_STRAYS + 1]] if strays else []
    for count, name in enumerate(strays):
        if count >= MOST_STRAYS or len(name) <= 3 or nearest(name, others, likeness=0.6):
            return name, nearest(name, others)
    return None


def decode(text: bytes) -> str:
    try:
        return text.decode("utf-8")
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def blocks(path: Path) -> Iterator[bytes]:
    """The file's content, unpacked, without a byte-order mark, and in UTF-8 if it was wider."""
    with path.open("rb") as raw:
        head = raw.peek(6)
        packings = ((name, unpack(raw)) for magic, name, unpack in _UNPACKERS if magic.match(head))
        packing, stream = next(packings, ("", raw))
        try:
            block = stream.read(BLOCK)
            wide = _wide_decoder(block)
            block = block.removeprefix(codecs.BOM_UTF8)
            while block:
                text = wide.decode(block).encode() if wide else block
                if b"\0" in text:
                    raise fault(path, 0, "this is a binary file, not text")
                yield text
                block = stream.read(BLOCK)
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            if not packing:
                raise
            raise fault(path, 0, f"the {packing} data are damaged or cut short ({error})") from None
        except UnicodeError:
            raise fault(path, 0, "this is a binary file, or damaged UTF-16 text") from None


def _wide_decoder(head: bytes) -> codecs.IncrementalDecoder | None:
    if head[:4] in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return codecs.getincrementaldecoder("utf-32")()
    if head[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return codecs.getincrementaldecoder("utf-16")()
    for name, zeros, letters in (("le", head[1:8:2], head[:8:2]), ("be", head[:8:2], head[1:8:2])):
        if zeros == b"\0\0\0\0" and letters.isascii() and b"\0" not in letters:
            return codecs.getincrementaldecoder(f"utf-16-{name}")()
    return None


def lines(path: Path) -> Iterator[bytes]:
    """Each line with its ending, which may be LF, CRLF or CR."""
    rest = b""
    count = 0
    for block in blocks(path):
        whole = (rest + block).splitlines(keepends=True)
        rest = whole.pop() if whole else b""
        count += len(whole)
        yield from whole
        if len(rest) > LONGEST_LINE:
            raise fault(path, count + 1, "the line is longer than the limit of 4 MB", rest)
    if rest:
        yield rest
