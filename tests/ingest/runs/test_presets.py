"""Copies of the free models' servers, on loopback, and a first look at a source."""

import json
from typing import get_args

import numpy as np
import pytest

from calibrator.core.errors import InputError, MissingError
from calibrator.core.variables import lookup
from calibrator.ingest.runs import ForecastSettings, find_runs, probe_runs, wait_for_run
from calibrator.ingest.runs.presets import PRESETS
from tests.ingest.runs.made_up import LATITUDES, LONGITUDES, NODES, START, STATIONS, speeds, wind
from tests.ingest.runs.reading import assert_right, at_stations
from tests.ingest.runs.writing import by_station, coded, lat_lon, message, saved, write, write_eta, write_indexed

LEADS = 0, 3, 6
GFS = {
    "v16": "gfs.20240301/12/atmos/gfs.t12z.pgrb2.0p25.f00{}",
    "v17": "gfs.20240301/12/products/atmos/grib2/0p25/gfs.t12z.pres_a.0p25.f00{}.grib2",
}


def settings_of(server, preset, **more):
    return ForecastSettings(**{"source": server.url, "preset": preset, "max_lead_hours": 6, "step_hours": 3} | more)


def fetch(settings, *variables):
    return find_runs(settings, STATIONS, START, START + 11, variables=[*map(lookup, variables)])[0].read()


def winds(lead, height, nodes=NODES, **keys):
    """Twice as strong aloft."""
    factor, step = 1 if height == 10 else 2, f"{lead} hour fcst" if lead else "anl"
    return {
        f"{part.upper()}GRD:{height} m above ground:{step}": message(
            part, factor * one, lead=lead, height=height, **keys
        )
        for part, one in zip("uv", wind(*nodes, lead), strict=True)
    }


def write_gfs(folder, layout):
    for lead in LEADS:
        fields = {f"TMP:2 m above ground:{lead} hour fcst": coded((0, 0), 290, (103, 2), lead=lead)}
        fields |= {f"TMP:surface:{lead} hour fcst": coded((0, 0), 300, lead=lead)} | winds(lead, 10)
        if lead:
            fields[f"PRATE:surface:{lead} hour fcst"] = coded((1, 7), 0.01, lead=lead)
            fields[f"APCP:surface:0-{lead} hour acc fcst"] = coded((1, 8), lead / 2, lead=lead, over=(1, 0))
        path = write_indexed(folder / layout.format(lead), fields | winds(lead, 100))
    return path, np.cumsum([0, *map(len, fields.values())])


def test_every_preset_can_be_named():
    assert set(get_args(get_args(ForecastSettings.model_fields["preset"].annotation)[0])) == set(PRESETS)


@pytest.mark.parametrize("layout", GFS.values(), ids=GFS)
def test_gfs_in_either_layout_gives_each_wanted_byte_once(server, layout):
    path, offsets = write_gfs(server.folder, layout)
    settings = settings_of(server, "gfs", wait_minutes=1)
    reading = fetch(settings, "wind_speed", "temperature", "precipitation")
    assert_right(reading, LEADS)
    assert (reading.complete, reading.problems) == (True, ())
    np.testing.assert_allclose(at_stations(reading).precipitation[1:], 0.5, atol=1e-4)
    np.testing.assert_allclose(at_stations(reading).temperature, 16.85, atol=1e-3)
    spans = [span for name, span in server.requests if name.endswith(path.name) and span != "bytes=0-0"]
    assert spans == [f"bytes={offsets[first]}-{offsets[stop] - 1}" for first, stop in ((0, 1), (2, 4), (5, 6))]
    assert wait_for_run(settings, START, sleep=pytest.fail)


def test_rain_alone_is_not_missed_at_lead_0_and_a_lacking_field_costs_no_download(server):
    path, offsets = write_gfs(server.folder, GFS["v16"])
    reading = fetch(settings_of(server, "gfs"), "precipitation")
    assert (reading.complete, reading.problems) == (True, ())
    server.requests.clear()
    with pytest.raises(InputError, match=r"has no humidity\. It holds temperature, wind_speed, precipitation"):
        fetch(settings_of(server, "gfs"), "humidity")
    spans = [span for name, span in server.requests if name.endswith(path.name) and span != "bytes=0-0"]
    assert [int(span[6:-1]) > offsets[-1] for span in spans] == [True]


def test_gefs_has_a_file_for_each_member_and_its_100_m_wind_on_a_coarser_grid(server):
    coarse = LATITUDES[::2], np.arange(LONGITUDES[0], -37, 2)
    folder = server.folder / "gefs.20240301/12/atmos"
    for number, member in enumerate(["c00", "p01"]):
        keys = {"productDefinitionTemplateNumber": 1, "perturbationNumber": number}
        for lead in LEADS:
            last = write_indexed(folder / f"pgrb2sp25/ge{member}.t12z.pgrb2s.0p25.f00{lead}", winds(lead, 10, **keys))
            aloft = winds(lead, 100, np.meshgrid(*coarse, indexing="ij"), grid=lat_lon(*coarse), **keys)
            write_indexed(folder / f"pgrb2bp5/ge{member}.t12z.pgrb2b.0p50.f00{lead}", aloft)
    settings = settings_of(server, "gefs", members=2)
    assert_right(fetch(settings, "wind_speed"), LEADS)
    assert not any("pgrb2b" in name for name, _ in server.requests)
    reading = fetch(settings, "power")
    assert (reading.complete, reading.problems) == (True, ())
    aloft = reading.content[0].stations.wind_speed_100m.sel(lead_time=list(LEADS))
    np.testing.assert_allclose(aloft, speeds(LEADS)[..., None] * [2, 2], atol=0.01)
    last.unlink()
    reading = fetch(settings, "power")
    assert not reading.complete
    assert last.name in reading.problems[0]


@pytest.mark.parametrize(("preset", "kind"), [("ecmwf", "oper-fc"), ("ecmwf", "scda-fc"), ("ecmwf-ens", "enfo-ef")])
def test_ecmwfs_open_data(server, preset, kind):
    for lead in LEADS:
        contents = [*winds(lead, 10).values(), *winds(lead, 100).values()]
        contents += [coded((2, 22), 3 * lead, (103, 10), lead=lead, over=(2, max(lead - 3, 0)))]
        contents += [coded((1, 193), lead / 1000, lead=lead, over=(1, 0), centre=98)]
        path = write(server.folder / f"20240301/12z/ifs/0p25/{kind[:4]}/20240301120000-{lead}h-{kind}.grib2", *contents)
        offsets = np.cumsum([0, *map(len, contents)]).tolist()
        records = (
            {"param": name, "step": str(lead), "_offset": offsets[number], "_length": len(contents[number])}
            for number, name in enumerate(["10u", "10v", "100u", "100v", "10fg3", "tp"])
        )
        path.with_suffix(".index").write_text("\n".join(map(json.dumps, records)))
    reading = fetch(settings_of(server, preset), "power", "wind_gust", "precipitation")
    run = at_stations(reading).isel(station=0)
    assert (reading.complete, reading.problems) == (True, ())
    np.testing.assert_allclose(run.wind_speed_100m[::3], 2 * speeds(LEADS)[:, 0], atol=0.01)
    np.testing.assert_allclose([run.wind_gust[1:], run.precipitation[1:]], [[9] * 3 + [18] * 3, [1] * 6], atol=1e-4)


def test_a_run_that_the_server_never_makes_is_passed_over_quietly(server):
    folder = server.folder / "dataserver_modelos/eta/ams_08km/brutos"
    for day in (0, 1, 3):
        write_eta(folder, LEADS, START - 12 + 24 * day)
    settings = settings_of(server, "eta-8km", wait_minutes=240)
    readings = [parcel.read() for parcel in find_runs(settings, STATIONS, START - 12, START + 80)]
    assert [len(reading.content) for reading in readings] == [1, 0, 1, 0, 0, 0, 1, 0]
    assert [problem[:25] for one in readings for problem in one.problems] == ["run 2024-03-03T00 is not "]
    assert wait_for_run(settings, START + 24, sleep=pytest.fail)
    write_eta(folder, [0], START + 24)
    assert not wait_for_run(settings, START + 24, sleep=lambda _: None, clock=iter([0, 1e9]).__next__)


def test_probing_a_server_reads_one_step_of_its_newest_run(server):
    write_gfs(server.folder, GFS["v16"])
    settings = settings_of(server, "gfs", max_lead_hours=264, predictors=["humidity"])
    line = probe_runs(settings, [lookup("power")], START + 13).line
    assert line.endswith("run is 2024-03-01T12, 13 h old, with wind_speed, wind_speed_100m; it lacks humidity")
    assert len(server.requests) < 20
    with pytest.raises(MissingError, match=r"no run was found.*looked for"):
        probe_runs(settings, [lookup("power")], START + 900)


def test_probing_files(tmp_path):
    settings = ForecastSettings(source=str(saved(by_station([START - 24, START]), tmp_path)))
    assert (
        "2024-03-01T12, 1,000 h old, with wind_speed" in probe_runs(settings, [lookup("wind_speed")], START + 1000).line
    )
    with pytest.raises(InputError, match=r"has no temperature\. It holds wind_speed"):
        probe_runs(settings, [lookup("temperature")], START)
