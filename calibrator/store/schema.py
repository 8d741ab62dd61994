"""What a reader finds in a published store."""

import enum
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.naming import Names
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND, Variable
from calibrator.store.encoding import FORMAT_VERSION

LEVELS = np.array([0.01, 0.025, *(np.arange(1, 20) / 20), 0.975, 0.99])
STATION_ID = "<U64"  # fixed, so that a longer id can join later


class Quality(enum.IntFlag):
    STALE_RUN = 1  # the newest run that covers the hour had been available for 24 h or more
    COLD_START = 2  # the model has learned from fewer than 72 observations of the station
    NO_RECENT_OBSERVATIONS = 4  # none accepted in the 24 h up to the origin
    NO_FORECAST = 8  # no run covers the hour and place, or the station was not listed; values are NaN
    MODEL_FAILED = 16  # the station's block could not be computed; values are NaN
    INTERPOLATED_IN_TIME = 32  # the hour lies between the newest run's steps
    UNOBSERVED_SITE = 64  # never observed, so forecast from the stations around
    WEATHER_MODEL_MISSING = (
        128  # one of several has no run for the hour, or a stale one; the forecast rests on the rest
    )
    BROKEN_RUN = 256  # some or all of a weather model's newest run was nonsense, and was left out
    OUT_OF_SCALE = 512  # the station's recent readings are far from the weather models; check their units
    EXPIRED = 1024  # the cycle's values were dropped for their age; NO_FORECAST is set too


SINCE_1970 = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
ATTRIBUTES: dict[str, dict[str, Any]] = {
    "init_time": {"standard_name": "forecast_reference_time", "long_name": "origin of the cycle", **SINCE_1970},
    "lead_time": {"standard_name": "forecast_period", "units": "hours", "dtype": "timedelta64[ns]"},
    "valid_time": {"standard_name": "time", **SINCE_1970},
    "station": {"long_name": "station id", "cf_role": "timeseries_id"},
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "elevation": {"standard_name": "surface_altitude", "units": "m"},
    "quantile": {"long_name": "probability of not being exceeded", "units": "1"},
    "ensemble_member": {"standard_name": "realization", "long_name": "scenario", "units": "1"},
    "capacity": {"long_name": "installed capacity", "units": "MW"},
    "nwp_hub_wind_speed": {"standard_name": "wind_speed", "long_name": "raw wind speed at 100 m", "units": "m s-1"},
    "nwp_wind_direction": {
        "standard_name": "wind_from_direction",
        "long_name": "raw wind direction",
        "units": "degree",
    },
    "quality_flag": {
        "standard_name": "status_flag",
        "flag_masks": [flag.value for flag in Quality],
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Quality),
    },
    "provenance": {"long_name": "JSON: runs used, observations used and rejected, parameters, code version"},
}
PADDING = {"quality_flag": Quality.NO_FORECAST.value}  # what a station has in the cycles before it joined
LAST_AXIS = {"quantile": ("quantile",), "member": ("ensemble_member",)}  # by part

# By (published lead, place, ...). A key is one of the parts in `Names`, or else the array's own name.
Values = Mapping[str, NDArray[Any]]


class Heading(NamedTuple):
    """What a cycle is of."""

    model: str
    variable: Variable
    origin: int
    leads: range
    provenance: Mapping[str, Any]


def station_cycle(heading: Heading, sites: Sites, values: Values) -> xr.Dataset:
    """One cycle, encoded as it is stored."""
    details = ["latitude", "longitude", "elevation", *["capacity"] * heading.variable.has_capacity]
    coordinates = {
        "station": sites.ids.astype(STATION_ID),
        **{name: ("station", getattr(sites, name)) for name in details},
        "quantile": LEVELS,
        "ensemble_member": np.arange(values["member"].shape[-1]),
    }
    return _cycle(heading, ("station",), coordinates, values)


def field_cycle(heading: Heading, latitude: Array, longitude: Array, values: Values) -> xr.Dataset:
    """One cycle on the weather model's grid."""
    coordinates = {"latitude": (("y", "x"), latitude), "longitude": (("y", "x"), longitude)}
    return _cycle(heading, ("y", "x"), coordinates, values)


def joined(cycles: Sequence[xr.Dataset]) -> xr.Dataset:
    """Cycles of the same places, as one dataset. An array that some of them lack is NaN there."""
    if len(cycles) == 1:
        return cycles[0].copy()  # which shares its arrays
    return xr.concat(cycles, "init_time", data_vars="all", coords="minimal", compat="override", join="exact")


def _cycle(heading: Heading, place: tuple[str, ...], coordinates: Mapping[str, Any], values: Values) -> xr.Dataset:
    variable, leads = heading.variable, np.array(heading.leads, dtype=np.int64)
    times = {
        "init_time": np.array([3600 * heading.origin], dtype=np.int64),
        "lead_time": leads,
        "valid_time": (("init_time", "lead_time"), 3600 * (heading.origin + leads[None])),
    }
    names = Names.of(variable)._asdict()
    arrays: dict[str, Any] = {"provenance": ("init_time", np.array([json.dumps(heading.provenance)], dtype=object))}
    for part, array in values.items():
        stored = array.astype(np.uint16 if part == "quality_flag" else np.float32, copy=False)
        arrays[names.get(part, part)] = (("init_time", "lead_time", *place, *LAST_AXIS.get(part, ())), stored[None])
    cycle = xr.Dataset(arrays, {**times, **coordinates})
    attributes = ATTRIBUTES | _attributes(variable, heading.leads.step)
    for name in cycle.variables:
        cycle.variables[name].attrs = attributes[str(name)]
    title = "Calibrated 10 m wind forecasts" if variable == WIND else f"Calibrated forecasts of {variable.long_name}"
    return cycle.assign_attrs(Conventions="CF-1.10", title=title, model=heading.model, format_version=FORMAT_VERSION)


def _attributes(variable: Variable, step_hours: int) -> dict[str, dict[str, Any]]:
    names, what = Names.of(variable), variable.long_name
    shared: dict[str, Any] = {"units": variable.units}
    shared |= {"standard_name": variable.standard_name} if variable.standard_name else {}
    shared |= {"accumulation_hours": step_hours} if variable.is_sum else {}
    meanings = {
        names.median: f"median {what}",
        names.mean: f"mean {what}",
        names.lower: "lower end of the 90% interval",
        names.upper: "upper end of the 90% interval",
        names.quantile: f"quantiles of {what}",
        names.member: "scenarios, coherent over hours and stations",
        names.raw: "mean of the raw time-lagged ensemble",
    }
    zero = "a calm" if variable.family == "speed" else f"no {what}"
    return {name: {**shared, "long_name": meaning} for name, meaning in meanings.items()} | {
        names.margin_of_error: {"long_name": "half the width of the 90% interval", "units": variable.units},
        names.zero: {"long_name": f"probability of {zero}, which is published as 0", "units": "1"},
    }
