"""Saves a plot in the format that its file's name promises.

An SVG, PNG or PDF file gets a seal (see `seals`), so that a later run knows that it may replace it.
"""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from .saving import is_stream, write_file
from .seals import BLANK_SEAL, sealed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# These formats can carry a seal, each under this key of its metadata.
_SEAL_KEYS = {"svg": "Creator", "png": "Software", "pdf": "Creator"}


def check_image_name(path: Path) -> None:
    """Refuses a name whose format could not be recognised as ours when it is next replaced."""
    if path.suffix.lower()[1:] not in _SEAL_KEYS and (path.suffix or not is_stream(path)):
        raise ValueError(f"{path}: cannot write a plot of this kind; name it .svg, .png or .pdf")


def write_image(path: Path, figure: "Figure") -> None:
    """Saves a figure in any format of Matplotlib. As there, a name without a suffix gets .png."""
    if not path.suffix and not is_stream(path):
        path = path.with_suffix(".png")
    kind = path.suffix.lower()[1:] or "png"
    metadata = {_SEAL_KEYS[kind]: BLANK_SEAL} if kind in _SEAL_KEYS else None
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=150, metadata=metadata)
    write_file(path, sealed(image.getvalue()) if metadata else image.getvalue())
