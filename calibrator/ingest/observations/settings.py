"""The `[observations]` table of a site file."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, Field, field_validator

from calibrator.core.section import Location
from calibrator.ingest.tables.settings import ValueSettings

# Ids, or patterns like "T??".
Turbines = Annotated[tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


class ObservationSettings(ValueSettings):
    section: ClassVar[str] = "observations"

    source: Location  # a file, a zip, a folder, a glob, or INMET's API
    stamps: Literal["start", "end"] | None = None  # of a reading's interval; its end, unless the file says otherwise
    interval_minutes: float | None = Field(None, gt=0, le=60)  # between readings; found from their times by default
    accumulation_hours: int | None = Field(None, ge=1, le=744)  # that each value of a sum covers, if files do not say
    farms: dict[str, Turbines] = Field(default_factory=dict)

    @field_validator("source")
    @classmethod
    def _holds_no_token(cls, source: str) -> str:
        if re.match(r"(?i)https?://.*/token/estacao/", source) and not source.rstrip("/").endswith("/{token}"):
            raise ValueError("end the address with /{token}, and put the token itself in the variable INMET_TOKEN")
        return source

    def turbines(self, farm: str, ids: Iterable[str]) -> list[str]:
        """Those of the ids that are the farm's."""
        patterns = self.farms[farm]
        return [one for one in ids if one in patterns or any(fnmatchcase(one, pattern) for pattern in patterns)]


class MemorySettings(ObservationSettings):
    """For observations that are no file, and so have no site file."""

    def advice(self, key: str, example: object) -> str:
        kind, _, name = key.partition(".")
        return {
            "columns": f"rename it to {name}",
            "units": f"convert it, or state its unit in its name, like {name} ({example}), or in a `units` attribute",
            "station": "add a column or a dimension `station`",
            "variable": "give it a column for each variable",
            "accumulation_hours": "add a column precipitation_hours, or an attribute accumulation_hours",
            "interval_minutes": "give it as power",
            "farms": "add them up first",
            "duplicates": "keep one for each station and time",
        }.get(kind, "give the times as datetime64, with their zone")
