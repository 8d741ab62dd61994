"""The Prefect flows. They add retries, tasks and artifacts to the plain steps in `calibrator.operation.cycle`.

Prefect is given only the site file's location and times. Settings and data travel in closures, where it neither
hashes nor stores them.
"""

import logging
from collections.abc import Callable
from itertools import count
from typing import Any, TypeVar

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.states import State
from pydantic import SecretStr

from calibrator.core.errors import ModelError, UnavailableError
from calibrator.core.hours import format_hour, parse_hour
from calibrator.engine.ingestion import Ingested
from calibrator.ingest.runs import wait_for_run
from calibrator.operation.cycle import CycleSummary, run_cycles
from calibrator.operation.new_site import is_simulated
from calibrator.operation.site import Site, open_site
from calibrator.operation.upkeep import REPORTS, bring_up_to_date
from calibrator.report.publishing import publish_report
from calibrator.site.loading import load_settings
from calibrator.site.schedule import current_hour, requested_origins
from calibrator.site.settings import Settings
from flows.artifact import cycle_markdown
from flows.cluster import dask_runner

log = logging.getLogger(__name__)
Result = TypeVar("Result")
RETRY_SECONDS = (5.0, 15.0, 45.0, 120.0, 300.0)  # the last repeats


@flow(name="ingest", persist_result=False)
def ingest_flow(config: str | SecretStr, until: str | None = None, again: bool = False) -> Ingested:
    """Wait for the newest run to be whole, then archive what is new."""
    settings = load_settings(_location(config))
    hour = current_hour() if until is None else parse_hour(until)

    def wait() -> None:
        for name, source in settings.forecasts.by_model.items():
            if not wait_for_run(source, hour - source.latency_hours):
                log.warning(
                    "the newest %s run is not whole yet; taking it as far as it goes", settings.forecasts.title(name)
                )

    def ingest() -> Ingested:
        with open_site(settings) as site:
            done = bring_up_to_date(site, hour, hour, again=again)
        if done.outage:
            raise UnavailableError(done.outage)
        return done

    _stage("wait for the run", wait)  # before the lease is taken, so that waiting holds up no cycle
    return _with_retries("ingest", ingest, settings)


@flow(name="cycle", persist_result=False)
def cycle_flow(config: str | SecretStr, cycle: str | None = None) -> list[CycleSummary]:
    """One cycle, by default the latest due, after any that were missed."""
    return _cycles(_location(config), cycle, cycle)


@flow(name="backfill", persist_result=False)
def backfill_flow(config: str | SecretStr, start: str, end: str) -> list[CycleSummary]:
    """The cycles from `start` to `end`, in order."""
    return _cycles(_location(config), start, end)


def _location(config: str | SecretStr) -> str:
    return config.get_secret_value() if isinstance(config, SecretStr) else config


def _cycles(config: str, start: str | None, end: str | None) -> list[CycleSummary]:
    settings = load_settings(config)
    first, last = requested_origins(start, end, settings.cycle.hours, current_hour())
    summaries: dict[str, CycleSummary] = {}

    tries = count()

    def write() -> None:
        # While there are retries left, a source's outage is waited out rather than published for good.
        patient = next(tries) < settings.prefect.retries
        with dask_runner(settings.dask) as runner, open_site(settings) as site:
            for summary in run_cycles(site, first, last, runner=runner, stage=_stage, patient=patient):
                summaries[summary.origin] = summary
                _report(config, site, parse_hour(summary.origin))
                create_markdown_artifact(cycle_markdown(summary), key="cycle-summary", description=summary.origin)
            _report(config, site, last)  # in case a crash came between a cycle and its page

    _with_retries("write", write, settings)
    for summary in summaries.values():
        for store, causes in summary.failures.items():
            rest = f"; published {', '.join(summary.published)}" if summary.published else ""
            raise ModelError(
                f"{store} failed in the cycle {summary.origin} ({causes[0]}){rest}; see `calibrator status`"
            )
    return list(summaries.values())


def _report(config: str, site: Site, origin: int) -> None:
    """The forecasts are out by now, so a page that cannot be made is only a warning."""
    published = any(origin in store.origins for store in site.stores.values())
    if not published or site.publish.exists(f"{REPORTS}/{format_hour(origin)}.html"):
        return
    try:
        _stage("report", lambda: publish_report(site, origin, simulated=is_simulated(config)))
    except UnavailableError:
        raise
    except Exception as error:
        log.warning("no report for the cycle %s: %s: %s", format_hour(origin), type(error).__name__, error)
        log.debug("where it failed", exc_info=error)


def _stage(name: str, step: Callable[[], Result], **options: Any) -> Result:
    """Prefect keeps finished tasks until their parent ends, so a task holds its step and result only on loan."""
    loan: dict[str, Any] = {"step": step}

    def run() -> None:
        loan["result"] = loan["step"]()

    log.debug("%s", name, extra={"stage": name})
    try:
        task(name=name, cache_policy=NO_CACHE, persist_result=False, **options)(run)()
        return loan["result"]
    finally:
        loan.clear()


def _with_retries(name: str, step: Callable[[], Result], settings: Settings) -> Result:
    """Each try takes the lease and the cluster anew, and picks up where the stores stand."""
    retries = settings.prefect.retries
    return _stage(name, step, retries=retries, retry_delay_seconds=list(RETRY_SECONDS), retry_condition_fn=_may_pass)


def _may_pass(_task: Any, _run: Any, state: State[Any]) -> bool:
    error = state.result(raise_on_failure=False)
    if isinstance(error, UnavailableError):
        log.warning("%s", error)
    return isinstance(error, UnavailableError)
