"""What a block's state says: its regressions solved, and the forecast that they make together."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.variables import Variable
from calibrator.models.adaptive.blend import Mixture, blend_of
from calibrator.models.adaptive.correction import correction_of, correction_regressors
from calibrator.models.adaptive.evidence import Evidence
from calibrator.models.adaptive.frame import Frame
from calibrator.models.adaptive.guidance import guidance_name, guidance_of, read
from calibrator.models.adaptive.names import Names, names_in
from calibrator.models.adaptive.recent import Recent, likeness, summarise
from calibrator.models.adaptive.regression import Posterior, Regression, Regressors, predict
from calibrator.models.adaptive.scale import SCALE, TAIL, scale_regressors, tail_regressors
from calibrator.models.adaptive.typical import Typical
from calibrator.models.adaptive.weather import Usual, Weather, read_weather
from calibrator.models.interface import Outlook, State

NOISE_RANGE = np.log([0.03, 20])  # relative to the first guess


class Part(NamedTuple):
    """One regression's part in a forecast: all that is needed to learn from it later. Arrays are (lead, site)."""

    terms: Names
    regressors: Array  # (lead, site, term)
    value: Array  # x′β
    centre: Array  # the forecast that it led to, and is judged by
    scale: Array
    weight: Array  # from 0 to 1


class Issued(NamedTuple):
    frame: Frame
    parts: dict[str, Part]  # by regression
    posteriors: dict[str, Posterior]
    mixture: Mixture
    weights: Array  # (model, lead, site), of each weather model's guidance
    guidance: Array  # blended
    location: Array  # and corrected
    noise: Array  # the scale if the coefficients were known
    scale: Array
    upper_scale: Array  # of errors above the location

    @property
    def margins(self) -> Array:
        """(3, lead, site), at all leads."""
        return np.array([self.frame.whole(values) for values in (self.location, self.scale, self.upper_scale)])


class Places(Protocol):
    """Stations, or places without observations."""

    @property
    def recent(self) -> Recent: ...

    def coefficients(self, posterior: Posterior) -> Array:
        """(site, term)."""

    def doubt(self, posterior: Posterior, regressors: Array) -> Array:
        """The variance that the coefficients leave."""


@dataclass(frozen=True)
class Belief:
    """It serves as the `Places` of its own stations."""

    state: State
    outlook: Outlook
    weather: dict[str, Weather]
    usual: Usual
    typical: Typical
    recent: Recent
    likeness: float
    _solved: dict[tuple[str, Names], Posterior] = field(default_factory=dict)

    @classmethod
    def of(cls, state: State, outlook: Outlook, variable: Variable) -> "Belief":
        weather = read_weather(outlook)
        typical = Typical.of(state, outlook, {name: own.guess for name, own in weather.items()}, variable)
        recent = summarise(state, outlook, typical.mean_observed)
        return cls(state, outlook, weather, Usual.of(state, weather), typical, recent, likeness(state))

    def coefficients(self, posterior: Posterior) -> Array:
        return posterior.stations

    def doubt(self, posterior: Posterior, regressors: Array) -> Array:
        return posterior.variance(regressors)

    def solve(self, regression: Regression, terms: Names) -> Posterior:
        if (key := (regression.name, terms)) not in self._solved:
            evidence = Evidence.of(self.state, regression.name, len(self.outlook.sites))
            self._solved[key] = self.solve_with(regression, evidence, terms)
        return self._solved[key]

    def solve_with(self, regression: Regression, evidence: Evidence, terms: Names) -> Posterior:
        likeness = self.likeness**2 if regression in (SCALE, TAIL) else self.likeness  # of the errors' sizes
        return replace(regression, likeness=likeness).solve(evidence, terms)

    def unexplained(self, regression: Regression, posterior: Posterior) -> float:
        """The variance that the terms which are out of use would have explained."""
        if (terms := posterior.evidence.terms) == posterior.terms:
            return 0.0
        whole = self.solve(regression, terms)
        gap = whole.block - np.pad(posterior.block, (0, len(terms) - len(posterior.terms)))
        return float(gap @ whole.moments @ gap)

    def issue(self, frame: Frame, places: Places) -> Issued:
        """Each regression builds on the one before."""
        typical, recent = self.typical, places.recent
        posteriors: dict[str, Posterior] = {}
        fitted: dict[str, tuple[Names, Array, Array]] = {}

        def fit(regression: Regression, regressors: Regressors, least: float = -np.inf, most: float = np.inf) -> Array:
            name = regression.name
            terms, stacked = regression.stack(regressors, names_in(self.state, f"{name}_terms"), frame.shape)
            posteriors[name] = self.solve(regression, terms)
            fitted[name] = terms, stacked, predict(stacked, places.coefficients(posteriors[name])).clip(least, most)
            return fitted[name][-1]

        def doubt_of(name: str) -> Array:
            return places.doubt(posteriors[name], fitted[name][1])

        readings, own, doubts, lacks = {}, {}, {}, {}
        for model, weather in (self.weather if places is self else read_weather(frame.where)).items():
            around = self.weather[model].guess if model in self.weather else np.full_like(self.outlook.mean, np.nan)
            readings[model] = read(frame, model, weather, around, self.usual, typical)
            regression = guidance_of(model, typical)
            own[model] = readings[model].offset + fit(regression, readings[model].regressors)
            doubts[model] = doubt_of(regression.name)
            lacks[model] = np.array(self.unexplained(regression, posteriors[regression.name]))

        mixture = Mixture.of(typical, {model: (own[model], doubts[model], readings[model].age) for model in own})
        guidance, doubt, weights, lack = mixture.mean, mixture.average(doubts), mixture.shares, np.zeros(1)
        apart: dict[str, float] = {}
        if len(mixture.models) > 1 and guidance.size:
            guidance = guidance + fit(blend_of(typical), mixture.regressors(frame, recent.usual))
            doubt = doubt + doubt_of("blend")
            weights, apart, lack = mixture.judged(frame, posteriors["blend"], places.coefficients(posteriors["blend"]))

        location = guidance + fit(correction_of(typical), correction_regressors(frame, guidance, recent))
        for_scale = scale_regressors(frame, location, readings, mixture, recent, typical)
        log_noise, log_tail = fit(SCALE, for_scale, *NOISE_RANGE), fit(TAIL, tail_regressors(for_scale), -1, 1)
        noise = np.sqrt((typical.noise * np.exp(log_noise)) ** 2 + lack + mixture.average(lacks))
        scale = np.sqrt(noise**2 + doubt)

        # While the guidance is still vague, its errors say little about errors to come.
        settled, fully = (noise / scale) ** 4, np.ones(frame.shape)
        judged = dict.fromkeys(("correction", "scale"), (location, scale, settled)) | {
            "blend": (guidance, scale, settled)
        }
        judged["tail"] = location, scale * np.exp(log_tail), settled
        for model, centre in own.items():
            judged[guidance_name(model)] = centre, np.sqrt(noise**2 + doubts[model] + apart.get(model, 0)), fully
        parts = {name: Part(*fitted[name], *judged[name]) for name in fitted}
        return Issued(frame, parts, posteriors, mixture, weights, guidance, location, noise, scale, parts["tail"].scale)


_latest: list[tuple[Belief, Issued]] = []


def at_stations(state: State, outlook: Outlook, variable: Variable) -> tuple[Belief, Issued]:
    """A replay forecasts and then learns from the same inputs, which never change, so the latest answer is kept."""
    for belief, issued in _latest[:]:
        same = belief.state is state and belief.outlook.mean is outlook.mean and belief.typical.variable == variable
        if same and all(
            getattr(belief.outlook, name) is getattr(outlook, name)
            for name in ("origin", "sites", "variance", "weather")
        ):
            return belief, issued
    belief = Belief.of(state, outlook, variable)
    _latest[:] = [answer := (belief, belief.issue(Frame(outlook, outlook), belief))]
    return answer
