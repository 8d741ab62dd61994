"""Making the pages: for each published cycle, and on request for any cycle of a site or of a backtest."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

import xarray as xr

from calibrator.analysis.verification import (
    Locations,
    as_locations,
    leading_variable,
    observation_archive,
    read_observation_files,
)
from calibrator.core.errors import InputError, SettingsError
from calibrator.core.hours import Time, format_hour, parse_hour, to_times
from calibrator.core.naming import FIELD, published_variable, store_name
from calibrator.core.variables import Variable, target
from calibrator.engine.observed import read_observed
from calibrator.ingest.stations import StationSettings, read_stations
from calibrator.models.catalogue import MODELS
from calibrator.operation.health import read_health
from calibrator.operation.new_site import is_simulated
from calibrator.operation.site import Site
from calibrator.operation.upkeep import REPORTS
from calibrator.report.material import ReadObserved, Sources
from calibrator.report.page import render_page
from calibrator.report.sample import SampledStore
from calibrator.report.series import chosen_origin
from calibrator.site.loading import Config, input_files, load_settings
from calibrator.site.products import stores_of
from calibrator.site.settings import Settings
from calibrator.store.archive import Archive
from calibrator.store.folder import Folder, open_folder
from calibrator.store.output import check_output, write_output

Stores = dict[str, SampledStore]


def publish_report(site: Site, origin: int, *, simulated: bool = False) -> str:
    """Write each variable's page beside the stores, with nothing from after the origin. Returns the first's location.

    That is `reports/<origin>.html`, and the wind's if it has the cycle. The others are `<origin>_<variable>.html`.
    The newest cycle's pages are written with `latest` in place of the origin too.
    """
    found = _of_site(site.settings, site.publish)
    origins = _origins(found.values(), site.publish)
    chosen_origin(origins, origin, site.publish.name)
    having = [variable for variable, stores in found.items() if origin in _cycles_of(stores)]
    first = leading_variable(having)
    endings = {first: ".html"} | {variable: f"_{variable.name}.html" for variable in having if variable != first}
    links = {variable: format_hour(origin) + ending for variable, ending in endings.items()}
    lacking = {name: store for one, stores in found.items() if one not in having for name, store in stores.items()}
    names, health = _names(site.listed.stations), read_health(site.archive)
    for variable in reversed(endings):  # the first page is the sign that all are there
        zone, *further = site.zones_of(variable)  # of a large network, one zone stands for the others
        read = partial(read_observed, zone.archive if further else site.archive, variable=variable)
        within = zone.sites.ids if further else None
        sources = Sources(variable, *_by_model(found[variable], variable), read, names, health, within, lacking)
        page = render_page(sources, origin, observed_until=origin, simulated=simulated, links=links)
        stems = [format_hour(origin), *["latest"] * (origin == origins[-1])]
        keys = [f"{REPORTS}/{stem}{endings[variable]}" for stem in stems]
        site.publish.write(dict.fromkeys(keys, page.encode(errors="replace")))
    return f"{site.publish.name}/{REPORTS}/{links[first]}"


def write_report(
    output: str | Path,
    *,
    config: Config | None = None,
    folder: str | Path | None = None,
    observations: Locations | None = None,
    variable: str | None = None,
    stations: str | Path | None = None,
    cycle: Time | None = None,
    simulated: bool = False,
) -> str:
    """Write the page of a cycle, by default the newest, with the observations that have come since in its fan charts.

    Give a site's `config`, or a `folder` of stores with `observations` and, for their names, perhaps `stations`.
    Beside a config, those three replace the site's own. The `variable` is by default the wind at 10 m, or else the
    first that is published. Returns the page's location.
    """
    wanted = None if cycle is None else parse_hour(cycle)
    settings = None if config is None else load_settings(config)
    check_output(output, [*as_locations(observations), stations, *input_files(config)])
    if folder is not None:
        published, found = _found_in(str(folder))
    elif settings is not None:
        published = open_folder(settings.storage.publish)
        found = _of_site(settings, published)
    else:
        raise SettingsError("give --config, or a folder of stores and --observations")
    _origins(found.values(), published)
    held = [one for one, stores in found.items() if _cycles_of(stores)]
    shown = leading_variable(held) if variable is None else target(variable)
    if shown not in held:
        raise InputError(f"{published.name} has no {shown.name}, only {', '.join(one.name for one in held)}")
    origin = chosen_origin(_origins([found[shown]], published), wanted, published.name)
    listed = StationSettings(source=str(stations)) if stations else settings and settings.stations
    health = read_health(Archive(open_folder(settings.storage.archive))) if settings and not folder else {}
    names = _names(read_stations(listed)) if listed else {}

    stores, field_stores = _by_model(found[shown], shown)
    leading = next(store for store in stores.values() if origin in store.origins)
    sources = Sources(shown, stores, field_stores, _observed(settings, observations, shown, leading), names, health)
    until = origin + int(leading.leads[-1])
    page = render_page(sources, origin, observed_until=until, simulated=simulated or is_simulated(config), links={})
    return write_output(output, page)


def _of_site(settings: Settings, folder: Folder) -> dict[Variable, Stores]:
    found: dict[Variable, Stores] = {}
    for name, product in stores_of(settings).items():
        found.setdefault(product.variable, {})[name] = SampledStore(folder, name)
    return found


def _found_in(location: str) -> tuple[Folder, dict[Variable, Stores]]:
    """The stores in a folder, or the one store that `location` is."""
    if location.rstrip("/").endswith(".zarr"):
        parent, separator, entry = location.rstrip("/").rpartition("/")
        folder, entries = open_folder(parent + separator or "."), [entry]
    else:
        folder = open_folder(location)
        entries = folder.names("")
    stores = {name: SampledStore(folder, name) for name in (one[:-5] for one in entries if one.endswith(".zarr"))}
    order = {name: (*MODELS, own := store.attributes.get("model")).index(own) for name, store in stores.items()}
    found: dict[Variable, Stores] = {}
    for name in sorted(stores, key=order.__getitem__):
        if variable := published_variable(stores[name].arrays):
            found.setdefault(variable, {})[name] = stores[name]
    return folder, found


def _by_model(stores: Stores, variable: Variable) -> tuple[Stores, Stores]:
    """Those of the stations, and those of the fields."""
    kinds: tuple[Stores, Stores] = {}, {}
    for name, store in stores.items():
        kinds[name.endswith(FIELD)][name.removesuffix(FIELD).removesuffix(store_name("", variable))] = store
    return kinds


def _observed(
    settings: Settings | None, observations: Locations | None, variable: Variable, store: SampledStore
) -> ReadObserved:
    if not observations:
        return partial(read_observed, observation_archive(settings), variable=variable)
    capacities = {"capacity": ("station", store.read("capacity"))} if variable.has_capacity else {}
    known = read_observation_files(
        observations, settings, variable, xr.Dataset(capacities, {"station": store.ids.to_numpy()})
    )
    return lambda ids, first, last: known.reindex(time=to_times(range(first, last + 1)), station=ids)


def _cycles_of(stores: Mapping[str, SampledStore]) -> set[int]:
    return {origin for name, store in stores.items() if not name.endswith(FIELD) for origin in store.origins}


def _origins(by_variable: Iterable[Stores], folder: Folder) -> list[int]:
    if origins := sorted(set().union(*map(_cycles_of, by_variable))):
        return origins
    raise InputError(f"nothing is published in {folder.name}; check the path, or run a cycle or a backtest first")


def _names(stations: xr.Dataset) -> dict[str, str]:
    return dict(zip(stations.station.values.tolist(), stations["name"].values.tolist(), strict=True))
