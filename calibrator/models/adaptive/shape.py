"""The learned distribution of the standardised error, (speed − location) / scale, as a discounted histogram."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtr

from calibrator.core.arrays import Array
from calibrator.models.censoring import CALM_THRESHOLD
from calibrator.models.interface import Prediction
from calibrator.models.normal import censor

EDGES = 2 * np.sinh(np.linspace(-2.3, 2.3, 65))  # fine in the middle, and out to ±10
PRIOR_COUNTS = 150 * np.diff(stdtr(8, EDGES / 0.93))  # a little heavier in the tails than the normal


@dataclass(frozen=True)
class Shape:
    counts: Array  # (bin,)

    @property
    def cumulative(self) -> Array:
        """The distribution function at the edges. It is linear between them."""
        below = np.concatenate([[0], np.cumsum(self.counts + PRIOR_COUNTS)])
        return below / below[-1]

    def learn(self, errors: Array, calm: NDArray[np.bool_], kept: float) -> "Shape":
        """A calm says only that the error was below the given one, so it is spread over those bins in proportion."""
        known = np.isfinite(errors)
        errors, calm = np.clip(errors[known], EDGES[1], EDGES[-1]), calm[known]
        cumulative = self.cumulative
        calms_below = np.minimum(cumulative / np.interp(errors[calm], EDGES, cumulative)[:, None], 1).sum(0)
        return Shape(kept * self.counts + np.histogram(errors[~calm], EDGES)[0] + np.diff(calms_below))

    def normal_scores(self, errors: Array, calm: NDArray[np.bool_]) -> Array:
        """The errors as standard normal values; a calm takes the middle of its range."""
        return ndtri(np.clip(np.interp(errors, EDGES, self.cumulative) / np.where(calm, 2, 1), 1e-4, 1 - 1e-4))

    def predict(self, location: Array, scale: Array, levels: Array, draws: Array) -> Prediction:
        cumulative = self.cumulative
        threshold = (CALM_THRESHOLD - location) / scale
        calm = np.interp(threshold, EDGES, cumulative)
        # E[z; z > threshold]: the whole bins above it, and the rest of its own.
        above = np.append(np.cumsum((np.diff(cumulative) * (EDGES[1:] + EDGES[:-1]) / 2)[::-1])[::-1], 0)
        edge = np.minimum(np.searchsorted(EDGES, threshold), len(EDGES) - 1)
        partial = above[edge] + (cumulative[edge] - calm) * (EDGES[edge] + threshold) / 2
        quantiles = censor(location[..., None] + scale[..., None] * np.interp(levels, cumulative, EDGES))
        return Prediction(quantiles, location * (1 - calm) + scale * partial, calm, draws)
