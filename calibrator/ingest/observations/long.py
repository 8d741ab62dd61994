"""A table with a column for each variable, and a row for each station and hour."""

import numpy as np
from numpy.typing import NDArray

from calibrator.core.errors import InputError
from calibrator.core.text import quoted
from calibrator.core.units import ANGLE, SPEED, Unit, is_stated
from calibrator.core.variables import WIND, Variable
from calibrator.ingest.observations.identity import distinct_stations, unstated_station
from calibrator.ingest.observations.panel import Records, Request, Values
from calibrator.ingest.tables.grid import Indices
from calibrator.ingest.tables.ids import is_station_id, station_id
from calibrator.ingest.tables.numbers import numbers, speed_units_elsewhere
from calibrator.ingest.tables.quantities import STATION, agreed_unit, stated_in
from calibrator.ingest.tables.table import Table
from calibrator.ingest.tables.times import TimeColumns, read_hours

POINTS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
COMPASS = {point: str(22.5 * number) for number, point in enumerate(POINTS.split())} | {"vrb": "", "calm": ""}
TRUTHS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}


def records(table: Table, request: Request, times: TimeColumns, columns: dict[str, int]) -> Records:
    """`columns` says where each variable is."""
    ids, stations = distinct_stations(*_stations(table, request), request.listed)
    values: Values = {}
    for variable in (variable for variable in request.wanted if variable.name in columns):
        try:
            values[variable.name] = _values(table, request, variable, columns)
        except InputError as error:
            if variable in request.variables:
                raise
            table.problems.append(f"{error}. The column is left out.")
    from_portal = any(label.text == "Vel. Vento (m/s)" for label in table.labels)
    hours = read_hours(table, times, request.settings, stations, "DMY" if from_portal else None)
    return Records(ids, stations, hours, values, table.place)


def _stations(table: Table, request: Request) -> tuple[list[str], Indices]:
    column = table.find("station", STATION, request.settings.columns.station)
    if column is not None and any(table.cells(column).texts):
        return table.ids(column)
    # INMET's line `ESTACAO` has the station's name, which is not its id.
    stated = table.detail("codigo(wmo)?|" + STATION[0]) or table.detail("station|siteid")
    station = station_id(table.legible(stated)) if stated else unstated_station(table.name, request)
    if not is_station_id(station):
        raise InputError(f"{table.name}: {quoted(station)}, above the header, is not a station id; mend it")
    return [station], np.zeros(len(table.rows), np.intp)


def _values(table: Table, request: Request, variable: Variable, columns: dict[str, int]) -> NDArray[np.float64]:
    unit = _unit(table, request, variable, columns[variable.name])
    if unit is None and variable.conversions is SPEED and WIND.name in columns:
        unit = _unit(table, request, WIND, columns[WIND.name])
    cells = table.cells(columns[variable.name])
    if not variable.conversions:
        cells = cells._replace(texts=[TRUTHS.get(text.lower(), text) for text in cells.texts])
    if variable.conversions is ANGLE and any(map(str.isalpha, cells.texts)):
        cells = cells._replace(texts=[COMPASS.get(text.lower(), text) for text in cells.texts])
    return numbers(
        table, cells, variable.conversions, unit or Unit(), large=variable.plausible[1] >= 1000 and not variable.is_sum
    )[:, 0]


def _unit(table: Table, request: Request, variable: Variable, column: int) -> Unit | None:
    label = table.labels[column]
    stated = stated_in(label, variable)
    if variable.conversions is SPEED and not any(map(is_stated, stated)):
        stated = speed_units_elsewhere(table)
    return agreed_unit(variable, stated, f"{table.name}, column {quoted(label.text)}", request.settings)
