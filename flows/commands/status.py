"""`calibrator status`."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from flows.commands.options import SiteFile
from flows.console import out


def status(
    config: SiteFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Judge freshness at this time (default: now).")] = None,
) -> None:
    """Is the site fresh and healthy? Exits with 0 if so, and 1 if not."""
    from calibrator.core.variables import target
    from calibrator.operation import health

    report = health.status(config, at)
    if as_json:
        typer.echo(json.dumps(asdict(report), indent=2))
        raise typer.Exit(0 if report.healthy else 1)
    out.print("healthy" if report.healthy else "NOT HEALTHY", style="green" if report.healthy else "red")
    for name, store in report.stores.items():
        line = (
            f"{store.newest_cycle}, {store.age_seconds / 3600:.1f} h ago" if store.age_seconds is not None else "none"
        )
        if scores := store.recent_scores:
            unit = target(store.variable).symbol
            line += f"; recent CRPS {scores['crps']:.3f} {unit}, 90% interval covers {scores['coverage']:.0%}"
        out.print(f"  {name}: newest cycle {line}")
    if report.stations_reporting is not None:
        out.print(f"  stations reporting: {report.stations_reporting:.0%}")
    for kind, messages in (("fault", report.faults), ("warning", report.warnings)):
        for message in messages:
            out.print(f"{kind}: {message}")
    raise typer.Exit(0 if report.healthy else 1)
