"""Reading the settings: a site file or a few sources, with the environment on top."""

import difflib
import glob
import os
import re
import tomllib
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from pydantic import ValidationError

from calibrator.core.errors import InputError, SettingsError
from calibrator.core.section import Section
from calibrator.ingest.files import display_name, read_bytes
from calibrator.models.interface import LEADING
from calibrator.site.settings import NAME, Settings

ENVIRONMENT_PREFIX = "CALIBRATOR_"
MAX_SITE_FILE_BYTES = 2**20
SomeSection = TypeVar("SomeSection", bound=Section)
Config = Settings | str | Path
Keys = tuple[str, ...]  # a setting's tables, and its own key


def load_settings(config: Config, environment: Mapping[str, str] | None = None) -> Settings:
    """Read a site file. `CALIBRATOR_<TABLE>__<KEY>` in the environment overrides any of its settings."""
    if isinstance(config, Settings):
        return config
    location, name = str(config), display_name(str(config))
    folder = location.rpartition("/")[0] if "://" in location else Path(location).absolute().parent
    overrides = _overrides(os.environ if environment is None else environment)
    return _validated(_laid_over(_read_tables(location, name), overrides), overrides, f"{name}: ", folder)


def settings_from_files(
    forecasts: str | Path | Sequence[str | Path],
    observations: str | Path,
    stations: str | Path,
    *,
    latency_hours: int | None = None,
) -> Settings:
    """The settings of a site that is just its sources, with the environment or the defaults for all else.

    Each of several `forecasts` is a weather model, as `PATH` or `NAME=PATH`. The first leads.
    """
    paths = [forecasts] if isinstance(forecasts, str | Path) else forecasts
    return settings_with(None, source_keys(paths, observations, stations), latency_hours=latency_hours)


def settings_with(config: Config | None, given: Mapping[Keys, Any], **of_every_weather_model: Any) -> Settings:
    """A site's settings, or the environment's, under those `given`. None is not given. Paths start where we are."""
    if config is None:
        tables = _laid_over({}, overrides := _overrides(os.environ))
    else:
        settings, overrides = load_settings(config), {}
        tables = settings.model_dump(exclude_unset=True) | {"storage": settings.storage.model_dump()}
    given = {keys: value for keys, value in given.items() if value is not None}
    tables = _laid_over(tables, given)
    if isinstance(leading := tables.get("forecasts"), dict) and isinstance(others := leading.get("also", {}), dict):
        for table in (leading, *others.values()):
            table |= {key: value for key, value in of_every_weather_model.items() if value is not None}
    return _validated(tables, overrides.keys() - given.keys(), "", Path.cwd())


def source_keys(
    forecasts: Sequence[str | Path],
    observations: str | Path | None,
    stations: str | Path | None,
    site: Settings | None = None,
) -> dict[Keys, Any]:
    """The settings that sources given by their paths stand for.

    A weather model that the `site` knows by name keeps its table. A new one takes the leading one's latency.
    """
    keys: dict[Keys, Any] = {
        ("observations", "source"): observations and str(observations),
        ("stations", "source"): stations and str(stations),
    }
    named, known = _named(forecasts), {name.lower() for name in site.forecasts.also} if site else set()
    unknown = [name for name in named if name.lower() not in known]
    leading = next((name for name in unknown if site and name == site.forecasts.title(LEADING)), [*unknown, None][0])
    for name, path in named.items():
        table = ("forecasts",) if name == leading else ("forecasts", "also", name)
        keys[(*table, "source")] = path
        if name == leading and (len(named) > 1 or path != str(forecasts[0])):
            keys["forecasts", "name"] = name
        elif site and name != leading and name in unknown:
            keys[(*table, "latency_hours")] = site.forecasts.latency_hours
    return keys


def given_hours(settings: Settings, hours: Sequence[int] | None) -> Sequence[int] | None:
    """A backtest's cycle hours: those of its argument or of the environment, but not those of a site file."""
    return settings.cycle.hours if hours is not None or f"{ENVIRONMENT_PREFIX}CYCLE__HOURS" in os.environ else None


def choice_keys(models: Sequence[str] | None, variable: str | None) -> dict[Keys, Any]:
    """The settings that a choice of models, or of one variable, stands for."""
    return {
        ("cycle", "models"): models,
        ("cycle", "models_for"): None if models is None else {},
        ("cycle", "variables"): None if variable is None else [variable],
        ("field", "models"): None if models is None and variable is None else [],
    }


def only_models(settings: Settings, models: Sequence[str]) -> Settings:
    """Each variable keeps those of its models that are named. If one is no variable's, all get them all."""
    kept = {
        one.name: [name for name in models if name in settings.cycle.models_of(one)] for one in settings.cycle.targets
    }
    keys = choice_keys(models, None)
    if {name for own in kept.values() for name in own} == set(models):
        kept = {name: own for name, own in kept.items() if own}
        keys |= {("cycle", "variables"): list(kept), ("cycle", "models_for"): kept}
    return settings_with(settings, keys)


def input_files(config: Config | None) -> list[str]:
    """The site file, if it is one, and the sources that it names."""
    if config is None:
        return []
    settings = load_settings(config)
    sources = [
        settings.stations.source,
        *(source.location for source in settings.forecasts.by_model.values()),
        *(source.source for source in settings.observations.by_source.values()),
    ]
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


def _named(forecasts: Sequence[str | Path]) -> dict[str, str]:
    """Without a name, a weather model is called after its file. A file whose own name has `=` is that file."""
    named: dict[str, str] = {}
    for number, text in enumerate(map(str, forecasts), 1):
        if (match := re.fullmatch(f"({NAME})=(.+)", text, re.DOTALL)) and not glob.glob(text):  # noqa: PTH207
            if match[1].lower() in map(str.lower, named):
                raise SettingsError(f"two weather models are called {match[1]!r}; give each its own name")
            named[match[1]] = match[2]
        else:
            stem = Path(display_name(text)).stem
            named[
                stem
                if re.fullmatch(NAME, stem) and stem.lower() not in map(str.lower, named)
                else f"weather-model-{number}"
            ] = text
    return named


def _laid_over(tables: dict[str, Any], values: Mapping[Keys, Any]) -> dict[str, Any]:
    for (*path, last), value in values.items():
        table = tables
        for name in path:  # the environment knows no letter case
            table = table.setdefault(next((key for key in table if key.lower() == name.lower()), name), {})
            if not isinstance(table, dict):
                raise SettingsError(f"{'.'.join([*path, last])} cannot be set, because {name} is not a table")
        table[last] = value
    return tables


def _validated(tables: dict[str, Any], overridden: Collection[Keys], name: str, folder: str | Path) -> Settings:
    try:
        return Settings.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        raise SettingsError(name + _explain(error, overridden)) from None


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


def _overrides(environment: Mapping[str, str]) -> dict[Keys, Any]:
    """Kubernetes sets variables such as CALIBRATOR_PORT, so only names with a double underscore count."""
    overrides = {}
    for variable, text in environment.items():
        keys = tuple(variable.removeprefix(ENVIRONMENT_PREFIX).lower().split("__"))
        if variable.startswith(ENVIRONMENT_PREFIX) and len(keys) > 1:
            overrides[keys] = _parsed(variable, text)
    return overrides


def _parsed(variable: str, text: str) -> Any:
    if not text.lstrip().startswith(("[", "{")):
        return text or None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        raise SettingsError(f'{variable}: write a list as in TOML, like [0, 12] or ["adaptive"]') from None


def _explain(error: ValidationError, overridden: Collection[Keys]) -> str:
    # A misspelt key also leaves one missing, and the misspelling is the news.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    keys = tuple(map(str, problem["loc"]))
    depth = 3 if keys[1:2] == ("also",) and len(keys) > 2 else 1
    table, key = ".".join(keys[:depth]), "".join(keys[depth : depth + 1]).replace("[key]", "")
    place = f"[{table}] {key}".strip() if table else ""
    if keys and (setters := [own for own in overridden if own[: depth + 1] == keys[: depth + 1]]):
        place += f" (set by {ENVIRONMENT_PREFIX}{'__'.join(setters[0]).upper()})"
    if problem["type"] == "extra_forbidden":
        return f"{place} is not a setting; {_suggestion(keys[0], key)}"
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
