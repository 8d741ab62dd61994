"""λ, φ and κ = β1/β0 over time, by recursive maximum likelihood.

Beside the filter run copies with one parameter nudged. The differences of their log densities are each reading's
score g, and the parameters ψ = (λ, log φ, log κ) take a Gauss-Newton step with fading memory:

    J ← γ J + Σ g g′ + (1 − γ) J_prior,     ψ ← ψ + J⁻¹ (Σ g + (1 − γ) ∇ log prior)

The level and σ² are tied to ψ, and a step that held them fixed would be far too short. So their scores are taken
too: ψ moves by the part of its score that theirs do not explain, and they follow along the ridge.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.models.censoring import box_cox
from calibrator.models.paper.design import Series, correlation
from calibrator.models.paper.filtering import Belief, Filtered, run_filter
from calibrator.models.paper.priors import LEAST_DECAY, PRIORS, decay_rate
from calibrator.models.paper.settings import Variant

STRIDE_HOURS = 12
NUDGE = 1e-5
LARGEST_SCORE = 100.0  # one absurd reading would otherwise fill J, and freeze ψ for months
# Scores and steps are in (λ, log φ, log κ, the level, log σ²): ψ, and then what is tied to it.
PSI, TIED = slice(3), slice(3, 5)
LOWEST = np.array([np.log(10 * LEAST_DECAY), np.log(1e-3)])  # λ's is in its prior
HIGHEST = np.array([2.0, np.log(10.0), np.log(1e2)])
LONGEST_STEP = np.array([0.15, 0.7, 0.7])
PRIOR_INFORMATION = np.diag([25.0, 2.0, 1.0, 1.0, 1.0])  # damps the steps of a block with few readings
FIRST_SPREAD_RATIO = 0.2


@dataclass(frozen=True)
class Tracker:
    variant: Variant
    distances: Array  # (station, station), km

    def first_parameters(self) -> Array:
        decay = PRIORS.decay_shape / decay_rate(self.distances)
        return np.array([self.variant.habits.first_power, np.log(decay), np.log(FIRST_SPREAD_RATIO)])

    def unpack(self, parameters: Array) -> tuple[float, float, float]:
        """λ, φ and κ."""
        decay = float(np.exp(parameters[1])) if self.variant.spatial else np.inf
        return float(parameters[0]), decay, float(np.exp(parameters[2])) if self.variant.spread else 0.0

    def run(self, belief: Belief, parameters: Array, series: Series, discounts: tuple[float, float, float]) -> Filtered:
        power, decay, ratio = self.unpack(parameters)
        return run_filter(
            belief,
            series,
            correlation(self.distances, decay),
            power=power,
            spread_ratio=ratio,
            discounts=discounts,
            calm=self.variant.calm_threshold,
            mostly_zero=self.variant.habits.mostly_zero,
        )

    @property
    def discounts(self) -> tuple[float, float, float]:
        """What the paper holds fixed over a window fades here instead."""
        variant, fading = self.variant, self.variant.fading
        variance = variant.variance_discount if variant.variance_discount < 1 else fading
        if variant.dynamic:
            return variant.trend_discount, variant.seasonal_discount, variance
        return fading, fading, fading

    def step(
        self, belief: Belief, parameters: Array, information: Array, series: Series
    ) -> tuple[Belief, Array, Array, Array]:
        """The belief, ψ and J after a stride of hours, and the stride's residuals."""
        filtered = self.run(belief, parameters, series, self.discounts)
        # A stride of nothing but calms is a stuck sensor's. Dry strides are usual, and λ is biased without them.
        telling = series.speed >= 0 if self.variant.habits.mostly_zero else series.speed > self.variant.calm_threshold
        if not telling.any():
            return filtered.belief, parameters, information, filtered.residuals
        free = np.array([True, self.variant.spatial, self.variant.spread and series.spread.any(), True, True])
        scores = self._scores(belief, parameters, series, free, filtered.log_density)
        kept = self.variant.fading ** len(series.speed)
        information = kept * information + scores @ scores.T + (1 - kept) * PRIOR_INFORMATION
        slope = scores.sum(axis=1)
        slope[PSI] += (1 - kept) * free[PSI] * self._prior_slope(parameters, filtered.belief.variance)
        step = np.clip(free[PSI] * np.linalg.solve(information, slope)[PSI], -LONGEST_STEP, LONGEST_STEP)
        step = np.clip(parameters + step, [self.variant.habits.priors.least_power, *LOWEST], HIGHEST) - parameters
        following = np.clip(np.linalg.solve(information[TIED, TIED], -information[TIED, PSI] @ step), -1, 1)
        belief, parameters = self._move(filtered.belief, parameters, np.append(step, following), series)
        return belief, parameters, information, filtered.residuals

    def _scores(
        self, belief: Belief, parameters: Array, series: Series, free: NDArray[np.bool_], log_density: Array
    ) -> Array:
        """(5, reading), g by forward differences from the readings' `log_density`; 0 for what is not `free`."""
        scores, nudges = np.zeros((len(free), series.speed.size)), NUDGE * np.eye(len(free))
        for index in np.flatnonzero(free):
            nudged = self.run(*self._move(belief, parameters, nudges[index], series), series, self.discounts)
            scores[index] = (nudged.log_density - log_density).ravel() / NUDGE
        return np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE)

    def _prior_slope(self, parameters: Array, variance: float) -> Array:
        decay, ratio = np.exp(parameters[1:])
        return np.array(
            [
                (PRIORS.power_mean - parameters[0]) / PRIORS.power_variance,
                PRIORS.decay_shape - decay_rate(self.distances) * decay,
                1 - (ratio * variance) ** 2 / PRIORS.beta_variance,
            ]
        )

    def _move(self, belief: Belief, old: Array, step: Array, series: Series) -> tuple[Belief, Array]:
        """The belief and ψ after a step in ψ, the level and log σ².

        A step in ψ alone leaves the belief meaning the same at a typical speed and spread.
        """
        new, (level_step, log_variance_step) = old + step[PSI], step[TIED]
        (power, _, ratio), (new_power, _, new_ratio) = self.unpack(old), self.unpack(new)
        # A stride of sums may be one reading, and a step that left that one alone would have no score.
        fixed = self.variant.habits.typical
        typical = fixed or series.typical_speed(self.variant.calm_threshold)
        stretch = typical ** (new_power - power)
        mean = stretch * belief.mean
        mean[0] += box_cox(typical, new_power) - stretch * box_cox(typical, power) + level_step
        spread = series.spread[np.isfinite(series.speed)]
        widening = 1.0 if fixed else np.mean((1 + new_ratio * spread) / (1 + ratio * spread))
        precision = belief.precision * [1, np.exp(log_variance_step) * stretch**2 / widening]
        return Belief(mean, belief.covariance * widening, belief.evolution * widening, precision), new
