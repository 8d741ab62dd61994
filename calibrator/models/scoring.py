"""Minimum CRPS as a weighted regression: one step of Fisher scoring for a normal that is censored at calm.

With z = (max(y, c) − μ) / σ and a = (c − μ) / σ, each function gives the step (minus the score's slope over its
expected curvature) and the weight (that curvature, 1 where nothing is censored). The slopes are bounded, so a wild
reading moves the fit no more than a merely large error does.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from calibrator.core.arrays import Array
from calibrator.models.normal import density

ROOT_TWO, ROOT_PI = np.sqrt(2), np.sqrt(np.pi)
LEAST_WEIGHT = 0.03  # bounds the step where a calm was all but certain
TAIL_LEVELS = np.array([0.9, 0.95, 0.99])
TAIL_SCORES = ndtri(TAIL_LEVELS)


def location_step(z: Array, a: Array) -> tuple[Array, Array]:
    """For μ, in units of σ."""
    weight = np.maximum(ndtr(-ROOT_TWO * a), LEAST_WEIGHT)
    return ROOT_PI * (2 * ndtr(z) - 1 - ndtr(a) ** 2) / weight, weight


def log_scale_step(z: Array, a: Array) -> tuple[Array, Array]:
    """For log σ."""
    uncensored = ndtr(-ROOT_TWO * a)
    slope = 2 * density(z) - 2 * density(a) * ndtr(a) - uncensored / ROOT_PI
    weight = np.maximum(uncensored + ROOT_TWO * a * density(ROOT_TWO * a), LEAST_WEIGHT)
    return -2 * ROOT_PI * slope / weight, weight


def upper_tail_step(z: Array, a: Array) -> tuple[Array, Array]:
    """For the log σ of the upper half, by the pinball loss at TAIL_LEVELS. Here z and a are normal scores."""
    counted = a[..., None] < TAIL_SCORES  # a quantile that is a calm does not move
    curvature = counted @ (TAIL_SCORES * density(TAIL_SCORES))
    excess = (((z[..., None] > TAIL_SCORES) - (1 - TAIL_LEVELS)) * counted).sum(-1)
    return np.where(np.isnan(z), np.nan, excess / np.maximum(curvature, LEAST_WEIGHT)), 2 * curvature
