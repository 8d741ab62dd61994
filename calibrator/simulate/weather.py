"""A simulated atmosphere, and a simulated weather model that gets it somewhat wrong."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array

WAVES = 48
KM_PER_DEGREE = 111.0
GAIN_AT_100_M = 1.4  # of the model's wind over that at 10 m
Hours = NDArray[np.int64]


def smooth_field(
    seed: tuple[int, ...], hours: Hours, latitude: Array, longitude: Array, *, km: float, lasts_hours: float
) -> Array:
    """(hour, place): travelling waves that add up to unit variance. A value depends on its time and place alone."""
    random = np.random.default_rng(seed)
    north, east = random.normal(0, KM_PER_DEGREE / km, (2, WAVES, 1))
    in_space = north * latitude + east * longitude + random.uniform(0, 2 * np.pi, (WAVES, 1))
    in_time = np.outer(hours, random.standard_t(3, WAVES) / lasts_hours)
    return np.sqrt(2 / WAVES) * (np.cos(in_time) @ np.cos(in_space) - np.sin(in_time) @ np.sin(in_space))


@dataclass(frozen=True)
class Weather:
    seed: int = 0
    mean_wind: float = 2.0  # m/s, roughly, at the stations

    def wind(self, hours: Hours, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        """The true large-scale u and v, (hour, place): easterlies with passing systems."""
        u, v = (smooth_field((self.seed, 0, k), hours, latitude, longitude, km=350, lasts_hours=20) for k in (0, 1))
        return self.mean_wind * (0.4 * u - 0.9), self.mean_wind * (0.4 * v - 0.2)

    def run(self, start: int, leads: Hours, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        """The model's u and v, (lead, place): too strong, and worse as the lead grows."""
        hours = start + leads
        u, v = self.wind(hours, latitude, longitude)
        doubt = np.exp(0.35 * smooth_field((self.seed, 1), hours, latitude, longitude, km=600, lasts_hours=40))
        size = self.mean_wind * doubt * (0.15 + 0.4 * -np.expm1(-leads / 120))[:, None]
        u_error, v_error = (
            smooth_field((self.seed, 2, start, k), hours, latitude, longitude, km=250, lasts_hours=10) for k in (0, 1)
        )
        return 1.6 * (u + size * u_error), 1.6 * (v + size * v_error)

    def temperature(self, hours: Hours, latitude: Array, longitude: Array) -> Array:
        """(hour, place), in °C at 750 m: a daily cycle, and passing air masses."""
        daily = 5 * np.cos(2 * np.pi * (hours[:, None] - 18) / 24)
        return 22 + daily + 3 * smooth_field((self.seed, 10), hours, latitude, longitude, km=500, lasts_hours=40)

    def run_temperature(self, start: int, leads: Hours, latitude: Array, longitude: Array) -> Array:
        """The model's, (lead, place): too cold, and with too weak a daily cycle."""
        hours = start + leads
        error = smooth_field((self.seed, 11, start), hours, latitude, longitude, km=300, lasts_hours=15)
        bias = -1.5 - 1.5 * np.cos(2 * np.pi * (hours[:, None] - 18) / 24)
        return self.temperature(hours, latitude, longitude) + bias + (0.6 + leads[:, None] / 150) * error
