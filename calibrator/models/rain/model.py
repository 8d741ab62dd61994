"""The rain model behind the common interface."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.core.variables import Family, Variable
from calibrator.models.adaptive.evidence import Evidence
from calibrator.models.adaptive.regression import Posterior
from calibrator.models.correlation import departure_correlation
from calibrator.models.interface import Outlook, Prediction, State
from calibrator.models.paths import Paths
from calibrator.models.rain.law import DRY_BELOW, POWER, RAIN, Law
from calibrator.models.rain.learning import learn
from calibrator.models.rain.rows import Rows
from calibrator.models.rain.signs import Columns, read_signs
from calibrator.models.rain.terms import REGRESSION, regressors
from calibrator.models.waiting import Queue

HALF_KNOWN = 10.0  # wet days, after which a gauge's departure from its block is half settled
TARGETS_AT_ONCE = 500  # keeps the regressors in the processor's cache
QUEUE = Queue()  # a forecast waits as its location, its scale and its `Columns`


@dataclass(frozen=True)
class Rain:
    """There is nothing to set. Only published leads are forecast and learned from, since the others' sums overlap."""

    suits: ClassVar[tuple[Family, ...]] = ("amount",)
    variable: Variable = RAIN

    def start(self, sites: Sites) -> State:
        return {"station_latest": np.full(len(sites), np.nan), "station_wet_days": np.zeros(len(sites))}

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        if not len(observed):
            return state
        signs, rows = _read(state, outlook)
        days = min(len(observed), len(outlook.mean)) / 24
        issued, columns = rows.issue(), Columns.of(state).including(signs, days)
        waiting = np.dstack([*issued, *(signs.get(name, np.nan * issued.scale) for name in columns.names)])
        due, queue = QUEUE.advance(state, outlook, waiting, observed, outlook.published)
        scores = Law(due.rows[..., 0], due.rows[..., 1]).normal_scores(due.observed)
        paths = Paths.of(state, outlook).record(outlook, due, scores)
        state = {**state, **columns.state, **queue, **paths.state, "station_latest": observed[-1]}
        if np.isnan(due.observed).all():
            return state

        signs = dict(zip(columns.names, np.moveaxis(due.rows[..., 2:], -1, 0), strict=True))
        rows = Rows.of(regressors(signs, due.hours, due.leads, outlook.sites, columns), _evidence(state))
        new = np.where((due.observed >= DRY_BELOW).any(axis=0), days, 0.0)
        wet_days = state["station_wet_days"] + new
        evidence = learn(rows, due, outlook.step_hours, wet_days, new)
        return {**state, **evidence.state(REGRESSION.name), "station_wet_days": wet_days}

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        where, rows = targets or outlook, _read(state, outlook)[1]
        law = rows.issue() if targets is None else _at_targets(state, rows.posterior, outlook, targets)

        def at_every_hour(published: Array) -> Array:
            values = np.full((len(where.mean), *published.shape[1:]), np.nan)
            values[where.published] = published
            return values

        quantiles, mean, dry = map(at_every_hour, (law.quantiles(levels), law.mean, 1 - law.wet))
        draws = Paths.of(state, outlook).draws(outlook, members, targets)
        return Prediction(quantiles, mean, dry, draws, {"lambda": POWER})


def _evidence(state: State) -> Evidence:
    return Evidence.of(state, REGRESSION.name, len(state["station_latest"]))


def _read(state: State, outlook: Outlook, targets: Outlook | None = None) -> tuple[dict[str, Array], Rows]:
    where, columns = targets or outlook, Columns.of(state)
    signs = read_signs(where, outlook, columns, np.nan if targets else state["station_latest"])
    hours = where.hours[where.published]
    return signs, Rows.of(regressors(signs, hours, hours - where.origin, where.sites, columns), _evidence(state))


def _at_targets(state: State, posterior: Posterior, outlook: Outlook, targets: Outlook) -> Law:
    """With the block's coefficients, plus the stations' departures kriged."""
    reliability = state["station_wet_days"] / (state["station_wet_days"] + HALF_KNOWN)
    lasting = departure_correlation(outlook.sites, posterior.departures, posterior.design, reliability)
    law = np.empty((2, *targets.mean[targets.published].shape))
    for first in range(0, len(targets.sites), TARGETS_AT_ONCE):
        some = targets.take(places := slice(first, first + TARGETS_AT_ONCE))
        weights, _ = lasting.krige(outlook.sites, reliability, some.sites)
        law[..., places] = _read(state, outlook, some)[1].issue(weights)
    return Law(*law)
