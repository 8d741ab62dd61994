"""Running a site unattended: the schedule, catching up, and outlasting the Prefect server."""

import logging
import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from croniter import croniter

from calibrator.core.errors import SettingsError, UnavailableError
from calibrator.core.hours import format_hour
from calibrator.core.naming import FIELD
from calibrator.ingest.runs import ForecastSettings
from calibrator.ingest.runs.presets import PRESETS
from calibrator.operation.health import Status
from calibrator.operation.site import check_site
from calibrator.site.loading import load_settings
from calibrator.site.schedule import latest_origin
from calibrator.site.settings import Settings
from flows.metrics import Monitor
from flows.prefect_server import prefect_server

if TYPE_CHECKING:
    from flows.deployment import Deployment

log = logging.getLogger(__name__)
CATCH_UP_SECONDS = 900
RECONNECT_SECONDS = 10
USUAL_RUN_HOURS = (0, 12)


def serve(config: str | Path) -> None:
    """Ingest each run when it is expected, and publish each cycle when it is due, until SIGTERM or Ctrl-C."""
    with suppress(KeyboardInterrupt), _sigterm_interrupts():
        settings = load_settings(config)
        crons = schedules(settings)
        check_site(settings)
        config = str(config) if "://" in str(config) else str(Path(config).expanduser().absolute())
        with Monitor(config, settings.serve) as monitor:
            while True:
                try:
                    _serve_while_connected(config, settings, crons, monitor)
                except UnavailableError as error:
                    if not monitor.last_polled:  # it never worked, so a setting is the likely cause
                        raise
                    monitor.last_retried = time.time()
                    log.warning("%s; trying again in %d s", error, RECONNECT_SECONDS)
                    time.sleep(RECONNECT_SECONDS)
    log.info("stopped; the schedule stays on for the next start")


def schedules(settings: Settings) -> dict[str, str]:
    """Each flow's cron expression, in UTC."""
    return {
        "ingest": _daily_at(hour for model in settings.forecasts.by_model.values() for hour in _arrivals(model)),
        "cycle": _checked(settings.serve.cycle_cron) if settings.serve.cycle_cron else _daily_at(settings.cycle.hours),
    }


def _arrivals(model: ForecastSettings) -> list[int]:
    starts = model.run_hours or (PRESETS[model.preset].run_hours if model.preset else USUAL_RUN_HOURS)
    return [(start + model.latency_hours) % 24 for start in starts]


def _daily_at(hours: Iterable[int]) -> str:
    return f"0 {','.join(map(str, sorted(set(hours))))} * * *"


def _checked(cron: str) -> str:
    try:
        last_tick(cron, time.time())
    except ValueError:
        raise SettingsError(
            f'[serve] cycle_cron: {cron!r} is not a cron expression that ever fires; write it like "20 0,12 * * *"'
        ) from None
    return cron


def last_tick(cron: str, now: float) -> int:
    """The hour in which the schedule last fired."""
    return int(croniter(cron, datetime.fromtimestamp(now, UTC)).get_prev(float) // 3600)


def _serve_while_connected(config: str, settings: Settings, crons: dict[str, str], monitor: Monitor) -> None:
    with prefect_server(settings.prefect.api_url, schedules=True), ExitStack() as stack:
        from flows import scheduled
        from flows.deployment import Deployment

        stack.enter_context(_inherited(scheduled.SITE_FILE, config))
        stack.enter_context(redirect_stdout(stack.enter_context(Path(os.devnull).open("w"))))  # Prefect's tracebacks
        ingest, cycle = (
            stack.enter_context(Deployment(flow, settings.serve.name, crons[flow.name]))
            for flow in (scheduled.ingest, scheduled.cycle)
        )
        log.info('serving %s: ingest at "%s", cycle at "%s", in UTC', settings.serve.name, *crons.values())
        while True:
            hour = last_tick(crons["cycle"], time.time())  # never ahead of a schedule that starts late on purpose
            _catch_up(cycle, latest_origin(hour, settings.cycle.hours), monitor.status())
            _watch([ingest, cycle], monitor, CATCH_UP_SECONDS)


def _watch(deployments: "list[Deployment]", monitor: Monitor, seconds: float) -> None:
    until = time.monotonic() + seconds
    while time.monotonic() < until:
        for deployment in deployments:
            deployment.check()
        monitor.last_polled = max(monitor.last_polled, min(deployment.last_polled for deployment in deployments))
        monitor.busy_seconds = max(deployment.busy_seconds() for deployment in deployments)
        time.sleep(0.5)


def _catch_up(cycle: "Deployment", origin: int, report: Status | None) -> None:
    """Covers a tick that fell while nothing was serving, and a run that failed or was killed."""
    due = format_hour(origin)
    newest = [store.newest_cycle for name, store in report.stores.items() if not name.endswith(FIELD)] if report else []
    if min((own or "" for own in newest), default="") < due and cycle.run_if_idle():
        log.info("catching up with the cycle %s", due)


@contextmanager
def _inherited(variable: str, value: str) -> Iterator[None]:
    os.environ[variable] = value
    try:
        yield
    finally:
        del os.environ[variable]


@contextmanager
def _sigterm_interrupts() -> Iterator[None]:
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        yield
