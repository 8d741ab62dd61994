"""The second regression, where there are several weather models: what each is worth, by station and lead.

It starts from a weighted mean of the guidance that is present, and regresses on each one's departure from that mean.
An absent weather model departs by 0, so the weights of the others still add up to 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibrator.core.arrays import Array
from calibrator.models.adaptive.frame import Frame
from calibrator.models.adaptive.names import Names
from calibrator.models.adaptive.regression import Posterior, Regression, Regressors, Term
from calibrator.models.adaptive.typical import Typical

STALE_HOURS = 72.0  # a run that is this much older than another starts with 1 / e of its weight
PRIORS = {"constant": Term(0.02, 0.01, pure=True), "agreement": Term(0.1, 0.03)}
WEIGHTS = {"weight": (0.18, 0.05), "weight_by_lead": (0.12, 0.03)}  # at the block and the station, among `FEW` models
FEW = 3
UNBOUNDED = {"agreement": Term(0.03, 0.01)}


def blend_of(typical: Typical) -> Regression:
    """Among many weather models each has a small weight, and so less room to depart from it."""
    room = min(FEW / len(typical.models), 1)
    weights = {name: Term(room * block, room * station, optional=True) for name, (block, station) in WEIGHTS.items()}
    priors = PRIORS | weights | ({} if typical.is_speed else UNBOUNDED)
    return Regression("blend", priors, typical.observed, typical.observed)


@dataclass(frozen=True)
class Mixture:
    """Arrays are (model, lead, site)."""

    models: Names
    guidance: Array  # NaN where absent
    trust: Array  # before anything is learned; 1 for the best, 0 where absent

    @classmethod
    def of(cls, typical: Typical, guides: Mapping[str, tuple[Array, Array, Array]]) -> "Mixture":
        """From each present weather model's guidance, its doubt and its age. A newcomer has to earn its trust."""
        models = tuple(dict.fromkeys([*typical.models, *guides]))
        absent = np.full(np.shape(next(iter(guides.values()))), np.nan)
        guidance, doubt, age = np.stack([guides.get(name, absent) for name in models], axis=1)
        trust = np.where(np.isnan(guidance), 0, np.exp(-age / STALE_HOURS) / (1 + doubt / typical.noise**2) ** 4)
        return cls(models, guidance, trust / np.maximum(trust.max(0), 1e-300))

    @cached_property
    def shares(self) -> Array:
        return self.trust / np.maximum(self.trust.sum(0), 1)

    def average(self, values: Mapping[str, Array]) -> Array:
        """Of what some of the weather models say; the others count as 0."""
        if len(self.models) == 1:
            return values[self.models[0]]
        return np.nansum([self.shares[self.models.index(name)] * own for name, own in values.items()], axis=0)

    @cached_property
    def mean(self) -> Array:
        return np.where(self.trust.any(0), np.nansum(self.shares * self.guidance, 0), np.nan)

    @cached_property
    def departures(self) -> Array:
        return np.nan_to_num(self.guidance - self.mean)

    @property
    def disagreement(self) -> Array:
        return np.sqrt((self.shares * self.departures**2).sum(0))

    def regressors(self, frame: Frame, usual: Array) -> Regressors:
        """Each guidance is drawn toward the usual. Where several agree on an anomaly, less of that is needed."""
        regressors = {"constant": np.ones(1), "agreement": (1 - (self.shares**2).sum(0)) * (self.mean - usual)}
        for model, departure in zip(self.models, self.trust * self.departures, strict=True):
            regressors |= {term: by_lead * departure for term, by_lead in _terms(model, frame).items()}
        return regressors

    def judged(self, frame: Frame, posterior: Posterior, coefficients: Array) -> tuple[Array, dict[str, float], Array]:
        """The learned weights; the variance of each one's departure; and that of the gap to a blend that lacks none."""
        named = dict(zip(posterior.terms, coefficients.T, strict=True))
        gains = [sum(named[term] * by_lead for term, by_lead in _terms(model, frame).items()) for model in self.models]

        def weights(trust: Array) -> Array:
            shares, gain = trust / np.maximum(trust.sum(0), 1), trust * gains
            return shares + gain - shares * gain.sum(0)

        at = [posterior.terms.index(f"weight:{model}") for model in self.models]
        covariance = posterior.moments[np.ix_(at, at)]
        present = weights(self.trust)
        gap = weights(np.ones_like(self.trust)) - present
        lack = np.maximum((np.tensordot(covariance, gap, 1) * gap).sum(0), 0)
        return present, dict(zip(self.models, covariance.diagonal(), strict=True)), lack


def _terms(model: str, frame: Frame) -> dict[str, Array]:
    """A weather model's terms, with how each depends on the lead."""
    by_lead = {"hours": np.maximum(1 - frame.ahead / 8, 0), "day": np.maximum(1 - frame.ahead / 23, 0)}
    by_lead |= {str(lead): ramp for lead, ramp in frame.ramps.items()}
    terms = {f"weight_by_lead:{name}:{model}": values for name, values in by_lead.items()}
    return {f"weight:{model}": np.ones(frame.ahead.shape), **terms}
