"""Commands that write to a site's storage."""

from typing import TYPE_CHECKING, Annotated

import typer

from flows.commands.options import SiteFile, comma_separated
from flows.console import out, working

if TYPE_CHECKING:
    from calibrator.operation.cycle import CycleSummary


def run(
    config: SiteFile,
    cycle: Annotated[
        str | None, typer.Option(metavar="TIME", help="The origin, in UTC (default: the latest due).")
    ] = None,
) -> None:
    """Run one cycle through Prefect and Dask, after any that were missed."""
    with working("running the cycle"):
        from flows import jobs

        summaries = jobs.run(config, cycle)
    _print_summary(summaries)


def backfill(
    config: SiteFile,
    start: Annotated[str, typer.Option("--from", metavar="TIME", help="The first origin, in UTC.")],
    end: Annotated[str, typer.Option("--to", metavar="TIME", help="The last origin.")],
) -> None:
    """Run many cycles, in order."""
    with working("running the cycles"):
        from flows import jobs

        summaries = jobs.backfill(config, start, end)
    _print_summary(summaries)


def ingest(
    config: SiteFile,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Take nothing later (default: now).")] = None,
    again: Annotated[bool, typer.Option("--again", help="Also read the files that were read before.")] = False,
) -> None:
    """Bring new runs and observations into the archive. A cycle does this too."""
    with working("ingesting"):
        from flows import jobs

        done = jobs.ingest(config, until, again=again)
    out.print(f"New or changed: {done.runs} runs, {done.observation_days} days of observations.")
    if done.corrections:
        out.print(f"{done.corrections} observed values were corrected.")


def rebuild(
    config: SiteFile, models: Annotated[str | None, typer.Option(metavar="A,B", help="Default: all.")] = None
) -> None:
    """Learn the saved state again from the archive. What is published stays as it is."""
    with working("rebuilding"):
        from flows import jobs

        newest = jobs.rebuild(config, comma_separated(models))
    for model, origin in newest.items():
        out.print(f"Rebuilt the state of {model}, ready for the cycle after {origin}.")


def _print_summary(summaries: "list[CycleSummary]") -> None:
    done = [summary for summary in summaries if summary.published]
    if not done:
        out.print("Already published; nothing was changed.")
        return
    last, counts = done[-1], done[-1].observations
    cycles = f"the cycle {last.origin}" if len(done) == 1 else f"{len(done)} cycles, {done[0].origin} to {last.origin}"
    reporting = f"{counts['stations_reporting']} of {counts['stations']} stations reporting"
    out.print(f"Published {cycles}: {len(last.runs)} runs, {reporting}.")
    for location in dict.fromkeys(location for summary in done for location in summary.published.values()):
        out.print(f"  {location}")
    out.print("Seconds: " + ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in last.stage_seconds.items()))
