"""Options that several commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

from calibrator.core.errors import SettingsError

if TYPE_CHECKING:
    from calibrator.site.settings import Settings

SiteFile = Annotated[str, typer.Option("--config", metavar="FILE", help="The site file.")]

# INPUTS: a site file, or three sources.
OptionalSiteFile = Annotated[str | None, typer.Option("--config", metavar="FILE", help="A site file, for its inputs.")]
Forecasts = Annotated[str | None, typer.Option("--forecasts", metavar="PATH", help="The model's runs.")]
Observations = Annotated[str | None, typer.Option("--observations", metavar="PATH", help="The observations.")]
Stations = Annotated[str | None, typer.Option("--stations", metavar="PATH", help="The station list.")]
LatencyHours = Annotated[
    int | None,
    typer.Option("--latency-hours", metavar="H", help="A run counts from this long after its start (default 0)."),
]


def input_settings(
    config: str | None,
    forecasts: str | None,
    observations: str | None,
    stations: str | None,
    latency_hours: int | None,
    *,
    output: str | None = None,
) -> "Settings":
    """The settings that INPUTS stand for, none of which may be the `output`. Options override a site file."""
    from calibrator.site.settings import input_files, load_settings, settings_from_files, with_changes
    from calibrator.store.output import check_output

    if output is not None:
        check_output(output, [forecasts, observations, stations, *input_files(config)])
    if config is None:
        if forecasts is None or observations is None or stations is None:
            raise SettingsError("give --config, or all of --forecasts, --observations and --stations")
        return settings_from_files(forecasts, observations, stations, latency_hours=latency_hours or 0)
    settings = load_settings(config)
    return with_changes(
        settings,
        forecasts=with_changes(settings.forecasts, source=forecasts, latency_hours=latency_hours),
        observations=with_changes(settings.observations, source=observations),
        stations=with_changes(settings.stations, source=stations),
    )


def comma_separated(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",") if part.strip()]
