"""Inventories, which say where each field of a GRIB file starts: wgrib's lines, and ECMWF's JSON lines."""

import json
import re
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from calibrator.core.errors import InputError
from calibrator.ingest import files, limits
from calibrator.ingest.decoding import to_text

SUFFIXES = (".inv", ".idx", ".index")
WIND = {"UGRD": "u", "VGRD": "v", "WIND": "speed", "10U": "u", "10V": "v", "10SI": "speed"}
LINE = re.compile(r"\s*\d+(?:\.\d+)?:(\d{1,15}):d=(\d+):([^:]*):(.*)", re.IGNORECASE)


class Item(NamedTuple):
    offset: int
    stop: int | None  # None at the end of the file
    name: str
    component: str | None  # of the 10 m wind


def candidates(location: str) -> list[str]:
    """Where a file's inventory may be: as CPTEC, NCEP and ECMWF name them."""
    path, query = files.split_query(location)
    stem = re.sub(r"\.gri?b[12]?$", "", path)
    return [name + query for name in (f"{stem}.inv", f"{path}.idx", f"{stem}.index")]


def read_inventory(location: str) -> list[Item]:
    """Empty if there is none, or it is something else, such as a binary index of GrADS."""
    try:
        return parse_inventory(files.read_bytes(location, limit=limits.MAX_TEXT_BYTES))
    except InputError:
        return []


def parse_inventory(content: bytes) -> list[Item]:
    items = [item for line in to_text(content).splitlines() if (item := _item(line))]
    offsets = sorted({item.offset for item in items})
    following = dict(pairwise(offsets))
    return [item._replace(stop=item.stop or following.get(item.offset)) for item in items]


def wind_items(items: list[Item]) -> list[Item]:
    """u and v, or else the speed."""
    pair = [item for item in items if item.component in ("u", "v")]
    speeds = [item for item in items if item.component == "speed"]
    return pair if len({item.component for item in pair}) == 2 else speeds


def _item(line: str) -> Item | None:
    if match := LINE.match(line):
        name, details = match[3].strip().upper(), match[4].lower()
        at_10_m = re.search(r"(^|:)\s*10 m above (ground|gnd)\s*(:|$)", details)
        instant = not re.search(r"\b(max|min|ave|acc)\b", details)
        return Item(int(match[1]), None, name, WIND.get(name) if at_10_m and instant else None)
    with suppress(ValueError, KeyError, TypeError, OverflowError, RecursionError):
        record = json.loads(line)
        offset, length, name = int(record["_offset"]), int(record["_length"]), str(record["param"]).upper()
        if offset >= 0 and length > 0:
            return Item(offset, offset + length, name, WIND.get(name) if name.startswith("10") else None)
    return None
