"""What `adaptive` must find out for itself, on made-up data whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from calibrator.models.adaptive import Adaptive
from tests.models.histories import LEVELS, History, admitted, best_crps, crps, field, history, lagged, learn, replay

MODEL = Adaptive()


def late_crps(steps):
    quantiles, observed = replay(MODEL, steps)
    return crps(quantiles[20:], observed[20:])


@pytest.mark.parametrize("windiness", [0.4, 1, 4])
def test_comes_close_to_the_truth_at_any_windiness(windiness):
    made = history(4, 45, slope=np.array([0.3, 0.5, 0.7, 1.0]))
    quantiles, observed = replay(
        MODEL, History(made.sites, windiness * made.forecast, windiness * made.observed).steps()
    )
    assert crps(quantiles[20:], observed[20:]) < 1.05 * best_crps(0.5 * windiness)
    assert 0.035 < (observed[20:] > quantiles[20:, ..., -1]).mean() < 0.065


def test_calms_are_as_frequent_as_foreseen():
    steps = list(history(6, 80, offset=-2.5, noise=1).steps())
    state, days = learn(MODEL, steps[:40]), []
    for outlook, observed, _ in steps[40:]:
        days.append((MODEL.forecast(state, outlook, LEVELS, 0).zero_probability, observed == 0))
        state = MODEL.update(state, outlook, observed)
    foreseen, calm = np.swapaxes(days, 0, 1)
    for chosen in (foreseen < 0.3, (foreseen >= 0.3) & (foreseen < 0.6), foreseen >= 0.6):
        assert calm[chosen].mean() == pytest.approx(foreseen[chosen].mean(), abs=0.04)


def test_uses_the_latest_observations_and_knows_that_they_fade():
    made = history(6, 50, offset=4, noise=0)
    made.observed += lfilter([0.436], [1, -0.9], np.random.default_rng(0).normal(size=made.observed.shape), axis=0)
    quantiles, observed = (part[40:] for part in replay(MODEL, made.steps(12)))
    assert crps(quantiles[:, 0], observed[:, 0]) < 1.15 * best_crps(0.436)
    width = (quantiles[..., -1] - quantiles[..., 0]).mean((0, 2))
    assert width[0] < 0.55 * width[-1]  # truly 0.44
    assert width[-1] == pytest.approx(3.29, rel=0.15)


def test_learns_that_the_fresh_run_is_worth_more():
    made, errors, steps = history(6, 40, noise=0.3), np.array([0.3, 1.5, 1.5]), []
    for number, (outlook, *rest) in enumerate(made.steps()):
        runs = np.array(
            [outlook.mean + size * field(made.sites, 24, 3 * number + k + 1) for k, size in enumerate(errors)]
        )
        steps.append((replace(outlook, mean=runs.mean(0), weather=lagged(runs, [7, 31, 55])), *rest))
    share = MODEL.forecast(learn(MODEL, steps), steps[-1][0], LEVELS, 0).parameters["newest_run_share"]
    assert share == pytest.approx(errors[0] ** -2 / (errors**-2).sum(), abs=0.15)
    plain = [(replace(outlook, weather=lagged(outlook.mean[None], [0])), *rest) for outlook, *rest in steps]
    assert late_crps(steps) < 0.85 * late_crps(plain)


def test_learns_each_stations_sheltered_side():
    made = history(4, 40, offset=2)
    direction = 2 * field(made.sites, 960, 5)
    made.observed += 0.2 * made.forecast * np.cos(direction - np.arange(4))
    u, v = (np.split(made.forecast * wave(direction), 40) for wave in (np.cos, np.sin))
    steps = [
        (replace(o, weather=lagged(o.mean[None], [0], eastward_wind=u[day][None], northward_wind=v[day][None])), *rest)
        for day, (o, *rest) in enumerate(made.steps())
    ]
    assert late_crps(steps) < 1.07 * best_crps(0.5) < 0.8 * late_crps(made.steps())


def test_a_wild_reading_does_little_harm():
    made = history(3, 30)
    clean = late_crps(made.steps())
    made.observed[24 * 19 - 1, 0] = 70
    assert late_crps(made.steps()) < 1.02 * clean


def test_a_station_is_remembered_through_an_outage():
    made = history(4, 140, slope=np.array([1.5, 0.5, 0.5, 0.5]))
    made.observed[24 * 30 : -24, 0] = np.nan
    *before, (outlook, observed, _) = made.steps()
    quantiles = MODEL.forecast(learn(MODEL, before), outlook, LEVELS, 0).quantiles
    assert crps(quantiles[:, 0], observed[:, 0]) < 1.5 * best_crps(0.5)


def test_a_silent_stations_interval_widens():
    made = history(4, 70)
    heard, _ = replay(MODEL, made.steps())
    made.observed[24 * 30 :, 0] = np.nan
    silent, _ = replay(MODEL, made.steps())
    ratio = np.ptp(silent[:, :, 0], axis=-1).mean(1) / np.ptp(heard[:, :, 0], axis=-1).mean(1)
    assert 1.03 < ratio[35:45].mean() < ratio[60:].mean() < 1.3


def test_a_daily_pattern_of_the_last_days_is_expected_at_its_own_hours():
    made = history(4, 30, offset=3)
    state, outlook = dict(learn(MODEL, made.steps())), made.outlook(0, horizon=48)
    before = MODEL.forecast(state, outlook, LEVELS, 0).mean
    residuals = state["station_residuals"].copy()
    residuals[:, 6:-24:24] += 3  # a day before each other, and at the hour of the seventh lead
    gain = (MODEL.forecast(state | {"station_residuals": residuals}, outlook, LEVELS, 0).mean - before).mean(1)
    assert np.abs(gain - np.median(gain)).reshape(2, 24).argmax(1).tolist() == [6, 6]


def test_a_new_block_starts_from_what_it_inherits():
    made = history(8, 30, slope=0.2, offset=3)
    parent, child = learn(MODEL, made.take(slice(6)).steps()), made.take(slice(6, 8))
    state = admitted(MODEL, parent, made.sites.take(slice(6)), child.sites)
    for outlook, observed, _ in list(child.steps())[:3]:
        assert crps(MODEL.forecast(state, outlook, LEVELS, 0).quantiles, observed) < 1.4 * best_crps(0.5)
        state = MODEL.update(state, outlook, observed)


@pytest.mark.slow
def test_stays_sharp_for_years_and_after_a_season_of_calms():
    made = history(2, 800)
    made.observed[24 * 400 : 24 * 520] = 0
    quantiles, observed = replay(MODEL, made.steps())
    assert np.isfinite(quantiles).all()
    assert crps(quantiles[540:570], observed[540:570]) < 1.25 * best_crps(0.5)
    assert crps(quantiles[-100:], observed[-100:]) < 1.05 * best_crps(0.5)
