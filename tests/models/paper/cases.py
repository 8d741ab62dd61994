"""Simulated blocks, and models run over them."""

from dataclasses import dataclass, replace

import numpy as np

from calibrator.core.sites import Sites
from calibrator.core.variables import target
from calibrator.models.paper import PaperSettings, design, paper_model
from calibrator.models.paper.chains import Window
from calibrator.models.paper.settings import Variant
from calibrator.simulate.scenarios import SCENARIOS, Truth, scattered_sites, simulate
from tests.models.histories import FIRST, outlook_of

LEVELS = np.array([0.05, 0.5, 0.95])
WINDY = Truth(coefficients=(4.0, 0.3, -0.1, 0.15, 0.1, -0.1, 0.3, -0.2), decay=0.01, beta=(0.3, 0.2))
_MOS, _DGOP, _STEMOS = SCENARIOS.values()
# Truths that each dynamic model can express, with about one reading in eight a calm.
SHELTERED = (-1.6, *_MOS.coefficients[1:])
TRUTHS = {
    "dmos": replace(_MOS, coefficients=SHELTERED, drift=0.01),
    "dgop": replace(_DGOP, coefficients=SHELTERED, drift=0.01, variance_drift=0.01),
    "stemos": replace(_STEMOS, coefficients=SHELTERED, drift=0.01),
}


def block(truth, stations, hours, seed=0, degrees=4.0):
    random = np.random.default_rng(seed)
    return simulate(truth, scattered_sites(stations, random, degrees), hours, random)


def variant(name, **settings):
    return Variant.named(name, PaperSettings(**settings))


def window(name, simulated, hours, **settings):
    return Window.of(variant(name, **settings), simulated.series(hours), design.separations(simulated.sites))


def trained(name, simulated, hours, mcmc=None):
    model = paper_model(name, PaperSettings(), mcmc)
    return model, model.update(model.start(simulated.sites), simulated.outlook(0, hours), simulated.observed[:hours])


RAIN = target("precipitation")


@dataclass
class Rainy:
    """Totals that follow the model with λ = ½, at the end of each step. Arrays are (hour, station)."""

    sites: Sites
    step: int
    forecast: np.ndarray
    observed: np.ndarray
    level: np.ndarray
    deviation: float = 3.0

    @classmethod
    def made(cls, stations, steps, step, seed=0):
        random = np.random.default_rng(seed)
        forecast = np.full((steps * step, stations), np.nan)
        forecast[step - 1 :: step] = random.gamma(0.3, 4, (steps, stations))
        level = -7 + 4 * np.sqrt(forecast)
        observed = design.speeds(level + cls.deviation * random.standard_normal(level.shape), 0.5, 0.05) + 0 * level
        return cls(scattered_sites(stations, random), step, forecast, observed, level)

    def outlook(self, hour, leads=24):
        return outlook_of(self.sites, FIRST + hour, self.forecast[hour : hour + leads], step_hours=self.step)

    def learn(self, model, hours, gap=24):
        state = model.start(self.sites)
        for hour in range(0, hours, gap):
            state = model.update(state, self.outlook(hour, gap), self.observed[hour : hour + gap])
        return state
