"""Options that several commands share."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import typer

from calibrator.core.errors import SettingsError

if TYPE_CHECKING:
    from calibrator.site.settings import Settings

SiteFile = Annotated[str, typer.Option("--config", metavar="FILE", help="The site file.")]

# INPUTS: a site file, or three sources.
OptionalSiteFile = Annotated[str | None, typer.Option("--config", metavar="FILE", help="A site file, for its inputs.")]
Forecasts = Annotated[
    list[str] | None,
    typer.Option(
        "--forecasts", metavar="[NAME=]PATH", help="A weather model's runs. Repeat it for more; the first leads."
    ),
]
VariableName = Annotated[
    str | None, typer.Option("--variable", metavar="V", help="wind_speed, power, temperature, wind_speed_100m ...")
]
Observations = Annotated[str | None, typer.Option("--observations", metavar="PATH", help="The observations.")]
Stations = Annotated[str | None, typer.Option("--stations", metavar="PATH", help="The station list.")]
LatencyHours = Annotated[
    int | None,
    typer.Option("--latency-hours", metavar="H", help="A run counts from this long after its start (default 0)."),
]


def input_settings(
    config: str | None,
    forecasts: list[str] | None,
    observations: str | None,
    stations: str | None,
    latency_hours: int | None,
    *,
    output: str | None = None,
    predictors: list[str] | None = None,
    more: Mapping[tuple[str, ...], object] | None = None,
) -> "Settings":
    """The settings that INPUTS stand for, none of which may be the `output`. Options override a site file."""
    from calibrator.site.loading import input_files, load_settings, settings_with, source_keys
    from calibrator.store.output import check_output

    sources = {"FORECASTS": forecasts, "OBSERVATIONS": observations, "STATIONS": stations}
    from_environment = {table for table in sources for name in os.environ if name.startswith(f"CALIBRATOR_{table}__")}
    if config is None and not all(given or table in from_environment for table, given in sources.items()):
        raise SettingsError("give --config, or all of --forecasts, --observations and --stations")
    site = None if config is None else load_settings(config)
    keys = {**source_keys(forecasts or [], observations, stations, site), **(more or {})}
    settings = settings_with(site, keys, latency_hours=latency_hours, predictors=predictors)
    if output is not None:
        check_output(output, [*input_files(settings), *input_files(config)])
    return settings


def comma_separated(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",") if part.strip()]
