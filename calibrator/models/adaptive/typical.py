"""A block's usual speeds. They make every prior and regressor free of the site's windiness."""

from dataclasses import dataclass

import numpy as np

from calibrator.core.arrays import Array
from calibrator.models.censoring import CALM_THRESHOLD
from calibrator.models.interface import Outlook

LEAST_TYPICAL = 0.5  # m/s


@dataclass(frozen=True)
class Typical:
    forecast: float
    observed: float  # calms aside, which would hide how far the speed ranges
    mean_observed: float

    @classmethod
    def of(cls, sums: Array, outlook: Outlook) -> "Typical":
        """From those of `add_pairs`. Until something has been observed, all are the outlook's mean."""
        pairs, forecast, observed, not_calm = sums
        if pairs:
            speeds = np.array([forecast / pairs, observed / max(not_calm, 1), observed / pairs])
        else:
            known = outlook.mean[np.isfinite(outlook.mean)]
            speeds = np.full(3, known.sum() / max(known.size, 1))
        return cls(*np.maximum(speeds, [LEAST_TYPICAL, LEAST_TYPICAL, 0]))


def add_pairs(sums: Array, forecast: Array, observed: Array, memory_days: float) -> Array:
    """The discounted sums of 1, the forecast, the observation, and 1 unless that is a calm."""
    paired = np.isfinite(forecast + observed)
    kept = np.exp(-paired.any(1).sum() / 24 / memory_days)
    forecast, observed = forecast[paired], observed[paired]
    return kept * sums + [paired.sum(), forecast.sum(), observed.sum(), (observed >= CALM_THRESHOLD).sum()]
