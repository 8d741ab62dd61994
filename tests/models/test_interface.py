"""What the cycle relies on, for every model."""

from dataclasses import replace

import numpy as np
import pytest

from calibrator.models.adaptive import Adaptive
from calibrator.models.climatology import Climatology
from calibrator.models.emos import Emos
from calibrator.models.interface import PER_STATION
from calibrator.models.paper import PaperSettings, paper_model
from calibrator.models.paper.filter_model import FilterModel
from calibrator.models.raw import Raw
from tests.marks import NO_WARNINGS
from tests.models.histories import LEVELS, admitted, history, lagged, learn, outlook_of, scattered

MODELS = {"adaptive": Adaptive(), "emos": Emos(), "climatology": Climatology(), "raw": Raw()}
MODELS |= {name: paper_model(name, PaperSettings()) for name in ("semos", "dmos", "dgop")}  # between them, each feature
pytestmark = [pytest.mark.parametrize("model", MODELS.values(), ids=MODELS), NO_WARNINGS]


def assert_whole(prediction, outlook, members):
    covered = np.isfinite(outlook.mean)
    assert prediction.draws.shape == (*covered.shape, members)
    assert np.isfinite(prediction.draws).all()
    quantiles, calm = prediction.quantiles[covered], prediction.zero_probability[covered]
    assert ((quantiles >= 0) & (quantiles < 200)).all()
    assert (np.diff(quantiles) >= 0).all()
    assert ((calm >= 0) & (calm <= 1)).all()
    assert (prediction.mean[covered] >= 0).all()


def assert_whole_throughout(model, steps):
    state = None
    for outlook, observed, _ in steps:
        state = model.start(outlook.sites) if state is None else state
        for targets in (None, outlook):
            assert_whole(model.forecast(state, outlook, LEVELS, 3, targets), outlook, 3)
        state = model.update(state, outlook, observed)
    assert all(len(array) == len(outlook.sites) for name, array in state.items() if name.startswith(PER_STATION))


def test_a_block_that_has_seen_nothing_stays_near_the_raw_forecast(model):
    outlook = history(days=2).outlook(0)
    prediction = model.forecast(model.start(outlook.sites), outlook, LEVELS, 5)
    assert_whole(prediction, outlook, 5)
    assert np.abs(prediction.quantiles[..., 9] / outlook.mean - 1).mean() < 0.1


@pytest.mark.parametrize(("gap", "horizon", "days"), [(1, 24, 2), (6, 1, 3), (12, 72, 9), (100, 24, 21), (24, 240, 14)])
def test_any_gap_and_horizon(model, gap, horizon, days):
    assert_whole_throughout(model, history(3, days).steps(gap, horizon))


@pytest.mark.parametrize("stations", [1, 3])
@pytest.mark.parametrize("reading", [np.nan, 0.0, 3.0, 70.0])
def test_sensors_that_are_silent_or_stuck_and_then_work(model, stations, reading):
    made = history(stations, 12)
    made.observed[: 24 * 8] = reading
    assert_whole_throughout(model, made.steps())


def test_holes_in_the_forecast(model):
    made = history(4, 12)
    made.forecast[:, 0] = made.forecast[:30] = made.forecast[100:150] = made.forecast[::7, 1] = np.nan
    made.forecast[200:230] = 0
    steps = list(made.steps(12))
    steps[0] = (replace(steps[0][0], weather=lagged(np.empty((0, 24, 4)), [])), *steps[0][1:])
    assert_whole_throughout(model, steps)


def test_is_pure_and_repeatable(model):
    made = history(3, 10)
    state, outlook = learn(model, made.steps(12)), made.outlook(24 * 9)
    for array in (*state.values(), outlook.mean, outlook.variance):
        array.flags.writeable = False
    model.update(state, outlook, made.observed[-24:])
    again = learn(model, made.steps(12))
    assert all(state[name].tobytes() == again[name].tobytes() for name in state)
    first, second = (model.forecast(own, outlook, LEVELS, 4) for own in (state, again))
    np.testing.assert_array_equal(first.quantiles, second.quantiles)
    np.testing.assert_array_equal(first.draws, second.draws)


def test_the_state_stops_growing(model):
    steps = list(history(2, 78).steps(24, 48))
    state = learn(model, steps[:72])
    sizes = [sum(array.nbytes for array in own.values()) for own in (state, learn(model, steps[72:], state))]
    assert sizes[0] == sizes[1]


def test_a_station_can_be_appended(model):
    made = history(4, 10)
    grown = admitted(model, learn(model, made.take(slice(3)).steps(12)), made.sites.take(slice(3)), made.sites)
    outlook = made.outlook(24 * 9)
    assert_whole(model.forecast(model.update(grown, outlook, made.observed[-24:-12]), outlook, LEVELS, 2), outlook, 2)


def test_a_target_does_not_depend_on_the_others(model):
    made = history(5, 10)
    state, outlook = learn(model, made.steps()), made.outlook(0)
    targets = outlook_of(scattered(700, seed=1), outlook.origin, np.random.default_rng(0).uniform(0, 9, (24, 700)))
    some = np.array([650, 3])
    among_all, alone = (model.forecast(state, outlook, LEVELS, 2, own) for own in (targets, targets.take(some)))
    np.testing.assert_allclose(among_all.quantiles[:, some], alone.quantiles, atol=1e-9)
    if not isinstance(model, FilterModel):  # which draws the targets jointly
        np.testing.assert_allclose(among_all.draws[:, some], alone.draws, atol=1e-9)


def test_mean_and_calm_probability_belong_to_the_quantiles(model):
    made = history(3, 32, offset=-2.2, noise=1.0)
    outlook = replace(made.outlook(0), variance=np.full((24, 3), 9.0))
    prediction = model.forecast(learn(model, made.steps()), outlook, (np.arange(4000) + 0.5) / 4000, 0)
    tolerance = 0.1 if isinstance(model, Climatology) else 0.003  # it interpolates between only 30 readings
    assert prediction.zero_probability.max() > 0.1
    np.testing.assert_allclose(prediction.quantiles.mean(-1), prediction.mean, atol=tolerance)
    np.testing.assert_allclose((prediction.quantiles == 0).mean(-1), prediction.zero_probability, atol=tolerance)
