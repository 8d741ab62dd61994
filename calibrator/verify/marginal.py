"""Scores of each hour and station by itself. `observed` is (pair,) and `quantiles` (pair, level), in m/s."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibrator.core.arrays import Array
from calibrator.models.censoring import CALM_THRESHOLD
from calibrator.verify.rules import BINS, INTERVAL_LEVELS, SCORED_LEVELS, at_levels, crps, interval_score


@dataclass(frozen=True)
class Margins:
    """Forecast distributions as published: a mass at a calm, and quantiles."""

    levels: Array
    quantiles: Array
    calm: Array  # (pair,)

    def crps(self, observed: Array) -> Array:
        return crps(at_levels(self.quantiles, self.levels, SCORED_LEVELS), observed)

    def pit(self, observed: Array, random: np.random.Generator) -> Array:
        """F(y); where F jumps at y, as at a calm, a uniform draw from the jump."""
        calm, speed = observed <= CALM_THRESHOLD, observed.astype(self.quantiles.dtype)
        before = np.where(calm, 0, self.cdf(speed, strictly=True))
        after = np.where(calm, self.calm, self.cdf(speed))
        return before + random.random(len(observed)) * (after - before)

    def cdf(self, speed: Array, *, strictly: bool = False) -> Array:
        """P(Y ≤ speed), or P(Y < speed): linear between quantiles, with an exponential tail through the last two."""
        speeds, probabilities = self._knots
        passed = (speeds < speed[:, None] if strictly else speeds <= speed[:, None]).sum(axis=1)
        rows, right = np.arange(len(speed)), passed.clip(1, len(self.levels))
        low, high, start, end = (knots[rows, at] for knots in (speeds, probabilities) for at in (right - 1, right))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            share = np.nan_to_num((speed - low) / (high - low), nan=1, posinf=np.inf)
            tail = 1 - (1 - end) * np.nan_to_num((1 - end) / (1 - start)) ** (share - 1)
            body = start + share * (end - start)
        return np.select([passed == 0, passed > len(self.levels)], [0, tail], body)

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        speeds = np.pad(self.quantiles, ((0, 0), (1, 0)))
        return speeds, np.maximum(np.pad(self.levels, (1, 0)), self.calm[:, None])


def distribution_scores(margins: Margins, mean: Array, observed: Array, pit: Array) -> dict[str, Array]:
    """Each pair's term of every score that is a mean over pairs."""
    lower, median, upper = at_levels(margins.quantiles, margins.levels, INTERVAL_LEVELS).T
    bins = (BINS * pit).astype(int).clip(0, BINS - 1)
    return {
        **point_scores(median, mean, observed),
        "crps": margins.crps(observed),
        "interval_score": interval_score(lower, upper, observed),
        "interval_width": upper - lower,
        "coverage": ((lower <= observed) & (observed <= upper)).astype(float),
        "below_05": (observed < lower).astype(float),
        "above_95": (observed > upper).astype(float),
        **{f"pit_{number + 1}": (bins == number).astype(float) for number in range(BINS)},
    }


def point_scores(median: Array, mean: Array, observed: Array) -> dict[str, Array]:
    """A single value's CRPS is its absolute error. `rmse` is still squared here."""
    absolute = np.abs(median - observed)
    return {"crps": absolute, "mae": absolute, "rmse": (mean - observed) ** 2, "bias": mean - observed}


def brier_scores(calm: Array, exceeding: dict[float, Array], observed: Array) -> dict[str, Array]:
    """(probability − outcome)², for a calm and for speeds above each threshold."""
    scores = {f"brier_{speed:g}": (chance - (observed > speed)) ** 2 for speed, chance in exceeding.items()}
    return {"brier_calm": (calm - (observed <= CALM_THRESHOLD)) ** 2, **scores}
