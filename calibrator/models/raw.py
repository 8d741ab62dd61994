"""The weather model's own forecast, as a reference."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND, Family, Variable
from calibrator.models.draws import correlated_draws
from calibrator.models.interface import Outlook, Prediction, State
from calibrator.models.normal import Latent, censor, threshold_of
from calibrator.models.power.curve import generic_curve

DEVIATES = ndtri((np.arange(100) + 0.5) / 100)


@dataclass(frozen=True)
class Raw:
    """A censored normal with the ensemble's mean and variance; with one member, that member. It learns nothing."""

    suits: ClassVar[tuple[Family, ...]] = ("speed", "unbounded", "amount", "power")
    variable: Variable = WIND

    def start(self, sites: Sites) -> State:
        return {}

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        return state

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        where, latent = targets or outlook, Latent(self.variable)
        (mean, variance), draws = latent.moments(where), correlated_draws(where, members)
        if not self.variable.has_capacity:
            return latent.predict(mean, np.sqrt(variance), levels, draws)
        # The curve falls again in a storm, so the winds' quantiles are not the power's.
        shares = np.sort(generic_curve(mean[..., None] + np.sqrt(variance)[..., None] * DEVIATES))
        power = censor(shares * where.sites.capacity[:, None], threshold_of(self.variable))
        return Prediction(
            power[..., (levels * len(DEVIATES)).astype(int)], power.mean(-1), (power == 0).mean(-1), draws
        )
