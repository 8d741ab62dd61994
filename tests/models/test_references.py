"""`emos`, `climatology`, `raw`, and the draws that they share."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from calibrator.models import emos
from calibrator.models.climatology import Climatology
from calibrator.models.draws import correlated_draws
from calibrator.models.emos import Emos
from calibrator.models.raw import Raw
from tests.models.histories import LEVELS, best_crps, crps, history, learn, outlook_of, replay, scattered


@pytest.mark.parametrize(("location", "scale", "observed"), [(3, 1, 2.2), (0.2, 2, 0), (-6, 1, 0.1), (1, 0.3, 9)])
def test_the_emos_score_agrees_with_quadrature(location, scale, observed):
    law = stats.norm(location, scale)
    below = integrate.quad(lambda x: law.cdf(x) ** 2, 0, observed)[0]
    above = integrate.quad(lambda x: law.sf(x) ** 2, observed, np.inf)[0]
    coefficients = np.zeros(emos.TERMS)
    coefficients[[0, emos.LOCATION_TERMS]] = location, np.log(scale)
    score, _, _ = emos.summed_crps(np.ones((emos.TERMS, 1)), np.array([float(observed)]), coefficients)
    assert score == pytest.approx(below + above, rel=1e-7)


def test_the_emos_fit_is_the_minimum_that_scipy_finds():
    made = history(1, 20, offset=-2, noise=1)
    observed = made.observed[:, 0].copy()
    rows = emos.regressors(made.forecast[:, 0], np.random.default_rng(0).uniform(0, 2, 480), np.arange(480))

    def objective(coefficients):
        penalty = emos.RIDGE * np.sum((coefficients - emos.RAW_COEFFICIENTS) ** 2) / 2
        return emos.summed_crps(rows.T.copy(), observed, coefficients)[0] + penalty

    best = optimize.minimize(objective, emos.RAW_COEFFICIENTS).fun
    assert objective(emos.minimise_crps(rows, observed, emos.RAW_COEFFICIENTS)) == pytest.approx(best, rel=1e-5)


def test_emos_learns_each_stations_own_line_and_daily_cycle():
    made = history(3, 40, slope=np.array([0.3, 0.6, 1.2]), offset=2.0)
    made.observed += np.cos(2 * np.pi * np.arange(960) / 24)[:, None]
    quantiles, observed = replay(Emos(), made.steps())
    assert crps(quantiles[20:], observed[20:]) < 1.05 * best_crps(0.5)


@pytest.mark.parametrize("model", [Emos(), Climatology()])
def test_a_silent_station_and_a_target_take_the_pool(model):
    made = history(4, 20)
    made.forecast[:24] = made.forecast.mean()
    made.observed[:24] = made.observed[:, 0] = np.nan
    state, outlook = learn(model, made.steps()), made.outlook(0)
    at_station, at_target = (model.forecast(state, outlook, LEVELS, 0, where) for where in (None, outlook))
    np.testing.assert_array_equal(at_station.quantiles[:, 0], at_target.quantiles[:, 0])
    assert at_target.mean.mean() == pytest.approx(np.nanmean(made.observed), rel=0.05)


def test_climatology_is_numpys_quantile_of_the_same_hour_on_the_last_30_days():
    made = history(2, 40, offset=3.0)
    made.observed[::5] = np.nan
    state = learn(Climatology(), history(2, 41).steps(24))
    state = Climatology().update(state, made.outlook(0), made.observed[:900])
    prediction = Climatology().forecast(state, made.outlook(900, 30), LEVELS, 0)
    for lead in (0, 7, 29):
        readings = made.observed[900 - 720 + lead % 24 : 900 : 24].astype(np.float32)
        expected = np.nanquantile(readings, LEVELS, axis=0, method="weibull").T
        np.testing.assert_allclose(prediction.quantiles[lead], expected, rtol=1e-6)


def test_raw_is_the_ensemble():
    outlook = history(2, 2).outlook(0)
    alone = Raw().forecast({}, outlook, LEVELS, 0)
    np.testing.assert_array_equal(alone.quantiles, np.repeat(outlook.mean[..., None], 19, -1))
    spread = Raw().forecast({}, replace(outlook, variance=np.full((24, 2), 0.25)), LEVELS, 0)
    np.testing.assert_allclose(spread.quantiles[..., -1], stats.norm.ppf(0.95, outlook.mean, 0.5))


def test_draws_have_the_stated_correlation():
    sites = scattered(6)
    draws = np.dstack([correlated_draws(outlook_of(sites, hour, np.ones((3, 6))), 50) for hour in range(200)])
    between_places = 0.4 * np.exp(-sites.distances() / 200) + 0.6 * np.eye(6)
    between_hours = 0.8 ** np.abs(np.subtract.outer(range(3), range(3)))
    np.testing.assert_allclose(np.cov(draws.reshape(18, -1)), np.kron(between_hours, between_places), atol=0.05)
