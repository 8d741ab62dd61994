"""Outages and curtailment that nobody flagged: spells in which output stayed far under what the wind allowed."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from calibrator.core.arrays import Array, Mask, Single
from calibrator.models.power.curve import generic_curve

NORM_HOURS = 180 * 24  # what the farm did in these is its norm, so a lasting change is accepted in time
NORM_LEVEL, MARGIN = 0.7, 0.1
STORM = 20.0  # m/s; above it, turbines may stop by design
DEAD = 0.01
# A spell's length in hours, and the energy in hours at capacity that must be missing above its ceiling.
SPELLS = ((13, 5.0), (49, 7.0), (169, 9.0))


def held_back(speed: Single, output: Single) -> Mask:
    """(hour,), from one farm's forecast wind and output. It also finds the months before a farm was extended."""
    telling = np.isfinite(speed + output) & (speed < STORM)
    held = np.zeros(len(output), bool)
    if not telling.any():
        return held
    norm = np.where(telling, _norm(speed, output, np.flatnonzero(telling)[-NORM_HOURS:]) - MARGIN, 0)
    for hours, missing in SPELLS:
        ceiling = maximum_filter1d(np.where(telling, output, 0), hours)
        above = np.lib.stride_tricks.sliding_window_view(np.pad(norm.astype(np.float32), hours // 2), hours)
        held |= maximum_filter1d(np.maximum(above - ceiling[:, None], 0).sum(axis=1) > missing, hours)
    return held & telling


def _norm(speed: Single, output: Single, recent: np.ndarray) -> Array:
    """What the farm makes of each hour's wind on a fairly good day. One that has never run is held to the generic."""
    running = recent[output[recent] > DEAD]
    if not len(running):
        return generic_curve(speed.astype(float))
    groups = np.array_split(running[np.argsort(speed[running], kind="stable")], -(-len(running) // 200))
    shares = [np.quantile(output[group], NORM_LEVEL) for group in groups]
    return np.interp(speed, [0, *(speed[group].mean() for group in groups)], [0, *np.maximum.accumulate(shares)])
