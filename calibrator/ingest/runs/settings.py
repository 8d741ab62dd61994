"""The `[forecasts]` table of a site file."""

import re
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, field_validator, model_validator

from calibrator.core.section import Location
from calibrator.ingest.files import split_query
from calibrator.ingest.limits import MAX_LEAD_HOURS
from calibrator.ingest.runs.fields import Key, key_of_setting
from calibrator.ingest.runs.presets import PRESETS
from calibrator.ingest.runs.template import check_template, fill, is_template, without_steps
from calibrator.ingest.tables.settings import ForecastTableSettings

Parameter = Annotated[str, Field(min_length=1), BeforeValidator(lambda name: str(name) if type(name) is int else name)]


class ForecastSettings(ForecastTableSettings):
    source: Location | None = Field(None, repr=False)  # a file, folder, glob or template; a URL may hold a secret
    preset: Literal["eta-8km", "eta-40km", "gfs", "gefs", "ecmwf", "ecmwf-ens"] | None = None
    latency_hours: int = Field(0, ge=0, le=MAX_LEAD_HOURS)
    max_lead_hours: int = Field(264, ge=1, le=MAX_LEAD_HOURS)
    wait_minutes: float = Field(0, ge=0)
    run_hours: tuple[Annotated[int, Field(ge=0, le=23)], ...] | None = Field(None, min_length=1)
    step_hours: int | None = Field(None, ge=1, le=24)
    u_parameter: Parameter | None = None
    v_parameter: Parameter | None = None
    speed_parameter: Parameter | None = None
    predictors: tuple[Annotated[str, Field(pattern=r"^\w[\w .()%+-]*$")], ...] = ()  # beyond the variables' defaults
    parameters: dict[str, Parameter] = Field(default_factory=dict)  # the variable or code of any field
    accumulation: Literal["start", "step"] | Annotated[int, Field(ge=1)] | None = None  # where the files do not say
    members: int | None = Field(None, ge=1)  # the first so many, where a preset has files for each
    requests_per_minute: float | None = Field(None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _preset_latency(cls, given: Any) -> Any:
        if isinstance(given, dict) and (preset := PRESETS.get(str(given.get("preset")))):
            return {"latency_hours": preset.latency_hours} | given
        return given

    @field_validator("source")
    @classmethod
    def _usable_template(cls, source: str | None) -> str | None:
        if source and is_template(source):
            check_template(source)
        return source

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.source or self.preset):
            raise ValueError(f"give a source, or a preset ({', '.join(PRESETS)})")
        if (self.u_parameter is None) != (self.v_parameter is None):
            raise ValueError("give both u_parameter and v_parameter, or neither")
        for name in self.parameters:
            if not key_of_setting(name).variable and name not in self.predictors:
                raise ValueError(f"parameters: {name!r} is no predictor, nor a field like temperature or wind_u_100m")
        return self

    @property
    def location(self) -> str:
        """Where the runs are, or the first of the places where they may be."""
        return self.layouts()[0][0]

    def layouts(self, *, aloft: bool = False) -> list[list[str]]:
        """The ways in which a run may be laid out, each as the templates of its members, or of their winds `aloft`.

        Under a preset, a server or a folder on one takes the place of the preset's own.
        """
        preset = PRESETS.get(str(self.preset))
        address, query = split_query(self.source or (preset.address if preset else ""))
        own = "://" not in address or is_template(address) or re.search(r"\*|\.(gri?b[12]?|ctl|nc|f\d{3})$", address)
        if own or not preset:
            return [] if aloft else [[str(self.source)]]
        if address.startswith("http") and address.rstrip("/").count("/") == 2:
            address = address.rstrip("/") + urlsplit(preset.address).path
        return [
            [
                f"{address.rstrip('/')}/{layout.replace('{member}', one)}{query}"
                for one in preset.members[: self.members]
            ]
            for layout in ([preset.aloft] if aloft else preset.layouts)
            if layout
        ]

    @property
    def leads(self) -> list[int]:
        """The leads that a template is expected to have."""
        leads = PRESETS[self.preset].leads if self.preset else range(self.max_lead_hours + 1)
        return [lead for lead in leads if lead <= self.max_lead_hours and lead % (self.step_hours or 1) == 0]

    @property
    def named(self) -> dict[Key, str]:
        """The fields whose variables or codes are given."""
        winds = {"wind_u": self.u_parameter, "wind_v": self.v_parameter, "wind_speed": self.speed_parameter}
        return {key_of_setting(field): text for field, text in (winds | self.parameters).items() if text}

    def starts(self, first: int, last: int) -> list[int]:
        """The hours at which a template is looked up. On a local disk, looking at every one costs nothing."""
        usual = PRESETS[self.preset].run_hours if self.preset else (0, 12) if "://" in self.location else range(24)
        hours = sorted(self.run_hours or usual)
        names = {fill(without_steps(self.location), hour): hour for hour in reversed(hours)}  # it may name only the day
        return [hour for hour in range(first, last + 1) if hour % 24 in names.values()]
