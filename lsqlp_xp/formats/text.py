"""Reads a text file, packed or not, as lines in bounded memory; and the readers' errors."""

import bisect
import codecs
import difflib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ..text.errors import FormatError, ModelWarning

BLOCK = 1 << 20
LONGEST_LINE = 1 << 22
MOST_IDLE_BYTES = 64 << 20  # of a model's file, beyond so many for each entry:
BYTES_PER_ENTRY = 256
MOST_COMPARED = 10_000  # names
MOST_STRAYS = 10  # Each unknown name takes a search among the known ones.
PACKED = (".gz", ".bz2", ".xz")
ENCODINGS = ("utf-8", "cp1252")  # in this order, for a file without a byte-order mark
_MOST_ADDED = 1024  # bytes, to finish the last character of a block
_PACKINGS = {"IGzipFile": "gzip", "BZ2File": "bzip2", "LZMAFile": "xz"}  # by the stream's class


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
    quoted = shown(text.decode(errors="replace") if isinstance(text, bytes) else text)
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


def blocks(path: Path) -> Iterator[bytes]:
    """Yields the file's text in blocks of UTF-8, without a byte-order mark."""
    decoder = None
    for block in _unpacked(path):
        if decoder or not block.isascii():  # The text up to here is the same in either encoding.
            if not decoder:
                from bs4.dammit import UnicodeDammit

                encoding = UnicodeDammit(block, user_encodings=ENCODINGS).original_encoding
                decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
            try:
                block = decoder.decode(block).encode().removeprefix(codecs.BOM_UTF8)
            except UnicodeError:
                problem = "this is a binary file, or its text is in two encodings; save it as UTF-8"
                raise fault(path, 0, problem) from None
        if b"\0" in block:
            problem = "this is a binary file, or UTF-16 without a byte-order mark; save it as UTF-8"
            raise fault(path, 0, problem)
        yield block


def _unpacked(path: Path) -> Iterator[bytes]:
    """Yields the file's bytes in blocks. Each ends with a whole character."""
    from xopen import xopen

    with xopen(path.absolute(), "rb", threads=0) as stream:
        try:
            while block := stream.read(BLOCK):
                while not block[-1:].isascii() and len(block) < BLOCK + _MOST_ADDED:
                    if not (more := stream.read(4)):  # Four bytes keep UTF-16 and UTF-32 aligned.
                        break
                    block += more
                yield block
        except Exception as error:  # Each unpacker has errors of its own.
            packing = _PACKINGS.get(type(stream).__name__, "file's")
            raise fault(path, 0, f"the {packing} data are damaged or cut short ({error})") from None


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
