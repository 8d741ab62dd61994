"""The second and third regressions: what the latest observations add to the guidance, and how sure the result is."""

from dataclasses import dataclass, fields

import numpy as np

from calibrator.models.adaptive.guidance import Weather
from calibrator.models.adaptive.regression import Regression, Term
from calibrator.models.interface import Array
from calibrator.models.sites import Sites

RECENT_DAYS = 14
NEIGHBOURS_KM = 150.0

CORRECTION = Regression(
    "correction",
    {
        "constant": Term(0.05, 0.04, is_speed=False),
        "anomaly": Term(0.08, 0.05),
        "last_hour": Term(0.4, 0.15, expected=0.3),
        "last_hour_lasting": Term(0.3, 0.1, expected=0.15),
        "last_hours": Term(0.3, 0.15, expected=0.2),
        "last_day": Term(0.15, 0.1, expected=0.1),
        "last_week": Term(0.2, 0.1),
        "same_hour": Term(0.15, 0.1, expected=0.1),
        "neighbours_hours": Term(0.2, 0.1),
        "neighbours_day": Term(0.15, 0.1),
        "observed_day": Term(0.1, 0.07),
    },
)

SCALE = Regression(
    "scale",
    {
        "constant": Term(0.7, 0.25),
        "level": Term(0.3, 0.12, expected=0.3),
        "speed": Term(0.3, 0.12, expected=0.2),
        "slow_speed": Term(0.2, 0.1),
        "regional_speed": Term(0.25, 0.1),
        "regional_spread": Term(0.3, 0.1),
        "spread": Term(0.3, 0.08, expected=0.2),
        "first_hours": Term(0.5, 0.1, expected=-0.3),
        "lead": Term(0.15, 0.03, expected=0.03),
        "cos": Term(0.15, 0.1),
        "sin": Term(0.15, 0.1),
        "surprise": Term(0.2, 0.07, expected=0.15),
    },
)


@dataclass(frozen=True)
class Typical:
    """The block's usual speeds. They make every prior and regressor free of the site's windiness."""

    forecast: float
    observed: float  # calms aside, which would hide how far the speed ranges
    mean_observed: float


@dataclass(frozen=True)
class Recent:
    """How places have behaved lately. A residual is an observation less the guidance. The last axis is the site."""

    usual: Array  # the mean observation
    silence: Array  # hours from the last reading to the origin
    last_hour: Array  # that reading's residual
    last_hours: Array  # mean residuals, fading over 4 hours, a day and 5 days
    last_day: Array
    last_week: Array
    same_hour: Array  # (24, site), the mean residual at the hours of day of the first 24 leads
    neighbours_hours: Array
    neighbours_day: Array
    observed_day: Array  # the last day's observations less the usual
    surprise: Array  # how much larger than foreseen the last day's errors were

    def weighted(self, weights: Array) -> "Recent":
        """At other places, given weights (place, site)."""
        return Recent(*(getattr(self, summary.name) @ weights.T for summary in fields(self)))


def summarise(sites: Sites, observed: Array, residuals: Array, errors: Array, typical: Typical) -> Recent:
    """From windows (station, hour) that end at the origin. `errors` are standardised."""
    known = np.isfinite(residuals)
    silence = np.where(known.any(1), known[:, ::-1].argmax(1), residuals.shape[1])
    usual = typical.mean_observed + _fading_means(observed - typical.mean_observed, (400,), doubt=0.002)[0]
    last_hours, last_day, last_week = _fading_means(residuals, (4, 24, 120))
    nearness = np.exp(-sites.distances() / NEIGHBOURS_KM) * (silence < 24)
    nearness /= nearness.sum(1, keepdims=True) + 0.1
    return Recent(
        usual=usual,
        silence=silence.astype(float),
        last_hour=np.nan_to_num(residuals[np.arange(len(sites)), np.maximum(residuals.shape[1] - 1 - silence, 0)]),
        last_hours=last_hours,
        last_day=last_day,
        last_week=last_week,
        same_hour=_by_hour_of_day(residuals),
        neighbours_hours=nearness @ last_hours,
        neighbours_day=nearness @ last_day,
        observed_day=_fading_means(observed - usual[:, None], (24,))[0],
        surprise=_fading_means(np.abs(errors) - np.sqrt(2 / np.pi), (24,))[0],
    )


def correction_regressors(guidance: Array, recent: Recent) -> Array:
    leads = np.arange(len(guidance))
    ahead = leads[:, None]
    return CORRECTION.stack(
        {
            "constant": 1.0,
            "anomaly": guidance - recent.usual,
            "last_hour": recent.last_hour * np.exp(-(ahead + recent.silence) / 2),
            "last_hour_lasting": recent.last_hour * np.exp(-(ahead + recent.silence) / 9),
            "last_hours": recent.last_hours * np.exp(-(ahead + recent.silence) / 6),
            "last_day": recent.last_day * np.exp(-ahead / 24),
            "last_week": recent.last_week,
            "same_hour": recent.same_hour[leads % 24],
            "neighbours_hours": recent.neighbours_hours * np.exp(-ahead / 6),
            "neighbours_day": recent.neighbours_day,
            "observed_day": recent.observed_day,
        }
    )


def scale_regressors(location: Array, weather: Weather, recent: Recent, typical: Typical) -> Array:
    """For the logarithm of the scale. Each is near 0 in usual weather."""
    ahead = np.arange(len(location))[:, None]

    def log_ratio(speed: Array, usual: float) -> Array:
        return np.log((np.maximum(speed, 0) / usual + 0.5) / 1.5)

    speed = log_ratio(weather.speed, typical.forecast)
    return SCALE.stack(
        {
            "constant": 1.0,
            "level": log_ratio(location, typical.observed),
            "speed": speed,
            "slow_speed": log_ratio(weather.slow_speed, typical.forecast) - speed,
            "regional_speed": log_ratio(weather.regional_speed, typical.forecast) - speed,
            "regional_spread": np.log1p(weather.regional_spread / typical.forecast) - 0.2,
            "spread": np.where(weather.spread > 0, np.log((weather.spread / typical.forecast + 0.05) / 0.25), 0),
            "first_hours": np.exp(-(ahead + recent.silence) / 2),
            "lead": np.log((np.minimum(ahead + recent.silence, np.maximum(ahead, 24)) + 1) / 12),
            "cos": np.cos(weather.solar_angle),
            "sin": np.sin(weather.solar_angle),
            "surprise": recent.surprise,
        }
    )


def _fading_means(window: Array, spans: tuple[float, ...], doubt: float = 0.1) -> Array:
    """(span, ...): means along the last axis with weights exp(−age / span), drawn to 0 as readings go missing."""
    weights = np.exp(-np.arange(window.shape[-1])[::-1, None] / np.array(spans))
    known = np.isfinite(window)
    means = np.where(known, window, 0) @ weights / (known @ weights + doubt * weights.sum(0))
    return np.moveaxis(means, -1, 0)


def _by_hour_of_day(window: Array) -> Array:
    means = _fading_means(window.reshape(len(window), -1, 24).swapaxes(1, 2), (7,))[0].T
    return 0.5 * means + 0.25 * (np.roll(means, 1, axis=0) + np.roll(means, -1, axis=0))
