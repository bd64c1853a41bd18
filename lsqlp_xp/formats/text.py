"""Reads text files for all the readers, and words their errors and warnings.

A file may be compressed, and may be in any documented encoding. It comes out as UTF-8, in blocks or
in lines, so that even a huge file takes little memory.
"""

import codecs
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ..text.errors import FormatError, ModelWarning
from ..text.suggestions import did_you_mean

BLOCK = 1 << 20  # A file is read this many bytes at a time.
LONGEST_LINE = 1 << 22
# An MPS or LP file may have BYTES_PER_ENTRY bytes for each entry, and MOST_IDLE_BYTES beyond that.
MOST_IDLE_BYTES = 64 << 20
BYTES_PER_ENTRY = 256
MOST_UNKNOWN_NAMES = 10  # The number is small, since each takes a search among the known names.
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
ENCODINGS = ("utf-8", "cp1252")  # These are tried in order on a file without a byte-order mark.
_MOST_ADDED = 1024  # A block may grow by this many bytes to finish its last character.
# An error names the compression, which is known from the class of the stream.
_COMPRESSIONS = {"IGzipFile": "gzip", "BZ2File": "bzip2", "LZMAFile": "xz"}


def printable(text: str) -> str:
    """Returns a piece of a file for quoting in a message, shortened and without control codes."""
    text = text.strip()
    start = "".join(c if c.isprintable() else " " for c in text[:120])
    return f"{start}..." if len(text) > 120 else start


def letters(column: int) -> str:
    """Returns a spreadsheet's name for a column: A for 1, and AA for 27.

    The function of openpyxl is not used, since a CSV file must be readable without that package.
    """
    name = ""
    while column:
        column, rest = divmod(column - 1, 26)
        name = chr(ord("A") + rest) + name
    return name


def file_error(path: Path, line: int, problem: str, text: bytes | str = "") -> FormatError:
    """Returns an error that names the file and the line, unless that is 0, and quotes `text`."""
    quoted = printable(text.decode(errors="replace") if isinstance(text, bytes) else text)
    place = f"{path}, line {line}" if line else str(path)
    error = FormatError(f"{place}: {problem}" + (f"\n    {quoted}" if quoted else ""))
    error.line = line
    return error


def warn(message: str) -> None:
    """Issues a `ModelWarning`."""
    warnings.warn(message, ModelWarning, stacklevel=4)


def model_name_of(path: Path) -> str:
    """Returns a file's name without any of its suffixes, which serves as the model's name."""
    return path.name.split(".")[0]


def first_mistyped(unknown: Sequence[str], known: Iterable[str]) -> tuple[str, str] | None:
    """Returns the first unknown name that may be a typo, with a clause that offers known names.

    A name passes only if it is longer than three characters, is like no known name, and is among
    the first `MOST_UNKNOWN_NAMES`. The result is None if all pass.
    """
    others = (
        [name for name in known if name not in unknown[: MOST_UNKNOWN_NAMES + 1]] if unknown else []
    )
    for count, name in enumerate(unknown):
        if (
            count >= MOST_UNKNOWN_NAMES
            or len(name) <= 3
            or did_you_mean(name, others, likeness=0.6)
        ):
            return name, did_you_mean(name, others)
    return None


def blocks(path: Path) -> Iterator[bytes]:
    """Yields the file's text in blocks of UTF-8, without a byte-order mark."""
    decoder = None
    for block in _decompressed(path):
        if decoder or not block.isascii():  # The text up to here is the same in either encoding.
            if not decoder:
                from bs4.dammit import UnicodeDammit

                encoding = UnicodeDammit(block, user_encodings=ENCODINGS).original_encoding
                decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
            try:
                block = decoder.decode(block).encode().removeprefix(codecs.BOM_UTF8)
            except UnicodeError:
                problem = "this is a binary file, or its text is in two encodings; save it as UTF-8"
                raise file_error(path, 0, problem) from None
        if b"\0" in block:
            problem = "this is a binary file, or UTF-16 without a byte-order mark; save it as UTF-8"
            raise file_error(path, 0, problem)
        yield block


def _decompressed(path: Path) -> Iterator[bytes]:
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
        except Exception as error:  # Each decompressor has errors of its own.
            compression = _COMPRESSIONS.get(type(stream).__name__, "file's")
            raise file_error(
                path, 0, f"the {compression} data are damaged or cut short ({error})"
            ) from None


def lines(path: Path) -> Iterator[bytes]:
    """Yields each line in UTF-8 with its ending, which may be LF, CRLF or CR."""
    rest = b""
    count = 0
    for block in blocks(path):
        whole = (rest + block).splitlines(keepends=True)
        rest = whole.pop() if whole else b""
        count += len(whole)
        yield from whole
        if len(rest) > LONGEST_LINE:
            raise file_error(path, count + 1, "the line is longer than the limit of 4 MB", rest)
    if rest:
        yield rest
