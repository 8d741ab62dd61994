"""`calibrator backtest`."""

from typing import Annotated

import typer

from flows.commands.options import (
    Forecasts,
    LatencyHours,
    Observations,
    OptionalSiteFile,
    Stations,
    comma_separated,
    input_settings,
)
from flows.console import out, print_scores, working


def backtest(
    output: Annotated[str, typer.Option(metavar="DIR", help="Where to write <model>.zarr.")],
    config: OptionalSiteFile = None,
    forecasts: Forecasts = None,
    observations: Observations = None,
    stations: Stations = None,
    latency_hours: LatencyHours = None,
    models: Annotated[str | None, typer.Option(metavar="A,B", help="Default: the site's, or adaptive.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="The first cycle to write.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The last cycle.")] = None,
    cycle_hours: Annotated[
        str | None, typer.Option(metavar="0,12", help="Default: a cycle at each run's start plus the latency.")
    ] = None,
    inference: Annotated[str | None, typer.Option(metavar="filter|mcmc", help="For the paper's models.")] = None,
) -> None:
    """Replay history without Prefect, write it in the published schema, and print scores."""
    with working("backtest") as progress:
        from calibrator.site.settings import with_changes
        from flows import jobs

        settings = input_settings(config, forecasts, observations, stations, latency_hours)
        cycle = with_changes(settings.cycle, inference=inference, hours=comma_separated(cycle_hours))
        result = jobs.backtest(
            settings.model_copy(update={"cycle": cycle}),
            output,
            models=comma_separated(models),
            start=start,
            end=end,
            cycle_hours=None if cycle_hours is None else cycle.hours,
            progress=progress,
        )
    print_scores(result.scores, f"Scores in m/s, of the cycles from {result.scored_from}:")
    out.print(f"\nWrote {result.cycles} cycles to:")
    for location in result.stores.values():
        out.print(f"  {location}")
