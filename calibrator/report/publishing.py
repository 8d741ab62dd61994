"""Making the page: for each published cycle, and on request for any cycle of a site or of a backtest."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import xarray as xr

from calibrator.analysis.verification import observation_archive, read_observation_files
from calibrator.core.errors import InputError, SettingsError
from calibrator.core.hours import Time, format_hour, parse_hour, to_times
from calibrator.core.naming import FIELD
from calibrator.engine.observed import read_observed
from calibrator.ingest.stations import StationSettings, read_stations
from calibrator.models.catalogue import MODELS
from calibrator.operation.health import read_health
from calibrator.operation.new_site import is_simulated
from calibrator.operation.site import Site
from calibrator.report.material import ReadObserved, Sources
from calibrator.report.page import render_page
from calibrator.report.series import chosen_origin
from calibrator.site.loading import Config, input_files, load_settings
from calibrator.site.settings import Settings
from calibrator.store.archive import Archive
from calibrator.store.folder import Folder, open_folder
from calibrator.store.output import check_output, write_output
from calibrator.store.published import PublishedStore

REPORTS = "reports"


def publish_report(site: Site, origin: int, *, simulated: bool = False) -> str:
    """Write `reports/<origin>.html` beside the stores, and return its location. It holds nothing from after the origin.

    The newest cycle's page is `reports/latest.html` too.
    """
    read, health = partial(read_observed, site.archive), read_health(site.archive)
    stores = {one.name: site.stores[one.name] for one in site.products}
    fields = {one.name: site.stores[one.field_name] for one in site.products if one.field_name}
    sources = Sources(stores, fields, read, _names(site.listed.stations), health)
    origins = _origins(stores, site.publish)
    chosen_origin(origins, origin, site.publish.name)
    page = render_page(sources, origin, observed_until=origin, simulated=simulated).encode(errors="replace")
    key = f"{REPORTS}/{format_hour(origin)}.html"
    site.publish.write(dict.fromkeys([key, f"{REPORTS}/latest.html"] if origin == origins[-1] else [key], page))
    return f"{site.publish.name}/{key}"


def write_report(
    output: str | Path,
    *,
    config: Config | None = None,
    folder: str | Path | None = None,
    observations: str | Path | None = None,
    stations: str | Path | None = None,
    cycle: Time | None = None,
    simulated: bool = False,
) -> str:
    """Write the page of a cycle, by default the newest, with the observations that have come since in its fan charts.

    Give a site's `config`, or a `folder` of stores with `observations` and, for their names, perhaps `stations`.
    Beside a config, those three replace the site's own. Returns the page's location.
    """
    wanted = None if cycle is None else parse_hour(cycle)
    settings = None if config is None else load_settings(config)
    check_output(output, [observations, stations, *input_files(config)])
    if folder is not None:
        published, stores, field_stores = _found_in(str(folder))
    elif settings is not None:
        published = open_folder(settings.storage.publish)
        stores = {name: PublishedStore(published, name) for name in settings.cycle.models}
        field_stores = {name: PublishedStore(published, name + FIELD) for name in settings.field.models}
    else:
        raise SettingsError("give --config, or a folder of stores and --observations")
    origin = chosen_origin(_origins(stores, published), wanted, published.name)
    listed = StationSettings(source=str(stations)) if stations else settings and settings.stations
    health = read_health(Archive(open_folder(settings.storage.archive))) if settings and not folder else {}
    names = _names(read_stations(listed)) if listed else {}

    sources = Sources(stores, field_stores, _observed(settings, observations), names, health)
    horizon = max(len(store.read("lead_time")) for store in stores.values() if store.origins)
    page = render_page(sources, origin, observed_until=origin + horizon, simulated=simulated or is_simulated(config))
    return write_output(output, page)


def _found_in(location: str) -> tuple[Folder, dict[str, PublishedStore], dict[str, PublishedStore]]:
    """The stores and field stores in a folder, or the one store that `location` is."""
    if location.rstrip("/").endswith(".zarr"):
        parent, separator, entry = location.rstrip("/").rpartition("/")
        folder, entries = open_folder(parent + separator or "."), [entry]
    else:
        folder = open_folder(location)
        entries = folder.names("")
    names = [entry.removesuffix(".zarr") for entry in entries if entry.endswith(".zarr")]
    names.sort(key=lambda name: (*MODELS, name).index(name))
    stores = {name: PublishedStore(folder, name) for name in names if not name.endswith(FIELD)}
    fields = {name.removesuffix(FIELD): PublishedStore(folder, name) for name in names if name.endswith(FIELD)}
    return folder, stores, fields


def _observed(settings: Settings | None, observations: str | Path | None) -> ReadObserved:
    if observations is None:
        return partial(read_observed, observation_archive(settings))
    known = read_observation_files(observations, settings)
    return lambda ids, first, last: known.reindex(time=to_times(range(first, last + 1)), station=ids)


def _origins(stores: Mapping[str, PublishedStore], folder: Folder) -> list[int]:
    if origins := sorted({origin for store in stores.values() for origin in store.origins}):
        return origins
    raise InputError(f"nothing is published in {folder.name}; check the path, or run a cycle or a backtest first")


def _names(stations: xr.Dataset) -> dict[str, str]:
    return dict(zip(stations.station.values.tolist(), stations["name"].values.tolist(), strict=True))
