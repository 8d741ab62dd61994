"""The time of each row, from one column or several."""

import re
from collections.abc import Sequence
from datetime import UTC, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrator.core.arrays import Array
from calibrator.core.errors import InputError
from calibrator.core.text import quoted, squash
from calibrator.core.units import Unit
from calibrator.ingest.tables.grid import Cells, Indices
from calibrator.ingest.tables.labels import Label, matching
from calibrator.ingest.tables.numbers import numbers
from calibrator.ingest.tables.settings import Columns, TimeSettings
from calibrator.ingest.tables.stamps import DAY, Clock, Stamp, parse_clock, parse_stamp, parse_zone
from calibrator.ingest.tables.table import Table

ZONED = "(utc|gmt|z|local|lt|lst|brt)?"
STARTS = f"((hour|interval|period|(date)?time|timestamp)(start|beginning)|start(date)?time){ZONED}"
DATE = [f"(date|data|fecha|datum|datamedicao|dtmedicao){ZONED}"]
TIME = [
    "(date)?time(stamp)?(utc|gmt)|utc(date)?time",
    f"(time|date(and)?time|(date)?timestamp|datahora|dataehora|fechahora|(valid|obs|observation|utc|local)(date)?time){ZONED}",
    f"(hour|hora|horario|hr|hhmm|horamedicao|hrmedicao|valid){ZONED}",
    f"((hour|interval|period|(date)?time|timestamp)end(ing)?|end(date)?time){ZONED}",
    STARTS,
]
# Of forecasts.
ISSUED = [
    "(forecast|model)?(init(ial(i[sz]ation)?)?|issued?|issuance|ref(erence)?|run|base|analysis|origin|cycle)"
    f"(at|date|time|datetime|timestamp){ZONED}|init|issued|modelrun|forecastorigin"
]
LEAD = [
    "(lead(time)?|(forecast)?horizon|forecast(hour|period|step))(in)?(h|hours?|min|minutes|seconds|days)?|fhr|fxx|hors"
]
VALID = [f"(valid|target|delivery)(for|at|date|time|datetime|timestamp)?{ZONED}"]
EITHER = [f"forecast(ed)?(for|at|date|time|datetime|timestamp){ZONED}"]  # the start or the valid time
PARTS = ["year|ano|yyyy", "month|mes", "day|dia|dd"]
MINUTE = ["minutes?|minutos?"]
INMET_CLOCKS = ("horamedicao", "hrmedicao")  # in UTC, without saying so
NOT_UTC = re.compile(r"(?i)local (\w+ )?time|hor[aá]\w* (local|de bras[ií]lia)|(utc|gmt) ?[-+−] ?0?[1-9]")  # in a title
SOME_ZONE = re.compile(r"(?i)(?!.*\b(utc|gmt)\b).*time ?(zone|offset)")
STAMPED_AT_START = re.compile(r"(?i)time ?stamps? (indicates?|marks?|refers? to|(is|are) at) the (beginning|start)")
UNREADABLE = Clock(np.nan)
SLACK_SECONDS = 30  # spreadsheets keep times as fractions of a day, and loggers take a moment to write


class TimeColumns(NamedTuple):
    date: Sequence[int]  # one column, which may hold the time too; or year, month and day
    clock: int | None = None
    minute: int | None = None

    @property
    def all(self) -> list[int]:
        return [column for column in (*self.date, self.clock, self.minute) if column is not None]


def has_times(labels: Sequence[Label]) -> bool:
    return bool(matching(labels, [*DATE, *TIME]))


def tells_of_runs(labels: Sequence[Label]) -> bool:
    """Whether they are those of forecasts. cfgrib and Herbie have `time`, `step` and `valid_time`."""
    return bool(matching(labels, ISSUED + LEAD + EITHER) or (matching(labels, ["step"]) and matching(labels, VALID)))


def is_header(named: Columns, labels: Sequence[Label]) -> bool:
    """Of a table with times."""
    names = [label.text for label in labels if label.text]
    # Lines such as `Time: UTC, Units: m/s` and `Date;2024-03-01` may stand above the header.
    if len(names) < 2 or re.search(r":(\s|$)", names[0]):
        return False
    if len(names) == 2 and not names[1].isdecimal() and parse_stamp(names[1]):
        return False
    is_named = any(
        label.is_called(name) for name in (named.time, named.date, dict(named).get("init_time")) for label in labels
    )
    return is_named or has_times(labels) or bool(matching(labels, ISSUED + VALID + EITHER))


def find_times(table: Table, date_name: str | None, time_name: str | None) -> TimeColumns:
    date, time = table.find("date", DATE, date_name), table.find("time", TIME, time_name)
    if time is not None and any(first_stamps(table, time)):
        return TimeColumns([time])
    if not (date_name or time_name) and len(zoned := _zoned_stamps(table)) == 1:
        return TimeColumns(zoned)  # the parts beside it may be local
    minute = table.find("minute", MINUTE)
    if date is not None:
        return TimeColumns([date], time, minute)
    parts = [column for part in PARTS if (column := table.find("date", [part])) is not None]
    if len(parts) == len(PARTS):
        return TimeColumns(parts, time, minute)
    day = table.find("date", PARTS[-1:])
    return TimeColumns([time or 0]) if day is None else TimeColumns([day], time, minute)


def first_stamps(table: Table, column: int) -> list[Stamp | None]:
    return [parse_stamp(table.grid.cell(row, column)) for row in table.rows[:5]]


def _zoned_stamps(table: Table) -> list[int]:
    """The columns of whole times with an offset from UTC, unless they tell when a row was written."""
    return [
        column
        for column in matching(
            table.labels, ["(?!.*(creat|updat|modif|receiv|insert|issu|init|run|ref)).*(time|stamp|utc).*"]
        )
        if all(one and one.clock and one.clock.offset is not None for one in first_stamps(table, column))
    ]


def stamps_starts(table: Table, columns: TimeColumns) -> bool:
    """Whether the file says that its times are those at which the readings' intervals start."""
    titles = " ".join(text for cells in table.titles for text in cells)
    return bool(STAMPED_AT_START.search(titles) or matching([table.labels[column] for column in columns.all], [STARTS]))


def read_hours(
    table: Table,
    columns: TimeColumns,
    settings: TimeSettings,
    stations: Indices,
    usual_order: str | None = None,
    *,
    daily: bool = False,
) -> Array:
    """UTC hours since 1970, with their fractions, by row. NaN for a row that was reported as unusable.

    `stations` numbers each row's station. `usual_order` is that of the file's kind, for dates that leave it open.
    With `daily`, dates alone stand for their midnight.
    """
    cells, clocks = _dates_and_clocks(table, columns)
    usual_order = "YMD" if len(columns.date) > 1 else usual_order
    stamps = [parse_stamp(text) for text in cells.texts]
    order = _date_order(table, cells, stamps, settings, _stated_order(table.labels[columns.date[0]]) or usual_order)
    days = cells.spread([stamp and stamp.days.get("", stamp.days.get(order)) for stamp in stamps], float)
    expected = f"a date in {order} order" if settings.date_order and order else "a date or time"
    table.reject(cells, np.isnan(days), f"is not {expected}; write it like 2024-03-01T12:00")

    local_dates = []
    if daily and clocks is None and not any(stamp and stamp.clock for stamp in stamps):
        seconds, offsets = np.zeros(len(days)), np.full(len(days), np.nan)
    elif clocks is None or any(stamp and stamp.clock and stamp.clock.seconds for stamp in stamps):
        seconds, offsets = _own_clocks(table, cells, stamps).T
    else:
        local_dates = [cells.texts[code] for code, one in enumerate(stamps) if one and one.clock and one.clock.offset]
        seconds, offsets = _column_clocks(table, clocks, columns.minute).T
    local = DAY * days[:, 0] + seconds
    if (column := table.find("utc_offset_seconds", ["utcoffsetseconds"])) is not None:
        offsets = np.where(np.isnan(offsets), numbers(table, [column], {}, Unit())[:, 0], offsets)
    if (naive := np.isnan(offsets) & np.isfinite(local)).any():
        zone = _zone(table, columns, settings, local_dates)
        if zone is None and (np.abs(offsets) > 0).any():
            table.reject(cells, naive[:, None], "has no offset from UTC, though other rows have; add it", among=0)
        if (fixed := (zone or UTC).utcoffset(None)) is not None:
            return (local - np.where(naive, fixed.total_seconds(), offsets)) / 3600
        offsets[naive] = _zone_offsets(local[naive], zone or UTC, stations[naive])
        skipped = (naive & np.isnan(offsets))[:, None]
        table.reject(cells, skipped, "is skipped or repeated by a change of the clocks; give its offset from UTC")
    return (local - offsets) / 3600


def _dates_and_clocks(table: Table, columns: TimeColumns) -> tuple[Cells, Cells | None]:
    is_large = len(columns.all) == 1 and table.is_large(*columns.date)
    if is_large and (halves := table.grid.dates_and_clocks(table.rows, columns.date[0])):
        return halves
    cells = table.cells(*columns.date)
    return _joined(cells) if len(columns.date) > 1 else cells, None if columns.clock is None else table.cells(
        columns.clock
    )


def _joined(parts: Cells) -> Cells:
    """Year, month and day as one cell."""
    distinct, codes = np.unique(parts.codes, axis=0, return_inverse=True)
    texts = ["-".join(parts.texts[code].removesuffix(".0").zfill(2) for code in date) for date in distinct]
    return Cells(texts, codes.reshape(-1, 1), parts.columns[-1:])


def _stated_order(label: Label) -> str | None:
    """As in `Date (dd/mm/yyyy)`."""
    return {"ddmm": "DMY", "mmdd": "MDY"}.get(squash(label.note)[:4])


def _date_order(
    table: Table, cells: Cells, stamps: list[Stamp | None], settings: TimeSettings, usual: str | None
) -> str:
    """The one order in which all the dates are dates."""
    open_dates = {code: stamp.days for code, stamp in enumerate(stamps) if stamp and "" not in stamp.days}
    if not open_dates:
        return ""
    orders = [order for order in ("DMY", "MDY", "YMD") if all(order in days for days in open_dates.values())]
    fields = [re.findall(r"\d+", cells.texts[code]) for code in open_dates]
    if len(orders) > 1 and len({field[0] for field in fields}) > len({field[2] for field in fields}):
        orders = [order for order in orders if order != "YMD"]  # a year does not change faster than a day
    if usual in orders and all(len(field[0]) == len(field[1]) == 2 for field in fields):
        return str(usual)
    if stated := settings.date_order:
        if orders and (contrary := [code for code, days in open_dates.items() if stated not in days]):
            example = table.describe(cells, cells.codes == contrary[0])
            raise InputError(f"{example} is not in {stated} order; {settings.advice('date_order', orders[0])}")
        return stated
    first = next(iter(open_dates))
    if table.grid.sheet and len(open_dates) < sum(map(bool, stamps)):
        doubt = "is text among true dates, in which the spreadsheet may have swapped day and month; check those, then"
    elif not orders:
        doubt = "is among dates that fit no one order of day, month and year; mend them, or"
    elif differing := [code for code, days in open_dates.items() if len({days[order] for order in orders}) > 1]:
        first = differing[0]
        doubt = "is ambiguous: it may be day first or month first" + " or year first" * ("YMD" in orders) + ";"
    else:
        return orders[0]
    example = table.describe(cells, cells.codes == first)
    raise InputError(f'{example} {doubt} {settings.advice("date_order", "DMY")} (or "MDY", or "YMD")')


def _own_clocks(table: Table, cells: Cells, stamps: list[Stamp | None]) -> Array:
    """By row, seconds since midnight (NaN if unreadable) and seconds east of UTC (NaN if not stated)."""
    clocks = [stamp.clock for stamp in stamps if stamp and stamp.clock]
    if not clocks:
        raise InputError(
            f"{table.describe(cells, cells.codes == 0)} has no time of day, so these are daily or monthly values; "
            f"expected hourly ones. If a column has the hour, {table.settings.advice('columns.time', 'its name')}"
        )
    # Some programs leave 00:00 out, but then they always do.
    bare = UNREADABLE if any(clock.seconds == 0 for clock in clocks) else Clock(0, clocks[0].offset)
    result = cells.spread([(stamp.clock or bare) if stamp else Clock(0) for stamp in stamps], float)[:, 0]
    table.reject(cells, np.isnan(result[:, :1]), "has no time of day; write it like 2024-03-01T12:00")
    return result


def _column_clocks(table: Table, cells: Cells, minute: int | None) -> Array:
    """Like `_own_clocks`, from columns beside the date's."""
    result = cells.spread([parse_clock(text) or UNREADABLE for text in _spelt_out(cells.texts)], float)[:, 0]
    table.reject(cells, np.isnan(result[:, :1]), "is not a time of day; write it like 13:00")
    if minute is not None:
        cells = table.cells(minute)
        minutes = cells.spread([text if re.fullmatch("[0-5]?[0-9]", text) else None for text in cells.texts], float)
        table.reject(cells, np.isnan(minutes), "is not a minute from 0 to 59; mend it")
        result[:, 0] = result[:, 0] // 3600 * 3600 + 60 * minutes[:, 0]
    return result


def _spelt_out(texts: list[str]) -> list[str]:
    """Bare numbers are hours, or HHMM that lost its zeros, or fractions of a day. Only the whole column tells which."""
    if all(":" in text or text.endswith("UTC") for text in texts):
        return texts
    texts = [text if ":" in text or text.endswith("UTC") else _whole_number(text) for text in texts]
    if any(re.fullmatch(r"0?[.,][0-9]{3,}", text) for text in texts):
        minutes = [
            round(1440 * float(text.replace(",", "."))) if re.fullmatch(r"0|0?[.,][0-9]+", text) else None
            for text in texts
        ]
        return ["" if count is None else f"{count // 60}:{count % 60:02d}" for count in minutes]
    if any(re.fullmatch(r"[0-9]{1,2}00", text) for text in texts):
        return [text.zfill(4) if text.isdecimal() else text for text in texts]
    return texts


def _whole_number(text: str) -> str:
    """`1300` from what a spreadsheet may have made of it: `1300.0`, `1,300` or `1.3E+03`."""
    if re.fullmatch(r"[0-9](\.[0-9]+)?[eE]\+?0?[0-3]", text):
        return f"{float(text):g}"
    return re.sub(r"^([12])[.,\s]([0-9]00)$|[.,]0+$", r"\1\2", text)


def _zone(table: Table, columns: TimeColumns, settings: TimeSettings, local_dates: list[str]) -> tzinfo | None:
    """What the header says, or a line above it, or the settings. A mere hint of local time is an error.

    `local_dates` are such hints: dates with the offset of their midnight, which the hours beside them may not share.
    """
    labels = [table.labels[column] for column in columns.all]
    claims = [table.facts.get("timezone", ""), *(label.note for label in labels)]
    claims.append(table.detail("timezone|tz|fuso(horario)?") or "")
    claims += [re.sub(r"(?i)^.*?(?=utc|gmt|$)", "", label.text).strip(")] ") for label in labels]
    claims += ["UTC" for label in labels if label.key in INMET_CLOCKS or re.search("^utc|utc$", label.key)]
    if (column := table.find("timezone", ["timezone|tz|fuso(horario)?"])) is not None:
        claims.append(" and ".join(sorted(set(filter(None, table.cells(column).texts)))))
    if zone := next(filter(None, map(parse_zone, [*claims, settings.timezone or ""])), None):
        return zone
    hints = [claim for claim in claims if not re.fullmatch(r"[yamdhst]*|iso(8601)?", squash(claim))]
    hints += [label.text for label in labels if re.search("local|lt$|lst$|brt$", label.key)]
    hints += [text for cells in table.titles for text in cells if NOT_UTC.search(text)]
    hints += [line for line in map(" ".join, table.titles) if SOME_ZONE.match(line)]
    hints += local_dates
    if hints:
        advice = settings.advice("timezone", "America/Sao_Paulo") + ", or -03:00 if they never change to summer time"
        raise InputError(f"{table.name}: {quoted(hints[0])} does not say how far the times are from UTC; {advice}")
    return None


def _zone_offsets(local: Array, zone: tzinfo, stations: Indices) -> Array:
    """NaN in the hour that clocks skip, and in the hour that they repeat unless the station has both its rows."""
    times = pd.DatetimeIndex(np.round(local / 60).astype(np.int64).astype("datetime64[m]").astype("datetime64[s]"))

    def offsets(summer: bool) -> Array:
        placed = times.tz_localize(zone, ambiguous=np.full(len(times), summer), nonexistent="NaT")
        return np.array((times - placed.tz_convert(None)).total_seconds())

    summer, winter = offsets(True), offsets(False)
    early, late = np.maximum(summer, winter), np.minimum(summer, winter)
    twice = np.flatnonzero(early > late)
    repeats = pd.Series(twice).groupby([stations[twice], local[twice]])
    is_early = repeats.cumcount(ascending=bool(local[0] <= local[-1])) == 0
    early[twice] = np.where(repeats.transform("size") == 2, np.where(is_early, early[twice], late[twice]), np.nan)
    return early
