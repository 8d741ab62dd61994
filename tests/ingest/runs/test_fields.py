"""Fields beyond the 10 m wind: which are taken, in what units, and for which hours."""

import numpy as np
import pytest
import xarray as xr

from calibrator.core.errors import InputError
from calibrator.core.hours import to_times
from calibrator.core.variables import lookup
from calibrator.ingest.runs import ForecastSettings, datasets, runs_in
from tests.ingest.runs.made_up import START, STATIONS, U, V, speeds
from tests.ingest.runs.reading import assert_right, at_stations, read
from tests.ingest.runs.writing import CONTROL, by_station, coded, grads_time, gridded, message, pair, saved, write

RAIN = np.array([0.5, 0, 2, 1, 0, 0, 3, 0.25, 0, 4, 1, 0.5])  # in the hours 1 to 12
TOTAL = np.append(0, RAIN.cumsum())
MEAN, SUM, MAX = 0, 1, 2


def series(leads, **variables):
    """The same at every station. Each variable is its values and attributes."""
    run = by_station(leads=leads)
    like = xr.zeros_like(run.wind_speed).drop_attrs(deep=False)
    return run.assign(
        {
            name: like.copy(data=like.values + np.reshape(values, (-1, 1))).assign_attrs(attributes)
            for name, (values, attributes) in variables.items()
        }
    )


def in_memory(dataset, variable="wind_speed", **settings):
    (parcel,) = runs_in(dataset, ForecastSettings(source="unused", **settings), STATIONS, [lookup(variable)], "model")
    return parcel.read()


def first_station(reading, name):
    return at_stations(reading)[name].isel(station=0).dropna("lead_time")


def on_heights(run):
    levels = xr.concat([run, 2 * run, 3 * run], xr.DataArray([10.0, 100, 500], dims="height", name="height"))
    return levels.rename(u10="eastward_wind", v10="northward_wind")


ALOFT = {
    "ECMWF's names": lambda run: run.assign(u100=2 * run.u10, v100=2 * run.v10, u500m=run.u10, v500m=run.v10),
    "ours": lambda run: run.assign(wind_u_100m=2 * run.u10, wind_v_100m=2 * run.v10),
    "speed and direction": lambda run: run.assign(
        wind_speed_100m=2 * np.hypot(run.u10, run.v10),
        wind_direction_100m=(np.degrees(np.arctan2(run.u10, run.v10)) + 180).drop_attrs(),
    ),
    "a dimension": on_heights,
    "beside pressure levels": lambda run: run.assign(
        u100m=2 * run.u10, v100m=2 * run.v10, u200=run.u10, v200=run.v10, u850=run.u10
    ),
}


@pytest.mark.parametrize("layout", ALOFT.values(), ids=ALOFT)
def test_power_takes_the_wind_at_every_height_up_to_200_m(layout):
    reading = in_memory(layout(gridded()), "power")
    run = at_stations(reading)
    assert_right(reading, range(3))
    assert [name for name in run if "speed" in name] == ["wind_speed", "wind_speed_100m"]
    np.testing.assert_allclose(run.northward_wind_100m, 2 * run.northward_wind, atol=1e-5)


@pytest.mark.parametrize("edition", [1, 2])
def test_winds_aloft_in_grib(tmp_path, edition):
    aloft = [message(n, 2 * one, height=h, edition=edition) for h in (80, 250) for n, one in (("u", U), ("v", V))]
    path = write(tmp_path / "x_2024030112_2024030112.grb", pair(edition=edition), *aloft)
    run = at_stations(read(path, variables=["wind_speed_100m"]))
    assert [name for name in run if "speed" in name] == ["wind_speed", "wind_speed_80m"]
    np.testing.assert_allclose(run.wind_speed_80m, 2 * speeds([0]), atol=0.01)


def test_grads_gives_named_and_recognised_fields(tmp_path):
    write(tmp_path / "run.bin", *map(grads_time, range(3)))
    control = write(tmp_path / "run.ctl", CONTROL.format(options="").encode())
    run = at_stations(read(control, variables=["temperature", "wind_speed"], parameters={"temperature": "u100m"}))
    np.testing.assert_allclose(run.temperature, 2 * run.eastward_wind, atol=1e-5)


@pytest.mark.parametrize(
    ("label", "units", "value", "name", "expected"),
    [
        ("t2m", "K", 293.15, "temperature", 20),
        ("T2", "", 293.15, "temperature", 20),
        ("temperature", "", 20, "temperature", 20),
        ("2m_temperature", "°F", 68, "temperature", 20),
        ("PRES_surface", "Pa", 95000, "pressure", 950),
        ("tcc", "(0 - 1)", 0.25, "cloud_cover", 25),
        ("RH_2maboveground", "percent", 40, "humidity", 40),
        ("wind_gusts_10m", "km/h", 36, "wind_gust", 10),
        ("wind_u_100m", "m/s", -4, "wind_u_100m", -4),
        ("Boundary layer (m)", "m", 800, "Boundary layer (m)", 800),
    ],
)
def test_names_and_units(label, units, value, name, expected):
    reading = in_memory(series([0, 1], **{label: (value, {"units": units})}), predictors=[name])
    np.testing.assert_allclose(first_station(reading, name), [expected] * 2, atol=1e-4)
    assert reading.holds == ("wind_speed", label)


@pytest.mark.parametrize(
    ("label", "attributes", "said"),
    [
        ("temperature", {"units": "m s-1"}, "temperature is in 'm s-1'; expected degC"),
        ("temperature", {"units": "%"}, "is in '%'"),
        ("TMP_surface", {}, "model: has no temperature. It holds wind_speed, TMP_surface"),
        ("hottest", {"standard_name": "air_temperature", "cell_methods": "time: maximum"}, "has no temperature"),
        ("t", {"standard_name": "air_temperature", "GRIB_typeOfLevel": "surface"}, "has no temperature"),
        ("t850", {"standard_name": "air_temperature"}, "has no temperature"),
        ("t2m", {"GRIB_dataType": "es"}, r"t2m \(a spread\)"),
    ],
)
def test_what_is_no_temperature(label, attributes, said):
    with pytest.raises(InputError, match=said):
        in_memory(series([0], **{label: (3, attributes)}), "temperature")


def test_the_settings_give_units_only_where_the_file_has_none():
    run = series([0], gust=(36, {}))
    reading = in_memory(run, "wind_gust", units="km/h")
    np.testing.assert_allclose(first_station(reading, "wind_gust"), [10], rtol=1e-6)
    np.testing.assert_allclose(at_stations(reading).wind_speed, speeds([0]), rtol=1e-6)


def test_a_run_comes_with_the_fields_that_it_has_and_a_predictor_serves_all_members():
    run = (
        by_station().expand_dims(ensemble_member=2).assign(slope=("station", [1.0, 2, 3]), unused=("station", [0] * 3))
    )
    (found,) = in_memory(run, "wind_gust", predictors=["slope", "humidity"]).content
    assert list(found.stations) == ["wind_speed", "slope", "interpolated"]
    np.testing.assert_array_equal(found.stations.slope, np.broadcast_to([[1], [2], [3]], (3, 3, 2)))


LEADS = np.arange(0, 13, 3)
STEPS = np.append(np.nan, np.diff(TOTAL[LEADS]))
BUCKETS = TOTAL[LEADS] - TOTAL[[0, 0, 0, 6, 6]]
ACCUMULATIONS = {
    "by step, stated": ("precipitation", STEPS, {"accumulation_hours": 3}, {}),
    "by step": ("precipitation", STEPS, {}, {}),
    "ECMWF's": ("tp", TOTAL[LEADS] / 1000, {"units": "m"}, {}),
    "NCEP's": ("APCP_surface", BUCKETS, {"units": "kg/m^2"}, {}),
    "a rate": ("precipitation_surface", STEPS / 3 / 3600, {"units": "kg m-2 s-1"}, {}),
    "from the start, by the settings": ("precipitation", TOTAL[LEADS], {}, {"accumulation": "start"}),
    "in buckets, by the settings": ("precipitation", BUCKETS, {}, {"accumulation": 6}),
}


@pytest.mark.parametrize(("label", "values", "attributes", "settings"), ACCUMULATIONS.values(), ids=ACCUMULATIONS)
def test_rain_is_shared_evenly_however_it_accumulates(label, values, attributes, settings):
    reading = in_memory(series(LEADS, **{label: (values, attributes)}), "precipitation", **settings)
    rain, run = first_station(reading, "precipitation"), at_stations(reading)
    np.testing.assert_allclose(rain, RAIN.reshape(4, 3).mean(axis=1).repeat(3), atol=1e-5)
    assert rain.lead_time.values.tolist() == list(range(1, 13))
    assert run.lead_time[~run.interpolated].values.tolist() == [3, 6, 9, 12]


def test_bounds_say_what_a_sum_covers(tmp_path):
    run = series(LEADS, precipitation=(BUCKETS, {}))
    run["periods"] = ("lead_time", "two"), np.stack([[0, 0, 0, 6, 6], LEADS], axis=1)
    run.lead_time.attrs["bounds"] = "periods"
    rain = first_station(read(saved(run, tmp_path), variables=["precipitation"]), "precipitation")
    np.testing.assert_allclose(rain.cumsum()[2::3], TOTAL[3::3], atol=1e-5)


def test_a_missing_step_leaves_its_hours_empty():
    rain = first_station(
        in_memory(series([1, 2, 4, 5], prec=(RAIN[[0, 1, 3, 4]], {})), "precipitation"), "precipitation"
    )
    assert rain.to_series().to_dict() == {1: 0.5, 2: 0, 4: 1, 5: 0}


@pytest.mark.parametrize(
    ("label", "values", "said", "advised"),
    [("tp", np.append(0, RAIN), "falls at leads 2", "step"), ("precipitation", TOTAL, "never falls", "start")],
)
def test_rain_that_contradicts_its_usual_accumulation_is_refused_with_advice_that_works(label, values, said, advised):
    run = series(range(13), **{label: (values, {"units": "mm"})})
    with pytest.raises(InputError, match=f"{said}.*set accumulation"):
        in_memory(run, "precipitation")
    rain = first_station(in_memory(run, "precipitation", accumulation=advised), "precipitation")
    np.testing.assert_allclose(rain, RAIN, atol=1e-5)


def bucket(lead):
    return (lead - 1) // 6 * 6


GRIB_RAIN = {
    "the Eta's steps": lambda n: coded((1, 8), RAIN[n - 1], lead=n, over=(SUM, n - 1)),
    "GEFS's buckets": lambda n: coded((1, 8), TOTAL[n] - TOTAL[bucket(n)], lead=n, over=(SUM, bucket(n)), member=0),
    "GFS's rate, buckets and total": lambda n: (
        coded((1, 7), 1e-3, lead=n)
        + coded((1, 8), TOTAL[n] - TOTAL[bucket(n)], lead=n, over=(SUM, bucket(n)))
        + coded((1, 8), TOTAL[n], lead=n, over=(SUM, 0))
    ),
    "a mean rate": lambda n: coded((1, 7), TOTAL[n] / n / 3600, lead=n, over=(MEAN, 0)),
    "ICON's summed rate": lambda n: coded((1, 52), TOTAL[n], lead=n, over=(SUM, 0)),
    "ECMWF's metres": lambda n: coded((1, 193), TOTAL[n] / 1000, lead=n, over=(SUM, 0), centre=98),
    "ECMWF's edition 1": lambda n: message(
        228, TOTAL[n] / 1000 + 0 * U, edition=1, lead=n, height=0, table2Version=128
    ),
    "WMO's edition 1": lambda n: message(
        61, RAIN[n - 1] + 0 * U, edition=1, height=0, timeRangeIndicator=4, P1=n - 1, P2=n
    ),
}


@pytest.mark.parametrize("field", GRIB_RAIN.values(), ids=GRIB_RAIN)
def test_rain_in_grib(tmp_path, field):
    reading = read(write(tmp_path / "run", *map(field, range(1, 13))), variables=["precipitation"])
    np.testing.assert_allclose(first_station(reading, "precipitation"), RAIN, atol=1e-3)
    assert not reading.problems
    assert not at_stations(reading).interpolated.any()


def test_a_running_total_bridges_a_missing_file_and_keeps_the_sum(tmp_path):
    fields = map(GRIB_RAIN["GFS's rate, buckets and total"], [*range(1, 6), *range(7, 13)])
    rain = first_station(read(write(tmp_path / "run", *fields), variables=["precipitation"]), "precipitation")
    np.testing.assert_allclose(rain, RAIN, atol=1e-3)


@pytest.mark.parametrize("centre", [7, 98])
def test_radiation_that_is_averaged_or_accumulated(tmp_path, centre):
    def field(n):
        if centre == 98:
            return coded((4, 7), 3.6e5 * TOTAL[n], lead=n, over=(SUM, 0), centre=98)
        mean = 100 * RAIN[bucket(n) : n].mean()
        return coded((4, 192), mean, lead=n, over=(MEAN, bucket(n)), centre=7)

    reading = read(write(tmp_path / "run", pair(), *map(field, range(1, 13))), predictors=["radiation"])
    np.testing.assert_allclose(first_station(reading, "radiation"), 100 * RAIN, atol=0.01)


@pytest.mark.parametrize(("first", "expected"), [(0, [0, 100, 200, 300]), (np.nan, [300, 300, 300])])
def test_radiation_that_is_undefined_at_the_start_is_a_mean(first, expected):
    reading = in_memory(series([0, 3], radiation=([first, 300], {})), predictors=["radiation"])
    np.testing.assert_allclose(first_station(reading, "radiation"), expected, rtol=1e-6)


def test_a_highest_gust_holds_for_its_period_and_outweighs_an_instant(tmp_path):
    highest = [
        coded((2, 22), gust, (103, 10), lead=n, over=(MAX, max(n - 3, 0))) for n, gust in ((0, 0), (3, 9), (6, 15))
    ]
    path = write(tmp_path / "run", coded((2, 22), 5, lead=3), *highest)
    gusts = first_station(read(path, variables=["wind_gust"]), "wind_gust")
    assert gusts.to_series().to_dict() == {1: 9, 2: 9, 3: 9, 4: 15, 5: 15, 6: 15}


def test_temperature_in_grib_is_that_at_2_m_unless_another_is_named(tmp_path):
    fields = coded((0, 0), 300), coded((0, 0), 299, (103, 2), lead=1, over=(MAX, 0)), coded((0, 0), 283.15, (103, 2))
    path = write(tmp_path / "run", *fields, pair())
    reading = read(path, variables=["temperature"])
    np.testing.assert_allclose(first_station(reading, "temperature"), [10], atol=1e-3)
    assert "wind_speed" in reading.holds
    named = read(path, variables=["temperature"], parameters={"temperature": "0/0/0,1,0"})
    np.testing.assert_allclose(first_station(named, "temperature"), [26.85], atol=1e-3)


def test_standard_numbers_mean_nothing_in_the_40_km_eta(tmp_path):
    path = write(tmp_path / "eta.grb", message(11, 280 + U, edition=1, height=2))
    with pytest.raises(InputError, match="has no temperature"):
        read(path, variables=["temperature"], preset="eta-40km")


def test_daily_instants_are_not_interpolated():
    run = at_stations(in_memory(series([6, 30], t2m=([1, 2], {})), "temperature"))
    assert (run.temperature.count(), run.interpolated.any()) == (6, False)


@pytest.mark.parametrize("form", ["decoded", "timedelta", "undecoded"])
def test_a_dataset_in_memory_reads_as_its_file_does(tmp_path, form):
    path = saved(
        by_station(), tmp_path, encoding={"wind_speed": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}}
    )
    dataset = xr.load_dataset(path, decode_cf=form != "undecoded", decode_timedelta=form == "timedelta")
    xr.testing.assert_identical(at_stations(in_memory(dataset)), at_stations(read(path)))


@pytest.mark.parametrize("ahead", [1, 40, 2**22])
def test_reading_ahead_changes_nothing_in_any_order(monkeypatch, ahead):
    monkeypatch.setattr(datasets, "VALUES_AHEAD", ahead)
    runs = by_station(START + 24 * np.arange(30)).transpose("station", "init_time", "lead_time")
    parcels = runs_in(runs, ForecastSettings(source="unused"), STATIONS)
    for index in [*range(12), 29, 3, 2, *range(20, 30)]:
        run = at_stations(parcels[index].read())
        assert run.init_time == to_times(START + 24 * index)
        np.testing.assert_allclose(run.wind_speed, speeds(range(3)) + index, rtol=1e-6)
