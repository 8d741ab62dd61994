"""Which GRIB fields are the 10 m wind. It goes by code and level, since names depend on tables that may be wrong."""

import re
from typing import NamedTuple

from calibrator.ingest.runs.grib_messages import ECMWF, Field

CPTEC = 46
SURFACE = 1
HEIGHT = {1: 105, 2: 103}  # the level type "metres above ground", by edition
WMO_2: dict[tuple[int, ...], str] = {(0, 2, 2): "u", (0, 2, 3): "v", (0, 2, 1): "speed", (0, 2, 0): "direction"}
WMO_1 = {33: "u", 34: "v", 32: "speed", 31: "direction"}
ECMWF_128 = {165: "u", 166: "v", 207: "speed"}
CPTEC_254 = {130: "u", 131: "v"}


class Code(NamedTuple):
    parameter: tuple[int, ...]
    level: tuple[int, float | None] | None = None  # type and, unless any will do, value

    def matches(self, field: Field) -> bool:
        if field.parameter != self.parameter:
            return False
        if self.level is None:
            return _near_ground(field)
        return field.level[0] == self.level[0] and self.level[1] in (None, field.level[1])


Codes = dict[str, Code]  # by component; if empty, the standard codes hold


def parse_codes(parameters: dict[str, str]) -> Codes:
    """Those that are numbers: `9` or `0/2/2`, perhaps with a level's type and value, as in `9,105,10`."""
    codes = {}
    for component, text in parameters.items():
        if match := re.fullmatch(r"(\d{1,3}(?:/\d{1,3}/\d{1,3})?)(?:,(\d{1,3}),(\d{1,9}))?", text.replace(" ", "")):
            level = (int(match[2]), float(match[3])) if match[2] else None
            codes[component] = Code(tuple(map(int, match[1].split("/"))), level)
    return codes


def spell(field: Field) -> str:
    """As a setting would name it."""
    return f"{'/'.join(map(str, field.parameter))},{field.level[0]},{field.level[1]:g}"


def component_of(field: Field, codes: Codes) -> str | None:
    if field.start is None or field.lead is None:
        return None
    if codes:
        return next((component for component, code in codes.items() if code.matches(field)), None)
    at_10_m = field.level == (HEIGHT[field.edition], 10)
    if field.edition == 2:
        return WMO_2.get(field.parameter) if at_10_m else None
    if field.table == 128 and _near_ground(field):
        return ECMWF_128.get(field.parameter[0])
    if (field.centre, field.table) == (CPTEC, 254):
        return CPTEC_254.get(field.parameter[0]) if _near_ground(field) else None
    follows_wmo = field.table < 128 or (field.table == 253 and field.centre != ECMWF)  # 253 is HARMONIE's
    return WMO_1.get(field.parameter[0]) if at_10_m and follows_wmo else None


def _near_ground(field: Field) -> bool:
    return field.level[0] == SURFACE or field.level in ((HEIGHT[field.edition], 10), (HEIGHT[field.edition], 0))
