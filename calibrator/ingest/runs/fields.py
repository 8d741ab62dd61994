"""The fields that are wanted of a source: their names in files, and their units."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple, Self

import numpy as np

from calibrator.core import units
from calibrator.core.errors import InputError
from calibrator.core.text import some, squash
from calibrator.core.units import Unit
from calibrator.core.variables import (
    ALL_WINDS,
    HIGHEST_WIND,
    VARIABLES,
    WIND,
    Variable,
    lookup,
    wind_height,
    wind_names,
)

DIRECTION = VARIABLES["wind_direction"]
SCALARS = [row for row in VARIABLES.values() if row.aliases or row.grib]
# Squashed names, in which # stands for a height.
WIND_NAMES = {
    "u": "#u|uas|u#mt|#mucomponentofwind|(u|ua|ugrd|uwind|xwind|eastwardwind|windu|ucomponentofwind)#m?(aboveground)?",
    "v": "#v|vas|v#mt|#mvcomponentofwind|(v|va|vgrd|vwind|ywind|northwardwind|windv|vcomponentofwind)#m?(aboveground)?",
    "speed": "#si|sfcwind|#mwindspeed|(si|ws|wspd|ff|wind|windspeed)#m?(aboveground)?",
    "direction": "#wdir|(wdir|winddirection|windfromdirection)#m?(aboveground)?",
}
SI_UNITS = {"degC": "K", "hPa": "Pa"}  # where they are not ours
PER_HOUR = {"s s1 sec second": 3600, "h h1 hr hr1 hour hour1": 1, "d d1 day day1": 1 / 24}
ENERGY = {"jm2": Unit(1 / 3600), "wm2s": Unit(1 / 3600), "wsm2": Unit(1 / 3600), "whm2": Unit()}
ENERGY |= {"kjm2": Unit(1e3 / 3600), "mjm2": Unit(1e6 / 3600)}


class Key(NamedTuple):
    """A field of a file."""

    name: str  # of the tidy run's field that it goes into; for a wind, that of its speed
    part: str = ""  # of a wind: u, v, speed or direction

    @classmethod
    def wind(cls, part: str, height: int = 10) -> Self:
        return cls(wind_names(height).speed, part)

    @property
    def variable(self) -> Variable | None:
        """None for a station file's own."""
        return DIRECTION if self.part == "direction" else lookup(self.name)


def key_of_setting(name: str) -> Key:
    """`temperature`, `wind_speed_80m`, `wind_u_100m` or `wind_direction`, as the settings name fields."""
    if match := re.fullmatch(r"wind_(u|v|speed|direction)(?:_([1-9]\d{0,2})m)?", name):
        return Key.wind(match[1], int(match[2] or 10))
    return Key(name)


@lru_cache(4096)
def key_of_name(name: str) -> Key | None:
    """For a name that itself says which field it is, and at what height."""
    plain = squash(name)
    for part, pattern in WIND_NAMES.items():
        if re.fullmatch(pattern.replace("#", "[1-9][0-9]{0,2}"), plain):
            return Key.wind(part, int(re.sub(r"\D", "", plain) or 10))
    for row in SCALARS:
        names = "|".join(filter(None, [squash(row.name), row.aliases]))
        level = f"{row.height}m" if row.height else "surface|sfc|atmosphere"
        if re.fullmatch(f"({level}|total)?({names})(rate|flux)?({level})?", plain):
            return Key(row.name)
    return None


@dataclass(frozen=True)
class Wanted:
    names: tuple[str, ...]  # of tidy fields, and perhaps ALL_WINDS
    parameters: Mapping[Key, str]  # the variables or codes that the settings name for them
    unit_of: Callable[[Variable], str | None] = lambda _: None  # by the settings, for files that state none

    @classmethod
    def of(cls, variables: Sequence[Variable], predictors: Sequence[str]) -> Self:
        names = [name for variable in variables for name in variable.fields or [variable.name]] + list(predictors)
        return cls(tuple(dict.fromkeys(WIND.name if name == DIRECTION.name else name for name in names)), {})

    def units(self, key: Key) -> str:
        return (key.variable and self.unit_of(key.variable)) or ""

    def __contains__(self, key: Key | None) -> bool:
        if key is None or key.name in self.names:
            return key is not None
        return ALL_WINDS in self.names and 0 < (wind_height(key.name) or 0) <= HIGHEST_WIND

    def by_default(self, key: Key | None) -> bool:
        """Whether it is wanted, and the settings name no other in its place."""
        return key in self and all(key and named.name != key.name for named in self.parameters)

    @property
    def aloft(self) -> "Wanted":
        """The winds above 10 m among them."""
        names = tuple(name for name in self.names if name == ALL_WINDS or (wind_height(name) or 0) > 10)
        return Wanted(names, {key: text for key, text in self.parameters.items() if key.name in names}, self.unit_of)

    def __str__(self) -> str:
        titles = {WIND.name: "10 m wind", ALL_WINDS: f"wind up to {HIGHEST_WIND} m"}
        return " or ".join(titles.get(name, name) for name in self.names)

    def lacking(self, name: str, holds: Iterable[object], verb: str = "has") -> "LackingError":
        how = "u_parameter and v_parameter, or speed_parameter"
        if self.names != (WIND.name,):
            field = self.names[0].replace(ALL_WINDS, "wind_speed_100m")
            how = f'parameters = {{{field} = "…"}}'
        held = some(holds, 30) or "no variables"
        return LackingError(f"{name}: {verb} no {self}. It holds {held}. If it is among them, set {how}")


class LackingError(InputError):
    """A sound file has none of the wanted fields."""


def whole(keys: Iterable[Key]) -> set[str]:
    """The tidy fields that can be made of these."""
    keys = set(keys)
    return {name for name, part in keys if part in ("", "speed") or (part == "u" and Key(name, "v") in keys)}


class Measure(NamedTuple):
    """From a file's units to ours. What accumulates is brought to an hourly rate, or to that rate times hours."""

    unit: Unit | None  # None if the file does not say
    is_amount: bool = False

    def convert(self, values: np.ndarray, variable: Variable | None) -> np.ndarray:
        """Values without units are in ours, unless only SI makes sense of them, as of 288 for a temperature."""
        unit = self.unit
        if unit is None and variable and variable.units in SI_UNITS and np.isfinite(values).any():
            in_si = np.nanmedian(values) > 2 * variable.plausible[1]
            unit = variable.conversions[squash(SI_UNITS[variable.units])] if in_si else None
        if unit is None or unit == Unit():
            return values
        return values * np.float32(unit.scale) + np.float32(unit.offset)


def measure(key: Key, stated: str, name: str) -> Measure:
    """`name` is that of the file and its variable."""
    if (variable := key.variable) is None:
        return Measure(None)
    if stated.strip() in ("", variable.units):
        return Measure(Unit() if stated.strip() else None, variable.is_sum)
    if found := _measures(variable.name).get(squash(stated)):
        return found
    if unit := units.parse(stated, variable.conversions):
        return Measure(unit, variable.is_sum)
    if key.part == "direction":  # spelt in too many ways, and nearly always degrees
        return Measure(None)
    speed = variable.units == WIND.units
    expected = "a speed such as m s-1, km h-1 or knots" if speed else f"{variable.units} or the like, for {key.name}"
    raise InputError(f"{name} is in {stated!r}; expected {expected}")


@cache
def _measures(name: str) -> dict[str, Measure]:
    variable = lookup(name)
    assert variable
    measures = {spelling: Measure(unit, variable.is_sum) for spelling, unit in variable.conversions.items()}
    if variable.conversions == units.HEAT_FLUX:
        return measures | {spelling: Measure(unit, is_amount=True) for spelling, unit in ENERGY.items()}
    rates = {
        spelling + per + time: Measure(Unit(unit.scale * factor))
        for spelling, unit in variable.conversions.items()
        for times, factor in PER_HOUR.items()
        for time in times.split()
        for per in ("", "per")
    }
    return rates | measures if variable.is_sum else measures
