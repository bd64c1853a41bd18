"""What the adapters share."""


def not_linear(where: str, what: str) -> ValueError:
    return ValueError(f"{where}: {what}, so this is not a linear program")


def less(limit: float | None, constant: float) -> float | None:
    return None if limit is None else limit - constant
