"""Forecasts where nothing is observed, by kriging the stations' departures from their block and their latest errors."""

from dataclasses import dataclass, replace

import numpy as np

from calibrator.core.arrays import Array
from calibrator.models.adaptive.belief import Belief
from calibrator.models.adaptive.frame import Frame
from calibrator.models.adaptive.recent import SILENT_HOURS, Recent
from calibrator.models.adaptive.regression import GUESS_WORTH, Posterior
from calibrator.models.correlation import Correlation, departure_correlation
from calibrator.models.interface import Outlook

TARGETS_AT_ONCE = 500  # keeps the regressors in the processor's cache


@dataclass(frozen=True)
class Unobserved:
    """`Places` between the stations."""

    recent: Recent
    weights: Array  # (target, station), of the departures
    unexplained: Array  # (target,), the share of a departure's variance that they leave
    reliability: Array  # (station,)

    def coefficients(self, posterior: Posterior) -> Array:
        return posterior.block + self.weights @ posterior.departures

    def doubt(self, posterior: Posterior, regressors: Array) -> Array:
        on_block = np.clip(1 - self.weights.sum(1), 0, 1)
        own = _variance(regressors, _departure_covariance(posterior, self.reliability))
        return self.unexplained * own + on_block**2 * _variance(regressors, posterior.block_covariance)


def at_targets(belief: Belief, guidance: Posterior, targets: Outlook, passing: Correlation) -> Array:
    """The `margins` of `Issued`, (3, lead, target).

    The departures in one weather model's `guidance` show how alike places are. `passing` is that of the errors.
    """
    stations, design = belief.outlook.sites, guidance.design
    reliability = _reliability(guidance, design)
    lasting = departure_correlation(stations, guidance.departures, design, reliability)
    reporting = (belief.recent.silence < SILENT_HOURS).astype(float)
    result = np.empty((3, *targets.mean.shape))
    for first in range(0, len(targets.sites), TARGETS_AT_ONCE):
        some = slice(first, first + TARGETS_AT_ONCE)
        frame = Frame(targets.take(some), belief.outlook)
        weights, unexplained = lasting.krige(stations, reliability, frame.where.sites)
        error_weights, _ = passing.krige(stations, reporting, frame.where.sites)
        recent = _kriged_recent(belief, weights, error_weights)
        issued = belief.issue(frame, Unobserved(recent, weights, unexplained, reliability))
        result[:, :, some] = issued.margins
    return result


def _kriged_recent(belief: Belief, departure_weights: Array, error_weights: Array) -> Recent:
    """A target has no reading of its own, so it is silent for ever; its neighbours' errors still reach it."""
    mean = belief.typical.mean_observed
    usual = mean + departure_weights @ (belief.recent.usual - mean)
    never = {"silence": np.full(len(usual), np.inf), "days_missed": np.zeros(len(usual))}
    return replace(belief.recent.weighted(error_weights), usual=usual, **never)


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
