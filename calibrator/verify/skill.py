"""Skill against a reference, with intervals from a circular block bootstrap over time."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from calibrator.core.arrays import Array

RESAMPLES = 1000
TAIL = 0.025  # on each side of a 95% interval
SHORTEST_BLOCK_DAYS = 4
FEWEST_BLOCKS = 3
MOST_PERIODS = 366


class Periods:
    """The cycles' days or, beyond a year, runs of days. All stations of a period are resampled together."""

    def __init__(self, origins: Sequence[int]) -> None:
        days, day_of_cycle = np.unique(np.array(origins) // 24, return_inverse=True)
        length = math.ceil(len(days) / MOST_PERIODS)
        self.of_origin = dict(zip(origins, (day_of_cycle // length).tolist(), strict=True))
        self.count = math.ceil(len(days) / length)
        self.block = math.ceil(max(SHORTEST_BLOCK_DAYS, math.sqrt(len(days))) / length)


def skill(scores: Array, reference: Array, block: int) -> tuple[Array, Array, Array]:
    """1 − Σ scores / Σ reference by group, and the ends of its interval. The arguments are sums by (period, group)."""
    times_drawn = _resamples(len(scores), block)
    blocks = np.count_nonzero(reference, axis=0) / block
    estimate, ends = _skill(scores.sum(axis=0), reference.sum(axis=0)), np.full((2, len(blocks)), np.nan)
    for group in np.flatnonzero(blocks >= FEWEST_BLOCKS):
        resampled = _skill(times_drawn @ scores[:, group], times_drawn @ reference[:, group])
        percentiles = np.nanquantile(resampled, [TAIL, 1 - TAIL])
        ends[:, group] = estimate[group] + _widening(blocks[group]) * (percentiles - estimate[group])
    return estimate, ends[0], np.minimum(ends[1], 1)


def _skill(scores: Array, reference: Array) -> Array:
    return 1 - scores / np.where(reference > 0, reference, np.nan)


def _resamples(periods: int, block: int) -> Array:
    """(resample, period): how often each period is drawn."""
    starts = np.random.default_rng(0).integers(periods, size=(RESAMPLES, math.ceil(periods / block), 1))
    drawn = ((starts + np.arange(block)) % periods).reshape(RESAMPLES, -1)[:, :periods]
    return np.array([np.bincount(row, minlength=periods) for row in drawn], dtype=float)


def _widening(blocks: float) -> float:
    """Plain percentiles are too narrow with few blocks. This makes them Student's interval if scores are normal."""
    return float(math.sqrt(blocks / (blocks - 1)) * stdtrit(blocks - 1, TAIL) / ndtri(TAIL))
