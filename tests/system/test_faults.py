"""Faults in real processes. Whatever happens, the result is what an undisturbed run publishes."""

import json
import os
import uuid
from contextlib import ExitStack
from dataclasses import replace
from itertools import count

import pytest
import xarray as xr

from calibrator.core.hours import format_hour
from calibrator.store.folder import open_folder
from calibrator.store.schema import Quality
from calibrator.store.state import load_checkpoints, save_checkpoints
from harness.servers import BIN, Process, S3Server, free_ports
from harness.site_files import storage_at
from tests.sites import load_store
from tests.system.gate import Gate
from tests.system.sites import LiveSite, assert_same_forecasts, published

pytestmark = pytest.mark.slow


class Cluster:
    """A Dask scheduler and its workers, each a process."""

    def __init__(self, folder, stack):
        self._folder, self._stack, self._numbers = folder, stack, count()
        [port] = free_ports(1)
        self.address, self.workers = f"tcp://127.0.0.1:{port}", {}
        self._start("scheduler", f"--port={port}")
        self.add_worker()
        self.add_worker()
        self.gate = Gate(self.address, folder / "gate")

    def add_worker(self):
        worker = self._start("worker", self.address, "--nthreads=1", "--no-nanny", "--memory-limit=0")
        self.workers[worker.pid] = worker

    def _start(self, *arguments):
        command = [BIN / "dask", *arguments, "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        return self._stack.enter_context(Process(command, self._folder / f"{next(self._numbers)}.log", os.environ))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("dask"), stack)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return LiveSite(tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="module")
def expected(site):
    return site.undisturbed(site.origins)


@pytest.fixture
def trial(site, expected, cluster, prefect_api, tmp_path, monkeypatch):
    with ExitStack() as stack:

        class Trial:
            """Three cycles, of which the test runs the second. The third shows that the saved state is right too."""

            def __init__(self, s3=None, **variables):
                self.s3, self.root = s3, f"s3://bucket/{uuid.uuid4().hex}" if s3 else tmp_path
                if s3:
                    monkeypatch.setenv("AWS_ENDPOINT_URL", s3.endpoint)
                self.site_variables = storage_at(self.root) | variables
                site.publish_here(site.origins[0], self.site_variables)

            def run(self, **variables):
                return self.command("run", "--cycle", format_hour(site.origins[1]), **variables)

            def command(self, *arguments, **variables):
                environment = {
                    "CALIBRATOR_LOG_FORMAT": "json",
                    "CALIBRATOR_LOG_LEVEL": "debug",
                    "CALIBRATOR_DASK__SCHEDULER": cluster.address,
                    "CALIBRATOR_PREFECT__API_URL": prefect_api,
                    "CALIBRATOR_PREFECT__RETRIES": "6",
                    "PREFECT_HOME": str(tmp_path),
                    **self.site_variables,
                }
                command = [BIN / "calibrator", *arguments, "--config", site.config]
                log = tmp_path / f"{uuid.uuid4().hex}.log"
                return stack.enter_context(Process(command, log, os.environ | environment | variables))

            def assert_published(self, cycles):
                assert_same_forecasts(published(self.root, self.s3), expected.isel(init_time=slice(cycles)))

            def assert_undisturbed(self):
                self.assert_published(2)
                site.publish_here(site.origins[2], self.site_variables)
                self.assert_published(3)

        yield Trial


def wait_until_updating(runner, cluster):
    computed = runner.wait_for(cluster.gate.computed, "a task of the update")
    assert [record["stage"] for record in runner.records if "stage" in record][-1] == "update"
    return computed


def test_runner_killed_mid_cycle(trial, cluster):
    trial = trial()
    with cluster.gate.shut():
        killed = trial.run(CALIBRATOR_STORAGE__LEASE_SECONDS="10")
        wait_until_updating(killed, cluster)
        killed.kill()
    trial.assert_published(1)
    assert list(trial.root.glob("*/.writers/*.json")), "it should have died holding the lease"

    again = trial.run()

    assert again.wait() == 0, again.output
    trial.assert_undisturbed()
    assert not list(trial.root.glob("*/.writers"))


@pytest.mark.parametrize("storage", ["folder", "s3"])
def test_two_runners_at_once(trial, cluster, storage, request):
    trial = trial(request.getfixturevalue("s3_server") if storage == "s3" else None)
    with cluster.gate.shut():
        first, second = trial.run(), trial.run()
        first.wait_for(lambda: "waiting for the writer" in first.output + second.output, "one to wait for the other")

    assert (first.wait(), second.wait()) == (0, 0), first.output + second.output
    assert sorted("Published the cycle" in runner.output for runner in (first, second)) == [False, True]
    assert sorted("Already published" in runner.output for runner in (first, second)) == [False, True]
    trial.assert_undisturbed()


def test_s3_down_for_a_while(trial, cluster, tmp_path):
    (tmp_path / "s3").mkdir()
    with S3Server(tmp_path / "s3") as s3:
        trial = trial(s3)
        with cluster.gate.shut():
            runner = trial.run(CALIBRATOR_STORAGE__LEASE_SECONDS="10")
            wait_until_updating(runner, cluster)
            s3.stop()
        runner.wait_for(lambda: any(map(is_failed_try, runner.records)), "a try to fail")

        s3.start()

        assert runner.wait() == 0, runner.output
        assert [record.get("stage") for record in runner.records].count("update") >= 2
        trial.assert_undisturbed()


def is_failed_try(record):
    return (record["logger"], record["level"]) == ("flows.pipeline", "warning")


def test_worker_killed_mid_update(trial, cluster):
    trial = trial()
    with cluster.gate.shut():
        runner = trial.run()
        victim, task = wait_until_updating(runner, cluster)[0]
        cluster.workers.pop(victim).kill()
        cluster.add_worker()

    assert runner.wait() == 0, runner.output
    assert len({worker for worker, computed in cluster.gate.computed() if computed == task}) == 2
    trial.assert_undisturbed()


def test_a_failing_block_and_a_failing_model_hold_back_nothing_else(trial, site, expected):
    trial = trial(CALIBRATOR_CYCLE__MODELS='["climatology", "emos", "raw"]')
    states = trial.root / "archive" / "state"
    next(states.glob("climatology-*")).write_bytes(b"damaged")
    lost = empty_one_block(next(states.glob("emos-*")))

    runner = trial.run()

    assert runner.wait() == 1, runner.output
    cycle, whole = published(trial.root).isel(init_time=1), expected.isel(init_time=1)
    failed = cycle.station.isin(lost)
    assert ((cycle.quality_flag == Quality.MODEL_FAILED.value) == failed).all()
    xr.testing.assert_equal(cycle.wind_speed_quantile, whole.wind_speed_quantile.where(~failed))
    assert [published_cycles(trial.root, model) for model in ("climatology", "raw")] == [1, 2]

    status = trial.command("status", "--json", "--at", format_hour(site.origins[1]))
    assert status.wait() == 1
    failures = {name: store["failures"] for name, store in json.loads(status.output)["stores"].items()}
    assert "damaged" in failures["climatology"][0]
    assert [failure.split(":")[0] for failure in failures["emos"]] == ["block 1"]
    assert failures["raw"] == []

    rebuild = trial.command("rebuild")
    assert rebuild.wait() == 0, rebuild.output
    site.publish_here(site.origins[2], trial.site_variables)
    assert_same_forecasts(published(trial.root).isel(init_time=2), expected.isel(init_time=2))
    assert published_cycles(trial.root, "climatology") == 3


def empty_one_block(state_file):
    """The file stays readable, so the failure comes in a worker. Returns the block's stations."""
    folder = open_folder(state_file.parent)
    checkpoints = load_checkpoints(folder, state_file.name)
    save_checkpoints(folder, state_file.name, checkpoints | {1: replace(checkpoints[1], state={})})
    folder.close()
    return checkpoints[1].stations


def published_cycles(root, model):
    return load_store(root / "published" / f"{model}.zarr").sizes["init_time"]
