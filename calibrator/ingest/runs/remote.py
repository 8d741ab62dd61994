"""Runs on a server, looked up by a template, with a request only for what is needed."""

import re
import threading
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

from calibrator.core.errors import CalibratorError, InputError, MissingError, UnavailableError
from calibrator.core.hours import format_hour
from calibrator.core.text import some
from calibrator.ingest import files
from calibrator.ingest.parcels import Parcel, Reading, Run
from calibrator.ingest.runs import grads, inventory, template
from calibrator.ingest.runs.assembly import whole_leads
from calibrator.ingest.runs.fields import Wanted
from calibrator.ingest.runs.formats import CONNECTIONS, File, Haul, concurrently, data_among, read_file, run_name
from calibrator.ingest.runs.listing import read_files
from calibrator.ingest.runs.sampling import Request
from calibrator.ingest.runs.waiting import is_there

SETTLED_HOURS = 72  # a run this much older than the newest one asked for will get no more files
MOST_FAILED_RUNS = 2  # in a row, before the server counts as down
BATCH = 4 * CONNECTIONS


class Server:
    """The parcels of one search share it, so that a dead server is waited for only once."""

    def __init__(self, request: Request, first: int, last: int) -> None:
        self.request, self.location = request, request.settings.location
        self.starts = request.settings.starts(first, last)
        self.newest = min(last, int(time.time() // 3600))
        self.layouts = request.settings.layouts()  # the one that last had a run comes first
        self.failures: list[UnavailableError] = []
        self.made: dict[int, bool] = {}  # whether the server has the run

    def parcels(self) -> list[Parcel[Run]]:
        return [Parcel(run_name(self.location, start), None, partial(self._read, start)) for start in self.starts]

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
        self.made[start] = bool(haul.slabs)
        if start + self.request.settings.latency_hours > self.newest:  # not due yet, so nothing is amiss
            return replace(self._with_gaps(reading, haul, start), problems=reading.problems)
        if haul.slabs:
            return self._with_gaps(reading, haul, start)
        first = files.display_name(template.fill(self.location, start, self.request.settings.leads[0]))
        absence = f"run {format_hour(start)} is not on the server: looked for {first}"
        return Reading((), () if self._never_made(start) else (absence,), complete=False)

    def _never_made(self, start: int) -> bool:
        """Whether the server has runs of other hours, but none of this hour on the day before either."""
        others = [hour for hour in reversed(self.starts) if (hour - start) % 24][:4]
        try:
            return any(map(self._is_made, others)) and not self._is_made(start - 24)
        except (InputError, UnavailableError):
            return False

    def _is_made(self, start: int) -> bool:
        if start not in self.made:
            self.made[start] = bool(self._find(start)[0])
        return self.made[start]

    def _with_gaps(self, reading: Reading[Run], haul: Haul, start: int) -> Reading[Run]:
        leads, name = self.request.settings.leads, run_name(self.location, start)
        found = whole_leads([slab for slab in haul.slabs if slab.start == start])
        expected = leads if template.has_steps(self.location) else leads[-1:]
        gaps = []
        if missing := [lead for lead in expected if lead not in found and lead > 0]:  # many models have no lead 0
            advice = "if the model has no such leads, set max_lead_hours or step_hours"
            gaps = [f"{name}: leads {some(missing)} are missing; {advice}"]
        elif haul.absent:
            gaps = [f"{name}: {len(haul.absent)} of its files are missing, such as {haul.absent[0]}"]
        settled = self.newest - start > SETTLED_HOURS
        complete = reading.complete and not haul.failed and (settled or not gaps)
        return replace(reading, problems=(*reading.problems, *gaps), complete=complete)

    def _whole(self, start: int) -> Haul:
        try:
            entries = files.list_source(template.fill(self.location, start))
        except MissingError:
            return Haul()
        data = data_among(entries, self.request.settings)
        return read_files([File(entry, start) for entry in data], self.request)

    def _find(self, start: int) -> tuple[list[str], bool]:
        """Some files of the run that are there, and whether its last is surely not. Their layout comes first then."""
        for layout in self.layouts:
            names = list(template.files_of(layout[0], start, self.request.settings.leads))
            # Some models have no lead 0, and some have steps of 3 or 6 hours.
            names = list(dict.fromkeys([*names[:2], *names[6:7], names[-1]]))
            errors = concurrently(_look_for, names)
            if present := [name for name, error in zip(names, errors, strict=True) if error is None]:
                self.layouts = sorted(self.layouts, key=lambda other: other is not layout)
                return present, isinstance(errors[-1], MissingError)
            if failure := next((one for one in errors if not isinstance(one, MissingError)), None):
                raise failure
        return [], True

    def _files(self, start: int) -> list[File]:
        """In order of lead."""
        settings, aloft = self.request.settings, self.request.wanted.aloft
        templates: dict[str, Wanted | None] = dict.fromkeys(self.layouts[0])
        templates |= {one: aloft for layout in settings.layouts(aloft=True) for one in layout if aloft.names}
        found = [
            File(files.Entry(location), start, lead, wanted=wanted)
            for one, wanted in templates.items()
            for location, lead in template.files_of(one, start, settings.leads).items()
        ]
        return found if len(templates) == 1 else sorted(found, key=lambda file: file.lead or 0)

    def _by_lead(self, start: int) -> Haul:
        present, unfinished = self._find(start)
        if not present:
            return Haul()
        example = present[-1]
        descriptor = grads.descriptor_of_grib(example)
        naming, down = _inventory_naming(example), threading.Event()

        def read(file: File) -> Haul:
            if down.is_set():
                return Haul()
            location = file.entry.location
            inventory_at = None if naming is None else inventory.candidates(location)[naming]
            haul = read_file(replace(file, inventory_at=inventory_at, descriptor=descriptor), self.request)
            if haul.interrupted and not down.is_set() and location != example and not is_there(example):
                down.set()
            errors = [error for error in haul.errors if not isinstance(error, MissingError)]
            return replace(haul, errors=errors, absent=[file.entry.name] if file.lead and errors != haul.errors else [])

        haul, expected = Haul(), self._files(start)
        size = max(BATCH, 2 * sum(file.lead == 0 for file in expected))
        for first in range(0, len(expected), size):
            batch = sum(concurrently(read, expected[first : first + size]), Haul())
            haul += batch
            if unfinished and not (batch.slabs or batch.errors):
                break  # the rest has not appeared yet
        return haul


def _look_for(location: str) -> CalibratorError | None:
    try:
        files.list_source(location)
    except (InputError, UnavailableError) as error:
        return error
    return None


def _inventory_naming(location: str) -> int | None:
    """Which of the usual names the server's inventories have."""
    if re.search(r"\.(nc4?|zarr)$", files.display_name(location)):
        return None
    for number, candidate in enumerate(inventory.candidates(location)):
        with suppress(UnavailableError):
            if inventory.read_inventory(candidate):
                return number
    return None
