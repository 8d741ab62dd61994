"""Running one Markov chain on a window: where it starts, and what is kept of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import boxcox

from calibrator.core.arrays import Array
from calibrator.models.paper.design import SIZE, Series
from calibrator.models.paper.filtering import Belief, discount
from calibrator.models.paper.gains import Gains, Layout, empty_gains, lay_out
from calibrator.models.paper.priors import Priors
from calibrator.models.paper.sampler import Chain, Readings, advance, gains_at, index_readings
from calibrator.models.paper.settings import McmcSettings, Variant
from calibrator.models.paper.tracking import PRIOR_INFORMATION, PSI, Tracker

POWER, LOG_DECAY, LOG_RATIO, LOG_BETA0 = range(4)  # the places of λ, log φ, log κ and log β0 in ψ
NEWTON_STEPS = 8
OVERDISPERSION = 3.0  # posterior standard deviations by which starts are scattered, so that R-hat means something


@dataclass(frozen=True)
class Window:
    """What is fitted. Hours and stations without any reading are left out: augmenting them would only slow mixing."""

    variant: Variant
    series: Series
    distances: Array
    hours: NDArray[np.bool_]  # which of the given hours are kept
    stations: NDArray[np.bool_]
    priors: Priors

    @classmethod
    def of(cls, variant: Variant, series: Series, distances: Array, priors: Priors | None = None) -> "Window":
        seen = np.isfinite(series.speed)
        hours, stations = seen.sum(axis=1) > 0, seen.sum(axis=0) > 0
        kept = np.ix_(hours, stations)
        series = Series(series.regressors[kept], series.spread[kept], series.speed[kept])
        return cls(
            variant, series, distances[np.ix_(stations, stations)], hours, stations, priors or variant.habits.priors
        )

    @property
    def silent_hours(self) -> int:
        """At the end, since the last reading."""
        return int(np.argmax(self.hours[::-1]))

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.series, self.distances, self.variant, self.priors)

    @cached_property
    def readings(self) -> Readings:
        calm = self.variant.calm_threshold
        typical = self.variant.habits.typical or self.series.typical_speed(calm)
        return index_readings(self.series, calm, typical, self.distances)

    @cached_property
    def free(self) -> NDArray[np.int64]:
        """Which of ψ are sampled."""
        variant = self.variant
        return np.flatnonzero(
            [True, variant.spatial, variant.spread and bool(self.series.spread.any()), variant.spread]
        )

    @cached_property
    def approximation(self) -> tuple[Array, Array]:
        """The mean and covariance of ψ, roughly, from the filter's likelihood."""
        tracker = Tracker(self.variant, self.distances)
        found = tracker.first_parameters()
        for _ in range(NEWTON_STEPS):
            belief, found, information, _ = tracker.step(
                Belief.prior(self.priors), found, PRIOR_INFORMATION, self.series
            )
        spread = np.exp(found[LOG_RATIO]) * self.series.spread
        # log β0 follows the latent scale as λ moves, and makes room for β1.
        tied = np.vstack([np.eye(3), [2 * np.log(self.readings.typical), 0, -np.mean(spread / (1 + spread))]])
        covariance = tied @ np.linalg.inv(information)[PSI, PSI] @ tied.T
        covariance[LOG_BETA0, LOG_BETA0] += 2 / np.isfinite(self.series.speed).sum()
        mean = np.append(found, np.log(belief.variance))
        if LOG_DECAY not in self.free:
            mean[LOG_DECAY] = np.inf
        if LOG_RATIO not in self.free:
            mean[LOG_RATIO] = -np.inf
        return mean, covariance


@dataclass(frozen=True)
class Draws:
    """One chain, or several end to end."""

    parameters: Array  # (draw, 4): λ, φ, β0 and β1. Without a spread term β0 is σ² at the last hour.
    coefficients: Array  # (draw, regressor), θ at the last hour
    evolution: Array  # (draw, regressor, regressor), W for the hours ahead
    # The rest is for a few evenly spaced draws only.
    detailed: NDArray[np.int64]  # (detail,), which
    paths: Array  # (detail, hour, regressor), θ
    variances: Array  # (detail, hour), β0 or σ²_t
    hidden: Array  # (detail, latent value), x at `Readings.hidden`
    acceptance: float


def start_chain(window: Window, random: np.random.Generator) -> tuple[Chain, tuple[Gains, Gains]]:
    (mean, covariance), free = window.approximation, window.free
    shape = np.linalg.cholesky(covariance[np.ix_(free, free)])
    parameters = mean.copy()
    parameters[free] += np.clip(OVERDISPERSION * shape @ random.standard_normal(len(free)), -1, 1)
    parameters[POWER] = window.priors.least_power + abs(parameters[POWER] - window.priors.least_power)
    filled = np.nan_to_num(window.series.speed.T, nan=window.readings.typical)
    latent = boxcox(np.maximum(filled, window.variant.calm_threshold), parameters[POWER])
    hours = len(window.series.speed)
    chain = Chain(
        parameters=parameters,
        free=free,
        shape=shape * 2.38 / np.sqrt(len(free)),
        latent=np.array([latent, latent], order="C"),
        path=np.zeros((hours, SIZE)),
        deviation=np.ones(hours),
        counts=np.zeros(2, np.int64),
    )
    gains = empty_gains(window.layout), empty_gains(window.layout)
    gains_at(window.layout, parameters, gains[0])
    return chain, gains


def run_chain(
    window: Window,
    settings: McmcSettings,
    random: np.random.Generator,
    *,
    details: int = 0,
    progress: Callable[[int], None] = lambda iterations: None,
) -> Draws:
    """Keeps whole paths for up to `details` draws. `progress` is told of each batch of iterations."""
    chain, gains = start_chain(window, random)
    kept, (stations, hours, _) = settings.kept, window.readings.hidden.T
    detailed = np.linspace(0, kept - 1, min(details, kept)).astype(np.int64)
    parameters, coefficients, evolution = np.empty((kept, 4)), np.empty((kept, SIZE)), np.empty((kept, SIZE, SIZE))
    paths: list[Array] = []
    variances, hidden = [], []
    for draw in range(kept):
        steps = settings.thin if draw else settings.iterations - (kept - 1) * settings.thin
        advance(window.layout, window.readings, chain, gains, random, steps)
        progress(steps)
        current = chain.counts[1] % 2
        power, (decay, ratio, beta0) = chain.parameters[POWER], np.exp(chain.parameters[LOG_DECAY:])
        variance = chain.deviation**2 * (beta0 if window.variant.spread else 1)
        parameters[draw], coefficients[draw] = (power, decay, variance[-1], ratio * beta0), chain.path[-1]
        last = chain.deviation[-1] ** 2 * gains[current].covariance[-1]
        discount(last, window.variant.trend_discount, window.variant.seasonal_discount, evolution[draw])
        if len(paths) < len(detailed) and draw == detailed[len(paths)]:
            paths.append(chain.path.copy())
            variances.append(variance)
            hidden.append(chain.latent[current, stations, hours])
    iterations, accepted = chain.counts
    detail = np.array(paths), np.array(variances), np.array(hidden)
    return Draws(parameters, coefficients, evolution, detailed, *detail, acceptance=float(accepted / iterations))
