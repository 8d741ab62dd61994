"""Rank-normalised split R-hat and bulk effective sample size (Vehtari and others 2021). Draws are (chain, draw)."""

import numpy as np
from scipy.special import ndtri

from calibrator.core.arrays import Array


def r_hat(draws: Array) -> float:
    """The worse of the bulk's and the tails'. One chain is compared with itself, half against half."""
    halves = _halves(draws)
    return max(_scale_reduction(_normal_scores(values)) for values in (halves, np.abs(halves - np.median(halves))))


def effective_size(draws: Array) -> float:
    scores = _normal_scores(_halves(draws))
    length = scores.shape[1]
    spectrum = np.abs(np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)) ** 2
    autocovariance = np.fft.irfft(spectrum)[:, :length].mean(axis=0) / length
    within, total = _variances(scores)
    if not within:
        return 1.0
    autocorrelation = np.append(1, 1 - (within - autocovariance[1:]) / total)
    pairs = autocorrelation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1  # Geyer's initial monotone sequence
    return float(scores.size / max(time, 1 / np.log10(scores.size)))


def _halves(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(values: Array) -> Array:
    _, which, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[which].reshape(values.shape)
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))


def _variances(values: Array) -> tuple[float, float]:
    """Within chains, and the estimate of the whole."""
    within = float(values.var(axis=1, ddof=1).mean())
    return within, within * (1 - 1 / values.shape[1]) + float(values.mean(axis=1).var(ddof=1))


def _scale_reduction(values: Array) -> float:
    within, total = _variances(values)
    return float(np.sqrt(total / within)) if within else np.inf
