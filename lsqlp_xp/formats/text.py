"""Reads a text file, gzipped or not, as lines in bounded memory; and the readers' errors."""

import bisect
import codecs
import difflib
import gzip
import warnings
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

BLOCK = 1 << 20
LONGEST_LINE = 1 << 22
MOST_COMPARED = 10_000  # names


class FormatError(ValueError):
    """A file that cannot be read as a model. The message names the file and the place."""

    line = 0


class ModelWarning(UserWarning):
    """Something in a file was read in a way that its author may not expect."""


def fault(path: Path, line: int, problem: str, text: bytes | str = "") -> FormatError:
    shown = (decode(text) if isinstance(text, bytes) else text).strip()
    shown = "".join(c if c.isprintable() else " " for c in shown[:120]) + (
        "..." if len(shown) > 120 else ""
    )
    place = f"{path}, line {line}" if line else str(path)
    error = FormatError(f"{place}: {problem}" + (f"\n    {shown}" if shown else ""))
    error.line = line
    return error


def warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=4)


def nearest(name: str, known: Iterable[str]) -> str:
    """A clause that offers the names most like `name`, or nothing if there are no names."""
    by_folded = {other.casefold(): other for other in known}
    if len(by_folded) > MOST_COMPARED:  # those that sort next to it
        ordered = sorted(by_folded)
        first = max(bisect.bisect(ordered, name.casefold()) - MOST_COMPARED // 2, 0)
        by_folded = {key: by_folded[key] for key in ordered[first : first + MOST_COMPARED]}
    close = difflib.get_close_matches(name.casefold()[:200], by_folded, 3, 0.0)
    return f"; the nearest are {', '.join(repr(by_folded[k]) for k in close)}" if close else ""


def decode(text: bytes) -> str:
    try:
        return text.decode("utf-8")
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def blocks(path: Path) -> Iterator[bytes]:
    """The file's content, unpacked, without a byte-order mark, and in UTF-8 if it was UTF-16."""
    with path.open("rb") as raw:
        stream = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
        try:
            block = stream.read(BLOCK)
            wide = _utf16_decoder(block)
            block = block.removeprefix(codecs.BOM_UTF8)
            while block:
                text = wide.decode(block).encode() if wide else block
                if b"\0" in text:
                    raise fault(path, 0, "this is a binary file, not text")
                yield text
                block = stream.read(BLOCK)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise fault(path, 0, f"the gzip data are damaged or cut short ({error})") from None
        except UnicodeError:
            raise fault(path, 0, "this is a binary file, or damaged UTF-16 text") from None


def _utf16_decoder(head: bytes) -> codecs.IncrementalDecoder | None:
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
