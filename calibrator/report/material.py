"""What one page is made from. The amount read depends neither on the stores' length nor on the network's size."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.hours import to_times
from calibrator.core.naming import Names
from calibrator.core.sums import step_totals
from calibrator.core.variables import Variable
from calibrator.ingest.quality import LOOKBACK_HOURS, quality_flags
from calibrator.report.raster import field_maps
from calibrator.report.sample import SampledStore
from calibrator.report.series import fan_hours, spread_out
from calibrator.store.folder import PARALLEL_REQUESTS
from calibrator.store.published import PublishedStore
from calibrator.store.schema import Quality
from calibrator.verify.datasets import capacity_of

MOST_STATIONS = 10_000
FAN_VALUES = 680_000  # stations × steps × models, at up to 21 bytes each in the page
SCORED_DAYS = 14
SCORED_CYCLES = 14
SCORED_PAIRS = 500_000  # over all models; a large network is scored on fewer cycles, but at least two
HOURS_APART = 12  # or more, so that the cycles reach back as far as the longest lead
HISTORY_DAYS = 366
HISTORY_CYCLES = 24
HUB_WIND = "nwp_hub_wind_speed"

ReadObserved = Callable[[NDArray[np.str_], int, int], xr.Dataset]  # some stations, from one hour to another


@dataclass(frozen=True)
class Sources:
    variable: Variable
    stores: Mapping[str, SampledStore]  # by model; the first that has the cycle leads the page
    field_stores: Mapping[str, PublishedStore]  # by model
    read_observed: ReadObserved
    names: Mapping[str, str]  # of the listed stations, by id
    health: Mapping[str, Any]  # the record of the site's newest cycle, if any
    within: Collection[str] | None = None  # the stations to show, if not all
    others: Mapping[str, PublishedStore] = field(default_factory=dict)  # by name, of variables that get no page


@dataclass(frozen=True)
class Material:
    variable: Variable
    origin: int
    hours: NDArray[np.int64]  # of the fan charts
    stations: xr.Dataset  # those shown: name, latitude, longitude, elevation, and a farm's capacity
    flags: pd.DataFrame  # of any hour of the cycle, for all stations, by model
    current: dict[str, xr.Dataset]  # the cycle, from each model that has it
    earlier: dict[str, xr.Dataset]  # some recent cycles, from each model that has any
    histories: dict[str, xr.Dataset]  # the provenance of some cycles of the last year
    field: xr.Dataset | None
    # What forecasts stand for, `measured` and `accepted` by quality control; and each hour's `reading` and `flag`.
    observations: xr.Dataset

    @property
    def leading(self) -> xr.Dataset:
        return next(iter(self.current.values()))

    def with_past(self, model: str, arrays: Iterable[str]) -> xr.Dataset:
        """The earlier cycles and this one, with those of the arrays that the model has."""
        parts = [cycles[model] for cycles in (self.earlier, self.current) if model in cycles]
        return xr.concat([part[[name for name in arrays if name in part]] for part in parts], "init_time")

    def readings(self, hours: NDArray[np.int64]) -> tuple[Array, Array]:
        """(hour, station): those that were accepted, and those that were rejected."""
        own = self.observations.reindex(time=to_times(hours))
        return own.accepted.values, own.measured.where(own.accepted.isnull()).values


def gather(sources: Sources, origin: int, observed_until: int) -> Material:
    """Some store must have the cycle. No forecast after `origin` is read, and no observation after `observed_until`."""
    variable, names = sources.variable, Names.of(sources.variable)
    having = {name: store for name, store in sources.stores.items() if origin in store.origins}
    leading = next(iter(having.values()))
    hours, flags = fan_hours(origin, leading.leads), _flags(having, origin, sources.names)
    ids = leading.sample(flags.index, sources.within, min(MOST_STATIONS, FAN_VALUES // (len(hours) * len(having))))

    arrays = [names.raw, HUB_WIND, names.quantile, names.mean, names.zero, "quality_flag", names.member]
    recent = _recent_origins(having.values(), origin, leading.leads, len(ids) * len(having))
    current = {
        name: store.cycles([origin], arrays if variable.has_capacity else arrays[:-1], ids)
        for name, store in having.items()
    }
    histories = {name: _history(store, origin) for name, store in having.items()}
    earlier = {  # the newest settings stand for theirs
        name: store.cycles(own, arrays, ids).assign(
            provenance=("init_time", histories[name].provenance.values[-1:].repeat(len(own)))
        )
        for name, store in having.items()
        if (own := [hour for hour in recent if hour in store.origins])
    }
    stations, step = _stations(leading, ids, sources.names), int(leading.leads[0])
    first = min([hours[0] - step, *recent]) + 1
    gridded = next((store for store in sources.field_stores.values() if origin in store.origins), None)
    return Material(
        variable,
        origin,
        hours,
        stations,
        flags,
        current,
        earlier,
        histories,
        None if gridded is None else _field(gridded, origin, variable),
        _observations(sources, stations, first, observed_until, step),
    )


def _flags(stores: Mapping[str, SampledStore], origin: int, listed: Collection[str]) -> pd.DataFrame:
    """A store keeps every station that it ever had. These are those that are listed, or were at the time."""
    by_lead = {name: store.read_cycle("quality_flag", origin) for name, store in stores.items()}
    name, leading = next(iter(stores.items()))
    wanted = (by_lead[name] & Quality.NO_FORECAST.value == 0).any(axis=0) | leading.ids.isin(listed)
    ids = leading.ids[wanted] if wanted.any() else leading.ids
    flags = {name: pd.Series(np.bitwise_or.reduce(own), stores[name].ids) for name, own in by_lead.items()}
    return pd.DataFrame({name: own.reindex(ids, fill_value=Quality.NO_FORECAST.value) for name, own in flags.items()})


def _recent_origins(stores: Iterable[PublishedStore], origin: int, leads: NDArray[np.int64], series: int) -> list[int]:
    candidates = {hour for store in stores for hour in store.origins if origin - 24 * SCORED_DAYS <= hour < origin}
    chosen, apart = [origin], max(HOURS_APART, leads[-1] // SCORED_CYCLES)
    for hour in sorted(candidates, reverse=True):
        if hour <= chosen[-1] - apart:
            chosen.append(hour)
    return sorted(chosen[1 : 1 + min(max(SCORED_PAIRS // (series * len(leads)), 2), SCORED_CYCLES)])


def _stations(store: SampledStore, ids: pd.Index, names: Mapping[str, str]) -> xr.Dataset:
    columns = store.ids.get_indexer(ids)
    details = store.arrays & {"latitude", "longitude", "elevation", "capacity"}
    places = {name: ("station", store.read(name)[columns]) for name in sorted(details)}
    return xr.Dataset({"name": ("station", [names.get(one, "") for one in ids]), **places}, {"station": ids.to_numpy()})


def _history(store: PublishedStore, origin: int) -> xr.Dataset:
    year = [hour for hour in store.origins if origin - 24 * HISTORY_DAYS <= hour <= origin]
    origins: Sequence[int] = [year[place] for place in spread_out(len(year), HISTORY_CYCLES)]
    with ThreadPoolExecutor(PARALLEL_REQUESTS) as pool:
        texts = np.array(list(pool.map(partial(store.read_cycle, "provenance"), origins)), dtype=object)
    return xr.Dataset({"provenance": ("init_time", texts)}, {"init_time": origins})


def _field(store: PublishedStore, origin: int, variable: Variable) -> xr.Dataset:
    arrays = field_maps(variable, store.arrays)
    values = {name: (("lead_time", "y", "x"), store.read_cycle(name, origin)) for name in arrays}
    places = {name: (("y", "x"), store.read(name)) for name in ("latitude", "longitude")}
    return xr.Dataset(values, places | {"lead_time": store.read("lead_time")}, store.attributes)


def _observations(sources: Sources, stations: xr.Dataset, first: int, last: int, step: int) -> xr.Dataset:
    variable = sources.variable
    read = sources.read_observed(stations.station.values.astype(str), first - LOOKBACK_HOURS, last)
    reading, flag = read[variable.name], quality_flags(read, variable, capacity_of(stations, variable))
    values = {"measured": reading, "accepted": reading.where(flag == 0)}
    if variable.is_sum:
        spans = read[hours].values if (hours := f"{variable.name}_hours") in read else 1
        values = {
            name: own.copy(data=step_totals(own.values, spans, step)).assign_attrs(accumulation_hours=step)
            for name, own in values.items()
        }
    return xr.Dataset({**values, "reading": reading, "flag": flag}).isel(time=slice(LOOKBACK_HOURS, None))
