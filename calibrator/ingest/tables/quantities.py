"""Which column holds a variable, and in what unit."""

import re
from collections.abc import Iterable
from functools import cache

from calibrator.core import units
from calibrator.core.errors import InputError
from calibrator.core.text import some_quoted, squash
from calibrator.core.units import Unit
from calibrator.core.variables import Variable
from calibrator.ingest.tables.labels import Label
from calibrator.ingest.tables.settings import ValueSettings

STATION = [
    "station(id|code)|cdestacao|codigo(da)?estacao",
    "station",
    "codigo(wmo)?|code|siteid|stid|stn|wmo(id)?|icao",
    "estacao|estacion|site|mast|(wind)?farm(id)?",
    "id",
    "(station|site)name",
]


@cache
def patterns(variable: Variable) -> list[str]:
    """A name may end in the mast's height, a statistic and a unit: `ws_10m_avg_kmh`."""
    unit = "|".join(spelling for spelling in variable.conversions if not spelling.isdecimal())
    return [
        f"(?:{spelling})(?:(?:at)?10m?|avg|mean)*(?:in)?(?P<unit>{unit})?(?:avg|mean)?"
        for spelling in (*variable.columns, squash(variable.name))
    ]


def stated_in(label: Label, variable: Variable) -> list[str]:
    """The unit in a column's name and the one in its note."""
    matches = (re.fullmatch(pattern, label.key) for pattern in patterns(variable))
    return [next((match["unit"] or "" for match in matches if match), ""), label.note]


def agreed_unit(variable: Variable, statements: Iterable[str], place: str, settings: ValueSettings) -> Unit | None:
    """The unit on which the file's statements and the settings agree; None if none of them says."""
    said = {text: units.parse(text, variable.conversions) for text in statements if units.is_stated(text)}
    if variable.conversions is units.ANGLE or not variable.conversions:  # INMET's portal labels its directions m/s
        return next(filter(None, said.values()), None)
    if chosen := settings.unit_of(variable):
        said = {text: unit for text, unit in said.items() if unit}
        said[f"units = {chosen}"] = units.parse(chosen, variable.conversions)
    if unknown := [text for text, unit in said.items() if unit is None]:
        advice = settings.advice(f"units.{variable.name}", "the unit")
        raise InputError(
            f"{place}: {some_quoted(unknown)} is not a known unit of {variable.name}, such as {variable.symbol}; "
            f"if it is the right column, {advice}"
        )
    if len(found := set(said.values())) > 1:
        raise InputError(f"{place}: the units {some_quoted(said)} disagree; mend the file or the setting")
    return found.pop() if found else None
