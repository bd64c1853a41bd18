"""How large a model may be."""

MOST_LINES = 1_000_000  # rows, or columns, of a linear program
MOST_ENTRIES = 50_000_000
LP_LIMIT = "the limit for a linear program is a million rows or columns, and 50 million entries"
FIT_LIMIT = "the limit for a fit is 50 million entries"

# Past these a linear program is *large*: it is never made dense.
DENSE_ROWS = 2_000
DENSE_COLUMNS = 10_000
DENSE_LIMIT = f"{DENSE_ROWS:,} rows by {DENSE_COLUMNS:,} columns"


def is_large(shape: tuple[int, ...]) -> bool:
    return shape[0] > DENSE_ROWS or shape[1] > DENSE_COLUMNS


def too_large(what: str, shape: tuple[int, ...], instead: str) -> ValueError:
    m, n = shape
    return ValueError(
        f"the model has {m:,} rows and {n:,} columns, and the limit for {what} is {DENSE_LIMIT}; "
        + instead
    )
