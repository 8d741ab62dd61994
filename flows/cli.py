"""The `calibrator` command."""

import logging
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from calibrator.core.errors import CalibratorError
from flows.commands import (
    backtest,
    begin,
    check,
    experiment,
    fit,
    operate,
    read,
    report,
    roughness,
    serve,
    status,
    verify,
)
from flows.console import configure_logging
from flows.environment import use_one_thread_a_task

# Typer's own tracebacks show local variables, which may hold secrets.
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

app.command()(begin.demo)
app.command()(begin.init)
app.command()(begin.simulate)
app.command()(check.check)
app.command()(operate.run)
app.command()(operate.backfill)
app.command()(serve.serve)
app.command()(operate.ingest)
app.command()(operate.rebuild)
app.command()(status.status)
app.command()(read.read)
app.command()(backtest.backtest)
app.command()(verify.verify)
app.command()(report.report)
app.command()(roughness.roughness)
app.command()(fit.fit)
app.add_typer(experiment.app, name="experiment")


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"calibrator {version('calibrator')}")
        raise typer.Exit


@app.callback()
def calibrator(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Calibrated forecasts of wind, power and weather. Times are UTC, like 2024-03-01T12."""


def main() -> None:
    use_one_thread_a_task()
    configure_logging()
    try:
        app()
    except CalibratorError as error:
        logging.getLogger(__name__).error("%s", error)
        sys.exit(1)
