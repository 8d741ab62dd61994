"""What a wind farm makes of a forecast wind, before anything is known of the farm."""

import numpy as np
from scipy.special import expit

from calibrator.core.arrays import Array

# A turbine's curve, blurred by the farm's extent and by the forecast's error, less wakes and other losses.
SPEEDS = (0.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 11.0, 12.0, 14.0, 17.0)  # m/s at 100 m
SHARES = (0.0, 0.01, 0.03, 0.08, 0.15, 0.25, 0.37, 0.5, 0.62, 0.73, 0.81, 0.87, 0.92, 0.94)
CUT_OUT, CUT_OUT_WIDTH = 26.0, 1.5  # m/s


def generic_curve(speed: Array) -> Array:
    """The expected share of capacity at a forecast wind at 100 m."""
    return np.interp(speed, SPEEDS, SHARES) * expit((CUT_OUT - speed) / CUT_OUT_WIDTH)
