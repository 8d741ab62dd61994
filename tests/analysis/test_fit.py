import numpy as np
import pytest

from calibrator.analysis.experiments import compare, sampled_cases, simulated_cases, six_models
from calibrator.analysis.fit import fit, load_case, resized
from calibrator.analysis.fit_file import fit_tree
from calibrator.core.errors import InputError, SettingsError
from calibrator.core.hours import parse_hour
from calibrator.engine.inputs import load_inputs
from calibrator.models.paper import McmcSettings, PaperSettings
from calibrator.site.loading import settings_from_files
from tests.sites import SmallSite

CYCLE = "2024-01-07T12"


@pytest.fixture
def site(tmp_path):
    return SmallSite(tmp_path, paper={"window_hours": 96})


def test_each_hour_of_the_window_has_the_ensemble_that_forecast_it(site):
    case = load_case(load_inputs(site.settings), parse_hour(CYCLE))

    runs = site.forecasts.wind_speed.transpose("init_time", "lead_time", "station").sel(station=case.sites.ids).values
    # 2024-01-06T19 is the hour at which that day's run arrives: too late for that hour, in time for the next.
    assert case.past.recorded.shape == (3, 96, 6)
    np.testing.assert_allclose(case.past.mean[-18], np.mean([runs[4, 31], runs[3, 55]], axis=0), rtol=1e-5)
    np.testing.assert_allclose(case.past.mean[-17], np.mean([runs[5, 8], runs[4, 32], runs[3, 56]], axis=0), rtol=1e-5)
    np.testing.assert_allclose(
        case.past.observed[-1], site.observations.wind_speed.sel(time=CYCLE, station=case.sites.ids)
    )


@pytest.mark.slow
def test_nothing_after_the_origin_reaches_a_fit(site):
    counted = []
    before = fit(site.config, "stemos", CYCLE, iterations=100, progress=lambda *both: counted.append(both))
    speed = site.observations.wind_speed
    site.observations["wind_speed"] = speed.where(speed.time <= np.datetime64(CYCLE), speed + 1)
    runs = site.forecasts.wind_speed
    site.forecasts["wind_speed"] = runs.where(runs.init_time < np.datetime64(CYCLE), runs * 2)
    site.save()

    after = fit(site.config, "stemos", CYCLE, iterations=100)

    np.testing.assert_array_equal(before.predictive, after.predictive)
    assert before.criteria["dic"] == after.criteria["dic"]
    assert before.criteria["mae"] < after.criteria["mae"]
    assert counted[-1] == (200, 200)


@pytest.mark.parametrize(
    ("cycle", "options", "error", "message"),
    [
        ("2024-01-01T20", {}, InputError, "fewer than 24 readings"),
        ("2024-01-12T12", {}, InputError, "no forecast for the cycle"),
        ("2024-01-01T00", {}, InputError, "no forecast for the cycle"),
        ("2023-01-01T00", {}, InputError, "holds no run"),
        (CYCLE, {"block": 1}, SettingsError, "from 0 to 0"),
        (CYCLE, {"iterations": 5}, SettingsError, "iterations must be at least"),
        (CYCLE, {"iterations": -5}, SettingsError, "iterations"),
        (CYCLE, {"chains": 0}, SettingsError, "chains"),
    ],
)
def test_what_cannot_be_fitted_is_explained(site, cycle, options, error, message):
    with pytest.raises(error, match=message):
        fit(site.config, "mos", cycle, **options)


def test_a_network_of_several_blocks_needs_one_named(site):
    site.configure(cycle={"block_size": 3})
    inputs, origin = load_inputs(site.settings), parse_hour(CYCLE)
    with pytest.raises(SettingsError, match="from 0 to 1"):
        load_case(inputs, origin)
    assert len({station for block in (0, 1) for station in load_case(inputs, origin, block).sites.ids}) == 6


def test_the_papers_chain_keeps_2400_draws_and_a_short_one_keeps_enough():
    assert resized(McmcSettings(), 12_500, None).kept == 2400
    assert resized(McmcSettings(), 200, None).kept == 150


def test_days_are_drawn_only_where_a_whole_window_fits(site):
    origins = {case.origin for case in sampled_cases(site.settings, 20)}
    assert origins == {parse_hour(f"2024-01-0{day}T19") for day in range(5, 10)}
    site.configure(paper={"window_hours": 500})
    with pytest.raises(InputError, match="give a longer record"):
        sampled_cases(site.settings, 20)


@pytest.mark.slow
def test_the_criteria_pick_the_model_that_made_the_data():
    cases = simulated_cases(1, stations=25)["3 (stemos)"]
    contenders = {name: both for name, both in six_models(PaperSettings()).items() if name in ("mos", "dgop", "stemos")}
    table = compare(cases, contenders, McmcSettings(iterations=150, burn_in=100, thin=1, chains=1)).criteria
    assert table.dic.idxmin() == table.lpml.idxmax() == "stemos"
    assert table.dic.idxmax() == "mos"


@pytest.mark.slow
def test_the_chains_mix_on_minas_gerais(data):
    files = (data / "minas-gerais" / name for name in ("forecasts.nc", "inmet_2024H1.zip", "stations.csv"))
    fitted = fit(settings_from_files(*files, latency_hours=7), "dgop", "2024-03-01T12", iterations=4500)
    assert fitted.summary.r_hat[["lambda", "phi"]].max() < 1.01
    assert fitted.summary.ess[["lambda", "phi"]].min() >= 400


def test_a_stored_reading_that_equals_the_threshold_is_a_calm(site):
    speeds = site.observations.wind_speed
    speeds[:] = np.random.default_rng(0).choice([0, 0.1], speeds.shape)  # single precision rounds 0.1 up
    site.save()
    site.configure(paper={"calm_threshold": 0.1})
    with pytest.raises(InputError, match="readings above a calm"):
        fit(site.settings, "mos", CYCLE, iterations=20)


@pytest.fixture
def rainy(tmp_path):
    """The site's own variable is still the wind."""
    site = SmallSite(tmp_path, cycle={"step_hours": 6})
    for data in (site.forecasts, site.observations):
        amounts = np.maximum(data.wind_speed - data.wind_speed.quantile(0.85).item(), 0)
        data["precipitation"] = amounts.drop_attrs().assign_attrs(units="mm", accumulation_hours=1)
    site.save()
    return site


@pytest.mark.slow
def test_rain_is_fitted_to_totals_that_do_not_overlap(rainy):
    fitted = fit(rainy.config, "dgop", CYCLE, variable="precipitation", iterations=100)

    tree, hourly = fit_tree(fitted), rainy.observations.precipitation
    taken, ahead = tree["observed_data"].precipitation, tree["posterior_predictive"].precipitation
    assert np.diff(taken.time).min() == np.timedelta64(6, "h")
    totals = hourly.rolling(time=6).sum().sel(time=taken.time, station=taken.station)
    np.testing.assert_allclose(taken, totals.transpose(*taken.dims), atol=1e-4)
    assert list(ahead.valid_time.dt.hour) == [18, 0, 6, 12]
    assert ahead.attrs["accumulation_hours"] == 6
    assert fitted.draws["lambda"].min() >= 1 / 3
    assert np.isfinite(list(fitted.criteria.values())).all()


@pytest.mark.parametrize(("name", "message"), [("temperature", "do not suit"), ("snow", "cannot be forecast")])
def test_a_variable_that_does_not_suit_is_refused(site, name, message):
    with pytest.raises(SettingsError, match=message):
        fit(site.config, "mos", CYCLE, variable=name)


def test_the_other_weather_models_serve_where_the_leading_one_is_absent(site):
    alone = sampled_cases(site.settings, 20)
    site.forecasts.to_netcdf(site.folder / "other.nc")
    site.forecasts = site.forecasts.isel(init_time=[-1])
    site.save()
    site.configure(**{"forecasts.also.other": site.tables["forecasts"] | {"source": "other.nc"}})

    for ours, expected in zip(sampled_cases(site.settings, 20), alone, strict=True):
        np.testing.assert_allclose(ours.past.recorded, expected.past.recorded, atol=1e-5)
    assert load_case(load_inputs(site.settings, alone[0].origin), alone[0].origin).past.hours.size == 96
