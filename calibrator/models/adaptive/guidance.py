"""The first regression: what the weather model's output means at each place."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calibrator.core.arrays import Array
from calibrator.core.sites import EARTH_RADIUS_KM, Sites
from calibrator.models.adaptive.regression import Regression, Term
from calibrator.models.interface import LEADING, Outlook

REGION_KM = 200.0
FADING_HOURS = {"fresh": 8.0, "recent": 36.0, "older": 100.0}  # three ways to discount a run by its age
HARMONICS = {1: Term(0.15, 0.1), 2: Term(0.08, 0.05), 3: Term(0.04, 0.03), 4: Term(0.03, 0.025)}

GUIDANCE = Regression(
    "guidance",
    {
        "constant": Term(0.35, 0.25, is_speed=False),
        "speed": Term(0.25, 0.2, expected=1.0),
        "detail": Term(0.4, 0.25, expected=0.6),
        "swell": Term(0.4, 0.25),
        "region": Term(0.3, 0.2),
        "slope_east": Term(0.2, 0.3),
        "slope_north": Term(0.2, 0.3),
        "tendency": Term(0.1, 0.08),
        "slow_tendency": Term(0.1, 0.06),
        "fresh": Term(0.3, 0.05),
        "recent": Term(0.4, 0.1, expected=0.3),
        "older": Term(0.4, 0.1, expected=0.3),
        "fresh_detail": Term(0.3, 0.05),
        "spread": Term(0.2, 0.1),
        "eastward": Term(0.05, 0.08),
        "northward": Term(0.05, 0.08),
        "axis_cos": Term(0.04, 0.06),
        "axis_sin": Term(0.04, 0.06),
        "elevation": Term(0.2, 0.001),
        "roughness": Term(0.1, 0.01),
        "sunshine": Term(0.3, 0.15, is_speed=False),
        **{f"{wave}_{k}": term._replace(is_speed=False) for k, term in HARMONICS.items() for wave in ("cos", "sin")},
    },
)


@dataclass(frozen=True)
class Weather:
    """The weather model's view of some places. All are (lead, site)."""

    regressors: Array  # (lead, site, term)
    speed: Array  # smoothed over a few hours
    slow_speed: Array  # over half a day
    regional_speed: Array
    regional_spread: Array  # between places
    spread: Array  # between members
    solar_angle: Array  # radians since local midnight


def read_weather(where: Outlook, block: Outlook) -> Weather:
    """The regressors at the places of `where`, in the surroundings of the block's stations."""
    mean = where.mean
    speed, slow_speed = _smooth(mean, 2), _smooth(mean, 6)
    regional_speed, regional_spread, slope_east, slope_north = _surroundings(where, block)
    spread = np.sqrt(where.variance)
    angle = 2 * np.pi / 24 * (where.hours[:, None] % 24) + np.radians(where.sites.longitude)
    by_age = {name: _weighted_by_age(where, hours) - mean for name, hours in FADING_HOURS.items()}
    smooth_by_age = {name: _smooth(gain, 2) for name, gain in by_age.items()}
    regressors: dict[str, ArrayLike] = {
        "constant": 1.0,
        "speed": speed,
        "detail": mean - speed,
        "swell": speed - slow_speed,
        "region": regional_speed - mean,
        "slope_east": _smooth(slope_east, 2),
        "slope_north": _smooth(slope_north, 2),
        "tendency": _change(mean, 1),
        "slow_tendency": _change(mean, 3),
        **smooth_by_age,
        "fresh_detail": by_age["recent"] - smooth_by_age["recent"],
        "spread": spread,
        **_direction(where),
        **{name: speed * values for name, values in _terrain(where, block.sites).items()},
        "sunshine": _sunshine(where, angle) - 0.25,
        **_harmonics(angle),
    }
    return Weather(GUIDANCE.stack(regressors), speed, slow_speed, regional_speed, regional_spread, spread, angle)


def newest_run_share(outlook: Outlook, coefficients: Array) -> float:
    """The weight that the block gives the newest run, where the plain mean gives one over their number."""
    named = dict(zip(GUIDANCE.terms, coefficients, strict=True))
    if len(outlook.weather[LEADING].ages) < 2 or named["speed"] <= 0:
        return 1.0
    ages = outlook.weather[LEADING].ages - outlook.weather[LEADING].ages[0]
    gain = sum(named[name] * (1 / np.exp(-ages / hours).sum() - 1 / len(ages)) for name, hours in FADING_HOURS.items())
    return float(1 / len(ages) + gain / named["speed"])


def _smooth(values: Array, hours: float) -> Array:
    """A Gaussian running mean over the leads that are known."""
    leads = np.arange(len(values))
    weights = np.exp(-0.5 * ((leads[:, None] - leads) / hours) ** 2)
    known = np.isfinite(values)
    return weights @ np.where(known, values, 0) / np.where(known, weights @ known, np.nan)


def _change(values: Array, hours: int) -> Array:
    leads = np.arange(len(values))
    return values[np.minimum(leads + hours, len(values) - 1)] - values[np.maximum(leads - hours, 0)]


def _surroundings(where: Outlook, block: Outlook) -> tuple[Array, Array, Array, Array]:
    """The forecast at the stations around a place: its mean, its standard deviation, and how it rises to the east
    and north (its covariance with position, in 100 km), which tells one weather pattern from another."""
    stations, places = block.sites, where.sites
    weights = np.exp(-stations.distances(places) / REGION_KM)
    known = np.isfinite(block.mean)
    around, own = np.where(known, block.mean, 0), 0.01  # far from every station, a place is its own surroundings
    total = known @ weights + own
    mean = (around @ weights + own * where.mean) / total
    squares = (around**2 @ weights + own * where.mean**2) / total
    east, north = (weights * (stations.positions @ axis.T) / 100 for axis in _compass(places))
    slope_east, slope_north = ((around @ offset - mean * (known @ offset)) / total for offset in (east, north))
    return mean, np.sqrt(np.maximum(squares - mean**2, 0)), slope_east, slope_north


def _compass(places: Sites) -> tuple[Array, Array]:
    """Unit vectors (place, 3) to the east and north."""
    longitude = np.radians(places.longitude)
    east = np.column_stack([-np.sin(longitude), np.cos(longitude), np.zeros(len(places))])
    return east, np.cross(places.positions / EARTH_RADIUS_KM, east)


def _weighted_by_age(outlook: Outlook, fading_hours: float) -> Array:
    if len(outlook.weather[LEADING].guess) < 2:
        return outlook.mean
    weights = np.exp(
        -np.minimum((outlook.weather[LEADING].ages - outlook.weather[LEADING].ages[0]) / fading_hours, 600)
    )
    known = np.isfinite(outlook.weather[LEADING].guess)
    total = np.tensordot(weights, known, 1)
    return np.tensordot(weights, np.where(known, outlook.weather[LEADING].guess, 0), 1) / np.where(
        total > 0, total, np.nan
    )


def _direction(outlook: Outlook) -> dict[str, Array]:
    """Speed times the first two harmonics of direction: a sheltered side, and a valley's axis."""
    u, v = outlook.pooled("eastward_wind"), outlook.pooled("northward_wind")
    length = np.sqrt(u * u + v * v) + 1e-6
    return {"eastward": u, "northward": v, "axis_cos": (u * u - v * v) / length, "axis_sin": 2 * u * v / length}


def _terrain(where: Outlook, stations: Sites) -> dict[str, Array]:
    """Height in km and log roughness, relative to the block's stations, and not far beyond their range."""

    def relative(values: Array, usual: Array, margin: float) -> Array:
        usual = usual[np.isfinite(usual)]
        if not usual.size:
            return np.zeros(1)
        return np.clip(values, usual.min() - margin, usual.max() + margin) - usual.mean()

    def log(roughness: Array) -> Array:
        return np.log(np.maximum(roughness, 1e-4))

    return {
        "elevation": relative(where.sites.elevation / 1000, stations.elevation / 1000, 0.3),
        "roughness": relative(log(where.sites.roughness_at(where.hours)), log(stations.roughness), 1.0),
    }


def _sunshine(where: Outlook, solar_angle: Array) -> Array:
    """The sine of the sun's height an hour ago, 0 by night. It lets the daily cycle follow the season."""
    declination = -0.409 * np.cos(2 * np.pi * (where.hours[:, None] / 24 + 10) / 365.2422)
    latitude = np.radians(where.sites.latitude)
    swing = np.cos(latitude) * np.cos(declination) * np.cos(solar_angle - np.pi / 12)
    return np.maximum(np.sin(latitude) * np.sin(declination) - swing, 0)


def _harmonics(angle: Array) -> dict[str, Array]:
    turn = np.exp(1j * angle)
    powers = {k: turn**k for k in HARMONICS}
    return {f"cos_{k}": z.real for k, z in powers.items()} | {f"sin_{k}": z.imag for k, z in powers.items()}
