"""Quality control, which flags values and keeps them.

An hour's flag depends only on that station's values in that hour and the `LOOKBACK_HOURS` before it. So a cycle, which
sees a window, flags exactly what a backtest over all of history does.
"""

from enum import IntFlag

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from calibrator.core.compiled import kernel
from calibrator.core.variables import CAPACITY_SLACK, WIND, Variable

Series = NDArray[np.float32]  # one station, by hour

LOOKBACK_HOURS = 360
HABIT_READINGS = 120  # enough history to know what is usual at a station

FASTEST = WIND.plausible[1]
CALM = 0.5  # m/s; up to here, a steady reading is a rotor at rest, since some report an offset instead of zero

JUMP = 10.0  # m/s above the last reading, for a spike
JUMP_UNKNOWN = 15.0  # at a station with little history, or after a gap
JUMP_WITH_GUST = 25.0  # if the gust bears the speed out
RECENT_HOURS = 6

LONGEST_GAP = 12  # hours between readings that a run of equal ones may span; 24 such must fit in the look-back
ALWAYS_STUCK = 24  # equal readings in a row: a true calm seldom outlasts an afternoon
STUCK_CALM = 12  # suffice if that is twice the station's longest calm
STUCK_MOVING = 8  # likewise, above a calm
STUCK_MOVING_UNKNOWN = 12  # with little history
FROZEN_RECORDS = 4  # with speed, gust and direction all repeated
SILENT_HOURS, SILENT_SHARE = 96, 0.94  # a dead sensor that twitches now and then

JUMP_HOURS = 3  # any other variable has leapt if it is far from all the readings of these hours
AT_REST, AT_FULL_POWER = 0.02, 0.85  # of a farm's capacity; beyond these, steady output is normal


class Flag(IntFlag):
    RANGE = 1  # impossible
    SPIKE = 2  # a leap far beyond what the station has seen
    STUCK = 4  # the same value for too long
    DEAD = 8  # a calm for too long
    CURTAILED = 16  # a farm was held back


RANGE, SPIKE, STUCK, DEAD, CURTAILED = map(int, Flag)  # as kernels can use them


def quality_flags(
    observations: xr.Dataset, variable: Variable = WIND, capacity: ArrayLike | None = None
) -> xr.DataArray:
    """`Flag` bits by time and station, for observations on a gapless hourly axis. Good and missing values get 0.

    `capacity` is by station, in the same order.
    """
    if (np.diff(observations.time.values) != np.timedelta64(1, "h")).any():
        raise ValueError("quality control needs an hourly time axis without gaps")
    checked = observations[variable.name].transpose("time", "station")

    def by_station(name: str) -> NDArray[np.float32]:
        values = observations[name].transpose("station", "time").values if name in observations else np.nan
        series = np.empty(checked.shape[::-1], np.float32)
        series[:] = values
        return series

    values = by_station(variable.name)
    if variable.name == WIND.name:  # the only one whose faults were studied in a whole network
        flags = _network_flags(values, by_station("wind_gust"), by_station("wind_direction"))
    else:
        rated = np.reshape(np.nan if capacity is None or not variable.has_capacity else capacity, (-1, 1))
        flags = _plain_flags(values, variable, rated, by_station(f"{variable.name}_hours"))
        if "curtailed" in variable.companions:
            flags[(by_station("curtailed") > 0) & np.isfinite(values)] |= CURTAILED
    meanings = {
        "flag_masks": np.array(list(Flag), np.uint8),
        "flag_meanings": " ".join(name.lower() for name in Flag.__members__),
    }
    return xr.DataArray(flags.T, checked.coords, checked.dims, "flags", meanings)


def _plain_flags(values: NDArray[np.float32], variable: Variable, capacity: NDArray, hours: NDArray) -> NDArray:
    """By the variable's row of the table. All by (station, hour); `hours` are those that a sum covers."""
    low, high = variable.plausible
    highest = np.fmin(high, (1 + CAPACITY_SLACK) * capacity)
    if variable.is_sum:  # the world's records grow with the root of their duration, and the table has a day's
        highest = high * np.sqrt(np.fmax(hours, 1) / 24)
    impossible = (values < np.fmin(low, -CAPACITY_SLACK * capacity)) | (values > highest)
    values = np.where(impossible, np.float32(np.nan), values)
    flags = impossible * np.uint8(RANGE)
    if variable.largest_jump:
        nearest = np.full_like(values, np.nan)
        for lag in range(1, JUMP_HOURS + 1):
            nearest[:, lag:] = np.fmin(nearest[:, lag:], np.abs(values[:, lag:] - values[:, :-lag]))
        flags[nearest > variable.largest_jump] |= SPIKE
    if variable.longest_steady:
        steady = _repeats(values) >= variable.longest_steady
        resting = values <= np.fmax(variable.zero_below or -np.inf, AT_REST * capacity)
        flags[steady & ~resting & ~(values >= AT_FULL_POWER * capacity)] |= STUCK
        if variable.family == "speed":
            flags[steady & resting] |= DEAD
    return flags


@kernel
def _repeats(values: NDArray[np.float32]) -> NDArray:
    """How many equal readings in a row end at each hour, within the look-back."""
    counts = np.zeros(values.shape, np.int16)
    for station in range(len(values)):
        series, last, run = values[station], -1, 0
        for hour in range(len(series)):
            if not np.isnan(series[hour]):
                run = run + 1 if last >= 0 and hour - last <= JUMP_HOURS and series[hour] == series[last] else 1
                counts[station, hour], last = min(run, LOOKBACK_HOURS // JUMP_HOURS), hour
    return counts


@kernel
def _network_flags(speed: NDArray[np.float32], gust: NDArray[np.float32], direction: NDArray[np.float32]) -> NDArray:
    """All by (station, hour). `speed` is overwritten."""
    flags = np.zeros(speed.shape, np.uint8)
    for station in range(len(speed)):
        for hour in range(speed.shape[1]):
            if speed[station, hour] < 0 or speed[station, hour] > FASTEST:
                flags[station, hour] = RANGE
                speed[station, hour] = np.nan  # to the other checks it is a gap
        _flag_station(speed[station], gust[station], direction[station], flags[station])
    return flags


@kernel
def _flag_station(speed: Series, gust: Series, direction: Series, flags: NDArray[np.uint8]) -> None:
    known = 0  # readings in the look-back
    lately, zeros = 0, 0  # readings in the last SILENT_HOURS, and the zeros among them
    last, run, frozen = -1, 0, 0  # the hour of the last reading; equal speeds, and equal records, in a row
    for hour in range(len(speed)):
        if hour > LOOKBACK_HOURS:
            known -= not np.isnan(speed[hour - LOOKBACK_HOURS - 1])
        if hour >= SILENT_HOURS:
            lately -= not np.isnan(speed[hour - SILENT_HOURS])
            zeros -= speed[hour - SILENT_HOURS] == 0
        value = speed[hour]
        if np.isnan(value):
            continue
        known, lately, zeros = known + 1, lately + 1, zeros + (value == 0)
        repeats = last >= 0 and hour - last <= LONGEST_GAP and value == speed[last]
        run = run + 1 if repeats else 1
        frozen = frozen + 1 if repeats and gust[hour] == gust[last] and direction[hour] == direction[last] else 1
        settled = known >= HABIT_READINGS

        if value <= CALM:
            silent = value == 0 and 2 * lately >= SILENT_HOURS and zeros >= SILENT_SHARE * lately
            if silent or run >= ALWAYS_STUCK or (settled and run >= STUCK_CALM and _is_unheard_of(speed, hour, run)):
                flags[hour] |= DEAD
        elif (
            run >= ALWAYS_STUCK
            or frozen >= FROZEN_RECORDS
            or (run >= (STUCK_MOVING if settled else STUCK_MOVING_UNKNOWN) and _is_unheard_of(speed, hour, run))
        ):
            flags[hour] |= STUCK
        recent = speed[last] if last >= 0 and hour - last <= RECENT_HOURS else np.nan
        if value > JUMP and _is_spike(speed, hour, recent, gust[hour], settled):
            flags[hour] |= SPIKE
        last = hour


@kernel
def _is_unheard_of(speed: Series, hour: int, run: int) -> bool:
    """Whether the `run` of equal readings that ends at `hour` is twice any earlier one of its kind, calm or moving."""
    calm = speed[hour] <= CALM
    later, length, to_skip = hour, 0, run
    for earlier in range(hour, max(hour - LOOKBACK_HOURS, 0) - 1, -1):
        if np.isnan(speed[earlier]):
            continue
        if to_skip:
            to_skip -= 1
        else:
            length = length + 1 if later - earlier <= LONGEST_GAP and speed[earlier] == speed[later] else 1
            if (speed[earlier] <= CALM) == calm and 2 * length > run:
                return False
        later = earlier
    return True


@kernel
def _is_spike(speed: Series, hour: int, recent: float, gust: float, settled: bool) -> bool:
    """A leap from the `recent` reading, to a speed half as much again as the station's third fastest."""
    value = speed[hour]
    jump = JUMP if settled and not np.isnan(recent) else JUMP_UNKNOWN
    if 1.1 * value <= gust <= 2.5 * value:
        jump = JUMP_WITH_GUST
    if np.isnan(recent):
        if value < 2 * jump and not (settled and value >= jump):
            return False
    elif value - recent < jump:
        return False
    precedents = 0
    for earlier in range(max(hour - LOOKBACK_HOURS, 0), hour):
        precedents += 1.5 * speed[earlier] > value
    return precedents < 3 or value - recent >= JUMP_WITH_GUST
