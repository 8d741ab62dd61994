"""`adaptive` beside its peers on the real sets of wind and temperature; on Hebei also its scenarios, speed and memory.

    .venv/bin/python ops/benchmarks/skill.py [DATA]

Our models are scored from the stores that `backtest` publishes. Computing time is CPU time on one core, from inputs
in memory to 19 quantiles in memory, for both sides; the whole backtest, with its files and scenarios, is given too.
"""

import argparse
import resource
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from peers import boosted_trees, fitted_normal, tree_features
from threadpoolctl import threadpool_limits

from calibrator.core.arrays import Array
from calibrator.core.hours import format_hour, to_hours
from calibrator.engine.backtesting import backtest
from calibrator.engine.inputs import load_inputs
from calibrator.models.adaptive import Adaptive
from calibrator.models.emos import Emos
from calibrator.models.interface import LEADING, Model, Outlook
from calibrator.site.loading import settings_from_files, settings_with, source_keys
from calibrator.verify.joint import variogram_score
from calibrator.verify.rules import SCORED_LEVELS as LEVELS
from calibrator.verify.tally import Tally

WARM_UP_DAYS, DEVELOPMENT_DAYS, REFIT_DAYS = 30, 150, 14
PERIODS = {
    "all": slice(WARM_UP_DAYS, None),
    "development": slice(WARM_UP_DAYS, DEVELOPMENT_DAYS),
    "held out": slice(DEVELOPMENT_DAYS, None),
}
CENTRES, CENTRES_WARM_UP_DAYS = ("ecmwf", "ukmo", "eccc", "kma", "ncmrwf"), 62
FIELDS = ("wind_speed", "temperature", "humidity", "pressure", "radiation")


def published(location: str, folder: Path, variable: str = "wind_speed") -> tuple[xr.Dataset, Array, Array]:
    """A store, its quantiles (day, lead, station, level), and the observations of the hours that it forecasts."""
    store = xr.open_zarr(location, decode_timedelta=True, chunks=None)
    valid = (store.init_time + store.lead_time).values
    measured = xr.load_dataset(folder / "observations.nc")[variable].transpose("time", "station")
    observed = measured.reindex(time=valid.ravel(), station=store.station.values.tolist()).values
    observed = np.where(np.isfinite(store[f"nwp_{variable}"]), observed.reshape(*valid.shape, -1), np.nan)
    return store, store[f"{variable}_quantile"].sel(quantile=LEVELS, method="nearest").values, observed


def backtested(
    folder: Path,
    variable: str,
    files: Sequence[str] = ("forecasts.nc",),
    step: int = 1,
    horizon: int = 24,
    **source: Any,
) -> tuple[list[Outlook], Array, Array]:
    """The outlooks of a backtest of `adaptive`, its quantiles and the observations."""
    keys = source_keys([folder / name for name in files], folder / "observations.nc", folder / "stations.csv")
    keys |= {("cycle", "variables"): [variable], ("cycle", "step_hours"): step, ("cycle", "horizon_hours"): horizon}
    settings = settings_with(None, keys | {("cycle", "members"): 2}, **source)
    with tempfile.TemporaryDirectory() as output:
        [location] = backtest(settings, output, models=["adaptive"]).stores.values()
        store, quantiles, observed = published(location, folder, variable)
        inputs = load_inputs(settings)
        return [inputs.ensemble(hour).outlook for hour in to_hours(store.init_time)], quantiles, observed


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
            lower, upper = np.quantile(scenarios.mean(0), [0.05, 0.95], method="hazen")
            shuffled = random.permuted(scenarios, axis=1)
            days.append([lower <= truth.mean() <= upper, *(variogram_score(x, truth) for x in (scenarios, shuffled))])
    covered, coherent, independent = np.mean(days, axis=0)
    return {"90% interval covers": covered, "variogram score / independent": coherent / independent}


def trees(outlooks: list[Outlook], observed: Array, is_speed: bool, refit_days: int = REFIT_DAYS) -> Array:
    """Given all that the outlooks hold. Trees cannot extrapolate, so of temperature they fit the forecast's error."""
    mean = np.array([outlook.mean for outlook in outlooks])
    fields = [np.array([outlook.pooled(name) for outlook in outlooks]) for name in outlooks[-1].weather[LEADING].fields]
    if (spread := np.sqrt([outlook.variance for outlook in outlooks]))[-1].any():
        fields += [spread, np.array([outlook.weather[LEADING].guess[0] for outlook in outlooks])]
    base = 0 * mean if is_speed else mean
    fitted = boosted_trees(tree_features(mean, observed, *fields), observed - base, LEVELS, WARM_UP_DAYS, refit_days)
    return np.maximum(base[..., None] + fitted, 0 if is_speed else -np.inf)


def emos_on_all(outlooks: list[Outlook], observed: Array) -> Array:
    """On each weather model's mean and the season, with the pooled spread; refitted every day on all the past."""
    means = np.array([[runs.guess[0, -1, 0] for runs in outlook.weather.values()] for outlook in outlooks])
    year = 2 * np.pi * np.array([outlook.origin for outlook in outlooks]) / 8766
    location = np.column_stack([means, np.cos(year), np.sin(year)])
    spread = np.log([outlook.variance[-1] for outlook in outlooks])
    quantiles = np.full((*observed.shape, len(LEVELS)), np.nan)
    for day in range(CENTRES_WARM_UP_DAYS, len(observed)):
        quantiles[day] = fitted_normal(location[: day + 1], spread[: day + 1], observed[:day, 0, 0], LEVELS)
    return quantiles


def rows(data: Path) -> list[tuple[str, str, float, str, float]]:
    """The set, the figure, our score, the peer, and its score."""
    found = []

    def add(name: str, figure: str, peer: str, first: int, observed: Array, *quantiles: Array) -> None:
        ours, theirs = (scores(own[first:], observed[first:])["crps"] for own in quantiles)
        found.append((name, figure, ours, peer, theirs))

    for name, variable in (("hebei", "wind_speed"), ("hebei-fields", "wind_speed"), ("hebei-fields", "temperature")):
        predictors = [field for field in FIELDS if field != variable and name == "hebei-fields"]
        outlooks, ours, observed = backtested(data / name, variable, predictors=predictors)
        theirs = trees(outlooks, observed, variable == "wind_speed")
        add(name, f"CRPS of {variable}", "LightGBM", WARM_UP_DAYS, observed, ours, theirs)
    outlooks, ours, observed = backtested(data / "falling-creek", "wind_speed", horizon=240)
    theirs = trees(outlooks, observed, is_speed=True, refit_days=2 * REFIT_DAYS)
    add("falling-creek", "CRPS of wind_speed to 240 h", "LightGBM", WARM_UP_DAYS, observed, ours, theirs)
    files = [f"forecasts-{centre}.nc" for centre in CENTRES]
    outlooks, ours, observed = backtested(data / "toulouse", "temperature", files, step=24, latency_hours=6)
    theirs = emos_on_all(outlooks, observed)
    add("toulouse", "CRPS of temperature", "EMOS on all five centres", CENTRES_WARM_UP_DAYS, observed, ours, theirs)
    return found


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
    quantiles["LightGBM"] = trees([outlook for outlook, _ in days], observed, is_speed=True)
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
    data = parser.parse_args().data
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        compare(data / "hebei", scratch)
        print(pd.DataFrame(rows(data), columns=["set", "figure", "adaptive", "peer", "its score"]).round(4).to_string())
