"""Forecasts where nothing is observed, by kriging the stations' departures from their block and their latest errors."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calibrator.models.adaptive.belief import Belief, issue
from calibrator.models.adaptive.guidance import GUIDANCE, read_weather
from calibrator.models.adaptive.regression import PRIOR_STATIONS, Posterior
from calibrator.models.draws import correlated_draws
from calibrator.models.interface import Array, Outlook, State
from calibrator.models.kriging import kriging_weights
from calibrator.models.sites import Sites

RANGES_KM = 5 * 2 ** np.arange(0, 8.1, 0.5)
TARGETS_AT_ONCE = 500  # keeps the regressors in the processor's cache


class Correlation(NamedTuple):
    """share × exp(−decay × km) between two places. The rest of the variance is each place's own."""

    decay: float
    share: float

    def krige(self, stations: Sites, reliability: Array, targets: Sites) -> tuple[Array, Array]:
        """Weights (target, station), and the share of variance left. `reliability` is from 0 (no data) to 1."""
        nugget = 1 / (self.share * np.maximum(reliability, 1e-9)) - 1
        weights, unexplained = kriging_weights(stations, targets, self.decay, nugget)
        return weights, 1 - self.share * (1 - unexplained)


def fit_correlation(sites: Sites, products: Array, worth: Array, prior: Correlation) -> Correlation:
    """Fit the pairs' standardised `products` (site, site), each with precision `worth`, by penalised least squares."""
    pairs = np.triu_indices(len(sites), 1)
    products, worth = products[pairs], worth[pairs]
    curves = np.exp(-sites.distances()[pairs] / RANGES_KM[:, None])
    firmness = 0.2**-2  # of the prior share; the prior range is good to a factor of e
    precision, pull = curves**2 @ worth + firmness, curves @ (worth * products) + firmness * prior.share
    shares = np.clip(pull / precision, 0.05, 0.95)
    misfit = shares**2 * precision - 2 * shares * pull + np.log(RANGES_KM * prior.decay) ** 2
    belief = np.exp((misfit.min() - misfit) / 2)
    belief /= belief.sum()
    return Correlation(float(np.exp(-belief @ np.log(RANGES_KM))), float(belief @ shares))


def error_correlation(sites: Sites, errors: Array) -> Correlation:
    """From normal scores (station, hour)."""
    known = np.isfinite(errors).astype(np.float32)
    filled = np.nan_to_num(errors).astype(np.float32)
    squares = filled**2 @ known.T
    products = filled @ filled.T / np.sqrt(squares * squares.T + 1e-6)
    return fit_correlation(sites, products, known @ known.T / 24, Correlation(1 / 200, 0.4))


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
    stations, posterior = outlook.sites, belief.guidance
    reliability = 1 - posterior.own_covariance[:, 1, 1] / posterior.departure_variance[1]
    covariance = _departure_covariance(posterior, reliability)
    lasting = _departure_correlation(stations, posterior, GUIDANCE.design(state), reliability)
    location, scale = np.empty((2, *targets.mean.shape))
    for first in range(0, len(targets.sites), TARGETS_AT_ONCE):
        some = slice(first, first + TARGETS_AT_ONCE)
        where = targets.take(some)
        weights, unexplained = lasting.krige(stations, reliability, where.sites)
        passing, _ = errors.krige(stations, 1.0 * (belief.recent.silence < 24), where.sites)
        guidance, correction, noise = (
            Kriged(fitted, weights, unexplained, covariance) for fitted in (posterior, belief.correction, belief.scale)
        )
        recent = replace(
            belief.recent.weighted(passing),
            usual=belief.typical.observed + weights @ (belief.recent.usual - belief.typical.observed),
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


def _departure_covariance(posterior: Posterior, reliability: Array) -> Array:
    """The mean of E[δ δ′] over the stations, drawn toward D. Unlike D it knows that a low slope brings a high constant."""
    departures = posterior.stations - posterior.block
    squares = (departures.T * reliability) @ departures + np.tensordot(reliability, posterior.own_covariance, 1)
    return (squares + PRIOR_STATIONS * np.diag(posterior.departure_variance)) / (reliability.sum() + PRIOR_STATIONS)


def _departure_correlation(stations: Sites, posterior: Posterior, design: Array, reliability: Array) -> Correlation:
    """Two departures are alike as far as they change the forecasts alike."""
    departures = posterior.stations - posterior.block
    products = departures @ design @ departures.T
    products *= reliability.sum() / max(products.trace(), 1e-12)
    return fit_correlation(stations, products, np.outer(reliability, reliability), Correlation(1 / 40, 0.3))
