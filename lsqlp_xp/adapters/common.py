"""What the adapters share."""

from ..formats.draft import RELAXED
from ..formats.text import warn


def not_linear(where: str, what: str) -> ValueError:
    return ValueError(f"{where}: {what}, so this is not a linear program")


def say_relaxed(where: str, has_integers: bool) -> None:
    if has_integers:
        warn(f"{where}: {RELAXED}")


def less(limit: float | None, constant: float) -> float | None:
    return None if limit is None else limit - constant
