"""Several weather models and further predictors, as they come and go."""

from dataclasses import replace

import numpy as np
import pytest

from calibrator.core.variables import target
from calibrator.models.adaptive import Adaptive
from calibrator.models.interface import LEADING, Runs
from tests.models.histories import LEVELS, History, best_crps, crps, lagged, learn, replay, scattered, with_weather

MODEL = Adaptive(target("temperature"))
SITES, DAYS = scattered(6), 50
RANDOM = np.random.default_rng(0)
TRUTH = RANDOM.normal(-5, 4, (24 * DAYS, 6))
MADE = History(SITES, TRUTH, TRUTH + RANDOM.normal(0, 0.5, TRUTH.shape))
ERRORS = RANDOM.normal(size=(2, *TRUTH.shape))
GOOD, POOR = TRUTH + 0.6 * ERRORS[0] + 3, TRUTH + 2 * ERRORS[1] - 2
ABSENT = lagged(np.empty((0, 24, 6)), [])[LEADING]


def steps(weather_of):
    """`weather_of` a day and its hours."""
    return [
        (with_weather(outlook, weather_of(day, slice(24 * day, 24 * day + 24))), *rest)
        for day, (outlook, *rest) in enumerate(MADE.steps())
    ]


def both(day, hours):
    return {LEADING: Runs.single(GOOD[hours]), "other": Runs.single(POOR[hours])}


def best(*sizes):
    """Given forecasts with independent errors of these sizes."""
    return best_crps(np.sqrt(0.25 + 1 / (1 / 16 + sum(size**-2.0 for size in sizes))))


def outside(quantiles, observed):
    return ((observed < quantiles[..., 0]) | (observed > quantiles[..., -1])).mean()


@pytest.fixture(scope="module")
def learned():
    return learn(MODEL, steps(both)[:30])


def test_learns_what_each_is_worth_by_station_and_lead():
    swapped = (np.arange(24 * DAYS)[:, None] % 24 < 4) | (np.arange(6) == 0)
    for where in (swapped[:, 1:2], swapped[10:11]):
        first, second = (TRUTH + np.where(where, *sizes) * ERRORS[k] for k, sizes in enumerate([(2, 0.6), (0.6, 2)]))
        given = steps(lambda _, hours, a=first, b=second: {LEADING: Runs.single(a[hours]), "b": Runs.single(b[hours])})
        assert crps(*(part[25:] for part in replay(MODEL, given[:35]))) < 1.12 * best(0.6, 2)


@pytest.mark.parametrize("absent", [ABSENT, Runs.single(np.full((24, 6), np.nan))])
def test_without_the_best_the_interval_is_honest_at_once(learned, absent):
    days = steps(lambda day, hours: both(day, hours) | {LEADING: absent})[30:40]
    quantiles = np.array([MODEL.forecast(learned, outlook, LEVELS, 0).quantiles for outlook, *_ in days])
    observed = np.array([observed for _, observed, _ in days])
    assert 0.05 < outside(quantiles, observed) < 0.14
    assert crps(quantiles, observed) < 1.08 * best(2)


def test_one_that_is_removed_is_remembered_and_the_state_is_bounded(learned):
    days = steps(lambda day, hours: {LEADING: Runs.single(POOR[hours]), f"day-{day}": Runs.single(POOR[hours])})
    state = learn(MODEL, steps(lambda day, hours: {"other": Runs.single(POOR[hours])})[30:36], learned)
    outlook, observed, _ = steps(both)[36]
    assert crps(MODEL.forecast(state, outlook, LEVELS, 0).quantiles, observed) < 1.2 * best(0.6, 2)
    state = learn(MODEL, days[:12])
    assert len(state) == len(learn(MODEL, days[12:18], state))


def test_a_newcomer_does_no_harm_and_then_good():
    def joining(day, hours):
        return {LEADING: Runs.single(POOR[hours])} | ({"new": Runs.single(GOOD[hours] + 6)} if day >= 20 else {})

    quantiles, observed = replay(MODEL, steps(joining)[:40])
    assert crps(quantiles[20:23], observed[20:23]) < 1.1 * best(2)
    assert crps(quantiles[32:], observed[32:]) < 1.3 * best(0.6, 2)


def test_names_and_order_do_not_matter():
    def named(order):
        guesses = POOR, GOOD, (POOR + GOOD) / 2 + ERRORS[0, ::-1]
        given = steps(lambda _, hours: {name: Runs.single(guesses[at][hours]) for name, at in order.items()})
        return replay(MODEL, given[:5])[0]

    np.testing.assert_allclose(named({LEADING: 0, "a": 1, "b": 2}), named({LEADING: 0, "y": 2, "z": 1}), atol=1e-5)


def test_a_predictor_is_taken_up_and_can_be_dropped():
    def weather(day, hours):
        pressure = 900 + 50 * np.arange(6) + 8 * ERRORS[1, hours]  # it gives away the guess's error
        return {LEADING: Runs.single(POOR[hours], **({"pressure": pressure} if day < 40 else {}))}

    days = steps(weather)
    quantiles, observed = replay(MODEL, days[:42])
    assert crps(quantiles[30:40], observed[30:40]) < 0.45 * best(2)
    assert np.abs(quantiles[40:, ..., 9] - observed[40:]).mean() < 1.1 * 0.8 * 1.86
    assert outside(quantiles[40:], observed[40:]) < 0.2


def test_targets_are_forecast_from_whichever_cover_them(learned):
    outlook, observed, _ = steps(both)[30]
    targets = with_weather(replace(outlook), outlook.weather | {"other": ABSENT})
    assert crps(MODEL.forecast(learned, outlook, LEVELS, 0, targets).quantiles, observed) < 1.3 * best(0.6)
