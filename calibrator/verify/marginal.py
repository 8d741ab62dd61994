"""Scores of each hour and station by itself. `observed` is (pair,) and `quantiles` (pair, level)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibrator.core.arrays import Array, Mask
from calibrator.verify.rules import BINS, INTERVAL_LEVELS, SCORED_LEVELS, at_levels, crps, interval_score

FAR_LEVEL = 0.99


@dataclass(frozen=True)
class Margins:
    """Forecast distributions as published: quantiles, and perhaps a mass at zero and one at capacity."""

    levels: Array
    quantiles: Array
    zero: Array | None = None  # (pair,), the probability of a value up to `zero_below`
    zero_below: float = 0.0
    capacity: Array | None = None  # (pair,)

    def crps(self, observed: Array) -> Array:
        return crps(at_levels(self.quantiles, self.levels, SCORED_LEVELS), observed)

    def pit(self, observed: Array, random: np.random.Generator) -> Array:
        """F(y); where F jumps at y, as at zero and at capacity, a uniform draw from the jump."""
        value = observed.astype(self.quantiles.dtype)
        before, after = self.cdf(value, strictly=True), self.cdf(value)
        if self.capacity is not None:
            full = value >= self.capacity.astype(value.dtype)
            before, after = np.where(full, self._below(self.capacity), before), np.where(full, 1, after)
        if self.zero is not None:
            zero = is_zero(observed, self.zero_below)
            before, after = np.where(zero, 0, before), np.where(zero, self.zero, after)
        return before + random.random(len(observed)) * (after - before)

    def cdf(self, value: Array, *, strictly: bool = False) -> Array:
        """P(Y ≤ value), or P(Y < value): linear between quantiles, with exponential tails through the outer two."""
        values, probabilities = self._knots
        passed = (values < value[:, None] if strictly else values <= value[:, None]).sum(axis=1)
        rows, right = np.arange(len(value)), passed.clip(1, values.shape[1] - 1)
        low, high, start, end = (knots[rows, at] for knots in (values, probabilities) for at in (right - 1, right))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            share = np.nan_to_num((value - low) / (high - low), nan=1, posinf=np.inf, neginf=-np.inf)
            head = start * (end / start) ** np.minimum(share, 0) if self.zero is None else 0
            tail = 1 - (1 - end) * np.nan_to_num((1 - end) / (1 - start)) ** (share - 1)
            body = start + share * (end - start)
        return np.select([passed == 0, passed == values.shape[1]], [head, tail], body)

    def exceeded(self, level: float, observed: Array) -> Array:
        """1 where the observation is above that quantile, in the store's precision; NaN if it has no such level."""
        if not np.isclose(self.levels, level).any():
            return np.full(len(observed), np.nan)
        return (observed.astype(self.quantiles.dtype) > at_levels(self.quantiles, self.levels, level)).astype(float)

    def _below(self, capacity: Array) -> Array:
        """P(Y < capacity), which lies between the levels of the last quantile under it and the first at it."""
        under = (self.quantiles < capacity.astype(self.quantiles.dtype)[:, None]).sum(axis=1)
        levels = np.concatenate([[0], self.levels, [1]])
        return (levels[under] + levels[under + 1]) / 2

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        if self.zero is None:
            return self.quantiles, np.broadcast_to(self.levels, self.quantiles.shape)
        return np.pad(self.quantiles, ((0, 0), (1, 0))), np.maximum(np.pad(self.levels, (1, 0)), self.zero[:, None])


def is_zero(values: Array, threshold: float) -> Mask:
    """A reading at the threshold counts, even if single precision has rounded it up."""
    return values <= max(threshold, float(np.float32(threshold)))


def distribution_scores(margins: Margins, mean: Array, observed: Array, pit: Array) -> dict[str, Array]:
    """Each pair's term of every score that is a mean over pairs."""
    lower, median, upper = at_levels(margins.quantiles, margins.levels, INTERVAL_LEVELS).T
    below, above = (observed.astype(lower.dtype) < lower).astype(float), margins.exceeded(INTERVAL_LEVELS[-1], observed)
    bins = (BINS * pit).astype(int).clip(0, BINS - 1)
    return {
        **point_scores(median, mean, observed),
        "crps": margins.crps(observed),
        "interval_score": interval_score(lower, upper, observed),
        "interval_width": upper - lower,
        "coverage": 1 - below - above,
        "below_05": below,
        "above_95": above,
        "above_99": margins.exceeded(FAR_LEVEL, observed),
        **{f"pit_{number + 1}": (bins == number).astype(float) for number in range(BINS)},
    }


def point_scores(median: Array, mean: Array, observed: Array) -> dict[str, Array]:
    """A single value's CRPS is its absolute error. `rmse` is still squared here."""
    absolute = np.abs(median - observed)
    return {"crps": absolute, "mae": absolute, "rmse": (mean - observed) ** 2, "bias": mean - observed}


def in_percent(terms: dict[str, Array], capacity: Array) -> dict[str, Array]:
    """The terms of `point_scores`, each in per cent of its own farm's capacity."""
    powers = {"crps": 1, "mae": 1, "rmse": 2, "bias": 1}
    return {f"{score}_percent": terms[score] * (100 / capacity) ** power for score, power in powers.items()}


def brier_scores(exceeding: dict[float, Array], observed: Array) -> dict[str, Array]:
    """(probability − outcome)², for values above each threshold."""
    return {f"brier_{value:g}": (chance - (observed > value)) ** 2 for value, chance in exceeding.items()}


def zero_scores(word: str, chance: Array, happened: Mask) -> dict[str, Array]:
    """The Brier score of the mass at zero, and the two sides of its reliability."""
    return {f"brier_{word}": (chance - happened) ** 2, "zero_forecast": chance, "zero_observed": happened.astype(float)}
