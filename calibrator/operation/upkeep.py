"""Keeping a site's archive: bringing it up to date, asking what it covers, and dropping what is old."""

import logging

import numpy as np

from calibrator.core.variables import Variable
from calibrator.engine.field import region_around
from calibrator.engine.ingestion import Ingested, ingest
from calibrator.engine.inputs import available_runs, to_sites
from calibrator.engine.observed import columns_of
from calibrator.engine.sources import feeds_of, forget_what_was_read
from calibrator.engine.summary import summarise
from calibrator.ingest.parcels import Region
from calibrator.ingest.quality import LOOKBACK_HOURS
from calibrator.operation.learning import first_hour, spin_up_start
from calibrator.operation.site import Site
from calibrator.operation.station_list import keep_copy
from calibrator.site.schedule import LATE_HOURS
from calibrator.store.archive import GRIDS, OBSERVATIONS, runs_of

log = logging.getLogger(__name__)


def bring_up_to_date(site: Site, first: int, last: int, *, again: bool = False) -> Ingested:
    """Archive what the origins from `first` to `last` need. With `again`, unchanged sources are read too."""
    settings, archive, stations = site.settings, site.archive, site.listed.stations
    if again:
        forget_what_was_read(archive)
    feeds, needed = feeds_of(settings, stations, _region(site)), first_hour(site, site.products, first)
    done = ingest(
        settings, archive, stations, feeds, needed, last, grids_from=first - settings.forecasts.max_lead_hours
    )
    archive.save_index()
    if site.listed.problem:
        log.warning("%s", site.listed.problem)
        done.problems.append(site.listed.problem)
    else:
        keep_copy(settings.stations, archive.folder, stations)
    return done


def has_forecast(site: Site, variable: Variable, origin: int) -> bool:
    """Whether any run covers a listed station at a published lead. The newest run nearly always tells."""
    network, cycle = site.networks[variable].network, site.settings.cycle
    for name, source in site.settings.forecasts.by_model.items():
        for start in available_runs(source, site.archive.hours(runs_of(name)), origin):
            for run in site.archive.read_all(runs_of(name), [start]).values():
                places = columns_of(run, network.sites.ids[: network.listed])
                summary = summarise(start, run, variable, step_hours=cycle.step_hours, places=places)
                rows = origin - start - summary.first_lead + np.array(cycle.leads)
                if summary.members[rows[(rows >= 0) & (rows < len(summary.members))]].any():
                    return True
    return False


def prune(site: Site, origin: int) -> None:
    """Drop what is older than `keep_days`, unless a cycle may still need it. Grids serve forecasts only."""
    forecasts, keep_days = site.settings.forecasts, site.settings.storage.keep_days
    site.archive.drop_before(GRIDS, origin - LATE_HOURS - forecasts.max_lead_hours)
    if keep_days is not None:
        oldest = origin - 24 * keep_days
        needed = min(first_hour(site, site.products, origin), spin_up_start(site, origin))
        max_lead = max(source.max_lead_hours for source in forecasts.by_model.values())
        for kind in site.archive.kinds_of_runs:
            site.archive.drop_before(kind, min(oldest, needed - max_lead))
        site.archive.drop_before(OBSERVATIONS, min(oldest, needed - LOOKBACK_HOURS - 24) - 23)
    site.archive.save_index()


def _region(site: Site) -> Region | None:
    """The field's bounds are fixed when first used, because a published grid cannot follow the station list."""
    if not any(product.field_name for product in site.products):
        return None
    default = site.archive.notes.setdefault("field_bounds", list(region_around(to_sites(site.listed.stations))))
    return Region(*(site.settings.field.bounds or default))
