"""The paper's models by a filter whose state is carried from cycle to cycle."""

from dataclasses import dataclass, replace

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND, Variable
from calibrator.models.interface import Outlook, Prediction, State
from calibrator.models.paper import design, persistence
from calibrator.models.paper.filtering import Belief
from calibrator.models.paper.history import NEVER, History, covered_hours
from calibrator.models.paper.predictive import Estimate, predict
from calibrator.models.paper.settings import Variant
from calibrator.models.paper.tracking import PRIOR_INFORMATION, STRIDE_HOURS, Tracker
from calibrator.models.window import empty_window


@dataclass(frozen=True)
class FilterModel:
    """A static model keeps its window too, and its coefficients are fitted to that at each forecast."""

    variant: Variant
    variable: Variable = WIND
    keeps_window: bool = False  # even if it is dynamic

    def start(self, sites: Sites) -> State:
        length, habits = self.variant.window_hours, self.variant.habits
        return {
            **Belief.prior(habits.priors)._asdict(),
            "mean": np.pad(habits.first_coefficients, (0, design.SIZE - 2)),
            "parameters": self._tracker(sites).first_parameters(),
            "information": PRIOR_INFORMATION * habits.caution,
            "standard": design.standards(sites),
            **persistence.start(sites),
            **(empty_window(sites, length) if self.keeps_window or not self.variant.dynamic else {}),
            **({"total_ends": np.full(length, NEVER)} if self.variable.is_sum else {}),
        }

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        if not len(observed):
            return state
        history = History.after(outlook, observed, self.variable, state.get("total_ends", [NEVER])[-1])
        standard = np.where(np.isnan(state["standard"]), design.standards(outlook.sites), state["standard"])
        series = design.series(outlook.sites, history, standard, self.variant.habits)
        tracker, residuals = self._tracker(outlook.sites), np.full(observed.shape, np.nan)
        belief, parameters, information = _belief(state), state["parameters"], state["information"]
        rows = history.hours - outlook.origin - 1
        for first in range(0, len(rows), STRIDE_HOURS):
            times = slice(first, first + STRIDE_HOURS)
            belief, parameters, information, residuals[rows[times]] = tracker.step(
                belief, parameters, information, series[times]
            )
        return {
            **belief._asdict(),
            "parameters": parameters,
            "information": information,
            "standard": standard,
            **persistence.update(state, residuals, self.variant.fading ** len(rows)),
            **history.slid(state),
        }

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        estimate = self.estimate(state, outlook)
        return replace(predict(estimate, outlook, levels, members, targets), parameters=estimate.named(self.variant))

    def estimate(self, state: State, outlook: Outlook) -> Estimate:
        tracker, belief = self._tracker(outlook.sites), _belief(state)
        if not self.variant.dynamic:
            window = self.window(state, outlook)
            if window.is_informative(self.variant.calm_threshold):
                prior = Belief.prior(self.variant.habits.priors)
                belief = tracker.run(prior, state["parameters"], window, discounts=(1, 1, 1)).belief
        power, decay, spread_ratio = tracker.unpack(state["parameters"])
        if not design.known_spread(outlook.variance).any():
            spread_ratio = 0.0
        step = covered_hours(outlook, self.variable)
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
            persistence=persistence.Persistence.of(state, step),
            habits=self.variant.habits,
            step=step,
        )

    def window(self, state: State, outlook: Outlook) -> design.Series:
        history = History.in_window(state, outlook, self.variable)
        return design.series(outlook.sites, history, state["standard"], self.variant.habits)

    def _tracker(self, sites: Sites) -> Tracker:
        return Tracker(self.variant, design.separations(sites))


def _belief(state: State) -> Belief:
    return Belief(*(state[name] for name in Belief._fields))
