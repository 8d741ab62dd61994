"""More for a simulated site than its 10 m wind: gusts and temperature, and wind farms."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.signal import lfilter
from scipy.special import expit

from calibrator.core.hours import to_hours
from calibrator.simulate.site import SPEED, SimulatedSite, network, runs_at
from calibrator.simulate.weather import GAIN_AT_100_M

HUB_GAIN = 3.6  # farms stand on ridges, where the wind at the hub is this much stronger than the large-scale one
COMPONENTS = {"u": "eastward_wind", "v": "northward_wind"}
BY_TIME = ("time", "station")


def with_gusts_and_temperature(site: SimulatedSite) -> SimulatedSite:
    """The weather model forecasts temperature, but knows nothing of the stations' heights, nor of gusts."""
    random = np.random.default_rng((site.weather.seed, 8))
    places = site.stations.latitude.values, site.stations.longitude.values
    speed, leads = site.observations.wind_speed.values, site.forecasts.lead_time.values
    true = site.weather.temperature(to_hours(site.observations.time.values), *places)
    measured = true - 0.0065 * (site.stations.elevation.values - 750) + random.normal(0, 0.6, true.shape)
    gust = 1.5 * speed + 0.8 + random.gamma(2, 0.3, speed.shape)
    runs = [site.weather.run_temperature(start, leads, *places) for start in to_hours(site.forecasts.init_time.values)]
    celsius = {"units": "degC"}
    return replace(
        site,
        forecasts=site.forecasts.assign(
            temperature=(site.forecasts.wind_speed.dims, np.array(runs, np.float32), celsius)
        ),
        observations=site.observations.assign(
            temperature=(BY_TIME, measured.round(1).astype(np.float32), celsius),
            wind_gust=(BY_TIME, gust.round(1).astype(np.float32), SPEED),
        ),
    )


def with_farms(site: SimulatedSite, count: int) -> SimulatedSite:
    """The farms join the station list. They meter power and measure no wind, and the runs gain the wind at 100 m."""
    forecasts, hours = site.forecasts, to_hours(site.observations.time.values)
    elsewhere = network(count, site.weather.seed + 1)
    farms = elsewhere.assign(
        name=("station", [f"SIMULATED FARM {number + 1}" for number in range(count)]),
        capacity=("station", 30.0 + 25 * (np.arange(count) % 5)),
    ).assign_coords(station=[f"F{number + 1:03d}" for number in range(count)])
    places = farms.latitude.values, farms.longitude.values

    random = np.random.default_rng((site.weather.seed, 9))
    u, v = site.weather.wind(hours, *places)
    sheltered = 1 - 0.12 * np.cos(np.arctan2(v, u) - random.uniform(0, 2 * np.pi, count))
    local = lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], random.normal(size=u.shape), axis=0)
    at_hub = HUB_GAIN * sheltered * np.hypot(u, v) + 0.7 * local
    power = farms.capacity.values * np.clip(1.06 * expit((at_hub - 8) / 1.4) - 0.04, 0, 1)
    metered = xr.Dataset(
        {"power": (BY_TIME, power.round(2).astype(np.float32), {"units": "MW"})},
        {"time": site.observations.time, "station": farms.station},
    )

    at_farms = runs_at(site.weather, farms, to_hours(forecasts.init_time.values), forecasts.lead_time.values)
    forecasts = xr.concat([forecasts, at_farms], "station")
    aloft = {f"wind_{axis}_100m": GAIN_AT_100_M * forecasts[name] for axis, name in COMPONENTS.items()}
    return replace(
        site,
        stations=xr.concat([site.stations, farms], "station"),
        forecasts=forecasts.assign({name: values.assign_attrs(SPEED) for name, values in aloft.items()}),
        observations=xr.merge([site.observations, metered], join="outer", compat="no_conflicts"),
    )
