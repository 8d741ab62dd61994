"""What a block's state says: the three regressions solved, and the forecast that they make together."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calibrator.core.arrays import Array
from calibrator.models.adaptive.correction import CORRECTION, correction_regressors
from calibrator.models.adaptive.guidance import GUIDANCE, Weather
from calibrator.models.adaptive.recent import Recent, summarise
from calibrator.models.adaptive.regression import Posterior, predict
from calibrator.models.adaptive.scale import SCALE, scale_regressors
from calibrator.models.adaptive.scenarios import unpack_errors
from calibrator.models.adaptive.typical import Typical
from calibrator.models.interface import Outlook, State

SURPRISE_HOURS = 96  # older errors would have next to no weight in `Recent.surprise`
NOISE_RANGE = np.log([0.03, 20])  # relative to the first guess


class Issued(NamedTuple):
    """A forecast, with all that is needed to learn from it later. The first axes are (lead, site)."""

    guidance_regressors: Array
    correction_regressors: Array
    scale_regressors: Array
    guidance: Array  # m/s
    location: Array  # m/s, the corrected guidance
    log_noise: Array  # the third regression's value
    noise: Array  # m/s, the scale if the coefficients were known
    scale: Array  # m/s


@dataclass(frozen=True)
class Belief:
    typical: Typical
    guidance: Posterior
    correction: Posterior
    scale: Posterior
    recent: Recent

    @classmethod
    def of(cls, state: State, outlook: Outlook) -> "Belief":
        typical = Typical.of(state["typical_sums"], outlook)
        observed, residuals = state["station_observed"].astype(float), state["station_residuals"].astype(float)
        errors = unpack_errors(state["station_errors"][:, -SURPRISE_HOURS:])
        return cls(
            typical,
            GUIDANCE.solve(state, response=typical.observed, speed=typical.forecast),
            CORRECTION.solve(state, response=typical.observed, speed=typical.observed),
            SCALE.solve(state),
            summarise(outlook.sites, observed, residuals, errors, typical),
        )

    @property
    def posteriors(self) -> tuple[Posterior, Posterior, Posterior]:
        return self.guidance, self.correction, self.scale

    def at_stations(self, weather: Weather) -> Issued:
        coefficients = [posterior.stations for posterior in self.posteriors]
        return self.issue(weather, self.recent, coefficients, self.guidance.variance(weather.regressors))

    def issue(self, weather: Weather, recent: Recent, coefficients: list[Array], doubt: Array) -> Issued:
        """Each regression builds on the one before. `doubt` is the variance that the guidance's coefficients leave."""
        guidance = np.where(np.isnan(weather.speed), np.nan, predict(weather.regressors, coefficients[0]))
        for_correction = correction_regressors(guidance, recent)
        location = guidance + predict(for_correction, coefficients[1])
        for_scale = scale_regressors(location, weather, recent, self.typical)
        log_noise = np.clip(predict(for_scale, coefficients[2]), *NOISE_RANGE)
        noise = (0.4 + 0.25 * self.typical.observed) * np.exp(log_noise)  # a first guess, times what was learned
        scale = np.sqrt(noise**2 + doubt)
        return Issued(weather.regressors, for_correction, for_scale, guidance, location, log_noise, noise, scale)
