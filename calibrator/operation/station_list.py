"""The site's stations. A list on a web server is not the operator's to mend, so its last good copy can stand in."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr

from calibrator.core.errors import InputError, StoreError, UnavailableError
from calibrator.ingest.files import digest, display_name
from calibrator.ingest.stations import StationSettings, read_stations
from calibrator.ingest.web import is_web
from calibrator.store.bundle import SUFFIX, pack, unpack
from calibrator.store.folder import Folder

COPY = f"stations{SUFFIX}"


@dataclass(frozen=True)
class StationList:
    stations: xr.Dataset
    problem: str | None = None  # why this is the archive's copy


def read_station_list(settings: StationSettings, archive: Folder) -> StationList:
    try:
        return StationList(read_stations(settings))
    except (InputError, UnavailableError) as error:
        if not is_web(settings.source) or (copy := _read_copy(settings, archive)) is None:
            raise
        return StationList(copy, f"{error}; going on with the last station list that was read")


def keep_copy(settings: StationSettings, archive: Folder, stations: xr.Dataset) -> None:
    if is_web(settings.source):
        data = pack(stations.variables, {"settings": _fingerprint(settings)})
        if data != archive.read(COPY):
            archive.write({COPY: data})


def _read_copy(settings: StationSettings, archive: Folder) -> xr.Dataset | None:
    with suppress(StoreError):  # the source's own failure is the one to report
        variables, attributes = unpack(archive.read(COPY) or b"", COPY)
        if attributes["settings"] == _fingerprint(settings):
            unknown = ("station", np.full(variables["station"].size, np.nan))
            return xr.Dataset({"capacity": unknown, **variables})  # format 1 has no capacities
    return None


def _fingerprint(settings: StationSettings) -> str:
    """Without the URL's secrets, which may change while the list stays the same."""
    return digest([display_name(settings.source), settings.model_dump_json(exclude={"source"}, exclude_defaults=True)])
