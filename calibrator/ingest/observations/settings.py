"""The `[observations]` table of a site file."""

import re
from typing import ClassVar

from pydantic import field_validator

from calibrator.core.section import Location
from calibrator.ingest.tables.ids import AN_ID, is_station_id
from calibrator.ingest.tables.settings import ValueSettings


class ObservationSettings(ValueSettings):
    section: ClassVar[str] = "observations"

    source: Location  # a file, a zip, a folder, a glob, or INMET's API
    station: str | None = None  # of files that do not say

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


class MemorySettings(ObservationSettings):
    """For observations that are no file, and so have no site file."""

    def advice(self, key: str, example: str) -> str:
        kind, _, name = key.partition(".")
        return {
            "columns": f"rename it to {name}",
            "units": f"convert it, or state its unit in its name, like {name} ({example}), or in a `units` attribute",
            "station": "add a column or a dimension `station`",
            "variable": "give it a column for each variable",
            "duplicates": "keep one for each station and time",
        }.get(kind, "give the times as datetime64")
