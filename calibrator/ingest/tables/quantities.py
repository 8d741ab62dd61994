"""Which column holds a variable, and in what unit."""

import re
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from calibrator.core import units
from calibrator.core.errors import InputError
from calibrator.core.text import quoted, some_quoted, squash
from calibrator.core.units import Unit
from calibrator.core.variables import VARIABLES, Variable
from calibrator.ingest.tables.ids import station_id
from calibrator.ingest.tables.labels import BRACKETS, Label, matching
from calibrator.ingest.tables.numbers import numbers
from calibrator.ingest.tables.sensors import is_sensor
from calibrator.ingest.tables.settings import ValueSettings
from calibrator.ingest.tables.table import Table

STATION = [
    "station(id|code)|cdestacao|codigo(da)?estacao",
    "station",
    "codigo(wmo)?|code|siteid|stid|stn|wmo(id)?|icao",
    "estacao|estacion|site|mast",
    "id",
    "(station|site)name",
]
TURBINE = ["((wind)?turbine|turb|wtg)(id|no|number)", "((wind)?turbine|wtg)(name)?"]
PLACE = [f"((wind)?(farm|park)|plant|asset|location|point(st)?){end}" for end in ("id", "", "name")] + ["zoneid"]
NOT_A_STATION = re.compile(
    r"(air)?(temp|press|precip|rain|chuva|umid|humid|radia|dewp)(?:$|eratur|ure|ao|ita|fall|ade|ity|tion|cao|oint|ins)"
    r"|relativehum|(rh|u|v|u10|v10|value|valor|lat|latitude|record|obs|fcst|ch\d+(sd|m(in|ax)))$"
    r"|.*wind(speed|gust|dir|vel)|vento|(east|north)wardwind|.+(avg|stdev)$"
    r"|(anemo(meter)?|baro(meter)?|vane|batt(ery|v)?|spd|speed|dir|direction)[a-d]?\d*$|w[sd][a-d]$"
)
FORECAST = [row for row in VARIABLES.values() if row.family]
POINTS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
COMPASS = (
    *((f"(?i:{point})", str(22.5 * number)) for number, point in enumerate(POINTS.split())),
    ("(?i:vrb|calm)", ""),
)
TRUTHS = ("(?i:true|yes|y)", "1"), ("(?i:false|no|n)", "0")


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


def check_named(table: Table, settings: ValueSettings) -> None:
    """A misspelt setting must not let another column stand in."""
    for role, name in settings.columns:
        if name and not any(label.is_called(name) for label in table.labels):
            names = some_quoted(label.text for label in table.labels if label.text)
            raise InputError(f"{table.name}: no column is called {name!r}, as columns.{role} says; there are {names}")


def unit_of(table: Table, label: Label, variable: Variable, settings: ValueSettings) -> Unit | None:
    """By the column's name, or else by a column of units, its line in a legend, or the titles."""
    stated = stated_in(label, variable)
    if not any(map(units.is_stated, stated)):
        stated = _stated_elsewhere(table, label, variable)
    return agreed_unit(variable, stated, f"{table.name}, column {quoted(label.text)}", settings)


def _stated_elsewhere(table: Table, label: Label, variable: Variable) -> list[str]:
    is_speed = variable.conversions is units.SPEED
    column = table.find(
        "units", [f"({'wind|speed|windspeed' if is_speed else squash(variable.name)})?(units?|unidades?)"]
    )
    general = table.cells(column).texts if column is not None and not label.only else []
    lines = [",".join(cells) for cells in table.titles]
    legend = " ".join(line for line in lines if re.match(rf"[#\s]*{re.escape(label.text)}\s*[=:]", line))
    if is_speed:
        mentioned = units.mentioned_speeds(legend) or units.mentioned_speeds(" ".join(lines))
        return general or sorted(mentioned) or [table.detail("units?|unidades?") or ""]
    # What is said of the whole table may be meant for another variable.
    candidates = [*general, *BRACKETS.findall(legend or " ".join(lines)), table.detail("units?|unidades?") or ""]
    return [
        text for text in candidates if not text.isdecimal() and text != "m" and units.parse(text, variable.conversions)
    ]


def read_values(table: Table, columns: Sequence[int], variable: Variable, unit: Unit) -> NDArray[np.float64]:
    """By (row, column), in the variable's units but for `unit.per`."""
    words = COMPASS if variable.conversions is units.ANGLE else () if variable.conversions else TRUTHS
    large = 1000 <= variable.plausible[1] < np.inf and not variable.is_sum
    return numbers(table, columns, variable.conversions, unit, large=large, words=words)


def station_heading(table: Table, column: int) -> Label:
    """Of a column that is named after its station. Brackets that hold no unit are part of the id."""
    text, note = table.legible(table.labels[column].text), table.labels[column].note
    for bracket in BRACKETS.finditer(text):
        if not bracket[1].isdecimal() and any(units.parse(bracket[1], row.conversions) for row in FORECAST):
            text = text.replace(bracket[0], "")
        else:
            note = note.replace(bracket[1], "", 1)
    return Label(station_id(text), "", note)


def could_be_stations(labels: Sequence[Label]) -> bool:
    """Unless one of them is plainly something else."""
    known = [pattern for row in VARIABLES.values() for pattern in (*patterns(row), row.aliases or "-")]
    others = [label for label in labels if NOT_A_STATION.match(label.key) or is_sensor(label)]
    return bool(labels) and not (
        others
        or matching(labels, known)
        or matching([one for one in labels if not one.note], STATION + TURBINE + PLACE)
    )


def variable_of_stations(
    table: Table, columns: Sequence[int], choices: Sequence[Variable], settings: ValueSettings
) -> Variable:
    """What their columns hold: the variable that the settings name, or else the only one that their units allow."""
    names = [variable.name for variable in choices]
    if settings.variable:
        if settings.variable not in names:
            raise InputError(
                f"{table.name}: it holds {settings.variable}, as `variable` says; expected {' or '.join(names)}"
            )
        return choices[names.index(settings.variable)]
    notes = [note for column in columns if units.is_stated(note := station_heading(table, column).note)]
    fitting = [variable for variable in choices if all(units.parse(note, variable.conversions) for note in notes)]
    if len(fitting) > 1:
        advice = settings.advice("variable", "its name")
        raise InputError(f"{table.name}: it does not say which of {', '.join(names)} its stations have; {advice}")
    return (fitting or choices)[0]
