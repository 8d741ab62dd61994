"""The flows that `serve` deploys. Each run is a new process, which inherits the runner's environment.

The site file is named there and not in a parameter: its URL may hold a secret, and Prefect stores parameters.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prefect import flow
from prefect.states import State

from calibrator.core.errors import CalibratorError
from flows.console import configure_logging
from flows.metrics import HUNG_SECONDS
from flows.pipeline import cycle_flow, ingest_flow

log = logging.getLogger(__name__)
SITE_FILE = "CALIBRATOR_SERVED_SITE_FILE"


def _log_crash(flow: Any, flow_run: Any, state: State[Any]) -> None:
    log.error("the %s run %s crashed: %s", flow.name, flow_run.name, state.message)


@flow(persist_result=False, timeout_seconds=HUNG_SECONDS, on_crashed=[_log_crash])
def ingest() -> None:
    """Wait for the newest run to be whole, then archive what is new."""
    with _logged("ingest"):
        done = ingest_flow.fn(os.environ[SITE_FILE])
        log.info("ingested %d runs and %d days of observations", done.runs, done.observation_days)


@flow(persist_result=False, timeout_seconds=HUNG_SECONDS, on_crashed=[_log_crash])
def cycle() -> None:
    """Publish the latest due cycle, after any that were missed."""
    with _logged("cycle"):
        if not cycle_flow.fn(os.environ[SITE_FILE]):
            log.info("the latest due cycle is already published")


@contextmanager
def _logged(name: str) -> Iterator[None]:
    configure_logging()
    try:
        yield
    except Exception as error:
        log.error("the %s run failed: %s", name, error, exc_info=not isinstance(error, CalibratorError))
        raise
