"""Runs on a server, looked up by a template, with a request only for what is needed."""

import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from calibrator.errors import CalibratorError, InputError, MissingError, UnavailableError
from calibrator.hours import format_hour
from calibrator.ingest import files
from calibrator.ingest.parcels import Parcel, Reading, Run
from calibrator.ingest.runs import inventory, template
from calibrator.ingest.runs.assembly import some
from calibrator.ingest.runs.formats import CONNECTIONS, File, Haul, concurrently, read_file, run_name, with_codes
from calibrator.ingest.runs.listing import COMPANIONS, read_files
from calibrator.ingest.runs.sampling import Request
from calibrator.ingest.runs.settings import ForecastSettings

SETTLED_HOURS = 72  # a run this much older than the newest one asked for will get no more files
MOST_FAILED_RUNS = 2  # in a row, before the server counts as down
BATCH = 4 * CONNECTIONS
POLL_SECONDS = 60.0


class Server:
    """The parcels of one search share it, so that a dead server is waited for only once."""

    def __init__(self, request: Request, newest: int) -> None:
        self.request, self.location = request, request.settings.location
        self.newest = min(newest, int(time.time() // 3600))
        self.failures: list[UnavailableError] = []

    def parcel(self, start: int) -> Parcel[Run]:
        return Parcel(run_name(self.location, start), None, partial(self._read, start))

    def _read(self, start: int) -> Reading[Run]:
        if len(self.failures) >= MOST_FAILED_RUNS:
            raise UnavailableError(
                f"run {format_hour(start)} was not tried, as the server is down: {self.failures[-1]}"
            )
        try:
            haul = self._by_lead(start) if template.has_steps(self.location) else self._whole(start)
            reading = haul.reading(files.display_name(self.location), self.request)
        except UnavailableError as error:
            self.failures.append(error)
            raise
        self.failures.clear()
        if start + self.request.settings.latency_hours > self.newest:  # not due yet, so nothing is amiss
            return replace(self._with_gaps(reading, haul, start), problems=reading.problems)
        if not haul.slabs:
            first = files.display_name(template.fill(self.location, start, self.request.settings.leads[0]))
            return Reading((), (f"run {format_hour(start)} is not on the server: looked for {first}",), complete=False)
        return self._with_gaps(reading, haul, start)

    def _with_gaps(self, reading: Reading[Run], haul: Haul, start: int) -> Reading[Run]:
        leads = self.request.settings.leads
        u, v, speed = (
            {lead for slab in haul.slabs if (slab.start, slab.component) == (start, name) for lead in slab.leads}
            for name in ("u", "v", "speed")
        )
        found = u & v | speed
        expected = leads if template.has_steps(self.location) else leads[-1:]
        missing = [lead for lead in expected if lead not in found and lead > 0]  # many models have no lead 0
        problems = reading.problems
        if missing:
            problems += (
                f"{run_name(self.location, start)}: leads {some(missing)} are missing; "
                "if the model has no such leads, set max_lead_hours or step_hours",
            )
        settled = self.newest - start > SETTLED_HOURS
        return Reading(reading.content, problems, reading.complete and (settled or not (missing or haul.errors)))

    def _whole(self, start: int) -> Haul:
        try:
            entries = files.list_source(template.fill(self.location, start))
        except MissingError:
            return Haul()
        data = [entry for entry in entries if not COMPANIONS.search(entry.name)]
        return read_files([File(entry, start) for entry in data], self.request)

    def _by_lead(self, start: int) -> Haul:
        leads = template.files_of(self.location, start, self.request.settings.leads)
        locations = list(leads)
        present = _probe(list(dict.fromkeys([*locations[:2], *locations[6:7], locations[-1]])))
        if not present:
            return Haul()
        example = present[-1]
        model = with_codes(File(files.Entry(example), start), descriptor_beside(example))
        naming, down = _inventory_naming(example), threading.Event()

        def read(location: str) -> Haul:
            if down.is_set():
                return Haul()
            index = None if naming is None else inventory.candidates(location)[naming]
            file = replace(model, entry=files.Entry(location), lead=leads[location], index=index)
            haul = read_file(file, self.request)
            if haul.interrupted and not down.is_set() and location != example and not _is_there(example):
                down.set()
            return Haul(haul.slabs, [error for error in haul.errors if not isinstance(error, MissingError)])

        haul = Haul()
        for first in range(0, len(locations), BATCH):
            batch = sum(concurrently(read, locations[first : first + BATCH]), Haul())
            haul += batch
            if not (batch.slabs or batch.errors or locations[-1] in present):
                break  # the rest has not appeared yet
        return haul


def _probe(locations: list[str]) -> list[str]:
    """Those that are there. Raises an error if none is, unless the server plainly says so of one."""

    def look(location: str) -> CalibratorError | None:
        try:
            files.stat(location)
        except (InputError, UnavailableError) as error:
            return error
        return None

    errors = concurrently(look, locations)
    present = [location for location, error in zip(locations, errors, strict=True) if error is None]
    if not present and (failure := next((one for one in errors if one and not isinstance(one, MissingError)), None)):
        raise failure
    return present


def _inventory_naming(location: str) -> int | None:
    """Which of the usual names the server's inventories have."""
    if re.search(r"\.(nc4?|zarr)$", files.display_name(location)):
        return None
    for number, candidate in enumerate(inventory.candidates(location)):
        with suppress(UnavailableError):
            if inventory.read_inventory(candidate):
                return number
    return None


def descriptor_beside(location: str) -> str | None:
    """Where the descriptor of a GRIB1 file would be. Its parameter numbers may be its own."""
    path, mark, query = location.partition("?") if "://" in location else (location, "", "")
    stem, count = re.subn(r"\.gri?b1?$", "", path, flags=re.IGNORECASE)
    return f"{stem}.ctl{mark}{query}" if count else None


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
        expected = [hour for hour in hours if _is_there(template.fill(location, hour - 24, last_lead))][-1:] or hours
    while not any(_is_there(template.fill(location, hour, last_lead)) for hour in expected):
        if (left := deadline - clock()) <= 0:
            return False
        sleep(min(POLL_SECONDS, left))
    return True


def _is_there(location: str) -> bool:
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
