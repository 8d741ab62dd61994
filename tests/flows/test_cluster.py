import gc
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import psutil
import pytest
from distributed import LocalCluster, Scheduler, Worker
from threadpoolctl import threadpool_info, threadpool_limits

from calibrator.core.errors import UnavailableError
from calibrator.site.settings import DaskSettings
from flows import cluster
from harness.servers import answer, free_ports, wait_for

STARTED, RELEASED = threading.Event(), threading.Event()
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "processes": False, "dashboard_address": "127.0.0.1:0"}
RAN = []


@pytest.fixture(autouse=True)
def _afresh():
    for shared in (STARTED, RELEASED, RAN):
        shared.clear()


def note(number):
    RAN.append(number)
    return number


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def stall():
    STARTED.set()
    RELEASED.wait(60)


def test_results_keep_their_order_and_a_failure_stops_no_other_task():
    with cluster.dask_runner(DaskSettings(workers=2)) as runner:
        results = runner([partial(divmod, 12, number) for number in range(20)])
    assert isinstance(results[0], ZeroDivisionError)
    assert results[1:] == [divmod(12, number) for number in range(1, 20)]


def test_a_stream_takes_tasks_as_room_frees_and_runs_them_while_its_caller_is_busy():
    taken, most = [], cluster.QUEUED_PER_THREAD * cluster.HELD_PER_QUEUED

    def tasks():
        for number in range(30):
            taken.append(number)
            yield partial(note, number)
        raise OSError("the caller's own")

    with cluster.dask_runner(DaskSettings(workers=1)) as runner:
        stream = runner.stream(tasks())
        for number in range(15):
            assert next(stream) == number
            assert number + 1 < len(taken) <= number + most
        wait_for(lambda: sorted(RAN) == taken, "the tasks that were sent")
        with pytest.raises(OSError, match="the caller's own"):
            list(stream)


def test_a_local_cluster_does_not_keep_the_inputs_of_finished_tasks():
    with cluster.dask_runner(DaskSettings(workers=2)) as runner:
        tracemalloc.start()
        try:
            assert runner(partial(len, bytes(10**6)) for _ in range(100)) == [10**6] * 100
            gc.collect()
            held, _ = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert held < 40 * 10**6


def test_tasks_cap_blas_threads_in_any_worker():
    with ThreadPoolExecutor(1) as passing:  # while the thread that set a limit lives, no other may
        passing.submit(threadpool_limits, 2, "blas")
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK) as own,
        cluster.dask_runner(DaskSettings(scheduler=own.scheduler_address)) as runner,
    ):
        assert blas_threads() == {2}
        assert runner([blas_threads] * 6) == [{1}] * 6


def test_a_local_cluster_offers_nothing_to_other_users(monkeypatch):
    def listening():
        return {one.laddr for one in psutil.Process().net_connections() if one.status == psutil.CONN_LISTEN}

    monkeypatch.setattr("distributed.utils._get_ip", lambda *_, **__: pytest.fail("it looked up a route"))
    before = listening()
    with cluster.dask_runner(DaskSettings(workers=1)) as runner:
        assert runner([partial(divmod, 7, 2)]) == [(3, 1)]
        for host, port in listening() - before:
            assert host == "127.0.0.1"
            assert {answer(f"http://{host}:{port}/{page}").status_code for page in ("health", "metrics")} == {404}


def test_a_flows_time_limit_is_not_taken_for_an_outage():
    from prefect.utilities.timeout import timeout

    with cluster.dask_runner(DaskSettings(workers=1)) as runner:
        try:
            with pytest.raises(TimeoutError), timeout(0.5):
                runner([stall])
        finally:
            RELEASED.set()


def test_a_closed_local_cluster_is_not_kept_in_memory():
    def servers_after_a_cluster():
        with cluster.dask_runner(DaskSettings(workers=1)) as runner:
            assert runner([partial(divmod, 7, 2)]) == [(3, 1)]
        gc.collect()
        return sum(type(held) in (Scheduler, Worker) for held in gc.get_objects())

    first, _, third = (servers_after_a_cluster() for _ in range(3))
    assert third <= first


def test_losing_every_worker_is_an_outage_and_not_a_hang(monkeypatch):
    monkeypatch.setattr(cluster, "WAIT_FOR_WORKER_SECONDS", 0.5)
    monkeypatch.setattr(cluster, "LOOK_FOR_WORKER_SECONDS", 0.1)
    with (
        LocalCluster(n_workers=1, **LOOPBACK) as own,
        cluster.dask_runner(DaskSettings(scheduler=own.scheduler_address)) as runner,
    ):
        threading.Thread(target=lambda: STARTED.wait(60) and own.scale(0)).start()
        try:
            with pytest.raises(UnavailableError, match="no worker"):
                runner([stall])
        finally:
            RELEASED.set()


def test_a_worker_of_another_release_is_an_outage_and_not_a_failed_task(monkeypatch):
    runner_thread = threading.current_thread()
    monkeypatch.setattr(cluster, "code_version", lambda: "2" if threading.current_thread() is runner_thread else "1")
    with cluster.dask_runner(DaskSettings(workers=1)) as runner, pytest.raises(UnavailableError, match="1, not 2"):
        runner([partial(divmod, 7, 2)])


def test_a_missing_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    address = f"tcp://127.0.0.1:{free_ports(1)[0]}"
    with pytest.raises(UnavailableError, match=address), cluster.dask_runner(DaskSettings(scheduler=address)):
        pass
