"""How a block's state starts, and how it learns from the forecasts that it issued."""

import numpy as np
from numpy.typing import NDArray

from calibrator.models.adaptive.belief import Belief, Issued, typical_speeds
from calibrator.models.adaptive.guidance import GUIDANCE, read_weather
from calibrator.models.adaptive.recent import CORRECTION, RECENT_DAYS, SCALE
from calibrator.models.adaptive.scenarios import ERROR_DAYS, pack_errors
from calibrator.models.adaptive.scoring import location_step, log_scale_step
from calibrator.models.adaptive.shape import EDGES, Shape
from calibrator.models.censoring import CALM_THRESHOLD
from calibrator.models.interface import Array, Outlook, State
from calibrator.models.normal import mean_below
from calibrator.models.window import first_hours, slide

HOUR_WEIGHT = 0.3  # errors last for hours, so an hour is worth this much of an independent reading
MEMORY_DAYS = {"guidance": 40.0, "correction": 100.0, "scale": 40.0, "shape": 20.0, "typical": 60.0}
PENDING_ROWS = 12
COLUMNS = np.cumsum([len(GUIDANCE.terms), len(CORRECTION.terms), len(SCALE.terms)])
SHIFT = (72, 0.7, 1.0)
POST = True


def start(stations: int) -> State:
    window = np.full((stations, 24 * RECENT_DAYS), np.nan, dtype=np.float32)
    return {
        **GUIDANCE.start(stations),
        **CORRECTION.start(stations),
        **SCALE.start(stations),
        "shape_counts": np.zeros(len(EDGES) - 1),
        "typical_sums": np.zeros(3),  # of 1, the forecast and the observation
        "pending_leads": np.zeros(PENDING_ROWS, dtype=np.int64),  # hours after the origin; a free row has none
        "station_pending": np.full((stations, PENDING_ROWS, COLUMNS[-1] + 5), np.nan, dtype=np.float32),
        "station_observed": window,
        "station_residuals": window.copy(),
        "station_errors": pack_errors(np.full((stations, 24 * ERROR_DAYS), np.nan)),
    }


def update(state: State, outlook: Outlook, observed: Array) -> State:
    hours = len(observed)
    if not hours:
        return state
    belief = Belief.of(state, outlook)
    fresh = belief.at_stations(read_weather(outlook, outlook))
    leads, issued, pending = _due(state, fresh, hours)
    readings = np.maximum(observed[leads - 1], CALM_THRESHOLD)
    calm = observed[leads - 1] < CALM_THRESHOLD
    errors = (readings - issued.location) / issued.scale
    days = np.isfinite(observed).sum(0) / 24  # a station forgets only as it learns, so an outage costs nothing

    shape = Shape(state["shape_counts"])
    scores = np.full(observed.shape, np.nan)
    by_hour, oldest = np.unique(leads, return_index=True)
    scores[by_hour - 1] = shape.normal_scores(errors[oldest], calm[oldest])
    learned = {
        **_regressions(state, belief, issued, readings, days, HOUR_WEIGHT * min(hours / len(leads), 1)),
        **pending,
        "shape_counts": shape.learn(errors, calm, np.exp(-days.max() / MEMORY_DAYS["shape"])).counts,
        "typical_sums": _typical_sums(state, first_hours(outlook.mean, hours), observed, days.max()),
        "station_observed": slide(state["station_observed"], observed),
        "station_errors": slide(state["station_errors"], pack_errors(scores)),
    }
    return learned | {
        "station_residuals": slide(state["station_residuals"], _residuals(learned, outlook, fresh, observed))
    }


def _due(state: State, fresh: Issued, hours: int) -> tuple[NDArray[np.int64], Issued, State]:
    """The leads and rows that the next `hours` verify, the older forecast's first; and what must still wait.

    One forecast at a time is followed to its end, so that the long leads are learned too, in a state of fixed size.
    """
    rows, leads = np.dstack(fresh), np.arange(1, len(fresh.location) + 1)
    waiting, waiting_leads = state["station_pending"].swapaxes(0, 1), state["pending_leads"]
    due = (waiting_leads > 0) & (waiting_leads <= hours)
    verified = np.concatenate([waiting[due], rows[:hours]])
    verified_leads = np.concatenate([waiting_leads[due], leads[:hours]])
    if waiting_leads.max() <= hours < len(leads):
        chosen = np.unique(np.linspace(hours, len(leads) - 1, PENDING_ROWS).round().astype(int))
        waiting = first_hours(rows[chosen], PENDING_ROWS)
        waiting_leads = np.pad(leads[chosen], (0, PENDING_ROWS - len(chosen)))
    pending = {
        "station_pending": np.ascontiguousarray(waiting.swapaxes(0, 1), dtype=np.float32),
        "pending_leads": np.maximum(waiting_leads - hours, 0),
    }
    *regressors, values = (np.ascontiguousarray(part) for part in np.split(verified, COLUMNS, axis=-1))
    return verified_leads, Issued(*regressors, *np.moveaxis(values, -1, 0)), pending


def _regressions(state: State, belief: Belief, issued: Issued, readings: Array, days: Array, worth: float) -> State:
    scale = issued.scale

    def standardised(centre: Array) -> tuple[Array, Array]:
        return (readings - centre) / scale, (CALM_THRESHOLD - centre) / scale

    def kept(name: str) -> Array:
        return np.exp(-days / MEMORY_DAYS[name])

    step, weight = location_step(*standardised(issued.guidance))
    rows = issued.guidance_regressors, issued.guidance + scale * step, worth * weight / scale**2
    guidance = GUIDANCE.learn(state, belief.guidance, *rows, kept("guidance") * np.exp(-days * _shift(state)))

    step, weight = location_step(*standardised(issued.location))
    rows = issued.correction_regressors, issued.location - issued.guidance + scale * step, worth * weight / scale**2
    correction = CORRECTION.learn(state, belief.correction, *rows, kept("correction"))

    step, weight = log_scale_step(*standardised(issued.location))
    rows = issued.scale_regressors, issued.log_noise + step, 1.3 * worth * weight * (issued.noise / scale) ** 4
    return {**guidance, **correction, **SCALE.learn(state, belief.scale, *rows, kept("scale"))}


def _shift(state: State) -> Array:
    """(station,), extra forgetting per day while the residuals keep to one side: a new mast, or a new weather model."""
    residuals = state["station_residuals"][:, -SHIFT[0] :].astype(float)
    count = np.isfinite(residuals).sum(1) + 12
    mean, square = np.nansum(residuals, 1) / count, np.nansum(residuals**2, 1) / count
    return SHIFT[2] * np.maximum(np.abs(mean) / np.sqrt(square - mean**2 + 1e-6) - SHIFT[1], 0)


def _residuals(learned: State, outlook: Outlook, fresh: Issued, observed: Array) -> Array:
    """What the guidance still misses after learning from these hours. A calm counts as its expected latent value."""
    typical = typical_speeds(learned, outlook)
    posterior = GUIDANCE.solve(learned, response=typical.observed, speed=typical.forecast)
    guidance = first_hours(
        posterior.mean(fresh.guidance_regressors) * POST + (1 - POST) * fresh.guidance, len(observed)
    )
    noise = first_hours(fresh.noise, len(observed))
    calm = noise * mean_below((CALM_THRESHOLD - guidance) / noise)
    return np.clip(np.where(observed < CALM_THRESHOLD, calm, observed - guidance), -6 * noise, 6 * noise)


def _typical_sums(state: State, forecast: Array, observed: Array, days: float) -> Array:
    paired = np.isfinite(forecast + observed)
    sums = [paired.sum(), forecast[paired].sum(), observed[paired].sum()]
    return np.exp(-days / MEMORY_DAYS["typical"]) * state["typical_sums"] + sums
