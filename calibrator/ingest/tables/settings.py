"""What a user can say about a table that the file does not."""

import codecs
import json
from typing import ClassVar, Literal

from pydantic import field_validator

from calibrator.core.section import Section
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

    def advice(self, key: str, example: str) -> str:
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
