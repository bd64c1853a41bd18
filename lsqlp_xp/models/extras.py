"""Optional dependencies, imported on first use."""

import importlib
from typing import Any

from ..text.errors import MissingExtra


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f"{purpose} needs {module}, which could not be imported ({error}). "
            f"Install it with: pip install 'lsqlp-xp[{extra}]'"
        ) from error
