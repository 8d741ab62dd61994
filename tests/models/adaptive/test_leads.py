"""Long leads and sparse readings, simulated."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

from calibrator.core.variables import target
from calibrator.models.adaptive import Adaptive
from calibrator.models.interface import LEADING, Runs
from tests.models.histories import FIRST, LEVELS, best_crps, crps, outlook_of, replay, scattered, with_weather


def lasting(random, shape, hours):
    """Standard normal, and correlated along the first axis."""
    kept = np.exp(-1 / hours)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=(200 + shape[0], shape[1])), axis=0)[200:]


def fading(stations, days, step=1):
    """Forecasts to 240 h that keep their variance as they lose their skill; and the true regression's errors."""
    random, sites = np.random.default_rng(0), scattered(stations)
    truth = lasting(random, (24 * days + 240, stations), 18)
    observed = 10 + 2.5 * truth + random.normal(0, 0.7, truth.shape)
    skill, steps, errors = np.exp(-((np.arange(1, 241)[:, None] / 130) ** 2)) * 0.97, [], []
    for hour in range(0, 24 * days, 24):
        said = skill * truth[hour : hour + 240] + np.sqrt(1 - skill**2) * lasting(random, (240, stations), 18)
        outlook = outlook_of(sites, FIRST + hour, 12 + 3 * said, step_hours=step)
        steps.append((outlook, observed[hour : hour + 24], observed[hour : hour + 240]))
        errors.append(observed[hour : hour + 240] - 10 - 2.5 * skill * said)
    return steps, np.array(errors), np.sqrt(0.49 + 6.25 * (1 - skill**2))


@pytest.mark.slow
def test_trust_fades_with_lead_and_scenarios_keep_whole_paths():
    steps, errors, sizes = fading(8, 200, step=6)
    model, published = Adaptive(), np.s_[5::6]
    state, quantiles, covered = model.start(steps[0][0].sites), [], []
    for day, (outlook, observed, coming) in enumerate(steps):
        if day >= 110:
            prediction = model.forecast(state, outlook, (np.arange(50) + 0.5) / 50, 50)
            members = np.take_along_axis(prediction.quantiles, prediction.draws.argsort().argsort(), -1)
            low, high = np.quantile(members[published][:20].mean(0), [0.05, 0.95], axis=-1, method="hazen")
            covered.append((low < (mean := coming[published][:20].mean(0))) & (mean < high))
            quantiles.append(model.forecast(state, outlook, LEVELS, 0).quantiles)
        state = model.update(state, outlook, observed)
    observed, best = np.array([coming for *_, coming in steps[110:]]), sizes[..., None] * norm.ppf(LEVELS)
    for day in range(10):
        leads = slice(24 * day + 5, 24 * day + 24, 6)
        ratio = crps(np.array(quantiles)[:, leads], observed[:, leads]) / crps(best[leads], errors[110:, leads])
        assert ratio < 1.03
    assert 0.83 < np.mean(covered) < 0.95  # of overlapping periods, so good to about 0.025


def test_a_station_read_once_a_day_and_forecast_only_two_days_ahead_is_learned():
    random, sites, steps = np.random.default_rng(0), scattered(12), []
    forecast = random.normal(0, 4, (62, 12))
    observed = np.full((62, 24, 12), np.nan)
    observed[:, -1] = forecast + random.normal(0, 2, 12) + random.normal(size=forecast.shape)
    for day in range(60):
        guess = np.vstack([np.full((47, 12), np.nan), forecast[day + 1]])
        outlook = with_weather(outlook_of(sites, FIRST + 24 * day, guess), {LEADING: Runs.single(guess)})
        steps.append((replace(outlook, step_hours=24), observed[day], observed[day : day + 2].reshape(48, 12)))
    quantiles, truth = replay(Adaptive(target("temperature")), steps)
    assert crps(quantiles[30:, -1], truth[30:, -1]) < 1.12 * best_crps(1)
