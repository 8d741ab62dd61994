"""Published stores and observations as a user opened them, checked and put in one form."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from calibrator.core import units
from calibrator.core.arrays import Array
from calibrator.core.errors import InputError
from calibrator.core.hours import format_hour, to_hours
from calibrator.core.naming import Names, published_variable
from calibrator.core.sums import step_totals
from calibrator.core.variables import VARIABLES, WIND, Variable, target

RAW = "nwp"  # the name of the raw ensemble mean among the forecasts
AXES = ("init_time", "lead_time", "station")
LAST_AXIS = {"quantile": "quantile", "member": "ensemble_member"}  # by the end of an array's name

Forecasts = xr.Dataset | Mapping[str, xr.Dataset]  # one published store, or several by name
Observations = xr.Dataset | xr.DataArray  # the variable by time and station


class Observed:
    """What a variable's forecasts stand for at some stations, read a few hours at a time."""

    def __init__(
        self,
        observations: Observations,
        stations: Sequence[str] | pd.Index,
        variable: Variable = WIND,
        summed_hours: int = 1,
        capacity: Array | None = None,
    ) -> None:
        arrays = observations if isinstance(observations, xr.Dataset) else {variable.name: observations}
        values = arrays.get(variable.name)
        if values is None or set(values.dims) != {"time", "station"} or values.time.dtype.kind != "M":
            raise InputError(f"the observations need a variable {variable.name} by time (UTC datetimes) and station")
        self._values, self._is_sum, self._summed_hours = values.variable, variable.is_sum, summed_hours
        self._spans = spans.variable if (spans := arrays.get(f"{variable.name}_hours")) is not None else None
        self._times = pd.Index(values.time.values.astype("datetime64[s]").astype(np.int64))
        self._ids = pd.Index([str(station) for station in values.station.values])
        if not (self._times.is_unique and self._ids.is_unique):
            raise InputError("the observations repeat a time or a station; drop the duplicates")
        self._columns = self._ids.get_indexer(pd.Index(stations))
        unit = _unit(str(values.attrs.get("units", "")), variable)
        self._offset = unit.offset
        self._scale = unit.scale * capacity if unit.per == "capacity" and capacity is not None else unit.scale

    def at(self, hours: NDArray[np.int64]) -> Array:
        """(hour, station); NaN where there is none. A sum needs readings that cover exactly its hours."""
        if not self._is_sum:
            return self._scale * self._read(self._values, hours) + self._offset
        every = np.arange(hours.min() - self._summed_hours + 1, hours.max() + 1)
        stated = float(self._values.attrs.get("accumulation_hours", 1))
        spans = stated if self._spans is None else self._read(self._spans, every)
        return self._scale * step_totals(self._read(self._values, every), spans, self._summed_hours)[hours - every[0]]

    def extent(self) -> str:
        if self._times.empty:
            return "which are empty"
        first, last = (format_hour(seconds // 3600) for seconds in (self._times.min(), self._times.max()))
        sums = f" and must add up to sums of {self._summed_hours} h" * self._is_sum
        return f"which run from {first} to {last} at {some(self._ids)}{sums}"

    def _read(self, array: xr.Variable, hours: NDArray[np.int64]) -> Array:
        rows, columns = self._times.get_indexer(pd.Index(3600 * hours)), self._columns
        values = np.full((len(hours), len(columns)), np.nan)
        if len(held := rows[rows >= 0]):
            part = array.isel(time=slice(held.min(), held.max() + 1)).compute().transpose("time", "station")
            values[np.ix_(rows >= 0, columns >= 0)] = part.values[np.ix_(held - held.min(), columns[columns >= 0])]
        return values


def _unit(note: str, variable: Variable) -> units.Unit:
    """A note that names no unit that we know is taken to mean the variable's own."""
    unit = units.parse(note, variable.conversions)
    if unit is None and any(units.parse(note, other.conversions) for other in VARIABLES.values()):
        raise InputError(f"the observations are in {note!r}, which is no unit of {variable.name}; convert them")
    return unit or units.Unit()


def by_name(forecasts: Forecasts) -> dict[str, xr.Dataset]:
    named = {forecasts.attrs.get("model", "forecast"): forecasts} if isinstance(forecasts, xr.Dataset) else forecasts
    if not named or RAW in named:
        raise InputError(f"give at least one forecast, and call none {RAW!r}: that is the raw ensemble mean's name")
    return dict(named)


def variable_of(forecasts: Forecasts, wanted: str | None = None) -> Variable:
    """The one that is `wanted`, or else the one that all the stores hold."""
    if wanted is not None:
        return target(wanted)
    held = {published_variable(store.variables) or WIND for store in by_name(forecasts).values()}
    if len(held) > 1:
        names = " and ".join(sorted(variable.name for variable in held))
        raise InputError(f"the stores hold {names}; choose one variable (--variable)")
    return held.pop()


def labelled(store: xr.Dataset, needed: Collection[str], name: str = "the dataset") -> xr.Dataset:
    """A published store, however it was opened, with times and leads in whole hours and station ids as text."""
    if absent := sorted({"init_time", *needed} - set(map(str, store.variables))):
        held = published_variable(store.variables)
        expected = "a store that calibrator has published" + (f", and found one of {held.name}" if held else "")
        raise InputError(f"{name} lacks {', '.join(absent)}; expected {expected}")
    if "init_time" not in store.dims:
        store = store.expand_dims("init_time")
    axes = {*AXES, *(axis for array in needed if (axis := LAST_AXIS.get(array.rpartition("_")[2])))}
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


def levels_of(store: xr.Dataset, needed: Sequence[float] | Array, name: str = "the dataset") -> Array:
    """The levels of a store's quantiles, which must include those `needed`."""
    levels, wanted = store["quantile"].values, np.round(needed, 6)
    if not (np.isin(wanted, levels.round(6)).all() and (np.diff(levels) > 0).all()):
        raise InputError(f"{name} must keep the quantiles {', '.join(map(str, wanted))}, in that order")
    return levels


def summed_hours(store: xr.Dataset, variable: Variable) -> int:
    """How many hours each published value adds up."""
    return int(store[Names.of(variable).quantile].attrs.get("accumulation_hours", 1))


def capacity_of(store: xr.Dataset, variable: Variable) -> Array | None:
    return store["capacity"].values.astype(float) if variable.has_capacity and "capacity" in store.variables else None


def zero_threshold(variable: Variable, provenance: str = "") -> float:
    """Up to which a value counts as zero: the model's setting in that cycle, or else the variable's own."""
    settings = json.loads(provenance).get("settings", {}) if "calm_threshold" in provenance else {}
    return float(settings.get("calm_threshold", variable.zero_below or 0))


def some(names: Sequence[str] | pd.Index) -> str:
    return ", ".join(map(repr, names[:3])) + (" …" if len(names) > 3 else "")
