"""What each weather model's newest and older runs are worth, by farm and lead, and how far off they usually are."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.models.interface import State
from calibrator.models.power.curves import experience
from calibrator.models.power.scale import slope

BANDS = np.array([12, 24, 48, 96, 168])  # the last leads of all but the last
OLDER = 0.4  # the weight of the older runs against the newest, before any evidence
SEASONED = 500  # hours after which a curve has half its weight
BLOCK_RIDGE, FARM_RIDGE = 2.0, 8.0
WEIGHTS_MEMORY, SPREAD_MEMORY = 3000, 500  # verified hours of a band
UNKNOWN_SPREAD, UNKNOWN_WEIGHT = 1.3, 5.0  # on the logit scale; about a day's sum of slopes


class Blend(NamedTuple):
    """Each is (lead, farm)."""

    share: Array
    spread: Array  # the usual error of the sources at hand, on the logit scale
    disagreement: Array
    present: Array  # the sources at hand, as a share of all that have been verified


def start(farms: int, models: int) -> State:
    """A source is a weather model's newest run, or its older ones."""
    bands, sources = len(BANDS) + 1, 2 * models
    return {
        "station_products": np.full((farms, bands, sources, sources), np.nan),  # of the sources' departures
        "station_gains": np.full((farms, bands, sources), np.nan),  # departure × error
        "station_misses": np.full((farms, bands, sources), np.nan),  # absolute error
        "station_slopes": np.full((farms, bands, sources), np.nan),
    }


def combine(state: State, guesses: Array, leads: NDArray[np.int64]) -> Blend:
    """A mean of the guesses (lead, farm, source), plus a regression on their departures from it."""
    products, gains, misses, slopes = (np.nan_to_num(state[name]) for name in start(0, 0))
    unit, band = np.eye(gains.shape[-1]), np.searchsorted(BANDS, leads)
    block = np.linalg.solve(products.sum(axis=0) + BLOCK_RIDGE * unit, gains.sum(axis=0)[..., None])
    own = np.linalg.solve(products + FARM_RIDGE * unit, gains[..., None] + FARM_RIDGE * block)[..., 0]
    spreads = (misses * np.sqrt(np.pi / 2) + UNKNOWN_SPREAD * UNKNOWN_WEIGHT) / (slopes + UNKNOWN_WEIGHT)
    own, spreads, slopes = (values[:, band].swapaxes(0, 1) for values in (own, spreads, slopes))
    weights, mean, departures = _departures(state, guesses)
    known = np.isfinite(guesses)
    # Weights sum to 1 over whichever sources there are, and none is negative.
    own = own * known
    learned = np.maximum(own + weights * (1 - own.sum(axis=-1, keepdims=True)), 0)
    learned /= np.maximum(learned.sum(axis=-1, keepdims=True), 1e-9)
    return Blend(
        share=mean + (learned * departures).sum(axis=-1),
        spread=np.where(np.isnan(mean), np.nan, np.maximum((learned * spreads).sum(axis=-1), 0.1)),
        disagreement=np.sqrt((weights * departures**2).sum(axis=-1)),
        present=((slopes * known).sum(axis=-1) + 1) / (slopes.sum(axis=-1) + 1),
    )


def learn(state: State, guesses: Array, leads: NDArray[np.int64], output: Array) -> State:
    """From guesses (row, farm, source) and the output (row, farm) that followed."""
    _, mean, departures = _departures(state, guesses)
    verified = np.isfinite(output + mean)
    departures, errors = departures * verified[..., None], np.nan_to_num(output - mean)
    misses = np.abs(output[..., None] - guesses)
    bands = np.eye(len(BANDS) + 1)[np.searchsorted(BANDS, leads)]

    def summed(values: NDArray[np.generic]) -> Array:
        return np.tensordot(bands, np.nan_to_num(values), (0, 0)).swapaxes(0, 1)

    kept = np.exp(-summed(verified) / WEIGHTS_MEMORY)[..., None]
    kept_by_source = np.exp(-summed(np.isfinite(misses)) / SPREAD_MEMORY)
    news = {
        "station_products": (kept[..., None], departures[..., None] * departures[..., None, :]),
        "station_gains": (kept, departures * errors[..., None]),
        "station_misses": (kept_by_source, misses),
        "station_slopes": (kept_by_source, slope(guesses) + 0 * misses),
    }
    return {name: fading * np.nan_to_num(state[name]) + summed(new) for name, (fading, new) in news.items()}


def _departures(state: State, guesses: Array) -> tuple[Array, Array, Array]:
    """The weights before any evidence, the mean by them, and each guess less that; 0 for a source that is missing."""
    hours = experience(state) + 1
    weights = np.isfinite(guesses) * np.kron(hours / (hours + SEASONED), [1, OLDER])
    total = weights.sum(axis=-1, keepdims=True)
    weights /= np.where(total > 0, total, 1)
    mean = np.where(total > 0, np.nansum(weights * guesses, axis=-1, keepdims=True), np.nan)
    return weights, mean[..., 0], np.nan_to_num(guesses - mean)
