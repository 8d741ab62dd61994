"""Curves turn each weather model's wind into output, a blend weighs them, and a network gives the distribution."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtri

from calibrator.core.arrays import Array, Single
from calibrator.core.sites import Sites
from calibrator.core.variables import Family, Variable
from calibrator.models.interface import LEADING, Outlook, Prediction, State
from calibrator.models.linked import DEVIATES, normal_scores
from calibrator.models.paths import Paths
from calibrator.models.power import blend, curves, distribution, recent, situation
from calibrator.models.power.situation import WIDTH
from calibrator.models.power.winds import newest_and_older
from calibrator.models.waiting import Queue

QUEUE = Queue()
QUEUED_EVERY = 6  # hours; of more frequent forecasts, only the hours up to the next one are learned from
LEAST_AVAILABLE = 0.3  # with less in service, an hour says little about the whole farm's curve
EVEN_DEVIATES = ndtri((np.arange(100) + 0.5) / 100)


class Issued(NamedTuple):
    winds: dict[int, Single]  # by the weather model's place in the state
    guesses: Array  # (lead, farm, source)
    share: Array  # (lead, farm), their blend
    rows: Array  # (lead, farm, column), the situations


@dataclass(frozen=True)
class Power:
    variable: Variable
    suits: ClassVar[tuple[Family, ...]] = ("power",)

    def start(self, sites: Sites) -> State:
        farms = len(sites)
        shared = {"weather_models": np.array([LEADING]), "last_queued": np.full(1, -1), **distribution.start()}
        own = {**curves.start(farms, 1), **blend.start(farms, 1), **recent.start(farms)}
        return {**shared, **own, **QUEUE.start(farms), **Paths.empty(farms).state}

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        if not len(observed):
            return state
        state = _with_weather_models(state, outlook)
        issued, capacity = _issue(state, outlook), outlook.sites.capacity
        output = np.clip(observed / capacity, 0, 1)
        available = np.clip(outlook.companions.get("available_capacity", np.nan * output) / capacity, 0, 1)
        in_service = np.where(available < LEAST_AVAILABLE, np.nan, np.nan_to_num(available, nan=1))

        waiting, period = np.dstack([issued.rows, issued.guesses]), outlook.origin // QUEUED_EVERY
        if period == state["last_queued"][0]:
            waiting[len(observed) :] = np.nan
        due, queue = QUEUE.advance(state, outlook, waiting, output)
        guesses, due = due.rows[..., WIDTH:], due._replace(rows=due.rows[..., :WIDTH])
        latent = distribution.knots(state, due.rows)
        margins = distribution.shares_at(latent, DEVIATES), distribution.zero_probability(latent)
        return {
            **state,
            **queue,
            "last_queued": np.array([period]),
            **curves.learn(state, outlook, issued.winds, np.minimum(output / in_service, 1)),
            **blend.learn(state, guesses, due.leads, np.where(situation.troubled(due.rows), np.nan, due.observed)),
            **recent.learn(state, output, issued.share, available),
            **distribution.learn(state, due, outlook.origin, len(observed)),
            **Paths.of(state, outlook).record(outlook, due, normal_scores(*margins, due.observed, 0)).state,
        }

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        if targets is not None:
            raise ValueError("power is forecast for listed farms only")
        state, capacity = _with_weather_models(state, outlook), outlook.sites.capacity
        latent = distribution.knots(state, _issue(state, outlook).rows)
        return Prediction(
            quantiles=distribution.shares_at(latent, ndtri(levels)) * capacity[:, None],
            mean=distribution.shares_at(latent, EVEN_DEVIATES).mean(axis=-1) * capacity,
            zero_probability=distribution.zero_probability(latent),
            draws=Paths.of(state, outlook).draws(outlook, members),
        )


def _issue(state: State, outlook: Outlook) -> Issued:
    names, leads = state["weather_models"].tolist(), outlook.hours - outlook.origin
    winds = {names.index(name): newest_and_older(runs) for name, runs in outlook.weather.items()}
    guesses = curves.guesses(state, outlook, winds) * recent.availability(state, leads)[..., None]
    blended = blend.combine(state, guesses, leads)
    return Issued(winds, guesses, blended.share, situation.describe(state, outlook, blended))


def _with_weather_models(state: State, outlook: Outlook) -> State:
    """With room for those that are new. One that has gone keeps its place, for the day that it returns."""
    names = list(dict.fromkeys([*state["weather_models"].tolist(), *outlook.weather]))
    if len(names) == len(state["weather_models"]):
        return state
    farms, hours = state["station_output"].shape
    wider = {**curves.start(farms, len(names), hours), **blend.start(farms, len(names))}
    for name, values in wider.items():
        values[tuple(map(slice, state[name].shape))] = state[name]
    return {**state, **wider, "weather_models": np.array(names)}
