"""The `adaptive` model behind the common interface."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND, Family, Variable
from calibrator.models.adaptive import learning
from calibrator.models.adaptive.belief import Belief, Issued, at_stations
from calibrator.models.adaptive.format_1 import carried_on
from calibrator.models.adaptive.guidance import guidance_name, newest_run_share
from calibrator.models.adaptive.shape import Shape
from calibrator.models.adaptive.unobserved import at_targets
from calibrator.models.interface import Outlook, Prediction, State
from calibrator.models.paths import Paths


@dataclass(frozen=True)
class Adaptive:
    """A value is location + scale × error, and a speed is censored at calm. All is learned; there is nothing to set."""

    suits: ClassVar[tuple[Family, ...]] = ("speed", "unbounded")
    variable: Variable = WIND

    def start(self, sites: Sites) -> State:
        return learning.start(len(sites))

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        return learning.update(carried_on(state, outlook), outlook, observed, self.variable)

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        state = carried_on(state, outlook)
        (belief, issued), paths = at_stations(state, outlook, self.variable), Paths.of(state, outlook)
        correlation = paths.correlation(outlook.sites)
        if targets is None:
            margins = issued.margins
        else:
            longest_known = max(belief.weather, key=belief.typical.pairs)
            margins = at_targets(belief, issued.posteriors[guidance_name(longest_known)], targets, correlation)
        draws = paths.draws(outlook, members, targets)
        prediction = Shape(state["shape_counts"]).predict(margins, belief.typical.calm, levels, draws)
        # There is no Box-Cox transform: the learned scale and shape do its work.
        return replace(prediction, parameters={"lambda": 1.0, "phi": correlation.decay, **_learned(belief, issued)})


def _learned(belief: Belief, issued: Issued) -> dict[str, float]:
    typical, mixture, (first, weather) = belief.typical, issued.mixture, next(iter(belief.weather.items()))
    parameters = {"newest_run_share": newest_run_share(weather.runs.ages, issued.posteriors[guidance_name(first)])}
    if typical.is_speed:
        parameters["speed_ratio"] = typical.mean_observed / typical.forecast(first)
    if len(mixture.models) > 1 and (covered := np.isfinite(mixture.mean)).any():
        for model, weights in zip(mixture.models, issued.weights, strict=True):
            parameters[f"weight_of_{model}" if model else "leading_weight"] = float(weights[covered].mean())
    return parameters
