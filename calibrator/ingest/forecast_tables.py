"""Runs in tables, as vendors deliver them: long or wide, by lead or by valid time."""

import logging
import re
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from calibrator.core import units
from calibrator.core.arrays import Array
from calibrator.core.errors import InputError
from calibrator.core.hours import to_times
from calibrator.core.text import quoted, some_quoted, squash
from calibrator.core.variables import VARIABLES
from calibrator.ingest import files, limits
from calibrator.ingest.forecast_columns import Field, find_fields
from calibrator.ingest.tables import open_table, peek_table
from calibrator.ingest.tables.labels import Label, matching
from calibrator.ingest.tables.numbers import numbers
from calibrator.ingest.tables.quantities import PLACE, STATION, check_named
from calibrator.ingest.tables.settings import ForecastTableSettings
from calibrator.ingest.tables.table import Table
from calibrator.ingest.tables.times import ISSUED, LEAD, TimeColumns, find_times, has_times, is_header, read_hours

VALID = ["(valid|target|delivery|forecast(ed)?)(for|at|date|time|datetime|timestamp)?(utc)?"]
MEMBER = ["(ens(emble)?)?member(id|number)?|ens(emble)?|reali[sz]ation|number"]
MODEL = ["(weather|nwp)?model(name|id)?"]
POSITION = {"latitude": ["pointlatitude", "lat(itude)?"], "longitude": ["pointlongitude", "lon(g|gitude)?|lng"]}

log = logging.getLogger(__name__)


class _Axes(NamedTuple):
    """By row. None where the table has no such column."""

    start: Array | None
    step: Array | None  # the lead; without a start, the valid time
    station: np.ndarray | None
    member: np.ndarray | None


def is_forecast_table(entry: files.Entry, settings: ForecastTableSettings) -> bool:
    """Whether it is a table with starts or leads; or one with times whose name may give the start."""
    table = peek_table(entry, settings, partial(_is_header, settings))
    dated = re.search(r"(19|20)\d\d\W?[01]\d\W?[0-3]\d", entry.name) or entry.location == getattr(settings, "source", 0)
    return table is not None and bool(dated or tells_of_runs(table, settings))


def states_runs(entry: files.Entry, settings: ForecastTableSettings) -> bool:
    """Whether it is a table that cannot be one of observations."""
    table = peek_table(entry, settings, partial(_is_header, settings))
    return table is not None and tells_of_runs(table, settings)


def tells_of_runs(table: Table, settings: ForecastTableSettings) -> bool:
    by_steps = matching(table.labels, ["step"]) and matching(table.labels, VALID)  # as cfgrib and Herbie have it
    return bool(
        matching(table.labels, ISSUED + LEAD) or by_steps or settings.model or _has_named_start(settings, table.labels)
    )


def read_forecast_table(entry: files.Entry, settings: ForecastTableSettings) -> xr.Dataset:
    """Laid out like a station file: by `init_time` and `lead_time`, or by valid `time` if it gives no start.

    `station` has ids only if the table or the settings give them, and `latitude` and `longitude` if the table does.
    """
    expected = f"forecasts with columns of times (if it has them, {settings.advice('columns.init_time', '…')})"
    table = open_table(entry.location, settings, partial(_is_header, settings), expected, strict=False)
    check_named(table, settings)
    used: list[int] = []

    def find(role: str, patterns: Sequence[str]) -> int | None:
        column = table.find(role, patterns, getattr(settings.columns, role, None))
        used.extend([] if column is None else [column])
        return column

    _keep_model(table, find("model", MODEL), settings)
    places = _places(table, find("station", STATION + PLACE), {name: find(name, POSITION[name]) for name in POSITION})
    members = None if (column := find("ensemble_member", MEMBER)) is None else table.texts(column)
    streams = pd.MultiIndex.from_arrays([places.index, places.index if members is None else members]).factorize()[0]
    start, step = _times(
        table,
        settings,
        find("init_time", [*ISSUED, "run|cycle|origin"]),
        find("lead_time", [*LEAD, "step"]),
        streams,
        used,
    )
    others = [column for column, label in enumerate(table.labels) if label.text and column not in used]
    fields = find_fields(table, others, settings, by_lead=step is None, by_station=places.columns.empty)
    dataset = _dataset(table, fields, _Axes(start, step, places.index.to_numpy(), members), settings)
    for problem in table.problems:
        log.warning("%s", problem)
    if fields[0].station is not None:
        return dataset
    known = places.groupby(level=0).first().loc[dataset["station"].values]
    dataset = dataset.drop_vars("station").assign_coords({name: ("station", known[name].to_numpy()) for name in known})
    return (
        dataset
        if "station" in known or not settings.station or len(known) > 1
        else dataset.assign_coords(station=[settings.station])
    )


def _has_named_start(settings: ForecastTableSettings, labels: Sequence[Label]) -> bool:
    names = settings.columns.init_time, settings.columns.lead_time
    return any(label.is_called(name) for name in names for label in labels)


def _is_header(settings: ForecastTableSettings, labels: Sequence[Label]) -> bool:
    return is_header(settings.columns, labels, ISSUED + VALID) or _has_named_start(settings, labels)


def _keep_model(table: Table, column: int | None, settings: ForecastTableSettings) -> None:
    if column is None:
        return
    cells = table.cells(column)
    chosen = [squash(text) == squash(settings.model or cells.texts[0]) for text in cells.texts]
    if not any(chosen) or not (settings.model or all(chosen)):
        advice = settings.advice("model", cells.texts[0])
        raise InputError(f"{table.name}: it has the weather models {some_quoted(cells.texts, 30)}; to choose, {advice}")
    table.rows = table.rows[cells.spread(chosen)[:, 0]]


def _places(table: Table, column: int | None, positions: dict[str, int | None]) -> pd.DataFrame:
    """By row, what is known of `station`, `latitude` and `longitude`. The index numbers the places."""
    known: dict[str, Any] = {}
    if None not in positions.values():
        known = {name: numbers(table, [at or 0], units.ANGLE, units.Unit())[:, 0] for name, at in positions.items()}
    keys = known["latitude"] + 1j * known["longitude"] if known else np.zeros(len(table.rows))
    # Open-Meteo only counts its places.
    if column is not None and not (known and matching(table.labels, ["utcoffsetseconds"])):
        ids, keys = table.ids(column)
        table.rows, keys, known = (
            table.rows[keys >= 0],
            keys[keys >= 0],
            {name: one[keys >= 0] for name, one in known.items()},
        )
        known["station"] = np.array(ids, dtype=object)[keys]
    return pd.DataFrame(known, pd.factorize(keys, use_na_sentinel=False)[0])


def _times(
    table: Table,
    settings: ForecastTableSettings,
    issued: int | None,
    lead: int | None,
    streams: np.ndarray,
    used: list[int],
) -> tuple[Array | None, Array | None]:
    """The start and the step of `_Axes`. The columns that this takes are added to `used`."""

    def hours(columns: TimeColumns, *, daily: bool = False) -> Array:
        used.extend(columns.all)
        return (3600 * read_hours(table, columns, settings, streams, daily=daily)).round() / 3600

    named = settings.columns
    start = None if issued is None else hours(TimeColumns([issued]), daily=True)
    leads = None if lead is None else _leads(table, lead)
    valid = table.find("time", VALID, named.time) if not named.date else None
    if start is not None:
        streams = pd.MultiIndex.from_arrays([streams, start]).factorize()[0]
    if start is not None and leads is not None:
        used.extend(matching(table.labels, VALID) + matching(table.labels, ["(date)?time|date"]))
        times = start + leads
    elif valid is not None and not matching(table.labels, ["hour|hora"]):
        times = hours(TimeColumns([valid]))
        used.extend(matching(table.labels, ["time"]))
    elif has_times(table.labels) or named.time or named.date:
        times = hours(find_times(table, named.date, named.time), daily=leads is not None)
        if leads is not None and not (named.time or named.date) and _are_starts(table, times, leads, settings):
            times = times + leads
    else:
        return None if start is None else np.ceil(start), None
    if start is None and leads is None:
        return None, times
    # A run that is issued between the hours counts from the next one, so that it is never seen too early.
    start = np.ceil(times - leads if start is None else start)
    return start, times - start


def _leads(table: Table, column: int) -> Array:
    label = table.labels[column]
    stated = label.note or next(iter(re.findall("(?:minutes|min|seconds|days)$", label.key)), "h")
    if (unit := units.parse(stated, units.HOURS)) is None:
        raise InputError(
            f"{table.name}, column {quoted(label.text)}: expected leads in hours, minutes, seconds or days"
        )
    spans = (re.fullmatch(r"(\d+) days?(?:,? (\d\d?):(\d\d):00)?", text) for text in table.cells(column).texts)
    words = [
        (re.escape(span[0]), f"{24 * int(span[1]) + int(span[2] or 0) + int(span[3] or 0) / 60}h")
        for span in spans
        if span
    ]
    return numbers(table, [column], units.HOURS, unit, words=(*words, (r"(?i:PT|f)(\d+)(?i:h)?", r"\1h")))[:, 0]


def _are_starts(table: Table, times: Array, leads: Array, settings: ForecastTableSettings) -> bool:
    """Of times beside leads. The rows of a run share their start, so the reading with fewer runs is the right one."""
    as_starts, as_valid = len(pd.unique(times)), len(pd.unique(times - leads))
    if as_starts == as_valid and np.nanmax(np.abs(leads)) > 0:
        raise InputError(
            f"{table.name}: it does not say whether its times are the runs' starts or those for which they are valid; "
            f"{settings.advice('columns.init_time', 'their name')}, or else columns.time"
        )
    return as_starts < as_valid


def _dataset(table: Table, fields: list[Field], rows: _Axes, settings: ForecastTableSettings) -> xr.Dataset:
    """Times between the hours are left out, but for their share of a sum."""
    names = "init_time", "time" if rows.start is None else "lead_time", "station", "ensemble_member"
    own = [(None, field.lead, field.station, field.member) for field in fields]
    axes, codes = {}, {}
    for number, (name, by_row) in enumerate(zip(names, rows, strict=True)):
        if labels := [one[number] for one in own if one[number] is not None]:
            axes[name] = pd.Index(sorted(set(labels)) if number == 1 else list(dict.fromkeys(labels)))
        elif by_row is not None:
            codes[name], found = pd.factorize(by_row, sort=number < 2)
            axes[name] = pd.Index(found)
    shape = tuple(map(len, axes.values()))
    limits.check_limit(table.name, int(np.prod(shape, dtype=float)), limits.MAX_STATION_HOURS, "values of a field")
    usable, arrays = np.logical_and.reduce([np.ones(len(table.rows), bool), *(one >= 0 for one in codes.values())]), {}
    for field, labels in zip(fields, own, strict=True):
        given = np.flatnonzero(usable & np.isfinite(field.values))[:: -1 if settings.duplicates == "first" else 1]
        where = tuple(
            codes[name][given]
            if name in codes
            else np.full(len(given), 0 if label is None else axes[name].get_loc(label))
            for name, label in zip(names, labels, strict=True)
            if name in axes
        )
        if field.name not in arrays:
            arrays[field.name] = xr.Variable(list(axes), np.full(shape, np.nan, np.float32), field.attributes)
        array, values = arrays[field.name].values, field.values[given].astype(np.float32)
        array[where] = values
        if not settings.duplicates and len(wrong := given[array[where] != values]):
            raise InputError(
                f"{table.name}, {table.place(wrong[0])}: a later row has another {field.name} for the same run, time "
                f"and place; {len(wrong):,} in all. If a column tells them apart, "
                f"{settings.advice('columns.init_time', 'its name')}, or columns.station, columns.ensemble_member or "
                'columns.model. If they are corrections, set duplicates = "last"'
            )
    return _on_whole_hours(
        xr.Dataset(arrays, {name: axis.to_numpy() for name, axis in axes.items()}), names[1], table.name
    )


def _on_whole_hours(dataset: xr.Dataset, step: str, name: str) -> xr.Dataset:
    hours = dataset[step].values.round(4)
    kept = (hours % 1 == 0) & (hours >= 0)
    if not kept.any():
        raise InputError(f"{name}: no forecast is for a whole hour of UTC from its run's start; check the time zone")
    whole = dataset.isel({step: kept})
    if (hours % 1).any():
        for key in (key for key in dataset if key in VARIABLES and VARIABLES[str(key)].is_sum):
            sums = dataset[key].assign_coords({step: np.ceil(hours)}).groupby(step).sum(min_count=1)
            whole[key] = sums.sel({step: hours[kept]}).variable
    coordinates: dict[str, Any] = {step: (step, hours[kept].astype(np.int64), {"units": "hours"})}
    for key in {"init_time", "time"} & set(whole.dims):
        coordinates[key] = to_times(whole[key].values.round().astype(np.int64))
    return whole.assign_coords(coordinates)
