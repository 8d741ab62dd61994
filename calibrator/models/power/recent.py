"""What the latest readings say of the hours ahead. Every term fades with the time since its reading."""

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.models.interface import State

KEPT_HOURS = 30 * 24
REPAIR_HOURS = 240  # over which capacity that is out of service is expected back
# The terms, and the hours in which each fades to 1/e.
FADING = {
    "fresh": 2.5,
    "lately": 12,
    "heard": 200,
    "gap": 3.5,  # the last reading less the first hour's guess
    "long_gap": 10,
    "persistence": 1.5,  # the last reading less this hour's guess
    "long_persistence": 6,
    "error": 3.5,
    "trend": 2,
    "restlessness": 4,
    "stopped": 12,
    "hours_error": 12,
    "days_error": 72,
    "weeks_error": 200,
    "days_miss": 48,
    "others_error": 5,
    "others_hours_error": 12,
}
TIMES = np.array(list(FADING.values()), np.float32)


def start(farms: int) -> State:
    return {
        "station_readings": np.full((farms, KEPT_HOURS), np.nan, np.float32),
        "station_errors": np.full((farms, KEPT_HOURS), np.nan, np.float32),
        "station_available": np.full((farms, KEPT_HOURS), np.nan, np.float32),
    }


def learn(state: State, output: Array, guess: Array, available: Array) -> State:
    """All are (hour, farm) from the origin on. The guess may end sooner or later than the others."""
    errors = np.full_like(output, np.nan)
    errors[: len(guess)] = output[: len(guess)] - guess[: len(output)]
    return {
        name: np.concatenate([state[name], new.T], axis=1, dtype=np.float32)[:, -KEPT_HOURS:]
        for name, new in zip(start(0), (output, errors, available), strict=True)
    }


def availability(state: State, leads: NDArray[np.int64]) -> Array:
    """(lead, farm), the share of capacity expected in service: the last known, going back to the month's highest."""
    known, age = _up_to_last(state["station_available"])
    last, highest = np.nan_to_num([known[:, 0], np.fmax.reduce(known, axis=1)], nan=1)
    return highest + (last - highest) * np.exp(-(age + leads[:, None]) / REPAIR_HOURS)


def terms(state: State, guess: Array, leads: NDArray[np.int64]) -> Array:
    """(lead, farm, term), in the order of `FADING`; all 0 without readings."""
    readings, age = _up_to_last(state["station_readings"])
    errors, _ = _up_to_last(state["station_errors"], age)
    last, error, hours_error = readings[:, 0], errors[:, 0], _faded_mean(errors, 5)
    gap = np.where(age < 3, last - guess[0], error)
    others = _alike(state["station_errors"]) * np.exp(-np.abs(age - age[:, None]) / 3)
    values = {
        **dict.fromkeys(("fresh", "lately", "heard"), 1 + 0 * last),
        **dict.fromkeys(("gap", "long_gap"), 4 * np.where(np.isnan(gap), error, gap)),
        **dict.fromkeys(("persistence", "long_persistence"), 4 * (last - guess)),
        "error": 4 * error,
        "trend": 6 * (last - readings[:, 1]),
        "restlessness": 15 * _faded_mean(np.abs(np.diff(readings[:, :24])), 4),
        "stopped": _faded_mean(np.where(np.isnan(readings), np.nan, readings <= 0), 3),
        "hours_error": 6 * hours_error,
        "days_error": 10 * _faded_mean(errors, 36),
        "weeks_error": 15 * _faded_mean(errors, 200),
        "days_miss": 10 * _faded_mean(np.abs(errors) - 0.1, 36),
        "others_error": 8 * others @ np.nan_to_num(error),
        "others_hours_error": 10 * others @ hours_error,
    }
    stacked = np.stack([np.broadcast_to(values[name], guess.shape) for name in FADING], axis=-1)
    return np.nan_to_num(stacked) * np.exp(-(age + leads[:, None] - 1)[..., None] / TIMES)


def _up_to_last(series: NDArray[np.floating], age: NDArray[np.intp] | None = None) -> tuple[Array, NDArray[np.intp]]:
    """(farm, hour), backwards from each farm's last known value, and how many hours before the origin that was."""
    backwards = np.pad(series[:, ::-1], ((0, 0), (0, KEPT_HOURS)), constant_values=np.nan)
    age = np.isfinite(backwards).argmax(axis=1) if age is None else age
    return np.take_along_axis(backwards, age[:, None] + np.arange(KEPT_HOURS), axis=1).astype(float), age


def _faded_mean(backwards: Array, hours: float) -> Array:
    """Shrunk toward 0 where few hours are known."""
    weights, known = np.exp(-np.arange(backwards.shape[1]) / hours), np.isfinite(backwards)
    return np.where(known, backwards, 0) @ weights / (known @ weights + 0.1 * hours)


def _alike(errors: NDArray[np.floating]) -> Array:
    """(farm, other farm): weights by the correlation of their errors, summing to less than 1."""
    errors = np.nan_to_num(errors).astype(float)
    errors /= np.sqrt((errors**2).sum(axis=1, keepdims=True) + 1)
    weights = np.maximum(errors @ errors.T, 0) ** 2 * (1 - np.eye(len(errors)))
    return weights / (weights.sum(axis=1, keepdims=True) + 0.1)
