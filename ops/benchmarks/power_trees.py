"""The peer for power: LightGBM for each farm, given the same winds and readings as `adaptive` and refitted as often.

Its mean is smoothed over hours and corrected, lead by lead, by the last reading. Its quantiles are those of its own
out-of-sample errors at similar means and leads.
"""

from collections.abc import Sequence

import lightgbm
import numpy as np

from calibrator.core.arrays import Array, Single
from calibrator.engine.tasks import Step
from calibrator.models.interface import LEADING
from calibrator.models.power import winds
from calibrator.store.schema import LEVELS

REFIT_DAYS, WARM_UP_DAYS, MOST_ROWS, TREES = 14, 112, 9000, 150
SETTINGS = {
    "learning_rate": 0.06,
    "num_leaves": 20,
    "min_data_in_leaf": 40,
    "feature_fraction": 0.3,
    "max_bin": 63,
    "num_threads": 1,
    "force_col_wise": True,
    "seed": 0,
    "verbose": -1,
}
LEAD_BANDS = [1, 2, 4, 12, 24]


def forecast(steps: Sequence[Step], truth: Array, first: int) -> tuple[Array, Array]:
    """Quantiles and means from the step `first` on. `truth` is (step, lead, farm), in shares of capacity."""
    inputs, last = _inputs(steps)
    origins = np.array([step.outlook.origin for step in steps])
    valid, every = origins[:, None] + np.arange(1, truth.shape[1] + 1), REFIT_DAYS * 24 // (origins[1] - origins[0])
    means, quantiles = np.full(truth.shape, np.nan), np.full((*truth.shape, len(LEVELS)), np.nan)
    corrected = means.copy()
    for start in range(first - WARM_UP_DAYS // REFIT_DAYS * every, len(steps), every):
        past, coming = np.where((valid <= origins[start])[..., None], truth, np.nan), slice(start, start + every)
        for farm in range(truth.shape[2]):
            means[coming, :, farm] = _trees(inputs[:, :, farm], past[..., farm], inputs[coming, :, farm])
        if start >= first:
            smooth = winds.around(means.swapaxes(0, 1), [-1, 0, 0, 1]).swapaxes(0, 1)
            gap, errors = np.nan_to_num(last - smooth[:, 0])[:, None], past - smooth
            slopes = np.nansum(errors * gap, axis=(0, 2)) / (np.isfinite(errors) * gap**2).sum(axis=(0, 2))
            centre = np.clip(smooth + slopes[:, None] * gap, 0, 1)
            corrected[coming], quantiles[coming] = centre[coming], _dressed(centre, past, centre[coming])
    return quantiles[first:], corrected[first:]


def _inputs(steps: Sequence[Step]) -> tuple[Single, Array]:
    """(step, lead, farm, input), and the last reading (step, farm)."""
    farms = len(steps[0].outlook.sites)
    before, readings = np.full((winds.CONTEXT, farms, winds.CHANNELS), np.nan, np.float32), np.full((24, farms), np.nan)
    others = np.array([np.delete(np.arange(farms), farm) for farm in range(farms)])
    rows, last = [], []
    for step in steps:
        assert step.observed is not None
        outlook, (newest, older) = step.outlook, winds.newest_and_older(step.outlook.weather[LEADING])
        series, hours = np.concatenate([before, newest]), np.arange(outlook.origin - 23, outlook.hours[-1] + 1)
        own, shared = winds.own_traits(series, hours)[24:], winds.shared_traits(series)[24:]
        near = winds.with_neighbours(own, shared, shared[:, others], np.ones(others.shape))
        lead, speeds = (outlook.hours - outlook.origin)[:, None], shared[..., 0].T[..., None]
        recent = readings[-1], readings[-2], readings[-6:].mean(axis=0), readings.mean(axis=0), before[-1, :, 0]
        more = np.broadcast_arrays(lead, outlook.mean, older[..., 0], outlook.variance, *speeds, *recent)
        rows.append(np.dstack([near, *more]).astype(np.float32))
        last.append(readings[-1])
        before = np.concatenate([before, newest[: len(step.observed)]])[-24:]
        readings = np.concatenate([readings, step.observed / outlook.sites.capacity])[-24:]
    return np.array(rows), np.array(last)


def _trees(inputs: Single, past: Array, coming: Single) -> Array:
    known = np.random.default_rng(0).permutation(np.argwhere(np.isfinite(past)))[:MOST_ROWS]
    trees = lightgbm.train(SETTINGS, lightgbm.Dataset(inputs[*known.T], past[*known.T]), TREES)
    return np.reshape(trees.predict(coming.reshape(-1, coming.shape[-1]), num_threads=1), coming.shape[:2])


def _dressed(centres: Array, past: Array, coming: Array) -> Array:
    quantiles = np.empty((*coming.shape, len(LEVELS)))
    bands = np.searchsorted(LEAD_BANDS, np.arange(1, coming.shape[1] + 1))
    for band in (bands == number for number in np.unique(bands)):
        known = np.isfinite(centres[:, band] + past[:, band])
        centre, errors = centres[:, band][known], (past - centres)[:, band][known]
        groups = np.array_split(np.argsort(centre), int(np.clip(len(centre) // 300, 1, 30)))
        middles = [centre[group].mean() for group in groups]
        table = np.array([np.quantile(errors[group], LEVELS) for group in groups])
        quantiles[:, band] = np.stack([np.interp(coming[:, band], middles, column) for column in table.T], axis=-1)
    return np.clip(coming[..., None] + quantiles, 0, 1)
