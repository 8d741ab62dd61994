"""A site's settings: its `site.toml`, with the environment on top."""

import difflib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_type_hints

from pydantic import AfterValidator, Field, ValidationError, field_validator, model_validator

from calibrator.core.errors import InputError, SettingsError
from calibrator.core.section import Location, Section
from calibrator.ingest.files import display_name, read_bytes
from calibrator.ingest.observations import ObservationSettings
from calibrator.ingest.runs import ForecastSettings
from calibrator.ingest.stations import StationSettings
from calibrator.models.paper import McmcSettings, PaperSettings

ENVIRONMENT_PREFIX = "CALIBRATOR_"
MAX_SITE_FILE_BYTES = 2**20
MODELS = ("adaptive", "mos", "gop", "semos", "dmos", "dgop", "stemos", "emos", "climatology", "raw")
SPATIAL_MODELS = ("adaptive", "gop", "semos", "dgop", "stemos")
SomeSection = TypeVar("SomeSection", bound=Section)


def _known_models(names: tuple[str, ...]) -> tuple[str, ...]:
    for name in names:
        if name not in MODELS:
            raise ValueError(f"there is no model {name!r}; choose from {', '.join(MODELS)}")
    return tuple(dict.fromkeys(names))


ModelNames = Annotated[tuple[str, ...], AfterValidator(_known_models)]


class CycleSettings(Section):
    hours: tuple[Annotated[int, Field(ge=0, le=23)], ...] = Field((0, 12), min_length=1)
    models: ModelNames = Field(("adaptive",), min_length=1)
    inference: Literal["filter", "mcmc"] = "filter"
    horizon_hours: int = Field(24, ge=1, le=240)
    members: int = Field(50, ge=2, le=1000)
    spin_up_days: int = Field(60, ge=0, le=3660)
    block_size: int = Field(100, ge=1, le=1000)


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
    """The tables of a site file. `docs/settings.md` explains each key."""

    stations: StationSettings
    forecasts: ForecastSettings
    observations: ObservationSettings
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
        for name in self.field.models:
            if name not in SPATIAL_MODELS:
                raise ValueError(f"[field] models: {name} is not spatial; choose from {', '.join(SPATIAL_MODELS)}")
            if name not in self.cycle.models:
                raise ValueError(f"[field] models: {name} must be in [cycle] models too")
        return self


Config = Settings | str | Path


def load_settings(config: Config, environment: Mapping[str, str] | None = None) -> Settings:
    """Read a site file. `CALIBRATOR_<TABLE>__<KEY>` in the environment overrides any of its settings."""
    if isinstance(config, Settings):
        return config
    location, name = str(config), display_name(str(config))
    tables = _read_tables(location, name)
    overrides = _overrides(os.environ if environment is None else environment)
    for (table, key), value in overrides.items():
        if isinstance(tables.setdefault(table, {}), dict):
            tables[table][key] = value
    folder = location.rpartition("/")[0] if "://" in location else Path(location).absolute().parent
    try:
        return Settings.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        raise SettingsError(f"{name}: {_explain(error, overrides)}") from None


def settings_from_files(
    forecasts: str | Path, observations: str | Path, stations: str | Path, *, latency_hours: int = 0
) -> Settings:
    """The settings of a site that is just three sources, with the defaults for all else."""
    tables = {
        "forecasts": {"source": str(forecasts), "latency_hours": latency_hours},
        "observations": {"source": str(observations)},
        "stations": {"source": str(stations)},
    }
    try:
        return Settings.model_validate(tables)
    except ValidationError as error:
        raise SettingsError(_explain(error, {})) from None


def input_files(config: Config | None) -> list[str]:
    """The site file, if it is one, and the sources that it names."""
    if config is None:
        return []
    settings = load_settings(config)
    sources = [settings.stations.source, settings.forecasts.location, settings.observations.source]
    return sources if isinstance(config, Settings) else [str(config), *sources]


def with_changes(section: SomeSection, **changes: Any) -> SomeSection:
    """A checked copy with some keys changed. None leaves a key as it is."""
    given = {key: value for key, value in changes.items() if value is not None}
    try:
        return type(section).model_validate(
            {**{key: getattr(section, key) for key in section.model_fields_set}, **given}
        )
    except ValidationError as error:
        problem = error.errors()[0]
        place = "".join(f"{key}: " for key in problem["loc"][:1])
        raise SettingsError(place + problem["msg"].removeprefix("Value error, ")) from None


def _read_tables(location: str, name: str) -> dict[str, Any]:
    try:
        data = read_bytes(location, limit=MAX_SITE_FILE_BYTES)
    except InputError as error:
        raise SettingsError(f"{error}; `calibrator init DIR` writes a site file") from None
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise SettingsError(f"{name}, line {line}: not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{name}: not valid TOML: {error}") from None


def _overrides(environment: Mapping[str, str]) -> dict[tuple[str, str], Any]:
    """Kubernetes sets variables such as CALIBRATOR_PORT, so only names with a double underscore count."""
    overrides = {}
    for variable, text in environment.items():
        table, separator, key = variable.removeprefix(ENVIRONMENT_PREFIX).lower().partition("__")
        if variable.startswith(ENVIRONMENT_PREFIX) and separator:
            overrides[table, key] = _parsed(variable, text)
    return overrides


def _parsed(variable: str, text: str) -> Any:
    if not text.lstrip().startswith(("[", "{")):
        return text or None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        raise SettingsError(f'{variable}: write a list as in TOML, like [0, 12] or ["adaptive"]') from None


def _explain(error: ValidationError, overrides: Mapping[tuple[str, str], Any]) -> str:
    # A misspelt key also leaves one missing, and the misspelling is the news.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    table, key = (*map(str, problem["loc"]), "", "")[:2]
    place = f"[{table}] {key}".strip() if table else ""
    if (table, key) in overrides:
        place += f" (set by {ENVIRONMENT_PREFIX}{table.upper()}__{key.upper()})"
    if problem["type"] == "extra_forbidden":
        return f"{place} is not a setting; {_suggestion(table, key)}"
    if problem["type"] == "missing":
        return f"{place} is missing"
    message = 'expected a list, like [0, 12] or ["adaptive"]' if problem["type"] == "tuple_type" else problem["msg"]
    return f"{place}: {message.removeprefix('Value error, ')}".removeprefix(": ")


def _suggestion(table: str, key: str) -> str:
    keys = {
        name: list(section.model_fields)
        for name, section in get_type_hints(Settings).items()
        if name in Settings.model_fields
    }
    word, choices = (key, keys[table]) if key else (table, list(keys))
    homes = [name for name in keys if word in keys[name]]
    if len(homes) == 1:
        return f"{word} belongs under [{homes[0]}]"
    close = difflib.get_close_matches(word, choices, n=1)
    return f"did you mean {close[0]}?" if close else f"expected one of {', '.join(choices)}"
