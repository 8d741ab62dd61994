"""Servers that turn a client away for a while, or cannot prove who they are."""

import shutil
import ssl
import subprocess
import time
from email.utils import formatdate
from types import SimpleNamespace

import pytest

from calibrator.core.errors import UnavailableError
from calibrator.ingest import files, web
from calibrator.ingest.runs import ForecastSettings, find_runs
from tests.ingest.runs.file_server import FileServer
from tests.ingest.runs.made_up import START, STATIONS
from tests.ingest.runs.reading import assert_right, read
from tests.ingest.runs.writing import write, write_eta

LEADS = range(5)
REFUSALS = {
    "403": 403,
    "302 to nowhere": 302,
    "302 to a page": (302, {"Location": "/busy"}),
    "302 to a missing page": (302, {"Location": "/gone"}),
    "302 to itself": (302, {"Location": "?again"}),
}


@pytest.fixture
def clock(monkeypatch):
    """Its time passes only in sleep."""
    clock = SimpleNamespace(now=0.0, time=time.time, monotonic=lambda: clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(web, "time", clock)
    return clock


def old_run(server, **more):
    settings = ForecastSettings(preset="eta-8km", source=f"{server.url}/eta", max_lead_hours=LEADS[-1], **more)
    return find_runs(settings, STATIONS, START, START + 240)[0].read()


@pytest.mark.parametrize("refusal", REFUSALS.values(), ids=REFUSALS)
def test_a_run_is_never_whole_after_a_refusal(server, refusal):
    last = write_eta(server.folder / "eta", LEADS)[-1]
    page = 200, {"Content-Type": "text/html"}
    server.fault = lambda path, tries: page if path == "/busy" else refusal if path.endswith(last.name) else None
    assert not old_run(server).complete
    server.fault = lambda path, tries: page if path == "/busy" else refusal if not tries and "Eta" in path else None
    server.requests.clear()
    reading = old_run(server)
    assert_right(reading, LEADS)
    assert (reading.complete, reading.problems) == (True, ())


def test_nor_is_one_in_a_listed_folder(server):
    last = write_eta(server.folder, LEADS)[-1]
    asked = lambda: sum(path.endswith(last.name) for path, _ in server.requests)  # noqa: E731
    server.fault = lambda path, tries: 403 if path.endswith(last.name) and asked() else None
    assert not read(f"{server.url}/2024/03/01/12/").complete


def test_a_server_that_has_moved_is_followed(server):
    write_eta(server.folder / "new", LEADS)
    server.fault = lambda path, tries: (302, {"Location": f"/new{path[4:]}"}) if path.startswith("/eta") else None
    assert_right(old_run(server), LEADS)


@pytest.mark.parametrize("status", [302, 403, 429, 503])
@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_waited_for(server, clock, status, as_date):
    write(server.folder / "file", b"content")
    wait = formatdate(time.time() + 90, usegmt=True) if as_date else "90"
    server.fault = lambda path, tries: (status, {"Retry-After": wait}) if clock.now < 60 else None
    assert files.read_bytes(f"{server.url}/file") == b"content"
    assert len(server.requests) == 2


def test_a_long_ban_is_respected_without_waiting(server, clock):
    server.fault = lambda path, tries: (429, {"Retry-After": "600"})
    for name in ("one", "other"):
        with pytest.raises(UnavailableError, match="left alone for 10 minutes"):
            files.read_bytes(f"{server.url}/{name}")
    assert (len(server.requests), clock.now < 1) == (1, True)


def test_requests_keep_to_the_rate_limit(server, clock):
    write_eta(server.folder / "eta", LEADS)
    assert_right(old_run(server, requests_per_minute=30), LEADS)
    assert clock.now == 2 * (len(server.requests) - 1)
    assert server.agents == {"Mozilla/5.0 (compatible; calibrator)"}


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_a_bad_certificate_is_called_that(tmp_path):
    key, certificate = tmp_path / "key", tmp_path / "certificate"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=localhost"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    context, server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), FileServer(tmp_path)
    context.load_cert_chain(certificate, key)
    server.socket = context.wrap_socket(server.socket, server_side=True)
    with server, pytest.raises(UnavailableError, match=r"certificate is not trusted \(self.signed.*SSL_CERT_FILE"):
        files.read_bytes(f"https://127.0.0.1:{server.server_port}/file")
