"""When each row of a table of forecasts was issued, and what time it is for."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrator.core import units
from calibrator.core.arrays import Array
from calibrator.core.errors import InputError
from calibrator.core.text import quoted
from calibrator.ingest.tables.grid import Indices
from calibrator.ingest.tables.labels import matching
from calibrator.ingest.tables.numbers import numbers
from calibrator.ingest.tables.settings import ForecastTableSettings
from calibrator.ingest.tables.table import Table
from calibrator.ingest.tables.times import (
    DATE,
    EITHER,
    ISSUED,
    LEAD,
    TIME,
    VALID,
    TimeColumns,
    find_times,
    first_stamps,
    has_times,
    read_hours,
)

MADE = "run|cycle|origin|(created|published|generated)(at|time)?"  # which in observations would mean something else
ISSUE_HOUR = "(init|issue|run|ref|base|cycle)(hour|hr)(utc)?"
SPAN = re.compile(r"(\d+) days?(?:,? (\d\d?):(\d\d):00)?")  # as pandas writes a duration


class Times(NamedTuple):
    """In hours, by row."""

    start: Array | None  # None if the table does not say
    step: Array | None  # the lead; without a start, the valid time. None if the columns are the leads
    columns: set[int]  # all that are about time


def read_times(table: Table, settings: ForecastTableSettings, streams: Indices) -> Times:
    """`streams` tells apart the rows that share their times, such as those of two stations."""
    named = settings.columns
    used = {one for name in (*ISSUED, *VALID, *EITHER, *DATE, *TIME, MADE) for one in matching(table.labels, [name])}

    def hours(columns: TimeColumns, streams: Indices, *, daily: bool) -> Array:
        used.update(columns.all)
        return (3600 * read_hours(table, columns, settings, streams, daily=daily)).round() / 3600

    lead = table.find("lead_time", [*LEAD, "step"], named.lead_time)
    issued, valid, is_sure = _columns(table, settings)
    used.update(() if lead is None else [lead])
    leads = None if lead is None else _leads(table, lead)
    start = issued and hours(issued, streams, daily=True)
    if start is not None and leads is not None:
        times = start + leads
    elif valid:
        by_run = streams if start is None else pd.MultiIndex.from_arrays([streams, start]).factorize()[0]
        times = hours(valid, by_run, daily=leads is not None)
    else:
        return Times(None if start is None else np.ceil(start), None, used)
    if start is None:
        if leads is None:
            return Times(None, times, used)
        start = times if not is_sure and _are_starts(table, times, leads, settings) else times - leads
        times = start + leads
    elif not is_sure and np.nanmean(times - start) < 0:  # the two names did not tell which is which
        start, times = times, start
    # A run that is issued between the hours counts from the next one, so that it is never seen too early.
    return Times(np.ceil(start), times - np.ceil(start), used)


def _columns(table: Table, settings: ForecastTableSettings) -> tuple[TimeColumns | None, TimeColumns | None, bool]:
    """Those of the start and of the valid time, and whether their names are sure."""
    named = settings.columns
    issued = _stamped(table, "init_time", [*ISSUED, MADE], named.init_time, f"{ISSUED[0]}|{ISSUE_HOUR}|run|cycle")
    valid = None if named.time or named.date else _stamped(table, "time", VALID, None, f"{VALID[0]}|(valid)?hour|time")
    is_sure = bool(valid or named.time or named.date or issued)
    if not valid and (named.time or named.date or has_times(table.labels)):
        valid = find_times(table, named.date, named.time)
        valid = None if issued and set(valid.all) & set(issued.all) else valid
    if not (issued and valid) and (either := _stamped(table, "time", EITHER, None, "hour")):
        issued, valid = (either, valid) if valid else (issued, either)
    return issued, valid, is_sure


def _stamped(table: Table, role: str, patterns: list[str], named: str | None, clock: str) -> TimeColumns | None:
    """A column of dates, with that of their hours if they have none."""
    hours = [column for column in matching(table.labels, [clock]) if not any(first_stamps(table, column))]
    dates = [column for column in matching(table.labels, patterns) if any(first_stamps(table, column))]
    date = table.find(role, patterns, named) if named or len(dates) > 1 else next(iter(dates), None)
    if date is None:
        return None
    has_clock = any(stamp and stamp.clock for stamp in first_stamps(table, date))
    return TimeColumns([date], None if has_clock else next(iter(hours), None))


def _leads(table: Table, column: int) -> Array:
    label = table.labels[column]
    stated = label.note or next(iter(re.findall("(?:minutes|min|seconds|days)$", label.key)), "h")
    if (unit := units.parse(stated, units.HOURS)) is None:
        raise InputError(f"{table.name}, column {quoted(label.text)}: expected hours, minutes, seconds or days")
    spans = filter(None, map(SPAN.fullmatch, table.cells(column).texts))
    words = [(span[0], f"{24 * int(span[1]) + int(span[2] or 0) + int(span[3] or 0) / 60}h") for span in spans]
    return numbers(table, [column], units.HOURS, unit, words=(*words, (r"(?i:PT|f)(\d+)(?i:h)?", r"\1h")))[:, 0]


def _are_starts(table: Table, times: Array, leads: Array, settings: ForecastTableSettings) -> bool:
    """Of times beside leads. The rows of a run share their start, so the reading with fewer runs is the right one."""
    as_starts, as_valid = len(pd.unique(times)), len(pd.unique(times - leads))
    if 0.8 < as_starts / as_valid < 1.25 and np.nanmax(np.abs(leads), initial=0) > 0:
        raise InputError(
            f"{table.name}: it does not say whether its times are the runs' starts or those for which they are valid; "
            f"{settings.advice('columns.init_time', 'their name')} if they are starts, or else columns.time"
        )
    return as_starts < as_valid
