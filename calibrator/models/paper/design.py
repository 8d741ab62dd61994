"""From sites, forecasts and observations to the arrays of the equations.

The paper keeps the harmonic's regressors at (1, 0) and turns its two coefficients by G each hour. Here the
regressors turn, as (cos ωt, sin ωt), and G is the identity. The model is the same, since neither the prior nor the
discounting knows a direction, and no kernel needs G.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import boxcox, inv_boxcox

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites, wrapped
from calibrator.models.interface import Outlook
from calibrator.models.paper.families import HABITS, Habits
from calibrator.models.paper.history import History

REGRESSORS = ("intercept", "forecast", "roughness", "elevation", "latitude", "longitude", "daily_cosine", "daily_sine")
SIZE = len(REGRESSORS)
TREND = 6  # the first six share the trend's discount
GEOGRAPHY = slice(2, TREND)
LEAST_SCALES = np.array([0.02, 20.0, 0.05, 0.05])  # m, m, °, °; a constant regressor comes out as zero
FARTHEST = 4.0  # standard deviations
MAST_SEPARATION_KM = 0.5
FEWEST_READINGS = 24


@dataclass(frozen=True)
class Series:
    """Some hours of a block, ready for a kernel."""

    regressors: Array  # (hour, station, regressor), F′
    spread: Array  # (hour, station), S²
    speed: Array  # (hour, station), y; NaN where the observation or the forecast is missing

    def __getitem__(self, hours: slice) -> "Series":
        return Series(self.regressors[hours], self.spread[hours], self.speed[hours])

    def typical_speed(self, calm: float) -> float:
        """The geometric mean g. Going from λ to λ′ stretches the latent scale by about g^(λ′ − λ)."""
        return float(np.exp(np.log(np.maximum(self.speed[np.isfinite(self.speed)], calm)).mean()))

    def is_informative(self, calm: float) -> bool:
        """Whether there are enough readings above a calm to fit these hours on their own."""
        return bool((self.speed > calm).sum() >= FEWEST_READINGS)


def separations(sites: Sites) -> Array:
    """(station, station), km. Masts are kept a little apart, or two at one spot would have to read the same."""
    return np.hypot(sites.distances(), MAST_SEPARATION_KM * (1 - np.eye(len(sites))))


def correlation(distances: Array, decay: float) -> Array:
    """H. An infinite decay means none."""
    return np.exp(-decay * distances) if np.isfinite(decay) else np.eye(len(distances))


def standards(sites: Sites) -> Array:
    """(2, 4): the centre and scale of roughness, elevation, latitude and longitude; NaN where none is known."""
    meridian = sites.longitude[:1].sum()
    columns = (sites.roughness, sites.elevation, sites.latitude, meridian + wrapped(sites.longitude - meridian))
    known = [column[np.isfinite(column)] for column in columns]
    centre, scale = np.array([(v.mean(), v.std()) if v.size else (np.nan, np.nan) for v in known]).T
    return np.array([centre, np.maximum(scale, LEAST_SCALES)])


def regressors(sites: Sites, hours: NDArray[np.int64], forecast: Array, standard: Array, step: int = 1) -> Array:
    """(hour, site, regressor). What is unknown takes the block's average, which is zero."""
    rows = np.empty((len(hours), len(sites), SIZE))
    rows[..., 0] = 1
    rows[..., 1] = forecast
    centre, scale = standard
    offsets = (sites.roughness_at(hours) - centre[0], sites.elevation - centre[1], sites.latitude - centre[2])
    for column, offset in enumerate((*offsets, wrapped(sites.longitude - centre[3]))):
        rows[..., GEOGRAPHY.start + column] = np.clip(np.nan_to_num(offset / scale[column]), -FARTHEST, FARTHEST)
    angle = 2 * np.pi * (hours % 24)[:, None] / 24
    rows[..., TREND], rows[..., TREND + 1] = np.cos(angle), np.sin(angle)
    if step % 24 == 0:  # totals of whole days have no time of day
        rows[..., TREND:] = 0
    rows[..., 1][~np.isfinite(forecast)] = 0
    return rows


def observed_series(outlook: Outlook, observed: Array, standard: Array) -> Series:
    """Of the wind in the hours after the outlook's origin."""
    return series(outlook.sites, History.hourly(outlook, observed), standard, HABITS["speed"])


def series(sites: Sites, history: History, standard: Array, habits: Habits) -> Series:
    """`standard` is as `standards` gives it."""
    mean, variance, speed = history.recorded
    forecast, spread = habits.predictors(mean, known_spread(variance))
    return Series(
        regressors(sites, history.hours, forecast, standard, history.step),
        np.ascontiguousarray(known_spread(spread)),
        np.ascontiguousarray(np.where(np.isfinite(forecast) & np.isfinite(speed), speed, np.nan)),
    )


def known_spread(variance: Array) -> Array:
    return np.where(np.isfinite(variance), np.maximum(variance, 0), 0)


def speeds(latent: Array, power: float, calm: float) -> Array:
    """y from x: the inverse Box-Cox transform above the calm threshold, and 0 otherwise."""
    return np.where(latent > boxcox(calm, power), inv_boxcox(latent, power), 0)
