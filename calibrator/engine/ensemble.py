"""The time-lagged ensemble: for each hour after an origin, every run and member that covers it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.sites import Sites
from calibrator.models.interface import Outlook
from calibrator.store.schema import Quality

STALE_HOURS = 24
Values = NDArray[np.float32]


@dataclass(frozen=True)
class RunSummary:
    """What the ensemble needs of a run's members. Arrays are (lead, site), and NaN if unknown."""

    start: int
    first_lead: int
    count: Values
    mean: Values
    squares: Values  # the sum of squared departures from the mean
    eastward: Values
    northward: Values
    interpolated: NDArray[np.bool_]  # (lead,)

    def take(self, places: NDArray[np.intp]) -> "RunSummary":
        parts = (self.count, self.mean, self.squares, self.eastward, self.northward)
        count, mean, squares, u, v = (part.take(places, axis=1) for part in parts)
        return RunSummary(self.start, self.first_lead, count, mean, squares, u, v, self.interpolated)


@dataclass(frozen=True)
class Ensemble:
    outlook: Outlook
    starts: list[int]  # of the runs used, newest first
    flags: NDArray[np.uint16]  # (lead, site)


def summarise(start: int, run: xr.Dataset, places: NDArray[np.intp] | None = None, first_lead: int = 0) -> RunSummary:
    """`places` gives each site's column in the run, or -1 if it has none. A grid's cells are taken row by row."""
    leads = run.variables["lead_time"].values - first_lead

    def by_member(name: str) -> Values:
        values = run.variables[name].values
        values = values.reshape(len(leads), -1, values.shape[-1])
        if places is not None and not np.array_equal(places, np.arange(values.shape[1])):
            values = np.where(places[:, None] >= 0, values[:, places], np.float32(np.nan))
        values = np.ascontiguousarray(values)  # sums follow the layout, and must not differ in the last bit
        if len(leads) == leads[-1] + 1:
            return values
        from_first = np.full((leads[-1] + 1, *values.shape[1:]), np.nan, dtype=np.float32)
        from_first[leads] = values
        return from_first

    speeds = by_member("wind_speed")
    mean = _known_mean(speeds, axis=-1)
    u, v = (
        _known_mean(by_member(name), axis=-1) if name in run else np.broadcast_to(np.float32(np.nan), mean.shape)
        for name in ("eastward_wind", "northward_wind")
    )
    alone = speeds.shape[-1] == 1
    squares = (
        np.broadcast_to(np.float32(0), mean.shape) if alone else np.nansum((speeds - mean[..., None]) ** 2, axis=-1)
    )
    interpolated = np.isin(np.arange(len(mean)), leads[run.variables["interpolated"].values > 0])
    return RunSummary(
        start, first_lead, np.isfinite(speeds).sum(axis=-1, dtype=np.float32), mean, squares, u, v, interpolated
    )


def assemble(runs: Iterable[RunSummary], sites: Sites, origin: int, horizon: int, latency: int) -> Ensemble:
    """`runs` are those available at the origin, newest first. They are gone through once, and not kept."""
    shape = (horizon, len(sites))
    flags = np.full(shape, Quality.NO_FORECAST, dtype=np.uint16)
    starts, windows = [], []
    for run in runs:
        age = origin - run.start
        leads = slice(age + 1 - run.first_lead, age + 1 - run.first_lead + horizon)
        covers = run.count[leads] > 0
        if not covers.any():
            continue
        window = np.full((5, *shape), np.nan, dtype=np.float32)
        window[:, : len(covers)] = [
            part[leads] for part in (run.count, run.mean, run.squares, run.eastward, run.northward)
        ]
        news = (
            Quality.STALE_RUN * (age - latency >= STALE_HOURS)
            + Quality.INTERPOLATED_IN_TIME.value * run.interpolated[leads]
        )
        covered = flags[: len(covers)]
        np.copyto(covered, news[:, None], casting="unsafe", where=covers & (covered == Quality.NO_FORECAST))
        starts.append(run.start)
        windows.append(window)

    counts, means, squares, u, v = np.stack(windows, axis=1) if windows else np.empty((5, 0, *shape), np.float32)
    run_means = means.astype(float)
    total = _known_sum(counts)
    with np.errstate(invalid="ignore"):
        mean = _known_sum(counts * run_means) / total
    variance = _known_sum(squares + counts * (run_means - mean) ** 2) / np.maximum(total - 1, 1)
    ages = origin - np.array(starts, dtype=float)
    eastward, northward = (_known_mean(part, axis=0).astype(float) for part in (u, v))
    outlook = Outlook(origin, sites, mean, np.where(total > 0, variance, np.nan), eastward, northward, run_means, ages)
    return Ensemble(outlook, starts, flags)


def _known_sum(values: NDArray[np.floating]) -> NDArray[np.float64]:
    return np.sum(values, axis=0, dtype=float, where=np.isfinite(values))


def _known_mean(values: Values, axis: int) -> Values:
    """`np.nanmean`, without its warning where nothing is known."""
    if values.shape[axis] == 1:
        return values.squeeze(axis)
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return (values.sum(axis, dtype=float, where=known) / known.sum(axis)).astype(np.float32)
