"""Published forecasts beside the observations that verify them, a cycle at a time."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.errors import InputError
from calibrator.core.hours import format_hour, to_hours
from calibrator.verify.marginal import Margins
from calibrator.verify.rules import SCORED_LEVELS

RAW = "nwp"  # the name of the raw ensemble mean among the forecasts
RAW_SPEED, QUANTILES, MEMBERS = "nwp_wind_speed", "wind_speed_quantile", "wind_speed_member"
MEAN, CALM = "wind_speed_mean", "calm_probability"
AXES = ("init_time", "lead_time", "station")
LAST_AXIS = {QUANTILES: "quantile", MEMBERS: "ensemble_member"}
PAIRS_PER_READ = 50_000

Forecasts = xr.Dataset | Mapping[str, xr.Dataset]  # one published store, or several by name
Observations = xr.Dataset | xr.DataArray  # `wind_speed` by time and station
Values = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Case:
    """One cycle. Arrays are (lead, station, ...), in m/s."""

    origin: int
    observed: NDArray[Any]  # NaN wherever the pair does not count
    raw: NDArray[Any]
    forecasts: dict[str, Values]
    levels: dict[str, NDArray[np.float64]]  # of each forecast's quantiles
    missed: dict[str, NDArray[np.bool_]]  # there was an observation and a raw forecast, but no calibrated one

    @cached_property
    def counted(self) -> NDArray[np.bool_]:
        return np.isfinite(self.observed)

    def margins(self, name: str) -> Margins:
        """One forecast's distributions at the pairs that count."""
        values = self.forecasts[name]
        return Margins(self.levels[name], values[QUANTILES][self.counted], values[CALM][self.counted])


class Pairing:
    """The cycles, leads and stations that all forecasts share. A pair counts if all of them forecast it.

    Each case has the quantiles, calms and scenarios, and any further `variables`.
    """

    def __init__(
        self,
        forecasts: Forecasts,
        observations: Observations,
        variables: Collection[str] = (),
        first: int | None = None,
        last: int | None = None,
    ) -> None:
        self._variables = {QUANTILES, CALM, MEMBERS, *variables}
        self._stores = {
            name: labelled(store, {RAW_SPEED, *self._variables}, name) for name, store in by_name(forecasts).items()
        }
        if any(set(store[RAW_SPEED].dims) != set(AXES) for store in self._stores.values()):
            raise InputError(f"forecasts are scored by {', '.join(AXES)}; keep those dimensions")
        self._levels = {name: levels_of(store, SCORED_LEVELS, name) for name, store in self._stores.items()}
        self.names = [*self._stores, RAW]
        origins, self.leads, self.stations = (self._shared(axis) for axis in AXES)
        self.origins: list[int] = [
            origin for origin in origins if (first is None or origin >= first) and (last is None or origin <= last)
        ]
        if not self.origins:
            span = f"{format_hour(origins[0])} to {format_hour(origins[-1])}"
            raise InputError(f"no cycle falls in that period; the forecasts run from {span}")
        self._observed = Observed(observations, self.stations)

    def __iter__(self) -> Iterator[Case]:
        for origins in self._batches():
            observed = {origin: self._observed.at(origin + self.leads.to_numpy()) for origin in origins}
            if verified := [origin for origin in origins if np.isfinite(observed[origin]).any()]:
                yield from self._cases(verified, observed)

    def nothing_to_score(self) -> InputError:
        return InputError(
            f"nothing to score: the cycles {format_hour(self.origins[0])} to {format_hour(self.origins[-1])} at "
            f"{_some(self.stations)} meet none of the observations, {self._observed.extent()}; check ids and times"
        )

    def _cases(self, origins: list[int], observed: Mapping[int, NDArray[Any]]) -> Iterator[Case]:
        raw = self._read(next(iter(self._stores)), RAW_SPEED, origins)
        arrays = {name: {key: self._read(name, key, origins) for key in self._variables} for name in self._stores}
        for row, origin in enumerate(origins):
            forecasts = {name: {key: array[row] for key, array in own.items()} for name, own in arrays.items()}
            scorable = np.isfinite(observed[origin] + raw[row])
            missed = {name: scorable & np.isnan(own[QUANTILES][..., 0]) for name, own in forecasts.items()}
            counted = scorable & ~np.any(list(missed.values()), axis=0)
            yield Case(origin, np.where(counted, observed[origin], np.nan), raw[row], forecasts, self._levels, missed)

    def _shared(self, axis: str) -> pd.Index:
        indexes = (store.get_index(axis) for store in self._stores.values())
        shared = reduce(lambda one, other: one[one.isin(other)], indexes)
        if shared.empty:
            raise InputError(f"{_some(list(self._stores))} have no {axis} in common; verify them one at a time")
        return shared if axis == "station" else shared.sort_values()

    def _batches(self) -> Iterator[list[int]]:
        """Cycles that lie close together in every store, so that each read is small."""
        size = max(1, PAIRS_PER_READ // (len(self.leads) * len(self.stations)))
        rows = [store.get_index("init_time").get_indexer(pd.Index(self.origins)) for store in self._stores.values()]
        places = dict(zip(self.origins, (np.transpose(rows) // size).tolist(), strict=True))
        return (list(batch) for _, batch in groupby(self.origins, places.get))

    def _read(self, name: str, variable: str, origins: list[int]) -> NDArray[Any]:
        store = self._stores[name]
        rows = store.get_index("init_time").get_indexer(pd.Index(origins))
        part = store.variables[variable].isel(init_time=slice(rows.min(), rows.max() + 1))
        values = part.compute().transpose(*AXES, ...).values
        for number, (axis, wanted) in enumerate(zip(AXES, (origins, self.leads, self.stations), strict=True)):
            places = store.get_index(axis).get_indexer(pd.Index(wanted)) if number else rows - rows.min()
            if not np.array_equal(places, np.arange(values.shape[number])):
                values = values.take(places, axis=number)
        return values


class Observed:
    """Observed speeds at some stations, read a few hours at a time."""

    def __init__(self, observations: Observations, stations: Sequence[str] | pd.Index) -> None:
        speed = observations.get("wind_speed") if isinstance(observations, xr.Dataset) else observations
        if speed is None or set(speed.dims) != {"time", "station"} or speed.time.dtype.kind != "M":
            raise InputError("the observations need a variable wind_speed by time (UTC datetimes) and station")
        self._speed = speed.variable
        self._times = pd.Index(speed.time.values.astype("datetime64[s]").astype(np.int64))
        self._ids = pd.Index([str(station) for station in speed.station.values])
        if not (self._times.is_unique and self._ids.is_unique):
            raise InputError("the observations repeat a time or a station; drop the duplicates")
        self._columns = self._ids.get_indexer(pd.Index(stations))

    def at(self, hours: NDArray[np.int64]) -> NDArray[np.float64]:
        """(hour, station); NaN where there is none."""
        rows, columns = self._times.get_indexer(pd.Index(3600 * hours)), self._columns
        values = np.full((len(hours), len(columns)), np.nan)
        if len(held := rows[rows >= 0]):
            part = self._speed.isel(time=slice(held.min(), held.max() + 1)).compute().transpose("time", "station")
            values[np.ix_(rows >= 0, columns >= 0)] = part.values[np.ix_(held - held.min(), columns[columns >= 0])]
        return values

    def extent(self) -> str:
        if self._times.empty:
            return "which are empty"
        first, last = (format_hour(seconds // 3600) for seconds in (self._times.min(), self._times.max()))
        return f"which run from {first} to {last} at {_some(self._ids)}"


def by_name(forecasts: Forecasts) -> dict[str, xr.Dataset]:
    named = {forecasts.attrs.get("model", "forecast"): forecasts} if isinstance(forecasts, xr.Dataset) else forecasts
    if not named or RAW in named:
        raise InputError(f"give at least one forecast, and call none {RAW!r}: that is the raw ensemble mean's name")
    return dict(named)


def labelled(store: xr.Dataset, needed: Collection[str], name: str = "the dataset") -> xr.Dataset:
    """A published store, however it was opened, with times and leads in whole hours and station ids as text."""
    if absent := sorted({"init_time", *needed} - set(map(str, store.variables))):
        raise InputError(f"{name} lacks {', '.join(absent)}; expected a store that calibrator has published")
    if "init_time" not in store.dims:
        store = store.expand_dims("init_time")
    axes = {*AXES, *(axis for variable, axis in LAST_AXIS.items() if variable in needed)}
    if dropped := [axis for axis in sorted(axes) if axis in store.coords and axis not in store.dims]:
        raise InputError(f"{name} must keep the dimension {dropped[0]}; select with a list, as in {dropped[0]}=[...]")
    if not (store.sizes["init_time"] and store.get_index("init_time").is_unique):
        raise InputError(f"{name} must have at least one cycle, and none twice")
    times, labels = store.init_time.values, dict[str, Any]()
    if times.dtype.kind == "M":
        labels["init_time"] = to_hours(times)
    elif store.init_time.attrs.get("units", "").startswith("seconds since 1970"):
        labels["init_time"] = times // 3600
    if "lead_time" in store.dims:
        labels["lead_time"] = store.lead_time.values.astype("timedelta64[h]").astype(np.int64)
    if "station" in store.dims:
        labels["station"] = np.array([str(station) for station in store.station.values], dtype=object)
    return store.assign_coords(labels)


def levels_of(
    store: xr.Dataset, needed: Sequence[float] | NDArray[np.float64], name: str = "the dataset"
) -> NDArray[np.float64]:
    """The levels of a store's quantiles, which must include those `needed`."""
    levels, wanted = store["quantile"].values, np.round(needed, 6)
    if not (np.isin(wanted, levels.round(6)).all() and (np.diff(levels) > 0).all()):
        raise InputError(f"{name} must keep the quantiles {', '.join(map(str, wanted))}, in that order")
    return levels


def _some(names: Sequence[str] | pd.Index) -> str:
    return ", ".join(map(repr, names[:3])) + (" …" if len(names) > 3 else "")
