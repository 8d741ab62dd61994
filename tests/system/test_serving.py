"""`serve` by itself. tests/deploy/test_production.py runs it among all its servers."""

import asyncio
import os
import re
import socket
import sys
import threading
import time
import uuid

import pytest

from calibrator.core.errors import SettingsError, UnavailableError
from calibrator.core.hours import parse_hour
from calibrator.site.settings import ServeSettings, Settings
from flows import metrics, serving
from flows.serving import last_tick, schedules
from harness.servers import PATIENCE, Process, answer, free_ports, is_ok
from tests.system.sites import LiveSite, assert_same_forecasts, published


def settings_with(forecasts, **tables):
    return Settings(stations={"source": "s"}, observations={"source": "o"}, forecasts=forecasts, **tables)


@pytest.mark.parametrize(
    ("forecasts", "cron"),
    [
        ({"preset": "eta-8km"}, "0 7,19 * * *"),
        ({"preset": "gfs", "latency_hours": 7}, "0 1,7,13,19 * * *"),
        ({"source": "runs.nc", "run_hours": [12], "latency_hours": 37}, "0 1 * * *"),
        ({"preset": "eta-8km", "also": {"gfs": {"preset": "gfs", "latency_hours": 5}}}, "0 5,7,11,17,19,23 * * *"),
        ({"source": "runs.nc"}, "0 0,12 * * *"),
    ],
)
def test_ingestion_starts_when_a_run_is_expected(forecasts, cron):
    settings = settings_with(forecasts, cycle={"hours": [18, 6]})

    assert schedules(settings) == {"ingest": cron, "cycle": "0 6,18 * * *"}


@pytest.mark.parametrize("cron", ["noon", "61 * * * *", "0 0 31 2 *"])
def test_a_cron_expression_that_never_fires_is_refused(cron):
    with pytest.raises(SettingsError, match=r"\[serve\] cycle_cron"):
        schedules(settings_with({"source": "runs.nc"}, serve={"cycle_cron": cron}))


def test_catching_up_does_not_overtake_a_late_schedule():
    midnight = parse_hour("2024-03-02T00")

    assert last_tick("20 0,12 * * *", 3600 * midnight + 19 * 60) == midnight - 12
    assert last_tick("20 0,12 * * *", 3600 * midnight + 21 * 60) == midnight


@pytest.fixture
def monitor(tmp_path):
    [port] = free_ports(1)
    with metrics.Monitor(tmp_path / "site.toml", ServeSettings(metrics_port=port)) as monitor:
        monitor.url = f"http://127.0.0.1:{port}"
        yield monitor


def test_it_is_alive_from_its_first_poll_until_it_is_stuck(monitor):
    states = []
    for silence in (time.time(), 0, metrics.SILENT_SECONDS, metrics.STUCK_SECONDS):
        monitor.last_polled = time.time() - silence
        states.append((answer(f"{monitor.url}/healthz").status_code, monitor.polling))

    assert states == [(503, False), (200, True), (200, False), (503, False)]


def test_a_run_that_outlasts_its_time_limit_fails_the_probe(monitor):
    monitor.last_polled, codes = time.time(), []
    for monitor.busy_seconds in (metrics.HUNG_SECONDS, metrics.HUNG_SECONDS + metrics.STUCK_SECONDS):
        codes.append(answer(f"{monitor.url}/healthz").status_code)

    assert codes == [200, 503]


def test_it_stays_alive_and_says_so_while_prefect_is_away(tmp_path, monkeypatch):
    site, [port], replies = LiveSite(tmp_path), free_ports(1), []
    site.configure(serve={"metrics_port": port})

    def connect(_config, _settings, _crons, monitor):
        if not monitor.last_polled:
            monitor.last_polled = time.time() - 24 * 3600
            raise UnavailableError("the server has gone")
        replies.extend(answer(f"http://127.0.0.1:{port}/{path}") for path in ("healthz", "metrics"))
        raise KeyboardInterrupt

    monkeypatch.setattr(serving, "_serve_while_connected", connect)
    monkeypatch.setattr(serving, "RECONNECT_SECONDS", 0)
    serving.serve(site.config)

    assert replies[0].status_code == 200
    assert "\ncalibrator_runner_polling 0" in replies[1].text


def test_leaving_a_runner_that_has_lost_its_server_does_not_end_the_process(monkeypatch):
    from prefect.runner import Runner

    from flows import scheduled
    from flows.deployment import Deployment

    async def register(*_):
        return uuid.uuid4()

    async def wind_down(_):  # it has polled, is no longer started, and nobody has asked it to stop
        await asyncio.sleep(0.5)
        raise RuntimeError("Service exceeded error threshold.")

    monkeypatch.setattr(Runner, "aadd_deployment", register)
    monkeypatch.setattr(Runner, "start", wind_down)
    monkeypatch.setattr(Deployment, "last_polled", time.time())

    with Deployment(scheduled.cycle, "site", "0 0 * * *") as deployment:
        deployment.check()

    with pytest.raises(UnavailableError, match="lost the Prefect server"):
        deployment.check()


def test_metrics_outlast_damaged_storage(monitor, tmp_path):
    LiveSite(tmp_path)
    (tmp_path / "archive").mkdir()
    (tmp_path / "archive/index.json").write_text("rubbish")
    monitor.last_polled = time.time()

    assert "calibrator_status_readable 0" in answer(f"{monitor.url}/metrics").text
    assert 'calibrator_disk_free_bytes{location="archive"}' in answer(f"{monitor.url}/metrics").text
    assert is_ok(f"{monitor.url}/healthz")
    (tmp_path / "archive/index.json").unlink()
    assert 'calibrator_store_fresh{store="emos"} 0' in answer(f"{monitor.url}/metrics").text


def test_storage_that_hangs_holds_up_no_scrape(monitor, monkeypatch):
    reads, released = [], threading.Event()
    monkeypatch.setattr(metrics, "READ_SECONDS", 0.05)
    monkeypatch.setattr(metrics, "status", lambda _: reads.append(released.wait(PATIENCE)))

    replies = [answer(f"{monitor.url}/metrics").text for _ in range(3)]
    readers = [thread for thread in threading.enumerate() if thread.name == "status"]
    released.set()

    assert all("calibrator_status_readable 0" in reply for reply in replies)
    assert len(readers) == 1


def test_a_port_in_use_is_explained(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monitor = metrics.Monitor(tmp_path / "site.toml", ServeSettings(metrics_port=taken.getsockname()[1]))
        with pytest.raises(SettingsError, match="metrics_port"), monitor:
            pass


@pytest.mark.slow
def test_a_script_serves_with_no_server_given(tmp_path):
    site = LiveSite(tmp_path)
    (tmp_path / "flows").mkdir()  # the user's own, in the working directory
    (tmp_path / "flows/__init__.py").touch()
    (tmp_path / "scripts").mkdir()
    (tmp_path / "scripts/unguarded.py").write_text("from flows import serve\nserve('site.toml')\n")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    environment = inherited | {"PREFECT_HOME": str(tmp_path / "home")}

    with Process([sys.executable, "scripts/unguarded.py"], tmp_path / "log", environment) as runner:
        runner.wait_for(lambda: re.search("published emos|failed|crashed", runner.output), "the first run")
        runner.terminate()
        assert runner.wait() == 0

    assert_same_forecasts(published(tmp_path), site.undisturbed([site.newest]))
