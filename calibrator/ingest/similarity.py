"""The roughness length z0 from Monin-Obukhov similarity, as in the paper's appendix.

Arrays are by (hour, station) and in SI: m/s, K, Pa, W/m² (upward) and N/m².
"""

import warnings

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array

KARMAN = 0.4
GRAVITY = 9.81  # m/s²
GAS_CONSTANT = 287.05  # of dry air, J/(kg K)
HEAT_CAPACITY = 1005.0  # J/(kg K)
NEUTRAL_LENGTH = 500.0  # m; an hour is neutral if |L| is greater


def air_density(temperature: Array, pressure: Array) -> Array:
    return pressure / (GAS_CONSTANT * temperature)


def friction_velocity(stress: Array, density: Array) -> Array:
    """u* = √(|τ| / ρ)"""
    return np.sqrt(np.abs(stress) / density)


def obukhov_length(friction: Array, temperature: Array, density: Array, heat_flux: Array) -> Array:
    """L = −ρ cp T u*³ / (k g H), which is infinite when no heat flows."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return -density * HEAT_CAPACITY * temperature * friction**3 / (KARMAN * GRAVITY * heat_flux)


def stability_correction(zeta: Array) -> Array:
    """Ψ(ζ) of the Businger-Dyer profiles: Paulson's integral in unstable air, −5ζ in stable air."""
    x = (1 - 16 * np.minimum(zeta, 0)) ** 0.25
    unstable = 2 * np.log((1 + x) / 2) + np.log((1 + x**2) / 2) - 2 * np.arctan(x) + np.pi / 2
    return np.where(zeta < 0, unstable, -5 * zeta)


def neutral_roughness(speed: Array, friction: Array, length: Array, height: float) -> Array:
    """z0 = z exp(−k u / u* − Ψ(z / L)) in neutral hours, and NaN in the others.

    A calm has no profile: the formula would give the anemometer's own height.
    """
    usable = (np.abs(length) > NEUTRAL_LENGTH) & (speed > 0) & (friction > 0)
    friction, length = np.where(usable, friction, np.nan), np.where(usable, length, np.nan)
    return height * np.exp(-KARMAN * speed / friction - stability_correction(height / length))


def monthly_hourly_medians(hours: NDArray[np.int64], roughness: Array) -> tuple[Array, NDArray[np.int64]]:
    """The medians, and how many values each is of, by (station, month, UTC hour)."""
    months = hours.astype("datetime64[h]").astype("datetime64[M]").astype(np.int64) % 12
    slots = 24 * months + hours % 24
    medians = np.full((roughness.shape[1], 12 * 24), np.nan)
    counts = np.zeros(medians.shape, np.int64)
    for slot in np.unique(slots):
        values = roughness[slots == slot]
        medians[:, slot], counts[:, slot] = _median(values, 0)[0], np.isfinite(values).sum(axis=0)
    return medians.reshape(-1, 12, 24), counts.reshape(-1, 12, 24)


def without_gaps(table: Array) -> Array:
    """A (station, month, hour) table with each gap filled by the median of its month, or else of its station."""
    for median in (_median(table, 2), _median(table, (1, 2))):
        table = np.where(np.isnan(table), median, table)
    return table


def _median(values: Array, axes: int | tuple[int, ...]) -> Array:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN", RuntimeWarning)
        return np.nanmedian(values, axes, keepdims=True)
