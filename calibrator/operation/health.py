"""How a site is doing: each cycle scores the earlier ones, and `status` reads the result."""

import logging
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calibrator.core.errors import StoreError
from calibrator.core.hours import Time, format_hour, parse_hour
from calibrator.core.naming import Names
from calibrator.engine.ensemble import STALE_HOURS
from calibrator.engine.inputs import Inputs
from calibrator.operation.site import Site
from calibrator.operation.zones import BLOCKS, FARMS, ZONES
from calibrator.site.loading import Config, load_settings
from calibrator.site.products import Product, products_of, stores_of
from calibrator.site.schedule import LATE_HOURS, latest_origin
from calibrator.site.settings import Settings
from calibrator.store.archive import Archive
from calibrator.store.encoding import NewerFormatError
from calibrator.store.folder import open_folder
from calibrator.store.published import PublishedStore
from calibrator.store.schema import LEVELS
from calibrator.verify.tally import Tally

log = logging.getLogger(__name__)
HEALTH = "health.json"
RECENT_DAYS = 14
GRACE_HOURS = 1  # how long after its origin a cycle may take
Scores = dict[str, dict[str, dict[str, float]]]  # tallies by store and cycle


@dataclass(frozen=True)
class StoreStatus:
    location: str
    newest_cycle: str | None
    age_seconds: float | None  # since that cycle's origin
    fresh: bool
    failures: list[str]
    recent_scores: dict[str, float]  # over the last 14 days; empty until observations have come
    variable: str = "wind_speed"


@dataclass(frozen=True)
class Status:
    healthy: bool
    faults: list[str]  # why it is not healthy
    warnings: list[str]
    stores: dict[str, StoreStatus]
    stations_reporting: float | None  # the share with an accepted observation in the day before the newest cycle
    stage_seconds: dict[str, float]


def read_health(archive: Archive) -> dict[str, Any]:
    """The newest cycle's record. It is derived from the rest, so damage to it stops nothing."""
    try:
        return archive.read_record(HEALTH)
    except NewerFormatError:
        raise
    except StoreError as error:
        log.warning("ignored until the next cycle replaces it: %s", error)
        return {}


def verify_earlier_cycles(site: Site, inputs: Inputs, origin: int, problems: list[str]) -> Scores:
    """Score again every cycle that a new or late observation may bear on. Rejected observations do not count.

    `inputs` are those of the first zone, which in a large network stands for the others.

    The forecasts are out by now, so an earlier cycle that cannot be read only adds to the `problems`.
    """
    horizon = site.settings.cycle.horizon_hours
    before, oldest = read_health(site.archive).get("scores", {}), format_hour(origin - 24 * RECENT_DAYS)
    scores: Scores = {}
    step = site.settings.cycle.step_hours
    for name in (product.name for product in products_of(site.settings, inputs.variable)):
        store = site.stores[name]
        scores[name] = {cycle: tally for cycle, tally in before.get(name, {}).items() if cycle >= oldest}
        if cycles := [cycle for cycle in store.origins if origin - LATE_HOURS - horizon <= cycle < origin]:
            columns = pd.Index(store.read("station")).get_indexer(pd.Index(inputs.sites.ids))
        for cycle in cycles:
            observed = np.where(columns >= 0, inputs.observed(cycle, min(cycle + horizon, origin)), np.nan)
            observed = observed[step - 1 :: step]
            try:
                quantiles = store.read_stations(Names.of(inputs.variable).quantile, [cycle], columns).values[0]
            except StoreError as error:
                log.warning("%s", error)
                problems.append(str(error))
                continue
            scores[name][format_hour(cycle)] = vars(Tally.of(quantiles[: len(observed)], LEVELS, observed))
    return scores


def failures_of(provenance: dict[str, Any]) -> list[str]:
    parts = ((failure, "block" if "block" in failure else "tile") for failure in provenance["failures"])
    return [f"{part} {failure[part]}: {failure['cause']}" for failure, part in parts]


def status(config: Config, at: Time | None = None) -> Status:
    """Is every store fresh and whole, now or at a given time? It reads only, and needs no lease."""
    settings = load_settings(config)
    now = time.time() if at is None else 3600.0 * parse_hour(at)
    archive = Archive(open_folder(settings.storage.archive))
    for part in archive.parts:
        for key in (ZONES, BLOCKS, FARMS):
            part.read_record(key)  # damage to it stops every cycle, so it must show here too
    record = read_health(archive)
    publish = open_folder(settings.storage.publish)
    stores = {
        name: _store_status(product, PublishedStore(publish, name), name, record, now)
        for name, product in stores_of(settings).items()
    }

    faults = []
    for name, store in stores.items():
        if not store.fresh:
            faults.append(
                f"{name}: " + (f"stale since {store.newest_cycle}" if store.newest_cycle else "nothing is published")
            )
        faults += [f"{name} failed: {failure}" for failure in store.failures]
    counts = record.get("observations")
    reporting = counts["stations_reporting"] / counts["stations"] if counts else None
    if reporting == 0:
        faults.append(f"no station reported in the day before {record['origin']}")
    return Status(not faults, faults, _warnings(settings, record), stores, reporting, record.get("stage_seconds", {}))


def _store_status(
    product: Product, store: PublishedStore, name: str, record: dict[str, Any], now: float
) -> StoreStatus:
    failures = record.get("failures", {}).get(name, [])
    if not store.origins:
        return StoreStatus(store.location, None, None, False, failures, {}, product.variable.name)
    newest = store.origins[-1]
    if format_hour(newest) >= record.get("origin", ""):  # the store's own word is the later one
        failures = failures_of(store.provenance(newest))
    due = latest_origin(int(now // 3600) - GRACE_HOURS, product.settings.cycle.hours)
    recent = sum((Tally(**tally) for tally in record.get("scores", {}).get(name, {}).values()), Tally())
    scores = recent.scores() if recent.pairs else {}
    age = now - 3600 * newest
    return StoreStatus(store.location, format_hour(newest), age, newest >= due, failures, scores, product.variable.name)


def _warnings(settings: Settings, record: dict[str, Any]) -> list[str]:
    warnings = list(record.get("problems", []))
    runs, latency = record.get("runs"), settings.forecasts.latency_hours
    if runs and parse_hour(record["origin"]) - parse_hour(runs[0]) - latency >= STALE_HOURS:
        warnings.append(f"the cycle {record['origin']} had no run newer than {runs[0]}")
    latencies = {settings.forecasts.title(name): one.latency_hours for name, one in settings.forecasts.by_model.items()}
    for name, run in record.get("weather_models", {}).items():
        if not run or parse_hour(record["origin"]) - parse_hour(run) - latencies.get(name, 0) >= STALE_HOURS:
            warnings.append(f"the cycle {record['origin']} had no fresh run of the weather model {name}")
    silent = [name for name, count in record.get("reporting", {}).items() if not count]
    if silent and record["observations"]["stations_reporting"]:  # or else it is a fault
        warnings.append(f"no station reported {' or '.join(silent)} in the day before {record['origin']}")
    return warnings
