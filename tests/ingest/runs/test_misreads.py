"""Files that could pass for something else, and runs that are broken."""

import bz2
import gzip

import numpy as np
import pytest
import xarray as xr

from calibrator.core.errors import InputError, MissingError
from calibrator.core.hours import to_datetime, to_times
from calibrator.ingest import limits
from tests.ingest.runs.made_up import NODES, START, STATIONS, U, V, places, speeds, wind
from tests.ingest.runs.reading import assert_right, at_stations, find, read
from tests.ingest.runs.writing import by_station, gridded, message, pair, saved, write

LEADS = 0, 1, 2
TIMES = to_times(START + np.arange(3))
DERIVED = {
    "edition 2": lambda mean: {"productDefinitionTemplateNumber": 2, "derivedForecast": 0 if mean else 2},
    "ECMWF's edition 1": lambda mean: {"edition": 1, "centre": 98, "marsType": "em" if mean else "es"},
}


def timeless():
    return gridded().drop_vars("time").assign_coords(step=TIMES).rename(step="time")


@pytest.mark.parametrize("keys", DERIVED.values(), ids=DERIVED)
def test_an_ensembles_mean_is_a_wind_and_its_spread_is_not(tmp_path, keys):
    spread = [message(name, 1 + 0 * U, **keys(False)) for name in "uv"]
    reading = read(write(tmp_path / "run", *spread, pair(**keys(True))))
    assert_right(reading)
    assert (reading.problems, at_stations(reading).ensemble_member) == ((), 0)
    with pytest.raises(InputError, match=r"has no 10 m wind.*a spread"):
        read(write(tmp_path / "run", *spread))


def test_the_mean_is_no_member_beside_the_members(tmp_path):
    mean = [message(name, 9 + U, **DERIVED["edition 2"](True)) for name in "uv"]
    reading = read(write(tmp_path / "run", *mean, pair(productDefinitionTemplateNumber=1, perturbationNumber=0)))
    assert_right(reading)
    assert not reading.problems


@pytest.mark.parametrize("names", [("ens_p01.nc", "ens_p12.nc"), ("member_1/run.nc", "member_12/run.nc")])
def test_members_that_only_their_names_tell_apart(tmp_path, names):
    for factor, name in enumerate(("control.nc", *names), 1):
        write(tmp_path / name, (factor * gridded()).to_netcdf(engine="netcdf4"))
    speed = read(tmp_path).content[0].stations.wind_speed
    assert speed.ensemble_member.values.tolist() == [0, 1, 12]
    np.testing.assert_allclose(speed, speeds(LEADS)[..., None] * [1, 2, 3], rtol=1e-5)


def test_numbered_parts_of_a_run_are_no_members(tmp_path):
    for lead in LEADS:
        saved(gridded([lead]), tmp_path, f"run_p{lead + 1}.nc")
    assert_right(read(tmp_path), LEADS)


@pytest.mark.parametrize("files", [1, 3])
def test_a_moving_nest_is_placed_anew_at_each_step(tmp_path, files):
    longitudes = np.array([NODES[1] + lead for lead in LEADS])
    u, v = np.array([wind(NODES[0], longitudes[lead], lead) for lead in LEADS]).swapaxes(0, 1)
    fields = {"U10": u, "V10": v, "XLAT": NODES[0] + 0 * longitudes, "XLONG": longitudes}
    run = xr.Dataset({name: (("Time", "south_north", "west_east"), values) for name, values in fields.items()})
    run["Times"] = "Time", [f"{to_datetime(START + lead):%Y-%m-%d_%H:00:00}" for lead in LEADS]
    run.attrs = {"SIMULATION_START_DATE": "2024-03-01_12:00:00"}
    for number, times in enumerate(np.split(np.arange(3), files)):
        saved(run.isel(Time=times), tmp_path, f"wrfout_{number}")
    stations = places(inside=(-20.3, -43.6), left_behind=(-20, -46.5))
    reading = read(tmp_path, stations)
    assert_right(reading, LEADS, stations.isel(station=[0]))
    assert at_stations(reading).wind_speed[:, 1].notnull().values.tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("owner", "attributes"),
    [
        ("time", {"reference_date": "2024.03.01 12:00:00 UTC"}),
        ("u10 v10", {"initial_time": "03/01/2024 (12:00)"}),
        ("", {"init_time": "2024-03-01T12:00:00Z"}),
    ],
)
def test_a_start_in_an_attribute_outweighs_one_in_the_name(tmp_path, owner, attributes):
    run = timeless()
    for holder in [run[name] for name in owner.split()] or [run]:
        holder.attrs.update(attributes)
    assert_right(read(saved(run, tmp_path, "made_2024030106.nc")), LEADS)


def test_a_time_in_the_name_is_the_start_unless_it_may_be_a_valid_time(tmp_path):
    assert_right(read(saved(timeless(), tmp_path, "run_2024030112.nc")), LEADS)
    for run in (timeless(), timeless().isel(time=[2])):
        with pytest.raises(InputError, match="does not say when its run starts"):
            read(saved(run, tmp_path, "valid_2024030114.nc"))


def test_era5_has_each_hour_in_one_of_its_versions(tmp_path):
    run = gridded()
    early = run.step < run.step[2]
    assert_right(read(saved(xr.concat([run.where(early), run.where(~early)], "expver"), tmp_path)), LEADS)


@pytest.mark.parametrize("ids", [{"point_stid": ("point", ["A", "B", "corner"])}, {}])
def test_herbies_points_go_by_id_or_else_by_place(tmp_path, ids):
    points = {name: xr.DataArray(STATIONS[name].values, dims="point") for name in ("latitude", "longitude")}
    run = gridded().interp(points).assign_coords(ids).isel(point=[2, 0, 1])
    reading = read(saved(run, tmp_path), xr.concat([STATIONS, places(far=(-20.3, -43.3))], "station"))
    assert_right(reading, LEADS)
    assert reading.problems[0].endswith("that it lacks: far")


@pytest.mark.parametrize("pack", [bz2.compress, gzip.compress])
def test_packed_files(tmp_path, server, monkeypatch, pack):
    for content in (bytes(gridded().to_netcdf(engine="netcdf4")), b"".join(map(pair, LEADS))):
        path = write(tmp_path / "run.z", pack(content))
        assert_right(read(path), LEADS)
        assert_right(read(f"{server.url}/run.z"), LEADS)
    with pytest.raises(InputError, match="cannot be unpacked"):
        read(write(path, pack(content)[:-9]))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10**5)
    with pytest.raises(InputError, match="unpacked bytes is over the limit"):
        read(write(path, pack(bytes(10**6))))


def test_an_empty_folder_is_called_that(tmp_path):
    with pytest.raises(MissingError, match="is an empty folder"):
        find(tmp_path)


def spoiled(value, where=...):
    run = by_station(leads=range(4)).assign(t2m=lambda run: (run.wind_speed + 10).assign_attrs(units="degC"))
    run.wind_speed.values[where] = value
    return run


@pytest.mark.parametrize(
    ("run", "said", "left"),
    [
        (spoiled(0), "is zero throughout", 0),
        (spoiled(np.nan), "has no values at all", 0),
        (spoiled(99, (0, 1, 2)), "has impossible values (outside 0 to 75 m/s) at leads 1;", 11),
        (spoiled(-9, (0, 1, 2)), "has impossible values", 11),
    ],
)
def test_a_broken_field_is_left_out_and_the_run_marked(tmp_path, run, said, left):
    reading = read(saved(run, tmp_path), predictors=["temperature"])
    found = at_stations(reading)
    assert (found.attrs, found.wind_speed.count(), found.temperature.count()) == ({"broken": True}, left, 12)
    assert [f"wind_speed {said}" in problem for problem in reading.problems] == [True]


def test_a_member_or_a_grids_step_of_zeros_is_left_out_alone(tmp_path):
    members = xr.concat([spoiled(3), spoiled(0)], "ensemble_member")
    speed = read(saved(members, tmp_path)).content[0].stations.wind_speed
    assert speed.count(["lead_time", "station"]).values.tolist() == [12, 0]
    reading = read(write(tmp_path / "run", pair(0), *(message(name, 0 * V, lead=1) for name in "uv"), pair(2)))
    assert_right(reading, LEADS)
    assert at_stations(reading).interpolated.values.tolist() == [False, True, False]


def test_calms_dry_days_and_nights_are_not_broken(tmp_path):
    run = spoiled(0, (..., 0))
    run = run.assign(precipitation=0 * run.t2m.drop_attrs(), radiation=0 * run.t2m.drop_attrs())
    for stations in (STATIONS, STATIONS.isel(station=[0])):
        reading = read(saved(run, tmp_path), stations, predictors=["precipitation", "radiation"])
        assert (reading.problems, at_stations(reading).attrs) == ((), {})
        assert (at_stations(reading).wind_speed[:, 0] == 0).all()


def test_rain_in_the_wrong_units_is_dropped_whole(tmp_path):
    run = by_station().assign(precipitation=lambda run: (run.wind_speed - 1).assign_attrs(units="m"))
    run.precipitation[..., 0] = 0.1
    reading = read(saved(run, tmp_path), variables=["precipitation"])
    assert "units must be wrong" in reading.problems[0]
    assert not at_stations(reading).precipitation.count()
