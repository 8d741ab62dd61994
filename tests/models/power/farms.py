"""Simulated farms whose true curve is known."""

from dataclasses import replace

import numpy as np

from calibrator.core.variables import target
from calibrator.models.power import Power
from tests.models.histories import LEVELS, History, crps, field, scattered

MODEL, CAPACITY = Power(target("power")), 40.0


def turbines(wind):
    """Shares of capacity, with a shutdown at 23 m/s."""
    return np.clip((wind**3 - 27) / (11**3 - 27), 0, 1) * (wind < 23)


def farms(count=1, days=60, *, typical=7.5, error=0.1, seed=0):
    """The true wind is the forecast's, off by a share `error` that lasts for hours."""
    sites = replace(scattered(count), capacity=np.full(count, CAPACITY))
    forecast = typical * np.exp(0.45 * field(sites, 24 * days, seed))
    wind = forecast * np.exp(error * field(sites, 24 * days, seed + 1, lasts_hours=4))
    return History(sites, forecast, CAPACITY * turbines(wind))


def quantiles_of(state, steps):
    """With no further learning."""
    return np.array([MODEL.forecast(state, outlook, LEVELS, 0).quantiles for outlook, _, _ in steps])


def loss(quantiles, steps):
    return crps(quantiles, np.array([truth for _, _, truth in steps])) / CAPACITY


def unheard(state):
    """As if the meter had been silent for a month."""
    return {**state, "station_readings": np.nan * state["station_readings"]}
