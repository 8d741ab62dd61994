"""Readings at any times, combined into hours as each variable's row of the table says. An hour ends at its stamp."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.errors import InputError
from calibrator.core.text import some_quoted
from calibrator.core.variables import Variable
from calibrator.ingest.observations.records import Records, Request, Values
from calibrator.ingest.tables.grid import Indices, Mask
from calibrator.ingest.tables.times import SLACK_SECONDS

HOUR = 3600
STEADY_GAPS = 6  # equal gaps in a row, which show a logger's interval

Seconds = NDArray[np.int64]


class _Series(NamedTuple):
    """One station's readings, in order of time."""

    intervals: Seconds  # that each one stands for
    fresh: Mask  # whether it is late enough in its hour to stand for its end
    firsts: Indices  # of each hour
    reported: Mask  # whether it has a value of any variable


def in_hours(records: Records, usable: Indices, request: Request, problems: list[str]) -> Records | None:
    """The usable records, as one for each station and hour. None if they are that already, but for repeats."""
    settings = request.settings
    at_start = settings.stamps == "start" if settings.stamps else records.at_start
    sample = records.hours[usable]
    if not (at_start or "interval" in records.per.values() or _is_between(sample[:100]) or _is_between(sample)):
        return None
    stations = records.stations[usable].astype(np.min_scalar_type(len(records.ids)))  # small integers sort faster
    groups = np.split(usable[np.argsort(stations, kind="stable")], np.cumsum(np.bincount(stations))[:-1])
    parts = {number: _combined(records, group, request, at_start) for number, group in enumerate(groups) if len(group)}
    values = {name: np.concatenate([part[name] for _, part in parts.values()]) for name in records.values}
    for variable in request.variables:
        name = variable.name
        if name in values and np.isnan(values[name]).all() and np.isfinite(records.values[name][usable]).any():
            problems.append(f"{records.name}: no hour has enough readings of {name}, so none is used.")
    return replace(
        records,
        stations=np.repeat(list(parts), [len(hours) for hours, _ in parts.values()]),
        hours=np.concatenate([hours for hours, _ in parts.values()]),
        values=values,
    )


def _is_between(hours: Array) -> bool:
    return bool((np.abs(hours - hours.round()) > 1e-6).any())


def _combined(records: Records, entries: Indices, request: Request, at_start: bool) -> tuple[Array, Values]:
    seconds, readings = _distinct(records, entries, request)
    chosen = request.settings.interval_minutes
    intervals = np.full(len(seconds), round(60 * chosen) or 1) if chosen else _intervals(seconds)
    if at_start:
        seconds = np.maximum.accumulate(seconds + intervals)
    hours = -((SLACK_SECONDS - seconds) // HOUR)
    firsts = np.flatnonzero(np.diff(hours, prepend=hours[0] - 1))
    reported = np.logical_or.reduce([np.isfinite(values) for values in readings.values()])
    ages = HOUR * hours - seconds
    fresh = ages <= np.maximum(intervals, HOUR // 2)
    if ages[-1] >= intervals[-1]:
        fresh[firsts[-1] :] = False  # the hour's last reading is still to come, perhaps in the next file
    series = _Series(intervals, fresh, firsts, reported)
    for name in (name for name, per in records.per.items() if per == "interval"):
        if np.median(intervals) > HOUR:
            raise InputError(
                f"{records.name}: the energy of {some_quoted([records.ids[records.stations[entries[0]]]])} is given "
                f"every {np.median(intervals) / HOUR:g} hours; expected it at least hourly. If rows were left out, "
                f"{request.settings.advice('interval_minutes', 60)}"
            )
        readings[name] = np.where(intervals > HOUR, np.nan, readings[name] * HOUR / intervals)
    rows = {variable.name: variable for variable in request.wanted}
    combined = {
        name: _hourly(values, series, rows[name], "max" if name in records.running else rows[name].combined)
        if name in rows
        else np.fmax.reduceat(values, firsts)  # the hours that a sum covers
        for name, values in readings.items()
    }
    return hours[firsts].astype(np.float64), combined


def _distinct(records: Records, entries: Indices, request: Request) -> tuple[Seconds, Values]:
    """One station's times, each once and in order, and the values at them."""
    seconds = np.round(HOUR * records.hours[entries]).astype(np.int64)
    if (np.diff(seconds) > 0).all():
        return seconds, {name: values[entries] for name, values in records.values.items()}
    seconds, positions = np.unique(seconds, return_inverse=True)
    readings: Values = {name: np.full(len(seconds), np.nan) for name in records.values}
    for name, values in records.values.items():
        kept = records.settled(name, entries, positions, request.settings)
        readings[name][positions[kept]] = values[entries[kept]]
    return seconds, readings


def _intervals(seconds: Seconds) -> Seconds:
    """The logger's interval at each reading: that of the last steady stretch, or else the usual one."""
    if len(seconds) < 2:
        return np.array([HOUR])
    gaps = np.diff(seconds, prepend=2 * seconds[0] - seconds[1])
    gaps = np.where(gaps > 45, (gaps + 30) // 60 * 60, gaps)  # loggers take a moment to write
    starts = np.flatnonzero(np.diff(gaps, prepend=-1))
    lengths = np.diff(starts, append=len(gaps))
    latest = np.maximum.accumulate(np.where(lengths >= STEADY_GAPS, starts, -1))
    return np.repeat(np.where(latest >= 0, gaps[latest], np.quantile(gaps[1:], 0.5, method="lower")), lengths)


def _hourly(values: NDArray[np.floating], series: _Series, variable: Variable, how: str) -> Array:
    """NaN for an hour that is mostly missing, and for a sum that lacks any part."""
    # An impossible reading would hide in a mean. Alone in its hour it is kept, for quality control to flag.
    low, high = (-np.inf, np.inf) if variable.has_capacity else variable.plausible
    known = ((low <= values) & (values <= high)) | (np.isfinite(values) & (series.intervals >= HOUR))
    firsts, intervals = series.firsts, series.intervals[series.firsts]
    if how == "last":
        fresh = np.flatnonzero(known & series.fresh)
        latest = np.append(-1, fresh)[np.searchsorted(fresh, np.append(firsts[1:], len(values)))]
        return np.where(latest >= firsts, values[latest], np.nan)
    if how == "max":  # airports report a gust only when there is one
        highest = np.fmax.reduceat(np.where(known, values, np.nan), firsts)
        return np.where(intervals * np.add.reduceat(series.reported, firsts, dtype=int) >= HOUR / 2, highest, np.nan)
    count, sums = np.add.reduceat(known, firsts, dtype=int), np.add.reduceat(np.where(known, values, 0), firsts)
    if how == "sum":
        return np.where(intervals * count >= HOUR, sums, np.nan)
    return np.where(intervals * count >= HOUR / 2, sums / np.maximum(count, 1), np.nan)
