"""What one report is made from. The amount read does not depend on how long the stores have grown."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.ingest.quality import LOOKBACK_HOURS, quality_flags
from calibrator.report.raster import FIELD_MAPS
from calibrator.report.series import PAST_HOURS, spread_out
from calibrator.store.folder import PARALLEL_REQUESTS
from calibrator.store.published import PublishedStore
from calibrator.store.schema import LAST_AXIS
from calibrator.verify.pairing import AXES, CALM, MEMBERS, QUANTILES, RAW_SPEED, labelled

SCORED_DAYS = 14
SCORED_CYCLES = 14
SCORED_PAIRS = 600_000  # over all models; a large network is scored on fewer cycles, but at least two
HOURS_APART = 12
HISTORY_DAYS = 366
HISTORY_CYCLES = 24

ReadObserved = Callable[[NDArray[np.str_], int, int], xr.Dataset]  # some stations, from one hour to another


@dataclass(frozen=True)
class Sources:
    stores: Mapping[str, PublishedStore]  # the first that has the cycle leads the page
    field_stores: Mapping[str, PublishedStore]  # by model
    read_observed: ReadObserved
    names: Mapping[str, str]  # of the listed stations, by id
    health: Mapping[str, Any]  # the record of the site's newest cycle, if any


@dataclass(frozen=True)
class Material:
    origin: int
    stations: xr.Dataset  # name, latitude, longitude, elevation
    current: dict[str, xr.Dataset]  # the cycle, from each model that has it
    earlier: dict[str, xr.Dataset]  # some recent cycles, from each model that has any
    histories: dict[str, xr.Dataset]  # the provenance of some cycles of the last year
    field: xr.Dataset | None
    observations: xr.Dataset  # `wind_speed`, and whether quality control `rejected` it


def gather(sources: Sources, origin: int, observed_until: int) -> Material:
    """Some store must have the cycle. No forecast after `origin` is read, and no observation after `observed_until`."""
    having = {name: store for name, store in sources.stores.items() if origin in store.origins}
    current = {name: _cycles(store, [origin], (RAW_SPEED, QUANTILES, "quality_flag")) for name, store in having.items()}
    leading, cycle = next(iter(having.values())), next(iter(current.values()))
    stations = _stations(leading, cycle, sources.names)

    recent = _recent_origins(having.values(), origin, cycle[RAW_SPEED].size * len(having))
    earlier = {
        name: _cycles(store, own, (RAW_SPEED, QUANTILES, CALM, MEMBERS))
        for name, store in having.items()
        if (own := [hour for hour in recent if hour in store.origins])
    }
    first = min([origin - PAST_HOURS, *recent]) + 1
    return Material(
        origin,
        stations,
        current,
        earlier,
        {name: _history(store, origin) for name, store in having.items()},
        next((_field(store, origin) for store in sources.field_stores.values() if origin in store.origins), None),
        _observations(sources.read_observed, stations.station.values.astype(str), first, observed_until),
    )


def _recent_origins(stores: Iterable[PublishedStore], origin: int, pairs_per_cycle: int) -> list[int]:
    candidates = {hour for store in stores for hour in store.origins if origin - 24 * SCORED_DAYS <= hour < origin}
    chosen = [origin]
    for hour in sorted(candidates, reverse=True):
        if hour <= chosen[-1] - HOURS_APART:
            chosen.append(hour)
    return sorted(chosen[1 : 1 + min(max(SCORED_PAIRS // pairs_per_cycle, 2), SCORED_CYCLES)])


def _cycles(store: PublishedStore, origins: Sequence[int], variables: Sequence[str]) -> xr.Dataset:
    values = {
        name: ((*AXES, *LAST_AXIS.get(name.rpartition("_")[2], ())), _rows(store, name, origins)) for name in variables
    }
    labels = {name: store.read(name) for name in ("lead_time", "station", "quantile")}
    return labelled(xr.Dataset(values, {"init_time": list(origins), **labels}), ())


def _rows(store: PublishedStore, variable: str, origins: Sequence[int]) -> NDArray[Any]:
    with ThreadPoolExecutor(PARALLEL_REQUESTS) as pool:
        return np.array(list(pool.map(partial(store.read_cycle, variable), origins)))


def _stations(store: PublishedStore, cycle: xr.Dataset, names: Mapping[str, str]) -> xr.Dataset:
    """A store keeps every station that it ever had. Shown are those that are listed, or were at the time."""
    ids = cycle.station.values
    places = {name: ("station", store.read(name)) for name in ("latitude", "longitude", "elevation")}
    stations = xr.Dataset(
        {"name": ("station", [names.get(station, "") for station in ids]), **places}, {"station": ids}
    )
    forecast = np.isfinite(cycle[RAW_SPEED].values).any(axis=(0, 1))
    return stations.isel(station=forecast | [station in names for station in ids])


def _history(store: PublishedStore, origin: int) -> xr.Dataset:
    year = [hour for hour in store.origins if origin - 24 * HISTORY_DAYS <= hour <= origin]
    origins = [year[place] for place in spread_out(len(year), HISTORY_CYCLES)]
    return xr.Dataset({"provenance": ("init_time", _rows(store, "provenance", origins))}, {"init_time": origins})


def _field(store: PublishedStore, origin: int) -> xr.Dataset:
    values = {name: (("lead_time", "y", "x"), store.read_cycle(name, origin)) for name in FIELD_MAPS}
    places = {name: (("y", "x"), store.read(name)) for name in ("latitude", "longitude")}
    return xr.Dataset(values, places, store.attributes)


def _observations(read: ReadObserved, ids: NDArray[np.str_], first: int, last: int) -> xr.Dataset:
    observations = read(ids, first - LOOKBACK_HOURS, last)
    checked = observations[["wind_speed"]].assign(rejected=quality_flags(observations) > 0)
    return checked.isel(time=slice(LOOKBACK_HOURS, None))
