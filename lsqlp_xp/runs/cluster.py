"""Runs ranges of copies on dask.distributed, and hands their results back in order."""

import collections
import concurrent.futures
import itertools
import pickle
import threading
import uuid
import warnings
from collections.abc import Generator, Iterator
from typing import Any

from ..batch.chunk import Chunk
from ..batch.job import Job
from ..models.extras import require
from .runner import Request, Runner

TASKS_PER_THREAD = 3  # in flight: one running, and enough waiting to hide the scheduler's delay
MOST_CHUNKS_PER_TASK = 4
CONNECT_SECONDS = 10

_runners: collections.OrderedDict[str, Runner] = collections.OrderedDict()  # on a worker
_preparing = threading.Lock()


def connect(address: str) -> Any:
    distributed = require("distributed", "dask", "Running on a cluster")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TimeoutError) as error:
        raise ConnectionError(
            f"cannot reach a Dask scheduler at {address} ({error}); is `dask "
            f"scheduler` running there?"
        ) from None


def run_on_cluster(
    client: Any, job: Job, request: Request, ranges: Iterator[range]
) -> Generator[Chunk, None, None]:
    """The job is sent once, as a task's argument, so that it outlives any worker."""
    dumps = require("cloudpickle", "dask", "Running on a cluster").dumps  # for any distribution
    token = uuid.uuid4().hex
    numbers = itertools.count()
    pending: collections.deque[Any] = collections.deque()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            sent = client.submit(bytes, dumps((job, request)), key=f"lsqlp-xp-job-{token}")
        for done in itertools.count():
            if done % 16 == 0:  # workers may come and go
                window = TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1)
            # Tasks start small, so that a short study reaches every worker.
            size = min(1 + done // window, MOST_CHUNKS_PER_TASK)
            while len(pending) < window and (group := list(itertools.islice(ranges, size))):
                key = ("lsqlp-xp-copies", token, next(numbers))
                pending.append(client.submit(_work, token, sent, *group, key=key, priority=-done))
            if not pending:
                return
            yield from pending[0].result()
            pending.popleft().release()
    except BaseException as error:
        if not _is_cluster_failure(error, client):
            raise
        raise ConnectionError(
            f"the Dask cluster failed ({type(error).__name__}: {error})"
        ) from error
    finally:
        for task in pending:
            task.release()


def _is_cluster_failure(error: BaseException, client: Any) -> bool:
    from_dask = type(error).__module__.startswith("distributed")
    lost = (
        isinstance(error, concurrent.futures.CancelledError | OSError) or client.status != "running"
    )
    return isinstance(error, Exception) and (from_dask or lost)


def _work(token: str, sent: bytes, *group: range) -> list[Chunk]:
    with _preparing:
        if token not in _runners:
            job, request = pickle.loads(sent)
            _runners[token] = request.runner(job)
        _runners.move_to_end(token)
        runner = _runners[token]
        if len(_runners) > 4:
            _runners.popitem(last=False)
    return [runner.run(copies) for copies in group]
