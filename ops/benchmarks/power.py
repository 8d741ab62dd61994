"""The skill of `adaptive` for power on the two GEFCom sets, beside the winner, LightGBM and persistence.

python ops/benchmarks/power.py [../shared/data]
"""

import argparse
import csv
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import power_trees
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.variables import target
from calibrator.engine.inputs import load_inputs
from calibrator.engine.tasks import Step, admit, advance, begin
from calibrator.models.interface import LEADING, Runs, pool
from calibrator.models.power import Power
from calibrator.site.loading import settings_with, source_keys
from calibrator.store.schema import LEVELS
from calibrator.store.state import Checkpoint

Row = tuple[str, str, float, str, float]  # the set, the figure, ours, the peer's name and its score
MODEL, MEMBERS, SKIPPED_DAYS = Power(target("power")), 50, 180
PERCENTILES = np.arange(1, 100) / 100
TO_PERCENTILES = np.stack([np.interp(PERCENTILES, LEVELS, unit) for unit in np.eye(len(LEVELS))])
# A new farm's age in days, and for how many days it is then scored.
AGES = {0: 1, 1: 3, 7: 7, 30: 14, 180: 30}


@dataclass(frozen=True)
class Replay:
    values: dict[str, NDArray[Any]]  # as published, (step, lead, farm, ...)
    checkpoints: dict[int, Checkpoint]  # at the start of each month, by step
    seconds: float


@dataclass(frozen=True)
class Farms:
    folder: Path
    steps: list[Step]
    truth: Array  # (step, lead, farm), before quality control

    @classmethod
    def read(cls, folder: Path) -> "Farms":
        runs = xr.load_dataset(folder / "forecasts.nc")
        origins, horizon = runs.init_time.values.astype("M8[h]").astype(int).tolist(), runs.sizes["lead_time"]
        given = source_keys([folder / "forecasts.nc"], folder / "observations.nc", folder / "stations.csv")
        given |= {("cycle", "variables"): ["power"], ("cycle", "horizon_hours"): horizon}
        inputs, gap = load_inputs(settings_with(None, given, latency_hours=0)), origins[1] - origins[0]
        steps = [Step(inputs.ensemble(origin).outlook, inputs.observed(origin, origin + gap)) for origin in origins]
        return cls(folder, steps, np.array([inputs.measured(origin, origin + horizon) for origin in origins]))

    @property
    def first(self) -> int:
        """The first step that is scored."""
        return SKIPPED_DAYS * 24 // (self.steps[1].outlook.origin - self.steps[0].outlook.origin)

    @cached_property
    def ours(self) -> Replay:
        return replay(self.steps)


def replay(steps: Sequence[Step], checkpoint: Checkpoint | None = None) -> Replay:
    """By the task that cycles and backtests run."""
    started, checkpoints, forecasts = time.process_time(), {}, []
    checkpoint = checkpoint or begin(MODEL, steps[0].outlook.sites, steps[0].outlook.origin)
    for number, step in enumerate(steps):
        assert checkpoint is not None
        origin = step.outlook.origin
        if np.datetime64(origin, "h") == _month(step):
            checkpoints[number] = checkpoint
        done = advance(MODEL, checkpoint, [step], forecast_at=[origin], keep_at=None, members=MEMBERS, snapshots=False)
        checkpoint = done.latest
        forecasts.append(done.forecasts[origin].values)
    values = {name: np.array([one[name] for one in forecasts]) for name in forecasts[0]}
    return Replay(values, checkpoints, time.process_time() - started)


def _month(step: Step) -> np.datetime64:
    return np.datetime64(step.outlook.origin, "h").astype("M8[M]")


def pinball(quantiles: Array, truth: Array) -> float:
    errors = (own[..., None] - issued @ TO_PERCENTILES for issued, own in zip(quantiles, truth, strict=True))
    return float(np.nanmean([np.maximum(PERCENTILES * one, (PERCENTILES - 1) * one).mean(axis=-1) for one in errors]))


def rmse(mean: Array, truth: Array) -> float:
    return float(np.sqrt(np.nanmean((mean - truth) ** 2)))


def competition(farms: Farms) -> Iterator[Row]:
    """Each month is forecast with no output from inside it."""
    with (farms.folder / "leaderboard.csv").open() as file:
        winner = {row["month"]: float(row["kPower"]) for row in csv.DictReader(file)}
    losses = []
    for at, checkpoint in farms.ours.checkpoints.items():
        if (month := str(_month(farms.steps[at]))) in winner:
            blind = [
                replace(step, observed=np.nan * farms.truth[0]) for step in farms.steps if str(_month(step)) == month
            ]
            losses.append(pinball(replay(blind, checkpoint).values["quantile"], farms.truth[at : at + len(blind)]))
            yield farms.folder.name, f"pinball by the rules, {month}", losses[-1], "the winner", winner[month]
    yield farms.folder.name, "pinball by the rules", fmean(losses), "the winner", fmean(winner.values())


def beside_trees(farms: Farms) -> Iterator[Row]:
    name, first, started = farms.folder.name, farms.first, time.process_time()
    quantiles, mean = power_trees.forecast(farms.steps, farms.truth, first)
    seconds, truth, ours = time.process_time() - started, farms.truth[first:], farms.ours.values
    yield (
        name,
        "pinball with recent output",
        pinball(ours["quantile"][first:], truth),
        "LightGBM",
        pinball(quantiles, truth),
    )
    yield name, "RMSE", rmse(ours["mean"][first:], truth), "LightGBM", rmse(mean, truth)
    yield name, "CPU seconds", farms.ours.seconds, "LightGBM", seconds


def beside_persistence(farms: Farms) -> Iterator[Row]:
    first, gap = farms.first, farms.steps[1].outlook.origin - farms.steps[0].outlook.origin
    truth, last = farms.truth[first:, 0], farms.truth[first - 1 : -1, gap - 1]
    ours = rmse(farms.ours.values["mean"][first:, 0], truth)
    yield farms.folder.name, "RMSE at lead 1", ours, "persistence", rmse(last, truth)


def total(farms: Farms) -> Iterator[Row]:
    """Of all the farms, from the scenarios."""
    name, each, observed = farms.folder.name, farms.ours.values["member"][farms.first :], farms.truth[farms.first :]
    scenarios, truth = each.sum(axis=2), observed.sum(axis=2)
    for period, members, seen in (("hours", scenarios, truth), ("cycles", scenarios.sum(axis=1), truth.sum(axis=1))):
        lower, upper = np.quantile(members, [0.05, 0.95], axis=-1, method="hazen")
        covered = ((lower <= seen) & (seen <= upper))[np.isfinite(seen)].mean()
        yield name, f"the total's 90% interval, share of {period}", covered, "nominal", 0.9
    for whose, members, seen in (("the total's", scenarios, truth), ("a farm's", each, observed)):
        ours, theirs = (float(np.nanmean(np.abs(np.diff(paths, axis=1)))) for paths in (members, seen))
        yield name, f"{whose} mean hourly ramp", ours, "observed", theirs


def new_farms(farms: Farms) -> Iterator[Row]:
    """Every other farm joins with no history, at the start of each of three months."""
    sites = farms.steps[0].outlook.sites
    scored: dict[int, list[list[Array]]] = {age: [] for age in AGES}
    for number, at in enumerate([at for at in farms.ours.checkpoints if at >= farms.first][:3]):
        new = np.arange(len(sites)) % 2 == number % 2
        ages = {age: days for age, days in AGES.items() if age < 180 or not number}
        without = admit(MODEL, sites.take(~new), farms.ours.checkpoints[at])
        young = replay(farms.steps[at : at + max(map(sum, ages.items()))], without).values["quantile"]
        for age, days in ages.items():
            own = slice(at + age, at + age + days)
            parts = young[age : age + days], farms.ours.values["quantile"][own], farms.truth[own]
            scored[age].append([part[:, :, new] for part in parts])
    for age, joinings in scored.items():
        young, old, truth = (np.concatenate(part) for part in zip(*joinings, strict=True))
        yield (
            farms.folder.name,
            f"a new farm's pinball after {age} days",
            pinball(young, truth),
            "with its history",
            pinball(old, truth),
        )
        lower, upper = (young[..., np.searchsorted(LEVELS, level)] for level in (0.05, 0.95))
        yield farms.folder.name, "  its 90% interval", ((lower <= truth) & (truth <= upper)).mean(), "nominal", 0.9


def older_runs(farms: Farms) -> Iterator[Row]:
    def newest_alone(step: Step) -> Step:
        runs = step.outlook.weather[LEADING]
        fields = {name: values[:1] for name, values in runs.fields.items()}
        newest = Runs(runs.ages[:1], runs.members[:1], runs.guess[:1], runs.squares[:1], fields)
        mean, variance = pool([newest])
        return replace(step, outlook=replace(step.outlook, mean=mean, variance=variance, weather={LEADING: newest}))

    alone, first = replay([newest_alone(step) for step in farms.steps]).values, farms.first
    for figure, score, part in (("pinball", pinball, "quantile"), ("RMSE", rmse, "mean")):
        ours, theirs = (score(values[part][first:], farms.truth[first:]) for values in (farms.ours.values, alone))
        yield farms.folder.name, f"{figure} with older runs", ours, "the newest alone", theirs


HEADLINES = {
    "gefcom2014": (competition, beside_trees, beside_persistence),
    "gefcom2012": (beside_trees, beside_persistence),
}
DETAILS = {"gefcom2014": (total, new_farms), "gefcom2012": (older_runs,)}


def measure(data: Path, *, details: bool) -> Iterator[Row]:
    for name, headlines in HEADLINES.items():
        farms = Farms.read(data / name)
        for figures in (*headlines, *(DETAILS[name] if details else ())):
            yield from figures(farms)


def rows(data: Path) -> list[Row]:
    """For the table of every real set."""
    return [row for row in measure(data, details=False) if row[1].startswith("pinball") and "," not in row[1]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", nargs="?", type=Path, default=Path("../shared/data"))
    for name, figure, ours, peer, theirs in measure(parser.parse_args().data.resolve(), details=True):
        print(f"{name}  {figure:45}{ours:10.5f}   {peer:18}{theirs:10.5f}", flush=True)


if __name__ == "__main__":
    main()
