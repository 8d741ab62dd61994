"""A table with a row for each time and columns for each station: `A510`, or `T01 Power (kW)` and `T01 Wind speed`."""

import re
from typing import NamedTuple

import numpy as np

from calibrator.core.errors import InputError
from calibrator.core.text import quoted, some_quoted
from calibrator.core.units import Unit
from calibrator.core.variables import Variable
from calibrator.ingest.observations.identity import as_listed, distinct_stations
from calibrator.ingest.observations.records import Records, Request, Values
from calibrator.ingest.tables import quantities
from calibrator.ingest.tables.ids import is_station_id
from calibrator.ingest.tables.labels import BRACKETS, Label, matching
from calibrator.ingest.tables.numbers import parse_number
from calibrator.ingest.tables.table import Table
from calibrator.ingest.tables.times import TimeColumns, read_hours

NUMBERED = re.compile(r"[A-Za-z]+[ _-]?(?:[A-Z]{1,4}[ _-]?)?\d+[A-Za-z]?")  # like a turbine's id


class Series(NamedTuple):
    column: int
    station: str
    variable: Variable
    label: Label  # for its unit


def find_series(table: Table, columns: list[int], request: Request) -> list[Series]:
    """None if the columns are not those of stations. The station list tells, if there is one."""
    headings = {column: quantities.station_heading(table, column) for column in columns}
    ids = as_listed([heading.text for heading in headings.values()], request.listed)
    if request.listed.isdisjoint(ids):
        paired = [series for column in columns if (series := _paired(table, column, request))]
        if any(series.variable in request.variables for series in paired):
            return paired
        unasked = not request.listed and quantities.could_be_stations([table.labels[column] for column in columns])
        if not (unasked or any(map(request.knows, ids))):
            return []
    columns = _without_remarks(table, columns, request.listed)
    variable = quantities.variable_of_stations(table, columns, request.variables, request.settings)
    return [Series(column, headings[column].text, variable, headings[column]) for column in columns]


def records(table: Table, request: Request, times: TimeColumns, found: list[Series]) -> Records:
    if invalid := [series.station for series in found if not is_station_id(series.station)]:
        raise InputError(f"{table.name}: the column {quoted(invalid[0])} is not named by a station id; rename it")
    # A station that has a variable twice gets a second place, so that the two are compared like repeated rows.
    places: dict[tuple[str, int], int] = {}
    seen: dict[tuple[str, str], int] = {}
    groups: dict[tuple[Variable, Unit], dict[int, int]] = {}
    for column, station, variable, label in found:
        turn = seen[station, variable.name] = seen.get((station, variable.name), -1) + 1
        unit = quantities.unit_of(table, label, variable, request.settings) or Unit()
        groups.setdefault((variable, unit), {})[column] = places.setdefault((station, turn), len(places))
    grids = {variable.name: np.full((len(table.rows), len(places)), np.nan) for variable, _ in groups}
    per: dict[str, str] = {}
    for (variable, unit), group in groups.items():
        grids[variable.name][:, list(group.values())] = quantities.read_values(table, list(group), variable, unit)
        if per.setdefault(variable.name, unit.per) != unit.per:
            raise InputError(f"{table.name}: its columns mix power, energy and shares; give all in one of these")
    for variable in {variable for variable, _ in groups if not request.listed}:
        beyond = (grids[variable.name] > variable.plausible[1]).sum(axis=0) > len(table.rows) / 2
        if beyond.any() and not beyond.all():
            advice = request.settings.advice(f"columns.{variable.name}", "its name")
            raise InputError(
                f"{table.name}: the column {quoted(list(places)[np.argmax(beyond)][0])} cannot hold a station's "
                f"{variable.name}. If the columns are sensors, {advice}"
            )
    values: Values = {name: grid.ravel() for name, grid in grids.items()}
    hours, width = read_hours(table, times, request.settings, np.zeros(len(table.rows), np.intp)), len(places)
    ids, stations = distinct_stations(
        [name for name, _ in places], np.tile(np.arange(width), len(hours)), request.listed
    )
    return Records(
        table.name, ids, stations, hours.repeat(width), values, lambda entry: table.place(entry // width), per
    )


def _paired(table: Table, column: int, request: Request) -> Series | None:
    """If the column's name is a station's and a variable's, in either order."""
    label = table.labels[column]
    text = BRACKETS.sub("", table.legible(label.text)).strip()
    for gap in re.finditer(r"[\s_.:/|-]+", text):
        halves = text[: gap.start()], text[gap.end() :]
        for station, rest in (halves, halves[::-1]):
            named = Label.of(rest)._replace(text=label.text, note=label.note)
            if station in request.listed or NUMBERED.fullmatch(station):
                for variable in request.wanted:
                    if matching([named], quantities.patterns(variable)):
                        return Series(column, station, variable, named)
    return None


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
