"""What a reader finds in a published store."""

import enum
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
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


def _speed(long_name: str) -> dict[str, Any]:
    return {"standard_name": "wind_speed", "long_name": long_name, "units": "m s-1"}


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
    "wind_speed_median": _speed("median wind speed at 10 m"),
    "wind_speed_mean": _speed("mean wind speed at 10 m"),
    "wind_speed_lower": _speed("lower end of the 90% interval"),
    "wind_speed_upper": _speed("upper end of the 90% interval"),
    "wind_speed_margin_of_error": {"long_name": "half the width of the 90% interval", "units": "m s-1"},
    "wind_speed_quantile": _speed("quantiles of wind speed at 10 m"),
    "wind_speed_member": _speed("scenarios, coherent over hours and stations"),
    "calm_probability": {"long_name": "probability of a calm, which is published as 0", "units": "1"},
    "nwp_wind_speed": _speed("mean of the raw time-lagged ensemble"),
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
EXTRA_DIMENSION = {"wind_speed_quantile": ("quantile",), "wind_speed_member": ("ensemble_member",)}
PADDING = {"quality_flag": Quality.NO_FORECAST.value}  # what a station has in the cycles before it joined

Values = Mapping[str, NDArray[Any]]


def station_cycle(model: str, origin: int, sites: Sites, values: Values, provenance: Mapping[str, Any]) -> xr.Dataset:
    """One cycle, encoded as it is stored. `values` are (lead, station, ...)."""
    coordinates = {
        "station": sites.ids.astype(STATION_ID),
        "latitude": ("station", sites.latitude),
        "longitude": ("station", sites.longitude),
        "elevation": ("station", sites.elevation),
        "quantile": LEVELS,
        "ensemble_member": np.arange(values["wind_speed_member"].shape[-1]),
    }
    return _cycle(model, origin, ("station",), coordinates, values, provenance)


def field_cycle(
    model: str, origin: int, latitude: Array, longitude: Array, values: Values, provenance: Mapping[str, Any]
) -> xr.Dataset:
    """One cycle on the weather model's grid. `values` are (lead, y, x)."""
    coordinates = {"latitude": (("y", "x"), latitude), "longitude": (("y", "x"), longitude)}
    return _cycle(model, origin, ("y", "x"), coordinates, values, provenance)


def _cycle(
    model: str,
    origin: int,
    place: tuple[str, ...],
    coordinates: Mapping[str, Any],
    values: Values,
    provenance: Mapping[str, Any],
) -> xr.Dataset:
    leads = np.arange(1, len(values["wind_speed_median"]) + 1, dtype=np.int64)
    times = {
        "init_time": np.array([3600 * origin], dtype=np.int64),
        "lead_time": leads,
        "valid_time": (("init_time", "lead_time"), 3600 * (origin + leads[None])),
    }
    variables: dict[str, Any] = {"provenance": ("init_time", np.array([json.dumps(provenance)], dtype=object))}
    for name, array in values.items():
        stored = array.astype(np.uint16 if name == "quality_flag" else np.float32, copy=False)
        variables[name] = (("init_time", "lead_time", *place, *EXTRA_DIMENSION.get(name, ())), stored[None])
    cycle = xr.Dataset(variables, {**times, **coordinates})
    for name, variable in cycle.variables.items():  # type: ignore[assignment]
        variable.attrs = ATTRIBUTES[name]
    return cycle.assign_attrs(
        Conventions="CF-1.10", title="Calibrated 10 m wind forecasts", model=model, format_version=FORMAT_VERSION
    )
