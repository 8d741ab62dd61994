"""`calibrator backtest`."""

from typing import Annotated

import typer

from flows.commands.options import (
    Forecasts,
    LatencyHours,
    Observations,
    OptionalSiteFile,
    Stations,
    VariableName,
    comma_separated,
    input_settings,
)
from flows.console import out, print_scores, working


def backtest(
    output: Annotated[str, typer.Option(metavar="DIR", help="Where to write the stores.")],
    config: OptionalSiteFile = None,
    forecasts: Forecasts = None,
    observations: Observations = None,
    stations: Stations = None,
    latency_hours: LatencyHours = None,
    models: Annotated[str | None, typer.Option(metavar="A,B", help="Default: the site's, or adaptive.")] = None,
    variable: VariableName = None,
    predictors: Annotated[str | None, typer.Option(metavar="A,B", help="Fields beyond the variable's own.")] = None,
    step_hours: Annotated[int | None, typer.Option(metavar="H", help="Between published leads (default 1).")] = None,
    horizon_hours: Annotated[int | None, typer.Option(metavar="H", help="The last lead (default 24).")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="The first cycle to write.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The last cycle.")] = None,
    cycle_hours: Annotated[
        str | None, typer.Option(metavar="0,12", help="Default: a cycle at each run's start plus the latency.")
    ] = None,
    inference: Annotated[str | None, typer.Option(metavar="filter|mcmc", help="For the paper's models.")] = None,
) -> None:
    """Replay history without Prefect, write it in the published schema, and print scores."""
    with working("backtest") as progress:
        from calibrator.site.loading import choice_keys
        from flows import jobs

        cycle = {
            "inference": inference,
            "hours": comma_separated(cycle_hours),
            "step_hours": step_hours,
            "horizon_hours": horizon_hours,
        }
        more = choice_keys(comma_separated(models), variable) | {("cycle", key): value for key, value in cycle.items()}
        settings = input_settings(
            config, forecasts, observations, stations, latency_hours, predictors=comma_separated(predictors), more=more
        )
        hours = None if cycle_hours is None else settings.cycle.hours
        result = jobs.backtest(settings, output, start=start, end=end, cycle_hours=hours, progress=progress)
    print_scores(result.scores, settings, f"of the cycles from {result.scored_from}")
    out.print(f"\nWrote {result.cycles} cycles to:")
    for location in result.stores.values():
        out.print(f"  {location}")
