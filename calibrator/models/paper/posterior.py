"""What follows from the draws: the posterior predictive, likelihoods and residuals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import boxcox, log_ndtr

from calibrator.core.arrays import Array
from calibrator.models.paper.chains import Draws, Window
from calibrator.models.paper.design import SIZE, Series, correlation, speeds
from calibrator.models.paper.filtering import log_likelihood


@dataclass(frozen=True)
class Detail:
    """All the unknowns at one draw. Arrays are (hour, station) over the window."""

    power: float
    correlation: Array  # (station, station), H
    level: Array  # F′θ
    variance: Array
    latent: Array  # x

    @property
    def residuals(self) -> Array:
        return (self.latent - self.level) / np.sqrt(self.variance)


@dataclass(frozen=True)
class Posterior:
    window: Window
    chains: Sequence[Draws]

    def predictive(self, ahead: Series, distances: Array, random: np.random.Generator) -> Array:
        """(chain, draw, lead, station): speeds simulated from each draw, exactly as the paper's equations have it."""
        return np.array([self._simulate(draws, ahead, distances, random) for draws in self.chains])

    def deviances(self) -> tuple[Array, float]:
        """−2 log p(y | Θ) at each detailed draw and at the posterior mean. Gaps and calms are integrated out."""
        parameters = np.concatenate([draws.parameters[draws.detailed] for draws in self.chains])
        variances = np.concatenate([draws.variances for draws in self.chains])
        hidden = np.zeros(len(self.window.readings.hidden))
        centre = self._detail(parameters.mean(axis=0), self.paths.mean(axis=0), variances.mean(axis=0), hidden)
        return np.array([self._deviance(detail) for detail in self.details()]), self._deviance(centre)

    def station_log_likelihoods(self) -> Array:
        """(detail, station): the log density of a station's readings, given Θ and the other stations' x."""
        speed, calm, totals = self.window.series.speed, self.window.variant.calm_threshold, []
        for detail in self.details():
            precision = np.linalg.inv(detail.correlation)
            deviation = np.sqrt(detail.variance / precision.diagonal())
            z = detail.residuals @ precision / np.sqrt(precision.diagonal())
            jacobian = (detail.power - 1) * np.log(np.maximum(speed, calm))
            exact = jacobian - z**2 / 2 - np.log(deviation * np.sqrt(2 * np.pi))
            below = log_ndtr(z + (boxcox(calm, detail.power) - detail.latent) / deviation)
            totals.append(np.nansum(np.where(speed <= calm, below, exact), axis=0))
        return np.array(totals)

    def residual_quantiles(self, levels: Array) -> Array:
        """Of the readings' standardised errors, averaged over draws. Under the model they are a standard normal's."""
        seen = np.isfinite(self.window.series.speed)
        return np.mean([np.quantile(detail.residuals[seen], levels) for detail in self.details()], axis=0)

    @cached_property
    def paths(self) -> Array:
        """(detail, hour, regressor), θ."""
        return np.concatenate([draws.paths for draws in self.chains])

    def details(self) -> Iterator[Detail]:
        for draws in self.chains:
            yield from map(self._detail, draws.parameters[draws.detailed], draws.paths, draws.variances, draws.hidden)

    def _detail(self, parameters: Array, path: Array, variances: Array, hidden: Array) -> Detail:
        (power, decay, _, beta1), series = parameters, self.window.series
        latent, (stations, hours, _) = boxcox(series.speed, power), self.window.readings.hidden.T
        latent[hours, stations] = hidden
        level = np.einsum("tsa,ta->ts", series.regressors, path)
        variance = variances[:, None] + beta1 * series.spread
        return Detail(power, correlation(self.window.distances, decay), level, variance, latent)

    def _deviance(self, at: Detail) -> float:
        speed, calm = self.window.series.speed, self.window.variant.calm_threshold
        return -2 * log_likelihood(speed, at.level, at.variance, at.correlation, at.power, calm)

    def _simulate(self, draws: Draws, ahead: Series, distances: Array, random: np.random.Generator) -> Array:
        silent, leads = self.window.silent_hours, len(ahead.spread)
        roots, shocks = _root(draws.evolution), self._variance_shocks(len(draws.parameters), silent + leads, random)
        simulated: Array = np.empty((len(draws.parameters), *ahead.spread.shape))
        for draw, (power, decay, beta0, beta1) in enumerate(draws.parameters):
            steps = random.standard_normal((silent + leads, SIZE)) @ roots[draw]
            path = draws.coefficients[draw] + steps.cumsum(axis=0)[silent:]
            errors = random.standard_normal(ahead.spread.shape) @ np.linalg.cholesky(correlation(distances, decay)).T
            errors *= np.sqrt(beta0 * shocks[draw, silent:, None] + beta1 * ahead.spread)
            latent = np.einsum("tsa,ta->ts", ahead.regressors, path) + errors
            simulated[draw] = speeds(latent, power, self.window.variant.calm_threshold)
        return simulated

    def _variance_shocks(self, draws: int, hours: int, random: np.random.Generator) -> Array:
        """(draw, hour), σ²_(T+k) / σ²_T under the beta-gamma evolution."""
        kept, (length, stations) = self.window.variant.variance_discount, self.window.series.speed.shape
        if kept == 1:
            return np.ones((draws, hours))
        degrees = stations * (1 - kept**length) / (1 - kept)
        shocks = kept / random.beta(kept * degrees / 2, (1 - kept) * degrees / 2, (draws, hours))
        return np.cumprod(shocks, axis=1, dtype=float)


def _root(covariance: Array) -> Array:
    """The symmetric square root of the nearest positive semi-definite matrix, or of each in a stack."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ np.swapaxes(vectors, -1, -2)
