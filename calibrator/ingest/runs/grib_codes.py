"""Which GRIB fields are the wanted ones. It goes by code and level, since names depend on tables that may be wrong."""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from calibrator.core.variables import Variable, lookup
from calibrator.ingest.runs.fields import SCALARS, SI_UNITS, Key, Wanted
from calibrator.ingest.runs.grib_messages import ECMWF, NCEP, Field
from calibrator.ingest.runs.periods import Since, Statistic, suits

Item = TypeVar("Item")
Level = tuple[int, float]  # type and value
CPTEC = 46
SURFACES = {1: (1, 200), 2: (1, 10, 200)}  # by edition: the ground, and the atmosphere as one layer
HEIGHT = {1: 105, 2: 103}  # the level type "metres above ground"
Parameter = tuple[int, ...]  # of either edition
WINDS: dict[Parameter, str] = {(0, 2, 2): "u", (0, 2, 3): "v", (0, 2, 1): "speed", (0, 2, 0): "direction"}
WINDS |= {(33,): "u", (34,): "v", (32,): "speed", (31,): "direction"}
WMO: dict[Parameter, Variable] = {row.grib.edition_2: row for row in SCALARS if row.grib}
WMO |= {(row.grib.edition_1,): row for row in SCALARS if row.grib and row.grib.edition_1}
RATE = "kg m-2 s-1"
RESTATED = {(RATE, "sum"): "kg m-2", ("W m-2", "sum"): "J m-2", ("m", "mean"): "m s-1"}


class Meaning(NamedTuple):
    key: Key
    units: str = ""  # unless they are WMO's
    since: Since | None = None  # for a sum that is coded as an instant


RAIN, GUST, SUN, CLOUD = (Key(name) for name in ("precipitation", "wind_gust", "radiation", "cloud_cover"))
# Fields at a level of their own. GRIB1's by table and number, GRIB2's by centre (None for all) and parameter.
OWN_CODES_1 = {
    (128, 165): Meaning(Key.wind("u")),
    (128, 166): Meaning(Key.wind("v")),
    (128, 207): Meaning(Key.wind("speed")),
    (228, 246): Meaning(Key.wind("u", 100)),
    (228, 247): Meaning(Key.wind("v", 100)),
    (228, 249): Meaning(Key.wind("speed", 100)),
    (228, 239): Meaning(Key.wind("u", 200)),
    (228, 240): Meaning(Key.wind("v", 200)),
    (228, 241): Meaning(Key.wind("speed", 200)),
    **dict.fromkeys([(128, 49), (128, 123), (228, 28), (228, 29)], Meaning(GUST)),
    (128, 167): Meaning(Key("temperature")),
    (128, 134): Meaning(Key("pressure")),
    (128, 164): Meaning(CLOUD, "1"),
    (128, 169): Meaning(SUN, "J m-2", "start"),
    (128, 228): Meaning(RAIN, "m", "start"),
    (228, 228): Meaning(RAIN, "mm", "start"),
    (254, 128): Meaning(Key("temperature")),  # CPTEC's
    (254, 130): Meaning(Key.wind("u")),
    (254, 131): Meaning(Key.wind("v")),
    (254, 135): Meaning(Key("pressure"), "hPa"),
}
OWN_CODES_2: dict[tuple[int | None, ...], Meaning] = {
    (None, 0, 1, 7): Meaning(RAIN, RATE),
    (None, 0, 1, 52): Meaning(RAIN, RATE),
    (NCEP, 0, 4, 192): Meaning(SUN),
    (ECMWF, 0, 1, 193): Meaning(RAIN, "m", "start"),
    (ECMWF, 0, 6, 192): Meaning(CLOUD, "1"),
}


class Code(NamedTuple):
    parameter: tuple[int, ...]
    level: tuple[int, float | None] | None = None  # type and, unless any will do, value
    units: str = ""

    def matches(self, field: Field, key: Key) -> bool:
        if field.parameter != self.parameter:
            return False
        if self.level is None:
            return _near_ground(field, key)
        return field.level[0] == self.level[0] and self.level[1] in (None, field.level[1])


class Codes(NamedTuple):
    wanted: Wanted
    named: Mapping[Key, Code] = {}  # by the settings, a descriptor or a preset
    standard: bool = True  # whether other fields have their standard codes, or numbers that mean anything

    def meaning(self, field: Field) -> Meaning | None:
        """If it is wanted."""
        if field.start is None or field.period is None:
            return None
        usual = standard_meaning(field) if self.standard else None
        found = next((Meaning(key, code.units) for key, code in self.named.items() if code.matches(field, key)), None)
        if found is None and usual and usual.key in self.wanted:
            found = usual if all(key.name != usual.key.name for key in self.named) else None
        elif found and usual and found.key == usual.key:
            found = usual
        return found if found and suits(found.key, field.period.statistic) else None


def parse_codes(parameters: Mapping[Key, str]) -> dict[Key, Code]:
    """Those that are numbers: `9` or `0/2/2`, perhaps with a level's type and value, as in `9,105,10`."""
    codes = {}
    for key, text in parameters.items():
        if match := re.fullmatch(r"(\d{1,3}(?:/\d{1,3}/\d{1,3})?)(?:,(\d{1,3}),(\d{1,9}))?", text.replace(" ", "")):
            level = (int(match[2]), float(match[3])) if match[2] else None
            codes[key] = Code(tuple(map(int, match[1].split("/"))), level)
    return codes


def spell(field: Field) -> str:
    """As a setting would name it."""
    return f"{'/'.join(map(str, field.parameter))},{field.level[0]},{field.level[1]:g}"


def standard_meaning(field: Field) -> Meaning | None:
    if field.edition == 2:
        own = OWN_CODES_2.get((field.centre, *field.parameter)) or OWN_CODES_2.get((None, *field.parameter))
    elif field.table < 128 or (field.table == 253 and field.centre != ECMWF):  # 253 is HARMONIE's, which follows WMO
        own = None
    else:
        own = OWN_CODES_1.get((field.table, field.parameter[0]))
        if own is None or field.centre != {228: ECMWF, 254: CPTEC}.get(field.table, field.centre):
            return None
    if own:
        return own if _near_ground(field, own.key) else None
    key = wmo_key(field.edition, field.parameter, field.level)
    return key and Meaning(key)


def wmo_key(edition: int, parameter: tuple[int, ...], level: Level) -> Key | None:
    metres = _metres(edition, level)
    if parameter in WINDS:
        return Key.wind(WINDS[parameter], int(metres)) if metres and metres < 1000 and metres % 1 == 0 else None
    row = WMO.get(parameter)
    return Key(row.name) if row and is_own_level(row, metres) else None


def is_own_level(variable: Variable, metres: float | None) -> bool:
    """A gust may be given at the surface, where a temperature is that of the ground. Some screens are at 1.5 m."""
    if metres is None:
        return False
    return round(metres) == (variable.height or 0) or (metres == 0 and variable.family == "speed")


def units_of(meaning: Meaning, statistic: Statistic) -> str:
    """A flux that is summed over time is an amount, and an amount that is averaged a flux."""
    variable = meaning.key.variable
    units = meaning.units or (SI_UNITS.get(variable.units, variable.units) if variable else "")
    return RESTATED.get((units, statistic), units)


def rank_of(key: Key, statistic: Statistic, *, is_rate: bool) -> int:
    """The lower, the better: an amount before a rate, and a period before an instant if that is what a step holds."""
    variable = key.variable
    by_period = variable is not None and variable.combined != "last" and not key.part
    return 2 * (is_rate and statistic != "sum") + ((statistic == "instant") == by_period)


def best(candidates: Sequence[tuple[Key, Hashable, int, Item]]) -> list[Item]:
    """Of those (key, slot, rank, item) that fill the same slot, the best ranked. u and v outweigh a speed."""
    ranks = defaultdict[tuple[Key, Hashable], int](lambda: 99)
    for key, slot, rank, _ in candidates:
        ranks[key, slot] = min(ranks[key, slot], rank)

    def paired(key: Key, slot: Hashable) -> bool:
        return key.part in ("speed", "direction") and all((Key(key.name, part), slot) in ranks for part in "uv")

    return [item for key, slot, rank, item in candidates if rank == ranks[key, slot] and not paired(key, slot)]


def _metres(edition: int, level: Level) -> float | None:
    return level[1] if level[0] == HEIGHT[edition] else 0 if level[0] in SURFACES[edition] else None


def _near_ground(field: Field, key: Key) -> bool:
    variable = lookup(key.name)
    return _metres(field.edition, field.level) in (0, variable.height if variable else 0)
