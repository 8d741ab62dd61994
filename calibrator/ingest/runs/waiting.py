"""Waiting for a run that is still being published, on a server or a disk."""

import time
from collections.abc import Callable

from calibrator.core.errors import InputError, UnavailableError
from calibrator.ingest import files
from calibrator.ingest.runs import template
from calibrator.ingest.runs.settings import ForecastSettings

POLL_SECONDS = 60.0


def wait_for_run(
    settings: ForecastSettings,
    start: int,
    *,
    sleep: Callable[[float], object] = time.sleep,
    clock: Callable[[], float] = time.monotonic,
) -> bool:
    """Wait up to `wait_minutes` for the last file of the newest run that starts at or before `start`.

    False if it did not come. True at once with no `wait_minutes`, or with no template to say what is expected,
    or if the source seems to make no run at that hour.
    """
    location = settings.location
    if not settings.wait_minutes or not template.is_template(location):
        return True
    deadline = clock() + 60 * settings.wait_minutes

    def is_whole(hour: int) -> bool:
        return any(is_there(template.fill(layout[-1], hour, settings.leads[-1])) for layout in settings.layouts())

    def is_begun(hour: int) -> bool:
        leads = settings.leads[:2]
        return any(is_there(template.fill(layout[0], hour, lead)) for layout in settings.layouts() for lead in leads)

    hours = settings.starts(start - 23, start)
    expected = hours[-1:]
    if len(hours) == 24:  # any hour would do, so the runs of a day before are the guide
        expected = [hour for hour in hours if is_whole(hour - 24)][-1:] or hours
    elif any(map(is_whole, hours[:-1])) and not (is_whole(hours[-1] - 24) or is_begun(hours[-1])):
        return True
    while not any(map(is_whole, expected)):
        if (left := deadline - clock()) <= 0:
            return False
        sleep(min(POLL_SECONDS, left))
    return True


def is_there(location: str) -> bool:
    """Whether it can be reached, and seems whole."""
    try:
        entries = files.list_source(location)
        return bool(entries) and all(map(_is_whole, entries))
    except (InputError, UnavailableError):
        return False


def _is_whole(entry: files.Entry) -> bool:
    """A GRIB file that is still being written seldom ends with a message's closing digits."""
    if entry.is_zarr or entry.size is None:
        return True
    if files.read_bytes(entry.location, 0, 4) != b"GRIB":
        return entry.size > 0
    return files.read_bytes(entry.location, max(entry.size - 256, 0), entry.size).rstrip(b"\0\r\n").endswith(b"7777")
