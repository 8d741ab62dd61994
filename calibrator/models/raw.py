"""The weather model's own forecast, as a reference."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND, Family, Variable
from calibrator.models.draws import correlated_draws
from calibrator.models.interface import Outlook, Prediction, State
from calibrator.models.normal import Latent


@dataclass(frozen=True)
class Raw:
    """A censored normal with the ensemble's mean and variance; with one member, that member. It learns nothing."""

    suits: ClassVar[tuple[Family, ...]] = ("speed", "unbounded", "amount")
    variable: Variable = WIND

    def start(self, sites: Sites) -> State:
        return {}

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        return state

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        where = outlook if targets is None else targets
        latent = Latent(self.variable)
        mean, variance = latent.moments(where)
        return latent.predict(mean, np.sqrt(variance), levels, correlated_draws(where, members))
