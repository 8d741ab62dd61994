"""Skill against a reference, with intervals from a circular block bootstrap over time."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, stdtrit

from calibrator.models.interface import Array

RESAMPLES = 1000
CONFIDENCE = 0.95
SHORTEST_BLOCK_DAYS = 3
FEWEST_BLOCKS = 4
MOST_PERIODS = 366


class Periods:
    """The cycles' days or, beyond a year, runs of days. All stations of a period are resampled together."""

    def __init__(self, origins: Sequence[int]) -> None:
        days, day_of_cycle = np.unique(np.array(origins) // 24, return_inverse=True)
        length = math.ceil(len(days) / MOST_PERIODS)
        self.of_origin = dict(zip(origins, (day_of_cycle // length).tolist(), strict=True))
        self.count = math.ceil(len(days) / length)
        self.block = math.ceil(max(SHORTEST_BLOCK_DAYS, round(len(days) ** (1 / 3))) / length)


def skill(scores: Array, reference: Array, block: int) -> tuple[Array, Array, Array]:
    """1 − Σ scores / Σ reference by group, and the ends of its interval. The arguments are sums by (period, group)."""
    times_drawn = _resamples(len(scores), block)
    lower, upper = np.full((2, scores.shape[1]), np.nan)
    blocks = np.count_nonzero(reference, axis=0) / block
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a sum of no pairs gives NaN
        for group in np.flatnonzero(blocks >= FEWEST_BLOCKS):
            resampled = 1 - (times_drawn @ scores[:, group]) / (times_drawn @ reference[:, group])
            tail = _tail(blocks[group])
            lower[group], upper[group] = np.quantile(resampled[np.isfinite(resampled)], [tail, 1 - tail])
        estimate = 1 - scores.sum(axis=0) / reference.sum(axis=0)
    return np.where(np.isfinite(estimate), estimate, np.nan), lower, upper


def _resamples(periods: int, block: int) -> Array:
    """(resample, period): how often each period is drawn."""
    starts = np.random.default_rng(0).integers(periods, size=(RESAMPLES, math.ceil(periods / block), 1))
    drawn = ((starts + np.arange(block)) % periods).reshape(RESAMPLES, -1)[:, :periods]
    return np.array([np.bincount(row, minlength=periods) for row in drawn], dtype=float)


def _tail(blocks: float) -> float:
    """Plain percentiles are too narrow with few blocks. These match Student's interval if the scores are normal."""
    return float(ndtr(math.sqrt(blocks / (blocks - 1)) * stdtrit(blocks - 1, (1 - CONFIDENCE) / 2)))
