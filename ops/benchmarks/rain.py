"""Rain beside its peers on the real sets, and the reliability of `zero_probability`.

    .venv/bin/python ops/benchmarks/rain.py [DATA] [--diagram docs/rain-reliability.png]

Our figures come from whole backtests. The CRPS is twice the mean pinball loss at 19 levels, in mm. The logistic
regression and the raw ensemble are computed here from the files, with nothing of the product.
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

from calibrator.core.arrays import Array
from calibrator.engine.backtesting import backtest
from calibrator.models.paper import PAPER_MODELS
from calibrator.site.loading import settings_with, source_keys

LEVELS = np.arange(1, 20) / 20
DRY_BELOW = 0.05
TEST_FROM = np.datetime64("2013-01-01")
REFERENCES = ("emos", "climatology", "raw")
LOGISTIC = "censored logistic regression"
BINS = np.linspace(0, 1, 6)


class Forecasts(NamedTuple):
    """(cycle, lead), at a set's one gauge."""

    quantiles: Array
    dry: Array
    observed: Array

    def crps(self) -> Array:
        """Of each of the five days, and of all."""
        errors = self.observed[..., None] - self.quantiles
        scores = 2 * np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(-1).reshape(len(errors), 5, -1)
        return np.append(np.nanmean(scores, axis=(0, 2)), np.nanmean(scores))

    def reliability(self) -> Array:
        """(3, bin): the count, the mean probability of a dry step, and the share that was dry."""
        known = np.isfinite(self.observed)
        dry, happened = self.dry[known], self.observed[known] < DRY_BELOW
        count, *sums = (np.histogram(dry, BINS, weights=values)[0] for values in (None, dry, 1.0 * happened))
        return np.array([count, *(sums / np.maximum(count, 1))])


def gauge(folder: Path, valid: Array, step: int) -> Array:
    """Totals over the step up to the `valid` times, before any quality control."""
    readings = xr.load_dataset(folder / "observations.nc").precipitation.isel(station=0)
    backs = np.arange(0, step, readings.accumulation_hours).astype("timedelta64[h]")
    return np.sum([readings.reindex(time=valid.ravel() - back).values for back in backs], axis=0).reshape(valid.shape)


def ours(folder: Path, models: Sequence[str], step: int, latency: int, start: np.datetime64) -> dict[str, Forecasts]:
    keys = source_keys(sorted(folder.glob("forecasts*.nc")), folder / "observations.nc", folder / "stations.csv")
    cycle = {"variables": ["precipitation"], "models": list(models), "step_hours": step, "horizon_hours": 120}
    settings = settings_with(
        None, keys | {("cycle", key): value for key, value in cycle.items()}, latency_hours=latency
    )
    results = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, location in backtest(settings, scratch, start=str(start)).stores.items():
            store = xr.open_zarr(location, decode_timedelta=True).isel(station=0).load()
            quantiles = store.precipitation_quantile.sel(quantile=LEVELS, method="nearest").values
            observed = gauge(folder, store.init_time.values[:, None] + store.lead_time.values, step)
            results[name.removesuffix("_precipitation")] = Forecasts(quantiles, store.zero_probability.values, observed)
    return results


def censored_logistic(location: Array, spread: Array, observed: Array, training: Array) -> Forecasts:
    """For one lead, by maximum likelihood on square roots: the location is linear in the columns of `location`, and
    the log scale in the log of the spread."""
    for_location = np.column_stack([np.ones(len(spread)), location])
    for_scale, edge = np.column_stack([np.ones(len(spread)), np.log(spread + 0.05)]), np.sqrt(DRY_BELOW)
    used, root = training & np.isfinite(observed), np.sqrt(observed)

    def law(coefficients: Array) -> tuple[Array, Array]:
        return for_location @ coefficients[2:], np.exp(for_scale @ coefficients[:2])

    def misfit(coefficients: Array) -> float:
        own = law(coefficients)
        return -np.where(root < edge, stats.logistic.logcdf(edge, *own), stats.logistic.logpdf(root, *own))[used].mean()

    best = law(optimize.minimize(misfit, np.zeros(for_location.shape[1] + 2)).x)
    quantiles = stats.logistic.ppf(LEVELS[:, None], *best).T
    return Forecasts(np.where(quantiles < edge, 0, quantiles**2), stats.logistic.cdf(edge, *best), observed)


def frankfurt_peers(folder: Path, test_from: np.datetime64 = TEST_FROM) -> dict[str, Forecasts]:
    ensemble, single = (
        xr.load_dataset(folder / f"forecasts-{name}.nc", decode_timedelta=False).precipitation.isel(station=0).clip(0)
        for name in ("ensemble", "single")
    )
    valid = ensemble.init_time.values[:, None] + ensemble.lead_time.values.astype("timedelta64[h]")
    observed, tested = gauge(folder, valid, 24), ensemble.init_time.values >= test_from
    roots = np.sqrt(ensemble.values.astype(float))
    predictors = np.dstack([roots.mean(-1), np.sqrt(single.values)])
    peers = {}
    for name, columns in ((LOGISTIC, predictors), (f"{LOGISTIC}, ensemble alone", predictors[..., :1])):
        days = [
            censored_logistic(columns[:, day], roots[:, day].std(-1), observed[:, day], valid[:, day] < test_from)
            for day in range(5)
        ]
        peers[name] = Forecasts(*(np.stack(part, axis=1)[tested] for part in zip(*days, strict=True)))
    members = np.dstack([ensemble.values, single.values])[tested]
    quantiles = np.moveaxis(np.quantile(members, LEVELS, axis=-1, method="hazen"), 0, -1)
    return peers | {"raw ensemble": Forecasts(quantiles, (members < DRY_BELOW).mean(-1), observed[tested])}


def frankfurt(data: Path, models: Sequence[str]) -> dict[str, Forecasts]:
    return ours(data / "frankfurt", models, 24, 6, TEST_FROM) | frankfurt_peers(data / "frankfurt")


def falling_creek(data: Path, models: Sequence[str]) -> dict[str, Forecasts]:
    folder = data / "falling-creek"
    with xr.open_dataset(folder / "forecasts.nc", decode_timedelta=False) as runs:
        start = runs.init_time.values[0].astype("datetime64[D]") + 30
    return ours(folder, models, 6, 0, start)


def rows(data: Path) -> list[tuple[str, str, float, str, float]]:
    """(set, figure, ours, the peer's name, its score)."""
    sets = (
        ("frankfurt", "rain by day, days 1 to 5, CRPS in mm", frankfurt(data, ["adaptive"]), LOGISTIC),
        (
            "falling-creek",
            "rain by 6 hours, days 1 to 5, CRPS in mm",
            falling_creek(data, ["adaptive", "emos"]),
            "emos",
        ),
    )
    return [
        (name, figure, float(own["adaptive"].crps()[-1]), peer, float(own[peer].crps()[-1]))
        for name, figure, own, peer in sets
    ]


def show(title: str, results: dict[str, Forecasts]) -> None:
    print(f"\n{title}: CRPS on days 1 to 5 and on all, and the share above the 95% quantile")
    for name, own in results.items():
        above = (own.observed > own.quantiles[..., -1] + 1e-6).sum() / np.isfinite(own.observed + own.dry).sum()
        print(f"| {name} |", *(f"{score:.4f} |" for score in own.crps()), f"{above:.1%} |")
    for label, values in zip(("steps", "forecast dry", "was dry"), results["adaptive"].reliability(), strict=True):
        print(f"| {label} |", *(f"{value:.4g} |" for value in values.round(3)))


def draw(sets: dict[str, dict[str, Forecasts]], path: Path) -> None:
    figure = Figure(figsize=(6.4, 3.3), layout="constrained")
    for axes, (title, results) in zip(figure.subplots(1, len(sets), sharey=True), sets.items(), strict=True):
        axes.plot([0, 1], [0, 1], color="0.8")
        for name in ("adaptive", "raw"):
            count, forecast, happened = results[name].reliability()
            axes.plot(forecast[count > 0], happened[count > 0], "o-", label=name)
        axes.set(title=title, xlabel="zero_probability", aspect="equal")
    figure.axes[0].set_ylabel("share of steps that were dry")
    figure.axes[0].legend(frameon=False)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    parser.add_argument("--diagram", type=Path)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        sets = {
            "frankfurt": frankfurt(arguments.data, ["adaptive", *REFERENCES]),
            "falling-creek": falling_creek(arguments.data, ["adaptive", *REFERENCES, *PAPER_MODELS]),
        }
    for title, results in sets.items():
        show(title, results)
    if arguments.diagram:
        draw(sets, arguments.diagram)
