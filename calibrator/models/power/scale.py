"""The scale on which a farm's errors are about alike at any output: a logit that reaches a little past both bounds.

What falls beyond them is the mass at zero and at capacity.
"""

import numpy as np
from scipy.special import expit, logit

from calibrator.core.arrays import Array

OVERHANG = 0.03
SPAN = 1 + 2 * OVERHANG


def to_latent(share: Array) -> Array:
    return logit((np.clip(share, 0, 1) + OVERHANG) / SPAN)


def to_share(latent: Array) -> Array:
    """Not yet cut off at 0 and 1."""
    return SPAN * expit(latent) - OVERHANG


def slope(share: Array) -> Array:
    """Of `to_share`, where it gives this share."""
    return (share + OVERHANG) * (1 + OVERHANG - share) / SPAN
