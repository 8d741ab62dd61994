"""Verifying stores where they lie, against files of observations or a site's archive."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from calibrator.core.errors import InputError, SettingsError
from calibrator.core.hours import Time, to_times
from calibrator.engine.merging import overlay
from calibrator.engine.observed import read_observed
from calibrator.ingest.files import display_name, open_dataset
from calibrator.ingest.lazy_arrays import Key, LazyArray
from calibrator.ingest.observations import read_observations
from calibrator.operation.new_site import is_simulated
from calibrator.site.loading import Config, load_settings
from calibrator.site.settings import Settings
from calibrator.store.archive import OBSERVATIONS, Archive
from calibrator.store.encoding import check_format
from calibrator.store.folder import open_folder
from calibrator.store.published import PublishedStore
from calibrator.verify.pairing import QUANTILES, RAW
from calibrator.verify.verification import breakdowns, verify

log = logging.getLogger(__name__)


def verify_stores(
    stores: Sequence[str | Path] = (),
    *,
    config: Config | None = None,
    observations: str | Path | None = None,
    reference: str | Path = RAW,
    by: Sequence[str] = (),
    start: Time | None = None,
    end: Time | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """`verify` for locations. With a config, the stores and the observations are by default the site's.

    `reference` is "nwp", the name of one of the stores, or the location of a store.
    """
    by, settings = breakdowns(by), None if config is None else load_settings(config)
    locations = [str(store) for store in stores] or (_published(settings) if settings else [])
    if not locations:
        raise SettingsError("give the stores to verify and --observations, or --config")
    if str(reference) not in (RAW, *_names(locations).values()):
        locations.append(str(reference))
    names = _names(locations)
    forecasts = {name: _open_store(location) for location, name in names.items()}
    if observations is not None:
        observed = read_observation_files(observations, settings)
    else:
        ids = next(iter(forecasts.values())).station.values.tolist()
        observed = _on_demand(observation_archive(settings), np.array(ids, dtype=str))
    named = names.get(str(reference).rstrip("/"), str(reference))
    table = verify(forecasts, observed, reference=named, by=by, start=start, end=end, progress=progress)
    table.attrs["simulated"] = is_simulated(config)
    return table


def read_observation_files(location: str | Path, settings: Settings | None) -> xr.Dataset:
    """By time and station, before quality control. A site's settings say how its files are to be read."""
    reading = read_observations(str(location), settings.observations if settings else None)
    for problem in reading.problems:
        log.warning("%s", problem)
    return overlay(reading.content)[0]


def observation_archive(settings: Settings | None) -> Archive:
    if settings is None:
        raise SettingsError("give --observations, or --config for those in a site's archive")
    archive = Archive(open_folder(settings.storage.archive))
    if not archive.hours(OBSERVATIONS):
        raise InputError(f"{archive.folder.name} holds no observations yet; give them with --observations")
    return archive


def _published(settings: Settings) -> list[str]:
    folder = open_folder(settings.storage.publish)
    names = [name for name in settings.cycle.models if PublishedStore(folder, name).origins]
    if not names:
        raise InputError(f"nothing is published in {folder.name}; run a cycle first, or name the stores to verify")
    return [f"{settings.storage.publish.rstrip('/')}/{name}.zarr" for name in names]


def _names(locations: Sequence[str]) -> dict[str, str]:
    """By location: the store's own name or, where that would be ambiguous, its whole path."""
    paths = {location.rstrip("/"): display_name(location).rstrip("/") for location in locations}
    short = [RAW, *(Path(path).stem for path in paths.values())]
    return {key: Path(path).stem if short.count(Path(path).stem) == 1 else path for key, path in paths.items()}


def _open_store(location: str) -> xr.Dataset:
    name = display_name(location)
    if "://" not in location and any(Path(location).glob("*.zarr")):
        raise InputError(f"{name} is a folder of stores; name the stores themselves, as in {name}/*.zarr")
    store = open_dataset(location)
    if QUANTILES not in store:
        raise InputError(f"{name} has no {QUANTILES}; expected forecasts that calibrator has published for stations")
    check_format(store.attrs, name)
    return store


def _on_demand(archive: Archive, ids: np.ndarray) -> xr.Dataset:
    """The archive's speeds, read a day or two at a time however many years it holds."""
    days = archive.hours(OBSERVATIONS)
    hours = range(days[0], days[-1] + 24)

    def read(key: Key, size: int) -> np.ndarray:
        wanted = np.asarray(hours[key[0]])
        speeds = read_observed(archive, ids, int(wanted.min()), int(wanted.max())).wind_speed.values
        return speeds[wanted - wanted.min()][..., key[1]]

    speed = LazyArray(archive.folder.name, (len(hours), len(ids)), np.dtype(np.float32), read)
    return xr.Dataset(
        {"wind_speed": speed.variable(("time", "station"), {})}, {"time": to_times(hours), "station": ids}
    )
