"""The paper's models by a filter whose state is carried from cycle to cycle."""

from dataclasses import dataclass, replace

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND, Variable
from calibrator.models.interface import Outlook, Prediction, State
from calibrator.models.paper import design, persistence
from calibrator.models.paper.filtering import Belief
from calibrator.models.paper.predictive import Estimate, predict
from calibrator.models.paper.settings import Variant
from calibrator.models.paper.tracking import PRIOR_INFORMATION, STRIDE_HOURS, Tracker
from calibrator.models.window import empty_window, slide_window


@dataclass(frozen=True)
class FilterModel:
    """A static model keeps its window too, and its coefficients are fitted to that at each forecast."""

    variant: Variant
    variable: Variable = WIND

    def start(self, sites: Sites) -> State:
        return {
            **Belief.prior()._asdict(),
            "parameters": self._tracker(sites).first_parameters(),
            "information": PRIOR_INFORMATION.copy(),
            "standard": design.standards(sites),
            **persistence.start(sites),
            **({} if self.variant.dynamic else empty_window(sites, self.variant.window_hours)),
        }

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        if not len(observed):
            return state
        standard = np.where(np.isnan(state["standard"]), design.standards(outlook.sites), state["standard"])
        series = design.observed_series(outlook, observed, standard)
        tracker, residuals = self._tracker(outlook.sites), np.empty(observed.shape)
        belief, parameters, information = _belief(state), state["parameters"], state["information"]
        for first in range(0, len(observed), STRIDE_HOURS):
            hours = slice(first, first + STRIDE_HOURS)
            belief, parameters, information, residuals[hours] = tracker.step(
                belief, parameters, information, series[hours]
            )
        return {
            **belief._asdict(),
            "parameters": parameters,
            "information": information,
            "standard": standard,
            **persistence.update(state, residuals, self.variant.fading ** len(observed)),
            **({} if self.variant.dynamic else slide_window(state, outlook, observed)),
        }

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        estimate = self.estimate(state, outlook)
        return replace(predict(estimate, outlook, levels, members, targets), parameters=estimate.named(self.variant))

    def estimate(self, state: State, outlook: Outlook) -> Estimate:
        tracker, belief = self._tracker(outlook.sites), _belief(state)
        if not self.variant.dynamic:
            window = design.window_series(state, outlook, state["standard"])
            if window.is_informative(self.variant.calm_threshold):
                belief = tracker.run(Belief.prior(), state["parameters"], window, discounts=(1, 1, 1)).belief
        power, decay, spread_ratio = tracker.unpack(state["parameters"])
        if not design.known_spread(outlook.variance).any():
            spread_ratio = 0.0
        return Estimate(
            mean=belief.mean,
            covariance=belief.variance * belief.covariance,
            evolution=belief.variance * belief.evolution,
            beta=(belief.variance, belief.variance * spread_ratio),
            degrees=float(belief.precision[0]),
            power=power,
            decay=decay,
            calm=self.variant.calm_threshold,
            standard=state["standard"],
            persistence=persistence.Persistence.of(state),
        )

    def _tracker(self, sites: Sites) -> Tracker:
        return Tracker(self.variant, design.separations(sites))


def _belief(state: State) -> Belief:
    return Belief(*(state[name] for name in Belief._fields))
