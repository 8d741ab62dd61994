"""The tables of a site file. `docs/settings.md` explains each key."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from calibrator.core.errors import SettingsError
from calibrator.core.section import Location, Section
from calibrator.core.variables import WIND, Variable, target
from calibrator.ingest.observations import ObservationSettings
from calibrator.ingest.runs import ForecastSettings
from calibrator.ingest.stations import StationSettings
from calibrator.models.catalogue import MODELS, suited_to
from calibrator.models.interface import LEADING
from calibrator.models.paper import McmcSettings, PaperSettings

NAME = r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}"  # of a weather model or a source; it becomes part of a path


def _known_models(names: tuple[str, ...]) -> tuple[str, ...]:
    for name in names:
        if name not in MODELS:
            raise ValueError(f"there is no model {name!r}; choose from {', '.join(MODELS)}")
    return tuple(dict.fromkeys(names))


def _known_variable(name: str) -> str:
    try:
        return target(name).name
    except SettingsError as error:
        raise ValueError(str(error)) from None


def _plain_name(name: str) -> str:
    if not re.fullmatch(NAME, name):
        raise ValueError(f"{name!r} cannot be a name; use letters, digits, _ and -")
    return name


ModelNames = Annotated[tuple[str, ...], AfterValidator(_known_models)]
VariableName = Annotated[str, AfterValidator(_known_variable)]
Name = Annotated[str, AfterValidator(_plain_name)]


class Forecasts(ForecastSettings):
    """The leading weather model, and the others."""

    name: Name | None = None
    also: dict[Name, ForecastSettings] = Field(default_factory=dict)

    @property
    def by_model(self) -> dict[str, ForecastSettings]:
        """The others are in order of name, so that no result depends on the order of a file's tables."""
        return {LEADING: self, **dict(sorted(self.also.items()))}

    def title(self, key: str) -> str:
        return key or self.name or (self.preset if self.preset and self.preset not in self.also else "leading")

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        if len({self.title(key).lower() for key in self.by_model}) <= len(self.also):
            raise ValueError("two weather models have the same name; give each its own")
        return self


class Observations(ObservationSettings):
    also: dict[Name, ObservationSettings] = Field(default_factory=dict)

    @property
    def by_source(self) -> dict[str, ObservationSettings]:
        return {"": self, **dict(sorted(self.also.items()))}


class CycleSettings(Section):
    hours: tuple[Annotated[int, Field(ge=0, le=23)], ...] = Field((0, 12), min_length=1)
    variables: tuple[VariableName, ...] = Field((WIND.name,), min_length=1)
    models: ModelNames = Field(("adaptive",), min_length=1)
    models_for: dict[VariableName, Annotated[ModelNames, Field(min_length=1)]] = Field(default_factory=dict)
    inference: Literal["filter", "mcmc"] = "filter"
    horizon_hours: int = Field(24, ge=1, le=240)
    step_hours: int = Field(1, ge=1, le=240)
    members: int = Field(50, ge=2, le=1000)
    spin_up_days: int = Field(60, ge=0, le=3660)
    block_size: int = Field(100, ge=1, le=1000)

    @property
    def targets(self) -> list[Variable]:
        return [target(name) for name in dict.fromkeys(self.variables)]

    @property
    def leads(self) -> range:
        """Those that are published."""
        return range(self.step_hours, self.horizon_hours + 1, self.step_hours)

    def models_of(self, variable: Variable) -> tuple[str, ...]:
        return self.models_for.get(variable.name, self.models)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.leads:
            raise ValueError(f"step_hours, {self.step_hours}, is beyond horizon_hours, {self.horizon_hours}")
        for variable in self.targets:
            if unsuited := [name for name in self.models_of(variable) if name not in suited_to(variable)]:
                raise ValueError(
                    f"the model {unsuited[0]} does not suit {variable.name}; choose from "
                    f"{', '.join(suited_to(variable))} (for that variable alone, under [cycle.models_for])"
                )
        return self


class FieldSettings(Section):
    models: ModelNames = ()
    static: Location | None = None
    bounds: tuple[float, float, float, float] | None = None

    @field_validator("bounds")
    @classmethod
    def _in_order(cls, bounds: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if bounds and not (-90 <= bounds[0] < bounds[1] <= 90 and all(-180 <= edge <= 180 for edge in bounds[2:])):
            raise ValueError("expected [south, north, west, east] in degrees, with longitudes from -180 to 180")
        return bounds


class StorageSettings(Section):
    archive: Location = Field("archive", validate_default=True)
    publish: Location = Field("published", validate_default=True)
    keep_days: int | None = Field(None, ge=1)
    keep_published_days: int | None = Field(None, ge=14)  # a cycle is verified and reported on for that long
    lease_seconds: float = Field(60, ge=2)

    @model_validator(mode="after")
    def _apart(self) -> "StorageSettings":
        if self.archive.rstrip("/") == self.publish.rstrip("/"):
            raise ValueError("archive and publish must be different locations")
        return self


class DaskSettings(Section):
    scheduler: str | None = None
    workers: int | None = Field(None, ge=1, le=256)


class PrefectSettings(Section):
    api_url: str | None = Field(None, repr=False)
    retries: int = Field(3, ge=0, le=50)


class ServeSettings(Section):
    name: str = Field("site", pattern=r"^[A-Za-z0-9_.-]+$")
    cycle_cron: str | None = None
    metrics_host: str = "127.0.0.1"
    metrics_port: int | None = Field(None, ge=1, le=65535)


class Settings(Section):
    """A whole site file."""

    stations: StationSettings
    forecasts: Forecasts
    observations: Observations
    cycle: CycleSettings = CycleSettings()
    storage: StorageSettings = Field({}, validate_default=True)
    field: FieldSettings = FieldSettings()
    paper: PaperSettings = PaperSettings()
    mcmc: McmcSettings = McmcSettings()
    dask: DaskSettings = DaskSettings()
    prefect: PrefectSettings = PrefectSettings()
    serve: ServeSettings = ServeSettings()

    @model_validator(mode="after")
    def _fields_have_spatial_models(self) -> "Settings":
        spatial = [name for name, entry in MODELS.items() if entry.spatial]
        for name in self.field.models:
            if name not in spatial:
                raise ValueError(f"[field] models: {name} is not spatial; choose from {', '.join(spatial)}")
            if not any(name in self.cycle.models_of(variable) for variable in self.cycle.targets):
                raise ValueError(f"[field] models: {name} must be in [cycle] models too")
        return self
