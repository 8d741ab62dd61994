"""Simulated sites that are each hard in one way, to check that a model's defaults suit more than one climate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from calibrator.core.hours import to_hours
from calibrator.simulate.site import SPEED, SimulatedSite, simulate_site
from calibrator.simulate.weather import smooth_field

EVENT_DAY = 45
MEMBERS = 10


def windy_coast(stations: int, days: int, seed: int) -> SimulatedSite:
    """A mean wind of 8 m/s, and no calms."""
    site = _plain(stations, days, seed, mean_wind=7.0)
    speed = site.observations.wind_speed.clip(min=0.5)
    return _observing(site, (speed * 8 / speed.mean()).round(1))


def sudden_bias(stations: int, days: int, seed: int) -> SimulatedSite:
    """On the event's day the weather model is replaced by one whose wind is much stronger."""
    site = _plain(stations, days, seed, mean_wind=3.0)
    speed = site.forecasts.wind_speed
    changed = speed.where(speed.init_time < _event(site), 1.3 * speed + 2)
    return replace(site, forecasts=changed.assign_attrs(SPEED).to_dataset())


def late_station(stations: int, days: int, seed: int) -> SimulatedSite:
    """The first station, twice as exposed as the others, starts to report on the event's day."""
    site = _plain(stations, days, seed, mean_wind=3.0)
    speed = site.observations.wind_speed
    return _observing(site, speed.where(speed.station != speed.station[0], 2 * speed.where(speed.time > _event(site))))


def informative_spread(stations: int, days: int, seed: int) -> SimulatedSite:
    """Errors are independent from hour to hour and as large as the members' spread, just as EMOS assumes."""
    site = _plain(stations, days, seed, mean_wind=3.0)
    random = np.random.default_rng((seed, 8))
    centre = site.forecasts.wind_speed.isel(lead_time=slice(1, None)) + 2
    valid = (centre.init_time + centre.lead_time.astype("timedelta64[h]")).values.ravel()
    places = site.stations.latitude.values, site.stations.longitude.values
    doubt = np.exp(0.6 * smooth_field((seed, 9), to_hours(valid), *places, km=300, lasts_hours=24))
    scatter = xr.DataArray(random.normal(size=(*centre.shape, MEMBERS)), dims=(*centre.dims, "ensemble_member"))
    members = (centre + centre.copy(data=doubt.reshape(centre.shape)) * scatter).clip(min=0)
    speed = 0.8 * members.mean("ensemble_member").values.reshape(doubt.shape) + doubt * random.normal(size=doubt.shape)
    observed = xr.DataArray(speed.clip(min=0).round(1), {"time": valid, "station": centre.station})
    return _observing(replace(site, forecasts=members.assign_attrs(SPEED).to_dataset(name="wind_speed")), observed)


CONTRASTS: dict[str, Callable[[int, int, int], SimulatedSite]] = {
    site.__name__: site for site in (windy_coast, sudden_bias, late_station, informative_spread)
}


def _plain(stations: int, days: int, seed: int, mean_wind: float) -> SimulatedSite:
    """Runs that do not overlap and give no direction, so that no model has more to go on than another."""
    site = simulate_site(stations=stations, days=days, lead_hours=24, mean_wind=mean_wind, seed=seed)
    return replace(site, forecasts=site.forecasts[["wind_speed"]])


def _event(site: SimulatedSite) -> np.datetime64:
    return site.forecasts.init_time.values[0] + np.timedelta64(EVENT_DAY, "D")


def _observing(site: SimulatedSite, speed: xr.DataArray) -> SimulatedSite:
    observations = xr.Dataset({"wind_speed": speed.assign_attrs(SPEED)}, attrs=site.observations.attrs)
    return replace(site, observations=observations)
