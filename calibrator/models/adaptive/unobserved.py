"""Forecasts where nothing is observed, by kriging the stations' departures from their block and their latest errors."""

from dataclasses import dataclass, replace

import numpy as np

from calibrator.models.adaptive.belief import Belief, issue
from calibrator.models.adaptive.correlation import Correlation, departure_correlation
from calibrator.models.adaptive.guidance import GUIDANCE, read_weather
from calibrator.models.adaptive.regression import GUESS_WORTH, Posterior
from calibrator.models.draws import correlated_draws
from calibrator.models.interface import Array, Outlook, State
from calibrator.models.sites import Sites

TARGETS_AT_ONCE = 500  # keeps the regressors in the processor's cache


@dataclass(frozen=True)
class Kriged:
    """A regression's coefficients at unobserved places."""

    posterior: Posterior
    weights: Array  # (target, station)
    unexplained: Array  # (target,), the share of the departures' covariance that is left
    departures: Array  # (term, term), that covariance

    def mean(self, regressors: Array) -> Array:
        block = self.posterior.block
        return np.einsum("ltk,tk->lt", regressors, block + self.weights @ (self.posterior.stations - block))

    def variance(self, regressors: Array) -> Array:
        def quadratic(covariance: Array) -> Array:
            return np.einsum("ltk,ltk->lt", regressors @ covariance, regressors)

        leaning = np.clip(1 - self.weights.sum(1), 0, 1)
        return self.unexplained * quadratic(self.departures) + leaning**2 * quadratic(self.posterior.block_covariance)


def at_targets(
    state: State, belief: Belief, outlook: Outlook, targets: Outlook, errors: Correlation
) -> tuple[Array, Array]:
    """The location and scale, (lead, target)."""
    stations, posterior, usual = outlook.sites, belief.guidance, belief.typical.mean_observed
    design = GUIDANCE.design(state)
    reliability = _reliability(posterior, design)
    covariance = _departure_covariance(posterior, reliability)
    lasting = departure_correlation(stations, posterior.stations - posterior.block, design, reliability)
    location, scale = np.empty((2, *targets.mean.shape))
    for first in range(0, len(targets.sites), TARGETS_AT_ONCE):
        some = slice(first, first + TARGETS_AT_ONCE)
        where = targets.take(some)
        weights, unexplained = lasting.krige(stations, reliability, where.sites)
        passing, _ = errors.krige(stations, (belief.recent.silence < 24).astype(float), where.sites)
        guidance, correction, noise = (
            Kriged(fitted, weights, unexplained, covariance) for fitted in (posterior, belief.correction, belief.scale)
        )
        recent = replace(
            belief.recent.weighted(passing),
            usual=usual + weights @ (belief.recent.usual - usual),
            silence=np.full(len(where.sites), np.inf),
        )
        issued = issue(read_weather(where, outlook), recent, belief.typical, guidance, correction, noise)
        location[:, some], scale[:, some] = issued.location, issued.scale
    return location, scale


def target_draws(draws: Array, stations: Sites, targets: Outlook, errors: Correlation) -> Array:
    """The stations' draws kriged, and the rest of the variance filled with draws that last longer, as a bias does."""
    own = correlated_draws(targets, draws.shape[-1], persistence=0.9)
    if not own.size:
        return own
    weights, unexplained = errors.krige(stations, np.ones(len(stations)), targets.sites)
    return weights @ draws + np.sqrt(unexplained)[:, None] * own


def _reliability(posterior: Posterior, design: Array) -> Array:
    """(station,), the share of its departure's effect on the forecasts that a station's data have settled."""
    left = np.tensordot(posterior.own_covariance, design, 2)
    whole = float(posterior.departure_variance @ design.diagonal())
    return np.clip((whole - left) / max(whole, 1e-12), 0, 1)


def _departure_covariance(posterior: Posterior, reliability: Array) -> Array:
    """The stations' mean E[δ δ′], drawn toward D. Unlike D it knows that a low slope brings a high constant."""
    departures = posterior.stations - posterior.block
    squares = (departures.T * reliability) @ departures + np.tensordot(reliability, posterior.own_covariance, 1)
    return (squares + GUESS_WORTH * np.diag(posterior.departure_variance)) / (reliability.sum() + GUESS_WORTH)
