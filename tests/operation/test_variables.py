"""A standing site with several variables, weather models and sources of observations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import calibrator
import flows
from calibrator.core.errors import InputError, StoreError, UnavailableError
from calibrator.engine import sources
from calibrator.ingest.observations import read_observations
from calibrator.ingest.runs import find_runs
from calibrator.ingest.stations import read_stations
from calibrator.store.schema import Quality
from tests.sites import SmallSite, load_store, provenance, run, write_mixed_site

FIRST, LAST = "2024-01-05T00", "2024-01-05T12"
SECOND = {"forecasts.also.second": {"source": "second.nc", "latency_hours": 7, "max_lead_hours": 60}}


def flagged(published, flag):
    return published.quality_flag & flag.value > 0


@pytest.mark.slow
def test_run_backtest_and_calibrate_agree(tmp_path, prefect_api):
    config = write_mixed_site(tmp_path, prefect={"api_url": prefect_api}, dask={"workers": 2}, cycle={"block_size": 2})
    for origin in (FIRST, LAST):
        [summary] = flows.run(config, origin)
    assert list(summary.published) == ["adaptive", "adaptive_wind_gust", "adaptive_temperature"]
    assert (summary.problems, summary.failures) == ([], {})
    assert calibrator.status(config, LAST).healthy

    period = {"start": FIRST, "end": LAST, "cycle_hours": [0, 12]}
    for name, location in calibrator.backtest(config, tmp_path / "out", **period).stores.items():
        xr.testing.assert_equal(load_store(summary.published[name]), load_store(location))

    settings = calibrator.load_settings(config)
    variables, stations = settings.cycle.targets, read_stations(settings.stations)
    parcels = find_runs(settings.forecasts, stations, None, None, variables=variables)
    eta = xr.concat([parcel.read().content[0].stations.drop_vars("interpolated") for parcel in parcels], "init_time")
    weather = {"eta": eta, "global": xr.load_dataset(tmp_path / "global.nc")}
    [measured] = read_observations(str(tmp_path / "inmet.zip"), variables=variables).content
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CALIBRATOR_CYCLE__BLOCK_SIZE", "2")
        for variable, location in zip(variables, summary.published.values(), strict=True):
            options = {"variable": variable.name, "latency_hours": 7, "members": 4, **period}
            forecast = calibrator.calibrate(weather, measured, pd.read_csv(tmp_path / "stations.csv"), **options)
            xr.testing.assert_equal(forecast.drop_vars("provenance"), load_store(location).drop_vars("provenance"))


def test_each_variable_has_its_schema_and_each_run_is_read_once(tmp_path, monkeypatch):
    reads = []

    def counted(*arguments, **options):
        parcels = find_runs(*arguments, **options)
        return [type(one)(one.key, one.version, lambda one=one: reads.append(one.key) or one.read()) for one in parcels]

    monkeypatch.setattr(sources, "find_runs", counted)
    models = {"models": ["emos"], "step_hours": 3}
    [summary] = run(calibrator.load_settings(write_mixed_site(tmp_path, days=2, cycle=models)), "2024-01-03T00")
    assert len(reads) == len(set(reads)) == 4

    parts = {"quantile", "member", "median", "mean", "lower", "upper"}
    temperature, gust = (load_store(summary.published[f"emos_{name}"]) for name in ("temperature", "wind_gust"))
    assert set(temperature) == {
        *(f"temperature_{part}" for part in parts),
        "nwp_temperature",
        "quality_flag",
        "provenance",
    }
    assert set(gust) == {*(f"wind_gust_{part}" for part in parts), "zero_probability", "quality_flag", "provenance"}
    assert temperature.temperature_median.units == "degC"
    assert 10 < temperature.nwp_temperature.min() < temperature.nwp_temperature.max() < 35  # the kelvins were converted
    assert (temperature.lead_time / np.timedelta64(1, "h")).values.tolist() == list(range(3, 25, 3))
    starts = ["2024-01-02T12", "2024-01-01T12"]
    assert provenance(gust)["weather_models"] == {"leading": starts, "global": starts}


@pytest.mark.parametrize("absent", ["forecasts.nc", "second.nc"])
def test_either_weather_model_may_be_absent(tmp_path, absent):
    site = SmallSite(tmp_path, cycle={"models": ["emos"]}, **SECOND)
    (0.8 * site.forecasts).to_netcdf(tmp_path / "second.nc")
    site.run("2024-01-03T00")
    (tmp_path / absent).write_text("rubbish")
    summary = site.run("2024-01-08T00")[-1]
    assert absent in summary.problems[0]
    published = site.published("emos")
    assert published.sizes["init_time"] == 11
    assert published.wind_speed_median.notnull().all()
    missing = flagged(published, Quality.WEATHER_MODEL_MISSING)
    assert not missing[0].any()
    assert missing[-1].all()
    assert not flagged(published, Quality.STALE_RUN).any()
    report = calibrator.status(site.config, "2024-01-08T00")
    assert report.healthy
    assert f"no fresh run of the weather model {'second' if 'second' in absent else 'leading'}" in report.warnings[-1]


def test_a_second_weather_model_that_never_worked_stops_no_backfill(tmp_path, monkeypatch):
    def second_is_down(settings, *arguments, **options):
        if settings.location.endswith("second.nc"):
            raise UnavailableError("503")
        return find_runs(settings, *arguments, **options)

    monkeypatch.setattr(sources, "find_runs", second_is_down)
    site = SmallSite(tmp_path, cycle={"models": ["raw"]}, **SECOND)
    assert [summary.problems for summary in site.run(FIRST, LAST, patient=True)] == [["503"], ["503"]]


def test_adding_a_weather_model_and_a_predictor_keeps_what_was_learned(tmp_path):
    site = SmallSite(tmp_path, cycle={"models": ["adaptive"]})
    site.forecasts["noise"] = site.forecasts.wind_speed.copy(data=np.random.default_rng(0).random((9, 61, 6)))
    site.save()
    site.run("2024-01-08T00")
    site.forecasts.to_netcdf(tmp_path / "second.nc")
    site.configure(forecasts={"predictors": ["noise"]}, cycle={"spin_up_days": 0}, **SECOND)
    [summary] = site.run("2024-01-08T12")
    assert summary.problems == []
    newest = site.published().isel(init_time=-1)
    assert not flagged(newest, Quality.COLD_START).any()
    assert newest.wind_speed_mean.mean() < 0.85 * newest.nwp_wind_speed.mean()  # the raw wind is far too strong


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"cycle": {"variables": ["wind_speed", "temperature"]}},
            r"no temperature .*observations\.nc holds wind_speed",
        ),
        ({"forecasts": {"predictors": ["humidity"]}}, r"no predictor humidity .*forecasts\.nc holds .*eastward_wind"),
        ({"cycle": {"variables": ["power"]}}, "no station has a capacity"),
    ],
)
def test_what_the_inputs_lack_is_named_and_nothing_is_lost(tmp_path, tables, message):
    site = SmallSite(tmp_path, cycle={"models": ["climatology"]})
    site.run(FIRST)
    stored = site.stored()
    site.configure(**tables)
    for _ in range(2):
        with pytest.raises(InputError, match=message):
            site.run(LAST)
    now = site.stored()
    assert all(now[path] == digest for path, digest in stored.items() if path.name != "index.json")


def test_a_variable_that_no_weather_model_has_is_named(tmp_path):
    site = SmallSite(tmp_path, cycle={"models": ["raw"], "variables": ["wind_speed", "temperature"]})
    site.observations["temperature"] = site.observations.wind_speed.assign_attrs(units="degC")
    site.save()
    with pytest.raises(InputError, match=r"no temperature .*forecasts\.nc holds .*wind_speed"):
        site.run(FIRST)


def test_sources_of_observations_join(tmp_path):
    whole, parts = (SmallSite(tmp_path / name, cycle={"models": ["emos"]}) for name in ("whole", "parts"))
    others = 3.6 * parts.observations.wind_speed.isel(station=slice(3, None))
    others.to_dataframe().to_csv(parts.folder / "others.csv")
    parts.observations = parts.observations.isel(station=slice(3))
    parts.save()
    parts.configure(**{"observations.also.others": {"source": "others.csv", "units": "km/h"}})
    for site in (whole, parts):
        site.run(FIRST)
    xr.testing.assert_allclose(*(site.published("emos").wind_speed_median for site in (whole, parts)), atol=1e-3)


def test_a_published_step_cannot_change(tmp_path):
    site = SmallSite(tmp_path, cycle={"models": ["raw"]})
    site.run(FIRST)
    site.configure(cycle={"step_hours": 2, "horizon_hours": 48})
    with pytest.raises(StoreError, match="has steps of 1 h"):
        site.run(LAST)


def test_readings_out_of_scale_are_flagged(tmp_path):
    site = SmallSite(tmp_path, cycle={"models": ["emos"]})
    site.observations.wind_speed.loc[:, "S002"] *= 10
    site.save()
    [summary] = site.run(FIRST)
    assert "wind_speed at 'S002' are far out of scale" in summary.problems[-1]
    assert flagged(site.published("emos"), Quality.OUT_OF_SCALE).all(["init_time", "lead_time"]).values.tolist() == [
        station == "S002" for station in site.stations.station.values
    ]


@pytest.mark.parametrize("nonsense", [0, np.nan])
def test_a_broken_run_is_flagged_and_older_ones_stand_in(tmp_path, nonsense):
    site = SmallSite(tmp_path, stations=30, cycle={"models": ["raw"]})
    expected = site.forecasts.wind_speed.sel(init_time="2024-01-03T12", lead_time=slice(37, 60)).values
    site.forecasts.loc[{"init_time": "2024-01-04T12"}] = nonsense
    site.save()
    [summary] = site.run(FIRST)
    assert "2024-01-04T12" in summary.problems[0]
    published = site.published("raw")
    assert flagged(published, Quality.BROKEN_RUN).all()
    np.testing.assert_allclose(published.nwp_wind_speed[0], expected, rtol=1e-5)


def test_the_later_source_counts_in_a_cycle_as_in_a_backtest(tmp_path):
    site = SmallSite(tmp_path, cycle={"models": ["climatology"]}, **{"observations.also.b": {"source": "later.nc"}})
    (site.observations + 1).to_netcdf(tmp_path / "later.nc")
    site.run(FIRST)
    site.save()
    site.run(LAST)
    result = calibrator.backtest(site.config, tmp_path / "out", start=FIRST, end=LAST, cycle_hours=[0, 12])
    xr.testing.assert_equal(site.published("climatology"), load_store(result.stores["climatology"]))


@pytest.mark.parametrize("table", ["forecasts.also.new", "observations.also.new"])
def test_a_further_source_that_is_not_there_stops_a_backtest_but_no_cycle(tmp_path, table):
    site = SmallSite(tmp_path, cycle={"models": ["raw"]}, **{table: {"source": "new/*.nc"}})
    [summary] = site.run(FIRST)
    assert (list(summary.published), len(summary.problems)) == (["raw"], 1)
    with pytest.raises(InputError, match="new"):
        calibrator.backtest(site.config, tmp_path / "out")


def test_a_farm_may_leave_the_list(tmp_path):
    config = calibrator.write_simulated_site(tmp_path, stations=2, days=5, netcdf=True, farms=2)
    settings = calibrator.load_settings(config, {"CALIBRATOR_CYCLE__VARIABLES": '["power"]'})
    run(settings, FIRST)
    pd.read_csv(tmp_path / "stations.csv").iloc[:-1].to_csv(tmp_path / "stations.csv", index=False)
    [summary] = run(settings, LAST)
    power = load_store(summary.published["adaptive_power"])
    assert (power.station.values.tolist(), power.capacity.values.tolist()) == (["F001", "F002"], [30, 55])
    assert power.power_median.notnull().all("lead_time").values.tolist() == [[True, True], [True, False]]
