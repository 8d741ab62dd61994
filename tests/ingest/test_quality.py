import numpy as np
import pytest
import xarray as xr

from calibrator.core.hours import to_times
from calibrator.core.variables import target
from calibrator.ingest import quality
from calibrator.ingest.observations import read_observations
from calibrator.ingest.quality import LOOKBACK_HOURS, Flag, quality_flags


def tidy(speed, **others):
    arrays = {name: np.reshape(array, (len(speed), -1)) for name, array in ({"wind_speed": speed} | others).items()}
    variables = {name: (("time", "station"), array) for name, array in arrays.items()}
    return xr.Dataset(variables, {"time": to_times(np.arange(len(speed)))})


def breeze(hours=400, mean=3.0):
    return (
        mean * (1 + 0.4 * np.sin(np.arange(hours) * np.pi / 12) + np.random.default_rng(0).normal(0, 0.1, hours))
    ).round(1)


def flags_of(*parts, **others):
    return quality_flags(tidy(np.concatenate(parts), **others)).values[:, 0]


def flagged(*parts, **others):
    """{hour: flag}"""
    return {hour: flag for hour, flag in enumerate(flags_of(*parts, **others)) if flag}


def test_impossible_speeds():
    assert flagged([1, -0.1, np.nan, 999.9, np.inf, 2]) == dict.fromkeys([1, 3, 4], Flag.RANGE)


def test_a_spike_is_flagged_and_the_return_from_it_is_not():
    assert flagged(breeze(), [18, 3, 2]) == {400: Flag.SPIKE}
    assert flagged([2, 30, 2]) == {1: Flag.SPIKE}
    assert flagged(breeze(), [np.nan] * 20, [25]) == {420: Flag.SPIKE}


def test_storms_are_kept():
    assert not flagged(breeze(mean=8), [14, 22, 30, 38, 41, 35, 20]), "one that builds up"
    assert not flagged(breeze(mean=12), [6, 21]), "a front at a windy coast"
    assert not flagged([22, 25, 14, 27]), "one that rages as the record starts"
    speed = np.append(breeze(), 18)
    assert not flagged(speed, wind_gust=1.5 * speed), "a squall that the gust bears out"


def test_a_dead_rotor_is_caught_within_a_day_and_sooner_where_calms_are_rare():
    assert flagged([0] * 26, [2]) == dict.fromkeys([23, 24, 25], Flag.DEAD)
    assert min(flagged(breeze(), [0] * 30)) == 411
    assert min(flagged(breeze(), [0.4] * 30)) == 411
    assert min(flagged([0, np.nan, np.nan] * 30)) == 69


def test_a_dead_rotor_that_twitches_is_still_dead():
    assert flags_of(np.tile([0] * 22 + [0.1], 8))[-23:].tolist() == [Flag.DEAD] * 22 + [0]


def test_a_site_that_is_calm_every_night_is_not_dead():
    assert not flagged(np.tile([0] * 18 + [0.3, 1.2, 2, 1.4, 0.9, 0.2], 40))


def test_a_stuck_speed_and_a_frozen_logger():
    assert flagged(breeze(), [7.7] * 9) == dict.fromkeys([407, 408], Flag.STUCK)
    assert flagged([7.7] * 12) == {11: Flag.STUCK}
    assert flagged([7.7] * 4, wind_gust=[9.0] * 4, wind_direction=[80.0] * 4) == {3: Flag.STUCK}


def test_a_steady_wind_in_coarse_steps_is_not_stuck():
    assert not flagged(np.repeat([6, 7] * 20, 8), [8] * 14)


def test_a_gap_in_the_time_axis_is_a_mistake():
    with pytest.raises(ValueError, match="without gaps"):
        quality_flags(tidy(breeze()).isel(time=[0, 2]))


@pytest.fixture(scope="module")
def troubled():
    """Stations with every kind of fault, and gaps of many lengths."""
    random, hours = np.random.default_rng(1), 900
    speed = random.gamma(2, random.uniform(0.5, 3, 8), (hours, 8)).round().astype(np.float32)
    for station in range(8):
        for start in random.integers(0, hours, 25):
            length = random.choice([1, 1, 1, 5, 9, 13, 20, 30, 100])
            speed[start : start + length, station] = random.choice([0, 0, 0.4, 5, 16, 19, 33, 99, np.nan, np.nan])
        speed[random.random(hours) < station / 10, station] = np.nan
    gust = speed * random.choice([1, 1.5, 1.5, 1.5, np.nan], speed.shape).astype(np.float32)
    return tidy(speed, wind_gust=gust, wind_direction=random.choice([10, 10, 10, 20], speed.shape))


def test_a_flag_depends_on_the_stations_own_look_back_alone(troubled):
    whole = quality_flags(troubled)
    assert np.bitwise_or.reduce(whole.values, axis=None) == sum(Flag) - Flag.CURTAILED
    for hour in range(troubled.sizes["time"]):
        window = troubled.isel(time=slice(max(hour - LOOKBACK_HOURS, 0), hour + 1))
        np.testing.assert_array_equal(quality_flags(window).values[-1], whole.values[hour])
    xr.testing.assert_equal(quality_flags(troubled.isel(station=[5, 2])), whole.isel(station=[5, 2]))


def test_absent_history_is_the_same_as_empty_history(troubled):
    padded = troubled.reindex(time=to_times(np.arange(-500, troubled.sizes["time"])))
    xr.testing.assert_equal(quality_flags(padded)[500:], quality_flags(troubled))
    speeds = troubled[["wind_speed"]]
    xr.testing.assert_equal(quality_flags(speeds), quality_flags(speeds.assign(wind_gust=speeds.wind_speed * np.nan)))


def plain_flag(speed, gust, direction):
    """The flag of a window's last hour, from the documented rules."""
    value = speed[-1]
    if not 0 <= value <= 75:
        return 0 if np.isnan(value) else Flag.RANGE
    hours = np.flatnonzero((speed >= 0) & (speed <= 75))
    settled, age = len(hours) >= 120, len(speed) - 1 - hours
    *earlier, run = np.split(hours, 1 + np.flatnonzero((np.diff(speed[hours]) != 0) | (np.diff(hours) > 12)))
    habit = max((len(other) for other in earlier if (speed[other[0]] <= 0.5) == (value <= 0.5)), default=0)
    if value <= 0.5:
        lately = speed[hours[age < 96]]
        silent = value == 0 and len(lately) >= 48 and np.mean(lately == 0) >= 0.94
        return Flag.DEAD * bool(silent or len(run) >= 24 or (settled and len(run) >= max(12, 2 * habit)))
    frozen = len(run) >= 4 and all((series[run[-4:]] == series[-1]).all() for series in (gust, direction))
    stuck = frozen or len(run) >= min(24, max(8 if settled else 12, 2 * habit))
    recent = speed[hours[-2]] if len(hours) > 1 and age[-2] <= 6 else None
    jump = 25 if 1.1 * value <= gust[-1] <= 2.5 * value else 10 if settled and recent is not None else 15
    unheard_of = np.sum(1.5 * speed[hours[:-1]] > value) < 3
    if recent is None:
        spike = unheard_of and value >= (jump if settled else 2 * jump)
    else:
        spike = value - recent >= (jump if unheard_of else 25)
    return Flag.STUCK * bool(stuck) + Flag.SPIKE * bool(spike)


def test_the_kernel_agrees_with_the_plain_rules(troubled):
    series = troubled.to_dataarray().values
    expected = [
        [plain_flag(*series[:, max(hour - LOOKBACK_HOURS, 0) : hour + 1, station]) for station in range(8)]
        for hour in range(series.shape[1])
    ]
    np.testing.assert_array_equal(quality_flags(troubled), expected)


def test_the_longest_run_that_matters_fits_in_the_look_back():
    assert quality.ALWAYS_STUCK * quality.LONGEST_GAP <= LOOKBACK_HOURS <= 720


def real(path):
    (observations,) = read_observations(str(path)).content
    return observations.assign(flagged=quality_flags(observations) > 0)


def test_real_dead_anemometers_are_told_from_real_calms(data):
    minas = real(data / "minas-gerais/inmet_2024H1.zip")
    aracaju = real(data / "formats/inmet/dadoshistoricos_pre2019")
    for run in (minas.sel(station="A544").isel(time=slice(607, 607 + 171)), aracaju.isel(time=slice(5053, 6093))):
        assert (run.wind_speed == 0).all()
        assert run.flagged[23:].all()
    sound = minas.sel(station=["A510", "A517", "A521"])
    assert (sound.flagged.sum("time") / sound.wind_speed.count("time") < 0.01).all()
    for region in ("hebei", "nordic"):
        records = real(data / region / "observations.nc")
        assert records.flagged.sum() / records.wind_speed.count() < 0.001


def flagged_as(name, values, capacity=None, **others):
    observations = tidy(np.array(values, float), **others).rename(wind_speed=name)
    return {
        hour: flag for hour, flag in enumerate(quality_flags(observations, target(name), capacity)[:, 0].values) if flag
    }


def test_a_farm_may_rest_or_run_flat_out_but_its_meter_may_not_freeze():
    assert flagged_as("power", [0] * 48 + [10] * 48 + [9.5] * 48 + [10.5, -0.5], [10]) == {}
    assert flagged_as("power", [4.2] * 13 + [4.3, 12, -2], [10]) == {11: Flag.STUCK, 12: Flag.STUCK, 14: 1, 15: 1}
    assert flagged_as("power", [1, 2, np.nan], [10], curtailed=[0, 1, 1]) == {1: Flag.CURTAILED}


def test_rain_may_stay_away_and_its_limit_grows_with_its_hours():
    assert flagged_as("precipitation", [0] * 500 + [80, 0, 600, -1]) == {502: Flag.RANGE, 503: Flag.RANGE}
    assert flagged_as("precipitation", [600], precipitation_hours=[24]) == {}


def test_a_leap_is_flagged_but_not_the_way_back_nor_the_change_over_a_day():
    assert flagged_as("temperature", [10, 11, 35, 11, 4.5, 99]) == {2: Flag.SPIKE, 5: Flag.RANGE}
    assert flagged_as("temperature", [10, *[np.nan] * 23, -12]) == {}
    assert flagged_as("wind_speed_100m", [*breeze(), 22, 41, 38]) == {}
    assert flagged_as("wind_speed_100m", [5, *[0] * 24]) == {24: Flag.DEAD}


@pytest.mark.parametrize("name", ["temperature", "power", "wind_gust"])
def test_any_variables_flag_depends_on_the_look_back_alone(name):
    random = np.random.default_rng(0)
    values = np.repeat(
        random.choice([0, 3, 9, 50, 500, np.nan], 60), random.choice([1, 2, 50, 400], 60, p=[0.4, 0.3, 0.25, 0.05])
    )
    observations = tidy(values).rename(wind_speed=name)
    whole = quality_flags(observations, target(name), [10]).values
    assert (whole & Flag.STUCK).any()
    for hour in range(LOOKBACK_HOURS, len(values), 37):
        window = observations.isel(time=slice(hour - LOOKBACK_HOURS, hour + 1))
        assert quality_flags(window, target(name), [10]).values[-1] == whole[hour]
