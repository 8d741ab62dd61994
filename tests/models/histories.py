"""Made-up days of outlooks and observations, and a model's way through them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import norm

from calibrator.core.sites import Sites
from calibrator.engine.tasks import admit, begin
from calibrator.models.interface import LEADING, Outlook, Runs, pool
from calibrator.simulate.weather import smooth_field

FIRST = 473_364
LEVELS = np.arange(1, 20) / 20


def scattered(count, seed=0, degrees=4.0):
    north, east = np.random.default_rng(seed).uniform(0, degrees, (2, count))
    return Sites.at([f"s{number}" for number in range(count)], north - 20, east - 45)


def outlook_of(sites, origin, mean, **given):
    return Outlook(origin, sites, mean, **({"variance": 0 * mean, "weather": {LEADING: Runs.single(mean)}} | given))


def lagged(guesses, ages, **fields):
    """The weather of one model, from the guesses (run, lead, site) of runs of one member."""
    guesses = np.asarray(guesses, np.float32)
    return {LEADING: Runs(np.array(ages, float), np.isfinite(guesses).astype(np.float32), guesses, 0 * guesses, fields)}


def with_weather(outlook, weather):
    mean, variance = pool(weather.values())
    return replace(outlook, mean=mean, variance=variance, weather=weather)


@dataclass
class History:
    sites: Sites
    forecast: np.ndarray  # (hour, site), from the hour after FIRST
    observed: np.ndarray

    def outlook(self, hour, horizon=24):
        return outlook_of(self.sites, FIRST + hour, self.forecast[hour : hour + horizon])

    def steps(self, gap=24, horizon=24):
        """Each origin's outlook, the hours until the next, and the hours that it forecasts."""
        for hour in range(0, len(self.observed) - max(gap, horizon) + 1, gap):
            yield self.outlook(hour, horizon), self.observed[hour : hour + gap], self.observed[hour : hour + horizon]

    def take(self, index):
        return History(self.sites.take(index), self.forecast[:, index], self.observed[:, index])


def field(sites, hours, seed, km=300, lasts_hours=10):
    return smooth_field((seed,), np.arange(hours), sites.latitude, sites.longitude, km=km, lasts_hours=lasts_hours)


def history(stations=4, days=40, *, slope=0.5, offset=1.0, noise=0.5, sites=None, seed=0):
    """The observation is offset + slope × forecast + independent noise, censored at 0."""
    sites = sites or scattered(stations)
    forecast = 5 * np.exp(0.35 * field(sites, 24 * days, seed))
    errors = noise * np.random.default_rng(seed).normal(size=forecast.shape)
    return History(sites, forecast, np.maximum(offset + slope * forecast + errors, 0))


def learn(model, steps, state=None):
    for outlook, observed, _ in steps:
        state = model.update(model.start(outlook.sites) if state is None else state, outlook, observed)
    return state


def admitted(model, state, before, after):
    """The state once the stations have changed."""
    return admit(model, after, replace(begin(model, before, FIRST), state=state)).state


def replay(model, steps):
    """Quantiles (cycle, lead, site, level) and what was then observed."""
    state, quantiles, truth = None, [], []
    for outlook, observed, coming in steps:
        state = model.start(outlook.sites) if state is None else state
        quantiles.append(model.forecast(state, outlook, LEVELS, 0).quantiles)
        truth.append(coming)
        state = model.update(state, outlook, observed)
    return np.array(quantiles), np.array(truth)


def crps(quantiles, observed):
    errors = (observed[..., None] - quantiles)[np.isfinite(observed)]
    return 2 * np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean()


def best_crps(noise):
    """What a forecaster who knows the truth scores on normal errors, by `crps`."""
    return 2 * norm.pdf(norm.ppf(LEVELS)).mean() * noise
