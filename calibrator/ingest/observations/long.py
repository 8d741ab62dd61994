"""A table with a column for each variable, and a row for each station and time."""

import numpy as np

from calibrator.core.errors import InputError
from calibrator.core.text import quoted
from calibrator.core.units import SPEED, Unit
from calibrator.core.variables import WIND
from calibrator.ingest.observations.identity import distinct_stations, unstated_station
from calibrator.ingest.observations.records import Records, Request, Values
from calibrator.ingest.tables.grid import Indices
from calibrator.ingest.tables.ids import is_station_id, station_id
from calibrator.ingest.tables.numbers import numbers
from calibrator.ingest.tables.quantities import PLACE, STATION, TURBINE, read_values, unit_of
from calibrator.ingest.tables.table import Table
from calibrator.ingest.tables.times import TimeColumns, read_hours


def records(table: Table, request: Request, times: TimeColumns, columns: dict[str, int]) -> Records:
    """`columns` says where each variable is."""
    ids, stations = distinct_stations(*_stations(table, request), request.listed)
    values: Values = {}
    units: dict[str, Unit] = {}
    for variable in (variable for variable in request.wanted if variable.name in columns):
        name, column = variable.name, columns[variable.name]
        try:
            unit = unit_of(table, table.labels[column], variable, request.settings)
            if unit is None and variable.conversions is SPEED and WIND.name in columns:
                unit = unit_of(table, table.labels[columns[WIND.name]], WIND, request.settings)
            if unit is None and variable.name == "available_capacity" and not units["power"].per:
                unit = units["power"]
            values[name], units[name] = read_values(table, [column], variable, unit or Unit())[:, 0], unit or Unit()
        except InputError as error:
            if variable in request.variables:
                raise
            table.problems.append(f"{error}. The column is left out.")
        if variable.is_sum and (hours := table.find("hours", [f"({name}|accumulation)hours"])) is not None:
            values[f"{name}_hours"] = numbers(table, [hours], {}, Unit())[:, 0]
    from_portal = any(label.text == "Vel. Vento (m/s)" for label in table.labels)
    moments = read_hours(table, times, request.settings, stations, "DMY" if from_portal else None)
    per = {name: unit.per for name, unit in units.items()}
    running = frozenset(name for name in units if table.labels[columns[name]].running)
    return Records(table.name, ids, stations, moments, values, table.place, per, running)


def _stations(table: Table, request: Request) -> tuple[list[str], Indices]:
    named, weak = request.settings.columns.station, None
    column = table.find("station", STATION, named)
    other = None if named else table.find("station", TURBINE if column is not None else TURBINE + PLACE)
    if other is not None and table.has_text(other):
        ids, rows = table.ids(other)
        farm = table.find("station", PLACE) if column is None else column
        if len(ids) > 1:
            return _by_farm(table, farm, ids, rows) if farm not in (None, other) else (ids, rows)
        weak = ids[0]
    if column is not None and table.has_text(column):
        return table.ids(column)
    # INMET's line `ESTACAO` has the station's name, which is not its id.
    stated = table.detail("codigo(wmo)?|" + STATION[0]) or table.detail("station|siteid")
    weak = weak or table.facts.get("station") or table.detail("|".join(TURBINE))
    station = station_id(table.legible(stated)) if stated else unstated_station(table.name, request, weak)
    if not is_station_id(station):
        raise InputError(f"{table.name}: {quoted(station)}, above the header, is not a station id; mend it")
    return [station], np.zeros(len(table.rows), np.intp)


def _by_farm(table: Table, column: int, turbines: list[str], rows: Indices) -> tuple[list[str], Indices]:
    """Turbines are `farm/turbine` if several farms share their ids."""
    farms, farm_rows = table.ids(column)
    if len(farms) == 1:
        return turbines, rows
    known = (rows >= 0) & (farm_rows >= 0)
    pairs, numbered = np.unique((farm_rows * len(turbines) + rows)[known], return_inverse=True)
    if len(pairs) <= len(turbines):
        return turbines, rows
    rows = np.full(len(rows), -1)
    rows[known] = numbered
    return [f"{farms[pair // len(turbines)]}/{turbines[pair % len(turbines)]}" for pair in pairs], rows
