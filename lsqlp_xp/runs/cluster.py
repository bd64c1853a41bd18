"""Solves ranges of copies on a dask.distributed cluster, and hands their results back in order."""

import collections
import concurrent.futures
import itertools
import pickle
import threading
import uuid
import warnings
from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING

from ..batch.results import Batch
from ..models.extras import require
from .job import Job
from .runner import Request, Runner

if TYPE_CHECKING:
    from distributed import Client, Future

# Each worker thread has one task running, and enough waiting to hide the scheduler's delay.
TASKS_PER_THREAD = 3
MOST_CHUNKS_PER_TASK = 4
CONNECT_SECONDS = 10
MOST_RUNNERS = 4

# A worker keeps the runners of the studies that it last worked on, so that each is prepared once.
_runners: collections.OrderedDict[str, Runner] = collections.OrderedDict()
_preparing = threading.Lock()


def connect(address: str) -> "Client":
    distributed = require("distributed", "dask", "Running on a cluster")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TimeoutError) as error:
        raise ConnectionError(
            f"cannot reach a Dask scheduler at {address} ({error}); is `dask "
            f"scheduler` running there?"
        ) from None


def run_on_cluster(
    client: "Client", job: Job, request: Request, ranges: Iterator[range]
) -> Generator[Batch, None, None]:
    """Yields the results of each range. The job is sent once, as the argument of a task, so that
    the scheduler can make it again if a worker dies."""
    # Unlike pickle, cloudpickle can send a distribution that the user defined in a script.
    dumps = require("cloudpickle", "dask", "Running on a cluster").dumps
    token = uuid.uuid4().hex
    numbers = itertools.count()
    pending: collections.deque[Future] = collections.deque()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            sent = client.submit(bytes, dumps((job, request)), key=f"lsqlp-xp-job-{token}")
        for done in itertools.count():
            if done % 16 == 0:  # Workers may come and go.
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


def _is_cluster_failure(error: BaseException, client: "Client") -> bool:
    from_dask = type(error).__module__.startswith("distributed")
    lost = (
        isinstance(error, concurrent.futures.CancelledError | OSError) or client.status != "running"
    )
    return isinstance(error, Exception) and (from_dask or lost)


def _work(token: str, sent: bytes, *group: range) -> list[Batch]:
    """Runs on a worker, and solves a group of chunks of the job that was `sent`."""
    with _preparing:
        if token not in _runners:
            job, request = pickle.loads(sent)
            _runners[token] = Runner(job, request)
        _runners.move_to_end(token)
        runner = _runners[token]
        if len(_runners) > MOST_RUNNERS:
            _runners.popitem(last=False)
    return [runner.run(copies) for copies in group]
