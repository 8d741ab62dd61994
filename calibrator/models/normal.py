"""Predictions from a normal distribution whose mass below the calm threshold is a calm."""

import numpy as np
from scipy.special import erfcx, ndtr, ndtri

from calibrator.core.arrays import Array
from calibrator.models.censoring import CALM_THRESHOLD
from calibrator.models.interface import Outlook, Prediction


def density(z: Array) -> Array:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def mean_below(z: Array) -> Array:
    """Of a standard normal, given that it is below z."""
    return -np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))


def censor(speeds: Array) -> Array:
    return np.where(speeds < CALM_THRESHOLD, 0.0, speeds)


def censored_normal(location: Array, scale: Array, levels: Array, draws: Array) -> Prediction:
    """`location` and `scale` are (lead, site). A scale of 0 is a point mass."""
    above = (location - CALM_THRESHOLD) / np.maximum(scale, 1e-12)
    return Prediction(
        quantiles=censor(location[..., None] + scale[..., None] * ndtri(levels)),
        mean=location * ndtr(above) + scale * density(above),
        zero_probability=ndtr(-above),
        draws=draws,
    )


def untrained_scale(outlook: Outlook) -> Array:
    """(lead, site): how far a station may be from a forecast that has never been compared with one."""
    return np.sqrt((0.8 + 0.35 * outlook.mean) ** 2 + outlook.variance)
