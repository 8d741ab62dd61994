"""Observations in a table: long, with a column for each quantity, or wide, with a column for each station.

INMET's forms need no readers of their own. They are long tables with Portuguese names and the station in a line above.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from calibrator.core.errors import InputError
from calibrator.core.text import some, some_quoted
from calibrator.core.variables import wind_names
from calibrator.ingest.observations import long, wide
from calibrator.ingest.observations.panel import Panel, gather
from calibrator.ingest.observations.records import Request
from calibrator.ingest.tables import read_table
from calibrator.ingest.tables.labels import Label, matching
from calibrator.ingest.tables.quantities import check_named, patterns
from calibrator.ingest.tables.table import Table
from calibrator.ingest.tables.times import find_times, is_header, stamps_starts, tells_of_runs

PERIODS = {"mensal": "monthly", "diaria": "daily", "horaria": "hourly"}


def read_tabular(content: bytes, name: str, request: Request) -> Panel:
    settings = request.settings
    expected = f"hourly observations with a column of times (if it has one, {settings.advice('columns.time', '…')})"
    has_header = partial(is_header, settings.columns)
    table = read_table(content, name, settings, has_header, expected, strict=False, or_else=_has_unnamed_index)
    if tells_of_runs(table.labels):
        raise InputError(f"{name}: with its start and lead times this holds forecasts; expected observations")
    # INMET's files may lie among those that the settings are for.
    if not matching(table.labels, [".*(vento|venvel).*"]):
        check_named(table, settings)
    times = find_times(table, settings.columns.date, settings.columns.time)
    found = _find_variables(table, request)
    others = [column for column, label in enumerate(table.labels) if label.text and column not in times.all]
    if any(variable.name in found for variable in request.variables):
        records = long.records(table, request, times, found)
    elif series := wide.find_series(table, others, request):
        records = wide.records(table, request, times, series)
    else:
        raise InputError(f"{name}: {_what_it_holds_instead(table, request, others)}")
    holds = [table.labels[column].text for column in others]
    records = replace(records, holds=holds, at_start=stamps_starts(table, times), duplicates=table.layout.duplicates)
    return gather(records, request, table.problems)


def _has_unnamed_index(labels: Sequence[Label]) -> bool:
    """As pandas and R write a table whose rows are labelled by time."""
    return not labels[0].text and all(label.text for label in labels[1:])


def _find_variables(table: Table, request: Request) -> dict[str, int]:
    named, found = dict(request.settings.columns), {}
    for variable in request.wanted:
        if (column := table.find(variable.name, patterns(variable), named.get(variable.name))) is not None:
            found[variable.name] = column
    return found


def _what_it_holds_instead(table: Table, request: Request, columns: list[int]) -> str:
    held = f"it holds {some_quoted(table.labels[column].text for column in columns) or 'only times'}"
    names = [variable.name for variable in request.variables]
    if period := PERIODS.get(Label.of(table.detail("periodicidade.*") or "").key):
        advice = "Export hourly data with VENTO, VELOCIDADE HORARIA"
        return f"this {period} BDMEP export has no hourly wind speed; {held}. {advice}"
    stations = ", and none named after a listed station" if request.listed else ""
    lacking = f"there is no column of {' or '.join(names)}{stations}; {held}"
    keys = (re.fullmatch(r"windspeed(\d+)m", label.key) for label in table.labels)
    if heights := sorted({int(key[1]) for key in keys if key}):
        winds = some(wind_names(height).speed for height in heights)
        return f"{lacking}. Its winds are {winds}; ask for one of those, with --variable or under [cycle] variables"
    advice = request.settings.advice(f"columns.{names[0]}", "its name")
    usual = request.variables[0].symbol
    return f"{lacking}. If one of those is, {advice}; and `units` and `timezone`, unless they are {usual} and UTC"
