"""Ensemble model output statistics: the usual method of the field, as a reference."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.compiled import vector_kernel
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND, Family, Variable
from calibrator.models.censoring import normal_cdf
from calibrator.models.draws import correlated_draws
from calibrator.models.interface import Outlook, Prediction, State
from calibrator.models.normal import censored_normal, untrained_scale
from calibrator.models.window import empty_window, slide_window

LOCATION_TERMS, TERMS = 6, 11
RAW_COEFFICIENTS = np.eye(TERMS)[1]
RIDGE = 0.5  # in m/s of summed CRPS; a few hours of data outweigh it
FEWEST_STATION_HOURS, FEWEST_POOLED_HOURS, MOST_POOLED_HOURS = 120, 24, 10_000
LOG_SCALE_RANGE = (-3.0, 3.0)


@dataclass(frozen=True)
class Emos:
    """A normal censored at zero, fitted to each station's last days by minimum CRPS.

    The location is linear in the ensemble mean and two daily harmonics; the log scale in the ensemble's mean and
    spread and one harmonic. A target, or a station with under five days of data, takes the fit to the whole block.
    """

    suits: ClassVar[tuple[Family, ...]] = ("speed",)
    variable: Variable = WIND
    window_days: int = 30

    def start(self, sites: Sites) -> State:
        return empty_window(sites, 24 * self.window_days)

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        return slide_window(state, outlook, observed)

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        where = outlook if targets is None else targets
        draws = correlated_draws(where, members)
        mean, variance, observed = np.moveaxis(state["station_window"].astype(float), -1, 0)
        past = regressors(mean, variance, outlook.origin + np.arange(1 - mean.shape[1], 1))
        usable = np.isfinite(mean + variance + observed)
        if usable.sum() < FEWEST_POOLED_HOURS:
            return censored_normal(where.mean, untrained_scale(where), levels, draws)

        rows = np.flatnonzero(usable)
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), MOST_POOLED_HOURS)).astype(int)]
        pooled = minimise_crps(past.reshape(-1, TERMS)[rows], observed.ravel()[rows], RAW_COEFFICIENTS)
        coefficients = np.tile(pooled, (len(where.sites), 1))
        if targets is None:
            for station in np.flatnonzero(usable.sum(1) >= FEWEST_STATION_HOURS):
                hours = usable[station]
                coefficients[station] = minimise_crps(past[station, hours], observed[station, hours], pooled)
        terms = regressors(where.mean, where.variance, where.hours[:, None]) * coefficients
        log_scale = np.clip(terms[..., LOCATION_TERMS:].sum(-1), *LOG_SCALE_RANGE)
        return censored_normal(terms[..., :LOCATION_TERMS].sum(-1), np.exp(log_scale), levels, draws)


def regressors(mean: Array, variance: Array, hours: NDArray[np.int64]) -> Array:
    """(..., term): the location's, then the log scale's."""
    angle = 2 * np.pi / 24 * (hours % 24)
    daily, twice_daily = (np.cos(angle), np.sin(angle)), (np.cos(2 * angle), np.sin(2 * angle))
    for_scale = 1.0, np.log1p(mean), np.log1p(2 * np.sqrt(variance)), *daily
    return np.stack(np.broadcast_arrays(1.0, mean, *daily, *twice_daily, *for_scale), axis=-1)


def minimise_crps(rows: Array, observed: Array, prior: Array) -> Array:
    """The coefficients with the least Σ CRPS + RIDGE |coefficients − prior|² / 2, by damped Fisher scoring."""
    columns = np.ascontiguousarray(rows.T)
    best, lowest, step = prior, np.inf, np.zeros_like(prior)
    for _ in range(60):
        trial = best + step
        score, slope, curvature = summed_crps(columns, observed, trial)
        score += RIDGE * np.sum((trial - prior) ** 2) / 2
        if not score < lowest:
            step = step / 2
            continue
        slope += RIDGE * (trial - prior)
        best, lowest, step = trial, score, -np.linalg.solve(curvature + RIDGE * np.eye(TERMS), slope).astype(float)
        if -slope @ step < 1e-5 * score:
            return best + step
        step /= max(np.abs(step).max(), 1)
    return best


@vector_kernel
def summed_crps(columns: Array, observed: Array, coefficients: Array) -> tuple[float, Array, Array]:
    """The summed CRPS, its gradient and its expected Hessian. With z = (y − μ) / σ and a = −μ / σ, one CRPS is

    σ [z (2Φ(z) − 1) + 2φ(z) − a Φ(a)² − 2φ(a) Φ(a) − Φ(−√2 a) / √π].
    """
    count = len(observed)
    slopes, curvatures = np.empty((2, count)), np.empty((3, count))  # by μ and log σ; by μ μ, μ log σ and log σ log σ
    total = 0.0
    for row in range(count):
        location = log_scale = 0.0
        for i in range(LOCATION_TERMS):
            location += coefficients[i] * columns[i, row]
        for i in range(LOCATION_TERMS, TERMS):
            log_scale += coefficients[i] * columns[i, row]
        scale = math.exp(min(max(log_scale, LOG_SCALE_RANGE[0]), LOG_SCALE_RANGE[1]))
        z, a = (observed[row] - location) / scale, -location / scale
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
    gradient, hessian = np.empty(TERMS), np.empty((TERMS, TERMS))
    for i in range(TERMS):
        kind, value = int(i >= LOCATION_TERMS), 0.0
        for row in range(count):
            value += slopes[kind, row] * columns[i, row]
        gradient[i] = value
        for j in range(i + 1):
            pair, value = kind + int(j >= LOCATION_TERMS), 0.0
            for row in range(count):
                value += curvatures[pair, row] * columns[i, row] * columns[j, row]
            hessian[i, j] = hessian[j, i] = value
    return total, gradient, hessian
