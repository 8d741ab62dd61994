"""One reader for each format, chosen by a file's content."""

import re
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

import xarray as xr

from calibrator.core.errors import CalibratorError, InputError, UnavailableError
from calibrator.core.hours import format_hour
from calibrator.core.text import some
from calibrator.ingest import files
from calibrator.ingest.forecast_tables import is_forecast_table, read_forecast_table, states_runs
from calibrator.ingest.parcels import Reading, Run
from calibrator.ingest.runs import grads, inventory
from calibrator.ingest.runs.assembly import assemble
from calibrator.ingest.runs.datasets import has_runs, survey_dataset
from calibrator.ingest.runs.descriptor import Descriptor
from calibrator.ingest.runs.fields import LackingError, Wanted, key_of_setting
from calibrator.ingest.runs.grib import HEAD_BYTES, survey_grib
from calibrator.ingest.runs.grib_codes import Codes, parse_codes
from calibrator.ingest.runs.grib_messages import Window, is_grib
from calibrator.ingest.runs.presets import PRESETS
from calibrator.ingest.runs.sampling import Request, Slab, Survey
from calibrator.ingest.runs.settings import ForecastSettings

CONNECTIONS = 6
MOST_PROBLEMS = 20
COMPANIONS = re.compile(r"\.(inv|idx|index|gmp|map|md|txt|csv|json|toml|log|html?|md5|sha\d+|tmp|part|partial)$", re.I)
TABLES = re.compile(r"\.(csv|tsv|txt|json|xlsx|parquet)$", re.I)  # some are companions too: their content tells
Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class File:
    """A data file, with what its name, its inventory and its descriptor tell of it."""

    entry: files.Entry
    start: int | None = None
    lead: int | None = None
    inventory_at: str | None = field(default=None, repr=False)
    descriptor: Descriptor | None = None
    records: list[grads.Record] = field(default_factory=list)  # in a descriptor's binary file
    descriptor_version: str = ""
    wanted: Wanted | None = None  # if it is only some of what is wanted of the run


@dataclass
class Haul:
    """What came of reading some files."""

    slabs: list[Slab] = field(default_factory=list)
    errors: list[CalibratorError] = field(default_factory=list)
    holds: tuple[str, ...] = ()
    absent: list[str] = field(default_factory=list)  # the files that were expected, and are not there

    def __add__(self, other: "Haul") -> "Haul":
        holds = tuple(dict.fromkeys(self.holds + other.holds))
        return Haul(self.slabs + other.slabs, self.errors + other.errors, holds, self.absent + other.absent)

    @property
    def interrupted(self) -> bool:
        return any(isinstance(error, UnavailableError) for error in self.errors)

    @property
    def failed(self) -> bool:
        """Whether a file could not be read, as against one that lacks the fields."""
        return not all(isinstance(error, LackingError) for error in self.errors)

    def reading(self, source: str, request: Request) -> Reading[Run]:
        """Raises an error if there is nothing but errors."""
        problems = list(dict.fromkeys(map(str, self.errors)))
        failure = UnavailableError if self.interrupted else InputError
        if self.errors and not self.slabs:
            more = f" ({len(problems) - 1} more failed too)" if len(problems) > 1 else ""
            raise failure(problems[0] + more)
        if len(problems) > MOST_PROBLEMS:
            problems[MOST_PROBLEMS:] = [f"{source}: and {len(problems) - MOST_PROBLEMS} more problems"]
        try:
            whole = assemble(self.slabs, source, request.settings.max_lead_hours)
        except InputError as error:
            raise failure(". ".join([*problems[:1], str(error)])) from None
        return Reading(whole.content, (*problems, *whole.problems), not self.interrupted, self.holds)


def concurrently(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """In order. While one file is decoded, the next are being fetched."""
    items = list(items)
    if len(items) < 2:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(CONNECTIONS)
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


def survey(file: File, request: Request, *, read_soon: bool = False) -> Survey:
    entry, descriptor = file.entry, file.descriptor
    if descriptor and descriptor.kind == "binary":
        return grads.survey_binary(descriptor, entry, file.records, request, file.start)
    window = Window(entry.location)
    head = b"" if file.inventory_at or entry.is_zarr else window.read(0, HEAD_BYTES)
    if files.is_dataset(entry, head):
        return survey_dataset(_open(entry, window), entry.name, request, file.start)
    if not (file.inventory_at or is_grib(head)):
        is_table = is_forecast_table(entry, request.settings) or (
            may_be_table(entry) and not inventory.parse_inventory(head)
        )
        if not is_table:
            raise _not_a_run(entry, head, request.wanted)
        listed = [] if request.stations is None else request.stations["station"].values.tolist()
        return survey_dataset(read_forecast_table(entry, request.settings, listed), entry.name, request, file.start)
    found = survey_grib(window, request, _codes(request, file), lead=file.lead, inventory_at=file.inventory_at)
    if not read_soon:
        window.release()  # the parts of many files are held at once
    return found


def _open(entry: files.Entry, window: Window) -> xr.Dataset:
    return files.open_dataset(entry, decode_times=False, content=window.block if window.packed else None)


def holds_runs(entry: files.Entry) -> bool:
    """Whether it is in a format of runs, whatever its variables."""
    window = Window(entry.location)
    head = b"" if entry.is_zarr else window.read(0, HEAD_BYTES)
    if files.is_dataset(entry, head):
        return has_runs(_open(entry, window))
    if is_grib(head) or inventory.parse_inventory(head):
        return True
    return grads.is_descriptor_file(entry) or grads.descriptor_of_binary(entry) is not None


def read_survey(found: Survey) -> Haul:
    haul = Haul(errors=[InputError(problem) for problem in found.problems], holds=found.holds)
    for part in found.parts:
        try:
            haul.slabs += part.read()
        except (InputError, UnavailableError) as error:
            haul.errors.append(error)
            if isinstance(error, UnavailableError):
                break
    found.release()
    return haul


def read_file(file: File, request: Request) -> Haul:
    try:
        found = survey(file, request, read_soon=True)
    except (InputError, UnavailableError) as error:
        nothing_yet = file.lead == 0 and isinstance(error, LackingError)  # sums and maxima begin at the first step
        return Haul(errors=[] if nothing_yet else [error])
    return read_survey(found)


def _codes(request: Request, file: File) -> Codes:
    """The settings outweigh the descriptor, and that the preset."""
    settings, wanted, descriptor = request.settings, file.wanted or request.wanted, file.descriptor
    preset = PRESETS[settings.preset].parameters if settings.preset else ()
    own = parse_codes({key: text for field, text in preset if wanted.by_default(key := key_of_setting(field))})
    standard = not preset
    if descriptor:
        with suppress(InputError):
            own, standard = descriptor.codes(wanted), descriptor.kind == "grib2"
    codes = own | parse_codes(wanted.parameters)
    if unknown := [text for key, text in wanted.parameters.items() if key not in codes]:
        raise InputError(
            f"{files.display_name(settings.location)}: GRIB parameters go by number, such as 9 or 0/2/2, "
            f"or by their name in a .ctl beside the files; {some(unknown)} are neither"
        )
    codes = {key: code._replace(units=wanted.units(key) or code.units) for key, code in codes.items()}
    return Codes(wanted, codes, standard)


def _not_a_run(entry: files.Entry, head: bytes, wanted: Wanted) -> InputError:
    if inventory.parse_inventory(head) and (items := inventory.read_inventory(entry.location)):
        places = [
            f"{item.name} at bytes {item.offset}-{item.stop - 1 if item.stop else 'end'}"
            for item in inventory.wanted_items(items, wanted)
        ]
        found = f"the {wanted}: {some(places)}" if places else f"no {wanted}, but {some(item.name for item in items)}"
        return InputError(
            f"{entry.name}: is the inventory of a GRIB file, and holds no values. It lists {len(items)} fields, "
            f"with {found}. Name the GRIB file instead"
        )
    content = f"begins with {head[:16]!r}" if head else "is empty"
    return InputError(
        f"{entry.name}: {content}, which is not GRIB, NetCDF, Zarr, a GrADS descriptor or a table of runs. "
        "If it is GrADS binary, name its .ctl; if it is an archive, unpack it"
    )


def is_companion(entry: files.Entry) -> bool:
    """Whether its name is that of something which lies beside runs, such as an inventory or a note."""
    return bool(COMPANIONS.search(entry.name))


def may_be_table(entry: files.Entry) -> bool:
    return bool(TABLES.search(entry.name))


def data_among(entries: list[files.Entry], settings: ForecastSettings) -> list[files.Entry]:
    """Without the companions. Beside runs in other formats, a table must have starts or leads to count."""
    others = [entry for entry in entries if not is_companion(entry)]
    counts = is_forecast_table if all(map(may_be_table, others)) else states_runs
    return [entry for entry in entries if not is_companion(entry) or (may_be_table(entry) and counts(entry, settings))]


def run_name(source: str, start: int) -> str:
    return f"{files.display_name(source)}#{format_hour(start)}"
