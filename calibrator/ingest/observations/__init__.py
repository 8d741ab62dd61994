"""Hourly observations, from files of many kinds or from INMET's API.

`sources` and `inmet_api` fetch the bytes. `tabular` (through `long` or `wide`) and `datasets` turn them into `Records`,
which `hourly` combines and `panel` lays out by hour and station. `farms` adds turbines up.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd
import xarray as xr

from calibrator.core.errors import InputError, SettingsError
from calibrator.core.text import some_quoted
from calibrator.core.variables import WIND, Variable
from calibrator.ingest import files
from calibrator.ingest.observations import inmet_api, sources
from calibrator.ingest.observations.datasets import read_dataset
from calibrator.ingest.observations.farms import as_farms
from calibrator.ingest.observations.frames import read_frame
from calibrator.ingest.observations.panel import Panel
from calibrator.ingest.observations.records import Request
from calibrator.ingest.observations.settings import MemorySettings, ObservationSettings
from calibrator.ingest.parcels import Parcel, Reading
from calibrator.ingest.tables.ids import AN_ID, is_station_id

__all__ = ["ObservationSettings", "find_observations", "observations_in", "read_observations"]


def find_observations(
    settings: ObservationSettings,
    stations: xr.Dataset,
    start: int | None,
    end: int | None,
    variables: Sequence[Variable] = (WIND,),
) -> list[Parcel[xr.Dataset]]:
    """A parcel for each file, in order of name, with all that it holds; or for each call's worth of the API's hours."""
    request = _request(settings, variables, stations)
    if template := inmet_api.template_of(settings.source):
        return [
            Parcel(
                inmet_api.name_of(template, days),
                None,
                partial(_reading, partial(inmet_api.read_window, template, days), request, complete=False),
            )
            for days in inmet_api.windows(start, end)
        ]
    entries = sources.list_files(settings.source)
    if settings.farms and len(entries) > 1:  # their turbines may have a file each
        versions = [f"{entry.name} {entry.version}" for entry in entries]
        version = files.digest(versions) if all(entry.version for entry in entries) else None
        whole = partial(_reading, partial(sources.read_source, settings.source), request)
        return [Parcel(files.display_name(settings.source), version, whole)]
    read = partial(_reading, request=replace(request, alone=len(entries) == 1))
    return [Parcel(entry.name, entry.version, partial(read, partial(sources.read_file, entry))) for entry in entries]


def read_observations(
    location: str,
    settings: ObservationSettings | None = None,
    station: str | None = None,
    variables: Sequence[Variable] = (WIND,),
    stations: xr.Dataset | None = None,
) -> Reading[xr.Dataset]:
    """What a file, zip, folder or glob holds, before quality control.

    There is one dataset for each set of stations whose rows are for the same hours, so a NaN is always an empty row.
    `station` picks one station, and names that of a file which does not say. `stations` gives the farms' capacities.
    """
    if not str(location) or (station is not None and not is_station_id(station)):
        raise SettingsError(f"expected a file and, if any, {AN_ID}")
    settings = settings or ObservationSettings.model_construct(source=str(location))
    settings = settings.model_copy(update={"station": station or settings.station})
    request = replace(_request(settings, variables, stations), station=station)
    if template := inmet_api.template_of(str(location)):
        request = replace(request, listed=frozenset(filter(None, [request.settings.station])))
        panel = inmet_api.read_window(template, inmet_api.windows(None, None)[0], request)
    else:
        panel = sources.read_source(str(location), request)
    panel = as_farms(panel, request)
    groups: dict[bytes, list[int]] = {}
    for column in _columns(panel, station):
        groups.setdefault(panel.present[:, column].tobytes(), []).append(column)
    datasets = tuple(panel.part(columns).dataset(request) for columns in groups.values())
    return Reading(datasets, panel.problems, holds=panel.holds)


def observations_in(
    data: object,
    stations: xr.Dataset,
    variables: Sequence[Variable],
    name: str,
    given: ObservationSettings | None = None,
) -> Reading[xr.Dataset]:
    """Those of a dataset or a data frame, read like a file's. `name` is what messages call it."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or variables[0].name)
    elif isinstance(data, pd.Series):
        data = data.to_frame(data.name or variables[0].name)
    if not isinstance(data, xr.Dataset | pd.DataFrame):
        raise InputError(f"{name}: expected an xarray Dataset or a pandas DataFrame, not {type(data).__name__}")
    settings = MemorySettings.model_construct(source=name)
    settings = settings.model_copy(update=dict(given or ()) | {"source": name})
    read = partial(read_dataset, data, name) if isinstance(data, xr.Dataset) else partial(read_frame, data, name)
    return _reading(read, replace(_request(settings, variables, stations), alone=True))


def _request(settings: ObservationSettings, variables: Sequence[Variable], stations: xr.Dataset | None) -> Request:
    if stations is None:
        return Request(settings, variables)
    capacities = stations["capacity"].to_series().dropna().rename(str).to_dict() if "capacity" in stations else {}
    return Request(settings, variables, frozenset(map(str, stations.station.values)), capacities=capacities)


def _columns(panel: Panel, station: str | None) -> list[int]:
    if station in panel.ids:
        return [panel.ids.index(str(station))]
    columns = [
        column for column, other in enumerate(panel.ids) if not station or other.casefold() == station.casefold()
    ]
    if not columns:
        unread = f"; and {panel.problems[0]}" if panel.problems else ""
        raise InputError(f"{panel.name}: it has no station {station!r}, only {some_quoted(panel.ids)}{unread}")
    return columns


def _reading(read: Callable[[Request], Panel], request: Request, *, complete: bool = True) -> Reading[xr.Dataset]:
    panel = as_farms(read(request), request)
    problems = (*panel.problems, *_mismatches(panel, request))
    return Reading((panel.dataset(request),), problems, complete, panel.holds)


def _mismatches(panel: Panel, request: Request) -> list[str]:
    """Stations beyond the list are usual, unless they are all that there is or differ from it only by zeros."""

    def bare(station: str) -> str:
        return station.removesuffix(".0").lstrip("0")

    listed = request.listed
    unlisted = [station for station in panel.ids if station not in listed]
    unobserved = {bare(station): station for station in listed.difference(panel.ids)} if unlisted else {}
    if near := [station for station in unlisted if bare(station) in unobserved]:
        return [
            f"{panel.name}: the station list has {unobserved[bare(near[0])]!r} but not {some_quoted(near)}. "
            "Ids are text, so these observations go unused; if a spreadsheet changed the ids, restore them."
        ]
    if request.alone and len(unlisted) == len(panel.ids):
        advice = request.settings.advice('farms."its id"', unlisted[:3])
        return [
            f"{panel.name}: none of its stations ({some_quoted(unlisted)}) is in the station list; check the ids. "
            f"If they are a farm's turbines, {advice}."
        ]
    return []
