"""How alike two places are, by their distance: in their passing errors, and in their lasting departures."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.models.kriging import kriging_weights

RANGES_KM = 12.5 * 2.0 ** np.arange(7)
SHARES = np.linspace(0.05, 0.95, 10)
MOST_FIELDS = 10.0  # more would make the fit jump from one of the ranges to the next


class Correlation(NamedTuple):
    """share × exp(−decay × km) between two places. The rest of the variance is each place's own."""

    decay: float
    share: float

    def krige(self, stations: Sites, reliability: Array, targets: Sites) -> tuple[Array, Array]:
        """Weights (target, station), and the share of variance left. `reliability` is from 0 (no data) to 1."""
        nugget = 1 / (self.share * np.maximum(reliability, 1e-9)) - 1
        weights, unexplained = kriging_weights(stations, targets, self.decay, nugget)
        return weights, 1 - self.share * (1 - unexplained)


def error_correlation(sites: Sites, errors: Array) -> Correlation:
    """From normal scores (station, day, hour). Stations with far fewer of them than the others are left out."""
    known = np.isfinite(errors)
    counts, days = known.sum((1, 2)), known.any(2).sum(1)
    used = (counts > counts.max(initial=0) / 2) & (days > 1)
    scaled = np.nan_to_num(errors.reshape(len(errors), errors[:1].size)[used])
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-9
    fields = min(days.max(initial=0), MOST_FIELDS)
    return _fit(sites.take(used), scaled @ scaled.T, fields, Correlation(1 / 200, 0.4))


def departure_correlation(sites: Sites, departures: Array, design: Array, reliability: Array) -> Correlation:
    """Two departures (station, term) are alike as far as they change the forecasts alike. They make about one field."""
    used = reliability > 0.5
    return _fit(sites.take(used), departures[used] @ design @ departures[used].T, 1.0, Correlation(1 / 50, 0.1))


def _fit(sites: Sites, products: Array, fields: float, prior: Correlation) -> Correlation:
    """The posterior mean over a grid, given the products S (site, site) of so many independent Gaussian fields.

    With the variance profiled out, a correlation matrix K has log likelihood −fields (log|K| + n log tr K⁻¹S) / 2.
    """
    if len(sites) < 2 or products.trace() <= 0:
        return prior
    values, vectors = np.linalg.eigh(np.exp(-sites.distances() / RANGES_KM[:, None, None]))
    rotated = (vectors * (products @ vectors)).sum(1)  # (range, site)
    spectrum = SHARES[:, None, None] * (values - 1) + 1  # K's eigenvalues, (share, range, site)
    misfit = fields * (np.log(spectrum).sum(-1) + len(sites) * np.log((rotated / spectrum).sum(-1)))
    misfit += np.log(RANGES_KM * prior.decay) ** 2 + ((SHARES[:, None] - prior.share) / 0.25) ** 2
    belief = softmax(-misfit / 2)
    return Correlation(float(np.exp(-belief.sum(0) @ np.log(RANGES_KM))), float(belief.sum(1) @ SHARES))
