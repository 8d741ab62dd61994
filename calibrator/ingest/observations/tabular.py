"""Observations in a table: long, with a column for each quantity, or wide, with a column for each station.

INMET's forms need no readers of their own. They are long tables with Portuguese names and the station in a line above.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from calibrator.errors import InputError
from calibrator.ingest.observations.identity import as_listed, unstated_station
from calibrator.ingest.observations.panel import Panel, Records, Request, Values, gather
from calibrator.ingest.observations.quantities import DIRECTION, GUST, SPEED, STATION, Quantity
from calibrator.ingest.tables import read_table, units
from calibrator.ingest.tables.grid import Indices
from calibrator.ingest.tables.labels import BRACKETS, Label, listing, matching, quoted
from calibrator.ingest.tables.numbers import numbers, parse_number
from calibrator.ingest.tables.stamps import parse_stamp
from calibrator.ingest.tables.table import Table, is_station_id, station_id
from calibrator.ingest.tables.times import TimeColumns, find_times, has_times, read_hours
from calibrator.ingest.tables.units import Unit

FORECAST = ["inittime|leadtime|(forecast)?referencetime"]
NOT_A_STATION = re.compile(
    r"(air)?(temp|press|precip|rain|chuva|umid|humid|radia|dewp)(?:$|eratur|ure|ao|ita|fall|ade|ity|tion|cao|oint|ins)"
    r"|relativehum|(rh|u|v|u10|v10|value|valor|lat|latitude)$|wind(speed|gust|dir|vel)|vento|(east|north)wardwind"
)
PERIODS = {"mensal": " (monthly)", "diaria": " (daily)"}
POINTS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
COMPASS = {point: str(22.5 * number) for number, point in enumerate(POINTS.split())} | {"vrb": "", "calm": ""}


def read_tabular(content: bytes, name: str, request: Request) -> Panel:
    settings = request.settings
    given = [column for column in (settings.columns.time, settings.columns.date) if column]

    def is_header(labels: Sequence[Label]) -> bool:
        timed = has_times(labels) or any(label.is_called(column) for label in labels for column in given)
        names = [label.text for label in labels if label.text]
        # A line such as `Date:;2024-03-01` above the table is not its header.
        is_detail = len(names) == 2 and (names[0].endswith(":") or not names[1].isdecimal()) and parse_stamp(names[1])
        return timed and len(names) > 1 and not is_detail and not re.search(r"\d\d:\d\d:", names[0])

    expected = f"hourly observations with a column of times (if it has one, {settings.advice('columns.time', '…')})"
    table = read_table(content, name, settings, is_header, expected, strict=False, or_else=_has_unnamed_index)
    if matching(table.labels, FORECAST):
        raise InputError(f"{name}: with its start and lead times this holds forecasts; expected observations")
    times = find_times(table, settings.columns.date, settings.columns.time)
    found = {
        quantity.name: column
        for quantity in request.quantities
        if (column := table.find(quantity.name, quantity.patterns, getattr(settings.columns, quantity.name, None)))
        is not None
    }
    _check_names(table, request, found)
    is_long = SPEED.name in found or (found and not request.needs_speed)
    records = _long(table, request, times, found) if is_long else _wide(table, request, times)
    return gather(name, records, settings, table.problems)


def _has_unnamed_index(labels: Sequence[Label]) -> bool:
    """As pandas and R write a table whose rows are labelled by time."""
    return not labels[0].text and all(label.text for label in labels[1:])


def _check_names(table: Table, request: Request, found: dict[str, int]) -> None:
    """A misspelt setting must not let another column stand in. Only INMET's files may do without those named."""
    if SPEED.name in found and re.search("vento|venvel", table.labels[found[SPEED.name]].key):
        return
    for role, name in request.settings.columns:
        if name and not any(label.is_called(name) or label.text == name for label in table.labels):
            names = listing([label.text for label in table.labels if label.text])
            raise InputError(f"{table.name}: no column is called {name!r}, as columns.{role} says; there are {names}")


def _long(table: Table, request: Request, times: TimeColumns, found: dict[str, int]) -> Records:
    ids, stations = _stations(table, request)
    values: Values = {}
    speed_unit = Unit()
    for quantity in (quantity for quantity in request.quantities if quantity.name in found):
        column = found[quantity.name]
        try:
            stated = quantity.stated_in(table.labels[column])
            if quantity is SPEED and not any(map(units.spelling, stated)):
                stated = _units_elsewhere(table)
            unit = _unit(table, request, quantity, column, stated)
            unit = unit or (speed_unit if quantity is GUST else Unit())
            speed_unit = unit if quantity is SPEED else speed_unit
            values[quantity.name] = _values(table, quantity, [column], unit)[:, 0]
        except InputError as error:
            if quantity not in (GUST, DIRECTION):
                raise
            table.problems.append(f"{error}. The column is left out.")
    from_portal = any(label.text == "Vel. Vento (m/s)" for label in table.labels)
    hours = read_hours(table, times, request.settings, stations, "DMY" if from_portal else None)
    return Records(ids, stations, hours, values, table.place)


def _stations(table: Table, request: Request) -> tuple[list[str], Indices]:
    column = table.find("station", STATION, request.settings.columns.station)
    if column is not None and any(table.cells(column).texts):
        ids, stations = table.ids(column)
        return _distinct(as_listed(ids, request.listed), stations)
    # INMET's line `ESTACAO` has the station's name, which is not its id.
    stated = table.detail("codigo(wmo)?|" + STATION[0]) or table.detail("station|siteid")
    station = station_id(table.legible(stated)) if stated else unstated_station(table.name, request)
    if not is_station_id(station):
        raise InputError(f"{table.name}: {quoted(station)}, above the header, is not a station id; mend it")
    return as_listed([station], request.listed), np.zeros(len(table.rows), np.intp)


def _distinct(ids: list[str], stations: Indices) -> tuple[list[str], Indices]:
    number = {station: number for number, station in enumerate(dict.fromkeys(ids))}
    return list(number), np.array([*(number[station] for station in ids), -1])[stations]


def _wide(table: Table, request: Request, times: TimeColumns) -> Records:
    columns = [column for column, label in enumerate(table.labels) if label.text and column not in times.all]
    names = [_heading(table, table.labels[column]) for column in columns]
    ids = as_listed([station for station, _ in names], request.listed)
    _check_wide(table, request, [table.labels[column] for column in columns], ids)
    kept = _numeric(table, columns, ids, request)
    if invalid := [ids[number] for number in kept if not is_station_id(ids[number])]:
        raise InputError(f"{table.name}: the column {quoted(invalid[0])} is not named by a station id; rename it")
    by_unit: dict[Unit, list[int]] = {}
    elsewhere = _units_elsewhere(table)
    for number in kept:
        stated = [names[number][1]] if units.spelling(names[number][1]) else elsewhere
        by_unit.setdefault(_unit(table, request, SPEED, columns[number], stated) or Unit(), []).append(number)
    speeds = np.empty((len(table.rows), len(columns)))
    for unit, group in by_unit.items():
        speeds[:, group] = _values(table, SPEED, [columns[number] for number in group], unit)
    hours = read_hours(table, times, request.settings, np.zeros(len(table.rows), np.intp))
    ids, stations = _distinct([ids[number] for number in kept], np.tile(np.arange(len(kept)), len(hours)))
    values: Values = {SPEED.name: speeds[:, kept].ravel()}
    return Records(ids, stations, hours.repeat(len(kept)), values, lambda entry: table.place(entry // len(kept)))


def _heading(table: Table, label: Label) -> tuple[str, str]:
    """A wide column's station and unit. Brackets that hold no unit are part of the id."""
    text, unit = table.legible(label.text), label.note
    for bracket in BRACKETS.finditer(text):
        if units.spelling(bracket[1]) in units.SPEED:
            text = text.replace(bracket[0], "")
        else:
            unit = unit.replace(bracket[1], "", 1)
    return station_id(text), unit


def _check_wide(table: Table, request: Request, labels: list[Label], ids: list[str]) -> None:
    """Without a column of wind speed, the table is wide only if its columns can be stations."""
    unlisted = [label for label, station in zip(labels, ids, strict=True) if station not in request.listed]
    if request.listed:
        plausible = len(unlisted) < len(labels)
    else:
        other = [label for label in labels if NOT_A_STATION.match(label.key) or re.search("[°%]|^mm$|Pa$", label.note)]
        plausible = bool(labels) and not other and not matching([label for label in labels if not label.note], STATION)
    if plausible and request.needs_speed:
        return
    held = f"it holds {listing([label.text for label in labels]) or 'only times'}"
    if not request.needs_speed:
        wanted = ", ".join(quantity.name for quantity in request.quantities)
        raise InputError(f"{table.name}: expected some of the columns {wanted}; {held}")
    if period := table.detail("periodicidade.*"):
        raise InputError(
            f"{table.name}: this BDMEP export has no hourly wind speed; {held}, with the period {quoted(period)}"
            f"{PERIODS.get(period.lower(), '')}. Export hourly data with VENTO, VELOCIDADE HORARIA"
        )
    stations = ", and none named after a listed station" if request.listed else ""
    advice = request.settings.advice("columns.wind_speed", "its name")
    raise InputError(f"{table.name}: there is no column of wind speed{stations}; {held}. If one of those is, {advice}")


def _numeric(table: Table, columns: list[int], ids: list[str], request: Request) -> list[int]:
    """Which of a wide table's columns are stations rather than remarks."""
    cells = table.grid.cells(table.rows[:200], columns)
    digits = cells.spread([bool(re.match(r"[-+−]?[.,]?\d", text)) for text in cells.texts], bool).any(axis=0)
    words = cells.spread([bool(text) and parse_number(text) is None for text in cells.texts], bool).any(axis=0)
    remarks = [number for number in np.flatnonzero(words & ~digits).tolist() if ids[number] not in request.listed]
    if remarks:
        message = f"{table.name}: the columns {listing([ids[number] for number in remarks])} hold text, not wind speeds"
        if len(remarks) == len(columns):
            raise InputError(f"{message}; check that it is the right file")
        table.problems.append(f"{message}. Left out.")
    return sorted(set(range(len(columns))) - set(remarks))


def _units_elsewhere(table: Table) -> list[str]:
    """A speed's unit may also stand in a column of its own, or in the titles."""
    if (column := table.find("units", ["(wind|speed|windspeed)?(units?|unidades?)"])) is not None:
        return table.cells(column).texts
    stated = table.detail("units?|unidades?")
    titles = " ".join(text for cells in table.titles for text in cells)
    return sorted(units.mentioned_speeds(titles)) or ([stated] if stated else [])


def _unit(table: Table, request: Request, quantity: Quantity, column: int, statements: list[str]) -> Unit | None:
    place = f"{table.name}, column {quoted(table.labels[column].text)}"
    return quantity.unit(statements, place, request.settings)


def _values(table: Table, quantity: Quantity, columns: list[int], unit: Unit) -> NDArray[np.float64]:
    cells = table.cells(*columns)
    if quantity is DIRECTION and any(map(str.isalpha, cells.texts)):
        cells = cells._replace(texts=[COMPASS.get(text.lower(), text) for text in cells.texts])
    return numbers(table, cells, quantity.units, unit, large=quantity.large)
