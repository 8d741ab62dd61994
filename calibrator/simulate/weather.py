"""A simulated atmosphere, and a simulated weather model that gets it somewhat wrong."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array

WAVES = 48
KM_PER_DEGREE = 111.0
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
