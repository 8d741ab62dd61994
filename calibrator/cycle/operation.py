"""The operational cycle: ingest, assemble, update, forecast, publish, verify."""

import json
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import xarray as xr

from calibrator.cycle.field import field_forecast, grid_ensemble
from calibrator.cycle.forecasts import describe, station_forecast
from calibrator.cycle.health import HEALTH, failures_of, verify_earlier_cycles
from calibrator.cycle.inputs import Inputs, no_forecast_error
from calibrator.cycle.replay import stop_at_failure
from calibrator.cycle.schedule import origins_between
from calibrator.cycle.site import FIELD, Site, Update
from calibrator.cycle.tasks import Runner, run_here
from calibrator.errors import InputError, SettingsError, StoreError
from calibrator.hours import format_hour
from calibrator.store.archive import RUNS

log = logging.getLogger(__name__)
Result = TypeVar("Result")
Stage = Callable[[str, Callable[[], Any]], Any]  # runs a named step, as a Prefect task for instance


def call(name: str, step: Callable[[], Result]) -> Result:
    return step()


@dataclass
class CycleSummary:
    origin: str
    published: dict[str, str] = field(default_factory=dict)  # the stores that this added to, by name
    failures: dict[str, list[str]] = field(default_factory=dict)  # by store, whether or not the rest was published
    problems: list[str] = field(default_factory=list)  # inputs that were skipped, and other warnings
    runs: list[str] = field(default_factory=list)
    observations: dict[str, int] = field(default_factory=dict)
    stage_seconds: dict[str, float] = field(default_factory=dict)


def run_cycles(
    site: Site, first: int, last: int, *, runner: Runner = run_here, stage: Stage = call
) -> Iterator[CycleSummary]:
    """Publish the cycles from `first` to `last`, after any that were missed. Those already published are left alone."""
    origins = pending_origins(site, first, last)
    if not origins:
        return
    timings: dict[str, float] = {}
    problems = (
        _changed_settings(site) + _timed(timings, stage, "ingest", partial(site.ingest, origins[0], last)).problems
    )
    if first == last and not site.has_forecast(last):  # before catching up, so that a mistyped date publishes nothing
        raise no_forecast_error(site.settings, last)
    stopped: dict[str, list[str]] = {}  # a model that fails outright is caught up, in order, by a later run
    skipped = []
    for origin in origins:
        due = [name for name, store in site.stores.items() if _is_due(store.origins, origin, first)]
        models = [name for name in due if name not in stopped]
        if not models and origin != last:
            continue
        if not site.has_forecast(origin):
            skipped.append(origin)
            continue
        summary = CycleSummary(format_hour(origin), failures=dict(stopped), problems=problems, stage_seconds=timings)
        _run_cycle(site, origin, models, runner, partial(_timed, timings, stage), summary)
        stopped |= {name: summary.failures[name] for name in models if name not in summary.published}
        timings = {}
        yield summary
    if last in skipped:
        raise no_forecast_error(site.settings, last)
    if skipped:
        log.warning(
            "no run covers %d cycles from %s to %s", len(skipped), format_hour(skipped[0]), format_hour(skipped[-1])
        )


def pending_origins(site: Site, first: int, last: int) -> list[int]:
    """The origins that some model lacks, or that were published but not yet verified and recorded."""
    stores = site.stores.values()
    if all(store.origins and store.origins[-1] > last and last not in store.origins for store in stores):
        store = next(iter(stores))
        raise SettingsError(
            f"{store.location} already reaches {format_hour(store.origins[-1])} without {format_hour(last)}, and "
            "cycles are published in order; publish to another location, or use `calibrator backtest`"
        )
    start = min(store.origins[-1] + 1 if store.origins else first for store in stores)
    origins = origins_between(start, last, site.settings.cycle.hours)
    unrecorded = start == last + 1 and site.archive.read_record(HEALTH).get("origin", "") < format_hour(last)
    return [last] if unrecorded else origins


def _run_cycle(site: Site, origin: int, models: list[str], runner: Runner, stage: Stage, summary: CycleSummary) -> None:
    inputs = stage("assemble", partial(site.assemble, models, origin))
    update = stage("update", partial(site.update, models, origin, inputs, runner))
    cycles = stage("forecast", partial(_forecast, site, inputs, update, runner, summary))
    stage("publish", partial(_publish, site, cycles, summary))
    used = describe(inputs, site.network, update.ensemble, site.settings.cycle.models[0])
    summary.runs, summary.observations = used["runs"], used["observations"]
    del update, cycles
    scores = stage("verify", partial(verify_earlier_cycles, site, inputs, origin))
    site.prune(origin)
    site.archive.write_record(HEALTH, {**vars(summary), "scores": scores})
    log.info(
        "cycle %s: published %s",
        summary.origin,
        ", ".join(summary.published) or "nothing",
        extra={"cycle": vars(summary)},
    )


def _forecast(
    site: Site, inputs: Inputs, update: Update, runner: Runner, summary: CycleSummary
) -> dict[str, xr.Dataset]:
    """Fields come first, because a cycle counts as published once its stations are."""
    stations = {}
    for name, tracks in update.tracks.items():
        if (cycle := station_forecast(inputs, site.network, update.ensemble, tracks, runner)) is not None:
            stations[name] = cycle
        else:
            summary.failures[name] = sorted({str(track.failure) for track in tracks})
    return _fields(site, inputs, update, list(stations), runner, summary) | stations


def _fields(
    site: Site, inputs: Inputs, update: Update, models: Sequence[str], runner: Runner, summary: CycleSummary
) -> dict[str, xr.Dataset]:
    origin = update.ensemble.outlook.origin
    due = [
        name for name, store in site.field_stores.items() if name in models and _is_due(store.origins, origin, origin)
    ]
    if not due:
        return {}
    try:
        grid = grid_ensemble(site.settings, site.archive, origin)
    except InputError as error:
        summary.failures |= {name + FIELD: [str(error)] for name in due}
        return {}
    return {
        name + FIELD: field_forecast(
            grid, update.tracks[name], runner, describe(inputs, site.network, grid.ensemble, name)
        )
        for name in due
    }


def _publish(site: Site, cycles: dict[str, xr.Dataset], summary: CycleSummary) -> None:
    for name, cycle in cycles.items():
        store = site.stores.get(name) or site.field_stores[name.removesuffix(FIELD)]
        try:
            store.append([cycle])
        except StoreError as error:
            summary.failures[name] = [str(error)]
            continue
        summary.published[name] = store.location
        if failures := failures_of(json.loads(cycle.provenance.values[0])):
            summary.failures[name] = failures


def _is_due(published: list[int], origin: int, first: int) -> bool:
    return origin > published[-1] if published else origin >= first


def _timed(timings: dict[str, float], stage: Stage, name: str, step: Callable[[], Result]) -> Result:
    started = time.perf_counter()
    result: Result = stage(name, step)
    timings[name] = round(time.perf_counter() - started, 3)
    return result


def _changed_settings(site: Site) -> list[str]:
    notes = [
        f"the settings of {model} have changed, so it learns afresh from the archive; its earlier state is kept apart"
        for model in site.changed_models()
    ]
    for note in notes:
        log.warning("%s", note)
    return notes


def rebuild_state(site: Site, runner: Runner = run_here) -> dict[str, str]:
    """Learn every published model again from the archive. Returns the cycle that each now stands ready after."""
    newest = {name: store.origins[-1] for name, store in site.stores.items() if store.origins}
    if not newest or not site.archive.hours(RUNS):
        raise SettingsError(
            f"nothing to rebuild: {site.archive.folder.name} holds no runs, or nothing is published yet"
        )
    for origin in sorted(set(newest.values())):
        for tracks in site.rebuild([name for name in newest if newest[name] == origin], origin, runner).values():
            stop_at_failure(tracks)
    return {name: format_hour(origin) for name, origin in newest.items()}
