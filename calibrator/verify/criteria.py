"""The paper's criteria for comparing models. Forecasts and observations are (hour, station); NaN pairs do not count."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from calibrator.core.arrays import Array
from calibrator.verify import rules


def point_criteria(forecast: Array, observed: Array) -> dict[str, float]:
    """MAE, RMSE, Willmott's index of agreement, and RMSE's parts. All are NaN if there is no pair.

    After Lange (2005), each station's mean squared error is bias² + (σ_f − σ_o)² + 2 σ_f σ_o (1 − r). The first two
    terms are the amplitude error and the last is the phase error, so that RMSE² = amplitude² + phase².
    """
    paired = np.isfinite(forecast + observed)
    if not paired.any():
        return dict.fromkeys(("mae", "rmse", "agreement", "amplitude_error", "phase_error"), np.nan)
    f, y = forecast[paired], observed[paired]
    squared, potential = np.mean((f - y) ** 2), np.mean((np.abs(f - y.mean()) + np.abs(y - y.mean())) ** 2)
    stations = [(f_i[k], y_i[k]) for f_i, y_i, k in zip(forecast.T, observed.T, paired.T, strict=True) if k.any()]
    amplitude = sum(len(a) * ((a.mean() - b.mean()) ** 2 + (a.std() - b.std()) ** 2) for a, b in stations) / len(y)
    return {
        "mae": float(np.abs(f - y).mean()),
        "rmse": float(np.sqrt(squared)),
        "agreement": float(1 - squared / potential) if potential else 1.0,
        "amplitude_error": float(np.sqrt(amplitude)),
        "phase_error": float(np.sqrt(max(squared - amplitude, 0))),
    }


def interval_score(lower: Array, upper: Array, observed: Array) -> float:
    """The mean score of the 90% interval."""
    scores = rules.interval_score(lower, upper, observed)
    return float(np.nanmean(scores)) if np.isfinite(scores).any() else np.nan


def dic(deviances: Array, deviance_at_mean: float) -> tuple[float, float]:
    """DIC and the effective number of parameters P_D, from the deviance at each draw."""
    complexity = float(deviances.mean() - deviance_at_mean)
    return float(deviances.mean() + complexity), complexity


def lpml(log_likelihoods: Array) -> float:
    """Σ log CPO_i from (draw, station), where CPO is the harmonic mean likelihood. The paper tabulates totals."""
    return float(np.sum(np.log(len(log_likelihoods)) - logsumexp(-log_likelihoods, axis=0)))


def rank_histogram(draws: Array, observed: Array, random: np.random.Generator) -> NDArray[np.int64]:
    """Counts of the observation's rank among `draws` (draw, hour, station). Ties, as at calms, are split at random."""
    paired = np.isfinite(observed + draws[0])
    below, tied = (draws < observed).sum(axis=0)[paired], (draws == observed).sum(axis=0)[paired]
    position = (below + random.random(len(below)) * (tied + 1)) / (len(draws) + 1)
    return np.histogram(position, rules.BINS, (0, 1))[0]
