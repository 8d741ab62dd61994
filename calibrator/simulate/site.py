"""A simulated network the size and shape of Minas Gerais, with its observations and model runs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from calibrator.core.arrays import Array
from calibrator.core.errors import SettingsError
from calibrator.core.hours import Time, parse_hour, to_times
from calibrator.simulate.weather import Hours, Weather, smooth_field

SOUTH, NORTH, WEST, EAST = -22.5, -14.5, -50.5, -40.0
SIMULATED = {"comment": "Simulated. Never evidence of skill."}
SPEED = {"units": "m s-1"}


@dataclass(frozen=True)
class SimulatedSite:
    weather: Weather
    stations: xr.Dataset  # by station
    forecasts: xr.Dataset  # by init_time, lead_time (hours) and station
    observations: xr.Dataset  # by time and station

    def save(self, folder: Path) -> tuple[Path, Path, Path]:
        """Write the forecasts, the observations and the stations, and return their files in that order."""
        forecasts, observations, stations = folder / "forecasts.nc", folder / "observations.nc", folder / "stations.csv"
        self.forecasts.to_netcdf(forecasts)
        self.observations.to_netcdf(observations)
        self.stations.to_dataframe().to_csv(stations)
        return forecasts, observations, stations


def simulate_site(
    *,
    stations: int = 68,
    days: int = 20,
    start: Time = "2024-01-01T12",
    lead_hours: int = 72,
    mean_wind: float = 2.0,
    seed: int = 0,
) -> SimulatedSite:
    """One run a day from `start`, and hourly observations with calms and gaps until two days after the last run."""
    if min(stations, days, lead_hours) < 1 or mean_wind <= 0 or seed < 0:
        raise SettingsError(
            "a simulated site needs stations, days, lead hours and a mean wind above 0, and a seed >= 0"
        )
    first = parse_hour(start)
    weather = Weather(seed, mean_wind)
    listed = network(stations, seed)
    forecasts = runs_at(weather, listed, first + 24 * np.arange(days), np.arange(lead_hours + 1))
    observations = _observations(weather, listed, first + np.arange(24 * (days + 1) + 1))
    return SimulatedSite(weather, listed, forecasts, observations)


def terrain(seed: int, latitude: Array, longitude: Array) -> tuple[Array, Array]:
    """Elevation and roughness length, in m."""
    height, cover = (_fixed_field((seed, 3, k), latitude, longitude) for k in (0, 1))
    return np.maximum(750 + 280 * height, 20), 0.15 * np.exp(0.7 * cover)


def _fixed_field(seed: tuple[int, ...], latitude: Array, longitude: Array) -> Array:
    return smooth_field(seed, np.zeros(1, dtype=np.int64), latitude, longitude, km=120, lasts_hours=1)[0]


def network(count: int, seed: int) -> xr.Dataset:
    random = np.random.default_rng((seed, 4))
    latitude, longitude = random.uniform((SOUTH, WEST), (NORTH, EAST), (count, 2)).round(4).T
    elevation, roughness = terrain(seed, latitude, longitude)
    columns = {
        "name": np.array([f"SIMULATED {number + 1}" for number in range(count)]),
        "latitude": latitude,
        "longitude": longitude,
        "elevation": elevation.round(1),
        "roughness": roughness.round(3),
    }
    ids = [f"S{number + 1:03d}" for number in range(count)]
    return xr.Dataset({name: ("station", values) for name, values in columns.items()}, {"station": ids}, SIMULATED)


def runs_at(weather: Weather, network: xr.Dataset, starts: Hours, leads: Hours) -> xr.Dataset:
    places = network.latitude.values, network.longitude.values
    u, v = np.stack([np.array(weather.run(int(start), leads, *places), dtype=np.float32) for start in starts], axis=1)
    dimensions = ("init_time", "lead_time", "station")
    winds = {"wind_speed": np.hypot(u, v), "eastward_wind": u, "northward_wind": v}
    return xr.Dataset(
        {name: (dimensions, values, SPEED) for name, values in winds.items()},
        {
            "init_time": to_times(starts),
            "lead_time": ("lead_time", leads, {"units": "hours"}),
            "station": network.station,
        },
        SIMULATED,
    )


def _observations(weather: Weather, network: xr.Dataset, hours: Hours) -> xr.Dataset:
    """Each mast has its own exposure, daily cycle and persistent local noise, none of which the model resolves."""
    random = np.random.default_rng((weather.seed, 5))
    latitude, longitude = network.latitude.values, network.longitude.values
    count = len(latitude)
    exposure = np.exp(
        (network.elevation.values - 750) / 2000
        - 0.15 * np.log(network.roughness.values / 0.15)
        + 0.15 * _fixed_field((weather.seed, 6), latitude, longitude)
        + random.normal(0, 0.12, count)
    )
    peak_hour, swing = random.normal(17, 1.5, count), random.uniform(0.3, 1.0, count)
    daily = swing * np.cos(2 * np.pi * (hours[:, None] - peak_hour) / 24)
    local = lfilter([np.sqrt(1 - 0.6**2)], [1, -0.6], random.normal(size=(len(hours), count)), axis=0)
    speed = exposure * np.hypot(*weather.wind(hours, latitude, longitude)) + daily - 0.3
    speed = np.maximum(speed + (0.35 + 0.12 * np.maximum(speed, 0)) * local, 0).round(1)
    speed[np.random.default_rng((weather.seed, 7)).random(speed.shape) < 0.03] = np.nan
    return xr.Dataset(
        {"wind_speed": (("time", "station"), speed.astype(np.float32), SPEED)},
        {"time": to_times(hours), "station": network.station},
        SIMULATED,
    )
