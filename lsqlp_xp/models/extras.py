"""Imports optional dependencies on first use, and says how to install one that is missing."""

import importlib
from types import ModuleType

from ..text.errors import MissingExtra


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Imports and returns `module`, or raises a MissingExtra that names the `extra` to install.

    `purpose` begins the message, as in "Reading a workbook".
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f"{purpose} needs {module}, which could not be imported ({error}). "
            f"Install it with: pip install 'lsqlp-xp[{extra}]'"
        ) from error
