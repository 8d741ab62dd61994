"""What a user can say about a table that the file does not."""

import codecs
import json
from typing import ClassVar, Literal, Self

from pydantic import ConfigDict, field_validator, model_validator

from calibrator.core import units
from calibrator.core.section import Section
from calibrator.core.variables import VARIABLES, Variable, lookup
from calibrator.ingest.tables.ids import AN_ID, is_station_id
from calibrator.ingest.tables.stamps import parse_zone


class TableSettings(Section):
    section: ClassVar[str]  # its name in the site file (--config)

    encoding: str | None = None  # of text without a byte-order mark that is not UTF-8
    sheet: str | None = None  # of a workbook in which several could be meant

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str | None) -> str | None:
        try:
            if encoding is not None:
                "a".encode(codecs.lookup(encoding).name)
        except (LookupError, ValueError):
            raise ValueError("expected the name of a text encoding, such as cp1252, cp1251 or gbk") from None
        return encoding

    def advice(self, key: str, example: object) -> str:
        """How a message asks for a setting."""
        return (
            f"set {key} = {json.dumps(example, ensure_ascii=False)} under [{self.section}] in the site file (--config)"
        )


class TimeSettings(TableSettings):
    timezone: str | None = None  # of times that state none; UTC by default
    date_order: Literal["DMY", "MDY", "YMD"] | None = None

    @field_validator("timezone")
    @classmethod
    def _is_zone(cls, zone: str | None) -> str | None:
        if zone is not None and parse_zone(zone) is None:
            raise ValueError("expected a time zone such as America/Sao_Paulo, or an offset such as -03:00")
        return zone


class Columns(Section):
    """Names of columns, or of NetCDF variables, that are not found by themselves. Every variable is a key."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, str | None]

    station: str | None = None
    time: str | None = None  # date and time, or the time of day beside `date`
    date: str | None = None
    wind_speed: str | None = None
    wind_gust: str | None = None
    wind_direction: str | None = None

    @model_validator(mode="after")
    def _are_variables(self) -> Self:
        for key in self.model_extra or ():
            if lookup(key) is None:
                keys = ", ".join(dict.fromkeys([*type(self).model_fields, *VARIABLES]))
                raise ValueError(f"{key!r} is not a known key; expected {keys}, or a wind like wind_speed_100m")
        return self

    def __hash__(self) -> int:
        return hash(tuple(self))


class ValueSettings(TimeSettings):
    station: str | None = None  # of files that do not say
    columns: Columns = Columns()
    units: str | dict[str, str] | None = None  # of files that do not say: one for all that it fits, or by variable
    variable: str | None = None  # of a table with a column for each station
    duplicates: Literal["first", "last"] | None = None  # which of a file's rows counts if they disagree

    @field_validator("station")
    @classmethod
    def _is_an_id(cls, station: str | None) -> str | None:
        if station is not None and not is_station_id(station):
            raise ValueError(f"expected {AN_ID}")
        return station

    @field_validator("units")
    @classmethod
    def _are_units(cls, chosen: str | dict[str, str] | None) -> str | dict[str, str] | None:
        if isinstance(chosen, str) and not any(units.parse(chosen, row.conversions) for row in VARIABLES.values()):
            raise ValueError("expected a unit such as m/s, km/h, knots, mph, 0.1 m/s, degF, kW, MWh or fraction")
        for name, unit in chosen.items() if isinstance(chosen, dict) else ():
            if (variable := lookup(name)) is None:
                raise ValueError(f"{name!r} is not a variable; expected one of {', '.join(VARIABLES)}")
            if not units.parse(unit, variable.conversions):
                raise ValueError(f"{unit!r} is not a known unit of {name}, such as {variable.symbol}")
        return chosen

    @field_validator("variable")
    @classmethod
    def _is_a_variable(cls, name: str | None) -> str | None:
        if name is not None and lookup(name) is None:
            raise ValueError(f"expected one of {', '.join(VARIABLES)}, or a wind like wind_speed_100m")
        return name

    def unit_of(self, variable: Variable) -> str | None:
        if isinstance(self.units, dict):
            return self.units.get(variable.name)
        return self.units if self.units and units.parse(self.units, variable.conversions) else None


class ForecastColumns(Columns):
    """`time` and `date` are those for which a row is valid."""

    init_time: str | None = None
    lead_time: str | None = None
    ensemble_member: str | None = None
    model: str | None = None


class ForecastTableSettings(ValueSettings):
    """The keys of `[forecasts]` for runs that come as tables."""

    section: ClassVar[str] = "forecasts"

    columns: ForecastColumns = ForecastColumns()
    model: str | None = None  # the weather model to read, of a file with several
