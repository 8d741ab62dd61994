"""Runs among files that can be listed: a parcel for each run, with as little reading as tells which that is."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from typing import NoReturn

from calibrator.errors import CalibratorError, InputError, UnavailableError
from calibrator.ingest import files
from calibrator.ingest.parcels import Parcel, Reading, Run
from calibrator.ingest.runs import inventory
from calibrator.ingest.runs.formats import (
    File,
    Haul,
    concurrently,
    described,
    is_descriptor_file,
    read_file,
    read_parts,
    run_name,
    survey,
)
from calibrator.ingest.runs.sampling import Part, Request, Survey
from calibrator.ingest.runs.template import read_name

COMPANIONS = re.compile(r"\.(inv|idx|index|gmp|map|md|txt|csv|json|toml|log|html?|md5|sha\d+|tmp|part|partial)$", re.I)


def listed_runs(entries: list[files.Entry], request: Request, first: float, last: float) -> list[Parcel[Run]]:
    """The runs that start from `first` to `last`."""
    data = [entry for entry in entries if not COMPANIONS.search(entry.name)] or entries[:1]
    names = {entry: read_name(entry.name) for entry in data}
    # Two times in one name may also be the ends of a span; several leads from the same start settle it.
    leads = Counter(name.stamp for name in set(names.values()) if name.lead is not None)
    indexes = {entry.location for entry in entries if "://" in entry.location}
    named: dict[int, list[File]] = defaultdict(list)
    unnamed = []
    for entry, (stamp, lead) in names.items():
        index = next((one for one in inventory.candidates(entry.location) if one in indexes), None) if indexes else None
        if stamp is None or leads[stamp] < 2 or (lead is None and not _is_control(entry)):
            unnamed.append(File(entry, None, lead, index))
        elif first <= stamp <= last and (lead or 0) <= request.settings.max_lead_hours:
            named[stamp].append(File(entry, stamp, lead, index))
    stamps = [names[file.entry].stamp for file in unnamed]
    near = _near(stamps, first, last + request.settings.max_lead_hours)
    unnamed = [file for file, stamp in zip(unnamed, stamps, strict=True) if stamp is None or stamp in near]
    return _parcels(named, unnamed, request, first, last)


def _near(stamps: list[int | None], first: float, last: float) -> set[int]:
    """A lone time in a name may be a start, a valid time or one end of a span of runs, so the neighbours count too."""
    known = {stamp for stamp in stamps if stamp is not None}
    before, after = [stamp for stamp in known if stamp < first], [stamp for stamp in known if stamp > last]
    return known.difference(before, after).union(sorted(before)[-1:], sorted(after)[:1])


def _is_control(entry: files.Entry) -> bool:
    return entry.name.lower().endswith(".ctl")


def _with_descriptors(found: list[File], request: Request) -> tuple[list[File], list[tuple[File, CalibratorError]]]:
    """Each descriptor gives way to its data files. Also the descriptors that failed."""
    listed = {file.entry.location: file.entry for file in found}
    data = {file.entry.location: file for file in found}
    failures: list[tuple[File, CalibratorError]] = []
    for file in found:
        try:
            if _is_control(file.entry) or (len(found) == 1 and is_descriptor_file(file.entry)):
                del data[file.entry.location]
                for own in described(file, request, listed):
                    old = data.get(own.entry.location, own)
                    data[own.entry.location] = replace(
                        own, index=old.index, lead=own.lead if old.lead is None else old.lead
                    )
        except (InputError, UnavailableError) as error:
            data.pop(file.entry.location, None)
            failures.append((file, error))
    return list(data.values()), failures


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
        by_start: dict[int, list[Part]] = defaultdict(list)
        for part in found.parts:
            by_start[part.start].append(part)
        for start in (start for start in by_start if first <= start <= last):
            surveyed[start].append((file, Survey(by_start[start], found.problems)))
    runs = [run_parcel(start, named.get(start, []), surveyed[start], request) for start in sorted({*named, *surveyed})]
    return runs + [Parcel(file.entry.name, file.entry.version, partial(_fail, error)) for file, error in failures]


def _fail(error: CalibratorError) -> NoReturn:
    raise error


def run_parcel(start: int, named: list[File], surveyed: list[tuple[File, Survey]], request: Request) -> Parcel[Run]:
    """The run in files that are `named` for it, and in those that a survey found it in."""
    sources = named + [file for file, _ in surveyed]
    versions = [f"{file.entry.name} {file.entry.version} {file.version}" for file in sources]
    versioned = all(file.entry.version for file in sources)

    def read() -> Reading[Run]:
        haul = read_files(named, request)
        for (_, found), own in zip(
            surveyed, concurrently(lambda pair: read_parts(pair[1].parts), surveyed), strict=True
        ):
            haul += Haul(own.slabs, [*map(InputError, found.problems), *own.errors])
        name = sources[0].entry.name if len(sources) == 1 else files.display_name(request.settings.location)
        reading = haul.reading(name, request)
        return reading if versioned else replace(reading, complete=False)

    return Parcel(run_name(request.settings.location, start), files.digest(versions) if versioned else None, read)


def read_files(found: list[File], request: Request) -> Haul:
    data, failures = _with_descriptors(found, request)
    return sum(concurrently(partial(read_file, request=request), data), Haul(errors=[error for _, error in failures]))
