import json
import os

import psutil
import pytest

from harness.servers import BIN, Process, free_ports
from tests.sites import SmallSite, load_store

pytestmark = pytest.mark.slow


def test_the_demo_runs_on_servers_of_its_own_that_keep_to_loopback(tmp_path):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "DO_NOT"))}
    addresses, servers = set(), {}

    def watch():
        try:
            for process in [parent := psutil.Process(demo.pid), *parent.children(recursive=True)]:
                for connection in process.net_connections("inet"):
                    addresses.update(end.ip for end in (connection.laddr, connection.raddr) if end)
                if "flows.prefect_server" in process.cmdline():
                    servers[process] = process.environ()
        except psutil.Error:
            pass
        return demo.poll() is not None

    with Process([BIN / "calibrator", "demo", tmp_path / "demo"], tmp_path / "log", environment) as demo:
        demo.wait_for(watch, "its end")
        assert demo.wait() == 0
    assert addresses == {"127.0.0.1"}
    [(server, its_environment)] = servers.items()
    assert (its_environment["DO_NOT_TRACK"], its_environment["PREFECT_SERVER_ANALYTICS_ENABLED"]) == ("1", "false")
    assert not server.is_running()

    rows = {line.split()[0]: line.split() for line in demo.output.partition("Scores of power")[0].splitlines() if line}
    assert float(rows["adaptive"][1]) < float(rows["dgop"][1]) < 0.5 * float(rows["raw"][3])
    assert "simulated" in demo.output
    assert "warning" not in demo.output.lower()
    published = tmp_path / "demo" / "published"
    assert load_store(published / "adaptive.zarr").wind_speed_median.shape == (7, 24, 68 + 4)
    assert load_store(published / "adaptive_power.zarr").power_median.shape == (7, 24, 4)
    assert len(list((published / "reports").iterdir())) == 2 * (7 + 1)


def test_a_site_from_simulation_to_status(calibrator, tmp_path, prefect_api):
    calibrator("simulate", "a [site]", "--stations", 4, "--days", 4, "--netcdf")
    config = ["--config", tmp_path / "a [site]" / "site.toml"]
    assert "nothing is published" in calibrator("status", *config, status=1).stdout
    assert "3 runs" in calibrator("ingest", *config, "--until", "2024-01-04T00", PREFECT_API_URL=prefect_api).stdout

    done = calibrator(
        "run", *config, "--cycle", "2024-01-04T00", PREFECT_API_URL=prefect_api, CALIBRATOR_LOG_FORMAT="json"
    )
    [record] = map(json.loads, done.stderr.splitlines())
    assert list(record["cycle"]["published"]) == ["adaptive", "dgop"]
    assert json.loads(calibrator("status", *config, "--json", "--at", "2024-01-04T06").stdout)["healthy"]
    assert "Rebuilt the state of dgop" in calibrator("rebuild", *config).stdout


@pytest.mark.parametrize(
    ("arguments", "tables", "message"),
    [
        (["--cycle", "yesterday"], {}, "'yesterday' is not a time"),
        (["--cycle", "2024-01-04T05"], {}, "no cycle falls at 2024-01-04T05"),
        (["--cycle", "2999-01-01T00"], {}, "not due yet"),
        ([], {"cycle": {"hour": 3}}, "site.toml: [cycle] hour is not a setting; did you mean hours?"),
        (["--cycle", "2023-01-01T00"], {}, "no forecast for the cycle 2023-01-01T00"),
        ([], {"prefect": {"api_url": "http://user:hunter2@127.0.0.1:{port}/api"}}, "does not answer"),
    ],
)
def test_a_mistake_gets_one_message_and_stores_nothing(calibrator, tmp_path, prefect_api, arguments, tables, message):
    site = SmallSite(tmp_path, days=2, **json.loads(json.dumps(tables).replace("{port}", str(free_ports(1)[0]))))
    [line] = calibrator(
        "run", "--config", site.config, *arguments, status=1, PREFECT_API_URL=prefect_api
    ).stderr.splitlines()
    assert message in line
    assert "hunter2" not in line
    assert site.stored() == {}
