"""Simulated wind from the paper's own models, with known parameters: its three scenarios, and any other."""

from dataclasses import dataclass, field

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.models.censoring import CALM_THRESHOLD
from calibrator.models.interface import LEADING, Outlook, Runs
from calibrator.models.paper import design
from calibrator.simulate.weather import smooth_field

FIRST_ORIGIN = 473_364  # 2024-01-01T12
REVERSION_HOURS = 500  # coefficients wander like a random walk over a window, yet stay plausible for years


@dataclass(frozen=True)
class Truth:
    power: float = 0.5  # λ
    decay: float = np.inf  # φ per km; infinite for independent stations
    beta: tuple[float, float] = (0.5, 0.0)
    coefficients: tuple[float, ...] = (-0.6, 0.3, -0.1, 0.15, 0.1, -0.1, 0.3, -0.2)  # in the order of `REGRESSORS`
    drift: float = 0.0  # the intercept's hourly step; the other coefficients' are in proportion
    variance_drift: float = 0.0  # the hourly step of log σ²
    missing: float = 0.07  # the share of readings that are lost


SCENARIOS = {
    "1 (mos)": Truth(),
    "2 (dgop)": Truth(decay=1 / 60, drift=0.03, variance_drift=0.02),
    "3 (stemos)": Truth(decay=1 / 60, beta=(0.25, 0.3), drift=0.03),
}
DRIFT_SHARES = np.array([1, 0.2, 0.4, 0.4, 0.4, 0.4, 1.5, 1.5])


@dataclass(frozen=True)
class Simulated:
    """Hours from the one after `origin`."""

    sites: Sites
    forecast: Array  # (hour, station), the ensemble's mean
    spread: Array  # (hour, station), its variance
    observed: Array  # (hour, station)
    paths: Array = field(repr=False)  # (hour, regressor), the true coefficients
    origin: int = FIRST_ORIGIN

    def outlook(self, first: int, leads: int = 24) -> Outlook:
        """As it stood after `first` hours."""
        mean, variance = self.forecast[first : first + leads], self.spread[first : first + leads]
        return Outlook(self.origin + first, self.sites, mean, variance, {LEADING: Runs.single(mean)})

    def series(self, hours: int) -> design.Series:
        """The first hours."""
        return design.observed_series(self.outlook(0, hours), self.observed[:hours], design.standards(self.sites))


def scattered_sites(count: int, random: np.random.Generator, degrees: float = 8.0) -> Sites:
    """By default over a region the size of Minas Gerais."""
    north, east = random.uniform(-degrees / 2, degrees / 2, (2, count))
    elevation, roughness = random.uniform(60, 1360, count), random.uniform(0.03, 0.6, count)
    return Sites.at([f"S{k:03}" for k in range(count)], north - 18.5, east - 45, elevation, roughness)


def simulate(truth: Truth, sites: Sites, hours: int, random: np.random.Generator) -> Simulated:
    times, seed = FIRST_ORIGIN + 1 + np.arange(hours), int(random.integers(2**32))
    weather, doubt = (
        smooth_field((seed, k), times, sites.latitude, sites.longitude, km=200, lasts_hours=12) for k in (0, 1)
    )
    forecast, spread = 3.5 * np.exp(0.35 * weather), 0.6 * np.exp(0.9 * doubt)
    paths = truth.coefficients + truth.drift * DRIFT_SHARES * _wander(hours, design.SIZE, random)
    variance = (truth.beta[0] + truth.beta[1] * spread) * np.exp(truth.variance_drift * _wander(hours, 1, random))
    lower = np.linalg.cholesky(design.correlation(design.separations(sites), truth.decay))
    errors = np.sqrt(variance) * (random.standard_normal(forecast.shape) @ lower.T)
    latent = np.einsum("tsa,ta->ts", design.regressors(sites, times, forecast, design.standards(sites)), paths) + errors
    observed = design.speeds(latent, truth.power, CALM_THRESHOLD)
    observed[random.random(observed.shape) < truth.missing] = np.nan
    return Simulated(sites, forecast, spread, observed, paths)


def _wander(hours: int, count: int, random: np.random.Generator) -> Array:
    walk = random.standard_normal((hours, count))
    for hour in range(1, hours):
        walk[hour] += (1 - 1 / REVERSION_HOURS) * walk[hour - 1]
    return walk
