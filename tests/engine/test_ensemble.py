from dataclasses import asdict

import numpy as np
import pytest
import xarray as xr

from calibrator.core.hours import parse_hour
from calibrator.core.sites import Sites
from calibrator.core.sums import step_totals
from calibrator.core.variables import WIND, target
from calibrator.engine.ensemble import Stock, Timing, assemble, raw_forecast
from calibrator.engine.inputs import load_inputs
from calibrator.engine.summary import BROKEN, summarise
from calibrator.models.interface import LEADING
from calibrator.store.schema import Quality
from tests.sites import SmallSite

SITES = Sites.at(["a", "b", "c"], -20, -45)


def run(speeds, interpolated=False):
    variables = {
        "wind_speed": (("lead_time", "station", "ensemble_member"), speeds.astype(np.float32)),
        "interpolated": ("lead_time", np.broadcast_to(interpolated, len(speeds))),
    }
    return xr.Dataset(variables, {"lead_time": np.arange(len(speeds))})


def assembled(runs, horizon, variable=WIND, step=1, **others):
    """At the origin 100, from each weather model's runs by their start."""
    available = {
        name: [summarise(start, one, variable, step_hours=step) for start, one in own.items()]
        for name, own in {LEADING: runs, **others}.items()
    }
    return assemble(available, SITES, 100, variable, Timing(horizon, step, dict.fromkeys(available, 0)))


def test_mean_and_variance_are_over_every_run_and_member():
    random = np.random.default_rng(0)
    speeds = {
        start: random.uniform(0, 9, (leads, 3, members))
        for start, leads, members in [(90, 16, 4), (80, 40, 1), (70, 50, 3)]
    }
    speeds[70][random.random(speeds[70].shape) < 0.2] = np.nan
    outlook = assembled({start: run(values) for start, values in speeds.items()}, 12).outlook
    for lead in range(12):
        for site in range(3):
            members = np.concatenate([v[101 + lead - s, site] for s, v in speeds.items() if 101 + lead - s < len(v)])
            members = members[np.isfinite(members)]
            expected = members.mean(), members.var(ddof=1) if len(members) > 1 else 0
            np.testing.assert_allclose((outlook.mean[lead, site], outlook.variance[lead, site]), expected, rtol=1e-5)
    assert outlook.weather[LEADING].ages.tolist() == [10, 20, 30]


@pytest.mark.parametrize("origin", [100, 106, 112])
def test_a_block_assembles_its_own_part_of_the_networks_ensemble(origin):
    random, block = np.random.default_rng(0), np.array([2, 0])
    speeds = {
        start: random.uniform(0, 9, (leads, 3, members))
        for start, leads, members in [(106, 9, 2), (94, 60, 1), (88, 16, 1), (70, 50, 3), (40, 20, 1)]
    }
    speeds[94][:, block] = np.nan  # it still counts as a run of the ensemble
    runs = {start: summarise(start, run(values), WIND) for start, values in speeds.items()}
    available = {hour: {LEADING: [start for start in runs if start <= hour]} for hour in (100, 106, 112)}
    stock = Stock({LEADING: runs}, available, SITES, WIND, Timing(12, 1, {LEADING: 0}))

    own, whole = stock.take(block).ensemble(origin), stock.ensemble(origin)
    np.testing.assert_equal(asdict(own.outlook), asdict(whole.outlook.take(block)))
    np.testing.assert_array_equal(own.flags, whole.flags[:, block])
    assert len(stock.take(block).runs[LEADING][94].guess) == 24


def test_a_run_counts_as_broken_only_where_a_cycle_would_use_it():
    partly = run(np.ones((30, 3, 1))).assign({BROKEN: ("lead_time", np.arange(30) > 12)})
    flagged = [(assembled({100: partly}, horizon).flags & Quality.BROKEN_RUN.value).any() for horizon in (12, 13)]
    assert flagged == [False, True]


def test_flags_follow_the_newest_run_that_covers_each_hour():
    fresh = run(np.ones((4, 3, 1)), interpolated=np.array([False, True, True, False]))
    ensemble = assembled({100: fresh, 70: run(np.ones((35, 3, 1)))}, 5)
    between = Quality.INTERPOLATED_IN_TIME
    assert ensemble.flags[:, 0].tolist() == [between, between, 0, Quality.STALE_RUN, Quality.NO_FORECAST]
    assert np.isnan(ensemble.outlook.mean[4]).all()


def test_a_daily_eleven_day_run_gives_the_papers_ten_members(tmp_path):
    inputs = load_inputs(SmallSite(tmp_path, stations=1, days=13, lead_hours=264).settings)
    outlook = inputs.ensemble(parse_hour("2024-01-13T12")).outlook
    assert outlook.weather[LEADING].ages.tolist() == list(range(24, 241, 24))
    assert np.isfinite(outlook.weather[LEADING].guess).all()


def fields(interpolated=False, **values):
    """A run of one member that is alike at all sites."""
    arrays = {name: np.repeat(np.array(own, float)[:, None, None], 3, axis=1) for name, own in values.items()}
    made = [run(array, interpolated).rename(wind_speed=name) for name, array in arrays.items()]
    return xr.merge(made, compat="override")


def test_weather_models_are_pooled_and_one_that_falls_short_is_flagged():
    short, stale, other = fields(wind_speed=[0, 4]), fields(wind_speed=[7] * 33), fields(temperature=[9] * 5)
    ensemble = assembled({100: short}, 3, second={70: stale}, third={100: other})
    np.testing.assert_array_equal(ensemble.outlook.mean[:, 0], [5.5, 7, np.nan])
    missing = Quality.WEATHER_MODEL_MISSING
    assert ensemble.flags[:, 0].tolist() == [missing, missing | Quality.STALE_RUN, Quality.NO_FORECAST]
    assert not assembled({100: short}, 1, third={100: other}).flags.any()


@pytest.mark.parametrize(
    ("name", "held", "guess", "raw"),
    [
        ("wind_speed_100m", {"wind_speed": 3, "wind_speed_100m": 5}, 5, 5),
        ("wind_speed_20m", {"wind_speed": 3, "wind_speed_40m": 5, "wind_speed_100m": 9}, 4, None),
        ("wind_speed_80m", {"wind_speed": 3}, 3 * 8 ** (1 / 7), None),
        ("wind_gust", {"wind_speed": 4}, 6, None),
        ("wind_gust", {"wind_speed": 4, "wind_gust": 9}, 9, 9),
    ],
)
def test_the_wind_stands_in_for_what_a_run_lacks(name, held, guess, raw):
    outlook = assembled({100: fields(**{key: [value] * 2 for key, value in held.items()})}, 1, target(name)).outlook
    assert outlook.mean[0, 0] == pytest.approx(guess)
    found = raw_forecast(outlook, target(name))
    assert found is None if raw is None else found[0, 0] == raw


def test_rain_is_summed_over_the_step():
    hourly = np.random.default_rng(0).random(20)
    rain = fields(np.arange(20) % 6 > 0, precipitation=hourly)
    outlook = assembled({98: rain}, 12, target("precipitation"), step=6).outlook
    np.testing.assert_allclose(outlook.mean[outlook.published, 0], [hourly[3:9].sum(), hourly[9:15].sum()], rtol=1e-6)
    assert (np.flatnonzero(np.isfinite(outlook.mean[:, 0])) + 1).tolist() == [4, 6, 10, 12]  # its own steps too


def test_readings_make_a_total_only_if_they_cover_the_step_exactly():
    nan = np.nan
    values, spans = np.array([[1, 2, 4, nan, 8, nan, 16, 32], [1, 1, nan, nan, 2, nan, 2, 1]])[..., None]
    np.testing.assert_array_equal(step_totals(values, spans, 3)[:, 0], [nan, nan, 7, nan, 12, nan, nan, 48])
    np.testing.assert_array_equal(step_totals(values, spans, 1)[:, 0], [1, 2, 4, nan, nan, nan, nan, 32])
