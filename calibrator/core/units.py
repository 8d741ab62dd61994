"""Units, as people spell them."""

import re
import unicodedata
from collections.abc import Mapping
from itertools import product
from typing import Literal, NamedTuple

from calibrator.core.text import squash

# Words beside a unit that change nothing. Any other, such as `100 m`, makes it unknown.
ASIDES = re.compile(r"\b(10 ?m|avg|average|mean|m[eé]dia|hourly|in|at|em)\b(?! ?/)", re.IGNORECASE)
SCALED = re.compile(r"(?:in )?(\d{1,6}(?:[.,]\d{1,6})?) ?[*×]? ?(\D.*)", re.ASCII)


class Unit(NamedTuple):
    """value in our unit = scale × value + offset"""

    scale: float = 1.0
    offset: float = 0.0
    per: Literal["", "interval", "capacity"] = ""  # an energy in each reading's interval, or a share of the capacity


Units = Mapping[str, Unit]  # by squashed spelling


def _spelt(*units: tuple[str, Unit]) -> Units:
    return {spelling: unit for spellings, unit in units for spelling in spellings.split()}


def _rates(lengths: str, times: str) -> str:
    """The squashed forms of `m/s`, `m s-1` and `m per s`, for each of the words."""
    pairs = product(lengths.split(), times.split())
    return " ".join(f"{length}{time} {length}{time}1 {length}per{time}" for length, time in pairs)


SPEED = _spelt(
    ("ms ms1 mps mseg " + _rates("m meter meters metre metres", "sec second"), Unit()),
    ("kph kmph " + _rates("km kilometer kilometers kilometre kilometres", "h hr hour"), Unit(1 / 3.6)),
    ("kt kts kn knot knots nos", Unit(1852 / 3600)),
    ("mph mih milesperhour", Unit(0.44704)),
    ("fts fts1", Unit(0.3048)),
    ("cms cms1", Unit(0.01)),
)
ANGLE = _spelt(
    ("deg degree degrees degreetrue degreestrue degn gr grau graus", Unit()),
    ("10sdeg", Unit(10)),
    ("rad radian radians", Unit(57.29577951308232)),
)
LENGTH = _spelt(
    ("m meter meters metre metres metros masl mamsl mmsl metersmsl gpm", Unit()),
    ("ft feet foot", Unit(0.3048)),
    ("km", Unit(1000)),
    ("cm", Unit(0.01)),
    ("mm", Unit(0.001)),
)
TEMPERATURE = _spelt(
    ("k kelvin degk", Unit()),
    ("c oc degc celsius degreec degreesc degreecelsius degreescelsius", Unit(1, 273.15)),
    ("f of degf fahrenheit degreef degreesf degreefahrenheit degreesfahrenheit", Unit(5 / 9, 459.67 * 5 / 9)),
)
PRESSURE = _spelt(("pa", Unit()), ("hpa mb mbar millibar", Unit(100)), ("kpa", Unit(1000)))
CELSIUS = {spelling: Unit(unit.scale, unit.offset - 273.15) for spelling, unit in TEMPERATURE.items()}
HECTOPASCALS = {spelling: Unit(unit.scale / 100) for spelling, unit in PRESSURE.items()}
PERCENT = _spelt(("percent pct", Unit()), ("1 01 fraction", Unit(100)))  # the sign itself squashes to nothing
WATER = _spelt(
    ("mm kgm2 millimeter millimeters millimetre millimetres", Unit()),
    ("cm", Unit(10)),
    ("m", Unit(1000)),
    ("in inch inches", Unit(25.4)),
)
POWER = _spelt(("mw", Unit()), ("w", Unit(1e-6)), ("kw", Unit(1e-3)), ("gw", Unit(1e3)))
OUTPUT = _spelt(
    *((spelling, unit) for spelling, unit in POWER.items()),
    *((f"{spelling}h", unit._replace(per="interval")) for spelling, unit in POWER.items()),
    ("1 01 fraction fractionofcapacity pu perunit", Unit(per="capacity")),
    ("percent pct percentofcapacity", Unit(0.01, per="capacity")),
)
HOURS = _spelt(
    ("h hr hrs hour hours", Unit()),
    ("min mins minute minutes", Unit(1 / 60)),
    ("s sec seconds", Unit(1 / 3600)),
    ("d day days", Unit(24)),
)
HEAT_FLUX = _spelt(("wm2", Unit()))
STRESS = _spelt(("nm2 pa kgm1s2", Unit()))


def spelling(note: str) -> str:
    """The key under which a note's unit would be listed; empty if the note says nothing."""
    return squash(ASIDES.sub("", unicodedata.normalize("NFKC", note)))


def is_stated(note: str) -> bool:
    return bool(spelling(note)) or "%" in note or note.strip() == "in"


def parse(note: str, known: Units) -> Unit | None:
    """One of the known units, or a multiple of one, like `0.1 m/s`."""
    note = re.sub(r"(?i)^(in )?tenths? of (an? )?", "0.1 ", note.replace("%", " percent ").strip())
    if unit := known.get(spelling(note) or note.lower()):
        return unit
    if (match := SCALED.fullmatch(note)) and (unit := known.get(spelling(match[2]) or match[2])):
        factor = float(match[1].replace(",", "."))
        return unit._replace(scale=factor * unit.scale) if factor else None
    return None


def mentioned_speeds(text: str) -> set[str]:
    """The units of speed in a title, with the scale of one like `(in 0.1 m/s)`."""
    found = re.findall(r"(?i)(?:(?:\(|\bin )(0[.,]0?1) ?|\b)(m/s|km/h|kph|kmh|mph|knots|kts?)\b", text)
    return {f"{scale} {squash(unit)}".strip() for scale, unit in found}
