"""`calibrate` and backtests, on forecasts that are seen once a day and only at a long lead."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import calibrator
from calibrator.core.errors import InputError, SettingsError
from calibrator.store.schema import Quality

DAYS = pd.date_range("2024-01-01", periods=40)
STATIONS = pd.DataFrame({"station": ["007", "b"], "latitude": [50, 51], "longitude": [8, 9]})
TRUTH = np.random.default_rng(0).normal(-3, 5, (len(DAYS), 2))
OBSERVED = pd.DataFrame(TRUTH, pd.Index(DAYS + pd.Timedelta(hours=30), name="time"), STATIONS.station.tolist())
DAILY = {"variable": "temperature", "latency_hours": 6, "step_hours": 24}


def weather_model(bias, seed):
    values = TRUTH + np.random.default_rng(seed).normal(bias, 1, TRUTH.shape)
    labels = {"init_time": DAYS, "lead_time": pd.to_timedelta([30], "h"), "station": STATIONS.station.tolist()}
    return xr.Dataset({"temperature": (list(labels), values[:, None], {"units": "degC"})}, labels)


@pytest.mark.parametrize("model", ["adaptive", "emos"])
def test_a_bias_is_learned_from_one_reading_a_day(model):
    forecast = calibrator.calibrate(weather_model(4, 1), OBSERVED, STATIONS, model=model, **DAILY)
    assert forecast.temperature_median.shape == (len(DAYS), 1, 2)
    assert forecast.station.values.tolist() == ["007", "b"]
    np.testing.assert_array_equal(forecast.valid_time[:, 0], OBSERVED.index)
    assert np.abs(forecast.temperature_median[-10:, 0] - TRUTH[-10:]).mean() < 1.5


def test_nothing_after_an_origin_bears_on_it():
    changed = OBSERVED.copy()
    changed.iloc[20:] += 5
    one, other = (calibrator.calibrate(weather_model(4, 1), own, STATIONS, **DAILY) for own in (OBSERVED, changed))
    xr.testing.assert_identical(one.isel(init_time=slice(21)), other.isel(init_time=slice(21)))
    assert (other.temperature_median[21] != one.temperature_median[21]).all()


def test_cycles_go_on_while_the_leading_weather_model_is_absent():
    leading = weather_model(4, 1).isel(init_time=[*range(5, 15), *range(25, 35)])
    forecast = calibrator.calibrate({"a": leading, "b": weather_model(0, 2)}, OBSERVED, STATIONS, model="raw", **DAILY)
    assert forecast.temperature_median.notnull().sum() == TRUTH.size
    missing = forecast.quality_flag[:, 0, 0] & Quality.WEATHER_MODEL_MISSING.value > 0
    np.testing.assert_array_equal(missing, ~DAYS.isin(leading.init_time.values))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"model": "dgop"}, SettingsError, "dgop does not suit temperature; choose from adaptive"),
        ({"variable": "humidity"}, SettingsError, "'humidity' cannot be forecast"),
        ({"predictors": ["pressure"]}, InputError, "no predictor pressure .* of forecasts holds temperature"),
        ({"step_hours": 48}, SettingsError, "beyond horizon_hours"),
        ({"step_hours": 5}, InputError, "check the latency, the step and the horizon"),
    ],
)
def test_bad_arguments_are_explained(options, error, message):
    with pytest.raises(error, match=message):
        calibrator.calibrate(weather_model(0, 1), OBSERVED, STATIONS, **DAILY | options)


SHAPES = {
    "long": (OBSERVED.rename_axis(columns="station").stack().rename("temperature").reset_index(), STATIONS),
    "a series": (OBSERVED.rename_axis(columns="station").stack(), STATIONS.set_index("station", drop=False)),
    "two levels": (pd.concat({"temperature": OBSERVED}, axis=1, names=[None, "station"]), STATIONS),
    "an array": (xr.DataArray(OBSERVED, dims=("time", "station")), STATIONS.set_index("station").rename_axis(None)),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_usual_shapes_of_frames_give_the_same(shape):
    weather = {"ECMWF IFS": weather_model(4, 1), "GFS 0.25": weather_model(0, 2)}
    inputs = (SHAPES[shape], (OBSERVED, STATIONS))
    xr.testing.assert_equal(*(calibrator.calibrate(weather, *own, model="climatology", **DAILY) for own in inputs))


def test_observations_of_no_listed_station_are_refused():
    with pytest.raises(InputError, match="none of their stations"):
        calibrator.calibrate(weather_model(0, 1), SHAPES["long"][0].replace({"007": "x", "b": "y"}), STATIONS, **DAILY)


def test_the_environment_sets_the_cycles_hours(monkeypatch):
    monkeypatch.setenv("CALIBRATOR_CYCLE__HOURS", "[18]")
    forecast = calibrator.calibrate(weather_model(0, 1), OBSERVED, STATIONS, model="raw", **DAILY | {"step_hours": 12})
    assert set(forecast.init_time.dt.hour.values) == {18}
