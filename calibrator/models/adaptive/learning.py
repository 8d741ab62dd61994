"""How a block's state starts, and how it learns from the forecasts that it issued."""

from dataclasses import dataclass, replace

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.variables import Variable
from calibrator.models.adaptive import pending
from calibrator.models.adaptive.belief import Belief, Issued, Part, at_stations
from calibrator.models.adaptive.evidence import Evidence
from calibrator.models.adaptive.guidance import guidance_name, guidance_of
from calibrator.models.adaptive.recent import empty_windows, last_heard, slide_windows
from calibrator.models.adaptive.regression import predict
from calibrator.models.adaptive.scale import SCALE, TAIL
from calibrator.models.adaptive.shape import EDGES, Shape
from calibrator.models.interface import Outlook, State
from calibrator.models.normal import mean_below
from calibrator.models.paths import Paths
from calibrator.models.scoring import location_step, log_scale_step, upper_tail_step
from calibrator.models.waiting import Due
from calibrator.models.window import first_hours

# Errors last for hours, so a reading an hour after another is worth this much of an independent one.
HOUR_WORTH = 0.35
# In independent readings at a station. Forgetting runs on that clock, so an outage costs nothing.
MEMORY = {"guidance": 600.0, "blend": 840.0, "correction": 840.0, "scale": 340.0, "tail": 1700.0}
SHAPE_MEMORY = 170.0, 1000.0  # at a station, and in the block; whichever is longer


@dataclass(frozen=True)
class Lesson:
    """The readings beside the forecasts that are due, (row, station)."""

    observed: Array
    calm: float
    shape: Shape
    share: Array  # of its reading, which it has in common with the other forecasts of that hour
    worth: Array  # in independent readings

    @classmethod
    def of(cls, state: State, origin: int, observed: Array, due: Due, calm: float) -> "Lesson":
        hours, known = due.hours - origin - 1, np.isfinite(due.observed)
        forecasts = (hours == np.arange(len(observed))[:, None]).astype(float) @ known
        share = known / np.maximum(forecasts[hours], 1)
        gaps = np.nan_to_num(due.hours[:, None] - last_heard(state, origin, observed)[hours], nan=np.inf)
        worth = share * np.tanh(np.arctanh(HOUR_WORTH) * gaps)  # as under an AR(1)
        worth /= np.sqrt(np.maximum(due.leads[:, None] / 24, 1))  # the errors of long leads last longer
        return cls(due.observed, calm, Shape(state["shape_counts"]), share, worth)

    def standardised(self, part: Part) -> Array:
        """The observation, with a calm at the threshold, and the threshold itself."""
        return (
            np.maximum([self.observed, np.full_like(self.observed, self.calm)], self.calm) - part.centre
        ) / part.scale

    def information(self, part: Part) -> Array:
        """(station,)."""
        return np.where(np.isnan(part.centre), 0, self.worth).sum(0)

    def step(self, kind: str, part: Part) -> tuple[Array, Array]:
        """How far the readings would move a regression's value, and the weight of that."""
        if kind == SCALE.name:
            return log_scale_step(*self.standardised(part))
        if kind == TAIL.name:
            return upper_tail_step(*self.shape.normal_scores(self.standardised(part)))
        step, weight = location_step(*self.standardised(part))
        return step * part.scale, weight / part.scale**2


def start(stations: int) -> State:
    """The regressions, the queue and the paths enter the state with their first forecast."""
    return {**empty_windows(stations), "shape_counts": np.zeros(len(EDGES) - 1)}


def update(state: State, outlook: Outlook, observed: Array, variable: Variable) -> State:
    if not len(observed):
        return state
    belief, fresh = at_stations(state, outlook, variable)
    typical, frame = belief.typical, fresh.frame
    sums = typical.learn({name: own.guess for name, own in belief.weather.items()}, observed)
    if (first := (typical.sums[:, :1] == 0) & (sums[:, :1] > 0)).any():  # far better learned in the right units
        state = {**state, **replace(typical, sums=np.where(first, sums, typical.sums)).state}
        belief, fresh = at_stations(state, outlook, variable)
    due, parts, waiting = pending.advance(state, frame, fresh.parts, observed)
    lesson = Lesson.of(state, outlook.origin, observed, due, typical.calm)

    evidence = {}
    for name in dict.fromkeys([*map(guidance_name, typical.models), "blend", "correction", "scale", "tail"]):
        before = (
            fresh.posteriors[name].evidence if name in fresh.posteriors else Evidence.of(state, name, frame.shape[1])
        )
        if before.terms:
            evidence[name] = _learn(name, before, parts[name], lesson, state, outlook) if name in parts else before
    shape, scores = _learn_shape(parts[SCALE.name], parts[TAIL.name], lesson)
    latest = np.full(observed.shape, np.nan)
    own = due.hours - due.leads == outlook.origin
    latest[due.leads[own] - 1] = scores[own]
    return {
        **{key: array for name, learned in evidence.items() for key, array in learned.state(name).items()},
        **replace(typical, sums=sums).state,
        **belief.usual.after(len(observed)),
        **slide_windows(state, outlook.origin, observed, _residuals(belief, fresh, evidence, observed), latest),
        # Large errors go together more than their normal scores show, and they decide how wide a total is.
        **Paths.of(state, outlook).record(outlook, due, lesson.shape.deviations(scores)).state,
        **waiting,
        "shape_counts": shape.counts,
    }


def _learn(name: str, evidence: Evidence, part: Part, lesson: Lesson, state: State, outlook: Outlook) -> Evidence:
    kind = name.partition(":")[0]
    step, weight = lesson.step(kind, part)
    # Each day of leads has something of its own to learn, from the same readings.
    rate = 1 / MEMORY[kind] / max(len(outlook.mean) / 24, 1) ** 0.25
    if kind == "guidance":
        rate = rate + _extra_forgetting(state["station_residuals"])
    kept = np.exp(-rate * lesson.information(part))
    return evidence.add(part.terms, part.regressors, part.value + step, lesson.worth * part.weight * weight, kept)


def _learn_shape(part: Part, tail: Part, lesson: Lesson) -> tuple[Shape, Array]:
    """And the normal scores of the errors."""
    errors, calm, shape = lesson.standardised(part)[0], lesson.observed < lesson.calm, lesson.shape
    errors = np.where(part.weight > 0.5, np.where(errors > 0, lesson.standardised(tail)[0], errors), np.nan)
    information = lesson.information(part)
    kept = np.exp(-min(information.max() / SHAPE_MEMORY[0], information.sum() / SHAPE_MEMORY[1]))
    return shape.learn(errors, calm, lesson.share, kept), shape.normal_scores(errors, calm)


def _extra_forgetting(residuals: Array) -> Array:
    """(station,), a rate per reading, while a week's residuals keep to one side: a moved mast, or a new model."""
    latest = residuals[:, -7 * 24 :].astype(float)
    count = np.isfinite(latest).sum(1) + 12
    mean, square = np.nansum(latest, 1) / count, np.nansum(latest**2, 1) / count
    return 0.5 * np.maximum(np.abs(mean) / np.sqrt(square - mean**2 + 1e-6) - 0.65, 0)


def _residuals(belief: Belief, fresh: Issued, evidence: dict[str, Evidence], observed: Array) -> Array:
    """What the guidance still misses after learning from these hours. A calm counts as its expected latent value."""
    guidance, calm = fresh.guidance, belief.typical.calm
    settled = first_hours(fresh.frame.whole(fresh.parts[SCALE.name].weight), len(observed))
    if (settled[np.isfinite(observed)] < 0.5).any():  # or else one lesson has changed it too little to matter
        changes = {}
        for model in belief.weather:
            regression = guidance_of(model, belief.typical)
            part = fresh.parts[regression.name]
            learned = belief.solve_with(regression, evidence[regression.name], part.terms)
            changes[model] = predict(part.regressors, learned.stations) - part.value
        guidance = guidance + fresh.mixture.average(changes)
    centre, noise = (first_hours(fresh.frame.whole(values), len(observed)) for values in (guidance, fresh.noise))
    latent = noise * mean_below((calm - centre) / noise)
    return np.clip(np.where(observed < calm, latent, observed - centre), -6 * noise, 6 * noise)
