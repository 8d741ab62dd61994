"""Verifying stores where they lie, against files of observations or a site's archive."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from calibrator.core.errors import InputError, SettingsError
from calibrator.core.hours import Time, to_times
from calibrator.core.naming import Names, published_variable, store_name
from calibrator.core.variables import WIND, Variable, target
from calibrator.engine.merging import overlay
from calibrator.engine.observed import observed_names, read_observed
from calibrator.ingest.files import display_name, open_dataset
from calibrator.ingest.lazy_arrays import Key, LazyArray
from calibrator.ingest.observations import ObservationSettings, read_observations
from calibrator.operation.new_site import is_simulated
from calibrator.site.loading import Config, load_settings
from calibrator.site.products import products_of
from calibrator.site.settings import Settings
from calibrator.store.archive import OBSERVATIONS, Archive
from calibrator.store.encoding import check_format
from calibrator.store.folder import open_folder
from calibrator.store.published import PublishedStore
from calibrator.verify.datasets import RAW, variable_of
from calibrator.verify.verification import breakdowns, verify

log = logging.getLogger(__name__)
Locations = str | Path | Sequence[str | Path]


def verify_stores(
    stores: Sequence[str | Path] = (),
    *,
    config: Config | None = None,
    observations: Locations | None = None,
    variable: str | None = None,
    reference: str | Path | None = None,
    by: Sequence[str] = (),
    start: Time | None = None,
    end: Time | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """`verify` for locations. With a config, the stores and the observations are by default the site's.

    `reference` is "nwp", the name of one of the stores, or the location of a store. Given a `variable`, the stores of
    other variables are passed over.
    """
    by, settings = breakdowns(by), None if config is None else load_settings(config)
    wanted = None if variable is None else target(variable)
    locations = [str(store).rstrip("/") for store in stores] or (_published(settings, wanted) if settings else [])
    if not locations:
        raise SettingsError("give the stores to verify and --observations, or --config")
    opened = _holding({location: _open_store(location) for location in locations}, wanted)
    own = variable_of(opened, variable)
    named = None if reference is None else str(reference).rstrip("/")
    if named not in (None, RAW):
        named = next((place for place in opened if named in (Path(place).stem, _model(place, own))), str(named))
        opened[named] = opened[named] if named in opened else _open_store(named)
    names = _names(list(opened), own)
    leading = next(iter(opened.values()))
    if observations:
        observed = read_observation_files(observations, settings, own, leading)
    else:
        observed = _on_demand(observation_archive(settings), np.array(leading.station.values.tolist(), dtype=str), own)
    forecasts = {names[location]: store for location, store in opened.items()}
    named = names.get(str(named), named)
    table = verify(
        forecasts, observed, variable=own.name, reference=named, by=by, start=start, end=end, progress=progress
    )
    table.attrs["simulated"] = is_simulated(config)
    return table


def as_locations(given: Locations | None) -> list[str]:
    return [str(given)] if isinstance(given, str | Path) else list(map(str, given or ()))


def leading_variable(variables: Sequence[Variable]) -> Variable:
    """The one that is meant when none is named."""
    return WIND if WIND in variables else variables[0]


def read_observation_files(
    locations: Locations, settings: Settings | None, variable: Variable, stations: xr.Dataset
) -> xr.Dataset:
    """By time and station, before quality control. A source that lacks the variable is passed over if another has it.

    A site's settings say how its files are to be read. `stations` gives the capacities of farms.
    """
    farms = stations if variable.has_capacity else None
    layers, errors = list[xr.Dataset](), []
    for location in as_locations(locations):
        refusals = []
        for way in _ways_to_read(location, settings):
            try:
                reading = read_observations(location, way, None, [variable], farms)
            except InputError as error:
                refusals.append(error)
                continue
            layers += [layer for layer in reading.content if variable.name in layer]
            for problem in reading.problems:
                log.warning("%s", problem)
            break
        else:
            errors.append(refusals[0])
    if not layers:
        names = ", ".join(map(display_name, as_locations(locations)))
        raise errors[0] if errors else InputError(f"{names}: there is no {variable.name}; give its observations")
    for refusal in errors:
        log.warning("passed over: %s", refusal)
    return overlay(layers)[0]


def observation_archive(settings: Settings | None) -> Archive:
    if settings is None:
        raise SettingsError("give --observations, or --config for those in a site's archive")
    archive = Archive(open_folder(settings.storage.archive))
    if not archive.hours(OBSERVATIONS):
        raise InputError(f"{archive.folder.name} holds no observations yet; give them with --observations")
    return archive


def _ways_to_read(location: str, settings: Settings | None) -> Sequence[ObservationSettings | None]:
    """The settings of the site's source that it is, or else those of each source in turn."""
    sources = list(settings.observations.by_source.values()) if settings else []
    return [one for one in sources if Path(one.source).resolve() == Path(location).resolve()] or sources or [None]


def _published(settings: Settings, variable: Variable | None) -> list[str]:
    folder, variable = open_folder(settings.storage.publish), variable or leading_variable(settings.cycle.targets)
    names = [one.name for one in products_of(settings, variable) if PublishedStore(folder, one.name).origins]
    if not names:
        raise InputError(
            f"nothing is published in {folder.name} for {variable.name}; run a cycle first, or name the stores"
        )
    return [f"{settings.storage.publish.rstrip('/')}/{name}.zarr" for name in names]


def _holding(stores: Mapping[str, xr.Dataset], variable: Variable | None) -> dict[str, xr.Dataset]:
    held = {location: published_variable(store.variables) for location, store in stores.items()}
    if chosen := {location: store for location, store in stores.items() if variable in (None, held[location])}:
        return chosen
    names = ", ".join(sorted({one.name for one in held.values() if one}))
    raise InputError(f"none of the stores holds {variable and variable.name}, only {names}")


def _model(location: str, variable: Variable) -> str:
    """A store's name, less its variable."""
    return Path(display_name(location)).stem.removesuffix(store_name("", variable))


def _names(locations: Sequence[str], variable: Variable) -> dict[str, str]:
    """By location: the store's own name or, where that would be ambiguous, its whole path."""
    short = {location: _model(location, variable) for location in locations}
    taken = [RAW, *short.values()]
    return {location: name if taken.count(name) == 1 else display_name(location) for location, name in short.items()}


def _open_store(location: str) -> xr.Dataset:
    name = display_name(location)
    if "://" not in location and any(Path(location).glob("*.zarr")):
        raise InputError(f"{name} is a folder of stores; name the stores themselves, as in {name}/*.zarr")
    store = open_dataset(location)
    if (variable := published_variable(store.variables)) is None or Names.of(variable).quantile not in store:
        raise InputError(f"{name} has no quantiles; expected forecasts that calibrator has published for stations")
    check_format(store.attrs, name)
    return store


def _on_demand(archive: Archive, ids: np.ndarray, variable: Variable) -> xr.Dataset:
    """The archive's observations, read a day or two at a time however many years it holds."""
    days = archive.hours(OBSERVATIONS)
    hours = range(days[0], days[-1] + 24)
    span = lru_cache(maxsize=1)(partial(read_observed, archive, ids, variable=variable))

    def read(name: str, key: Key, size: int) -> np.ndarray:
        wanted = np.asarray(hours[key[0]])
        return span(int(wanted.min()), int(wanted.max()))[name].values[wanted - wanted.min()][..., key[1]]

    def lazy(name: str) -> xr.Variable:
        array = LazyArray(archive.folder.name, (len(hours), len(ids)), np.dtype(np.float32), partial(read, name))
        return array.variable(("time", "station"), {})

    return xr.Dataset(
        {name: lazy(name) for name in observed_names(variable)}, {"time": to_times(hours), "station": ids}
    )
