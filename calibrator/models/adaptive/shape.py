"""The learned distribution of the standardised error, (value − location) / scale, as a discounted histogram."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, stdtr

from calibrator.core.arrays import Array
from calibrator.models.interface import Prediction

EDGES = 2 * np.sinh(np.linspace(-2.3, 2.3, 65))  # fine in the middle, and out to ±10
PRIOR_COUNTS = 150 * np.diff(stdtr(8, EDGES / 0.93))  # a little heavier in the tails than the normal


@dataclass(frozen=True)
class Shape:
    counts: Array  # (bin,)

    @cached_property
    def cumulative(self) -> Array:
        """The distribution function at the edges. It is linear between them."""
        below = np.concatenate([[0], np.cumsum(self.counts + PRIOR_COUNTS)])
        return below / below[-1]

    def learn(self, errors: Array, calm: NDArray[np.bool_], weight: Array, kept: float) -> "Shape":
        """A calm says only that the error was below the given one, so it is spread over those bins in proportion."""
        known = np.isfinite(errors)
        errors, calm, weight = np.clip(errors[known], EDGES[1], EDGES[-1]), calm[known], weight[known]
        cumulative = self.cumulative
        calms_below = weight[calm] @ np.minimum(cumulative / np.interp(errors[calm], EDGES, cumulative)[:, None], 1)
        others = np.histogram(errors[~calm], EDGES, weights=weight[~calm])[0]
        return Shape(kept * self.counts + others + np.diff(calms_below))

    def normal_scores(self, errors: Array, calm: NDArray[np.bool_] | bool = False) -> Array:
        """The errors as standard normal values; a calm takes the middle of its range."""
        return ndtri(np.clip(np.interp(errors, EDGES, self.cumulative) / np.where(calm, 2, 1), 1e-4, 1 - 1e-4))

    def deviations(self, scores: Array) -> Array:
        """The errors that have these normal scores, less their mean, and shrunk to fit the range of a path."""
        return 0.8 * (np.interp(ndtr(scores), self.cumulative, EDGES) - self._mean_above(EDGES[:1]))

    def predict(self, margins: Array, calm_below: float, levels: Array, draws: Array) -> Prediction:
        """`margins` are the location, and the scales of errors below and above it."""
        (location, lower, upper), cumulative = margins, self.cumulative
        threshold = (calm_below - location) / np.where(calm_below > location, upper, lower)
        calm = np.interp(threshold, EDGES, cumulative)
        positive = self._mean_above(np.maximum(threshold, 0))
        mean = location * (1 - calm) + upper * positive + lower * (self._mean_above(threshold) - positive)
        errors = np.interp(levels, cumulative, EDGES)
        quantiles = location[..., None] + np.where(errors > 0, upper[..., None], lower[..., None]) * errors
        quantiles[quantiles < calm_below] = 0
        return Prediction(quantiles, mean, calm, draws)

    def _mean_above(self, threshold: Array) -> Array:
        """E[z; z > threshold]: the whole bins above it, and the rest of its own."""
        cumulative = self.cumulative
        above = np.append(np.cumsum((np.diff(cumulative) * (EDGES[1:] + EDGES[:-1]) / 2)[::-1])[::-1], 0)
        edge = np.minimum(np.searchsorted(EDGES, threshold), len(EDGES) - 1)
        return (
            above[edge] + (cumulative[edge] - np.interp(threshold, EDGES, cumulative)) * (EDGES[edge] + threshold) / 2
        )
