"""The operational cycle: ingest, assemble, update, forecast, publish, verify."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import xarray as xr

from calibrator.core.errors import InputError, SettingsError, StoreError, UnavailableError
from calibrator.core.hours import format_hour
from calibrator.engine.field import field_forecast, read_grids
from calibrator.engine.forecasts import describe, station_forecast
from calibrator.engine.inputs import Inputs, no_forecast_error
from calibrator.engine.tasks import Runner, run_here
from calibrator.operation.health import HEALTH, failures_of, verify_earlier_cycles
from calibrator.operation.planning import plan_cycles
from calibrator.operation.site import FIELD, Site, Update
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
    site: Site, first: int, last: int, *, runner: Runner = run_here, stage: Stage = call, patient: bool = False
) -> Iterator[CycleSummary]:
    """Publish the cycles from `first` to `last`, after any that were missed. Those already published are left alone.

    If a source's server is down, one cycle goes on without it. A backfill stops, and so does a `patient` catch-up.
    """
    plan = plan_cycles(site, first, last)
    if not plan:
        return
    timings: dict[str, float] = {}
    problems = _changed_settings(site)
    ingested = _timed(timings, stage, "ingest", partial(site.ingest, min(plan), last))
    if ingested.outage and len(plan) > 1 and (patient or first < last):
        raise UnavailableError(ingested.outage)
    covered = [origin for origin in plan if site.has_forecast(origin)]
    if first == last and last not in covered:  # before catching up, so that a mistyped date publishes nothing
        raise no_forecast_error(site.settings, last)

    stopped: dict[str, list[str]] = {}  # a model that fails outright is caught up, in order, by a later run
    for origin in covered:
        models = [name for name in plan[origin] if name not in stopped]
        if models or origin == last:
            summary = CycleSummary(format_hour(origin), {}, dict(stopped), problems + ingested.problems)
            summary.stage_seconds, timings = timings, {}
            _run_cycle(site, origin, models, runner, partial(_timed, summary.stage_seconds, stage), summary)
            stopped |= {name: summary.failures[name] for name in models if name not in summary.published}
            yield summary
    if last not in covered:
        raise no_forecast_error(site.settings, last)
    if skipped := [format_hour(origin) for origin in sorted(plan.keys() - covered)]:
        log.warning("no run covers %d of the cycles, from %s to %s", len(skipped), skipped[0], skipped[-1])


def _run_cycle(site: Site, origin: int, models: list[str], runner: Runner, stage: Stage, summary: CycleSummary) -> None:
    inputs = stage("assemble", partial(site.assemble, models, origin))
    update = stage("update", partial(site.update, models, origin, inputs, runner))
    cycles = stage("forecast", partial(_forecast, site, inputs, update, runner, summary))
    stage("publish", partial(_publish, site, cycles, summary))
    for name, store in (site.stores | {name + FIELD: store for name, store in site.field_stores.items()}).items():
        if origin in store.origins and (failures := failures_of(store.provenance(origin))):
            summary.failures[name] = failures  # from the store, so that a retry does not hide them
    used = describe(inputs, site.network, origin, update.ensemble.starts, site.settings.cycle.models[0])
    summary.runs, summary.observations = used["runs"], used["observations"]
    del update, cycles
    scores = stage("verify", partial(verify_earlier_cycles, site, inputs, origin, summary.problems))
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
        name
        for name, store in site.field_stores.items()
        if name in models and origin > max(store.origins, default=origin - 1)
    ]
    if not due:
        return {}
    try:
        grids = read_grids(site.settings, site.archive, origin)
    except InputError as error:
        summary.failures |= {name + FIELD: [str(error)] for name in due}
        return {}
    starts = [run.start for run in grids.runs]
    return {
        name + FIELD: field_forecast(
            grids, update.tracks[name], runner, describe(inputs, site.network, origin, starts, name)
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
        site.rebuild([name for name in newest if newest[name] == origin], origin, runner)
    return {name: format_hour(origin) for name, origin in newest.items()}
