"""Finding a GrADS descriptor's data files or a data file's descriptor, and reading binary data."""

import posixpath
import re
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calibrator.core.errors import InputError, MissingError
from calibrator.ingest import files, limits
from calibrator.ingest.runs.descriptor import Descriptor, Variable, is_descriptor, parse_descriptor
from calibrator.ingest.runs.fields import Key, Measure, Wanted, measure
from calibrator.ingest.runs.grids import LatLonGrid
from calibrator.ingest.runs.periods import Period
from calibrator.ingest.runs.sampling import Part, Request, Slab, Survey

BINARY_SUFFIXES = (".bin", ".dat", ".gra", ".grd")
HEAD_BYTES = 8192  # within which a descriptor has its DSET line
MARKER_BYTES = 4  # Fortran's length before and after a sequential record


class Record(NamedTuple):
    """One time of one member."""

    lead: int
    member: int
    position: int  # among the times in its file


def read_descriptor(location: str) -> Descriptor:
    return parse_descriptor(files.read_bytes(location, limit=limits.MAX_TEXT_BYTES), files.display_name(location))


def is_descriptor_file(entry: files.Entry) -> bool:
    return not entry.is_zarr and is_descriptor(files.read_bytes(entry.location, 0, HEAD_BYTES))


def data_files(descriptor: Descriptor, location: str, max_lead: int) -> dict[str, list[Record]]:
    """What each data file holds at whole hours up to `max_lead`. `location` is the descriptor's."""
    wanted = min(descriptor.times, max_lead * 60 // descriptor.step_minutes + 1)
    limits.check_limit(descriptor.name, wanted * len(descriptor.members), limits.MAX_FILES, "times and members")
    found: dict[str, list[Record]] = {}
    for member in range(len(descriptor.members)):
        firsts: dict[str, int] = {}
        for time in range(wanted):
            name = descriptor.data_file(time, member)
            position = time - firsts.setdefault(name, time)
            if "template" not in descriptor.options:
                position += member * descriptor.times
            elif member and "%e" not in descriptor.data:
                raise InputError(f"{descriptor.name}: its template has no %e for the members; give each its own files")
            lead, minutes = divmod(time * descriptor.step_minutes, 60)
            if not minutes:
                found.setdefault(_beside(location, name), []).append(Record(lead, member, position))
    return found


def _beside(descriptor: str, name: str) -> str:
    """A descriptor is someone else's text, so it reaches no server but its own, and from a server no local file."""
    name = name.removeprefix("^").replace("\\", "/")
    if "://" not in descriptor and "://" not in name:
        return posixpath.normpath(posixpath.join(posixpath.dirname(descriptor), name))
    path, query = files.split_query(descriptor)
    name = name.rpartition("/")[2] if name.startswith("/") or "://" in name else name
    return f"{path.rpartition('/')[0]}/{name.replace('::', '')}{query}"


def descriptor_of_binary(entry: files.Entry) -> files.Entry | None:
    """The descriptor in its folder that lays out a local binary file."""
    if "://" in entry.location or not entry.location.lower().endswith(BINARY_SUFFIXES):
        return None
    for path in sorted(Path(entry.location).parent.glob("*.[cC][tT][lL]")):
        with suppress(InputError):
            if entry.location in data_files(read_descriptor(str(path)), str(path), limits.MAX_LEAD_HOURS):
                return files.stat(str(path))
    return None


def descriptor_beside(location: str) -> str | None:
    """Where the descriptor of a GRIB1 file would be. Its parameter numbers may be its own."""
    path, query = files.split_query(location)
    stem, count = re.subn(r"\.gri?b1?$", "", path, flags=re.IGNORECASE)
    return f"{stem}.ctl{query}" if count else None


def descriptor_of_grib(location: str) -> Descriptor | None:
    """The one beside it, if that can be read. One file's serves all those of its run."""
    with suppress(InputError):
        if (beside := descriptor_beside(location)) and (descriptor := read_descriptor(beside)).kind != "binary":
            return descriptor
    return None


def no_data(descriptor: Descriptor, wanted: Wanted, first: str) -> MissingError:
    names = " and ".join(variable.name for _, variable in sorted(descriptor.fields(wanted).items()))
    return MissingError(
        f"{descriptor.name}: describes the {wanted} ({names}, among {len(descriptor.variables)} variables) on "
        f"{descriptor.summary()}, but holds no values itself, and none of its data files is there. "
        f"Put them where it says, starting with {files.display_name(first)}"
    )


def survey_binary(
    descriptor: Descriptor, entry: files.Entry, records: list[Record], request: Request, named_start: int | None
) -> Survey:
    """The run starts at the descriptor's first time, unless the file's name or a template says otherwise."""
    if any(variable.units[:1] == (-1,) for variable in descriptor.variables):
        raise InputError(f"{descriptor.name}: has a special layout (units of -1); write plain 4-byte floats instead")
    start = descriptor.first_hour if named_start is None else named_start
    fields = descriptor.fields(request.wanted)
    layout = _Layout(descriptor)
    whole = [record for record in records if entry.size is None or layout.time_start(record.position + 1) <= entry.size]
    problem = (
        f"{entry.name}: has {entry.size} bytes, too few for {len(records) - len(whole)} of the times in "
        f"{descriptor.name}; it is cut off, or the descriptor is wrong"
    )
    if not whole:
        raise InputError(problem)
    if entry.size and len(whole) == len(records) and (entry.size - layout.time_start(0)) % layout.time_bytes:
        raise InputError(
            f"{entry.name}: its {entry.size:,} bytes are no whole number of times of {layout.time_bytes:,} bytes; "
            f"check XDEF, YDEF, VARS and OPTIONS sequential in {descriptor.name}"
        )
    measures = {key: _measure(key, one, layout, entry, whole, request.wanted.units(key)) for key, one in fields.items()}
    parts = [
        Part(start, partial(_read, layout, entry, record, key, variable, measures[key], request, start))
        for record in whole
        for key, variable in fields.items()
    ]
    holds = tuple(variable.name for variable in descriptor.variables)
    return Survey(parts, (problem,) if len(whole) < len(records) else (), holds)


class _Layout:
    """Byte offsets in a binary file: x varies fastest, then y, level, variable, time and member."""

    def __init__(self, descriptor: Descriptor) -> None:
        self.descriptor, padding = descriptor, descriptor.padding
        marker = MARKER_BYTES if "sequential" in descriptor.options else 0
        self.before_field = marker + padding["xyheader"]
        points = len(descriptor.longitudes) * len(descriptor.latitudes)
        self.field_bytes = self.before_field + 4 * points + padding["xytrailer"] + marker
        self.before_time = padding["theader"] + padding["headerbytes"]
        self.time_bytes = self.before_time + self._bytes(descriptor.variables) + padding["trailerbytes"]
        self.dtype = ">f4" if {"big_endian", "byteswapped"} & descriptor.options else "<f4"

    def _bytes(self, variables: tuple[Variable, ...]) -> int:
        return self.field_bytes * sum(max(variable.levels, 1) for variable in variables)

    def time_start(self, position: int) -> int:
        return self.descriptor.padding["fileheader"] + position * self.time_bytes

    def field_start(self, position: int, variable: Variable) -> int:
        earlier = self.descriptor.variables[: self.descriptor.variables.index(variable)]
        return self.time_start(position) + self.before_time + self._bytes(earlier) + self.before_field

    def grid(self) -> LatLonGrid:
        order = -1 if "yrev" in self.descriptor.options else 1
        return LatLonGrid(self.descriptor.latitudes[::order], self.descriptor.longitudes)


def _measure(
    key: Key, variable: Variable, layout: _Layout, entry: files.Entry, records: list[Record], said: str
) -> Measure:
    """A description is free text: brackets after a wind may hold anything, and CPTEC says m of rain that is in mm."""
    descriptor, stated, row = layout.descriptor, variable.stated_units, key.variable
    if row and row.is_sum and stated == "m" and not said:
        points = len(descriptor.longitudes) * len(descriptor.latitudes)
        whole = (_stored(layout, entry, layout.field_start(one.position, variable), points) for one in records)
        if any(((values > row.plausible[1] / 1000) & ~_is_undefined(values, descriptor)).any() for values in whole):
            stated = "mm"
    try:
        return measure(key, said or stated, f"{descriptor.name}: {variable.name}")
    except InputError:
        if key.part:
            return Measure(None)
        raise


def _stored(layout: _Layout, entry: files.Entry, offset: int, count: int) -> np.ndarray:
    content = files.read_bytes(entry.location, offset, offset + 4 * count)
    if len(content) < 4 * count:
        raise InputError(f"{entry.name}: ends before byte {offset + 4 * count:,}; it is cut off, so replace it")
    return np.frombuffer(content, layout.dtype)


def _is_undefined(values: np.ndarray, descriptor: Descriptor) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.isclose(values, descriptor.undefined, rtol=1e-5, atol=0)


def _read(
    layout: _Layout,
    entry: files.Entry,
    record: Record,
    key: Key,
    variable: Variable,
    units: Measure,
    request: Request,
    start: int,
) -> list[Slab]:
    descriptor = layout.descriptor
    grid = descriptor.latitudes.tobytes(), descriptor.longitudes.tobytes(), "yrev" in descriptor.options
    sampler = request.grid_sampler(descriptor.name, grid, layout.grid)
    first, count = int(sampler.nodes[0]), int(sampler.nodes[-1] - sampler.nodes[0]) + 1
    stored = _stored(layout, entry, layout.field_start(record.position, variable) + 4 * first, count)
    with np.errstate(all="ignore"):
        if _looks_swapped(stored, descriptor):
            raise InputError(
                f"{entry.name}: {variable.name} makes no sense as {key.name}; "
                f"check OPTIONS big_endian or little_endian in {descriptor.name}"
            )
        values = stored[sampler.nodes - first].astype(np.float32)
        values[_is_undefined(values, descriptor)] = np.nan
    lead = descriptor.first_hour + record.lead - start
    period, said = Period.of(lead), request.settings.accumulation
    if units.is_amount:
        period = Period.of(lead, "sum", said or "step")
        if period.begin is None and descriptor.times > 1 and descriptor.step_minutes % 60 == 0:
            period = period._replace(begin=lead - descriptor.step_minutes // 60)
    values = units.convert(values, key.variable)[None, None]
    assumed = units.is_amount and said != "step"
    return [Slab(start, key, [period], [record.member], values, sampler, entry.name, assumed=assumed)]


def _looks_swapped(values: np.ndarray, descriptor: Descriptor) -> bool:
    """In the wrong byte order, most numbers come out huge or tiny, and the tiny ones would pass for calms."""
    size = np.abs(values[(values != 0) & ~np.isnan(values) & ~_is_undefined(values, descriptor)])
    return size.size > 0 and bool(np.mean((size < 1e-12) | (size > 1e6)) > 0.5)
