"""What can be read from an hourly record, and how it is recognised."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from calibrator.core import units
from calibrator.core.errors import InputError
from calibrator.core.text import some_quoted, squash
from calibrator.core.units import Unit, Units
from calibrator.ingest.observations.settings import ObservationSettings
from calibrator.ingest.tables.labels import Label


@dataclass(frozen=True)
class Quantity:
    name: str
    spellings: tuple[str, ...]  # patterns for a column's squashed name, the surest first
    units: Units
    si: str
    large: bool = False  # may be written with a thousands separator

    @cached_property
    def patterns(self) -> list[str]:
        """A name may end in the mast's height, a statistic and a unit: `ws_10m_avg_kmh`."""
        unit = "|".join(self.units)
        return [
            f"(?:{spelling})(?:(?:at)?10m?|avg|mean)*(?:in)?(?P<unit>{unit})?(?:avg|mean)?"
            for spelling in self.spellings
        ]

    def stated_in(self, label: Label) -> list[str]:
        """The unit in a column's name and the one in its note."""
        matches = (re.fullmatch(pattern, label.key) for pattern in self.patterns)
        return [next((match["unit"] or "" for match in matches if match), ""), label.note]

    def unit(self, statements: Iterable[str], place: str, settings: ObservationSettings) -> Unit | None:
        """The unit on which the file's statements and the settings agree; None if none of them says."""
        said = {units.spelling(text): text for text in statements if units.spelling(text)}
        if self.units is units.ANGLE:  # INMET's portal labels its directions m/s
            return next((self.units[spelling] for spelling in said if spelling in self.units), None)
        if settings.units and self.units is units.SPEED:
            said = {spelling: text for spelling, text in said.items() if spelling in self.units}
            said.setdefault(squash(settings.units), f"units = {settings.units}")
        if unknown := [text for spelling, text in said.items() if spelling not in self.units]:
            advice = settings.advice("units", "m/s") if self.units is units.SPEED else f"give it in {self.si}"
            raise InputError(f"{place}: {some_quoted(unknown)} is not a known unit of {self.name}; {advice}")
        found = {self.units[spelling] for spelling in said}
        if len(found) > 1:
            raise InputError(f"{place}: the units {some_quoted(said.values())} disagree; mend the file or the setting")
        return found.pop() if found else None


SPEED = Quantity(
    "wind_speed",
    (
        "windspeed|ventovelocidadehoraria|velvento|venvel|velocidade(do)?vento|ventovelocidade|velocidad(del)?viento",
        "(mean|avg|average)windspeed|ws|wspd|windspd|speed|(wind)?velocity|velocidade|ff|si10",
        "wind|vento",
    ),
    units.SPEED,
    "m s-1",
)
GUST = Quantity(
    "wind_gust",
    ("windgusts?(speed)?|windspeedofgust|gusts?(speed)?|ventorajadamaxima|rajvento|venraj|rajada((do|de)?vento)?",),
    units.SPEED,
    "m s-1",
)
DIRECTION = Quantity(
    "wind_direction",
    # Files that were saved again have often lost the accents of DIREÇÃO.
    (r"wind(from)?dir(ection)?|ventodire\w*horaria\w*|dirvento|vendir|direcao((do)?vento)?|direction|wdir|wd",),
    units.ANGLE,
    "degree",
)
WIND = (SPEED, GUST, DIRECTION)

STATION = [
    "station(id|code)|cdestacao|codigo(da)?estacao",
    "station",
    "codigo(wmo)?|code|siteid|stid|stn|wmo(id)?|icao",
    "estacao|estacion|site|mast",
    "id",
    "(station|site)name",
]
