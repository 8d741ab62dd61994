"""`adaptive` beside `emos` and LightGBM quantile regression on the Hebei data: skill, scenarios, speed and memory.

    .venv/bin/python ops/benchmarks/skill.py [DATA]

Our models are scored from the stores that `backtest` publishes. Computing time is CPU time on one core, from inputs
in memory to 19 quantiles in memory, for both sides; the whole backtest, with its files and scenarios, is given too.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from calibrator.core.arrays import Array
from calibrator.core.hours import format_hour, to_hours
from calibrator.engine.backtesting import backtest
from calibrator.engine.inputs import load_inputs
from calibrator.models.adaptive import Adaptive
from calibrator.models.emos import Emos
from calibrator.models.interface import Model, Outlook
from calibrator.site.loading import settings_from_files
from calibrator.verify.joint import variogram_score
from calibrator.verify.rules import SCORED_LEVELS as LEVELS
from calibrator.verify.tally import Tally

WARM_UP_DAYS, DEVELOPMENT_DAYS, REFIT_DAYS = 30, 150, 14
PERIODS = {
    "all": slice(WARM_UP_DAYS, None),
    "development": slice(WARM_UP_DAYS, DEVELOPMENT_DAYS),
    "held out": slice(DEVELOPMENT_DAYS, None),
}
TREES = {"objective": "quantile", "learning_rate": 0.05, "min_data_in_leaf": 50, "num_threads": 1, "verbose": -1}
ROUNDS = 200


def published(location: str, folder: Path) -> tuple[xr.Dataset, Array, Array]:
    """A store, its quantiles (day, lead, station, level), and the observations of the hours that it forecasts."""
    store = xr.open_zarr(location, decode_timedelta=True, chunks=None)
    valid = (store.init_time + store.lead_time).values
    measured = xr.load_dataset(folder / "observations.nc").wind_speed.transpose("time", "station")
    observed = measured.reindex(time=valid.ravel(), station=store.station.values.tolist()).values
    observed = np.where(np.isfinite(store.nwp_wind_speed), observed.reshape(*valid.shape, -1), np.nan)
    return store, store.wind_speed_quantile.sel(quantile=LEVELS, method="nearest").values, observed


def scores(quantiles: Array, observed: Array) -> dict[str, float]:
    found = Tally.of(quantiles, LEVELS, observed).scores()
    return {name: found[name] for name in ("crps", "mae", "interval_score", "above_95")}


def show(title: str, rows: dict[str, dict[str, float]]) -> None:
    print(f"\n{title}\n{pd.DataFrame(rows).T.to_string(float_format='{:.4f}'.format)}", flush=True)


def scenario_scores(members: Array, observed: Array) -> dict[str, float]:
    """`members` is (day, lead, station, member). Shuffling each margin makes independent draws from it."""
    random, days = np.random.default_rng(0), []
    for scenarios, truth in zip(members, observed, strict=True):
        known = np.isfinite(truth)
        if known.any():
            scenarios, truth = scenarios[known].astype(float), truth[known].astype(float)
            lower, upper = np.quantile(scenarios.mean(0), [0.05, 0.95])
            shuffled = random.permuted(scenarios, axis=1)
            days.append([lower <= truth.mean() <= upper, *(variogram_score(x, truth) for x in (scenarios, shuffled))])
    covered, coherent, independent = np.mean(days, axis=0)
    return {"90% interval covers": covered, "variogram score / independent": coherent / independent}


def tree_features(forecast: Array, observed: Array) -> Array:
    """(day, lead, station, 16), from a day's forecast and the observations before its origin."""
    days, leads, stations = forecast.shape

    def shifted(hours: int) -> Array:
        return forecast[:, np.clip(np.arange(leads) + hours, 0, leads - 1)]

    def mean(values: Array, axis: int) -> Array:
        return np.ma.masked_invalid(values).mean(axis, keepdims=True).filled(np.nan)

    yesterday = np.concatenate([np.full((1, leads, stations), np.nan), observed[:-1]])
    errors = yesterday - np.roll(forecast, 1, axis=0)
    usual = pd.DataFrame(yesterday.reshape(days, -1)).rolling(30, min_periods=1).mean().to_numpy()
    columns = [
        *(forecast, shifted(-1), shifted(1), sum(shifted(hours) for hours in range(-2, 3)) / 5),
        *(shifted(2) - shifted(-2), mean(forecast, 1), mean(forecast, 2)),
        *(np.arange(leads)[:, None], np.arange(stations), usual.reshape(forecast.shape)),
        *(yesterday[:, -1:], mean(yesterday, 1), errors[:, -1:], mean(errors[:, -4:], 1), mean(errors, 1)),
        mean(mean(errors, 1), 2),
    ]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def boosted_trees(forecast: Array, observed: Array) -> Array:
    """One model for each level, refitted on all the past. It is spared the warm-up, which is not scored."""
    import lightgbm  # only now, so that it is not in the memory measured for the backtest

    features, quantiles = tree_features(forecast, observed), np.full((*forecast.shape, len(LEVELS)), np.nan)
    for day in range(WARM_UP_DAYS, len(forecast), REFIT_DAYS):
        known, coming = np.isfinite(observed[:day]), slice(day, day + REFIT_DAYS)
        past = lightgbm.Dataset(features[:day][known], observed[:day][known], params=TREES)
        for at, level in enumerate(LEVELS):
            trees = lightgbm.train(TREES | {"alpha": level}, past, ROUNDS)
            values = trees.predict(features[coming].reshape(-1, features.shape[-1]), num_threads=1)
            quantiles[coming, ..., at] = values.reshape(forecast[coming].shape)
    return np.sort(np.maximum(quantiles, 0))


def computing_seconds(model: Model, days: list[tuple[Outlook, Array]]) -> float:
    started, state = time.process_time(), model.start(days[0][0].sites)
    for outlook, observed in days:
        model.forecast(state, outlook, LEVELS, 0)
        state = model.update(state, outlook, observed)
    return time.process_time() - started


def compare(folder: Path, output: str) -> None:
    settings = settings_from_files(folder / "forecasts.nc", folder / "observations.nc", folder / "stations.csv")
    first = int(to_hours(xr.load_dataset(folder / "forecasts.nc", decode_timedelta=False).init_time)[0])
    backtest(settings, output, models=["adaptive", "emos"], end=format_hour(first + 72))  # loads the compiled kernels
    started = time.process_time()
    locations = backtest(settings, output, models=["adaptive"]).stores
    whole, megabytes = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    locations |= backtest(settings, output, models=["emos", "climatology", "raw"]).stores
    results = {name: published(location, folder) for name, location in locations.items()}
    store, _, observed = results["adaptive"]
    quantiles = {name: result[1] for name, result in results.items()}

    inputs = load_inputs(settings)
    days = [(inputs.ensemble(hour).outlook, inputs.observed(hour, hour + 24)) for hour in to_hours(store.init_time)]
    seconds = {"adaptive": computing_seconds(Adaptive(), days), "emos": computing_seconds(Emos(), days)}
    started = time.process_time()
    quantiles["LightGBM"] = boosted_trees(store.nwp_wind_speed.values.astype(float), observed)
    seconds["LightGBM"] = time.process_time() - started
    seconds["adaptive, whole backtest"] = whole

    for name, period in PERIODS.items():
        show(f"Days: {name}", {model: scores(q[period], observed[period]) for model, q in quantiles.items()})
    bands = {f"leads {at + 1}-{at + 6}": np.s_[WARM_UP_DAYS:, at : at + 6] for at in range(0, 24, 6)}
    show("adaptive by lead", {name: scores(quantiles["adaptive"][at], observed[at]) for name, at in bands.items()})
    members = store.wind_speed_member.values
    show("adaptive's scenarios", {name: scenario_scores(members[at], observed[at]) for name, at in PERIODS.items()})
    show(
        "Speed",
        {name: {"CPU s": s, "times as fast as LightGBM": seconds["LightGBM"] / s} for name, s in seconds.items()},
    )
    print(f"\nPeak memory of adaptive's backtest: {megabytes:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        compare(parser.parse_args().data / "hebei", scratch)
