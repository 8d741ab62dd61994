"""What `adaptive` is measured against: EMOS with any predictors, and boosted trees."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.stats import norm

from calibrator.core.arrays import Array

TREES = {"objective": "quantile", "num_leaves": 15, "learning_rate": 0.1, "min_data_in_leaf": 50}
TREES |= {"num_threads": 1, "verbose": -1}
ROUNDS = 80


def fitted_normal(location: Array, log_scale: Array, observed: Array, levels: Array) -> Array:
    """Fit by minimum CRPS to the first days, which are `observed` (day, ...), and give the quantiles of the others.

    `location` and `log_scale` are the predictors (day, ..., predictor) of each.
    """
    days, known = len(observed), np.isfinite(observed)
    x, s = (np.insert(part - part[:days][known].mean(0), 0, 1, axis=-1) for part in (location, log_scale))
    past_x, past_s, y, count = x[:days][known], s[:days][known], observed[known], x.shape[-1]

    def summed_crps(coefficients: Array) -> tuple[float, Array]:
        scale = np.exp(past_s @ coefficients[count:])
        z = (y - past_x @ coefficients[:count]) / scale
        side, bell = 2 * norm.cdf(z) - 1, 2 * norm.pdf(z) - 1 / np.sqrt(np.pi)
        return scale @ (z * side + bell) / len(y), np.append(-side @ past_x, (scale * bell) @ past_s) / len(y)

    plain = np.linalg.lstsq(past_x, y)[0]
    guess = np.concatenate([plain, [np.log(np.std(y - past_x @ plain))], np.zeros(s.shape[-1] - 1)])
    best = minimize(summed_crps, guess, jac=True, method="L-BFGS-B").x
    return (x[days:] @ best[:count])[..., None] + np.exp(s[days:] @ best[count:])[..., None] * norm.ppf(levels)


def tree_features(forecast: Array, observed: Array, *fields: Array) -> Array:
    """(day, lead, station, feature), from a day's forecast, its other fields, and the last day's observations."""
    days, leads, stations = forecast.shape

    def shifted(hours: int) -> Array:
        return forecast[:, np.clip(np.arange(leads) + hours, 0, leads - 1)]

    def mean(values: Array, axis: int) -> Array:
        return np.ma.masked_invalid(values).mean(axis, keepdims=True).filled(np.nan)

    yesterday = np.concatenate([np.full((1, 24, stations), np.nan), observed[:-1, :24]])
    errors = yesterday - np.roll(forecast[:, :24], 1, axis=0)
    usual = pd.DataFrame(yesterday.reshape(days, -1)).rolling(30, min_periods=1).mean().to_numpy()
    hours = np.arange(leads) % 24
    columns = [
        *(forecast, shifted(-1), shifted(1), sum(shifted(hours) for hours in range(-2, 3)) / 5),
        *(shifted(2) - shifted(-2), mean(forecast, 1), mean(forecast, 2)),
        *(hours[:, None], np.arange(leads)[:, None], np.arange(stations), usual.reshape(yesterday.shape)[:, hours]),
        *(yesterday[:, -1:], mean(yesterday, 1), errors[:, -1:], mean(errors[:, -4:], 1), mean(errors, 1)),
        *(mean(mean(errors, 1), 2), *fields),
    ]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def boosted_trees(features: Array, observed: Array, levels: Array, first_day: int, refit_days: int) -> Array:
    """One model for each level, refitted on all that had been observed. Arrays are (day, lead, station, ...)."""
    import lightgbm  # only now, so that it is not in the memory measured for the backtest

    quantiles = np.full((*observed.shape, len(levels)), np.nan)
    valid_day = np.arange(len(observed))[:, None, None] + np.arange(observed.shape[1])[:, None] // 24
    for day in range(first_day, len(observed), refit_days):
        known, coming = np.isfinite(observed) & (valid_day < day), slice(day, day + refit_days)
        past = lightgbm.Dataset(features[known], observed[known], params=TREES)
        for at, level in enumerate(levels):
            trees = lightgbm.train(TREES | {"alpha": level}, past, ROUNDS)
            values = trees.predict(features[coming].reshape(-1, features.shape[-1]), num_threads=1)
            quantiles[coming, ..., at] = values.reshape(observed[coming].shape)
    return np.sort(quantiles)
