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
from calibrator.ingest.runs.formats import CONNECTIONS, File, Haul, concurrently, is_companion, read_file, run_name
from calibrator.ingest.runs.listing import read_files
from calibrator.ingest.runs.sampling import Request
from calibrator.ingest.runs.waiting import is_there

SETTLED_HOURS = 72  # a run this much older than the newest one asked for will get no more files
MOST_FAILED_RUNS = 2  # in a row, before the server counts as down
BATCH = 4 * CONNECTIONS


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
        found = whole_leads([slab for slab in haul.slabs if slab.start == start])
        expected = leads if template.has_steps(self.location) else leads[-1:]
        missing = [lead for lead in expected if lead not in found and lead > 0]  # many models have no lead 0
        problems = reading.problems
        if missing:
            problems += (
                f"{run_name(self.location, start)}: leads {some(missing)} are missing; "
                "if the model has no such leads, set max_lead_hours or step_hours",
            )
        settled = self.newest - start > SETTLED_HOURS
        complete = reading.complete and (settled or not (missing or haul.errors))
        return replace(reading, problems=problems, complete=complete)

    def _whole(self, start: int) -> Haul:
        try:
            entries = files.list_source(template.fill(self.location, start))
        except MissingError:
            return Haul()
        data = [entry for entry in entries if not is_companion(entry)]
        return read_files([File(entry, start) for entry in data], self.request)

    def _by_lead(self, start: int) -> Haul:
        leads = template.files_of(self.location, start, self.request.settings.leads)
        locations = list(leads)
        # Some models have no lead 0, and some have steps of 3 or 6 hours. The last file tells if the run is all there.
        present = _probe(list(dict.fromkeys([*locations[:2], *locations[6:7], locations[-1]])))
        if not present:
            return Haul()
        example = present[-1]
        descriptor = grads.descriptor_of_grib(example)
        naming, down = _inventory_naming(example), threading.Event()

        def read(location: str) -> Haul:
            if down.is_set():
                return Haul()
            inventory_at = None if naming is None else inventory.candidates(location)[naming]
            file = File(files.Entry(location), start, leads[location], inventory_at, descriptor)
            haul = read_file(file, self.request)
            if haul.interrupted and not down.is_set() and location != example and not is_there(example):
                down.set()
            return replace(haul, errors=[error for error in haul.errors if not isinstance(error, MissingError)])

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
