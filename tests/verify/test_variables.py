"""Variables other than the wind, and the breakdowns that test calibration."""

import numpy as np
import pytest
import scoringrules
import xarray as xr
from scipy.stats import kstest, norm

from calibrator.core.errors import InputError, SettingsError
from calibrator.store.schema import LEVELS, Quality
from calibrator.verify import pairing, verify
from calibrator.verify.marginal import Margins
from calibrator.verify.rules import SCORED_LEVELS
from tests.verify.made_up import World

COLD, FARMS = World(8, variable="temperature", wind=-2), World(8, variable="power")
RAIN = World(8, 12, variable="precipitation", step=6, wind=-1)
FORECASTS = {world: world.forecast() for world in (COLD, FARMS, RAIN)}


def overall(table, name="ideal"):
    return table.loc[("all", "all", name)]


@pytest.mark.parametrize(
    ("world", "briers"),
    [
        (COLD, ["brier_0", "brier_30"]),
        (FARMS, ["brier_zero"]),
        (RAIN, ["brier_zero", "brier_1", "brier_5", "brier_20"]),
    ],
)
def test_each_variable_is_scored_against_what_it_stands_for(world, briers):
    forecast = FORECASTS[world]
    table = verify(forecast, world.observations)
    truth = world.truth.sel(time=forecast.valid_time).values
    known = np.isfinite(truth)
    quantiles = forecast[f"{world.variable.name}_quantile"].values[known]
    assert overall(table).pairs == known.sum()
    expected = scoringrules.crps_quantile(truth[known], quantiles[:, 2:-2], SCORED_LEVELS).mean()
    assert overall(table).crps == pytest.approx(expected, rel=1e-5)
    assert list(table.filter(like="brier_")) == briers
    assert table.attrs["variable"] == world.variable.name


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 1.3)])
def test_the_pit_is_uniform_with_negative_values_and_with_mass_at_both_bounds(bounds):
    random = np.random.default_rng(0)
    centres = random.uniform(-1, 2, 20_000)
    quantiles = np.clip(centres[:, None] + norm.ppf(LEVELS), *bounds).astype(np.float32)
    masses = (norm.cdf(-centres), 1e-6, np.full(len(centres), bounds[1])) if bounds[0] == 0 else ()
    pit = Margins(LEVELS, quantiles, *masses).pit(np.clip(random.normal(centres), *bounds), random)
    assert kstest(pit, "uniform").statistic < 0.01
    assert [(pit < 0.005).mean(), (pit > 0.995).mean()] == pytest.approx([0.005] * 2, abs=0.002)


def test_the_chance_of_frost_is_that_of_the_true_distribution():
    truth, centre = COLD.truth.sel(time=FORECASTS[COLD].valid_time), FORECASTS[COLD].nwp_temperature - 1.5
    expected = ((norm.sf(-centre) - (truth > 0)) ** 2).where(truth.notnull()).mean()
    assert overall(verify(FORECASTS[COLD], COLD.observations)).brier_0 == pytest.approx(float(expected), rel=0.01)


def test_sums_may_come_hourly_or_by_the_step_but_not_longer():
    expected = overall(verify(FORECASTS[RAIN], RAIN.observations)).crps
    by_step = RAIN.truth[::6]
    beside = xr.Dataset({"precipitation": by_step, "precipitation_hours": xr.full_like(by_step, 6)})
    for observations in (by_step.assign_attrs(accumulation_hours=6), beside):
        assert overall(verify(FORECASTS[RAIN], observations)).crps == pytest.approx(expected)
    with pytest.raises(InputError, match="sums of 6 h"):
        verify(FORECASTS[RAIN], by_step[::2].assign_attrs(accumulation_hours=12))


@pytest.mark.parametrize(("world", "unit", "scale", "offset"), [(COLD, "K", 1, 273.15), (FARMS, "%", 100 / 3.3, 0)])
def test_other_units_are_converted(world, unit, scale, offset):
    converted = (scale * world.truth.astype(float) + offset).assign_attrs(units=unit)
    assert overall(verify(FORECASTS[world], converted)).crps == pytest.approx(
        overall(verify(FORECASTS[world], world.truth)).crps
    )


def test_power_counts_by_its_flags_and_is_scored_in_per_cent_of_each_farm():
    forecast = FORECASTS[FARMS].copy(deep=True).assign_coords(capacity=("station", [3.3, 3.3, 6.6, 33]))
    forecast.quality_flag[:, :12] = Quality.NO_FORECAST | Quality.STALE_RUN
    forecast.quality_flag[:, 12:] = Quality.COLD_START
    table = verify(forecast, FARMS.observations, by="station")
    assert overall(table).pairs == FARMS.truth.sel(time=forecast.valid_time)[:, 12:].count()
    assert (table.attrs["reference"], np.isnan(overall(table).skill)) == (None, True)
    farms = table.loc["station"]
    for score in ("crps", "rmse", "bias"):
        np.testing.assert_allclose(farms[f"{score}_percent"], 100 * farms[score] / forecast.capacity.values, rtol=1e-5)
    compared = verify({"ideal": forecast, "climatology": FARMS.forecast(spread=2)}, FARMS.observations)
    assert overall(compared).skill == pytest.approx(1 - overall(compared).crps / overall(compared, "climatology").crps)
    assert pairing.NO_FORECAST == Quality.NO_FORECAST


def test_a_raw_forecast_that_ends_early_is_compared_where_it_is():
    whole = FORECASTS[COLD]
    short = whole.assign(nwp_temperature=whole.nwp_temperature.where(whole.lead_time <= np.timedelta64(6, "h")))
    table, early = verify(short, COLD.observations), verify(whole.isel(lead_time=slice(6)), COLD.observations)
    assert overall(table).crps == overall(verify(whole, COLD.observations)).crps
    assert overall(table).skill == pytest.approx(overall(early).skill)
    assert overall(table, "nwp").missed == overall(table).pairs - overall(early).pairs


def test_a_calm_is_what_the_model_s_settings_say():
    world = World(4)
    world.settings = {"calm_threshold": 0.6}
    world.observations.wind_speed[1::2] = 0.6
    forecast = world.forecast()
    observed = world.observations.wind_speed.sel(time=forecast.valid_time)
    expected = ((forecast.calm_probability - (observed < 0.6001)) ** 2).where(observed.notnull()).mean()
    assert overall(verify(forecast, world.observations)).brier_calm == pytest.approx(float(expected))


def test_the_highest_forecasts_show_a_tail_that_the_whole_hides():
    world = World(30, 10, wind=3)
    forecast = world.forecast()
    observed = world.truth.sel(time=forecast.valid_time)
    highest = forecast.wind_speed_mean > float(forecast.wind_speed_mean.where(observed.notnull()).quantile(0.95))
    forecast["wind_speed_quantile"] = forecast.wind_speed_quantile - highest
    table = verify(forecast, world.observations, by="level")
    levels = table.loc["level"].xs("ideal", level="forecast")
    np.testing.assert_allclose(levels.pairs / levels.pairs.sum(), [0.25, 0.25, 0.25, 0.2, 0.05], atol=0.001)
    above = (observed > forecast.wind_speed_quantile.sel(quantile=0.99)).where(highest & observed.notnull())
    assert levels.above_99["95-100%"] == pytest.approx(float(above.mean()))
    assert levels.above_95["95-100%"] > 0.15 > 0.08 > overall(table).above_95


def test_reliability_tells_a_true_chance_of_no_rain_from_a_false_one():
    world = World(20, 60, variable="precipitation", step=6, wind=-1.5)
    table = verify(
        {"ideal": world.forecast(), "wet": world.forecast(shift=0.7)}, world.observations, by="zero_probability"
    )
    rows = table.loc["zero_probability"].query("pairs > 200")
    rows = rows.drop("nwp", level="forecast")
    standard_errors = np.sqrt(rows.zero_forecast * (1 - rows.zero_forecast) / rows.pairs)
    excess = (rows.zero_observed - rows.zero_forecast) / standard_errors
    assert excess.xs("ideal", level="forecast").abs().max() < 3 < excess.xs("wet", level="forecast").min()
    assert 0.3 < rows.zero_forecast["30-40%", "ideal"] < 0.4


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"variable": "wind_speed"}, InputError, "lacks wind_speed_member.*found one of temperature"),
        ({"variable": "snow"}, SettingsError, "cannot be forecast"),
        ({"by": "zero_probability"}, SettingsError, "no mass at zero"),
        ({"observations": COLD.truth.assign_attrs(units="m/s")}, InputError, "no unit of temperature"),
        ({"observations": RAIN.observations}, InputError, "need a variable temperature"),
        ({"forecasts": {"a": FORECASTS[COLD], "b": FORECASTS[RAIN]}}, InputError, "precipitation and temperature"),
        ({"forecasts": FORECASTS[FARMS], "observations": FARMS.truth, "reference": "nwp"}, SettingsError, "no weather"),
    ],
)
def test_mistakes_are_explained(changes, error, message):
    with pytest.raises(error, match=message):
        verify(**{"forecasts": FORECASTS[COLD], "observations": COLD.observations} | changes)
