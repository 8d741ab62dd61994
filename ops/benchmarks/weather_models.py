"""A short, wide record, simulated: eight weather models at 1,000 stations with 50 daily readings of temperature.

    .venv/bin/python ops/benchmarks/weather_models.py

The peer is EMOS on the mean of the weather models, after each station's bias is removed. It is refitted every day on
all the past. Where the weather models are equally good, that is close to the best that can be done.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from peers import fitted_normal
from skill import published, scores, show
from threadpoolctl import threadpool_limits

from calibrator.core.arrays import Array
from calibrator.engine.backtesting import backtest
from calibrator.simulate.weather import smooth_field
from calibrator.site.loading import settings_with, source_keys
from calibrator.verify.rules import SCORED_LEVELS as LEVELS

STATIONS, DAYS, WARM_UP_DAYS = 1000, 50, 25
OWN_ERRORS = {"unequal weather models": np.linspace(0.7, 2.1, 8), "equal weather models": np.full(8, 1.2)}  # K


def simulate(own_errors: Array) -> tuple[pd.DataFrame, Array, Array]:
    """The stations, the forecasts (model, day, station) and the readings (day, station)."""
    random = np.random.default_rng(0)
    latitude, longitude = random.uniform([[42], [-124]], [[50], [-114]], (2, STATIONS))

    def field(key: int, km: float, lasts_hours: float) -> Array:
        return smooth_field((key,), 24 * np.arange(DAYS), latitude, longitude, km=km, lasts_hours=lasts_hours)

    truth = 5 + 4 * field(0, 600, 60) + random.normal(0, 3, STATIONS)
    common = truth + 1.3 * field(1, 300, 12)
    biases = random.normal(0, 0.8, (8, 1, 1)) + random.normal(0, 0.5, (8, 1, STATIONS))
    forecasts = common + biases + [size * field(2 + key, 200, 8) for key, size in enumerate(own_errors)]
    observed = truth + random.normal(0, 1.5, STATIONS) + random.normal(0, 1.2, truth.shape)
    ids = [f"S{number:04}" for number in range(STATIONS)]
    return pd.DataFrame({"id": ids, "latitude": latitude, "longitude": longitude}), forecasts, observed


def save(folder: Path, stations: pd.DataFrame, forecasts: Array, observed: Array) -> list[Path]:
    days, ids = pd.date_range("2024-01-01", periods=DAYS), stations["id"].tolist()

    def write(values: Array, name: str, **coordinates: object) -> Path:
        xr.DataArray(values, coordinates, name="temperature", attrs={"units": "degC"}).to_netcdf(folder / name)
        return folder / name

    stations.to_csv(folder / "stations.csv", index=False)
    write(observed, "observations.nc", time=days + pd.Timedelta(days=1), station=ids)
    runs = {"init_time": days, "lead_time": pd.to_timedelta([24], "h"), "station": ids}
    return [write(own[:, None], f"model-{number}.nc", **runs) for number, own in enumerate(forecasts)]


def debiased_emos(forecasts: Array, observed: Array) -> Array:
    """Quantiles (day, station, level) after the warm-up."""
    mean, quantiles = forecasts.mean(0), []
    for day in range(WARM_UP_DAYS, DAYS):
        errors = (observed - mean)[:day]
        # In training, a day is left out of its own bias, as it will be in the forecast.
        bias = np.vstack([(errors.sum(0) - errors) / (day - 1), errors.mean(0)])
        spread = (forecasts[:, : day + 1] - forecasts[:, :day].mean(1, keepdims=True)).std(0)
        location, scale = (mean[: day + 1] + bias)[..., None], np.log(spread)[..., None]
        quantiles.append(fitted_normal(location, scale, observed[:day], LEVELS)[0])
    return np.array(quantiles)


def compare(folder: Path, own_errors: Array) -> dict[str, float]:
    stations, forecasts, observed = simulate(own_errors)
    keys = source_keys(save(folder, stations, forecasts, observed), folder / "observations.nc", folder / "stations.csv")
    settings = settings_with(None, keys | {("cycle", "variables"): ["temperature"], ("cycle", "step_hours"): 24})
    started = time.process_time()
    [location] = backtest(settings, folder / "out", models=["adaptive"]).stores.values()
    seconds = time.process_time() - started
    _, quantiles, measured = published(location, folder, "temperature")
    ours = scores(quantiles[WARM_UP_DAYS:], measured[WARM_UP_DAYS:])
    peer = scores(debiased_emos(forecasts, observed), observed[WARM_UP_DAYS:])
    return {"CPU s": seconds, "crps": ours["crps"], "above_95": ours["above_95"], "peer's crps": peer["crps"]}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        found = {title: compare(Path(scratch), sizes) for title, sizes in OWN_ERRORS.items()}
    show("Simulated (no evidence of skill)", found)
