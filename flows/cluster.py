"""The Dask cluster that block tasks run on: the scheduler in the settings, or one inside this process."""

import asyncio
import ctypes
import logging
import pickle
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

import dask
import distributed.comm.inproc
import distributed.core
import numpy as np
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, Scheduler, SpecCluster, Worker
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController, threadpool_limits

from calibrator.core.errors import UnavailableError
from calibrator.engine.forecasts import code_version
from calibrator.engine.tasks import run_here
from calibrator.site.settings import DaskSettings

log = logging.getLogger(__name__)
Result = TypeVar("Result")
CONNECT_SECONDS = 15
WAIT_FOR_WORKER_SECONDS = 120
LOOK_FOR_WORKER_SECONDS = 5
QUEUED_PER_THREAD = 3  # enough to keep workers busy, while the scheduler holds few inputs
HELD_PER_QUEUED = 3
MOST_LOCAL_WORKERS = 8


@contextmanager
def dask_runner(settings: DaskSettings) -> Iterator["DaskRunner"]:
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

    def __call__(self, tasks: Iterable[Callable[[], Result]]) -> list[Result | Exception]:
        return list(self.stream(tasks))

    def stream(self, tasks: Iterable[Callable[[], Result]]) -> Iterator[Result | Exception]:
        """The results, in order. Tasks are taken only as room frees, and run while the caller does its own work."""
        batch = uuid.uuid4().hex  # the scheduler keeps a record of each group of keys for as long as it lives
        waiting = enumerate(tasks)
        sent: deque[Future] = deque()
        finished = threading.Event()
        limit = 0
        try:
            while True:
                finished.clear()
                while not sent or _has_room(sent, limit):
                    if (entry := next(waiting, None)) is None:
                        break
                    with _as_outage():
                        limit = limit or QUEUED_PER_THREAD * self._threads()
                        sent.append(self._submit(entry[1], batch, entry[0]))
                        sent[-1].add_done_callback(lambda _: finished.set())
                    del entry
                if not sent:
                    return
                if sent[0].done():
                    yield _outcome(sent.popleft())
                elif not finished.wait(LOOK_FOR_WORKER_SECONDS):
                    with _as_outage():  # a task may take long, but not for want of workers: the lease is held
                        limit = QUEUED_PER_THREAD * self._threads()
        finally:
            for future in sent:
                future.release()

    def describe(self) -> str:
        """A line on the workers, once a task has run and all have shown our release."""
        with _as_outage():
            threads = self._threads()
            releases = self._client.run(code_version, on_error="return")
            for release in releases.values():
                _same_release(release if isinstance(release, str) else "(none)", code_version())
        self([code_version])
        return f"{len(releases)} workers with {threads} threads in all, and calibrator {code_version()}"

    def _submit(self, task: Callable[[], Any], batch: str, number: int) -> Future:
        name = getattr(task, "func", task).__name__.lstrip("_")
        return self._client.submit(_run_packed, _packed(task), code_version(), key=(f"{name}-{batch}", number))

    def _threads(self) -> int:
        self._client.wait_for_workers(1, timeout=WAIT_FOR_WORKER_SECONDS)
        return max(sum(self._client.nthreads().values()), 1)


def _has_room(sent: deque[Future], limit: int) -> bool:
    """Results may wait behind a slow task, but only so many."""
    return len(sent) < HELD_PER_QUEUED * limit and sum(not future.done() for future in sent) < limit


@contextmanager
def _as_outage() -> Iterator[None]:
    try:
        yield
    except (OSError, CancelledError, asyncio.CancelledError, RuntimeError) as error:
        if type(error).__module__.startswith("prefect"):  # the flow's time limit, which must end it and not be retried
            raise
        raise UnavailableError(f"the Dask cluster has no worker, or was lost ({type(error).__name__})") from None


def _packed(value: object) -> NDArray[np.uint8]:
    """Dask passes one array along without walking, hashing or copying it."""
    return np.frombuffer(pickle.dumps(value, protocol=5), dtype=np.uint8)


def _run_packed(task: NDArray[np.uint8], release: str) -> NDArray[np.uint8]:
    _same_release(code_version(), release)
    _blas().limit(limits=1)  # for good, as Dask's nannies do: the limit is the process's, and other tasks are running
    return _packed(run_here([pickle.loads(task.data)])[0])


def _same_release(workers: str, ours: str) -> None:
    """A worker of another release, as during an upgrade, must not be published for good as a model that failed."""
    if workers != ours:
        raise UnavailableError(f"a Dask worker has calibrator {workers}, not {ours}; give it the same")


@cache
def _blas() -> ThreadpoolController:
    """Its threads compete with Dask's, and can make two workers slower than one."""
    import_module("scipy.linalg")  # loads the copy that numba's kernels call
    return ThreadpoolController().select(user_api="blas")


def _outcome(future: Future) -> Any:
    try:
        with _as_outage():
            return pickle.loads(future.result().data)
    except KilledWorker as error:
        return RuntimeError(f"the task killed {error.allowed_failures + 1} workers; are they short of memory?")
    finally:
        future.release()


@contextmanager
def _local_cluster(workers: int | None) -> Iterator[str]:
    """Workers are threads: the kernels release the GIL, compile once, and a script needs no `__main__` guard.

    They talk through queues. A port would let any local user run code as this one, and TLS on it doubles the cost.
    """
    config: dict[str, Any] = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.large-graph-warning-threshold": "1GB",
        "distributed.admin.low-level-log-length": 0,  # or it keeps the last thousand messages, with the tasks' inputs
        "distributed.scheduler.http.routes": [],  # each insists on a web server
        "distributed.worker.http.routes": [],
    }
    private = {"protocol": "inproc://", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    worker = {"cls": Worker, "options": private | {"nthreads": 1, "memory_limit": None}}
    names = distributed.comm.inproc.global_manager
    names._ip = getattr(names, "_ip", None) or "127.0.0.1"  # or Dask looks up a route to the internet, for a name
    with (
        _without_trace(),
        dask.config.set(config),
        threadpool_limits(1),
        SpecCluster(
            dict.fromkeys(range(workers or min(CPU_COUNT, MOST_LOCAL_WORKERS)), worker),
            scheduler={"cls": Scheduler, "options": private},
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
        with suppress(AttributeError, OSError, TypeError):  # glibc keeps what the workers' threads have freed
            ctypes.CDLL(None).malloc_trim(0)


def _ignore_leftovers(loop: Any) -> None:
    """Closing may leave one of Dask's time-outs unawaited, which asyncio would log as an error long afterwards."""
    loop.asyncio_loop.set_exception_handler(lambda _, context: log.debug("Dask: %s", context["message"]))
