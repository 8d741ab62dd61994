"""Trying a site's sources and storage before a cycle depends on them. It needs no lease, and leaves nothing behind."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import Literal, NamedTuple

import xarray as xr

from calibrator.core.errors import CalibratorError, InputError, StoreError, UnavailableError
from calibrator.core.hours import format_hour, to_hours
from calibrator.core.text import some
from calibrator.core.variables import Variable
from calibrator.engine.ensemble import STALE_HOURS
from calibrator.engine.summary import fields_for
from calibrator.ingest.files import display_name
from calibrator.ingest.observations import ObservationSettings, find_observations
from calibrator.ingest.runs import ForecastSettings, probe_runs
from calibrator.ingest.stations import read_stations
from calibrator.operation.site import check_site
from calibrator.site.schedule import LATE_HOURS
from calibrator.site.settings import Settings
from calibrator.store.folder import WRITERS, open_folder
from calibrator.store.lease import UNFENCED

log = logging.getLogger(__name__)
LOW_SPACE = 0.1  # of the disk, as in ops/alerts.yaml


class Finding(NamedTuple):
    verdict: Literal["ok", "warning", "fault"]
    subject: str
    text: str


def tried(subject: str, attempt: Callable[[list[str]], str]) -> Finding:
    """`attempt` says what it found, adds its doubts to the list, or raises. No failure keeps the rest untried."""
    doubts: list[str] = []
    try:
        found = attempt(doubts)
    except CalibratorError as error:
        return Finding("fault", subject, str(error))
    except Exception as error:  # its text may quote a secret
        log.debug("where it failed", exc_info=error)
        return Finding("fault", subject, f"{type(error).__name__}; run again with CALIBRATOR_LOG_LEVEL=debug")
    return Finding("warning" if doubts else "ok", subject, "; ".join([found, *doubts]))


def check_sources_and_storage(settings: Settings, now: int) -> Iterator[Finding]:
    variables, lists = settings.cycle.targets, list[xr.Dataset]()

    def station_list(_: list[str]) -> str:
        lists.append(stations := read_stations(settings.stations))
        farms = int(stations.capacity.notnull().sum())
        found = f"{display_name(settings.stations.source)}: {stations.station.size:,} stations"
        return found + (f", {farms:,} of them wind farms" if farms else "")

    yield tried("stations", station_list)
    for name, model in settings.forecasts.by_model.items():
        yield tried(f"weather model {settings.forecasts.title(name)}", partial(_runs, model, variables, now))
    yield from _observations(settings, lists[0] if lists else None, now)
    places = [tried(name, partial(_storage, getattr(settings.storage, name))) for name in ("archive", "publish")]
    yield from places
    if lists and all(place.verdict != "fault" for place in places):
        yield tried("stored data", partial(_stored, settings))


def _runs(source: ForecastSettings, variables: list[Variable], now: int, doubts: list[str]) -> str:
    line, start, fields = probe_runs(source, variables, now)
    if now - start - source.latency_hours >= STALE_HOURS:
        doubts.append("a cycle now would be flagged as stale, or fail; is the source still updated?")
    if unserved := [variable.name for variable in variables if not fields_for(variable.fields, fields)]:
        doubts.append(f"another weather model must give {some(unserved)}")
    return line


def _observations(settings: Settings, stations: xr.Dataset | None, now: int) -> Iterator[Finding]:
    variables, observed, whole = settings.cycle.targets, set[str](), True
    for name, source in settings.observations.by_source.items():
        subject = f"observations {name}".strip()
        if stations is None:
            yield Finding("warning", subject, "not tried; mend the station list first")
            continue
        yield (finding := tried(subject, partial(_source, source, stations, variables, now, observed)))
        whole &= finding.verdict != "fault"
    if stations is not None and whole and (lacking := [one.name for one in variables if one.name not in observed]):
        advice = "add one under [observations.also], or change [cycle] variables"
        yield Finding("fault", "observations", f"no source has {some(lacking)}; {advice}")


def _source(
    source: ObservationSettings,
    stations: xr.Dataset,
    variables: list[Variable],
    now: int,
    observed: set[str],
    doubts: list[str],
) -> str:
    name, listed = display_name(source.source), set(stations.station.values.tolist())
    reporting: dict[str, set[str]] = {}
    newest, problems = [], list[str]()
    for parcel in find_observations(source, stations, now - LATE_HOURS, now, variables):
        try:
            reading = parcel.read()
        except (InputError, UnavailableError) as error:
            problems.append(str(error))
            continue
        problems += reading.problems
        for values in (data[one.name] for data in reading.content for one in variables if one.name in data):
            known = values.notnull() & values.station.isin(list(listed))
            if known.any():
                reporting.setdefault(str(values.name), set()).update(known.station.values[known.any("time")])
                newest.append(int(to_hours(known.time.values[known.any("station")]).max()))
    if not reporting:
        wanted = some(variable.name for variable in variables)
        raise InputError(problems[0] if problems else f"{name}: no listed station has {wanted}; see `calibrator read`")
    observed.update(reporting)
    if now - max(newest) > LATE_HOURS:
        doubts.append("that is too old for a cycle now; is the source still updated?")
    if problems:
        doubts.append(some(problems, 1))
    counts = ", ".join(f"{variable} at {len(ids):,}" for variable, ids in reporting.items())
    return f"{name}: {counts} of {len(listed):,} stations, up to {format_hour(max(newest))}"


def _storage(location: str, doubts: list[str]) -> str:
    with closing(open_folder(location)) as folder:
        name = f"{folder.writer}.check"
        key = f"{WRITERS}/{name}"
        folder.claim(key, b"check")
        try:
            if folder.read(key) != b"check" or name not in folder.names(WRITERS):
                raise StoreError(f"{folder.name} does not show at once what was written, as the lease needs")
        finally:
            folder.remove(key)
        found = f"{folder.name}: can be written, read and listed"
        if not folder.fence():
            doubts.append(f"it {UNFENCED}")
        if not (space := folder.space()):
            return found if doubts else f"{found}, and honours conditional writes"
        if space.free < LOW_SPACE * space.size:
            doubts.append("the disk is nearly full; see 'The disk is filling' in the runbook")
        return f"{found}; {space.free / 1e9:,.1f} of {space.size / 1e9:,.1f} GB are free"


def _stored(settings: Settings, _: list[str]) -> str:
    check_site(settings)
    return "nothing conflicts with the settings"
