"""`calibrator report`."""

from typing import Annotated

import typer

from flows.commands.options import Stations, VariableName
from flows.commands.verify import ObservationSources
from flows.console import out, working


def report(
    folder: Annotated[
        str | None, typer.Argument(metavar="[DIR]", help="A backtest's folder, or one store. Default: the site's.")
    ] = None,
    config: Annotated[str | None, typer.Option(metavar="FILE", help="The site file.")] = None,
    observations: ObservationSources = None,
    variable: VariableName = None,
    stations: Stations = None,
    cycle: Annotated[str | None, typer.Option(metavar="TIME", help="Default: the newest published.")] = None,
    output: Annotated[str, typer.Option(metavar="FILE.html", help="The page to write.")] = "report.html",
    simulated: Annotated[bool, typer.Option("--simulated", help="Label the page as simulated.")] = False,
) -> None:
    """Write one cycle's forecasts, skill and health as an HTML page that works offline."""
    with working("report"):
        from calibrator.report import write_report

        location = write_report(
            output,
            config=config,
            folder=folder,
            observations=observations,
            variable=variable,
            stations=stations,
            cycle=cycle,
            simulated=simulated,
        )
    out.print(f"Wrote {location}")
