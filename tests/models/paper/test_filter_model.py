from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import boxcox, inv_boxcox, ndtri

from calibrator.core.errors import SettingsError
from calibrator.core.sites import Sites
from calibrator.models.interface import PER_STATION
from calibrator.models.paper import PAPER_MODELS, PaperSettings, design, paper_model
from calibrator.models.paper.predictive import predict
from calibrator.simulate.scenarios import Truth
from tests.models.paper.cases import LEVELS, TRUTHS, WINDY, block, trained


def assert_sane(prediction, outlook):
    covered = np.isfinite(outlook.mean)
    quantiles = prediction.quantiles[covered]
    assert (np.diff(quantiles) >= 0).all()
    assert 0 <= quantiles.min() <= quantiles.max() < 40
    assert np.isfinite(prediction.mean[covered]).all()
    assert np.isfinite(prediction.zero_probability[covered]).all()
    assert np.isfinite(prediction.draws).all()
    assert np.isfinite(list(prediction.parameters.values())).all()


@pytest.mark.parametrize("name", PAPER_MODELS)
@pytest.mark.parametrize("stations", [1, 5])
@pytest.mark.parametrize("readings", ["none", "one", "calms", "stuck", "all"])
def test_any_block_forecasts_sanely(name, stations, readings):
    simulated = block(Truth(), stations, 96)
    simulated.forecast[::7, 0] = np.nan
    if readings != "all":
        simulated.observed[:] = {"calms": 0, "stuck": 2.0}.get(readings, np.nan)
    if readings == "one":
        simulated.observed[71, 0] = 2.0
    model, state = trained(name, simulated, 72)
    assert_sane(model.forecast(state, simulated.outlook(72), LEVELS, 5), simulated.outlook(72))


def test_nothing_is_published_between_zero_and_the_threshold():
    simulated, model = block(Truth(), 5, 120), paper_model("dmos", PaperSettings(calm_threshold=1))
    state = model.update(model.start(simulated.sites), simulated.outlook(0, 96), simulated.observed[:96])
    prediction = model.forecast(state, simulated.outlook(96), (np.arange(500) + 0.5) / 500, 0)
    assert prediction.quantiles[prediction.quantiles > 0].min() > 1
    np.testing.assert_allclose((prediction.quantiles == 0).mean(axis=-1), prediction.zero_probability, atol=0.002)
    np.testing.assert_allclose(prediction.quantiles.mean(axis=-1), prediction.mean, atol=0.005)


def test_a_cold_start_follows_the_raw_forecast():
    simulated, model = block(Truth(), 5, 24), paper_model("dgop", PaperSettings())
    median = model.forecast(model.start(simulated.sites), simulated.outlook(0), LEVELS, 0).quantiles[..., 1]
    np.testing.assert_allclose(median, simulated.forecast, rtol=0.15)


def test_stations_at_one_spot_with_unknown_geography():
    simulated = block(Truth(), 3, 96)
    simulated = replace(simulated, sites=Sites.at(list("abc"), -20, -45))
    model, state = trained("dgop", simulated, 72)
    assert_sane(model.forecast(state, simulated.outlook(72), LEVELS, 5), simulated.outlook(72))


@pytest.mark.parametrize("name", ["semos", "dgop"])
@pytest.mark.parametrize("hours", [0, 5, 24, 300])
def test_an_update_of_any_length_is_pure_and_keeps_its_size(name, hours):
    simulated = block(Truth(), 4, 400)
    model, state = trained(name, simulated, 48)
    for array in state.values():
        array.flags.writeable = False
    first, second = (model.update(state, simulated.outlook(48), simulated.observed[48 : 48 + hours]) for _ in "12")
    np.testing.assert_equal(first, second)
    assert {key: array.shape for key, array in first.items()} == {key: array.shape for key, array in state.items()}


@pytest.mark.parametrize("name", ["gop", "dgop"])
def test_a_new_block_can_start_from_anothers_knowledge(name):
    simulated = block(Truth(), 12, 264)
    model, state = trained(name, simulated, 240)
    fresh = {key: array for key, array in model.start(simulated.sites).items() if key.startswith(PER_STATION)}
    own, inherited = (model.forecast(s, simulated.outlook(240), LEVELS, 0) for s in (state, {**state, **fresh}))
    assert np.abs(own.quantiles - inherited.quantiles).mean() < 0.1


def test_a_static_model_fits_its_window_alone():
    simulated = block(WINDY, 8, 524)
    model, state = trained("mos", simulated, 500)
    estimate, window = model.estimate(state, simulated.outlook(500)), simulated.series(500)[260:]
    seen = np.isfinite(window.speed)
    F, x = window.regressors[seen], boxcox(window.speed[seen], estimate.power)
    np.testing.assert_allclose(estimate.mean, np.linalg.solve(F.T @ F + np.eye(8) / 10, F.T @ x), atol=1e-4)


def test_a_roughness_table_is_a_regressor():
    simulated = block(WINDY, 6, 264)
    table = np.random.default_rng(1).uniform(0.05, 1, (6, 12, 24))
    sites = replace(simulated.sites, roughness=table)
    slowed = simulated.observed * (1.2 - sites.roughness_at(simulated.origin + 1 + np.arange(264)))

    def error(places):
        changed = replace(simulated, sites=places, observed=slowed)
        model, state = trained("dmos", changed, 240)
        return np.nanmean(np.abs(model.forecast(state, changed.outlook(240), LEVELS, 0).mean - slowed[240:]))

    assert error(sites) < 0.6 * error(simulated.sites)


def test_the_parameters_are_tracked_through_a_change():
    truths = Truth(0.3, 1 / 150, (0.4, 0.1)), Truth(0.9, 1 / 25, (0.3, 0.8))
    model, state = paper_model("stemos", PaperSettings()), None
    for truth in truths:
        simulated = block(truth, 25, 24 * 71)  # the same sites and forecasts each time
        state = model.update(
            state or model.start(simulated.sites), simulated.outlook(0, 1680), simulated.observed[:1680]
        )
        found = model.forecast(state, simulated.outlook(1680), LEVELS, 0).parameters
        assert found["lambda"] == pytest.approx(truth.power, abs=0.05)
        assert found["phi"] == pytest.approx(truth.decay, rel=0.2)
        assert [found["beta0"], found["beta1"]] == pytest.approx(truth.beta, rel=0.25)


def test_the_filter_recovers_from_months_of_stuck_sensors():
    simulated = block(Truth(), 6, 4824)
    simulated.observed[:2400] = 2.0
    model, state = trained("dgop", simulated, 4800)
    found = model.forecast(state, simulated.outlook(4800), LEVELS, 0).parameters
    assert [found["lambda"], found["beta0"]] == pytest.approx([0.5, 0.5], abs=0.15)


def test_without_persistence_the_forecast_is_the_papers():
    simulated = block(WINDY, 12, 264)
    model, state = trained("stemos", simulated, 240)
    outlook = simulated.outlook(240)
    estimate = model.estimate(state, outlook)
    assert estimate.persistence.autocorrelation[1:].max() < 0.06

    quantiles = model.forecast({**state, "lagged_sums": np.zeros((2, 48))}, outlook, LEVELS, 0).quantiles

    for lead, F in enumerate(simulated.series(264).regressors[240:]):
        R = estimate.covariance + (lead + 1) * estimate.evolution
        variance = np.diag(F @ R @ F.T) + estimate.beta[0] + estimate.beta[1] * outlook.variance[lead]
        latent = stats.norm.ppf(LEVELS[:, None], F @ estimate.mean, np.sqrt(variance))
        np.testing.assert_allclose(quantiles[lead], inv_boxcox(latent.T, estimate.power), rtol=3e-3)


def lasting_field(seed, sites, hours, rho):
    """A block whose latent errors are a field with φ = 1/150 km, autoregressive in time."""
    simulated, random = block(WINDY, sites, hours, seed), np.random.default_rng(seed)
    errors = random.multivariate_normal(np.zeros(sites), np.exp(-simulated.sites.distances() / 150), hours)
    for hour in range(1, hours):
        errors[hour] = rho * errors[hour - 1] + np.sqrt(1 - rho**2) * errors[hour]
    return replace(simulated, observed=inv_boxcox(3 + 0.3 * simulated.forecast + 0.7 * errors, 0.5))


def test_kriging_agrees_with_the_textbook():
    simulated, stations, away = lasting_field(0, 30, 264, 0.9), slice(20), slice(20, None)
    outlook, model = simulated.outlook(240), paper_model("gop", PaperSettings())
    state = model.start(simulated.sites.take(stations))
    state = model.update(state, simulated.outlook(0, 240).take(stations), simulated.observed[:240, stations])
    estimate = model.estimate(state, outlook.take(stations))
    residuals, rho = estimate.persistence.residuals, estimate.persistence.autocorrelation[3]
    assert rho == pytest.approx(0.9**3, abs=0.1)

    def latent(latest):
        changed = replace(estimate, persistence=replace(estimate.persistence, residuals=latest), degrees=np.inf)
        quantiles = predict(changed, outlook.take(stations), LEVELS, 0, outlook.take(away)).quantiles[2]
        _, median, upper = boxcox(quantiles, estimate.power).T
        return median, ((upper - median) / ndtri(0.95)) ** 2

    (mean, variance), (free_mean, free_variance) = latent(residuals), latent(np.full(20, np.nan))

    covariance = estimate.beta[0] * np.exp(-estimate.decay * simulated.sites.distances())
    cross, inverse = rho * covariance[away, stations], np.linalg.inv(covariance[stations, stations])
    np.testing.assert_allclose(mean - free_mean, cross @ inverse @ residuals * estimate.beta[0] ** 0.5, atol=1e-6)
    np.testing.assert_allclose(free_variance - variance, np.diag(cross @ inverse @ cross.T), atol=1e-6)


@pytest.mark.parametrize("name", ["gop", "dgop"])
def test_intervals_cover_a_simulated_field_where_nothing_is_observed(name):
    simulated, stations, away = lasting_field(1, 45, 24 * 70, 0.8), slice(25), slice(25, None)
    model, inside, widths = paper_model(name, PaperSettings()), [], []
    state = model.start(simulated.sites.take(stations))
    for first in range(0, 24 * 70, 24):
        outlook, observed = simulated.outlook(first), simulated.observed[first : first + 24]
        if first >= 240:
            prediction = model.forecast(state, outlook.take(stations), LEVELS, 0, outlook.take(away))
            lower, _, upper = np.moveaxis(prediction.quantiles, -1, 0)
            inside.append((lower <= observed[:, away]) & (observed[:, away] <= upper))
            widths.append(np.sqrt(upper[0]) - np.sqrt(lower[0]))
        state = model.update(state, outlook.take(stations), observed[:, stations])
    assert 0.87 <= np.mean(inside) <= 0.93
    assert 0.87 <= np.mean(inside, axis=(0, 2))[0] <= 0.93
    nearest = simulated.sites.distances()[away, stations].min(axis=1)
    assert stats.spearmanr(nearest, np.mean(widths, axis=0)).statistic > 0.8


@pytest.mark.parametrize("name", PAPER_MODELS)
def test_far_targets_are_sane_and_ignore_each_other(name):
    simulated = block(TRUTHS["dgop"], 4, 264)
    model, state = trained(name, simulated, 240)
    outlook = simulated.outlook(240)
    far = Sites.at(list("abcd"), [60, -18, -80, 0], [170, -45, 0, 0], [9000, np.nan, 0, 0], [np.nan, 50, 0, 0])
    targets = replace(outlook, sites=far)
    together, alone = (model.forecast(state, outlook, LEVELS, 3, t) for t in (targets, targets.take(slice(2, 3))))
    assert_sane(together, targets)
    np.testing.assert_allclose(together.quantiles[:, 2:3], alone.quantiles)


def test_late_observations_still_persist():
    simulated = lasting_field(2, 10, 264, 0.9)
    simulated.observed[238:, 1:] = np.nan
    model, state = trained("dmos", simulated, 240)
    persistence = model.estimate(state, simulated.outlook(240)).persistence
    assert persistence.age == 2
    assert np.isfinite(persistence.residuals).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTHS)
def test_five_simulated_years_with_month_long_outages_stay_calibrated(name):
    days = 5 * 365
    simulated, model = block(TRUTHS[name], 10, 24 * days), paper_model(name, PaperSettings())
    day_of_year = np.arange(days) % 365
    silent = (day_of_year >= 100) & (day_of_year < 131)
    state, above = model.start(simulated.sites), np.empty((days, 3))
    for day in range(days):
        outlook, truth = simulated.outlook(24 * day), simulated.observed[24 * day : 24 * day + 24]
        prediction = model.forecast(state, outlook, LEVELS, 0)
        assert np.isfinite(prediction.quantiles).all()
        above[day] = (truth[..., None] > prediction.quantiles)[np.isfinite(truth)].mean(axis=0)
        observed = np.where(silent[day], np.nan, truth)
        if 200 <= day_of_year[day] < 231:
            observed[:, 2:] = np.nan
        state = model.update(state, outlook, observed)
    working = ~silent & ((day_of_year < 200) | (day_of_year >= 231))
    for year in range(5):
        assert 0.035 < above[working & (np.arange(days) // 365 == year), 2].mean() < 0.065
    assert 0.025 < above[(day_of_year >= 131) & (day_of_year < 141), 2].mean() < 0.075
    assert above[~working, 2].mean() < 0.075
    assert prediction.parameters["lambda"] == pytest.approx(0.5, abs=0.06)


def test_a_model_holds_only_the_settings_that_bear_on_it():
    changed = PaperSettings(variance_discount=0.9)
    assert [name for name in PAPER_MODELS if paper_model(name, changed) != paper_model(name, PaperSettings())] == [
        "dgop"
    ]
    with pytest.raises(SettingsError, match="choose from mos"):
        paper_model("kalman", changed)


def test_geography_is_standardised_across_the_date_line():
    sites = Sites.at(list("ab"), 0, [179, -179])
    rows = design.regressors(sites, np.array([0]), np.ones((1, 2)), design.standards(sites))
    np.testing.assert_allclose(rows[0, :, design.GEOGRAPHY], [[0, 0, 0, -1], [0, 0, 0, 1]])
