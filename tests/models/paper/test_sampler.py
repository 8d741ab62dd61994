from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import boxcox

from calibrator.models.interface import Sampled
from calibrator.models.paper import PAPER_MODELS, McmcSettings, PaperSettings, design, paper_model
from calibrator.models.paper.chains import Window, run_chain, start_chain
from calibrator.models.paper.posterior import Posterior
from calibrator.models.paper.priors import Priors
from calibrator.models.paper.sampler import _augment, carry, gains_at, normal_below
from calibrator.simulate.rank_calibration import STATIC_MODELS, calibration_ranks, uniformity
from calibrator.simulate.scenarios import Truth
from tests.models.paper.cases import LEVELS, TRUTHS, WINDY, block, trained, variant, window

pytestmark = pytest.mark.slow  # compiling the sampler takes a while
SHORT = McmcSettings(iterations=300, burn_in=100, thin=2)


def posterior(fitted, mcmc=SHORT, details=40):
    return Posterior(fitted, [run_chain(fitted, mcmc, np.random.default_rng(0), details=details)])


@pytest.mark.parametrize("limit", [2.0, 0.1, 0.0, -1.0, -40.0])
def test_latent_calms_are_truncated_normal_even_far_in_the_tail(limit):
    random = np.random.default_rng(0)
    draws = [normal_below(limit, random) for _ in range(3000)]
    assert stats.kstest(draws, stats.truncnorm(-np.inf, limit).cdf).pvalue > 0.01


@pytest.mark.parametrize("name", ["gop", "semos"])
def test_drawing_the_latent_values_leaves_their_joint_distribution_as_it_is(name):
    """From exact draws of x, with each hour a replicate. Stations are close, and most values are hidden."""
    random, hours, decay = np.random.default_rng(0), 4000, 0.002
    simulated = block(WINDY, 4, hours, degrees=1)
    series, distances = simulated.series(hours), design.separations(simulated.sites)
    among, threshold = design.correlation(distances, decay), boxcox(0.05, 0.5)
    deviations = np.sqrt(0.5 + 0.5 * series.spread) if name == "semos" else 0.7
    path = random.normal(0, 0.5, (hours, 8)) + threshold * np.eye(8)[0]
    level = np.einsum("tsa,ta->ts", series.regressors, path)
    exact = level + deviations * random.multivariate_normal(np.zeros(4), among, hours)
    series.speed[:] = design.speeds(exact, 0.5, 0.05)
    series.speed[:, 1:][random.random((hours, 3)) < 0.5] = np.nan
    fitted = Window.of(variant(name), series, distances)
    chain, (gains, _) = start_chain(fitted, random)
    chain.parameters[:], chain.path[:] = [0.5, np.log(decay), 0, np.log(0.5)], path
    chain.deviation[:] = 1 if name == "semos" else 0.7
    gains_at(fitted.layout, chain.parameters, gains)
    latent = exact.T.copy()

    _augment(fitted.layout, fitted.readings, chain, gains, latent, random)

    np.testing.assert_array_equal(exact == latent.T, series.speed > 0)
    assert (latent.T[series.speed == 0] <= threshold).all()
    white = np.linalg.solve(np.linalg.cholesky(among), ((latent.T - level) / deviations).T)
    np.testing.assert_allclose(white @ white.T / hours, np.eye(4), atol=0.08)


def test_a_move_of_the_power_keeps_calms_calm_and_can_be_undone():
    readings = window("mos", block(TRUTHS["dmos"], 6, 48), 48).readings
    stations, hours, calm = readings.hidden.T
    latent, moved, back = np.full((3, 6, 48), boxcox(readings.calm, 0.5))

    log_jacobian = carry(readings, 0.5, 0.8, latent, moved)

    np.testing.assert_allclose(moved[stations, hours][calm > 0], boxcox(readings.calm, 0.8))
    assert carry(readings, 0.8, 0.5, moved, back) == pytest.approx(-log_jacobian)
    np.testing.assert_allclose(back[stations, hours], latent[stations, hours])
    carry(readings, 0.5, 0.8, latent + 1, back)
    assert np.log((back - moved)[stations, hours]).sum() == pytest.approx(log_jacobian)


def test_the_range_is_found_where_correlation_is_strong_and_calms_are_many():
    truth = Truth(decay=0.002, coefficients=(-2.4, *Truth.coefficients[1:]))
    simulated = block(truth, 10, 240, degrees=2)
    assert (simulated.observed == 0).mean() > 0.3
    (draws,) = posterior(window("gop", simulated, 240), McmcSettings(iterations=900, burn_in=400, thin=1), 0).chains
    # The readings fix φσ² far better than either factor.
    assert np.mean(draws.parameters[:, 1] * draws.parameters[:, 2]) == pytest.approx(0.002 * 0.5, rel=0.15)


@pytest.mark.parametrize("name", STATIC_MODELS)
def test_ranks_of_the_truth_are_uniform(name):
    p_values = uniformity(calibration_ranks(name, 70, thin=60))
    assert p_values.min() > 0.01 / len(p_values)


def test_the_calibration_notices_a_wrong_prior():
    assert uniformity(calibration_ranks("mos", 50, thin=10, assumed=Priors(power_variance=0.3)))["lambda"] < 1e-4


@pytest.mark.parametrize("name", TRUTHS)
def test_dynamic_models_recover_parameters_and_paths(name):
    truth = replace(TRUTHS[name], variance_drift=0)
    simulated = block(truth, 40, 240, seed=1)
    assert (simulated.observed == 0).mean() > 0.05
    fitted = window(name, simulated, 240, trend_discount=0.95, seasonal_discount=0.9)  # as fast as the truth drifts

    (draws,) = posterior(fitted, McmcSettings(iterations=1200, burn_in=200), details=200).chains

    for found, true in zip(draws.parameters.T, (truth.power, truth.decay, *truth.beta), strict=True):
        if 0 < true < np.inf:
            assert abs(found.mean() - true) < 3.5 * found.std() < 0.25 * true
    lower, upper = np.quantile(draws.paths, [0.025, 0.975], axis=0)
    assert np.mean((lower < simulated.paths) & (simulated.paths < upper)) > 0.8

    def miss(path):
        return np.einsum("tsa,ta->ts", fitted.series.regressors, path - simulated.paths).std()

    assert miss(draws.paths.mean(axis=0)) < 0.85 * miss(simulated.paths.mean(axis=0))
    assert 0.2 < draws.acceptance < 0.5


def test_dgop_follows_a_changing_variance():
    simulated = block(replace(WINDY, beta=(0.2, 0)), 30, 240)
    simulated.observed[120:] = block(replace(WINDY, beta=(0.6, 0)), 30, 240).observed[120:]
    fitted = window("dgop", simulated, 240, variance_discount=0.9)
    variances = posterior(fitted).chains[0].variances.mean(axis=0)
    assert variances[180:].mean() / variances[:60].mean() == pytest.approx(3, rel=0.2)


def test_likelihoods_agree_with_scipy():
    simulated = block(WINDY, 5, 12)
    fit = posterior(window("stemos", simulated, 12), details=1)
    (at,), speed = fit.details(), simulated.observed
    assert np.isnan(speed).any()
    jacobian = np.nan_to_num((at.power - 1) * np.log(speed))
    joint, first_station = jacobian.sum(), jacobian[:, 0].sum()
    for hour, seen in enumerate(np.isfinite(speed)):
        covariance = at.correlation * np.sqrt(np.outer(at.variance[hour], at.variance[hour]))

        def density(which, hour=hour, covariance=covariance):
            return stats.multivariate_normal(at.level[hour, which], covariance[which][:, which]).logpdf(
                at.latent[hour, which]
            )

        joint += density(seen)
        first_station += seen[0] * (density(slice(None)) - density(slice(1, None)))
    assert fit.deviances()[0] == pytest.approx([-2 * joint], abs=1e-3)
    assert fit.station_log_likelihoods()[0, 0] == pytest.approx(first_station)


def test_a_calm_counts_by_its_probability():
    simulated = block(TRUTHS["dmos"], 6, 24)
    fit = posterior(window("mos", simulated, 24), details=1)
    (at,), speed = fit.details(), simulated.observed
    normal = stats.norm(at.level, np.sqrt(at.variance))
    floored = np.maximum(speed, 0.05)
    exact = normal.logpdf(boxcox(floored, at.power)) + (at.power - 1) * np.log(floored)
    expected = np.nansum(np.where(speed == 0, normal.logcdf(boxcox(0.05, at.power)), exact), axis=0)
    assert (speed == 0).any()
    np.testing.assert_allclose(fit.station_log_likelihoods()[0], expected)
    assert fit.deviances()[0] == pytest.approx([-2 * expected.sum()], abs=1e-3)


@pytest.mark.parametrize("name", ["dgop", "stemos"])
def test_a_cycles_forecast_agrees_with_the_simulated_posterior_predictive(name):
    simulated, mcmc = block(TRUTHS[name], 15, 264), McmcSettings(iterations=2200, burn_in=200, thin=1, chains=1)
    simulated.observed[228:240] = np.nan
    model, state = trained(name, simulated, 240, mcmc)
    state = {**state, "lagged_sums": np.zeros_like(state["lagged_sums"])}

    prediction = model.forecast(state, simulated.outlook(240), LEVELS, 0)

    fit, distances = posterior(window(name, simulated, 240), mcmc), design.separations(simulated.sites)
    (draws,) = fit.predictive(simulated.series(264)[240:], distances, np.random.default_rng(1))
    np.testing.assert_allclose((draws <= prediction.quantiles[..., 2]).mean(axis=(0, 2)), 0.95, atol=0.01)
    np.testing.assert_allclose((draws == 0).mean(axis=0), prediction.zero_probability, atol=0.05)
    assert draws.mean() == pytest.approx(prediction.mean.mean(), rel=0.015)


@pytest.mark.parametrize("name", PAPER_MODELS)
def test_chains_as_tasks_give_what_one_call_gives_and_nearly_what_the_filter_gives(name):
    simulated = block(TRUTHS["dgop"], 12, 264)
    model, state = trained(name, simulated, 240, SHORT)
    outlook = simulated.outlook(240)
    assert isinstance(model, Sampled)

    pooled = model.pool(state, [model.sample(state, outlook, chain) for chain in (1, 0)][::-1])
    apart, together = (model.forecast(s, outlook, LEVELS, 4) for s in (pooled, state))

    np.testing.assert_equal(vars(apart), vars(together))
    assert 0.98 < apart.parameters["r_hat"] < 1.5
    filtered = paper_model(name, PaperSettings()).forecast(state, outlook, LEVELS, 0)
    assert 0 < np.abs(filtered.quantiles - apart.quantiles).mean() < 0.1


@pytest.mark.parametrize("name", ["mos", "dgop", "stemos"])
@pytest.mark.parametrize("trouble", ["one station", "two stations", "no spread", "stuck", "outage", "silent station"])
def test_awkward_windows_still_give_a_forecast(name, trouble):
    simulated = block(Truth(), {"one station": 1, "two stations": 2}.get(trouble, 4), 324)
    if trouble == "no spread":
        simulated.spread[:] = 0
    if trouble == "stuck":
        simulated.observed[:] = 2.0
    if trouble == "outage":
        simulated.observed[50:] = np.nan
    if trouble == "silent station":
        simulated.observed[:, 0] = np.nan
    model, state = trained(name, simulated, 300, SHORT)

    prediction = model.forecast(state, simulated.outlook(300), LEVELS, 2)

    assert 0 <= prediction.quantiles.min() <= prediction.quantiles.max() < 30
    assert np.isfinite(list(prediction.parameters.values())).all()
    assert ("r_hat" in prediction.parameters) == (trouble != "outage")
    assert trouble != "no spread" or not prediction.parameters.get("beta1")


@pytest.mark.parametrize("stations", [1, 3, 20])
def test_the_lowest_discounts_stay_finite(stations):
    simulated = block(Truth(), stations, 744)
    settings = PaperSettings(trend_discount=0.8, seasonal_discount=0.8, variance_discount=0.8, window_hours=720)
    model = paper_model("dgop", settings, McmcSettings(iterations=60, burn_in=20, thin=1))
    state = model.update(model.start(simulated.sites), simulated.outlook(0, 720), simulated.observed[:720])
    assert np.isfinite(model.forecast(state, simulated.outlook(720), LEVELS, 2).quantiles).all()
