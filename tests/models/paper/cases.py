"""Simulated blocks, and models run over them."""

from dataclasses import replace

import numpy as np

from calibrator.models.paper import PaperSettings, design, paper_model
from calibrator.models.paper.chains import Window
from calibrator.models.paper.settings import Variant
from calibrator.simulate.scenarios import SCENARIOS, Truth, scattered_sites, simulate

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
