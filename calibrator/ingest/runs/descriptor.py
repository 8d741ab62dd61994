"""GrADS descriptors (.ctl), which lay out binary files or name the fields of GRIB files."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.errors import InputError
from calibrator.core.hours import format_hour, to_datetime, to_hour
from calibrator.ingest import limits
from calibrator.ingest.decoding import to_text
from calibrator.ingest.runs.fields import Key, Wanted, key_of_name
from calibrator.ingest.runs.grib_codes import Code, wmo_key

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MINUTES_IN = {"mn": 1, "hr": 60, "dy": 1440}
KEYWORDS = """dset index title undef options dtype xdef ydef zdef tdef edef endedef pdef vars endvars vectorpairs chsub
    fileheader theader headerbytes trailerbytes xyheader xytrailer cachesize unpack stnmap format"""
Parsed = TypeVar("Parsed")
Lines = dict[str, tuple[int, list[str]]]  # by keyword: the number of its line, and its words


class Variable(NamedTuple):
    name: str
    levels: int  # 0 for a surface
    level_code: tuple[float, ...]  # GRIB2: the level's type and value
    units: tuple[float, ...]  # GRIB1: number, level type and value. GRIB2: discipline, category and number.
    description: str

    @property
    def stated_units(self) -> str:
        """In the brackets that end its description."""
        match = re.search(r"[(\[] *([^(\[]*?) *[)\]]$", self.description)
        return match[1] if match else ""


@dataclass(frozen=True)
class Descriptor:
    name: str
    data: str  # DSET
    kind: str  # binary, grib or grib2
    options: frozenset[str]
    undefined: float
    longitudes: Array
    latitudes: Array  # from the south, whatever the order in the file
    first_hour: int
    step_minutes: int
    times: int
    members: tuple[str, ...]
    variables: tuple[Variable, ...]
    padding: dict[str, int]  # bytes, by keyword

    def summary(self) -> str:
        corner = f"longitude {self.longitudes[0]:g}, latitude {self.latitudes[0]:g}"
        grid = f"{len(self.longitudes)} × {len(self.latitudes)} nodes from {corner}"
        first = format_hour(self.first_hour)
        return f"{grid}, {self.times} times from {first}, every {self.step_minutes / 60:g} h"

    def fields(self, wanted: Wanted) -> dict[Key, Variable]:
        """Those of the wanted fields that it has. Raises InputError if there are none."""
        by_name = {variable.name.lower(): variable for variable in self.variables}
        found = {key: one for one in reversed(self.variables) if (key := self._key(one)) and wanted.by_default(key)}
        found |= {key: by_name[text.lower()] for key, text in wanted.parameters.items() if text.lower() in by_name}
        if all(key.part == "direction" for key in found) and (self.kind == "binary" or not wanted.parameters):
            held = [f"{one.name} ({one.description})" for one in self.variables]
            raise wanted.lacking(f"{self.name} ({self.summary()})", held, "describes")
        return found

    def _key(self, variable: Variable) -> Key | None:
        if self.kind == "grib2" and len(variable.level_code) > 1 and variable.level_code[0] == 103:
            return wmo_key(2, tuple(map(int, variable.units)), (103, variable.level_code[1]))
        return key_of_name(variable.name) if variable.levels <= 1 else None

    def codes(self, wanted: Wanted) -> dict[Key, Code]:
        codes = {}
        for key, variable in self.fields(wanted).items():
            count = 3 if self.kind == "grib2" else 1
            level = variable.level_code if self.kind == "grib2" else variable.units[1:]
            value = level[1] if len(level) > 1 and level[1] else None
            units = "" if self.kind == "grib2" or key.part else variable.stated_units
            codes[key] = Code(tuple(map(int, variable.units[:count])), (int(level[0]), value) if level else None, units)
        return codes

    def data_file(self, time: int, member: int = 0) -> str:
        """The name of the file with that time, relative to the descriptor if it starts with ^."""
        if "template" not in self.options:
            return self.data
        hours, minutes = divmod(time * self.step_minutes, 60)
        texts = {"e": self.members[member], "n2": f"{minutes:02d}", "in2": "00"}
        texts |= {"f2": f"{hours:02d}", "f3": f"{hours:03d}", "fhn": f"{hours:02d}{minutes:02d}"}
        texts |= {f"t{'m' * zero}{width}": f"{time + 1 - zero:0{width}d}" for width in range(1, 7) for zero in (0, 1)}
        for prefix, moment in (("", to_datetime(self.first_hour + hours)), ("i", to_datetime(self.first_hour))):
            numbers = {"y2": moment.year % 100, "y4": moment.year, "j3": moment.timetuple().tm_yday, "h3": moment.hour}
            for letter, number in (("m", moment.month), ("d", moment.day), ("h", moment.hour)):
                numbers |= {f"{letter}1": number, f"{letter}2": number}
            texts |= {prefix + key: f"{number:0{key[1]}d}" for key, number in numbers.items()}
            texts[f"{prefix}mc"] = MONTHS[moment.month - 1]
        return re.sub(f"%({'|'.join(texts)})", lambda match: texts[match[1]], self.data)


def is_descriptor(head: bytes) -> bool:
    return bool(re.search(r"(?im)(^|\r)\s*dset\s+\S", to_text(head)))


def parse_descriptor(content: bytes, name: str) -> Descriptor:
    lines, variable_lines = _split(to_text(content), name)
    if absent := [keyword for keyword in ("dset", "xdef", "ydef", "tdef", "vars") if keyword not in lines]:
        raise InputError(f"{name}: has no {absent[0].upper()} line; a GrADS descriptor needs one")

    def parsed(keyword: str, parse: Callable[[list[str]], Parsed], example: str, default: str = "") -> Parsed:
        return _parsed(name, *lines.get(keyword, (0, default.split())), parse, f"{keyword.upper()} {example}")

    kind = parsed("dtype", lambda words: words[0].lower(), "grib2", "binary")
    if kind not in ("binary", "grib", "grib2") or (kind == "binary" and {"pdef", "chsub"} & lines.keys()):
        raise InputError(f"{name}: only GRIB, and binary without PDEF or CHSUB, is read; name the data file itself")
    if parsed("vars", lambda words: int(words[0]), "2") != len(variable_lines):
        raise InputError(f"{name}, line {lines['vars'][0]}: {len(variable_lines)} variables follow; correct the count")
    longitudes, latitudes = (parsed(keyword, _axis, "144 LINEAR -83.0 0.4") for keyword in ("xdef", "ydef"))
    limits.check_limit(name, len(longitudes) * len(latitudes), limits.MAX_GRID_POINTS, "grid points")
    paddings = ("fileheader", "theader", "headerbytes", "trailerbytes", "xyheader", "xytrailer")
    return Descriptor(
        name,
        parsed("dset", _file_name, "^run.bin"),
        kind,
        frozenset(word.lower() for keyword in ("options", "format") for word in lines.get(keyword, (0, []))[1]),
        parsed("undef", lambda words: _number(words[0]), "-9999", "nan"),
        longitudes,
        latitudes,
        *parsed("tdef", _times, "265 LINEAR 00Z14Aug2026 1hr (from a whole hour, in steps of mn, hr or dy)"),
        parsed("edef", _members, "2 NAMES one two", "1 names 0"),
        tuple(_parsed(name, number, words, _variable, "U10M 0 99 zonal wind") for number, words in variable_lines),
        {keyword: parsed(keyword, lambda words: _count(words[0], 2**31, 0), "80", "0") for keyword in paddings},
    )


def _split(text: str, name: str) -> tuple[Lines, list[tuple[int, list[str]]]]:
    """A line that starts with no keyword continues the one before, as long lists of levels do."""
    lines: Lines = {}
    variables, current = [], None
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        words = line.split()
        if not words or words[0][0] in "*@#\x1a":
            continue
        keyword = words[0].lower()
        if current == "vars" and keyword != "endvars":
            variables.append((number, words))
        elif keyword in KEYWORDS.split():
            if keyword in lines and keyword not in ("options", "chsub", "vectorpairs", "title"):
                raise InputError(f"{name}, line {number}: a second {keyword.upper()}; keep one")
            current = keyword
            lines.setdefault(keyword, (number, []))[1].extend(words[1:])
        elif current in ("xdef", "ydef", "zdef", "edef"):
            lines[current][1].extend(words)
    return lines, variables


def _parsed(name: str, number: int, words: list[str], parse: Callable[[list[str]], Parsed], example: str) -> Parsed:
    try:
        return parse(words)
    except (ValueError, IndexError, KeyError, OverflowError):
        raise InputError(
            f"{name}, line {number}: cannot read {' '.join(words)[:80]!r}; expected a line like {example}"
        ) from None


def _file_name(words: list[str]) -> str:
    if not words:
        raise ValueError
    return " ".join(words)


def _number(word: str) -> float:
    return float(word.lower().replace("d", "e"))  # Fortran writes 1.0D+20


def _count(word: str, most: int, least: int = 1) -> int:
    if not least <= int(word) <= most:
        raise ValueError
    return int(word)


def _axis(words: list[str]) -> Array:
    count = _count(words[0], limits.MAX_GRID_POINTS // 100)
    if words[1].lower() == "linear":
        with np.errstate(all="ignore"):
            return _number(words[2]) + _number(words[3]) * np.arange(count)
    levels = " ".join(words[2:]).replace(",", " ").split()
    if words[1].lower() != "levels" or len(levels) != count:
        raise ValueError
    return np.array([_number(level) for level in levels])


def _times(words: list[str]) -> tuple[int, int, int]:
    first = re.fullmatch(r"(?:(\d\d?)(?::00)?z)?(\d\d?)?([a-z]{3})(\d\d|(?:19|20|21)\d\d)", words[2].lower())
    step = re.fullmatch(r"(\d{1,5})(mn|hr|dy|mo|yr)", words[3].lower())
    if words[1].lower() != "linear" or not first or not step:
        raise ValueError
    year = int(first[4]) if len(first[4]) == 4 else (int(first[4]) + 50) % 100 + 1950
    count = _count(words[0], 60 * limits.MAX_LEAD_HOURS)
    minutes = 60 if count == 1 else _count(step[1], 99999) * MINUTES_IN[step[2]]
    return to_hour(year, MONTHS.index(first[3]) + 1, int(first[2] or 1), int(first[1] or 0)), minutes, count


def _members(words: list[str]) -> tuple[str, ...]:
    names = tuple(" ".join(words[2:]).replace(",", " ").split())
    if words[1].lower() != "names" or len(names) != _count(words[0], limits.MAX_MEMBERS):
        raise ValueError
    return names


def _variable(words: list[str]) -> Variable:
    levels, *level_code = words[1].split(",")
    level, units = (tuple(float(code) for code in codes if code) for codes in (level_code, words[2].split(",")))
    if not np.isfinite(level + units).all():
        raise ValueError
    return Variable(words[0], _count(levels, 10_000, 0), level, units, " ".join(words[3:]).strip("* "))
