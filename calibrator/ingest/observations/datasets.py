"""Observations in NetCDF or Zarr: by time and station, by time alone, or as a list of reports."""

from collections.abc import Hashable, Mapping, Sequence
from datetime import UTC

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.errors import InputError
from calibrator.core.text import quoted, some_quoted
from calibrator.core.units import SPEED, Unit
from calibrator.core.variables import WIND
from calibrator.ingest import cf, limits
from calibrator.ingest.observations.identity import distinct_stations, unstated_station
from calibrator.ingest.observations.panel import Panel, gather, merge
from calibrator.ingest.observations.records import Records, Request, Values
from calibrator.ingest.tables.grid import Indices
from calibrator.ingest.tables.ids import AN_ID, is_station_id
from calibrator.ingest.tables.labels import Label, matching
from calibrator.ingest.tables.numbers import MISSING_CODES
from calibrator.ingest.tables.quantities import STATION, agreed_unit, patterns
from calibrator.ingest.tables.stamps import parse_zone
from calibrator.ingest.tables.times import DATE, TIME

VALUES_AT_ONCE = 10**6  # each takes over 100 bytes on its way into a panel


def read_dataset(dataset: xr.Dataset, name: str, request: Request) -> Panel:
    if {"init_time", "lead_time", "step"} & set(dataset.variables):
        raise InputError(f"{name}: with its start and lead times this holds forecasts; expected observations")
    arrays = _arrays(dataset, name, request)
    sizes = dict(next(iter(arrays.values())).sizes)
    limits.check_limit(name, int(np.prod(list(sizes.values()), dtype=float)), limits.MAX_STATION_HOURS, "values")
    time, station = _time(dataset, name, request), _station(dataset, request)
    placed = {*time.dims, *(() if station is None else station.dims)}
    for variable, array in arrays.items():
        if {dimension for dimension, size in array.sizes.items() if size != 1} - placed or placed - set(array.dims):
            raise InputError(
                f"{name}: {variable} is by {some_quoted(array.dims)}; expected it by time and station "
                f"alone. If a variable has the stations' ids, {request.settings.advice('columns.station', 'its name')}"
            )

    problems: list[str] = []
    hours = xr.Variable(time.dims, _hours(time.values, name, problems))
    if station is None:
        stated = str(dataset.attrs.get("station_id") or dataset.attrs.get("station") or "")
        station = xr.Variable((), stated or unstated_station(name, request))
    ids, numbers = _ids(station.values, name, request)
    stations, holds = xr.Variable(station.dims, numbers), list(map(str, dataset.data_vars))
    hourly = frozenset(key for key, array in arrays.items() if "accumulation_hours" in array.attrs)  # no parts of hours

    def panel(first: int, stop: int, where: dict[Hashable, Indices], problems: Sequence[str] = ()) -> Panel:
        converted, per = _in_our_units({key: array.isel(where) for key, array in arrays.items()}, name, request)
        shape = next(iter(converted.values())).sizes
        values: Values = {key: _flat(array, shape) for key, array in converted.items()}
        columns = _flat(stations.isel(where) - first, shape), _flat(hours, shape)
        records = Records(name, ids[first:stop], *columns, values, "value {}".format, per, hourly, holds=holds)
        return gather(records, request, problems)

    step = max(VALUES_AT_ONCE // max(time.size, 1), 1)
    if len(ids) <= step or station.ndim > 1 or station.dims[0] in time.dims:
        return panel(0, len(ids), {}, problems)
    parts = [
        panel(first, first + step, {station.dims[0]: np.flatnonzero(numbers // step == first // step)})
        for first in range(0, len(ids), step)
    ]
    return merge(name, parts, problems)


def _flat(array: xr.Variable, sizes: Mapping[Hashable, int]) -> NDArray:
    lone = [dimension for dimension in array.dims if dimension not in sizes]
    return array.squeeze(lone).set_dims(dict(sizes)).values.ravel()


def _find(dataset: xr.Dataset, keys: Sequence[str], named: str | None) -> xr.Variable | None:
    """By the name in the settings, by its own name, or by its CF standard name."""
    if named in dataset.variables:
        return dataset.variables[named]
    variables = list(dataset.variables.values())
    for names in (list(dataset.variables), [variable.attrs.get("standard_name", "") for variable in variables]):
        if len(found := matching([Label.of(str(name)) for name in names], keys)) == 1:
            return variables[found[0]]
    return None


def _arrays(dataset: xr.Dataset, name: str, request: Request) -> dict[str, xr.Variable]:
    settings, held = request.settings, some_quoted(dataset.data_vars) or "nothing"
    for role, named in settings.columns:
        if named and named not in dataset.variables:
            raise InputError(f"{name}: no variable is called {named!r}, as columns.{role} says; it holds {held}")
    arrays: dict[str, xr.Variable] = {}
    for variable in request.wanted:
        array = _find(dataset, patterns(variable), getattr(settings.columns, variable.name, None) or variable.name)
        if array is not None and all(array is not other for other in arrays.values()) and array.dtype.kind in "fiub":
            arrays[variable.name] = array
    names = [variable.name for variable in request.variables]
    if arrays.keys().isdisjoint(names):
        advice = settings.advice(f"columns.{names[0]}", "its name")
        raise InputError(
            f"{name}: no one variable is {' or '.join(names)}; it holds {held}. If one of those is, {advice}"
        )
    return arrays


def _time(dataset: xr.Dataset, name: str, request: Request) -> xr.Variable:
    time = _find(dataset, [*TIME, *DATE], request.settings.columns.time or "time")
    if time is None or time.dtype.kind != "M":
        raise InputError(
            f"{name}: expected a variable `time` in the standard calendar, with units like 'hours since 2024-01-01'"
        )
    if parse_zone(request.settings.timezone or "UTC") is not UTC:
        raise InputError(f"{name}: NetCDF and Zarr state their own time zone; remove the timezone setting")
    return time


def _station(dataset: xr.Dataset, request: Request) -> xr.Variable | None:
    named = request.settings.columns.station
    marked = cf.marked_as_ids(dataset)
    return dataset.variables[marked] if marked and not named else _find(dataset, STATION, named)


def _hours(times: NDArray[np.datetime64], name: str, problems: list[str]) -> NDArray[np.float64]:
    hours = (times - np.datetime64(0, "s")) / np.timedelta64(1, "h")
    if (bad := ~(np.abs(hours) <= cf.FARTHEST_HOUR)).any():
        problems.append(f"{name}: {bad.sum():,} of {bad.size:,} times are missing or corrupt. Left out.")
    return np.where(bad, np.nan, hours)


def _ids(values: NDArray, name: str, request: Request) -> tuple[list[str], Indices]:
    codes, distinct = pd.factorize(values.ravel().astype(object), use_na_sentinel=False)
    texts = cf.texts(np.where(pd.isna(distinct), "", distinct))
    if bad := [text for text in texts if not is_station_id(text)]:
        raise InputError(f"{name}: {quoted(bad[0])} is not {AN_ID}")
    return distinct_stations(texts, codes.reshape(values.shape), request.listed)


def _in_our_units(
    arrays: dict[str, xr.Variable], name: str, request: Request
) -> tuple[dict[str, xr.Variable], dict[str, str]]:
    """And each one's `Unit.per`."""
    per: dict[str, str] = {}
    converted, speed_unit = {}, Unit()
    for variable in (variable for variable in request.wanted if variable.name in arrays):
        array = arrays[variable.name]
        unit = agreed_unit(variable, [str(array.attrs.get("units", ""))], f"{name}, {variable.name}", request.settings)
        unit = unit or (speed_unit if variable.conversions is SPEED else Unit())
        speed_unit = unit if variable is WIND else speed_unit
        per[variable.name] = unit.per
        values = cf.written(array.values.astype(np.float64))
        values[np.isin(values.round(1), MISSING_CODES)] = np.nan
        converted[variable.name] = xr.Variable(array.dims, values * unit.scale + unit.offset)
        if variable.is_sum and "accumulation_hours" in array.attrs and (hours := _accumulation(array, name)) > 1:
            converted[f"{variable.name}_hours"] = xr.Variable(array.dims, np.where(np.isnan(values), np.nan, hours))
    return converted, per


def _accumulation(array: xr.Variable, name: str) -> int:
    stated = str(array.attrs["accumulation_hours"]).removesuffix(".0")
    if not stated.isdecimal() or not int(stated):
        raise InputError(f"{name}: accumulation_hours is {quoted(stated)}; expected a whole number of hours from 1")
    return int(stated)
