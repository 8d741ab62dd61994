"""Published forecasts beside the observations that verify them, a cycle at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibrator.core.arrays import Array, Mask
from calibrator.core.errors import InputError
from calibrator.core.hours import format_hour
from calibrator.core.naming import Names
from calibrator.models.draws import seeded
from calibrator.verify.datasets import (
    AXES,
    RAW,
    Forecasts,
    Observations,
    Observed,
    by_name,
    capacity_of,
    labelled,
    levels_of,
    some,
    summed_hours,
    variable_of,
    zero_threshold,
)
from calibrator.verify.marginal import Margins
from calibrator.verify.rules import SCORED_LEVELS, at_levels

NO_FORECAST = 8  # the published quality flag of a value that no run covers
PAIRS_PER_READ = 50_000
LEVEL_EDGES = (0, 25, 50, 75, 95, 100)  # percentiles of a forecast's own values
LEVEL_SAMPLE = 1_000_000


@dataclass(frozen=True)
class Forecast:
    """One forecast of a cycle. Arrays are (lead, station, ...). The raw one is a single scenario with no quantiles."""

    mean: NDArray[Any]  # the median, in a selection that has no mean
    members: NDArray[Any]
    zero_below: float
    levels: Array | None = None
    quantiles: NDArray[Any] | None = None
    zero: NDArray[Any] | None = None


@dataclass(frozen=True)
class Case:
    """One cycle. Arrays are (lead, station)."""

    origin: int
    observed: Array  # NaN wherever the pair does not count
    forecasts: dict[str, Forecast]  # with the raw one last, if there is one
    missed: dict[str, Mask]  # there was an observation and a run, but no value in this forecast
    capacity: Array | None  # (station,)

    @cached_property
    def counted(self) -> Mask:
        return np.isfinite(self.observed)

    @cached_property
    def capacities(self) -> Array | None:
        """At the pairs that count."""
        return None if self.capacity is None else self.capacity[np.nonzero(self.counted)[1]]

    def margins(self, name: str) -> Margins:
        """A calibrated forecast's distributions at the pairs that count."""
        own = self.forecasts[name]
        assert own.levels is not None
        assert own.quantiles is not None
        zero = None if own.zero is None else own.zero[self.counted]
        return Margins(own.levels, own.quantiles[self.counted], zero, own.zero_below, self.capacities)

    def level(self, name: str, edges: Array) -> NDArray[np.intp]:
        """The class of each value of a forecast, among those that `Pairing.level_edges` bound."""
        return np.searchsorted(edges, _relative(self.forecasts[name].mean, self.capacity))


class Pairing:
    """The cycles, leads and stations that all forecasts share. A pair counts if all the stores forecast it."""

    def __init__(
        self,
        forecasts: Forecasts,
        observations: Observations,
        variable: str | None = None,
        first: int | None = None,
        last: int | None = None,
    ) -> None:
        self.variable = variable_of(forecasts, variable)
        self._arrays = arrays = Names.of(self.variable)
        needed = (arrays.quantile, arrays.member)
        self._stores = {name: labelled(store, needed, name) for name, store in by_name(forecasts).items()}
        if any(set(store[arrays.quantile].dims) != {*AXES, "quantile"} for store in self._stores.values()):
            raise InputError(f"forecasts are scored by {', '.join(AXES)}; keep those dimensions")
        self._levels = {name: levels_of(store, SCORED_LEVELS, name) for name, store in self._stores.items()}
        self._leading, self._has_raw = next(iter(self._stores)), self._holding(arrays.raw)
        self.names = [*self._stores, RAW] if self._has_raw else list(self._stores)
        origins, self.leads, self.stations = (self._shared(axis) for axis in AXES)
        self.origins: list[int] = [
            origin for origin in origins if (first is None or origin >= first) and (last is None or origin <= last)
        ]
        if not self.origins:
            span = f"{format_hour(origins[0])} to {format_hour(origins[-1])}"
            raise InputError(f"no cycle falls in that period; the forecasts run from {span}")
        self.summed_hours, *others = {summed_hours(store, self.variable) for store in self._stores.values()}
        if others:
            raise InputError(f"{some(list(self._stores))} are sums over different hours; verify them one at a time")
        self.capacity = capacity_of(self._stores[self._leading].sel(station=self.stations), self.variable)
        self._observed = Observed(observations, self.stations, self.variable, self.summed_hours, self.capacity)

    def __iter__(self) -> Iterator[Case]:
        for observed in self._observed_batches():
            yield from self._cases(observed)

    def require(self, array: str) -> None:
        for name, store in self._stores.items():
            labelled(store, [array], name)

    def level_edges(self) -> dict[str, Array]:
        """By forecast, the inner `LEVEL_EDGES` of its means at the observed pairs, or at a sample of them."""
        share = LEVEL_SAMPLE / (len(self.origins) * len(self.leads) * len(self.stations))
        samples: dict[str, list[Array]] = {name: [np.empty(0)] for name in self.names}
        for observed in self._observed_batches():
            drawn = [np.isfinite(own) & (seeded(hour).random(own.shape) < share) for hour, own in observed.items()]
            for name, sample in samples.items():
                values = _relative(self._means(name, list(observed)), self.capacity)
                sample.append(values[np.array(drawn) & np.isfinite(values)])
        whole = {name: np.concatenate(sample) for name, sample in samples.items()}
        return {name: np.percentile(own if len(own) else 0, LEVEL_EDGES[1:-1]) for name, own in whole.items()}

    def nothing_to_score(self) -> InputError:
        return InputError(
            f"nothing to score: the cycles {format_hour(self.origins[0])} to {format_hour(self.origins[-1])} at "
            f"{some(self.stations)} meet none of the observations, {self._observed.extent()}; check ids and times"
        )

    def _observed_batches(self) -> Iterator[dict[int, Array]]:
        """By origin, for the cycles that have any observation."""
        for origins in self._batches():
            observed = {origin: self._observed.at(origin + self.leads.to_numpy()) for origin in origins}
            if verified := {origin: own for origin, own in observed.items() if np.isfinite(own).any()}:
                yield verified

    def _cases(self, observed: Mapping[int, Array]) -> Iterator[Case]:
        origins = list(observed)
        forecasts = {name: self._forecasts(name, origins) for name in self._stores}
        if self._has_raw:
            pairs = zip(self._means(RAW, origins), forecasts[self._leading], strict=True)
            forecasts[RAW] = [Forecast(raw, raw[..., None], beside.zero_below) for raw, beside in pairs]
        for row, (origin, covered) in enumerate(zip(origins, self._covered(origins, forecasts), strict=True)):
            own = {name: cycles[row] for name, cycles in forecasts.items()}
            scorable = np.isfinite(observed[origin]) & covered
            missed = {
                name: scorable & np.isnan(one.mean if one.quantiles is None else one.quantiles[..., 0])
                for name, one in own.items()
            }
            counted = scorable & ~np.any([missed[name] for name in self._stores], axis=0)
            yield Case(origin, np.where(counted, observed[origin], np.nan), own, missed, self.capacity)

    def _covered(self, origins: list[int], forecasts: Mapping[str, list[Forecast]]) -> Mask:
        """Where there was a run: by the flags, or in a selection without them, by the values."""
        if flagged := self._holding("quality_flag"):
            flags = np.nan_to_num(self._read(flagged, "quality_flag", origins), nan=NO_FORECAST)
            return np.asarray(flags.astype(np.uint16) & NO_FORECAST == 0)
        return np.isfinite([cycle.mean for cycle in forecasts[self.names[-1]]])

    def _forecasts(self, name: str, origins: list[int]) -> list[Forecast]:
        store, arrays, nothing = self._stores[name], self._arrays, [None] * len(origins)
        quantiles, members = (self._read(name, array, origins) for array in (arrays.quantile, arrays.member))
        zeros = self._read(name, arrays.zero, origins) if arrays.zero in store else nothing
        has_settings = arrays.zero in store and "provenance" in store and "init_time" in store.provenance.dims
        settings = store.provenance.sel(init_time=origins).values if has_settings else nothing
        cycles = zip(self._means(name, origins), members, settings, quantiles, zeros, strict=True)
        return [
            Forecast(mean, scenarios, zero_threshold(self.variable, str(text)), self._levels[name], own, zero)
            for mean, scenarios, text, own, zero in cycles
        ]

    def _means(self, name: str, origins: list[int]) -> NDArray[Any]:
        if name == RAW and self._has_raw:
            return self._read(self._has_raw, self._arrays.raw, origins)
        if self._arrays.mean in self._stores[name]:
            return self._read(name, self._arrays.mean, origins)
        return at_levels(self._read(name, self._arrays.quantile, origins), self._levels[name], 0.5)

    def _holding(self, array: str) -> str | None:
        """The first store that has it."""
        return next((name for name, store in self._stores.items() if array in store), None)

    def _shared(self, axis: str) -> pd.Index:
        indexes = (store.get_index(axis) for store in self._stores.values())
        shared = reduce(lambda one, other: one[one.isin(other)], indexes)
        if shared.empty:
            raise InputError(f"{some(list(self._stores))} have no {axis} in common; verify them one at a time")
        return shared if axis == "station" else shared.sort_values()

    def _batches(self) -> Iterator[list[int]]:
        """Cycles that lie close together in every store, so that each read is small."""
        size = max(1, PAIRS_PER_READ // (len(self.leads) * len(self.stations)))
        rows = [store.get_index("init_time").get_indexer(pd.Index(self.origins)) for store in self._stores.values()]
        places = dict(zip(self.origins, (np.transpose(rows) // size).tolist(), strict=True))
        return (list(batch) for _, batch in groupby(self.origins, places.get))

    def _read(self, name: str, array: str, origins: list[int]) -> NDArray[Any]:
        store = self._stores[name]
        rows = store.get_index("init_time").get_indexer(pd.Index(origins))
        part = store.variables[array].isel(init_time=slice(rows.min(), rows.max() + 1))
        values = part.compute().transpose(*AXES, ...).values
        for number, (axis, wanted) in enumerate(zip(AXES, (origins, self.leads, self.stations), strict=True)):
            places = store.get_index(axis).get_indexer(pd.Index(wanted)) if number else rows - rows.min()
            if not np.array_equal(places, np.arange(values.shape[number])):
                values = values.take(places, axis=number)
        return values


def _relative(values: NDArray[Any], capacity: Array | None) -> Array:
    """So that a high forecast of power is not just a large farm's."""
    return values.astype(float) if capacity is None else values / capacity
