"""`calibrator read`."""

import io
import logging
import os
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    import pandas as pd

    from calibrator.site.settings import Settings

log = logging.getLogger(__name__)


def read(
    file: Annotated[str, typer.Argument(help="A run, observations or a station list: a file, folder, glob or URL.")],
    station: Annotated[
        str | None, typer.Option(metavar="ID", help="Only this station; also names that of a file which does not say.")
    ] = None,
    stations: Annotated[
        str | None, typer.Option(metavar="CSV", help="The station list: where to read a run, and capacities.")
    ] = None,
    config: Annotated[
        str | None, typer.Option(metavar="FILE", help="A site file, for its columns, units, time zone and parameters.")
    ] = None,
    variable: Annotated[
        str, typer.Option(metavar="V", help="What to read, such as power or temperature.")
    ] = "wind_speed",
    details: Annotated[bool, typer.Option("--details", help="Add members, directions, gusts and flags.")] = False,
) -> None:
    """Print what a file is understood to hold, before quality control, as CSV."""
    from calibrator.core.variables import target
    from calibrator.ingest import files, preview
    from calibrator.ingest.observations import read_observations
    from calibrator.ingest.runs import find_runs
    from calibrator.ingest.stations import read_stations

    location, wanted = _absolute(file), target(variable)
    name = files.display_name(location)
    note = cache(lambda text: log.warning("%s", text))  # each is said once, however many runs have it
    settings = _settings(config, location, _absolute(stations) if stations else location)
    kind = preview.kind_of(location, settings.stations, settings.forecasts)
    if kind == "observations":
        farms = read_stations(settings.stations) if stations else None
        reading = read_observations(location, settings.observations, station, [wanted], farms)
        rows = preview.observation_rows(reading, wanted, note, details=details)
    elif kind == "stations":
        listed = read_stations(settings.stations.model_copy(update={"source": location, "roughness": None}))
        rows = preview.station_rows(preview.only_station(listed, station, name))
    else:
        places = None
        if stations:
            places = preview.only_station(read_stations(settings.stations), station, files.display_name(stations))
        parcels = find_runs(settings.forecasts, places, None, None, variables=[wanted])
        rows = preview.run_rows(parcels, wanted, name, note, station=station, details=details)
    _print(rows)


def _absolute(location: str) -> str:
    return location if "://" in location else str(Path(location).expanduser().absolute())


def _settings(config: str | None, source: str, stations: str) -> "Settings":
    """The site's settings with other sources, so a site file for this command needs only the keys that matter."""
    from calibrator.ingest.limits import MAX_LEAD_HOURS
    from calibrator.site.loading import load_settings, settings_from_files, with_changes

    if config is None:
        settings = settings_from_files(source, source, stations)
    else:
        sources = {"FORECASTS": source, "OBSERVATIONS": source, "STATIONS": stations}
        settings = load_settings(
            config, os.environ | {f"CALIBRATOR_{table}__SOURCE": path for table, path in sources.items()}
        )
    if "max_lead_hours" in settings.forecasts.model_fields_set:
        return settings
    return with_changes(settings, forecasts=with_changes(settings.forecasts, max_lead_hours=MAX_LEAD_HOURS))


def _print(frames: "Iterable[pd.DataFrame]") -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # whatever the locale
    for number, frame in enumerate(frames):
        sys.stdout.write(frame.to_csv(index=False, header=number == 0, lineterminator="\n"))
