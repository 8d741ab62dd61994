"""Scenarios for a model that has only margins: their dependence is learned from its own errors, as `paths` does it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.core.variables import Variable
from calibrator.models.interface import Model, Outlook, Prediction, State
from calibrator.models.normal import mean_below
from calibrator.models.paper.mcmc_model import McmcModel
from calibrator.models.paths import Paths
from calibrator.models.waiting import Queue

DEVIATES = np.linspace(-3, 3, 7)  # a forecast waits as its quantiles at these, and its probability of zero
QUEUE = Queue("margins")


@dataclass(frozen=True)
class Linked:
    """The model's own forecast, with other draws."""

    model: Model

    @property
    def variable(self) -> Variable:
        return self.model.variable

    @property
    def scored(self) -> Model:
        """Whose errors are learned from."""
        return self.model

    def start(self, sites: Sites) -> State:
        return {**self.model.start(sites), **QUEUE.start(len(sites)), **Paths.empty(len(sites)).state}

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        if not len(observed):
            return state
        paths, margins = Paths.of(state, outlook), np.full((*outlook.mean.shape, len(DEVIATES) + 1), np.nan)
        # Only a day's first forecast makes a path, so the others need not be made again.
        if not (paths.origins // 24 >= outlook.origin // 24).any() and np.isfinite(outlook.mean).any():
            issued = self.scored.forecast(state, outlook, ndtr(DEVIATES), 0)
            margins = np.dstack([issued.quantiles, issued.zero_probability])
        due, queue = QUEUE.advance(state, outlook, margins, observed)
        scores = normal_scores(due.rows[..., :-1], due.rows[..., -1], due.observed, self.variable.zero_below)
        return {**self.model.update(state, outlook, observed), **queue, **paths.record(outlook, due, scores).state}

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        margins = self.model.forecast(state, outlook, levels, 0, targets)
        return replace(margins, draws=Paths.of(state, outlook).draws(outlook, members, targets))


@dataclass(frozen=True)
class LinkedChains(Linked):
    """A `Sampled` model. Its errors are taken to be its filter's, which cost no chains."""

    model: McmcModel

    @property
    def scored(self) -> Model:
        return self.model.filter

    @property
    def chains(self) -> int:
        return self.model.chains

    def sample(self, state: State, outlook: Outlook, chain: int) -> State:
        return self.model.sample(state, outlook, chain)

    def pool(self, state: State, draws: Sequence[State]) -> State:
        return self.model.pool(state, draws)


def linked(model: Model) -> Linked:
    return LinkedChains(model) if isinstance(model, McmcModel) else Linked(model)


def normal_scores(quantiles: Array, zero_probability: Array, observed: Array, zero_below: float | None) -> Array:
    """Between the `DEVIATES`, linearly. A tie is in the middle of its range, and a zero at its expectation."""
    lowest = np.clip(ndtri(zero_probability), DEVIATES[0], DEVIATES[-1])
    widths = np.maximum(np.diff(quantiles), 1e-9)
    passed = np.clip((observed[..., None] - (quantiles[..., 1:] + quantiles[..., :-1]) / 2) / widths + 0.5, 0, 1)
    scores = lowest + (passed * np.diff(np.maximum(DEVIATES, lowest[..., None]))).sum(axis=-1)
    return scores if zero_below is None else np.where(observed <= zero_below, mean_below(lowest), scores)
