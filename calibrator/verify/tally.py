"""The headline scores, as sums that can be added up over cycles."""

import math
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrator.verify.rules import INTERVAL_LEVELS, SCORED_LEVELS, at_levels, crps, interval_score


@dataclass(frozen=True)
class Tally:
    """MAE is the median's, and the interval is the 90% one. The record of a site's health stores these fields."""

    pairs: int = 0
    crps: float = 0.0
    mae: float = 0.0
    interval_score: float = 0.0
    above_95: float = 0.0
    below_05: float = 0.0

    @classmethod
    def of(cls, quantiles: NDArray[Any], levels: NDArray[Any], observed: NDArray[Any]) -> "Tally":
        """`quantiles` has the shape of `observed`, and then `levels`. Pairs with a NaN do not count."""
        paired = np.isfinite(observed) & np.isfinite(quantiles[..., 0])
        quantiles, observed = quantiles[paired], observed[paired].astype(float)
        lower, median, upper = at_levels(quantiles, levels, INTERVAL_LEVELS).T
        return cls(
            pairs=len(observed),
            crps=float(crps(at_levels(quantiles, levels, SCORED_LEVELS), observed).sum()),
            mae=float(np.abs(median - observed).sum()),
            interval_score=float(interval_score(lower, upper, observed).sum()),
            above_95=float((observed > upper).sum()),
            below_05=float((observed < lower).sum()),
        )

    @classmethod
    def of_point(cls, forecast: NDArray[Any], observed: NDArray[Any]) -> "Tally":
        return cls.of(np.repeat(forecast[..., None], len(SCORED_LEVELS), axis=-1), SCORED_LEVELS, observed)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    def scores(self) -> dict[str, float]:
        """Means over the pairs; NaN if there are none."""
        means = {name: total / self.pairs if self.pairs else math.nan for name, total in vars(self).items()}
        return means | {"pairs": self.pairs, "coverage": 1 - means["above_95"] - means["below_05"]}
