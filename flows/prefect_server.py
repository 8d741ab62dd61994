"""The Prefect server that flows report to: the one in the settings, or a temporary one on loopback."""

import asyncio
import os
import secrets
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import httpx

from calibrator.core.errors import SettingsError, UnavailableError
from flows.environment import NO_TELEMETRY, bypass_proxy_on_loopback, make_prefect_home

START_UP_SECONDS = 180
ANSWER_SECONDS = 20


@contextmanager
def prefect_server(api_url: str | None, *, schedules: bool = False) -> Iterator[str]:
    """Point Prefect at a server that answers. Only with `schedules` does a temporary one run a scheduler."""
    bypass_proxy_on_loopback()
    make_prefect_home()
    with ExitStack() as stack:
        named = api_url or os.environ.get("PREFECT_API_URL")
        password = f"calibrator:{secrets.token_hex(16)}"  # or any local user could have `serve` run their code
        url = named or stack.enter_context(_temporary_server(schedules, password))
        from prefect import settings  # slow, so done while the server starts

        access: dict[Any, str] = {} if named else {settings.PREFECT_API_AUTH_STRING: password}
        stack.enter_context(settings.temporary_settings({settings.PREFECT_API_URL: url, **access}))
        _await_answer(url, ANSWER_SECONDS if named else START_UP_SECONDS)
        if not named:
            stack.callback(_flush_reports)
        with _explained():
            yield url


def host_of(url: str) -> str:
    return urlsplit(url).netloc.rpartition("@")[2] or "the given address"


@contextmanager
def _explained() -> Iterator[None]:
    """The client's own messages quote the server's URL, which may hold a secret."""
    from prefect.exceptions import ObjectNotFound

    try:
        yield
    except (httpx.HTTPError, ObjectNotFound) as error:
        code = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else None
        if code in (401, 403):
            raise SettingsError("the Prefect server refuses us; check PREFECT_API_AUTH_STRING") from None
        raise UnavailableError(
            f"the Prefect server failed ({code or type(error).__name__}); check it and [prefect] api_url"
        ) from None


def _await_answer(url: str, seconds: float) -> None:
    try:
        httpx.get(f"{url.rstrip('/')}/health", timeout=seconds).raise_for_status()
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise UnavailableError(
            f"the Prefect server at {host_of(url)} does not answer ({type(error).__name__}); "
            "check [prefect] api_url, which usually ends in /api"
        ) from None


def _flush_reports() -> None:
    """Or else Prefect tries to deliver them at exit, to a server that has gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=10)
    APILogWorker.drain_all(timeout=10)


@contextmanager
def _temporary_server(schedules: bool, password: str) -> Iterator[str]:
    """The child inherits a socket that already listens, so there is no race for a port and no polling."""
    with (
        tempfile.TemporaryDirectory(prefix="calibrator-prefect-") as home,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        own = {
            "PREFECT_HOME": home,
            "PREFECT_SERVER_API_AUTH_STRING": password,
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": url.removesuffix("/api"),
            "PREFECT_SERVER_UI_ENABLED": "false",
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",  # `serve` may keep it for years
            "PREFECT_LOGGING_LEVEL": "CRITICAL",
            "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL",
        }
        arguments = [str(listener.fileno()), home, str(Path(os.environ["PREFECT_HOME"]).absolute())]
        command = [sys.executable, "-P", "-m", __name__, *arguments, *(["--schedules"] if schedules else [])]
        with subprocess.Popen(
            command,
            env=inherited | NO_TELEMETRY | own,
            cwd=home,
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            start_new_session=True,  # Ctrl-C must leave it up until the flow has reported
        ) as server:
            listener.close()
            try:
                yield url
            finally:
                server.kill()


def _serve(descriptor: int, home: str, cache: Path, schedules: bool) -> None:
    threading.Thread(target=_exit_with_parent, args=[home], daemon=True).start()
    import uvicorn
    from prefect.server.api.server import create_app

    _start_from_empty_database(Path(home, "prefect.db"), cache)
    app = create_app(ephemeral=not schedules, final=True)
    uvicorn.Server(uvicorn.Config(app, log_level="critical")).run([socket.socket(fileno=descriptor)])


def _start_from_empty_database(database: Path, cache: Path) -> None:
    """Prefect's migrations are half of the start-up, so their result is kept for the next server."""
    from prefect.server.database import provide_database_interface

    empty = cache / f"empty-{version('prefect')}.db"
    with suppress(OSError, sqlite3.Error):  # the server then migrates for itself
        if empty.exists():
            shutil.copy(empty, database)
            return
        asyncio.run(provide_database_interface().create_db())
        draft = empty.with_suffix(f".{os.getpid()}")
        with closing(sqlite3.connect(database)) as migrated:
            migrated.execute("VACUUM INTO ?", [str(draft)])
        draft.replace(empty)


def _exit_with_parent(home: str) -> None:
    sys.stdin.read()  # ends when the parent does, even if it is killed
    shutil.rmtree(home, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2], Path(sys.argv[3]), "--schedules" in sys.argv)
