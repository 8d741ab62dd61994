"""A flow on a schedule, with a Prefect runner of its own that starts one run at a time."""

import asyncio
import threading
import time
from contextlib import suppress
from contextvars import copy_context
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from prefect import Flow, get_client
from prefect.deployments.runner import RunnerDeployment
from prefect.runner import Runner
from prefect.runner.storage import LocalStorage
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from calibrator.core.errors import UnavailableError

POLL_SECONDS = 5
STOP_SECONDS = 20


class Deployment:
    """The limit is the runner's and not the server's, so a run that a killed runner left "running" blocks nothing."""

    def __init__(self, flow: Flow[..., Any], name: str, cron: str) -> None:
        """Register it. One of the same name is updated, so a restart does not double the schedule."""
        # With no prefetch, a run cannot start before its hour by this machine's clock.
        self._runner = Runner(limit=1, query_seconds=POLL_SECONDS, prefetch_seconds=0, pause_on_shutdown=False)
        description = RunnerDeployment.from_flow(
            flow, name, schedule=Cron(cron, timezone="UTC"), entrypoint_type=EntrypointType.MODULE_PATH
        )
        # Prefect imports from the working directory first, where a user may have a package called `flows` too.
        description.storage = LocalStorage(str(Path(__file__).parents[1]))
        self._id = asyncio.run(self._runner.aadd_deployment(description))
        self._thread = threading.Thread(target=copy_context().run, args=[self._poll], name=flow.name, daemon=True)
        self._failure: Exception | None = None
        self._last_idle = time.monotonic()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Cancel the run in progress, if any. The stores are safe at every instant, so it need not finish."""
        deadline = time.monotonic() + STOP_SECONDS
        while self._thread.is_alive() and time.monotonic() < deadline:
            if self.last_polled:  # it cannot be stopped until it has started
                # Prefect's answers, by version, if it is stopping already, as when its server has gone.
                with suppress(SystemExit, RuntimeError):
                    self._runner.handle_sigterm()
            self._thread.join(0.1)

    @property
    def last_polled(self) -> float:
        """When the server last answered the runner, in seconds since 1970; 0 if never."""
        return self._runner.last_polled.timestamp() if self._runner.last_polled else 0.0

    def busy_seconds(self) -> float:
        """How long the run in progress has taken, if this is asked often."""
        if not self._running:
            self._last_idle = time.monotonic()
        return time.monotonic() - self._last_idle

    def check(self) -> None:
        if not self._thread.is_alive():
            raise UnavailableError(f"the runner lost the Prefect server ({type(self._failure).__name__})")

    def run_if_idle(self) -> bool:
        """Ask for a run now, unless the deployment is paused, or one is due or in progress."""
        with get_client(sync_client=True) as client:
            # In this order, because the runner takes its slot before a run stops being due.
            busy = (
                client.read_deployment(self._id).paused
                or client.get_scheduled_flow_runs_for_deployments([self._id], scheduled_before=datetime.now(UTC))
                or self._running
            )
            if not busy:
                client.create_flow_run_from_deployment(self._id, tags=["catch-up"])
        return not busy

    @property
    def _running(self) -> bool:
        return self._runner.started and not self._runner.has_slots_available()

    def _poll(self) -> None:
        try:
            asyncio.run(self._runner.start())
        except Exception as error:
            self._failure = error
