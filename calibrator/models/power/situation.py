"""All that is known of an hour when its forecast is issued, as one row of numbers near 1 in size."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array, Mask
from calibrator.models.interface import Outlook, State
from calibrator.models.power import recent
from calibrator.models.power.blend import Blend
from calibrator.models.power.curve import generic_curve
from calibrator.models.power.curves import experience
from calibrator.models.power.outages import STORM
from calibrator.models.power.scale import to_latent
from calibrator.models.power.winds import around

HABIT_HOURS = 90 * 24
HALF_TRUSTED = 72  # hours of a farm's own readings
FROM_WEATHER = 25
COLUMNS = ["share", "log_spread", "trust", *[""] * (FROM_WEATHER - 3), *recent.FADING]
WIDTH = len(COLUMNS)


def describe(state: State, outlook: Outlook, blend: Blend) -> Array:
    """(lead, farm, column); NaN where no weather model covers the hour."""
    leads, speed = outlook.hours - outlook.origin, outlook.mean
    share = around(blend.share, [-1, 0, 0, 1])
    hours, day = experience(state).max(axis=1), 2 * np.pi / 24 * (outlook.hours % 24)[:, None]
    habit = state["station_output"][:, -HABIT_HOURS:]
    readings, covered = np.isfinite(habit).sum(axis=1), np.isfinite(share)
    block = np.nansum(share, axis=1, keepdims=True) / np.maximum(covered.sum(axis=1, keepdims=True), 1)
    near = range(-3, 4)
    columns = [
        share,
        np.log(blend.spread),
        hours / (hours + HALF_TRUSTED),
        np.ones(1),
        to_latent(share) / 1.5,
        15 * (blend.share - share),
        *(6 * (around(share, span) - share) for span in ([-3, -2], [2, 3], range(-12, 13, 3))),
        10 * np.sqrt(np.maximum(around(share**2, near) - around(share, near) ** 2, 0)),
        5 * (generic_curve(speed) - share),
        3 * (block - share),
        (np.minimum(speed, 30) - 7) / 4,
        np.clip(speed - STORM + 2, 0, 12) / 2,
        6 * np.abs(around(speed, [1]) - around(speed, [-1])) / (speed + 3),
        np.minimum(np.sqrt(outlook.variance), 5),
        12 * blend.disagreement,
        2 * (1 - blend.present),
        np.log(leads / 12)[:, None] / 1.5,
        leads[:, None] / 100,
        np.sin(day),
        np.cos(day),
        5 * (1 - np.fmax.reduce(habit, axis=1, initial=0)) * readings / (readings + 200),
        8 * (habit <= 0).sum(axis=1) / (readings + 200),
        3 * (1 - recent.availability(state, leads)),
    ]
    rows = np.dstack([np.stack(np.broadcast_arrays(*columns), axis=-1), recent.terms(state, blend.share, leads)])
    return np.where(covered[..., None], rows, np.nan)


def column(rows: NDArray[Any], name: str) -> NDArray[Any]:
    return rows[..., COLUMNS.index(name)]


def troubled(rows: NDArray[Any]) -> Mask:
    """Whether the farm had been far under its forecasts for days: then an error says little about the weather."""
    return column(rows, "days_error") < -1.5
