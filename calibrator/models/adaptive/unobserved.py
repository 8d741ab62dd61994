"""Forecasts where nothing is observed, by kriging the stations' departures from their block and their latest errors."""

from dataclasses import replace

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.models.adaptive.belief import Belief
from calibrator.models.adaptive.guidance import GUIDANCE, read_weather
from calibrator.models.adaptive.recent import SILENT_HOURS, Recent
from calibrator.models.adaptive.regression import GUESS_WORTH, Posterior
from calibrator.models.correlation import Correlation, departure_correlation
from calibrator.models.draws import correlated_draws
from calibrator.models.interface import Outlook, State

TARGETS_AT_ONCE = 500  # keeps the regressors in the processor's cache


def at_targets(state: State, belief: Belief, outlook: Outlook, targets: Outlook, passing: Correlation) -> Array:
    """The location and the scale, (2, lead, target). `passing` is the correlation of the errors."""
    stations, guidance, design = outlook.sites, belief.guidance, GUIDANCE.design(state)
    reliability = _reliability(guidance, design)
    covariance = _departure_covariance(guidance, reliability)
    lasting = departure_correlation(stations, guidance.departures, design, reliability)
    reporting = (belief.recent.silence < SILENT_HOURS).astype(float)
    result = np.empty((2, *targets.mean.shape))
    for first in range(0, len(targets.sites), TARGETS_AT_ONCE):
        some = slice(first, first + TARGETS_AT_ONCE)
        where = targets.take(some)
        weather = read_weather(where, outlook)
        weights, unexplained = lasting.krige(stations, reliability, where.sites)
        error_weights, _ = passing.krige(stations, reporting, where.sites)
        coefficients = [posterior.block + weights @ posterior.departures for posterior in belief.posteriors]
        on_block = np.clip(1 - weights.sum(1), 0, 1)
        doubt = unexplained * _variance(weather.regressors, covariance)
        doubt += on_block**2 * _variance(weather.regressors, guidance.block_covariance)
        issued = belief.issue(weather, _kriged_recent(belief, weights, error_weights), coefficients, doubt)
        result[:, :, some] = issued.location, issued.scale
    return result


def target_draws(draws: Array, stations: Sites, targets: Outlook, passing: Correlation) -> Array:
    """The stations' draws kriged, and the rest of the variance filled with draws that last longer, as a bias does."""
    own = correlated_draws(targets, draws.shape[-1], persistence=0.9)
    if not own.size:
        return own
    weights, unexplained = passing.krige(stations, np.ones(len(stations)), targets.sites)
    return weights @ draws + np.sqrt(unexplained)[:, None] * own


def _kriged_recent(belief: Belief, departure_weights: Array, error_weights: Array) -> Recent:
    """A target has no reading of its own, so it is silent for ever; its neighbours' errors still reach it."""
    mean = belief.typical.mean_observed
    usual = mean + departure_weights @ (belief.recent.usual - mean)
    return replace(belief.recent.weighted(error_weights), usual=usual, silence=np.full(len(usual), np.inf))


def _variance(regressors: Array, covariance: Array) -> Array:
    return np.einsum("ltk,ltk->lt", regressors @ covariance, regressors)


def _reliability(posterior: Posterior, design: Array) -> Array:
    """(station,), the share of its departure's effect on the forecasts that a station's data have settled."""
    left = np.tensordot(posterior.own_covariance, design, 2)
    whole = float(posterior.departure_variance @ design.diagonal())
    return np.clip((whole - left) / max(whole, 1e-12), 0, 1)


def _departure_covariance(posterior: Posterior, reliability: Array) -> Array:
    """The stations' mean E[δ δ′], drawn toward D. Unlike D it knows that a low slope brings a high constant."""
    departures = posterior.departures
    squares = (departures.T * reliability) @ departures + np.tensordot(reliability, posterior.own_covariance, 1)
    return (squares + GUESS_WORTH * np.diag(posterior.departure_variance)) / (reliability.sum() + GUESS_WORTH)
