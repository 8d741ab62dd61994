"""When cycles fall."""

import time
from collections.abc import Collection

from calibrator.core.errors import SettingsError
from calibrator.core.hours import Time, format_hour, parse_hour

LATE_HOURS = 72  # how late an observation may come and still be used


def current_hour() -> int:
    return int(time.time() // 3600)


def origins_between(first: int, last: int, hours: Collection[int]) -> list[int]:
    """Both ends count."""
    return [hour for hour in range(first, last + 1) if hour % 24 in hours]


def latest_origin(now: int, hours: Collection[int]) -> int:
    return origins_between(now - 23, now, hours)[-1]


def requested_origins(start: Time | None, end: Time | None, hours: Collection[int], now: int) -> tuple[int, int]:
    """The first and last cycle in a period. With no period, the latest due."""
    if start is None or end is None:
        return latest_origin(now, hours), latest_origin(now, hours)
    first, last = parse_hour(start), parse_hour(end)
    if first > last:
        raise SettingsError(f"the start, {format_hour(first)}, is after the end, {format_hour(last)}")
    if latest_origin(last, hours) < first:
        period = f"at {format_hour(first)}" if first == last else f"from {format_hour(first)} to {format_hour(last)}"
        raise SettingsError(f"no cycle falls {period}: [cycle] hours is {sorted(hours)}, in UTC")
    first, last = origins_between(first, first + 23, hours)[0], latest_origin(last, hours)
    if last > now:
        raise SettingsError(f"the cycle {format_hour(last)} is not due yet, and what is published never changes")
    return first, last
