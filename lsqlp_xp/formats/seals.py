"""Marks a workbook or an image as written by lsqlp-xp, in a way that any later edit undoes.

The writer puts `BLANK_SEAL` in the file's metadata, and `sealed` fills in the SHA-256 of the whole
file. A program that saves the file again either drops the seal or leaves one that no longer fits.
"""

import hashlib
import re
import zlib
from pathlib import Path

BLANK_SEAL = f"lsqlp-xp sha256:{'0' * 64}"
MOST_BYTES = 256 << 20  # A workbook of a million variables is well below this.
_SEAL = re.compile(rb"lsqlp-xp sha256:[0-9a-f]{64}")
_PNG_CHUNK = b"tEXtSoftware\0"


def sealed(content: bytes) -> bytes:
    """Returns the content, which must hold a seal, with the right digest in that seal."""
    digest = hashlib.sha256(_with_seal(content, BLANK_SEAL)).hexdigest()
    return _with_seal(content, f"lsqlp-xp sha256:{digest}")


def is_sealed(path: Path) -> bool:
    """Returns whether lsqlp-xp wrote this file, and nothing has changed it since."""
    if path.stat().st_size > MOST_BYTES:
        return False
    content = path.read_bytes()
    return _SEAL.search(content) is not None and sealed(content) == content


def _with_seal(content: bytes, text: str) -> bytes:
    """Returns the content with `text` in the place of its first seal."""
    before, after = _SEAL.split(content, maxsplit=1)
    seal = text.encode()
    if before.endswith(_PNG_CHUNK):  # In a PNG file, a chunk's CRC follows its text.
        after = zlib.crc32(_PNG_CHUNK + seal).to_bytes(4, "big") + after[4:]
    return before + seal + after
