"""The scoring rules for quantiles that a cycle, a backtest, a fit and `verify` all share."""

import numpy as np
from numpy.typing import ArrayLike

from calibrator.core.arrays import Array

SCORED_LEVELS = np.arange(1, 20) / 20
INTERVAL_LEVELS = np.array([0.05, 0.5, 0.95])
ALPHA = 0.1  # the probability outside that interval
BINS = 10  # of every histogram of PIT values or ranks


def at_levels(quantiles: Array, levels: Array, wanted: ArrayLike) -> Array:
    """Of `quantiles` (..., level) at increasing `levels`, those `wanted`, which must be among them."""
    return quantiles[..., np.searchsorted(levels, np.subtract(wanted, 1e-9))]


def crps(quantiles: Array, observed: Array) -> Array:
    """2 ∫ (1{y < q_τ} − τ)(q_τ − y) dτ, by the mean over `SCORED_LEVELS`. `quantiles` is (pair, level)."""
    excess = quantiles - observed[:, None]
    return 2 * (np.maximum(excess, 0).sum(axis=1) - excess @ SCORED_LEVELS) / len(SCORED_LEVELS)


def interval_score(lower: Array, upper: Array, observed: Array) -> Array:
    """The width of the central 1 − α interval, plus 2/α times any miss (Gneiting and Raftery 2007)."""
    return upper - lower + 2 / ALPHA * (np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0))
