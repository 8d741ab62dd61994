"""Runs in tables, as vendors deliver them: long or wide, by lead or by valid time."""

import logging
import re
from collections.abc import Sequence
from functools import partial
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from calibrator.core import units
from calibrator.core.arrays import Array
from calibrator.core.errors import InputError
from calibrator.core.hours import to_times
from calibrator.core.text import some_quoted, squash
from calibrator.core.variables import VARIABLES, WIND
from calibrator.ingest import cf, files, limits
from calibrator.ingest.forecast_columns import Field, find_fields
from calibrator.ingest.forecast_times import read_times
from calibrator.ingest.tables import open_table, peek_table
from calibrator.ingest.tables.labels import Label, matching
from calibrator.ingest.tables.numbers import numbers
from calibrator.ingest.tables.quantities import PLACE, STATION, check_named, patterns
from calibrator.ingest.tables.sensors import at_its_height
from calibrator.ingest.tables.settings import ForecastTableSettings
from calibrator.ingest.tables.table import Table
from calibrator.ingest.tables.times import is_header, tells_of_runs

ROLES = {
    "station": STATION + PLACE,
    "latitude": ["pointlatitude", "lat(itude)?"],
    "longitude": ["pointlongitude", "lon(g|gitude)?|lng"],
    "ensemble_member": ["(ens(emble)?)?member(id|number)?|ens(emble)?|reali[sz]ation|number"],
    "model": ["(weather|nwp)?model(name|id)?"],
}

log = logging.getLogger(__name__)


class _Axes(NamedTuple):
    """By row. None where the table has no such column."""

    start: Array | None
    step: Array | None  # the lead; without a start, the valid time
    station: np.ndarray | None
    member: np.ndarray | None


def is_forecast_table(entry: files.Entry, settings: ForecastTableSettings) -> bool:
    """Whether it is a table with starts or leads; or one with times whose name may give the start."""
    if re.search(r"(19|20)\d\d\W?[01]\d\W?[0-3]\d", entry.name):
        return peek_table(entry, settings, partial(is_header, settings.columns)) is not None
    return states_runs(entry, settings)


def states_runs(entry: files.Entry, settings: ForecastTableSettings) -> bool:
    """Whether it is a table that cannot be one of observations."""
    if (table := peek_table(entry, settings, partial(is_header, settings.columns))) is None:
        return False
    names = settings.columns.init_time, settings.columns.lead_time
    chosen = settings.model and any(squash(settings.model) in label.key for label in table.labels)
    return (
        bool(chosen)
        or tells_of_runs(table.labels)
        or any(one.is_called(name) for name in names for one in table.labels)
    )


def read_forecast_table(entry: files.Entry, settings: ForecastTableSettings, listed: Sequence[str] = ()) -> xr.Dataset:
    """Laid out like a station file: by `init_time` and `lead_time`, or by valid `time` if it gives no start.

    Its places have ids, or positions, or both. A table with neither is for the only one of the `listed` stations.
    """
    expected = f"forecasts with columns of times (if it has them, {settings.advice('columns.init_time', '…')})"
    table = open_table(entry.location, settings, partial(is_header, settings.columns), expected, strict=False)
    check_named(table, settings)
    columns = {role: table.find(role, ROLES[role], dict(settings.columns).get(role)) for role in ROLES}
    _keep_model(table, columns["model"], settings)
    places = _places(table, columns)
    _split_by_height(table, places.index.to_numpy())
    members = None if columns["ensemble_member"] is None else table.texts(columns["ensemble_member"])
    streams = places.index if members is None else pd.MultiIndex.from_arrays([places.index, members])
    start, step, used = read_times(table, settings, streams.factorize()[0])
    used.update(column for column in columns.values() if column is not None)
    others = [column for column, label in enumerate(table.labels) if label.text and column not in used]
    fields = find_fields(table, others, settings, by_lead=step is None, by_station=places.columns.empty)
    dataset = _dataset(table, fields, _Axes(start, step, places.index.to_numpy(), members), settings)
    for problem in table.problems:
        log.warning("%s", problem)
    if fields[0].station is not None:
        return dataset
    known = places.groupby(level=0).first().loc[dataset["station"].values]
    if len(known) == 1 and "station" not in known and (settings.station or known.columns.empty):
        known["station"] = settings.station or (listed[0] if len(listed) == 1 else PurePosixPath(entry.name).stem)
    return dataset.drop_vars("station").assign_coords({name: ("station", known[name].to_numpy()) for name in known})


def _keep_model(table: Table, column: int | None, settings: ForecastTableSettings) -> None:
    if column is None:
        return
    cells = table.cells(column)
    chosen = [squash(text) == squash(settings.model or cells.texts[0]) for text in cells.texts]
    if not any(chosen) or not (settings.model or all(chosen)):
        advice = settings.advice("model", cells.texts[0])
        raise InputError(f"{table.name}: it has the weather models {some_quoted(cells.texts, 30)}; to choose, {advice}")
    table.rows = table.rows[cells.spread(chosen)[:, 0]]


def _places(table: Table, columns: dict[str, int | None]) -> pd.DataFrame:
    """By row, what is known of `station`, `latitude` and `longitude`. The index numbers the places."""
    known = pd.DataFrame(index=np.zeros(len(table.rows), np.intp))
    if (latitude := columns["latitude"]) is not None and (longitude := columns["longitude"]) is not None:
        for name, column in ("latitude", latitude), ("longitude", longitude):
            known[name] = numbers(table, [column], units.ANGLE, units.Unit())[:, 0]
        known.index = known.groupby(list(known), sort=False).ngroup().fillna(-1).to_numpy(np.intp)
    if columns["station"] is not None and not matching(table.labels, ["utcoffsetseconds"]):  # Open-Meteo's only count
        ids, known.index = table.ids(columns["station"])
        known["station"] = np.array(ids, dtype=object)[known.index]
    if not (placed := known.index >= 0).any():
        raise InputError(f"{table.name}: no row has a station or a position; export it again")
    table.rows = table.rows[placed]
    return known[placed]


def _split_by_height(table: Table, places: np.ndarray) -> None:
    """Where a place has a row for each height, each wind gets a column for each. Else `height` may be the ground's."""
    if (column := table.find("height", ["(hub)?height(m|agl|aboveground)?"])) is None:
        return
    cells = table.cells(column)
    if pd.Series(cells.codes[:, 0]).groupby(places).nunique().max() > 1:
        winds = patterns(WIND), patterns(VARIABLES["wind_direction"]), ["(wind)?[uv]"]
        for number in [number for names in winds for number in matching(table.labels, names)]:
            label, table.labels[number] = table.labels[number], Label.of("")
            for text in cells.texts:
                named = at_its_height(Label.of(f"{label.key} {text.removesuffix('.0').rstrip(' m')} m"))
                table.labels.append(named._replace(note=label.note, source=number, only=(column, text)))


def _dataset(table: Table, fields: list[Field], rows: _Axes, settings: ForecastTableSettings) -> xr.Dataset:
    """Times between the hours are left out, but for their share of a sum."""
    names = "init_time", "time" if rows.start is None else "lead_time", "station", "ensemble_member"
    own: list[tuple[Any, ...]] = [(None, field.lead, field.station, field.member) for field in fields]
    axes, codes = {}, {}
    for number, (name, by_row) in enumerate(zip(names, rows, strict=True)):
        if given_by_columns := [one[number] for one in own if one[number] is not None]:
            axes[name] = pd.Index(given_by_columns).unique()
            axes[name] = axes[name].sort_values() if number == 1 else axes[name]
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
    dataset = xr.Dataset(arrays, {name: axis.to_numpy() for name, axis in axes.items()})
    return _on_whole_hours(dataset, names[1], table.name)


def _on_whole_hours(dataset: xr.Dataset, step: str, name: str) -> xr.Dataset:
    hours = dataset[step].values.round(4)
    kept = (hours % 1 == 0) & (hours >= 0) & (hours < cf.FARTHEST_HOUR)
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
