"""From a model's steps to hours: instants are interpolated, and what holds for a period is shared among its hours."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibrator.ingest.runs.fields import Key

Values = NDArray[np.float32]
Hours = NDArray[np.bool_]
Statistic = Literal["instant", "sum", "mean", "max"]
Since = Literal["start", "step"] | int  # a number is the hours after which a bucket is emptied
LONGEST_STEP_HOURS = 6  # a longer gap between instants stays empty
LONGEST_DIFFERENCE_HOURS = 24  # and between two running totals


class Period(NamedTuple):
    """What a value holds for, in hours of lead."""

    end: int
    begin: int | None  # None for the step before, which only the whole run tells
    statistic: Statistic = "instant"

    @classmethod
    def of(cls, lead: int, statistic: Statistic = "instant", since: Since = "step") -> "Period":
        if statistic == "instant":
            return cls(lead, lead)
        begin = None if since == "step" else 0 if since == "start" else (lead - 1) // since * since
        return cls(lead, begin, statistic)

    @property
    def hours(self) -> int:
        return self.end - (self.begin or 0)

    @property
    def first_hour(self) -> int:
        return self.end - max(self.hours - 1, 0)


def suits(key: Key, statistic: Statistic | None) -> bool:
    """A maximum is no temperature, nor is a day's mean, while a mere predictor may be a mean."""
    variable = key.variable
    if statistic == "instant" or variable is None or key.part:
        return statistic == "instant" or (variable is None and statistic is not None)
    if variable.combined in ("sum", "mean"):
        return statistic in ("sum", "mean")
    return statistic == variable.combined or (statistic == "mean" and variable.family is None)


def resolved(periods: set[Period]) -> dict[Period, Period]:
    """Those that lie within the run, each with a beginning.

    A model's steps never shorten, so a gap that is longer than a later one is a missing file.
    """
    ends = sorted(period.end for period in periods if period.begin is None)
    gaps = np.diff(ends).tolist() or ends
    lengths = dict(zip(ends, np.minimum.accumulate([*gaps[::-1], *gaps[:1]])[::-1].tolist(), strict=False))
    known = {one: one._replace(begin=one.end - lengths[one.end]) if one.begin is None else one for one in periods}
    return {old: new for old, new in known.items() if new.statistic == "instant" or 0 < new.hours <= new.end}


def hourly(values: Values, periods: Sequence[Period], hours: range) -> tuple[Values, Hours]:
    """(period, member, place) to (hour, member, place), and which of the hours lie between the model's steps.

    `periods` are in order of their ends. Where both are given, a period outweighs an instant.
    """
    kinds = [period.statistic for period in periods]
    if kinds.count("instant") == len(periods) == len(hours) and np.isfinite(values).any(axis=2).all():
        return values, np.zeros(len(hours), dtype=bool)
    result = np.full((len(hours), *values.shape[1:]), np.nan, np.float32)
    rows = np.array([period.end for period in periods]) - hours.start
    instants = np.array(kinds) == "instant"
    result[rows[instants]] = values[instants]
    pairs = list(zip(periods, values, strict=True))
    for period, highest in sorted((one for one in pairs if one[0].statistic == "max"), key=lambda one: -one[0].hours):
        np.copyto(_within(result, period, hours), highest, where=np.isfinite(highest))
    between = _interpolate(result) if instants.any() or "max" in kinds else np.zeros(len(hours), dtype=bool)
    if amounts := [one for one in pairs if one[0].statistic in ("sum", "mean")]:
        shared = _shared(amounts, hours)
        result = np.where(np.isnan(shared), result, shared)
    if not instants.all():
        covered = np.asarray(np.isfinite(result).any(axis=(1, 2)))
        covered[rows[np.isfinite(values).any(axis=(1, 2))]] = False
        between |= covered
    return result, between


def _within(series: Values, period: Period, hours: range) -> Values:
    return series[period.first_hour - hours.start : period.end + 1 - hours.start]


def _interpolate(series: Values) -> Hours:
    """Linear between each member's steps, in place.

    A speed is filled in as itself: that of a turning vector would sag between the steps.
    """
    filled, present = np.zeros(len(series), dtype=bool), np.asarray(np.isfinite(series).any(axis=2))
    alike = (present == present[:, :1]).all()
    for members in [slice(None)] if alike else [slice(one, one + 1) for one in range(series.shape[1])]:
        own = series[:, members]
        for before, after in pairwise(np.flatnonzero(present[:, members][:, 0]).tolist()):
            if 1 < after - before <= LONGEST_STEP_HOURS:
                share = np.arange(1, after - before)[:, None, None] / (after - before)
                own[before + 1 : after] = (1 - share) * own[before] + share * own[after]
                filled[before + 1 : after] = True
    return filled


def _shared(amounts: list[tuple[Period, Values]], hours: range) -> Values:
    """The shortest periods first. A longer one shares what they leave of it among the hours that they leave."""
    result = np.full((len(hours), *amounts[0][1].shape), np.nan, np.float32)
    for period, amount, differenced in sorted(increments(amounts), key=lambda one: one[0].hours):
        if differenced and period.hours > LONGEST_DIFFERENCE_HOURS:
            continue
        own = _within(result, period, hours)
        if (empty := np.isnan(own)).all():
            own[:] = np.maximum(amount, 0) / period.hours  # packing lets a running total fall a little
        else:
            rest = np.maximum(amount - np.nansum(own, axis=0), 0) / np.maximum(empty.sum(axis=0), 1)
            np.copyto(own, rest, where=empty)
    return result


def increments(amounts: list[tuple[Period, Values]]) -> Iterator[tuple[Period, Values, bool]]:
    """Sums, each less the one before it that has the same beginning; and whether there was one."""
    totals: dict[int | None, tuple[int, Values]] = {}
    for period, values in amounts:
        total = values * np.float32(period.hours) if period.statistic == "mean" else values
        end, before = totals.get(period.begin, (None, None))
        if before is None:
            yield period, total, False
        elif end != period.end:
            yield period._replace(begin=end), total - before, True
        if np.isfinite(total).any():
            totals[period.begin] = period.end, total
