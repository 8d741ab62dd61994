"""Observations in a table: long, with a column for each quantity, or wide, with a column for each station.

INMET's forms need no readers of their own. They are long tables with Portuguese names and the station in a line above.
"""

import re
from collections.abc import Sequence
from functools import partial

from calibrator.core.errors import InputError
from calibrator.core.text import some_quoted
from calibrator.ingest.observations import long, wide
from calibrator.ingest.observations.panel import Panel, Request, gather
from calibrator.ingest.tables import read_table
from calibrator.ingest.tables.labels import Label, matching
from calibrator.ingest.tables.quantities import patterns
from calibrator.ingest.tables.settings import Columns
from calibrator.ingest.tables.stamps import parse_stamp
from calibrator.ingest.tables.table import Table
from calibrator.ingest.tables.times import find_times, has_times

FORECAST = ["inittime|leadtime|(forecast)?referencetime"]
PERIODS = {"mensal": "monthly", "diaria": "daily", "horaria": "hourly"}


def read_tabular(content: bytes, name: str, request: Request) -> Panel:
    settings = request.settings
    expected = f"hourly observations with a column of times (if it has one, {settings.advice('columns.time', '…')})"
    is_header = partial(_is_header, settings.columns)
    table = read_table(content, name, settings, is_header, expected, strict=False, or_else=_has_unnamed_index)
    if matching(table.labels, FORECAST):
        raise InputError(f"{name}: with its start and lead times this holds forecasts; expected observations")
    times = find_times(table, settings.columns.date, settings.columns.time)
    found = _find_quantities(table, request)
    others = [column for column, label in enumerate(table.labels) if label.text and column not in times.all]
    if any(variable.name in found for variable in request.variables):
        records = long.records(table, request, times, found)
    elif wide.are_stations(table, others, request.listed):
        records = wide.records(table, request, times, others)
    else:
        raise InputError(f"{name}: {_what_it_holds_instead(table, request, others)}")
    return gather(
        name, records._replace(holds=[table.labels[column].text for column in others]), settings, table.problems
    )


def _is_header(named: Columns, labels: Sequence[Label]) -> bool:
    names = [label.text for label in labels if label.text]
    # Lines such as `Time: UTC, Units: m/s` and `Date;2024-03-01` may stand above the header.
    if len(names) < 2 or re.search(r":(\s|$)", names[0]):
        return False
    if len(names) == 2 and not names[1].isdecimal() and parse_stamp(names[1]):
        return False
    return has_times(labels) or any(label.is_called(name) for name in (named.time, named.date) for label in labels)


def _has_unnamed_index(labels: Sequence[Label]) -> bool:
    """As pandas and R write a table whose rows are labelled by time."""
    return not labels[0].text and all(label.text for label in labels[1:])


def _find_quantities(table: Table, request: Request) -> dict[str, int]:
    named = dict(request.settings.columns)
    columns = {
        variable.name: table.find(variable.name, patterns(variable), named.get(variable.name))
        for variable in request.wanted
    }
    found = {name: column for name, column in columns.items() if column is not None}
    # A misspelt setting must not let another column stand in. But INMET's files may lie among those that it is for.
    from_inmet = matching(table.labels, [".*(vento|venvel).*"])
    for role, name in named.items():
        if name and not from_inmet and not any(label.is_called(name) for label in table.labels):
            names = some_quoted(label.text for label in table.labels if label.text)
            raise InputError(f"{table.name}: no column is called {name!r}, as columns.{role} says; there are {names}")
    return found


def _what_it_holds_instead(table: Table, request: Request, columns: list[int]) -> str:
    held = f"it holds {some_quoted(table.labels[column].text for column in columns) or 'only times'}"
    names = [variable.name for variable in request.variables]
    if period := PERIODS.get(Label.of(table.detail("periodicidade.*") or "").key):
        advice = "Export hourly data with VENTO, VELOCIDADE HORARIA"
        return f"this {period} BDMEP export has no hourly wind speed; {held}. {advice}"
    stations = ", and none named after a listed station" if request.listed else ""
    advice = request.settings.advice(f"columns.{names[0]}", "its name")
    return f"there is no column of {' or '.join(names)}{stations}; {held}. If one of those is, {advice}"
