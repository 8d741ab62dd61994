"""The paper's models by Markov chains, fitted afresh to the window before each cycle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibrator.core.arrays import Array
from calibrator.core.sites import Sites
from calibrator.core.variables import WIND, Variable
from calibrator.models.draws import seeded
from calibrator.models.interface import Outlook, Prediction, State
from calibrator.models.paper import design
from calibrator.models.paper.chains import Window, run_chain
from calibrator.models.paper.convergence import r_hat
from calibrator.models.paper.filter_model import FilterModel
from calibrator.models.paper.predictive import Estimate, predict
from calibrator.models.paper.settings import McmcSettings, Variant

DRAWN = ("drawn_parameters", "drawn_coefficients", "drawn_drift")
WORST_R_HAT = 99.0  # a chain that never moved has an infinite one, which JSON cannot hold


@dataclass(frozen=True)
class McmcModel:
    """The state is the window, with the filter's beside it.

    The filter gives the errors' persistence, and the whole forecast when the window is too empty to fit.
    """

    variant: Variant
    mcmc: McmcSettings
    variable: Variable = WIND

    @property
    def chains(self) -> int:
        return self.mcmc.chains

    @property
    def filter(self) -> FilterModel:
        return FilterModel(self.variant, self.variable, keeps_window=True)

    def start(self, sites: Sites) -> State:
        return self.filter.start(sites)

    def update(self, state: State, outlook: Outlook, observed: Array) -> State:
        return self.filter.update(state, outlook, observed)

    def sample(self, state: State, outlook: Outlook, chain: int) -> State:
        series = self.filter.window(state, outlook)
        if not series.is_informative(self.variant.calm_threshold):
            return {}
        window = Window.of(self.variant, series, design.separations(outlook.sites))
        draws = run_chain(window, self.mcmc, seeded(outlook.origin, chain))
        evolution = draws.evolution.mean(axis=0)
        drift = np.array([window.silent_hours * evolution, evolution])
        return dict(zip(DRAWN, (draws.parameters, draws.coefficients, drift), strict=True))

    def pool(self, state: State, draws: Sequence[State]) -> State:
        return {**state, **{name: np.array([chain[name] for chain in draws if chain]) for name in DRAWN}}

    def forecast(
        self, state: State, outlook: Outlook, levels: Array, members: int, targets: Outlook | None = None
    ) -> Prediction:
        if "drawn_parameters" not in state:
            state = self.pool(state, [self.sample(state, outlook, chain) for chain in range(self.chains)])
        estimate, diagnostics = self.filter.estimate(state, outlook), {}
        parameters, coefficients, drift = (state[name] for name in DRAWN)
        if parameters.size:
            estimate = _summarise(estimate, parameters, coefficients, drift)
            sampled = [values for values in np.moveaxis(parameters, 2, 0) if 0 < values.max() < np.inf]
            diagnostics["r_hat"] = min(max(map(r_hat, sampled)), WORST_R_HAT)
        prediction = predict(estimate, outlook, levels, members, targets)
        return replace(prediction, parameters=estimate.named(self.variant) | diagnostics)


def _summarise(estimate: Estimate, parameters: Array, coefficients: Array, drift: Array) -> Estimate:
    """The posterior's first two moments, on the latent scale of λ's mean. Arrays have the chain first.

    What θ does only to keep up with λ is no uncertainty about the wind, so it is regressed out.
    """
    parameters, coefficients = np.concatenate(parameters), np.concatenate(coefficients)
    power, decay, beta0, beta1 = map(float, parameters.mean(axis=0))
    centred, offset = coefficients - coefficients.mean(axis=0), parameters[:, :1] - power
    centred -= offset @ np.linalg.lstsq(offset, centred)[0]
    since_last_reading, evolution = drift.mean(axis=0)
    return replace(
        estimate,
        mean=coefficients.mean(axis=0),
        covariance=centred.T @ centred / len(centred) + since_last_reading,
        evolution=evolution,
        beta=(beta0, beta1),
        power=power,
        decay=decay,
    )
