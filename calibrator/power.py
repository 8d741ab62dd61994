"""From published wind to power.

Speeds at hub height are extrapolated from 10 m, and the skill of power forecasts has not been verified. Each function
takes a published store, or any selection from one, as xarray opens it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from calibrator.core.errors import InputError, SettingsError

__all__ = ["Farm", "at_hub_height", "portfolio_power", "windpowerlib_weather"]

PUBLISHED_HEIGHT = 10.0  # m
POWER_LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
CAVEAT = "extrapolated from 10 m; skill is not verified"


@dataclass(frozen=True, kw_only=True)
class Farm:
    """Like turbines at one published site. Give `roughness` for the log law, or `exponent` for the power law."""

    station: str
    hub_height: float  # m
    power_curve: pd.DataFrame | Mapping[str, Any]  # `wind_speed` in m/s and `value` in W, as in windpowerlib
    turbines: float = 1
    roughness: float | None = None  # m
    exponent: float | None = None
    cut_out: float | None = None  # m/s; by default, where the curve ends


def at_hub_height(
    speed: xr.DataArray, hub_height: float, *, roughness: float | None = None, exponent: float | None = None
) -> xr.DataArray:
    """u(h) = u(10) ln(h / z₀) / ln(10 / z₀) for a roughness length z₀, or u(10) (h / 10)^α for an exponent α.

    Either is a constant factor, so quantiles stay quantiles and scenarios stay scenarios.
    """
    if not 0 < hub_height < 1000:
        raise SettingsError(f"a hub height of {hub_height} is not plausible; give it in metres")
    if roughness is not None and exponent is None:
        _check_roughness(roughness, hub_height)
        factor = math.log(hub_height / roughness) / math.log(PUBLISHED_HEIGHT / roughness)
    elif exponent is not None and roughness is None:
        if not 0 <= exponent <= 1:
            raise SettingsError(f"an exponent of {exponent} is not between 0 and 1; 0.14 is usual over open land")
        factor = (hub_height / PUBLISHED_HEIGHT) ** exponent
    else:
        raise SettingsError("give either roughness, for the log law, or exponent, for the power law")
    return _described(factor * speed, f"wind speed at {hub_height:g} m", "m s-1")


def windpowerlib_weather(speed: xr.DataArray, *, roughness: float) -> pd.DataFrame:
    """One series of published speeds as the weather table of windpowerlib's `ModelChain.run_model`.

    >>> windpowerlib_weather(cycle.wind_speed_member.sel(station="farm", ensemble_member=0), roughness=0.1)
    """
    _check_roughness(roughness, PUBLISHED_HEIGHT)
    if others := [str(axis) for axis, size in speed.sizes.items() if axis != "lead_time" and size != 1]:
        raise SettingsError(f"windpowerlib takes one series at a time; select one {' and one '.join(others)}")
    if "valid_time" not in speed.coords or speed.valid_time.dtype.kind != "M":
        raise InputError("the speeds need valid_time as dates; select them from a published store with decoded times")
    times = pd.DatetimeIndex(speed.valid_time.values.ravel(), tz="UTC", name="time")
    table = pd.DataFrame(
        {("wind_speed", PUBLISHED_HEIGHT): speed.values.ravel().astype(float), ("roughness_length", 0): roughness},
        times,
    )
    return table.rename_axis(columns=["variable_name", "height"])


def portfolio_power(
    published: xr.Dataset, farms: Sequence[Farm], *, quantiles: Sequence[float] = POWER_LEVELS
) -> xr.Dataset:
    """The farms' joint power: added up within each scenario, with quantiles taken over the scenarios last.

    An hour in which any farm lacks a forecast is NaN, and so is that cycle's energy; `farms_missing` counts them.
    """
    if not farms or not all(0 <= level <= 1 for level in quantiles):
        raise SettingsError("give at least one farm, and quantiles between 0 and 1")
    scenarios = _scenarios(published, [farm.station for farm in farms])
    each = xr.concat([_farm(scenarios.sel(station=farm.station, drop=True), farm) for farm in farms], "farm")
    power = each.power.sum("farm", skipna=False)
    missing = each.power.isnull().any("ensemble_member").sum("farm")
    energy = power.sum("lead_time", skipna=False)  # the values are hourly
    stopped = each.stopped.any("farm").mean("ensemble_member").where(missing == 0)
    variables = {
        "power_quantile": (_quantiles(power, quantiles), "quantiles of power", "W"),
        "power_mean": (power.mean("ensemble_member", skipna=False), "mean power", "W"),
        "power_member": (power, "scenarios of power", "W"),
        "energy_quantile": (_quantiles(energy, quantiles), "quantiles of the cycle's energy", "W h"),
        "cut_out_probability": (stopped, "probability that some farm is past its cut-out speed", "1"),
        "farms_missing": (missing, "farms without a forecast", "1"),
    }
    return xr.Dataset({name: _described(*variable) for name, variable in variables.items()}).transpose(..., "quantile")


def _quantiles(scenarios: xr.DataArray, levels: Sequence[float]) -> xr.DataArray:
    """Each of m scenarios stands for an equal share of probability, so the k-th lowest is at the level (k − ½) / m."""
    return scenarios.quantile(list(levels), "ensemble_member", method="hazen", skipna=False)


def _scenarios(published: xr.Dataset, stations: Sequence[str]) -> xr.DataArray:
    members = published.get("wind_speed_member")
    if members is None or not {"lead_time", "ensemble_member"} <= set(members.dims):
        raise InputError("power needs wind_speed_member, by lead_time and ensemble_member, from a published store")
    members = members.drop_vars(["latitude", "longitude", "elevation"], errors="ignore")
    members = members if "station" in members.dims else members.expand_dims("station")
    if absent := [station for station in stations if station not in members.get_index("station")]:
        raise InputError(f"the store has no station {absent[0]!r}; add the farm to the site's station list")
    return members.sel(station=list(dict.fromkeys(stations))).compute()


def _farm(published_speed: xr.DataArray, farm: Farm) -> xr.Dataset:
    speeds, watts = _curve(farm)
    speed = at_hub_height(published_speed, farm.hub_height, roughness=farm.roughness, exponent=farm.exponent)
    stopped = speed > (_end_of_output(speeds, watts) if farm.cut_out is None else farm.cut_out)
    power = speed.copy(data=farm.turbines * np.interp(speed, speeds, watts, left=0))
    return xr.Dataset({"power": power.where(~stopped, 0), "stopped": stopped})


def _end_of_output(speeds: np.ndarray, watts: np.ndarray) -> float:
    """Some curves go on with zeros past the cut-out."""
    return float(speeds[min(np.flatnonzero(watts > 0)[-1] + 1, len(speeds) - 1)])


def _curve(farm: Farm) -> tuple[np.ndarray, np.ndarray]:
    try:
        speeds, watts = np.array([farm.power_curve["wind_speed"], farm.power_curve["value"]], dtype=float)
        usable = len(speeds) > 1 and np.isfinite(speeds + watts).all() and np.diff(speeds).min() > 0 and watts.max() > 0
    except (KeyError, TypeError, ValueError):
        usable = False
    if not usable:
        raise SettingsError(
            f"the farm at {farm.station!r} needs a power curve with increasing `wind_speed` in m/s and `value` in W, "
            "without gaps"
        )
    if not (0 <= farm.turbines < math.inf and (farm.cut_out is None or farm.cut_out > 0)):
        raise SettingsError(f"the farm at {farm.station!r} needs 0 or more turbines, and a cut-out speed above 0")
    return speeds, watts


def _check_roughness(roughness: float, height: float) -> None:
    if not 0 < roughness < min(height, PUBLISHED_HEIGHT):
        raise SettingsError(f"a roughness of {roughness} m is not above 0 and below both heights; grass has 0.03 m")


def _described(values: xr.DataArray, meaning: str, units: str) -> xr.DataArray:
    return values.drop_attrs(deep=False).assign_attrs(long_name=meaning, units=units, comment=CAVEAT)
