"""`calibrator roughness`."""

import logging
from typing import Annotated

import typer

log = logging.getLogger(__name__)


def roughness(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="Hourly wind_speed, temperature, pressure, sensible_heat_flux, and momentum_flux or "
            "friction_velocity. Several files are joined on station and time.",
        ),
    ],
    output: Annotated[str, typer.Option(help="The CSV to write.")] = "roughness.csv",
    height: Annotated[float, typer.Option(help="Of the anemometers, in m.")] = 10.0,
    station: Annotated[str | None, typer.Option(help="The station of files that do not say.")] = None,
    timezone: Annotated[str | None, typer.Option(help="Of times that state none. UTC by default.")] = None,
    date_order: Annotated[str | None, typer.Option(help="DMY, MDY or YMD, for dates that leave it open.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Of text that is not Unicode.")] = None,
) -> None:
    """Estimate each station's roughness length by month and hour, from its neutral hours."""
    import numpy as np
    from pydantic import ValidationError

    from calibrator.core.errors import SettingsError
    from calibrator.core.text import some_quoted
    from calibrator.ingest.profiles import ProfileSettings, estimate_roughness
    from calibrator.ingest.roughness import roughness_csv
    from calibrator.store.output import check_output, write_output

    options = {"station": station, "timezone": timezone, "date_order": date_order, "encoding": encoding}
    try:
        settings = ProfileSettings.model_validate({"source": sources[0], **options})
    except ValidationError as error:
        first = error.errors()[0]
        option = str(first["loc"][0]).replace("_", "-")
        raise SettingsError(f"--{option}: {first['msg'].removeprefix('Value error, ')}") from None
    check_output(output, sources)
    reading = estimate_roughness(sources, settings, height=height)
    (table,) = reading.content
    written = write_output(output, roughness_csv(table))

    for problem in reading.problems:
        log.warning("%s", problem)
    hours = table.neutral_hours.sum(["month", "hour"])
    if unknown := table.station.values[hours.values == 0].tolist():
        log.warning("there is no neutral hour at %s", some_quoted(unknown))
    typical = table.roughness.sel(station=hours > 0).median(["month", "hour"]).values
    typer.echo(
        f"{len(typical):,} of {len(hours):,} stations, {int(hours.sum()):,} neutral hours; "
        f"{float((table.neutral_hours > 0).mean()):.0%} of the months and hours have a value.\n"
        f"Median roughness {np.median(typical):.3g} m; stations from {typical.min():.3g} to {typical.max():.3g} m.\n"
        f"Wrote {written}. To use it, name it as `roughness` under [stations] in the site file."
    )
