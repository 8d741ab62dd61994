"""A portfolio's power: from the power store, or from published wind and a catalogue's curves where nothing is metered.

Each function takes a published store, or any selection from one, as xarray opens it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from calibrator.core.errors import InputError, SettingsError

__all__ = ["Farm", "at_hub_height", "portfolio_power", "portfolio_total", "windpowerlib_weather"]

PUBLISHED_HEIGHT = 10.0  # m
POWER_LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
CAVEAT = "extrapolated from 10 m; skill is not verified"


def portfolio_total(
    published: xr.Dataset,
    stations: Sequence[str] | None = None,
    *,
    quantiles: Sequence[float] = POWER_LEVELS,
    ramps: Sequence[float] = (-0.2, -0.1, 0.1, 0.2),
    ramp_hours: int | None = None,
) -> xr.Dataset:
    """The total of some farms in a power store, or of all: added up within each scenario, with quantiles taken last.

    A ramp is a change over `ramp_hours`, by default one step, of at least a share of the total capacity: a fall if that
    is negative. An hour in which any farm lacks a forecast is NaN, and so is that cycle's energy.

    >>> portfolio_total(xr.open_zarr("published/adaptive_power.zarr").isel(init_time=-1), ramp_hours=3)
    """
    if not all(0 <= level <= 1 for level in quantiles) or not all(0 < abs(share) <= 1 for share in ramps):
        raise SettingsError("give quantiles between 0 and 1, and ramps as shares of capacity between -1 and 1, not 0")
    each = _scenarios(published, "power", [stations] if isinstance(stations, str) else stations)
    power, capacity = each.sum("station", skipna=False).drop_attrs(deep=False), float(each.capacity.sum())
    leads = power.lead_time.values
    leads = leads // np.timedelta64(1, "h") if leads.dtype.kind == "m" else leads
    step = int(leads[1] - leads[0] if len(leads) > 1 else 1)
    if step <= 0 or (np.diff(leads) != step).any():
        raise InputError("energy and ramps need evenly spaced leads in order; select lead_time with a slice")
    hours = step if ramp_hours is None else ramp_hours
    if hours <= 0 or hours % step:
        raise SettingsError(f"ramp_hours is {hours}; give a positive multiple of the store's step of {step} h")
    change = (power - power.shift(lead_time=int(hours // step))) / capacity
    sizes = xr.DataArray(list(ramps), {"ramp": list(ramps)})
    ramping = (change / sizes >= 1).where(change.notnull()).mean("ensemble_member", skipna=False)
    energy = step * power.sum("lead_time", skipna=False)
    variables = {
        "power_quantile": (_quantiles(power, quantiles), "quantiles of power", "MW"),
        "power_mean": (power.mean("ensemble_member", skipna=False), "mean power", "MW"),
        "power_member": (power, "scenarios of power", "MW"),
        "energy_quantile": (_quantiles(energy, quantiles), "quantiles of the cycle's energy", "MW h"),
        "ramp_probability": (ramping, f"probability of a ramp over the {hours} h up to the lead", "1"),
        "farms_missing": (each.isnull().any("ensemble_member").sum("station"), "farms without a forecast", "1"),
    }
    return _dataset(variables).assign_coords(capacity=((), capacity, {"units": "MW"}))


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
    return _described(factor * speed, f"wind speed at {hub_height:g} m", "m s-1").assign_attrs(comment=CAVEAT)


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
    """The joint power of farms without a meter, from the store of the wind at 10 m. Its skill has not been verified.

    An hour in which any farm lacks a forecast is NaN, and so is that cycle's energy; `farms_missing` counts them.
    """
    if not farms or not all(0 <= level <= 1 for level in quantiles):
        raise SettingsError("give at least one farm, and quantiles between 0 and 1")
    scenarios = _scenarios(published, "wind_speed", [farm.station for farm in farms])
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
    return _dataset(variables, comment=CAVEAT)


def _quantiles(scenarios: xr.DataArray, levels: Sequence[float]) -> xr.DataArray:
    """Each of m scenarios stands for an equal share of probability, so the k-th lowest is at the level (k − ½) / m."""
    return scenarios.quantile(list(levels), "ensemble_member", method="hazen", skipna=False)


def _scenarios(published: xr.Dataset, variable: str, stations: Sequence[str] | None) -> xr.DataArray:
    members = published.get(f"{variable}_member")
    if members is None or not {"lead_time", "ensemble_member"} <= set(members.dims):
        raise InputError(
            f"power needs {variable}_member, by lead_time and ensemble_member, from a published store: "
            "portfolio_total takes <model>_power.zarr, and portfolio_power takes <model>.zarr"
        )
    members = members.drop_vars(["latitude", "longitude", "elevation"], errors="ignore")
    members = members if "station" in members.dims else members.expand_dims("station")
    stations = list(members.get_index("station") if stations is None else stations)
    if not stations:
        raise SettingsError("give at least one farm")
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
    return values.drop_attrs(deep=False).assign_attrs(long_name=meaning, units=units)


def _dataset(variables: Mapping[str, tuple[xr.DataArray, str, str]], **more: str) -> xr.Dataset:
    described = {name: _described(*variable).assign_attrs(more) for name, variable in variables.items()}
    return xr.Dataset(described).transpose(..., "quantile")
