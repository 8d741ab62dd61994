"""The operational cycle: ingest, assemble, update, forecast, publish, verify."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import xarray as xr

from calibrator.core.errors import InputError, StoreError, UnavailableError
from calibrator.core.hours import format_hour
from calibrator.engine.field import field_forecast, read_grids
from calibrator.engine.forecasts import describe, scale_warning, station_forecast
from calibrator.engine.inputs import Inputs, no_forecast_error
from calibrator.engine.tasks import Runner, run_here
from calibrator.models.interface import LEADING
from calibrator.operation.health import HEALTH, Scores, failures_of, verify_earlier_cycles
from calibrator.operation.learning import Update, assemble, update
from calibrator.operation.planning import plan_cycles
from calibrator.operation.site import Site
from calibrator.operation.upkeep import bring_up_to_date, has_forecast, prune
from calibrator.site.products import Product, products_of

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
    weather_models: dict[str, str] = field(default_factory=dict)  # if several, each one's newest run in use, or ""
    reporting: dict[str, int] = field(default_factory=dict)  # by variable, the stations observed in the last day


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
    ingested = _timed(timings, stage, "ingest", partial(bring_up_to_date, site, min(plan), last))
    if ingested.outage and len(plan) > 1 and (patient or first < last):
        raise UnavailableError(ingested.outage)
    variables = {origin: [one for one in site.networks if has_forecast(site, one, origin)] for origin in plan}
    covered = [origin for origin in plan if variables[origin]]
    if first == last and last not in covered:  # before catching up, so that a mistyped date publishes nothing
        raise no_forecast_error(site.settings, last)

    stopped: dict[str, list[str]] = {}  # a model that fails outright is caught up, in order, by a later run
    for origin in covered:
        due = [one for one in plan[origin] if one.name not in stopped and one.variable in variables[origin]]
        if due or origin == last:
            summary = CycleSummary(format_hour(origin), {}, dict(stopped), problems + ingested.problems)
            summary.stage_seconds, timings = timings, {}
            for product in (one for one in plan[origin] if origin == last and one.variable not in variables[origin]):
                summary.failures[product.name] = [f"no run has what predicts {product.variable.name} for this cycle"]
            _run_cycle(site, origin, due, runner, partial(_timed, summary.stage_seconds, stage), summary)
            stopped |= {one.name: summary.failures[one.name] for one in due if one.name not in summary.published}
            yield summary
    if last not in covered:
        raise no_forecast_error(site.settings, last)
    if skipped := [format_hour(origin) for origin in sorted(plan.keys() - covered)]:
        log.warning("no run covers %d of the cycles, from %s to %s", len(skipped), skipped[0], skipped[-1])


def _run_cycle(
    site: Site, origin: int, due: list[Product], runner: Runner, stage: Stage, summary: CycleSummary
) -> None:
    """One variable after another, so that memory holds the arrays of just one."""
    scores: Scores = {}
    for variable in site.networks:
        products = [product for product in due if product.variable == variable]
        inputs = stage("assemble", partial(assemble, site, variable, products, origin))
        updated = stage("update", partial(update, site, products, origin, inputs, runner))
        cycles = stage("forecast", partial(_forecast, site, inputs, updated, runner, summary))
        stage("publish", partial(_publish, site, cycles, summary))
        _note_inputs(site, inputs, updated, summary)
        del updated, cycles
        scores |= stage("verify", partial(verify_earlier_cycles, site, inputs, origin, summary.problems))
    for name, store in site.stores.items():
        if origin in store.origins and (failures := failures_of(store.provenance(origin))):
            summary.failures[name] = failures  # from the store, so that a retry does not hide them
    prune(site, origin)
    site.archive.write_record(HEALTH, {**vars(summary), "scores": scores})
    published = ", ".join(summary.published) or "nothing"
    log.info("cycle %s: published %s", summary.origin, published, extra={"cycle": vars(summary)})


def _forecast(
    site: Site, inputs: Inputs, updated: Update, runner: Runner, summary: CycleSummary
) -> dict[str, xr.Dataset]:
    """Fields come first, because a cycle counts as published once its stations are."""
    network, stations = site.networks[inputs.variable].network, {}
    for name, tracks in updated.tracks.items():
        if (cycle := station_forecast(inputs, network, updated.ensemble, tracks, runner)) is not None:
            stations[name] = cycle
        else:
            summary.failures[name] = sorted({str(track.failure) for track in tracks})
    if stations and (warning := scale_warning(next(iter(stations.values())), inputs.variable)):
        _warn(summary, warning)
    products = [updated.tracks[name][0].product for name in stations]
    return _fields(site, inputs, updated, products, runner, summary) | stations


def _fields(
    site: Site, inputs: Inputs, updated: Update, products: Sequence[Product], runner: Runner, summary: CycleSummary
) -> dict[str, xr.Dataset]:
    origin = updated.ensemble.outlook.origin
    due = {
        name: product
        for product in products
        if (name := product.field_name) and origin > max(site.stores[name].origins, default=origin - 1)
    }
    if not due:
        return {}
    try:
        grids = read_grids(site.settings, site.archive, origin, inputs.variable)
    except InputError as error:
        summary.failures |= {name: [str(error)] for name in due}
        return {}
    starts = {LEADING: [run.start for run in grids.runs]}
    provenance = partial(describe, inputs, site.networks[inputs.variable].network, origin, starts)
    return {name: field_forecast(grids, updated.tracks[one.name], runner, provenance(one)) for name, one in due.items()}


def _publish(site: Site, cycles: dict[str, xr.Dataset], summary: CycleSummary) -> None:
    for name, cycle in cycles.items():
        try:
            site.stores[name].append([cycle])
        except StoreError as error:
            summary.failures[name] = [str(error)]
            continue
        summary.published[name] = site.stores[name].location


def _note_inputs(site: Site, inputs: Inputs, updated: Update, summary: CycleSummary) -> None:
    """Runs are those of any variable. The counts of observations add up over the variables."""
    network, ensemble = site.networks[inputs.variable].network, updated.ensemble
    product = products_of(site.settings, inputs.variable)[0]
    used = describe(inputs, network, ensemble.outlook.origin, ensemble.starts, product)
    summary.runs = sorted({*summary.runs, *used["runs"]}, reverse=True)
    counts = {name: count + summary.observations.get(name, 0) for name, count in used["observations"].items()}
    summary.observations = counts | {"hours": used["observations"]["hours"]}
    for name, starts in used.get("weather_models", {}).items():
        summary.weather_models[name] = max([*starts[:1], summary.weather_models.get(name, "")])
    summary.reporting[inputs.variable.name] = used["observations"]["stations_reporting"]


def _timed(timings: dict[str, float], stage: Stage, name: str, step: Callable[[], Result]) -> Result:
    started = time.perf_counter()
    result: Result = stage(name, step)
    timings[name] = round(timings.get(name, 0) + time.perf_counter() - started, 3)
    return result


def _warn(summary: CycleSummary, problem: str) -> None:
    log.warning("%s", problem)
    summary.problems.append(problem)


def _changed_settings(site: Site) -> list[str]:
    notes = [
        f"the settings of {name} have changed, so it learns afresh from the archive; its earlier state is kept apart"
        for name, checkpoints in site.checkpoints.items()
        if checkpoints.only_under_other_settings()
    ]
    for note in notes:
        log.warning("%s", note)
    return notes
