"""The headline scores, as sums that can be added up over cycles."""

import math
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

SCORED_LEVELS = np.arange(1, 20) / 20


@dataclass(frozen=True)
class Tally:
    """CRPS is twice the mean pinball loss at 0.05, 0.10 ... 0.95. MAE is the median's. The interval is the 90% one."""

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
        errors = observed[paired][:, None] - quantiles[paired][:, np.searchsorted(levels, SCORED_LEVELS - 1e-9)]
        losses = np.maximum(SCORED_LEVELS * errors, (SCORED_LEVELS - 1) * errors)
        return cls(
            pairs=len(errors),
            crps=float(2 * losses.sum() / len(SCORED_LEVELS)),
            mae=float(np.abs(errors[:, 9]).sum()),
            interval_score=float(20 * (losses[:, 0] + losses[:, -1]).sum()),
            above_95=float((errors[:, -1] > 0).sum()),
            below_05=float((errors[:, 0] < 0).sum()),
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
