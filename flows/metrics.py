"""What `serve` tells the outside: Prometheus metrics at /metrics, and its liveness at /healthz."""

import logging
import socket
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, Self

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from calibrator.core.errors import CalibratorError, SettingsError
from calibrator.operation.health import Status, status
from calibrator.site.loading import load_settings
from calibrator.site.settings import ServeSettings
from calibrator.store.folder import Space, open_folder

log = logging.getLogger(__name__)
SILENT_SECONDS = 120  # a runner with no answer from Prefect for this long is not polling
STUCK_SECONDS = 600  # Prefect's client takes about four minutes to give up on a server that has gone
HUNG_SECONDS = 11 * 3600  # a run's time limit, so that one that hangs does not hold the lease for ever
READ_SECONDS = 8  # under Prometheus's default time-out


class Monitor(Collector):
    """Serves HTTP inside a `with` block, if there is a port. Its owner keeps the times up to date."""

    def __init__(self, config: str | Path, settings: ServeSettings) -> None:
        self.last_polled = self.last_retried = 0.0  # seconds since 1970
        self.busy_seconds = 0.0  # of the longest run in progress
        self._disks: dict[str, Space] = {}
        self._config, self._settings = config, settings
        self._reading: Future[Status | None] | None = None
        self._lock = threading.Lock()
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        if self._settings.metrics_port:
            server = self._stack.enter_context(_Server(self._settings.metrics_host, self._settings.metrics_port, self))
            threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
            self._stack.callback(server.shutdown)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def polling(self) -> bool:
        return time.time() - self.last_polled < SILENT_SECONDS

    @property
    def alive(self) -> bool:
        """An outage of Prefect or of the storage has no say in this, because a restart would not mend it."""
        silent_seconds = time.time() - max(self.last_polled, self.last_retried)
        return max(silent_seconds, self.busy_seconds - HUNG_SECONDS) < STUCK_SECONDS

    def collect(self) -> Iterator[GaugeMetricFamily]:
        report = self.status()
        yield _gauge("runner_polling", "1 if the runner is polling the Prefect server.", self.polling)
        yield _gauge("status_readable", "1 if the site file and the storage could be read.", report is not None)
        for name, meaning in (("free", "Free space on the disk of a local store."), ("size", "The size of that disk.")):
            sizes = {location: getattr(space, name) for location, space in self._disks.items()}
            yield _gauges(f"disk_{name}_bytes", meaning, "location", sizes)
        if report is not None:
            yield from _site_metrics(report)
            yield from _store_metrics(report)

    def status(self) -> Status | None:
        """None if it cannot be read in time. Callers share a read under way, so hung storage costs one thread."""
        with self._lock:
            if self._reading is None or self._reading.done():
                self._reading = Future()
                threading.Thread(target=self._read, args=[self._reading], name="status", daemon=True).start()
            reading = self._reading
        with suppress(TimeoutError):
            return reading.result(READ_SECONDS)
        return None

    def _read(self, reading: "Future[Status | None]") -> None:
        try:
            self._disks = _disks(self._config)  # first, as a full disk may be why the rest cannot be read
            reading.set_result(status(self._config))
        except Exception as error:
            log.warning("cannot read the status: %s", error, exc_info=not isinstance(error, CalibratorError))
            reading.set_result(None)


def _disks(config: str | Path) -> dict[str, Space]:
    with suppress(CalibratorError):  # `status` reports it
        storage = load_settings(config).storage
        spaces = {name: open_folder(getattr(storage, name)).space() for name in ("archive", "publish")}
        return {name: space for name, space in spaces.items() if space}
    return {}


def _site_metrics(report: Status) -> Iterator[GaugeMetricFamily]:
    yield _gauge("healthy", "1 if `calibrator status` finds no fault.", report.healthy)
    yield _gauge("warnings", "How many warnings `calibrator status` shows.", len(report.warnings))
    if report.stations_reporting is not None:
        meaning = "Share of stations observed in the day before the newest cycle."
        yield _gauge("stations_reporting_ratio", meaning, report.stations_reporting)
    yield _gauges("stage_seconds", "Time that each stage of the newest cycle took.", "stage", report.stage_seconds)


def _store_metrics(report: Status) -> Iterator[GaugeMetricFamily]:
    for name, meaning, value_of in (
        ("cycle_age_seconds", "Time since the newest cycle's origin.", lambda store: store.age_seconds),
        ("store_fresh", "1 unless a cycle is over an hour late.", lambda store: store.fresh),
        ("store_failures", "Blocks or models that failed in the newest cycle.", lambda store: len(store.failures)),
        ("recent_crps", "CRPS over 14 days, in the variable's units.", lambda store: store.recent_scores.get("crps")),
        ("recent_coverage_ratio", "Share inside the 90% interval.", lambda store: store.recent_scores.get("coverage")),
        ("recent_pairs", "Observations behind the recent scores.", lambda store: store.recent_scores.get("pairs", 0)),
    ):
        yield _gauges(name, meaning, "store", {key: value_of(store) for key, store in report.stores.items()})


def _gauge(name: str, meaning: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"calibrator_{name}", meaning, value=float(value))


def _gauges(name: str, meaning: str, label: str, values: dict[str, Any]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"calibrator_{name}", meaning, labels=[label])
    for key, value in values.items():
        if value is not None:
            family.add_metric([key], float(value))
    return family


class _Server(ThreadingHTTPServer):
    def __init__(self, host: str, port: int, monitor: Monitor) -> None:
        self.monitor = monitor
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise SettingsError(
                f"cannot serve metrics at {host}:{port} ({error.strerror}); check [serve] metrics_host and metrics_port"
            ) from None

    def handle_error(self, *_: Any) -> None:
        log.debug("a request for metrics failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        path, monitor = self.path.partition("?")[0], self.server.monitor
        if path == "/metrics":
            self._reply(200, generate_latest(monitor))
        elif path == "/healthz":
            self._reply(*((200, b"alive\n") if monitor.alive else (503, b"not started, or stuck\n")))
        else:
            self._reply(404, b"try /metrics or /healthz\n")

    def log_message(self, *_: Any) -> None:
        """Probes would drown the log."""

    def _reply(self, code: int, body: bytes) -> None:
        self.send_response(code)
        self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)
