"""What the models see: ensembles as they stood at each origin, and observations that passed quality control."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.errors import InputError
from calibrator.core.hours import format_hour, to_times
from calibrator.core.sites import Sites
from calibrator.engine.ensemble import Ensemble, RunSummary, assemble, summarise
from calibrator.engine.ingestion import OBSERVED, ingest
from calibrator.ingest.files import display_name
from calibrator.ingest.quality import LOOKBACK_HOURS, quality_flags
from calibrator.ingest.stations import read_stations
from calibrator.site.settings import Settings
from calibrator.store.archive import OBSERVATIONS, RUNS, Archive, MemoryArchive


class Inputs:
    """A view of an archive for the origins from `first` to `last`. Nothing later than `last` is read."""

    def __init__(
        self, settings: Settings, archive: Archive | MemoryArchive, sites: Sites, first: int, last: int
    ) -> None:
        self.settings, self.archive, self.sites = settings, archive, sites
        self._first_hour = first - 24  # a cycle reports on the day before it
        self._runs: dict[int, RunSummary] = {}
        self._ready: dict[int, Ensemble] = {}
        observations = read_observed(archive, sites.ids, self._first_hour - LOOKBACK_HOURS, last)
        self._speeds = observations.wind_speed.values[LOOKBACK_HOURS:]
        self._rejected = quality_flags(observations).values[LOOKBACK_HOURS:] > 0

    def observed(self, after: int, until: int) -> Array:
        """(hour, site) for the hours after one origin up to another; NaN where missing or rejected."""
        hours = self._rows(after, until)
        return np.where(self._rejected[hours], np.nan, self._speeds[hours]).astype(float)

    def measured(self, after: int, until: int) -> Array:
        """As `observed`, but before quality control."""
        return self._speeds[self._rows(after, until)].astype(float)

    def assemble_ahead(self, origins: list[int]) -> None:
        """Each of these ensembles is kept until it is asked for."""
        self._ready = {origin: self.ensemble(origin) for origin in origins}
        self._runs = {}

    def ensemble(self, origin: int) -> Ensemble:
        if origin in self._ready:
            return self._ready.pop(origin)
        starts = available_runs(self.settings, self.archive.hours(RUNS), origin)
        unread = self.archive.read_all(RUNS, [start for start in starts if start not in self._runs])
        for start, run in unread.items():
            self._runs[start] = summarise(start, run, _columns(run, self.sites.ids))
        self._runs = {start: self._runs[start] for start in starts if start in self._runs}
        horizon, latency = self.settings.cycle.horizon_hours, self.settings.forecasts.latency_hours
        return assemble(self._runs.values(), self.sites, origin, horizon, latency)

    def _rows(self, after: int, until: int) -> slice:
        start, stop = after + 1 - self._first_hour, until + 1 - self._first_hour
        if start < 0 or stop > len(self._speeds):
            raise InputError(f"the inputs do not reach from {format_hour(after)} to {format_hour(until)}")
        return slice(start, stop)


def available_runs(settings: Settings, starts: list[int], origin: int) -> list[int]:
    """The starts, newest first, of the runs that had come by the origin and may reach past it."""
    oldest, newest = origin - settings.forecasts.max_lead_hours + 1, origin - settings.forecasts.latency_hours
    return [start for start in reversed(starts) if oldest <= start <= newest]


def no_forecast_error(settings: Settings, origin: int) -> InputError:
    oldest, newest = origin - settings.forecasts.max_lead_hours + 1, origin - settings.forecasts.latency_hours
    return InputError(
        f"no forecast for the cycle {format_hour(origin)}: looked in {forecast_source(settings)} for a run that starts "
        f"from {format_hour(oldest)} to {format_hour(newest)} and covers a listed station in the "
        f"{settings.cycle.horizon_hours} hours after it; check [forecasts] source and latency_hours"
    )


def forecast_source(settings: Settings) -> str:
    return display_name(settings.forecasts.location)


def read_observed(archive: Archive | MemoryArchive, ids: NDArray[np.str_], first: int, last: int) -> xr.Dataset:
    """Every hour from `first` to `last`, before quality control."""
    hours = np.arange(first, last + 1)
    values = {name: np.full((len(hours), len(ids)), np.nan, dtype=np.float32) for name in OBSERVED}
    for day in archive.read_all(OBSERVATIONS, range(first - first % 24, last + 1, 24)).values():
        rows, columns = day.variables["time"].values - first, _columns(day, ids)
        inside, held = (rows >= 0) & (rows < len(hours)), columns >= 0
        for name in values.keys() & day.variables.keys():
            values[name][np.ix_(rows[inside], held)] = day.variables[name].values[np.ix_(inside, columns[held])]
    variables = {name: (("time", "station"), array) for name, array in values.items()}
    return xr.Dataset(variables, {"time": to_times(hours), "station": ids})


def to_sites(stations: xr.Dataset) -> Sites:
    columns = (stations[name].values for name in ("latitude", "longitude", "elevation", "roughness"))
    return Sites.at(stations.station.values.tolist(), *columns)


def load_inputs(settings: Settings, last: int | None = None) -> Inputs:
    """Read a site's sources into memory, from the first data up to `last`."""
    stations, archive = read_stations(settings.stations), MemoryArchive()
    horizon_end = None if last is None else last + settings.cycle.horizon_hours
    ingest(settings, archive, stations, None, horizon_end)
    starts = archive.hours(RUNS)
    if not starts:
        until = "" if last is None else f" up to {format_hour(last)}"
        raise InputError(f"{forecast_source(settings)} holds no run{until} for the listed stations; check their ids")
    end = starts[-1] + settings.forecasts.latency_hours + 24 if last is None else max(last, starts[0])
    end = min(
        end, starts[-1] + settings.forecasts.max_lead_hours + 24 * 366
    )  # a mistyped year must not fill the memory
    return Inputs(settings, archive, to_sites(stations), starts[0], end + settings.cycle.horizon_hours)


def _columns(item: xr.Dataset, ids: NDArray[np.str_]) -> NDArray[np.intp]:
    held = item.variables["station"].values
    return np.arange(len(ids)) if np.array_equal(held, ids) else pd.Index(held).get_indexer(pd.Index(ids))
