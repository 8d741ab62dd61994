"""Runs on servers that copy CPTEC's and NCEP's layouts, on loopback."""

import json
import logging

import numpy as np
import pytest

from calibrator.core.errors import InputError, SettingsError, UnavailableError
from calibrator.ingest import web
from calibrator.ingest.runs import ForecastSettings, find_runs, grib_messages, wait_for_run
from calibrator.simulate.eta import LAYOUT
from harness.servers import free_ports
from tests.ingest.runs.made_up import NODES, START, STATIONS, U, V, wind
from tests.ingest.runs.reading import assert_right, at_stations, read
from tests.ingest.runs.writing import CONTROL, grads_time, gridded, message, pair, write, write_eta

ETA = "dataserver_modelos/eta/ams_08km/brutos"
LEADS = range(9)


def find(source, start=START, end=START + 7, **settings):
    settings = {"preset": "eta-8km", "max_lead_hours": LEADS[-1]} | settings
    return find_runs(ForecastSettings(source=source, **settings), STATIONS, start, end)


def fetch(source, **settings):
    return find(source, **settings)[0].read()


@pytest.fixture
def run(server):
    return write_eta(server.folder / ETA, LEADS)


def test_only_the_winds_bytes_are_fetched_several_at_a_time(server, run):
    server.fault = lambda path, tries: "slow"
    reading = fetch(server.url)
    assert_right(reading, LEADS)
    assert (reading.complete, reading.problems) == (True, ())
    offsets = [int(line.split(":")[1]) for line in run[4].with_suffix(".inv").read_text().splitlines()]
    assert [span for path, span in server.requests if path.endswith(run[4].name)] == [
        f"bytes={offsets[1]}-{offsets[3] - 1}"
    ]
    assert 4 < server.most_active <= 6


@pytest.mark.parametrize("fault", [500, 503, 429, "cut", "shifted"])
def test_passing_faults_end_in_the_right_data(server, run, fault):
    server.fault = lambda path, tries: fault if tries < 2 else None
    reading = fetch(server.url)
    assert_right(reading, LEADS)
    assert (reading.complete, reading.problems) == (True, ())


@pytest.mark.parametrize(("suffix", "fault"), [("", "whole"), (".inv", 404), (".inv", 500), (".inv", "page")])
def test_ignored_ranges_and_missing_inventories_do_no_harm(server, run, suffix, fault):
    server.fault = lambda path, tries: fault if path.endswith(suffix) else None
    reading = fetch(server.url)
    assert_right(reading, LEADS)
    assert (reading.complete, reading.problems) == (True, ())


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text.replace(":10 m", ":x").replace(":100 m", ":10 m"),
        lambda text: text.replace(":d=", "1:d="),
        lambda text: "\n".join(text.splitlines()[:2]),
    ],
    ids=["points at 100 m", "stale offsets", "cut off"],
)
def test_a_wrong_inventory_is_not_believed(server, run, spoil):
    for inventory in (path.with_suffix(".inv") for path in run):
        inventory.write_text(spoil(inventory.read_text()))
    assert_right(fetch(server.url), LEADS)


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (404, "leads 4 are missing"),
        (500, "HTTP 500"),
        (403, "refused"),
        ("cut", "cut off"),
        ("page", "not begin like"),
        ("silent", "timed out"),
    ],
)
def test_one_lasting_fault_costs_one_hour_until_the_next_reading(server, run, monkeypatch, fault, said):
    if fault == "silent":
        monkeypatch.setattr(web, "SILENCE_SECONDS", 0.5)
    server.fault = lambda path, tries: fault if path.endswith(run[4].name) else None
    reading = fetch(server.url)
    assert not reading.complete
    assert said in reading.problems[0]
    assert np.flatnonzero(at_stations(reading).interpolated).tolist() == [4]
    server.fault = lambda path, tries: None
    assert fetch(server.url).complete


def test_a_partial_run_is_used_and_then_completed(server):
    write_eta(server.folder / ETA, range(5))
    partial = fetch(server.url, max_lead_hours=264)
    assert (partial.complete, at_stations(partial).lead_time.max()) == (False, 4)
    assert len(server.requests) < 110  # of 530
    assert find(server.url, START, START + 84)[0].read().complete  # by then no more will come
    write_eta(server.folder / ETA, range(5, 9))
    assert fetch(server.url).complete


def test_an_absent_run_takes_a_few_requests(server):
    reading = fetch(server.url, max_lead_hours=264)
    assert (reading.content, reading.complete) == ((), False)
    assert f"{server.url}/{ETA}/2024/03/01/12/Eta_ams_08km_2024030112_2024030112.grib2" in reading.problems[0]
    assert len(server.requests) == 4
    assert fetch(server.url, end=START + 6).problems == ()  # it is not due yet


def test_a_failing_server_is_given_up_after_two_runs(server):
    server.fault = lambda path, tries: 500
    for parcel in find(server.url, START - 240, START):
        with pytest.raises(UnavailableError, match="HTTP 500"):
            parcel.read()
    assert len({path.rpartition("/")[0] for path, _ in server.requests}) == 2


def test_a_server_that_dies_during_a_run_is_not_asked_for_the_rest(server):
    write_eta(server.folder / ETA, [*range(20), 264])
    server.fault = lambda path, tries: 500 if len(server.requests) > 30 else None
    reading = fetch(server.url, max_lead_hours=264)
    assert (len(reading.content), reading.complete) == (1, False)
    assert len({path for path, _ in server.requests if path.endswith(".grib2")}) < 30


def test_no_secret_reaches_a_log_a_key_or_a_message(server, run, caplog):
    caplog.set_level(logging.DEBUG)
    run[3].write_bytes(b"rubbish")
    (parcel,) = find(server.url.replace("//", "//user:secret@") + "?token=secret")
    reading = parcel.read()
    with pytest.raises(UnavailableError, match="no connection") as error:
        fetch(f"http://user:secret@127.0.0.1:{free_ports(1)[0]}?token=secret")
    assert reading.problems
    assert "secret" not in f"{parcel.key} {reading.problems} {caplog.text} {error.value}"


def test_a_url_template_needs_a_window(server):
    with pytest.raises(SettingsError, match="--from and --to"):
        find(server.url, None)


def test_waiting_for_the_last_file_of_the_newest_run(server, run):
    content, pauses = run[-1].read_bytes(), []
    run[-1].unlink()

    def sleep(seconds):
        pauses.append(seconds)
        server.fault = lambda path, tries: 503 if len(pauses) == 1 else None
        run[-1].write_bytes(content[: len(content) * len(pauses) // 3])

    settings = ForecastSettings(preset="eta-8km", source=server.url, max_lead_hours=8, wait_minutes=60)
    assert wait_for_run(settings, START + 11, sleep=sleep, clock=lambda: sum(pauses))
    assert len(pauses) == 3


@pytest.mark.parametrize("numbers", [(9, 10), (11, 12)], ids=["preset", "descriptor"])
def test_the_40_km_preset_reads_only_the_start_of_each_file(server, monkeypatch, numbers):
    monkeypatch.setattr(grib_messages, "REMOTE_BLOCK", 2048)
    rest = message(40, U, edition=1) * 100
    for lead in range(3):
        winds = (
            message(number, values, edition=1, lead=lead, start=START - 12)
            for number, values in zip(numbers, wind(*NODES, lead), strict=True)
        )
        path = write(server.folder / f"mirror/2024/03/01/00/eta_40km_2024030100+202403010{lead}.grb", *winds, rest)
        if numbers[0] != 9:
            variables = "dtype grib\nvars 2\nu10m 0 11,105,10\nv10m 0 12,105,10\nendvars"
            path.with_suffix(".ctl").write_text(CONTROL.partition("VARS")[0].format(options="") + variables)
    assert_right(fetch(f"{server.url}/mirror", start=START - 12, preset="eta-40km", max_lead_hours=2), range(3))
    assert server.bytes_sent < len(rest) / 2


def test_ecmwfs_inventories_and_fields_that_lie_apart(server):
    contents = {"10v": message("v", V), "100u": message("u", U, height=100), "10u": message("u", U)}
    size = len(contents["10u"])
    write(server.folder / "2024030112-0h.grib2", *contents.values())
    records = ({"param": name, "_offset": number * size, "_length": size} for number, name in enumerate(contents))
    (server.folder / "2024030112-0h.index").write_text("\n".join(map(json.dumps, records)))
    assert_right(fetch(server.url + "/{start}-{lead}h.grib2", preset=None))
    assert ("/2024030112-0h.grib2", f"bytes={2 * size}-{3 * size - 1}") in server.requests


def write_every_format(folder):
    write_eta(folder / "eta", range(3))
    write(folder / "run.grib2", *map(pair, range(3)))
    write(folder / "run.bin", *map(grads_time, range(3)))
    write(folder / "run.ctl", CONTROL.format(options="").encode())
    gridded().to_netcdf(folder / "2024030112.nc")
    gridded().to_zarr(folder / "run.zarr", zarr_format=2)
    return ["run.grib2", "run.ctl", "2024030112.nc", "run.zarr", "eta/2024/03/01/12/", "eta/2024/03/01/12/*.grib2"]


def test_every_format_over_http(server):
    for source in write_every_format(server.folder):
        assert_right(read(f"{server.url}/{source}"), range(3))
    assert fetch(server.url + "/{start}.nc", preset=None, max_lead_hours=2).complete
    with pytest.raises(InputError, match="HTTP 404"):
        read(f"{server.url}/absent.nc")


@pytest.mark.slow
def test_every_format_on_s3(tmp_path, s3):
    sources = write_every_format(tmp_path)
    s3.put(f"{tmp_path}/", "bucket/runs/", recursive=True)
    for source in [*sources, "eta"]:
        assert_right(read(f"s3://bucket/runs/{source}"), range(3))
    readings = [parcel.read() for parcel in find(f"s3://bucket/runs/eta/{LAYOUT}", START - 12, max_lead_hours=2)]
    assert [(len(reading.content), reading.complete) for reading in readings] == [(0, False), (1, True)]
    s3.pipe_file("bucket/runs/eta/2024/03/01/12/Eta_ams_08km_2024030112_2024030115.grib2", pair(3))
    assert_right(read("s3://bucket/runs/eta"), range(4))
