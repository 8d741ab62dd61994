"""Finding the runs of a source."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import xarray as xr

from calibrator.core.errors import MissingError, SettingsError
from calibrator.core.variables import WIND, Variable
from calibrator.ingest import files, lazy_arrays, web
from calibrator.ingest.parcels import Parcel, Reading, Region, Run
from calibrator.ingest.runs import grads, template
from calibrator.ingest.runs.datasets import survey_dataset, understood
from calibrator.ingest.runs.formats import File, data_among, read_survey, run_name
from calibrator.ingest.runs.listing import by_start, listed_runs, run_parcel
from calibrator.ingest.runs.remote import Server
from calibrator.ingest.runs.sampling import Request, Survey
from calibrator.ingest.runs.settings import ForecastSettings


def find_runs(
    settings: ForecastSettings,
    stations: xr.Dataset | None,
    start: int | None,
    end: int | None,
    region: Region | None = None,
    variables: Sequence[Variable] = (WIND,),
) -> list[Parcel[Run]]:
    """The runs that start from `start` to `end` (hours since 1970, None for no bound), oldest first.

    A file that cannot be read comes last, as a parcel that raises the error. With no `stations`, a file of stations
    gives its own, and a grid none.
    """
    request, location = Request(settings, stations, region, variables), settings.location
    first, last = -math.inf if start is None else start, math.inf if end is None else end
    if web.is_web(location):
        web.limit_rate(location, settings.requests_per_minute)
    if not template.is_template(location):
        if not (entries := files.list_source(location)):
            raise MissingError(f"{files.display_name(location)}: is an empty folder; put the model's runs in it")
        return listed_runs(_and_its_descriptor(entries), request, first, last)
    if "://" not in location:
        return _local_runs(request, *_local_span(location, start, end))
    if start is None or end is None:
        raise SettingsError(
            f"{files.display_name(location)}: a server's runs are looked up by their start, so both a first and a "
            "last time are needed (--from and --to)"
        )
    return Server(request, start, end).parcels()


def runs_in(
    dataset: xr.Dataset,
    settings: ForecastSettings,
    stations: xr.Dataset | None,
    variables: Sequence[Variable] = (WIND,),
    name: str = "forecasts",
) -> list[Parcel[Run]]:
    """The runs of a dataset in memory, decoded or not, oldest first. Messages call it `name`."""
    request = Request(settings, stations, None, variables)
    with understood(name):
        found = survey_dataset(lazy_arrays.decoded(dataset, decode_times=False), name, request)

    def read(own: Survey) -> Reading[Run]:
        return read_survey(own).reading(name, request)

    return [Parcel(run_name(name, start), None, partial(read, own)) for start, own in by_start(found).items()]


def _and_its_descriptor(entries: list[files.Entry]) -> list[files.Entry]:
    """A file that is named alone may need the descriptor beside it."""
    if len(entries) == 1 and (descriptor := grads.descriptor_of_binary(entries[0])):
        return [descriptor]
    if len(entries) == 1 and (beside := grads.descriptor_beside(entries[0].location)):
        with suppress(MissingError):
            return [*entries, files.stat(beside)]
    return entries


def _local_span(location: str, start: int | None, end: int | None) -> tuple[int, int]:
    """An open end is closed by the times in the names under the template's fixed folder."""
    root = template.FIELD.split(location)[0].rpartition("/")[0] or "/"
    if not Path(root).is_dir():
        raise MissingError(f"{root}: no such folder, so there are no runs at {location}; check the path")
    if start is not None and end is not None:
        return start, end
    names = (os.path.join(folder, name) for folder, _, names in os.walk(root) for name in names)  # noqa: PTH118
    starts = template.starts_in(location, names)
    if not starts:
        raise MissingError(f"{location}: no file has such a name; check the template")
    return min(starts) if start is None else start, max(starts) + 23 if end is None else end


def _local_runs(request: Request, first: int, last: int) -> list[Parcel[Run]]:
    settings, location = request.settings, request.settings.location

    @cache
    def names_in(folder: str) -> frozenset[str]:
        try:
            return frozenset(os.listdir(folder))  # noqa: PTH208
        except OSError:
            return frozenset()

    def exists(path: str) -> bool:
        folder, _, name = path.rstrip("/").rpartition("/")
        return name in names_in(folder)

    def entries(path: str) -> list[files.Entry]:
        with suppress(MissingError):
            return files.list_source(path) if "*" in path or exists(path) else []
        return []

    parcels = []
    for start in settings.starts(first, last):
        shared = template.fill(template.before_steps(location), start).partition("*")[0]
        folder, _, prefix = shared.rpartition("/")
        if not any(name.startswith(prefix) for name in names_in(folder)):
            continue
        leads = template.files_of(location, start, settings.leads)
        found = {entry: lead for path, lead in leads.items() for entry in entries(path)}
        if any(entry.location not in leads for entry in found):  # a folder or a glob
            found = {entry: found[entry] for entry in data_among(list(found), settings)}
        if example := next(iter(found), None):
            descriptor = grads.descriptor_of_grib(example.location)
            own = [File(entry, start, lead, descriptor=descriptor) for entry, lead in found.items()]
            parcels.append(run_parcel(start, own, [], request))
    return parcels
