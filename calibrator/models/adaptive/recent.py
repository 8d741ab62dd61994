"""What the last days' observations say of each station, for the correction and the scale."""

from dataclasses import dataclass, fields

import numpy as np

from calibrator.core.arrays import Array
from calibrator.models.interface import Outlook, State
from calibrator.models.paths import pack, unpack
from calibrator.models.window import slide

RECENT_DAYS = 14
SURPRISE_HOURS = 96  # older errors would have next to no weight
USUAL_LIKENESS = 0.3
NEIGHBOURS_KM = 150.0
SILENT_HOURS = 24  # without a reading, after which a station no longer speaks for its surroundings


@dataclass(frozen=True)
class Recent:
    """How places have behaved lately. A residual is an observation less the guidance. The last axis is the site."""

    usual: Array  # the mean observation
    silence: Array  # hours from the last reading to the origin
    days_missed: Array  # the same without a limit, and less the first day; 0 if it has never reported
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


def empty_windows(stations: int) -> State:
    """(station, hour), up to the origin; and the hour of each station's last reading."""
    window = np.full((stations, 24 * RECENT_DAYS), np.nan, dtype=np.float32)
    return {
        "station_observed": window,
        "station_residuals": window.copy(),
        "station_scores": pack(np.full((stations, SURPRISE_HOURS), np.nan)),
        "station_heard": np.full(stations, np.nan),
    }


def slide_windows(state: State, origin: int, observed: Array, residuals: Array, scores: Array) -> State:
    return {
        "station_observed": slide(state["station_observed"], observed),
        "station_residuals": slide(state["station_residuals"], residuals),
        "station_scores": slide(state["station_scores"], pack(scores)),
        "station_heard": last_heard(state, origin, observed)[-1],
    }


def last_heard(state: State, origin: int, observed: Array) -> Array:
    """(1 + hour, station): the hour of the last reading, at the origin and at each hour after it."""
    hours = np.where(np.isnan(observed), np.nan, origin + 1 + np.arange(len(observed))[:, None])
    return np.fmax.accumulate(np.vstack([state["station_heard"], hours]))


def summarise(state: State, outlook: Outlook, mean_observed: float) -> Recent:
    sites, errors = outlook.sites, unpack(state["station_scores"])
    observed, residuals = state["station_observed"].astype(float), state["station_residuals"].astype(float)
    known = np.isfinite(residuals)
    silence = np.where(known.any(1), known[:, ::-1].argmax(1), residuals.shape[1])
    usual = mean_observed + _fading_means(observed - mean_observed, (400,), doubt=0.002)[0]
    last_hours, last_day, last_week = _fading_means(residuals, (4, 24, 120))
    nearness = np.exp(-sites.distances() / NEIGHBOURS_KM) * (silence < SILENT_HOURS)
    nearness /= nearness.sum(1, keepdims=True) + 0.1
    return Recent(
        usual=usual,
        silence=silence.astype(float),
        days_missed=np.fmax((outlook.origin - state["station_heard"]) / 24 - 1, 0),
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


def _fading_means(window: Array, spans: tuple[float, ...], doubt: float = 0.1) -> Array:
    """(span, ...): means along the last axis with weights exp(−age / span), drawn to 0 as readings go missing."""
    weights = np.exp(-np.arange(window.shape[-1])[::-1, None] / np.array(spans))
    known = np.isfinite(window)
    means = np.where(known, window, 0) @ weights / (known @ weights + doubt * weights.sum(0))
    return np.moveaxis(means, -1, 0)


def _by_hour_of_day(window: Array) -> Array:
    means = _fading_means(window.reshape(len(window), -1, 24).swapaxes(1, 2), (7,))[0].T
    return 0.5 * means + 0.25 * (np.roll(means, 1, axis=0) + np.roll(means, -1, axis=0))


def likeness(state: State) -> float:
    """The mean correlation between the residuals of two of the block's stations."""
    known = np.isfinite(state["station_residuals"])
    residuals = np.where(known, state["station_residuals"], 0).astype(float)
    squares, others = (residuals**2).sum(0), known.sum(0) - 1
    days = (others > 0).reshape(-1, 24).any(1).sum()
    found = (residuals.sum(0) ** 2 - squares).sum() / max(squares @ others, 1e-9)
    return float(np.clip((days * found + 5 * USUAL_LIKENESS) / (days + 5), 0, 1))
