"""Each farm's curve for each weather model, refitted from a bounded history whenever enough of it is new."""

import zlib
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array, Single
from calibrator.core.sites import Sites
from calibrator.models.interface import Outlook, State
from calibrator.models.power import kernel
from calibrator.models.power.outages import held_back
from calibrator.models.power.winds import (
    CHANNELS,
    CONTEXT,
    HOURS_A_YEAR,
    NEIGHBOURS,
    SPEED,
    closest,
    own_traits,
    shared_traits,
    smoothed,
    with_neighbours,
)

KEPT_HOURS = 2 * HOURS_A_YEAR
MOST_ROWS = 5000  # neighbouring hours say much the same, so a sample of them loses nothing
# A curve is refitted once its hours have grown by this share, but after no fewer and no more new ones than these.
GROWTH, SOONEST, LATEST = 0.2, 12, 14 * 24
GOLDEN = (5**0.5 - 1) / 2
_CALM = np.zeros((1, 1, CHANNELS), np.float32)
TRAITS = own_traits(_CALM, np.zeros(1, np.int64)).size + NEIGHBOURS * shared_traits(_CALM).size
CURVE = "station_centres", "station_coefficients", "station_neighbours", "station_closeness", "station_fitted_hours"


def start(farms: int, models: int, hours: int = 0) -> State:
    """The second axis is the weather model's, except in the output. NaN stands for nothing learned."""
    return {
        "station_output": np.full((farms, hours), np.nan, np.float32),
        "station_winds": np.full((farms, models, hours, CHANNELS), np.nan, np.float16),
        "station_centres": np.full((farms, models, kernel.CENTRES, TRAITS), np.nan, np.float16),
        "station_coefficients": np.full((farms, models, kernel.CENTRES), np.nan),
        "station_neighbours": np.zeros((farms, models, NEIGHBOURS), np.int64),  # by their keys
        "station_closeness": np.full((farms, models, NEIGHBOURS), np.nan, np.float32),
        "station_fitted_hours": np.full((farms, models), np.nan),
        "station_new_hours": np.full((farms, models), np.nan),
    }


def experience(state: State) -> Array:
    """(farm, weather model), the hours that each curve rests on."""
    return np.nan_to_num(state["station_fitted_hours"])


def guesses(state: State, outlook: Outlook, winds: Mapping[int, Single]) -> Array:
    """(lead, farm, weather model × 2): what the curves make of the `newest_and_older` winds of each weather model."""
    shares = np.full((*outlook.mean.shape, state["station_winds"].shape[1], 2), np.nan)
    keys = _keys(outlook.sites)
    for model, both in winds.items():
        centres, coefficients, neighbours, closeness = (state[name][:, model] for name in CURVE[:-1])
        centres, coefficients = centres.astype(np.float32), np.nan_to_num(coefficients)
        centres[np.isnan(centres[:, 0, 0])] = 0
        matches = neighbours[..., None] == keys
        places, closeness = matches.argmax(axis=-1), np.where(matches.any(axis=-1), closeness, 0)
        before = state["station_winds"][:, model, -CONTEXT:].swapaxes(0, 1)
        hours = np.arange(outlook.origin + 1 - len(before), outlook.hours[-1] + 1)
        for age, coming in enumerate(both):
            if np.isnan(coming[..., SPEED]).all():
                continue
            series = np.concatenate([before, coming])
            own, shared = own_traits(series, hours)[len(before) :], shared_traits(series)[len(before) :]
            traits = with_neighbours(own, shared, shared[:, places], closeness).swapaxes(0, 1)
            speed, similar = smoothed(series[..., SPEED])[len(before) :], kernel.similarity(traits, centres)
            shares[..., model, age] = kernel.expected(speed.T, similar, coefficients).T
    return shares.reshape(*outlook.mean.shape, -1)


def learn(state: State, outlook: Outlook, winds: Mapping[int, Single], output: Array) -> State:
    """Add the hours of `output` (hour, farm) to the history, beside the newest winds, and refit the curves now due."""
    added = np.full((*state["station_winds"].shape[:2], len(output), CHANNELS), np.nan, np.float16)
    for model, (newest, _) in winds.items():
        added[:, model, : len(newest)] = newest[: len(output)].swapaxes(0, 1)
    history = np.concatenate([state["station_winds"], added], axis=2)[:, :, -KEPT_HOURS:]
    outputs = np.concatenate([state["station_output"], output.T], axis=1, dtype=np.float32)[:, -KEPT_HOURS:]
    new = np.nan_to_num(state["station_new_hours"]) + np.isfinite(added[..., SPEED] + output.T[:, None]).sum(axis=-1)
    keys = _keys(outlook.sites)
    patience = 0.8 + 0.4 * (keys * GOLDEN % 1)  # spreads a block's refits over its cycles
    due = new >= np.maximum(patience[:, None] * np.minimum(GROWTH * experience(state), LATEST), SOONEST)
    learned = {"station_winds": history, "station_output": outputs, "station_new_hours": np.where(due, 0, new)}
    if due.any():
        learned |= {name: state[name].copy() for name in CURVE}
    hours = outlook.origin + len(output) + np.arange(1 - outputs.shape[1], 1)
    for farm, model in np.argwhere(due):
        if curve := _fitted(history[:, model], outputs[farm], hours, farm, keys):
            for name, values in zip(CURVE, curve, strict=True):
                learned[name][farm, model] = values
    return learned


def _fitted(
    winds: NDArray[np.float16], output: Single, hours: NDArray[np.int64], farm: int, keys: NDArray[np.int64]
) -> tuple[NDArray[np.generic] | int, ...]:
    """The parts of a `CURVE`, or none without a sound hour. `winds` is (farm, hour, channel)."""
    speeds = winds[..., SPEED].T.astype(np.float32)
    speed = speeds[:, farm]
    sound = np.flatnonzero(np.isfinite(speed + output) & ~held_back(speed, output))
    if not len(sound):
        return ()
    # Any start of this order is spread evenly over the seasons and the hours of the day.
    rows = sound[np.argsort(hours[sound] * GOLDEN % 1)][: np.clip(len(sound) // 2, kernel.CENTRES, MOST_ROWS)]
    others, closeness = closest(speeds, farm)
    vacant = (0, NEIGHBOURS - len(others))
    series = winds[[farm, *others]].swapaxes(0, 1).astype(np.float32, order="C")
    own, shared = own_traits(series[:, :1], hours)[rows, 0], shared_traits(series)[rows]
    traits = with_neighbours(own, shared[:, 0], shared[:, 1:], closeness)
    traits = np.pad(traits, ((0, 0), (0, TRAITS - traits.shape[1])))
    # The strongest winds are rare, and are where a farm shuts down: they get centres of their own.
    stormy = np.argsort(-speed[rows], kind="stable")[: kernel.CENTRES // 8 : 2]
    centres = traits[list(dict.fromkeys([*stormy, *range(len(rows))]))[: kernel.CENTRES]].astype(np.float16)
    hours_a_row = len(sound) / len(rows)
    coefficients = kernel.fit(traits, smoothed(speed)[rows], output[rows], centres.astype(np.float32), hours_a_row)
    spare = (0, kernel.CENTRES - len(centres))
    padded = np.pad(centres, (spare, (0, 0))), np.pad(coefficients, spare)
    return *padded, np.pad(keys[others], vacant), np.pad(closeness, vacant), len(sound)


def _keys(sites: Sites) -> NDArray[np.int64]:
    """Positive numbers that stand for the farms, wherever they are in the block."""
    return np.array([zlib.crc32(name.encode()) + 1 for name in sites.ids.tolist()], np.int64)
