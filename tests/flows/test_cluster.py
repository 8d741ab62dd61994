import gc
import threading
from functools import partial

import pytest
from distributed import LocalCluster, Scheduler, Worker

from calibrator.core.errors import UnavailableError
from calibrator.site.settings import DaskSettings
from flows import cluster
from tests.servers import free_ports

STARTED, RELEASED = threading.Event(), threading.Event()


def stall():
    STARTED.set()
    RELEASED.wait(60)


def test_results_keep_their_order_and_a_failure_stops_no_other_task():
    with cluster.dask_runner(DaskSettings(workers=2)) as runner:
        results = runner([partial(divmod, 12, number) for number in range(20)])
    assert isinstance(results[0], ZeroDivisionError)
    assert results[1:] == [divmod(12, number) for number in range(1, 20)]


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
    local = {"host": "127.0.0.1", "protocol": "tcp://", "processes": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, **local) as own,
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
