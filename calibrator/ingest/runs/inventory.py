"""Inventories, which say where each field of a GRIB file starts: wgrib's lines, and ECMWF's JSON lines."""

import json
import re
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from calibrator.core.errors import InputError
from calibrator.core.variables import VARIABLES
from calibrator.ingest import files, limits
from calibrator.ingest.decoding import to_text
from calibrator.ingest.runs.fields import SCALARS, Key, Wanted
from calibrator.ingest.runs.grib_codes import best, is_own_level, rank_of
from calibrator.ingest.runs.periods import Statistic, suits

SUFFIXES = (".inv", ".idx", ".index")
WINDS = {"UGRD": "u", "VGRD": "v", "WIND": "speed", "WDIR": "direction", "U": "u", "V": "v", "SI": "speed"}
NAMES = {name: row for row in SCALARS if row.grib for name in row.grib.inventory}
RATES = {"PRATE": VARIABLES["precipitation"], "TPRATE": VARIABLES["precipitation"]}
STATISTICS: dict[str, Statistic] = {"acc": "sum", "ave": "mean", "max": "max"}
NO_VALUES = re.compile(r"\bmin\b(?! fcst)|std dev|spread|prob\b|% level|\berror\b|\berr\b")
LINE = re.compile(r"\s*\d+(?:\.\d+)?:(\d{1,15}):d=(\d+):([^:]*):(.*)", re.IGNORECASE)


class Item(NamedTuple):
    offset: int
    stop: int | None  # None at the end of the file
    name: str
    key: Key | None
    rank: int = 0  # the lower, the better it serves
    step: str = ""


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


def wanted_items(items: list[Item], wanted: Wanted) -> list[Item]:
    """Of each field, those that serve best."""
    return best([(item.key, item.step, item.rank, item) for item in items if item.key and item.key in wanted])


def _item(line: str) -> Item | None:
    if match := LINE.match(line):
        return _wgrib_item(int(match[1]), match[3].strip().upper(), match[4].lower())
    with suppress(ValueError, KeyError, TypeError, OverflowError, RecursionError):
        record = json.loads(line)
        offset, length, name = int(record["_offset"]), int(record["_length"]), str(record["param"]).upper()
        if offset >= 0 and length > 0:
            key = None if record.get("type") in ("es", "ep") else _ecmwf_key(name)
            return Item(offset, offset + length, name, key, int(name in RATES), str(record.get("step")))
    return None


def _ecmwf_key(name: str) -> Key | None:
    if wind := re.fullmatch(r"([1-9]\d{1,2})(U|V|SI)", name):
        return Key.wind(WINDS[wind[2]], int(wind[1]))
    row = (NAMES | RATES).get(name) or NAMES.get(name[:-1] if name.endswith(("3", "6")) else "")  # as in 10fg3
    return Key(row.name) if row else None


def _wgrib_item(offset: int, name: str, details: str) -> Item:
    height = re.search(r"(?:^|:)\s*(\d{1,3}(?:\.\d+)?) m above (?:ground|gnd)\s*(?::|$)", details)
    surface = re.search(r"(^|:)\s*(surface|sfc|entire atmosphere[^:]*|atmos col)\s*(:|$)", details)
    metres = float(height[1]) if height else 0 if surface else None
    word = re.search(r"\b(acc|ave|max)\b", details)
    statistic = STATISTICS[word[1]] if word else "instant"
    key = None
    if name in WINDS and metres and metres % 1 == 0:
        key = Key.wind(WINDS[name], int(metres))
    elif (row := NAMES.get(name) or RATES.get(name)) and is_own_level(row, metres):
        key = Key(row.name)
    if key is None or NO_VALUES.search(details) or not suits(key, statistic):
        return Item(offset, None, name, None)
    step = re.search(r"(\d{1,5}) ?(hour|hr|day)", details)
    hours = int(step[1]) * (24 if step[2] == "day" else 1) if step else 0
    return Item(offset, None, name, key, rank_of(key, statistic, is_rate=name in RATES), str(hours))
