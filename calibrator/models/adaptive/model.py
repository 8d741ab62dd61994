"""The `adaptive` model behind the common interface."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND, Family, Variable
from calibrator.models.adaptive import learning
from calibrator.models.adaptive.belief import Belief
from calibrator.models.adaptive.guidance import newest_run_share, read_weather
from calibrator.models.adaptive.scenarios import learned_draws, unpack_errors
from calibrator.models.adaptive.shape import Shape
from calibrator.models.adaptive.unobserved import at_targets, target_draws
from calibrator.models.correlation import error_correlation
from calibrator.models.interface import Outlook, Prediction, State


@dataclass(frozen=True)
class Adaptive:
    """Speed is location + scale × error, censored at calm. All three are learned, and there is nothing to set."""

    suits: ClassVar[tuple[Family, ...]] = ("speed",)
    variable: Variable = WIND

    def start(self, sites: Sites) -> State:
        return learning.start(len(sites))

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        return learning.update(state, outlook, observed)

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        belief = Belief.of(state, outlook)
        errors = unpack_errors(state["station_errors"])
        correlation = error_correlation(outlook.sites, errors.reshape(len(errors), -1, 24))
        draws = learned_draws(errors, outlook, members)
        if targets is None:
            issued = belief.at_stations(read_weather(outlook, outlook))
            location, scale = issued.location, issued.scale
        else:
            location, scale = at_targets(state, belief, outlook, targets, correlation)
            heard = np.flatnonzero(np.isfinite(errors).any(1))
            draws = target_draws(draws[:, heard], outlook.sites.take(heard), targets, correlation)
        parameters = {
            "lambda": 1.0,  # no Box-Cox transform: the learned scale and shape do its work
            "phi": correlation.decay,
            "speed_ratio": float(belief.typical.mean_observed / belief.typical.forecast),
            "newest_run_share": newest_run_share(outlook, belief.guidance.block),
        }
        return replace(Shape(state["shape_counts"]).predict(location, scale, levels, draws), parameters=parameters)
