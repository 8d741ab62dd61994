"""From a file of any kind, or a zip or folder of them, to one panel."""

import re
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from calibrator.core.errors import InputError
from calibrator.ingest import files, limits
from calibrator.ingest.observations.datasets import read_dataset
from calibrator.ingest.observations.panel import Panel, merge
from calibrator.ingest.observations.records import Request
from calibrator.ingest.observations.tabular import read_tabular
from calibrator.ingest.tables import sheets, zips

# What lies beside data without being any. All else is read, or reported.
CLUTTER = re.compile(
    r"(^|/)(\.[^./]|~\$|__MACOSX/|(readme|leia-?me|licen[cs]e|thumbs\.db|desktop\.ini|metadaten_)[^/]*$)"
    r"|\.(md|pdf|docx?|png|jpe?g|toml|part|tmp|crdownload)$|/$",
    re.IGNORECASE,
)


def list_files(source: str) -> list[files.Entry]:
    entries = files.list_source(source)
    return [entry for entry in entries if entry.location == source or not CLUTTER.search(entry.name.split("/")[-1])]


def read_source(source: str, request: Request) -> Panel:
    entries = list_files(source)
    if len(entries) == 1:
        return read_file(entries[0], replace(request, alone=True))
    readers = (partial(read_file, entry, replace(request, station=None, alone=False)) for entry in entries)
    return _read_all(files.display_name(source), readers)


def read_file(entry: files.Entry, request: Request) -> Panel:
    head = b"" if entry.is_zarr else files.read_bytes(entry.location, 0, 8)
    if files.is_dataset(entry, head):
        return read_dataset(files.open_dataset(entry), entry.name, request)
    if not head.startswith(zips.ZIP_SIGNATURE):
        return read_tabular(files.read_bytes(entry.location, limit=limits.MAX_TABLE_BYTES), entry.name, request)
    content = files.read_bytes(entry.location)
    archive = zips.open_zip(content, entry.name, limits.MAX_ZIP_BYTES)
    if sheets.is_workbook(archive):
        return read_tabular(content, entry.name, request)
    members = [member for member in archive.infolist() if not CLUTTER.search(member.filename)]
    members.sort(key=lambda member: member.filename)
    shared = request if len(members) == 1 else replace(request, station=None, alone=False)
    return _read_all(entry.name, (partial(_read_member, archive, member, entry.name, shared) for member in members))


def _read_all(name: str, readers: Iterable[Callable[[], Panel]]) -> Panel:
    """What cannot be read becomes a problem, unless nothing can."""
    panels, problems = [], []
    for read in readers:
        try:
            panels.append(read())
        except InputError as error:
            problems.append(str(error))
    if not panels:
        others = f" (nor can the {len(problems) - 1:,} other files of {name} be read)" * (len(problems) > 1)
        raise InputError(problems[0] + others if problems else f"{name}: it holds no files; check the source")
    return merge(name, panels, problems)


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, archive_name: str, request: Request) -> Panel:
    name = f"{archive_name}/" + "".join(letter if letter.isprintable() else "?" for letter in member.filename)
    content = zips.unpack(archive, member, name)
    if content.startswith(files.NETCDF_SIGNATURES):
        return read_dataset(files.open_dataset(files.Entry(name), content=content), name, request)
    return read_tabular(content, name, request)
