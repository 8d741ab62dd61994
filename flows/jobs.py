"""The operational jobs, as the command line and Python programs call them. Each starts the servers that it lacks."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pydantic import SecretStr

from calibrator.core.hours import Time, format_hour, parse_hour
from calibrator.engine import backtesting
from calibrator.engine.backtesting import BacktestResult
from calibrator.engine.ingestion import Ingested
from calibrator.ingest.files import display_name
from calibrator.operation.cycle import CycleSummary
from calibrator.operation.learning import rebuild_state
from calibrator.operation.site import check_site, open_site
from calibrator.site.loading import Config, load_settings, only_models
from calibrator.site.schedule import current_hour, requested_origins
from calibrator.site.settings import Settings
from flows.cluster import dask_runner
from flows.prefect_server import prefect_server


def run(config: str | Path, cycle: Time | None = None) -> list[CycleSummary]:
    """Publish one cycle, by default the latest due, after any that were missed. Returns what was newly done."""
    settings = load_settings(config)
    _, origin = requested_origins(cycle, cycle, settings.cycle.hours, current_hour())
    with _through_prefect(settings):
        from flows.pipeline import cycle_flow

        return cycle_flow(_discreet(config), format_hour(origin))


def backfill(config: str | Path, start: Time, end: Time) -> list[CycleSummary]:
    """Publish the cycles from `start` to `end`, in order. Returns what was newly done."""
    settings = load_settings(config)
    first, last = requested_origins(start, end, settings.cycle.hours, current_hour())
    with _through_prefect(settings):
        from flows.pipeline import backfill_flow

        return backfill_flow(_discreet(config), format_hour(first), format_hour(last))


def ingest(config: str | Path, until: Time | None = None, *, again: bool = False) -> Ingested:
    """Archive what a cycle at `until`, by default now, would need. With `again`, files read before are read anew."""
    hour = None if until is None else format_hour(parse_hour(until))
    with _through_prefect(load_settings(config)):
        from flows.pipeline import ingest_flow

        return ingest_flow(_discreet(config), hour, again)


def rebuild(config: Config, models: Sequence[str] | None = None) -> dict[str, str]:
    """Replace the saved state of some models, or all, with what the archive teaches. Returns their newest cycles."""
    settings = load_settings(config)
    settings = settings if models is None else only_models(settings, models)
    with dask_runner(settings.dask) as runner, open_site(settings) as site:
        return rebuild_state(site, runner)


def backtest(
    config: Config,
    output: str | Path,
    *,
    models: Sequence[str] | None = None,
    variable: str | None = None,
    start: Time | None = None,
    end: Time | None = None,
    cycle_hours: Sequence[int] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> BacktestResult:
    """`calibrator.backtest`, spread over Dask."""
    settings = load_settings(config)
    with dask_runner(settings.dask) as runner:
        return backtesting.backtest(
            settings,
            output,
            models=models,
            variable=variable,
            start=start,
            end=end,
            cycle_hours=cycle_hours,
            runner=runner,
            progress=progress,
        )


def _discreet(config: str | Path) -> str | SecretStr:
    """Prefect stores a flow's parameters, and a URL may hold a password."""
    return str(config) if display_name(str(config)) == str(config) else SecretStr(str(config))


@contextmanager
def _through_prefect(settings: Settings) -> Iterator[None]:
    """Flows are imported inside this, because importing Prefect takes seconds that its server can use too."""
    check_site(settings)
    with prefect_server(settings.prefect.api_url):
        yield
