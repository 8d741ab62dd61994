"""Defaults that must be in the environment before Prefect or numpy is imported."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}


def keep_prefect_local() -> None:
    """Prefect gets a home of ours, so that a profile for its cloud in the user's own is never picked up."""
    cache = os.environ.get("XDG_CACHE_HOME") or (
        Path.home() / ".cache" if "HOME" in os.environ else tempfile.gettempdir()
    )
    for name, value in {**NO_TELEMETRY, "PREFECT_HOME": str(Path(cache, "calibrator", "prefect"))}.items():
        os.environ.setdefault(name, value)


def make_prefect_home() -> None:
    with suppress(OSError):  # Prefect can do without
        Path(os.environ["PREFECT_HOME"]).mkdir(parents=True, exist_ok=True)


def bypass_proxy_on_loopback() -> None:
    if any(name.lower() in ("http_proxy", "all_proxy") for name in os.environ):
        exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
        if "127.0.0.1" not in exempt:
            os.environ["no_proxy"] = f"{exempt},127.0.0.1".lstrip(",")


def use_one_thread_a_task() -> None:
    """Dask supplies the parallelism; BLAS threads on top of it only compete."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ.setdefault(name, "1")
