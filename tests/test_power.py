import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from windpowerlib import ModelChain, WindTurbine, wind_speed

from calibrator.core.errors import CalibratorError
from calibrator.power import Farm, at_hub_height, portfolio_power, portfolio_total, windpowerlib_weather
from tests.verify.made_up import World

WORLD = World(2, 3)
STORE = WORLD.forecast(shift=2)
CYCLE = STORE.isel(init_time=-1)
METERED = World(2, 3, variable="power")
TURBINE = WindTurbine(turbine_type="E-126/4200", hub_height=135)  # from the tables that windpowerlib ships
FARMS = [
    Farm(station=s, hub_height=135, power_curve=TURBINE.power_curve, turbines=10, roughness=0.1) for s in WORLD.ids
]
RAMP = Farm(station="S0", hub_height=10, power_curve={"wind_speed": [3, 13, 20], "value": [0, 1000, 1000]}, exponent=0)


def with_scenarios(speeds):
    """One hour at S0."""
    members = (("lead_time", "station", "ensemble_member"), np.array([[speeds]], dtype=float))
    return xr.Dataset({"wind_speed_member": members}, {"station": ["S0"]})


def test_both_profiles_match_windpowerlib():
    quantiles = CYCLE.wind_speed_quantile
    by_log, by_power = at_hub_height(quantiles, 100, roughness=0.03), at_hub_height(quantiles, 100, exponent=0.2)
    np.testing.assert_allclose(by_log, wind_speed.logarithmic_profile(quantiles.values, 10, 100, 0.03), rtol=1e-6)
    np.testing.assert_allclose(by_power, wind_speed.hellman(quantiles.values, 10, 100, None, 0.2), rtol=1e-6)
    assert by_log.attrs["long_name"] == "wind speed at 100 m"
    assert "extrapolated" in by_log.attrs["comment"]


def test_a_scenario_of_the_portfolio_is_the_sum_of_windpowerlib_s_model_chains():
    total = 0
    for station in WORLD.ids:
        weather = windpowerlib_weather(CYCLE.wind_speed_member.sel(station=station, ensemble_member=4), roughness=0.1)
        total += 10 * ModelChain(TURBINE).run_model(weather).power_output
    assert total.max() > 1e7
    assert str(total.index[0]) == "2024-02-21 01:00:00+00:00"
    np.testing.assert_allclose(portfolio_power(CYCLE, FARMS).power_member.sel(ensemble_member=4), total, rtol=1e-5)


def test_farms_that_offset_each_other_make_a_certain_portfolio():
    speeds = np.linspace(3, 13, 11)
    cycle = xr.concat([with_scenarios(speeds), with_scenarios(speeds[::-1]).assign_coords(station=["S1"])], "station")
    alone, both = (portfolio_power(cycle, farms) for farms in ([RAMP], [RAMP, replace(RAMP, station="S1")]))
    assert alone.power_quantile.sel(quantile=0.95) > 950
    np.testing.assert_allclose(both.power_quantile, 1000)


def test_energy_is_summed_within_scenarios_too():
    cycle = xr.concat([with_scenarios([3, 13]), with_scenarios([13, 3])], "lead_time")
    np.testing.assert_allclose(portfolio_power(cycle, [RAMP]).energy_quantile, 1000)


@pytest.mark.parametrize(
    ("changes", "power", "stopped"),
    [
        ({}, [0, 500, 1000, 0, 0], 0.4),
        ({"cut_out": 25}, [0, 500, 1000, 1000, 0], 0.2),
        ({"cut_out": 15}, [0, 500, 0, 0, 0], 0.6),
        ({"power_curve": {"wind_speed": [3, 13, 20, 21, 40], "value": [0, 1e3, 1e3, 0, 0]}}, [0, 500, 1000, 0, 0], 0.4),
    ],
)
def test_a_storm_stops_the_turbines(changes, power, stopped):
    result = portfolio_power(with_scenarios([0, 8, 20, 22, 30]), [replace(RAMP, **changes)]).isel(lead_time=0)
    assert result.power_member.values.tolist() == power
    assert result.cut_out_probability == stopped
    assert (result.power_quantile.diff("quantile") >= 0).all()


def test_a_farm_without_a_forecast_is_not_a_farm_without_wind():
    store = STORE.copy(deep=True)
    store.wind_speed_member[1, 20:, 2] = np.nan
    result = portfolio_power(store, FARMS)
    assert result.farms_missing.values.tolist() == [[0] * 24, [0] * 20 + [1] * 4]
    for name in ("power_quantile", "power_mean", "power_member", "cut_out_probability"):
        assert (result[name].isnull() == (result.farms_missing > 0)).all()
    assert result.energy_quantile.isnull().all("quantile").values.tolist() == [False, True]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"station": "S9"}, "no station 'S9'"),
        ({"roughness": 0.1}, "either roughness"),
        ({"exponent": None}, "either roughness"),
        ({"exponent": None, "roughness": 0}, "roughness of 0"),
        ({"exponent": 7}, "exponent of 7"),
        ({"hub_height": np.nan}, "hub height"),
        ({"turbines": -1}, "0 or more turbines"),
        ({"power_curve": None}, "needs a power curve"),
        ({"power_curve": {"wind_speed": [5, 3], "value": [1, 0]}}, "increasing"),
    ],
)
def test_a_farm_that_makes_no_sense_is_refused(changes, message):
    with pytest.raises(CalibratorError, match=message):
        portfolio_power(CYCLE, [replace(RAMP, **changes)])


def test_windpowerlib_gets_one_series_at_a_time():
    with pytest.raises(CalibratorError, match="select one station"):
        windpowerlib_weather(CYCLE.wind_speed_median, roughness=0.1)


def test_windpowerlib_is_not_given_undecoded_seconds_as_times():
    with pytest.raises(CalibratorError, match="decoded times"):
        windpowerlib_weather(WORLD.cycle("ideal", WORLD.origins[0]).wind_speed_median[0, :, 0], roughness=0.1)


def two_farms(leads):
    """Of 10 MW each. One scenario climbs by 2 MW a step at each farm, and in the other the farms offset each other."""
    scenarios = [[[0, 8], [0, 2]], [[2, 5], [2, 5]], [[4, 2], [4, 2]]]
    coordinates = {"lead_time": leads, "station": ["a", "b"], "capacity": ("station", [10.0, 10.0])}
    return xr.Dataset(
        {"power_member": (("lead_time", "station", "ensemble_member"), np.array(scenarios, float))}, coordinates
    )


@pytest.mark.parametrize("step", [1, 3])
@pytest.mark.parametrize("kind", [int, "m8[h]"])
def test_a_total_by_hand(step, kind):
    store = two_farms((step * np.arange(1, 4)).astype(kind))
    total = portfolio_total(store, quantiles=[0.25, 0.75], ramps=[-0.3, 0.2, 0.25])
    np.testing.assert_allclose(total.power_quantile, [[0, 10], [4, 10], [4, 8]])
    np.testing.assert_allclose(total.energy_quantile, [12 * step, 24 * step])
    np.testing.assert_allclose(total.ramp_probability, [[np.nan] * 3, [0, 0.5, 0], [0.5, 0.5, 0]])
    longer = portfolio_total(store, "a", ramps=[-0.6, 0.5], ramp_hours=2 * step)
    np.testing.assert_allclose(longer.ramp_probability[-1], [0.5, 0])


def test_a_total_is_unknown_where_a_farm_is():
    store = METERED.forecast().copy(deep=True)
    store.power_member[0, 5, 1] = np.nan
    total = portfolio_total(store)
    assert total.farms_missing.sum() == 1
    assert total.power_mean.isnull().sum() == 1
    assert total.energy_quantile.isnull().all("quantile").values.tolist() == [True, False]
    assert np.flatnonzero(total.ramp_probability[0].isnull().all("ramp")).tolist() == [0, 5, 6]
    assert portfolio_total(store, ["S0", "S2"]).power_mean.notnull().all()


@pytest.mark.parametrize(
    ("store", "options", "message"),
    [
        (CYCLE, {}, "_power.zarr"),
        (two_farms([1, 2, 3]), {"stations": ["c"]}, "no station 'c'"),
        (two_farms([1, 2, 3]), {"stations": []}, "at least one farm"),
        (two_farms([1, 2, 3]), {"ramps": [20]}, "shares of capacity"),
        (two_farms([3, 6, 9]), {"ramp_hours": 4}, "step of 3 h"),
        (two_farms([1, 2, 6]), {}, "evenly spaced"),
    ],
)
def test_a_total_that_makes_no_sense_is_refused(store, options, message):
    with pytest.raises(CalibratorError, match=message):
        portfolio_total(store, **options)


@pytest.mark.slow
def test_the_example_needs_nothing_of_ours_and_agrees_with_the_helper(tmp_path):
    example = Path(__file__).parents[1] / "ops" / "examples" / "portfolio_power.py"
    without_us = (
        f"import runpy, sys; sys.modules['calibrator'] = None; runpy.run_path({str(example)!r}, None, '__main__')"
    )
    command = [sys.executable, "-c", without_us, METERED.publish(tmp_path), *METERED.ids[:2]]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    expected = portfolio_total(METERED.forecast().isel(init_time=-1), METERED.ids[:2], quantiles=[0.1, 0.5, 0.9])
    printed = [[float(cell) for cell in line.split()[2:]] for line in lines[2:-1]]
    np.testing.assert_allclose(printed, expected.power_quantile, atol=0.006)
    assert f"{float(expected.energy_quantile[1]):.1f} (50%)" in lines[-1]
