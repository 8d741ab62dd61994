import shutil

import numpy as np
import pytest
import xarray as xr

from calibrator.core.errors import InputError, SettingsError, StoreError
from calibrator.engine.backtesting import backtest
from calibrator.models.catalogue import MODELS
from calibrator.operation.health import status
from calibrator.operation.learning import rebuild_state
from calibrator.operation.site import open_site
from calibrator.store.schema import LEVELS, Quality
from tests.sites import SmallSite, load_store, provenance

EVERY_MODEL = {"models": list(MODELS), "block_size": 4}


def flagged(published, flag):
    return (published.quality_flag & flag.value) > 0


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    site = SmallSite(tmp_path_factory.mktemp("site"), cycle=EVERY_MODEL)
    for origin in ("2024-01-06T00", "2024-01-06T12", "2024-01-07T00", "2024-01-07T12"):
        site.run(origin)
    return site


def test_cycles_run_one_by_one_equal_the_backtest(undisturbed, tmp_path):
    backtest(undisturbed.config, tmp_path, start="2024-01-06T00", end="2024-01-07T12", cycle_hours=[0, 12])
    for model in MODELS:
        xr.testing.assert_equal(load_store(tmp_path / f"{model}.zarr"), undisturbed.published(model))


def test_nothing_after_the_origin_changes_a_cycle(undisturbed, tmp_path):
    site = SmallSite(tmp_path, cycle=EVERY_MODEL)
    site.observations.wind_speed.loc["2024-01-06T13":] = 0.0
    site.forecasts.wind_speed.loc["2024-01-06T12":] = 17.0  # it starts at the origin, but comes 7 h later
    site.save()
    site.run("2024-01-06T00", "2024-01-07T00")
    for model in MODELS:
        changed, original = site.published(model), undisturbed.published(model)
        xr.testing.assert_identical(changed.isel(init_time=[0, 1]), original.isel(init_time=[0, 1]))
        assert not changed.wind_speed_median[2].equals(original.wind_speed_median[2])


@pytest.mark.parametrize("model", MODELS)
def test_a_published_cycle_is_whole(undisturbed, model):
    store = undisturbed.published(model)
    quantiles = store.wind_speed_quantile
    assert quantiles.dims == ("init_time", "lead_time", "station", "quantile")
    assert (quantiles >= 0).all()
    assert (quantiles.diff("quantile") >= 0).all()
    for name, level in (("lower", 0.05), ("median", 0.5), ("upper", 0.95)):
        np.testing.assert_array_equal(store[f"wind_speed_{name}"], quantiles.sel(quantile=level))
    ordered = np.sort(store.wind_speed_member.values, axis=-1)
    np.testing.assert_allclose(ordered, quantiles.sel(quantile=LEVELS[2:-2:2]), atol=1e-6)
    assert provenance(store)["runs"] == ["2024-01-06T12", "2024-01-05T12"]
    assert not store.quality_flag.any()


def test_direction_is_where_the_wind_comes_from(tmp_path):
    site = SmallSite(tmp_path, cycle={"models": ["raw"]})
    site.forecasts["eastward_wind"] = -site.forecasts.wind_speed.assign_attrs(units="m s-1")
    site.forecasts["northward_wind"] = xr.zeros_like(site.forecasts.wind_speed)
    site.save()
    site.run("2024-01-02T00")
    np.testing.assert_allclose(site.published("raw").nwp_wind_direction, 90, atol=1e-3)


def test_missed_cycles_are_caught_up_and_a_repeat_changes_nothing(undisturbed, tmp_path):
    site = SmallSite(tmp_path, cycle={"block_size": 4})
    site.run("2024-01-06T00")
    assert [summary.origin for summary in site.run("2024-01-07T12")] == [
        "2024-01-06T12",
        "2024-01-07T00",
        "2024-01-07T12",
    ]
    xr.testing.assert_identical(site.published(), undisturbed.published())
    stored = site.stored()
    assert site.run("2024-01-07T12") == site.run("2024-01-06T12") == []
    for last in ("2024-01-05T00", "2024-01-07T12"):
        with pytest.raises(SettingsError, match="published in order"):
            site.run("2024-01-05T00", last)
    site.configure(storage={"publish": "elsewhere"})
    with pytest.raises(StoreError, match="has learned up to 2024-01-04T12"):
        site.run("2024-01-03T00")
    assert site.stored() == stored


@pytest.mark.parametrize(("hour", "used"), [("2024-01-04T12", True), ("2024-01-04T00", False)])
def test_an_observation_is_used_up_to_72_hours_late(undisturbed, tmp_path, hour, used):
    site = SmallSite(tmp_path, cycle={"block_size": 4})
    on_time = site.observations.copy(deep=True)
    site.observations.wind_speed.loc[hour] = np.nan
    site.save()
    site.run("2024-01-06T00", "2024-01-07T00")
    site.observations = on_time
    site.save()
    site.run("2024-01-07T12")
    assert site.published().wind_speed_quantile[-1].equals(undisturbed.published().wind_speed_quantile[-1]) == used


def test_flags_say_what_was_missing(tmp_path):
    site = SmallSite(tmp_path)
    site.forecasts = site.forecasts.drop_sel(init_time=np.datetime64("2024-01-06T12"))
    for name in site.forecasts:
        site.forecasts[name].loc[:, :, "S004"] = np.nan
    site.observations.wind_speed.loc[:, "S001"] = np.nan
    site.observations.wind_speed.loc["2024-01-05T20":, "S002"] = np.nan
    site.observations.wind_speed.loc[:"2024-01-06T00", "S003"] = np.nan
    site.save()
    site.run("2024-01-07T00")
    cycle = site.published().isel(init_time=0)

    def stations_with(flag):
        return cycle.station[flagged(cycle, flag).all("lead_time")].values.tolist()

    assert stations_with(Quality.NO_FORECAST) == ["S004"]
    assert stations_with(Quality.STALE_RUN) == ["S001", "S002", "S003", "S005", "S006"]
    assert stations_with(Quality.UNOBSERVED_SITE) == ["S001", "S004"]
    assert stations_with(Quality.NO_RECENT_OBSERVATIONS) == ["S001", "S002"]
    assert stations_with(Quality.COLD_START) == ["S001", "S003", "S004"]
    assert (cycle.wind_speed_median.isnull() == flagged(cycle, Quality.NO_FORECAST)).all()
    assert "no run newer than 2024-01-05T12" in status(site.config, "2024-01-07T01").warnings[-1]


def test_rejected_observations_teach_nothing(tmp_path):
    sites = [SmallSite(tmp_path / name) for name in ("wild", "blank")]
    for site, value in zip(sites, (99.0, np.nan), strict=True):
        site.observations.wind_speed.loc["2024-01-04T11", "S001"] = value
        site.save()
        site.run("2024-01-04T12")
    wild, blank = (site.published() for site in sites)
    xr.testing.assert_equal(wild.wind_speed_quantile, blank.wind_speed_quantile)
    assert [provenance(store)["observations"]["rejected"] for store in (wild, blank)] == [1, 0]


def test_with_no_forecast_a_cycle_fails_and_a_later_one_skips_it(tmp_path):
    site = SmallSite(tmp_path, lead_hours=36)
    site.forecasts = site.forecasts.isel(init_time=[0, 4])
    site.save()
    site.run("2024-01-02T12")
    with pytest.raises(
        InputError, match=r"no forecast for the cycle 2024-01-03T00: looked in .*forecasts\.nc .*2024-01-02T17"
    ):
        site.run("2024-01-03T00")
    assert [summary.origin for summary in site.run("2024-01-06T00")] == ["2024-01-06T00"]


@pytest.mark.parametrize("block_size", [100, 4])
def test_stations_come_go_and_return(tmp_path, block_size):
    site = SmallSite(tmp_path, days=11, cycle={"block_size": block_size, "models": list(MODELS)})
    everyone = site.stations
    for origin, listed in (("09T00", [0, 1, 2, 3]), ("09T12", [5, 3, 2, 1]), ("10T00", [0, 1, 2, 3, 5])):
        site.stations = everyone.isel(station=listed)
        site.save()
        site.run(f"2024-01-{origin}")
    for model in MODELS:
        store = site.published(model)
        assert store.station.values.tolist() == ["S001", "S002", "S003", "S004", "S006"]
        assert store.wind_speed_median.notnull().all("lead_time").values.tolist() == [
            [1, 1, 1, 1, 0],
            [0, 1, 1, 1, 1],
            [1] * 5,
        ]
        assert not store.quality_flag[-1].sel(station="S001").any(), "it returns with what it had learned"
    newcomer = site.published().sel(station="S006")[["wind_speed_mean", "nwp_wind_speed"]].isel(init_time=1).mean()
    assert newcomer.wind_speed_mean < 0.85 * newcomer.nwp_wind_speed, "the block knows that the model is too strong"


def test_changed_settings_never_meet_old_state(undisturbed, tmp_path):
    site, fresh = (
        SmallSite(tmp_path / "site", cycle={"block_size": 4}),
        SmallSite(tmp_path / "fresh", cycle={"block_size": 4}),
    )
    site.run("2024-01-06T12")
    for each in (site, fresh):
        each.configure(paper={"trend_discount": 0.9})
    [summary], _ = site.run("2024-01-07T00"), fresh.run("2024-01-07T00")
    assert "settings of dgop have changed" in summary.problems[0]
    xr.testing.assert_equal(site.published("dgop").isel(init_time=[1]), fresh.published("dgop"))

    site.configure(paper={"trend_discount": 0.99})
    site.run("2024-01-07T12")
    xr.testing.assert_equal(site.published("dgop").isel(init_time=-1), undisturbed.published("dgop").isel(init_time=-1))

    site.configure(cycle={"members": 11})
    with pytest.raises(StoreError, match=r"\[cycle\] members"):
        site.run("2024-01-08T00")


def test_damaged_state_is_named_and_can_be_rebuilt(undisturbed, tmp_path):
    site = SmallSite(tmp_path, cycle={"block_size": 4})
    site.run("2024-01-06T00", "2024-01-07T00")
    [state] = (tmp_path / "archive" / "state").glob("adaptive-*")
    whole = state.read_bytes()
    state.write_bytes(whole[:500])
    [summary] = site.run("2024-01-07T12")
    assert list(summary.published) == ["dgop"]
    assert "calibrator rebuild" in summary.failures["adaptive"][0]

    (tmp_path / "observations.nc").rename(tmp_path / "aside")
    with open_site(site.settings) as opened:
        assert rebuild_state(opened) == {"adaptive": "2024-01-07T00", "dgop": "2024-01-07T12"}
    assert state.read_bytes() == whole
    (tmp_path / "aside").rename(tmp_path / "observations.nc")
    site.run("2024-01-07T12")
    xr.testing.assert_identical(site.published(), undisturbed.published())


def test_retention_drops_only_what_no_cycle_needs(tmp_path):
    options = {"stations": 2, "days": 24, "cycle": {"models": ["adaptive"], "hours": [0], "spin_up_days": 5}}
    short, full = (
        SmallSite(tmp_path / "short", storage={"keep_days": 1}, **options),
        SmallSite(tmp_path / "full", **options),
    )
    for site in (short, full):
        site.run("2024-01-04T00", "2024-01-24T00")
    xr.testing.assert_identical(short.published(), full.published())
    kept = [
        [len(list((site.folder / "archive" / kind).iterdir())) for site in (short, full)]
        for kind in ("runs", "observations")
    ]
    assert kept[0][0] < 10 < kept[0][1]
    assert kept[1][0] < kept[1][1]


def test_a_cycle_verifies_the_earlier_ones(undisturbed):
    store, report = undisturbed.published(), status(undisturbed.config, "2024-01-07T23")
    known = undisturbed.observations.wind_speed.where(undisturbed.observations.time <= np.datetime64("2024-01-07T12"))
    errors = abs(known.sel(time=store.valid_time) - store.wind_speed_median)
    scores = report.stores["adaptive"].recent_scores
    assert (scores["pairs"], scores["mae"]) == (errors.count(), pytest.approx(float(errors.mean()), rel=1e-5))
    assert (report.healthy, report.stations_reporting) == (True, 1)
    assert "adaptive: stale since 2024-01-07T12" in status(undisturbed.config, "2024-01-08T01").faults


def test_a_backtest_replaces_its_own_output_but_never_operational_forecasts(undisturbed, tmp_path):
    for end, cycles in (("2024-01-05T00", 4), ("2024-01-03T00", 2)):
        assert backtest(undisturbed.config, tmp_path, models=["raw"], end=end).cycles == cycles
    assert load_store(tmp_path / "raw.zarr").init_time.dt.hour.values.tolist() == [19, 19]
    shutil.copytree(undisturbed.folder / "published", tmp_path / "live")
    with pytest.raises(StoreError, match="operational"):
        backtest(undisturbed.config, tmp_path / "live", models=["raw"])
    with pytest.raises(StoreError, match="a backtest's"):
        SmallSite(tmp_path / "site", cycle={"models": ["raw"]}, storage={"publish": str(tmp_path)}).run("2024-01-05T00")


def test_a_model_that_returns_is_caught_up_for_a_week_at_most(tmp_path):
    site = SmallSite(tmp_path, stations=1, days=13, cycle={"hours": [0]})
    for models, origin in ((["raw", "climatology"], "02"), (["raw"], "12"), (["raw", "climatology"], "13")):
        site.configure(cycle={"models": models})
        site.run(f"2024-01-{origin}T00")
    assert site.published("climatology").init_time.dt.day.values.tolist() == [2, *range(5, 14)]


def test_a_damaged_health_record_stops_nothing(tmp_path):
    site = SmallSite(tmp_path, cycle={"models": ["raw"]})
    site.run("2024-01-02T00")
    (tmp_path / "archive" / "health.json").write_text("{")
    assert len(site.run("2024-01-03T00")) == 2
    assert status(site.config, "2024-01-03T00").stations_reporting == 1


def test_mcmc_runs_a_task_for_each_chain_and_equals_its_backtest(tmp_path):
    from calibrator.engine.tasks import run_here

    names = []

    def runner(tasks):
        tasks = list(tasks)
        names.extend(task.func.__name__ for task in tasks)
        return run_here(tasks)

    mcmc = {"iterations": 120, "burn_in": 20, "chains": 3}
    site = SmallSite(tmp_path, cycle={"models": ["dgop"], "inference": "mcmc", "block_size": 3}, mcmc=mcmc)
    site.run("2024-01-06T00", runner=runner)
    assert names.count("sample") == 6
    assert "r_hat" in provenance(site.published("dgop"))["parameters"][0]
    backtest(site.config, tmp_path / "out", start="2024-01-06T00", end="2024-01-06T00", cycle_hours=[0, 12])
    xr.testing.assert_equal(load_store(tmp_path / "out" / "dgop.zarr"), site.published("dgop"))


def test_old_published_cycles_expire_only_if_asked(tmp_path):
    site = SmallSite(tmp_path, stations=2, days=17, cycle={"models": ["raw"], "hours": [0]})
    site.run("2024-01-02T00", "2024-01-17T00")
    before, reports = site.published("raw"), tmp_path / "published" / "reports"
    assert before.wind_speed_median.notnull().all()
    reports.mkdir()
    for name in ("2024-01-03T00", "2024-01-04T00", "latest"):
        (reports / f"{name}.html").touch()

    site.configure(storage={"keep_published_days": 14})
    site.run("2024-01-18T00")
    after = site.published("raw")
    assert after.wind_speed_member[:2].isnull().all()
    assert (after.quality_flag[:2] == Quality.EXPIRED | Quality.NO_FORECAST).all()
    xr.testing.assert_equal(after.isel(init_time=slice(2, -1)), before.isel(init_time=slice(2, None)))
    assert not list((tmp_path / "published" / "raw.zarr").glob("wind_speed_*/[01].*"))
    assert sorted(path.stem for path in reports.iterdir()) == ["2024-01-04T00", "latest"]
    site.run("2024-01-19T00")
    assert site.published("raw").expired_cycles == 3
