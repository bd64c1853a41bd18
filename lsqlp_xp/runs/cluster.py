"""Solves ranges of copies on a dask.distributed cluster, and hands their results back in order."""

import collections
import concurrent.futures
import itertools
import pickle
import threading
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, TypeVar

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
MOST_KEPT = 4

Result = TypeVar("Result")

# A worker keeps the solvers that it last worked with, so that each is prepared once.
_made: collections.OrderedDict[str, tuple[object, threading.Lock]] = collections.OrderedDict()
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
    numbers = itertools.count()
    pending: collections.deque[Future] = collections.deque()
    try:
        token, sent = _sent(client, partial(Runner, job, request))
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


def on_workers(
    client: "Client",
    make: Callable[..., Callable[..., Result]],
    *arguments: object,
    **options: object,
) -> Callable[[Iterable[tuple[object, ...]]], Iterator[Result]]:
    """Returns a function that maps tasks to their results in order. Each worker makes its function
    once, as ``make(*arguments, **options)``, and calls it on one task at a time."""
    token, sent = _sent(client, partial(make, *arguments, **options))

    def results(tasks: Iterable[tuple[object, ...]]) -> Iterator[Result]:
        futures = [client.submit(_call, token, sent, *task, pure=False) for task in tasks]
        return (future.result() for future in futures)

    return results


def _sent(client: "Client", make: Callable[[], object]) -> tuple[str, "Future"]:
    """Sends the function that makes what workers will keep. Returns its name, and its future."""
    # Unlike pickle, cloudpickle can send a distribution that the user defined in a script.
    dumps = require("cloudpickle", "dask", "Running on a cluster").dumps
    token = uuid.uuid4().hex
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return token, client.submit(bytes, dumps(make), key=f"lsqlp-xp-job-{token}")


def _kept(token: str, sent: bytes) -> tuple[object, threading.Lock]:
    """Runs on a worker. Returns what the function that was `sent` makes, with a lock for it."""
    with _preparing:
        if token not in _made:
            _made[token] = pickle.loads(sent)(), threading.Lock()
        _made.move_to_end(token)
        kept = _made[token]
        if len(_made) > MOST_KEPT:
            _made.popitem(last=False)
    return kept


def _call(token: str, sent: bytes, *task: object) -> object:
    function, lock = _kept(token, sent)
    assert callable(function)
    with lock:
        return function(*task)


def _work(token: str, sent: bytes, *group: range) -> list[Batch]:
    """Runs on a worker, and solves a group of chunks of the job that was `sent`."""
    runner, _ = _kept(token, sent)
    assert isinstance(runner, Runner)
    return [runner.run(copies) for copies in group]
