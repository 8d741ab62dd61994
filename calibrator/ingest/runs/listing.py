"""Runs among files that can be listed: a parcel for each run, with as little reading as tells which that is."""

from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NoReturn

from calibrator.core.errors import CalibratorError, InputError, MissingError, UnavailableError
from calibrator.ingest import files
from calibrator.ingest.parcels import Parcel, Reading, Run
from calibrator.ingest.runs import grads, inventory
from calibrator.ingest.runs.formats import (
    File,
    Haul,
    concurrently,
    data_among,
    is_companion,
    may_be_table,
    read_file,
    read_survey,
    run_name,
    survey,
)
from calibrator.ingest.runs.sampling import Part, Request, Survey
from calibrator.ingest.runs.template import read_name


def listed_runs(entries: list[files.Entry], request: Request, first: float, last: float) -> list[Parcel[Run]]:
    """The runs that start from `first` to `last`."""
    # Only their content tells tables from notes, so those that are named for other times are dropped first.
    doubtful = {entry: read_name(entry.name).stamp for entry in entries if is_companion(entry) and may_be_table(entry)}
    close = _near(list(doubtful.values()), first, last + request.settings.max_lead_hours) | {None}
    data = data_among([entry for entry in entries if doubtful.get(entry) in close], request.settings) or entries[:1]
    names = {entry: read_name(entry.name) for entry in data}
    # Two times in one name may also be the ends of a span; several leads from the same start settle it.
    leads = Counter(name.stamp for name in set(names.values()) if name.lead is not None)
    remote = {entry.location for entry in entries if "://" in entry.location}  # on a disk, headers are as quick
    named: dict[int, list[File]] = defaultdict(list)
    unnamed = []
    for entry, (stamp, lead) in names.items():
        candidates = inventory.candidates(entry.location) if remote else []
        inventory_at = next((location for location in candidates if location in remote), None)
        if stamp is None or leads[stamp] < 2 or (lead is None and not _is_ctl(entry)):
            unnamed.append(File(entry, None, lead, inventory_at))
        elif first <= stamp <= last and (lead or 0) <= request.settings.max_lead_hours:
            named[stamp].append(File(entry, stamp, lead, inventory_at))
    stamps = [names[file.entry].stamp for file in unnamed]
    near = _near(stamps, first, last + request.settings.max_lead_hours)
    unnamed = [file for file, stamp in zip(unnamed, stamps, strict=True) if stamp is None or stamp in near]
    return _parcels(named, unnamed, request, first, last)


def _near(stamps: list[int | None], first: float, last: float) -> set[int]:
    """A lone time in a name may be a start, a valid time or one end of a span of runs, so the neighbours count too."""
    known = {stamp for stamp in stamps if stamp is not None}
    before, after = [stamp for stamp in known if stamp < first], [stamp for stamp in known if stamp > last]
    return known.difference(before, after).union(sorted(before)[-1:], sorted(after)[:1])


def _is_ctl(entry: files.Entry) -> bool:
    return entry.name.lower().endswith(".ctl")


def _with_descriptors(found: list[File], request: Request) -> tuple[list[File], list[tuple[File, CalibratorError]]]:
    """Each descriptor gives way to its data files. Also the descriptors that failed."""
    listed = {file.entry.location: file.entry for file in found}
    data = {file.entry.location: file for file in found}
    failures: list[tuple[File, CalibratorError]] = []
    for file in found:
        try:
            if _is_ctl(file.entry) or (len(found) == 1 and grads.is_descriptor_file(file.entry)):
                del data[file.entry.location]
                for own in _described(file, request, listed):
                    old = data.get(own.entry.location, own)
                    lead = own.lead if old.lead is None else old.lead
                    data[own.entry.location] = replace(own, inventory_at=old.inventory_at, lead=lead)
        except (InputError, UnavailableError) as error:
            data.pop(file.entry.location, None)
            failures.append((file, error))
    return list(data.values()), failures


def _described(ctl: File, request: Request, listed: dict[str, files.Entry]) -> list[File]:
    """The data files of a descriptor that are there. Those in `listed` are known to be."""
    descriptor = grads.read_descriptor(ctl.entry.location)
    descriptor.fields(request.wanted)  # one that lacks them is refused before its files are looked for
    expected = grads.data_files(descriptor, ctl.entry.location, request.settings.max_lead_hours)

    def look_up(location: str) -> files.Entry | None:
        with suppress(MissingError):
            return listed.get(location) or files.stat(location)
        return None

    found = [
        replace(
            ctl,
            entry=entry,
            lead=records[0].lead if len(expected) > 1 and len(records) == 1 else None,
            inventory_at=None,
            descriptor=descriptor,
            records=records,
            descriptor_version=str(ctl.entry.version),
        )
        for entry, records in zip(concurrently(look_up, expected), expected.values(), strict=True)
        if entry
    ]
    if not found:
        raise grads.no_data(descriptor, request.wanted, next(iter(expected)))
    return found


def _parcels(
    named: dict[int, list[File]], unnamed: list[File], request: Request, first: float, last: float
) -> list[Parcel[Run]]:
    def attempt(file: File) -> Survey | CalibratorError:
        try:
            return survey(file, request)
        except (InputError, UnavailableError) as error:
            return error

    unnamed, failures = _with_descriptors(unnamed, request)
    surveyed: dict[int, list[tuple[File, Survey]]] = defaultdict(list)
    for file, found in zip(unnamed, concurrently(attempt, unnamed), strict=True):
        if isinstance(found, CalibratorError):
            failures.append((file, found))
            continue
        for start, own in by_start(found).items():
            if first <= start <= last:
                surveyed[start].append((file, own))
    runs = [run_parcel(start, named.get(start, []), surveyed[start], request) for start in sorted({*named, *surveyed})]
    return runs + [Parcel(file.entry.name, file.entry.version, partial(_fail, error)) for file, error in failures]


def by_start(found: Survey) -> dict[int, Survey]:
    parts: dict[int, list[Part]] = defaultdict(list)
    for part in found.parts:
        parts[part.start].append(part)
    return {start: found._replace(parts=parts[start]) for start in sorted(parts)}


def _fail(error: CalibratorError) -> NoReturn:
    raise error


def run_parcel(start: int, named: list[File], surveyed: list[tuple[File, Survey]], request: Request) -> Parcel[Run]:
    """The run in files that are `named` for it, and in those that a survey found it in."""
    sources = named + [file for file, _ in surveyed]
    versions = [f"{file.entry.name} {file.entry.version} {file.descriptor_version}" for file in sources]
    versioned = all(file.entry.version for file in sources)

    def read() -> Reading[Run]:
        haul = read_files(named, request)
        haul = sum(concurrently(read_survey, [found for _, found in surveyed]), haul)
        name = sources[0].entry.name if len(sources) == 1 else files.display_name(request.settings.location)
        reading = haul.reading(name, request)
        # A server may refuse a file for a while, and its version will not tell when that is over.
        refused = haul.failed and "://" in request.settings.location
        return reading if versioned and not refused else replace(reading, complete=False)

    return Parcel(run_name(request.settings.location, start), files.digest(versions) if versioned else None, read)


def read_files(found: list[File], request: Request) -> Haul:
    data, failures = _with_descriptors(found, request)
    return sum(concurrently(partial(read_file, request=request), data), Haul(errors=[error for _, error in failures]))
