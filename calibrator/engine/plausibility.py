"""Checks that need both sides: is a forecast a distribution, and are the readings in scale with the weather models?"""

import numpy as np

from calibrator.core.arrays import Array, Mask
from calibrator.core.variables import Variable
from calibrator.models.interface import Outlook, Prediction

REMEMBERED_PAIRS = 200
FEWEST_PAIRS = 24
# How far a station's mean may be from the raw guess's, by family: above it by a factor and a margin, then below it.
# Sheltered masts do read a fifth of a weather model's wind, but km/h, tenths and °F go beyond these.
IN_SCALE = {"speed": (2.5, 1.5, 15.0, 1.0), "unbounded": (1.0, 18.0, 1.0, 18.0), "amount": (6.0, 2.0, np.inf, 0.0)}


def check_whole(prediction: Prediction, outlook: Outlook, variable: Variable) -> None:
    """At the leads that are published."""
    leads = outlook.published
    covered = np.isfinite(outlook.mean[leads])
    quantiles, zero = prediction.quantiles[leads][covered], prediction.zero_probability[leads][covered]
    if not (np.isfinite(quantiles).all() and np.isfinite(prediction.mean[leads][covered]).all()):
        raise ArithmeticError("the forecast is not finite")
    if (variable.zero_below is not None and (quantiles[:, 0] < 0).any()) or (np.diff(quantiles) < 0).any():
        raise ArithmeticError("the forecast's quantiles are negative or cross")
    if variable.has_capacity and (prediction.quantiles[leads][..., -1] > outlook.sites.capacity)[covered].any():
        raise ArithmeticError("the forecast exceeds a farm's capacity")
    if not ((zero >= 0) & (zero <= 1)).all():
        raise ArithmeticError("the probability of zero is not between 0 and 1")


def add_pairs(sums: Array, guess: Array, observed: Array) -> Array:
    """(station, 3): the fading sums of 1, the raw guess and the observation, after those hours."""
    paired = np.isfinite(guess + observed)
    new = np.column_stack([paired.sum(axis=0), guess.sum(axis=0, where=paired), observed.sum(axis=0, where=paired)])
    return np.exp(-new[:, :1] / REMEMBERED_PAIRS) * sums + new


def out_of_scale(sums: Array, variable: Variable) -> Mask:
    """(station,), from the sums of `add_pairs`."""
    pairs, guess, observed = sums.T
    if variable.family not in IN_SCALE:
        return np.zeros(len(sums), dtype=bool)
    factor, margin, divisor, shortfall = IN_SCALE[variable.family]
    high = observed > factor * guess + margin * pairs
    low = observed < (guess - shortfall * pairs) / divisor
    return (pairs >= FEWEST_PAIRS) & (high | low)
