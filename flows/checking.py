"""Trying all that a site depends on: its sources and storage, its schedule, Prefect and Dask."""

from collections.abc import Iterator

from calibrator.operation.checking import Finding, check_sources_and_storage, tried
from calibrator.site.schedule import current_hour
from calibrator.site.settings import Settings
from flows.cluster import dask_runner
from flows.prefect_server import host_of, prefect_server
from flows.serving import schedules


def check(settings: Settings) -> Iterator[Finding]:
    yield from check_sources_and_storage(settings, current_hour())
    yield tried("schedule", lambda _: 'ingest at "{ingest}", cycle at "{cycle}", in UTC'.format(**schedules(settings)))
    yield tried("Prefect", lambda _: _prefect(settings))
    yield tried("Dask", lambda _: _dask(settings))


def _prefect(settings: Settings) -> str:
    with prefect_server(settings.prefect.api_url) as url:
        from prefect import get_client

        with get_client(sync_client=True) as client:  # unlike the health check, this needs the password
            return f"version {client.api_version()} answers at {host_of(url)}"


def _dask(settings: Settings) -> str:
    with dask_runner(settings.dask) as runner:
        return f"{settings.dask.scheduler or 'in this process'}: {runner.describe()}"
