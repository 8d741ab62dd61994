"""The `[observations]` table of a site file."""

import re
from typing import ClassVar, Literal

from pydantic import field_validator

from calibrator.core.section import Location, Section
from calibrator.ingest.tables.ids import AN_ID, is_station_id
from calibrator.ingest.tables.settings import TimeSettings


class ObservationColumns(Section):
    """Names of columns, or of NetCDF variables, that are not found by themselves."""

    station: str | None = None
    time: str | None = None  # date and time, or the time of day beside `date`
    date: str | None = None
    wind_speed: str | None = None
    wind_gust: str | None = None
    wind_direction: str | None = None


class ObservationSettings(TimeSettings):
    section: ClassVar[str] = "observations"

    source: Location  # a file, a zip, a folder, a glob, or INMET's API
    station: str | None = None  # of files that do not say
    columns: ObservationColumns = ObservationColumns()
    units: Literal["m/s", "km/h", "knots", "mph"] | None = None  # of files that do not say; m/s by default
    duplicates: Literal["first", "last"] | None = None  # which of a file's rows counts if they disagree

    @field_validator("source")
    @classmethod
    def _holds_no_token(cls, source: str) -> str:
        if re.match(r"(?i)https?://.*/token/estacao/", source) and not source.rstrip("/").endswith("/{token}"):
            raise ValueError("end the address with /{token}, and put the token itself in the variable INMET_TOKEN")
        return source

    @field_validator("station")
    @classmethod
    def _is_an_id(cls, station: str | None) -> str | None:
        if station is not None and not is_station_id(station):
            raise ValueError(f"expected {AN_ID}")
        return station
