"""Connects a command to the Dask cluster that --scheduler names."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client


@contextlib.contextmanager
def client_of(scheduler: str | None) -> Iterator["Client | None"]:
    """Yields a client of the scheduler at this address, or None if there is no address."""
    if scheduler is None:
        yield None
        return
    from ..runs.cluster import connect

    logging.disable(logging.ERROR)  # Dask would log a traceback for what `main` says in one line.
    try:
        with contextlib.closing(connect(scheduler)) as client:
            if not client.nthreads():
                print(f"waiting for a worker to join {scheduler}", file=sys.stderr)
            yield client
    finally:
        logging.disable(logging.NOTSET)
