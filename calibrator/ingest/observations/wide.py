"""A table of one variable, with a column for each station, and a row for each hour."""

import re

import numpy as np
from numpy.typing import NDArray

from calibrator.core.errors import InputError
from calibrator.core.text import quoted, some_quoted
from calibrator.core.units import SPEED, Unit, is_stated, parse
from calibrator.core.variables import VARIABLES, Variable
from calibrator.ingest.observations.identity import as_listed, distinct_stations
from calibrator.ingest.observations.panel import Records, Request, Values
from calibrator.ingest.tables.ids import is_station_id, station_id
from calibrator.ingest.tables.labels import BRACKETS, matching
from calibrator.ingest.tables.numbers import numbers, parse_number, speed_units_elsewhere
from calibrator.ingest.tables.quantities import STATION, agreed_unit
from calibrator.ingest.tables.table import Table
from calibrator.ingest.tables.times import TimeColumns, read_hours

NOT_A_STATION = re.compile(
    r"(air)?(temp|press|precip|rain|chuva|umid|humid|radia|dewp)(?:$|eratur|ure|ao|ita|fall|ade|ity|tion|cao|oint|ins)"
    r"|relativehum|(rh|u|v|u10|v10|value|valor|lat|latitude)$|wind(speed|gust|dir|vel)|vento|(east|north)wardwind"
)


def are_stations(table: Table, columns: list[int], listed: frozenset[str]) -> bool:
    """By the station list if there is one; else unless some column is plainly something else."""
    if listed:
        return not listed.isdisjoint(as_listed([_heading(table, column)[0] for column in columns], listed))
    labels = [table.labels[column] for column in columns]
    if any(NOT_A_STATION.match(label.key) or re.search("[°%]|^mm$|Pa$", label.note) for label in labels):
        return False
    return bool(labels) and not matching([label for label in labels if not label.note], STATION)


def records(table: Table, request: Request, times: TimeColumns, columns: list[int]) -> Records:
    columns = _without_remarks(table, columns, request.listed)
    names = [_heading(table, column)[0] for column in columns]
    if invalid := [name for name in names if not is_station_id(name)]:
        raise InputError(f"{table.name}: the column {quoted(invalid[0])} is not named by a station id; rename it")
    variable = _variable(table, request, columns)
    values: Values = {variable.name: _values(table, request, variable, columns).ravel()}
    hours = read_hours(table, times, request.settings, np.zeros(len(table.rows), np.intp))
    ids, stations = distinct_stations(names, np.tile(np.arange(len(names)), len(hours)), request.listed)
    return Records(ids, stations, hours.repeat(len(names)), values, lambda entry: table.place(entry // len(names)))


def _heading(table: Table, column: int) -> tuple[str, str]:
    """A column's station and unit. Brackets that hold no unit are part of the id."""
    text, unit = table.legible(table.labels[column].text), table.labels[column].note
    for bracket in BRACKETS.finditer(text):
        if (
            any(parse(bracket[1], row.conversions) for row in VARIABLES.values() if row.family)
            and not bracket[1].isdecimal()
        ):
            text = text.replace(bracket[0], "")
        else:
            unit = unit.replace(bracket[1], "", 1)
    return station_id(text), unit


def _without_remarks(table: Table, columns: list[int], listed: frozenset[str]) -> list[int]:
    """Less the columns that start with text and no number."""
    cells = table.grid.cells(table.rows[:200], columns)
    parsed = [parse_number(text) for text in cells.texts]
    has_numbers = cells.spread([number is not None and np.isfinite(number[0]) for number in parsed], bool).any(axis=0)
    has_text = cells.spread([number is None for number in parsed], bool).any(axis=0)
    textual = np.array(columns)[has_text & ~has_numbers].tolist()
    remarks = {column: name for column in textual if (name := table.labels[column].text) not in listed}
    if remarks:
        message = f"{table.name}: the columns {some_quoted(remarks.values())} hold text, not numbers"
        if len(remarks) == len(columns):
            raise InputError(f"{message}; check that it is the right file")
        table.problems.append(f"{message}. Left out.")
    return [column for column in columns if column not in remarks]


def _variable(table: Table, request: Request, columns: list[int]) -> Variable:
    """The one that the settings name, or else the only one asked for that the columns' units allow."""
    names = [variable.name for variable in request.variables]
    if named := request.settings.variable:
        if named not in names:
            raise InputError(f"{table.name}: it holds {named}, as `variable` says; expected {' or '.join(names)}")
        return request.variables[names.index(named)]
    notes = [note for column in columns if is_stated(note := _heading(table, column)[1])]
    fitting = [variable for variable in request.variables if all(parse(note, variable.conversions) for note in notes)]
    if len(fitting) > 1:
        advice = request.settings.advice("variable", "its name")
        raise InputError(
            f"{table.name}: it does not say which of {', '.join(names)} its stations' columns hold; {advice}"
        )
    return (fitting or request.variables)[0]


def _values(table: Table, request: Request, variable: Variable, columns: list[int]) -> NDArray[np.float64]:
    """By (row, station). Each column may have its own unit."""
    elsewhere = speed_units_elsewhere(table) if variable.conversions is SPEED else []
    by_unit: dict[Unit, list[int]] = {}
    for number, column in enumerate(columns):
        name, stated = _heading(table, column)
        place = f"{table.name}, column {quoted(name)}"
        unit = agreed_unit(variable, [stated] if is_stated(stated) else elsewhere, place, request.settings)
        by_unit.setdefault(unit or Unit(), []).append(number)
    values = np.empty((len(table.rows), len(columns)))
    for unit, group in by_unit.items():
        values[:, group] = numbers(
            table, table.cells(*(columns[number] for number in group)), variable.conversions, unit
        )
    return values
