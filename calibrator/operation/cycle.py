"""The operational cycle: ingest, assemble, update, forecast, publish, verify."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, TypeVar

import xarray as xr

from calibrator.core.errors import InputError, ModelError, StoreError, UnavailableError
from calibrator.core.hours import format_hour
from calibrator.engine.field import field_forecast, read_grids
from calibrator.engine.forecasts import Part, cycle_of, describe, forecast_part, scale_warning, together
from calibrator.engine.inputs import Inputs, no_forecast_error, to_sites
from calibrator.engine.shelf import Put, shelf
from calibrator.engine.tasks import Runner, run_here
from calibrator.operation.health import HEALTH, Scores, failures_of, verify_earlier_cycles
from calibrator.operation.learning import Tracks, Update, assemble, update
from calibrator.operation.planning import plan_cycles
from calibrator.operation.site import Site
from calibrator.operation.upkeep import bring_up_to_date, expire, has_forecast, prune
from calibrator.operation.zones import Zone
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
    variables = {
        origin: [one for one in site.settings.cycle.targets if has_forecast(site, one, origin)] for origin in plan
    }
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
    """One variable and one zone at a time, so that memory holds the inputs and the state of no more."""
    scores: Scores = {}
    used: dict[str, Any] = {}
    for variable in site.settings.cycle.targets:
        products = [product for product in due if product.variable == variable]
        with shelf() as put:
            made = Made(put)
            for zone in reversed(site.zones_of(variable)):  # the first zone's inputs are left for verifying
                inputs = stage("assemble", partial(assemble, zone, variable, products, origin))
                updated = stage("update", partial(update, zone, products, origin, inputs, runner))
                stage("forecast", partial(made.add, zone, inputs, updated, runner))
                del updated
            stage("publish", partial(_publish, site, products, origin, made, runner, summary))
        scores |= stage("verify", partial(verify_earlier_cycles, site, inputs, origin, summary.problems))
        used = together(used, made.used)
        summary.reporting[variable.name] = made.used["observations"]["stations_reporting"]
    summary.runs, summary.observations = used["runs"], used["observations"]
    summary.weather_models = {name: max(starts, default="") for name, starts in used.get("weather_models", {}).items()}
    for name, store in site.stores.items():
        if origin in store.origins and (failures := failures_of(store.provenance(origin))):
            summary.failures[name] = failures  # from the store, so that a retry does not hide them
    prune(site, origin)
    expire(site, origin)
    site.archive.write_record(HEALTH, {**vars(summary), "scores": scores})
    published = ", ".join(summary.published) or "nothing"
    log.info("cycle %s: published %s", summary.origin, published, extra={"cycle": vars(summary)})


@dataclass
class Made:
    """What the zones have made so far of one variable's cycle."""

    put: Put
    parts: dict[str, list[Callable[[], Part]]] = field(default_factory=lambda: defaultdict(list))  # by product
    tracks: Tracks = field(default_factory=lambda: defaultdict(list))  # of the products with a field
    used: dict[str, Any] = field(default_factory=dict)

    def add(self, zone: Zone, inputs: Inputs, updated: Update, runner: Runner) -> None:
        network, ensemble = zone.networks[inputs.variable].network, updated.ensemble
        for name, tracks in updated.tracks.items():
            self.parts[name].insert(0, self.put(forecast_part(inputs, network, ensemble, tracks, runner)))
            self.tracks[name][:0] = tracks if tracks[0].product.field_name else []
        any_product = products_of(zone.settings, inputs.variable)[0]
        self.used = together(
            self.used, describe(inputs, network, ensemble.outlook.origin, ensemble.starts, any_product)
        )


def _publish(
    site: Site, products: Sequence[Product], origin: int, made: Made, runner: Runner, summary: CycleSummary
) -> None:
    """A field comes before its stations, because a cycle counts as published once those are."""
    grids = cache(partial(read_grids, site.settings, site.archive, origin))

    def stations(product: Product) -> xr.Dataset:
        parts = (fetch() for fetch in made.parts[product.name])
        return cycle_of(product, origin, to_sites(site.listed.stations, product.variable), parts)

    def on_grid(product: Product) -> xr.Dataset:
        runs = [format_hour(run.start) for run in grids(product.variable).runs]
        provenance = made.used | {"runs": runs, "settings": product.learning_settings}
        provenance.pop("weather_models", None)
        return field_forecast(grids(product.variable), made.tracks[product.name], runner, provenance)

    def append(name: str, make: Callable[[Product], xr.Dataset], product: Product) -> None:
        try:
            cycle = make(product)
            site.stores[name].append([cycle])
        except (InputError, ModelError, StoreError) as error:
            summary.failures[name] = list(error.args)
            return
        summary.published[name] = site.stores[name].location
        if (warning := scale_warning(cycle, product.variable)) and warning not in summary.problems:
            log.warning("%s", warning)
            summary.problems.append(warning)

    for product in products:
        forecast = any(origin in track.forecasts for track in made.tracks[product.name])
        if (name := product.field_name) and forecast and origin > max(site.stores[name].origins, default=origin - 1):
            append(name, on_grid, product)
        append(product.name, stations, product)


def _timed(timings: dict[str, float], stage: Stage, name: str, step: Callable[[], Result]) -> Result:
    started = time.perf_counter()
    result: Result = stage(name, step)
    timings[name] = round(timings.get(name, 0) + time.perf_counter() - started, 3)
    return result


def _changed_settings(site: Site) -> list[str]:
    notes = [
        f"the settings of {name} have changed, so it learns afresh from the archive; its earlier state is kept apart"
        for name, checkpoints in site.zones[0].checkpoints.items()
        if checkpoints.only_under_other_settings()
    ]
    for note in notes:
        log.warning("%s", note)
    return notes
