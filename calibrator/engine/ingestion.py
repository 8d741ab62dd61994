"""The first step of a cycle: bring what is new in the sources into the archive."""

import logging
import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import xarray as xr

from calibrator.core.hours import to_hours
from calibrator.engine.merging import overlay
from calibrator.engine.sources import EVER, Source, Span
from calibrator.ingest.files import digest
from calibrator.ingest.observations import find_observations
from calibrator.ingest.parcels import Region, Run
from calibrator.ingest.quality import LOOKBACK_HOURS
from calibrator.ingest.runs import find_runs
from calibrator.site.settings import Settings
from calibrator.store.archive import GRIDS, OBSERVATIONS, RUNS, Archive, MemoryArchive

log = logging.getLogger(__name__)
OBSERVED = ("wind_speed", "wind_gust", "wind_direction")
FORECAST = ("wind_speed", "eastward_wind", "northward_wind", "interpolated")
ALIKE_SHOWN = 3


@dataclass
class Ingested:
    runs: int = 0  # new or changed
    observation_days: int = 0  # new or changed
    corrections: int = 0  # observed speeds that replaced other ones
    problems: list[str] = field(default_factory=list)
    outage: str | None = None  # the first of the problems that is a server's not answering


def ingest(
    settings: Settings,
    archive: Archive | MemoryArchive,
    stations: xr.Dataset,
    first: int | None,
    last: int | None,
    region: Region | None = None,
    grids_from: int = -EVER,
) -> Ingested:
    """Archive all that the origins from `first` to `last` need. The caller saves the index.

    With a `region`, runs that start at `grids_from` or later also keep their grid.
    """
    done = Ingested()
    runs = _run_source(
        settings,
        archive,
        stations,
        _span(first, last, settings.forecasts.max_lead_hours, settings.forecasts.latency_hours),
        region,
    )
    observations = _observation_source(settings, archive, stations, _span(first, last, LOOKBACK_HOURS + 24, 0))

    # Nothing is written until the observations have been read, so that a source of rubbish changes nothing.
    news = observations.news(lambda found: to_hours(found.time.values))
    layers = [_tidy_observations(found, wanted, stations) for found, wanted in news]
    for run, wanted in runs.news(lambda run: to_hours(run.stations.init_time.values)):
        start = int(to_hours(run.stations.init_time.values))
        if wanted and np.isfinite(run.stations.wind_speed.values).any():
            done.runs += _merge(archive, RUNS, {start: _tidy_run(run.stations, settings)})[0]
            if run.grid is not None and start >= grids_from:
                _merge(archive, GRIDS, {start: _tidy_run(run.grid, settings)})
    if archive.hours(RUNS):  # or else the cycle is about to fail
        _archive_observations(archive, [layer for layer in layers if layer.wind_speed.size], done)
    done.outage = runs.outage or observations.outage
    done.problems = _condensed(runs.problems + observations.problems + done.problems)
    for problem in done.problems:
        log.warning("%s", problem)
    return done


def _span(first: int | None, last: int | None, lookback: int, latency: int) -> Span:
    return Span(-EVER if first is None else first - lookback, EVER if last is None else last - latency)


def _run_source(
    settings: Settings, archive: Archive | MemoryArchive, stations: xr.Dataset, span: Span, region: Region | None
) -> Source[Run]:
    reading = f"{_network(stations)} {region} {settings.forecasts.model_dump(exclude={'wait_minutes'})}"
    return Source(
        archive,
        RUNS,
        span,
        settings.forecasts.location,
        reading,
        partial(find_runs, settings.forecasts, stations, region=region),
    )


def _observation_source(
    settings: Settings, archive: Archive | MemoryArchive, stations: xr.Dataset, span: Span
) -> Source[xr.Dataset]:
    reading = f"{_network(stations)} {settings.observations.model_dump()}"
    return Source(
        archive,
        OBSERVATIONS,
        span,
        settings.observations.source,
        reading,
        partial(find_observations, settings.observations, stations),
    )


def _network(stations: xr.Dataset) -> str:
    columns = [stations[name].values.astype(str) for name in ("station", "latitude", "longitude")]
    return digest(np.concatenate(columns).tolist())


def _condensed(problems: list[str]) -> list[str]:
    """What is wrong with one run is often wrong with all, so a few of each kind stand for the rest."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for problem in dict.fromkeys(problems):
        kinds[re.sub(r"\d+", "", problem.partition(": ")[2])[:40]].append(problem)
    condensed = []
    for alike in kinds.values():
        condensed += alike[:ALIKE_SHOWN]
        if more := alike[ALIKE_SHOWN:]:
            condensed[-1] += f" (and {len(more)} more like it)"
            log.debug("not shown: %s", "\n".join(more))
    return condensed


def _tidy_run(run: xr.Dataset, settings: Settings) -> xr.Dataset:
    """Plain float32 variables, and no labels but the leads, the stations and the members."""
    names = [*FORECAST, *(() if "station" in run.dims else ("latitude", "longitude"))]
    leads = run.variables["lead_time"].values
    rows = {"lead_time": slice(*np.searchsorted(leads, [0, settings.forecasts.max_lead_hours + 1]))}
    variables = {name: run.variables[name].isel(rows, missing_dims="ignore") for name in names if name in run.variables}
    plain = {name: (values.dims, values.values.astype(np.float32, copy=False)) for name, values in variables.items()}
    labels = {name: run.variables[name].values for name in ("station", "ensemble_member") if name in run.variables}
    return xr.Dataset(plain, {"lead_time": leads[rows["lead_time"]].astype(np.int64), **labels})


def _tidy_observations(found: xr.Dataset, wanted: np.ndarray, stations: xr.Dataset) -> xr.Dataset:
    listed = found.get_index("station").isin(stations.get_index("station"))
    values = {
        name: (("time", "station"), found[name].values[np.ix_(wanted, listed)]) for name in OBSERVED if name in found
    }
    return xr.Dataset(values, {"time": to_hours(found.time.values)[wanted], "station": found.station.values[listed]})


def _archive_observations(archive: Archive | MemoryArchive, layers: list[xr.Dataset], done: Ingested) -> None:
    if not layers:
        return
    observations, disagreements = overlay(layers)
    if disagreements:
        done.problems.append(
            f"the observation files disagree on {disagreements} speeds; the file that is last by name was taken"
        )
    midnights = observations.time.values // 24 * 24
    days = {
        int(midnight): observations.isel(time=slice(*np.searchsorted(midnights, [midnight, midnight + 1])))
        for midnight in np.unique(midnights[np.isfinite(observations.wind_speed.values).any(axis=1)])
    }
    done.observation_days, done.corrections = _merge(archive, OBSERVATIONS, days)


def _merge(archive: Archive | MemoryArchive, kind: str, items: dict[int, xr.Dataset]) -> tuple[int, int]:
    """Write what differs from the archive. Returns how many items did, and how many speeds were replaced."""
    written = replaced = 0
    held = archive.read_all(kind, items)
    for hour, item in items.items():
        if hour in held and (kind != GRIDS or held[hour].latitude.equals(item.latitude)):
            item, changed = overlay([held[hour], item if kind == OBSERVATIONS else _no_worse(item, held[hour])])
            replaced += changed
            if _same_values(item, held[hour]):
                continue
        archive.write(kind, hour, item)
        written += 1
    return written, replaced


def _no_worse(run: xr.Dataset, held: xr.Dataset) -> xr.Dataset:
    """Without the hours that it only interpolates and the archive has from the model: a file may fail on rereading."""
    speeds = held.wind_speed.values.reshape(held.sizes["lead_time"], -1)
    real = held.lead_time.values[(held.interpolated.values == 0) & np.isfinite(speeds).any(axis=1)]
    worse = (run.interpolated.values > 0) & np.isin(run.lead_time.values, real)
    return run.isel(lead_time=~worse) if worse.any() else run


def _same_values(merged: xr.Dataset, held: xr.Dataset) -> bool:
    return all(name in held and np.array_equal(values, held[name], equal_nan=True) for name, values in merged.items())
