"""The `[forecasts]` table of a site file, and the presets."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, field_validator, model_validator

from calibrator.core.section import Location, Section
from calibrator.ingest.files import split_query
from calibrator.ingest.limits import MAX_LEAD_HOURS
from calibrator.ingest.runs.fields import Key, key_of_setting
from calibrator.ingest.runs.template import check_template, fill, is_template, without_steps


@dataclass(frozen=True)
class Preset:
    address: str
    layout: str
    run_hours: tuple[int, ...]
    latency_hours: int
    leads: tuple[int, ...]
    parameters: tuple[tuple[str, str], ...] = ()  # where the codes are not standard and no descriptor is found


CPTEC = "https://dataserver.cptec.inpe.br/dataserver_modelos/eta"
PRESETS = {
    "eta-8km": Preset(
        f"{CPTEC}/ams_08km/brutos",
        "{start:%Y/%m/%d/%H}/Eta_ams_08km_{start}_{valid}.grib2",
        run_hours=(0, 12),
        latency_hours=7,
        leads=tuple(range(265)),
    ),
    "eta-40km": Preset(
        f"{CPTEC}/ams_40km/brutos",
        "{start:%Y/%m/%d/%H}/eta_40km_{start}+{valid}.grb",
        run_hours=(0,),
        latency_hours=7,
        leads=tuple(range(265)),
        parameters=(("wind_u", "9"), ("wind_v", "10")),
    ),
    "gfs": Preset(
        "https://noaa-gfs-bdp-pds.s3.amazonaws.com",
        "gfs.{start:%Y%m%d/%H}/atmos/gfs.t{start:%H}z.pgrb2.0p25.f{lead:03d}",
        run_hours=(0, 6, 12, 18),
        latency_hours=6,
        leads=(*range(120), *range(120, 385, 3)),
    ),
}

Parameter = Annotated[str, Field(min_length=1), BeforeValidator(lambda name: str(name) if type(name) is int else name)]


class ForecastSettings(Section):
    source: Location | None = Field(None, repr=False)  # a file, folder, glob or template; a URL may hold a secret
    preset: Literal["eta-8km", "eta-40km", "gfs"] | None = None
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
        """Where the runs are. Under a preset, a server or a folder on one takes the place of the preset's own."""
        if self.preset is None:
            return str(self.source)
        preset = PRESETS[self.preset]
        address, query = split_query(self.source or preset.address)
        if "://" not in address or is_template(address) or re.search(r"\*|\.(gri?b[12]?|ctl|nc|f\d{3})$", address):
            return str(self.source)
        if address.startswith("http") and address.rstrip("/").count("/") == 2:
            address = address.rstrip("/") + urlsplit(preset.address).path
        return f"{address.rstrip('/')}/{preset.layout}{query}"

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
