"""How a block's state starts, and how it learns from the forecasts that it issued."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.models.adaptive import pending
from calibrator.models.adaptive.belief import Belief, Issued
from calibrator.models.adaptive.correction import CORRECTION
from calibrator.models.adaptive.guidance import GUIDANCE, read_weather
from calibrator.models.adaptive.recent import RECENT_DAYS
from calibrator.models.adaptive.regression import Posterior, predict
from calibrator.models.adaptive.scale import SCALE
from calibrator.models.adaptive.scenarios import ERROR_DAYS, pack_errors
from calibrator.models.adaptive.shape import EDGES, Shape
from calibrator.models.adaptive.typical import add_pairs
from calibrator.models.censoring import CALM_THRESHOLD
from calibrator.models.interface import Outlook, State
from calibrator.models.normal import mean_below
from calibrator.models.scoring import location_step, log_scale_step
from calibrator.models.window import first_hours, slide

HOUR_WEIGHT = 0.35  # errors last for hours, so an hour is worth this much of an independent reading
MEMORY_DAYS = {"guidance": 50.0, "correction": 100.0, "scale": 40.0, "shape": 20.0, "typical": 60.0}


@dataclass(frozen=True)
class Lesson:
    """Forecasts beside their observations, (row, station)."""

    issued: Issued
    observed: Array
    worth: float  # of one row, in independent readings
    days: Array  # (station,), of such pairs. Forgetting runs on this clock, so an outage costs nothing.

    @property
    def settled(self) -> Array:
        """Near 0 while the guidance was still vague, when its errors said little about errors to come; later near 1."""
        return (self.issued.noise / self.issued.scale) ** 4

    def standardised(self, centre: Array) -> tuple[Array, Array]:
        """The observation, with a calm at the threshold, and the threshold itself."""
        scale = self.issued.scale
        return (np.maximum(self.observed, CALM_THRESHOLD) - centre) / scale, (CALM_THRESHOLD - centre) / scale

    def kept(self, name: str) -> Array:
        return np.exp(-self.days / MEMORY_DAYS[name])


def start(stations: int) -> State:
    window = np.full((stations, 24 * RECENT_DAYS), np.nan, dtype=np.float32)
    return {
        **GUIDANCE.start(stations),
        **CORRECTION.start(stations),
        **SCALE.start(stations),
        **pending.start(stations),
        "shape_counts": np.zeros(len(EDGES) - 1),
        "typical_sums": np.zeros(4),
        "station_observed": window,
        "station_residuals": window.copy(),
        "station_errors": pack_errors(np.full((stations, 24 * ERROR_DAYS), np.nan)),
    }


def update(state: State, outlook: Outlook, observed: Array) -> State:
    hours = len(observed)
    if not hours:
        return state
    forecast = first_hours(outlook.mean, hours)
    typical_sums = add_pairs(state["typical_sums"], forecast, observed, MEMORY_DAYS["typical"])
    if not state["typical_sums"].any():  # the first lesson is far better taken in the right units
        state = {**state, "typical_sums": typical_sums}
    belief = Belief.of(state, outlook)
    fresh = belief.at_stations(read_weather(outlook, outlook))
    leads, issued, waiting = pending.advance(state, fresh, hours)
    days = np.isfinite(forecast + observed).sum(0) / 24
    lesson = Lesson(issued, observed[leads - 1], HOUR_WEIGHT * min(hours / len(leads), 1), days)

    guidance = _learn_guidance(state, belief, lesson)
    posterior = GUIDANCE.solve(guidance, response=belief.typical.observed, speed=belief.typical.forecast)
    return {
        **guidance,
        **_learn_correction(state, belief, lesson),
        **_learn_scale(state, belief, lesson),
        **_learn_errors(state, lesson, leads, hours),
        **waiting,
        "typical_sums": typical_sums,
        "station_observed": slide(state["station_observed"], observed),
        "station_residuals": slide(state["station_residuals"], _residuals(posterior, fresh, observed)),
    }


def _learn_guidance(state: State, belief: Belief, lesson: Lesson) -> State:
    issued = lesson.issued
    step, weight = location_step(*lesson.standardised(issued.guidance))
    rows = issued.guidance_regressors, issued.guidance + issued.scale * step, lesson.worth * weight / issued.scale**2
    kept = lesson.kept("guidance") * np.exp(-lesson.days * _extra_forgetting(state["station_residuals"]))
    return GUIDANCE.learn(state, belief.guidance, *rows, kept)


def _learn_correction(state: State, belief: Belief, lesson: Lesson) -> State:
    issued = lesson.issued
    step, weight = location_step(*lesson.standardised(issued.location))
    response = issued.location - issued.guidance + issued.scale * step
    rows = issued.correction_regressors, response, lesson.worth * lesson.settled * weight / issued.scale**2
    return CORRECTION.learn(state, belief.correction, *rows, lesson.kept("correction"))


def _learn_scale(state: State, belief: Belief, lesson: Lesson) -> State:
    issued = lesson.issued
    step, weight = log_scale_step(*lesson.standardised(issued.location))
    rows = issued.scale_regressors, issued.log_noise + step, lesson.worth * lesson.settled * weight
    return SCALE.learn(state, belief.scale, *rows, lesson.kept("scale"))


def _learn_errors(state: State, lesson: Lesson, leads: NDArray[np.int64], hours: int) -> State:
    """The shape learns from every row. For the scenarios, each hour keeps the error of its oldest forecast."""
    shape, calm = Shape(state["shape_counts"]), lesson.observed < CALM_THRESHOLD
    errors = np.where(lesson.settled > 0.5, lesson.standardised(lesson.issued.location)[0], np.nan)
    scores = np.full((hours, errors.shape[1]), np.nan)
    verified, oldest = np.unique(leads, return_index=True)
    scores[verified - 1] = shape.normal_scores(errors[oldest], calm[oldest])
    return {
        "shape_counts": shape.learn(errors, calm, lesson.kept("shape").min()).counts,
        "station_errors": slide(state["station_errors"], pack_errors(scores)),
    }


def _extra_forgetting(residuals: Array) -> Array:
    """(station,), a rate per day, while a week's residuals keep to one side: a moved mast, or a new model."""
    latest = residuals[:, -7 * 24 :].astype(float)
    count = np.isfinite(latest).sum(1) + 12
    mean, square = np.nansum(latest, 1) / count, np.nansum(latest**2, 1) / count
    return 4 * np.maximum(np.abs(mean) / np.sqrt(square - mean**2 + 1e-6) - 0.5, 0)


def _residuals(guidance: Posterior, fresh: Issued, observed: Array) -> Array:
    """What the guidance still misses after learning from these hours. A calm counts as its expected latent value."""
    centre = first_hours(predict(fresh.guidance_regressors, guidance.stations), len(observed))
    noise = first_hours(fresh.noise, len(observed))
    calm = noise * mean_below((CALM_THRESHOLD - centre) / noise)
    return np.clip(np.where(observed < CALM_THRESHOLD, calm, observed - centre), -6 * noise, 6 * noise)
