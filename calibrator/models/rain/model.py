"""The model behind the common interface: a censored logistic regression, learned by streaming Fisher scoring."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.core.variables import VARIABLES, Family, Variable
from calibrator.models.adaptive.evidence import Evidence
from calibrator.models.adaptive.regression import Posterior, predict
from calibrator.models.correlation import departure_correlation
from calibrator.models.interface import Outlook, Prediction, State
from calibrator.models.paths import Paths
from calibrator.models.rain.law import POWER, Law
from calibrator.models.rain.signs import Columns, read_signs
from calibrator.models.rain.terms import REGRESSION, SCALE, regressors
from calibrator.models.waiting import Due, Queue

MEMORY_WET_DAYS = 1000.0
YOUTH = 2.0  # memory is at most so many times the past, since the first lessons were taken far from the truth
LATEST_HOURS = 3.0  # how long the last reading says anything
LOG_SCALE_RANGE = (-3.0, 2.0)
TARGETS_AT_ONCE = 500
QUEUE = Queue()


@dataclass(frozen=True)
class Rows:
    """Regressors (row, site, term), beside the regression that takes them."""

    values: Array
    posterior: Posterior
    dry_below: float

    def mixed(self, location: Array | float, scale: Array | float) -> Array:
        """The location's regressors times one factor (row, site), and the log scale's times the other."""
        of_scale = np.char.startswith(self.posterior.terms, SCALE)
        return self.values * np.where(of_scale, np.expand_dims(scale, -1), np.expand_dims(location, -1))

    def law(self, coefficients: Array) -> Law:
        of_scale = np.char.startswith(self.posterior.terms, SCALE)
        location, log_scale = (predict(self.values, coefficients * part) for part in (~of_scale, of_scale))
        return Law(location, np.exp(np.clip(log_scale, *LOG_SCALE_RANGE)), self.dry_below)

    def issue(self, weights: Array | None = None) -> Law:
        """At the stations or, with kriging `weights` (target, station), between them."""
        posterior = self.posterior
        law = self.law(posterior.stations if weights is None else posterior.block + weights @ posterior.departures)
        # Doubt about the coefficients blurs z where the rain is: at the median, or at the threshold if that is higher.
        gradient = self.mixed(1 / law.scale, np.maximum(law.threshold, 0))
        if weights is None:
            doubt = posterior.variance(gradient)
        else:
            doubt = gradient**2 @ posterior.departure_variance
            doubt += ((gradient @ posterior.block_covariance) * gradient).sum(-1)
        return replace(law, scale=law.scale * np.sqrt(1 + np.minimum(doubt * 3 / np.pi**2, 1)))


@dataclass(frozen=True)
class Rain:
    suits: ClassVar[tuple[Family, ...]] = ("amount",)
    variable: Variable = VARIABLES["precipitation"]

    def start(self, sites: Sites) -> State:
        return {"station_latest": np.full(len(sites), np.nan), "station_wet_days": np.zeros(len(sites))}

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        if not len(observed):
            return state
        signs, rows = self._read(state, outlook, outlook)
        issued, columns = rows.issue(), Columns.of(state).including(signs, len(observed) / 24)
        unknown, waiting = np.full_like(issued.scale, np.nan), np.full((*outlook.mean.shape, 2 + len(columns.names)), np.nan)
        waiting[outlook.published] = np.dstack(
            [issued.location, issued.scale, *(signs.get(name, unknown) for name in columns.names)]
        )
        due, queue = QUEUE.advance(state, outlook, waiting, observed)
        scores = Law(due.rows[..., 0], due.rows[..., 1], rows.dry_below).normal_scores(due.observed)
        return {
            **state,
            **(self._learn(state, outlook, due, columns) if np.isfinite(due.observed).any() else {}),
            **columns.state,
            **queue,
            **Paths.of(state, outlook).record(outlook, due, scores).state,
            "station_latest": observed[-1],
        }

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        where, rows = targets or outlook, self._read(state, outlook, outlook)[1]
        paths, both = Paths.of(state, outlook), np.full((2, *where.mean.shape), np.nan)
        if targets is None:
            law = rows.issue()
            both[:, where.published] = law.location, law.scale
        else:
            posterior, wet_days = rows.posterior, state["station_wet_days"]
            reliability = wet_days / (wet_days + 10)
            lasting = departure_correlation(outlook.sites, posterior.departures, posterior.design, reliability)
            for first in range(0, len(targets.sites), TARGETS_AT_ONCE):
                some = targets.take(places := slice(first, first + TARGETS_AT_ONCE))
                law = self._read(state, outlook, some)[1].issue(lasting.krige(outlook.sites, reliability, some.sites)[0])
                both[:, where.published, places] = law.location, law.scale
        prediction = Law(both[0], both[1], rows.dry_below).predict(levels, paths.draws(outlook, members, targets))
        return replace(prediction, parameters={"lambda": POWER})

    def _read(self, state: State, outlook: Outlook, where: Outlook) -> tuple[dict[str, Array], Rows]:
        """The published leads of `where`, which is the outlook itself or some targets."""
        columns, hours = Columns.of(state), where.hours[where.published]
        signs, leads = read_signs(where, outlook, columns), hours - where.origin
        latest = state["station_latest"] ** POWER if where is outlook else np.nan
        lasting = np.exp(-(leads[:, None] - 1) / LATEST_HOURS)
        signs["latest"] = lasting * np.log1p(latest) - lasting * np.log1p(signs["amount"][:1])
        return signs, self._rows(state, signs, hours, leads, where.sites, columns)

    def _rows(
        self,
        state: State,
        signs: dict[str, Array],
        hours: NDArray[np.int64],
        leads: NDArray[np.int64],
        sites: Sites,
        columns: Columns,
    ) -> Rows:
        evidence = Evidence.of(state, REGRESSION.name, len(state["station_latest"]))
        named = regressors(signs, hours, leads, sites, columns)
        terms, values = REGRESSION.stack(named, evidence.terms, signs["amount"].shape)
        return Rows(values, REGRESSION.solve(evidence, terms), self.variable.zero_below or 0.0)

    def _learn(self, state: State, outlook: Outlook, due: Due, columns: Columns) -> State:
        """One step of Fisher scoring from today's coefficients. With information L L′, a reading makes two rows."""
        signs = dict(zip(columns.names, np.moveaxis(due.rows[..., 2:], -1, 0), strict=True))
        rows = self._rows(state, signs, due.hours, due.leads, outlook.sites, columns)
        before = rows.posterior
        law = rows.law(before.stations)
        (first, mixed, second), slopes = law.information(), law.slopes(due.observed)
        design = np.concatenate([rows.mixed(first / law.scale, mixed), rows.mixed(0.0, second)])
        steps = np.concatenate([slopes[0] / first, (slopes[1] - mixed * slopes[0] / first) / second])

        # Showers last for hours, and the forecasts of one step share their errors.
        repeats = (due.hours[:, None] == due.hours).sum(axis=1, keepdims=True)
        worth = np.broadcast_to(min(outlook.step_hours / 24, 1) ** 0.35 / repeats**SHARE, due.observed.shape)
        wet = ((due.observed >= rows.dry_below) * worth * repeats ** (SHARE - 1)).sum(axis=0)
        wet = np.minimum(wet, np.ptp(due.hours) // 24 + 1)
        wet_days = state["station_wet_days"] + wet
        kept = np.exp(-wet / np.minimum(YOUTH * wet_days + 1, MEMORY_WET_DAYS))

        stake = (0.5 + np.maximum(law.location + 2 * law.scale, 0) / 2) ** STAKE
        worth = worth * stake

        def learned(damping: float) -> Evidence:
            response = predict(design, before.stations) + steps / damping
            return before.evidence.add(before.terms, design, response, damping * np.tile(worth, (2, 1)), kept)

        # The step holds only nearby. One that would move the logit by more than 1 is shortened.
        after = rows.law(REGRESSION.solve(evidence := learned(1.0), before.terms).stations)
        moved = np.hypot((after.location - law.location) / law.scale, 3 * np.log(after.scale / law.scale))
        if (reach := np.sqrt(np.mean(moved[np.isfinite(due.observed)] ** 2))) > 1:
            evidence = learned(float(reach))
        return {**evidence.state(REGRESSION.name), "station_wet_days": wet_days}


SHARE = 0.7
STAKE = 0
