"""The first step of a cycle: bring what is new in the sources into the archive."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import xarray as xr

from calibrator.cycle.merging import overlay
from calibrator.cycle.settings import Settings
from calibrator.errors import InputError, UnavailableError
from calibrator.hours import to_hours
from calibrator.ingest.files import digest
from calibrator.ingest.observations import find_observations
from calibrator.ingest.parcels import Parcel, Region, Run
from calibrator.ingest.quality import LOOKBACK_HOURS
from calibrator.ingest.runs import find_runs
from calibrator.store.archive import GRIDS, OBSERVATIONS, RUNS, Archive, MemoryArchive

log = logging.getLogger(__name__)
Content = TypeVar("Content")
OBSERVED = ("wind_speed", "wind_gust", "wind_direction")
FORECAST = ("wind_speed", "eastward_wind", "northward_wind", "interpolated")
ALIKE_SHOWN = 3
EVER = 2**40  # hours


@dataclass
class Ingested:
    runs: int = 0  # new or changed
    observation_days: int = 0  # new or changed
    corrections: int = 0  # observed speeds that replaced other ones
    problems: list[str] = field(default_factory=list)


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
    places = [stations[name].values.astype(str) for name in ("station", "latitude", "longitude")]
    network = digest(np.concatenate(places).tolist())
    runs = _Source[Run](
        archive, RUNS, done, f"{network} {region} {settings.forecasts.model_dump(exclude={'wait_minutes'})}"
    )
    observations = _Source[xr.Dataset](archive, OBSERVATIONS, done, f"{network} {settings.observations.model_dump()}")
    runs.find(
        partial(find_runs, settings.forecasts, stations, region=region),
        first,
        last,
        settings.forecasts.max_lead_hours,
    )
    observations.find(partial(find_observations, settings.observations, stations), first, last, LOOKBACK_HOURS + 24)

    # Nothing is written until the observations have been read, so that a source of rubbish changes nothing.
    layers = [
        _tidy_observations(found, wanted, stations)
        for found, wanted in observations.read(lambda found: to_hours(found.time.values))
    ]
    for run, wanted in runs.read(lambda run: to_hours(run.stations.init_time.values).reshape(1)):
        start = int(to_hours(run.stations.init_time.values))
        if wanted.all() and np.isfinite(run.stations.wind_speed.values).any():
            done.runs += _merge(archive, RUNS, {start: _tidy_run(run.stations, settings)})[0]
            if run.grid is not None and start >= grids_from:
                _merge(archive, GRIDS, {start: _tidy_run(run.grid, settings)})
    if archive.hours(RUNS):  # or else the cycle is about to fail
        _archive_observations(archive, [layer for layer in layers if layer.wind_speed.size], done)
    done.problems = _condensed(done.problems)
    for problem in done.problems:
        log.warning("%s", problem)
    return done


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


class _Source(Generic[Content]):
    """Reads the parcels that have changed, or that hold hours not yet taken, and notes that in the archive."""

    def __init__(self, archive: Archive | MemoryArchive, kind: str, done: Ingested, settings: str) -> None:
        self._archive, self._kind, self._done, self._settings = archive, kind, done, settings
        self._parcels: list[Parcel[Content]] | None = None
        self._failures: list[InputError | UnavailableError] = []

    def find(
        self, finder: Callable[..., list[Parcel[Content]]], first: int | None, last: int | None, lookback: int
    ) -> None:
        start = None if first is None else first - lookback
        self._since, self._until = -EVER if start is None else start, EVER if last is None else last
        try:
            self._parcels = finder(start, last)
        except UnavailableError as error:
            self._failures.append(error)

    def read(self, hours_of: Callable[[Content], np.ndarray]) -> Iterator[tuple[Content, np.ndarray]]:
        """Each content, with a mask of its hours that are to be archived."""
        known: dict[str, Any] = self._archive.notes.get(self._kind, {})
        notes: dict[str, Any] = {}  # only of parcels that are still found, so that the index does not grow
        anything = bool(self._archive.hours(self._kind))
        for parcel in self._parcels or []:
            key, version = digest([parcel.key]), digest([str(parcel.version), self._settings])
            _, since, until = known[key] if known.get(key, [None])[0] == version else (None, EVER, -EVER)
            if since <= self._since and self._until <= until:
                notes[key] = known[key]
                continue
            try:
                reading = parcel.read()
            except (InputError, UnavailableError) as error:
                self._failures.append(error)
                continue
            self._done.problems += reading.problems
            earlier = later = False
            for content in reading.content:
                hours, anything = hours_of(content), True
                earlier |= bool((hours < self._since).any())
                later |= bool((hours > self._until).any())
                # Hours taken before are left alone: another file may have corrected them since.
                yield content, (hours >= self._since) & (hours <= self._until) & ((hours < since) | (hours > until))
            # A run never changes once it is whole; observations get corrected, and without a version nothing tells.
            if reading.complete and (parcel.version is not None or self._kind == RUNS):
                notes[key] = [version, self._since if earlier else -EVER, self._until if later else EVER]
        if self._failures and not anything:
            raise self._failures[0]
        self._done.problems += map(str, self._failures)
        if self._parcels is not None:
            self._archive.notes[self._kind] = notes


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
            item, changed = overlay([held[hour], item])
            replaced += changed
            if _same_values(item, held[hour]):
                continue
        archive.write(kind, hour, item)
        written += 1
    return written, replaced


def _same_values(merged: xr.Dataset, held: xr.Dataset) -> bool:
    return all(name in held and np.array_equal(values, held[name], equal_nan=True) for name, values in merged.items())
