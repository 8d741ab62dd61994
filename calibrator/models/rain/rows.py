"""Regressors beside what the state knows of their coefficients, and the distribution that they make together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibrator.core.arrays import Array, Mask
from calibrator.models.adaptive.evidence import Evidence
from calibrator.models.adaptive.regression import Posterior, Regressors, predict
from calibrator.models.rain.law import Law
from calibrator.models.rain.terms import REGRESSION, SCALE

LOG_SCALE_RANGE = (-3.0, 2.0)
LOGISTIC_VARIANCE = np.pi**2 / 3


@dataclass(frozen=True)
class Rows:
    values: Array  # (row, site, term)
    posterior: Posterior

    @classmethod
    def of(cls, regressors: Regressors, evidence: Evidence) -> "Rows":
        terms, values = REGRESSION.stack(regressors, evidence.terms, np.shape(regressors["amount"]))
        return cls(values, REGRESSION.solve(evidence, terms))

    @cached_property
    def of_scale(self) -> Mask:
        return np.array([term.startswith(SCALE) for term in self.posterior.terms])

    def times(self, for_location: Array | float, for_scale: Array) -> Array:
        """The location's regressors times one factor (row, site), and the log scale's times the other."""
        return self.values * np.where(self.of_scale, for_scale[..., None], np.expand_dims(for_location, -1))

    def law(self, coefficients: Array) -> Law:
        """If these coefficients (site, term) were known to be right."""
        location, log_scale = (predict(self.values, coefficients * part) for part in (~self.of_scale, self.of_scale))
        return Law(location, np.exp(np.clip(log_scale, *LOG_SCALE_RANGE)))

    def issue(self, weights: Array | None = None) -> Law:
        """At the stations or, with kriging `weights` (target, station), between them."""
        posterior = self.posterior
        law = self.law(posterior.stations if weights is None else posterior.block + weights @ posterior.departures)
        # Doubt about the coefficients blurs z where the rain is: at the median, or at the threshold if that is higher.
        gradient = self.times(1 / law.scale, np.maximum(law.threshold, 0))
        if weights is None:
            doubt = posterior.variance(gradient)
        else:
            covariance = posterior.block_covariance + np.diag(posterior.departure_variance)
            doubt = (gradient @ covariance * gradient).sum(-1)
        return Law(law.location, law.scale * np.sqrt(1 + np.minimum(doubt / LOGISTIC_VARIANCE, 1)))
