"""The limits on the size of a model, and the words in which error messages state them."""

# A linear program may have this many rows, and as many columns.
MOST_ROWS_OR_COLUMNS = 1_000_000
# This limits the nonzero entries of a linear program's matrix, and all the entries of a fit's.
MOST_ENTRIES = 50_000_000
LP_LIMIT = "the limit for a linear program is a million rows or columns, and 50 million entries"
FIT_LIMIT = "the limit for a fit is 50 million entries"

# A linear program with more rows or more columns than these is *large*, and is never made dense.
DENSE_ROWS = 2_000
DENSE_COLUMNS = 10_000
DENSE_LIMIT = f"{DENSE_ROWS:,} rows by {DENSE_COLUMNS:,} columns"
SPARSE_FROM = 450  # With fewer rows than this, the dense kernel is usually about as quick.


def is_large(shape: tuple[int, ...]) -> bool:
    """Returns whether a linear program of this (rows, columns) shape is past the dense limits."""
    return shape[0] > DENSE_ROWS or shape[1] > DENSE_COLUMNS


def too_large(what: str, shape: tuple[int, ...], instead: str) -> ValueError:
    """Returns the error for a large model that meets something which needs a dense matrix.

    `what` names that thing, such as "a GPU", and `instead` says what would work.
    """
    m, n = shape
    return ValueError(
        f"the model has {m:,} rows and {n:,} columns, and the limit for {what} is {DENSE_LIMIT}; "
        + instead
    )
