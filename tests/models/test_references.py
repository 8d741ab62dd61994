"""`emos`, `climatology`, `raw`, and the draws that they share."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from calibrator.core.variables import VARIABLES
from calibrator.models import emos
from calibrator.models.climatology import Climatology
from calibrator.models.draws import correlated_draws
from calibrator.models.emos import Emos
from calibrator.models.interface import LEADING, Outlook, Runs, pool
from calibrator.models.normal import NEVER_CENSORED, Latent
from calibrator.models.power.curve import generic_curve
from calibrator.models.raw import Raw
from tests.models.histories import FIRST, LEVELS, best_crps, crps, history, learn, outlook_of, replay, scattered

TEMPERATURE, RAIN, POWER = (VARIABLES[name] for name in ("temperature", "precipitation", "power"))


@pytest.mark.parametrize(("location", "scale", "observed"), [(3, 1, 2.2), (0.2, 2, 0), (-6, 1, 0.1), (1, 0.3, 9)])
def test_the_emos_score_agrees_with_quadrature(location, scale, observed):
    law = stats.norm(location, scale)
    below = integrate.quad(lambda x: law.cdf(x) ** 2, 0, observed)[0]
    above = integrate.quad(lambda x: law.sf(x) ** 2, observed, np.inf)[0]
    coefficients, columns = np.array([np.log(scale), 0, 0, 0, 0, location]), np.ones((6, 1))
    below_zero = integrate.quad(lambda x: law.cdf(x) ** 2, -50, 0)[0]
    for floor, expected in ((0.0, below + above), (NEVER_CENSORED, below_zero + below + above)):
        score, _, _ = emos.summed_crps(columns, np.array([float(observed)]), floor, coefficients)
        assert score == pytest.approx(expected, rel=1e-7)


def test_the_emos_fit_is_the_minimum_that_scipy_finds():
    made = history(1, 20, offset=-2, noise=1)
    observed = made.observed[:, 0].copy()
    random, prior = np.random.default_rng(0), np.eye(8)[6]
    rows = np.column_stack(
        [np.ones(480), random.normal(size=(480, 4)), np.ones(480), made.forecast, random.random(480)]
    )

    def objective(coefficients):
        penalty = emos.RIDGE * np.sum((coefficients - prior) ** 2) / 2
        return emos.summed_crps(rows.T.copy(), observed, 0.0, coefficients)[0] + penalty

    best = optimize.minimize(objective, prior).fun
    assert objective(emos.minimise_crps(rows, observed, 0.0, prior)) == pytest.approx(best, rel=1e-5)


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


@pytest.mark.parametrize("model", [Emos, Climatology, Raw])
def test_frost_is_not_censored(model):
    made = history(2, 12, slope=1.0, offset=3.0)
    made.forecast -= 20
    made.observed -= 20
    model = model(TEMPERATURE)
    for state in (model.start(made.sites), learn(model, made.steps())):
        prediction = model.forecast(state, made.outlook(0), LEVELS, 0)
        assert prediction.quantiles[..., 9].max() < -5
        assert not prediction.zero_probability.any()
        assert prediction.mean.mean() == pytest.approx(made.observed.mean(), abs=5)


def test_emos_learns_from_one_reading_a_day_at_a_long_lead():
    made = history(2, 200, slope=np.array([0.4, 1.1]), offset=2.0)
    steps = []
    for outlook, observed, coming in made.steps(horizon=48):
        mean = np.where(np.arange(48)[:, None] == 47, outlook.mean, np.nan)
        steps.append((outlook_of(made.sites, outlook.origin, mean, step_hours=24), observed, coming))
    quantiles, observed = replay(Emos(), steps)
    assert crps(quantiles[130:, -1], observed[130:, -1]) < 1.15 * best_crps(0.5)


def test_emos_fits_each_day_of_leads():
    made, junk = history(2, 30), history(2, 30, seed=1).forecast
    steps = [
        (outlook_of(made.sites, outlook.origin, np.vstack([outlook.mean[:24], junk[24 * day :][:24]])), *rest)
        for day, (outlook, *rest) in enumerate(made.steps(horizon=48))
    ]
    quantiles, observed = replay(Emos(), steps)
    assert crps(quantiles[15:, :24], observed[15:, :24]) < 1.07 * best_crps(0.5)
    assert (observed[15:, 24:] > quantiles[15:, 24:, :, -1]).mean() < 0.1


def test_emos_learns_which_weather_model_to_trust_and_takes_one_that_joins():
    made, junk = history(2, 50), history(2, 50, seed=1).forecast
    steps = []
    for day, (outlook, *rest) in enumerate(made.steps()):
        weather = {LEADING: Runs.single(junk[24 * day :][:24])}
        weather |= {"good": Runs.single(outlook.mean)} if day >= 5 else {}
        steps.append((Outlook(outlook.origin, made.sites, *pool(weather.values()), weather), *rest))
    quantiles, observed = replay(Emos(), steps)
    assert crps(quantiles[36:], observed[36:]) < 1.07 * best_crps(0.5)


def test_emos_carries_on_from_the_window_of_the_first_release():
    made = history(2, 31)
    made.observed += np.cos(2 * np.pi * np.arange(744) / 24)[:, None]
    window = np.stack([made.forecast[:720].T, np.zeros((2, 720)), made.observed[:720].T], -1).astype(np.float32)
    states = [{"station_window": window}, learn(Emos(), list(made.steps())[:30])]
    for _ in range(2):
        old, new = (Emos().forecast(state, made.outlook(720), LEVELS, 0).quantiles for state in states)
        np.testing.assert_allclose(old, new, atol=2e-3)
        states = [Emos().update(state, made.outlook(720), made.observed[720:]) for state in states]


def test_the_root_scale_agrees_with_sampling():
    rain = np.maximum(np.random.default_rng(0).normal(0.6, 1.2, 10**6), 0) ** 2
    rain[rain < 0.05] = 0
    prediction = Latent(RAIN).predict(np.array([[0.6]]), np.array([[1.2]]), LEVELS, np.zeros(0))
    np.testing.assert_allclose(prediction.quantiles[0, 0], np.quantile(rain, LEVELS), rtol=0.01, atol=0.003)
    assert prediction.mean.item() == pytest.approx(rain.mean(), rel=0.005)
    assert prediction.zero_probability.item() == pytest.approx((rain == 0).mean(), abs=0.002)


def test_the_climatology_of_power_is_a_share_of_each_farms_capacity():
    sites, model = replace(scattered(3), capacity=np.array([10.0, 200.0, 50.0])), Climatology(POWER)
    outlook = outlook_of(sites, FIRST, np.full((24, 3), 8.0))
    shares = model.forecast(model.start(sites), outlook, LEVELS, 0).quantiles / sites.capacity[:, None]
    assert (shares[..., 0] < 0.02).all()
    assert ((shares[..., -1] > 0.8) & (shares[..., -1] < 1)).all()
    observed = np.random.default_rng(0).uniform(-0.3, 1.05, (24 * 300, 3)).clip(0) * sites.capacity
    observed[:, 2] = np.nan
    prediction = model.forecast(model.update(model.start(sites), outlook, observed), outlook, np.array([0.5, 0.99]), 0)
    np.testing.assert_allclose(prediction.quantiles.mean(0), np.outer(sites.capacity, [0.375, 1]), rtol=0.06)
    assert (prediction.quantiles <= sites.capacity[:, None]).all()
    assert prediction.zero_probability.mean() == pytest.approx(0.3 / 1.35, abs=0.02)


def test_raw_power_is_the_ensembles_wind_through_the_generic_curve():
    sites, winds = replace(scattered(3), capacity=np.array([10.0, 200.0, 50.0])), np.array([[1.0, 8.0, 25.0]])
    prediction = Raw(POWER).forecast({}, outlook_of(sites, FIRST, winds, variance=np.full((1, 3), 9.0)), LEVELS, 0)
    shares = generic_curve(np.random.default_rng(0).normal(winds[0], 3, (10**5, 3)))
    np.testing.assert_allclose(prediction.quantiles[0].T / sites.capacity, np.quantile(shares, LEVELS, 0), atol=0.02)
    np.testing.assert_allclose(prediction.mean[0] / sites.capacity, shares.mean(0), atol=0.005)
    assert prediction.zero_probability[0, 0] == pytest.approx((shares[:, 0] == 0).mean(), abs=0.01)
