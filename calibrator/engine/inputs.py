"""What the models see: ensembles as they stood at each origin, and observations that passed quality control."""

from bisect import bisect_left, bisect_right

import numpy as np
import pandas as pd
import xarray as xr

from calibrator.core.arrays import Array
from calibrator.core.errors import InputError
from calibrator.core.hours import format_hour
from calibrator.core.sites import Index, Sites
from calibrator.core.sums import step_totals
from calibrator.core.variables import WIND, Variable
from calibrator.engine.blocks import arrange_zones
from calibrator.engine.ensemble import Ensemble, Stock, Timing
from calibrator.engine.ingestion import ingest
from calibrator.engine.observed import columns_of, read_observed
from calibrator.engine.sources import Feeds, feeds_of
from calibrator.engine.summary import RunSummary, summarise
from calibrator.ingest.files import display_name
from calibrator.ingest.quality import LOOKBACK_HOURS, quality_flags
from calibrator.ingest.runs import ForecastSettings
from calibrator.ingest.stations import read_stations
from calibrator.site.settings import Settings
from calibrator.store.archive import AnyArchive, MemoryArchive, runs_of


class Inputs:
    """One variable's view of an archive, for the origins from `first` to `last`. Nothing later than `last` is read."""

    def __init__(
        self, settings: Settings, archive: AnyArchive, sites: Sites, first: int, last: int, variable: Variable = WIND
    ) -> None:
        self.settings, self.archive, self.sites, self.variable = settings, archive, sites, variable
        self.zones = np.zeros(len(sites), np.intp)  # each site's
        self._first_hour = first - 24  # a cycle reports on the day before it
        self._starts = {name: archive.hours(runs_of(name)) for name in settings.forecasts.by_model}
        self._runs: dict[str, dict[int, RunSummary]] = {}
        self._reach = reach(settings, first, last)
        read = read_observed(archive, sites.ids, self._first_hour - LOOKBACK_HOURS, last, variable)
        measured = read[variable.name].values
        accepted = np.where(quality_flags(read, variable, sites.capacity).values > 0, np.nan, measured)
        if variable.is_sum:
            spans, step = read[f"{variable.name}_hours"].values, settings.cycle.step_hours
            measured, accepted = step_totals(measured, spans, step), step_totals(accepted, spans, step)
        self._measured, self._accepted = measured[LOOKBACK_HOURS:], accepted[LOOKBACK_HOURS:]
        # The companions of the other variables serve quality control alone.
        taught = variable.companions if variable.has_capacity else ()
        self._companions = {name: read[name].values[LOOKBACK_HOURS:] for name in taught}

    def observed(self, after: int, until: int, places: Index = slice(None)) -> Array:
        """(hour, site) for the hours after one origin up to another; NaN where missing or rejected."""
        return self._accepted[self._rows(after, until), places].astype(float, order="C")

    def measured(self, after: int, until: int) -> Array:
        """As `observed`, but before quality control."""
        return self._measured[self._rows(after, until)].astype(float)

    def companions(self, after: int, until: int, places: Index = slice(None)) -> dict[str, Array]:
        rows = self._rows(after, until)
        return {name: values[rows, places].astype(float, order="C") for name, values in self._companions.items()}

    def ensemble(self, origin: int) -> Ensemble:
        return self.stock([origin]).ensemble(origin)

    def stock(self, origins: list[int]) -> Stock:
        """Its runs are kept until other origins are asked for."""
        sources = self.settings.forecasts.by_model
        available = {
            origin: {name: available_runs(source, self._starts[name], origin) for name, source in sources.items()}
            for origin in origins
        }
        self._runs = {
            name: self._summaries(name, {start for own in available.values() for start in own[name]})
            for name in sources
        }
        return Stock(self._runs, available, self.sites, self.variable, Timing.of(self.settings))

    def _summaries(self, name: str, starts: set[int]) -> dict[int, RunSummary]:
        runs = {start: run for start, run in self._runs.get(name, {}).items() if start in starts}
        for start, run in self.archive.read_all(runs_of(name), sorted(starts - runs.keys()), self._reach).items():
            runs[start] = summarise(
                start,
                run,
                self.variable,
                predictors=self.settings.forecasts.by_model[name].predictors,
                step_hours=self.settings.cycle.step_hours,
                places=columns_of(run, self.sites.ids),
            )
        return runs

    def _rows(self, after: int, until: int) -> slice:
        start, stop = after + 1 - self._first_hour, until + 1 - self._first_hour
        if start < 0 or stop > len(self._measured):
            raise InputError(f"the inputs do not reach from {format_hour(after)} to {format_hour(until)}")
        return slice(start, stop)


def reach(settings: Settings, first: int, last: int) -> range:
    """The hours of the runs that the origins from `first` to `last` use. A sum's first step begins before them."""
    return range(first + 2 - settings.cycle.step_hours, last + settings.cycle.horizon_hours + 1)


def available_runs(source: ForecastSettings, starts: list[int], origin: int) -> list[int]:
    """The starts, newest first, of the runs that had come by the origin and may reach past it."""
    oldest, newest = origin - source.max_lead_hours + 1, origin - source.latency_hours
    return starts[bisect_left(starts, oldest) : bisect_right(starts, newest)][::-1]


def arrivals(settings: Settings, archive: AnyArchive) -> dict[str, list[int]]:
    """For each weather model, the hours from which its archived runs count."""
    sources = settings.forecasts.by_model.items()
    return {name: [start + source.latency_hours for start in archive.hours(runs_of(name))] for name, source in sources}


def no_forecast_error(settings: Settings, origin: int) -> InputError:
    oldest, newest = origin - settings.forecasts.max_lead_hours + 1, origin - settings.forecasts.latency_hours
    return InputError(
        f"no forecast for the cycle {format_hour(origin)}: looked in {forecast_source(settings)} for a run that starts "
        f"from {format_hour(oldest)} to {format_hour(newest)} and covers a listed station in the "
        f"{settings.cycle.horizon_hours} hours after it; check [forecasts] source and latency_hours"
    )


def forecast_source(settings: Settings) -> str:
    return " or ".join(display_name(source.location) for source in settings.forecasts.by_model.values())


def to_sites(stations: xr.Dataset, variable: Variable = WIND) -> Sites:
    """Those for which the variable is forecast."""
    columns = (stations[name].values for name in ("latitude", "longitude", "elevation", "roughness", "capacity"))
    sites = Sites.at(stations.station.values.tolist(), *columns)
    if not variable.has_capacity:
        return sites
    if fault := stations.attrs.get("capacity_fault"):
        raise InputError(fault)
    if not (farms := sites.capacity > 0).any():
        raise InputError(
            f"{variable.name} is forecast for wind farms, and no station has a capacity; "
            "give the station list a column `capacity`, in MW"
        )
    return sites.take(farms)


def load_inputs(settings: Settings, last: int | None = None) -> Inputs:
    """Those of the first variable."""
    return load_all_inputs(settings, last)[0]


def load_all_inputs(
    settings: Settings, last: int | None = None, stations: xr.Dataset | None = None, feeds: Feeds | None = None
) -> list[Inputs]:
    """Each variable's, with the sources read into memory from the first data up to `last`.

    The `stations` and the `feeds` are by default those that the settings name.
    """
    stations, archive = read_stations(settings.stations) if stations is None else stations, MemoryArchive()
    sites = {variable: to_sites(stations, variable) for variable in settings.cycle.targets}
    horizon = settings.cycle.horizon_hours
    feeds = feeds or feeds_of(settings, stations)
    ingest(settings, archive, stations, feeds, None, None if last is None else last + horizon, strict=True)
    starts = [start for name in settings.forecasts.by_model for start in archive.hours(runs_of(name))]
    if not starts:
        until = "" if last is None else f" up to {format_hour(last)}"
        source = " or ".join(feed.name for feed in feeds.runs.values())
        raise InputError(f"{source} holds no run{until} for the listed stations; check their ids")
    newest = max(hour for hours in arrivals(settings, archive).values() for hour in hours)
    end = newest + 24 if last is None else max(last, min(starts))
    end = min(end, newest + settings.forecasts.max_lead_hours + 24 * 366)  # a mistyped year must not fill the memory
    everything = [Inputs(settings, archive, own, min(starts), end + horizon, one) for one, own in sites.items()]
    zones = arrange_zones(to_sites(stations), [])
    for inputs in everything:
        for number, members in enumerate(zones.blocks[1:], 1):
            inputs.zones[pd.Index(inputs.sites.ids).isin(zones.sites.ids[members])] = number
    return everything
