import httpx
import pytest
from typer.testing import CliRunner

from calibrator.core.hours import parse_hour
from calibrator.operation.checking import check_sources_and_storage
from flows import checking, cluster, prefect_server
from flows.cli import app
from harness.servers import free_ports
from tests.sites import SmallSite
from tests.store.quirky_s3 import QuirkyS3

NOW = parse_hour("2024-01-03T00")


def findings(site, now=NOW):
    return {subject: f"{verdict} {text}" for verdict, subject, text in check_sources_and_storage(site.settings, now)}


def test_a_sound_site_is_described_and_left_as_it_was(tmp_path):
    site = SmallSite(tmp_path, days=2, storage={"archive": "new/deep/archive"})
    before = set(tmp_path.rglob("*"))
    found = findings(site)

    assert list(found) == ["stations", "weather model leading", "observations", "archive", "publish", "stored data"]
    assert all(line.startswith("ok") or "nearly full" in line for line in found.values())
    assert "the newest run is 2024-01-02T12" in found["weather model leading"]
    assert "wind_speed at 6 of 6 stations" in found["observations"]
    assert set(tmp_path.rglob("*")) == before
    assert "too old" in findings(site, NOW + 1000)["observations"]
    assert findings(site, NOW + 48)["weather model leading"].startswith("warning")


def test_each_fault_has_its_line_and_hides_no_other(tmp_path):
    more = {"forecasts.also.gone": {"source": "gone.nc"}, "observations.also.alien": {"source": "alien.csv"}}
    site = SmallSite(tmp_path, days=2, storage={"publish": "stations.csv/published"}, **more)
    (tmp_path / "alien.csv").write_text("station,time,wind_speed\nX9,2024-01-02T00:00Z,3\n")
    found = findings(site)

    faults = {subject for subject, line in found.items() if line.startswith("fault")}
    assert faults == {"weather model gone", "observations alien", "publish"}
    assert "check the ids" in found["observations alien"]
    (tmp_path / "stations.csv").write_text("rubbish")
    assert findings(site)["observations"] == "warning not tried; mend the station list first"


def test_a_variable_that_no_source_has_is_a_fault(tmp_path):
    site = SmallSite(tmp_path, days=2, cycle={"variables": ["wind_speed", "temperature"], "models": ["raw"]})
    found = findings(site)
    assert found["observations"].startswith("fault no source has temperature")
    assert found["weather model leading"].endswith("another weather model must give temperature")


@pytest.mark.parametrize(("conditions", "verdict", "words"), [("unquoted", "ok", "honours"), ("ignored", "warn", "no")])
def test_conditional_writes_are_tried(tmp_path, monkeypatch, conditions, verdict, words):
    with QuirkyS3() as server:
        server.conditions = conditions
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.endpoint)
        line = findings(SmallSite(tmp_path, days=2, storage={"publish": "s3://bucket/site"}))["publish"]
    assert line.startswith(verdict)
    assert f"{words} conditional writes" in line
    assert server.objects == {}


def test_servers_that_are_away_fail_the_command(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    away = f"127.0.0.1:{free_ports(1)[0]}"
    site = SmallSite(tmp_path, days=2, prefect={"api_url": f"http://me:hunter2@{away}/api"}, dask={"scheduler": away})
    result = CliRunner().invoke(app, ["check", "--config", str(site.config)], catch_exceptions=False)

    assert result.exit_code == 1
    assert [line.split()[1] for line in result.stdout.splitlines() if line.startswith("fault")] == ["Prefect:", "Dask:"]
    assert "hunter2" not in result.output


@pytest.mark.slow
def test_its_own_servers_pass_and_prefect_admits_no_stranger(tmp_path, monkeypatch):
    def visit(url):
        page = {"Origin": "https://example.org", "Access-Control-Request-Method": "POST"}
        replies.extend([httpx.post(f"{url}/flows/filter"), httpx.options(f"{url}/flows/filter", headers=page)])
        return prefect_server.host_of(url)

    replies = []
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    monkeypatch.setattr(checking, "host_of", visit)
    result = CliRunner().invoke(app, ["check", "--config", str(SmallSite(tmp_path, days=2).config)])

    print(result.output)
    assert result.exit_code == 0, result.output
    assert replies[0].status_code == 401
    assert "access-control-allow-origin" not in replies[1].headers
