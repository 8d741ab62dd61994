from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter
from scipy.special import ndtr

from calibrator.core.variables import WIND
from calibrator.models.catalogue import MODELS, build_model
from calibrator.models.interface import Sampled
from calibrator.models.linked import DEVIATES, Linked, normal_scores
from calibrator.models.paper import McmcSettings, PaperSettings
from tests.marks import NO_WARNINGS
from tests.models.histories import LEVELS, history, learn, scattered

pytestmark = NO_WARNINGS
DAYS = 66


def built(name, mcmc=None):
    return build_model(name, WIND, PaperSettings(), mcmc)


def with_errors(persistence, shared, stations=6):
    """The stations share a part of their errors, however far apart they are."""
    made, random = history(sites=scattered(stations, degrees=2), days=DAYS, noise=0), np.random.default_rng(1)
    common, own = random.normal(size=(24 * DAYS, 1)), random.normal(size=made.observed.shape)
    shocks = np.sqrt(shared) * common + np.sqrt(1 - shared) * own
    made.observed += 0.5 * lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)
    return made


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


@pytest.mark.parametrize(("name", "persistence", "shared"), [("emos", 0.2, 0.8), ("mos", 0.6, 0.0)])
def test_blocks_that_never_meet_draw_as_their_errors_were(name, persistence, shared):
    made, model, draws = with_errors(persistence, shared), built(name), []
    for block in (made.take(slice(3)), made.take(slice(3, 6))):
        state = learn(model, list(block.steps())[:-1])
        draws.append(model.forecast(state, block.outlook(24 * (DAYS - 1)), LEVELS, 100).draws)
    assert correlation(*draws) == pytest.approx(shared, abs=0.12)
    assert correlation(draws[0][1:], draws[0][:-1]) == pytest.approx(persistence, abs=0.12)


def test_an_unobserved_site_moves_with_the_stations():
    made, model = with_errors(0.5, 0.9), built("mos")
    state, outlook = learn(model, list(made.take(slice(5)).steps())[:-1]), made.outlook(24 * (DAYS - 1))
    at_stations, away = (
        model.forecast(state, outlook.take(slice(5)), LEVELS, 100, targets).draws
        for targets in (None, outlook.take(slice(5, 6)))
    )
    assert correlation(at_stations.mean(axis=1), away) > 0.75


@pytest.mark.parametrize("name", [name for name in MODELS if name != "adaptive"])
def test_margins_are_the_models_own_and_its_bare_state_carries_on(name):
    made, model = history(3, 9), built(name)
    assert isinstance(model, Linked)
    steps, outlook = list(made.steps(12))[:-2], made.outlook(24 * 7 + 12)
    state = learn(model, steps[-4:], learn(model.model, steps[:-4]))

    ours = model.forecast(state, outlook, LEVELS, 5)

    own = model.model.forecast(learn(model.model, steps), outlook, LEVELS, 5)
    np.testing.assert_equal(vars(replace(ours, draws=None)), vars(replace(own, draws=None)))
    assert np.isfinite(ours.draws).all()
    assert (ours.draws != own.draws).any()


def test_only_a_days_first_forecast_is_made_again_and_never_by_chains(monkeypatch):
    model, made, origins = built("dmos", McmcSettings()), history(3, 4), []
    assert isinstance(model, Sampled)
    assert not isinstance(built("dmos"), Sampled)
    forecast = type(model.scored).forecast
    monkeypatch.setattr(type(model.model), "sample", None)
    monkeypatch.setattr(type(model.scored), "forecast", lambda *all: origins.append(all[2].origin) or forecast(*all))

    state = learn(model, made.steps(6))

    assert [origin % 24 for origin in origins] == [12, 0, 0, 0]
    assert state["station_paths"][:, 1:].all()


@pytest.mark.parametrize("location", [5.0, 0.5, -1.0])
def test_scores_are_those_of_a_censored_normal(location):
    observed, zero = np.array([0, 1.2, 1.7, np.nan]) + max(location - 1.5, 0), ndtr(-location)
    quantiles = np.tile(np.maximum(location + DEVIATES, 0), (4, 1))
    expected = np.where(observed == 0, stats.truncnorm(-np.inf, -location).mean(), observed - location)
    np.testing.assert_allclose(normal_scores(quantiles, np.full(4, zero), observed, 0.05), expected, atol=1e-6)


def test_a_forecast_without_spread_gives_finite_scores():
    scores = normal_scores(np.full((3, len(DEVIATES)), 2.0), np.zeros(3), np.array([-1.0, 2.0, 3.0]), None)
    np.testing.assert_allclose(scores, [-3, 0, 3])
