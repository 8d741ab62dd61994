"""`calibrator verify`."""

import enum
import sys
from typing import Annotated

import typer

from flows.commands.options import VariableName, comma_separated
from flows.console import out, working

ObservationSources = Annotated[
    list[str] | None, typer.Option("--observations", metavar="PATH", help="The observations. Repeat it for more.")
]


class Format(enum.StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def verify(
    stores: Annotated[
        list[str] | None, typer.Argument(metavar="[STORE]...", help="Published stores. Default: the site's.")
    ] = None,
    observations: ObservationSources = None,
    variable: VariableName = None,
    config: Annotated[str | None, typer.Option(metavar="FILE", help="A site, for its stores and its archive.")] = None,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="STORE|nwp", help="What skill is measured against. Default: nwp, the raw forecast, or climatology."
        ),
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="A,B", help="Add breakdowns: lead, station, season, level, zero_probability.")
    ] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="The first cycle to score.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The last cycle.")] = None,
    form: Annotated[
        Format | None, typer.Option("--format", help="Default: by the output's extension, or else a table.")
    ] = None,
    output: Annotated[str | None, typer.Option(metavar="FILE", help="Default: standard output.")] = None,
) -> None:
    """Score published forecasts against observations."""
    with working("verify") as progress:
        from calibrator.analysis.verification import verify_stores
        from calibrator.report.score_tables import FORMATS
        from calibrator.site.loading import input_files
        from calibrator.store.output import check_output, write_output

        if output is not None:
            check_output(output, [*(observations or ()), *input_files(config)])
        scores = verify_stores(
            stores or (),
            config=config,
            observations=observations,
            variable=variable,
            reference=reference,
            by=comma_separated(by) or (),
            start=start,
            end=end,
            progress=progress,
        )
    extension = (output or "").rpartition(".")[2].lower()
    text = FORMATS.get(form or extension, FORMATS[Format.TABLE])(scores)
    if output is None:
        sys.stdout.write(text)
    else:
        out.print(f"Wrote {write_output(output, text)}")
