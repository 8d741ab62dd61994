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

    False if it did not come. True at once with no `wait_minutes`, or with no template to say what is expected.
    """
    location = settings.location
    if not settings.wait_minutes or not template.is_template(location):
        return True
    deadline = clock() + 60 * settings.wait_minutes
    hours, last_lead = settings.starts(start - 23, start), settings.leads[-1]
    expected = hours[-1:]
    if len(hours) == 24:  # any hour would do, so the runs of a day before are the guide
        expected = [hour for hour in hours if is_there(template.fill(location, hour - 24, last_lead))][-1:] or hours
    while not any(is_there(template.fill(location, hour, last_lead)) for hour in expected):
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
