"""Ensemble model output statistics: the usual method of the field, as a reference."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array, Mask
from calibrator.core.compiled import vector_kernel
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND, Family, Variable
from calibrator.models.censoring import normal_cdf
from calibrator.models.draws import correlated_draws
from calibrator.models.interface import Outlook, Prediction, State
from calibrator.models.normal import NEVER_CENSORED, Latent, member_mean, threshold_of
from calibrator.models.waiting import Due, Queue
from calibrator.models.window import keep_latest

SCALE_TERMS = 5  # they come first; then the location's constant, its slope and the rest
RIDGE = 0.5  # in summed CRPS; a few readings outweigh it
HELD = 1e9  # a ridge that no data outweigh
WINDOW_READINGS = {"speed": 720, "unbounded": 720, "amount": 2200}  # hourly, 30 and 92 days; daily, 2 and 6 years
FEWEST_OWN, FEWEST, MOST_POOLED = 120, 24, 10_000  # readings
DRY_WORTH = 0.1  # of a reading, toward the fewest
LOG_SCALE_RANGE = (-3.0, 3.0)
ANGLES = 2 * np.pi / 24 * np.arange(24)
HARMONICS = np.array([np.cos(ANGLES), np.sin(ANGLES), np.cos(2 * ANGLES), np.sin(2 * ANGLES)])
QUEUE = Queue()


@dataclass(frozen=True)
class Emos:
    """A censored normal, fitted by minimum CRPS to each station's latest readings, for each day of leads.

    `station_pairs_<day>` is (station, row, column): the reading, its hour of day, then the `_predictors`.
    """

    suits: ClassVar[tuple[Family, ...]] = ("speed", "unbounded", "amount")
    variable: Variable = WIND

    def start(self, sites: Sites) -> State:
        return {"weather_models": np.array([], dtype=str)}

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        state = self._upgraded(state, outlook)
        names = list(dict.fromkeys([*state["weather_models"].tolist(), *outlook.weather]))
        due, waiting = QUEUE.advance(state, outlook, self._predictors(outlook, names), observed)
        learned = {"weather_models": np.array(names), **waiting}
        for day in range(-(-len(outlook.mean) // 24)):
            new = self._pairs(due, day, outlook.step_hours)
            old = state.get(f"station_pairs_{day}", new[:0].swapaxes(0, 1))
            learned |= self._fitted(keep_latest(old, new, WINDOW_READINGS[str(self.variable.family)]), day, state)
        return learned

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        state, latent, where = self._upgraded(state, outlook), Latent(self.variable), targets or outlook
        location, scale = (values.copy() for values in latent.untrained(where))
        terms = self._regressors(self._predictors(where, state["weather_models"].tolist()), where.hours[:, None] % 24)
        coefficients = None  # a day without a fit takes that of the day before
        for day in range(-(-len(location) // 24)):
            if (pooled := state.get(f"pooled_fit_{day}")) is not None:
                own = state[f"station_fit_{day}"]
                coefficients = pooled if targets else np.where(np.isnan(own), pooled, own)
            if coefficients is not None:
                leads = slice(24 * day, 24 * day + 24)
                products = terms[leads] * coefficients
                location[leads] = products[..., SCALE_TERMS:].sum(-1)
                scale[leads] = np.exp(np.clip(products[..., :SCALE_TERMS].sum(-1), *LOG_SCALE_RANGE))
        return latent.predict(location, scale, levels, correlated_draws(where, members))

    def _predictors(self, outlook: Outlook, names: list[str]) -> Array:
        """(lead, site, column): the mean and variance, a sum's share of wet members, each weather model's departure."""
        latent, weather = Latent(self.variable), outlook.weather
        mean, variance = latent.moments(outlook)
        wet = [member_mean(weather.values(), "wet")] if self.variable.is_sum else []
        several = names if len(names) > 1 else []
        departures = [latent.mean([weather[name]]) - mean if name in weather else 0 * mean for name in several]
        return np.stack([mean, variance, *wet, *np.nan_to_num(departures)], axis=-1)

    def _regressors(self, predictors: Array, hour_of_day: NDArray[np.int64]) -> Array:
        """(..., term). A weather model that was absent has no departure."""
        mean, variance, *others = np.moveaxis(predictors, -1, 0)
        level = 0.0 if self.variable.zero_below is None else np.log1p(mean)
        harmonics = HARMONICS[:, hour_of_day]
        for_scale = 1.0, level, np.log1p(2 * np.sqrt(variance)), *harmonics[:2]
        return np.stack(np.broadcast_arrays(*for_scale, 1.0, mean, *harmonics, *np.nan_to_num(others)), axis=-1)

    def _pairs(self, due: Due, day: int, step: int) -> Array:
        """(row, station, column). An hour counts once, with its newest forecast, and sums must not overlap."""
        rows = np.flatnonzero(((due.leads - 1) // 24 == day) & (due.leads % (step if self.variable.is_sum else 1) == 0))
        rows = rows[::-1][np.unique(due.hours[rows[::-1]], return_index=True)[1]]
        observed = Latent(self.variable).of(due.observed[rows])
        return np.dstack([observed, np.broadcast_to(due.hours[rows, None] % 24, observed.shape), due.rows[rows]])

    def _fitted(self, pairs: NDArray[np.float32], day: int, before: State) -> State:
        """The state of one day of leads: its pairs and, if there are enough, the block's fit and the stations'."""
        observed = pairs[..., 0].astype(float)
        usable: Mask = np.isfinite(observed)
        dry = self.variable.is_sum & (observed**2 < threshold_of(self.variable))
        readings = usable.sum(1) - (1 - DRY_WORTH) * dry.sum(1)
        if readings.sum() < FEWEST:
            return {f"station_pairs_{day}": pairs}
        past = self._regressors(pairs[..., 2:].astype(float), np.nan_to_num(pairs[..., 1]).astype(np.int64))
        floor, terms = NEVER_CENSORED if self.variable.zero_below is None else 0.0, np.arange(past.shape[-1])
        rows = np.flatnonzero(usable)
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), MOST_POOLED)).astype(int)]
        raw = (terms == SCALE_TERMS + 1).astype(float)
        pooled = minimise_crps(
            past.reshape(-1, len(terms))[rows],
            observed.ravel()[rows],
            floor,
            raw,
            RIDGE,
            before.get(f"pooled_fit_{day}"),
        )
        own = np.tile(pooled, (len(pairs), 1))
        last = before.get(f"station_fit_{day}", own)
        bias_alone = np.where(terms == SCALE_TERMS, RIDGE, HELD)
        for station in np.flatnonzero(readings >= FEWEST):
            used = usable[station]
            ridge, guess = (RIDGE, last[station]) if readings[station] >= FEWEST_OWN else (bias_alone, None)
            own[station] = minimise_crps(past[station, used], observed[station, used], floor, pooled, ridge, guess)
        return {f"station_pairs_{day}": pairs, f"pooled_fit_{day}": pooled, f"station_fit_{day}": own}

    def _upgraded(self, state: State, outlook: Outlook) -> State:
        """Release 0.1.0 kept the mean, the variance and the reading of every hour up to the origin, and no fit."""
        if "station_window" not in state:
            return state
        mean, variance, observed = np.moveaxis(state["station_window"], -1, 0)
        hours = np.broadcast_to((outlook.origin + np.arange(1 - mean.shape[1], 1)) % 24, mean.shape)
        pairs = np.dstack([observed + 0 * mean, hours, mean, variance]).astype(np.float32)
        return {**self.start(outlook.sites), **self._fitted(pairs, 0, {})}


def minimise_crps(
    rows: Array, observed: Array, floor: float, prior: Array, ridge: Array | float = RIDGE, guess: Array | None = None
) -> Array:
    """The coefficients with the least Σ CRPS + Σ ridge (coefficient − prior)² / 2, by damped Fisher scoring."""
    columns = np.ascontiguousarray(rows.T)
    best = guess if guess is not None and np.isfinite(guess).sum() == len(prior) else prior
    lowest, step = np.inf, np.zeros_like(prior)
    for _ in range(60):
        trial = best + step
        score, slope, curvature = summed_crps(columns, observed, floor, trial)
        score += np.sum(ridge * (trial - prior) ** 2) / 2
        if not score < lowest:
            step = step / 2
            continue
        slope += ridge * (trial - prior)
        best, lowest, step = trial, score, -np.linalg.solve(curvature + ridge * np.eye(len(prior)), slope).astype(float)
        if -slope @ step < 1e-4 * score:
            return best + step
        step /= max(np.abs(step).max(), 1)
    return best


@vector_kernel
def summed_crps(columns: Array, observed: Array, floor: float, coefficients: Array) -> tuple[float, Array, Array]:
    """The summed CRPS, its gradient and its expected Hessian. With z = (y − μ) / σ and a = (floor − μ) / σ, one is

    σ [z (2Φ(z) − 1) + 2φ(z) − a Φ(a)² − 2φ(a) Φ(a) − Φ(−√2 a) / √π].
    """
    terms, count = columns.shape
    slopes, curvatures = np.empty((2, count)), np.empty((3, count))  # by μ and log σ; by μ μ, μ log σ and log σ log σ
    total = 0.0
    for row in range(count):
        location = log_scale = 0.0
        for i in range(SCALE_TERMS, terms):
            location += coefficients[i] * columns[i, row]
        for i in range(SCALE_TERMS):
            log_scale += coefficients[i] * columns[i, row]
        scale = math.exp(min(max(log_scale, LOG_SCALE_RANGE[0]), LOG_SCALE_RANGE[1]))
        z, a = (observed[row] - location) / scale, (floor - location) / scale
        z_density, a_density = (
            math.exp(-z * z / 2) / math.sqrt(2 * math.pi),
            math.exp(-a * a / 2) / math.sqrt(2 * math.pi),
        )
        signed, calm, tail = 2 * normal_cdf(z) - 1, normal_cdf(a), normal_cdf(-math.sqrt(2) * a) / math.sqrt(math.pi)
        by_scale = 2 * z_density - 2 * a_density * calm - tail
        total += scale * (z * signed - a * calm**2 + by_scale)
        slopes[0, row], slopes[1, row] = calm**2 - signed, scale * by_scale
        curvatures[0, row], curvatures[1, row] = tail / scale, a_density**2
        curvatures[2, row] = scale * (tail / 2 + a * a_density**2)
    gradient, hessian = np.empty(terms), np.empty((terms, terms))
    for i in range(terms):
        kind, value = int(i < SCALE_TERMS), 0.0
        for row in range(count):
            value += slopes[kind, row] * columns[i, row]
        gradient[i] = value
        for j in range(i + 1):
            pair, value = kind + int(j < SCALE_TERMS), 0.0
            for row in range(count):
                value += curvatures[pair, row] * columns[i, row] * columns[j, row]
            hessian[i, j] = hessian[j, i] = value
    return total, gradient, hessian
