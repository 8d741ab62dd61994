"""Which station a file is about."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from pathlib import PurePosixPath

import numpy as np

from calibrator.core.errors import InputError
from calibrator.ingest.observations.records import Request
from calibrator.ingest.tables.grid import Indices

INMET_FILE_NAME = re.compile(r"(?:INMET_[A-Z]{1,2}_[A-Z]{2}|dados)_([A-Z]\d{3}|\d{5})_", re.IGNORECASE)


def unstated_station(name: str, request: Request, own: str | None = None) -> str:
    """The station of a file whose content does not say, or has only its `own` name for a logger or a turbine."""
    stem = PurePosixPath(name.removesuffix(".gz")).stem
    (spelt,) = as_listed([stem], request.listed)
    by_name = spelt if spelt in request.listed else None
    if match := INMET_FILE_NAME.match(stem):
        by_name = match[1].upper()
    if own and request.knows(own):
        by_name = own
    elif request.settings.farms and request.knows(stem) and not (own or by_name):
        by_name = stem
    only = next(iter(request.listed)) if request.alone and len(request.listed) == 1 else None
    if station := request.station or by_name or request.settings.station or own or only:
        return station
    raise InputError(
        f"{name}: the file does not say which station it is from; give its id with --station, or "
        f"{request.settings.advice('station', 'A510')}, or name the file after a listed station, like A510.csv"
    )


def distinct_stations(ids: Sequence[str], numbers: Indices, listed: frozenset[str]) -> tuple[list[str], Indices]:
    """The ids as they are listed, each once, and `numbers` into them again. -1 stays -1."""
    spelt = as_listed(ids, listed)
    number = {station: number for number, station in enumerate(dict.fromkeys(spelt))}
    return list(number), np.array([*(number[station] for station in spelt), -1])[numbers]


def as_listed(ids: Sequence[str], listed: frozenset[str]) -> list[str]:
    """Ids in the letter case of the station list, where that leaves no doubt."""
    if listed.issuperset(ids):
        return list(ids)
    spellings = _spellings(listed)
    return [spellings.get(station.casefold(), station) for station in ids]


@lru_cache(maxsize=1)
def _spellings(listed: frozenset[str]) -> dict[str, str]:
    counts = Counter(station.casefold() for station in listed)
    return {station.casefold(): station for station in listed if counts[station.casefold()] == 1}
