"""The distribution of a step's rain y: y^POWER is logistic with location μ and scale σ, and dry below a threshold c.

Throughout, z = (y^POWER − μ) / σ, a = (c^POWER − μ) / σ, and F is the logistic function.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import expit, logit, ndtri, roots_laguerre

from calibrator.core.arrays import Array
from calibrator.core.variables import VARIABLES
from calibrator.models.normal import censor, mean_below, threshold_of

RAIN = VARIABLES["precipitation"]
DRY_BELOW = threshold_of(RAIN)  # c
POWER = 0.6  # gives wet steps the tail of a Weibull distribution of that shape
GRID = np.linspace(-25, 25, 2001)
NODES, NODE_WEIGHTS = roots_laguerre(12)


def _slopes(z: Array, dry: bool) -> Array:
    """Of the log likelihood, by μ / σ and by log σ."""
    return -expit(-z) * np.array([np.ones_like(z), z]) if dry else np.array([np.tanh(z / 2), z * np.tanh(z / 2) - 1])


def _information_roots() -> Array:
    """(3, grid): l₁₁, l₂₁ and l₂₂ of the Cholesky factor of the slopes' covariance, for each a."""
    dry, wet = (np.einsum("ig,jg->ijg", slopes, slopes) for slopes in (_slopes(GRID, True), _slopes(GRID, False)))
    above = cumulative_trapezoid((wet * expit(GRID) * expit(-GRID))[..., ::-1], -GRID[::-1], initial=0)[..., ::-1]
    (first, _), (mixed, second) = (expit(GRID) * dry + above)[..., :-1]
    return np.array([np.sqrt(first), mixed / np.sqrt(first), np.sqrt(second - mixed**2 / first)])


ROOTS = _information_roots()


class Law(NamedTuple):
    location: Array
    scale: Array

    @property
    def threshold(self) -> Array:
        """a."""
        return (DRY_BELOW**POWER - self.location) / self.scale

    def information(self) -> Array:
        """l₁₁, l₂₁ and l₂₂. Where rain is all but ruled out they are held, so that they never vanish."""
        return np.array([np.interp(np.minimum(self.threshold, 12), GRID[:-1], root) for root in ROOTS])

    def slopes(self, observed: Array) -> Array:
        """By μ / σ and by log σ. A wild reading counts as one that comes once in 160,000."""
        z = np.minimum((observed**POWER - self.location) / self.scale, np.maximum(self.threshold, 0) + 12)
        return np.where(observed < DRY_BELOW, _slopes(self.threshold, True), _slopes(z, False))

    def normal_scores(self, observed: Array) -> Array:
        """A dry step takes the expectation of its range."""
        z = (np.maximum(observed, DRY_BELOW) ** POWER - self.location) / self.scale
        scores = ndtri(expit(np.clip(z, -12, 12)))
        return np.where(observed < DRY_BELOW, mean_below(scores), scores)

    @property
    def wet(self) -> Array:
        return expit(-np.minimum(self.threshold, 300))

    @property
    def mean(self) -> Array:
        """Given rain, the chance of exceeding y is e^−t with t exponential, which suits Laguerre's quadrature."""
        return self.wet * (self._amounts(-logit(self.wet[..., None] * np.exp(-NODES))) @ NODE_WEIGHTS)

    def quantiles(self, levels: Array) -> Array:
        return censor(self._amounts(logit(levels)), DRY_BELOW)

    def _amounts(self, z: Array) -> Array:
        return np.maximum(self.location[..., None] + self.scale[..., None] * z, 0) ** (1 / POWER)
