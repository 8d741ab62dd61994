"""Dependence between hours and stations, learned from the errors of past forecasts.

A draw is a random combination of the last weeks' error fields, so its covariance is theirs. The weights depend on
the origin alone: every block combines the same days in the same way, which carries the correlation across block edges.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.models.draws import correlated_draws, seeded
from calibrator.models.interface import Outlook

ERROR_DAYS = 60
EVEN_DAYS = 6.0  # with this many days of errors, they count as much as the fixed correlation function
# Past errors show no change of regime, and a few dozen members reach less far than their distribution does. Both make
# totals too narrow, so the part of an error that lasts through the whole forecast is enlarged by this share.
LASTING_BOOST = 0.15
STEPS_PER_UNIT, MISSING = 32, -128


def pack_errors(errors: Array) -> NDArray[np.int8]:
    """A byte is plenty for a normal score."""
    return np.where(np.isnan(errors), MISSING, np.clip(np.rint(errors * STEPS_PER_UNIT), -127, 127)).astype(np.int8)


def unpack_errors(packed: NDArray[np.int8]) -> Array:
    return np.where(packed == MISSING, np.nan, packed / STEPS_PER_UNIT)


def learned_draws(errors: Array, outlook: Outlook, members: int) -> Array:
    """(lead, station, member), from normal scores (station, hour) that end at the origin."""
    fixed = correlated_draws(outlook, members)
    if not members or len(outlook.mean) > errors.shape[1]:
        return fixed
    days = sliding_window_view(errors, len(outlook.mean), axis=1)[:, ::24].transpose(2, 0, 1)  # (lead, station, day)
    known = np.isfinite(days)
    days = np.where(known, days, 0)
    days += LASTING_BOOST * days.mean(0) * known
    count = known.sum(-1, keepdims=True)
    share = count**2 / (count**2 + EVEN_DAYS**2)
    weights = _weights(outlook.origin, days.shape[-1], members)
    learned = days @ weights / np.sqrt((days**2).sum(-1, keepdims=True) + 1e-9)
    return np.sqrt(share) * learned + np.sqrt(1 - share) * fixed


def _weights(origin: int, days: int, members: int) -> Array:
    """(day, member), random but as nearly orthogonal as they can be, which takes most of the sampling noise away."""
    left, _, right = np.linalg.svd(seeded(origin, 2).normal(size=(days, members)), full_matrices=False)
    return left @ right * np.sqrt(max(days, members))
