"""Folders, globs and templates on a local disk, and the settings."""

import numpy as np
import pytest
from pydantic import ValidationError

from calibrator.core.errors import InputError
from calibrator.ingest import files
from calibrator.ingest.runs import ForecastSettings, find_runs, wait_for_run
from calibrator.simulate.eta import LAYOUT, write_eta_runs
from calibrator.simulate.site import simulate_site
from tests.ingest.runs.made_up import START, speeds
from tests.ingest.runs.reading import assert_right, at_stations, find, read
from tests.ingest.runs.writing import by_station, pair, write, write_eta

SOURCES = ["", "*/*/*/*/*.grib2", "**/*.grib2", LAYOUT, "{start:%Y/%m/%d/%H}", "{init:%Y/%m/%d/%H}/Eta*"]


def test_a_simulated_site_comes_back_from_its_eta_files(tmp_path):
    site = simulate_site(stations=5, days=2, lead_hours=3)
    parcels = find_runs(ForecastSettings(source=write_eta_runs(site, tmp_path)), site.stations, None, None)
    found = [at_stations(parcel.read()) for parcel in parcels]
    assert [run.init_time for run in found] == list(site.forecasts.init_time)
    for name in site.forecasts:
        np.testing.assert_allclose([run[name] for run in found], site.forecasts[name], atol=0.03)


@pytest.mark.parametrize("source", SOURCES)
def test_runs_are_found_by_name_without_reading_any(tmp_path, monkeypatch, source):
    folder = tmp_path / "eta [copy] (1)"
    for day in range(4):
        write_eta(folder, range(3), START + 24 * day)
    with monkeypatch.context() as patch:
        patch.delattr(files, "read_bytes")
        parcels = find(folder / source, START + 1, START + 48)
    assert [parcel.key[-13:] for parcel in parcels] == ["2024-03-02T12", "2024-03-03T12"]
    assert_right(parcels[0].read(), range(3))
    assert len(find(folder / source)) == 4


@pytest.mark.parametrize("source", ["", LAYOUT])
def test_only_the_run_that_grew_changes_its_version(tmp_path, source):
    for day in range(2):
        write_eta(tmp_path, range(2), START + 24 * day)
    before = find(tmp_path / source)
    write_eta(tmp_path, [2], START + 24)
    after = find(tmp_path / source)
    assert [(old.key == new.key, old.version == new.version) for old, new in zip(before, after, strict=True)] == [
        (True, True),
        (True, False),
    ]


@pytest.mark.parametrize("damage", [lambda content: content[:300], lambda content: b"", lambda content: b"<html>"])
def test_one_bad_file_is_reported_and_its_hour_interpolated(tmp_path, damage):
    paths = write_eta(tmp_path, range(4))
    paths[2].write_bytes(damage(paths[2].read_bytes()))
    reading = read(tmp_path)
    assert_right(reading, range(4))
    assert at_stations(reading).interpolated.values.tolist() == [False, False, True, False]
    assert [paths[2].name in problem for problem in reading.problems] == [True]


@pytest.mark.parametrize("kind", ["grib", "netcdf"])
def test_a_file_replaced_between_finding_and_reading_is_not_taken_for_the_old_run(tmp_path, kind):
    def publish(start):
        content = pair(start=start) if kind == "grib" else by_station([start]).to_netcdf(engine="netcdf4")
        write(tmp_path / "new", content).replace(tmp_path / "latest")

    publish(START)
    (parcel,) = find(tmp_path / "latest")
    publish(START + 24)
    with pytest.raises(InputError, match="changed while"):
        parcel.read()


def test_a_stray_file_fails_alone(tmp_path):
    write(tmp_path / "run.grib2", pair())
    write(tmp_path / "photo.jpg", b"\xff\xd8\xff")
    run, stray = find(tmp_path)
    assert_right(run.read())
    with pytest.raises(InputError, match=r"photo\.jpg.*not GRIB"):
        stray.read()


def test_files_named_by_their_valid_time_make_one_run(tmp_path):
    for lead in (0, 3, 6):
        write(tmp_path / f"wind_20240301{12 + lead}.grib2", pair(lead))
    (parcel,) = find(tmp_path, START, START)
    assert at_stations(parcel.read()).interpolated.sum() == 4


def test_two_times_in_a_name_may_be_a_span(tmp_path):
    assert_right(read(write(tmp_path / "one" / "eta_2024030112-2024030114.grib2", *map(pair, range(3)))), range(3))
    by_station(START + 24 * np.arange(30)).to_netcdf(tmp_path / "runs_2024030112_2024033012.nc")
    assert len(find(tmp_path / "*.nc", START + 500, START + 550)) == 2


def test_old_files_with_a_date_in_their_name_are_not_opened(tmp_path):
    for day in (1, 2):
        write(tmp_path / f"run_2023-01-0{day}.nc", b"rubbish")
    for name, start in (("02-29", START - 24), ("03-01", START)):
        by_station([start]).to_netcdf(tmp_path / f"run_2024-{name}.nc")
    assert [parcel.key[-13:] for parcel in find(tmp_path, START - 1, START + 1)] == ["2024-03-01T12"]


def test_a_template_that_names_only_the_day(tmp_path):
    write(tmp_path / "20240301.grib2", pair())
    for window in ((None, None), (START - 1, START)):
        (parcel,) = find(tmp_path / "{start:%Y%m%d}.grib2", *window, run_hours=[12])
        assert_right(parcel.read())


@pytest.mark.parametrize("source", ["absent.nc", "*.grib2", "absent/{start}/{lead}.grib2"])
def test_a_source_that_does_not_exist(tmp_path, source):
    with pytest.raises(InputError, match="no such"):
        find(tmp_path / source, START, START)


@pytest.mark.parametrize(("yesterday", "arrives", "expected"), [(True, 3, True), (False, 2, True), (True, 99, False)])
def test_waiting_for_a_run_on_disk(tmp_path, yesterday, arrives, expected):
    if yesterday:
        write_eta(tmp_path, range(3), START - 24)
    last = write_eta(tmp_path, range(3))[-1]
    content, pauses = last.read_bytes(), []
    last.write_bytes(content[:-50])

    def sleep(seconds):
        pauses.append(seconds)
        if len(pauses) == arrives:
            last.write_bytes(content)

    settings = ForecastSettings(source=f"{tmp_path}/{LAYOUT}", max_lead_hours=2, wait_minutes=4.5)
    assert wait_for_run(settings, START + 5, sleep=sleep, clock=lambda: sum(pauses)) == expected
    assert sum(pauses) == min(60 * arrives, 270)


def test_there_is_no_waiting_without_a_template_or_minutes(tmp_path):
    for settings in ({"source": str(tmp_path), "wait_minutes": 5}, {"source": f"{tmp_path}/{LAYOUT}"}):
        assert wait_for_run(ForecastSettings(**settings), START, sleep=pytest.fail)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({}, "give a source, or a preset"),
        ({"preset": "eta"}, "eta-8km"),
        ({"source": "{start}/{vaild}.grb"}, "vaild. is no field"),
        ({"source": "{valid}.grb"}, "needs the run's start"),
        ({"source": "{start:YYYYMMDD}.grb"}, "no usable format"),
        ({"source": "x", "u_parameter": 9}, "both u_parameter and v_parameter"),
    ],
)
def test_bad_settings(settings, said):
    with pytest.raises(ValidationError, match=said):
        ForecastSettings(**settings)


def test_a_preset_gives_defaults_that_settings_override():
    assert ForecastSettings(preset="eta-8km").latency_hours == 7
    assert ForecastSettings(preset="eta-8km", latency_hours=0).latency_hours == 0
    assert ForecastSettings(preset="gfs", max_lead_hours=127).leads[-4:] == [119, 120, 123, 126]
    assert "secret" not in repr(ForecastSettings(source="https://server.invalid/run.nc?key=secret"))


def table(start, *, with_start=True):
    rows = by_station([start]).to_dataframe().reset_index()
    rows["valid_time"] = rows.init_time + rows.pop("lead_time") * np.timedelta64(1, "h")
    return rows.drop(columns=[] if with_start else "init_time").to_csv(index=False).encode()


@pytest.mark.parametrize("source", ["", "*.csv", "run_{start}.csv", "run_{start}*"])
@pytest.mark.parametrize("with_start", [True, False])
def test_tables_are_runs_and_the_notes_beside_them_are_not(tmp_path, source, with_start):
    for day in (1, 2):
        write(tmp_path / f"run_2024030{day}12.csv", table(START + 24 * (day - 1), with_start=with_start))
    write(tmp_path / "run_2024030112.txt", b"Delivered on time.")
    write(tmp_path / "stations.csv", b"station,latitude,longitude\nA,1,2\n")
    parcels = find(tmp_path / source)
    assert [parcel.key[-13:] for parcel in parcels] == ["2024-03-01T12", "2024-03-02T12"]
    reading = parcels[0].read()
    np.testing.assert_allclose(at_stations(reading).wind_speed, speeds(range(3)), rtol=1e-6)
    assert not reading.problems


def test_beside_grib_only_a_table_with_starts_is_a_run(tmp_path):
    write(tmp_path / "run.grib2", pair())
    write(tmp_path / "vendor.csv", table(START + 24))
    write(tmp_path / "observed_2024030312.csv", table(START + 48, with_start=False))
    assert [parcel.key[-13:] for parcel in find(tmp_path)] == ["2024-03-01T12", "2024-03-02T12"]
