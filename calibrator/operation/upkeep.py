"""Keeping a site's storage: bringing the archive up to date, asking what it covers, and dropping what is old."""

import logging
import re

import numpy as np
import pandas as pd

from calibrator.core.hours import format_hour
from calibrator.core.variables import Variable
from calibrator.engine.archiving import Share
from calibrator.engine.field import region_around
from calibrator.engine.ingestion import Ingested, ingest
from calibrator.engine.inputs import available_runs, reach, to_sites
from calibrator.engine.observed import columns_of
from calibrator.engine.sources import feeds_of, forget_what_was_read
from calibrator.engine.summary import summarise
from calibrator.ingest.parcels import Region
from calibrator.ingest.quality import LOOKBACK_HOURS
from calibrator.operation.learning import first_hour, spin_up_start
from calibrator.operation.site import Site
from calibrator.operation.station_list import keep_copy
from calibrator.operation.zones import Zone
from calibrator.site.schedule import LATE_HOURS
from calibrator.store.archive import GRIDS, OBSERVATIONS, runs_of

REPORTS = "reports"  # the folder of pages beside the stores
log = logging.getLogger(__name__)


def bring_up_to_date(site: Site, first: int, last: int, *, again: bool = False) -> Ingested:
    """Archive what the origins from `first` to `last` need. With `again`, unchanged sources are read too."""
    settings, archive, stations = site.settings, site.archive, site.listed.stations
    if again:
        forget_what_was_read(archive)
    feeds, needed = feeds_of(settings, stations, _region(site)), _first_hour(site, first)
    zones = [Share(zone.archive, pd.Index(zone.sites.ids) if len(site.zones) > 1 else None) for zone in site.zones]
    site.save_zones()
    oldest_grid = first - settings.forecasts.max_lead_hours
    done = ingest(settings, archive, stations, feeds, needed, last, zones=zones, grids_from=oldest_grid)
    archive.save_index()
    if site.listed.problem:
        log.warning("%s", site.listed.problem)
        done.problems.append(site.listed.problem)
    else:
        keep_copy(settings.stations, archive.folder, stations)
    return done


def has_forecast(site: Site, variable: Variable, origin: int) -> bool:
    """Whether any run covers a listed station at a published lead. The newest run nearly always tells."""
    return any(_is_covered(zone, variable, origin) for zone in site.zones_of(variable))


def _is_covered(zone: Zone, variable: Variable, origin: int) -> bool:
    network, cycle = zone.networks[variable].network, zone.settings.cycle
    for name, source in zone.settings.forecasts.by_model.items():
        for start in available_runs(source, zone.archive.hours(runs_of(name)), origin):
            for run in zone.archive.read_all(runs_of(name), [start], reach(zone.settings, origin, origin)).values():
                places = columns_of(run, network.sites.ids[: network.listed])
                summary = summarise(start, run, variable, step_hours=cycle.step_hours, places=places)
                rows = origin - start - summary.first_lead + np.array(cycle.leads)
                if summary.covered[rows[(rows >= 0) & (rows < len(summary.covered))]].any():
                    return True
    return False


def prune(site: Site, origin: int) -> None:
    """Drop what is older than `keep_days`, unless a cycle may still need it. Grids serve forecasts only."""
    forecasts, keep_days = site.settings.forecasts, site.settings.storage.keep_days
    site.archive.drop_before(GRIDS, origin - LATE_HOURS - forecasts.max_lead_hours)
    if keep_days is not None:
        oldest = origin - 24 * keep_days
        needed = min(_first_hour(site, origin), spin_up_start(site.settings, origin))
        max_lead = max(source.max_lead_hours for source in forecasts.by_model.values())
        for kind in site.archive.kinds_of_runs:
            site.archive.drop_before(kind, min(oldest, needed - max_lead))
        site.archive.drop_before(OBSERVATIONS, min(oldest, needed - LOOKBACK_HOURS - 24) - 23)
    site.archive.save_index()


def expire(site: Site, origin: int) -> None:
    """Drop the published values and the reports that are older than `keep_published_days`."""
    if (days := site.settings.storage.keep_published_days) is None:
        return
    oldest = origin - 24 * days
    for store in site.stores.values():
        store.expire_before(oldest)
    dated = (name for name in site.publish.names(REPORTS) if re.match(r"\d{4}-\d\d-\d\dT\d\d", name))
    site.publish.delete(f"{REPORTS}/{name}" for name in dated if name < format_hour(oldest))


def _first_hour(site: Site, origin: int) -> int:
    return min(first_hour(zone, site.products, origin) for zone in site.zones)


def _region(site: Site) -> Region | None:
    """The field's bounds are fixed when first used, because a published grid cannot follow the station list."""
    if not any(product.field_name for product in site.products):
        return None
    default = site.archive.notes.setdefault("field_bounds", list(region_around(to_sites(site.listed.stations))))
    return Region(*(site.settings.field.bounds or default))
