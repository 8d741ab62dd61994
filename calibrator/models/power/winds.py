"""A weather model's wind as a farm's curve reads it: speed, direction and profile, at the hours and farms around."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array, Single
from calibrator.core.variables import wind_heights, wind_names
from calibrator.models.interface import Runs

HUB = 100  # m, the height of the guess
# The channels of a wind: m/s at the hub, m/s at the lowest and highest heights, the sine of the turn between these, °C.
SPEED, EAST, NORTH, LOWEST, HIGHEST, VEER, TEMPERATURE = range(CHANNELS := 7)
CONTEXT = 24  # hours before
NEIGHBOURS = 9
HOURS_A_YEAR = 8766
Float = TypeVar("Float", bound=np.floating)


def newest_and_older(runs: Runs) -> Single:
    """(2, lead, farm, channel): of the newest run that covers each hour, and the mean of the others."""
    winds = _channels(runs)
    covers = np.isfinite(runs.guess)
    rank = np.cumsum(covers, axis=0)
    picks = np.stack([covers & (rank == 1), covers & (rank > 1)])[..., None] & np.isfinite(winds)
    with np.errstate(invalid="ignore"):
        return np.where(picks, winds, 0).sum(axis=1) / picks.sum(axis=1, dtype=np.float32)


def _channels(runs: Runs) -> Single:
    unknown = np.full_like(runs.guess, np.nan)
    heights = wind_heights(runs.fields) or [HUB]
    nearest = min(heights, key=lambda height: abs(np.log(height / HUB)))
    low, hub, high = (
        [runs.fields.get(name, unknown) for name in wind_names(height)] for height in (heights[0], nearest, heights[-1])
    )
    to_hub = runs.guess / np.maximum(hub[0], 0.01)
    veer = (low[1] * high[2] - low[2] * high[1]) / (low[0] * high[0] + 1)
    temperature = runs.fields.get("temperature", unknown)
    return np.stack([runs.guess, hub[1] * to_hub, hub[2] * to_hub, low[0], high[0], veer, temperature], axis=-1)


def around(values: NDArray[Float], offsets: Sequence[int]) -> NDArray[Float]:
    """The mean of the values so many hours later, along the first axis. An unknown one counts as the hour's own."""
    values = np.ascontiguousarray(values)
    moved = values.take(np.add.outer(offsets, np.arange(len(values))), axis=0, mode="clip")
    np.copyto(moved, values, where=np.isnan(moved))
    return moved.mean(axis=0) + 0 * values


def smoothed(speed: Single) -> Single:
    """A weather model is seldom right to the hour."""
    return around(speed, [-2, -1, -1, 0, 0, 1, 1, 2])


def own_traits(winds: Single, hours: NDArray[np.int64]) -> Single:
    """(hour, farm, trait), from winds (hour, farm, channel). Each is divided by the change over which a curve bends."""
    speed, east, north, lowest, highest, veer, temperature = np.moveaxis(winds, -1, 0)
    sine, cosine = east / (speed + 0.3), north / (speed + 0.3)
    day, year = (2 * np.pi / period * (hours % period)[:, None] for period in (24, HOURS_A_YEAR))
    spans = [-1], [1], [-3, -2], [2, 3], range(4, 9)
    earlier = range(-CONTEXT, -8, 2), range(-8, -3)
    traits = [
        (speed - 7) / 8,
        (lowest - 4) / 12,
        (lowest / (speed + 0.5) - 0.6) * 0.8,
        (highest - speed) / 8,
        veer * 0.6,
        (temperature - 12) / 60,
        *(part * 0.6 for part in (sine, cosine)),
        *(part * 0.15 for part in (sine**2 - cosine**2, 2 * sine * cosine)),
        *((around(speed, span) - speed) / 21 for span in spans),
        *((around(part, span) - part) / 35 for part in (speed, east, north) for span in earlier),
        *((around(part, span) - part) / 43 for part in (east, north) for span in ([-3, -2, -1], [1, 2, 3])),
        *(
            wave(angle) * size
            for angle, size in ((day, 0.2), (2 * day, 0.1), (year, 0.05))
            for wave in (np.sin, np.cos)
        ),
    ]
    return np.nan_to_num(np.stack(np.broadcast_arrays(*traits), axis=-1, dtype=np.float32), copy=False)


def shared_traits(winds: Single) -> Single:
    """(hour, farm, trait): what a farm's wind tells the others, by its difference from theirs."""
    now = around(winds[..., : LOWEST + 1], [-1, 0, 1]) / np.array([40, 75, 75, 50], np.float32)
    return np.dstack([now, *(around(winds[..., SPEED], span) / 100 for span in ([-4, -3, -2], [2, 3, 4]))])


def closest(speeds: Single, farm: int) -> tuple[NDArray[np.intp], Array]:
    """The farms whose forecast speeds (hour, farm) are most like this one's, and how much each counts.

    Positions play no part. A farm that lacks much of the period correlates less, and one that lacks half is left out.
    """
    speeds = speeds[np.isfinite(speeds[:, farm])]
    known = np.isfinite(speeds)
    departures = np.where(known, speeds - np.nansum(speeds, axis=0) / np.maximum(known.sum(axis=0), 1), 0)
    departures /= np.linalg.norm(departures, axis=0) + 1e-6
    correlation = departures[:, farm] @ departures
    others = np.argsort(-correlation, kind="stable")
    others = others[(others != farm) & (known.mean(axis=0)[others] > 0.5)][:NEIGHBOURS]
    return others, np.minimum(0.55 / np.sqrt(1.05 - correlation[others]), 1.8)


def with_neighbours(own: Single, shared: Single, theirs: Single, closeness: NDArray[np.floating]) -> Single:
    """All of a curve's traits. `theirs` is (..., neighbour, trait), and `closeness` (..., neighbour)."""
    differences = np.nan_to_num(theirs - shared[..., None, :], copy=False) * closeness[..., None]
    return np.concatenate([own, differences.reshape(*own.shape[:-1], -1)], axis=-1, dtype=np.float32)
