"""The forecast: a normal latent value for each hour and site, taken back through Box-Cox and censored."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox, ndtr, ndtri

from calibrator.core.arrays import Array
from calibrator.core.compiled import kernel
from calibrator.models.censoring import box_cox, inverse_box_cox
from calibrator.models.draws import correlated_draws
from calibrator.models.interface import Outlook, Prediction
from calibrator.models.paper import design
from calibrator.models.paper.families import Habits
from calibrator.models.paper.persistence import Persistence
from calibrator.models.paper.settings import Variant

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)
REACH = 5.0  # standard deviations over which the mean is integrated
RAW_DEGREES = 2.0  # readings' worth of belief in the raw forecast's error


@dataclass(frozen=True)
class Estimate:
    """All that a forecast needs to know, at its origin."""

    mean: Array  # (regressor,), of θ
    covariance: Array  # (regressor, regressor)
    evolution: Array  # (regressor, regressor), W, held for every step ahead
    beta: tuple[float, float]
    degrees: float  # of freedom behind β
    power: float
    decay: float  # per km; infinite for independent stations
    calm: float
    standard: Array  # see `design.standards`
    persistence: Persistence
    habits: Habits
    step: int  # hours; 1 unless the variable is a sum

    def named(self, variant: Variant) -> dict[str, float]:
        """The parameters that the variant has. Where the variance is constant, it is β0."""
        values = {"lambda": self.power, "phi": self.decay, "beta0": self.beta[0], "beta1": self.beta[1]}
        return {name: float(values[name]) for name in variant.parameters}


def predict(estimate: Estimate, outlook: Outlook, levels: Array, members: int, targets: Outlook | None) -> Prediction:
    place = outlook if targets is None else targets
    habits = estimate.habits
    forecast, spread = habits.predictors(place.mean, design.known_spread(place.variance))
    rows = design.regressors(place.sites, place.hours, forecast, estimate.standard, estimate.step)
    if targets is not None:
        _hold_geography(rows, design.regressors(outlook.sites, outlook.hours, outlook.mean, estimate.standard))
    leads, widening = np.arange(1, len(rows) + 1) / estimate.step, estimate.persistence.widening(len(rows))
    ahead = np.multiply.outer(widening, estimate.covariance) + np.multiply.outer(leads, estimate.evolution)
    level, doubt = rows @ estimate.mean, np.maximum(np.einsum("ksa,ksa->ks", rows @ ahead, rows), 1e-300)
    noise = estimate.beta[0] + estimate.beta[1] * design.known_spread(spread)

    # Where the coefficients say less than the raw forecast would, as on a cold start, lean on that.
    raw_doubt = (habits.raw_error * np.maximum(place.mean, habits.light) ** estimate.power) ** 2
    raw = boxcox(np.maximum(place.mean, estimate.calm), estimate.power)
    raw -= habits.dryness * np.sqrt(raw_doubt) / (1 + np.maximum(place.mean, 0))
    trust = np.minimum(raw_doubt / doubt, 1)
    level, doubt = raw + trust * (level - raw), trust * doubt
    noise = noise + (raw_doubt - noise) * RAW_DEGREES / (RAW_DEGREES + estimate.degrees)

    sites = None if targets is None else targets.sites
    shift, left = estimate.persistence.errors(outlook.sites, sites, estimate.decay, len(rows))
    location, scale = level + np.sqrt(noise) * shift, np.sqrt(doubt + noise * left)
    quantiles, mean = _speeds(location, scale, ndtri(np.asarray(levels, dtype=float)), estimate.power, estimate.calm)
    zero_probability = ndtr((box_cox(estimate.calm, estimate.power) - location) / scale)
    return Prediction(quantiles, mean, zero_probability, correlated_draws(place, members))


def _hold_geography(rows: Array, at_stations: Array) -> None:
    """A target's geography is held within the stations', where the regression has been seen to work."""
    known, geography = at_stations[..., design.GEOGRAPHY], rows[..., design.GEOGRAPHY]
    np.clip(geography, known.min(axis=(0, 1), initial=0), known.max(axis=(0, 1), initial=0), out=geography)


@kernel
def _speeds(location: Array, scale: Array, deviates: Array, power: float, calm: float) -> tuple[Array, Array]:
    """Quantiles at standard normal `deviates`, and the mean by Gauss-Legendre quadrature above the calm."""
    leads, sites = location.shape
    quantiles, mean = np.full((leads, sites, len(deviates)), np.nan), np.full((leads, sites), np.nan)
    threshold = box_cox(calm, power)
    for k in range(leads):
        for i in range(sites):
            if not math.isfinite(location[k, i]):
                continue
            for j in range(len(deviates)):
                latent = location[k, i] + scale[k, i] * deviates[j]
                quantiles[k, i, j] = inverse_box_cox(latent, power) if latent > threshold else 0.0
            lowest = max((threshold - location[k, i]) / scale[k, i], -REACH)
            half, total = max(REACH + 1 - lowest, 0.0) / 2, 0.0
            for j in range(len(NODES)):
                z = lowest + half * (1 + NODES[j])
                total += WEIGHTS[j] * math.exp(-z * z / 2) * inverse_box_cox(location[k, i] + scale[k, i] * z, power)
            mean[k, i] = total * half / math.sqrt(2 * math.pi)
    return quantiles, mean
