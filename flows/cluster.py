"""The Dask cluster that block tasks run on: the scheduler in the settings, or a local one on loopback."""

import asyncio
import logging
import pickle
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from queue import Empty, Queue
from typing import Any, TypeVar

import dask
import distributed.core
import numpy as np
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from calibrator.core.errors import UnavailableError
from calibrator.engine.forecasts import code_version
from calibrator.engine.tasks import Runner, run_here
from calibrator.site.settings import DaskSettings

log = logging.getLogger(__name__)
Result = TypeVar("Result")
CONNECT_SECONDS = 15
WAIT_FOR_WORKER_SECONDS = 120
LOOK_FOR_WORKER_SECONDS = 5
QUEUED_PER_THREAD = 3  # enough to keep workers busy, while the scheduler holds few inputs
MOST_LOCAL_WORKERS = 8


@contextmanager
def dask_runner(settings: DaskSettings) -> Iterator[Runner]:
    with ExitStack() as stack:
        address = settings.scheduler or stack.enter_context(_local_cluster(settings.workers))
        try:
            client = stack.enter_context(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise UnavailableError(
                f"no Dask scheduler at {address} ({type(error).__name__}); check [dask] scheduler"
            ) from None
        _ignore_leftovers(client.loop)
        yield DaskRunner(client)


class DaskRunner:
    """Tasks carry all their inputs and touch no storage, so Dask may repeat one whose worker died."""

    def __init__(self, client: Client) -> None:
        self._client = client

    def __call__(self, tasks: Sequence[Callable[[], Result]]) -> list[Result | Exception]:
        if not tasks:
            return []
        try:
            self._client.wait_for_workers(1, timeout=WAIT_FOR_WORKER_SECONDS)
            return self._run(tasks)
        except (OSError, CancelledError, asyncio.CancelledError, RuntimeError) as error:
            raise UnavailableError(f"the Dask cluster has no worker, or was lost ({type(error).__name__})") from None

    def _run(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        results: list[Any] = [None] * len(tasks)
        running: dict[Future, int] = {}
        finished: Queue[Future] = Queue()
        limit = QUEUED_PER_THREAD * max(sum(self._client.nthreads().values()), 1)
        batch = uuid.uuid4().hex  # the scheduler keeps a record of each group of keys for as long as it lives
        for number, task in enumerate(tasks):
            name = getattr(task, "func", task).__name__.lstrip("_")
            future = self._client.submit(_run_packed, _packed(task), code_version(), key=(f"{name}-{batch}", number))
            running[future] = number
            future.add_done_callback(finished.put)
            while running and (len(running) >= limit or number == len(tasks) - 1):
                done = self._next(finished)
                results[running.pop(done)] = _outcome(done)
        return results

    def _next(self, finished: Queue[Future]) -> Future:
        """A task may take long, but not for want of workers: the lease is held all the while."""
        while True:
            with suppress(Empty):
                return finished.get(timeout=LOOK_FOR_WORKER_SECONDS)
            self._client.wait_for_workers(1, timeout=WAIT_FOR_WORKER_SECONDS)


def _packed(value: object) -> NDArray[np.uint8]:
    """Dask passes one array along without walking, hashing or copying it."""
    return np.frombuffer(pickle.dumps(value, protocol=5), dtype=np.uint8)


def _run_packed(task: NDArray[np.uint8], release: str) -> NDArray[np.uint8]:
    """A worker of another release, as during an upgrade, must not be published for good as a model that failed."""
    if release != code_version():
        raise UnavailableError(f"a Dask worker has calibrator {code_version()}, not {release}; give it the same")
    return _packed(run_here([pickle.loads(task.data)])[0])


def _outcome(future: Future) -> Any:
    try:
        return pickle.loads(future.result().data)
    except KilledWorker as error:
        return RuntimeError(f"the task killed {error.allowed_failures + 1} workers; are they short of memory?")
    finally:
        future.release()


@contextmanager
def _local_cluster(workers: int | None) -> Iterator[str]:
    """Workers are threads: the kernels release the GIL, compile once, and a script needs no `__main__` guard."""
    quiet = {"distributed.worker.profile.enabled": False, "distributed.admin.large-graph-warning-threshold": "1GB"}
    with (
        _without_trace(),
        dask.config.set(quiet),
        threadpool_limits(1),
        LocalCluster(
            n_workers=workers or min(CPU_COUNT, MOST_LOCAL_WORKERS),
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        _ignore_leftovers(cluster.loop)
        yield cluster.scheduler_address


@contextmanager
def _without_trace() -> Iterator[None]:
    """A local cluster logs nothing, since tasks return their failures, and is not kept in memory once it has closed."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
        with suppress(AttributeError):  # a private cache, without limit, of the bound methods of Dask's servers
            distributed.core._expects_comm.cache_clear()


def _ignore_leftovers(loop: Any) -> None:
    """Closing may leave one of Dask's time-outs unawaited, which asyncio would log as an error long afterwards."""
    loop.asyncio_loop.set_exception_handler(lambda _, context: log.debug("Dask: %s", context["message"]))
