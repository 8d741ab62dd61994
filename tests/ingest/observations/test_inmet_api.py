"""Against a copy of INMET's server on loopback."""

import json
import logging
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest
from pydantic import ValidationError

from calibrator.core.errors import CalibratorError, InputError, UnavailableError
from calibrator.core.hours import parse_hour
from calibrator.ingest import web
from calibrator.ingest.observations import ObservationSettings, find_observations, inmet_api
from tests.ingest.observations.samples import clean, network, values

pytestmark = pytest.mark.slow
TOKEN = "made-up-token-0123456789"


class Inmet(BaseHTTPRequestHandler):
    """The speed is a tenth of the hour. `server.faults` lists what goes wrong with each station's next calls."""

    def do_GET(self):
        start, end, station, token = self.path.split("/")[3:]
        self.server.calls.append((station, start, end))
        records = [
            {"CD_ESTACAO": station, "DT_MEDICAO": f"{at:%F}", "HR_MEDICAO": f"{at:%H%M}", "VEN_VEL": str(at.hour / 10)}
            for at in pd.date_range(start, f"{end} 23:00", freq="h")
        ]
        body = json.dumps(records).encode()
        faults = self.server.faults.get(station)
        fault = faults.pop(0) if faults else None
        if not self.headers["User-Agent"].startswith("Mozilla"):
            self.reply(403, b"")
        elif token != TOKEN:
            self.reply(200, "CHAVE INVÁLIDA!".encode())
        elif isinstance(fault, int):
            self.reply(fault, b"" if fault == 204 else self.path.encode())
        elif fault == "slow":
            time.sleep(1)
        else:
            bodies = {
                None: body,
                "cut off": body[:100],
                "short json": body[:100],
                "empty list": b"[]",
                "web page": f"<html><p>Cannot GET {self.path}</p></html>".encode(),
                "other station": body.replace(station.encode(), b"Z999"),
                "token as a value": body.replace(b"0.1", token.encode()),
            }
            self.reply(200, bodies[fault], len(body) if fault == "cut off" else None)

    def reply(self, status, body, length=None):
        self.send_response(status)
        self.send_header("Content-Length", str(length or len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, caplog):
    monkeypatch.setenv("INMET_TOKEN", TOKEN)
    monkeypatch.setattr(web, "PAUSES", (0, 0, 0))
    monkeypatch.setattr(web, "SILENCE_SECONDS", 0.5)
    caplog.set_level(logging.DEBUG)
    with ThreadingHTTPServer(("127.0.0.1", 0), Inmet) as server:
        server.calls, server.faults = [], {}
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()
    assert not [record for record in caplog.get_records("call") if TOKEN[:12] in record.getMessage()]


def parcels(server, *stations, start="2024-03-01T12", end="2024-03-02T00"):
    settings = ObservationSettings(source=f"http://127.0.0.1:{server.server_port}{inmet_api.ROUTE}")
    return find_observations(settings, network(*stations), parse_hour(start), parse_hour(end))


def test_the_window_is_fetched_for_the_stations_that_are_inmets(server):
    (parcel,) = parcels(server, "A901", "F902", "wind farm")
    assert not server.calls
    reading = parcel.read()
    assert sorted(server.calls) == [(station, "2024-03-01", "2024-03-02") for station in ("A901", "F902")]
    assert len(clean(reading)) == 2 * 48
    assert values(reading)["F902", "2024-03-01T13"] == 1.3
    assert (parcel.version, reading.complete) == (None, False)
    assert TOKEN not in repr(parcel) + repr(reading)


def test_a_long_window_is_split_without_gap_or_overlap():
    windows = inmet_api.windows(parse_hour("2022-01-01T05"), parse_hour("2024-03-01T00"))
    days = [day for window in windows for day in pd.date_range(*window)]
    assert days == list(pd.date_range("2022-01-01", "2024-03-01"))
    assert max(len(pd.date_range(*window)) for window in windows) <= 365


@pytest.mark.parametrize("fault", [500, 503, 429, "slow", "cut off", "short json"])
def test_a_passing_fault_is_outlasted(server, fault):
    server.faults["A901"] = [fault]
    assert len(clean(parcels(server, "A901")[0].read())) == 48


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (204, "no data for 'A901'"),
        ("empty list", "no data for 'A901'"),
        (403, "HTTP 403"),
        (404, "HTTP 404"),
        (500, "HTTP 500"),
        ("slow", "timed out"),
        ("cut off", "cut off"),
        ("short json", "cut off"),
        ("web page", "answered 'Cannot GET"),
        ("other station", "'Z999' instead"),
    ],
)
def test_a_lasting_fault_costs_only_its_station_and_never_shows_the_token(server, fault, message):
    server.faults["A901"] = [fault] * 20
    reading = parcels(server, "A901", "A902")[0].read()
    assert {station for station, _ in values(reading)} == {"A902"}
    assert message in reading.problems[0]
    with pytest.raises(CalibratorError, match=message) as caught:
        parcels(server, "A901")[0].read()
    assert (caught.value.__cause__, caught.value.__context__) == (None, None)
    assert TOKEN[:8] not in str(caught.value) + str(reading.problems)


def test_a_token_that_the_server_repeats_is_not_passed_on(server):
    server.faults["A901"] = ["token as a value"]
    (problem,) = parcels(server, "A901")[0].read().problems
    assert "is not a number" in problem
    assert TOKEN[:8] not in problem


def test_a_wrong_token_or_a_dead_server_is_not_asked_about_every_station(server, monkeypatch):
    stations = [f"A{number}" for number in range(900, 960)]
    server.faults = {station: [500] * 4 for station in stations}
    with pytest.raises(UnavailableError, match="HTTP 500"):
        parcels(server, *stations)[0].read()
    assert len(set(server.calls)) <= inmet_api.FAILURES_IN_A_ROW + inmet_api.CALLS_AT_ONCE
    server.calls.clear()
    monkeypatch.setenv("INMET_TOKEN", "wrong/token")
    with pytest.raises(InputError, match=r"CHAVE INVÁLIDA.*check INMET_TOKEN"):
        parcels(server, *stations)[0].read()
    assert len(server.calls) <= inmet_api.CALLS_AT_ONCE


def test_the_token_comes_from_the_environment_alone(server, monkeypatch):
    monkeypatch.delenv("INMET_TOKEN")
    with pytest.raises(InputError, match="environment variable INMET_TOKEN"):
        parcels(server, "A901")[0].read()
    assert not server.calls
    with pytest.raises(ValidationError, match="INMET_TOKEN") as caught:
        ObservationSettings(source="http://127.0.0.1:1" + inmet_api.ROUTE.replace("{token}", TOKEN))
    assert TOKEN[-8:] not in str(caught.value)
